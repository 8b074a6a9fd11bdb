"""Hold a file's cells as text, within size limits.

The cells are in Arrow arrays, since a large file has too many of them to be Python strings.
"""

import unicodedata
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby, zip_longest
from typing import TypeAlias

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from renewcap.data.messages import Note, TooLarge

Cells: TypeAlias = pa.ChunkedArray  # of strings, with no nulls
Progress = Callable[[str, float], None]  # takes a label and the fraction done

# The most that one file may hold. Reading takes a few times a file's size in memory.
LIMITS = {
    "bytes": 10**9,
    "bytes when unpacked": 10**9,
    "rows": 30_000_000,
    "columns": 10_000,
    "cells": 300_000_000,
    "files": 10_000,
}


def check_size(name: str, what: str, found: int) -> None:
    """Refuse the file `name` if it has more of `what`, a key of `LIMITS`, than is allowed."""
    if found > LIMITS[what]:
        raise TooLarge(
            f"{name} has more than {LIMITS[what]:,} {what}, which is the limit; "
            "export only the areas, columns and years that you need"
        )


def check_table_size(name: str, rows: int, columns: int) -> None:
    """Refuse a table with too many rows, columns or cells."""
    for what, found in (("rows", rows), ("columns", columns), ("cells", rows * columns)):
        check_size(name, what, found)


@dataclass(frozen=True)
class Block:
    """Successive rows of a file, stored by column and padded to the same width."""

    columns: list[pa.Array]
    lines: np.ndarray  # each row's line number
    widths: np.ndarray  # each row's number of cells before padding

    def select(self, keep: np.ndarray) -> "Block":
        """Return the rows that the mask `keep` marks."""
        if keep.all():
            return self
        mask = pa.array(keep)
        return Block([cells.filter(mask) for cells in self.columns], self.lines[keep], self.widths[keep])

    def has_content(self) -> np.ndarray:
        """Mark the rows that have a cell that is not blank."""
        found = np.zeros(len(self.lines), bool)
        for cells in self.columns:
            found |= is_filled(cells)
            if found.all():
                break
        return found


@dataclass(frozen=True)
class Grid:
    """The rows of a text file or a worksheet that are not empty."""

    name: str
    format: str  # in words, such as "comma-separated"
    blocks: list[Block]
    is_worksheet: bool = False
    notes: list[Note] = field(default_factory=list)
    hint: str = ""  # why cells may be blank that the user sees filled
    day_zero: str = "1899-12-30"  # from which a spreadsheet counts its days

    @cached_property
    def lines(self) -> np.ndarray:
        """Each row's line number."""
        return np.concatenate([np.empty(0, np.int32), *(block.lines for block in self.blocks)])

    def column(self, index: int) -> Cells:
        """Return one column, which is blank in rows that are too short to have it."""
        chunks = [
            block.columns[index] if index < len(block.columns) else pa.repeat("", len(block.lines))
            for block in self.blocks
        ]
        return pa.chunked_array(chunks, pa.string())

    def rows(self, positions: np.ndarray) -> list[list[str]]:
        """Return the rows at these ascending positions, without their padding."""
        rows: list[list[str]] = []
        for block, start, end in self._spans():
            within = positions[(positions >= start) & (positions < end)] - start
            if len(within):
                taken = pa.array(within)
                padded = zip(*(column.take(taken).to_pylist() for column in block.columns), strict=True)
                rows += [list(row[:width]) for row, width in zip(padded, block.widths[within], strict=True)]
        return rows

    def select(self, keep: np.ndarray) -> "Grid":
        """Return the rows that the mask `keep` marks."""
        blocks = [
            block.select(keep[start:end]) for block, start, end in self._spans() if keep[start:end].any()
        ]
        return replace(self, blocks=blocks)

    def _spans(self) -> Iterator[tuple[Block, int, int]]:
        """Yield each block with the positions at which its rows start and end."""
        start = 0
        for block in self.blocks:
            end = start + len(block.lines)
            yield block, start, end
            start = end


def block_from_columns(columns: Sequence[pa.Array], lines: np.ndarray, widths: np.ndarray) -> Block:
    """Make a block of clean cells, without the empty rows."""
    block = Block([clean(cells) for cells in columns], lines.astype(np.int32), widths.astype(np.int16))
    return block.select(block.has_content())


def blocks_from_rows(name: str, rows: Sequence[tuple[int, list[str]]]) -> Iterator[Block]:
    """Make blocks from pairs of a line number and a row.

    Very wide rows get blocks of their own, or all the others would be padded to their width.
    """
    widest_usual = 2 * np.median([len(row) for _, row in rows] or [0]) + 8
    for _, run in groupby(rows, lambda numbered: len(numbered[1]) > widest_usual):
        lines, cells = zip(*run, strict=True)
        widths = np.array([len(row) for row in cells])
        check_size(f"{name}, line {lines[widths.argmax()]},", "columns", widths.max())
        columns = [pa.array(column, pa.string()) for column in zip_longest(*cells, fillvalue="")]
        yield block_from_columns(columns, np.array(lines), widths)


def clean(cells: pa.Array) -> pa.Array:
    """Trim the cells, and turn no-break spaces and full-width digits into plain ones."""
    if (_raw_bytes(cells) > 127).any():
        coded = cells.dictionary_encode()
        plain = [unicodedata.normalize("NFKC", cell) for cell in coded.dictionary.to_pylist()]
        cells = pa.array(plain, pa.string()).take(coded.indices)
    return pc.utf8_trim_whitespace(cells)


def is_filled(cells: Cells) -> np.ndarray:
    """Mark the cells that are not blank."""
    return pc.binary_length(cells).to_numpy() > 0


def matching(cells: Cells, pattern: str) -> np.ndarray:
    """Mark the cells in which a regular expression is found."""
    return pc.match_substring_regex(cells, pattern).to_numpy(zero_copy_only=False)


def factorize(cells: Cells) -> tuple[np.ndarray, pa.Array]:
    """Return each cell's position among the distinct cells, and those cells in order of appearance."""
    coded = cells.dictionary_encode().combine_chunks()
    return coded.indices.to_numpy().astype(np.min_scalar_type(len(coded.dictionary))), coded.dictionary


def factorize_patterns(cells: Cells) -> tuple[np.ndarray, pa.Array]:
    """Factorize the cells after replacing every digit, other than a leading 0, by 1.

    Millions of numbers or timestamps follow a few such patterns, so each needs to be judged only once.
    """
    return factorize(pa.chunked_array([_digits_to_ones(chunk) for chunk in cells.chunks], pa.string()))


def sample_positions(rows: int, size: int) -> np.ndarray:
    """Pick positions from all over a table. Evenly spaced ones could all fall on regular blanks."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, size), replace=False))


def _digits_to_ones(cells: pa.Array) -> pa.Array:
    # This works on Arrow's buffers, which is several times quicker than a regular expression.
    text = _raw_bytes(cells)
    offsets = np.frombuffer(cells.buffers()[1], np.int32, len(cells) + 1, 4 * cells.offset)
    is_digit = text - np.uint8(ord("0")) < 10
    follows_digit = np.r_[False, is_digit]
    follows_digit[offsets] = False
    replaced = is_digit & (follows_digit[:-1] | (text != ord("0")))
    changed = text - replaced * (text - np.uint8(ord("1")))
    return pa.StringArray.from_buffers(len(cells), pa.py_buffer(offsets), pa.py_buffer(changed))


def _raw_bytes(cells: pa.Array) -> np.ndarray:
    return np.frombuffer(cells.buffers()[2] or b"", np.uint8)
