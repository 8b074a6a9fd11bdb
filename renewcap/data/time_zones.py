"""Work out the daylight saving in each dataset's times, so that series can be aligned in absolute time.

Timestamps with an offset say where they are. Naive ones are on the clock of the zone that the user names,
or else of the region whose clock changes show in them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap.data.dataset import Dataset
from renewcap.data.messages import Note, option
from renewcap.data.names import normalise
from renewcap.data.time_index import TimeIndex, as_duration, hours_between, utc_offsets
from renewcap.data.timestamps import HOUR, ONE_DAY, time_zone
from renewcap.errors import InputError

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
# A step of 1/24 in a noisy series of daily energies cannot tell more regions apart.
_REGIONS_OF_DAILY_DATA = ("Europe", "North America", "Australia")


def with_daylight_saving(datasets: Sequence[Dataset], zone: str | None) -> list[Dataset]:
    """Set the daylight saving and the standard offset in each index. `zone` is the user's, for all files."""
    indexes, families = {}, defaultdict(list)
    for dataset in datasets:
        index = dataset.index
        if index.step >= 24:
            continue
        if index.offsets:
            standard = _standard_offset(zone, index.start[-1]) if zone else min(index.offsets)
            indexes[dataset] = replace(
                index, daylight_saving=index.offset - standard, standard_offset=standard
            )
        else:
            # A file for July shows no clock change, but that for March may, from the same source.
            first = dataset.columns[0]
            first_header = normalise(first.header.removeprefix(first.group))
            families[dataset.zone, *dataset.time_headers, first_header].append(dataset)

    for family in families.values():
        own_zone = family[0].zone
        for dataset, index in zip(family, _localise(family, own_zone or zone), strict=True):
            indexes[dataset] = _convert(index, zone) if zone and own_zone not in (None, zone) else index
    return [replace(dataset, index=indexes.get(dataset, dataset.index)) for dataset in datasets]


def if_in_utc(dataset: Dataset) -> str:
    """Give the remedy for timestamps that may be in UTC and do not say so."""
    return f"if they are in UTC, add {option('file_timezone', 'UTC', of=dataset.file)}"


def _localise(family: list[Dataset], zone: str | None) -> list[TimeIndex]:
    """Place the naive times of files from one source in `zone`, or else in the region that they show."""
    evidence = [_ClockEvidence(dataset) for dataset in family]
    if not zone and not any(len(each.skips) or len(each.repeats) for each in evidence):
        return [dataset.index for dataset in family]
    candidates = {zone: zone} if zone else REGIONS
    seen = {name: [each.changes(candidate) for each in evidence] for name, candidate in candidates.items()}
    region = max(seen, key=lambda name: sum(max(0, _votes(changes)) for changes in seen[name]))
    all_changes = [change for changes in seen[region] for change in changes]

    indexes = []
    for dataset, changes in zip(family, seen[region], strict=True):
        index, votes = dataset.index, _votes(changes) or _votes(all_changes)
        standard = _standard_offset(candidates[region], index.start[-1])
        if zone and (votes < 0 or index.counted):
            why = (
                "counted hours have no clock changes"
                if index.counted
                else "the stamps skip no hour in spring"
            )
            note = Note(f"{why}, so they are read as the standard time of {zone}; {if_in_utc(dataset)}")
            index = replace(index, standard_offset=standard, notes=[*index.notes, note])
        elif zone or (votes > 0 and not index.counted):
            saving = _offsets_on_clock(index, changes, candidates[region]) - standard
            known: float | None = standard
            if zone:
                note = Note(f"read as local time in {zone}")
            else:
                note = Note(f"local time, with the clock changes of {region}")
                tells_zone = region == "Europe" and not index.stamped_at_end
                known = _european_offset(all_changes) if tells_zone else None
            index = replace(index, daylight_saving=saving, standard_offset=known, notes=[*index.notes, note])
        indexes.append(index)
    return indexes


def _convert(index: TimeIndex, zone: str) -> TimeIndex:
    """Move an index whose standard offset is known to the local time of another zone."""
    assert index.standard_offset is not None
    instants = index.standard_start - index.standard_offset * HOUR
    offset, standard = utc_offsets(instants, zone), _standard_offset(zone, instants[-1])
    start = instants + as_duration(offset)
    return replace(
        index, start=start, offset=offset, daylight_saving=offset - standard, standard_offset=standard
    )


def _standard_offset(zone: str, last: pd.Timestamp) -> float:
    """Return the smallest offset that a zone had in the year up to `last`."""
    return float(utc_offsets(pd.date_range(end=last, periods=53, freq="7D"), zone).min())


# Clock changes in naive timestamps


@dataclass(frozen=True)
class _ClockChange:
    """A zone's change to or from daylight saving."""

    at: pd.Timestamp  # the time on the clock just before it, or where the data show it
    before: float  # hours ahead of UTC
    after: float
    vote: int = 0  # 1 if the data show it, -1 if they show that their clock ran on


@dataclass(frozen=True)
class _ClockEvidence:
    """What a dataset with naive timestamps shows of clock changes."""

    dataset: Dataset

    @cached_property
    def skips(self) -> pd.DatetimeIndex:
        """The times at which one hour more than usual passes until the next values."""
        has_values = np.zeros(len(self.dataset.index.start), bool)
        for column in self.dataset.columns:
            has_values |= bool(column.fault) | ~np.isnan(column.values)
        start = self.dataset.index.start[has_values]
        gaps = hours_between(start)
        usual = np.r_[gaps[1:2], gaps[:-1]][: len(gaps)]  # each gap's neighbour
        found = np.flatnonzero((np.abs(gaps - usual - 1) < 1e-6) & (usual > 0))
        return start[found] + as_duration(usual[found])

    @cached_property
    def repeats(self) -> pd.DatetimeIndex:
        """The times that come twice."""
        return self.dataset.index.start[self.dataset.index.fold]

    def changes(self, zone: str) -> list[_ClockChange]:
        """Return the zone's changes within the data, each with its vote and where the data show it."""
        index = self.dataset.index
        first, last = index.start[[0, -1]]
        years = range(first.year, last.year + 1)
        changes = (change for year in years for change in _clock_changes(zone, year))
        return [self._judge(change) for change in changes if first - ONE_DAY < change.at < last + ONE_DAY]

    def _judge(self, change: _ClockChange) -> _ClockChange:
        goes_forward = change.after > change.before
        signs = self.skips if goes_forward else self.repeats
        # Periods that are counted from midnight show a change only in the last hour of the day.
        last_hour = change.at.normalize() + 23 * HOUR
        reach = max(3, self.dataset.index.step) * HOUR
        signs = signs[(np.abs(signs - change.at) <= reach) | (signs == last_hour)]
        if len(signs):
            return replace(change, at=signs[0] if goes_forward else signs[0] + HOUR, vote=1)
        return replace(change, vote=self._padding_vote(change.at) if goes_forward else 0)

    def _padding_vote(self, skipped: pd.Timestamp) -> int:
        """Vote 1 if the rows of an hour that never was copy their neighbours, and -1 if they do not."""
        edges = self.dataset.index.start.searchsorted(pd.date_range(skipped - HOUR, periods=4, freq="h"))
        votes = 0
        for column in self.dataset.columns:
            three_hours = np.split(column.values, edges)[1:4]
            before, within, after = (set(values[~np.isnan(values)]) for values in three_hours)
            if within and not within == before == after:
                # One series may stand still by chance, so a change counts for more than a copy.
                votes += 1 if within <= before or within <= after else -2
        return int(np.sign(votes))


@cache
def _clock_changes(zone: str, year: int) -> list[_ClockChange]:
    days = pd.date_range(f"{year}-01-01", f"{year + 1}-01-01").as_unit("ns")
    changes = []
    for day in days[:-1][np.diff(utc_offsets(days, zone)) != 0]:
        instants = pd.date_range(day, day + ONE_DAY, freq="30min")
        offsets = utc_offsets(instants, zone)
        first_new = int((offsets != offsets[0]).argmax())
        changes.append(_ClockChange(instants[first_new] + offsets[0] * HOUR, offsets[0], offsets[first_new]))
    return changes


def _votes(changes: list[_ClockChange]) -> int:
    return sum(change.vote for change in changes)


def _offsets_on_clock(index: TimeIndex, changes: list[_ClockChange], zone: str) -> Array:
    """Return each interval's hours ahead of UTC, given where the `changes` fall on its clock."""
    first = changes[0].before if changes else utc_offsets(index.start[:1], zone)[0]
    offsets = np.array([first, *(change.after for change in changes)])
    times = (index.start + as_duration(index.fold)).to_numpy()  # a second pass lies after the change
    moments = np.array([change.at.to_datetime64() for change in changes], times.dtype)
    return offsets[moments.searchsorted(times, side="right")]


def _european_offset(changes: list[_ClockChange]) -> float | None:
    """Tell the standard offset from the hour of the changes, since all of Europe changes at 01:00 UTC."""
    offsets = {
        change.at.hour - (1.0 if change.after > change.before else 2.0)
        for change in changes
        if change.vote > 0
    }
    return offsets.pop() if len(offsets) == 1 and offsets <= {0, 1, 2} else None


# One fixed clock for all series, with no daylight saving and 24 hours to every day


def common_offset(datasets: Sequence[Dataset], wanted: float | None) -> tuple[float | None, list[Note]]:
    """Choose the fixed clock's hours ahead of UTC: those `wanted`, or else the datasets' own if they tell."""
    subdaily = [dataset for dataset in datasets if dataset.index.step < 24]
    known = [each.index.standard_offset for each in subdaily if each.index.standard_offset is not None]
    unknown = [each for each in subdaily if each.index.standard_offset is None]
    in_local_time = [each for each in unknown if each.index.daylight_saving.any()]
    # Local time from an unknown place may be any number of hours from UTC.
    cannot_align = bool(known) and not any(known) and bool(in_local_time)
    if wanted is None and (cannot_align or _zones_disagree([each.index for each in subdaily])):
        raise InputError(
            f"the files' stamps are in different time zones; choose the days' with {option('timezone')}"
        )

    offset = wanted
    if offset is None and known:
        offset = min((each for each in known if each != 0), default=0.0)  # a local clock is better than UTC
    if offset is not None:
        text = (
            f"its stamps name no time zone, so its standard time is taken as UTC{offset:+g}; "
            f"{option('timezone')} names another"
        )
        return offset, [Note(text, each.file) for each in unknown]
    return None, [
        Note(
            "its stamps show no clock change, so they are read as the standard time of "
            f"{in_local_time[0].file}; {if_in_utc(each)}",
            each.file,
        )
        for each in unknown
        if in_local_time and each not in in_local_time and np.ptp(each.index.start) > 240 * ONE_DAY
    ]


def on_fixed_clock(index: TimeIndex, offset: float | None) -> pd.DatetimeIndex:
    """Return the start of each interval on the fixed clock that is `offset` hours ahead of UTC."""
    shift = 0.0 if offset is None or index.standard_offset is None else offset - index.standard_offset
    return index.start + as_duration(shift - index.daylight_saving)


def _zones_disagree(indexes: Sequence[TimeIndex]) -> bool:
    """Tell whether files state different zones. Those for January and July differ too, but on other days."""
    days: dict[frozenset[float], set[pd.Timestamp]] = defaultdict(set)
    for index in indexes:
        if index.offsets:
            days[index.offsets] |= set(index.start.normalize().unique())
    return any(
        not one & other and (len(days[one] & days[other]) > 1 or np.ptp([*one, *other]) > 1)
        for one, other in combinations(days, 2)
    )


# The length of a day, 23 to 25 hours, by which its energy becomes mean power


def day_lengths(days: pd.DatetimeIndex, zone: str) -> Array:
    """Return the hours of each day in a zone."""

    def midnights(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        take_earlier = np.ones(len(dates), bool)
        return dates.tz_localize(time_zone(zone), ambiguous=take_earlier, nonexistent="shift_forward")

    return np.asarray((midnights(days + ONE_DAY) - midnights(days)) / HOUR)


def region_of_daily_energies(datasets: Sequence[Dataset]) -> str | None:
    """Find the region whose clock changes show in daily energies: a steady series moves by 1/24 on them."""
    energies = [
        pd.Series(column.values, dataset.index.start).asfreq("D")
        for dataset in datasets
        for column in dataset.columns
        if dataset.index.step == 24 and column.unit and column.unit.kind == "energy"
    ]
    for region in _REGIONS_OF_DAILY_DATA:
        if any(_shows_clock_changes(energy, REGIONS[region]) for energy in energies):
            return region
    return None


def _shows_clock_changes(energy: pd.Series, zone: str) -> bool:
    days = pd.DatetimeIndex(energy.index)
    log_energy = pd.Series(np.log(energy.where(energy > 0)))
    bump = log_energy - (log_energy.shift(1) + log_energy.shift(-1)) / 2
    bump -= bump.groupby(days.day_of_week).transform("median")
    expected = np.log(day_lengths(days, zone) / 24)
    changes = (expected != 0) & bump.notna().to_numpy()
    if changes.sum() < 2:
        return False
    # The ratio is 1 if the bumps are those of the clock changes, and 0 if there are none.
    ratio = (bump[changes] / expected[changes]).median()
    # For normal noise, a median's standard error is 1.86 median absolute deviations over the root of n.
    standard_error = 1.86 * bump.abs().median() * 24 / np.sqrt(changes.sum())
    return bool(0.6 < ratio < 1.5 and ratio > 3.5 * standard_error)
