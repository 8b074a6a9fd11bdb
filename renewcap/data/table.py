"""Find the table in a grid of cells: what its columns hold, where its data lie, and its header."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, pairwise, zip_longest
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from renewcap._utils.text import counted
from renewcap.data.cells import Cells, Grid, check_table_size, is_filled, sample_positions
from renewcap.data.messages import NoTable, Note, option
from renewcap.data.names import names_time
from renewcap.data.numbers import is_missing, is_number
from renewcap.data.timestamps import is_time_of_day, is_timestamp
from renewcap.data.units import is_unit, unit_in
from renewcap.errors import InputError

Kind = Literal["timestamp", "time of day", "number", "text", "empty"]
Rows = list[list[str]]

_ROWS_ABOVE = 1000  # that are searched for a header
_NO_NUMBER = ("nan", "na", "n/a", "#n/a", "null")  # unlike `-`, these are never a unit
# What links a subject to its value in a preamble: "Unit: MW", "times are given in UTC".
_IS = r"[\s\"']*(?:\b(?:are |is )?(?:given |expressed )?(?:in|en)\b|[:=,(\[])[\s\"',]*"
_ALL_VALUES = r"units?|einheit|unit[eéà]|unidad|values|figures|data|werte|angaben"
_ALL_TIMES = r"time ?zone|zeitzone|times|time ?stamps"


@dataclass(frozen=True, eq=False)
class TextColumn:
    """A column of a table, not yet parsed."""

    header: str
    unit: str  # from a row of units
    kind: Kind  # of most of its cells
    cells: Cells
    stored_as_numbers: bool = False  # so its decimal mark is a point

    def cell(self, row: int) -> str:
        return str(self.cells[row].as_py())


@dataclass(frozen=True)
class Table:
    """Named columns of text, with the rows of data only."""

    name: str
    format: str  # in words, such as "comma-separated"
    columns: list[TextColumn]
    lines: np.ndarray  # each row's number in the source
    notes: list[Note] = field(default_factory=list)
    preamble: str = ""  # the text above the header, and below the data
    row_word: Literal["line", "row"] = "line"  # a DataFrame has rows
    hint: str = ""  # as in `Grid`
    day_zero: str = Grid.day_zero

    def place(self, row: int) -> str:
        """Say where a row stands, such as "line 14"."""
        return f"{self.row_word} {self.lines[row]}"

    def stated_about(self, header: str) -> str:
        """Return what the preamble says of a column, as in `electricity in kW` or `P: power (W)`."""
        if header.casefold() not in self.preamble.casefold():
            return ""
        legend = re.findall(rf"^\W*{re.escape(header)} ?[:=].*[(\[]([^()\[\]]+)[)\]]$", self.preamble, re.M)
        return next(iter(legend + self._words_after(re.escape(header))), "")

    def stated_unit(self) -> str:
        """Return the unit that the preamble gives for all the values, as in `Unit: MW`."""
        return next(filter(is_unit, self._words_after(_ALL_VALUES)), "")

    def stated_zone(self) -> str:
        """Return what the preamble says of all the times, as in `Time zone: UTC`."""
        return " ".join(self._words_after(_ALL_TIMES))

    def _words_after(self, subject: str) -> list[str]:
        words = re.findall(rf"(?<!\w)(?:{subject}){_IS}([^\s,;\"'()\[\]{{}}]+)", self.preamble, re.I)
        return [word.rstrip(".") for word in words]


@lru_cache(4096)
def kind_of(cell: str) -> Kind:
    """Tell what a cell holds."""
    if is_missing(cell):
        return "empty"
    if is_timestamp(cell):
        return "timestamp"
    if is_number(cell):
        return "number"
    return "time of day" if is_time_of_day(cell) else "text"


def commonest_kind(kinds: Iterable[Kind]) -> Kind:
    """Tell what a column holds, from the kinds of some of its cells."""
    votes: Counter[Kind] = Counter(kind for kind in kinds if kind != "empty")
    return votes.most_common(1)[0][0] if votes else "empty"


def no_time_column(name: str, row: list[str], place: str) -> NoTable:
    """Make the error for a table with no times, naming the cell of a typical `row` that may be meant."""
    reason = f"{name} has no time column"
    if dates := [cell for cell in row if kind_of(cell) == "text" and re.search(r"\d", cell)]:
        reason += f": {dates[0][:40]!r} on {place} cannot be read as a date"
    return NoTable(
        reason,
        "add one with stamps such as 2019-12-31 23:00, or columns called Year, Month and Day; if the rows "
        f"are successive hours, give the first one's time with {option('first_hour', 'DATE')}",
    )


def find_table(grid: Grid, may_lack_dates: bool) -> Table:
    """Find the header and the rows of data among titles, comments and footers.

    Raises:
        NoTable: If no rows have a time and a number, or with `may_lack_dates` a number.
    """
    shape = _survey(grid, may_lack_dates)
    first, last = _first_and_last_row(grid, shape, may_lack_dates)
    above = grid.rows(np.arange(max(0, first - _ROWS_ABOVE), first))
    above = [row + [""] * (len(shape.kinds) - len(row)) for row in above]
    if early := _early_data_rows(above, shape):
        first, above = first - early, above[:-early]
    header = _read_header(above, shape)

    body = grid.select(_data_rows(grid, first, last, shape.anchor, above))
    check_table_size(grid.name, len(body.lines), len(header.names))
    padding: list[Kind] = ["empty"] * len(header.names)
    described = zip(header.names, header.units, shape.kinds + padding, strict=False)
    columns = {
        index: TextColumn(name or f"column {index + 1}", unit, kind, body.column(index))
        for index, (name, unit, kind) in enumerate(described)
        if name or kind != "empty"
    }
    notes = [*grid.notes, *_stray_cells(body, set(columns), len(header.names))]

    footer = grid.rows(np.arange(last + 1, min(last + 100, len(grid.lines))))
    if footer:
        skipped, text = counted(len(grid.lines) - 1 - last, "row"), " ".join(footer[0]).strip()
        notes.append(
            Note(
                f"{skipped} with no time skipped at the end, from line {grid.lines[last + 1]} ({text[:40]!r})"
            )
        )
    preamble = f"{header.preamble}\n{_as_text(footer)}".strip()
    return Table(
        grid.name,
        grid.format,
        list(columns.values()),
        body.lines,
        notes,
        preamble,
        hint=grid.hint,
        day_zero=grid.day_zero,
    )


# The columns and the rows of data


@dataclass(frozen=True)
class _Shape:
    """What a sample of a grid's rows shows of its columns."""

    kinds: list[Kind]
    values: list[int]  # the columns of numbers
    anchor: int  # the column by which a row of data is known: a timestamp, or else a number such as the year
    hour: int | None  # where only each day's first row has a date, the column by which the others are known


def _survey(grid: Grid, may_lack_dates: bool) -> _Shape:
    """Work out what each column holds, from a sample of the rows that look like data."""
    widest = max((len(block.columns) for block in grid.blocks[-2:]), default=1)
    size = int(np.clip(40_000 // max(widest, 1), 20, 400))
    rows = _kinds_by_row(grid, sample_positions(len(grid.lines), size))
    numeric = [row for row in rows if "number" in row]

    sample = [row for row in numeric if row.count("number") + row.count("timestamp") > 1]
    if not any("timestamp" in row for row in rows):
        sample += _rare_dated_rows(grid, numeric)
    if not sample:  # values may be so few that the sample has none
        sample = [row for row in rows if "timestamp" in row and "empty" in row]
    if may_lack_dates and not any("timestamp" in row for row in sample):
        sample = numeric
    if not sample:
        raise _no_table(grid)

    width = Counter(map(len, sample)).most_common(1)[0][0]
    kinds = [commonest_kind(column) for column in list(zip_longest(*sample, fillvalue="empty"))[:width]]
    if "number" not in kinds and not {"timestamp", "empty"} <= set(kinds):
        raise _no_table(grid)
    values = [
        index for index, kind in enumerate(kinds) if kind == ("number" if "number" in kinds else "empty")
    ]

    def mostly_blank(index: int) -> bool:
        return 2 * sum(row[index : index + 1] == ["empty"] for row in numeric) > len(numeric)

    if "timestamp" not in kinds:
        return _Shape(kinds, values, min(values, key=mostly_blank), None)
    anchor = kinds.index("timestamp")
    hour = kinds.index("time of day") if "time of day" in kinds else values[0]
    return _Shape(kinds, values, anchor, hour if mostly_blank(anchor) else None)


def _kinds_by_row(grid: Grid, positions: np.ndarray) -> list[list[Kind]]:
    return [[kind_of(cell) for cell in row] for row in grid.rows(positions) if not _is_comment(row)]


def _rare_dated_rows(grid: Grid, sampled: list[list[Kind]]) -> list[list[Kind]]:
    """Look at the top for rows with a date, in a column that is blank in all the `sampled` rows."""
    top = _kinds_by_row(grid, np.arange(min(50, len(grid.lines))))
    return [
        row
        for row in top
        if "timestamp" in row
        and "number" in row
        and all(other[row.index("timestamp") :][:1] == ["empty"] for other in sampled)
    ]


def _no_table(grid: Grid) -> NoTable:
    """Make the error for a grid with no rows of data, naming a cell that could not be read."""
    reason = f"{grid.name} holds no rows with a time and a number"
    if len(grid.lines) > 1:
        middle = len(grid.lines) // 2
        (row,), place = grid.rows(np.array([middle])), f"line {grid.lines[middle]}"
        kinds = [kind_of(cell) for cell in row]
        if "number" in kinds and "timestamp" not in kinds:
            return no_time_column(grid.name, row, place)
        if "text" in kinds:
            expected = "a number" if "timestamp" in kinds else "a date or a number"
            reason += f": {row[kinds.index('text')][:40]!r} on {place} cannot be read as {expected}"
    return NoTable(reason, "give a file with one row per time")


def _first_and_last_row(grid: Grid, shape: _Shape, may_lack_dates: bool) -> tuple[int, int]:
    """Find the first of two rows of data in succession, and the last row of data."""
    hour_column = shape.anchor if shape.hour is None else shape.hour
    columns = [grid.column(index) for index in (0, shape.anchor, hour_column)]
    total = len(grid.lines)

    def is_data(leading: str, anchor: str, hour: str) -> bool:
        if _is_comment([leading]):
            return False
        if shape.kinds[shape.anchor] != "timestamp":
            return is_number(anchor) or (may_lack_dates and anchor.lower() in _NO_NUMBER)
        continues_day = shape.hour is not None and not anchor and kind_of(hour) == shape.kinds[shape.hour]
        return continues_day or is_timestamp(anchor)

    def scan(order: range) -> Iterator[bool]:
        """Judge rows in this order, a few at a time, since the answer is usually near the start."""
        for start in range(0, total, 256):
            rows = order[start : start + 256]
            cells = (column.slice(min(rows), len(rows)).to_pylist()[:: order.step] for column in columns)
            yield from map(is_data, *cells)

    pairs = pairwise(chain(scan(range(total)), [True]))
    if (first := next((row for row, pair in enumerate(pairs) if all(pair)), None)) is None:
        raise _no_table(grid)
    from_end = next(row for row, found in enumerate(scan(range(total)[::-1])) if found)
    return first, total - 1 - from_end


def _early_data_rows(above: Rows, shape: _Shape) -> int:
    """Count the rows of numbers right below a header. They are data, so a bad time in them is reported."""
    for early, row in enumerate(reversed(above)):
        if not any(is_number(row[index]) for index in shape.values if index != shape.anchor):
            is_header = not _is_comment(row) and all(kind_of(row[index]) == "text" for index in shape.values)
            return early if is_header else 0
    return 0


def _data_rows(grid: Grid, first: int, last: int, anchor: int, above: Rows) -> np.ndarray:
    """Mark the rows from `first` to `last`, less comments and the headers of files pasted together."""
    keep = np.zeros(len(grid.lines), bool)
    keep[first : last + 1] = True
    header_cells = pa.array([row[anchor] for row in above if not row[anchor][:1].isdigit()], pa.string())
    doubtful = pc.or_(pc.starts_with(grid.column(0), "#"), pc.is_in(grid.column(anchor), header_cells))
    positions = np.flatnonzero(doubtful.to_numpy() & keep)
    headers = {"\0".join(row).rstrip("\0") for row in above}
    for position, row in zip(positions, grid.rows(positions), strict=True):
        keep[position] = not _is_comment(row) and "\0".join(row).rstrip("\0") not in headers
    return keep


def _stray_cells(body: Grid, columns: set[int], width: int) -> list[Note]:
    """Note the cells that are in none of the table's `columns`.

    In a text file, a row that runs on past the header's `width` has probably been split in the wrong
    place, so it is refused. A remark that stands apart from the row does no harm.
    """
    strays: list[tuple[int, int]] = []  # the line and the column of the first in each block and column
    total = 0
    for block in body.blocks:
        for index in set(range(len(block.columns))) - columns:
            if not (filled := is_filled(block.columns[index])).any():
                continue
            row = int(filled.argmax())
            text = block.columns[index][row].as_py()
            is_remark = index > width and kind_of(text) == "text"
            if index >= width and not body.is_worksheet and not is_remark:
                raise InputError(
                    f"{body.name}, line {block.lines[row]}: {block.widths[row]} cells under {width} headers; "
                    "put quotes around cells that hold the delimiter, or name every column"
                )
            strays.append((block.lines[row], index))
            total += int(filled.sum())
    if not strays:
        return []
    line, index = min(strays)
    first = f"line {line}, column {index + 1}"
    return [Note(f"{counted(total, 'stray cell')} beside the table skipped, first on {first}")]


def _is_comment(row: list[str]) -> bool:
    return row[0].startswith("#") and not is_missing(row[0])  # #N/A is a missing value


# The header


@dataclass(frozen=True)
class _Header:
    names: list[str]
    units: list[str]
    preamble: str


def _read_header(above: Rows, shape: _Shape) -> _Header:
    """Read the header: the last row that names most columns of numbers, unless it only holds their units."""
    width = len(shape.kinds)
    naming = [line for line, row in enumerate(above) if _fills_most(row, shape.values)]
    # A header may itself start with #, as NumPy writes it.
    naming = [line for line in naming if not _is_comment(above[line])] or naming
    if not naming:
        return _Header([""] * width, [""] * width, _as_text(above))
    unit_rows = [line for line in range(len(above)) if _holds_units(above, line, shape)]
    line = next((line for line in reversed(naming) if line not in unit_rows), naming[0])
    names = [" ".join(cell.split()) for cell in above[line]]
    names[0] = names[0].lstrip("# ")
    units = next((above[below] for below in unit_rows if below > line), []) + [""] * len(names)

    def names_repeat() -> bool:
        return len({names[index] for index in shape.values}) < len(shape.values)

    top = line
    while names_repeat() and top > max(0, line - 8) and _count_filled(above[top - 1]) > 1:
        # In a header of several rows, an upper name stands over the columns up to the next name.
        top, group = top - 1, ""
        for index, upper in enumerate(above[top][: len(names)]):
            group = upper or group
            names[index] = f"{group} {names[index]}".strip()
    if names_repeat() and len({units[index] for index in shape.values}) > 1:
        names = [f"{name} {unit}".strip() for name, unit in zip(names, units, strict=False)]

    # Under a header of several rows, pandas gives the time column's name a row of its own.
    last_row = above[-1]
    stands_alone = line < len(above) - 1 and _count_filled(last_row) == 1 and not _is_comment(last_row)
    if stands_alone and names_time(last_row[shape.anchor]):
        names[shape.anchor] = last_row[shape.anchor]
    return _Header(names, units, _as_text([*above[:top], *filter(_is_comment, above[line + 1 :])]))


def _holds_units(above: Rows, line: int, shape: _Shape) -> bool:
    """Tell whether one of the rows above the data is a row of units."""
    cells = [above[line][index] for index in shape.values if above[line][index]]
    if 2 * sum(map(is_unit, cells)) >= len(cells):
        return bool(cells)
    # `Power (MW)` could be a name, but not if the row above it is the one that names the time.
    upper = above[line - 1]
    below_names = line > 0 and names_time(upper[shape.anchor]) and not _is_comment(upper)
    if not below_names or names_time(above[line][shape.anchor]) or not _fills_most(upper, shape.values):
        return False
    return 2 * sum(bool(unit_in(cell)) or cell.endswith((")", "]")) for cell in cells) > len(cells)


def _as_text(rows: Rows) -> str:
    """Join the rows of a preamble. The first two may be a table of their own, with names above values."""
    lines = [", ".join(filter(None, row))[:2000] for row in rows[-100:]]
    if len(rows) > 1 and min(map(_count_filled, rows[:2])) > 2:
        lines += [f"{name[:100]}: {value[:100]}" for name, value in zip(rows[0][:100], rows[1], strict=False)]
    return "\n".join(lines)


def _count_filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _fills_most(row: list[str], columns: list[int]) -> bool:
    return 2 * _count_filled([row[index] for index in columns]) > len(columns)
