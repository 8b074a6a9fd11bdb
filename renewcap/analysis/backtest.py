"""Replaying a dated policy on history, through the rollout that simulations use.

`period` chooses the days, `observation` says what the policy sees, and `foresight` finds hindsight's plan.
"""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch

from renewcap._utils.time import DAY, Array, years_since
from renewcap.analysis.foresight import best_plan
from renewcap.analysis.observation import shock_levels, weather
from renewcap.analysis.period import Period
from renewcap.errors import InputError
from renewcap.model.dynamics import Balance, Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy, Schedule, decision_dates
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.scenarios.records import HOUR, hours_of, mid_hours, shape_on, simulate
from renewcap.system.rollout import Outcome, build, settle

FAR = 1.5  # a ratio of means that weather alone seldom explains


@dataclass(frozen=True)
class Replay:
    """One plan on the history. Costs are discounted to t = 0."""

    outcome: Outcome
    unmet: Array  # (days,), each day's mean

    @property
    def capacity(self) -> Array:
        """All that is ordered, (assets, decisions + 1): at the start, then after each decision."""
        return self.outcome.capacity[..., 0].double().numpy()

    @property
    def shortfall(self) -> float:
        return float(self.outcome.shortfall)

    @property
    def investment(self) -> float:
        return float(self.outcome.investment)

    @property
    def cost(self) -> float:
        return self.shortfall + self.investment


@dataclass(frozen=True)
class Backtest:
    model: Model
    period: Period
    days: pd.DataFrame  # those replayed
    recorded_hours: bool
    spread: list[str]  # the series whose daily means were spread over hours by the model's shapes
    dates: list[datetime.date]  # of the decisions
    shocks: Array  # (shocks, decisions), the levels that the policy was shown
    paths: Paths
    policy: Replay
    nothing: Replay
    hindsight: Replay

    @property
    def plans(self) -> dict[str, Replay]:
        return {"policy": self.policy, "build_nothing": self.nothing, "hindsight": self.hindsight}

    def excess(self, plan: Replay) -> float | None:
        """The cost over hindsight's, as a share of that. The floor at 0 only undoes rounding."""
        return max(0.0, plan.cost / self.hindsight.cost - 1) if self.hindsight.cost > 0 else None


@torch.no_grad()
def backtest(
    model: Model,
    policy: Policy,
    history: pd.DataFrame,
    period: Period,
    hours: pd.DataFrame | None = None,
    finer: pd.DataFrame | None = None,
) -> Backtest:
    """`history` has daily means: a column for each site, then demand.

    `hours` has 24 rows for each of its days, and `finer` is False where they only repeat the day's mean.
    """
    within = slice(str(period.first), str(period.last))
    if hours is not None:  # their clock's days may not be the local ones
        history = hours.groupby(pd.DatetimeIndex(hours.index).normalize()).mean()
    days = history.loc[within]
    measured = np.full(days.shape, hours is not None) if finer is None else finer.loc[within].to_numpy()
    if model.storage and not measured.any():
        raise InputError("the model's store runs hour by hour, and the history is daily; give hourly data")
    hourly = measured.any() or "shapes" in model.features

    schedule = policy.decisions_per_year
    dynamics = Dynamics(model if period.whole else _prorated(model, period.length * DAY / model.horizon))
    times = np.array(decision_dates(schedule, model.horizon))
    on_day = np.floor(times / DAY + 1e-6).astype(int)
    times, on_day = times[on_day < period.length], on_day[on_day < period.length]
    dates = [period.first + datetime.timedelta(days=int(day)) for day in on_day]
    seen = np.array([weather(model, history, *when) for when in zip(dates, times, strict=True)]).T
    levels = np.array([shock_levels(model, history, period.first, date) for date in dates]).T
    taken = None
    if not hourly and not dynamics.delayed:  # a day is not split, so a decision holds from its start
        elapsed = np.round(years_since(period.first, days.index) / DAY)
        taken = torch.as_tensor(np.searchsorted(on_day, elapsed, side="right"))[:, None]
    when, state, shocks = (dynamics.tensor(part)[..., None] for part in (times, seen, levels))
    decisions = Decisions.on_dates(when, state[:-1], state[-1], taken, shocks)

    spread = [i for i, part in enumerate(model.components) if part.shape and not measured[:, i].all()]
    if hourly:
        values = days.to_numpy().repeat(24, 0) if hours is None else hours.loc[within].to_numpy(copy=True)
        for index in spread:
            shape = shape_on(model.components[index].shape, model.start or period.first, days.index)
            values[:, index] *= np.where(measured[:, index].repeat(24), 1, shape)
        paths = _on_hours(dynamics, period, pd.DataFrame(values, hours_of(days.index)), {schedule: decisions})
    else:
        paths = _on_days(dynamics, period, days, {schedule: decisions})

    def replay(capacity: torch.Tensor) -> Replay:
        outcome = settle(dynamics, paths, decisions, capacity)
        return Replay(
            outcome,
            outcome.unmet[paths.duration.expand_as(paths.time) > 0]
            .view(len(days), -1)
            .double()
            .mean(1)
            .numpy(),
        )

    nothing = dynamics.initial_capacity[:, None, None].expand(-1, len(dates) + 1, 1)
    plans = build(dynamics, policy, decisions), nothing, best_plan(dynamics, paths, schedule)
    names = list(days.columns[spread])
    return Backtest(
        model, period, days, bool(measured.any()), names, dates, levels, paths, *map(replay, plans)
    )


def mismatches(test: Backtest) -> Iterator[str]:
    """Series that are far from what the model expects, as a wrong column or unit would be."""
    days = pd.date_range(test.model.start or test.period.first, periods=test.period.length)
    expected = simulate(test.model, days, np.random.default_rng(0))
    for name, theirs, ours in zip(test.days.columns, test.days.mean(), expected.mean(), strict=True):
        if max(theirs, ours) > FAR * min(theirs, ours):
            yield f"{name} averages {theirs:.4g} here and {ours:.4g} in the model; check its column and unit."


def _on_days(
    dynamics: Dynamics, period: Period, days: pd.DataFrame, decisions: dict[Schedule, Decisions]
) -> Paths:
    """One path, whose rows are the days, each with one node at noon."""
    values = dynamics.tensor(days.to_numpy().T.copy())[:, None, :, None]
    noon = dynamics.tensor(years_since(period.first, days.index) + DAY / 2)[None, :, None]
    balance = Balance(values[:-1], values[-1], None, None)
    return Paths.weighed(dynamics, noon, torch.full_like(noon[0], DAY), balance, decisions)


def _on_hours(
    dynamics: Dynamics, period: Period, hours: pd.DataFrame, decisions: dict[Schedule, Decisions]
) -> Paths:
    """One path of one row, with every hour of the period. In a gap no time passes, so the store rests."""
    days = pd.date_range(period.first, period.last)
    every = hours.reindex(hours_of(days))
    values = dynamics.tensor(every.fillna(0.0).to_numpy().T.copy())[:, :, None, None]
    time, duration = dynamics.tensor(
        np.array([mid_hours(period.first, days), every.notna().all(axis=1) * HOUR])
    )[..., None, None]
    return Paths.weighed(dynamics, time, duration, Balance(values[:-1], values[-1], None, None), decisions)


def _prorated(model: Model, share: float) -> Model:
    """A unit cost pays for the whole horizon: in full, it makes any building a loss on a short history."""
    assets = [a.model_copy(update={"unit_cost": a.unit_cost * share}) for a in model.assets.values()]
    sites = dict(zip(model.sites, assets, strict=False))
    return model.model_copy(update={"sites": sites, "storage": model.storage and assets[-1]})
