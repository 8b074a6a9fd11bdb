"""Paths with shapes and a store, against a plain hour-by-hour simulation."""

import math
from functools import cache

import pytest
import torch
from hours import SHOCKS, STORE, island, plain_costs
from problems import model

from renewcap import Rule
from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import DatedThreshold, Threshold
from renewcap.scenarios.sampler import Sampler, WindowSampler
from renewcap.solvers.evaluation import evaluate
from renewcap.system.rollout import rollout

CPU = torch.device("cpu")
MODELS = {
    "shapes": island(),
    "store": island(storage=STORE),
    "all": island({"lead_time": 0.1}, storage=STORE | {"lead_time": 0.04}, shocks=SHOCKS),
    "no store": island({"lead_time": 0.1}, shocks=SHOCKS),
}


class Once(Rule):
    """Orders `gain` at the first opportunity after t = 0 or at it."""

    def install(self, now):
        first = now.capacity[:, :1] == 1.0
        return first * now.tensor(self.gain).expand_as(now.capacity)


@cache
def plain(name, orders):
    costs = plain_costs(MODELS[name], 400, orders)
    return costs.mean(), costs.std() / math.sqrt(len(costs))


def agrees(cost, name, orders=0.0, bias=0.0):
    mean, error = plain(name, orders)
    return abs(cost.mean - mean) < 4 * math.hypot(cost.stderr, error) + bias * mean


@pytest.mark.parametrize("name", MODELS)
def test_the_sampled_cost_is_that_of_a_plain_simulation(name):
    rule = Once(gain=0.5, decisions_per_year=4)
    assert agrees(evaluate(Sampler(Dynamics(MODELS[name]), [4.0]), rule, 600, ("hours",)), name, 0.5)


@pytest.mark.parametrize("name", ["store", "all"])
def test_a_store_costs_the_same_on_paths_with_decisions_at_jumps(name):
    assert agrees(evaluate(Sampler(Dynamics(MODELS[name])), Threshold(A=0), 400, ("hours",)), name)


def test_euler_steps_of_whole_days_do_not_all_fall_at_midnight():
    chosen = island(horizon=91 / 365.25)
    cost = evaluate(Sampler(Dynamics(chosen), euler_steps=91), Threshold(A=0), 1000, ("hours",))
    assert agrees(cost, "shapes", bias=0.02)


def test_a_flat_shape_changes_nothing():
    flat = model("seasonal", {"demand.shape": [3] * 24})
    costs = [evaluate(Sampler(Dynamics(m)), Threshold(), 500, ("flat",)) for m in (flat, model("seasonal"))]
    assert costs[0] == costs[1]


def test_every_day_of_a_shape_has_mean_one_and_policies_do_not_see_it():
    dynamics = Dynamics(island(horizon=5))
    time = (torch.arange(5 * 8760) + 0.5) / 8766
    shapes = dynamics.shapes(time).view(3, -1, 24)
    assert shapes.mean(2).numpy() == pytest.approx(1, abs=1e-5)
    assert not shapes[1, :, :6].any() and (shapes[2].argmax(1) == 18).all()
    paths = Sampler(dynamics, [1.0]).draw(4, stream(CPU, "night"))
    assert (paths.decisions[1.0].factor[1] > 0).all()  # the first date is at midnight


def test_energy_is_conserved():
    dynamics, rule = Dynamics(MODELS["all"]), DatedThreshold(A=0.5, decisions_per_year=12)
    paths = Sampler(dynamics, [12.0]).draw(4, stream(CPU, "energy"))
    outcome = rollout(dynamics, rule, paths)
    output, charge, power = outcome.store.output, outcome.store.state_of_charge, outcome.standing[-1]
    made = (paths.factor * outcome.standing[:2]).sum(0)
    assert made + output + outcome.unmet - outcome.curtailed == pytest.approx(paths.demand, abs=1e-5)
    kept = 0.85 * (-output).relu().sum(0) - output.relu().sum(0)
    assert kept == pytest.approx(charge[-1], abs=1e-3) and output.relu().sum() > 10
    assert (output.abs() <= power + 1e-5).all() and (charge >= 0).all() and (charge <= 4 * power).all()
    assert not (output[outcome.residual_load > 0] < -1e-5).any()
    assert (power[-1] > power[0]).all()


def test_a_rule_that_knows_only_of_sites_leaves_the_store_alone():
    class Sites(Rule):
        def install(self, now):
            return torch.ones_like(now.factor)

    cost = evaluate(Sampler(Dynamics(MODELS["store"]), [4.0]), Sites(decisions_per_year=4), 4, ("sites",))
    assert (cost.built, cost.storage_built) == ([1, 1], 0)


@pytest.mark.parametrize("name", MODELS)
def test_windows_give_the_cost_of_all_the_hours(name):
    rule = Once(gain=0.5, decisions_per_year=12)
    assert agrees(evaluate(WindowSampler(Dynamics(MODELS[name]), 12.0), rule, 8000, ("windows",)), name, 0.5)
