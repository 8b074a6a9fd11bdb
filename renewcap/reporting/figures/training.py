"""How training went."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from renewcap.reporting.scenarios import Solved
from renewcap.reporting.style import BLUE, GREY, ORANGE, SKY, Picture, panels, render

LAST_STEPS = 4


def bsde_losses(run: Solved, folder: Path) -> Picture:
    figure, (within, across) = panels(2)
    tags = sorted((tag for tag in run.curves if tag.startswith("step_loss/")), key=_step, reverse=True)
    done = 0
    for tag in tags[:LAST_STEPS]:
        updates, losses = np.transpose(run.curves[tag])
        within.plot(done + updates, losses, lw=1, label=f"step {_step(tag)}")
        done += len(updates)
    within.set(title="The last time steps, trained first", xlabel="update", ylabel="loss")
    within.legend(ncols=2)
    back, final = np.transpose(run.curves["bsde/final_loss"])
    across.plot(len(back) - back, final, ".-", c=BLUE)
    across.set(title="Where each step ended", xlabel="time step", ylabel="final loss")
    across.xaxis.set_major_locator(MaxNLocator(integer=True))
    for axes in (within, across):
        _logarithmic(axes)
    caption = (
        "Each step starts from the weights of the one after it. Noise within a step keeps the loss above 0."
    )
    return render(figure, "losses", "Training losses", caption, folder)


def control_loss(run: Solved, folder: Path) -> Picture:
    figure, (axes,) = panels()
    axes.plot(*np.transpose(run.curves["control/training_cost"]), c=SKY, lw=0.7, label="training batch")
    axes.plot(*np.transpose(run.curves["control/validation_cost"]), ".-", c=ORANGE, label="validation paths")
    axes.axhline(run.result["cost"]["mean"], c=GREY, ls="--", label="final policy on fresh paths")
    axes.set(xlabel="update", ylabel="cost")
    figure.legend(loc="outside upper center", ncols=3)
    caption = "Training batches are small and explore. The validation paths are few, and stay the same."
    return render(figure, "control_loss", "Cost during training", caption, folder)


def _step(tag: str) -> int:
    return int(tag.rpartition("/")[2])


def _logarithmic(axes: Axes) -> None:
    """If the values span more than a decade. Labels are plain, as the style reads no maths."""
    low, high = axes.dataLim.intervaly
    if low > 0 and high > 20 * low:
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:.0e}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
        axes.minorticks_off()
