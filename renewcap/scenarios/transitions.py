"""The latent state at given times, for samplers that need not know when each jump came.

Each source's jumps are drawn for all paths and steps at once, dealt out at random and added up, each decayed
to the end of its step. Nothing is sorted or padded, so this is several times cheaper than `exact`.
"""

import math
from collections.abc import Iterator

import torch
from torch import Generator, Tensor

from renewcap._utils.random import exponential, uniform
from renewcap.model.dynamics import Dynamics
from renewcap.model.shapes import HOURS_A_YEAR

BLOCK = 32
MEMORY = 4.0  # reversion times; older jumps hold exp(-8) of the variance

Loaded = list[tuple[int, float, float]]  # the components that a source moves: index, mean kick, reversion


def hour_by_hour(dynamics: Dynamics, latent: Tensor, hours: int, generator: Generator) -> Tensor:
    """The state at the start of `hours` hours, (components, n, hours), from `latent` at the first. Exact."""
    components, paths = latent.shape
    kicks = latent.new_zeros(components, paths * hours)
    for intensity, loaded in _sources(dynamics):
        _add_jumps(kicks, intensity, loaded, 1 / HOURS_A_YEAR, None, generator)
    kicks = kicks.view(components, paths, hours)
    kicks[..., 0] = latent
    return _decayed_sums(kicks, dynamics.reversion / HOURS_A_YEAR)


def later(dynamics: Dynamics, latent: Tensor, years: Tensor, generator: Generator) -> Tensor:
    """The state `years`, (n,), after `latent`, (components, n). Long forgotten jumps count at their mean."""
    state, longest = latent * (-dynamics.reversion[:, None] * years).exp_(), float(years.max())
    for intensity, loaded in _sources(dynamics):
        span = min(longest, _memory(loaded))
        _add_jumps(state, intensity, loaded, span, years, generator)
        for index, kick, reversion in loaded if span < longest else ():
            older = (years.clamp(max=span) * -reversion).exp_() - (years * -reversion).exp_()
            state[index].add_(older, alpha=intensity * kick / reversion)
    return state


def remembered_jumps(dynamics: Dynamics, years: float) -> float:
    """How many jumps `later` draws for a path."""
    return sum(intensity * min(years, _memory(loaded)) for intensity, loaded in _sources(dynamics))


def _memory(loaded: Loaded) -> float:
    # Large jumps are remembered for longer, since what they feed is not linear.
    return max((MEMORY + math.log(max(kick, 1))) / max(reversion, 1e-12) for _, kick, reversion in loaded)


def _sources(dynamics: Dynamics) -> Iterator[tuple[float, Loaded]]:
    reversions = dynamics.reversion.tolist()
    for intensity, kicks in zip(dynamics.intensities.tolist(), dynamics.mean_kicks.T.tolist(), strict=True):
        if intensity and any(kicks):
            yield intensity, [(index, kick, reversions[index]) for index, kick in enumerate(kicks) if kick]


def _add_jumps(
    state: Tensor, intensity: float, loaded: Loaded, span: float, oldest: Tensor | None, generator: Generator
) -> None:
    """Add the last `span` years of a source to each column of `state`, but nothing older than `oldest`."""
    columns = state.shape[1]
    count = int(torch.poisson(state.new_tensor(intensity * span * columns, dtype=torch.float64), generator))
    column = torch.randint(columns, (count,), generator=generator, device=state.device)
    age, size = uniform(generator, count).mul_(span), exponential(generator, count)
    if oldest is not None:
        size *= age < oldest.gather(0, column)
    for index, kick, reversion in loaded:
        state[index].scatter_add_(0, column, (age * -reversion).exp_().mul_(size).mul_(kick))


def _decayed_sums(values: Tensor, rate: Tensor) -> Tensor:
    """The sum over s <= t of exp(-rate (t - s)) values[s], for (components, n, steps), a block at a time."""
    components, paths, steps = values.shape
    lag = torch.arange(min(steps, BLOCK), device=values.device)
    lag = lag - lag[:, None]
    exponent = rate[:, None, None] * lag
    # Dropping what is lost to rounding anyway avoids denormal numbers, which are slow.
    weights = (-exponent).exp().where((lag >= 0) & (exponent < 30), 0.0)
    blocks = torch.nn.functional.pad(values, (0, -steps % len(lag))).view(components, -1, len(lag))
    if steps > BLOCK:
        totals = torch.stack(
            [own @ last for own, last in zip(blocks, weights[..., -1].contiguous(), strict=True)]
        )
        ends = _decayed_sums(totals.view(components, paths, -1), rate * BLOCK)
        blocks.view(components, paths, -1, BLOCK)[:, :, 1:, 0] += ends[..., :-1] * weights[:, :1, 1:2]
    sums = torch.empty_like(blocks)
    for own, matrix, out in zip(blocks, weights, sums, strict=True):  # a batched product is five times slower
        torch.mm(own, matrix, out=out)
    return sums.view(components, paths, -1)[..., :steps]
