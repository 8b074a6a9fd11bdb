"""Figures of how training went, for the pages of the neural solvers."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from renewcap.reporting.colours import BLUE, GREY, ORANGE, SKY
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import legend, panels, render

Curves = Mapping[str, Sequence[tuple[int, float]]]  # the logged steps and values, by tag

STEPS_SHOWN = 4


def bsde_loss_figure(curves: Curves, folder: Path) -> Picture:
    """Draw the backward solver's loss within its first few time steps, and at the end of every step."""
    figure, (within, across) = panels(2)
    tags = sorted((tag for tag in curves if tag.startswith("step_loss/")), key=_time_step, reverse=True)
    earlier_updates = 0
    for tag in tags[:STEPS_SHOWN]:
        updates, losses = np.transpose(curves[tag])
        within.plot(earlier_updates + updates, losses, lw=1, label=f"step {_time_step(tag)}")
        earlier_updates += len(updates)
    within.set(title="The last time steps, trained first", xlabel="update", ylabel="loss")
    if tags:
        within.legend(ncols=2)
    steps_back, final_losses = np.transpose(curves["bsde/final_loss"])
    across.plot(steps_back.max() - steps_back, final_losses, ".-", c=BLUE, label="final loss")
    across.set(title="Where each step ended", xlabel="time step", ylabel="final loss")
    across.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (within, across):
        _log_scale_if_wide(axes)
    caption = (
        "Each step starts from the weights of the one after it. Noise within a step keeps the loss above 0."
    )
    return render(figure, "losses", "Training losses", caption, folder)


def control_loss_figure(curves: Curves, final_cost: float, folder: Path) -> Picture:
    """Draw deep control's training and validation costs, beside the final policy's cost on fresh paths."""
    figure, (axes,) = panels()
    axes.plot(*np.transpose(curves["control/training_cost"]), c=SKY, lw=0.7, label="training batch")
    if validation := curves.get("control/validation_cost"):
        axes.plot(*np.transpose(validation), ".-", c=ORANGE, label="validation paths")
    axes.axhline(final_cost, c=GREY, ls="--", label="final policy on fresh paths")
    axes.set(xlabel="update", ylabel="cost")
    legend(figure, axes)
    caption = "Training batches are small and explore. The validation paths are few, and stay the same."
    return render(figure, "control_loss", "Cost during training", caption, folder)


def _time_step(tag: str) -> int:
    return int(tag.rpartition("/")[2])


def _log_scale_if_wide(axes: Axes) -> None:
    """Use a logarithmic axis if the values span well over a decade."""
    low, high = axes.dataLim.intervaly
    if low > 0 and high > 20 * low:
        axes.set_yscale("log")
        # The default labels are mathtext, which the style turns off.
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.minorticks_off()
