"""The forward simulator, against the moments of processes that have closed forms."""

import math
from types import SimpleNamespace

import pytest
import torch

from renewcap import FBSDE
from renewcap._utils.random import stream
from renewcap.bsde.problems import PROBLEMS
from renewcap.bsde.scheme_choice import choose_simulator, with_square_roots
from renewcap.bsde.simulation import draw_noise
from renewcap.bsde.square_root import quadratic_exponential
from renewcap.bsde.validation import ValidatedFBSDE, ValidatedProcess

CPU = torch.device("cpu")


def constant(value):
    return lambda t, x: torch.full_like(x, value)


def exponential_marks(n, generator):
    return torch.empty(n, 1).exponential_(generator=generator)


def prepared(steps, paths, **fields):
    """The chosen simulator, noise over a horizon of 1, and the initial states."""
    process = ValidatedFBSDE(FBSDE(horizon=1.0, terminal=lambda x: x[:, 0], **fields), CPU)
    generator = stream(CPU, "simulation")
    simulator = choose_simulator(process, steps, generator)
    return simulator, draw_noise(process, 0.0, 1.0, steps, paths, generator), process.x0.repeat(paths, 1)


def assert_mean(samples, expected, bias=0.0):
    stderr = float(samples.std()) / samples.numel() ** 0.5
    assert float(samples.double().mean()) == pytest.approx(expected, abs=4 * stderr + bias)


@pytest.mark.parametrize("rate", [0.5, 50.0, 5000.0])
def test_mean_reversion_is_exact_on_long_steps(rate):
    simulator, noise, start = prepared(
        2, 100_000, x0=1.0, drift=lambda t, x: rate * (3 - x), diffusion=constant(2.0)
    )
    mean, end = 3 - 2 * math.exp(-rate), simulator.advance(noise, start)
    assert_mean(end, mean)
    assert_mean((end - mean).square(), -2 * math.expm1(-2 * rate) / rate)


@pytest.mark.parametrize("diffusion", [None, constant(0.01)])
def test_a_spike_that_dies_within_a_step_has_the_right_mean_and_integral(diffusion):
    simulator, noise, start = prepared(
        20,
        100_000,
        x0=0.0,
        drift=lambda t, x: -200 * x,
        diffusion=diffusion,
        intensity=30.0,
        sample_marks=exponential_marks,
        jump=lambda t, x, marks: marks,
    )
    end, integral = simulator.integrate(noise, start, lambda t, x: t * x[:, 0])
    assert_mean(end, 30 / 200)
    assert_mean(integral, 30 / 200 / 2)


def test_jumps_leave_the_brownian_path_whole():
    simulator, noise, start = prepared(
        3,
        1000,
        x0=0.0,
        diffusion=constant(1.0),
        intensity=9.0,
        sample_marks=exponential_marks,
        jump=lambda t, x, marks: marks,
    )
    expected = noise.brownian.sum(0).index_add(0, noise.jumps.path, noise.jumps.marks)
    for factor in (1, 3):
        assert torch.allclose(simulator.advance(noise.coarsened(factor), start), expected, atol=1e-4)


def test_a_jump_sees_the_brownian_motion_at_its_own_time():
    simulator, noise, start = prepared(
        1,
        100_000,
        x0=[0.0, 0.0],
        diffusion=lambda t, x: torch.tensor([1.0, 0.0]).expand_as(x),
        intensity=4.0,
        sample_marks=exponential_marks,
        jump=lambda t, x, marks: torch.stack([0 * t, x[:, 0].square()], 1),
    )
    assert_mean(simulator.advance(noise, start)[:, 1], 4 / 2)  # the integral of intensity x E W(t)^2


def test_the_weak_error_falls_with_the_square_of_the_step():
    simulator, noise, start = prepared(
        8, 400_000, x0=1.0, drift=lambda t, x: -x, diffusion=lambda t, x: x / 2
    )
    exact = (-1 - 1 / 8 + noise.brownian.sum(0) / 2).exp().square()
    errors = [
        float((simulator.advance(noise.coarsened(factor), start).square() - exact).mean())
        for factor in (4, 2, 1)
    ]
    assert simulator.second_order and abs(errors[0]) > 3 * abs(errors[1]) > 9 * abs(errors[2])


def test_a_square_root_that_paths_reach_gets_eulers_scheme():
    def chosen(volatility):
        return prepared(
            50, 2, x0=0.04, drift=lambda t, x: 0.04 - x, diffusion=lambda t, x: volatility * x.relu().sqrt()
        )[0]

    assert chosen(0.05).second_order and not chosen(0.5).second_order


@pytest.mark.parametrize("std", [1e-4, 0.5, 1.2, 1.3, 10.0])
def test_the_quadratic_exponential_draw_has_its_moments_and_is_never_negative(std):
    quantiles = torch.special.ndtri((torch.arange(400_000, dtype=torch.float64) + 0.5) / 400_000).float()
    drawn = quadratic_exponential(torch.ones(()), torch.tensor(std), quantiles).double()
    assert drawn.min() >= 0 and (drawn.mean(), drawn.std()) == pytest.approx((1, std), rel=2e-3)


@pytest.mark.parametrize(
    ("diffusion", "roots"),
    [
        (lambda t, x: x.relu().sqrt(), [0, 1]),
        (lambda t, x: torch.stack([x[:, 0], 1 + 0 * t], 1) * x[:, 1:].abs().sqrt(), [1]),
        (lambda t, x: (x * (1 - x)).relu().sqrt(), None),
        (lambda t, x: (x - 0.01).relu().sqrt(), None),
    ],
)
def test_only_a_square_root_of_the_coordinate_itself_is_taken_for_one(diffusion, roots):
    euler = prepared(50, 2, x0=[0.04, 0.04], drift=lambda t, x: 0.04 - x, diffusion=diffusion)[0]
    chosen = with_square_roots(euler)
    assert chosen is euler if roots is None else chosen.roots.tolist() == roots


@pytest.mark.parametrize("diagonal", [False, True])
def test_heston_far_from_fellers_condition_is_right_on_few_steps(diagonal):
    heston = PROBLEMS["heston_call"](
        horizon=1.0, v0=0.04, theta=0.04, kappa=0.5, xi=1.0, rho=0 if diagonal else -0.9
    )
    diffusion = (lambda t, x: heston.diffusion(t, x).sum(2)) if diagonal else heston.diffusion
    euler, noise, start = prepared(
        12, 200_000, x0=heston.initial_state(), drift=heston.drift, diffusion=diffusion
    )
    price, variance = with_square_roots(euler).advance(noise, start).T
    assert variance.min() >= 0
    assert_mean(price, 100)
    assert_mean((100 - price).relu(), heston.reference())  # at the money, the put is worth the call
    assert (100 - euler.advance(noise, start)[:, 0]).relu().mean() > 1.05 * heston.reference()


@pytest.mark.parametrize("correlation", [0.8, 1.0])
def test_a_price_on_two_correlated_variances_is_a_martingale(correlation):
    directions = torch.tensor([[0.6, 0, 0.8], [1, 0, 0], [correlation, (1 - correlation**2) ** 0.5, 0]])

    def diffusion(t, x):
        variances = x[:, 1:].relu()
        return torch.cat([variances.sum(1, keepdim=True), variances / 4], 1).sqrt()[..., None] * directions

    euler, noise, start = prepared(
        20,
        100_000,
        x0=[0.0, 0.04, 0.04],
        drift=lambda t, x: (0.04 - x) * torch.tensor([0, 1, 1]),
        diffusion=diffusion,
    )
    price = with_square_roots(euler).advance(noise, start)[:, 0]
    assert_mean(price, 0.0)
    assert_mean(price.square(), 0.08, bias=0.002)


def test_a_square_root_process_that_jumps_has_the_right_moments():
    euler, noise, start = prepared(
        10,
        200_000,
        x0=0.0,
        drift=lambda t, x: 2 * (0.1 - x),
        diffusion=lambda t, x: 2 * x.relu().sqrt(),
        intensity=3.0,
        sample_marks=exponential_marks,
        jump=lambda t, x, marks: marks / 10,
    )
    end, decay = with_square_roots(euler).advance(noise, start), math.exp(-2)
    assert_mean(end, mean := 0.25 * (1 - decay))
    assert_mean((end - mean).square(), 0.25 * (1 - decay) ** 2 + 0.06 * (1 - decay**2) / 4)


def test_autograd_differentiates_a_path_in_its_control():
    problem = SimpleNamespace(
        x0=1.0,
        horizon=1.0,
        terminal=lambda x: x[:, 0],
        drift=lambda t, x, a: (a - 2) * x,
        diffusion=lambda t, x, a: a * x,
        intensity=2.0,
        sample_marks=exponential_marks,
        jump=lambda t, x, marks, a: a * x * marks / 2,
    )
    action, generator = torch.tensor([[0.3]], requires_grad=True), stream(CPU, "control")
    process = ValidatedProcess(problem, CPU, action.detach())
    simulator = choose_simulator(process, 10, generator, action.detach())
    actions = action.expand(50_000, 1)
    end = simulator.advance(
        draw_noise(process, 0.0, 1.0, 10, 50_000, generator), torch.ones(50_000, 1), actions
    )
    # E X(1) = exp(2 a - 2)
    assert_mean(torch.autograd.grad(end.sum(), actions)[0], 2 * math.exp(-1.4), bias=2e-3)
