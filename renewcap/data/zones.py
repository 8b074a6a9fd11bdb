"""The daylight saving in sheets' clocks, by which `hours.py` aligns series in absolute time.

Stamps with an offset say where they are. Bare stamps are on the clock of --timezone, or else of the region
whose clock changes show in them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.data.clock import HOUR, Clock, hours_between, lasting, utc_offsets
from renewcap.data.names import plain
from renewcap.data.sheet import Sheet

# One zone stands for all that change their clocks on the same days.
REGIONS = {
    "Europe": "Europe/Berlin",
    "North America": "America/New_York",
    "Australia": "Australia/Sydney",
    "New Zealand": "Pacific/Auckland",
    "Chile": "America/Santiago",
    "Brazil": "America/Sao_Paulo",
    "Mexico": "America/Mexico_City",
    "Israel": "Asia/Jerusalem",
}
IF_UTC = "if they are in UTC, add UTC to the header of their column"
_DAY = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Change:
    """A zone's clock change. `at` is the time on the clock just before it, or where the data show it."""

    at: pd.Timestamp
    before: float  # hours ahead of UTC
    after: float
    vote: int = 0  # 1 if the data show it, -1 if they show that their clock ran on


def with_zones(sheets: Sequence[Sheet], zone: str | None) -> list[Sheet]:
    """The sheets, with their clocks' `summer` and `standard`."""
    clocks, families = {}, defaultdict(list)
    for sheet in sheets:
        clock = sheet.clock
        if clock.step < 24 and clock.offsets:
            standard = _standard_offset(zone, clock.start[-1]) if zone else min(clock.offsets)
            clocks[id(sheet)] = replace(clock, summer=clock.offset - standard, standard=standard)
        elif clock.step < 24:
            # A file for July shows no change, but that for March may, from the same source.
            first = sheet.columns[0]
            families[*sheet.time_headers, plain(first.header.removeprefix(first.group))].append(_Bare(sheet))
    for family in families.values():
        clocks |= zip((id(bare.sheet) for bare in family), _place(family, zone), strict=True)
    return [replace(sheet, clock=clocks.get(id(sheet), sheet.clock)) for sheet in sheets]


def _place(family: list["_Bare"], zone: str | None) -> list[Clock]:
    if not zone and not any(len(bare.skips) or len(bare.repeats) for bare in family):
        return [bare.sheet.clock for bare in family]
    candidates = {zone: zone} if zone else REGIONS
    shown = {name: [bare.changes(candidate) for bare in family] for name, candidate in candidates.items()}
    name = max(shown, key=lambda name: sum(max(0, _votes(changes)) for changes in shown[name]))
    everywhere = [change for changes in shown[name] for change in changes]
    clocks = []
    for bare, changes in zip(family, shown[name], strict=True):
        clock, votes = bare.sheet.clock, _votes(changes) or _votes(everywhere)
        standard = _standard_offset(candidates[name], clock.start[-1])
        if zone and votes < 0:
            note = f"the stamps skip no hour in spring, so they are read as the standard time of {zone}"
            clock = replace(clock, standard=standard, notes=[*clock.notes, f"{note}; {IF_UTC}"])
        elif zone or votes > 0:
            note = (
                f"read as local time in {zone}" if zone else f"local time, with the clock changes of {name}"
            )
            told = _european_offset(everywhere) if name == "Europe" and not clock.ending else None
            summer = _offsets(clock, changes, candidates[name]) - standard
            clock = replace(
                clock, summer=summer, standard=standard if zone else told, notes=[*clock.notes, note]
            )
        clocks.append(clock)
    return clocks


@dataclass(frozen=True)
class _Bare:
    """What a sheet with no offsets shows of clock changes."""

    sheet: Sheet

    @cached_property
    def filled(self) -> np.ndarray:
        filled = np.zeros(len(self.sheet.clock.start), bool)
        for column in self.sheet.columns:
            filled |= bool(column.fault) | ~np.isnan(column.values)
        return filled

    @cached_property
    def skips(self) -> pd.DatetimeIndex:
        """Where one hour more than usual passes until the next values."""
        start = self.sheet.clock.start[self.filled]
        gaps = hours_between(start)
        usual = np.r_[gaps[1:2], gaps[:-1]][: len(gaps)]
        found = np.flatnonzero((np.abs(gaps - usual - 1) < 1e-6) & (usual > 0))
        return start[found] + lasting(usual[found])

    @cached_property
    def repeats(self) -> pd.DatetimeIndex:
        return self.sheet.clock.start[self.sheet.clock.second]

    def changes(self, zone: str) -> list[Change]:
        """Each is put where the data show it, which depends on how they are stamped: periods that are counted
        from midnight show it at the end of the day."""
        first, last = self.sheet.clock.start[[0, -1]]
        found = []
        for change in (c for year in range(first.year, last.year + 1) for c in _changes(zone, year)):
            if not first - _DAY < change.at < last + _DAY:
                continue
            forward, late = change.after > change.before, change.at.normalize() + 23 * HOUR
            signs = self.skips if forward else self.repeats
            reach = max(3, self.sheet.clock.step) * HOUR
            if len(signs := signs[(np.abs(signs - change.at) <= reach) | (signs == late)]):
                found.append(replace(change, at=signs[0] + int(not forward) * HOUR, vote=1))
            else:
                found.append(replace(change, vote=self._padding(change.at) if forward else 0))
        return found

    def _padding(self, skipped: pd.Timestamp) -> int:
        """1 if the rows of an hour that never was copy their neighbours, to give each day 24 hours."""
        edges = self.sheet.clock.start.searchsorted(pd.date_range(skipped - HOUR, periods=4, freq="h"))
        votes = 0
        for column in self.sheet.columns:
            parts = np.split(column.values, edges)[1:4]
            before, within, after = (set(part[~np.isnan(part)]) for part in parts)
            if within and not within == before == after:
                # One series may stand still by chance, so a change counts for more than a copy.
                votes += 1 if within <= before or within <= after else -2
        return int(np.sign(votes))


@cache
def _changes(zone: str, year: int) -> list[Change]:
    days = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01").as_unit("ns")
    changes = []
    for day in days[:-1][np.diff(utc_offsets(days, zone)) != 0]:
        instants = pd.date_range(day, day + _DAY, freq="30min")
        offsets = utc_offsets(instants, zone)
        after = int((offsets != offsets[0]).argmax())
        changes.append(Change(instants[after] + offsets[0] * HOUR, offsets[0], offsets[after]))
    return changes


def _votes(changes: list[Change]) -> int:
    return sum(change.vote for change in changes)


def _standard_offset(zone: str, last: pd.Timestamp) -> float:
    return float(utc_offsets(pd.date_range(end=last, periods=53, freq="7D"), zone).min())


def _offsets(clock: Clock, changes: list[Change], zone: str) -> Array:
    first = changes[0].before if changes else utc_offsets(clock.start[:1], zone)[0]
    times = (clock.start + lasting(clock.second)).to_numpy()
    moments = np.array([change.at.to_datetime64() for change in changes], times.dtype)
    return np.array([first, *(change.after for change in changes)])[moments.searchsorted(times, side="right")]


def _european_offset(changes: list[Change]) -> float | None:
    """All of Europe changes at 01:00 UTC, so the hour of the change tells the zone."""
    offsets = {c.at.hour - 1.0 - (c.after < c.before) for c in changes if c.vote > 0}
    return offsets.pop() if len(offsets) == 1 and offsets <= {0, 1, 2} else None
