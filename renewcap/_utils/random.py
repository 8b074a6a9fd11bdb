"""Named random streams, and the draws that every jump process needs."""

import hashlib
import math
from collections.abc import Iterator

import torch
from torch import Generator, Tensor


def stream(device: torch.device, *key: int | str) -> torch.Generator:
    """The generator for `key`, such as (seed, "training", update).

    Each use of randomness names its own stream. So training never sees the evaluation's paths, the points
    of a sweep share their random numbers, and a resumed run needs no saved generator state.
    """
    digest = hashlib.blake2b(repr(key).encode(), digest_size=7).digest()
    return torch.Generator(device).manual_seed(int.from_bytes(digest))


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
