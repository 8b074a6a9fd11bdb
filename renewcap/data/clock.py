"""From stamps to intervals in time order: the step, the time zone and repeated stamps."""

import zoneinfo
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Reading
from renewcap._utils.time import Array, count
from renewcap.data.stamps import Stamps
from renewcap.errors import InputError

HOUR = pd.Timedelta(hours=1)
_WINDOW = 49  # rows, over which a step must hold


@dataclass(frozen=True)
class Clock:
    """One entry per distinct interval, in time order. `slot` gives each of the file's rows its entry.

    Like every time index in this package, `start` counts nanoseconds: pandas 2 joins other units wrongly.
    """

    start: pd.DatetimeIndex  # on the local clock
    hours: Array
    step: float  # hours, the commonest
    slot: np.ndarray
    offset: Array  # hours ahead of UTC; NaN unless the file says
    second: np.ndarray  # the entries of an hour that a clock change repeats
    ending: bool  # the file's stamps mark the ends
    summer: Array  # hours ahead of standard time; this and the next are set in zones.py
    standard: float | None = None  # standard time's hours ahead of UTC
    notes: list[str] = field(default_factory=list)

    @cached_property
    def offsets(self) -> frozenset[float]:
        return frozenset(pd.unique(self.offset[~np.isnan(self.offset)]).tolist())

    @property
    def steady(self) -> pd.DatetimeIndex:
        """`start` in standard time."""
        return self.start - lasting(self.summer) if self.summer.any() else self.start


def lasting(hours: Array) -> np.ndarray:
    """To the second, since five minutes are no exact number of hours."""
    return (np.round(hours * 3600).astype(np.int64) * 10**9).view("timedelta64[ns]")


def hours_between(times: pd.DatetimeIndex) -> Array:
    return np.diff(times.to_numpy()) / np.timedelta64(1, "h")


def time_zone(name: str) -> zoneinfo.ZoneInfo:
    try:
        return zoneinfo.ZoneInfo(name)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise InputError(
            f"--timezone {name} is not known; give a name such as Europe/Berlin or UTC"
        ) from None


def utc_offsets(instants: pd.DatetimeIndex, zone: str) -> Array:
    """`instants` are in UTC. Zones change on a quarter hour, so each of those is looked up once."""
    codes, quarters = pd.factorize(instants.floor("15min"))
    local = pd.DatetimeIndex(quarters).tz_localize("UTC").tz_convert(time_zone(zone)).tz_localize(None)
    return np.asarray((local - quarters) / HOUR)[codes]


def set_clock(stamps: Stamps, reading: Reading, name: str) -> Clock:
    local, offset, notes = stamps.local, stamps.offset, []
    bare = bool(np.isnan(offset).any())
    if not bare and offset[0] and not np.ptp(offset) and not local.is_unique:
        # A fixed offset repeats no hour, so this one is only the zone's name.
        bare = bool(_second_pass(local, _step(local), False).any())
    instant = local if bare or not offset.any() else local - lasting(offset)
    step = _step(instant)
    # Bare dates are days as written, whatever zone a program has stuck on them.
    dated = step >= 24 and (local == local.normalize()).all()
    if reading.timezone and not dated and not bare:
        offset = utc_offsets(instant, reading.timezone)
        local = instant + lasting(offset)
    elif step == 24 and not offset.any() and local[0].minute == 0 and local[0].hour not in (0, 12):
        raise InputError(
            f"{name}: its days start at {local[0]:%H:%M} UTC, so their dates depend on the time zone; "
            "name it with --timezone, such as Europe/Berlin or UTC"
        )
    if step >= 24:
        instant = local = local.normalize()

    rows: slice | np.ndarray = slice(None)
    slot: np.ndarray = np.arange(len(local), dtype=np.int32)
    second = np.zeros(len(local), bool)
    if not (hours_between(instant) > 0).all():
        backward, forward = (np.count_nonzero(sign * hours_between(instant) > 0) for sign in (-1, 1))
        if backward > 0.01 * len(instant):
            notes.append("newest rows first" if forward < 0.01 * backward else "rows put in time order")
        second = _second_pass(local, step, bool(backward > forward)) if bare else second
        keys = instant.to_numpy().view(np.int64) + second
        _, rows, slot = np.unique(keys, return_index=True, return_inverse=True)
    start, hours = local[rows], _hours(instant[rows], step)
    if changes := start[1:][hours_between(start) <= 0].normalize().nunique():
        notes.append(f"{count(changes, 'hour')} repeated by a clock change, and kept")
    if reading.stamps != "start" and (late := _lateness(start, step, bare, stamps.ending)):
        start -= late
        notes.append("stamps read as lying within their intervals (--stamps start if they begin them)")
    elif stamps.ending:
        start = start - lasting(hours)
        if step >= 28 * 24:  # months and years differ in length
            start = (start + pd.Timedelta(days=4)).to_period("M").to_timestamp().as_unit("ns")
        notes.append("stamps read as the ends of their intervals (--stamps start if they are not)")
    elif bare and not reading.stamps and step < 24 and _run_to_midnight(start, step):
        notes.append("stamps read as the starts of their intervals (--stamps end if they are not)")
    offset = np.broadcast_to(np.nan, len(start)) if bare or dated else offset[rows]
    summer = np.broadcast_to(0.0, len(start))
    return Clock(start, hours, step, slot, offset, second[rows], stamps.ending, summer, notes=notes)


def _lateness(times: pd.DatetimeIndex, step: float, bare: bool, ending: bool) -> pd.Timedelta:
    """How far into its interval every stamp lies, as 00:10, 00:30 and 00:59 do in an hour."""
    length, none = (step * HOUR).round("s"), pd.Timedelta(0)
    if step > 1 or not length or HOUR % length or not (late := times[0] - times[0].floor(length)):
        return none
    # Hours may truly begin at half past, in a zone that is so far from the stamps' own.
    if (not bare and not late % (HOUR / 4)) or (ending and length - late > HOUR / 60):
        return none
    return late if (times - times.floor(length) == late).all() else none


def _run_to_midnight(times: pd.DatetimeIndex, step: float) -> bool:
    return times[-1] == times[-1].normalize() and (times[0] - times[0].normalize()) / HOUR == step


def _step(instant: pd.DatetimeIndex) -> float:
    gaps = hours_between(instant if instant.is_monotonic_increasing else instant.sort_values())
    gaps = gaps[gaps > 0]
    step = float(pd.Series(gaps).mode().iloc[0]) if len(gaps) else 24 * 365.0
    return 24.0 if 23 <= step <= 25 else step


def _hours(instant: pd.DatetimeIndex, step: float) -> Array:
    """Each row's length. A file may change its step, as ENTSO-E's do from an hour to 15 minutes."""
    gaps = hours_between(instant)
    odd, half = np.flatnonzero((gaps != step) & (gaps > 0)), _WINDOW // 2
    if step > 24 or not (odd[half:] - odd[:-half] < _WINDOW).any():
        return np.broadcast_to(step, len(instant))
    # A median ignores gaps, and still turns where the step does.
    nearby = pd.Series(np.append(gaps, 0)).replace(0, np.nan).rolling(_WINDOW, 1, center=True).median()
    usual = (nearby.map(nearby.value_counts()) >= _WINDOW) & (nearby <= 24)
    return nearby.where(usual, step).to_numpy()


def _second_pass(local: pd.DatetimeIndex, step: float, newest_first: bool) -> np.ndarray:
    """The rows of an hour that comes twice, on one night of an autumn, because the clocks went back."""
    again = local.duplicated("last" if newest_first else "first")
    if step > 1 or not again.any() or again.mean() > 0.5:
        return np.zeros(len(local), bool)
    repeats = local[again].to_series()
    day = repeats.groupby(repeats.dt.normalize()).transform
    one_hour = (day("max") - day("min") < HOUR) & (day("size") == day("nunique"))
    at_night = repeats.dt.hour.isin([23, 0, 1, 2, 3]) & repeats.dt.month.isin([2, 3, 4, 9, 10, 11])
    at_weekend = repeats.dt.day_of_week.isin([5, 6])
    again[again] = (one_hour & at_night & at_weekend).to_numpy()
    return again
