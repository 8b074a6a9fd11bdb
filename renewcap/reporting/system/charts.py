"""The charts that a system's pages are made of: stacked bars, rows of bars, and their axes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike, NDArray

from renewcap._utils.arrays import Array
from renewcap.reporting.colours import asset_colours
from renewcap.reporting.plots import PAGE_WIDTH, few_ticks, panels
from renewcap.reporting.system.amounts import Unit, column
from renewcap.reporting.text import shorten, text_width
from renewcap.system.schema import STORAGE, System, path_at

MAX_LAYERS = 12  # of assets in one chart; more are drawn as one
MAX_CATEGORIES = 16  # that are named on an axis
OTHER_ASSETS = "#B0B0B0"
NEGLIGIBLE = 1e-7  # of a chart's largest amount
BAR_WIDTH = 0.82


@dataclass(frozen=True)
class Layer:
    """One series of a stacked chart."""

    name: str
    colour: str
    values: Array  # (bars,)

    @property
    def label(self) -> str:
        """The name, short enough for a legend."""
        return shorten(self.name, 26)


def asset_layers(system: System, values: Array) -> list[Layer]:
    """Make a layer of each asset's `values`, (assets, bars), in the order of `stacking_order`."""
    by_name, colours = dict(zip(system.assets, values, strict=True)), asset_colours(system.assets)
    return largest_layers([Layer(name, colours[name], by_name[name]) for name in stacking_order(system)])


def largest_layers(layers: Sequence[Layer]) -> list[Layer]:
    """Leave out the assets' layers that have nothing, and join the smallest of very many."""
    sizes = np.array([np.abs(layer.values).sum() for layer in layers])
    present = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes > NEGLIGIBLE * sizes.max())]
    count = len(present) if len(present) <= MAX_LAYERS else MAX_LAYERS - 1
    shown = [layers[index] for index in sorted(present[:count])]
    if others := [layers[index].values for index in present[count:]]:
        shown.append(Layer("other assets", OTHER_ASSETS, np.sum(others, 0)))
    return shown


def stacking_order(system: System) -> list[str]:
    """Order the assets from the bottom of a stack: sites, plants by their first marginal cost, the store."""
    plants = sorted(system.plants, key=lambda name: float(path_at(system.plants[name].marginal_cost, 0)))
    return [*system.sites, *plants, STORAGE] if system.storage else [*system.sites, *plants]


def wide_panels(count: int, height: float = 3.5) -> tuple[Figure, list[Axes]]:
    """Make a row of panels, with faint horizontal grid lines and thousands separated on the y axis."""
    figure, grid = panels(count, columns=count, size=(PAGE_WIDTH if count > 1 else 7.2, height))
    for axes in grid:
        tidy(axes)
        few_ticks(axes.yaxis, gaps=6)
    return figure, grid


def tidy(axes: Axes) -> None:
    """Give a panel faint horizontal grid lines, and separate the thousands on its y axis."""
    axes.grid(axis="y", color="#E6E6E6", lw=0.7)
    axes.set_axisbelow(True)
    axes.yaxis.set_major_formatter(tick_text)


def tick_text(value: float, _: object = None) -> str:
    """Label a tick in full, such as 200,000, and never with a power of ten in a corner."""
    return f"{value + 0.0:,.12g}".replace("-", "\N{MINUS SIGN}")


def year_axis(axes: Axes, years: NDArray[np.int64], margin: float = 0.7, gaps: int = 5) -> None:
    """Mark whole years on the x axis."""
    axes.set_xlim(years[0] - margin, years[-1] + margin)
    axes.xaxis.set_major_locator(MaxNLocator(gaps, steps=[1, 2, 5, 10], integer=True, min_n_ticks=1))


def category_axis(axes: Axes, names: Sequence[str]) -> None:
    """Name the positions 0, 1, ... on the x axis. Long names are slanted, and many are thinned out."""
    every = math.ceil(len(names) / MAX_CATEGORIES)
    slant = {"rotation": 35, "ha": "right", "rotation_mode": "anchor"} if _is_crowded(names) else {}
    axes.set_xticks(range(0, len(names), every), [shorten(name) for name in names[::every]], **slant)  # type: ignore[arg-type]
    margin = 0.7 + 0.3 * max(0, 3 - len(names))  # or one or two bars would be very wide
    axes.set_xlim(-margin, len(names) - 1 + margin)


def category_height(names: Sequence[str]) -> float:
    """The height in inches of a figure with these names on its x axes."""
    return 3.5 + 0.04 * min(30, max(map(len, names))) if _is_crowded(names) else 3.5


def _is_crowded(names: Sequence[str]) -> bool:
    return min(len(names), MAX_CATEGORIES) * (max(map(text_width, names)) + 1) > 54


def bars(axes: Axes, x: ArrayLike, layer: Layer, bottom: ArrayLike = 0.0, width: float = BAR_WIDTH) -> None:
    """Draw a layer as bars. They are one artist, which draws twenty times as fast as those of `Axes.bar`."""
    centre, low, height = np.broadcast_arrays(np.asarray(x, dtype=float), bottom, layer.values)
    left, right, high = centre - width / 2, centre + width / 2, low + height
    corners = np.transpose([[left, low], [left, high], [right, high], [right, low]], (2, 0, 1))
    drawn = PolyCollection(list(corners), facecolors=layer.colour, linewidths=0, label=layer.label)
    drawn.sticky_edges.y.append(0)
    axes.add_collection(drawn)
    axes.autoscale_view()


def stacked_bars(axes: Axes, x: ArrayLike, layers: Sequence[Layer], unit: Unit) -> None:
    """Stack layers in `unit`: upwards from 0, and downwards where they are negative."""
    above, below = np.zeros(np.shape(x)), np.zeros(np.shape(x))
    for layer in layers:
        values = layer.values / unit.size
        bars(axes, x, Layer(layer.name, layer.colour, values), np.where(values < 0, below, above))
        above, below = above + values.clip(min=0), below + values.clip(max=0)
    if not above.any() and not below.any():
        axes.set_ylim(0, 1)


def bar_rows(axes: Axes, layers: Sequence[Layer], unit: Unit, quantity: str) -> None:
    """Draw layers of one value each as named horizontal bars: the form of a stack that has only one bar."""
    values = np.array([layer.values[0] for layer in layers]) / unit.size
    drawn = axes.barh(range(len(layers)), values, 0.7, color=[layer.colour for layer in layers])
    axes.bar_label(drawn, column(values), padding=3)
    axes.set_yticks(range(len(layers)), [layer.label for layer in layers])
    axes.set(xlabel=quantity)
    axes.margins(x=0.2)
    # All panels of the figure get as many rows, so that their bars are equally thick.
    in_rows = [panel for panel in axes.figure.axes if panel.containers]
    for panel in in_rows:
        panel.set_ylim(max(3, *(len(other.containers[0]) for other in in_rows)) - 0.5, -0.5)
    axes.xaxis.set_major_formatter(tick_text)
    axes.tick_params(axis="y", length=0)
    axes.grid(visible=False)


def by_year(axes: Axes, years: NDArray[np.int64], layers: Sequence[Layer], unit: Unit, quantity: str) -> None:
    """Draw layers as a stacked bar for each year, or as rows if there is only one year."""
    if len(years) == 1:
        bar_rows(axes, layers, unit, quantity)
    else:
        stacked_bars(axes, years, layers, unit)
        year_axis(axes, years)
        axes.set_ylabel(quantity)
