"""Delimited text as a grid. Arrow splits the regular bulk, and Python's more patient reader the rest."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import chain, islice
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from renewcap._utils.text import find_encoding
from renewcap.data.cells import Block, Grid, NoTable, Progress, blocks_of, tidy_block
from renewcap.data.layout import kind_of
from renewcap.data.limits import LIMITS, check_size
from renewcap.errors import InputError

# The comma comes last, because files with other delimiters are full of decimal commas.
DELIMITERS = {"\t": "tab", ";": "semicolon", "|": "bar", ",": "comma"}
HEAD, BULK = 2**17, 2**22  # characters read at a time
_LONGEST_ROW = 6  # lines; a header cell may hold a few
_WRAPPED = re.compile(r'^"(.*)"$', re.M)


def read_delimited(name: str, stream: IO[bytes], progress: Progress) -> Grid:
    if (encoding := find_encoding(stream)) is None:
        raise NoTable(f"{name} is not text in a known encoding; save it as CSV in UTF-8")
    size = stream.seek(0, io.SEEK_END)
    _check_count(name, "rows", stream, "\n")
    stream.seek(0)
    with io.TextIOWrapper(stream, encoding, "replace") as text:
        parts = _parts(name, text)
        head = next(parts, "")
        if not (sample := _sample(head)):
            raise NoTable(f"{name} is empty; give a file with a time column and numbers")
        delimiter = _delimiter(sample)
        # A spreadsheet that did not split the lines saves each as one quoted cell.
        if wrapped := delimiter is None:
            delimiter = _delimiter(list(map(_unwrap, sample)))
        if delimiter is None:
            raise NoTable(
                f"{name} holds no rows of data; "
                "give times and numbers, separated by commas, semicolons or tabs"
            )
        _check_count(name, "cells", stream, delimiter)
        blocks: list[Block] = []
        done = 0
        for part in map(_unwrap if wrapped else str, chain([head], parts)):
            lines = np.arange(part.count("\n")) + done + 1
            quick = (split(part, delimiter, lines) for split in (_split_by_arrow, _split_ragged) if done)
            regular = next(filter(None, quick), None)
            blocks += [regular] if regular else blocks_of(name, _split(name, part, delimiter, done))
            done += len(lines)
            check_size(name, "rows", done)
            progress(name, stream.tell() / size)
    return Grid(name, delimiter, blocks)


def _check_count(name: str, what: str, stream: IO[bytes], mark: str) -> None:
    """Counting the marks between rows or cells is much quicker than splitting at them."""
    place = stream.tell()
    if stream.seek(0, io.SEEK_END) > LIMITS[what]:
        stream.seek(0)
        check_size(
            name, what, sum(chunk.count(mark.encode()) for chunk in iter(lambda: stream.read(BULK), b""))
        )
    stream.seek(place)


def _parts(name: str, text: IO[str]) -> Iterator[str]:
    """Whole lines, and whole rows where a quoted cell runs over several."""
    size = HEAD
    while part := text.read(size):
        part += (rest := text.readline(BULK))
        if len(rest) == BULK:
            raise NoTable(f"{name} has a line of over {BULK:,} characters; give a file with one row per time")
        for _ in range(_LONGEST_ROW):
            if '"' in part and part.count('"') % 2:
                part += text.readline(BULK)
        part = part.replace("\ufeff", "").rstrip("\x1a\0")
        yield part if part.endswith("\n") else f"{part}\n"
        size = BULK


def _unwrap(text: str) -> str:
    return _WRAPPED.sub(lambda match: match[1].replace('""', '"'), text)


def _sample(head: str) -> list[str]:
    lines = [line for line in map(str.strip, head.split("\n")) if line and not line.startswith("#")]
    places = np.random.default_rng(0).permutation(len(lines))[:40]
    return [lines[place][:2000] for place in places]


def _delimiter(sample: list[str]) -> str | None:
    """The one that sets free the most stamps, and then the most numbers. Others may stand inside cells."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = (next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []) for line in sample)
        kinds = [[kind_of(cell.strip()) for cell in islice(row, 40)] for row in rows if len(row) > 1]
        return sum("stamp" in row for row in kinds), sum(row.count("number") for row in kinds)

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    # One date in a title does not outweigh a table of years.
    dated = 4 * max(stamps for stamps, _ in scores.values()) > len(sample)
    best = max(scores, key=lambda delimiter: scores[delimiter][0 if dated else 1 :])
    return best if any(scores[best]) else None


def _split_by_arrow(part: str, delimiter: str, lines: np.ndarray) -> Block | None:
    """None unless each line is one row, and all have the same number of cells."""
    if '"' in part and (part.count('"') % 2 or f'{delimiter} "' in part):
        return None
    first = part.lstrip("\n").partition("\n")[0]
    width = len(next(csv.reader([first], delimiter=delimiter), [])) if len(first) < HEAD else 0
    if not 0 < width < 2**15:
        return None
    names = list(map(str, range(width)))
    data = part.encode()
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
    return tidy_block([cells.combine_chunks() for cells in table.columns], lines, np.full(len(lines), width))


def _split_ragged(part: str, delimiter: str, lines: np.ndarray) -> Block | None:
    """For rows that leave out their last cells. None if there are quotes, or one row is far the widest."""
    if '"' in part:
        return None
    rows = pc.split_pattern(pc.split_pattern(pa.array([part[:-1]]), "\n").flatten(), delimiter)
    starts, widths = rows.offsets.to_numpy()[:-1], np.diff(rows.offsets)
    if widths.max() > min(2 * np.median(widths) + 8, LIMITS["columns"]):
        return None
    columns = [rows.values.take(pa.array(starts + at, mask=at >= widths)) for at in range(widths.max())]
    return tidy_block([cells.fill_null("") for cells in columns], lines, widths)


def _split(name: str, part: str, delimiter: str, before: int) -> list[tuple[int, list[str]]]:
    # A quote in a comment must not swallow the lines below it.
    lines = [line.replace('"', "") if line.lstrip().startswith("#") else line for line in io.StringIO(part)]
    reader = csv.reader([*lines, *"\n" * _LONGEST_ROW], delimiter=delimiter, skipinitialspace=True)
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
