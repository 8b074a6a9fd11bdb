"""Named random streams, and the draws that every jump process needs."""

import hashlib
import math
from collections.abc import Iterator

import torch
from torch import Generator, Tensor


def stream(device: torch.device, *key: int | str) -> torch.Generator:
    """Return the random generator named by `key`, such as (seed, "training", update).

    Each use of randomness names its own stream. So training never sees the evaluation's paths, the points
    of a sweep share their random numbers, and a resumed run needs no saved generator state.
    """
    digest = hashlib.blake2b(repr(key).encode(), digest_size=7).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest))


def uniform(generator: Generator, *shape: int) -> Tensor:
    """Draw single-precision numbers from [0, 1), on the generator's device."""
    return torch.rand(shape, generator=generator, device=generator.device, dtype=torch.float32)


def exponential(generator: Generator, *shape: int) -> Tensor:
    """Draw exponential numbers of mean 1."""
    # Inversion is several times faster than `Tensor.exponential_`.
    return uniform(generator, *shape).neg_().log1p_().neg_()


def jump_counts(mean: float, paths: int, generator: Generator, at_least: int = 0) -> Tensor:
    """Draw a Poisson count for each path, (paths,), conditioned on being `at_least` so many."""
    if mean <= 0:
        return torch.full((paths,), at_least, device=generator.device)
    counts = torch.arange(at_least, math.ceil(mean + 10 * math.sqrt(mean)) + 15, device=generator.device)
    log_weights = counts.double() * math.log(mean) - torch.lgamma(counts.double() + 1)
    cumulative = log_weights.softmax(0).cumsum(0).float()
    return torch.bucketize(uniform(generator, paths), cumulative) + at_least


def similar_counts(counts: Tensor, size: int) -> Iterator[Tensor]:
    """Yield the indices of at most `size` paths with similar counts, which need little padding."""
    yield from counts.argsort(stable=True).split(size)


def arrival_shares(counts: Tensor, generator: Generator) -> Tensor:
    """Draw each path's sorted jump times as shares of a window, (most jumps, n), padded with 1."""
    # Normalised sums of exponential gaps are sorted uniform numbers, with no sorting.
    elapsed = exponential(generator, int(counts.max()) + 1, len(counts)).add_(1e-12).cumsum(0)
    return (elapsed[:-1] / elapsed.gather(0, counts[None])).clamp_(max=1)


def sum_by_path(values: Tensor, counts: Tensor) -> Tensor:
    """Sum `values`, (all jumps, columns), by path: (n, columns). Path i owns the next `counts[i]` rows."""
    # Differences of a running sum, because a scatter's order of additions varies from run to run on a GPU.
    running = torch.nn.functional.pad(values.T.cumsum(1, dtype=torch.float64), (1, 0))
    ends = running.gather(1, counts.cumsum(0).expand(len(running), -1))
    return ends.diff(dim=1, prepend=running[:, :1]).float().T
