"""The solver chooses its own time steps, and its stated error covers the truth."""

import math
from dataclasses import replace

import pytest
import torch
from fbsde_problems import american_put, coupled, regulator, start_of

from renewcap import FBSDE, BsdeDataModule, solve_bsde
from renewcap.bsde.problems import PROBLEMS
from renewcap.errors import InputError

SMALL = {"paths": 2048, "first_updates": 60, "updates": 5, "width": 32, "tolerance": 3e-3, "check": False}
FEW_STEPS = SMALL | {"steps": 8}


def standard(name, **changes):
    problem = PROBLEMS[name](**changes)
    return problem.build(), problem.reference()


def assert_covered(solution, exact, largest_error):
    assert abs(solution.y0 - exact) <= 3 * solution.error
    assert solution.stderr <= solution.error <= largest_error * abs(exact)


def constant(value):
    return lambda t, x: torch.full_like(x, value)


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("heston_call", {"strike": 80.0, "rate": 0.03, "horizon": 0.5}),
        ("cir_bond", {"sigma": 0.3, "horizon": 5.0}),
        ("call_strip", {"kappa": 200.0, "x0": 1.0}),
        ("power_spikes", {"spike_decay": 1000.0, "spike_mean": 0.2, "intensity": 50.0, "strike": 0.7}),
    ],
)
def test_stiff_and_rough_processes_need_no_more_fits(name, changes):
    problem, exact = standard(name, **changes)
    solution = solve_bsde(problem, **FEW_STEPS)
    assert_covered(solution, exact, 0.015)
    assert solution.steps == 8


def test_a_stiff_drift_that_couples_coordinates_gets_substeps():
    # The sum of the coordinates is free, and their difference reverts at the rate 120.
    problem = FBSDE(
        x0=[1.0, 0.0],
        horizon=1.0,
        drift=lambda t, x: 60 * (x.flip(1) - x),
        diffusion=constant(1.0),
        terminal=lambda x: x[:, 0].square(),
    )
    solution = solve_bsde(problem, **FEW_STEPS)
    assert_covered(solution, (1 + 2 + 2 / 240) / 4, 0.02)
    assert solution.substeps > 4


def test_a_cubic_drift_that_explodes_on_long_steps_gets_substeps():
    # The stationary density is proportional to exp(-10 x^4), so E x^4 = 1 / 40.
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        drift=lambda t, x: -80 * x**3,
        diffusion=constant(2.0),
        terminal=lambda x: 1 + 10 * x[:, 0] ** 4,
    )
    assert_covered(solve_bsde(problem, **FEW_STEPS), 1.25, 0.02)


def test_a_price_that_a_rare_step_would_take_below_zero_gets_substeps():
    # Schwartz's model, in the price itself. Its logarithm is normal, with mean -9 / 80 and variance 9 / 80.
    problem = FBSDE(
        x0=1.0,
        horizon=0.25,
        drift=lambda t, x: -40 * x * x.log(),
        diffusion=lambda t, x: 3 * x,
        terminal=lambda x: x[:, 0],
    )
    solution = solve_bsde(problem, **FEW_STEPS)
    assert_covered(solution, math.exp(-9 / 160), 0.01)
    assert 6 * 3 * (0.25 / 8 / solution.substeps) ** 0.5 < 1


def test_stopping_on_a_state_that_reverts_quickly_gets_more_steps():
    def steps(rate):
        problem = FBSDE(
            x0=0.0,
            horizon=1.0,
            drift=lambda t, x: -rate * x,
            diffusion=constant(1.0),
            terminal=lambda x: x[:, 0].relu(),
            obstacle=lambda t, x: x[:, 0].relu(),
        )
        return BsdeDataModule(problem, paths=64, first_updates=1, updates=1, width=8, refit=False).steps

    assert (steps(1.0), steps(20.0)) == (100, 200)


def test_a_cycle_that_fits_the_steps_is_not_taken_for_a_constant():
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        diffusion=constant(0.1),
        driver=lambda t, x, y, z, u: 1 + x[:, 0] + torch.cos(2 * torch.pi * 32 * t),
        terminal=lambda x: x[:, 0],
    )
    assert_covered(solve_bsde(problem, **FEW_STEPS), 1.0, 0.005)


def test_a_cycle_that_multiplies_z_shows_in_the_error_and_a_warning():
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        diffusion=constant(1.0),
        driver=lambda t, x, y, z, u: torch.cos(2 * torch.pi * 16 * t) * z[:, 0],
        terminal=lambda x: x[:, 0] + 1,
    )
    with pytest.warns(RuntimeWarning, match="Most of it comes from the time steps"):
        solution = solve_bsde(problem, **FEW_STEPS)
    assert abs(solution.y0 - 1) <= 3 * solution.error


def test_a_stiff_discount_is_integrated_exactly():
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        diffusion=constant(1.0),
        driver=lambda t, x, y, z, u: 600 - 300 * y,
        terminal=lambda x: x[:, 0],
    )
    assert_covered(solve_bsde(problem, **FEW_STEPS), 2.0, 0.005)


@pytest.mark.parametrize(("name", "substeps"), [("call_strip", 1), ("call_strip", 4)])
def test_too_few_substeps_are_kept_and_show_in_the_error_and_a_warning(name, substeps):
    problem, exact = standard(name)
    with pytest.warns(RuntimeWarning, match="not reached. Most of it comes from the time steps"):
        solution = solve_bsde(problem, **FEW_STEPS | {"substeps": substeps, "tolerance": 5e-4, "paths": 1024})
    assert solution.substeps == substeps
    assert 4 * solution.stderr < abs(solution.y0 - exact) < 3 * solution.error


def decay(rate):
    """y' = rate y^2 back from y(1) = 1, and its y(0)."""
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        diffusion=constant(1.0),
        driver=lambda t, x, y, z, u: -rate * y * y,
        terminal=lambda x: torch.ones_like(x[:, 0]),
    )
    return problem, 1 / (1 + rate)


def test_too_few_steps_for_a_nonlinear_driver_show_in_the_error():
    problem, exact = decay(4.0)
    with pytest.warns(RuntimeWarning, match="Most of it comes from the time steps"):
        solution = solve_bsde(problem, **FEW_STEPS | {"paths": 256, "tolerance": 1e-3})
    assert 0.005 * exact < abs(solution.y0 - exact) < 3 * solution.error


def test_a_fast_nonlinear_driver_gets_more_steps():
    problem, exact = decay(20.0)
    solution = solve_bsde(problem, **SMALL | {"paths": 256, "updates": 2})
    assert_covered(solution, exact, 0.005)
    assert solution.steps > 40


def test_a_poor_fit_under_a_nonlinear_driver_shows_in_the_error_and_a_warning():
    problem, exact = regulator(10)
    poor = {"paths": 512, "first_updates": 15, "width": 8, "refit": False}
    with pytest.warns(RuntimeWarning) as caught:
        solution = solve_bsde(problem, **FEW_STEPS | poor)
    assert "Most of it comes from the networks' fit" in str(caught[-1].message)
    assert 4 * solution.stderr < abs(solution.y0 - exact) < 3 * solution.error


def test_a_driver_too_strong_for_the_steps_gives_a_warning():
    problem = FBSDE(
        x0=0.0,
        horizon=1.0,
        diffusion=constant(1.0),
        driver=lambda t, x, y, z, u: z[:, 0].square(),
        terminal=lambda x: x[:, 0],
    )
    with pytest.warns(RuntimeWarning, match="too strongly for 8 time steps"):
        solve_bsde(problem, **FEW_STEPS | {"paths": 256})


def test_a_tolerance_that_the_paths_cannot_meet_gives_a_warning():
    problem = standard("merton_call")[0]
    with pytest.warns(RuntimeWarning, match=r"\(tolerance 1e-05\) is not reached"):
        solve_bsde(problem, **SMALL | {"steps": 2, "paths": 256, "tolerance": 1e-5})


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_the_bounds_hold_even_for_a_poor_stopping_rule():
    problem, tree = american_put(36, 40, 1, 0.06, 0.2)
    poor = {"paths": 256, "first_updates": 3, "updates": 1, "refit": False}
    solution = solve_bsde(problem, **FEW_STEPS | poor)
    lower, upper = solution.bounds
    assert lower < 0.98 * tree < tree < upper and abs(solution.y0 - tree) < 3 * solution.error


def test_a_square_root_of_the_state_needs_no_clamp():
    problem, exact = standard("cir_bond", sigma=0.5)
    assert_covered(
        solve_bsde(replace(problem, diffusion=lambda t, x: x.sqrt() / 2), **FEW_STEPS), exact, 0.015
    )


def test_another_square_root_without_a_clamp_is_named_with_the_remedy():
    problem = replace(standard("cir_bond")[0], diffusion=lambda t, x: 0.5 * (x - 0.01).sqrt())
    with pytest.raises(InputError, match=r"diffusion returned NaN.*Clamp the state"):
        solve_bsde(problem, **FEW_STEPS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("heston_call", {"strike": 110.0, "rate": 0.03, "horizon": 2.0, "v0": 0.04, "xi": 0.8, "rho": -0.7}),
        ("heston_call", {"horizon": 5.0, "v0": 0.09, "theta": 0.09, "kappa": 1.0, "xi": 1.0, "rho": -0.3}),
        ("cir_bond", {"sigma": 0.35, "kappa": 0.3, "horizon": 20.0}),
        ("cir_bond", {"sigma": 0.5, "kappa": 0.2, "theta": 0.05, "x0": 0.01, "horizon": 30.0}),
        ("call_strip", {"kappa": 365.0, "sigma": 20.0, "strike": 0.3, "x0": 1.0}),
        ("power_spikes", {"spike_decay": 800.0, "spike_mean": 0.3, "intensity": 20.0, "strike": 1.1}),
    ],
)
def test_the_defaults_carry_the_energy_problems_with_other_parameters(name, changes):
    problem, exact = standard(name, **changes)
    solution = solve_bsde(problem, check=False)
    assert solution.y0 == pytest.approx(exact, rel=0.003)
    assert_covered(solution, exact, 0.005)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_a_strongly_convex_driver(seed):
    problem, value, *_ = coupled(1)
    solution, exact = solve_bsde(problem, seed), start_of(problem, value)
    assert solution.y0 == pytest.approx(exact, rel=0.003) and not solution.check.warnings
    assert_covered(solution, exact, 0.005)
