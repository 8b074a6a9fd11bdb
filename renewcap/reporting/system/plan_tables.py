"""The tables of one plan for a system. Long ones are folded, so that a page shows its pictures first."""

from collections.abc import Mapping, Sequence

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap.reporting.system.amounts import (
    MW,
    Unit,
    column,
    energy_unit,
    listed,
    mass_unit,
    megawatts,
    money,
    money_unit,
    percent,
    three_digits,
)
from renewcap.reporting.system.plan_figures import WHOLE_YEAR, cost_layers
from renewcap.reporting.tables import Table
from renewcap.system.outcome import Outcome, YearlyFigures
from renewcap.system.schema import STORAGE, System, path_at

MAX_OPEN_ROWS = 8  # a longer table is folded
MAX_BRIEF_YEARS = 5
HOURS = Unit("hours")


def orders_in_words(system: System, orders: Array) -> str:
    """List one year's orders, (assets,), the largest first."""
    names = list(system.assets)
    largest_first = np.argsort(-orders, kind="stable")[: np.count_nonzero(orders)]
    return listed([f"{megawatts(orders[index])} of {names[index]}" for index in largest_first])


def sites_in_words(system: System) -> str:
    """Name the sites, or count them if they are many."""
    return listed(list(system.sites)) if len(system.sites) <= 4 else f"the {len(system.sites)} sites"


def order_now(system: System, orders: Array, title: str = "Order now") -> Table:
    """Tabulate the first year's orders, (assets,): when they will stand, and what they cost to build."""
    assets = list(system.assets.items())
    chosen = np.argsort(-orders, kind="stable")[: np.count_nonzero(orders)].tolist()
    ordered = [assets[index][1] for index in chosen]
    columns = {
        "asset": [assets[index][0] for index in chosen],
        "order (MW)": [three_digits(orders[index]) for index in chosen],
        "stands from": [str(system.start.year + asset.lead_time) for asset in ordered],
        "standing today (MW)": [three_digits(asset.existing_capacity(system.years)[0]) for asset in ordered],
    }
    outlay = orders[chosen] * [path_at(asset.overnight_cost, system.order_times[0]) for asset in ordered]
    notes = []
    if outlay.any():
        columns["overnight cost"] = [money(amount) for amount in outlay]
        if len(chosen) > 1:
            notes.append(f"The overnight costs add up to {money(outlay.sum())}.")
    if system.storage and STORAGE in columns["asset"]:
        notes.append(f"The store holds {counted(system.storage.hours, 'hour')} of its power.")
    return Table.from_columns(title, columns, " ".join(notes))


def capacity_in_brief(system: System, standing: Array, title: str = "Capacity standing (MW)") -> Table:
    """Tabulate what stands in a few years, with a row for each asset, to fit a terminal."""
    last = system.horizon - 1
    step = next((step for step in (1, 2, 5, 10, 20) if last <= step * (MAX_BRIEF_YEARS - 1)), 25)
    shown = [*range(0, last, step), last]
    rows = [
        [name, *column(own[shown])] for name, own in zip(system.assets, standing, strict=True) if own.any()
    ]
    return Table(title, ["asset", *map(str, system.years[shown])], rows)


def capacity_tables(system: System, orders: Array, standing: Array) -> list[Table]:
    """Tabulate the orders and the standing capacity of every year."""
    named = {"Orders by year": orders, "Capacity standing by year": standing}
    return [_by_asset(title, system, values, MW) for title, values in named.items() if values.any()]


def energy_tables(system: System, outcome: Outcome) -> list[Table]:
    """Tabulate each asset's energy, and each year's demand, curtailment, emissions and mean price."""
    yearly, unit = outcome.yearly, energy_unit(outcome.yearly.demand_mwh)
    columns = {unit.heading("demand"): unit.cells(yearly.demand_mwh)}
    if system.sites:
        columns[unit.heading("curtailed")] = unit.cells(yearly.curtailed_mwh, abs(yearly.demand_mwh).max())
        columns["share of the sites'"] = [percent(share) for share in curtailed_shares(system, outcome)]
    if outcome.charged_mwh.any():
        columns[unit.heading("charging")] = unit.cells(outcome.charged_mwh)
    if yearly.emissions.any():
        mass = mass_unit(yearly.emissions)
        columns[mass.heading("emissions")] = mass.cells(yearly.emissions)
    columns["mean price per MWh"] = column(outcome.mean_price)
    balance = by_year("Demand, curtailment, emissions and price by year", system, columns)
    if not outcome.energy_mwh.any():
        return [balance]
    return [_by_asset("Energy by asset and year", system, outcome.energy_mwh, unit), balance]


def curtailed_shares(system: System, outcome: Outcome) -> Array:
    """Return each year's curtailed share of what the sites could make."""
    curtailed = outcome.yearly.curtailed_mwh
    potential = outcome.energy_mwh[: len(system.sites)].sum(0) + curtailed
    return (
        np.divide(curtailed, potential, out=np.zeros_like(potential), where=potential > 0)
        if system.sites
        else 0 * curtailed
    )


def cost_tables(system: System, yearly: YearlyFigures, weights: Array) -> list[Table]:
    """Tabulate each year's cost by kind, and the discounted totals."""
    unit = money_unit(yearly.cost)
    kinds = {layer.name: layer.values for layer in cost_layers(yearly)} | {"total": yearly.cost}
    columns = {"year": list(map(str, system.years))}
    columns |= {name: unit.cells(values, yearly.cost.max()) for name, values in kinds.items()}
    if system.horizon > 1 or system.discount_rate:
        columns["year"].append("in all, discounted" if system.discount_rate else "in all")
        for name, values in kinds.items():
            columns[name] += unit.cells([values @ weights], yearly.cost.max())
    title = f"Cost by kind and year ({unit.name})" if unit.name else "Cost by kind and year"
    return [Table.from_columns(title, columns, folded=True)]


def reliability_tables(system: System, outcome: Outcome) -> list[Table]:
    """Tabulate unmet energy and loss-of-load hours: for each weather year, and for each year of the plan."""
    weather, yearly = outcome.weather_years, outcome.yearly
    unit, cost = energy_unit(weather.unmet_mwh), money_unit(weather.running_cost)
    columns = {
        "weather year": weather.names,
        unit.heading("unmet"): unit.cells(weather.unmet_mwh.mean(1)),
        "loss-of-load hours": column(weather.loss_of_load_hours.mean(1)),
        cost.heading("running cost"): cost.cells(weather.running_cost.mean(1)),
    }
    note = "Running costs are those of fuel, carbon and unmet demand."
    if system.horizon > 1:
        note = f"A year's figures, as means over the years of the plan. {note}"
    if weather.hours.min() < WHOLE_YEAR:
        columns["hours recorded"] = [f"{hours:,.0f}" for hours in weather.hours]
        note += " A weather year with fewer hours is scaled up to a whole one."
    tables = [Table.from_columns("By weather year", columns, note, folded=len(weather.names) > MAX_OPEN_ROWS)]
    if system.horizon == 1:
        return tables
    quantities = {
        f"Unmet energy by year and weather year ({unit.name})": (unit, yearly.unmet_mwh, weather.unmet_mwh),
        "Loss-of-load hours by year and weather year": (
            HOURS,
            yearly.loss_of_load_hours,
            weather.loss_of_load_hours,
        ),
    }
    for title, (own_unit, mean, each) in quantities.items():
        values = {"mean": mean} | {f"in {name}": row for name, row in zip(weather.names, each, strict=True)}
        tables.append(
            by_year(title, system, {name: own_unit.cells(row, each.max()) for name, row in values.items()})
        )
    return tables


def by_year(title: str, system: System, columns: Mapping[str, Sequence[str]], note: str = "") -> Table:
    """Make a folded table with a row for each year of the plan."""
    rows = list(zip(map(str, system.years), *columns.values(), strict=True))
    return Table(title, ["year", *columns], rows, note, folded=True)


def _by_asset(title: str, system: System, values: Array, unit: Unit) -> Table:
    """`values` is (assets, years). Assets with nothing are left out."""
    columns = {name: unit.cells(own) for name, own in zip(system.assets, values, strict=True) if own.any()}
    return by_year(f"{title} ({unit.name})", system, columns)
