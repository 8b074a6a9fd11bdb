"""Turn timestamps into intervals in time order: their step, their zone, and those that repeat."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import Reading
from renewcap._utils.text import counted
from renewcap.data.messages import Note, option
from renewcap.data.timestamps import HOUR, ONE_DAY, Timestamps, time_zone
from renewcap.errors import InputError

_STEP_WINDOW = 49  # rows, over which a file's step must hold
_REGULAR_GAPS = 12  # this many equal gaps in succession make a column's own step; fewer may be chance


@dataclass(frozen=True)
class TimeIndex:
    """The distinct intervals of a table, in time order. Each array but `positions` has one entry for each.

    Like every pandas index in this package, `start` counts nanoseconds: pandas 2 joins other units wrongly.
    """

    start: pd.DatetimeIndex  # on the local clock
    hours: Array  # the interval's length
    step: float  # hours; the commonest length
    positions: np.ndarray  # for each of the table's rows, its interval
    offset: Array  # hours ahead of UTC; NaN unless the file says
    fold: np.ndarray  # True in the second pass through an hour that a clock change repeats
    stamped_at_end: bool  # the file's timestamps mark the ends
    counted: bool  # as in `Timestamps`
    # `time_zones` sets these two.
    daylight_saving: Array  # hours ahead of standard time
    standard_offset: float | None = None  # standard time's hours ahead of UTC
    notes: list[Note] = field(default_factory=list)

    @cached_property
    def offsets(self) -> frozenset[float]:
        """The distinct offsets from UTC that the file states."""
        return frozenset(pd.unique(self.offset[~np.isnan(self.offset)]).tolist())

    @property
    def standard_start(self) -> pd.DatetimeIndex:
        """`start` in standard time."""
        return self.start - as_duration(self.daylight_saving) if self.daylight_saving.any() else self.start

    def format_time(self, time: pd.Timestamp) -> str:
        """Write a time as finely as the step calls for."""
        return f"{time:%Y-%m-%d}" if self.step >= 24 else f"{time:%Y-%m-%d %H:%M}"


def as_duration(hours: Array) -> np.ndarray:
    """Convert hours to durations, to the second, since five minutes are no exact number of hours."""
    return (np.round(hours * 3600).astype(np.int64) * 10**9).view("timedelta64[ns]")


def hours_between(times: pd.DatetimeIndex) -> Array:
    return np.diff(times.to_numpy()) / np.timedelta64(1, "h")


def format_duration(hours: float) -> str:
    """Write a length of time in the largest unit that divides it."""
    if 365 * 24 <= hours <= 366 * 24:
        return "1 year"
    for length, name in ((24, "day"), (1, "hour")):
        if hours >= length and hours % length == 0:
            return counted(int(hours // length), name)
    return counted(round(hours * 60), "minute") if hours * 60 >= 1 else counted(round(hours * 3600), "second")


def utc_offsets(instants: pd.DatetimeIndex, zone: str) -> Array:
    """Return a zone's hours ahead of UTC at `instants`, which are in UTC."""
    # Zones change on a quarter hour, so each of those is looked up once.
    codes, quarters = pd.factorize(instants.floor("15min"))
    local = pd.DatetimeIndex(quarters).tz_localize("UTC").tz_convert(time_zone(zone)).tz_localize(None)
    return np.asarray((local - quarters) / HOUR)[codes]


def build_time_index(timestamps: Timestamps, reading: Reading, name: str) -> TimeIndex:
    """Put the timestamps of the table `name` in order. Those with offsets move to `reading.timezone`."""
    local, offset = timestamps.local, timestamps.offset
    is_naive = bool(np.isnan(offset).any())
    if not is_naive and offset[0] and not np.ptp(offset) and not local.is_unique:
        # A fixed offset repeats no hour. If one does repeat, the "offset" is only the zone's name.
        is_naive = bool(_find_fold(local, _commonest_step(local), newest_first=False).any())
    instants = local if is_naive or not offset.any() else local - as_duration(offset)
    step = _commonest_step(instants)

    # Dates with no time are days as written, whatever zone a program has stuck on them.
    are_dates = step >= 24 and (local == local.normalize()).all()
    if reading.timezone and not are_dates and not is_naive:
        offset = utc_offsets(instants, reading.timezone)
        local = instants + as_duration(offset)
    elif step == 24 and not offset.any() and local[0].minute == 0 and local[0].hour not in (0, 12):
        raise InputError(
            f"{name}: its days start at {local[0]:%H:%M} UTC, so their dates depend on the time zone; "
            f"name it with {option('timezone')}, such as Europe/Berlin or UTC"
        )
    if step >= 24:
        instants = local = local.normalize()

    notes = []
    rows: slice | np.ndarray = slice(None)  # the first row of each interval
    positions: np.ndarray = np.arange(len(local), dtype=np.int32)
    fold = np.zeros(len(local), bool)
    if not ((gaps := hours_between(instants)) > 0).all():
        backward, forward = np.count_nonzero(gaps < 0), np.count_nonzero(gaps > 0)
        if backward > 0.01 * len(instants):
            notes.append(Note("newest rows first" if forward < 0.01 * backward else "rows put in time order"))
        if is_naive:
            fold = _find_fold(local, step, newest_first=bool(backward > forward))
        keys = instants.to_numpy().view(np.int64) + fold  # a nanosecond sets the second pass apart
        _, rows, positions = np.unique(keys, return_index=True, return_inverse=True)

    start = local[rows]
    if repeated := start[1:][hours_between(start) <= 0].normalize().nunique():
        notes.append(Note(f"{counted(repeated, 'hour')} repeated by a clock change, and kept"))
    index = TimeIndex(
        start=start,
        hours=_interval_lengths(instants[rows], step),
        step=step,
        positions=positions,
        offset=np.broadcast_to(np.nan, len(start)) if is_naive or are_dates else offset[rows],
        fold=fold[rows],
        stamped_at_end=timestamps.marks_end,
        counted=timestamps.counted,
        daylight_saving=np.broadcast_to(0.0, len(start)),
        notes=notes,
    )
    return _moved_to_starts(index, reading.stamps, is_naive)


def _commonest_step(instants: pd.DatetimeIndex) -> float:
    """Return the commonest gap in hours. A single row is taken for a year."""
    gaps = hours_between(instants if instants.is_monotonic_increasing else instants.sort_values())
    gaps = gaps[gaps > 0]
    step = float(pd.Series(gaps).mode().iloc[0]) if len(gaps) else 24 * 365.0
    return 24.0 if 23 <= step <= 25 else step


def _interval_lengths(instants: pd.DatetimeIndex, step: float) -> Array:
    """Return each row's hours. A file may change its step, as ENTSO-E's do from an hour to 15 minutes."""
    gaps = hours_between(instants)
    unusual, half = np.flatnonzero((gaps != step) & (gaps > 0)), _STEP_WINDOW // 2
    step_changes = (unusual[half:] - unusual[:-half] < _STEP_WINDOW).any()
    if step > 24 or not step_changes:
        return np.broadcast_to(step, len(instants))
    # A rolling median ignores missing rows, and still turns where the step does.
    nearby = pd.Series(np.append(gaps, 0)).replace(0, np.nan).rolling(_STEP_WINDOW, 1, center=True).median()
    is_a_step = (nearby.map(nearby.value_counts()) >= _STEP_WINDOW) & (nearby <= 24)
    return nearby.where(is_a_step, step).to_numpy()


def _find_fold(local: pd.DatetimeIndex, step: float, newest_first: bool) -> np.ndarray:
    """Mark the rows of an hour that comes again, on one autumn night, because the clocks went back."""
    again = local.duplicated("last" if newest_first else "first")
    if step > 1 or not again.any() or again.mean() > 0.5:
        return np.zeros(len(local), bool)
    repeats = local[again].to_series()
    of_day = repeats.groupby(repeats.dt.normalize()).transform
    one_hour_once = (of_day("max") - of_day("min") < HOUR) & (of_day("size") == of_day("nunique"))
    at_night = repeats.dt.hour.isin([23, 0, 1, 2, 3])
    in_autumn = repeats.dt.month.isin([2, 3, 4, 9, 10, 11])  # of either hemisphere
    at_weekend = repeats.dt.day_of_week.isin([5, 6])
    again[again] = (one_hour_once & at_night & in_autumn & at_weekend).to_numpy()
    return again


# Which point of its interval a timestamp marks


def marks_ends(timestamps: Timestamps, stated: str | None, zone: str | None) -> bool:
    """Tell whether timestamps mark the ends of their intervals. `stated` is the user's "start" or "end".

    Where nobody says, they do if they run from one step after midnight to midnight, unless another clock
    explains that.
    """
    if stated:
        return stated == "end"
    if timestamps.marks_end or timestamps.also_in_utc or timestamps.counted:
        return timestamps.marks_end
    local = timestamps.local
    ends = [int(local.argmin()), int(local.argmax())]
    step = local[local > local.min()].min() - local.min()
    if not step < ONE_DAY:  # also with a single timestamp, for which the step is NaT
        return False
    spans = [local[ends]]  # the first and the last time, on each clock that may be meant
    is_naive = np.isnan(timestamps.offset).any()
    if not is_naive:
        in_utc = local[ends] - as_duration(timestamps.offset[ends])
        spans += [in_utc, in_utc + as_duration(utc_offsets(in_utc, zone or "UTC"))]
    if any(first == first.normalize() for first, _ in spans):
        return False
    if not any(last == last.normalize() and first - first.normalize() == step for first, last in spans):
        return False
    # Of the zones that are one step ahead of UTC, only Central Europe changes its clocks.
    return not is_naive or not _are_utc_days(local, step, zone or "Europe/Berlin")


def _are_utc_days(local: pd.DatetimeIndex, step: pd.Timedelta, zone: str) -> bool:
    """Tell whether these are whole days of UTC written in local time, as a clock change among them shows."""
    span = pd.DatetimeIndex([local.min(), local.max()]) - step
    if not (as_duration(utc_offsets(span[:1], zone)) == step).all():
        return False
    instants = pd.date_range(span[0], span[1], freq=step)
    expected = instants + as_duration(utc_offsets(instants, zone))
    skips_an_hour = (np.diff(expected) > step).any()
    repeats_an_hour = local[local.duplicated()].isin(expected[expected.duplicated()]).any()
    return bool(local.isin(expected).all() and (skips_an_hour or repeats_an_hour))


def _moved_to_starts(index: TimeIndex, stated: str | None, is_naive: bool) -> TimeIndex:
    """Move timestamps that mark the ends of their intervals, or lie within them, to the starts."""
    start, step = index.start, index.step
    if stated != "start" and (delay := _common_delay(index, is_naive)):
        start = start - delay
        note = f"stamps read as lying within their intervals ({option('stamps', 'start')} if they begin them)"
    elif index.stamped_at_end:
        start = start - as_duration(index.hours)
        if step >= 28 * 24:  # months and years differ in length
            start = (start + 4 * ONE_DAY).to_period("M").to_timestamp().as_unit("ns")
        note = f"stamps read as the ends of their intervals ({option('stamps', 'start')} if they are not)"
    elif is_naive and not stated and not index.counted and step < 24 and _could_be_ends(start, step):
        note = f"stamps read as the starts of their intervals ({option('stamps', 'end')} if they are not)"
    else:
        return index
    return replace(index, start=start, notes=[*index.notes, Note(note)])


def _common_delay(index: TimeIndex, is_naive: bool) -> pd.Timedelta:
    """Return how far into its interval every timestamp lies, as 00:10 or 00:59 does in an hour. Else 0."""
    times, length, none = index.start, (index.step * HOUR).round("s"), pd.Timedelta(0)
    if index.step > 1 or not length or HOUR % length or not (delay := times[0] - times[0].floor(length)):
        return none
    # Hours may truly begin at half past, in a zone that is so far from the timestamps' own.
    if not is_naive and not delay % (HOUR / 4):
        return none
    if index.stamped_at_end and length - delay > HOUR / 60:
        return none
    return delay if (times - times.floor(length) == delay).all() else none


def _could_be_ends(times: pd.DatetimeIndex, step: float) -> bool:
    return times[-1] == times[-1].normalize() and (times[0] - times[0].normalize()) / HOUR == step


# A column with a longer step than its table's


def own_index(index: TimeIndex, values: Array) -> tuple[TimeIndex, Array]:
    """Find a column's own step, where it has a value only in every other row, or every fourth.

    Returns:
        The index and the values, without the blank entries that the longer step covers. For most columns
        these are the arguments themselves.
    """
    blank = np.isnan(values)
    isolated = np.count_nonzero(blank[:-2] & ~blank[1:-1] & blank[2:])
    if index.step >= 24 or isolated < max(2, min(_REGULAR_GAPS, np.count_nonzero(~blank) / 2)):
        return index, values
    times = index.standard_start
    known = np.flatnonzero(~blank)
    known = known[times[known].argsort()]
    hours = index.hours.copy()
    hours[known] = np.fmax(_lengths_of_values(times[known], index.stamped_at_end), hours[known])
    if (hours == index.hours).all():
        return index, values

    # A value that is stamped at its end now begins earlier.
    earlier = as_duration(hours - index.hours if index.stamped_at_end else np.zeros(len(hours)))
    begins = (times - earlier)[known]
    ends = begins + as_duration(hours[known])
    latest_value = np.maximum(begins.searchsorted(times, side="right") - 1, 0)
    keep = ~blank | (times < begins[0]) | (times >= ends[latest_value])
    own = replace(
        index,
        start=(index.start - earlier)[keep],
        hours=hours[keep],
        step=float(pd.Series(hours[known]).mode().iloc[0]),
        offset=index.offset[keep],
        fold=index.fold[keep],
        daylight_saving=index.daylight_saving[keep],
    )
    return own, values[keep]


def own_step_notes(own: TimeIndex, shared: TimeIndex) -> list[Note]:
    """Note a column's own step, if its index is not its table's."""
    if own is shared:
        return []
    longest = own.step if own.step > shared.step else own.hours.max()
    where = "this column" if longest == own.step else "part of this column"
    return [Note(f"a step of {format_duration(longest)} in {where}")]


def _lengths_of_values(times: pd.DatetimeIndex, stamped_at_end: bool) -> Array:
    """Return the hours that each value lasts: the step nearby, or until its neighbour if that is nearer."""
    gaps = hours_between(times)
    gaps[(gaps >= 23) & (gaps <= 25)] = 24
    run_lengths = np.diff(np.flatnonzero(np.r_[True, gaps[1:] != gaps[:-1], True]))
    regular = np.repeat(run_lengths >= min(_REGULAR_GAPS, len(gaps)), run_lengths) & (gaps <= 24)
    steps = pd.Series(gaps).where(regular).ffill().bfill().to_numpy()
    lengths = np.minimum(steps, gaps)
    return np.r_[steps[0], lengths] if stamped_at_end else np.r_[lengths, steps[-1]]
