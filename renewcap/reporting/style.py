"""The look that every figure shares, and saving one."""

import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.rcsetup import cycler
from matplotlib.ticker import AutoLocator

from renewcap._utils.io import replacing
from renewcap.model.parameters import STORAGE, Model
from renewcap.reporting.tables import Table, number

# Okabe and Ito's colours, which stay distinct under colour blindness.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#666666",
)
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY)
_SITES = (BLUE, GREEN, ORANGE, SKY, "#332288", "#999933")

_STYLE: dict[Any, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.titlesize": 10,
    "axes.titley": 1.0,  # or every draw measures the tick labels to place the title
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "figure.dpi": 110,
    "font.size": 9,
    "image.cmap": "cividis",
    "legend.frameon": False,
    "lines.linewidth": 1.4,
    "pdf.compression": 1,
    "savefig.bbox": "standard",
    "savefig.dpi": "figure",
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
}


@dataclass(frozen=True)
class Picture:
    """A rendered figure, for a report or TensorBoard."""

    name: str
    title: str
    caption: str
    png: bytes
    tables: Sequence[Table] = ()  # shown below it


@contextmanager
def styled() -> Iterator[None]:
    """Draw and render figures inside this; the caller's own matplotlib settings are left alone."""
    with matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def panels(
    count: int = 1, columns: int = 3, *, size: tuple[float, float] | None = None, sharey: bool = False
) -> tuple[Figure, list[Axes]]:
    """A figure with `count` panels, in as many rows as they need."""
    columns = min(count, columns)
    rows = -(-count // columns)
    fitted = (6.4, 3.6) if count == 1 else (min(4.2 * columns, 9.6), 2.9 * rows if rows < 3 else 2.1 * rows)
    figure = Figure(figsize=size or fitted, layout="constrained")
    grid: list[Axes] = []
    for index in range(count):
        grid.append(figure.add_subplot(rows, columns, index + 1, sharey=grid[0] if sharey and grid else None))
        few_ticks(grid[-1].xaxis, grid[-1].yaxis, gaps=6 if count == 1 else 4)
    return figure, grid


def few_ticks(*axes: Axis, gaps: int = 4) -> None:
    """Ticks and their labels are most of a figure's time."""
    for axis in axes:
        cast(AutoLocator, axis.get_major_locator()).set_params(nbins=gaps)


def money_axis(axis: Axis) -> None:
    """Large costs in words, and not as a power of ten in a corner."""
    if axis.get_data_interval()[1] >= 1e7:
        axis.set_major_formatter(lambda value, _: re.sub(r"\.0+ |(\.\d*[1-9])0+ ", r"\1 ", number(value)))


def legend(figure: Figure, axes: Axes, columns: int = 3) -> None:
    """Above the figure, for the labelled artists of `axes`. A user's name may begin with an underscore."""
    artists = [*axes.collections, *axes.patches, *axes.lines]
    named = [artist for artist in artists if not re.fullmatch(r"_child\d+", str(artist.get_label()))]
    # Before matplotlib 3.11, a figure's legend cannot show a band that lies in a subfigure.
    keys = [Patch(facecolor=_fill(a)) if isinstance(a, PolyCollection) else a for a in named]
    figure.legend(keys, [str(a.get_label()) for a in named], loc="outside upper center", ncols=columns)


def _fill(band: PolyCollection) -> Any:
    return band.get_facecolor()[0]


def asset_colours(model: Model, shown: Iterable[int]) -> dict[int | str, str]:
    """By number, and the store's by name too. Red is left for shortfall."""
    sites = list(shown) if len(model.sites) > len(_SITES) else list(range(len(model.sites)))
    colours: dict[int | str, str] = dict(zip(sites, _SITES, strict=False))
    return colours | {len(model.sites): PURPLE, STORAGE: PURPLE}


def clipped(name: str, most: int = 30) -> str:
    """A user's name, short enough for a title."""
    return name if len(name) <= most else f"{name[: most - 1]}\N{HORIZONTAL ELLIPSIS}"


def render(figure: Figure, name: str, title: str, caption: str, folder: Path | None = None) -> Picture:
    """With a `folder`, the figure is also saved there as NAME.png and NAME.pdf."""
    _fix_layout(figure)
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    if folder is not None:
        with replacing(folder / f"{name}.png") as file:
            file.write(png.getvalue())
        with replacing(folder / f"{name}.pdf") as file:
            figure.savefig(file, format="pdf", metadata={"CreationDate": None})
    return Picture(name, title, caption, png.getvalue())


def _fix_layout(figure: Figure) -> None:
    """Place everything once. Left alone, matplotlib draws twice for each file and measures all text anew."""
    FigureCanvasAgg(figure)  # its one renderer remembers the sizes of texts
    if engine := figure.get_layout_engine():
        engine.execute(figure)
    figure.set_layout_engine(None)
