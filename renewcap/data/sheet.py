"""A source's tables as sheets: columns of numbers on a clock. `catalogue.py` gathers those of all sources."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Reading
from renewcap._utils.time import count
from renewcap.data.cells import NoTable, Progress
from renewcap.data.clock import Clock, set_clock
from renewcap.data.columns import Column, decimal_mark, read_column
from renewcap.data.ends import marks_ends
from renewcap.data.layout import Field, Layout
from renewcap.data.long import groups, split_fields, telling_apart, unit_of_rows
from renewcap.data.names import words
from renewcap.data.numbers import Digits
from renewcap.data.sources import Source, read_tables, source_name
from renewcap.data.stamps import Stamps
from renewcap.data.timeline import find_time
from renewcap.data.units import unit_in
from renewcap.errors import InputError

_TIME_OF_DAY = re.compile(r"^(hour|time|period|interval)( ending| beginning| of day)?$")


@dataclass(frozen=True)
class Sheet:
    """Each column has one value per entry of the clock."""

    name: str
    form: str  # the delimiter and the decimal mark, in words
    time_headers: list[str]
    clock: Clock
    columns: list[Column]
    notes: list[str]


def read_sheets(source: Source, reading: Reading, progress: Progress) -> list[Sheet]:
    """A sheet for each table, and more where the areas of a long table have different times."""
    sheets: list[Sheet] = []
    without = []
    try:
        for table in read_tables(source, lambda name, done: progress(name, done / 2)):
            try:
                if isinstance(table, NoTable):
                    raise table
                sheets += _read(table, reading, lambda name, done: progress(name, (1 + done) / 2))
            except NoTable as error:
                without.append(str(error))
    except MemoryError:
        raise InputError(
            f"{source_name(source)} does not fit in memory; export fewer columns or years"
        ) from None
    if not sheets:
        raise NoTable(without[0] if without else f"{source_name(source)} is empty; give a file with data")
    sheets[0].notes.extend(f"skipped: {error.partition(';')[0]}" for error in without)
    return sheets


def _read(layout: Layout, reading: Reading, progress: Progress) -> list[Sheet]:
    stamps, used, about_time = find_time(layout, reading)
    others = [field for field in layout.fields if field not in about_time]
    keys = split_fields(layout.name, others, reading.split_by) if reading.split_by else []
    others = [field for field in others if field not in keys]
    digits = {}
    for at, field in enumerate(others):
        if field.kind in ("number", "empty", "text") and (column := Digits(field.cells)).has_numbers:
            digits[field] = column
        progress(layout.name, (at + 1) / len(others) / 2)
    if not digits:
        raise NoTable(f"{layout.name} holds no rows with a time and a number; give a file with values")
    timed = _timed_rows(layout, stamps, used, list(digits.values()))
    stamps = stamps if timed.all() else stamps.take(timed)
    stamps = replace(stamps, ending=marks_ends(stamps, reading))
    mark, columns = decimal_mark(layout, digits, reading.decimal), []
    for at, (field, column) in enumerate(digits.items()):
        columns.append(read_column(field, column, mark, layout, timed))
        progress(layout.name, (1 + (at + 1) / len(digits)) / 2)

    notes = list(layout.notes)
    if reading.split_by and not keys:
        notes.append(f"no column matches --split-by {reading.split_by}, so the table is not split")
    if unused := [field.header for field in others if field not in digits]:
        notes.append(f"no numbers in: {', '.join(unused)}")
    form = layout.form + (f", decimal {mark}" if mark and layout.row == "line" else "")
    table = _Table(layout, reading, stamps, timed, columns, keys, others)
    sheets = [Sheet(layout.name, form, [f.header for f in used], *part) for part in table.parts()]
    sheets[0].notes[:0] = notes
    return sheets


def _timed_rows(layout: Layout, stamps: Stamps, used: list[Field], columns: list[Digits]) -> np.ndarray:
    """A row may lack its time only if it has no numbers either."""
    timed = np.asarray(stamps.local.notna())
    if timed.all():
        return timed
    lost = np.zeros(len(timed), bool)
    for column in columns:
        lost |= column.numeric() & ~timed
    if lost.any() or not timed.any():
        row = int(lost.argmax())
        raise InputError(
            f"{layout.name}, {layout.place(row)}: {' '.join(field.cell(row) for field in used)[:60]!r} "
            "is not a date in the form of the other rows; mend or remove the row"
        )
    return timed


@dataclass(frozen=True)
class _Table:
    """`stamps` and `columns` hold the `timed` rows of `layout`, in its order."""

    layout: Layout
    reading: Reading
    stamps: Stamps
    timed: np.ndarray
    columns: list[Column]
    keys: list[Field]  # of --split-by
    others: list[Field]

    def parts(self) -> list[tuple[Clock, list[Column], list[str]]]:
        """One for each set of times."""
        if not self.keys:
            clock = set_clock(self.stamps, self.reading, self.layout.name)
            return [(clock, *self._in_order(self.columns, clock, self.timed))]
        parts: dict[int, tuple[Clock, list[Column], list[str]]] = {}
        places = np.flatnonzero(self.timed)
        for group, rows in groups(self.layout.name, self.keys, self.timed, len(self.columns)):
            own = [
                replace(column, header=f"{group} {column.header}", values=values, group=group)
                for column in self.columns
                if not np.isnan(values := column.values[rows]).all() or column.fault
            ]
            if not own:
                continue
            named = unit_in(group)
            own = [replace(c, unit=named, remote_unit=True) if named and not c.unit else c for c in own]
            chosen = np.zeros(len(self.timed), bool)
            chosen[places[rows]] = True
            clock = set_clock(self.stamps.take(rows), self.reading, self.layout.name)
            columns, notes = self._in_order(own, clock, chosen)
            times = hash((clock.start.to_numpy().tobytes(), clock.offset.tobytes()))
            _, all_columns, all_notes = parts.setdefault(times, (clock, [], []))
            all_columns += columns
            all_notes += [note for note in notes if note not in all_notes]
        if not parts:
            raise NoTable(
                f"{self.layout.name} holds no rows with a time and a number; give a file with values"
            )
        return list(parts.values())

    def _in_order(
        self, columns: Sequence[Column], clock: Clock, rows: np.ndarray
    ) -> tuple[list[Column], list[str]]:
        """`rows` marks those of the layout that `clock` was set from."""
        if unit := unit_of_rows(self.others, np.flatnonzero(rows)):
            columns = [c if c.unit else replace(c, unit=unit, remote_unit=True) for c in columns]
        if not (repeats := len(clock.slot) - len(clock.start)):
            if (np.diff(clock.slot) > 0).all():
                return list(columns), []
            order = np.argsort(clock.slot)
            return [replace(column, values=column.values[order]) for column in columns], []

        note = f"{count(repeats, 'row')} with the stamp of an earlier one"
        if apart := telling_apart(self.others, rows, clock.slot):
            option = shlex.quote(",".join([*(key.header for key in self.keys), *apart]))
            remedy = f"such rows differ in {' and '.join(apart)}, so add --split-by {option}"
            if clock.step >= 24 and (hours := [h for h in apart if _TIME_OF_DAY.search(words(h))]):
                remedy = f"if {hours[0]} is the time of day, write it as 13:00"
            note += f"; {remedy}" if self.reading.duplicates else ""
        elif repeats < len(clock.start) / 10:
            remedy = "choose with --duplicates first, last or mean"
        else:
            remedy = (
                "if the rows are of several places, name the column that tells them apart with --split-by; "
                "if they are revisions, choose with --duplicates first or last"
            )
        return [self._merged(column, clock, rows, remedy) for column in columns], [note]

    def _merged(self, column: Column, clock: Clock, rows: np.ndarray, remedy: str) -> Column:
        repeated = pd.Series(column.values).groupby(clock.slot)
        if self.reading.duplicates is None and (clash := repeated.max() > repeated.min()).any():
            within = clock.slot == clash.argmax()
            values, lines = column.values[within], self.layout.lines[rows][within]
            one, other = sorted(lines[[np.nanargmin(values), np.nanargmax(values)]])
            fault = f"{self.layout.row}s {one} and {other} have the same time and different values; {remedy}"
            return replace(column, values=np.full(len(clock.start), np.nan), fault=fault)
        return replace(column, values=repeated.agg(self.reading.duplicates or "first").to_numpy())
