"""Estimating a policy's cost by Monte Carlo, in memory that does not grow with the number of paths.

With shocks, most of the spread in the cost comes from the shocks alone. The discounted integrals of their
multipliers have known means, so they serve as control variates, which cuts the error several times over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap._utils.statistics import RunningMoments, control_variate_slopes, risk_figures
from renewcap.errors import NumericalError
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.reuse import cached_chunks
from renewcap.scenarios.sampler import Sampler
from renewcap.system.rollout import Outcome, rollout

BLOCKS = 250
DEFAULT_VALUES = 2e8  # the work of a default evaluation, in `Sampler.values_per_path`
SHOCK_WORK = 2  # a factor on that with shocks, which spread the cost widely
STORE_WORK = 0.3  # and with a store but no shocks, whose paths are slow and differ little in cost
RISK_PATHS = 1_000_000  # the quantiles come from the costs of the first so many paths

Multiplier = TypeVar("Multiplier", Tensor, Array)


@dataclass(frozen=True)
class Cost:
    """A policy's estimated cost, as a run stores it."""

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
    worst_5_percent: float | None = None  # the mean of the highest 5% of costs


class Totals(NamedTuple):
    """What is averaged over paths. Each is an array with a value for each path, or one mean."""

    cost: Array
    shortfall: Array
    investment: Array
    unmet_energy: Array
    demand_energy: Array

    @property
    def unmet_share(self) -> float:
        return float(self.unmet_energy / self.demand_energy) if self.demand_energy else 0.0


def path_totals(paths: Paths, outcome: Outcome) -> Totals:
    """Return the costs and the energy of each path."""
    return Totals(
        cost=as_array(outcome.cost),
        shortfall=as_array(outcome.shortfall),
        investment=as_array(outcome.investment),
        unmet_energy=as_array(paths.integrate(outcome.unmet)),
        demand_energy=as_array(paths.integrate(paths.demand)),
    )


def as_array(values: Tensor) -> Array:
    """Copy a tensor from any device to NumPy, in double precision."""
    return values.cpu().double().numpy()


def default_paths(sampler: Sampler) -> int:
    """Return a million paths, or as many thousands as take about ten seconds."""
    model = sampler.dynamics.model
    values = DEFAULT_VALUES
    if model.shocks:
        values *= SHOCK_WORK
    elif model.storage:
        values *= STORE_WORK
    return 1000 * min(1000, max(1, round(values / sampler.values_per_path() / 1000)))


@torch.no_grad()
def evaluate(
    sampler: Sampler,
    policy: Policy,
    paths: int | None,
    key: tuple[int | str, ...],
    progress: Callable[[float], None] = lambda fraction: None,
) -> Cost:
    """Estimate the cost of `policy` on `paths` paths of the random stream `key`."""
    paths = paths or default_paths(sampler)
    estimator = _CostEstimator(sampler, paths)
    for indices, chunk in cached_chunks(sampler, paths, *key):
        estimator.add(indices.cpu().numpy(), chunk, rollout(sampler.dynamics, policy, chunk))
        progress(estimator.moments.count / paths)
    return estimator.cost()


def variate_count(model: Model) -> int:
    """Return how many control variates `control_variates` gives for `model`."""
    scaled = {shock.scales for shock in model.shocks.values()}
    return 2 ** len(scaled) - 1


def control_variates(model: Model, paths: Paths) -> Array:
    """Return each path's control variates, (variates, n), which have a true mean of 0 on exact paths.

    They are the discounted integrals of demand's multiplier, of the price's and of their product, each
    relative to its expectation.
    """
    sampled = _with_product(paths.demand_multiplier, paths.price_multiplier)
    if not sampled:
        return np.zeros((0, paths.count))
    # Gauss-Legendre nodes in the square root of time, which crowds them where reversion bends the means.
    root, weight = _gauss_legendre()
    time = model.horizon * ((root + 1) / 2) ** 2
    weight = weight * model.horizon * (root + 1) / 2 * np.exp(-model.discount_rate * time)
    means: dict[str, Array] = {}
    for shock in model.shocks.values():
        means[shock.scales] = means.get(shock.scales, 1.0) * shock.mean_multiplier(time)
    expected = _with_product(means.get("demand"), means.get("shortfall_price"))
    return np.array(
        [
            as_array((multiplier * paths.weight).sum((0, 1))) / (weight @ mean) - 1
            for multiplier, mean in zip(sampled, expected, strict=True)
        ]
    )


@cache
def _gauss_legendre() -> tuple[Array, Array]:
    return np.polynomial.legendre.leggauss(64)


def _with_product(first: Multiplier | None, second: Multiplier | None) -> list[Multiplier]:
    """Return those of the two that are given, and their product if both are."""
    if first is not None and second is not None:
        return [first, second, first * second]
    return [part for part in (first, second) if part is not None]


class _CostEstimator:
    """Collects one policy's outcomes chunk by chunk, and turns them into a `Cost`."""

    def __init__(self, sampler: Sampler, paths: int) -> None:
        self.dynamics, self.paths = sampler.dynamics, paths
        # The variates' known means are those of exact paths.
        self.variates = 0 if sampler.euler_steps else variate_count(self.dynamics.model)
        # The moments are those of the totals, then of the capacity added to each asset, then of the variates.
        self.quantities = len(Totals._fields) + self.dynamics.n_assets
        self.moments = RunningMoments(self.quantities + self.variates)
        self.first_costs = np.empty(min(paths, RISK_PATHS))
        self.blocks = min(BLOCKS, paths)
        self.block_costs = np.zeros(self.blocks)
        self.block_variates = np.zeros((self.variates, self.blocks))

    def add(self, indices: NDArray[np.int64], chunk: Paths, outcome: Outcome) -> None:
        """Include one chunk, whose paths have the given `indices` among all paths."""
        totals = path_totals(chunk, outcome)
        if not math.isfinite(mean := float(outcome.cost.double().mean())):
            raise NumericalError(
                f"the simulated cost is {mean}; check that the policy gives finite amounts, "
                "and restate the model in larger units if its costs are near 1e38"
            )
        added = as_array(outcome.capacity[:, -1] - outcome.capacity[:, 0])
        variates = (
            control_variates(self.dynamics.model, chunk) if self.variates else np.zeros((0, chunk.count))
        )
        self.moments.add(np.array([*totals, *added, *variates]))

        early = indices < len(self.first_costs)
        self.first_costs[indices[early]] = totals.cost[early]
        block = indices % self.blocks
        self.block_costs += np.bincount(block, totals.cost, self.blocks)
        for sums, variate in zip(self.block_variates, variates, strict=True):
            sums += np.bincount(block, variate, self.blocks)

    def cost(self) -> Cost:
        """Return the estimate, once all paths have been added."""
        covariance = self.moments.covariance
        sample_means, variate_means = np.split(self.moments.means, [self.quantities])
        slopes = control_variate_slopes(covariance, variate_means, self.paths)
        total_means, added = np.split((sample_means - slopes @ variate_means).clip(0), [len(Totals._fields)])
        means, cost_slopes = Totals(*total_means), slopes[0]
        variance = covariance[0, 0] - cost_slopes @ covariance[self.quantities :, 0]
        block_sizes = (self.paths - np.arange(self.blocks) + self.blocks - 1) // self.blocks
        sites = self.dynamics.n_sites
        return Cost(
            mean=float(means.cost),
            stderr=math.sqrt(max(variance, 0.0) / self.paths),
            paths=self.paths,
            shortfall=float(means.shortfall),
            investment=float(means.investment),
            built=added[:sites].tolist(),
            unmet_share=means.unmet_share,
            demand=float(means.demand_energy) / self.dynamics.model.horizon,
            blocks=((self.block_costs - cost_slopes @ self.block_variates) / block_sizes).tolist(),
            storage_built=float(added[sites:].sum()),
            **risk_figures(self.first_costs)._asdict(),
        )
