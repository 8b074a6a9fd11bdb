"""Gaps and suspicious values."""

import numpy as np
import pandas as pd

from renewcap._utils.time import Array, count
from renewcap.data.clock import Clock, hours_between, lasting

CONSTANT_HOURS, CONSTANT_ROWS = 48, 5  # a run as long as both is suspicious
SPIKE = 3  # times the 99th percentile
CODES = (-999.0, -9999.0, -99999.0, -999.9, -9999.9)  # that some sources write for "missing"


def gaps(clock: Clock) -> list[str]:
    """The rows that the step calls for and the file lacks."""
    if clock.step > 24:
        return []
    steady, order = clock.steady, slice(None) if not clock.second.any() else clock.steady.argsort()
    length = clock.hours[order][:-1]
    hours = hours_between(steady[order]) - length
    # Rows at fixed times of the local day are an hour further apart when the clocks go back.
    change = np.diff(clock.summer[order])
    places = np.flatnonzero((hours >= 0.5 * length) & ((hours + change >= 0.5 * length) | (length <= 1)))
    hours, length = hours[places].round(6), length[places]
    ends = clock.start[order][places] + lasting(length)
    leap = (hours == 24) & (ends.month == 2) & (ends.day == 29)
    lacking = ~leap
    found = [f"no 29 February in {count(int(leap.sum()), 'leap year')}"] if leap.any() else []
    if lacking.any():
        rows, longest = np.round(hours / length)[lacking].sum(), int((hours * lacking).argmax())
        found.append(
            f"{count(int(lacking.sum()), 'gap')} with {count(int(rows), 'row')} missing; the longest lasts "
            f"{duration(hours[longest])} from {when(ends[longest], clock)}"
        )
    return found


def suspicious(values: Array, clock: Clock, full: float | None) -> list[str]:
    """`full` is the value of a capacity factor of 1, if `values` are factors."""
    known = values[~np.isnan(values)]
    if not len(known) or clock.step > 24:
        return []
    found = []
    edges = np.flatnonzero(np.r_[True, values[1:] != values[:-1], True])
    rows = np.diff(edges)
    if (stuck := (rows >= CONSTANT_ROWS) & (rows * clock.hours[edges[:-1]] >= CONSTANT_HOURS)).any():
        first = edges[(rows * stuck).argmax()]
        found.append(
            f"{count(int(stuck.sum()), 'long constant run')}; the longest is {values[first]:g} for "
            f"{duration(rows[stuck].max() * clock.hours[first])} from {when(clock.start[first], clock)}"
        )
    if (out := dropouts(values)).any():
        found.append(
            f"a dropout to almost nothing ({np.abs(values[out]).max():g} at most) for "
            f"{duration(round(clock.hours[out].sum(), 6))} in all, first on "
            f"{when(clock.start[int(out.argmax())], clock)}; a fit leaves it out"
        )
    coded, usual = np.isin(values, CODES), np.quantile(known, 0.99)
    tests = {
        "like -999, a code for missing": coded,
        "below 0": (values < 0) & ~coded,
        "at a capacity factor of exactly 1": values == (full or np.nan),
        "above a capacity factor of 1": values > (full or np.inf),
        f"over {SPIKE} times the 99th percentile": (values > SPIKE * usual) & (usual > 0),
    }
    for what, where in tests.items():
        if where.any():
            first_time = when(clock.start[int(where.argmax())], clock)
            found.append(f"{count(int(where.sum()), 'value')} {what}, first on {first_time}")
    return found


def dropouts(values: Array) -> np.ndarray:
    """Where a meter reads almost nothing. Calms and nights differ: a series sinks to those by degrees."""
    known = ~np.isnan(values) & ~np.isin(values, CODES)
    size, found = np.abs(values[known]), np.zeros(len(values), bool)
    if len(size) >= 12:
        found[known] = _far_below(size) | _cut_off(size)
    return found


def _far_below(size: Array) -> np.ndarray:
    """The few values under a fifth of the median, of a series that otherwise keeps well above that."""
    level = np.median(size)
    low = size < 0.2 * level
    between = np.count_nonzero(size < 0.5 * level) - low.sum()
    # A factory that stops every Sunday is low often, and for much of the time.
    rare = low.mean() < 0.03 or (low.mean() < 0.3 and np.count_nonzero(low[1:] & ~low[:-1]) <= 3)
    return low & (rare and between <= 0.01 * len(size) and between <= low.sum() / 2)


def _cut_off(size: Array) -> np.ndarray:
    """Runs near zero that begin and end with a leap far beyond the series' usual ones."""
    low = size <= 0.02 * size.mean()
    if not low.any():
        return low
    leaps = np.abs(np.diff(size))
    sudden = np.r_[False, leaps > max(2 * np.quantile(leaps, 0.99), 0.5 * size.mean()), False]
    edges = np.flatnonzero(np.r_[True, low[1:] != low[:-1], True])
    return low & np.repeat(sudden[edges[:-1]] & sudden[edges[1:]], np.diff(edges))


def duration(hours: float) -> str:
    if 365 * 24 <= hours <= 366 * 24:
        return "1 year"
    for length, name in ((24, "day"), (1, "hour")):
        if hours >= length and hours % length == 0:
            return count(int(hours // length), name)
    return count(round(hours * 60), "minute") if hours * 60 >= 1 else count(round(hours * 3600), "second")


def when(time: pd.Timestamp, clock: Clock) -> str:
    return f"{time:%Y-%m-%d}" if clock.step >= 24 else f"{time:%Y-%m-%d %H:%M}"
