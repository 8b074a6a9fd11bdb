"""A policy's cost by Monte Carlo, in memory that does not grow with the paths."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch

from renewcap.errors import NumericalError
from renewcap.policies.base import Policy
from renewcap.simulation.rollout import rollout
from renewcap.simulation.sampler import Sampler

BLOCKS = 250
DEFAULT_VALUES = 2e8  # the work of a default evaluation, in `Sampler.values_per_path`


@dataclass(frozen=True)
class Cost:
    mean: float
    stderr: float
    paths: int
    shortfall: float
    investment: float
    built: list[float]  # the mean capacity added at each site
    unmet_share: float  # of all demand, undiscounted
    demand: float  # the mean over time
    # Means over equal, independent blocks of paths. Two policies on the same paths pair block by block.
    blocks: list[float]


def default_paths(sampler: Sampler) -> int:
    """A million, or as many thousands as take about ten seconds."""
    return 1000 * min(1000, max(1, round(DEFAULT_VALUES / sampler.values_per_path() / 1000)))


@torch.no_grad()
def evaluate(
    sampler: Sampler,
    policy: Policy,
    paths: int | None,
    key: tuple[int | str, ...],
    progress: Callable[[float], None] = lambda fraction: None,
) -> Cost:
    """The cost of `policy` on the paths of the stream `key`."""
    dynamics = sampler.dynamics
    paths = paths or default_paths(sampler)
    blocks = min(BLOCKS, paths)
    block_sums = torch.zeros(blocks, dtype=torch.float64, device=dynamics.device)
    sums = block_sums.new_zeros(4 + dynamics.sites)
    done, mean, squares = 0, 0.0, 0.0
    for number, chunk in sampler.chunks(paths, *key):
        outcome = rollout(dynamics, policy, chunk)
        cost = outcome.cost.double()
        block_sums += ((number % blocks).bincount(cost, minlength=blocks)).double()
        energy = chunk.integrate(outcome.unmet), chunk.integrate(chunk.demand)
        built = outcome.capacity[:, -1] - outcome.capacity[:, 0]
        sums += torch.stack([outcome.shortfall, outcome.investment, *energy, *built]).double().sum(1)
        # Chunks are pooled about their own means, which loses no digits when the spread is tiny.
        shift, share = float(cost.mean()) - mean, len(cost) / (done + len(cost))
        squares += float(cost.var(correction=0)) * len(cost) + shift * shift * done * share
        mean += shift * share
        done += len(cost)
        if not math.isfinite(mean):
            raise NumericalError(
                f"the simulated cost is {mean}; check that the policy gives finite amounts, "
                "and restate the model in larger units if its costs are near 1e38"
            )
        progress(done / paths)
    shortfall, investment, unmet, demand, *added = (sums / paths).tolist()
    sizes = (paths - torch.arange(blocks, device=dynamics.device) + blocks - 1) // blocks
    return Cost(
        mean=mean,
        stderr=math.sqrt(squares / (paths - 1) / paths),
        paths=paths,
        shortfall=shortfall,
        investment=investment,
        built=added,
        unmet_share=unmet / demand if demand else 0.0,
        demand=demand / sampler.horizon,
        blocks=(block_sums / sizes).tolist(),
    )
