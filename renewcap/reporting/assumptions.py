"""A model as a report states it."""

from renewcap.model.parameters import Component, Model
from renewcap.reporting.tables import Table
from renewcap.reporting.text import setting


def caveats(model: Model) -> list[str]:
    """What a reader must know before trusting a figure. Every summary and report states these once."""
    if not model.calibration or any(part.shape for part in model.components):
        return []
    return [
        "This model was fitted to daily means, so its solar shines at night. It overvalues solar and "
        "understates the cost. Calibrate on hourly data to mend this."
    ]


def in_words(model: Model) -> list[str]:
    start = f" from {model.start}" if model.start else ""
    origin = "Amounts are in the model's own units."
    if fitted := model.calibration:
        origin = (
            f"Weather and demand are fitted to the record from {fitted.first_day} to {fitted.last_day}, in "
            f"MW. {'Costs, build rates and shocks' if model.shocks else 'Costs and build rates'} are "
            "assumed, not fitted."
        )
    arrival = "is available at once"
    if "lead_times" in model.features:
        arrival = "stands, produces and costs once its lead time has passed, cannot be cancelled,"
    lines = [
        f"The horizon is {model.horizon:g} year{'s' * (model.horizon != 1)}{start}. Running costs are "
        f"discounted to its start at a rate of {model.discount_rate:g} a year.",
        f"Unmet demand costs {setting(model.shortfall_price)} per unit of power and year. The unit cost is "
        "paid on all capacity standing at the end, undiscounted; the annual cost while it stands.",
        f"Capacity {arrival} and is never retired. There is no {'storage or ' * (not model.storage)}trade, "
        "and a surplus earns nothing.",
    ]
    if "shapes" in model.features:
        lines.append("A daily shape spreads each day's generation or demand over its hours, by time of year.")
    if store := model.storage:
        lines.append(
            f"The store holds {store.hours:g} hours of its power, keeps {100 * store.efficiency:g}% of "
            "what it takes in, and starts empty. Hour by hour it takes what it can of any surplus and gives "
            "what it can in any deficit, whatever the price."
        )
    if model.shocks:
        lines.append(
            "Shocks come at random, and last unless they have a reversion. A policy sees those that have "
            "come, and never those still to come."
        )
    return [*lines, origin, "Intervals cover sampling error, not doubt about the model."]


def parameters(model: Model) -> list[Table]:
    weather = ["reversion", "season", "loadings"]
    building = ["initial_capacity", "unit_cost", "annual_cost", "build_rate"]
    building += ["lead_time"] * ("lead_times" in model.features)
    site_keys, store_keys = ["initial_factor", *building], ["hours", "efficiency", *building]
    sites = [[name, *_weather(site), *_values(site, site_keys)] for name, site in model.sites.items()]
    demand = [[*_weather(model.demand), *_values(model.demand, ["initial", "floor"])]]
    sources = [[name, *_values(source, ["intensity", "mean_size"])] for name, source in model.sources.items()]
    shock_keys = ["scales", "intensity", "mean_size", "reversion"]
    shocks = [[name, *_values(shock, shock_keys)] for name, shock in model.shocks.items()]
    tables = [
        Table("Sites", ["site", *weather, *_spaced(site_keys)], sites, labels=4),
        Table(
            "Store",
            _spaced(store_keys),
            [_values(model.storage, store_keys)] if model.storage else [],
            labels=0,
        ),
        Table("Demand", [*weather, "initial", "floor"], demand, labels=3),
        Table("Jump sources", ["source", "jumps a year", "mean size"], sources),
        Table("Shocks", ["shock", "scales", "shocks a year", "mean size", "reversion"], shocks, labels=2),
    ]
    return [table for table in tables if table.rows]


def _values(part: object, keys: list[str]) -> list[str]:
    return [setting(getattr(part, key)) for key in keys]


def _spaced(keys: list[str]) -> list[str]:
    return [key.replace("_", " ") for key in keys]


def _weather(component: Component) -> list[str]:
    season = component.season
    shape = [setting(season.level)]
    if season.trend:
        shape.append(f"trend {setting(season.trend)}")
    if season.harmonics:
        shape.append(f"{len(season.harmonics)} harmonic{'s' * (len(season.harmonics) > 1)}")
    if rows := len(component.shape or ()):
        shape.append(f"{rows} daily shape{'s' * (rows > 1)}")
    loadings = ", ".join(f"{source} {setting(size)}" for source, size in component.loadings.items())
    return [setting(component.reversion), ", ".join(shape), loadings or "none"]
