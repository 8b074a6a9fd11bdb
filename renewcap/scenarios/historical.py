"""A recorded history as one path, so that the rollout can replay a policy on it.

A history is a table with a column for each site's capacity factor, and then demand. At a decision the policy
sees only days that have ended.
"""

import datetime
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import torch
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap._utils.time import DAY, HOUR, mid_hours, years_since
from renewcap.model.dynamics import Conditions, Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Schedule, decision_dates
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.scenarios.synthetic import hours_of

TRAILING_DAYS = 365  # over which the weather averages out of demand


@dataclass(frozen=True)
class HistoricalScenario:
    """The days of a history from `first`, which is t = 0, to `last`."""

    dynamics: Dynamics
    schedule: Schedule
    history: pd.DataFrame  # daily means, with any days before `first` too
    first: datetime.date
    last: datetime.date

    @property
    def dates(self) -> list[datetime.date]:
        """The day of each decision."""
        return [self.first + datetime.timedelta(days=int(day)) for day in _day_number(self._times)]

    @cached_property
    def shock_levels(self) -> Array:
        """The levels that the policy is shown at each decision, (shocks, decisions)."""
        model = self.dynamics.model
        return np.array([_infer_shock_levels(model, self.history, self.first, date) for date in self.dates]).T

    def daily_path(self) -> Paths:
        """Return a path whose rows are the recorded days, each with one node at noon."""
        tensor, days = self.dynamics.tensor, self.history.loc[str(self.first) : str(self.last)]
        day_start = years_since(self.first, days.index)
        arrivals = None
        if not self.dynamics.has_lead_times:  # a day is not split, so an order stands from its day's start
            count = np.searchsorted(_day_number(self._times), np.round(day_start / DAY), side="right")
            arrivals = torch.as_tensor(count)[:, None]
        values = tensor(days.to_numpy().T.copy())[:, None, :, None]
        noon = tensor(day_start + DAY / 2)[None, :, None]
        return self._path(noon, torch.full_like(noon[0], DAY), values, arrivals)

    def hourly_path(self, hours: pd.DataFrame) -> Paths:
        """Return a path of one row, with every hour. Those that `hours` lacks take no time."""
        tensor, days = self.dynamics.tensor, pd.date_range(self.first, self.last)
        every_hour = hours.reindex(hours_of(days))
        values = tensor(every_hour.fillna(0.0).to_numpy().T.copy())[:, :, None, None]
        time = tensor(mid_hours(self.first, days))[:, None, None]
        duration = tensor(every_hour.notna().all(axis=1).to_numpy() * HOUR)[:, None, None]
        return self._path(time, duration, values, arrivals=None)

    @cached_property
    def _times(self) -> Array:
        """The model's time of each decision that falls within the period."""
        times = np.array(decision_dates(self.schedule, self.dynamics.model.horizon))
        return times[_day_number(times) <= (self.last - self.first).days]

    def _path(self, time: Tensor, duration: Tensor, values: Tensor, arrivals: Tensor | None) -> Paths:
        dynamics = self.dynamics
        seen = [
            _observe(dynamics.model, self.history, date, model_time)
            for date, model_time in zip(self.dates, self._times, strict=True)
        ]
        when, state, shocks = (
            dynamics.tensor(part)[..., None] for part in (self._times, np.array(seen).T, self.shock_levels)
        )
        decisions = Decisions.on_dates(when, state[:-1], state[-1], arrivals, shocks)
        conditions = Conditions(factor=values[:-1], demand=values[-1])
        return Paths.from_conditions(dynamics, time, duration, conditions, {self.schedule: decisions})


def _day_number(time: Array) -> Array:
    return np.floor(time / DAY + 1e-6)


def _observe(model: Model, history: pd.DataFrame, date: datetime.date, time: float) -> Array:
    """Return (V, D) for a decision on `date`. They are those of the last day that has ended."""
    past = history.loc[: str(date - datetime.timedelta(days=1))]
    if past.empty:
        return np.array([*(site.initial_factor for site in model.sites.values()), model.demand.initial])
    state = past.iloc[-1].to_numpy(copy=True)
    if model.start is not None:
        # Rescale demand to the weekday that the model has at `time`, or a Sunday would mislead the policy.
        cycle = model.demand.season.model_copy(update={"trend": 0.0})
        # A fit to daily means puts a day at its start, and a fit to hours at its noon.
        noon = DAY / 2 if "shapes" in model.features else 0.0
        expected, recorded = cycle(time), cycle(years_since(model.start, past.index[-1:]) + noon)[0]
        if min(expected, recorded) > 0:
            state[-1] *= expected / recorded
    return state


def _infer_shock_levels(
    model: Model, history: pd.DataFrame, first: datetime.date, date: datetime.date
) -> Array:
    """Return shock levels that explain the demand of the year before `date`, when t = 0 is on `first`.

    A rise is shared between the shocks that raise demand, and a fall between those that lower it, in
    proportion to their expected sizes. A history has no prices, so shocks on the price stay at 0.
    """
    elapsed = min((date - first).days, TRAILING_DAYS)
    since, until = (str(date - datetime.timedelta(days=days)) for days in (elapsed, 1))
    demand, shocks = history.loc[since:until].iloc[:, -1], model.shocks.values()
    if demand.empty or not (expected := _mean_demand(model, years_since(first, demand.index)).mean()):
        return np.zeros(len(shocks))
    # The days before t = 0 count as ordinary ones, so that a cold first week is not taken for a shock.
    log_change = np.log(max(1 + (demand.mean() / expected - 1) * elapsed / TRAILING_DAYS, 1e-6))
    drift = np.array([s.intensity * s.mean_size if s.scales == "demand" else 0.0 for s in shocks])
    weights = (drift * log_change).clip(0)
    parts = weights / (weights.sum() or 1) * abs(log_change)
    return np.expm1(parts) if log_change > 0 else parts


def _mean_demand(model: Model, time: Array) -> Array:
    """Return the expected demand at `time`, without shocks."""
    demand = model.demand
    rate = max(demand.reversion, 1e-12)  # the formula is continuous at 0
    sources = [(loading, model.sources[name]) for name, loading in demand.loadings.items()]
    inflow = sum(loading * source.intensity * source.mean_size for loading, source in sources)
    latent = demand.initial_latent * np.exp(-rate * time) - inflow * np.expm1(-rate * time) / rate
    return demand.season(time) * (demand.floor + latent)
