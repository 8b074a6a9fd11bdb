"""Sampling the latent process: its jumps, and its state at given times.

There are two ways to draw it. `sample_jumps` puts each path's jumps in order, which a policy that acts at
jumps needs. `sample_transition` and `sample_hourly_states` only add up what the jumps leave at given times.
They sort and pad nothing, which makes them several times cheaper.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import arrival_shares, exponential, uniform
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.dynamics import Dynamics
from renewcap.scenarios.paths import Jumps

BLOCK = 32  # steps of a recursion that are taken together, so that Python's overhead stays small
MEMORY = 4.0  # in reversion times; older jumps hold exp(-8) of the variance


class _Loading(NamedTuple):
    """The effect of one source on one component of the latent state."""

    component: int
    mean_size: float
    reversion: float


def sample_marks(dynamics: Dynamics, generator: Generator, *shape: int) -> tuple[Tensor, Tensor]:
    """Draw each jump's source, `shape`, and the change in the latent state, (components, *shape)."""
    edges = dynamics.intensities.cumsum(0)
    source = torch.bucketize(uniform(generator, *shape) * edges[-1], edges[:-1], right=True)
    components = len(dynamics.mean_jump_sizes)
    means = dynamics.mean_jump_sizes.gather(1, source.view(1, -1).expand(components, -1))
    return source, means.view(components, *shape).mul_(exponential(generator, *shape))


def sample_jumps(dynamics: Dynamics, counts: Tensor, length: float, generator: Generator) -> Jumps:
    """Draw the jumps in a window of `length` years, given how many each path has, (n,)."""
    offset = arrival_shares(counts, generator).mul_(length)
    active = torch.arange(len(offset), device=counts.device)[:, None] < counts
    source, size = sample_marks(dynamics, generator, *offset.shape)
    return Jumps(offset, active, source, size.mul_(active))


def sample_hourly_states(dynamics: Dynamics, latent: Tensor, hours: int, generator: Generator) -> Tensor:
    """Draw the exact state at the start of each hour, (components, n, hours). The first is `latent`."""
    components, paths = latent.shape
    increments = latent.new_zeros(components, paths * hours)
    for intensity, loadings in _sources(dynamics):
        _add_jumps(increments, intensity, loadings, 1 / HOURS_A_YEAR, None, generator)
    increments = increments.view(components, paths, hours)
    increments[..., 0] = latent
    return _exponential_filter(increments, dynamics.reversion / HOURS_A_YEAR)


def sample_transition(dynamics: Dynamics, latent: Tensor, years: Tensor, generator: Generator) -> Tensor:
    """Draw the state `years`, (n,), after `latent`, (components, n).

    Jumps so old that they have all but decayed are not drawn. Their mean is added instead.
    """
    state = latent * (-dynamics.reversion[:, None] * years).exp_()
    longest = float(years.max())
    for intensity, loadings in _sources(dynamics):
        span = min(longest, _memory(loadings))
        _add_jumps(state, intensity, loadings, span, years, generator)
        if span < longest:
            for component, mean_size, reversion in loadings:
                older = (years.clamp(max=span) * -reversion).exp_() - (years * -reversion).exp_()
                state[component].add_(older, alpha=intensity * mean_size / reversion)
    return state


def jumps_per_transition(dynamics: Dynamics, years: float) -> float:
    """Return how many jumps `sample_transition` draws for one path, on average."""
    return sum(intensity * min(years, _memory(loadings)) for intensity, loadings in _sources(dynamics))


def accumulate_(values: Tensor, decay: Tensor) -> Tensor:
    """Run the recursion values[:, r + 1] += decay[:, r] * values[:, r], in place.

    Both are (components, rows, n). Long paths are folded into blocks that advance together.
    """
    blocks = values.shape[1] // BLOCK
    done = 1
    if blocks > 2:
        done = blocks * BLOCK
        folded = values[:, :done].unflatten(1, (blocks, BLOCK))
        carry = decay[:, :done].roll(1, 1).unflatten(1, (blocks, BLOCK))
        for row in range(1, BLOCK):
            folded[:, :, row].addcmul_(carry[:, :, row], folded[:, :, row - 1])
            carry[:, :, row].mul_(carry[:, :, row - 1])
        # `carry` is now the decay from the end of one block to each row of the next.
        block_ends = accumulate_(folded[:, :, -1].clone(), carry[:, :, -1].roll(-1, 1))
        folded[:, 1:].addcmul_(carry[:, 1:], block_ends[:, :-1, None])
    for row in range(done, values.shape[1]):
        values[:, row].addcmul_(decay[:, row - 1], values[:, row - 1])
    return values


def _sources(dynamics: Dynamics) -> Iterator[tuple[float, list[_Loading]]]:
    """Yield the intensity and the loadings of each source that moves anything."""
    reversions = dynamics.reversion.tolist()
    for intensity, sizes in zip(
        dynamics.intensities.tolist(), dynamics.mean_jump_sizes.T.tolist(), strict=True
    ):
        loadings = [_Loading(index, size, reversions[index]) for index, size in enumerate(sizes) if size]
        if intensity and loadings:
            yield intensity, loadings


def _memory(loadings: list[_Loading]) -> float:
    """Return the age, in years, beyond which a source's jumps can be replaced by their mean."""
    # Large jumps matter for longer, since V is not linear in H.
    return max(
        (MEMORY + math.log(max(loading.mean_size, 1))) / max(loading.reversion, 1e-12) for loading in loadings
    )


def _add_jumps(
    state: Tensor,
    intensity: float,
    loadings: list[_Loading],
    span: float,
    max_age: Tensor | None,
    generator: Generator,
) -> None:
    """Add one source's decayed jumps of the last `span` years to each column of `state`.

    The jumps of all columns are drawn at once, and dealt out at random. Those older than their column's
    `max_age` are dropped.
    """
    columns = state.shape[1]
    count = int(torch.poisson(state.new_tensor(intensity * span * columns, dtype=torch.float64), generator))
    column = torch.randint(columns, (count,), generator=generator, device=state.device)
    age, size = uniform(generator, count).mul_(span), exponential(generator, count)
    if max_age is not None:
        size *= age < max_age.gather(0, column)
    for component, mean_size, reversion in loadings:
        state[component].scatter_add_(0, column, (age * -reversion).exp_().mul_(size).mul_(mean_size))


def _exponential_filter(values: Tensor, rate: Tensor) -> Tensor:
    """Return the sum over s <= t of exp(-rate (t - s)) values[s], for `values` (components, n, steps).

    Within a block of steps this is a matrix product. The blocks' ends follow by the same filter.
    """
    components, paths, steps = values.shape
    step = torch.arange(min(steps, BLOCK), device=values.device)
    lag = step - step[:, None]
    exponent = rate[:, None, None] * lag
    # Dropping what is lost to rounding anyway avoids denormal numbers, which are slow.
    weights = (-exponent).exp().where((lag >= 0) & (exponent < 30), 0.0)
    blocks = torch.nn.functional.pad(values, (0, -steps % len(step))).view(components, -1, len(step))
    if steps > BLOCK:
        to_block_end = weights[..., -1].contiguous()
        totals = torch.stack([block @ last for block, last in zip(blocks, to_block_end, strict=True)])
        block_ends = _exponential_filter(totals.view(components, paths, -1), rate * BLOCK)
        blocks.view(components, paths, -1, BLOCK)[:, :, 1:, 0] += block_ends[..., :-1] * weights[:, :1, 1:2]
    sums = torch.empty_like(blocks)
    for block, matrix, out in zip(blocks, weights, sums, strict=True):
        torch.mm(block, matrix, out=out)  # one batched product is five times slower
    return sums.view(components, paths, -1)[..., :steps]
