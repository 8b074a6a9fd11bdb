"""The cheapest plan for a path that is known in advance, and so a lower bound on the cost of every policy.

The plan orders at a schedule's decisions, within the build rates, and waits for the lead times. Without a
store, `linear_programme` finds it exactly. With one, `cutting_planes` finds a plan and a bound just below its
cost. That bound holds however the store is run: a policy's store is greedy, which is the best way until a
shock raises the price, but one with foresight could save its charge for that hour.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap.analysis.cutting_planes import Sizing, cheapest
from renewcap.analysis.linear_programme import Array, Programme
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Storage
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.system.rollout import Outcome, settle, standing_capacity

BATCH_NODES = 8000  # short paths share a programme, since a call to HiGHS has a fixed cost
MAX_PERIODS = 200  # for cutting planes; more are merged, which keeps the bound true and widens its gap
TOLERANCE = 1e-5


@dataclass(frozen=True)
class Foresight:
    outcome: Outcome  # of the best plan found
    bound: Tensor  # (n,), a cost that no plan can beat


def best_plan(dynamics: Dynamics, paths: Paths, schedule: Schedule) -> Tensor:
    """All that is ordered, (assets, decisions + 1, n), in the cheapest plan for each path."""
    return foresight(dynamics, paths, schedule).outcome.capacity


@torch.no_grad()
def foresight(
    dynamics: Dynamics, paths: Paths, schedule: Schedule, tolerance: float = TOLERANCE
) -> Foresight:
    """Cutting planes stop when plan and bound are within the share `tolerance`."""
    decisions, initial = paths.decisions[schedule], dynamics.initial_capacity[:, None, None]
    known, size = _Known(dynamics, paths, decisions), BATCH_NODES // paths.weight[..., 0].numel()
    # Long paths with few choices are several times faster that way without a store too.
    few = 0 < len(decisions.time) * dynamics.sites <= MAX_PERIODS
    by_cuts = dynamics.model.storage or (dynamics.model.features and few and not size)
    size = 1 if by_cuts else max(1, size)

    added, bounds = torch.zeros(dynamics.assets, len(decisions.time) + 1, decisions.time.shape[1]), []
    for first in range(0, added.shape[2], size):
        batch = slice(first, first + size)
        if by_cuts:
            amounts, bound = known.by_cutting_planes(first, tolerance)
            bounds.append(bound)
        else:
            amounts = known.by_programme(batch)
        real = decisions.real[:, batch].T.cpu()
        added[:, 1:, batch].transpose(1, 2)[:, real] = torch.as_tensor(amounts, dtype=added.dtype)
    added = added.to(dynamics.device)
    added[:, 1:] *= dynamics.in_time(decisions.time)
    outcome = settle(dynamics, paths, decisions, initial + added.cummax(1).values)
    return Foresight(outcome, outcome.cost.minimum(dynamics.tensor(bounds)) if bounds else outcome.cost)


class _Known:
    """Poses paths to the two methods. Each gives what is added up to each real decision, (assets, those)."""

    def __init__(self, dynamics: Dynamics, paths: Paths, decisions: Decisions) -> None:
        self.dynamics, self.paths, self.decisions = dynamics, paths, decisions
        self.initial = _array(dynamics.initial_capacity)[:, None]
        self.annual_cost, self.unit_cost = _array(dynamics.annual_cost), _array(dynamics.unit_cost)
        self.price = paths.weight if paths.price is None else paths.price * paths.weight
        # (assets, nodes or 1, rows, n): how many real decisions stand.
        stage = torch.nn.functional.pad(decisions.real.cumsum(0), (0, 0, 1, 0))
        self.stage = standing_capacity(dynamics, paths, decisions, stage.expand(dynamics.assets, -1, -1))

    def by_programme(self, batch: slice) -> Array:
        counts, room = self.decisions.real[:, batch].sum(0).cpu().numpy(), self._room(batch)
        ends, stage = counts.cumsum(), self.stage[..., batch].cpu().numpy()
        decision, stands = stage - 1 + (ends - counts), stage > 0

        years = _array(self.paths.weight[..., batch].double().sum_to_size(stage.shape[1:]))
        spans = [np.bincount(k[on], years[on], ends[-1]) for k, on in zip(decision, stands, strict=True)]
        charge = self.annual_cost[:, None] * spans
        charge[:, ends[counts > 0] - 1] += self.unit_cost[:, None]
        follows = np.ones(ends[-1], dtype=bool)
        follows[(ends - counts)[counts > 0]] = False

        factor = _array(self.paths.factor[..., batch])
        gap = _array(self.paths.demand[..., batch]) - np.tensordot(self.initial[:, 0], factor, 1)
        price = _array(self.price[..., batch]) * self.dynamics.model.shortfall_price
        matters = stands.any(0) & (gap > 0) & (price > 0)
        if not matters.any():
            return np.zeros_like(room)
        last = np.broadcast_to(decision.clip(0), factor.shape)[:, matters]
        nodes = (factor * stands)[:, matters], gap[matters], price[matters]
        return (
            Programme(charge, room, follows, last, *nodes).solve().clip(0, room)
        )  # undoes HiGHS's tolerance

    def by_cutting_planes(self, path: int, tolerance: float) -> tuple[Array, float]:
        """Also the bound."""
        paths, model = self.paths, self.dynamics.model
        time, weight, demand, price, factor, stage = (
            part[..., path].expand(*part.shape[:-3], *paths.time.shape[:2]).flatten(-2).cpu().numpy()
            for part in (paths.time, paths.weight, paths.demand, self.price, paths.factor, self.stage)
        )
        nodes = time.argsort(kind="stable")
        nodes = nodes[weight[nodes] > 0]  # a history may lack some hours
        weight, demand, price, factor, stage = (
            part.take(nodes, -1) for part in (weight, demand, price * model.shortfall_price, factor, stage)
        )
        changes = np.flatnonzero(np.diff(stage, prepend=-1).any(0))
        merged = np.unique(changes * MAX_PERIODS // len(weight), return_index=True)[1]
        starts = changes if len(changes) <= MAX_PERIODS else changes[merged]
        lengths, room = np.diff(starts, append=len(weight)), self._room(slice(path, path + 1))

        def solve(standing: NDArray[np.int64]) -> tuple[Array, float]:
            """Each period has what its first `standing` decisions order, and pays from when they stand."""
            paid = np.add.reduceat(weight * (stage >= standing.repeat(lengths, 1)), starts, 1, float)
            paid[:, :-1] += (np.add.reduceat(weight, starts, dtype=float) - paid)[:, 1:]
            charge = self.annual_cost[:, None] * paid
            charge[:, -1] += self.unit_cost
            limit = self.initial + np.take_along_axis(np.pad(room, ((0, 0), (1, 0))), standing, 1)
            by_asset: tuple[Any, ...] = self.initial, limit, np.diff(standing, prepend=0) > 0, charge
            # A model without a store gets one that stays at 0.
            padded = (np.pad(part, ((0, int(not model.storage)), (0, 0))) for part in by_asset)
            storage = model.storage or Storage(hours=1, efficiency=1)
            capacity, bound = cheapest(Sizing(storage, factor, demand, price, starts, *padded), tolerance)
            return capacity[: len(room)] - self.initial, bound

        added, bound = solve(stage[:, starts])
        if len(starts) < len(changes):  # no plan beats having a period's last capacity from its start
            _, bound = solve(stage[:, starts + lengths - 1])
        numbers = np.arange(room.shape[1]) + 1
        period = np.array([np.searchsorted(own, numbers, "right") for own in stage[:, starts]])
        sunk = (self.annual_cost * weight.sum(dtype=float) + self.unit_cost) @ self.initial
        return np.take_along_axis(np.pad(added, ((0, 0), (1, 0))), period, 1).clip(
            0, room
        ), bound + sunk.item()

    def _room(self, batch: slice) -> Array:
        time = self.decisions.time[:, batch].T[self.decisions.real[:, batch].T]
        return (_array(self.dynamics.limit(time)) - self.initial).clip(0)


def _array(values: Tensor) -> Array:
    return values.cpu().double().numpy()
