"""A system and its weather as every page states them: in words, and as tables of what the file says."""

from collections.abc import Mapping

import numpy as np

from renewcap._utils.text import counted
from renewcap.reporting.system.amounts import as_typed, listed, year_ranges
from renewcap.reporting.tables import Table
from renewcap.scenarios.record import Record
from renewcap.system.schema import Asset, Risk, Shock, System

TAIL_CAUTION = (
    "Simulated demand tends to have higher peaks than recorded demand, so these figures of reliability, "
    "and the peaking capacity built for them, are only indicative. Plan on recorded hours before relying "
    "on them."
)

# The keys of an asset, by table, and their headings. A key that no asset sets gets no column.
_COST_KEYS = {
    "overnight_cost": "overnight cost per MW",
    "cost_of_capital": "cost of capital",
    "annual_cost": "annual cost per MW",
    "marginal_cost": "marginal cost per MWh",
    "emissions": "tonnes per MWh",
    "availability": "availability",
}
_FLEET_KEYS = {
    "initial_capacity": "initial MW",
    "retirements": "retirements, MW",
    "additions": "additions, MW",
    "max_capacity": "most MW standing",
    "max_build": "most MW a year",
    "lead_time": "lead time, years",
    "lifetime": "lifetime, years",
}


def span(system: System) -> str:
    """Name the years of a plan, such as "2025 to 2044"."""
    return year_ranges(system.years.tolist())


def worst_futures(system: System) -> str:
    """Name the futures that count as the worst, such as "the worst 5% of futures"."""
    return f"the worst {100 * (system.risk or Risk()).share:g}% of futures"


def weather_in_words(record: Record) -> str:
    """Describe a record, such as "6 years of recorded weather (2016-01-01 to 2021-12-31)"."""
    days = (record.hours + record.missing_hours) / 24
    length = counted(float(f"{days / 365.25:.2g}"), "year") if days > 360 else counted(round(days), "day")
    if record.simulated_from:
        return f"{length} of simulated weather (from the model {record.simulated_from})"
    first, last = np.datetime_as_string(record.time[[0, -1]], "D")
    return f"{length} of recorded weather ({first} to {last})"


def caveats(record: Record) -> list[str]:
    """List what a reader must know of the weather before trusting a figure."""
    if not record.simulated_from:
        return []
    return [f"The weather and demand are simulated, not recorded. {TAIL_CAUTION.replace('these', 'the')}"]


def in_words(system: System, record: Record) -> list[str]:
    """List a plan's assumptions, as sentences."""
    discounting = "are not discounted"
    if system.discount_rate:
        discounting = (
            f"are discounted to its start at a continuous rate of {100 * system.discount_rate:g}% a year"
        )
    lines = [
        f"The plan covers {counted(system.horizon, 'year')} from {system.start}, and orders at the start of "
        f"a year. Costs are in the currency of the system file, and {discounting}.",
        f"Each year is run on every hour of {weather_in_words(record)}, at the prices and demand of that "
        "year's middle. A year's figures are means over that record.",
    ]
    if record.missing_hours:
        lines.append(f"The record lacks {counted(record.missing_hours, 'hour')}, which count in no mean.")
    lines += [
        "An order stands after its lead time, for its lifetime. While it stands it pays an annuity on its "
        "overnight cost, and its annual cost. Years past the horizon are not charged.",
        "Dispatch is the cheapest, with foresight of the record. There is no network, no reserve and no "
        f"limit on ramping. Unmet demand costs {as_typed(system.shortfall_per_mwh)} per MWh, and a surplus "
        "earns nothing.",
    ]
    if store := system.storage:
        lines.append(
            f"The store's capacity is its power. It holds {counted(store.hours, 'hour')} of that, keeps "
            f"{100 * store.efficiency:g}% of what it takes in, and starts the record empty."
        )
    if system.shocks:
        lines.append(
            "Shocks come at random. An order can depend on those that have come, and never on those still to "
            "come. Intervals cover sampling error, not doubt about the shocks' sizes and rates."
        )
    return [*lines, *record.origins, *record.notes]


def parameters(system: System) -> list[Table]:
    """Tabulate the system file."""
    paths = {
        "carbon price per tonne": system.carbon_price,
        "cap on emissions, tonnes a year": system.max_emissions,
        "demand, times the record's": system.demand.multiplier,
        "shortfall price per MWh": system.shortfall_per_mwh,
    }
    rows = [[name, _value(path)] for name, path in paths.items() if path is not None]
    note = "Between the years given, a value follows a straight line."
    tables = [
        Table("Prices and demand", ["", "value"], rows, note if _has_paths(system) else "", labels=2),
        _asset_table("Costs of the assets", system.assets, _COST_KEYS),
        _asset_table("The fleet and its limits", system.assets, _FLEET_KEYS),
    ]
    if system.shocks:
        tables.append(_shock_table(system.shocks))
    return [table for table in tables if len(table.header) > 1]


def scaled_by(shock: Shock) -> str:
    """Name what a shock scales, such as "the marginal cost of ccgt and ocgt"."""
    whole = {"demand": "demand", "carbon_price": "the carbon price", "shortfall_price": "the shortfall price"}
    parts = [whole[target] for target in shock.scales if target in whole]
    for key in ("marginal_cost", "overnight_cost"):
        if assets := [
            target.removesuffix(f".{key}") for target in shock.scales if target.endswith(f".{key}")
        ]:
            parts.append(f"the {key.replace('_', ' ')} of {listed(assets)}")
    return ", and ".join(parts)


def _asset_table(title: str, assets: Mapping[str, Asset], headings: Mapping[str, str]) -> Table:
    columns = {"asset": list(assets)}
    for key, heading in headings.items():
        cells = [_value(getattr(asset, key)) if _is_set(asset, key) else "" for asset in assets.values()]
        if any(cells):
            columns[heading] = cells
    return Table.from_columns(title, columns, labels=len(columns))


def _is_set(asset: Asset, key: str) -> bool:
    field = type(asset).model_fields.get(key)
    return field is not None and getattr(asset, key) != field.default


def _shock_table(shocks: Mapping[str, Shock]) -> Table:
    rows = [
        [name, scaled_by(shock), *map(as_typed, (shock.intensity, shock.mean_size, shock.reversion))]
        for name, shock in shocks.items()
    ]
    note = (
        "Each jump adds to a level S, which fades at the rate of reversion. What the shock scales is "
        "multiplied by 1 + S, or by exp(-S) if the mean size is negative."
    )
    return Table(
        "Shocks", ["shock", "scales", "jumps a year", "mean size", "reversion"], rows, note, labels=2
    )


def _has_paths(system: System) -> bool:
    paths = [system.carbon_price, system.max_emissions, system.demand.multiplier]
    for asset in system.assets.values():
        paths += [asset.overnight_cost, asset.max_build, getattr(asset, "marginal_cost", None)]
    return any(isinstance(path, Mapping) for path in paths)


def _value(value: float | Mapping[str, float]) -> str:
    """A number, or a line for each year of a path."""
    if isinstance(value, Mapping):
        return "\n".join(f"{year}:\N{NO-BREAK SPACE}{as_typed(amount)}" for year, amount in value.items())
    return as_typed(value)
