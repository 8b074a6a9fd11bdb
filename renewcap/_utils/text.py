"""Decode users' text files, however they were saved, and count things in words."""

import codecs
import io
import re
from pathlib import Path
from typing import IO

from renewcap._utils.io import read_bytes
from renewcap.errors import InputError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CHUNK = 2**18
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_NON_ASCII_WORD = re.compile(rb"[A-Za-z]*[\x80-\xff][A-Za-z\x80-\xff]*")
# A header of a few characters is valid in several code pages, and too short for statistics to choose. So the
# field's commonest words come first: time, date, load, demand, power, wind and solar.
_TELLING_WORDS = {
    "gb18030": "时间 日期 负荷 电力 功率 风电 光伏 发电 用电",
    "cp950": "時間 日期 負載 電力 功率 風力 太陽 發電 用電",
    "cp932": "時刻 時間 日付 需要 電力 実績 風力 太陽 発電",
    "cp949": "시간 날짜 일시 수요 부하 전력 풍력 태양 발전",
    "cp1251": "ремя Дата агрузка отребл ощност Ветер Солн МВт кВт",
}
_CODE_PAGES = [*_TELLING_WORDS, "euc_jp", "cp874", "koi8_r", *(f"cp125{last}" for last in "034567")]


def counted(number: float, noun: str) -> str:
    """Put a number before its noun, as in "1 day", "1,200 days" or "2.5 years"."""
    digits = f"{int(number):,}" if float(number).is_integer() else f"{number:,g}"
    return f"{digits} {noun}" if number == 1 else f"{digits} {noun}s"


def read_text(path: Path) -> str:
    """Read a text file in whatever encoding it has."""
    raw = read_bytes(path)
    if (encoding := find_encoding(io.BytesIO(raw))) is None:
        raise InputError(f"{path} is not a text file in a known encoding; save it as UTF-8")
    return raw.decode(encoding, "replace")


def find_encoding(stream: IO[bytes]) -> str | None:
    """Return a stream's encoding, or None if it is not text.

    A few stray bytes do not count, so decode with errors="replace".
    """
    head = stream.read(_CHUNK)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")
    even_zeros, odd_zeros = head[::2].count(0), head[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(head) / 4:  # in UTF-16, every other byte of plain text is 0
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    if len(_CONTROL_CHARACTER.findall(head)) > max(1, len(head) / 20):
        return None

    # It is UTF-8 if most of what is not ASCII decodes as that.
    stream.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")("replace")
    valid, invalid, sample = 0, 0, b""
    while chunk := stream.read(_CHUNK):
        text = decoder.decode(chunk, final=len(chunk) < _CHUNK)
        if not text.isascii():
            replaced = text.count("\ufffd") - chunk.count("\ufffd".encode())
            valid += len(text) - len(text.encode("ascii", "ignore")) - replaced
            invalid += replaced
            sample = sample or (chunk if replaced else b"")
    if head.startswith(codecs.BOM_UTF8) or not invalid:
        return "utf-8-sig"
    # Some pairs of bytes in an Asian code page are valid UTF-8 by chance.
    return _by_telling_words(sample) or ("utf-8-sig" if invalid <= valid else _guess_code_page(sample))


def _by_telling_words(sample: bytes) -> str | None:
    for encoding, words in _TELLING_WORDS.items():
        if any(word.encode(encoding) in sample for word in words.split()):
            return encoding
    return None


def _guess_code_page(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    # Western text has accents here and there in words of plain letters. Its code page is the commonest, and
    # a short file says too little to tell it from its neighbours, so it gets the first try.
    words = b"".join(_NON_ASCII_WORD.findall(sample))
    non_ascii = sum(byte > 127 for byte in words)
    looks_western = non_ascii < 4 or non_ascii < 0.6 * len(words)
    if looks_western and from_bytes(sample, cp_isolation=["cp1252"]).best():
        return "cp1252"
    # Rows of numbers would drown the few lines that tell.
    lines = b"\n".join(line for line in sample.splitlines() if not line.isascii())
    match = from_bytes(lines, cp_isolation=_CODE_PAGES).best()
    return match.encoding if match else "cp1252"
