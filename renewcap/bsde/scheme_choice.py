"""Choosing the scheme of a `Simulator`, by trying the coefficients near x0 and on some paths."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import torch
from torch import Generator, Tensor

from renewcap.bsde.simulation import Coefficients, Simulator, diffusion_times, draw_noise
from renewcap.bsde.square_root import SquareRootSimulator
from renewcap.bsde.validation import NotFinite

PROBE_PATHS = 1024
EULER_STEPS = 400  # over the horizon, which a rough diffusion needs at least
RUNGE_KUTTA_LIMIT = 0.25  # of mean reversion x step, up to which that method is accurate
# The diffusion is rough if its second difference over a step's noise is above ROUGH_CURVATURE of its size,
# on more than ROUGH_SHARE of all steps.
ROUGH_CURVATURE, ROUGH_SHARE = 0.2, 1e-3


@torch.no_grad()
def choose_simulator(
    process: Coefficients, steps: int, generator: Generator, *probe_controls: Tensor
) -> Simulator:
    """Choose the scheme for about `steps` steps over the horizon, by trying the coefficients.

    `probe_controls` is one typical row of each control. Every choice converges to the same process, so a
    poor one costs steps, and not the truth of the error that is measured.
    """
    if process.has("transition"):
        return Simulator(process)
    reversion = _mean_reversion(process, probe_controls) if process.has("drift") else None
    slowest_exact = 0.0 if process.noise_dim else RUNGE_KUTTA_LIMIT * steps / process.horizon
    if reversion is not None and not reversion.max() > slowest_exact:
        reversion = None
    euler = Simulator(process, second_order=False, reversion=reversion)
    if not process.noise_dim:
        return replace(euler, second_order=True)
    # On long steps any diffusion may bend, but only a rough one still does on short steps.
    rough = all(
        _is_rough(euler, count, generator, probe_controls) for count in (steps, max(steps, EULER_STEPS))
    )
    return replace(euler, second_order=not rough)


@torch.no_grad()
def with_square_roots(simulator: Simulator) -> Simulator:
    """Replace Euler's scheme by the one for square roots, if the diffusion has any.

    That scheme switches between two forms, so it is not for paths that autograd must differentiate.
    """
    if simulator.second_order or (roots := _square_roots(simulator.process)) is None:
        return simulator
    return SquareRootSimulator(simulator.process, reversion=simulator.reversion, roots=roots)


def _mean_reversion(process: Coefficients, probe_controls: tuple[Tensor, ...]) -> Tensor | None:
    """Each coordinate's rate of mean reversion, -d drift_i / d x_i, by finite differences from x0.

    It is the least rate over several times and distances. Too low a rate only leaves more to the explicit
    part of the scheme, while too high a one would hold the process back.
    """
    x0, horizon, scale = process.x0, process.horizon, _scale(process, probe_controls)
    rates = []
    for time, distance in (
        (0.0, 0.02 * scale),
        (0.0, scale),
        (0.37 * horizon, scale),
        (horizon, 0.02 * scale),
    ):
        with suppress(NotFinite):  # a probe may leave the drift's domain
            base = _evaluate(process.drift, time, x0[None], probe_controls)[0]
            moved = _one_at_a_time(process.drift, time, x0, x0 + distance, probe_controls)
            rates.append((base - moved) / distance)
    return torch.stack(rates).amin(0).clamp(min=0) if rates else None


def _square_roots(process: Coefficients) -> Tensor | None:
    """The coordinates whose diffusion rises from 0 about as their own square root does, if there are any."""
    x0, scale = process.x0, _scale(process, ())

    def variance(values: Tensor) -> Tensor:
        rows = _one_at_a_time(process.diffusion, 0.0, x0, values, ())
        return rows.reshape(process.dim, -1).square().sum(1)

    try:
        at_zero, near, further, far = (variance(factor * scale) for factor in (0, 1e-4, 4e-4, 100))
    except NotFinite:
        return None
    # A square root gives 4 times the variance at 4 times the distance, and a lognormal price 16 times.
    found = (x0 >= 0) & (at_zero < 0.1 * near) & (2 * near < further) & (further < 10 * near)
    found &= far > further  # one that vanishes again, at an upper end, does better with Euler's scheme
    return found.nonzero()[:, 0] if found.any() else None


def _scale(process: Coefficients, probe_controls: tuple[Tensor, ...]) -> Tensor:
    """Each coordinate's size, or how far it may move from x0 if that is more: (dim,)."""
    start, horizon, scale = process.x0[None], process.horizon, process.x0.abs()
    if process.has("drift"):
        scale = scale.maximum(_evaluate(process.drift, 0.0, start, probe_controls)[0].abs() * horizon)
    if process.noise_dim:
        diffusion = _evaluate(process.diffusion, 0.0, start, probe_controls)[0].reshape(process.dim, -1)
        scale = scale.maximum(diffusion.norm(dim=1) * horizon**0.5)
    return scale.where(scale > 0, 1.0)


def _one_at_a_time(
    coefficient: Callable[..., Tensor],
    time: float,
    x0: Tensor,
    values: Tensor,
    probe_controls: tuple[Tensor, ...],
) -> Tensor:
    """For each i, the entry or row i of `coefficient` where x0 has `values[i]` as its coordinate i."""
    found = []
    for coordinates in torch.arange(len(x0), device=x0.device).split(256):
        states = values.where(torch.nn.functional.one_hot(coordinates, len(x0)).bool(), x0)
        rows = torch.arange(len(states), device=x0.device)
        found.append(_evaluate(coefficient, time, states, probe_controls)[rows, coordinates])
    return torch.cat(found)


def _evaluate(
    coefficient: Callable[..., Tensor], time: float, states: Tensor, probe_controls: tuple[Tensor, ...]
) -> Tensor:
    """Call a coefficient with a spare row, since users' code may drop an axis of a single one."""
    padded = torch.cat([states, states[:1]])
    controls = (control.expand(len(padded), -1) for control in probe_controls)
    return coefficient(padded.new_full((len(padded),), time), padded, *controls)[:-1]


def _is_rough(euler: Simulator, steps: int, generator: Generator, probe_controls: tuple[Tensor, ...]) -> bool:
    """Whether the diffusion bends sharply within one step's noise, somewhere that paths go."""
    for refinement in (1, 4, 16):
        with suppress(NotFinite):  # a stiff drift explodes on long steps
            return _rough_share(euler, refinement * steps, generator, probe_controls) > ROUGH_SHARE
    return True  # if more steps do not help either, the first real paths will say so


def _rough_share(
    euler: Simulator, steps: int, generator: Generator, probe_controls: tuple[Tensor, ...]
) -> float:
    process, dt = euler.process, euler.process.horizon / steps
    paths = max(16, min(PROBE_PATHS, 2**15 // process.matrix_size))
    state, rough = process.x0.repeat(paths, 1), 0.0
    controls = [control.expand(paths, -1) for control in probe_controls]
    for step in range(steps):
        noise = draw_noise(process, step * dt, dt, 1, paths, generator)
        time, next_state = state.new_full((paths,), noise.start), euler.advance(noise, state, *controls)
        middle = process.diffusion(time, state, *controls)
        shock = diffusion_times(middle, noise.brownian[0])
        try:
            up, down = (process.diffusion(time, state + side, *controls) for side in (shock, -shock))
        except NotFinite:  # Platen's scheme would leave the diffusion's domain too
            return 1.0
        curvature = (up + down - 2 * middle).reshape(paths, process.dim, -1).norm(dim=2)
        size = (up.abs() + down.abs() + middle.abs()).reshape(paths, process.dim, -1).norm(dim=2) / 3
        rough += float((curvature > ROUGH_CURVATURE * size).sum(1).clamp(max=1).float().mean()) / steps
        state = next_state
    return rough
