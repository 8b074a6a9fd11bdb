"""The futures that deep control trains on, drawn on the fly.

The mean of the dearest 5% depends on few futures, so plain sampling would waste most of a batch. Each batch
is therefore picked from a larger pool, sorted by a rough cost: evenly across it, and more densely at the dear
end. Weights undo the bias of that choice.
"""

from dataclasses import dataclass

import numpy as np
import torch

from renewcap._utils.arrays import Array
from renewcap._utils.random import stream
from renewcap.scenarios.futures import Futures, draw_futures
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.system_control.rollout import Ledger
from renewcap.solvers.system_control.slices import slice_record
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import Risk
from renewcap.training.batches import Batches, DrawnOnDevice

UPDATES_AN_EPOCH = 50
POOL = 6  # futures drawn for each one that is used
# By default a batch holds this many futures, and fewer if their work would pass `BATCH_WORK`.
USUAL_BATCH, SMALLEST_BATCH = 256, 32
BATCH_WORK = 1.25e8  # hours x price layers


def random_stream(seed: int, *name: int | str) -> np.random.Generator:
    """Return NumPy's generator for a named use of randomness, such as (seed, "training", update)."""
    return np.random.default_rng(stream(torch.device("cpu"), seed, *name).initial_seed())


@dataclass(frozen=True)
class Batch:
    """Futures that stand for all futures, given their weights."""

    futures: Futures
    weights: Array  # (futures,), with a sum of 1
    rng: np.random.Generator  # for the choice of their hours


class FuturesDataModule(DrawnOnDevice):
    """Draws the futures of each update. `start` is the plan without shocks, (assets, years)."""

    def __init__(self, problem: PlanningProblem, start: Array, settings: ControlSettings, seed: int) -> None:
        super().__init__()
        self.problem, self.start, self.settings, self.seed = problem, start, settings, seed
        self.risk = problem.system.risk or Risk()
        self.sliced = slice_record(problem, start)
        self.batch_size = settings.batch_size or self._usual_batch_size()
        self.done = 0  # updates
        self._sensitivity = _sensitivity(problem, start)

    @property
    def epoch(self) -> range:
        """The updates of the coming epoch."""
        return range(self.done, min(self.done + UPDATES_AN_EPOCH, self.settings.updates))

    def train_dataloader(self) -> Batches:
        return Batches(self.epoch, lambda update: self.draw(self.batch_size, "training", update))

    def draw(self, count: int, *name: int | str) -> Batch:
        """Draw `count` futures from the random stream called `name`."""
        system, rng = self.problem.system, random_stream(self.seed, *name)
        pool = draw_futures(list(system.shocks.values()), system.horizon, POOL * count, rng)
        by_cost = np.argsort(self.rough_cost(pool), kind="stable")
        # The rough cost misplaces some futures, so twice the risk's share counts as the dear end.
        dear_share = min(1.0, 2 * self.risk.share)
        is_dear = np.arange(len(pool)) >= np.floor((1 - dear_share) * len(pool))
        emphasis = min(self.risk.weight, 0.7)
        chance = (1 - emphasis) / len(pool) + emphasis * is_dear / is_dear.sum()
        ranks = np.searchsorted(chance.cumsum()[:-1], (np.arange(count) + rng.random()) / count)
        weights = 1 / chance[ranks]
        return Batch(pool[by_cost[ranks]], weights / weights.sum(), rng)

    def rough_cost(self, futures: Futures) -> Array:
        """Return what the shocks add to the starting plan's cost, to first order: (futures,)."""
        shocks = enumerate(self.problem.system.shocks.values())
        changes = ((shock.multiplier(futures.at_midyear[..., index]) - 1) for index, shock in shocks)
        return sum(map(np.dot, changes, self._sensitivity), np.zeros(len(futures)))

    def _usual_batch_size(self) -> int:
        system, hours = self.problem.system, self.sliced.dispatcher.demand.shape[1]
        work = system.horizon * self.problem.dispatcher.layers * hours
        return int(np.clip(BATCH_WORK / work // SMALLEST_BATCH * SMALLEST_BATCH, SMALLEST_BATCH, USUAL_BATCH))


def _sensitivity(problem: PlanningProblem, orders: Array) -> Array:
    """Return the slope of the cost of `orders` in each shock's multiplier in each year, (shocks, years)."""
    shocks, years = list(problem.system.shocks.values()), problem.system.horizon
    # One future for each shock and year, with a small jump that lasts that year alone. The last has none.
    small = 0.01
    levels = np.zeros((len(shocks) * years + 1, years, len(shocks)))
    for index in range(len(shocks)):
        levels[index * years : (index + 1) * years, :, index] = small * np.eye(years)
    costs = Ledger(problem, Futures(levels, levels)).total(orders[None])
    changes = np.array([shock.multiplier(small) - 1 for shock in shocks])
    return (costs[:-1] - costs[-1]).reshape(len(shocks), years) / changes[:, None]
