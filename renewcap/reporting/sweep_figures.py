"""A sweep's results drawn against what was swept, as figures and as curves in TensorBoard."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from operator import attrgetter
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from renewcap.analysis.ranking import Candidate, Estimate, Group
from renewcap.reporting.colours import BLUE, COLOURS, GREY, ORANGE, RED
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import legend, money_axis, panels, render, styled
from renewcap.reporting.sweep import solver_value_name
from renewcap.reporting.tensorboard import event_log
from renewcap.reporting.text import label, setting, shorten

MOST_ROWS = 30
MOST_TICKS = 10  # on a logarithmic axis, which has one at each value of the key
OWN_VALUES = {"dbdp_jump": "Y(0)", "grid": "grid value"}  # by solver; they are drawn beside the costs
LARGEST_STEP = 2**63 - 1  # that TensorBoard can store


@dataclass(frozen=True)
class Quantity:
    """What a figure shows of each candidate, and the answer that this should come close to."""

    name: str
    estimate: Callable[[Candidate], Estimate]
    known: Callable[[Candidate], float | None] = lambda candidate: None
    known_name: str = "known answer"


@dataclass(frozen=True)
class Curves:
    """Candidates in the order of one numeric key: a line for each choice of the other keys, by its label."""

    key: str
    lines: dict[str, list[Candidate]]

    def positions(self, line: Sequence[Candidate]) -> list[float]:
        return [candidate.settings[self.key] for candidate in line]


def capacity_figures(groups: Sequence[Group], folder: Path) -> list[Picture]:
    """Draw each group's costs or, in a convergence study, the solver's values."""
    pictures = []
    for index, group in enumerate(groups, 1):
        quantity, name = Quantity("expected cost", attrgetter("cost")), "cost_curve"
        if group.best is None:
            name = "convergence"
            if value_name := solver_value_name(group):
                exact = attrgetter("cost.mean")
                quantity = Quantity(value_name, attrgetter("value"), exact, "cost by exact simulation")
        pictures.append(_figure(group, quantity, f"{name}_{index}" if len(groups) > 1 else name, folder))
    return pictures


def problems_figure(group: Group, quantity: str, name: str, folder: Path) -> Picture:
    """Draw the results of a sweep of problems, with their known answers."""
    return _figure(group, Quantity(quantity, attrgetter("value"), attrgetter("known_answer")), name, folder)


def log_sweep(folder: Path, groups: Sequence[Group], pictures: Sequence[Picture]) -> None:
    """Add the figures and curves of the sweep in `folder` to TensorBoard."""
    with event_log(folder) as events:
        events.layout(["sweep/"])
        events.pictures(pictures)
        for group in groups:
            for suffix, step, run_figures in _tensorboard_points(group):
                for name, figure in run_figures.items():
                    events.scalar(f"sweep/{name}{suffix}", step, figure)
        events.flush()


def _tensorboard_points(group: Group) -> list[tuple[str, int, dict[str, float]]]:
    """Each point of the group's curves: the end of its tags, its step, and its figures by name."""
    curves = _curves(group) or _curves(_by_seed(group))
    points = []
    for name, line in curves.lines.items() if curves else [("", group.candidates)]:
        axis, steps = _steps(curves.key, curves.positions(line)) if curves else ("point", range(len(line)))
        scope = f"{label(group.settings)} {name}".strip()
        suffix = f" by {axis} with {scope}" if scope else f" by {axis}"
        for step, candidate in zip(steps, line, strict=True):
            figures = {"value": candidate.value.mean}
            if candidate.first["cost"]:
                figures["cost"] = candidate.cost.mean
            if candidate.known_answer is not None:
                figures["known answer"] = candidate.known_answer
            points.append((suffix, step, figures))
    return points


def _steps(key: str, positions: Sequence[float]) -> tuple[str, Sequence[int]]:
    """Name an axis, and give its steps. Steps are whole numbers, so other keys are shown in thousandths."""
    whole = key != "A" and all(type(position) is int for position in positions)
    steps = [round(position if whole else 1000 * position) for position in positions]
    if len(set(steps)) < len(steps) or max(map(abs, steps)) > LARGEST_STEP:
        return "point", range(len(steps))
    return (key if whole else f"1000 x {key}"), steps


def _by_seed(group: Group) -> Group:
    """If only the seed was swept, make each seed a candidate. Any other group is returned as it is."""
    if len(group.candidates) != 1:
        return group
    return Group([Candidate({"seed": run["seed"]}, [run]) for run in group.candidates[0].runs])


def _curves(group: Group) -> Curves | None:
    """Arrange the candidates along the numeric key with the most values, if that makes few enough lines."""
    values = {key: [candidate.settings.get(key) for candidate in group.candidates] for key in group.keys}
    counts = {
        key: len(set(column))
        for key, column in values.items()
        if all(type(value) in (int, float) for value in column)
    }
    if max(counts.values(), default=0) < 2:
        return None
    key = max(counts, key=counts.__getitem__)
    lines: dict[str, list[Candidate]] = {}
    for candidate in sorted(group.candidates, key=lambda candidate: candidate.settings[key]):
        others = {other: value for other, value in candidate.settings.items() if other != key}
        lines.setdefault(label(others), []).append(candidate)
    return Curves(key, lines) if len(lines) < len(COLOURS) else None


def _figure(group: Group, quantity: Quantity, name: str, folder: Path) -> Picture:
    if any(len(candidate.runs) > 1 for candidate in group.candidates):
        caption = "Means over seeds, with 95% intervals by Student's t. Each small dot is one seed."
    else:
        caption = "With 95% intervals from each run's own error, which may be too narrow to see."
    with styled():
        figure, (axes,) = panels()
        if curves := _curves(group):
            _draw_curves(axes, curves, quantity)
            if group.best is None:
                _scale_key_axis(axes, curves)
            else:
                _draw_values_and_best(axes, curves, group.best)
        else:
            rows = _draw_rows(axes, group, quantity)
            figure.set_figheight(1.5 + 0.25 * rows)
            if rows < len(group.candidates):
                caption += f" Only {rows} of the {len(group.candidates)} choices are shown."
        legend(figure, axes)
        subject = "Costs" if group.best else "Results"
        return render(
            figure, name, f"{subject} over the sweep {label(group.settings)}".strip(), caption, folder
        )


def _draw_curves(axes: Axes, curves: Curves, quantity: Quantity) -> None:
    for colour, (name, line) in zip(COLOURS, curves.lines.items(), strict=False):
        x, name = np.array(curves.positions(line)), shorten(name, 32) or quantity.name
        estimates = [quantity.estimate(candidate) for candidate in line]
        low, high = np.transpose([estimate.interval for estimate in estimates])
        axes.plot(x, [estimate.mean for estimate in estimates], c=colour, label=name)
        axes.fill_between(x, low, high, color=colour, alpha=0.3, lw=0)
        if dots := _seed_dots(line, quantity):
            places, values = zip(*dots, strict=True)
            axes.plot(x[list(places)], values, ".", ms=3, c=colour)
        known = np.array([quantity.known(candidate) for candidate in line], dtype=float)
        if not np.isnan(known).all():
            axes.plot(x, known, "x--", c=GREY, lw=1, label=quantity.known_name)
    axes.set(xlabel="threshold A" if curves.key == "A" else curves.key, ylabel=quantity.name)
    money_axis(axes.yaxis)


def _draw_values_and_best(axes: Axes, curves: Curves, best: Candidate) -> None:
    """Add the solver's own values to the curves of costs, and mark the best candidate."""
    for colour, (name, line) in zip(COLOURS, curves.lines.items(), strict=False):
        if words := OWN_VALUES.get(line[0].first["solver"]):
            x, colour = curves.positions(line), colour if name else ORANGE
            axes.plot(x, [candidate.value.mean for candidate in line], "o", ms=4, c=colour, label=words)
            if len(line[0].runs) > 1:
                low, high = np.transpose([candidate.value.interval for candidate in line])
                axes.vlines(x, low, high, colors=colour)
    chosen = best.settings[curves.key]
    axes.plot(
        chosen, best.cost.mean, "*", ms=14, mfc="none", c=RED, label=f"{curves.key}* = {setting(chosen)}"
    )


def _scale_key_axis(axes: Axes, curves: Curves) -> None:
    """A convergence study usually doubles its key, which calls for a logarithmic axis."""
    tried = sorted({position for line in curves.lines.values() for position in curves.positions(line)})
    if 2 < len(tried) <= MOST_TICKS and tried[0] > 0 and min(np.divide(tried[1:], tried[:-1])) >= 1.5:
        axes.set_xscale("log")
        axes.set_xticks(tried, list(map(setting, tried)))
        axes.minorticks_off()
    elif all(type(position) is int for position in tried):
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))


def _draw_rows(axes: Axes, group: Group, quantity: Quantity) -> int:
    """Draw one row for each candidate, the cheapest first if they are ranked. Return the number of rows."""
    shown = sorted(group.candidates, key=attrgetter("cost.mean")) if group.best else group.candidates
    shown = shown[:MOST_ROWS]
    rows, estimates = range(len(shown)), [quantity.estimate(candidate) for candidate in shown]
    axes.plot([estimate.mean for estimate in estimates], rows, "o", c=BLUE, label=quantity.name)
    low, high = np.transpose([estimate.interval for estimate in estimates])
    axes.hlines(rows, low, high, colors=BLUE)
    if dots := _seed_dots(shown, quantity):
        places, values = zip(*dots, strict=True)
        axes.plot(values, places, ".", ms=4, c=RED, label="one seed")
    for row, candidate in enumerate(shown if group.best else ()):
        if words := OWN_VALUES.get(candidate.first["solver"]):
            axes.plot(candidate.value.mean, row + 0.25, "o", ms=4, c=ORANGE, label=words)
            axes.hlines(row + 0.25, *candidate.value.interval, colors=ORANGE)
    known = np.array([quantity.known(candidate) for candidate in shown], dtype=float)
    if not np.isnan(known).all():
        axes.plot(known, rows, "x", c=GREY, label=quantity.known_name)
    names = [label(each.settings) or each.first.get("problem") or each.first["policy"] for each in shown]
    axes.set_yticks(rows, [shorten(name, 48) for name in names])
    axes.set(xlabel=quantity.name, ylim=(len(shown) - 0.5, -0.5))
    money_axis(axes.xaxis)
    return len(shown)


def _seed_dots(candidates: Sequence[Candidate], quantity: Quantity) -> list[tuple[int, float]]:
    """Each seed's own result, with the place of its candidate in the list. One seed alone gets no dot."""
    return [
        (place, quantity.estimate(Candidate({}, [run])).mean)
        for place, candidate in enumerate(candidates)
        for run in candidate.runs
        if len(candidate.runs) > 1
    ]
