"""A model as a report states it."""

from renewcap.model.parameters import Component, Model
from renewcap.reporting.tables import Table, setting


def in_words(model: Model) -> list[str]:
    start = f" from {model.start}" if model.start else ""
    origin = "Amounts are in the model's own units."
    if fitted := model.calibration:
        origin = (
            f"Weather and demand are fitted to daily means from {fitted.first_day} to {fitted.last_day}, in "
            "MW. Hourly balances would show more shortfall. Costs and build rates are assumed, not fitted."
        )
    return [
        f"The horizon is {model.horizon:g} year{'s' * (model.horizon != 1)}{start}. Running costs are "
        f"discounted to its start at a rate of {model.discount_rate:g} a year.",
        f"Unmet demand costs {setting(model.shortfall_price)} per unit of power and year. The unit cost is "
        "paid on all capacity standing at the end, undiscounted; the annual cost while it stands.",
        "Capacity is available at once and is never retired. There is no storage or trade, and a surplus "
        "earns nothing.",
        origin,
        "Intervals cover sampling error, not doubt about the model.",
    ]


def parameters(model: Model) -> list[Table]:
    weather = ["reversion", "season", "loadings"]
    site_keys = ["initial_factor", "initial_capacity", "unit_cost", "annual_cost", "build_rate"]
    sites = [
        [name, *_weather(site), *(setting(getattr(site, key)) for key in site_keys)]
        for name, site in model.sites.items()
    ]
    demand = [[*_weather(model.demand), setting(model.demand.initial), setting(model.demand.floor)]]
    sources = [[name, setting(s.intensity), setting(s.mean_size)] for name, s in model.sources.items()]
    return [
        Table("Sites", ["site", *weather, *(key.replace("_", " ") for key in site_keys)], sites, labels=4),
        Table("Demand", [*weather, "initial", "floor"], demand, labels=3),
        Table("Jump sources", ["source", "jumps a year", "mean size"], sources),
    ]


def _weather(component: Component) -> list[str]:
    season = component.season
    shape = [setting(season.level)]
    if season.trend:
        shape.append(f"trend {setting(season.trend)}")
    if season.harmonics:
        shape.append(f"{len(season.harmonics)} harmonic{'s' * (len(season.harmonics) > 1)}")
    loadings = ", ".join(f"{source} {setting(size)}" for source, size in component.loadings.items())
    return [setting(component.reversion), ", ".join(shape), loadings or "none"]
