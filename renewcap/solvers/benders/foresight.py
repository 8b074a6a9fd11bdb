"""The cheapest plan of a capacity model for a path that is known in advance.

On simulated paths its cost is the perfect-foresight bound, which no policy can beat. On a recorded history
it is the best plan in hindsight. The plan orders at a schedule's decisions, keeps to the build rates, and
waits for the lead times.

Benders decomposition finds the plan, and a bound just below its cost. That bound holds however the store is
run. A policy's store is greedy, which is optimal until a shock raises the price, but a store with foresight
could save its charge for that hour. Short paths without a store are faster as one plain linear programme.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.arrays import Array, Indices
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.solvers.benders.linear_programme import PathProgramme
from renewcap.solvers.benders.path_subproblem import PathSubproblem
from renewcap.solvers.evaluation import as_array
from renewcap.system.rollout import Outcome, capacity_prices, evaluate_plan, residual_load, standing_capacity

BATCH_NODES = 8000  # short paths share a linear programme, since each call to HiGHS has a fixed cost
MAX_PERIODS = 200  # for Benders; more are merged, which keeps the bound true and widens its gap
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Foresight:
    outcome: Outcome  # of the best plan found for each path
    bound: Tensor  # (n,), a cost that no plan can beat


@torch.no_grad()
def solve_with_foresight(
    dynamics: Dynamics, paths: Paths, schedule: Schedule, tolerance: float = TOLERANCE
) -> Foresight:
    """Find the cheapest plan for each path. Benders stops at a gap of the share `tolerance`."""
    decisions = paths.decisions[schedule]
    problem = PerfectForesightProblem(dynamics, paths, decisions)
    batch_size = BATCH_NODES // paths.weight[..., 0].numel()
    # Even without a store, Benders is several times faster on long paths with few decisions.
    long_paths = bool(dynamics.model.features) and batch_size == 0
    few_decisions = 0 < len(decisions.time) * dynamics.n_sites <= MAX_PERIODS

    bounds = None
    if dynamics.model.storage or (long_paths and few_decisions):
        solved = [problem.solve_by_benders(path, tolerance) for path in range(paths.count)]
        added, bounds = zip(*solved, strict=True)
    else:
        size = max(1, batch_size)
        batches = (slice(first, first + size) for first in range(0, paths.count, size))
        added = tuple(map(problem.solve_as_programme, batches))
    outcome = evaluate_plan(dynamics, paths, decisions, problem.as_plan(np.hstack(added)))
    return Foresight(
        outcome, outcome.cost if bounds is None else outcome.cost.minimum(dynamics.tensor(bounds))
    )


def best_plan(dynamics: Dynamics, paths: Paths, schedule: Schedule) -> Tensor:
    """Return the cheapest plan for each path, (assets, decisions + 1, n)."""
    return solve_with_foresight(dynamics, paths, schedule).outcome.capacity


class PerfectForesightProblem:
    """Sets up paths for the two methods.

    Both return the total capacity added up to each active decision, (assets, active decisions). The active
    decisions of several paths are numbered through, path after path.
    """

    def __init__(self, dynamics: Dynamics, paths: Paths, decisions: Decisions) -> None:
        self.dynamics, self.paths, self.decisions = dynamics, paths, decisions
        self.initial = as_array(dynamics.initial_capacity)
        self.shortfall_weight = paths.shortfall_weight
        prices = capacity_prices(dynamics, paths, decisions)
        self.initial_price, self.order_price = prices[:, 0], prices[:, 1:]
        # (assets, nodes or 1, rows, n): how many of the active decisions' orders have arrived.
        active_so_far = torch.nn.functional.pad(decisions.active.cumsum(0), (0, 0, 1, 0))
        self.arrived = standing_capacity(
            dynamics, paths, decisions, active_so_far.expand(len(prices), -1, -1)
        )

    def solve_as_programme(self, batch: slice) -> Array:
        """Solve the paths in `batch`, which have no store, exactly."""
        paths, max_build = self.paths, self._max_build(batch)
        counts = self.decisions.active[:, batch].sum(0).cpu().numpy()
        first_decision = counts.cumsum() - counts
        arrived = self.arrived[..., batch].cpu().numpy()

        factor, demand = paths.factor[..., batch].double(), paths.demand[..., batch].double()
        load = as_array(residual_load(factor, demand, self.dynamics.initial_capacity[:, None, None, None]))
        price = as_array(self.shortfall_weight[..., batch]) * self.dynamics.model.shortfall_price
        relevant = (arrived > 0).any(0) & (load > 0) & (price > 0)  # the nodes whose cost a plan can change
        if not relevant.any():
            return np.zeros_like(max_build)

        has_predecessor = np.ones(counts.sum(), dtype=bool)
        has_predecessor[first_decision[counts > 0]] = False
        # Capacity that is held only until the next decision costs the difference of the two orders' prices.
        capacity_price = self._active(self.order_price, batch)
        capacity_price[:, :-1] -= capacity_price[:, 1:] * has_predecessor[1:]
        last_arrival = np.broadcast_to((first_decision + arrived - 1).clip(0), factor.shape)
        programme = PathProgramme(
            capacity_price=capacity_price,
            max_build=max_build,
            has_predecessor=has_predecessor,
            decision=last_arrival[:, relevant],
            factor=(as_array(factor) * (arrived > 0))[:, relevant],
            residual_load=load[relevant],
            price=price[relevant],
        )
        return programme.solve().clip(0, max_build)  # the clip undoes HiGHS's tolerance

    def solve_by_benders(self, path: int, tolerance: float) -> tuple[Array, float]:
        """Solve one path. Also return a cost that no plan can beat."""
        arrived = self.in_time_order(self.arrived, path)
        starts, merged = _period_starts(arrived)
        capacity, bound = self.subproblem(path, starts, arrived[:, starts]).solve(tolerance)
        if merged:
            # That plan ignores orders that arrive within a period. A bound counts them from its start.
            ends = np.append(starts[1:], arrived.shape[1]) - 1
            _, bound = self.subproblem(path, starts, arrived[:, ends]).solve(tolerance)

        # Each decision orders up to the capacity of the last period that needs no later decision.
        max_build = self._max_build(slice(path, path + 1))
        decision_count = np.arange(max_build.shape[1]) + 1
        period = np.array([np.searchsorted(counts, decision_count, "right") for counts in arrived[:, starts]])
        added = np.pad(capacity - self.initial[:, None], ((0, 0), (1, 0)))
        return np.take_along_axis(added, period, 1).clip(0, max_build), bound

    def subproblem(self, path: int, starts: Indices, arrived: Indices) -> PathSubproblem:
        """Set up one path, with periods from the nodes `starts`.

        `arrived` is (assets, periods): each period has the capacity that so many decisions have ordered.
        """
        model, batch = self.dynamics.model, slice(path, path + 1)
        initial_price = as_array(self.initial_price[:, path])
        order_price = np.column_stack([initial_price, self._active(self.order_price, batch)])
        price_from_period = np.take_along_axis(order_price, arrived, 1)
        max_build = np.pad(self._max_build(batch), ((0, 0), (1, 0)))
        return PathSubproblem(
            storage=model.storage,
            factor=self.in_time_order(self.paths.factor, path),
            demand=self.in_time_order(self.paths.demand, path),
            price=self.in_time_order(self.shortfall_weight, path) * model.shortfall_price,
            starts=starts,
            initial=self.initial,
            max_capacity=self.initial[:, None] + np.take_along_axis(max_build, arrived, 1),
            can_grow=np.diff(arrived, prepend=0) > 0,
            capacity_price=-np.diff(price_from_period, append=0),
            constant=float((initial_price - price_from_period[:, 0]) @ self.initial),
        )

    def as_plan(self, added: Array) -> Tensor:
        """Turn what the methods return for all paths into a plan, (assets, decisions + 1, n)."""
        dynamics, decisions = self.dynamics, self.decisions
        by_decision = dynamics.initial_capacity.new_zeros(dynamics.n_assets, *decisions.time.shape)
        by_decision.mT[:, decisions.active.T] = dynamics.tensor(added)
        by_decision *= dynamics.arrives_in_time(decisions.time)
        totals = torch.nn.functional.pad(by_decision, (0, 0, 1, 0)).cummax(1).values
        return dynamics.initial_capacity[:, None, None] + totals

    def _active(self, values: Tensor, batch: slice) -> Array:
        """Pick the active decisions of `batch` from `values`, (assets, decisions, n)."""
        return as_array(values[..., batch].mT[:, self.decisions.active[:, batch].T])

    def _max_build(self, batch: slice) -> Array:
        """Return the most that can have been added by each active decision of `batch`."""
        time = self.decisions.time[:, batch].T[self.decisions.active[:, batch].T]
        return (as_array(self.dynamics.max_capacity(time)) - self.initial[:, None]).clip(0)

    def in_time_order(self, values: Tensor, path: int) -> NDArray:
        """Flatten one path's `values`, (..., nodes or 1, rows, n), to its nodes in order of time."""

        def flat(part: Tensor) -> NDArray:
            nodes = part[..., path].expand(*part.shape[:-3], *self.paths.time.shape[:2])
            return nodes.flatten(-2).cpu().numpy()

        order = flat(self.paths.time).argsort(kind="stable")
        order = order[flat(self.paths.weight)[order] > 0]  # a history may lack some hours
        return flat(values).take(order, -1)


def _period_starts(arrived: Indices) -> tuple[Indices, bool]:
    """Return the first node of each period of constant capacity, and whether periods had to be merged."""
    changes = np.flatnonzero(np.diff(arrived, prepend=-1).any(0))
    if len(changes) <= MAX_PERIODS:
        return changes, False
    _, first_in_each = np.unique(changes * MAX_PERIODS // arrived.shape[1], return_index=True)
    return changes[first_in_each], True
