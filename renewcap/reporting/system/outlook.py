"""The figure of a plan under shocks: fans of what may come, of what is built, and of what follows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from renewcap._utils.arrays import Array
from renewcap.reporting.colours import GREY, asset_colours
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import PAGE_WIDTH, fan, few_ticks, render
from renewcap.reporting.system import charts
from renewcap.reporting.system.amounts import mass_unit, money_unit
from renewcap.reporting.text import shorten
from renewcap.solvers.system_control.results import SampleFutures
from renewcap.system.schema import System

MAX_SHOCKS = 10
MAX_ASSETS = 12
ROW_HEIGHT = 1.65  # inches, with the panels' titles and ticks
HEADING_HEIGHT = 0.45
SHOCK_COLOUR = "#7A4B6E"
COST_COLOUR = "#3D5A80"
EMISSIONS_COLOUR = "#5F6B5A"


@dataclass(frozen=True)
class _Fan:
    title: str
    colour: str
    values: Array  # (futures, years)


@dataclass(frozen=True)
class _Band:
    """A part of the figure: a heading, and a panel for each fan."""

    heading: str
    fans: Sequence[_Fan]
    most_columns: int

    @property
    def rows(self) -> int:
        return math.ceil(len(self.fans) / self.most_columns)

    @property
    def columns(self) -> int:
        return math.ceil(len(self.fans) / self.rows)

    @property
    def height(self) -> float:
        return HEADING_HEIGHT + ROW_HEIGHT * self.rows


def outlook_figure(system: System, sample: SampleFutures, folder: Path) -> Picture:
    """Draw fans of the shocks, of each asset's capacity, and of each year's cost and emissions."""
    shocks = [
        _Fan(name, SHOCK_COLOUR, shock.multiplier(sample.levels[..., index]))
        for index, (name, shock) in enumerate(system.shocks.items())
    ]
    assets = _capacity_fans(system, sample.standing)
    money, mass = money_unit(np.median(sample.cost)), mass_unit(np.median(sample.emissions))
    results = [_Fan(money.heading("cost", "a year"), COST_COLOUR, sample.cost / money.size)]
    if sample.emissions.any():
        results.append(
            _Fan(mass.heading("emissions", "a year"), EMISSIONS_COLOUR, sample.emissions / mass.size)
        )
    bands = [
        _Band("What may come: each shock's multiplier", shocks[:MAX_SHOCKS], 5),
        _Band("What the plan builds: capacity standing (MW)", assets, 3 if len(assets) in (5, 6, 9) else 4),
        _Band("What follows", results, 2),
    ]
    bands = [band for band in bands if band.fans]
    heights = [band.height for band in bands]
    figure = Figure(figsize=(PAGE_WIDTH, sum(heights) + 0.3), layout="constrained")
    parts = figure.subfigures(len(bands), squeeze=False, height_ratios=heights, hspace=0.05)
    for part, band in zip(parts.flat, bands, strict=True):
        _draw_band(part, band, system)
    keys = [Patch(color=GREY, alpha=0.18, lw=0), Patch(color=GREY, alpha=0.47, lw=0), Line2D([], [], c=GREY)]
    figure.legend(keys, ["90% of futures", "50% of futures", "median"], loc="outside lower center", ncols=3)

    caption = (
        f"Over {len(sample.levels):,} futures. Shocks are as each year starts. Costs are not discounted."
    )
    if len(assets) < len(system.assets):
        caption += " Capacity is shown for the assets of which the plan orders the most."
    if len(shocks) > MAX_SHOCKS:
        caption += f" The first {MAX_SHOCKS} of {len(shocks)} shocks are shown."
    return render(figure, "outlook", "The outlook", caption, folder)


def _capacity_fans(system: System, standing: Array) -> list[_Fan]:
    """A fan for each asset that the plan adds to in a visible share of futures, in the system's order."""
    names, colours = list(system.assets), asset_colours(system.assets)
    existing = np.array([asset.existing_capacity(system.years) for asset in system.assets.values()])
    added = np.quantile((standing - existing).max(2), 0.95, axis=0)
    count = min(MAX_ASSETS, np.count_nonzero(added > 1e-4 * standing.max()))
    shown = sorted(np.argsort(-added, kind="stable")[:count])
    return [_Fan(names[index], colours[names[index]], standing[:, index]) for index in shown]


def _draw_band(part: SubFigure, band: _Band, system: System) -> None:
    part.suptitle(band.heading, x=0.005, ha="left", fontsize=10.5, weight="bold")
    edges = np.append(system.years, system.years[-1] + 1)
    for index, shown in enumerate(band.fans, 1):
        axes = part.add_subplot(band.rows, max(2, band.columns), index)
        if system.horizon > 1:
            fan(axes, system.years.astype(float), shown.values.T, shown.colour, steps=False)
        else:
            fan(axes, edges.astype(float), np.tile(shown.values.T, (2, 1)), shown.colour, steps=True)
        axes.lines[-1].set_color(0.72 * np.array(to_rgb(shown.colour)))  # or a pale median would not show
        axes.set_title(shorten(shown.title, 100 // max(2, band.columns)), fontsize=9)
        axes.set_label(shown.title)
        charts.tidy(axes)
        few_ticks(axes.yaxis, gaps=4)
        charts.year_axis(
            axes, system.years if system.horizon > 1 else edges, margin=0, gaps=10 // max(2, band.columns)
        )
