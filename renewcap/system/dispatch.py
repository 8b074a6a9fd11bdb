"""The cheapest way to run a fleet through a record of hours, found without a linear programme.

Sites produce for free, plants cost so much per MWh, and unmet demand costs the shortfall price. Without a
store, plants run in merit order. With one, the dispatch has foresight, and is found in *price layers*.

Cut the price axis at 0, at each plant's cost c, at each c / efficiency, and at the shortfall price. In the
layer around a price p, ask how much demand cannot be met for less than p per MWh:

- plants cheaper than p may meet demand;
- plants cheaper than efficiency x p may also charge the store, since some of their energy is lost in it;
- all these are as good as free, so a greedy store is the best: it takes what is spare, and gives to any
  deficit.

A MWh that costs c to supply stays unmet in every layer below c. So the cheapest dispatch costs the sum over
the layers of the unmet energy times the layer's width.

A backward pass then gives each hour's price. What one MW of an asset earns at those prices is the slope of
the cost in its capacity. By weak duality, the plane with those slopes lies below the cost of every fleet.
"""

import itertools
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from renewcap._utils.arrays import Array, Indices
from renewcap.system import kernels, simd
from renewcap.system.kernels import Store

# A store of no size still has a marginal value. It is found by running a very small one.
SMALLEST_STORE = 1e-20
# Plants of equal cost run in the order given. This share of the shortfall price sets them apart.
TIE_BREAK = 1e-13
LEAST_WORK_A_THREAD = 150_000  # batches x layers x hours, about a millisecond; less is not worth a thread
MANY_CASES = 256  # with more, it pays to look for equal ones


@dataclass(frozen=True)
class Cases:
    """Fleets and prices to dispatch, a row for each: the years of a plan, say, or those of many futures."""

    capacity: Array  # (cases, assets), MW: the sites, the store if there is one, then the plants
    plant_cost: Array  # (cases, plants), per MWh
    shortfall_price: Array  # (cases,), per MWh
    demand_multiplier: Array  # (cases,)

    @classmethod
    def without_plants(cls, capacity: ArrayLike, shortfall_price: float = 1.0) -> "Cases":
        """Fleets of sites and a store, (cases, assets), that meet the recorded demand."""
        fleets = np.atleast_2d(np.asarray(capacity, dtype=float))
        ones = np.ones(len(fleets))
        return cls(fleets, np.empty((len(fleets), 0)), shortfall_price * ones, ones)

    def __len__(self) -> int:
        return len(self.capacity)

    def __getitem__(self, rows: Any) -> "Cases":
        return Cases(
            self.capacity[rows],
            self.plant_cost[rows],
            self.shortfall_price[rows],
            self.demand_multiplier[rows],
        )


@dataclass(frozen=True)
class Duals:
    """What follows from each case's hourly prices. Any fleet x costs at least `intercept + slopes @ x`."""

    intercept: Array  # (cases,)
    slopes: Array  # (cases, assets), none above 0
    mean_price: Array  # (cases,)


@dataclass(frozen=True)
class Dispatch:
    """The cheapest dispatch of each case. Every figure is a mean over the record's hours."""

    cost: Array  # (cases,), of fuel and unmet demand
    plant_output: Array  # (cases, plants), MW
    unmet: Array  # (cases,), MW
    curtailed: Array  # (cases,), MW
    loss_of_load: Array  # (cases,), the share of hours with any unmet demand
    duals: Duals | None


@dataclass(frozen=True)
class HourlyDispatch:
    """The cheapest dispatch of one case. `output` and `unmet`, less `spilled`, add up to demand."""

    demand: Array  # (hours,), MW
    # (hours, assets), MW: the sites' after curtailment, and the store's below 0 while it charges
    output: Array
    state_of_charge: Array  # (hours,), MWh at the end of the hour
    unmet: Array  # (hours,), MW
    curtailed: Array  # (hours,), MW of surplus that nothing uses, `spilled` included
    spilled: Array  # (hours,), MW: the surplus left when demand is below 0 and every site is off


class _Layers:
    """The price layers and the merit order of each case. Arrays have a row for each case."""

    def __init__(self, cases: Cases, available: Array, efficiency: float | None) -> None:
        """`available` is the plants' usable capacity, (cases, plants). `efficiency` is None with no store."""
        count, plants = available.shape
        shortfall = cases.shortfall_price[:, None]
        ranked = cases.plant_cost + TIE_BREAK * shortfall * np.arange(1, plants + 1)
        # A plant comes in twice: to meet demand at its cost, and to charge the store at a higher price.
        markup = np.repeat([1.0] if efficiency is None else [1.0, 1 / efficiency], plants)
        repeats = 1 if efficiency is None else 2
        prices = np.tile(cases.plant_cost, repeats) * markup
        usable = np.where(prices <= shortfall, np.tile(available, repeats), 0.0)

        self._order = np.argsort(np.tile(ranked, repeats) * markup, axis=1, kind="stable")
        self._markup, self._shape = markup, (count, repeats, plants)
        added = np.take_along_axis(usable, self._order, 1)
        self.supply = _running_total(np.where(self._order < plants, added, 0.0))  # (cases, layers)
        self.charging = _running_total(np.where(self._order >= plants, added, 0.0))
        tops = np.hstack([np.take_along_axis(prices, self._order, 1), shortfall])
        self.top = np.minimum(tops, shortfall)

        self.merit_order = np.argsort(ranked, axis=1, kind="stable")  # (cases, plants)
        self.merit_start = _running_total(np.take_along_axis(usable[:, :plants], self.merit_order, 1))
        costs = np.hstack([np.take_along_axis(cases.plant_cost, self.merit_order, 1), shortfall])
        self.merit_cost = np.minimum(costs, shortfall)

    def plant_output(self, unmet: Array) -> Array:
        """Return each plant's mean output: the fall in `unmet`, (cases, layers), where it comes in."""
        met = _unsorted(-np.diff(unmet, axis=1), self._order)
        return (met * self._markup).reshape(self._shape).sum(1).clip(min=0)


class Dispatcher:
    """Dispatches fleets on one record of hours.

    Args:
        factor: The sites' capacity factors, (hours, sites).
        demand: MW, (hours,).
        store: The store's hours and efficiency, if there is one.
        availability: The share of each plant's capacity that can run, (plants,).
        precision: `np.float32` takes half the time, and is right to about six digits.
        threads: How many cores share the cases.
        weights: How often each block of `kernels.BLOCK` hours counts in the means, (records, blocks). Every
            hour is run all the same.

    `factor` and `demand` may have a first axis more, for several records of equal length.
    """

    def __init__(
        self,
        factor: ArrayLike,
        demand: ArrayLike,
        store: Store | None = None,
        availability: ArrayLike = (),
        precision: DTypeLike = np.float64,
        threads: int = 1,
        weights: ArrayLike = 1.0,
    ) -> None:
        self.demand = np.array(demand, precision, order="C", ndmin=2)  # (records, hours)
        self.factor = np.array(factor, precision, order="C", ndmin=3)  # (records, hours, sites)
        records, hours = self.demand.shape
        self._weights = np.full((records, math.ceil(hours / kernels.BLOCK)), weights, precision)
        self.store = None if store is None else Store(float(store.hours), float(store.efficiency))
        self.availability = np.asarray(availability, dtype=float)
        self.threads = threads
        self.sites = self.factor.shape[2]
        self.layers = 1 + len(self.availability) * (1 if store is None else 2)
        self.first_plant = self.sites + (store is not None)
        self._negligible = 64 * float(np.finfo(self.demand.dtype).eps * np.abs(self.demand).max())
        self._workspaces: dict[tuple[int, bool], kernels.Workspace] = {}

    def run(self, cases: Cases, duals: bool = False, records: ArrayLike | None = None) -> Dispatch:
        """Dispatch every case. With `duals`, also find the cost's slopes, which takes twice as long.

        With several records, the cases are cut into equal groups, in order. `records` says which record each
        group runs on. By default there is one group for each.
        """
        layers = self._layers(cases)
        records = np.arange(len(self.demand)) if records is None else np.asarray(records)
        means = self._means(cases, layers, duals, records)
        output, unmet = layers.plant_output(means.unmet), means.unmet[:, -1]
        cost = (output * cases.plant_cost).sum(1) + unmet * cases.shortfall_price
        found = self._duals(cases, layers, means) if duals else None
        return Dispatch(cost, output, unmet, means.curtailed[:, 0], means.loss_of_load[:, 0], found)

    def hourly(self, case: Cases) -> HourlyDispatch:
        """Dispatch one case, and give each of its hours."""
        layers = self._layers(case)
        potential = self.factor[0] * case.capacity[0, : self.sites]
        demand = self.demand[0] * case.demand_multiplier[0]
        residual_load = demand - potential.sum(1)

        state_of_charge, from_store = np.zeros_like(demand), np.zeros((len(demand), 0))
        if self.store is not None:
            state_of_charge = self._cheapest_state_of_charge(case, layers, residual_load)
            gain = np.diff(state_of_charge, prepend=0.0)
            from_store = -np.where(gain < 0, gain, gain / self.store.efficiency)[:, None]
        remaining = residual_load - from_store.sum(1)

        starts = layers.merit_start[0]
        from_plants = (remaining[:, None] - starts[:-1]).clip(0, np.diff(starts))
        unmet = remaining - starts[-1]
        curtailed, offered = (-remaining).clip(min=0), potential.sum(1)
        # All sites are curtailed by the same share.
        used = np.divide(
            (offered - curtailed).clip(min=0), offered, np.zeros_like(offered), where=offered > 0
        )
        output = [potential * used[:, None], from_store, from_plants[:, np.argsort(layers.merit_order[0])]]

        return HourlyDispatch(
            demand=demand,
            output=np.hstack(output),
            state_of_charge=state_of_charge,
            unmet=np.where(unmet > self._negligible, unmet, 0.0),
            curtailed=curtailed,
            spilled=(curtailed - offered).clip(min=0),
        )

    def hourly_prices(self, case: Cases) -> Array:
        """Return each hour's price in one case, (hours,): the cost of one MWh more of demand in it."""
        self.run(case, duals=True)
        return self._workspace(0, duals=True).price[:, 0].astype(float)

    def _layers(self, cases: Cases) -> _Layers:
        available = cases.capacity[:, self.first_plant :] * self.availability
        return _Layers(cases, available, None if self.store is None else self.store.efficiency)

    def _cheapest_state_of_charge(self, case: Cases, layers: _Layers, residual_load: Array) -> Array:
        assert self.store is not None
        power, residual = case.capacity[0, self.sites], residual_load[:, None]
        # In place, since these are (hours, layers), and a long record makes them large.
        offered, discharge = layers.charging - residual, residual - layers.supply
        offered.clip(0, power, out=offered)
        offered *= self.store.efficiency
        offered -= discharge.clip(0, power, out=discharge)
        states, cheapest = discharge, np.empty(len(offered))
        kernels.scan_state_of_charge(
            offered, np.broadcast_to(power * self.store.hours, offered.shape), states
        )
        kernels.trace_cheapest_path(states, offered, cheapest)
        return cheapest

    def _duals(self, cases: Cases, layers: _Layers, means: kernels.Totals) -> Duals:
        store = means.store_profit[:, : self.first_plant - self.sites]
        plants = _unsorted(means.plant_profit, layers.merit_order) * self.availability
        slopes = -np.hstack([means.site_revenue, store, plants])
        return Duals(means.demand_payment[:, 0] * cases.demand_multiplier, slopes, means.price[:, 0])

    def _means(self, cases: Cases, layers: _Layers, duals: bool, records: Indices) -> kernels.Totals:
        """Return the kernel's totals as means over the hours, each (cases, rows)."""
        power = np.zeros((len(cases), 1))
        if self.store is not None:
            power = cases.capacity[:, [self.sites]].clip(min=SMALLEST_STORE)
        fleets = {
            "demand_multiplier": cases.demand_multiplier[:, None],
            "site_capacity": cases.capacity[:, : self.sites],
            "store_power": power,
            "layer_supply": layers.supply,
            "layer_charging": layers.charging,
        }
        prices = {"layer_top": layers.top, "merit_start": layers.merit_start, "merit_cost": layers.merit_cost}

        # What stays unmet depends on the order of the prices, and not on their size. So futures that differ
        # only in prices are often one case to the kernel.
        distinct = copies = np.arange(len(cases))
        if len(cases) > MANY_CASES and len(records) == 1:
            inputs = np.hstack([*fleets.values(), *(prices.values() if duals else ())])
            as_bytes = np.ascontiguousarray(inputs).view(f"V{inputs.itemsize * inputs.shape[1]}").ravel()
            _, distinct, copies = np.unique(as_bytes, return_index=True, return_inverse=True)

        layout = _BatchLayout(len(distinct), len(records), self.demand.dtype)
        batched = {name: layout.by_batch(values[distinct]) for name, values in (fleets | prices).items()}
        totals = self._run_kernel(kernels.Batches(records.repeat(layout.batches_a_group), **batched), duals)
        return kernels.Totals(*(layout.by_case(total)[copies] / self.demand.shape[1] for total in totals))

    def _run_kernel(self, batches: kernels.Batches, duals: bool) -> kernels.Totals:
        count, layers, lanes = batches.layer_top.shape
        rows = dict.fromkeys(kernels.Totals._fields, 1)
        rows |= {"unmet": layers, "site_revenue": self.sites, "plant_profit": len(self.availability)}
        totals = kernels.Totals(**{name: np.zeros((count, size, lanes)) for name, size in rows.items()})
        hours = kernels.Hours(self.factor, self.demand, self._weights)
        shared = hours, self.store or Store(0.0, 1.0), self._negligible, batches, totals

        work = count * layers * self.demand.shape[1]
        threads = max(1, min(self.threads, count, work // LEAST_WORK_A_THREAD))
        shares = itertools.pairwise(count * thread // threads for thread in range(threads + 1))
        own, *others = [(*shared, self._workspace(index, duals), *span) for index, span in enumerate(shares)]
        with ThreadPoolExecutor(threads) as pool:
            helpers = [pool.submit(kernels.dispatch_batches, *arguments) for arguments in others]
            kernels.dispatch_batches(*own)
            for helper in helpers:
                helper.result()
        return totals

    def _workspace(self, thread: int, duals: bool) -> kernels.Workspace:
        """Kept between calls, since touching fresh memory takes longer than the dispatch does."""
        if (thread, duals) not in self._workspaces:
            hours, dtype = self.demand.shape[1] if duals else 0, self.demand.dtype
            sizes = kernels.BLOCK, self.layers, hours, hours
            block, states, floor, ceiling = (simd.aligned_zeros((n, simd.lanes(dtype)), dtype) for n in sizes)
            # An hour's price takes the place of its floor, which the kernel has read by then.
            self._workspaces[thread, duals] = kernels.Workspace(block, states, floor, ceiling, price=floor)
        return self._workspaces[thread, duals]


class _BatchLayout:
    """How equal groups of cases lie in the kernel's batches. A group's last batch is filled up with zeros."""

    def __init__(self, cases: int, groups: int, dtype: DTypeLike) -> None:
        self.groups, self.dtype, self.lanes = groups, dtype, simd.lanes(dtype)
        self.cases_a_group = cases // groups
        self.batches_a_group = math.ceil(self.cases_a_group / self.lanes)

    def by_batch(self, values: Array) -> NDArray[Any]:
        """Rearrange (cases, rows) as (batches, rows, lanes)."""
        rows, batches = values.shape[1], self.groups * self.batches_a_group
        padded = np.zeros((self.groups, self.batches_a_group * self.lanes, rows), self.dtype)
        padded[:, : self.cases_a_group] = values.reshape(self.groups, self.cases_a_group, rows)
        out = simd.aligned_zeros((batches, rows, self.lanes), self.dtype)
        out[:] = padded.reshape(batches, self.lanes, rows).mT
        return out

    def by_case(self, values: Array) -> Array:
        """Undo `by_batch`."""
        rows = values.shape[1]
        padded = values.mT.reshape(self.groups, self.batches_a_group * self.lanes, rows)
        return padded[:, : self.cases_a_group].reshape(self.groups * self.cases_a_group, rows)


def _running_total(values: Array) -> Array:
    """0, and then the cumulative sums of each row."""
    return np.hstack([np.zeros((len(values), 1)), values.cumsum(1)])


def _unsorted(values: Array, order: Indices) -> Array:
    """Undo `np.take_along_axis(..., order, 1)`."""
    out = np.empty_like(values)
    np.put_along_axis(out, order, values, 1)
    return out
