"""`solve_bsde` on a `JumpFBSDE`, whose solution is known."""

import math
from dataclasses import replace

import pytest
import torch
from fbsde_problems import manufactured, martingale, merton_call, merton_price, start_of

from renewcap import solve_bsde
from renewcap.errors import InputError

SMALL = {"steps": 10, "paths": 4096, "first_updates": 100, "tolerance": 2e-3}
CALLS = {(0.05, 0.3, 0.5, 0.25): 0.178473, (0.1, 3.0, 0.0, 0.2): 0.235011}
# The defaults are held to the full tolerance, and the small settings to a wider one.
SIZES = [pytest.param(SMALL, 3, id="small"), pytest.param({}, 1, id="defaults", marks=pytest.mark.slow)]


@pytest.mark.parametrize(("settings", "slack"), SIZES)
def test_a_martingale_is_its_own_value(settings, slack):
    solution = solve_bsde(martingale(), **settings)
    assert solution.y0 == pytest.approx(1, rel=0.001 * slack)
    generator = torch.Generator().manual_seed(0)
    time = torch.rand(1000, generator=generator)
    jumps = torch.poisson(0.3 * time, generator)
    marks = 0.4 * jumps + 0.25 * jumps.sqrt() * torch.randn(1000, generator=generator)
    price = (marks - 0.3 * math.expm1(0.4 + 0.25**2 / 2) * time).exp()
    assert (solution.value(time, price[:, None]) / price - 1).abs().max() < 0.01 * slack


@pytest.mark.parametrize("market", CALLS)
@pytest.mark.parametrize(("settings", "slack"), SIZES)
def test_merton_calls(market, settings, slack):
    assert merton_price(*market) == pytest.approx(CALLS[market], abs=1e-6)
    assert solve_bsde(merton_call(*market), **settings).y0 == pytest.approx(CALLS[market], rel=0.003 * slack)


@pytest.mark.parametrize(
    ("dim", "settings"),
    [(10, SMALL), *(pytest.param(d, {}, marks=pytest.mark.slow) for d in (1, 10, 100))],
)
def test_a_driver_that_is_nonlinear_in_y(dim, settings):
    problem, exact = manufactured(dim)
    assert solve_bsde(problem, check=False, **settings).y0 == pytest.approx(
        start_of(problem, exact), rel=0.005
    )


@pytest.mark.parametrize("frozen", [0.0, 1.0])
def test_that_problem_notices_when_y_is_ignored(frozen):
    problem, exact = manufactured(1)
    blind = replace(problem, driver=lambda t, x, y: problem.driver(t, x, torch.full_like(y, frozen)))
    assert solve_bsde(blind, check=False, **SMALL | {"steps": 4}).y0 != pytest.approx(
        start_of(problem, exact), rel=0.05
    )


def test_without_jumps_it_solves_an_ordinary_equation():
    # y' = y^2 with y(1) = x(1) = e, so y(0) = 1 / (1 + 1 / e).
    problem = replace(martingale(), intensity=0, drift=lambda t, x: x, driver=lambda t, x, y: -y * y)
    solution = solve_bsde(problem, **SMALL | {"steps": 50, "paths": 64, "updates": 2})
    assert solution.y0 == pytest.approx(1 / (1 + 1 / math.e), rel=0.002)


def test_the_seed_alone_decides_the_result():
    tiny, before = SMALL | {"steps": 3, "paths": 256, "first_updates": 5}, torch.get_rng_state()
    first, again, other = (solve_bsde(martingale(), seed, **tiny).y0 for seed in (0, 0, 1))
    assert first == again != other and torch.equal(before, torch.get_rng_state())


@pytest.mark.parametrize(
    ("name", "wrong", "message"),
    [
        ("drift", lambda t, x: x[:, 0], r"drift returned shape \(\d+,\)"),
        ("jump", lambda t, x, z: x * math.nan, "jump returned NaN"),
        ("driver", lambda t, x, y: y[:, None], r"driver returned shape \(\d+, 1\)"),
        ("driver", lambda t, x, y: 0.0, "driver returned float"),
        ("driver", lambda t, x, y: (-y).log(), "driver returned NaN"),
        ("terminal", lambda x: x, "terminal returned shape"),
        ("terminal", lambda x: x[:, 3], "terminal raised IndexError"),
        ("sample_marks", lambda n, generator: torch.zeros(n), r"sample_marks returned shape .* mark_dim"),
        ("x0", [math.nan], "x0 holds NaN"),
        ("horizon", -1, "horizon = -1"),
        ("intensity", 1e9, "jumps per path"),
    ],
)
def test_a_faulty_part_is_named_before_training(monkeypatch, name, wrong, message):
    monkeypatch.setattr("renewcap.bsde.solve.train", lambda *_: pytest.fail("training began"))
    with pytest.raises(InputError, match=message):
        solve_bsde(replace(martingale(), **{name: wrong}), **SMALL)
