"""A plan under lasting uncertainty: what may come, what is ordered and stands, and what shocks change."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from renewcap.reporting.colours import GREY, RED, asset_colours
from renewcap.reporting.figures.fans import time_axis
from renewcap.reporting.figures.paths import selection
from renewcap.reporting.page import Picture
from renewcap.reporting.periods import power_unit
from renewcap.reporting.plots import fan, few_ticks, legend, panels, render
from renewcap.reporting.response import Response
from renewcap.reporting.scenarios import Scenarios
from renewcap.reporting.text import shorten


def outlook(scenarios: Scenarios, folder: Path) -> Picture:
    model, periods, capacities = scenarios.model, scenarios.periods, scenarios.capacities
    names, assets, edges = list(model.assets), scenarios.leading(4), periods.edges + periods.origin
    figure = Figure(figsize=(9.6 if len(assets) > 2 else 7.6, 7.0), layout="constrained")
    halves = figure.add_gridspec(2, height_ratios=(1, 1.85))
    above, below = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])

    means = {name: total / np.diff(periods.edges)[:, None] for name, total in scenarios.energy.items()}
    scale, unit = power_unit(model, float(means["demand"].max()))
    drivers = [("Demand", f"mean power{unit}", means["demand"] / scale, GREY)]
    if "price" in means:
        drivers.append(("Price of shortfall", "multiple of today's", means["price"], RED))
    top = above.subplots(1, len(drivers), squeeze=False)[0]
    for axes, (title, quantity, values, colour) in zip(top, drivers, strict=True):
        fan(axes, edges, np.vstack([values, values[-1:]]), colour, steps=True)
        axes.set(title=title, ylabel=quantity)
        time_axis(axes, periods)

    colours = list(asset_colours(model.assets).values())
    scale, unit = power_unit(model, float(capacities.fan.max()))
    grid = below.subplots(2, len(assets), squeeze=False, sharex=True)
    for (upper, lower), asset in zip(grid.T, assets, strict=True):
        orders, colour = np.diff(capacities.ordered[asset], axis=0) / scale, colours[asset]
        fan(upper, edges, np.vstack([orders, orders[-1:]]), colour, steps=True)
        upper.stairs(orders.mean(1), edges, baseline=None, color="black", lw=0.8, ls=":", label="mean")
        standing = capacities.fan[asset] / scale
        fan(lower, scenarios.time + periods.origin, standing, colour, steps=scenarios.schedule is not None)
        lead = model.assets[names[asset]].lead_time
        wait = f"\n{lead:g} year{'s' * (lead != 1)} to build" if lead else ""
        upper.set_title(shorten(names[asset], 22) + wait)
        time_axis(lower, periods)
    grid[0, 0].set_ylabel(f"ordered{unit}")
    grid[1, 0].set_ylabel(f"standing{unit}")
    for axes in figure.axes:
        few_ticks(axes.yaxis)
    legend(figure, grid[0, 0], columns=4)
    caption = (
        f"Demand and orders are by period. Capacity is over {capacities.fan.shape[2]:,} scenarios, and "
        f"demand over {len(scenarios.cost):,}.{selection(scenarios, assets)}"
    )
    return render(figure, "outlook", "Demand, orders and standing capacity", caption, folder)


def response_curves(scenarios: Scenarios, response: Response, folder: Path) -> Picture:
    model, curves = scenarios.model, response.curves
    names, colours = list(model.assets), list(asset_colours(model.assets).values())
    scale, unit = power_unit(model, max(float(curve.orders.max()) for curve in curves))
    columns = 2 if len(curves) == 4 else 3
    figure, grid = panels(len(curves), columns, sharey=True)
    for axes, curve in zip(grid, curves, strict=True):
        for asset in response.assets:
            name = shorten(names[asset], 22)
            axes.plot(curve.change, curve.orders[asset] / scale, c=colours[asset], lw=1.8, label=name)
        axes.set(
            title=shorten(curve.name) + " *" * bool(curve.beside),
            xlabel=f"{curve.scaled} is {curve.direction} by",
        )
        axes.xaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    for axes in grid[::columns]:
        axes.set_ylabel(f"order{unit}")
    legend(figure, grid[0], columns=5)
    caption = f"The order of {response.when}, against the level that one shock has reached by then."
    if beside := next((curve.beside for curve in curves if curve.beside), None):
        figure.supxlabel(f"* on top of {shorten(beside, 90)}", fontsize=9)
    return render(figure, "shock_response", "How shocks change the next order", caption, folder)
