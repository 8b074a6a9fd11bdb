"""Decoding users' text files, however they were saved."""

import codecs
from pathlib import Path

from renewcap.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    marked = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    if marked or b"\0" not in raw:
        try:
            return raw.decode(marked or "utf-8-sig")
        except UnicodeDecodeError:
            pass
    from charset_normalizer import from_bytes

    # A short file says too little to tell code pages apart, so the common ones get the first try.
    likely = ["utf_16_le", "utf_16_be"] if b"\0" in raw else ["cp1252"]
    match = from_bytes(raw, cp_isolation=likely).best() or from_bytes(raw).best()
    if match is None:
        raise InputError(f"{path} is not a text file in a known encoding; save it as UTF-8")
    return str(match)
