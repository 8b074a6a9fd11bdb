"""The standard problems: their references, their configs, and the errors asked of them."""

from pathlib import Path

import pytest
import torch
import yaml
from radial_allen_cahn import allen_cahn_at_origin
from rate_bounds import bounds, one_price

from renewcap import solve_bsde
from renewcap.bsde.problems import PROBLEMS, parse_problem
from renewcap.errors import InputError

CONF = Path(__file__).parents[2] / "conf" / "problem"
# The published or exact Y(0), and the relative error that the shipped config must meet.
TABLE = {
    "hjb": (4.590162, 2e-4),
    "allen_cahn": (0.0527814, 3e-4),
    "different_rates": (21.172, 1.5e-3),
    "burgers": (0.5, 3e-3),
    "oscillating": (1.160317, 7.5e-3),
    "merton_call": (0.227266, 1e-3),
    "merton_basket": (0.145722, 1e-3),
    "entropic": (0.423256, 3e-3),
    "geometric_put": (0.167974, 2.2e-3),
    "merton_put": (3.24124, 2e-3),
    "heston_call": (5.78516, 3e-3),
    "cir_bond": (0.694558, 3e-3),
    "call_strip": (0.198247, 3e-3),
    "power_spikes": (0.20161, 3e-3),
}


def shipped(name):
    config = yaml.safe_load((CONF / f"{name}.yaml").read_text())
    return parse_problem(config["problem"], trust=False), config.get("solver", {})


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_config_states_the_standard_problem(name):
    problem, settings = shipped(name)
    assert settings.keys() <= {"tolerance"}
    assert problem.has_defaults() and problem.reference() == pytest.approx(TABLE[name][0], rel=2e-4)
    exact = problem.exact(torch.zeros(1), torch.tensor([problem.build().x0]))
    assert exact is None or exact == pytest.approx(TABLE[name][0], rel=1e-5)


@pytest.mark.parametrize(
    ("name", "dim", "expected"),
    [
        ("oscillating", 10, -0.214887),
        ("merton_basket", 5, 0.167388),
        ("geometric_put", 1, 0.060902),
        ("geometric_put", 5, 0.107372),
    ],
)
def test_references_follow_the_dimension(name, dim, expected):
    assert PROBLEMS[name](dim=dim).reference() == pytest.approx(expected, rel=2e-4)


def test_a_published_reference_holds_for_its_own_parameters_only():
    assert PROBLEMS["allen_cahn"](dim=5).reference() is None


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("hjb", {"dim": 10}),
        ("burgers", {"dim": 5}),
        ("oscillating", {"dim": 1}),
        ("merton_basket", {"dim": 5}),
        ("entropic", {"dim": 4}),
        ("geometric_put", {"dim": 5}),
    ],
)
def test_small_runs_come_near_the_reference(name, changes):
    problem = PROBLEMS[name](**changes)
    settings = {"steps": 8, "paths": 2048, "first_updates": 60, "updates": 5, "tolerance": 5e-3}
    assert solve_bsde(problem.build(), check=False, **settings).y0 == pytest.approx(
        problem.reference(), rel=0.03
    )


@pytest.mark.parametrize(
    ("fields", "message"), [({"name": "hbj"}, "hjb"), ({"name": "hjb", "dim": 0}, "problem.dim")]
)
def test_a_faulty_config_is_refused(fields, message):
    with pytest.raises(InputError, match=message):
        parse_problem(fields, trust=False)


def test_allen_cahn_agrees_with_finite_differences():
    assert PROBLEMS["allen_cahn"]().reference() == pytest.approx(allen_cahn_at_origin(), rel=5e-6)
    settings = {"steps": 8, "paths": 2048, "first_updates": 60, "updates": 5, "tolerance": 2e-3}
    solution = solve_bsde(PROBLEMS["allen_cahn"](dim=5).build(), check=False, **settings)
    assert solution.y0 == pytest.approx(allen_cahn_at_origin(dim=5), abs=3 * solution.error)


def test_the_bounds_on_different_rates_hold_where_finite_differences_tell():
    lower, upper, stderr = bounds(dim=1, price=135.0, paths=20_000)
    assert lower - 4 * stderr < one_price(135.0) < upper + 4 * stderr and 0 < upper - lower < 2e-4


@pytest.mark.slow
def test_the_bounds_on_different_rates_meet_at_its_reference():
    lower, upper, stderr = bounds(steps=60)
    assert (lower, upper) == pytest.approx((TABLE["different_rates"][0],) * 2, abs=5e-4 + 3 * stderr)


@pytest.mark.slow
@pytest.mark.parametrize("name", PROBLEMS)
def test_each_is_within_the_error_asked(name):
    """On one seed. The benchmark group `problems_reseeded` has two more."""
    (problem, settings), (expected, allowed) = shipped(name), TABLE[name]
    solution = solve_bsde(problem.build(), **settings)
    assert solution.y0 == pytest.approx(expected, rel=allowed) and not solution.check.warnings
    assert solution.error <= 0.005 * expected
    assert abs(solution.y0 - expected) <= 3 * solution.error
    if solution.bounds:
        lower, upper = solution.bounds
        assert lower < expected < upper < lower + 0.02 * expected
