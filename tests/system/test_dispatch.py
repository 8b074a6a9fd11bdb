"""The layered dispatch against a plain linear programme, on random small systems."""

from dataclasses import replace

import numpy as np
import pytest
from dispatch_programme import cheapest_dispatch

from renewcap.system import kernels
from renewcap.system.dispatch import Cases, Dispatcher, Store

SEEDS = range(60)


def random_system(seed, fleets=1):
    """Odd seeds have whole numbers, where ties abound. Some capacities are 0, and some demand is below it."""
    rng = np.random.default_rng(seed)
    hours, sites, plants = rng.integers(1, 150), rng.integers(0, 3), rng.integers(0, 5)
    store = Store(rng.choice([0.5, 1, 4, 30]), rng.choice([0.5, 0.8, 1])) if seed % 5 else None
    factor, demand = rng.random((hours, sites)), rng.uniform(-2, 10, hours)
    capacity = rng.uniform(0, 6, (fleets, sites + (store is not None) + plants))
    capacity[rng.random(capacity.shape) < 0.2] = 0
    cost, availability = rng.uniform(0, 120, plants), rng.uniform(0.5, 1, plants)
    if seed % 2:
        factor, demand, capacity, availability = (
            factor.round(),
            demand.round(),
            capacity.round(),
            np.ones(plants),
        )
        cost = rng.choice([0.0, 20, 25, 40, 50, 100, 150], plants)
    cases = Cases(capacity, np.tile(cost, (fleets, 1)), np.full(fleets, 100.0), np.full(fleets, 1.5))
    return Dispatcher(factor, demand, store, availability), cases


def programme_cost(dispatcher, case):
    capacity, sites, store = case.capacity[0], dispatcher.sites, dispatcher.store
    residual = case.demand_multiplier[0] * dispatcher.demand[0] - dispatcher.factor[0] @ capacity[:sites]
    plants = capacity[sites + (store is not None) :] * dispatcher.availability
    store = (0, 0, 1) if store is None else (capacity[sites], *store)
    return cheapest_dispatch(residual, plants, case.plant_cost[0], case.shortfall_price[0], store)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_cost_is_that_of_a_linear_programme(seed):
    dispatcher, case = random_system(seed)
    assert dispatcher.run(case).cost[0] == pytest.approx(programme_cost(dispatcher, case), rel=1e-9, abs=1e-9)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_cut_touches_the_cost_and_lies_below_it(seed):
    dispatcher, cases = random_system(seed, fleets=100)
    found = dispatcher.run(cases, duals=True)
    cuts = found.duals.intercept[:, None] + found.duals.slopes @ cases.capacity.T  # (cut, fleet)
    np.testing.assert_allclose(cuts.diagonal(), found.cost, rtol=1e-9, atol=1e-8)
    assert (cuts <= found.cost + 1e-8).all()


@pytest.mark.parametrize("seed", SEEDS)
def test_each_hour_balances_within_its_limits_and_the_hours_add_up(seed):
    dispatcher, case = random_system(seed)
    hours, means = dispatcher.hourly(case), dispatcher.run(case, duals=True)
    capacity, sites, store = case.capacity[0], dispatcher.sites, dispatcher.store
    first_plant, slack = sites + (store is not None), 1e-9

    np.testing.assert_allclose(hours.output.sum(1) + hours.unmet - hours.spilled, hours.demand, atol=slack)
    from_sites, from_plants = hours.output[:, :sites], hours.output[:, first_plant:]
    assert (from_sites >= 0).all() and (from_sites <= dispatcher.factor[0] * capacity[:sites] + slack).all()
    assert (from_plants >= 0).all()
    assert (from_plants <= capacity[first_plant:] * dispatcher.availability + slack).all()
    if store is not None:
        flow, state = hours.output[:, sites], hours.state_of_charge
        assert (np.abs(flow) <= capacity[sites] + slack).all()
        assert (state >= 0).all() and (state <= store.hours * capacity[sites] + slack).all()
        np.testing.assert_allclose(
            -np.where(flow > 0, flow, store.efficiency * flow).cumsum(), state, atol=slack
        )

    cost = from_plants @ case.plant_cost[0] + hours.unmet * case.shortfall_price[0]
    assert cost.mean() == pytest.approx(means.cost[0], abs=1e-8)
    np.testing.assert_allclose(from_plants.mean(0), means.plant_output[0], atol=slack)
    assert hours.unmet.mean() == pytest.approx(means.unmet[0], abs=slack)
    assert hours.curtailed.mean() == pytest.approx(means.curtailed[0], abs=slack)
    assert (hours.unmet > 0).mean() == pytest.approx(means.loss_of_load[0])
    assert dispatcher.hourly_prices(case).mean() == pytest.approx(means.duals.mean_price[0])


@pytest.mark.parametrize("seed", range(2, 20, 2))
def test_an_hours_price_is_the_cost_of_more_demand_in_it(seed):
    dispatcher, case = random_system(seed)
    price, step = dispatcher.hourly_prices(case), 1e-6
    for hour in np.random.default_rng(seed).integers(len(price), size=3):
        before = dispatcher.run(case).cost[0]
        dispatcher.demand[0, hour] += step / case.demand_multiplier[0]
        assert (dispatcher.run(case).cost[0] - before) * len(price) / step == pytest.approx(
            price[hour], abs=1e-3
        )


def test_a_store_of_no_size_has_the_slope_of_a_small_one():
    dispatcher, case = random_system(4)
    none, small = case.capacity.copy(), case.capacity.copy()
    none[0, dispatcher.sites], small[0, dispatcher.sites] = 0, 1e-6
    found = dispatcher.run(replace(case, capacity=none), duals=True)
    saved = found.cost[0] - dispatcher.run(replace(case, capacity=small)).cost[0]
    assert saved > 0 and -found.duals.slopes[0, dispatcher.sites] == pytest.approx(saved / 1e-6, rel=1e-4)


def test_threads_records_and_single_precision_give_the_same_result(monkeypatch):
    monkeypatch.setattr("renewcap.system.dispatch.LEAST_WORK_A_THREAD", 1)
    rng = np.random.default_rng(0)
    factor, demand, store = rng.random((3, 500, 2)), rng.uniform(2, 10, (3, 500)), Store(4, 0.9)
    cases = Cases(
        rng.uniform(0, 6, (150, 5)), rng.uniform(0, 90, (150, 2)), np.full(150, 100.0), np.ones(150)
    )
    together = Dispatcher(factor, demand, store, [1, 0.9], np.float32, threads=2).run(cases, duals=True)
    for record in range(3):
        rows = slice(50 * record, 50 * record + 50)
        alone = Dispatcher(factor[record], demand[record], store, [1, 0.9]).run(cases[rows], duals=True)
        np.testing.assert_allclose(together.cost[rows], alone.cost, rtol=1e-5)
        np.testing.assert_allclose(together.duals.slopes[rows], alone.duals.slopes, rtol=1e-4, atol=1e-4)


def test_the_scans_gradient_is_a_finite_difference():
    rng = np.random.default_rng(0)
    offered, size, weights = rng.normal(size=(40, 3)), np.full((40, 3), 2.0), rng.normal(size=(40, 3))

    def states(offered):
        kernels.scan_state_of_charge(offered, size, out := np.empty_like(offered))
        return out

    unbounded, direction = (states(offered) > 0) & (states(offered) < size), rng.normal(size=(40, 3))
    kernels.scan_gradient(weights, unbounded, total := np.empty_like(weights))
    change = (weights * (states(offered + 1e-7 * direction) - states(offered))).sum() / 1e-7
    assert (total * unbounded * direction).sum() == pytest.approx(change, rel=1e-5)


def test_a_kernel_compiles_where_no_cache_can_be_kept():
    """A function with no file has no folder for its cache, as in a read-only install with no home."""
    exec("def double(x): return 2 * x", names := {})
    assert kernels._compiled(names["double"])(2.0) == 4
