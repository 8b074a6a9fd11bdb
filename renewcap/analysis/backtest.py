"""Replaying a dated policy on a recorded history, beside building nothing and the best plan in hindsight."""

import datetime
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from numpy.typing import NDArray

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap._utils.time import DAY, DAYS_A_YEAR
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.model.seasons import factors_on_days
from renewcap.policies.base import Policy
from renewcap.scenarios.historical import HistoricalScenario
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.synthetic import hours_of, simulate
from renewcap.solvers.benders.foresight import best_plan
from renewcap.system.rollout import Outcome, empty_plan, evaluate_plan, follow_policy

GRACE = datetime.timedelta(days=7)  # a history may begin this long after t = 0
SUSPECT_RATIO = 1.5  # between a recorded mean and the model's; weather alone seldom explains more


@dataclass(frozen=True)
class Period:
    """The days that a backtest replays."""

    first: datetime.date  # t = 0
    last: datetime.date
    reaches_horizon: bool
    overlap: int | None  # days inside the fitting window; None if the model records no window
    notes: list[str]

    @property
    def length(self) -> int:
        """The number of days."""
        return (self.last - self.first).days + 1


@dataclass(frozen=True)
class Replay:
    """One plan on the history. Costs are discounted to t = 0."""

    outcome: Outcome
    unmet: Array  # (days,), each day's mean

    @property
    def capacity(self) -> Array:
        """The total ordered, (assets, decisions + 1): at the start, then after each decision."""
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
    """Three plans on one history: the policy's, building nothing, and the best in hindsight."""

    model: Model
    period: Period
    days: pd.DataFrame  # the daily means that were replayed
    recorded_hours: bool
    spread: list[str]  # the series whose daily means were spread over the hours by the model's shapes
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
        """Return how much more `plan` costs than hindsight, as a share. It is None if hindsight is free."""
        if self.hindsight.cost <= 0:
            return None
        return max(0.0, plan.cost / self.hindsight.cost - 1)  # it is below 0 only by rounding


def choose_period(model: Model, days: pd.DatetimeIndex, earliest: datetime.date | None) -> Period:
    """Choose which of the recorded `days` to replay, from `earliest` on, and note what a user should know."""
    first, notes = _choose_first_day(model, days, earliest)
    recorded_to = days[-1].date()
    horizon_days = max(1, math.floor(model.horizon * DAYS_A_YEAR + 1e-6))
    end = first + datetime.timedelta(days=horizon_days - 1)
    last = min(end, recorded_to)
    recorded = len(days[days.slice_indexer(str(first), str(last))])
    if not recorded:
        raise InputError(f"the history has no complete day from {first} to {end}; choose another --from")
    length = (last - first).days + 1
    if recorded < length:
        notes.append(f"{counted(length - recorded, 'day')} with no data cost nothing, in any of the plans.")
    if last < end:
        note = (
            f"The history covers {length / DAYS_A_YEAR:.3g} of the model's {model.horizon:g} years. The "
            "policy builds for the whole horizon, while hindsight knows that the period ends."
        )
        if any(asset.unit_cost for asset in model.assets.values()):
            note += " Unit costs are charged in that proportion."
        notes.append(note)
    elif recorded_to > end:
        notes.append(f"The horizon ends on {end}, so later days are not used; --from replays a later period.")
    overlap = None
    if fitted := model.calibration:
        overlap = max(0, (min(last, fitted.last_day) - max(first, fitted.first_day)).days + 1)
    return Period(first, last, last == end, overlap, notes)


@torch.no_grad()
def replay_policy(
    model: Model,
    policy: Policy,
    history: pd.DataFrame,
    period: Period,
    hours: pd.DataFrame | None = None,
    finer: pd.DataFrame | None = None,
) -> Backtest:
    """Replay `policy` over `period`.

    `history` has daily means: a column for each site, then demand. `hours` has 24 rows for each of its days.
    `finer` is shaped like `history`, and is False where those rows only repeat the day's mean.
    """
    within = slice(str(period.first), str(period.last))
    if hours is not None:  # the days of their clock may not be the local ones
        history = hours.groupby(pd.DatetimeIndex(hours.index).normalize()).mean()
    days = history.loc[within]
    has_hours = np.full(days.shape, hours is not None) if finer is None else finer.loc[within].to_numpy()
    if model.storage and not has_hours.any():
        raise InputError("the model's store runs hour by hour, and the history is daily; give hourly data")

    share = period.length * DAY / model.horizon
    dynamics = Dynamics(model if period.reaches_horizon else _prorate_unit_costs(model, share))
    schedule = policy.decisions_per_year
    scenario = HistoricalScenario(dynamics, schedule, history, period.first, period.last)
    if has_hours.any() or dynamics.has_shapes:
        recorded = days.to_numpy().repeat(24, 0) if hours is None else hours.loc[within].to_numpy()
        values = recorded * _spreading_factors(model, period, days.index, has_hours)
        paths = scenario.hourly_path(pd.DataFrame(values, hours_of(days.index)))
    else:
        paths = scenario.daily_path()
    decisions = paths.decisions[schedule]

    def replay(plan: torch.Tensor) -> Replay:
        outcome = evaluate_plan(dynamics, paths, decisions, plan)
        unmet = outcome.unmet[paths.duration.expand_as(paths.time) > 0]
        return Replay(outcome, unmet.view(len(days), -1).double().mean(1).numpy())

    series = zip(days.columns, model.components, has_hours.T, strict=True)
    return Backtest(
        model=model,
        period=period,
        days=days,
        recorded_hours=bool(has_hours.any()),
        spread=[name for name, part, hourly in series if part.shape and not hourly.all()],
        dates=scenario.dates,
        shocks=scenario.shock_levels,
        paths=paths,
        policy=replay(follow_policy(dynamics, policy, decisions)),
        nothing=replay(empty_plan(dynamics, decisions)),
        hindsight=replay(best_plan(dynamics, paths, schedule)),
    )


def mismatch_warnings(test: Backtest) -> Iterator[str]:
    """Warn of each series whose mean is far from the model's, as it would be for a wrong column or unit."""
    days = pd.date_range(test.model.start or test.period.first, periods=test.period.length)
    simulated = simulate(test.model, days, np.random.default_rng(0))
    for name, recorded, expected in zip(test.days.columns, test.days.mean(), simulated.mean(), strict=True):
        if max(recorded, expected) > SUSPECT_RATIO * min(recorded, expected):
            yield (
                f"{name} averages {recorded:.4g} here and {expected:.4g} in the model; "
                "check its column and unit."
            )


def _choose_first_day(
    model: Model, days: pd.DatetimeIndex, earliest: datetime.date | None
) -> tuple[datetime.date, list[str]]:
    """Put t = 0 on the model's `start` or an anniversary of it, so that its seasons are the calendar's."""
    recorded_from, recorded_to = days[0].date(), days[-1].date()
    not_before = max(recorded_from - GRACE, earliest or datetime.date.min)
    if model.start is None:
        first = max(not_before, recorded_from)
        if not any(part.season.harmonics for part in model.components):
            return first, []
        return first, [
            f"The model has seasons but no start date, so t = 0 is taken to be {first}. "
            "If its seasons begin on another day of the year, give that with --from."
        ]

    years = range(not_before.year - model.start.year, recorded_to.year - model.start.year + 1)
    anniversaries = [(pd.Timestamp(model.start) + pd.DateOffset(years=n)).date() for n in years]
    possible = [day for day in anniversaries if not_before <= day <= recorded_to]
    if not possible:
        raise InputError(
            f"the model's seasons start on {model.start.day} {model.start:%B}, and the history from "
            f"{max(not_before, recorded_from)} to {recorded_to} has no such day; give one that has, or an "
            "earlier --from"
        )
    first = model.start if earliest is None and model.start in possible else possible[0]
    if first == model.start:
        return first, []
    return first, [
        f"The model starts on {model.start}; the replay starts on the same day of {first.year}, "
        "with the model's initial capacity and history's own demand."
    ]


def _spreading_factors(model: Model, period: Period, days: pd.Index, has_hours: NDArray[np.bool_]) -> Array:
    """Return the model's daily shapes where the history has only a day's mean, and 1 elsewhere."""
    start = model.start or period.first
    shapes = np.column_stack([factors_on_days(part.shape, start, days) for part in model.components])
    return np.where(has_hours.repeat(24, 0), 1, shapes)


def _prorate_unit_costs(model: Model, share: float) -> Model:
    """Scale the unit costs by `share`. In full, they would make any building a loss on a short history."""
    assets = [a.model_copy(update={"unit_cost": a.unit_cost * share}) for a in model.assets.values()]
    sites = dict(zip(model.sites, assets, strict=False))
    return model.model_copy(update={"sites": sites, "storage": assets[-1] if model.storage else None})
