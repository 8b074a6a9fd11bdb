"""Sampling compound Poisson jumps, given how many each path has."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from renewcap.model.dynamics import Dynamics


def uniform(generator: Generator, *shape: int) -> Tensor:
    return torch.rand(shape, generator=generator, device=generator.device, dtype=torch.float32)


def exponential(generator: Generator, *shape: int) -> Tensor:
    """Unit mean. By inversion, which is several times faster than `Tensor.exponential_`."""
    return uniform(generator, *shape).neg_().log1p_().neg_()


def jump_counts(mean: float, paths: int, generator: Generator, at_least: int = 0) -> Tensor:
    """Poisson counts, (paths,), conditioned on being `at_least` so many."""
    if mean <= 0:
        return torch.full((paths,), at_least, device=generator.device)
    counts = torch.arange(at_least, math.ceil(mean + 10 * math.sqrt(mean)) + 15, device=generator.device)
    log_odds = counts.double() * math.log(mean) - torch.lgamma(counts.double() + 1)
    return torch.bucketize(uniform(generator, paths), log_odds.softmax(0).cumsum(0).float()) + at_least


def similar_counts(counts: Tensor, size: int) -> Iterator[Tensor]:
    """Indices of chunks of at most `size` paths with similar counts, so that little padding is needed."""
    yield from counts.argsort(stable=True).split(size)


def arrival_shares(counts: Tensor, generator: Generator) -> Tensor:
    """Ordered jump times as shares of the window, (most jumps, n). Rows past a path's count hold 1."""
    elapsed = exponential(generator, int(counts.max()) + 1, len(counts)).add_(1e-12).cumsum(0)
    return (elapsed[:-1] / elapsed.gather(0, counts[None])).clamp_(max=1)


def sum_by_path(values: Tensor, counts: Tensor) -> Tensor:
    """Add up `values`, (all jumps, columns), of which each path owns the next `counts`: (n, columns)."""
    # Differences of a running sum, because a scatter's order of additions varies from run to run on a GPU.
    running = torch.nn.functional.pad(values.T.cumsum(1, dtype=torch.float64), (1, 0))
    ends = running.gather(1, counts.cumsum(0).expand(len(running), -1))
    return ends.diff(dim=1, prepend=running[:, :1]).float().T


def marks(dynamics: Dynamics, generator: Generator, *shape: int) -> tuple[Tensor, Tensor]:
    """The source of each jump, `shape`, and what it adds to H, (components, *shape)."""
    edges = dynamics.intensities.cumsum(0)
    source = torch.bucketize(uniform(generator, *shape) * edges[-1], edges[:-1], right=True)
    means = dynamics.mean_kicks.gather(1, source.view(1, -1).expand(dynamics.sites + 1, -1))
    return source, means.view(dynamics.sites + 1, *shape).mul_(exponential(generator, *shape))


@dataclass(frozen=True)
class Jumps:
    """The jumps of `n` paths in a window, in time order, padded with empty ones at its end."""

    offset: Tensor  # (jumps, n), years since the window's start
    real: Tensor  # (jumps, n), False for padding
    source: Tensor  # (jumps, n)
    kick: Tensor  # (components, jumps, n), the change in H


def sample_jumps(dynamics: Dynamics, counts: Tensor, length: float, generator: Generator) -> Jumps:
    offset = arrival_shares(counts, generator).mul_(length)
    real = torch.arange(len(offset), device=counts.device)[:, None] < counts
    source, kick = marks(dynamics, generator, *offset.shape)
    return Jumps(offset, real, source, kick.mul_(real))
