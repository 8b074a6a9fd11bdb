"""Y(0) on fresh paths: the networks' own value, corrected by their residuals along the way.

    Y(0) = v_0(x0) + E[sum over n of G_n (v_{n+1} + integral of f - v_n - martingale)]

G is the adjoint of the equation linearised about v: paths are discounted by df/dy, and their noise drifts by
df/dz. This is one Newton step, so the fit's error is squared, and with a linear driver it is gone. What df/dU
would add to the adjoint is left out. With an obstacle a path ends where the learned rule stops.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream, uniform
from renewcap.bsde.value_function import Local, ValueFunction


@dataclass(frozen=True)
class Estimate:
    value: float
    stderr: float
    paths: int


@dataclass(frozen=True)
class SampleBudget:
    """Draw at least `least` paths, then more until the relative error is `tolerance` or there are `most`."""

    tolerance: float
    least: int
    most: int


@torch.no_grad()
def sample_mean(
    function: ValueFunction,
    draw: Callable[[ValueFunction, int, Generator], Tensor],
    effort: SampleBudget,
    key: tuple[int | str, ...],
    progress: Callable[[float], None],
) -> Estimate:
    """The mean of what `draw` gives for each path, on the random stream `key`."""
    samples: list[Tensor] = []
    count, size = 0, min(function.process.chunk, effort.least)
    while True:
        generator = stream(function.parts.x0.device, *key, len(samples))
        samples.append(draw(function, min(size, effort.most - count), generator))
        count += len(samples[-1])
        spread, mean = map(float, torch.std_mean(torch.cat(samples).double()))
        # Where Y(0) is near 0, no number of paths gives it a small relative error.
        wanted = effort.tolerance * max(abs(mean), 0.02 * function.networks.scales.spread)
        needed = min(effort.most, max(effort.least, (spread / wanted) ** 2 if wanted else math.inf))
        progress(min(1.0, count / needed))
        if count >= needed or not math.isfinite(mean):
            return Estimate(mean, spread / count**0.5, count)


def corrected_values(function: ValueFunction, paths: int, generator: Generator) -> Tensor:
    """Each path's estimate of the value of not stopping at time 0, (paths,)."""
    process, state = function.process, function.parts.x0.repeat(paths, 1)
    here = function.local(0, state)
    total, weight = here.continuation.double(), torch.ones_like(here.y)
    rows = torch.arange(paths, device=state.device)
    for step in range(process.steps):
        start, end = function.trapezoid(step)
        noise, likelihood = _tilted_noise(function, here, generator)
        state, after, later = _expected_next(function, step, state, noise, generator)
        # At time 0 the rule may stop, and the driver has then seen the obstacle as y.
        rate = here.rate + here.rate_y * (here.continuation - here.y)
        residual = later + start * rate - here.continuation - function.martingale(here, noise)
        weight = weight / (1 - start * here.rate_y).clamp(min=0.1)
        total[rows] += weight * likelihood * residual
        here, weight = after, weight * (1 + end * after.rate_y)
        if here.stop.any():
            going = (~here.stop).nonzero()[:, 0]
            if not len(going):
                break
            state, weight, rows = state.index_select(0, going), weight[going], rows[going]
            here = Local(*(column.index_select(0, going) for column in here))
    return total


def _tilted_noise(
    function: ValueFunction, here: Local, generator: Generator
) -> tuple[Tensor, Tensor | float]:
    """Brownian increments with the drift df/dz, and the likelihood ratio that undoes it (Girsanov)."""
    noise, length = function.process.noise(len(here.y), generator), function.process.length
    if not function.traits.reads_z:
        return noise, 1.0
    size = here.rate_z.norm(dim=1) * length**0.5
    shift = here.rate_z * (length / size.clamp(min=1))[:, None]  # one standard deviation at most
    return noise + shift, (-(shift * noise).sum(1) / length - size.clamp(max=1).square() / 2).exp()


def _expected_next(
    function: ValueFunction, step: int, state: Tensor, noise: Tensor, generator: Generator
) -> tuple[Tensor, Local, Tensor]:
    """Where the paths go, the solution there, and the next value averaged over whether a jump comes."""
    process, end = function.process, function.trapezoid(step)[1]
    chance, counts = process.jump_probability, torch.zeros_like(state[:, 0], dtype=torch.long)
    if chance:
        jumps = uniform(generator, len(state)) < chance
        some = jump_counts(process.mean_count, len(state), generator, at_least=1)
        counts = some * jumps
    moved = process.move(step, state, counts, noise, generator).state
    after = function.local(step + 1, moved)
    later = after.y + end * after.rate
    if 0 < chance < 0.99:
        other = function.local(
            step + 1, process.move(step, state, some - counts, noise, generator).state, whole=False
        )
        later = later.lerp(other.y + end * other.rate, chance + jumps * (1 - 2 * chance))
    return moved, after, later


def plain_values(function: ValueFunction, paths: int, generator: Generator) -> Tensor:
    """Feynman-Kac for a driver a + b y + c . z, with no network: each path's discounted payoff, (paths,)."""
    process, state = function.process, function.parts.x0.repeat(paths, 1)
    zero, half = state.new_zeros(paths), process.length / 2
    total, growth = zero.clone(), zero.clone()
    flat = state.new_zeros(()).expand(paths, function.parts.noise_dim)
    a, b, c = function.driver(process.clock(0, state), state, zero, flat, None, slopes=True)
    for step in range(process.steps):
        total += half * growth.exp() * a
        noise, counts = process.noise(paths, generator), jump_counts(process.mean_count, paths, generator)
        noise = noise.add_(c, alpha=process.length) if function.traits.reads_z else noise
        state, growth = process.move(step, state, counts, noise, generator).state, growth + half * b
        a, b, c = function.driver(process.clock(step + 1, state), state, zero, flat, None, slopes=True)
        growth += half * b
        total += half * growth.exp() * a
    return total + growth.exp() * function.parts.terminal(state)
