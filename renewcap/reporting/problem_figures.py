"""The figure of a run of an FBSDE: its value along lines through the states that paths reach."""

import warnings
from pathlib import Path
from typing import NamedTuple

import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.bsde.problems import Problem
from renewcap.bsde.solution import BsdeSolution
from renewcap.reporting.colours import COLOURS, GREY
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import legend, panels, render
from renewcap.reporting.text import number

PATHS, POINTS = 1024, 61
SHARES = (0.25, 0.5, 0.75, 1.0)  # of the horizon, at which the value is drawn
FEW_DIMENSIONS = 3  # up to this, each coordinate has a panel


class Line(NamedTuple):
    """States along a line, at one time."""

    time: float
    position: Tensor  # (POINTS,), on the horizontal axis
    states: Tensor  # (POINTS, dim)


@torch.no_grad()
def value_slices(problem: Problem, solution: BsdeSolution, folder: Path) -> Picture:
    """Draw the value at a few times and, if the solution is known, the error."""
    validated, process = solution.function.problem, solution.function.process
    paths, x0 = process.sample_paths(PATHS, stream(validated.x0.device, "slices")), validated.x0
    steps = sorted({max(1, round(share * process.steps)) for share in SHARES})
    clouds = {process.times[step]: paths[step] for step in steps}
    if validated.dim > FEW_DIMENSIONS:
        slices = {"mean of x": [_diagonal_line(time, states) for time, states in clouds.items()]}
        starts = [float(x0.mean())]
        caption = (
            "Each line moves all coordinates alike. Their differences are held at those of one typical path "
            "at that time."
        )
    else:
        names = ["x"] if validated.dim == 1 else [f"x[{index}]" for index in range(validated.dim)]
        slices = {
            name: [_coordinate_line(time, states, index) for time, states in clouds.items()]
            for index, name in enumerate(names)
        }
        starts, caption = x0.tolist(), _coordinate_caption(names, clouds)

    exact = validated.exact if validated.has("exact") else problem.exact
    is_known = exact(x0.new_zeros(2), x0.repeat(2, 1)) is not None
    count = len(slices)
    figure, axes = panels(2 * count if is_known else count, columns=max(2, count))
    for index, (name, lines) in enumerate(slices.items()):
        for line, colour in zip(lines, COLOURS, strict=False):
            with warnings.catch_warnings():  # the ends of a line may lie off the paths
                warnings.simplefilter("ignore", RuntimeWarning)
                value = solution.value(line.time, line.states)
            label = f"t = {line.time:.3g}"
            axes[index].plot(line.position.cpu(), value.cpu(), c=colour, label=label)
            if (known := exact(torch.full_like(value, line.time), line.states)) is not None:
                axes[count + index].plot(line.position.cpu(), (value - known).cpu(), c=colour, label=label)
                axes[count + index].set(
                    title=f"Error along {name}", xlabel=name, ylabel="value - exact value"
                )
        axes[index].plot([starts[index]], [solution.y0], "o", c=GREY, label="Y(0)")
        axes[index].set(title=f"Value along {name}", xlabel=name, ylabel="value")
    legend(figure, axes[0], columns=len(steps) + 1)
    return render(figure, "value", "The value along a slice", caption, folder)


def _coordinate_caption(names: list[str], clouds: dict[float, Tensor]) -> str:
    caption = "Each line spans 98% of the paths at its time."
    if len(names) == 1:
        return caption
    medians = [
        f"({', '.join(number(value, 3) for value in states.median(0).values.tolist())}) at t = {time:.3g}"
        for time, states in clouds.items()
    ]
    return f"{caption} The other coordinates are held at the paths' medians: {'; '.join(medians)}."


def _span(values: Tensor) -> Tensor:
    """Evenly spaced points over the middle 98% of `values`."""
    low, high = values.quantile(values.new_tensor([0.01, 0.99])).tolist()
    return torch.linspace(low, high, POINTS, device=values.device)


def _coordinate_line(time: float, states: Tensor, index: int) -> Line:
    line = states.median(0).values.repeat(POINTS, 1)
    line[:, index] = _span(states[:, index])
    return Line(time, line[:, index], line)


def _diagonal_line(time: float, states: Tensor) -> Line:
    """In many dimensions no path is near the diagonal, so the line is parallel to it, through a path."""

    def rank_from_median(values: Tensor) -> Tensor:
        return (values - values.median()).abs().argsort().argsort()

    mean, distance = states.mean(1), (states - states.mean(0)).norm(dim=1)
    typical = states[(rank_from_median(mean) + rank_from_median(distance)).argmin()]
    line = typical + (_span(mean) - typical.mean())[:, None]
    line = line.clamp(states.amin(0), states.amax(0))  # which keeps it in the problem's domain
    return Line(time, line.mean(1), line)
