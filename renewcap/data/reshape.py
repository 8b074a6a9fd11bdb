"""Read tables that do not have one row for each time.

A long table has a row for each area and time, and is split. A wide table has a row for each day and a
column for each hour, and is unpivoted.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from renewcap.data.cells import LIMITS, check_table_size, factorize, matching, sample_positions
from renewcap.data.messages import Note, option
from renewcap.data.names import best_matches, normalise
from renewcap.data.table import Table, TextColumn
from renewcap.data.time_columns import RowTimes, period_starts
from renewcap.data.time_index import as_duration
from renewcap.data.timestamps import SECONDS_A_DAY, time_of_day
from renewcap.data.units import Unit, unit_in
from renewcap.errors import InputError

_UNIT_HEADER = re.compile(r"(.* )?(units?|uom|einheit|unité|unidad)( of measure(ment)?)?")
# A cell that is a unit under any header. A bare MW or W may be an area.
_UNIT_CELL = re.compile(r"[kmg]wh|kw|.*[\[(][kmg]wh?[\])]", re.I)

# A header with a time of day or a number, the end of an interval, and a mark for the hour that comes twice.
_CLOCK = r"\d\d?:\d\d(?::\d\d)?(?: ?[ap]m\b)?|\d\d? ?[ap]m\b"
_REPEAT_MARK = r"(?:[abx]\b|\*| ?\(?dst\)?)?"
_HEADER_WITH_CLOCK = re.compile(
    rf"(?P<before>.*?)(?<!\d)(?P<label>{_CLOCK})(?: ?[-\u2013~] ?(?:{_CLOCK}))?{_REPEAT_MARK}(?P<after>.*)",
    re.I,
)
_HEADER_WITH_NUMBER = re.compile(
    rf"(?P<before>.*?)(?P<label>\d{{1,4}})(?: ?[-\u2013] ?\d\d?)?{_REPEAT_MARK}(?P<after>\D*)", re.I
)
_HOUR_BEFORE = re.compile(
    r"(?<![a-z])(h[ebhr]?|hour[ _]?(ending|beginning)?|stunde|std|heure|h?ora|uur|godz(ina)?|period[eo]?|sp"
    r"|interval)[\W_]*$",
    re.I,
)
_HOUR_AFTER = re.compile(r"^ ?(h\b|uhr\b|[時时点시]台?)", re.I)
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


# Long tables


def split_columns(name: str, columns: Sequence[TextColumn], wanted: str) -> list[TextColumn]:
    """Find the columns to split by: one, or several with commas between. None if the table lacks any."""
    parts = [wanted] if any(column.header == wanted for column in columns) else wanted.split(",")
    keys = []
    for part in map(str.strip, parts):
        # A column of numbers must be named in full: `area` is also a part of `area load`.
        eligible = [
            each for each in columns if each.kind == "text" or normalise(each.header) == normalise(part)
        ]
        found = [eligible[index] for index in best_matches(part, [each.header for each in eligible])]
        if len(found) > 1:
            headers = "; ".join(column.header for column in found)
            raise InputError(
                f"{name}: {option('split_by', part)} matches several columns; give one of: {headers}"
            )
        keys += found
    return list(dict.fromkeys(keys)) if len(keys) == len(parts) else []


def split_rows(
    name: str, keys: Sequence[TextColumn], timed: np.ndarray, columns: int
) -> Iterator[tuple[str, np.ndarray]]:
    """Yield each value of the `keys` with its rows, which are counted among those that `timed` marks."""
    codes = np.zeros(np.count_nonzero(timed), np.int64)
    for key in keys:
        key_codes, labels = factorize(key.cells)
        codes = pd.factorize(codes * len(labels) + key_codes[timed])[0]
    sizes = np.bincount(codes)
    if len(sizes) * columns > LIMITS["columns"]:
        raise InputError(
            f"{name}: {option('split_by')} gives {len(sizes) * columns:,} series, and the limit is "
            f"{LIMITS['columns']:,}; name the column of areas, or export fewer"
        )
    table_rows = np.flatnonzero(timed)
    order = np.argsort(codes.astype(np.int16), kind="stable")  # NumPy sorts 16 bits in linear time
    for rows in np.split(order, np.cumsum(sizes)[:-1]):
        cells = (" ".join(key.cell(table_rows[rows[0]]).split()) for key in keys)
        yield " ".join(cell or "blank" for cell in cells), rows


def distinguishing_headers(
    columns: Sequence[TextColumn], timed: np.ndarray, intervals: np.ndarray
) -> list[str]:
    """Find the fewest columns that tell apart the rows with one time, if any do.

    `intervals` has the position in the time index of each row that `timed` marks.
    """
    repeated = np.flatnonzero(np.bincount(intervals) > 1)
    rows = np.flatnonzero(np.isin(intervals, repeated[sample_positions(len(repeated), 50)]))
    codes, table_rows = intervals[rows], np.flatnonzero(timed)[rows]
    most_per_time, candidates = np.bincount(codes).max(), {}
    for column in sorted(columns, key=lambda column: column.kind != "text"):
        column_codes, labels = factorize(column.cells.take(table_rows))
        # Measurements differ from row to row too, but codes for areas are whole numbers, and recur.
        recurs = len(labels) <= min(2 * most_per_time, len(rows) / 3)
        if column.kind == "text" or (recurs and all(map(str.isdigit, labels.to_pylist()))):
            candidates[column] = column_codes.astype(np.int64)

    # Add the column that resolves the most duplicates, for as long as that helps.
    headers: list[str] = []
    duplicates = at_first = len(rows) - len(np.unique(codes))
    while candidates and duplicates:
        joint = {column: pd.factorize(codes * len(rows) + own)[0] for column, own in candidates.items()}
        best = max(joint, key=lambda column: joint[column].max())
        remaining = len(rows) - joint[best].max() - 1
        if duplicates - remaining < 0.05 * at_first:
            break
        codes, duplicates = joint[best], remaining
        headers.append(best.header)
    return headers if duplicates < at_first / 2 else []


def unit_of_rows(columns: Sequence[TextColumn], rows: np.ndarray) -> Unit | None:
    """Return the unit in a column of units, if it has the same one in all these rows."""
    for column in columns:
        if column.kind != "text":
            continue
        if not _UNIT_HEADER.fullmatch(normalise(column.header)) and not _UNIT_CELL.fullmatch(
            column.cell(rows[0])
        ):
            continue
        labels = set(column.cells.take(rows).unique().to_pylist()) - {""}
        if len(labels) != 1:
            continue
        label = labels.pop()
        if _UNIT_CELL.fullmatch(label):
            return unit_in(label)
        if label.replace(" ", "").isalpha():
            return unit_in(f"[{label}]") if len(label.split()) <= 2 else None
    return None


# Wide tables


class _HourColumns(NamedTuple):
    """The columns that hold one series for the successive periods of a day."""

    header: str  # of the series
    columns: list[TextColumn]
    periods: list[int]  # each column's, counted from 0; the hour that comes twice may have two columns
    per_day: int


def unpivot_hours(table: Table, times: RowTimes) -> tuple[Table, RowTimes, list[TextColumn]]:
    """Give a table with a column for each hour a row for each hour. Any other is returned as it is.

    Returns:
        The table, its times, and its columns that have one cell a day. Those are labels, and no series.
    """
    days = times.timestamps
    if len(times.other_columns) < 23 or not (days.counted or days.dates_only):
        return table, times, []
    groups, notes = _find_hour_columns(times.other_columns, bare_numbers=not days.counted)
    if not groups:
        return table, replace(times, notes=[*times.notes, *notes]), []
    periods, per_day = np.array(groups[0].periods), groups[0].per_day
    groups = [group for group in groups if group.periods == groups[0].periods]

    # An extra column is for the day on which the clocks go back, and is blank or 0 on all others.
    keep = np.ones((len(table.lines), len(periods)), bool)
    for index in np.flatnonzero((periods >= per_day) | pd.Index(periods).duplicated()):
        keep[:, index] = np.any([matching(group.columns[index].cells, "[1-9]") for group in groups], axis=0)
    rows, indices = np.nonzero(keep)
    check_table_size(table.name, len(rows), len(table.columns) - len(groups) * (len(periods) - 1))

    def stacked(group: _HourColumns) -> TextColumn:
        cells = pa.chunked_array([chunk for column in group.columns for chunk in column.cells.chunks])
        in_time_order = cells.take(indices * len(table.lines) + rows)
        return replace(group.columns[0], header=group.header, kind="number", cells=in_time_order)

    def repeated(column: TextColumn) -> TextColumn:
        return replace(column, cells=column.cells.take(rows))

    if days.counted:  # its rows were taken for hours
        days = replace(days, local=days.local.min() + (days.local - days.local.min()) * 24)
    hours = days.take(rows)
    hours = replace(hours, local=hours.local + as_duration(period_starts(periods, per_day)[indices] / 3600))
    hourly = {column for group in groups for column in group.columns}
    labels = [repeated(column) for column in times.other_columns if column not in hourly]
    columns = [*labels, *map(stacked, groups)]
    notes = [
        Note(
            f"the columns {group.columns[0].header} to {group.columns[-1].header} are read as the times of "
            f"day of one series, {group.header}"
        )
        for group in groups
    ]
    unpivoted = RowTimes(hours, [repeated(column) for column in times.used], columns, [*times.notes, *notes])
    return replace(table, columns=columns, lines=table.lines[rows]), unpivoted, labels


def _find_hour_columns(
    columns: list[TextColumn], bare_numbers: bool
) -> tuple[list[_HourColumns], list[Note]]:
    """Find headers that differ only in a time or a number, and run through a day.

    `T1` to `T24` may as well be turbines, so such columns stay as they are, with a note. Those called `1` to
    `24` are hours if `bare_numbers` is set.
    """
    matches: dict[tuple[str, str], dict[TextColumn, str]] = defaultdict(dict)
    for column in columns:
        match = _HEADER_WITH_CLOCK.fullmatch(column.header) or _HEADER_WITH_NUMBER.fullmatch(column.header)
        if match:
            matches[match["before"], match["after"]][column] = match["label"]

    groups, notes = [], []
    for (before, after), labels in matches.items():
        numbered = _number_periods(list(labels.values()))
        names_hours = bool(_HOUR_BEFORE.search(before) or _HOUR_AFTER.search(after))
        names_hours = names_hours or not all(label.isdigit() for label in labels.values())
        if numbered and (names_hours or (bare_numbers and not before)):
            name = _HOUR_BEFORE.sub("", before).strip(" _-.")
            rest = _HOUR_AFTER.sub("", after).strip(" _-.")
            has_name = name or (rest and not unit_in(rest))
            periods, per_day = numbered
            in_order = [column for _, column in sorted(zip(periods, labels, strict=True), key=itemgetter(0))]
            header = f"{name if has_name else 'value'} {rest}".strip()
            groups.append(_HourColumns(header, in_order, sorted(periods), per_day))
        elif numbered or (names_hours and len(labels) >= 8):
            first, *_, last = labels
            notes.append(
                Note(
                    f"the columns {first.header} to {last.header} are read as {len(labels)} series; if "
                    "they are times of day, give the whole day, under headers such as H1 to H24"
                )
            )
    return groups, notes


def _number_periods(labels: list[str]) -> tuple[list[int], int] | None:
    """Return the period of the day of each label, and the periods a day. None unless they make a day."""
    if len(labels) < 23:
        return None
    values = np.array([float(label) if label.isdigit() else time_of_day(label) for label in labels])
    if labels[-1].isdigit() and values.max() >= 2300:  # 1330 for 13:30
        values = values // 100 * 3600 + values % 100 * 60
    if not labels[-1].isdigit() and values[-2] > values[0] and values[-1] in (0, SECONDS_A_DAY - 60):
        values[-1] = SECONDS_A_DAY  # at the end of the day, 0:00 and 23:59 stand for 24:00
    step = np.median(np.diff(np.sort(values)))
    if not step > 0 or values.min() not in (0, step):
        return None
    periods = (values - values.min()) / step
    per_day = min(_PERIODS_A_DAY, key=lambda usual: abs(usual - periods.max() - 1))
    # A day may have an hour less or more, and the hour that comes twice may stand anywhere.
    runs_through = set(periods) == set(range(int(periods.max()) + 1))
    if not runs_through or abs(periods.max() + 1 - per_day) > per_day / 24:
        return None
    return periods.astype(int).tolist(), per_day
