"""Find gaps, suspicious values, and series whose day seems to be on the wrong clock."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import DEMAND
from renewcap._utils.text import counted
from renewcap.data.dataset import Dataset
from renewcap.data.messages import DataWarning, Note, option
from renewcap.data.time_index import TimeIndex, as_duration, format_duration, hours_between
from renewcap.data.time_zones import if_in_utc

MISSING_CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)  # that some sources write for "no value"
CONSTANT_HOURS, CONSTANT_ROWS = 48, 5  # a constant run as long as both is suspicious
SPIKE = 3  # times the 99th percentile

# Hours of local standard time. Zones are wide, so the sun is highest at 11:00 in some and 14:00 in others.
NOON, SOLAR_PEAKS = 12.0, (10.0, 14.5)
DEMAND_LOW, DEMAND_LOW_TOLERANCE = 3.5, 4.0


def gaps(index: TimeIndex) -> list[Note]:
    """Note the rows that the step calls for and the file lacks."""
    if index.step > 24:
        return []
    times = index.standard_start
    order = times.argsort() if index.fold.any() else slice(None)
    lengths = index.hours[order][:-1]
    missing = hours_between(times[order]) - lengths  # hours, after each interval
    # Rows at fixed times of the local day are an hour further apart when the clocks go back.
    missing_on_clock = missing + np.diff(index.daylight_saving[order])
    rows = np.flatnonzero((missing >= 0.5 * lengths) & ((missing_on_clock >= 0.5 * lengths) | (lengths <= 1)))
    missing, lengths = missing[rows].round(6), lengths[rows]
    starts = index.start[order][rows] + as_duration(lengths)

    is_leap_day = (missing == 24) & (starts.month == 2) & (starts.day == 29)
    leap_days = int(is_leap_day.sum())
    notes = [Note(f"no 29 February in {counted(leap_days, 'leap year')}")] if leap_days else []
    if (is_gap := ~is_leap_day).any():
        total, longest = np.round(missing / lengths)[is_gap].sum(), int(np.where(is_gap, missing, 0).argmax())
        notes.append(
            Note(
                f"{counted(int(is_gap.sum()), 'gap')} with {counted(int(total), 'row')} missing; the longest "
                f"lasts {format_duration(missing[longest])} from {index.format_time(starts[longest])}"
            )
        )
    return notes


def usable_values(values: Array) -> Array:
    """Return a column's values as a fit or a plan takes them: with NaN for codes and for dropouts."""
    return np.where(np.isin(values, MISSING_CODES) | dropouts(values), np.nan, values)


def suspicious_values(values: Array, index: TimeIndex, full_output: float | None) -> list[Note]:
    """Note what looks wrong in a column. `full_output` is the value of a capacity factor of 1, if any."""
    known = values[~np.isnan(values)]
    if not len(known) or index.step > 24:
        return []

    def first_time(where: np.ndarray) -> str:
        return index.format_time(index.start[int(where.argmax())])

    findings = []
    starts, lengths = _runs(values)
    is_stuck = (lengths >= CONSTANT_ROWS) & (lengths * index.hours[starts] >= CONSTANT_HOURS)
    if is_stuck.any():
        longest = int(np.where(is_stuck, lengths, 0).argmax())
        row = starts[longest]
        findings.append(
            f"{counted(int(is_stuck.sum()), 'long constant run')}; the longest is {values[row]:g} for "
            f"{format_duration(lengths[longest] * index.hours[row])} from "
            f"{index.format_time(index.start[row])}"
        )
    if (dropped := dropouts(values)).any():
        findings.append(
            f"a dropout to almost nothing ({np.abs(values[dropped]).max():g} at most) for "
            f"{format_duration(round(index.hours[dropped].sum(), 6))} in all, first on "
            f"{first_time(dropped)}; a fit leaves it out"
        )
    is_code, high = np.isin(values, MISSING_CODES), np.quantile(known, 0.99)
    tests = {
        "like -999, a code for missing": is_code,
        "below 0": (values < 0) & ~is_code,
        "at a capacity factor of exactly 1": values == (full_output or np.nan),
        "above a capacity factor of 1": values > (full_output or np.inf),
        f"over {SPIKE} times the 99th percentile": (values > SPIKE * high) & (high > 0),
    }
    for what, where in tests.items():
        if where.any():
            findings.append(f"{counted(int(where.sum()), 'value')} {what}, first on {first_time(where)}")
    return [Note(text) for text in findings]


def dropouts(values: Array) -> np.ndarray:
    """Mark where a meter reads almost nothing. Calms and nights differ: a series sinks to those gradually."""
    known = ~np.isnan(values) & ~np.isin(values, MISSING_CODES)
    sizes, found = np.abs(values[known]), np.zeros(len(values), bool)
    if len(sizes) >= 12:
        found[known] = _far_below_the_rest(sizes) | _sudden_zeros(sizes)
    return found


def _far_below_the_rest(sizes: Array) -> np.ndarray:
    """Mark the few values under a fifth of the median, in a series that otherwise keeps well above that."""
    median = np.median(sizes)
    low = sizes < 0.2 * median
    in_between = np.count_nonzero(sizes < 0.5 * median) - low.sum()
    # A factory that stops every Sunday is low often, and for much of the time.
    spells = np.count_nonzero(low[1:] & ~low[:-1])
    is_rare = low.mean() < 0.03 or (low.mean() < 0.3 and spells <= 3)
    return low & (is_rare and in_between <= 0.01 * len(sizes) and in_between <= low.sum() / 2)


def _sudden_zeros(sizes: Array) -> np.ndarray:
    """Mark the runs near zero that begin and end with a leap far beyond the series' usual ones."""
    low = sizes <= 0.02 * sizes.mean()
    if not low.any():
        return low
    leaps = np.abs(np.diff(sizes))
    leaps_before = np.r_[False, leaps > max(2 * np.quantile(leaps, 0.99), 0.5 * sizes.mean()), False]
    starts, lengths = _runs(low)
    return low & np.repeat(leaps_before[starts] & leaps_before[starts + lengths], lengths)


def _runs(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return where each run of equal values starts, and its length."""
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    return edges[:-1], np.diff(edges)


# The time of day


@dataclass(frozen=True)
class _DailyRhythm:
    """What a series' mean day says about its clock."""

    finding: str
    hours_ahead: float  # by which the clock seems to be ahead of local time
    is_plausible: bool


def wrong_clocks(hourly: Mapping[str, "pd.Series[float]"], datasets: Mapping[str, Dataset]) -> list[Note]:
    """Warn of solar that peaks far from noon, and of demand whose low is not at night.

    Args:
        hourly: The hours of each site and of "demand", all on one clock.
        datasets: A dataset of each, to name in the remedy.
    """
    rhythms = {}
    for name, values in hourly.items():
        if len(values) >= 48 and (rhythm := (_demand_rhythm if name == DEMAND else _solar_rhythm)(values)):
            rhythms[name] = rhythm
    if not (doubtful := {name: rhythm for name, rhythm in rhythms.items() if not rhythm.is_plausible}):
        return []

    # Series that all state their zone, and are all shifted alike, are aligned: the clock is just not local.
    shift = next(iter(doubtful.values())).hours_ahead
    agree = all(abs(_within_half_a_day(rhythm.hours_ahead - shift)) <= 3 for rhythm in rhythms.values())
    if agree and all(_states_zone(datasets[name]) for name, values in hourly.items() if len(values)):
        return [
            Note(
                f"The hours seem to be on a clock {_format_shift(shift)} local time; {option('timezone')} "
                "gives local hours and days"
            )
        ]
    sound = {datasets[name] for name, rhythm in rhythms.items() if rhythm.is_plausible and not agree}
    return [
        DataWarning(
            f"{rhythm.finding}: its stamps may be {_format_shift(rhythm.hours_ahead)} local time; "
            f"{_clock_remedy(datasets[name], datasets[name] in sound)}",
            name,
        )
        for name, rhythm in doubtful.items()
    ]


def _solar_rhythm(values: "pd.Series[float]") -> _DailyRhythm | None:
    """Find the middle of the day of a series that stops at night. Other series tell nothing."""
    profile = _mean_day(values)
    if not profile.max() > 0 or np.count_nonzero(profile < 0.05 * profile.max()) < 4:
        return None
    middles = np.exp(2j * np.pi * (np.arange(24) + 0.5) / 24)  # the hours, as points on a clock face
    centre = profile @ middles / profile.sum()
    if abs(centre) < 0.4:  # its output is not in one stretch of the day
        return None
    peak = float(np.angle(centre) * 24 / (2 * np.pi) % 24)
    finding = f"it stops for part of each day, as solar does, but peaks at {round(peak) % 24:02}:00"
    return _DailyRhythm(finding, peak - NOON, SOLAR_PEAKS[0] <= peak <= SOLAR_PEAKS[1])


def _demand_rhythm(values: "pd.Series[float]") -> _DailyRhythm | None:
    """Find the daily low of a demand, unless it is flat or its rhythm is lost in noise."""
    profile = _mean_day(values)
    swing = np.ptp(profile)
    noise = np.std(values - profile[pd.DatetimeIndex(values.index).hour]) / np.sqrt(len(values) / 24)
    if not swing > max(0.05 * abs(profile.mean()), 8 * noise):
        return None
    three_hour_means = (np.roll(profile, 1) + profile + np.roll(profile, -1)) / 3
    low = int(three_hour_means.argmin())
    hours_ahead = _within_half_a_day(low + 0.5 - DEMAND_LOW)
    # An office's demand is as low at 21:00 as it is all night.
    is_as_low_at_night = profile[:6].min() <= profile.min() + 0.1 * swing
    is_plausible = abs(hours_ahead) <= DEMAND_LOW_TOLERANCE or is_as_low_at_night
    finding = f"its daily low is at {low:02}:00, not at night (as it may be if it is net of solar)"
    return _DailyRhythm(finding, hours_ahead, bool(is_plausible))


def _mean_day(values: "pd.Series[float]") -> Array:
    by_hour = values.groupby(pd.DatetimeIndex(values.index).hour).mean()
    return np.asarray(by_hour.reindex(range(24)), dtype=np.float64)


def _within_half_a_day(hours: float) -> float:
    return (hours + 12) % 24 - 12


def _format_shift(hours_ahead: float) -> str:
    return f"about {counted(round(abs(hours_ahead)), 'hour')} {'ahead of' if hours_ahead > 0 else 'behind'}"


def _states_zone(dataset: Dataset) -> bool:
    return bool(dataset.index.offsets or dataset.zone)


def _clock_remedy(dataset: Dataset, has_sound_series: bool) -> str:
    if has_sound_series:
        return f"other series in {dataset.file} look right, so shift this one, or give it a file of its own"
    if _states_zone(dataset):
        return f"check the zone of {dataset.file}, and name the local one with {option('timezone')}"
    return f"{if_in_utc(dataset)}, and name the local zone with {option('timezone')}"
