"""Series as hourly means on one fixed clock, which has no daylight saving and 24 hours to every day."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.data.clock import HOUR, Clock, lasting
from renewcap.data.sheet import Sheet
from renewcap.data.zones import IF_UTC
from renewcap.errors import InputError


def common_offset(sheets: Sequence[Sheet], asked: float | None, notes: list[str]) -> float | None:
    """The fixed clock's hours ahead of UTC: those `asked` for, else the sheets' own, if they tell."""
    finer = [sheet for sheet in sheets if sheet.clock.step < 24]
    known = [sheet.clock.standard for sheet in finer if sheet.clock.standard is not None]
    bare = [sheet for sheet in finer if sheet.clock.standard is None]
    # Local time from an unknown place may be any number of hours from UTC.
    adrift = known and not any(known) and any(sheet.clock.summer.any() for sheet in bare)
    if asked is None and (adrift or _disagree([sheet.clock for sheet in finer])):
        raise InputError("the files' stamps are in different time zones; choose the days' with --timezone")
    offset = asked if asked is not None else min(filter(None, known), default=0.0 if known else None)
    if offset is not None:
        notes += [
            f"{Path(sheet.name).name}: its stamps name no time zone, so its standard time is taken as "
            f"UTC{offset:+g}; --timezone names another"
            for sheet in bare
        ]
    elif local := next((sheet for sheet in bare if sheet.clock.summer.any()), None):
        notes += [
            f"{Path(sheet.name).name}: its stamps show no clock change, so they are read as the "
            f"standard time of {Path(local.name).name}; {IF_UTC}"
            for sheet in bare
            if not sheet.clock.summer.any() and np.ptp(sheet.clock.start) > pd.Timedelta(days=240)
        ]
    return offset


def _disagree(clocks: Sequence[Clock]) -> bool:
    """A file for January and one for July have different offsets too, but never on the same days."""
    days: dict[frozenset[float], set[pd.Timestamp]] = defaultdict(set)
    for clock in clocks:
        if clock.offsets:
            days[clock.offsets] |= set(clock.start.normalize().unique())
    return any(
        not one & other and (len(days[one] & days[other]) > 1 or np.ptp([*one, *other]) > 1)
        for one, other in combinations(days, 2)
    )


def fixed_start(clock: Clock, offset: float | None) -> pd.DatetimeIndex:
    """The start of each entry on the fixed clock."""
    move = 0.0 if offset is None or clock.standard is None else offset - clock.standard
    return clock.start + lasting(move - clock.summer)


def hourly_means(start: pd.DatetimeIndex, hours: Array, values: Array) -> "pd.Series[float]":
    """A value holds for its whole interval, and counts in each hour for as long as it overlaps it."""
    known = ~np.isnan(values) & (hours < 24)
    begin = start[known].to_numpy().astype("datetime64[s]").astype(np.int64)
    end = begin + np.round(hours[known] * 3600).astype(np.int64)
    spans = (end - 1) // 3600 - begin // 3600 + 1
    entry = np.repeat(np.arange(len(begin)), spans)
    hour = begin[entry] // 3600 + np.arange(len(entry)) - (np.cumsum(spans) - spans)[entry]
    weight = (np.minimum(end[entry], (hour + 1) * 3600) - np.maximum(begin[entry], hour * 3600)) / 3600
    distinct, slot = np.unique(hour, return_inverse=True)
    means = np.bincount(slot, weight * values[known][entry]) / np.bincount(slot, weight)
    return pd.Series(means, pd.DatetimeIndex((distinct * 3600).astype("datetime64[s]")).as_unit("ns"))


def whole_days(
    days: pd.DataFrame, hourly: dict[str, "pd.Series[float]"]
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """24 rows for each of `days`, and for which days and series they were recorded.

    The odd hour that a day lacks is interpolated. A day known only by its mean is flat.
    """
    dates = pd.DatetimeIndex(days.index)
    index = dates.repeat(24) + np.tile(np.arange(24), len(days)) * HOUR.to_timedelta64()
    hours, finer = days.iloc[np.arange(len(index)) // 24].set_axis(index), {}
    for name, series in hourly.items():
        finer[name] = index.isin(series.index).reshape(-1, 24).sum(axis=1) > 12
        if finer[name].any():
            known = pd.DatetimeIndex(series.index)
            filled = np.interp((index - index[0]) / HOUR, (known - index[0]) / HOUR, series)
            hours[name] = np.where(finer[name].repeat(24), filled, hours[name])
    recorded = pd.DataFrame(finer, dates)
    return hours if recorded.to_numpy().any() else None, recorded
