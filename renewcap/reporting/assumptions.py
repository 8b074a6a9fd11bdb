"""A capacity model as every report states it: its caveats, its assumptions and its parameters."""

from renewcap._utils.text import counted
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.parameters import Component, Model
from renewcap.reporting.tables import Table
from renewcap.reporting.text import setting


def caveats(model: Model) -> list[str]:
    """List what a reader must know before trusting a figure. Every summary and report states these once."""
    if not model.calibration or any(part.shape for part in model.components):
        return []
    return [
        "This model was fitted to daily means, so its solar shines at night. It overvalues solar and "
        "understates the cost. Calibrate on hourly data to mend this."
    ]


def in_words(model: Model) -> list[str]:
    """List the model's assumptions, as sentences."""
    start = f" from {model.start}" if model.start else ""
    arrival = "is available at once"
    if "lead_times" in model.features:
        arrival = "stands, produces and costs once its lead time has passed, cannot be cancelled,"
    absent = "trade" if model.storage else "storage or trade"
    lines = [
        f"The horizon is {counted(model.horizon, 'year')}{start}. Running costs are discounted to its start "
        f"at a rate of {model.discount_rate:g} a year.",
        f"Unmet demand costs {_shortfall_price(model)}. The unit cost is paid on all capacity standing at "
        "the end, undiscounted; the annual cost while it stands.",
        f"Capacity {arrival} and is never retired. There is no {absent}, and a surplus earns nothing.",
    ]
    if "shapes" in model.features:
        lines.append("A daily shape spreads each day's generation or demand over its hours, by time of year.")
    if store := model.storage:
        lines.append(
            f"The store holds {counted(store.hours, 'hour')} of its power, keeps {100 * store.efficiency:g}% "
            "of what it takes in, and starts empty. Hour by hour it takes what it can of any surplus and "
            "gives what it can in any deficit, whatever the price."
        )
    if model.shocks:
        lines.append(
            "Shocks come at random, and last unless they have a reversion. A policy sees those that have "
            "come, and never those still to come."
        )
    return [*lines, _origin(model), "Intervals cover sampling error, not doubt about the model."]


def parameters(model: Model) -> list[Table]:
    """Tabulate the model's sites, store, demand, jump sources and shocks."""
    process = ["reversion", "season", "loadings"]
    building = ["initial_capacity", "unit_cost", "annual_cost", "build_rate"]
    if "lead_times" in model.features:
        building.append("lead_time")
    site_keys = ["initial_factor", *building]
    store_keys = ["hours", "efficiency", *building]
    shock_keys = ["scales", "intensity", "mean_size", "reversion"]

    sites = [[name, *_process(site), *_values(site, site_keys)] for name, site in model.sites.items()]
    store = [_values(model.storage, store_keys)] if model.storage else []
    demand = [[*_process(model.demand), *_values(model.demand, ["initial", "floor"])]]
    sources = [[name, *_values(source, ["intensity", "mean_size"])] for name, source in model.sources.items()]
    shocks = [[name, *_values(shock, shock_keys)] for name, shock in model.shocks.items()]
    tables = [
        Table("Sites", ["site", *process, *_headings(site_keys)], sites, labels=4),
        Table("Store", _headings(store_keys), store, labels=0),
        Table("Demand", [*process, "initial", "floor"], demand, labels=3),
        Table("Jump sources", ["source", "jumps a year", "mean size"], sources),
        Table("Shocks", ["shock", "scales", "shocks a year", "mean size", "reversion"], shocks, labels=2),
    ]
    return [table for table in tables if table.rows]


def _shortfall_price(model: Model) -> str:
    """The price as it was typed. A calibration takes it per MWh, and stores it per MW and year."""
    if model.calibration:
        return f"{setting(model.shortfall_price / HOURS_A_YEAR)} per MWh"
    return f"{setting(model.shortfall_price)} per unit of power and year"


def _origin(model: Model) -> str:
    if not (fitted := model.calibration):
        return "Amounts are in the model's own units."
    assumed = "Costs, build rates and shocks" if model.shocks else "Costs and build rates"
    return (
        f"Weather and demand are fitted to the record from {fitted.first_day} to {fitted.last_day}, in MW. "
        f"{assumed} are assumed, not fitted."
    )


def _values(part: object, keys: list[str]) -> list[str]:
    return [setting(getattr(part, key)) for key in keys]


def _headings(keys: list[str]) -> list[str]:
    return [key.replace("_", " ") for key in keys]


def _process(component: Component) -> list[str]:
    """The cells for a site's or demand's reversion, season and loadings."""
    season = component.season
    terms = [setting(season.level)]
    if season.trend:
        terms.append(f"trend {setting(season.trend)}")
    if season.harmonics:
        terms.append(counted(len(season.harmonics), "harmonic"))
    if component.shape:
        terms.append(counted(len(component.shape), "daily shape"))
    loadings = ", ".join(f"{source} {setting(size)}" for source, size in component.loadings.items())
    return [setting(component.reversion), ", ".join(terms), loadings or "none"]
