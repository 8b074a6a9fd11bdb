"""The numbers that a figure shows, read back from what was drawn, so that every figure has a CSV.

The table is long: one row for each point of each series of each panel. A line or a marker has `x` and `y`.
A band or an error bar has `low` and `high`, a bar has those and its length, and a colour map has `value`.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from matplotlib import dates
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.lines import Line2D
from matplotlib.patches import Polygon, StepPatch
from matplotlib.ticker import FixedLocator
from numpy.typing import ArrayLike, NDArray

from renewcap.reporting.tables import csv_text

_NAMES = ("panel", "series", "x_axis", "y_axis")
_NUMBERS = ("x", "y", "low", "high", "value")
_DATE_FORMATTERS = (dates.AutoDateFormatter, dates.ConciseDateFormatter, dates.DateFormatter)


@dataclass
class _Series:
    kind: str  # names the series if it has no label
    label: str
    columns: dict[str, ArrayLike] = field(default_factory=dict)  # some of _NUMBERS, of one length


def figure_csv(figure: Figure) -> str:
    """Return all the data drawn in `figure` as CSV. Columns that no series uses are left out.

    A panel is named by its label, or else by its title.
    """
    panels = [axes for axes in figure.axes if axes.get_label() != "<colorbar>"]
    rows: list[dict[str, object]] = []
    for index, axes in enumerate(panels, 1):
        title = " ".join(
            (given_label(axes) or axes.get_title() or axes.get_title("left") or f"panel {index}").split()
        )
        axis_names = [" ".join(label.split()) for label in (axes.get_xlabel(), axes.get_ylabel())]
        unlabelled: Counter[str] = Counter()
        for series in _drawn_series(axes):
            if not series.label:
                unlabelled[series.kind] += 1
            name = series.label or f"{series.kind} {unlabelled[series.kind]}"
            names = dict(zip(_NAMES, (title, name, *axis_names), strict=True))
            cells = {key: _cells(axes, key, values) for key, values in series.columns.items()}
            rows += [names | dict(zip(cells, row, strict=True)) for row in zip(*cells.values(), strict=True)]
    header = [*_NAMES, *(key for key in _NUMBERS if any(key in row for row in rows))]
    return csv_text(header, ([row.get(key) for key in header] for row in rows))


def given_label(artist: Artist | BarContainer) -> str:
    """The label that an artist was given, or "" if matplotlib made one up. A user's may begin with "_"."""
    label = str(artist.get_label() or "")
    made_up = label.rstrip("0123456789") in ("_child", "_container", "_nolegend_")
    return "" if made_up else label


def _drawn_series(axes: Axes) -> Iterator[_Series]:
    for container in axes.containers:
        if isinstance(container, BarContainer) and len(container):
            yield _Series("bars", given_label(container) or given_label(container[0]), _bars(container))
    for artist in (*axes.collections, *axes.patches, *axes.images, *axes.lines):
        label = given_label(artist)
        match artist:
            case Line2D():
                yield _Series("line", label, _line(axes, artist))
            case StepPatch():
                yield _Series("steps", label, _steps(artist))
            case Polygon():
                yield _Series("outline", label, _points(artist.get_xy()))
            case PathCollection():
                yield _Series("points", label, _points(artist.get_offsets()))
            case LineCollection() if artist.get_segments():
                yield _Series("ranges", label, _ranges(artist))
            case PolyCollection() if _holds_bars(artist):
                yield _Series("bars", label, _bar_collection(artist))
            case PolyCollection():
                for path in artist.get_paths():
                    yield _Series("band", label, _band(np.asarray(path.vertices)))
            case QuadMesh() | AxesImage():
                yield _Series("map", label, _colour_map(artist))


def _points(points: ArrayLike) -> dict[str, ArrayLike]:
    x, y = np.reshape(points, (-1, 2)).T
    return {"x": x, "y": y}


def _line(axes: Axes, line: Line2D) -> dict[str, ArrayLike]:
    """A line right across the panel, as from `axhline` or `axvline`, has only one coordinate."""
    points = np.asarray(line.get_xydata())
    if line.get_transform() is axes.get_yaxis_transform():
        return {"y": points[:1, 1]}
    if line.get_transform() is axes.get_xaxis_transform():
        return {"x": points[:1, 0]}
    return _points(points)


def _bars(bars: BarContainer) -> dict[str, ArrayLike]:
    left, bottom, width, height = np.array([bar.get_bbox().bounds for bar in bars]).T
    if bars.orientation == "horizontal":
        return {"x": width, "y": bottom + height / 2, "low": left, "high": left + width}
    return {"x": left + width / 2, "y": height, "low": bottom, "high": bottom + height}


def _holds_bars(shapes: PolyCollection) -> bool:
    """Whether all shapes have four corners, with an upright first side."""
    outlines = [np.asarray(path.vertices) for path in shapes.get_paths()]
    return bool(outlines) and all(
        len(corners) == 5 and corners[0, 0] == corners[1, 0] for corners in outlines
    )


def _bar_collection(bars: PolyCollection) -> dict[str, ArrayLike]:
    x, y = np.transpose([path.vertices for path in bars.get_paths()])  # (corners, bars) each
    return {"x": (x[0] + x[2]) / 2, "y": y[1] - y[0], "low": y.min(0), "high": y.max(0)}


def _steps(steps: StepPatch) -> dict[str, ArrayLike]:
    """`x` is where each step starts. `y` is its height above its baseline, if it has one."""
    values, edges, baseline = steps.get_data()
    if baseline is None:
        return {"x": edges[:-1], "y": values}
    low = np.broadcast_to(baseline, values.shape)
    return {"x": edges[:-1], "y": values - low, "low": low, "high": values}


def _ranges(lines: LineCollection) -> dict[str, ArrayLike]:
    """Error bars, and the like."""
    segments = [segment for segment in lines.get_segments() if len(segment)]
    if segments and all(len(segment) == 2 for segment in segments):
        (x0, x1), (y0, y1) = np.transpose(segments)
        if np.array_equal(x0, x1):
            return {"x": x0, "low": y0, "high": y1}
        if np.array_equal(y0, y1):
            return {"y": y0, "low": x0, "high": x1}
    return _points(np.concatenate(segments) if segments else [])


def _band(outline: NDArray[np.float64]) -> dict[str, ArrayLike]:
    """`fill_between` goes out along one edge and back along the other, with a point more at each turn."""
    count = (len(outline) - 3) // 2
    out, back = outline[1 : count + 1], outline[count + 2 : -1][::-1]
    if count < 1 or out.shape != back.shape or not np.array_equal(out[:, 0], back[:, 0]):
        return _points(outline)
    return {"x": out[:, 0], "low": np.minimum(out, back)[:, 1], "high": np.maximum(out, back)[:, 1]}


def _colour_map(artist: QuadMesh | AxesImage) -> dict[str, ArrayLike]:
    """Each cell's centre and value."""
    values = _floats(artist.get_array())
    if isinstance(artist, QuadMesh):
        corners = np.asarray(artist.get_coordinates())
        if values.size != corners[..., 0].size:  # Gouraud shading has its values at the corners
            corners = (corners[:-1, :-1] + corners[1:, 1:]) / 2
        return _points(corners) | {"value": values.ravel()}
    left, right, bottom, top = artist.get_extent()
    first, last = (top, bottom) if artist.origin == "upper" else (bottom, top)
    rows, columns = values.shape[:2]
    x, y = np.linspace(left, right, 2 * columns + 1)[1::2], np.linspace(first, last, 2 * rows + 1)[1::2]
    return _points(np.stack(np.meshgrid(x, y), -1)) | {"value": np.atleast_3d(values).mean(2).ravel()}


def _floats(values: ArrayLike | None) -> NDArray[np.float64]:
    """Masked values become NaN."""
    return np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)


def _cells(axes: Axes, column: str, values: ArrayLike) -> list[object]:
    """A column's cells: dates on a time axis, names on a categorical one, and otherwise numbers."""
    numbers = _floats(values)
    if axis := {"x": axes.xaxis, "y": axes.yaxis}.get(column):
        if isinstance(axis.get_major_formatter(), _DATE_FORMATTERS) and np.isfinite(numbers).all():
            return [f"{moment:%Y-%m-%d %H:%M}" for moment in dates.num2date(numbers)]
        if (names := _categories(axis)) and all(round(value, 6) in names for value in numbers.tolist()):
            return [names[round(value, 6)] for value in numbers.tolist()]
    return [float(f"{value:.7g}") if np.isfinite(value) else None for value in numbers.tolist()]


def _categories(axis: Axis) -> dict[float, str]:
    """The name at each tick, if the ticks were placed by hand and named other than by their positions."""
    if not isinstance(axis.get_major_locator(), FixedLocator) and axis.get_units() is None:
        return {}
    ticks = list(axis.get_majorticklocs())
    names = axis.get_major_formatter().format_ticks(ticks)
    if len(set(names)) < len(names) or names == [f"{tick:g}" for tick in ticks]:
        return {}
    return {round(float(tick), 6): name for tick, name in zip(ticks, names, strict=True)}
