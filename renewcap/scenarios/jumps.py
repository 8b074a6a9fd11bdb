"""Sampling compound Poisson jumps, given how many each path has."""

from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from renewcap._utils.random import arrival_shares, exponential, uniform
from renewcap.model.dynamics import Dynamics


def marks(dynamics: Dynamics, generator: Generator, *shape: int) -> tuple[Tensor, Tensor]:
    """The source of each jump, `shape`, and what it adds to H, (components, *shape)."""
    edges = dynamics.intensities.cumsum(0)
    source = torch.bucketize(uniform(generator, *shape) * edges[-1], edges[:-1], right=True)
    components = len(dynamics.mean_kicks)
    means = dynamics.mean_kicks.gather(1, source.view(1, -1).expand(components, -1))
    return source, means.view(components, *shape).mul_(exponential(generator, *shape))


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
