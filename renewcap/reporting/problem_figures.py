"""The figure of a `problem=` run: its value along a line through the states that paths reach."""

from pathlib import Path

import torch
from torch import Tensor

from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.problems import Problem
from renewcap.bsde.solution import BsdeSolution
from renewcap.reporting.style import COLOURS, GREY, Picture, panels, render

PATHS, POINTS = 1024, 61
SHARES = (0.25, 0.5, 0.75, 1.0)  # of the horizon


@torch.no_grad()
def value_slices(problem: Problem, solution: BsdeSolution, folder: Path) -> Picture:
    process = solution.function.process
    parts, states = process.parts, _states(process)
    slices = [(process.times[step], _line(state)) for step, state in states.items()]
    known = [problem.exact(line.new_full((POINTS,), time), line) for time, line in slices]
    figure, axes = panels(1 if known[0] is None else 2)
    name = "x" if parts.dim == 1 else "mean of x"
    for (time, line), exact, colour in zip(slices, known, COLOURS, strict=False):
        along, value = line.mean(1).cpu(), solution.value(time, line).cpu()
        axes[0].plot(along, value, c=colour, label=f"t = {time:.3g}")
        if exact is not None:
            axes[1].plot(along, value - exact.cpu(), c=colour)
    axes[0].plot([float(parts.x0.mean())], [solution.y0], "o", c=GREY, label="Y(0)")
    for panel, label in zip(axes, ("value", "value less the exact one"), strict=False):
        panel.set(xlabel=name, ylabel=label)
    figure.legend(loc="outside upper center", ncols=len(slices) + 1)
    caption = "Each line spans 98% of the paths at its time."
    if parts.dim > 1:
        caption = "Each line starts from a typical state of its time, and moves all coordinates alike."
    return render(figure, "value", "The value along a slice", caption, folder)


def _states(process: ForwardProcess) -> dict[int, Tensor]:
    """Some paths' states at a few steps."""
    shown = {max(1, round(share * process.steps)) for share in SHARES}
    state, generator = process.parts.x0.repeat(PATHS, 1), stream(process.parts.x0.device, "slices")
    states: dict[int, Tensor] = {}
    for step in range(process.steps):
        state = process.advance(
            step, state, jump_counts(process.mean_count, PATHS, generator), generator
        ).state
        states |= {step + 1: state} if step + 1 in shown else {}
    return states


def _line(state: Tensor) -> Tensor:
    """In many dimensions no path is near the diagonal, so the line is parallel to it, through a path."""
    level, width = state.mean(1), (state - state.mean(0)).norm(dim=1)
    unusual = (level - level.median()).abs().argsort().argsort() + (
        width - width.median()
    ).abs().argsort().argsort()
    typical = state[unusual.argmin()]
    low, high = level.quantile(level.new_tensor([0.01, 0.99])).tolist()
    line = typical + (torch.linspace(low, high, POINTS, device=state.device) - typical.mean())[:, None]
    return line.clamp(state.amin(0), state.amax(0))  # which keeps it in the problem's domain
