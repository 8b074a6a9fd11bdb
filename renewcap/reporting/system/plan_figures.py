"""The figures of one plan for a system: its years, and its hours."""

from collections.abc import Mapping
from itertools import compress
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator
from numpy.lib.stride_tricks import sliding_window_view

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap.reporting.colours import BLUE, GREY, SHORTFALL, SKY, asset_colours
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import PAGE_WIDTH, few_ticks, legend, render
from renewcap.reporting.system import charts
from renewcap.reporting.system.amounts import MW, Unit, energy, energy_unit, mass_unit, money_unit
from renewcap.reporting.system.charts import Layer
from renewcap.system.outcome import Outcome, WeatherYears, YearlyFigures
from renewcap.system.schema import STORAGE, System

HOURS_A_WEEK = 168
WHOLE_YEAR = 8000  # hours; a weather year with fewer counts as partly recorded
DURATION_POINTS = 400
CURTAILED = "#DCDCDC"
CHARGING = "#E8C5D8"  # a paler shade of the store's colour


def cost_layers(yearly: YearlyFigures) -> list[Layer]:
    """Split the cost by kind. Kinds that cost nothing are left out."""
    layers = [
        Layer("annuities", "#3D5A80", yearly.annuities),
        Layer("annual costs", "#98B4D4", yearly.fixed_cost),
        Layer("fuel", "#B08968", yearly.fuel_cost),
        Layer("carbon", "#5F6B5A", yearly.carbon_cost),
        Layer("unmet demand", SHORTFALL, yearly.shortfall_cost),
    ]
    return [layer for layer in layers if layer.values.any()]


def emissions_by_asset(system: System, outcome: Outcome) -> Array:
    """Return each asset's tonnes in each year, (assets, years)."""
    rates = [system.plants[name].emissions if name in system.plants else 0.0 for name in system.assets]
    return outcome.energy_mwh * np.array(rates)[:, None]


def comparable_weather_years(outcome: Outcome) -> WeatherYears:
    """Leave out partly recorded weather years, unless all are. A winter scaled up to a year would mislead."""
    weather = outcome.weather_years
    whole = weather.hours >= WHOLE_YEAR
    if not whole.any():
        return weather
    return WeatherYears(
        names=list(compress(weather.names, whole)),
        hours=weather.hours[whole],
        unmet_mwh=weather.unmet_mwh[whole],
        loss_of_load_hours=weather.loss_of_load_hours[whole],
        running_cost=weather.running_cost[whole],
    )


def capacity_figure(system: System, outcome: Outcome, folder: Path) -> Picture:
    """Draw what stands in each year, beside what is ordered in it."""
    standing, orders = (charts.asset_layers(system, part) for part in (outcome.standing, outcome.orders))
    shown = {"Capacity standing": standing}
    if orders and not np.array_equal(outcome.standing, outcome.orders):
        shown["Capacity ordered"] = orders
    figure, grid = charts.wide_panels(len(shown), _height(system, standing))
    for axes, (title, layers) in zip(grid, shown.items(), strict=True):
        charts.by_year(axes, system.years, layers, MW, "MW")
        axes.set_title(title)
    legend(figure, *grid)
    caption = "What stands is today's fleet, less what retires, and what the plan orders."
    if any(asset.lead_time for asset in system.assets.values()):
        caption += " An order stands only after its lead time."
    return render(figure, "capacity", "Capacity by year", caption, folder)


def energy_figure(system: System, outcome: Outcome, folder: Path) -> Picture:
    """Draw each asset's energy in each year, beside each plant's emissions."""
    yearly, years = outcome.yearly, system.years
    extras = [
        Layer("unmet", SHORTFALL, yearly.unmet_mwh),
        Layer("curtailed", CURTAILED, yearly.curtailed_mwh),
        Layer("charging", CHARGING, -outcome.charged_mwh),
    ]
    layers = charts.asset_layers(system, outcome.energy_mwh)
    layers += [layer for layer in extras if np.abs(layer.values).max() > 1e-9 * abs(yearly.demand_mwh).max()]
    emitters = charts.asset_layers(system, emissions_by_asset(system, outcome))
    figure, grid = charts.wide_panels(2 if emitters else 1, _height(system, layers))

    unit = energy_unit(yearly.demand_mwh)
    charts.by_year(grid[0], years, layers, unit, f"{unit.name} a year")
    grid[0].set_title("Energy")
    if len(years) > 1:
        grid[0].plot(years, yearly.demand_mwh / unit.size, c="black", lw=1.3, label="demand")
    if emitters:
        unit = mass_unit(yearly.emissions)
        charts.by_year(grid[1], years, emitters, unit, f"{unit.name} a year")
        grid[1].set_title("Emissions")
        if outcome.max_emissions is not None and len(years) > 1:
            grid[1].plot(years, outcome.max_emissions / unit.size, "--", c="black", lw=1.2, label="cap")
            grid[1].set_ylim(0, min(grid[1].get_ylim()[1], 2 * yearly.emissions.max() / unit.size))
    legend(figure, *grid)
    caption = "Means over the weather."
    if system.sites:
        caption += " Each site's energy is what is used of it; all sites are curtailed by the same share."
    if outcome.charged_mwh.any():
        caption += " The store gives back most of what charging takes, which counts below 0."
    return render(figure, "energy", "Energy and emissions by year", caption, folder)


def cost_figure(system: System, outcome: Outcome, folder: Path) -> Picture:
    """Draw each year's cost by kind, beside its mean price and its cost per MWh."""
    yearly, years = outcome.yearly, system.years
    layers, unit = cost_layers(yearly), money_unit(yearly.cost)
    with_prices = len(years) > 1 and bool((yearly.demand_mwh > 0).all())
    figure, grid = charts.wide_panels(2 if with_prices else 1, _height(system, layers))
    charts.by_year(grid[0], years, layers, unit, unit.heading("cost", "a year"))
    grid[0].set_title("Cost by kind")
    caption = (
        "Costs are not discounted here. Annual costs are paid on all that stands, today's fleet included."
    )
    if yearly.annuities.any():
        caption += " Annuities repay the overnight cost of what the plan orders."
    if with_prices:
        prices = grid[1]
        prices.plot(years, outcome.mean_price, "o-", ms=3, c=BLUE, label="mean price")
        prices.plot(years, yearly.cost / yearly.demand_mwh, "s-", ms=3, c="black", label="cost over demand")
        prices.set(title="Price and average cost", ylabel="per MWh")
        prices.set_ylim(0, 1.08 * prices.dataLim.ymax or 1)
        charts.year_axis(prices, years)
    legend(figure, *grid)
    return render(figure, "costs", "Cost by year", caption, folder)


def price_duration_figure(hours_by_year: Mapping[int, pd.DataFrame], folder: Path) -> Picture:
    """Draw the share of hours in which each price is exceeded, in a few years of the plan."""
    figure, (whole, dearest) = charts.wide_panels(2, 3.1)
    shades = {1: [BLUE], 2: [SKY, "#14213D"]}.get(len(hours_by_year), [SKY, BLUE, "#14213D"])
    usual = 0.0
    for (year, hours), colour in zip(hours_by_year.items(), shades, strict=True):
        prices = np.sort(hours["price"].to_numpy())[::-1]
        usual = max(usual, float(np.quantile(prices, 0.98)))
        even = np.linspace(1, len(prices), DURATION_POINTS)
        for axes, spaced in ((whole, even), (dearest, np.geomspace(1, len(prices), DURATION_POINTS))):
            ranks = np.unique(spaced.round().astype(int))
            axes.plot(
                100 * ranks / len(prices), prices[ranks - 1], c=colour, drawstyle="steps", label=str(year)
            )
    whole.set(title="All hours, without the peaks", xlim=(0, 100))
    whole.set_ylim(-0.02 * (usual or 1), 1.25 * usual or 1)
    dearest.set(title="The dearest hours, on a logarithmic axis", xscale="log")
    dearest.set_xlim(100 / len(prices), 100)
    dearest.set_ylim(-0.02 * (dearest.dataLim.ymax or 1), 1.08 * dearest.dataLim.ymax or 1)
    dearest.xaxis.set(major_locator=LogLocator(numticks=8), minor_locator=NullLocator())
    dearest.xaxis.set_major_formatter(charts.tick_text)
    for axes in (whole, dearest):
        axes.set(xlabel="hours with this price or more (%)", ylabel="price per MWh")
    legend(figure, whole)
    caption = (
        "An hour's price is the cost of one more MWh of demand in it. The peaks are sensitive: a little less "
        "capacity can move a year's mean price by a tenth."
    )
    return render(figure, "price_duration", "Price duration curve", caption, folder)


def reliability_figure(system: System, outcome: Outcome, folder: Path) -> Picture:
    """Draw unmet energy and loss-of-load hours: in each year of the plan, and in each weather year."""
    yearly, weather, years = outcome.yearly, comparable_weather_years(outcome), system.years
    unit = energy_unit(np.vstack([weather.unmet_mwh, yearly.unmet_mwh]))
    quantities = [
        ("Unmet energy", unit, yearly.unmet_mwh, weather.unmet_mwh),
        ("Loss of load", Unit("hours"), yearly.loss_of_load_hours, weather.loss_of_load_hours),
    ]
    worst = int(weather.unmet_mwh.sum(1).argmax())
    figure, grid = charts.wide_panels(2, 3.1)
    for axes, (title, unit, mean, by_weather) in zip(grid, quantities, strict=True):
        mean, by_weather = mean / unit.size, by_weather / unit.size
        if len(years) == 1:
            charts.bars(axes, range(len(by_weather)), Layer("each weather year", "#E39A9F", by_weather[:, 0]))
            axes.axhline(mean[0], c="black", lw=1.1, label="mean")
            charts.category_axis(axes, weather.names)
        else:
            charts.bars(axes, years, Layer("mean", "#E39A9F", mean))
            if len(weather.names) > 1:
                others = np.delete(by_weather, worst, 0)
                dots = np.tile(years, len(others)), others.ravel()
                axes.plot(*dots, "o", ms=2.5, c=GREY, label="each other weather year")
                name = f"the weather of {weather.names[worst]}"
                axes.plot(years, by_weather[worst], "D", ms=3.5, c=SHORTFALL, label=name)
            charts.year_axis(axes, years)
        axes.set(title=title, ylabel=f"{unit.name} a year")
        axes.set_ylim(0, 1.08 * max(by_weather.max(), mean.max()) or 1)
    legend(figure, grid[0])
    caption = "A loss-of-load hour is one in which any demand goes unmet."
    if len(weather.names) < len(outcome.weather_years.names):
        caption += " Weather years that are only partly recorded count in the mean, and are not drawn."
    return render(figure, "reliability", "Unmet energy and loss of load", caption, folder)


def worst_week(system: System, hours: pd.DataFrame) -> pd.DataFrame:
    """Choose the week, from a midnight, with the most unmet energy.

    Among equals, as when nothing is unmet, it is the one in which the sites leave the most demand.
    """
    length = min(HOURS_A_WEEK, len(hours))
    time = hours.index.to_numpy().astype("datetime64[h]").astype(int)
    firsts = np.arange(len(hours) - length + 1)
    gaps = time[firsts + length - 1] - time[firsts] - (length - 1)
    at_midnight = (time[firsts] % 24 == 0) | (firsts == 0) | (firsts == firsts[-1])
    firsts, gaps = firsts[at_midnight], gaps[at_midnight]

    def weekly(values: pd.Series) -> Array:
        return sliding_window_view(values.to_numpy(), length)[firsts].sum(1)

    unmet = weekly(hours["unmet"])
    residual_load = weekly(hours["demand"] - hours[list(system.sites)].sum(axis=1))
    first = firsts[np.lexsort((residual_load, -gaps, unmet >= 0.999 * unmet.max()))[-1]]
    return hours.iloc[first : first + length]


def worst_week_figure(system: System, year: int, hours: pd.DataFrame, folder: Path) -> Picture:
    """Draw the dispatch of one year's worst week, above its prices and the store's state of charge."""
    week = worst_week(system, hours)
    has_store = system.storage is not None and bool(week["state_of_charge"].any())
    figure = Figure(figsize=(PAGE_WIDTH, 5.6 if has_store else 4.7), layout="constrained")
    power, *below = figure.subplots(2 + has_store, sharex=True, height_ratios=[3.4, 1, 1][: 2 + has_store])
    x = np.arange(0.5, len(week), dtype=np.float64)
    _draw_dispatch(power, system, week, x)
    if has_store:
        stored, colour = week["state_of_charge"].to_numpy(), asset_colours(system.assets)[STORAGE]
        below[0].plot(x, stored, c=colour, label="state of charge")
        below[0].set(ylabel="stored\n(MWh)", label="Store", ylim=(0, 1.1 * stored.max()))
    prices = week["price"].to_numpy()
    below[-1].plot(x, prices, c="black", lw=1, drawstyle="steps-mid", label="price")
    below[-1].set(ylabel="price\nper MWh", label="Price", ylim=(0, 1.1 * prices.max() or 1))
    for axes in (power, *below):
        charts.tidy(axes)
        few_ticks(axes.yaxis, gaps=5 if axes is power else 2)

    time = pd.DatetimeIndex(week.index)
    midnights = np.flatnonzero(time.hour == 0)
    below[-1].set_xticks(midnights, [f"{day:%a} {day.day} {day:%b}" for day in time[midnights]], ha="left")
    below[-1].set_xlim(0, len(week))
    power.set_title(f"The fleet of {year}, in the weather of the week from {time[0].day} {time[0]:%B %Y}")
    legend(figure, power)
    caption = "No demand goes unmet in any week. This is the one in which the sites leave the most demand."
    if unmet := week["unmet"].sum():
        lost = counted(int((week["unmet"] > 0).sum()), "hour")
        caption = f"The week with the most unmet energy in the plan's worst year: {energy(unmet)} in {lost}."
    return render(figure, "worst_week", "The worst week", caption, folder)


def _draw_dispatch(axes: Axes, system: System, week: pd.DataFrame, x: Array) -> None:
    output = week[list(system.assets)].to_numpy().T
    layers = charts.asset_layers(system, output.clip(min=0))
    layers += [Layer("unmet", SHORTFALL, week["unmet"].to_numpy())]
    layers += [Layer("curtailed", CURTAILED, week["curtailed"].to_numpy())]
    top, least = np.zeros(len(week)), charts.NEGLIGIBLE * week["demand"].abs().max()
    for layer in layers:
        if layer.values.max() > least:
            axes.fill_between(x, top, top + layer.values, color=layer.colour, lw=0, label=layer.label)
            top = top + layer.values
    if system.storage and week[STORAGE].min() < -least:
        axes.fill_between(x, week[STORAGE].clip(upper=0), 0, color=CHARGING, lw=0, label="charging")
    axes.plot(x, week["demand"].to_numpy(), c="black", lw=1.2, label="demand")
    axes.set(ylabel="MW", label="Dispatch")
    # A great surplus runs off the top, or it would flatten the rest.
    used = max(output.clip(min=0).sum(0).max(), week["demand"].max())
    axes.set_ylim(min(0, 1.1 * axes.dataLim.ymin), 1.05 * min(top.max(), 1.6 * used) or 1)


def _height(system: System, layers: list[Layer]) -> float:
    """In inches. With one year, each layer is a row."""
    return 3.5 if system.horizon > 1 else 1.0 + 0.26 * max(3, len(layers))
