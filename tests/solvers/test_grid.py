"""`solver=grid` against the reference values and Monte Carlo."""

import math

import pytest
from problems import REFERENCE, model
from variety import ONE_SITE, POWER, PRICE, costs, solved

from renewcap.policies.rules import DatedThreshold, DemandThreshold, Feedback, Threshold
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.queries import States
from renewcap.solvers.task import Task

PAPER = REFERENCE["paper"]
COARSE = GridSettings(points=18)


def assert_simulation_agrees(chosen, solution, error, paths=50_000):
    cost = costs(chosen, solution.policy, paths)
    allowed = 4 * float(cost.std()) / math.sqrt(paths) + error
    assert solution.value == pytest.approx(float(cost.mean()), abs=allowed + 1e-6)


def test_the_threshold_rules_value_function_matches_the_reference():
    solution = solved(Task(model(), GridSettings(), Threshold()))
    assert solution.value == pytest.approx(PAPER["threshold_cost_by_A"]["gain_2"]["1.58"], abs=0.0003)
    points = PAPER["value_function"]["points"]
    states = States(model(), *([point[key] for point in points] for key in "tvdc"))
    assert states.value(solution.value_function) == pytest.approx([p["value"] for p in points], abs=0.001)


def test_the_optimum_is_within_its_stated_error_of_the_reference():
    solution, reference = solved(Task(model(), GridSettings(), Feedback())), PAPER["optimal_feedback_cost"]
    assert abs(solution.value - reference["value"]) < min(0.0003, solution.error + reference["error"])
    assert_simulation_agrees(model(), solution, 0)


@pytest.mark.parametrize(
    "policy",
    [
        Threshold(A=1.0),
        DemandThreshold(A=0.4, gain=20),
        DatedThreshold(A=0.7, gain=1, decisions_per_year=2),
        Feedback(),
        Feedback(decisions_per_year=2),
    ],
    ids=repr,
)
def test_simulation_agrees_under_seasons_unequal_reversion_and_a_build_rate(policy):
    solution = solved(Task(model("seasonal"), COARSE, policy))
    assert_simulation_agrees(model("seasonal"), solution, 0.002 * solution.value)


def test_the_value_scales_with_the_units():
    rough = GridSettings(points=10)
    plain, large = (solved(Task(chosen, rough, Feedback())) for chosen in (model(), ONE_SITE["in MW"]))
    assert large.value == pytest.approx(plain.value * POWER * PRICE, rel=1e-3)


@pytest.mark.parametrize("policy", [Threshold(), Feedback()], ids=["rule", "feedback"])
@pytest.mark.parametrize(
    "changes",
    [
        {"sources": {}, "sites.wind.loadings": {}, "demand.loadings": {}},
        {"sites.wind.unit_cost": 0, "shortfall_price": 0},
        {"sites.wind.build_rate": 0},
        {"sites.wind.loadings.weather": 50.0},
        {"horizon": 1e-3},
    ],
    ids=["no jumps", "no costs", "no building", "saturated", "short"],
)
def test_edge_cases_are_within_the_stated_error_of_a_rough_grid(changes, policy):
    edge = model("paper", changes)
    solution = solved(Task(edge, GridSettings(points=14), policy))
    assert_simulation_agrees(edge, solution, solution.error)
