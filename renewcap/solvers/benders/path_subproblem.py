"""The Benders subproblem of one known path of a capacity model. `foresight` sets it up.

With a store, fifteen years are a linear programme of 500,000 columns. But time falls into a few periods of
constant capacity, which are linked only by the energy that the store carries from one to the next. So the
master chooses each period's capacities and carried energy, and one greedy dispatch gives a cut for each.

A cut comes from weak duality. Take any hourly values l of power in [0, price], and m >= 0 of stored energy.
However a store of power P is run, from the energy `first` to the energy `last`, a period's shortfall costs

    at least  sum of l (D - V.C)  -  P sum of [(l - m)^+ + (efficiency m - l)^+ + hours (rise of m)^+]
              + m[-1] last - m[0] first.

So the master's optimum is a true lower bound at every iteration. The values are read off the greedy
dispatch, and make the cut touch its cost wherever the price does not rise while the store holds energy.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import torch
from numpy.typing import NDArray
from scipy import sparse

from renewcap._utils.arrays import Array, Indices
from renewcap.model.parameters import Storage
from renewcap.solvers.benders.master import Cuts, Investments, Master, iterate
from renewcap.system.rollout import residual_load, unmet_demand
from renewcap.system.storage import Hourly, marginal_values

MAX_ITERATIONS = 300
STEP = 0.6  # of the way from the best plan so far to the master's


@dataclass(frozen=True)
class PathSubproblem:
    """One path, hour by hour, in periods of constant capacity. The assets are the sites, then any store.

    The master's variables x are each asset's capacity in each period, and then the stored energy at each
    boundary of a period, from t = 0 to the horizon.
    """

    storage: Storage | None
    factor: Hourly  # (sites, hours)
    demand: Hourly  # (hours,)
    price: Hourly  # (hours,), the discounted cost of one unit of power that is unmet for the hour
    starts: Indices  # (periods,), the first hour of each
    initial: Array  # (assets,)
    max_capacity: Array  # (assets, periods)
    can_grow: NDArray[np.bool_]  # (assets, periods), True where an order can arrive
    capacity_price: Array  # (assets, periods), the cost of one unit of capacity in the period
    constant: float  # the part of the cost that no choice changes

    def solve(self, tolerance: float) -> tuple[Array, float]:
        """Return the best capacities found, (assets, periods), and a cost that no plan can beat.

        The two are within the share `tolerance`, apart from what foresight could gain in running the store.
        """
        investments = self.investments
        search = iterate(Master(investments), self.cost_and_cuts, investments.lower.copy(), tolerance, STEP)
        *_, last = islice(search, MAX_ITERATIONS)
        return last.best[self._capacity_columns], last.bound

    @cached_property
    def investments(self) -> Investments:
        """The master's linear part: capacity never falls, and the store holds no more than it can."""
        capacity, energy = self._capacity_columns, self._energy_columns
        periods = len(self.starts)
        column = sparse.eye_array(capacity.size + len(energy), format="csr")
        rows = column[capacity[:, 1:].ravel()] - column[capacity[:, :-1].ravel()]
        row_upper = np.where(self.can_grow[:, 1:], np.inf, 0).ravel()
        max_energy = np.zeros(len(energy))
        if self.storage:
            rows = sparse.vstack([rows, self.storage.hours * column[capacity[-1]] - column[energy[1:]]])
            row_upper = np.append(row_upper, np.full(periods, np.inf))
            max_energy[1:] = np.inf  # the store starts empty

        # A typical capacity is one that would meet mean demand.
        mean_demand = float(self.demand.mean()) or 1.0
        units = np.full(column.shape[0], mean_demand)
        units[capacity[: len(self.factor)]] /= self.factor.mean(1, keepdims=True).clip(min=1e-6)
        return Investments(
            cost=np.append(self.capacity_price, np.zeros(len(energy))),
            constant=self.constant,
            lower=np.append(self.initial.repeat(periods), np.zeros(len(energy))),
            upper=np.append(self.max_capacity, max_energy),
            rows=rows,
            row_lower=np.zeros(len(row_upper)),
            row_upper=row_upper,
            cut_columns=np.column_stack([capacity.T, energy[:-1], energy[1:]]),
            units=units,
            money=float(self.price @ self.demand) / periods or 1.0,
        )

    def cost_and_cuts(self, x: Array) -> tuple[float, Cuts]:
        """Dispatch the capacities in `x`, and return their total cost and a cut for each period.

        The greedy store decides for itself what it carries between periods. So the stored energy in `x` is
        overwritten, with the amounts at which the cuts are to be judged.
        """
        capacity = x[self._capacity_columns]
        lengths = np.diff(self.starts, append=len(self.demand))
        standing = torch.from_numpy(capacity.astype(np.float32).repeat(lengths, 1))
        load = residual_load(torch.from_numpy(self.factor), torch.from_numpy(self.demand), standing)
        unmet, store = unmet_demand(self.storage, load[:, None], standing[-1, :, None])
        shortfall = self._by_period(self.price * unmet.numpy().ravel()).sum()
        cost = float(shortfall + self.investments.cost @ x + self.constant)

        if self.storage is None or store is None:
            no_energy = np.zeros(len(self.starts))
            return cost, self._cuts(self.price * (load.numpy() > 0), [no_energy, no_energy])

        state_of_charge = store.state_of_charge.numpy().ravel()
        values = marginal_values(
            self.storage, load.numpy(), standing[-1].numpy(), state_of_charge, self.price
        )
        ends = self.starts + lengths - 1
        value_at_start, value_at_end = values.stored_energy[self.starts], values.stored_energy[ends]
        rise = np.diff(values.stored_energy, append=np.float32(0)).clip(0)
        # Between periods, the master has the stored energy and its limit, so the cuts leave that rise out.
        rise_between, rise[ends] = np.append(value_at_start[1:], 0) - value_at_end, 0
        store_slope = -self._by_period(values.store_profit + self.storage.hours * rise)

        # The cuts' sum is lowest with a full store before a rise in value, and an empty one before a fall.
        full, carried = self.storage.hours * capacity[-1], state_of_charge[ends]
        x[self._energy_columns[1:]] = np.select([rise_between > 0, rise_between < 0], [full, 0], carried)
        return cost, self._cuts(values.power, [store_slope, -value_at_start, value_at_end])

    def _cuts(self, power_value: Hourly, store_slopes: list[Array | Hourly]) -> Cuts:
        """Make the cuts, given the slopes in all of `cut_columns` that come after the sites."""
        site_slopes = -self._by_period(self.factor * power_value)
        slopes = np.vstack([site_slopes, *store_slopes]).astype(float)
        return Cuts(intercept=self._by_period(power_value * self.demand), slopes=slopes.T)

    def _by_period(self, hourly: Hourly) -> Array:
        return np.add.reduceat(hourly, self.starts, -1).astype(float)

    @property
    def _capacity_columns(self) -> Indices:
        return np.arange(self.capacity_price.size).reshape(self.capacity_price.shape)

    @property
    def _energy_columns(self) -> Indices:
        return self.capacity_price.size + np.arange(len(self.starts) + 1)
