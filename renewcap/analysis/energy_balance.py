"""A policy's energy by period, and its typical weeks: on simulated paths, or on a backtest's hours."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.arrays import Array32
from renewcap._utils.time import DAYS_A_YEAR, HOURS_A_YEAR
from renewcap.analysis.periods import Periods
from renewcap.model.parameters import Model
from renewcap.scenarios.paths import Paths
from renewcap.system.rollout import Outcome

HOURS_A_WEEK = 168
MIDWINTER, MIDSUMMER = 15, 196  # days of the year, in the north
HALF_SEASON = 45  # days either side of them


@dataclass(frozen=True)
class EnergyBalance:
    """Integrals over each period's time, (periods, n). Energy is in the unit of power times a year."""

    demand: Array32
    unmet: Array32
    curtailed: Array32
    price: Array32 | None  # of the shortfall price's multiplier, if shocks move it
    cycles: Array32 | None  # how often the store gives out as much as it can hold, if there is one

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join the balances of several batches of paths."""
        columns = ([getattr(part, field.name) for part in parts] for field in fields(cls))
        return cls(*(None if column[0] is None else np.concatenate(column, -1) for column in columns))  # type: ignore[arg-type]


def energy_balance(model: Model, paths: Paths, outcome: Outcome, periods: Periods) -> EnergyBalance:
    """Sum what the dispatch in `outcome` did over each period."""
    edges = torch.as_tensor(periods.edges)
    time = paths.time.flatten(0, 1).T  # (n, nodes)
    distinct = time[:1] if time.stride(0) == 0 else time  # hourly paths all have the same times
    # Nodes are unbiased samples of their intervals, so an interval that straddles an edge needs no cutting.
    period = torch.bucketize(distinct.contiguous(), edges[1:-1], right=True).expand_as(time)

    def by_period(rate: Tensor) -> Array32:
        amounts = (rate * paths.duration).flatten(0, 1).T
        return torch.zeros(len(time), len(edges) - 1).scatter_add(1, period, amounts).T.numpy()

    cycles = None
    if model.storage and outcome.store:
        energy_capacity = outcome.standing[-1] * (model.storage.hours / HOURS_A_YEAR)
        cycles = by_period((outcome.store.output.relu() / energy_capacity).where(energy_capacity > 0, 0.0))
    return EnergyBalance(
        demand=by_period(paths.demand),
        unmet=by_period(outcome.unmet),
        curtailed=by_period(outcome.curtailed),
        price=None if paths.price_multiplier is None else by_period(paths.price_multiplier),
        cycles=cycles,
    )


@dataclass(frozen=True)
class HourlyBalance:
    """One path, in consecutive hours from 00:00 on `start`. Each array is (hours,) unless it says more."""

    start: datetime.date | None
    factor: Array32  # (sites, hours)
    generation: Array32  # (sites, hours), before curtailment
    demand: Array32
    store_output: Array32  # negative while it charges
    unmet: Array32
    curtailed: Array32
    recorded: NDArray[np.bool_]  # False in the gaps of a history

    @classmethod
    def of_middling_path(cls, paths: Paths, outcome: Outcome, start: datetime.date | None) -> Self:
        """Take the path of median demand among the hourly `paths`."""
        path = int(paths.demand.sum((0, 1)).argsort()[paths.demand.shape[-1] // 2])

        def own(values: Tensor) -> Array32:
            return values[..., 0, path].numpy()

        factor, demand = own(paths.factor), own(paths.demand)
        standing = own(outcome.standing.expand(-1, *paths.demand.shape))
        return cls(
            start=start,
            factor=factor,
            generation=factor * standing[: len(factor)],
            demand=demand,
            store_output=own(outcome.store.output) if outcome.store else np.zeros_like(demand),
            unmet=own(outcome.unmet),
            curtailed=own(outcome.curtailed),
            recorded=own(paths.weight) > 0,
        )


@dataclass(frozen=True)
class Week:
    hours: slice
    season: str | None  # "winter" or "summer"; None if the hours never reach the season


def typical_weeks(balance: HourlyBalance) -> list[Week]:
    """Find a winter and a summer week, each the nearest to its season's mean shortfall and surplus.

    They are from the last year that has the season. Weeks with gaps are avoided.
    """
    length = len(balance.recorded)
    firsts = np.arange(0, max(1, length - HOURS_A_WEEK + 1), 24)
    hourly = np.vstack([~balance.recorded, balance.unmet, balance.curtailed])
    sums = np.pad(hourly.cumsum(1, dtype=float), ((0, 0), (1, 0)))
    totals = sums[:, np.minimum(firsts + HOURS_A_WEEK, length)] - sums[:, firsts]
    fewest_gaps = totals[0] == totals[0].min()
    firsts, totals = firsts[fewest_gaps], totals[1:, fewest_gaps]
    middle_day = firsts / 24 + 3.5 + (balance.start.timetuple().tm_yday if balance.start else 1)

    spans, in_season = [], []
    for season_day in (MIDWINTER, MIDSUMMER):
        days_away = np.abs((middle_day - season_day + DAYS_A_YEAR / 2) % DAYS_A_YEAR - DAYS_A_YEAR / 2)
        near = np.flatnonzero(days_away <= max(HALF_SEASON, days_away.min()))
        near = near[middle_day[near] > middle_day[near[-1]] - (DAYS_A_YEAR - HALF_SEASON)]
        mean = totals[:, near].mean(1, keepdims=True)
        best = near[(np.abs(totals[:, near] - mean) / mean.clip(min=1e-30)).sum(0).argmin()]
        spans.append(slice(int(firsts[best]), int(firsts[best]) + HOURS_A_WEEK))
        in_season.append(bool(days_away[best] <= HALF_SEASON))

    southern = _has_longer_nights(balance.factor[:, spans[1]], balance.factor[:, spans[0]])
    seasons = ("summer", "winter") if southern else ("winter", "summer")
    weeks: list[Week] = []
    for hours, season, reached in zip(spans, seasons, in_season, strict=True):
        if reached or all(week.hours != hours for week in weeks):
            weeks.append(Week(hours, season if reached else None))
    return weeks


def _has_longer_nights(week: Array32, other: Array32) -> bool:
    """Whether the solar sites are dark for longer in `week` than in `other`. Both are (sites, hours)."""
    dark, other_dark = ((factor < 0.01 * factor.mean(1)[:, None]).mean(1) for factor in (week, other))
    solar = np.minimum(dark, other_dark) > 0.2
    return bool((dark - other_dark)[solar].sum() > 0.04)
