"""`solve_bsde` on an `FBSDE`: Brownian terms, drivers in z and U, and obstacles."""

import math
import pickle
from dataclasses import replace
from itertools import pairwise

import pytest
import torch
from fbsde_problems import (
    american_put,
    binomial_put,
    certainty_equivalent,
    correlated_put,
    coupled,
    regulator,
    start_of,
)

from renewcap import FBSDE, solve_bsde
from renewcap.bsde.problems import PROBLEMS

SMALL = {"steps": 8, "paths": 4096, "first_updates": 80, "updates": 8, "tolerance": 3e-3, "check": False}
TINY = SMALL | {"steps": 4, "paths": 512, "first_updates": 20, "updates": 2, "tolerance": 1e-2}
PROBLEM, VALUE, Z, JUMP = coupled(3, noise_dim=2, wobble=0.3)


@pytest.fixture(scope="module")
def solved():
    return solve_bsde(PROBLEM, **SMALL | {"steps": 16, "paths": 8192, "first_updates": 300, "updates": 20})


def visited(n=500):
    """Times, and states about where paths then are."""
    generator = torch.Generator().manual_seed(0)
    return torch.rand(n, generator=generator), 0.35 + 0.3 * torch.randn(n, 3, generator=generator)


def relative_error(found, expected):
    return float((found - expected).norm() / expected.norm())


def test_a_driver_nonlinear_in_y_z_and_u(solved):
    assert solved.y0 == pytest.approx(start_of(PROBLEM, VALUE), rel=0.005)
    assert relative_error(solved.value(*visited()), VALUE(*visited())) < 0.01
    assert solved.value(0, PROBLEM.x0) == pytest.approx(solved.y0, abs=1e-6)


def test_z_is_the_known_gradient_times_the_diffusion(solved):
    z = solved.z(*visited())
    assert z.shape == (500, 2) and relative_error(z, Z(*visited())) < 0.15


def test_the_driver_is_handed_the_known_jump_in_value(solved, monkeypatch):
    state, marks, seen = visited()[1], torch.tensor([[0.6], [-0.4]]).repeat(250, 1), []

    def listening(t, x, y, z, u):
        seen.append((u(marks), JUMP(t, x, marks)))
        return y

    monkeypatch.setattr(solved.function.problem, "problem", replace(PROBLEM, driver=listening))
    solved.function.evaluate(8, state, slopes=False)
    assert relative_error(*seen[0]) < 0.1


def test_u_is_the_known_jump_in_value(solved):
    marks = torch.tensor([[0.6], [-0.4]]).repeat(250, 1)
    assert relative_error(solved.u(*visited(), marks), JUMP(*visited(), marks)) < 0.1


@pytest.mark.parametrize(
    "blind",
    [
        pytest.param(lambda t, x, y, z, u: PROBLEM.driver(t, x, y, 0 * z, u), id="z"),
        pytest.param(lambda t, x, y, z, u: PROBLEM.driver(t, x, y, z, lambda marks: 0 * y), id="U"),
    ],
)
def test_that_problem_notices_a_dropped_term(blind):
    found = solve_bsde(replace(PROBLEM, driver=blind), **SMALL | {"steps": 4}).y0
    assert found != pytest.approx(start_of(PROBLEM, VALUE), rel=0.015)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_error_falls_with_the_square_of_the_step():
    problem = FBSDE(
        x0=1.0,
        horizon=1.0,
        drift=lambda t, x: x,
        diffusion=lambda t, x: 0.1 * x,
        driver=lambda t, x, y, z, u: -1.5 * y + 2 * z[:, 0],
        terminal=lambda x: x[:, 0],
    )
    found = [
        solve_bsde(problem, **TINY | {"steps": n, "substeps": 1, "tolerance": 2e-4}).y0 for n in (2, 4, 8)
    ]
    errors = [abs(y0 / math.exp(1 - 1.5 + 0.2) - 1) for y0 in found]
    assert all(coarse > 3 * fine for coarse, fine in pairwise(errors)) and errors[-1] < 0.01


def test_an_american_put_and_its_stopping_rule():
    problem, tree = american_put(36, 40, 1, 0.06, 0.2)
    solution = solve_bsde(problem, **SMALL | {"steps": 12, "check": True})
    assert solution.y0 == pytest.approx(tree, rel=0.01)  # the European put is worth 14% less
    assert 0.97 * tree < solution.bounds[0] < tree < solution.bounds[1] < 1.04 * tree
    lower = solution.check
    assert lower.kind == "stopping_rule" and 0.98 * tree < lower.value < tree + 3 * lower.stderr
    # Deep in the money the put is exercised.
    assert solution.value(0.5, 29.0) == pytest.approx(11) and solution.z(0.5, 29.0) == pytest.approx(
        -0.2 * 29
    )


def test_a_put_that_is_best_exercised_at_once():
    solution = solve_bsde(american_put(20, 40, 1, 0.06, 0.2)[0], **TINY)
    assert (solution.y0, solution.stderr, solution.bounds[0]) == (20, 0, 20) and solution.error < 0.1


def test_the_tree_meets_a_published_price():
    assert binomial_put(1, 1, 1, 0.05, 0.2) == pytest.approx(0.060902, rel=1e-4)


def test_a_payoff_with_a_step_and_no_driver():
    problem = FBSDE(
        x0=0.3,
        horizon=1.0,
        diffusion=lambda t, x: torch.ones_like(x),
        terminal=lambda x: (x[:, 0] > 0).float(),
    )
    solution = solve_bsde(problem, **SMALL)
    assert solution.y0 == pytest.approx((1 + math.erf(0.3 / 2**0.5)) / 2, abs=4 * solution.stderr)
    assert solution.z(0, 0.3) == pytest.approx(math.exp(-0.045) / (2 * math.pi) ** 0.5, rel=0.1)


def test_a_solution_can_be_pickled():
    solution = solve_bsde(PROBLEMS["entropic"](dim=3).build(), **TINY)
    copy, states = pickle.loads(pickle.dumps(solution)), visited(5)
    assert copy.y0 == solution.y0
    assert torch.equal(copy.value(*states), solution.value(*states))
    assert torch.equal(copy.z(*states), solution.z(*states))


def coupled_start(*arguments):
    problem, value, *_ = coupled(*arguments)
    return problem, start_of(problem, value)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("make", "arguments"),
    [
        (american_put, (36, 40, 1, 0.06, 0.2)),
        (american_put, (110, 100, 2, 0.08, 0.35, 0.02)),
        (american_put, (1.2, 1, 0.5, 0.03, 0.25)),
        (american_put, (100, 100, 3, 0.1, 0.15)),
        (correlated_put, (5, 0.4)),
        (coupled_start, (1, 1, 0.0, -2.0)),
        (coupled_start, (3, 2, 0.4)),
        (coupled_start, (10,)),
        (regulator, (6,)),
        (regulator, (20,)),
        (certainty_equivalent, (1, 3.0, 0.3, 3.0, (0.4, -0.5), lambda s: (s + 0.5).relu())),
        (certainty_equivalent, (5, 1.0, 0.6, 1.0, (0.8, -0.6), lambda s: s.cos() + s.abs())),
    ],
)
def test_the_defaults_carry_other_problems(make, arguments):
    problem, exact = make(*arguments)
    solution = solve_bsde(problem)
    assert solution.y0 == pytest.approx(exact, rel=0.005) and not solution.check.warnings
    assert abs(solution.y0 - exact) <= 3 * solution.error <= 0.015 * abs(exact)
