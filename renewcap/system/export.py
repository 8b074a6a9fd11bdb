"""A plan's results as tables, and one of its years as a PyPSA network."""

from typing import Any

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.errors import InputError
from renewcap.system.outcome import Outcome, YearlyFigures, operate
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import STORAGE, System


def years_table(system: System, outcome: Outcome) -> pd.DataFrame:
    """Return a row for each year of a plan with no shocks."""
    table = yearly_table(
        system, outcome.yearly, outcome.weights, outcome.mean_price, outcome.orders, outcome.standing
    )
    if outcome.max_emissions is None:
        return table
    return table.assign(max_emissions=outcome.max_emissions, emissions_price=outcome.emissions_price)


def yearly_table(
    system: System, yearly: YearlyFigures, weights: Array, mean_price: Array, orders: Array, standing: Array
) -> pd.DataFrame:
    """Return a row for each year. The total cost is the sum of `cost` times `weight`."""
    columns = {
        "year": system.years,
        "cost": yearly.cost,
        "weight": weights,
        **vars(yearly),
        "mean_price": mean_price,
        **{f"order_mw:{name}": row for name, row in zip(system.assets, orders, strict=True)},
        **{f"capacity_mw:{name}": row for name, row in zip(system.assets, standing, strict=True)},
    }
    return pd.DataFrame(columns)


def dispatch_table(problem: PlanningProblem, outcome: Outcome, year: int) -> pd.DataFrame:
    """Return the record's hours as they are dispatched in the calendar `year` of a plan.

    The assets' columns and `unmet` add up to `demand`, all in MW. The store's is below 0 while it charges,
    and its `state_of_charge` is in MWh at the end of the hour. `curtailed` is what the sites could have
    added. If demand is ever below 0, `spilled` is the surplus that nothing could take.
    """
    index, operation = _year_index(problem.system, year), operate(problem, outcome.orders)
    hours = operation.hourly(index)
    columns = {
        **dict(zip(problem.system.assets, hours.output.T, strict=True)),
        "unmet": hours.unmet,
        "demand": hours.demand,
        "curtailed": hours.curtailed - hours.spilled,
        "state_of_charge": hours.state_of_charge,
        "price": problem.dispatcher.hourly_prices(operation.priced_cases(outcome.emissions_price)[[index]]),
    }
    if (hours.demand < 0).any():
        columns["spilled"] = hours.spilled
    return pd.DataFrame(columns, pd.DatetimeIndex(problem.record.time, name="time"))


def to_pypsa(problem: PlanningProblem, outcome: Outcome, year: int) -> Any:
    """Return the fleet of a calendar `year` as a `pypsa.Network` with one bus and the record's hours.

    Capacities are fixed, so the optimum of `network.optimize()` is that year's running cost: its fuel, carbon
    and unmet demand. `capital_cost` is each asset's annuities and annual cost, per MW that stands.
    """
    try:
        import pypsa
    except ImportError:
        raise InputError("to_pypsa needs one more package: pip install pypsa") from None

    system, record, index = problem.system, problem.record, _year_index(problem.system, year)
    case = problem.cases(outcome.standing, problem.conditions(problem.no_shock))[index]
    capacity = dict(zip(system.assets, case.capacity, strict=True))
    annuities = problem.fleet.annuities(outcome.orders)[:, index]
    per_mw = np.divide(annuities, case.capacity, np.zeros_like(annuities), where=case.capacity > 0)
    capital_cost = dict(zip(system.assets, per_mw + problem.fleet.fixed_cost, strict=True))
    demand = record.demand * case.demand_multiplier

    network = pypsa.Network(name=f"renewcap {year}")
    network.set_snapshots(pd.DatetimeIndex(record.time).as_unit("ns"))
    # The hours together stand for one year. The store's weighting stays 1, as a step lasts an hour.
    network.snapshot_weightings[["objective", "generators"]] = HOURS_A_YEAR / record.hours
    bus = "system"
    network.add("Carrier", "AC")
    network.add("Bus", bus)
    network.add("Load", "demand", bus=bus, p_set=demand)

    def add(kind: str, name: str, emissions: float = 0.0, **attributes: Any) -> None:
        if name not in network.carriers.index:
            network.add("Carrier", name, co2_emissions=emissions)
        sized = {"p_nom": capacity.get(name), "capital_cost": capital_cost.get(name, 0.0)}
        network.add(kind, name, bus=bus, carrier=name, **sized | attributes)

    for name, factor in zip(system.sites, record.factor.T, strict=True):
        add("Generator", name, p_max_pu=factor)
    if store := system.storage:
        add("StorageUnit", STORAGE, max_hours=store.hours, efficiency_store=store.efficiency)
    for (name, plant), cost in zip(system.plants.items(), case.plant_cost, strict=True):
        add("Generator", name, plant.emissions, marginal_cost=cost, p_max_pu=plant.availability)
    add("Generator", "unmet", p_nom=max(demand.max(), 0), marginal_cost=float(case.shortfall_price))
    if demand.min() < 0:
        add("Generator", "spilled", p_nom=-demand.min(), p_min_pu=-1, p_max_pu=0)
    if outcome.max_emissions is not None and problem.emissions.any():
        limit = {
            "carrier_attribute": "co2_emissions",
            "sense": "<=",
            "constant": outcome.max_emissions[index],
        }
        network.add("GlobalConstraint", "max_emissions", type="primary_energy", **limit)
    return network


def _year_index(system: System, year: int) -> int:
    years = system.years.tolist()
    if isinstance(year, bool) or year not in years:
        raise InputError(f"year = {year!r} is not in the plan; give a year from {years[0]} to {years[-1]}")
    return int(years.index(year))
