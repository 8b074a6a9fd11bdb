"""The perfect-foresight plan and bound, against the whole hourly linear programme and a lattice of plans."""

import itertools

import numpy as np
import pytest
import torch
from hours import SHOCKS, STORE, island
from model_programme import cheapest_cost
from problems import model

from renewcap._utils.random import stream
from renewcap.model.dynamics import Conditions, Dynamics
from renewcap.policies.base import decision_dates
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.benders import foresight
from renewcap.solvers.benders.foresight import best_plan, solve_with_foresight
from renewcap.system.rollout import evaluate_plan

HORIZON = 240 / 8766
SCHEDULE = 4 / HORIZON
DELAYED = {
    "wind": {"lead_time": 0.4 * HORIZON, "build_rate": 1 / HORIZON},
    "sun": {"lead_time": 0.1 * HORIZON, "unit_cost": 0.01 * HORIZON},
}
LATE_STORE = STORE | {"lead_time": 0.25 * HORIZON, "initial_capacity": 0, "build_rate": 0.8 / HORIZON}
OFTEN = {name: shock | {"intensity": 2 / HORIZON} for name, shock in SHOCKS.items()}


def draw(schedule, changes):
    dynamics = Dynamics(island(horizon=HORIZON, **changes))
    return dynamics, Sampler(dynamics, [schedule]).draw(3, stream(dynamics.device, "foresight"))


def solve(schedule=SCHEDULE, **changes):
    """The plans' costs, the bounds and the optima on three paths, once the plans prove feasible."""
    dynamics, paths = draw(schedule, changes)
    found, time = solve_with_foresight(dynamics, paths, schedule), paths.decisions[schedule].time
    orders = found.outcome.capacity.diff(dim=1)
    assert (orders >= 0).all() and orders.sum() > 0.5
    assert not orders[~(dynamics.arrives_in_time(time) & paths.decisions[schedule].active)].any()
    assert (found.outcome.capacity[:, 1:] <= dynamics.max_capacity(time) * (1 + 1e-6)).all()
    optima = np.array([cheapest_cost(dynamics.model, paths, schedule, path) for path in range(3)])
    return found.outcome.cost.numpy(), found.bound.numpy(), optima


@pytest.mark.parametrize(
    "changes",
    [
        {"storage": STORE},
        {"storage": STORE | {"hours": 30, "efficiency": 1, "initial_capacity": 0}, "shortfall_price": 20},
        {"storage": LATE_STORE, "discount_rate": 10, **DELAYED},
        {"storage": STORE, "shocks": {name: OFTEN[name] for name in ("industry", "closures")}},
        {"storage": STORE, "schedule": None},
        {"shocks": OFTEN, **DELAYED},
        {"shocks": OFTEN, "schedule": None, **DELAYED},
    ],
    ids=["store", "long store", "lead times", "demand shocks", "at jumps", "no store", "no store, at jumps"],
)
def test_plan_and_bound_are_the_optimum_of_the_whole_programme(changes):
    cost, bound, optimum = solve(**changes)
    assert cost == pytest.approx(optimum, rel=3e-5) and bound == pytest.approx(optimum, rel=3e-5)
    assert (bound <= optimum * (1 + 2e-6)).all()


def test_benders_finds_the_optimum_without_a_store_too(monkeypatch):
    monkeypatch.setattr(foresight, "BATCH_NODES", 1)
    cost, bound, optimum = solve(shocks=OFTEN, **DELAYED)
    assert cost == pytest.approx(optimum, rel=3e-5) and bound == pytest.approx(optimum, rel=3e-5)
    assert (bound < cost).any()


def test_with_a_shocked_price_the_bound_holds_for_a_store_run_with_foresight():
    changes = {"storage": STORE, "shocks": {"fuel": OFTEN["fuel"] | {"mean_size": 3}}}
    cost, bound, optimum = solve(**changes)
    assert (bound <= optimum * (1 + 2e-6)).all() and (optimum <= cost * (1 + 2e-6)).all()
    assert (optimum < cost * (1 - 1e-3)).any()  # the greedy store's cost would have been no bound
    # Each rise in price opens the gap by no more than a full store gains from it.
    dynamics, paths = draw(SCHEDULE, changes)
    worth = (
        4
        * best_plan(dynamics, paths, SCHEDULE)[-1, -1]
        * paths.price_multiplier.diff(dim=0).relu().sum((0, 1))
    )
    assert (cost - bound <= 3e-5 * cost + worth.numpy() / 8766).all()


def test_merged_periods_still_give_a_bound(monkeypatch):
    monkeypatch.setattr(foresight, "MAX_PERIODS", 20)
    cost, bound, optimum = solve(60 / HORIZON, storage=LATE_STORE, **DELAYED)
    assert (bound < optimum).all() and (optimum <= cost * (1 + 2e-6)).all()
    assert bound == pytest.approx(cost, rel=0.05)


def test_hours_that_a_history_lacks_change_nothing():
    dynamics = Dynamics(island(horizon=HORIZON, storage=STORE))
    full = Sampler(dynamics, [SCHEDULE]).draw(1, stream(dynamics.device, "gaps"))
    known = torch.arange(240) % 50 < 40
    dates = dynamics.tensor(decision_dates(SCHEDULE, HORIZON))[:, None]
    decisions = {SCHEDULE: Decisions.on_dates(dates, dates.expand(2, -1, -1), dates)}
    parts = full.time, full.duration, full.factor, full.demand
    zeroed = [full.time, *(part * known[:, None, None] for part in parts[1:])]
    blank, dropped = (
        solve_with_foresight(
            dynamics, Paths.from_conditions(dynamics, t, span, Conditions(v, d), decisions), SCHEDULE
        )
        for t, span, v, d in (zeroed, [part[..., known, :, :] for part in parts])
    )
    assert float(blank.bound) == pytest.approx(float(dropped.outcome.cost), rel=3e-5)
    assert float(blank.outcome.cost) == pytest.approx(float(dropped.bound), rel=3e-5)


def test_no_plan_on_a_lattice_beats_the_programme():
    dynamics = Dynamics(model("seasonal"))
    paths = Sampler(dynamics, [1.5]).draw(20, stream(dynamics.device, "lattice"))
    decisions = paths.decisions[1.5]

    def cost(capacity):
        return evaluate_plan(dynamics, paths, decisions, capacity).cost

    # Nothing can be built at t = 0; by the other two dates the limits are 1.2 and 2.2.
    levels = itertools.product(torch.linspace(0.2, 1.2, 21).tolist(), torch.linspace(0.2, 2.2, 41).tolist())
    plans = [
        torch.tensor([0.2, 0.2, a, b])[None, :, None].expand(1, 4, 20) for a, b in levels if a <= b + 1e-6
    ]
    gap = torch.stack(list(map(cost, plans))).amin(0) - cost(best_plan(dynamics, paths, 1.5))
    assert gap.min() > -1e-5 and gap.max() < 2e-3
