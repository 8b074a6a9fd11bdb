"""Find the columns of a table that hold the time, and from them each row's timestamp.

The time may stand in one column, in several that agree, or in parts: a year, a month and a day, or an hour
or a period beside a date. A table with no dates has its hours counted from a given first one.
"""

import datetime
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import Reading
from renewcap._utils.text import counted
from renewcap.data.cells import factorize, is_filled, sample_positions
from renewcap.data.messages import Detail, Note, option
from renewcap.data.names import best_matches, names_end, names_time, normalise, split_words
from renewcap.data.numbers import time_numbers
from renewcap.data.table import Table, TextColumn, no_time_column
from renewcap.data.time_index import as_duration, hours_between
from renewcap.data.timestamps import (
    HOUR,
    SECONDS_A_DAY,
    Timestamps,
    ZoneAbbreviations,
    from_unix_seconds,
    offset_in_cell,
    offset_in_header,
    parse_timestamps,
    time_of_day,
    to_unix_seconds,
)
from renewcap.errors import InputError

Parts = dict[str, TextColumn]  # by the keys of `_PART_HEADERS`

_PART_HEADERS = {
    "year": "year|yr|yyyy|jahr|año|anno|année",
    "month": "month|mo|monat|mes|mese|mois",
    "day": "day|dy|tag|d[ií]a|giorno|jour",
    "hour": "((delivery|trading|opr) )?(hour|hr|stunde|hora|ora|heure|godzina)"
    "( (end|ending|beginning|of day|number))?( utc| gmt)?|he",
    "minute": "minute|min",
    "period": "((settlement|trading|delivery) ?)?(period|interval|periodo)|time( block| slot)?|hhmm|isp|ptu",
}
_DATE_PARTS = ("year", "month", "day")
_PERIODS_A_DAY = (1, 2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288)
_ZONE_HEADER = re.compile(r"\b(time ?zone|tz|zeitzone|tijdzone|fuseau|(utc|gmt) offset)\b")
_COUNTER_HEADER = re.compile(r"\b(time|timestep|step|index|hours?|hr|snapshots?|period|t|h)\b|^column \d+$")
# Such a column says when a row was written down, rather than what it is about.
_BOOKKEEPING_HEADER = re.compile(r"updat|publi|creat|chang|modif|issued|receiv|revis|aktualis")


@dataclass(frozen=True)
class RowTimes:
    """The timestamps of a table's rows, and the columns that are about the time."""

    timestamps: Timestamps
    used: list[TextColumn]  # those that gave the timestamps
    other_columns: list[TextColumn]  # those that are not about the time, and may be series
    notes: list[Note]


class _Candidate(NamedTuple):
    """A column that could be the time."""

    column: TextColumn
    timestamps: Timestamps


def find_times(table: Table, reading: Reading, zones: ZoneAbbreviations) -> RowTimes:
    """Find each row's timestamp.

    Raises:
        NoTable: If the table has no time, and `reading` gives no first hour.
    """
    table_columns, table = table.columns, _with_dates_filled_down(table)
    candidates = _find_candidates(table, reading.date_order, zones)
    stamped = [candidate.column for candidate in candidates]
    parts = _find_parts([column for column in table.columns if column not in stamped])
    clocks = [column for column in table.columns if column.kind == "time of day"]

    timestamps, used = _dates(table, reading, candidates, parts)
    if not timestamps.counted and timestamps.dates_only and timestamps.local.has_duplicates:
        timestamps, within_day = _add_time_of_day(timestamps, clocks, parts)
        used += within_day
    zone_columns = [column for column in table.columns if column not in used and _holds_zones(column)]
    if np.isnan(timestamps.offset).all():
        timestamps = _with_zone_column(timestamps, zone_columns, zones)
    if np.isnan(timestamps.offset).all():
        has_one_time = len(_without_bookkeeping(candidates)) < 2
        timestamps = replace(timestamps, offset=_stated_offset(table, used, has_one_time))

    repeats = [column for part, column in parts.items() if _repeats_the_time(part, column, timestamps)]
    about_time = [*used, *stamped, *clocks, *repeats, *zone_columns]
    notes = zones.warnings()
    if timestamps.counted:
        first = f"{reading.first_hour:%Y-%m-%d %H:%M}"
        notes.append(Note(f"it has no dates, so its rows are read as the hours from {first}"))
    if unused := [column for column in table.columns if column in about_time and column not in used]:
        text = f"also about the time, and so no series: {', '.join(column.header for column in unused)}"
        notes.append(Detail(text) if all(column.kind == "timestamp" for column in unused) else Note(text))
    if reading.time and not best_matches(reading.time, [column.header for column in used]):
        instead = f", so {used[0].header} is used" if used else ""
        notes.append(Note(f"no time column matches {option('time', reading.time)}{instead}"))
    pairs = zip(table_columns, table.columns, strict=True)
    return RowTimes(timestamps, used, [given for given, filled in pairs if filled not in about_time], notes)


def _dates(
    table: Table, reading: Reading, candidates: list[_Candidate], parts: Parts
) -> tuple[Timestamps, list[TextColumn]]:
    """Return the timestamps, which may still lack a time of day, and the columns that gave them."""
    relevant = _without_bookkeeping(candidates)
    named = best_matches(reading.time, [each.column.header for each in candidates]) if reading.time else []
    if len(named) == 1 or relevant or (candidates and "day" not in parts):
        chosen = candidates[named[0]] if len(named) == 1 else _choose(relevant or candidates, table)
        timestamps = _with_utc_column(chosen, relevant)
        if names_end(chosen.column.header) or _midnight_ends_the_day(timestamps, relevant):
            timestamps = replace(timestamps, marks_end=True)
        return timestamps, [chosen.column]

    if "year" in parts:
        timestamps = _dates_from_parts(parts)
        # A year alone dates a table of yearly capacities, but not the hours of that year.
        if "day" in parts or reading.first_hour is None or timestamps.local.is_unique:
            return timestamps, [parts[part] for part in _DATE_PARTS if part in parts]
    if reading.first_hour is not None:
        return _count_hours(table, reading.first_hour, is_long=bool(reading.split_by))
    middle = len(table.lines) // 2
    raise no_time_column(table.name, [column.cell(middle) for column in table.columns], table.place(middle))


def _with_dates_filled_down(table: Table) -> Table:
    """Repeat dates that stand only on a day's first row, if another column has the time of day."""
    parts = _find_parts(table.columns)
    if not {"hour", "period"} & parts.keys() and all(each.kind != "time of day" for each in table.columns):
        return table
    date_parts = [parts.get(part) for part in _DATE_PARTS]

    def filled_down(column: TextColumn) -> TextColumn:
        holds_dates = column.kind == "timestamp" or column in date_parts
        if not holds_dates or (filled := is_filled(column.cells)).mean() > 0.5:
            return column
        with_nulls = pc.if_else(pa.array(filled), column.cells, None)
        return replace(column, cells=pc.fill_null_forward(with_nulls).fill_null(""))

    return replace(table, columns=[filled_down(column) for column in table.columns])


# Columns of timestamps


def _find_candidates(table: Table, date_order: str | None, zones: ZoneAbbreviations) -> list[_Candidate]:
    """Find the columns of timestamps.

    Numbers count only if they run in order, or if nothing else is a time: `Real-time load` may look like a
    spreadsheet's days.
    """
    parsed = ((column, _parse_column(column, table, date_order, zones)) for column in table.columns)
    found = [_Candidate(column, timestamps) for column, timestamps in parsed if timestamps]

    def runs_in_order(timestamps: Timestamps) -> bool:
        steps = np.sign(hours_between(timestamps.local.dropna()))
        return bool(abs(steps.sum()) >= 0.8 * np.count_nonzero(steps))

    sure = [each for each in found if each.column.kind == "timestamp" or runs_in_order(each.timestamps)]
    return sure if sure or "day" in _find_parts(table.columns) else found


def _parse_column(
    column: TextColumn, table: Table, date_order: str | None, zones: ZoneAbbreviations
) -> Timestamps | None:
    timestamps = None
    if column.kind == "timestamp":
        timestamps = parse_timestamps(column.cells, date_order, f"{table.name}, {column.header}", zones)
    elif column.kind == "number" and names_time(column.header):
        timestamps = _from_serial_numbers(time_numbers(column.cells), table.day_zero)
    if timestamps is None:
        return None
    stated = offset_in_header(f"{column.header} {column.unit} {table.stated_about(column.header)}")
    if np.isnan(stated):
        return timestamps
    return replace(timestamps, offset=np.nan_to_num(timestamps.offset, nan=stated))


def _from_serial_numbers(numbers: Array, day_zero: str) -> Timestamps | None:
    """Read a spreadsheet's days, or Unix time in seconds or milliseconds, if the numbers' size fits."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if 20_000 < low <= high < 80_000:
        days_since_1970 = numbers + (pd.Timestamp(day_zero) - pd.Timestamp(0)).days
        local = from_unix_seconds(np.round(days_since_1970 * 1440) * 60)
        return Timestamps(local, np.full(len(numbers), np.nan))
    if 1e8 < low <= high < 5e12:
        return Timestamps(
            from_unix_seconds(numbers if high < 5e9 else numbers / 1000), np.zeros(len(numbers))
        )
    return None


def _without_bookkeeping(candidates: list[_Candidate]) -> list[_Candidate]:
    return [each for each in candidates if not _BOOKKEEPING_HEADER.search(normalise(each.column.header))]


def _choose(candidates: list[_Candidate], table: Table) -> _Candidate:
    """Choose among several columns of times, if they agree."""
    if len(candidates) == 1:
        return candidates[0]
    # A column that changes less often is a date beside a timestamp, or the day of publication.
    variety = {each.column: each.timestamps.local[:500_000].nunique() for each in candidates}
    rivals = [each for each in candidates if variety[each.column] >= max(variety.values()) / 2]

    def drawbacks(candidate: _Candidate) -> tuple[bool, bool, bool, pd.Timestamp]:
        """Rank whole minutes before seconds, starts before ends, local time before UTC, then the earliest."""
        column, timestamps = candidate
        has_seconds = bool((timestamps.local[:1000].second > 0).any())
        another_is_local = any("local" in normalise(each.header) for each, _ in rivals if each is not column)
        in_utc = not timestamps.offset.any() or another_is_local
        return has_seconds, names_end(column.header), in_utc, timestamps.local.min()

    best = min(rivals, key=drawbacks)
    # Two columns agree if one is the other's end, or the same time in another zone.
    times, rows = best.timestamps.local, sample_positions(len(table.lines), 1000)
    step = times[:500_000].unique().sort_values().to_series().diff().median()
    tolerance = max(15 * HOUR, 1.05 * step)
    distances = ((each.timestamps.local[rows] - times[rows]).to_series().abs().median() for each in rivals)
    if len(rows) > 1 and any(distance > tolerance for distance in distances):
        headers = " and ".join(each.column.header for each in rivals)
        raise InputError(
            f"{table.name}: {headers} give different times; choose one with {option('time', 'COLUMN')}"
        )
    return best


def _with_utc_column(chosen: _Candidate, candidates: list[_Candidate]) -> Timestamps:
    """Give local timestamps their offsets from the same times in UTC, if those stand beside them."""
    timestamps = chosen.timestamps
    for column, other in candidates:
        if column is chosen.column or names_end(column.header) != names_end(chosen.column.header):
            continue
        known = np.asarray(timestamps.local.notna())
        implied = np.asarray((timestamps.local - other.local) / HOUR) + other.offset
        if np.isnan(timestamps.offset[known]).all():
            if ((np.abs(implied) <= 14) & (implied % 0.25 == 0))[known].all():
                return replace(timestamps, offset=implied, also_in_utc=True)
        elif (implied == timestamps.offset)[known].all() or np.isnan(other.offset).all():
            return replace(timestamps, also_in_utc=not other.dates_only)
        # A header such as `Time (UTC+2)` may have only the offset of the day of the download.
        elif abs(offset_in_header(chosen.column.header)) > 0 and (
            np.isin(implied - timestamps.offset, (-1, 0, 1))[known].all()
        ):
            return replace(timestamps, offset=implied, also_in_utc=True)
    return timestamps


def _midnight_ends_the_day(timestamps: Timestamps, candidates: list[_Candidate]) -> bool:
    """Tell whether a column of dates counts each midnight to the day before, as it would an hour's end."""
    if len(candidates) < 2 or timestamps.dates_only:
        return False
    days = (timestamps.local - pd.Timedelta(seconds=1)).normalize()
    return not days.equals(timestamps.local.normalize()) and any(
        other.local.equals(days) and np.isnan(offset_in_header(column.header)) for column, other in candidates
    )


# Time zones that stand apart from the timestamps


def _holds_zones(column: TextColumn) -> bool:
    is_named_so = _ZONE_HEADER.search(split_words(column.header)) is not None
    return is_named_so and (column.kind == "text" or "offset" in normalise(column.header))


def _with_zone_column(
    timestamps: Timestamps, columns: list[TextColumn], zones: ZoneAbbreviations
) -> Timestamps:
    """Take the offsets from a column of zones, unless they make times coincide, as they do times in UTC."""
    for column in sorted(columns, key=lambda column: names_end(column.header)):
        codes, names = factorize(column.cells)
        offsets = np.array([offset_in_cell(name, zones) for name in names.to_pylist()], float)[codes]
        instants = timestamps.local - as_duration(np.nan_to_num(offsets))
        if not np.isnan(offsets[0]) and instants.nunique() >= timestamps.local.nunique():
            return replace(timestamps, offset=offsets)
    return timestamps


def _stated_offset(table: Table, used: list[TextColumn], has_one_time: bool) -> Array:
    """Take the offset from the headers of the `used` columns or, if it can mean no other, the preamble."""
    statements = [f"{column.header} {column.unit}" for column in used]
    if has_one_time:
        statements.append(table.stated_zone())
    return np.broadcast_to(offset_in_header(" ".join(statements)), len(table.lines))


# Times in parts


def _find_parts(columns: Sequence[TextColumn]) -> Parts:
    """Find the first column of numbers that is named like each part of a time."""
    return {
        part: column
        for column in reversed(columns)
        for part, pattern in _PART_HEADERS.items()
        if column.kind == "number" and re.fullmatch(pattern, split_words(column.header))
    }


def _repeats_the_time(part: str, column: TextColumn, timestamps: Timestamps) -> bool:
    """Tell whether a column that is named like a part of a time is one. `Min` may also be a minimum."""
    rows = sample_positions(len(column.cells), 5000)
    values, times = pd.Series(time_numbers(column.cells.take(rows))), timestamps.local[rows]
    # The column may be on another clock than the timestamps, so only most rows need to agree.
    if part not in ("hour", "period"):
        return bool((values == np.asarray(getattr(times, part))).mean() >= 0.5)
    if not values.dropna().between(0, 2400).all() or (values.max() > 1 and (values % 1 > 0).any()):
        return False
    usual = values.groupby(np.asarray(times - times.normalize())).transform("median")
    return bool((values == usual).mean() >= 0.5)


def _dates_from_parts(parts: Parts) -> Timestamps:
    year, month, day = (time_numbers(parts[part].cells) if part in parts else 1.0 for part in _DATE_PARTS)
    codes, dates = pd.factorize(np.where((month <= 12) & (day <= 31), year * 10_000 + month * 100 + day, 0))
    days = pd.to_datetime([f"{date:.0f}" for date in dates], format="%Y%m%d", errors="coerce")
    seconds = np.append(to_unix_seconds(days), np.nan)  # the last is for the code -1, of NaN
    return Timestamps(from_unix_seconds(seconds[codes]), np.full(len(codes), np.nan))


def _add_time_of_day(
    dates: Timestamps, clocks: list[TextColumn], parts: Parts
) -> tuple[Timestamps, list[TextColumn]]:
    """Add the time of day to dates, and return the columns that gave it."""
    if clocks:
        clock = min(clocks, key=lambda column: names_end(column.header))
        codes, texts = factorize(clock.cells)
        seconds = np.array([time_of_day(text) for text in texts.to_pylist()])[codes]
        used, marks_end = [clock], names_end(clock.header)
    elif counter := parts.get("hour") or parts.get("period"):
        numbers, used, marks_end = time_numbers(counter.cells), [counter], names_end(counter.header)
        if np.fmax.reduce(numbers) >= 1200 and not (numbers % 100 >= 60).any():  # 1330 for 13:30
            seconds = numbers // 100 * 3600 + numbers % 100 * 60
        elif np.fmax.reduce(numbers) <= 1 and (numbers % 1 > 0).any():  # a spreadsheet's fraction of a day
            seconds = np.round(numbers * 1440) * 60
        else:
            seconds, used = _from_period_numbers(dates, counter, parts)
            # Hours that end at 1 to 24 have been counted from 0, which makes starts of them.
            marks_end = marks_end and bool((numbers == 0).any())
    else:
        return dates, []
    marks_end = marks_end or bool((seconds == SECONDS_A_DAY).any())  # 24:00 can only end an interval
    local = dates.local + (from_unix_seconds(seconds) - pd.Timestamp(0))
    return Timestamps(local, dates.offset, marks_end), used


def period_starts(periods: Array, per_day: int) -> Array:
    """Return the seconds since midnight at which a day's periods, counted from 0, begin."""
    seconds = periods * SECONDS_A_DAY / per_day
    # The day on which the clocks go back has an hour more, which repeats its last one here.
    in_extra_hour = np.where(seconds < SECONDS_A_DAY + 3600, seconds - 3600, np.nan)
    return np.where(seconds < SECONDS_A_DAY, seconds, in_extra_hour)


def _from_period_numbers(
    dates: Timestamps, counter: TextColumn, parts: Parts
) -> tuple[Array, list[TextColumn]]:
    """Return the seconds since midnight of numbered hours or periods, and the columns that gave them."""
    periods, most = _counted_from_zero(counter)
    per_day = 24 if "hour" in parts else min(_PERIODS_A_DAY, key=lambda usual: abs(usual - most))
    seconds = period_starts(periods, per_day)
    if "minute" in parts:
        minutes = time_numbers(parts["minute"].cells)
        # `Min` may be a minimum. Minutes are below 60, and either constant or needed to tell rows apart.
        hours_repeat = pd.Index(to_unix_seconds(dates.local) + seconds).duplicated().mean() > 0.1
        if np.mean(minutes <= 60) > 0.9 and (hours_repeat or pd.Series(minutes).nunique() == 1):
            return seconds + 60 * minutes, [counter, parts["minute"]]
    if "hour" in parts and (period := parts.get("period")):
        periods, most = _counted_from_zero(period)
        if most in (2, 4, 6, 12):  # these are the periods of an hour
            return seconds + periods * 3600 / most, [counter, period]
        if 25 < most <= 300:
            return _from_period_numbers(dates, period, {"period": period})
    return seconds, [counter]


def _counted_from_zero(column: TextColumn) -> tuple[Array, float]:
    """Return numbers that start at 0 or at 1 as starting at 0, and how many there are."""
    numbers = time_numbers(column.cells)
    numbers[numbers < 0] = np.nan
    if np.fmin.reduce(numbers) >= 1:
        numbers -= 1
    return numbers, np.fmax.reduce(numbers) + 1


# Tables with no dates


def _count_hours(
    table: Table, first_hour: datetime.datetime, is_long: bool
) -> tuple[Timestamps, list[TextColumn]]:
    """Take the rows for successive hours, in the order of the column that numbers them if there is one."""
    if counter := next((each for each in table.columns if _numbers_the_rows(each, table, is_long)), None):
        numbers = time_numbers(counter.cells)
        hours = numbers - np.nanmin(numbers)
    else:
        _check_no_empty_rows(table)
        hours = np.arange(len(table.lines), dtype=float)
    start = first_hour.replace(tzinfo=datetime.UTC).timestamp()
    offset = first_hour.utcoffset()
    offsets = np.full(len(hours), np.nan if offset is None else offset / HOUR)
    timestamps = Timestamps(from_unix_seconds(start + 3600 * hours), offsets, counted=True)
    return timestamps, [counter] if counter else []


def _numbers_the_rows(column: TextColumn, table: Table, is_long: bool) -> bool:
    """Tell whether a column counts the hours, as GenX's `Time_Index` does. A few may be missing."""
    is_named_so = _COUNTER_HEADER.search(split_words(column.header)) is not None
    if column.kind != "number" or not (is_named_so or column is table.columns[0]):
        return False
    numbers = time_numbers(column.cells)
    distinct = np.unique(numbers)
    if len(distinct) < 2 or (len(distinct) < len(numbers) and not (is_long and is_named_so)):
        return False
    counts_by_one = (distinct % 1 == 0).all() and np.mean(np.diff(distinct) == 1) > 0.9
    return bool(counts_by_one and (is_named_so or distinct[0] in (0, 1)))


def _check_no_empty_rows(table: Table) -> None:
    """Refuse empty rows among the data: taken wrongly, each would move all later hours by one."""
    steps = np.diff(table.lines)
    if len(steps) and (gaps := steps > steps.min()).any():
        raise InputError(
            f"{table.name} has no dates, and {counted(int(gaps.sum()), 'gap')} among its rows, first after "
            f"{table.place(int(gaps.argmax()))}; remove empty rows, and write NA for a missing hour"
        )
