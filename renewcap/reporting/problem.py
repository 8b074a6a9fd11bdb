"""The summary and the page of a run of an FBSDE. Only the page needs torch or matplotlib."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.text import counted
from renewcap.reporting.page import Page
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number, setting

if TYPE_CHECKING:
    from renewcap.bsde.problems import Problem
    from renewcap.bsde.settings import FbsdeSettings
    from renewcap.bsde.solution import BsdeSolution
    from renewcap.reporting.training_curves import Curves

Result = dict[str, Any]  # the content of result.json

ERROR_NOTE = "The error of Y(0) covers sampling, the time steps and the networks' fit."
SAMPLING_ONLY = "The error is that of sampling alone. It leaves out the time steps and the networks' fit."
# What each kind of check is, and what it shows.
CHECKS = {
    "monte_carlo": "plain Monte Carlo, which uses no network",
    "stopping_rule": "following the learned stopping rule, which gives a lower bound from the same networks",
    "half_steps": "a second solve with half the time steps, which would share any bias of the method",
}


def summary_lines(result: Result) -> list[str]:
    """State Y(0) with its error, its bounds, its check and its known answer."""
    details, check = result["details"], result["details"]["check"]
    grid = counted(details["steps"], "time step")
    if details.get("substeps", 1) > 1:
        grid += f" of {details['substeps']:,} sub-steps"
    lines = [f"Y(0) = {_with_error(result['value'], result['error'])}, with {grid}"]
    if bounds := details.get("bounds"):
        lines.append(
            f"Bounds: {number(bounds[0], 6)} by the stopping rule, {number(bounds[1], 6)} by duality"
        )
    lines.append(f"Check: {_with_error(check['value'], check['stderr'])} by {CHECKS[check['kind']]}")
    if (reference := details["reference"]) is not None:
        relative = details["relative_error"]
        miss = number(result["value"] - reference, 2) if relative is None else f"{relative:+.3%}"
        lines.append(f"Reference: {number(reference, 6)}; the error is {miss}")
    if details.get("time_error") is None:
        return [*lines, SAMPLING_ONLY]
    sampling, steps, fit = (number(details[part], 2) for part in ("stderr", "time_error", "fit_error"))
    return [
        *lines,
        f"The +/- of Y(0) combines sampling ({sampling}), time steps ({steps}) and the fit ({fit}).",
    ]


def problem_page(
    problem: Problem,
    settings: FbsdeSettings,
    solution: BsdeSolution,
    result: Result,
    curves: Curves,
    figures: Path,
) -> Page:
    """Make a run's page, and save its figures in the folder `figures`."""
    from renewcap.reporting.plots import styled
    from renewcap.reporting.problem_figures import value_slices
    from renewcap.reporting.training_curves import bsde_loss_figure

    with styled():
        pictures = [value_slices(problem, solution, figures)]
        if "bsde/final_loss" in curves:
            pictures.append(bsde_loss_figure(curves, figures))
    groups = {"Problem": problem.describe(), "Solver": settings.model_dump(mode="json", exclude_none=True)}
    return Page(
        title=f"The solution of {problem.label}",
        answer=summary_lines(result),
        warnings=result["warnings"],
        pictures=pictures,
        assumptions=["The value is learned where paths from x0 go, and is a guess elsewhere."],
        parameters=[
            Table(title, ["key", "value"], [[key, setting(value)] for key, value in keys.items()])
            for title, keys in groups.items()
        ],
        command=result["command"] or "",
    )


def _with_error(value: float, error: float) -> str:
    return f"{number(value, 6)} +/- {number(error, 2)}"
