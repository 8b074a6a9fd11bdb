"""The cheapest capacities for one long known path, by Benders decomposition. `foresight` poses it.

With a store, fifteen years are a linear programme of 500,000 columns. But time falls into a few periods of
constant capacity, and these touch only through the energy that the store carries from one to the next.
So a small master programme chooses each period's capacities and carried energy, against planes that lie
below the period's shortfall cost. Running the store at a trial point gives a new plane for every period.

A plane comes from weak duality. Take any values l of power in [0, price] and m >= 0 of stored energy, hour
by hour. However a store of power P is run, from the energy `first` to `last`, a period's shortfall costs

    at least  sum of l (D - V.C)  -  P sum of [(l - m)^+ + (efficiency m - l)^+ + hours (rise of m)^+]
              + m[-1] last - m[0] first.

The master's optimum is therefore a true lower bound at every iteration. The values are read off the greedy
run, and make the plane touch its cost wherever the price does not rise while the store holds energy.
"""

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from renewcap.analysis.linear_programme import Array, solved
from renewcap.model.parameters import Storage
from renewcap.system.storage import dispatch

Hourly = NDArray[np.float32]

MAX_ITERATIONS = 300
STEP = 0.6  # of the way from the best point to the master's, which alone would swing between extremes


@dataclass(frozen=True)
class Sizing:
    """One path, hour by hour. The assets are the sites, then the store."""

    storage: Storage
    factor: Hourly  # (sites, hours)
    demand: Hourly  # (hours,)
    price: Hourly  # (hours,), discounted, of a unit of power unmet for the hour
    starts: NDArray[np.int64]  # (periods,), each one's first hour
    initial: Array  # (assets, 1)
    limit: Array  # (assets, periods), the most that can stand
    grows: NDArray[np.bool_]  # (assets, periods), True where an order can arrive
    charge: Array  # (assets, periods), the cost of a unit of added capacity

    def planes(self, capacity: Array) -> tuple[float, Array]:
        """The greedy cost of `capacity`, (assets, periods), and each period's plane, (assets + 3, periods).

        A plane is its slopes in the assets, in the first energy and in the last, and then its height at 0.
        """
        lengths = np.diff(self.starts, append=len(self.demand))
        standing = capacity.astype(np.float32).repeat(lengths, 1)
        power, deficit = standing[-1], self.demand - np.einsum("ih,ih->h", self.factor, standing[:-1])
        gaps, size = (torch.from_numpy(part)[:, None, None] for part in (deficit, power))
        store = dispatch(self.storage, gaps, size)
        held, unmet = store.charge.numpy().ravel(), (deficit + store.gain.numpy().ravel()).clip(0)
        short = deficit > 0

        # One more unit in store is used when the store next runs empty, unless it first runs full.
        binds = np.flatnonzero((short & (held <= 0)) | (~short & (held >= power * self.storage.hours)))
        spans = np.diff(binds, prepend=-1, append=len(held) - 1)
        energy = np.append(self.price[binds] * short[binds], np.float32(0)).repeat(spans)
        # Before a steep rise in price, a higher value would pay for charging in every hour.
        energy = np.minimum(energy, self.price / self.storage.efficiency)
        kept = energy * self.storage.efficiency
        # The store sets the value of power for as long as it has power to spare.
        spare = np.minimum(np.where(short, energy, kept), self.price)
        value = np.where(np.abs(deficit) < power, spare, self.price * short)
        ends, rise = self.starts + lengths - 1, np.diff(energy, append=energy[-1]).clip(0)
        rise[ends] = 0  # the master has the carried energy, and its limit
        rent = np.maximum(value - energy, kept - value).clip(0) + self.storage.hours * rise

        def total(hourly: Hourly) -> Array:
            return np.add.reduceat(hourly, self.starts, -1).astype(float)

        slopes = -total(self.factor * value), -total(rent), -energy[self.starts], energy[ends]
        cost = total(self.price * unmet).sum() + self.investment(capacity)
        return cost, np.vstack([*slopes, total(value * self.demand)])

    def investment(self, capacity: Array) -> float:
        return float((self.charge * (capacity - self.initial)).sum())


def cheapest(sizing: Sizing, tolerance: float) -> tuple[Array, float]:
    """The best capacities found, (assets, periods), and a cost that none can beat.

    The two are within the share `tolerance` of each other, but for what foresight gains in running the store.
    """
    master = _Master(sizing)
    trial = centre = best = np.broadcast_to(sizing.initial, sizing.charge.shape)
    lowest = lowest_height = np.inf
    for _ in range(MAX_ITERATIONS):
        cost, planes = sizing.planes(trial)
        if cost < lowest:
            best, lowest = trial, cost
        # Planes that miss the greedy cost can never close the gap to it, so progress is judged on them.
        if (height := master.add(planes, trial)) < lowest_height:
            centre, lowest_height = trial, height
        proposal, bound = master.solve()
        if lowest_height - bound <= tolerance * lowest + 1e-7 * master.money:
            break
        trial = centre + STEP * (proposal - centre)
    return best, bound


class _Master:
    """Its columns are, for each period: each asset's capacity, the last energy, and the shortfall cost."""

    def __init__(self, sizing: Sizing) -> None:
        self.sizing = sizing
        assets, periods = sizing.charge.shape
        # HiGHS has absolute tolerances, so it works in typical demands, outputs and costs.
        power = float(sizing.demand.mean()) or 1.0
        self.money = float(sizing.price @ sizing.demand) / periods or 1.0
        output = np.append(sizing.factor.mean(1).clip(min=1e-6), 1)
        self.units = np.append(power / output, [power, self.money])[:, None]
        self.columns = np.arange((assets + 2) * periods).reshape(assets + 2, periods)

        ones = np.ones(periods)
        self.loss = np.vstack([sizing.charge, 0 * ones, ones]) * self.units / self.money
        lowest = np.vstack([sizing.initial * ones, 0 * ones, 0 * ones]) / self.units
        highest = np.vstack([sizing.limit, np.inf * ones, np.inf * ones]) / self.units
        self.bounds = Bounds(lowest.ravel(), highest.ravel())
        each, later = sparse.eye_array(self.columns.size, format="csr"), self.columns[:assets, 1:].ravel()
        room = sizing.storage.hours * each[self.columns[-3]] - each[self.columns[-2]]
        self.rows, self.least = [each[later] - each[later - 1], room], [np.zeros(len(later) + periods)]
        self.most = np.where(sizing.grows[:, 1:], np.inf, 0).ravel()

    def add(self, planes: Array, capacity: Array) -> float:
        """Keep `planes`, and return the least total cost that they allow `capacity`."""
        slopes, (first, last, height) = planes[:-3], planes[-3:]
        values = np.vstack([-slopes, -last, np.ones_like(last), -first])
        values[-1, 0] = 0  # the store starts empty
        values *= np.vstack([self.units, self.units[-2]]) / self.money
        columns = np.vstack([self.columns, self.columns[-2] - 1])
        rows = np.broadcast_to(np.arange(len(height)), columns.shape)
        entries = values.ravel(), (rows.ravel(), columns.ravel())
        self.rows.append(sparse.csr_array(entries, shape=(len(height), self.columns.size)))
        self.least.append(height / self.money)
        carried = (last[:-1] + first[1:]).clip(max=0) @ capacity[-1, :-1] * self.sizing.storage.hours
        return float((slopes * capacity).sum() + height.sum() + carried) + self.sizing.investment(capacity)

    def solve(self) -> tuple[Array, float]:
        """The capacities that the planes so far favour, and their cost by those planes."""
        least = np.concatenate(self.least)
        most = np.append(self.most, np.full(len(least) - len(self.most), np.inf))
        rows = LinearConstraint(sparse.vstack(self.rows), least, most)
        found = solved(milp(self.loss.ravel(), constraints=rows, bounds=self.bounds))
        columns = found.x.clip(self.bounds.lb, self.bounds.ub).reshape(self.columns.shape) * self.units
        return columns[:-2], float(columns[-1].sum()) + self.sizing.investment(columns[:-2])
