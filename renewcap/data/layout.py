"""Finding the table in a grid, from a sample of its rows: what its columns hold, and where its data lie."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import chain, pairwise, zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from renewcap._utils.time import count
from renewcap.data.cells import Cells, Grid, NoTable
from renewcap.data.header import as_text, is_comment, read_header
from renewcap.data.limits import check_table
from renewcap.data.numbers import is_missing, is_number
from renewcap.data.stamps import is_clock, is_stamp
from renewcap.errors import InputError

_ABOVE = 1000  # rows searched for a header


@dataclass(frozen=True, eq=False)
class Field:
    header: str
    unit: str  # from a row of units
    kind: str  # stamp, clock, number, text or empty
    cells: Cells
    exact: bool = False  # the cells were stored as numbers, so their mark is a point

    def cell(self, row: int) -> str:
        return str(self.cells[row].as_py())


@dataclass(frozen=True)
class Layout:
    name: str
    form: str
    fields: list[Field]
    lines: np.ndarray
    notes: list[str]
    preamble: str = ""  # the text above the header, and below the data
    row: str = "line"  # what `lines` counts

    def place(self, row: int) -> str:
        return f"{self.row} {self.lines[row]}"


def find_table(grid: Grid, form: str) -> Layout:
    kinds = _column_kinds(grid)
    valued = [at for at, kind in enumerate(kinds) if kind == ("number" if "number" in kinds else "empty")]
    # A row of data is known by its time: a stamp, or else its first number, such as the year.
    anchor = kinds.index("stamp") if "stamp" in kinds else valued[0]
    first, last = _extent(grid, anchor, "stamp" in kinds)
    above = grid.rows(np.arange(max(0, first - _ABOVE), first))
    above = [row + [""] * (len(kinds) - len(row)) for row in above]
    if early := _early_rows(above, valued, anchor):
        first, above = first - early, above[:-early]
    header = read_header(above, valued, anchor, len(kinds))

    body = grid.where(_data_rows(grid, first, last, anchor, above))
    check_table(grid.name, len(body.lines), len(header.names))
    for block in body.blocks:
        if (long := block.filled(len(header.names))).any():
            raise InputError(
                f"{grid.name}, line {block.lines[long.argmax()]}: {block.widths[long.argmax()]} cells under "
                f"{len(header.names)} headers; put quotes around cells that hold the delimiter, "
                "or name every column"
            )
    kinds += ["empty"] * len(header.names)
    fields = [
        Field(name or f"column {index + 1}", unit, kind, body.column(index))
        for index, (name, unit, kind) in enumerate(zip(header.names, header.units, kinds, strict=False))
        if name or kind != "empty"
    ]
    notes, footer = [], grid.rows(np.arange(last + 1, min(last + 100, len(grid.lines))))
    if below := len(grid.lines) - 1 - last:
        line, text = grid.lines[last + 1], " ".join(footer[0]).strip()
        notes.append(
            f"{count(below, 'row')} with no time skipped at the end, from line {line} ({text[:40]!r})"
        )
    return Layout(grid.name, form, fields, body.lines, notes, f"{header.preamble}\n{as_text(footer)}".strip())


@lru_cache(4096)
def kind_of(cell: str) -> str:
    tests = (("empty", is_missing), ("stamp", is_stamp), ("number", is_number), ("clock", is_clock))
    return next((kind for kind, test in tests if test(cell)), "text")


def commonest_kind(kinds: Iterable[str]) -> str:
    votes = Counter(kind for kind in kinds if kind != "empty")
    return votes.most_common(1)[0][0] if votes else "empty"


def spread(rows: int, size: int) -> np.ndarray:
    """Rows from all over a table. Evenly spaced ones could all fall on a column's regular blanks."""
    return np.sort(np.random.default_rng(0).choice(rows, min(rows, size), replace=False))


def _no_table(grid: Grid) -> NoTable:
    return NoTable(f"{grid.name} holds no rows with a time and a number; give a file with one row per time")


def _column_kinds(grid: Grid) -> list[str]:
    """What most of each column's cells are, over a sample of the rows that look like data."""
    widest = max((len(block.columns) for block in grid.blocks[-2:]), default=1)
    rows = grid.rows(spread(len(grid.lines), int(np.clip(40_000 // max(widest, 1), 20, 400))))
    seen = [list(map(kind_of, row)) for row in rows if not is_comment(row)]
    sample = [row for row in seen if "number" in row and row.count("number") + row.count("stamp") > 1]
    # Values may be so few that the sample has none.
    sample = sample or [row for row in seen if "stamp" in row and "empty" in row]
    if not sample:
        raise _no_table(grid)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    kinds = list(map(commonest_kind, list(zip_longest(*sample, fillvalue="empty"))[:width]))
    if "number" not in kinds and not {"stamp", "empty"} <= set(kinds):
        raise _no_table(grid)
    return kinds


def _extent(grid: Grid, anchor: int, stamped: bool) -> tuple[int, int]:
    """The first of two rows in succession that have a time, and the last row that has one."""
    times, leads, rows = grid.column(anchor), grid.column(0), len(grid.lines)

    def timed(order: range) -> Iterator[bool]:
        for start in range(0, rows, 256):
            places = order[start : start + 256]
            lead, time = (
                c.slice(min(places), len(places)).to_pylist()[:: order.step] for c in (leads, times)
            )
            for first_cell, cell in zip(lead, time, strict=True):
                yield not is_comment([first_cell]) and (is_stamp if stamped else is_number)(cell)

    pairs = pairwise(chain(timed(range(rows)), [True]))
    if (first := next((at for at, pair in enumerate(pairs) if all(pair)), None)) is None:
        raise _no_table(grid)
    return first, rows - 1 - next(at for at, found in enumerate(timed(range(rows)[::-1])) if found)


def _early_rows(above: list[list[str]], valued: list[int], anchor: int) -> int:
    """Rows of numbers right below a header are data, so that a bad stamp among them is reported."""
    for early, row in enumerate(reversed(above)):
        if not any(is_number(row[index]) for index in valued if index != anchor):
            names_all = not is_comment(row) and all(kind_of(row[index]) == "text" for index in valued)
            return early if names_all else 0
    return 0


def _data_rows(grid: Grid, first: int, last: int, anchor: int, above: list[list[str]]) -> np.ndarray:
    """Comments, and the headers of files that were pasted together, may stand among the data."""
    keep = np.zeros(len(grid.lines), bool)
    keep[first : last + 1] = True
    known = pa.array([row[anchor] for row in above if not row[anchor][:1].isdigit()], pa.string())
    doubtful = pc.or_(pc.starts_with(grid.column(0), "#"), pc.is_in(grid.column(anchor), known))
    places = np.flatnonzero(doubtful.to_numpy() & keep)
    headers = {"\0".join(row).rstrip("\0") for row in above}
    for place, row in zip(places, grid.rows(places), strict=True):
        keep[place] = not is_comment(row) and "\0".join(row).rstrip("\0") not in headers
    return keep
