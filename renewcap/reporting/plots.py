"""What every figure shares: its style, its panels and legend, and saving it as PNG, PDF and CSV.

A figure is made like this:

    with styled():
        figure, (axes,) = panels()
        axes.plot(years, costs, label="cost")
        legend(figure, axes)
        picture = render(figure, "costs", "Cost by year", "A caption.", folder)
"""

import io
import math
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import matplotlib
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from renewcap._utils.io import replacing, write_text
from renewcap.reporting.colours import COLOURS
from renewcap.reporting.figure_data import figure_csv, given_label
from renewcap.reporting.fonts import add_fallback_fonts
from renewcap.reporting.page import PICTURE_DPI, Picture
from renewcap.reporting.text import number, text_width

PAGE_WIDTH = 9.6  # of a figure that fills the page, in inches
TIME = "time (years)"

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.edgecolor": "#555555",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or every draw measures the tick labels to place the title
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.dpi": PICTURE_DPI,
    "font.size": 9,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.compression": 1,
    "pdf.fonttype": 42,  # TrueType; journals refuse matplotlib's default, Type 3
    "savefig.bbox": "standard",
    "savefig.dpi": "figure",
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Apply the reports' style. Draw and render inside this, which leaves the caller's settings alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # no installed font has it
        yield


def panels(
    count: int = 1, columns: int = 3, *, size: tuple[float, float] | None = None, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """Make a figure with `count` panels, in as many rows as they need. `size` is in inches."""
    columns = min(count, columns)
    rows = math.ceil(count / columns)
    if size is None and count == 1:
        size = (6.4, 3.6)
    elif size is None:
        size = (min(4.2 * columns, PAGE_WIDTH), rows * (2.9 if rows < 3 else 2.1))
    figure = Figure(figsize=size, layout="constrained")
    grid: list[Axes] = []
    for index in range(count):
        axes = figure.add_subplot(rows, columns, index + 1, sharey=grid[0] if sharey and grid else None)
        few_ticks(axes.xaxis, axes.yaxis, gaps=6 if count == 1 else 4)
        grid.append(axes)
    return figure, grid


def few_ticks(*axes: Axis, gaps: int = 4) -> None:
    """Limit the ticks of linear axes. Ticks and their labels take most of a figure's drawing time."""
    for axis in axes:
        cast(MaxNLocator, axis.get_major_locator()).set_params(nbins=gaps)


def money_axis(axis: Axis) -> None:
    """Label large costs in words, such as "2.5 billion", and not with a power of ten in a corner."""
    if axis.get_data_interval()[1] >= 1e7:
        axis.set_major_formatter(lambda value, _: re.sub(r"\.0+ |(\.\d*[1-9])0+ ", r"\1 ", number(value)))


def legend(figure: Figure, *sources: Axes, columns: int | None = None) -> None:
    """Put one legend above the figure, for all that has a label in the panels `sources`.

    By default it has as few even rows as the labels allow, and the figure grows to make room for them.
    """
    keys: dict[str, Artist] = {}
    for axes in sources:
        artists: list[Artist | BarContainer] = [
            each for each in axes.containers if isinstance(each, BarContainer)
        ]
        artists += [*axes.collections, *axes.patches, *axes.lines]
        for artist in artists:
            if label := given_label(artist):
                keys.setdefault(label, _legend_key(artist))
    if not keys:
        return
    if columns is None:
        # In inches, at most: a column is as wide as its longest label, with its key and the space between.
        widths = np.cumsum(sorted((0.62 + 0.066 * text_width(label) for label in keys), reverse=True))
        rows = math.ceil(len(keys) / max(1, int(np.sum(widths <= figure.get_figwidth()))))
        columns = math.ceil(len(keys) / rows)
        figure.set_figheight(figure.get_figheight() + 0.18 * (rows - 1))
    figure.legend(list(keys.values()), list(keys), loc="outside upper center", ncols=columns)


def _legend_key(artist: Any) -> Artist:
    if isinstance(artist, PolyCollection):
        # Before matplotlib 3.11, a figure's legend cannot show a band that lies in a subfigure.
        return Patch(facecolor=cast(Any, artist.get_facecolor()[0]))
    return artist


def fan(
    axes: Axes, time: NDArray[np.floating], values: NDArray[np.floating], colour: str, *, steps: bool
) -> None:
    """Draw the median of `values`, (times, scenarios), and bands for the middle 50% and 90% of them.

    With `steps`, each value holds until the next time.
    """
    low, lower, median, upper, high = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=1)
    for least, most, alpha, words in ((low, high, 0.18, "90% of scenarios"), (lower, upper, 0.35, "50%")):
        axes.fill_between(
            time, least, most, step="post" if steps else None, color=colour, alpha=alpha, lw=0, label=words
        )
    axes.plot(time, median, c=colour, drawstyle="steps-post" if steps else "default", label="median")
    axes.set_ylim(0, 1.08 * high.max() or 1)


def render(
    figure: Figure, name: str, title: str, caption: str, folder: Path | None = None, *, csv_name: str = ""
) -> Picture:
    """Turn a figure into a picture for a page.

    With a `folder`, also save it there as NAME.png and NAME.pdf, and its data as NAME.csv. The CSV names
    each series by its label and each panel by its title, so give those. `csv_name` replaces its NAME,
    where another file has that.
    """
    add_fallback_fonts(figure)
    _fix_layout(figure)
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    if folder is not None:
        with replacing(folder / f"{name}.png") as file:
            file.write(png.getvalue())
        with replacing(folder / f"{name}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
        write_text(folder / f"{csv_name or name}.csv", figure_csv(figure))
    return Picture(name, title, caption, png.getvalue())


def _fix_layout(figure: Figure) -> None:
    """Lay the figure out once. Left alone, matplotlib draws twice for each file and measures text anew."""
    FigureCanvasAgg(figure)  # its one renderer remembers the sizes of texts
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
