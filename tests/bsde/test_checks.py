"""What the solver refuses before training, where it stops, and the second opinion on its answer."""

import math
import warnings
from dataclasses import replace

import pytest
import torch
from fbsde_problems import regulator

from renewcap import FBSDE, solve_bsde
from renewcap.errors import InputError, NumericalError

TINY = {"steps": 4, "paths": 1024, "first_updates": 30, "updates": 3, "tolerance": 5e-3}
PLAIN = FBSDE(
    x0=[1.0, 2.0], horizon=1.0, diffusion=lambda t, x: torch.full_like(x, 0.3), terminal=lambda x: x.sum(1)
)
JUMPS = {
    "intensity": 1.0,
    "sample_marks": lambda n, generator: torch.rand(n, 1, generator=generator),
    "jump": lambda t, x, marks: marks.expand_as(x),
}
WHOLE = replace(
    PLAIN,
    **JUMPS,
    drift=lambda t, x: -x,
    driver=lambda t, x, y, z, u: -y,
    obstacle=lambda t, x: x.sum(1) - 1,
    transition=lambda t, dt, x, dw: x + dw,
)
CALLABLES = ("terminal", "drift", "diffusion", "sample_marks", "jump", "driver", "obstacle", "transition")


@pytest.fixture
def untrained(monkeypatch):
    monkeypatch.setattr("renewcap.bsde.solve.train", lambda *_: pytest.fail("training began"))


@pytest.mark.parametrize("name", CALLABLES)
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda result: result[None], "shape"),
        (lambda result: result.double(), "dtype torch.float64"),
        (lambda result: result * math.nan, "NaN"),
        (lambda result: result.detach().numpy(), "ndarray"),
    ],
)
def test_a_faulty_callable_is_named(untrained, name, spoil, message):
    faulty = replace(WHOLE, **{name: lambda *arguments: spoil(getattr(WHOLE, name)(*arguments))})
    with pytest.raises(InputError, match=f"^{name} returned {message}"):
        solve_bsde(faulty, **TINY)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"intensity": 1.0}, "the jumps lack sample_marks and jump"),
        (JUMPS | {"intensity": None}, "the jumps lack intensity"),
        (JUMPS | {"jump": None}, "the jumps lack jump;"),
        (
            {"obstacle": lambda t, x: x.sum(1) + 0.5},
            "obstacle is above terminal at the horizon, by up to 0.5",
        ),
        ({"driver": lambda t, x, y, z, u: u(x)}, "driver calls u, but there are no jumps"),
        (JUMPS | {"driver": lambda t, x, y, z, u: u(y)}, r"driver called u with shape \(\d+,\)"),
        ({"driver": lambda t, x, y: y}, "driver raised TypeError"),
        ({"diffusion": 0.3}, "diffusion is a float"),
        ({"diffusion": lambda t, x: torch.eye(2)}, r"diffusion returned shape \(2, 2\)"),
        ({"terminal": lambda x: (x[:, 0] - 0.5).sqrt()}, "terminal returned NaN"),  # on some paths only
        ({"reference": "one"}, "reference = 'one' is not allowed"),
        ({"exact": lambda t, x: x}, "exact returned shape"),
        ({"x0": [[1.0, 2.0], [3.0, 4.0]]}, "x0 has shape"),
    ],
)
def test_a_faulty_problem_is_refused(untrained, changes, message):
    with pytest.raises(InputError, match=message):
        solve_bsde(replace(PLAIN, **changes), **TINY)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"step": 5}, "steps"),
        ({"compensator_samples": 10**7}, "gigabytes of memory"),
        ({"start_spread": [1, 2, 3]}, "3 entries"),
        ({"device": "mps"}, "float64"),
        ({"device": "cuda:99"}, "usable GPU"),
    ],
)
def test_a_faulty_argument_is_refused(untrained, arguments, message):
    with pytest.raises(InputError, match=message):
        solve_bsde(PLAIN, **arguments)


@pytest.mark.parametrize(
    ("driver", "settings", "remedy"),
    [
        (lambda t, x, y, z, u: y * y, {"steps": 20}, "raise steps"),  # blows up a third from the horizon
        (lambda t, x, y, z, u: 30 * y.abs(), {}, "raise steps"),
        (lambda t, x, y, z, u: (1 + x[:, 0] * z.sum(1)) ** 4, {"steps": 20}, "raise steps"),
        (None, {"learning_rate": 1e18}, "lower the solver's learning_rate"),
    ],
)
def test_a_diverging_solve_names_its_step_and_a_remedy(driver, settings, remedy):
    with pytest.raises(NumericalError, match=rf"at time step \d+ \(t = [\d.]+\); {remedy}"):
        solve_bsde(replace(PLAIN, driver=driver), **TINY | settings)


def test_a_linear_driver_is_checked_by_plain_monte_carlo():
    solution = solve_bsde(replace(PLAIN, driver=lambda t, x, y, z, u: 1 - 0.2 * y + z[:, 0]), **TINY)
    exact = math.exp(-0.2) * (3 + 0.3) - math.expm1(-0.2) / 0.2
    assert solution.check.kind == "monte_carlo" and not solution.check.warnings
    assert solution.check.value == pytest.approx(exact, abs=4 * solution.check.stderr)
    assert solution.y0 == pytest.approx(exact, abs=4 * solution.stderr + 1e-3)


def test_a_nonlinear_driver_is_checked_with_half_the_steps():
    problem, exact = regulator(2)
    solution = solve_bsde(problem, **TINY | {"steps": 24, "paths": 2048, "first_updates": 100})
    assert solution.check.kind == "half_steps" and not solution.check.warnings
    assert [solution.y0, solution.check.value] == pytest.approx([exact] * 2, rel=0.02)


@pytest.mark.parametrize(
    ("driver", "check"),
    [
        (lambda t, x, y, z, u: 15 * t**4 * z[:, 0], "plain Monte Carlo"),
        (lambda t, x, y, z, u: -y * y.abs(), "half the time steps"),
    ],
)
def test_too_few_steps_give_a_warning(driver, check):
    with pytest.warns(RuntimeWarning, match=f"{check}.* disagree. Raise the solver's steps"):
        solve_bsde(replace(PLAIN, driver=driver), **TINY)


def test_queries_are_checked():
    solution = solve_bsde(PLAIN, **TINY, check=False)
    assert solution.check is None and solution.value(1.0, [[1.0, 5.0]]) == pytest.approx(6)
    for query in (solution.value, solution.z):
        for time, state, message in [
            (2.0, [1, 2], "horizon"),
            (0, [1, 2, 3], "x has"),
            (math.nan, [1, 2], "NaN"),
        ]:
            with pytest.raises(InputError, match=message):
                query(time, state)


def test_a_state_far_from_the_paths_gives_a_warning_unless_the_start_is_spread():
    problem, far = replace(PLAIN, terminal=lambda x: x.square().sum(1)), [[4.0, 2.0]]
    narrow = solve_bsde(problem, **TINY, check=False)
    for query in (narrow.value, narrow.z):
        with pytest.warns(RuntimeWarning, match="1 of 2 states are far from.*start_spread") as caught:
            query(0.5, [*far, problem.x0])
        assert caught[0].filename == __file__
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        narrow.value([0.0, 0.1, 0.9], problem.x0)
        wide = solve_bsde(problem, **TINY, check=False, start_spread=[4, 0])
        assert wide.value(0.5, far) == pytest.approx(20 + 2 * 0.09 * 0.5, rel=0.01)


def test_marks_are_checked():
    with pytest.raises(InputError, match="has no jumps"):
        solve_bsde(PLAIN, **TINY, check=False).u(0, PLAIN.x0, 1.0)
    solution = solve_bsde(replace(PLAIN, **JUMPS), **TINY, check=False)
    assert solution.u(0.5, PLAIN.x0, [0.25, 0.5]) == pytest.approx([0.5, 1.0], rel=0.02)
    with pytest.raises(InputError, match=r"marks has shape \(3, 1\); it must be \(2, 1\)"):
        solution.u(0.5, [PLAIN.x0] * 2, [0.1, 0.2, 0.3])
