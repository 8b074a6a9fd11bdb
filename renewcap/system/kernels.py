"""The dispatch's loops over hours, compiled by Numba. `dispatch.py` explains the method and calls them.

Most of them work on a *batch* of cases at once: each variable is a `simd.Vector`, with a lane for each case,
and can be read as if it were one number. Power is in MW, and a step is one hour, so energy is in MWh.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

from renewcap.system.simd import Vector, add_to, load, save, where, zeros_like

Floats = NDArray[Any]  # of single or double precision
Function = TypeVar("Function", bound=Callable[..., Any])

# Hours are taken in blocks. A block stays in the CPU's nearest cache while every layer runs through it, and
# its sums are short enough for single precision.
BLOCK = 48


def _compiled(function: Function) -> Function:
    """Compile on first use, and keep the result on disk if any folder is writable."""
    try:
        return cast(Function, numba.njit(function, nogil=True, cache=True))
    except RuntimeError:  # Numba found no such folder, beside the source or in the user's home
        return cast(Function, numba.njit(function, nogil=True))


def _inlined(function: Function) -> Function:
    """Compile as a part of each caller."""
    return cast(Function, numba.njit(function, forceinline=True))


class Hours(NamedTuple):
    """One or more records of equal length."""

    factor: Floats  # (records, hours, sites)
    demand: Floats  # (records, hours)
    weight: Floats  # (records, blocks): how often each block of hours counts in the totals


class Batches(NamedTuple):
    """The cases to dispatch. Each array but the first is (batches, rows, lanes)."""

    record: NDArray[np.intp]  # (batches,): the record of hours that each batch runs on
    demand_multiplier: Floats  # one row
    site_capacity: Floats  # a row for each site
    store_power: Floats  # one row
    layer_top: Floats  # a row for each layer: the price at which it ends
    layer_supply: Floats  # the plants' capacity that may meet demand in the layer
    layer_charging: Floats  # the part of that which may also charge the store
    merit_start: Floats  # a row for each plant in merit order, then shortfall: the load at which it starts
    merit_cost: Floats  # and its cost


class Totals(NamedTuple):
    """Sums over the hours, in double precision. Each array is (batches, rows, lanes)."""

    unmet: Floats  # a row for each layer
    loss_of_load: Floats  # one row: the hours with any unmet demand
    curtailed: Floats  # one row
    # The rest need prices.
    price: Floats  # one row
    demand_payment: Floats  # one row: price x recorded demand
    site_revenue: Floats  # a row for each site: what one MW earns
    store_profit: Floats  # one row: what one MW earns, less what it pays to charge
    plant_profit: Floats  # a row for each plant in merit order: what one MW earns, less its running cost


class Workspace(NamedTuple):
    """One thread's scratch arrays, each (rows, lanes). The last three are empty unless prices are wanted."""

    residual_load: Floats  # a row for each hour of a block
    state_of_charge: Floats  # a row for each layer
    value_floor: Floats  # a row for each hour: the least that stored energy can be worth
    value_ceiling: Floats  # and the most
    price: Floats  # a row for each hour


class Store(NamedTuple):
    """What a store is like, per MW of its power."""

    hours: float
    efficiency: float


@_inlined
def _clip(value: Vector, low: Vector, high: Vector) -> Vector:
    """For a state of charge, this is the store's whole rule: it stays between empty and full."""
    return min(max(value, low), high)


@_compiled
def dispatch_batches(
    hours: Hours,
    store: Store,
    negligible: float,
    cases: Batches,
    totals: Totals,
    work: Workspace,
    first: int,
    stop: int,
) -> None:
    """Add the results of the batches from `first` up to `stop` to `totals`.

    Unmet power up to `negligible` is rounding, and no loss of load.
    """
    for batch in range(first, stop):
        _run_layers(hours, store, negligible, cases, totals, work, batch)
        if len(work.price):
            _find_prices(hours, store, cases, totals, work, batch)


@_inlined
def _fill_residual_load(
    factor: Floats, demand: Floats, multiplier: Vector, capacity: Floats, start: int, count: int, out: Floats
) -> None:
    """Write demand less the sites' output, for `count` hours from `start`, into `out`."""
    for hour in range(count):
        save(out, hour, multiplier * demand[start + hour])
    for site in range(len(capacity)):
        megawatts = load(capacity, site)
        for hour in range(count):
            save(out, hour, load(out, hour) - megawatts * factor[start + hour, site])


@_inlined
def _run_layers(
    hours: Hours,
    store: Store,
    negligible: float,
    cases: Batches,
    totals: Totals,
    work: Workspace,
    batch: int,
) -> None:
    """Go forward through the hours with a greedy store in each price layer, and add up what stays unmet."""
    record = cases.record[batch]
    factor, demand, weights = hours.factor[record], hours.demand[record], hours.weight[record]
    residual_load, states, floors, ceilings, _ = work
    multiplier, power = load(cases.demand_multiplier[batch], 0), load(cases.store_power[batch], 0)
    sites, tops = cases.site_capacity[batch], cases.layer_top[batch]
    supplies, chargers, unmet_total = (
        cases.layer_supply[batch],
        cases.layer_charging[batch],
        totals.unmet[batch],
    )
    loss_total, curtailed_total = totals.loss_of_load[batch], totals.curtailed[batch]
    zero, energy_capacity, layers = zeros_like(power), power * store.hours, len(tops)
    with_prices = len(floors) > 0
    for layer in range(layers):
        save(states, layer, zero)

    for start in range(0, len(demand), BLOCK):
        count, weight = min(BLOCK, len(demand) - start), weights[start // BLOCK]
        _fill_residual_load(factor, demand, multiplier, sites, start, count, residual_load)
        for hour in range(start, start + count if with_prices else 0):
            save(floors, hour, zero)
            save(ceilings, hour, zero)

        for layer in range(layers):
            top, supply, charging = load(tops, layer), load(supplies, layer), load(chargers, layer)
            state, unmet, loss_of_load, curtailed = load(states, layer), zero, zero, zero
            for hour in range(count):
                residual = load(residual_load, hour)
                deficit, spare = max(residual - supply, zero), max(charging - residual, zero)
                discharge, charge = min(deficit, power), min(spare, power)
                unclipped = state + (store.efficiency * charge - discharge)
                state = _clip(unclipped, zero, energy_capacity)
                short = deficit - discharge - min(unclipped, zero)
                unmet += short
                if layer == 0:
                    overflow = max(unclipped - energy_capacity, zero) * (1 / store.efficiency)
                    curtailed += spare - charge + overflow
                if layer == layers - 1:
                    loss_of_load = where(short > negligible, loss_of_load + 1, loss_of_load)
                if with_prices:
                    # Stored energy is worth at least the price of a layer whose store runs empty, and at
                    # most that of the dearest layer whose store does not overflow.
                    row = start + hour
                    save(floors, row, where(unclipped <= zero, top, load(floors, row)))
                    save(ceilings, row, where(unclipped <= energy_capacity, top, load(ceilings, row)))
            save(states, layer, state)
            add_to(unmet_total, layer, weight * unmet)
            if layer == 0:
                add_to(curtailed_total, 0, weight * curtailed)
            if layer == layers - 1:
                add_to(loss_total, 0, weight * loss_of_load)


@_inlined
def _find_prices(
    hours: Hours, store: Store, cases: Batches, totals: Totals, work: Workspace, batch: int
) -> None:
    """Go backward through the hours for the stored energy's value and the price, and add up earnings.

    These are the duals of the dispatch's linear programme: `price` of an hour's balance, and `value` of the
    store's energy balance. At those prices, one MW of store can earn in an hour

        max(price - value, efficiency x value - price, 0)    by discharging, charging or resting, and
        hours x max(next hour's value - value, 0)            by being full while its energy gains in value.
    """
    record = cases.record[batch]
    factor, demand, weights = hours.factor[record], hours.demand[record], hours.weight[record]
    residual_load, _, floors, ceilings, prices = work
    multiplier, power = load(cases.demand_multiplier[batch], 0), load(cases.store_power[batch], 0)
    sites, starts, costs = cases.site_capacity[batch], cases.merit_start[batch], cases.merit_cost[batch]
    price_total, payment_total = totals.price[batch], totals.demand_payment[batch]
    site_total, plant_total = totals.site_revenue[batch], totals.plant_profit[batch]
    store_total = totals.store_profit[batch]
    zero = zeros_like(power)
    value = zero  # of one MWh in store: nothing, after the last hour

    for start in range((len(demand) - 1) // BLOCK * BLOCK, -1, -BLOCK):
        count, weight = min(BLOCK, len(demand) - start), weights[start // BLOCK]
        _fill_residual_load(factor, demand, multiplier, sites, start, count, residual_load)
        price_sum, payment, store_profit = zero, zero, zero
        for hour in range(start + count - 1, start - 1, -1):
            later_value, value = value, _clip(value, load(floors, hour), load(ceilings, hour))
            # The marginal plant's cost if the store discharges at full power, rests, or charges at full
            # power.
            residual = load(residual_load, hour - start)
            discharging, resting, charging = zero, zero, zero
            for step in range(len(costs)):
                threshold, cost = load(starts, step), load(costs, step)
                discharging = where(residual - power >= threshold, cost, discharging)
                resting = where(residual >= threshold, cost, resting)
                charging = where(residual + power >= threshold, cost, charging)
            # The store sells at its value and buys at its bid, and so sets the price while it has power left.
            bid = store.efficiency * value
            price = _clip(_clip(resting, bid, value), discharging, charging)
            save(prices, hour, price)
            price_sum += price
            payment += price * demand[hour]
            store_profit += max(max(price - value, bid - price), zero)
            store_profit += store.hours * max(later_value - value, zero)
        add_to(price_total, 0, weight * price_sum)
        add_to(payment_total, 0, weight * payment)
        add_to(store_total, 0, weight * store_profit)

        for site in range(len(sites)):
            revenue = zero
            for hour in range(start, start + count):
                revenue += load(prices, hour) * factor[hour, site]
            add_to(site_total, site, weight * revenue)
        for plant in range(len(costs) - 1):
            cost, profit = load(costs, plant), zero
            for hour in range(start, start + count):
                profit += max(load(prices, hour) - cost, zero)
            add_to(plant_total, plant, weight * profit)


@_compiled
def scan_state_of_charge(offered: Floats, energy_capacity: Floats, out: Floats) -> None:
    """Write the state of charge after each hour into `out`, for stores that start empty.

    `offered` is what an hour would add to the store, or take from it, if it were never empty or full. All
    three arrays are (hours, stores), in any memory layout.
    """
    state = np.zeros(offered.shape[1], out.dtype)
    empty = out.dtype.type(0)
    for hour in range(len(offered)):
        for column in range(len(state)):
            unclipped = state[column] + offered[hour, column]
            state[column] = out[hour, column] = _clip(unclipped, empty, energy_capacity[hour, column])


@_compiled
def scan_gradient(gradient: Floats, unbounded: NDArray[np.bool_], out: Floats) -> None:
    """The adjoint of `scan_state_of_charge`: write the total gradient in each hour's state into `out`.

    `gradient` is the direct one. A change in the state carries on through the hours that end `unbounded`,
    neither empty nor full. All three arrays are (hours, stores).
    """
    carried = np.zeros(gradient.shape[1], out.dtype)
    for hour in range(len(gradient) - 1, -1, -1):
        for column in range(len(carried)):
            out[hour, column] = gradient[hour, column] + carried[column]
            carried[column] = out[hour, column] if unbounded[hour, column] else 0


@_compiled
def trace_cheapest_path(states: Floats, offered: Floats, out: Floats) -> None:
    """Write the cheapest dispatch's state of charge after each hour into `out`, (hours,).

    `states` and `offered` are those of the layers' greedy stores, (hours, layers). A higher layer's store is
    never emptier than a lower one's. The cheapest path ends where the lowest layer does, and is followed
    backward. Its state after an hour lies between the states that two neighbouring layers would reach without
    clipping. If it is a third of the way from one to the other, so was its state before the hour.
    """
    hours, layers = states.shape
    out[-1] = states[-1, 0]
    for hour in range(hours - 1, 0, -1):
        before, step, layer = states[hour - 1], offered[hour], 0
        while layer < layers and before[layer] + step[layer] < out[hour]:
            layer += 1
        if layer == 0 or layer == layers:
            out[hour - 1] = before[min(layer, layers - 1)]
        else:
            below, above = before[layer - 1] + step[layer - 1], before[layer] + step[layer]
            share = (out[hour] - below) / (above - below)
            out[hour - 1] = before[layer - 1] + share * (before[layer] - before[layer - 1])
