"""Benders' plan for a system, against one linear programme and against the reference optima."""

import numpy as np
import pytest
from plan_programme import cheapest_plan
from systems import BASICS, OPTIMA, german_problem, made_up_hours, problem_on, random_content

from renewcap.solvers.benders import BendersSettings
from renewcap.solvers.benders.plan import best_orders, solve
from renewcap.system.export import dispatch_table, to_pypsa
from renewcap.system.outcome import evaluate_plan
from renewcap.training.monitor import Monitor

TOLERANCE = BendersSettings().tolerance
GAS = {"marginal_cost": 70, "emissions": 0.4, "annual_cost": 50e3}
FULL = {
    "sites": {"wind": {"annual_cost": 150e3}, "solar": {"annual_cost": 60e3}},
    "storage": {"hours": 4, "efficiency": 0.85, "annual_cost": 40e3},
    "plants": {"gas": GAS},
}
HOURS = made_up_hours(days=3)
EDGE_CASES = {
    "no store": ({key: FULL[key] for key in ("sites", "plants")}, HOURS),
    "no plants": ({key: FULL[key] for key in ("sites", "storage")}, HOURS),
    "no sites": ({key: FULL[key] for key in ("storage", "plants")}, HOURS),
    "a store alone": ({"storage": FULL["storage"]}, HOURS),
    "a plant dearer than shortfall": (FULL | {"plants": {"oil": GAS | {"marginal_cost": 5000}}}, HOURS),
    "plants of equal cost": (FULL | {"plants": {"a": GAS | {"max_capacity": 20}, "b": GAS}}, HOURS),
    "a free plant": (FULL | {"plants": {"hydro": {"marginal_cost": 0, "annual_cost": 4e5}}}, HOURS),
    "a free site with no limit": (FULL | {"sites": {"solar": {}}}, HOURS),
    "everything free": ({"plants": {"hydro": {"marginal_cost": 0}}}, HOURS),
    "nothing to build": ({"plants": {"gas": GAS | {"initial_capacity": 80, "max_build": 0}}}, HOURS),
    "constant demand": (FULL, HOURS.assign(load=50.0)),
    "no demand": (FULL, HOURS.assign(load=0.0)),
    "demand below zero at noon": (FULL, HOURS.assign(load=HOURS.load - 250 * HOURS.solar)),
    "a system of 60 kW": (FULL, HOURS.assign(load=HOURS.load * 6e-4)),
    "a system of 2 TW, in a small currency": (
        FULL | {"shortfall_per_mwh": 1e7},
        HOURS.assign(load=HOURS.load * 2e4),
    ),
    "no emissions allowed": (FULL | {"max_emissions": 0}, HOURS),
    "a cap that only shedding can meet": ({"plants": {"gas": GAS}, "max_emissions": 1e5}, HOURS),
}


def check_plan(content, hours):
    """The cost is the linear programme's, the bound lies below it, and the hours bear out every figure."""
    problem, optimum = problem_on(hours, content), cheapest_plan(BASICS | content, hours)
    plan = solve(problem, TOLERANCE)
    outcome, fleet, slack = plan.outcome, problem.fleet, 1e-7 * problem.peak_demand
    assert optimum * (1 - 1e-7) <= outcome.cost <= optimum * (1 + TOLERANCE) + 1e-3
    assert outcome.cost * (1 - TOLERANCE) - 1e-3 <= plan.bound <= optimum * (1 + 1e-7) + 1e-3
    assert (outcome.orders >= 0).all() and (outcome.orders <= fleet.max_build).all()
    assert (outcome.standing <= fleet.max_capacity + slack).all()

    system, yearly = problem.system, outcome.yearly
    plants, costs = list(system.plants), problem.cases(outcome.standing, problem.conditions(problem.no_shock))
    for index, year in enumerate(system.years):
        table = dispatch_table(problem, outcome, year)
        supplied = table[list(system.assets)].sum(axis=1) + table.unmet - table.get("spilled", 0)
        np.testing.assert_allclose(supplied, table.demand, atol=slack)
        cost = table[plants] @ costs.plant_cost[index] + table.unmet * system.shortfall_per_mwh
        running = yearly.fuel_cost + yearly.carbon_cost + yearly.shortfall_cost
        assert 8766 * cost.mean() == pytest.approx(running[index], rel=1e-7, abs=1e-3)
        assert table.price.mean() == pytest.approx(outcome.mean_price[index])
        if system.storage:
            gain = -table.storage.where(table.storage > 0, system.storage.efficiency * table.storage)
            np.testing.assert_allclose(gain.cumsum(), table.state_of_charge, atol=slack)
        if system.max_emissions is not None:
            emitted = 8766 * (table[plants] @ problem.emissions).mean()
            assert emitted <= outcome.max_emissions[index] * (1 + 1e-9)
    return plan


@pytest.mark.parametrize("seed", range(24))
def test_a_random_system_costs_what_one_linear_programme_says(seed):
    check_plan(random_content(seed), made_up_hours(days=3, seed=seed))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(24, 300))
def test_many_more_random_systems(seed):
    check_plan(random_content(seed), made_up_hours(days=5, seed=seed))


@pytest.mark.parametrize("name", EDGE_CASES)
def test_an_edge_case_just_works(name):
    content, hours = EDGE_CASES[name]
    check_plan(content | {"horizon": 2}, hours)


@pytest.mark.parametrize("seed", range(6))
def test_a_cap_that_building_can_meet_sheds_no_load(seed):
    content, hours = FULL | {"shortfall_per_mwh": 1e5, "horizon": 1}, made_up_hours(days=5, seed=seed)
    cap = solve(problem_on(hours, content), TOLERANCE).outcome.yearly.emissions[0] / 2
    outcome = solve(problem_on(hours, content | {"max_emissions": cap}), TOLERANCE).outcome
    assert outcome.yearly.emissions[0] == pytest.approx(cap, rel=1e-3)
    assert outcome.yearly.unmet_mwh[0] < 1e-6 * outcome.yearly.demand_mwh[0]
    assert 0 < outcome.emissions_price[0] < 1e4


@pytest.mark.parametrize(("limit", "size"), [("max_build", 20), ("max_capacity", 40), ("max_emissions", 4e4)])
def test_a_limits_price_lies_between_what_easing_it_saves_and_what_tightening_it_costs(limit, size):
    def plan(value):
        changes = {"sites": FULL["sites"] | {"solar": {"annual_cost": 60e3, limit: value}}}
        content = FULL | ({limit: value} if limit == "max_emissions" else changes)
        return best_orders(problem_on(made_up_hours(days=30), content), 1e-7)

    tight, given, eased = (plan(share * size) for share in (0.99, 1, 1.01))
    change = 0.01 * size * getattr(given.shadow_prices, limit).sum()
    assert 0 < 0.99 * (given.cost - eased.cost) <= change <= 1.01 * (tight.cost - given.cost)


def test_a_store_that_suffers_from_starting_empty_is_warned_of():
    content = {
        "sites": {"solar": {"annual_cost": 6e4}},
        "storage": FULL["storage"] | {"hours": 16},
        "horizon": 1,
    }
    hours = made_up_hours(days=20)
    at_night, at_dawn = (solve(problem_on(hours[first:], content), TOLERANCE).outcome for first in (0, 8))
    assert at_night.empty_start_cost == pytest.approx(
        3000 * hours.load[:7].sum() * 8766 / 480 * at_night.weights[0], rel=0.1
    )
    assert "store is empty when the record starts" in at_night.warnings[0] and not at_dawn.warnings


def test_a_resumed_search_takes_the_same_path_without_dispatching_again():
    class Stopping(Monitor):
        kept, saves = None, 0

        def checkpoint(self, snapshot):
            self.saves += 1
            if self.kept is None and self.saves == 10:
                self.kept = snapshot()
                raise KeyboardInterrupt

        def resume(self):
            return self.kept

    problem, whole, stopped = problem_on(HOURS, FULL), Stopping(), Stopping()
    whole.kept = {}
    expected = best_orders(problem, TOLERANCE, whole)
    with pytest.raises(KeyboardInterrupt):
        best_orders(problem, TOLERANCE, stopped)
    np.testing.assert_array_equal(best_orders(problem, TOLERANCE, stopped).orders, expected.orders)
    assert stopped.saves == whole.saves


@pytest.mark.parametrize("name", ["greenfield", "brownfield", "capped", "pathway"])
def test_a_reference_system(name):
    problem, reference = german_problem(name), OPTIMA[name]
    best = best_orders(problem, TOLERANCE)
    assert reference["bound"] <= best.cost <= reference["cost"] * (1 + 1e-4)
    assert best.cost * (1 - 1e-4) <= best.bound <= reference["cost"]
    assert best.orders[best.orders > 0].min() > 10

    theirs = evaluate_plan(problem, np.array(list(reference["orders"].values())))
    assert theirs.cost == pytest.approx(reference["cost"], rel=1e-9)
    for key, value in reference["last_year"].items():
        assert getattr(theirs.yearly, key)[-1] == pytest.approx(value, rel=1e-4, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(8), "demand below zero at noon"])
def test_pypsa_finds_the_same_running_cost_on_the_exported_network(seed):
    pytest.importorskip("pypsa")
    content, hours = EDGE_CASES.get(seed) or (random_content(seed), made_up_hours(days=30, seed=seed))
    problem = problem_on(hours, content)
    outcome = solve(problem, TOLERANCE).outcome
    network, yearly = to_pypsa(problem, outcome, problem.system.years[-1]), outcome.yearly
    assert network.optimize(log_to_console=False, include_objective_constant=False) == ("ok", "optimal")
    running = yearly.fuel_cost + yearly.carbon_cost + yearly.shortfall_cost
    assert network.objective == pytest.approx(running[-1], rel=1e-6, abs=1e-3)
    capital = sum(
        (part.p_nom * part.capital_cost).sum() for part in (network.generators, network.storage_units)
    )
    assert network.objective + capital == pytest.approx(yearly.cost[-1], rel=1e-6)
