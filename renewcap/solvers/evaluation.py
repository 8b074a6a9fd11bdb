"""A policy's cost by Monte Carlo, in memory that does not grow with the paths."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from renewcap.errors import NumericalError
from renewcap.policies.base import Policy
from renewcap.scenarios import reuse
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.variates import regression, shock_variates
from renewcap.system.rollout import Outcome, rollout

BLOCKS = 250
DEFAULT_VALUES = 2e8  # the work of a default evaluation, in `Sampler.values_per_path`
SHOCK_WORK = 2  # times as much, as shocks spread the cost widely
STORE_WORK = 0.3  # without them: a store's paths are slow, and their costs differ little
RISK_PATHS = 1_000_000  # the first ones, whose costs are kept for the quantiles
TAIL = 0.05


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
    # The defaults are for stored runs that lack these.
    storage_built: float = 0.0
    quantile_5: float | None = None
    quantile_95: float | None = None
    worst_5_percent: float | None = None  # the mean of those costs


def default_paths(sampler: Sampler) -> int:
    """A million, or as many thousands as take about ten seconds."""
    model = sampler.dynamics.model
    values = DEFAULT_VALUES * (SHOCK_WORK if model.shocks else STORE_WORK if model.storage else 1)
    return 1000 * min(1000, max(1, round(values / sampler.values_per_path() / 1000)))


def risk(costs: Tensor) -> dict[str, float]:
    """The 5% and 95% quantiles of `costs`, (n,), and the mean of the worst 5%."""
    ordered = np.sort(costs.cpu().double().numpy())
    low, high = np.quantile(ordered, [TAIL, 1 - TAIL]).tolist()
    worst = float(ordered[-math.ceil(TAIL * len(ordered)) :].mean())
    return {"quantile_5": low, "quantile_95": high, "worst_5_percent": worst}


@torch.no_grad()
def evaluate(
    sampler: Sampler,
    policy: Policy,
    paths: int | None,
    key: tuple[int | str, ...],
    progress: Callable[[float], None] = lambda fraction: None,
) -> Cost:
    """The cost of `policy` on the paths of the stream `key`."""
    tally = Tally(sampler, paths or default_paths(sampler))
    for number, chunk in reuse.chunks(sampler, tally.paths, *key):
        tally.add(number, chunk, rollout(sampler.dynamics, policy, chunk))
        progress(tally.done / tally.paths)
    return tally.cost()


class Tally:
    """Running statistics of one policy's outcomes. The rows are five totals, the assets, the variates."""

    def __init__(self, sampler: Sampler, paths: int) -> None:
        self.sampler, self.paths, self.done = sampler, paths, 0
        self.figures = 5 + sampler.dynamics.assets
        self.costs = sampler.dynamics.reversion.new_empty(min(paths, RISK_PATHS))
        self.blocks = min(BLOCKS, paths)
        # These take their shapes from the first chunk.
        self.means = self.products = self.block_sums = self.costs.new_zeros((), dtype=torch.float64)

    def add(self, number: Tensor, chunk: Paths, outcome: Outcome) -> None:
        """`number` has the paths' places among all `paths`."""
        cost, built = outcome.cost, outcome.capacity[:, -1] - outcome.capacity[:, 0]
        energy = chunk.integrate(outcome.unmet), chunk.integrate(chunk.demand)
        # The variates' known means are those of exact paths.
        model = self.sampler.dynamics.model
        variates = built[:0] if self.sampler.euler_steps else shock_variates(model, chunk)
        rows = torch.stack([cost, outcome.shortfall, outcome.investment, *energy, *built, *variates]).double()
        kept = number < len(self.costs)
        self.costs[number[kept]] = cost[kept]
        paired = torch.cat([rows[:1], rows[self.figures :]])
        sums = rows.new_zeros(len(paired), self.blocks).index_add_(1, number % self.blocks, paired)
        self.block_sums = self.block_sums + sums
        # Chunks are pooled about their own means, which loses no digits when the spread is tiny.
        own, share = rows.mean(1), len(cost) / (self.done + len(cost))
        centred, shift = rows - own[:, None], own - self.means
        self.products = self.products + centred @ centred.T + shift.outer(shift) * (self.done * share)
        self.means = self.means + shift * share
        self.done += len(cost)
        if not math.isfinite(mean := float(self.means[0])):
            raise NumericalError(
                f"the simulated cost is {mean}; check that the policy gives finite amounts, "
                "and restate the model in larger units if its costs are near 1e38"
            )

    def cost(self) -> Cost:
        figures, paths, sites = self.figures, self.paths, self.sampler.dynamics.sites
        covariance = self.products / (paths - 1)
        slopes = regression(covariance, self.means[figures:], paths)
        means = (self.means[:figures] - slopes @ self.means[figures:]).clamp(min=0)
        mean, shortfall, investment, unmet, demand, *added = means.tolist()
        variance = float(covariance[0, 0] - slopes[0] @ covariance[figures:, 0])
        sizes = (paths - torch.arange(self.blocks, device=means.device) + self.blocks - 1) // self.blocks
        return Cost(
            mean=mean,
            stderr=math.sqrt(max(variance, 0.0) / paths),
            paths=paths,
            shortfall=shortfall,
            investment=investment,
            built=added[:sites],
            unmet_share=unmet / demand if demand else 0.0,
            demand=demand / self.sampler.horizon,
            blocks=((self.block_sums[0] - slopes[0] @ self.block_sums[1:]) / sizes).tolist(),
            storage_built=sum(added[sites:], 0.0),
            **risk(self.costs),
        )
