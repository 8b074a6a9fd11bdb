"""Every way of costing a capacity model's plan agrees, and every Benders cut lies below the cost."""

from itertools import islice

import numpy as np
import pytest
import torch
from hours import HOUR, SHOCKS, STORE, island
from model_programme import cheapest_cost

from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.benders.foresight import PerfectForesightProblem
from renewcap.solvers.benders.master import Master, iterate, minimise
from renewcap.system.dispatch import Cases, Dispatcher
from renewcap.system.fleet import Fleet, standing_matrix
from renewcap.system.rollout import evaluate_plan

HOURS, DATES = 240, 4
HORIZON = HOURS * HOUR
SCHEDULE = DATES / HORIZON
FREQUENT = {name: shock | {"intensity": 2 / HORIZON} for name, shock in SHOCKS.items()}
LEAD_TIMES = {
    "wind": {"lead_time": 0.2 * HORIZON},
    "sun": {"lead_time": 0.1 * HORIZON, "unit_cost": 0.01 * HORIZON},
}
ONE_PRICE = {
    "no store": LEAD_TIMES,
    "store": {"storage": STORE, "discount_rate": 0},
    "lossless store from nothing": {"storage": STORE | {"hours": 30, "efficiency": 1, "initial_capacity": 0}},
    "lead times and demand shocks": LEAD_TIMES
    | {"storage": STORE | {"lead_time": 0.15 * HORIZON}, "discount_rate": 10}
    | {"shocks": {name: FREQUENT[name] for name in ("industry", "closures")}},
}
WILD_PRICE = {"fuel": FREQUENT["fuel"] | {"intensity": 10 / HORIZON, "mean_size": 3}}
MODELS = ONE_PRICE | {
    "price shocks": {"storage": STORE, "shocks": {"fuel": FREQUENT["fuel"]}},
    "a long store and a wild price": {"storage": STORE | {"hours": 50}, "shocks": WILD_PRICE},
}


class Case:
    """One drawn path of a model, with its Benders subproblem."""

    def __init__(self, name):
        self.model = island(horizon=HORIZON, **MODELS[name])
        self.dynamics = Dynamics(self.model)
        self.paths = Sampler(self.dynamics, [SCHEDULE]).draw(1, stream(self.dynamics.device, "contract"))
        self.decisions = self.paths.decisions[SCHEDULE]
        self.problem = PerfectForesightProblem(self.dynamics, self.paths, self.decisions)
        arrived = self.problem.in_time_order(self.problem.arrived, 0)
        self.starts = np.flatnonzero(np.diff(arrived, prepend=-1).any(0))
        self.arrived = arrived[:, self.starts]
        self.subproblem = self.problem.subproblem(0, self.starts, self.arrived)

    def sample_orders(self):
        """No orders, whole numbers, at which ties abound, and random ones."""
        rng, shape = np.random.default_rng(0), (len(self.model.assets), DATES)
        return [np.zeros(shape), *rng.integers(0, 2, (2, *shape)).astype(float), *rng.random((3, *shape))]

    def plan(self, orders):
        return self.problem.initial[:, None] + np.pad(orders, ((0, 0), (1, 0))).cumsum(1)

    def outcome(self, orders):
        plan = self.dynamics.tensor(self.plan(orders))[..., None]
        return evaluate_plan(self.dynamics, self.paths, self.decisions, plan)

    def variables(self, orders):
        """The master's x for a plan, with no energy carried between periods."""
        return np.append(
            np.take_along_axis(self.plan(orders), self.arrived, 1), np.zeros(len(self.starts) + 1)
        )

    def period_costs(self, x):
        """Each period's shortfall cost by a plain loop, and `x` with the energy that this loop carries."""
        hourly, store = self.subproblem, self.model.storage
        capacity = x[: self.arrived.size].reshape(self.arrived.shape)
        costs, carried = [], [0.0]
        for fleet, hours in zip(
            capacity.T, np.split(np.arange(len(hourly.price)), self.starts[1:]), strict=True
        ):
            cost, charge, power = 0.0, carried[-1], fleet[-1] if store else 0.0
            for hour in hours:
                load = hourly.demand[hour] - hourly.factor[:, hour] @ fleet[:2]
                if load > 0:
                    given = min(load, power, charge)
                    cost, charge = cost + hourly.price[hour] * (load - given), charge - given
                elif store:
                    charge = min(charge + store.efficiency * min(-load, power), store.hours * power)
            costs.append(cost)
            carried.append(charge)
        return np.array(costs), np.append(capacity, carried)


@pytest.mark.parametrize("name", ONE_PRICE)
def test_the_rollout_the_subproblem_and_a_linear_programme_give_a_plan_one_cost(name):
    case = Case(name)
    for orders in case.sample_orders():
        expected = cheapest_cost(case.model, case.paths, SCHEDULE, 0, orders)
        assert float(case.outcome(orders).cost) == pytest.approx(expected, rel=2e-6)
        assert case.subproblem.cost_and_cuts(case.variables(orders))[0] == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("name", ONE_PRICE)
def test_benders_bounds_and_the_rollout_of_its_plan_meet_the_programmes_optimum(name):
    case = Case(name)
    optimum, investments = cheapest_cost(case.model, case.paths, SCHEDULE, 0), case.subproblem.investments
    found = minimise(Master(investments), case.subproblem.cost_and_cuts, investments.lower.copy(), 1e-6)
    assert found.converged and (found.cost, found.bound) == pytest.approx((optimum, optimum), rel=4e-6)
    plan = case.problem.as_plan(case.problem.solve_by_benders(0, 1e-6)[0])
    outcome = evaluate_plan(case.dynamics, case.paths, case.decisions, plan)
    assert float(outcome.cost) == pytest.approx(optimum, rel=4e-6)


@pytest.mark.parametrize("name", MODELS)
def test_every_cut_lies_below_the_cost_and_at_one_price_touches_it(name):
    case = Case(name)
    columns, rounding = case.subproblem.investments.cut_columns, 2e-6 * case.subproblem.investments.money
    points = [case.period_costs(case.variables(orders)) for orders in case.sample_orders()]
    for own_costs, own in points:
        _, cuts = case.subproblem.cost_and_cuts(own.copy())
        for costs, x in points:
            assert (cuts.at(x, columns) <= costs + rounding).all()
        if name in ONE_PRICE:
            assert cuts.at(own, columns) == pytest.approx(own_costs, abs=rounding)


def test_benders_converges_also_when_its_cuts_do_not_touch_the_cost():
    case = Case("a long store and a wild price")
    investments = case.subproblem.investments
    search = iterate(Master(investments), case.subproblem.cost_and_cuts, investments.lower.copy(), 1e-5)
    *_, last = islice(search, 100)
    assert last.converged and last.bound <= cheapest_cost(case.model, case.paths, SCHEDULE, 0) < last.cost


def test_the_rollouts_capacity_and_fixed_cost_are_the_fleets():
    case = Case("lead times and demand shocks")
    assets, time = case.model.assets.values(), (np.arange(HOURS) + 0.5) * HOUR
    unlimited = np.full((len(assets), 1), np.inf)
    fleet = Fleet(
        stands=standing_matrix(np.arange(DATES) / SCHEDULE, time, [a.lead_time for a in assets], unlimited),
        initial=np.outer([a.initial_capacity for a in assets], np.ones(HOURS)),
        weights=HOUR * np.exp(-case.model.discount_rate * time),
        annuity=np.zeros((len(assets), DATES)),
        fixed_cost=np.array([a.annual_cost for a in assets]),
        max_build=unlimited,
        max_capacity=unlimited,
    )
    for orders in case.sample_orders():
        outcome = case.outcome(orders)
        np.testing.assert_allclose(outcome.standing[..., 0, 0], fleet.standing(orders), rtol=1e-6)
        assert float(outcome.fixed_cost) == pytest.approx(fleet.capital_cost(orders), rel=2e-6)


@pytest.mark.parametrize("name", ["store", "lossless store from nothing"])
def test_the_rollouts_energy_balance_is_the_dispatch_of_a_system_without_plants(name):
    case = Case(name)
    dispatcher = Dispatcher(case.subproblem.factor.T, case.subproblem.demand, case.model.storage)
    for orders in case.sample_orders():
        orders[:, 1:] = 0  # a system's dispatch is for one constant fleet
        outcome, found = case.outcome(orders), dispatcher.run(Cases.without_plants(case.plan(orders)[:, -1]))
        means = torch.stack([outcome.unmet.mean(), outcome.curtailed.mean()])
        np.testing.assert_allclose(means, [*found.unmet, *found.curtailed], atol=1e-6)
