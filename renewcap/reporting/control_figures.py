"""The figures of a control problem's run: the policy, and the paths that it leads to."""

from itertools import product
from pathlib import Path

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.control.solution import TrainedPolicy
from renewcap.reporting.colours import BLUE, GREEN, GREY
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import fan, legend, panels, render, styled
from renewcap.reporting.training_curves import Curves, control_loss_figure

PATHS, STEPS = 1024, 64  # or the steps of training, if those are more
MOST_SHOWN = 3  # coordinates, and actions
LEVELS = 40  # of a coordinate, in a map of the policy


@torch.no_grad()
def control_figures(policy: TrainedPolicy, cost: float, curves: Curves, folder: Path) -> list[Picture]:
    """Draw the policy, its paths and its training, and save them in `folder`."""
    steps = max(STEPS, policy.steps)
    noise = policy.rollout.draw(steps, PATHS, stream(policy.problem.x0.device, "figures"))
    times, states = (
        torch.linspace(0, policy.problem.horizon, steps + 1),
        policy.rollout.states(policy.network, noise),
    )
    stride = steps // STEPS
    with styled():
        return [
            _policy_figure(policy, times[::stride], states[::stride], folder),
            _paths_figure(policy, times, states, folder),
            control_loss_figure(curves, cost, folder),
        ]


def _policy_figure(policy: TrainedPolicy, times: Tensor, states: Tensor, folder: Path) -> Picture:
    """Map each action over time and one coordinate. `states` is (times, paths, dim)."""
    problem = policy.problem
    coordinates, actions = range(min(problem.dim, MOST_SHOWN)), range(min(problem.actions, MOST_SHOWN))
    low, median, high = states.quantile(torch.tensor([0.005, 0.5, 0.995]), dim=1)  # (times, dim) each
    figure, grid = panels(len(actions) * len(coordinates), len(coordinates))
    for axes, (action, coordinate) in zip(grid, product(actions, coordinates), strict=True):
        least, most = float(low[:, coordinate].min()), float(high[:, coordinate].max())
        gap = (most - least) / (LEVELS - 1) or 1.0
        levels = least + gap * torch.arange(LEVELS)
        asked = median.repeat(LEVELS, 1, 1)  # (levels, times, dim)
        asked[..., coordinate] = levels[:, None]
        chosen = policy.network(times.repeat(LEVELS), asked.flatten(0, 1))[:, action].view(LEVELS, -1)
        unvisited = (levels[:, None] < low[:, coordinate] - gap) | (
            levels[:, None] > high[:, coordinate] + gap
        )
        shown = np.ma.array(chosen.numpy(), mask=unvisited.numpy())
        mesh = axes.pcolormesh(times.numpy(), levels.numpy(), shown, rasterized=True)
        figure.colorbar(mesh, ax=axes)
        axes.set(title=f"a[{action}] by x[{coordinate}]", xlabel="time", ylabel=f"x[{coordinate}]")
    caption = "Colour is the action, where 99% of paths go."
    if problem.dim > 1:
        caption += " Each other coordinate is held at its median over the paths at that time."
    return render(figure, "policy", "The policy", caption + _left_out(policy), folder)


def _paths_figure(policy: TrainedPolicy, times: Tensor, states: Tensor, folder: Path) -> Picture:
    actions = torch.stack(
        [policy.network(time[None], state) for time, state in zip(times, states, strict=True)]
    )
    series = [
        (f"{name}[{index}]", values[..., index].numpy(), colour)
        for name, values, colour in (("x", states, BLUE), ("a", actions, GREEN))
        for index in range(min(values.shape[-1], MOST_SHOWN))
    ]
    figure, grid = panels(len(series), 2 if len(series) == 4 else 3)
    for axes, (name, values, colour) in zip(grid, series, strict=True):
        fan(axes, times.numpy(), values, colour, steps=False)
        axes.plot(times, values[:, 0], c=GREY, lw=0.8, label="one path")
        axes.autoscale(axis="y")  # a state may be negative
        axes.set(title=name, xlabel="time")
    legend(figure, grid[0], columns=4)
    caption = f"States and actions on {PATHS:,} paths from x0."
    if policy.rollout.scheme.acts_only_at_jumps:
        caption += " An action takes effect only if a jump comes."
    return render(figure, "paths", "Paths under the policy", caption + _left_out(policy), folder)


def _left_out(policy: TrainedPolicy) -> str:
    if max(policy.problem.dim, policy.problem.actions) <= MOST_SHOWN:
        return ""
    return f" At most the first {MOST_SHOWN} coordinates and actions are shown."
