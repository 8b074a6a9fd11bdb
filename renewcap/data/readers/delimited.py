"""Split delimited text into a grid. Arrow splits the regular bulk, and Python's `csv` module the rest."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from renewcap._utils.provenance import Reading
from renewcap._utils.text import find_encoding
from renewcap.data.cells import (
    LIMITS,
    Block,
    Grid,
    Progress,
    block_from_columns,
    blocks_from_rows,
    check_size,
)
from renewcap.data.messages import NoTable, Note, option
from renewcap.data.table import kind_of
from renewcap.errors import InputError

# The comma comes last, because files with other delimiters are full of decimal commas.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
FIRST_CHUNK, CHUNK = 2**17, 2**22  # characters read at a time
_LONGEST_ROW = 6  # lines; a header cell may hold a few
_QUOTED_LINE = re.compile(r'^"(.*)"$', re.M)


def read_delimited(name: str, stream: IO[bytes], reading: Reading, progress: Progress) -> Grid:
    """Read a text file, finding its encoding and its delimiter."""
    encoding, notes = _choose_encoding(name, stream, reading.encoding)
    size = stream.seek(0, io.SEEK_END)
    _check_count(name, "rows", stream, "\n")
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, "replace") as text:
        chunks = _chunks(name, text)
        head = next(chunks, "")
        if not (sample := _sample_lines(head)):
            raise NoTable(f"{name} is empty", "give a file with a time column and numbers")
        delimiter = _find_delimiter(sample)
        # A spreadsheet that did not split the lines saves each as one quoted cell.
        lines_are_quoted = delimiter is None
        if delimiter is None:
            sample = [_unquote_lines(line) for line in sample]
            delimiter = _find_delimiter(sample) or _delimiter_of_one_column(name, head, sample)
        _check_count(name, "cells", stream, delimiter)

        blocks: list[Block] = []
        lines_read = 0
        for chunk in chain([head], chunks):
            chunk = _unquote_lines(chunk) if lines_are_quoted else chunk
            blocks += _split_chunk(name, chunk, delimiter, lines_read)
            lines_read += chunk.count("\n")
            check_size(name, "rows", lines_read)
            progress(name, stream.tell() / size)
    return Grid(name, f"{DELIMITERS[delimiter]}-separated", blocks, notes=notes)


def _choose_encoding(name: str, stream: IO[bytes], code_page: str | None) -> tuple[str, list[Note]]:
    """Return the file's encoding, and a note if it is a guess. Unicode overrules the user's `code_page`."""
    if (encoding := find_encoding(stream)) is None:
        raise NoTable(f"{name} is not text in a known encoding", "save it as CSV in UTF-8")
    if encoding.startswith("utf"):
        return encoding, []
    if code_page:
        return code_page, []
    return encoding, [Note(f"read as {encoding}; if names are garbled, set {option('encoding')}")]


def _check_count(name: str, what: str, stream: IO[bytes], separator: str) -> None:
    """Refuse too many rows or cells by counting their separators, which is much quicker than splitting."""
    position = stream.tell()
    if stream.seek(0, io.SEEK_END) > LIMITS[what]:
        stream.seek(0)
        chunks = iter(lambda: stream.read(CHUNK), b"")
        check_size(name, what, sum(chunk.count(separator.encode()) for chunk in chunks))
    stream.seek(position)


def _chunks(name: str, text: IO[str]) -> Iterator[str]:
    """Yield the text in chunks of whole lines, and of whole rows where a quoted cell has several lines."""
    size = FIRST_CHUNK
    while chunk := text.read(size):
        rest_of_line = text.readline(CHUNK)
        if len(rest_of_line) == CHUNK:
            raise NoTable(
                f"{name} has a line of over {CHUNK:,} characters", "give a file with one row per time"
            )
        chunk += rest_of_line
        for _ in range(_LONGEST_ROW):
            if '"' in chunk and chunk.count('"') % 2:
                chunk += text.readline(CHUNK)
        chunk = chunk.replace("\ufeff", "").rstrip("\x1a\0")
        yield chunk if chunk.endswith("\n") else f"{chunk}\n"
        size = CHUNK


def _unquote_lines(text: str) -> str:
    return _QUOTED_LINE.sub(lambda match: match[1].replace('""', '"'), text)


def _sample_lines(head: str) -> list[str]:
    lines = [line for line in map(str.strip, head.split("\n")) if line and not line.startswith("#")]
    positions = np.random.default_rng(0).permutation(len(lines))[:40]
    return [unicodedata.normalize("NFKC", lines[position][:2000]) for position in positions]


def _find_delimiter(sample: list[str]) -> str | None:
    """Return the delimiter that sets free the most timestamps, and then the most numbers."""
    timestamps, numbers = {}, {}
    for delimiter in DELIMITERS:
        rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in sample)
        kinds = [[kind_of(cell.strip()) for cell in islice(row, 40)] for row in rows if len(row) > 1]
        timestamps[delimiter] = sum("timestamp" in row for row in kinds)
        numbers[delimiter] = sum(row.count("number") for row in kinds)
    # One date in a title does not outweigh a table of years.
    is_dated = 4 * max(timestamps.values()) > len(sample)
    best = max(DELIMITERS, key=lambda each: (timestamps[each] if is_dated else 0, numbers[each]))
    return best if timestamps[best] or numbers[best] else None


def _delimiter_of_one_column(name: str, head: str, sample: list[str]) -> str:
    """Return a delimiter for a file with one number on each line, or refuse a file with no delimiter."""
    if 2 * sum(kind_of(line) == "number" for line in sample) > len(sample):
        return ","
    reason = f"{name} holds no rows of data"
    if len(sample) > 1:
        lines = head.rstrip().split("\n")
        reason += f": line {len(lines)}, {lines[-1][:40]!r}, cannot be read as a time and a number"
    raise NoTable(reason, "give times and numbers, separated by commas, semicolons or tabs")


def _split_chunk(name: str, chunk: str, delimiter: str, lines_before: int) -> list[Block]:
    """Split a chunk by the quickest method that can. The first holds the header, so it is never regular."""
    if lines_before:
        lines = np.arange(chunk.count("\n")) + lines_before + 1
        if block := _split_regular(chunk, delimiter, lines) or _split_ragged(chunk, delimiter, lines):
            return [block]
    return list(blocks_from_rows(name, _split_any(name, chunk, delimiter, lines_before)))


def _split_regular(chunk: str, delimiter: str, lines: np.ndarray) -> Block | None:
    """Split with Arrow's reader. Return None unless each line is one row, and all are equally wide."""
    if '"' in chunk and (chunk.count('"') % 2 or f'{delimiter} "' in chunk):
        return None
    first = chunk.lstrip("\n").partition("\n")[0]
    width = len(next(csv.reader([first], delimiter=delimiter), [])) if len(first) < FIRST_CHUNK else 0
    if not 0 < width < 2**15:
        return None
    names = list(map(str, range(width)))
    data = chunk.encode()
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(check_utf8=False, column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != len(lines):
        return None
    return block_from_columns(
        [cells.combine_chunks() for cells in table.columns], lines, np.full(len(lines), width)
    )


def _split_ragged(chunk: str, delimiter: str, lines: np.ndarray) -> Block | None:
    """Split rows that leave out their last cells. Return None if there are quotes, or a very wide row."""
    if '"' in chunk:
        return None
    rows = pc.split_pattern(pc.split_pattern(pa.array([chunk[:-1]]), "\n").flatten(), delimiter)
    starts, widths = rows.offsets.to_numpy()[:-1], np.diff(rows.offsets)
    if widths.max() > min(2 * np.median(widths) + 8, LIMITS["columns"]):
        return None
    columns = [
        rows.values.take(pa.array(starts + index, mask=index >= widths)) for index in range(widths.max())
    ]
    return block_from_columns([cells.fill_null("") for cells in columns], lines, widths)


def _split_any(name: str, chunk: str, delimiter: str, before: int) -> list[tuple[int, list[str]]]:
    """Split with Python's reader, into pairs of a line number and a row."""
    # A quote in a comment must not swallow the lines below it.
    lines = [line.replace('"', "") if line.lstrip().startswith("#") else line for line in io.StringIO(chunk)]
    padding = ["\n"] * _LONGEST_ROW  # so that a quote left open near the end is noticed too
    reader = csv.reader(lines + padding, delimiter=delimiter, skipinitialspace=True)
    rows, done = [], 0
    try:
        for row in reader:
            if reader.line_num - done > _LONGEST_ROW:
                raise csv.Error
            if row:
                rows.append((before + done + 1, row))
            done = reader.line_num
    except csv.Error:
        fault = (
            "a quote is not closed; close or remove it"
            if '"' in lines[done]
            else "a cell is too long; cut it"
        )
        raise InputError(f"{name}, line {before + done + 1}: {fault}") from None
    return rows
