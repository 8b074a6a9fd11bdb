"""Decoding users' text files, however they were saved."""

import codecs
import io
import re
from pathlib import Path
from typing import IO

from renewcap._utils.io import read_bytes
from renewcap.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**18
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")


def read_text(path: Path) -> str:
    raw = read_bytes(path)
    if (encoding := find_encoding(io.BytesIO(raw))) is None:
        raise InputError(f"{path} is not a text file in a known encoding; save it as UTF-8")
    return raw.decode(encoding, "replace")


def find_encoding(stream: IO[bytes]) -> str | None:
    """None if `stream` is not text. A few stray bytes do not count, so decode with errors="replace"."""
    head = stream.read(_CHUNK)
    if marked := next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None):
        return marked
    head = head.rstrip(b"\0")
    even, odd = head[::2].count(0), head[1::2].count(0)
    if abs(even - odd) > len(head) / 4:  # every other byte of plain letters and digits
        return "utf-16-be" if even > odd else "utf-16-le"
    if len(_CONTROL.findall(head)) > max(1, len(head) / 20):
        return None

    stream.seek(0)
    decoder, sound, stray, sample = codecs.getincrementaldecoder("utf-8")("replace"), 0, 0, b""
    while chunk := stream.read(_CHUNK):
        text = decoder.decode(chunk, final=len(chunk) < _CHUNK)
        if not text.isascii():
            bad = text.count("\ufffd") - chunk.count("\ufffd".encode())
            sound += len(text) - len(text.encode("ascii", "ignore")) - bad
            stray += bad
            sample = sample or (chunk if bad else b"")
    return "utf-8-sig" if stray <= sound or head.startswith(codecs.BOM_UTF8) else _code_page(sample)


def _code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # A short file says too little to tell code pages apart, so the commonest gets the first try.
    match = from_bytes(sample, cp_isolation=["cp1252"]).best() or from_bytes(sample).best()
    plain = b"0123456789,;.\n"
    return match.encoding if match and plain.decode(match.encoding, "replace") == plain.decode() else "cp1252"
