"""Turn a source's tables into datasets: columns of numbers, with their units, on a time index."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import Reading
from renewcap._utils.text import counted
from renewcap.data.cells import Progress
from renewcap.data.messages import DataWarning, NoTable, Note, option
from renewcap.data.names import split_words
from renewcap.data.numbers import NumberCells
from renewcap.data.readers.files import Source, read_tables, source_name
from renewcap.data.reshape import (
    distinguishing_headers,
    split_columns,
    split_rows,
    unit_of_rows,
    unpivot_hours,
)
from renewcap.data.table import Table, TextColumn
from renewcap.data.time_columns import RowTimes, find_times
from renewcap.data.time_index import TimeIndex, build_time_index, marks_ends
from renewcap.data.timestamps import Timestamps, ZoneAbbreviations
from renewcap.data.units import Unit, unit_in
from renewcap.errors import InputError

MAX_UNREADABLE = 0.05  # of a column's cells
_TIME_OF_DAY_HEADER = re.compile(r"^(hour|time|period|interval)( ending| beginning| of day)?$")


@dataclass(frozen=True)
class Column:
    """A column of numbers."""

    header: str
    unit: Unit | None
    values: Array
    fault: str = ""  # why it cannot be used; this stops only those who ask for it
    notes: list[Note] = field(default_factory=list)
    unit_is_indirect: bool = False  # it is from the preamble or another column, and may not be meant for this
    group: str = ""  # in a long table, what its rows have in the columns that the table is split by


@dataclass(frozen=True, eq=False)
class Dataset:
    """Columns that each have one value for every interval of `index`."""

    name: str  # the path of the file, with the member of an archive or the worksheet
    format: str  # the delimiter and the decimal mark, in words
    time_headers: list[str]
    index: TimeIndex
    columns: list[Column]
    notes: list[Note]
    zone: str | None = None  # that the user gave for this file
    split_by: str = ""  # the columns by which it should have been split, if it is a long table
    hint: str = ""  # why cells may be blank that the user sees filled

    @property
    def file(self) -> str:
        """`name` without its folders."""
        return Path(self.name).name


def names_file(pattern: str, name: str) -> bool:
    """Tell whether `pattern` names the table `name`, or the workbook or the archive that it is in.

    The pattern is a file's name, with or without its folders and its suffix, and may have wildcards.
    """
    wanted = PurePath(*(part for part in PurePath(pattern).parts if part != ".."))
    table = PurePath(name)
    file = PurePath(re.sub(r"\[[^\[\]]*\]$", "", name))  # without the worksheet
    archives = [folder for folder in file.parents if folder.suffix.lower() == ".zip"]
    paths = [path for whole in (file, *archives) for path in (whole, whole.parent / whole.stem)]
    return bool(wanted.parts) and (
        pattern in (table.name, file.name) or any(path.match(str(wanted)) for path in paths)
    )


def read_datasets(source: Source, reading: Reading, progress: Progress) -> list[Dataset]:
    """Read a dataset from each table, and several where the areas of a long table have different times."""
    datasets: list[Dataset] = []
    skipped: list[NoTable] = []
    try:
        for table in read_tables(source, reading, lambda name, done: progress(name, done / 2)):
            if isinstance(table, NoTable):
                skipped.append(table)
                continue
            try:
                datasets += _read_table(table, reading, lambda name, done: progress(name, (1 + done) / 2))
            except NoTable as error:
                skipped.append(NoTable(error.reason, table.hint or error.remedy))
    except MemoryError:
        raise InputError(
            f"{source_name(source)} does not fit in memory; export fewer columns or years"
        ) from None
    if not datasets:
        raise skipped[0] if skipped else NoTable(f"{source_name(source)} is empty", "give a file with data")
    datasets[0].notes.extend(Note(f"skipped: {error.reason}") for error in skipped)
    return datasets


def _read_table(table: Table, reading: Reading, progress: Progress) -> list[Dataset]:
    zone = next((zone for file, zone in reading.file_timezone.items() if names_file(file, table.name)), None)
    abbreviations = ZoneAbbreviations(zone or reading.timezone)
    table, times, labels = unpivot_hours(table, find_times(table, reading, abbreviations))
    keys = split_columns(table.name, times.other_columns, reading.split_by) if reading.split_by else []
    others = [column for column in times.other_columns if column not in keys]

    numbers: dict[TextColumn, NumberCells] = {}
    for done, column in enumerate(others, 1):
        if column not in labels and (cells := NumberCells(column.cells)).has_numbers:
            numbers[column] = cells
        progress(table.name, done / len(others) / 2)
    if not numbers:
        raise _no_values(table, others)
    timed = _timed_rows(table, times, list(numbers.values()))
    mark, columns = _decimal_mark(table, numbers, reading.decimal), []
    for done, (column, cells) in enumerate(numbers.items(), 1):
        columns.append(_read_column(column, cells, mark, table, timed))
        progress(table.name, (1 + done / len(numbers)) / 2)

    notes = [*table.notes, *times.notes]
    if reading.split_by and not keys:
        notes.append(
            Note(f"no column matches {option('split_by', reading.split_by)}, so the table is not split")
        )
    if daily := [column.header for column in others if column in labels]:
        notes.append(Note(f"one cell a day, and so no series: {', '.join(daily)}"))
    if textual := [column.header for column in others if column not in numbers and column not in labels]:
        notes.append(Note(f"no numbers in: {', '.join(textual)}"))
    if zone and not np.isnan(times.timestamps.offset).any() and not abbreviations.used_zone:
        notes.append(Note(f"its stamps state their own zone, so {option('file_timezone')} is not used"))

    timestamps = times.timestamps if timed.all() else times.timestamps.take(timed)
    timestamps = replace(
        timestamps, marks_end=marks_ends(timestamps, reading.stamps, zone or reading.timezone)
    )
    builder = _DatasetBuilder(
        table=table,
        format=f"{table.format}, decimal {mark}" if mark and table.row_word == "line" else table.format,
        time_headers=[column.header for column in times.used],
        reading=reading,
        zone=zone,
        keys=keys,
        others=others,
    )
    datasets = (
        builder.split(timestamps, columns, timed) if keys else [builder.build(timestamps, columns, timed)]
    )
    datasets[0].notes[:0] = notes
    return datasets


def _no_values(table: Table, columns: Sequence[TextColumn] = ()) -> NoTable:
    """Make the error for a table with times and no numbers, naming a cell that may be meant as one."""
    reason, middle = f"{table.name} holds no rows with a time and a number", len(table.lines) // 2
    if cells := [column.cell(middle) for column in columns if re.search(r"\d", column.cell(middle))]:
        reason += f": {cells[0][:40]!r} on {table.place(middle)} cannot be read as a number"
    return NoTable(reason, "give a file with values")


def _timed_rows(table: Table, times: RowTimes, columns: list[NumberCells]) -> np.ndarray:
    """Mark the rows that have a time. A row may lack one only if it has no numbers either."""
    timed = np.asarray(times.timestamps.local.notna())
    if timed.all():
        return timed
    lost = np.zeros(len(timed), bool)
    for column in columns:
        lost |= column.is_number() & ~timed
    if lost.any() or not timed.any():
        row = int(lost.argmax())
        written = " ".join(column.cell(row) for column in times.used)
        raise InputError(
            f"{table.name}, {table.place(row)}: {written[:60]!r} is not a date in the form of the other "
            "rows; mend or remove the row"
        )
    return timed


# Numbers and units


def _decimal_mark(table: Table, numbers: Mapping[TextColumn, NumberCells], given: str | None) -> str | None:
    """Choose the decimal mark for the columns that do not prove their own."""
    written = {column: cells for column, cells in numbers.items() if not column.stored_as_numbers}
    proven = Counter(
        mark for column, cells in written.items() if column.kind == "number" for mark in cells.proven_marks()
    )
    mark = next(iter(proven)) if len(proven) == 1 else given
    # Programs that delimit by commas write a decimal point, and leave out the separators of thousands.
    by_program = table.format == "comma-separated" or table.row_word == "row"
    if mark is None and by_program and not any(cells.has_commas for cells in written.values()):
        return "point"
    return mark


def _read_column(
    source: TextColumn, cells: NumberCells, mark: str | None, table: Table, timed: np.ndarray
) -> Column:
    """Read one value for each of the rows that `timed` marks, and find the column's unit."""

    def quoted(row: int) -> str:
        return f"{source.cell(row)[:40]!r} on {table.place(row)}"

    def faulty(reason: str) -> Column:
        return Column(source.header, None, np.full(np.count_nonzero(timed), np.nan), reason)

    proven = cells.proven_marks()
    if len(proven) > 1:
        both = f"a decimal point in {quoted(proven['point'])} and a comma in {quoted(proven['comma'])}"
        return faulty(f"it has {both}; write its numbers in one way")
    mark = "point" if source.stored_as_numbers else next(iter(proven), mark)
    if mark is None and (row := cells.first_ambiguous_row()) is not None:
        remedy = f"add {option('decimal', 'point')} or comma"
        return faulty(f"the mark in {quoted(row)} may be for decimals or thousands; {remedy}")
    values, notes = cells.values(mark or "point"), []
    if len(suffixes := cells.unit_suffixes(values)) > 1:
        units = " and ".join(sorted(suffix or "no unit" for suffix in suffixes))
        return faulty(f"its cells mix {units}; write them in one unit")
    if (unreadable := np.isnan(values) & ~cells.is_missing() & timed).any():
        first = quoted(int(unreadable.argmax()))
        found = f"{counted(int(unreadable.sum()), 'cell')} with no number, first {first}"
        if unreadable.mean() > MAX_UNREADABLE:
            return faulty(f"it has {found}; write numbers, and leave gaps empty")
        notes.append(Note(f"{found}, taken as missing"))

    own_unit = unit_in(f"[{''.join(suffixes)}]") or unit_in(f"[{source.unit}]") or unit_in(source.header)
    indirect_unit = None if own_unit or source.unit else _unit_in_preamble(table, source.header)
    unit = own_unit or indirect_unit
    values = values if timed.all() else values[timed]
    if unit and unit.kind == "energy" and _is_running_total(values):
        notes.append(
            DataWarning("it never falls, like a meter's running total; give the energy of each interval")
        )
    return Column(source.header, unit, values, notes=notes, unit_is_indirect=bool(indirect_unit))


def _is_running_total(values: Array) -> bool:
    """Tell whether values nearly always move one way: rows may be newest first, and a meter replaced."""
    directions = np.sign(np.diff(values[~np.isnan(values)]))
    moves = np.count_nonzero(directions)
    return bool(moves >= 100 and abs(directions.sum()) > 0.99 * moves)


def _unit_in_preamble(table: Table, header: str) -> Unit | None:
    # A header's brackets hold a unit of its own, if only one that is of no use here.
    if not table.preamble or header.endswith((")", "]")):
        return None
    return unit_in(f"[{table.stated_about(header) or table.stated_unit()}]")


def _with_indirect_unit(columns: Sequence[Column], unit: Unit | None) -> list[Column]:
    """Give `unit` to the columns that have none."""
    return [
        replace(column, unit=unit, unit_is_indirect=True) if unit and not column.unit else column
        for column in columns
    ]


# Time order


@dataclass(frozen=True)
class _DatasetBuilder:
    """Puts a table's columns in time order.

    Its methods take timestamps and columns for the rows of `table` that the mask `rows` marks.
    """

    table: Table
    format: str
    time_headers: list[str]
    reading: Reading
    zone: str | None
    keys: list[TextColumn]  # that the table is split by
    others: list[TextColumn]  # that are neither keys nor about the time

    def split(self, timestamps: Timestamps, columns: list[Column], rows: np.ndarray) -> list[Dataset]:
        """Split a long table into columns for each group, and gather the groups that have the same times."""
        datasets: dict[int, Dataset] = {}
        table_rows = np.flatnonzero(rows)
        for group, members in split_rows(self.table.name, self.keys, rows, len(columns)):
            group_columns = [
                replace(column, header=f"{group} {column.header}", values=values, group=group)
                for column in columns
                if not np.isnan(values := column.values[members]).all() or column.fault
            ]
            if not group_columns:
                continue
            in_group = np.zeros(len(rows), bool)
            in_group[table_rows[members]] = True
            own = self.build(
                timestamps.take(members), _with_indirect_unit(group_columns, unit_in(group)), in_group
            )
            times = hash((own.index.start.to_numpy().tobytes(), own.index.offset.tobytes()))
            if (shared := datasets.setdefault(times, own)) is not own:
                shared.columns.extend(own.columns)
                shared.notes.extend([note for note in own.notes if note not in shared.notes])
        if not datasets:
            raise _no_values(self.table)
        return list(datasets.values())

    def build(self, timestamps: Timestamps, columns: list[Column], rows: np.ndarray) -> Dataset:
        """Make one dataset, merging the rows that have the same time."""
        index = build_time_index(timestamps, self.reading, self.table.name)
        columns = _with_indirect_unit(columns, unit_of_rows(self.others, np.flatnonzero(rows)))
        notes, split_by = [], ""
        if duplicates := len(index.positions) - len(index.start):
            remedy, split_by = self._remedy_for_duplicates(index, rows)
            note = f"{counted(duplicates, 'row')} with the stamp of an earlier one"
            notes.append(Note(f"{note}; {remedy}" if split_by and self.reading.duplicates else note))
            columns = [self._merge_duplicates(column, index, rows, remedy) for column in columns]
        elif not (np.diff(index.positions) > 0).all():
            order = np.argsort(index.positions)
            columns = [replace(column, values=column.values[order]) for column in columns]
        table = self.table
        return Dataset(
            table.name, self.format, self.time_headers, index, columns, notes, self.zone, split_by, table.hint
        )

    def _remedy_for_duplicates(self, index: TimeIndex, rows: np.ndarray) -> tuple[str, str]:
        """Return what to do about rows with the same time, and the columns to split by if there are any."""
        if headers := distinguishing_headers(self.others, rows, index.positions):
            split_by = ",".join([*(key.header for key in self.keys), *headers])
            hours = [header for header in headers if _TIME_OF_DAY_HEADER.search(split_words(header))]
            if index.step >= 24 and hours:
                return f"if {hours[0]} is the time of day, write it as 13:00", split_by
            return (
                f"such rows differ in {' and '.join(headers)}, so add {option('split_by', split_by)}",
                split_by,
            )
        if len(index.positions) < 1.1 * len(index.start):
            return f"choose with {option('duplicates', 'first')}, last or mean", ""
        return (
            f"if the rows are of several places, name the column that tells them apart with "
            f"{option('split_by')}; if they are revisions, choose with "
            f"{option('duplicates', 'first')} or last"
        ), ""

    def _merge_duplicates(self, column: Column, index: TimeIndex, rows: np.ndarray, remedy: str) -> Column:
        by_time = pd.Series(column.values).groupby(index.positions)
        if self.reading.duplicates is None and (clashes := by_time.max() > by_time.min()).any():
            first_clash = index.positions == clashes.argmax()
            values, lines = column.values[first_clash], self.table.lines[rows][first_clash]
            one, other = sorted(lines[[np.nanargmin(values), np.nanargmax(values)]])
            fault = (
                f"{self.table.row_word}s {one} and {other} have the same time and different values; {remedy}"
            )
            return replace(column, values=np.full(len(index.start), np.nan), fault=fault)
        return replace(column, values=by_time.agg(self.reading.duplicates or "first").to_numpy())
