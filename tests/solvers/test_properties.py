"""What must hold for every valid model. The examples are the same on every run."""

import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from problems import restated

from renewcap import Model
from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import DatedThreshold, DemandThreshold, Threshold
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.benders.foresight import best_plan
from renewcap.system.rollout import evaluate_plan, rollout

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)


def sizes(*values):
    return st.sampled_from(values)


@st.composite
def models(draw):
    horizon, names = draw(sizes(1.0, 1e-3, 0.3, 40.0)), "abc"[: draw(st.integers(0, 3))]

    def component():
        wave = {
            "period": horizon * draw(sizes(1, 0.07)),
            "sin": draw(sizes(0, 0.6)),
            "cos": draw(sizes(0, -0.3)),
        }
        return {
            "reversion": draw(sizes(1, 0, 80)) / horizon,
            "loadings": {name: draw(sizes(0.2, 0, 100)) for name in names},
            "season": {"level": 1, "trend": draw(sizes(0, 2, -0.2)) / horizon, "harmonics": [wave]},
        }

    def site():
        return component() | {
            "initial_factor": draw(sizes(0.4, 0, 1 - 1e-9)),
            "initial_capacity": draw(sizes(0, 0.5)),
            "unit_cost": draw(sizes(0.1, 0)),
            "annual_cost": draw(sizes(0, 0.05)),
            "build_rate": draw(sizes(None, 0, 0.5)),
        }

    return Model.load(
        {
            "horizon": horizon,
            "discount_rate": draw(sizes(0.4, 0)),
            "shortfall_price": draw(sizes(1, 0, 30)),
            "sources": {
                name: {"intensity": draw(sizes(5, 0, 30)) / horizon, "mean_size": 1} for name in names
            },
            "sites": {f"site {index}": site() for index in range(draw(st.integers(1, 3)))},
            "demand": component() | {"initial": draw(sizes(1, 3)), "floor": draw(sizes(0, 0.9))},
        }
    )


rules = st.builds(
    lambda kind, A, gain: kind(A=A, gain=gain),
    sizes(Threshold, DemandThreshold, DatedThreshold),
    sizes(0.9, 0, 5),
    sizes(2, 0.1),
)


def follow(model, rule, euler_steps=None):
    dynamics = Dynamics(model)
    paths = Sampler(dynamics, [rule.decisions_per_year], euler_steps).draw(
        12, stream(dynamics.device, "paths")
    )
    return dynamics, paths, paths.decisions[rule.decisions_per_year], rollout(dynamics, rule, paths)


def assert_feasible(dynamics, decisions, capacity):
    assert (capacity.diff(dim=1) >= 0).all()
    assert (capacity[:, 0] == dynamics.initial_capacity[:, None]).all()
    assert (capacity[:, 1:] <= dynamics.max_capacity(decisions.time) * (1 + 1e-5) + 1e-7).all()


@seeded
@given(models(), rules, sizes(None, 100))
def test_states_stay_in_range_and_costs_are_finite(model, rule, euler_steps):
    dynamics, paths, decisions, outcome = follow(model, rule, euler_steps)
    for factor in (paths.factor, decisions.factor, decisions.factor + decisions.factor_jump):
        assert ((factor >= 0) & (factor <= 1)).all()
    assert (paths.demand >= 0).all()
    assert_feasible(dynamics, decisions, outcome.capacity)
    assert outcome.cost.isfinite().all() and (outcome.cost >= 0).all()


@seeded
@given(models(), rules, sizes(2.0**16, 2.0**-10), sizes(2.0**19, 1.0))
def test_costs_scale_with_the_units(model, rule, power, price):
    # The demand rule's A is a power, and its gain is a capacity per power squared.
    on_demand = isinstance(rule, DemandThreshold)
    changes = {"A": rule.A * power, "gain": rule.gain / power} if on_demand else {"gain": rule.gain * power}
    scaled = follow(restated(model, power, price), rule.model_copy(update=changes))[-1]
    torch.testing.assert_close(
        scaled.cost / (power * price), follow(model, rule)[-1].cost, rtol=1e-3, atol=1e-6
    )


@seeded
@given(models(), rules)
def test_the_bound_never_exceeds_a_policy_on_the_same_path(model, rule):
    dynamics, paths, decisions, outcome = follow(model, rule)
    plan = best_plan(dynamics, paths, rule.decisions_per_year)
    assert_feasible(dynamics, decisions, plan)
    assert (evaluate_plan(dynamics, paths, decisions, plan).cost <= outcome.cost * (1 + 1e-4) + 1e-6).all()
