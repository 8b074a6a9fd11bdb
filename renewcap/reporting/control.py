"""The report of a control problem's run. Only its figures, in `control_figures`, need torch or matplotlib."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.text import counted
from renewcap.reporting.page import Page
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number, setting

if TYPE_CHECKING:
    from renewcap.bsde.problems import Problem
    from renewcap.control.solution import TrainedPolicy
    from renewcap.reporting.training_curves import Curves

ABOUT_ERROR = (
    "The error covers sampling and the time steps. It is that of this policy's cost, and does not say how "
    "far the policy is from the best one."
)


def summary_lines(result: dict[str, Any]) -> list[str]:
    """State the policy's cost, how it was trained, and the least cost if that is known."""
    details, cost = result["details"], result["value"]
    lines = [
        f"Cost = {number(cost, 6)} +/- {number(result['error'], 2)}, on {details['paths']:,} fresh paths",
        f"Trained for {counted(details['updates'], 'update')}, "
        f"finally on {counted(details['training_steps'], 'time step')}",
    ]
    if (least := details["reference"]) is not None:
        lines.append(f"Least possible cost: {number(least, 6)}")
        if least:
            gap, error = (cost - least) / abs(least), result["error"] / abs(least)
            lines[-1] += f"; the difference is {gap:+.2%} +/- {error:.2%}"
    return [*lines, ABOUT_ERROR]


def control_page(
    problem: Problem, policy: TrainedPolicy, result: dict[str, Any], curves: Curves, folder: Path
) -> Page:
    """Make the page of a run, and save its figures in `folder`."""
    from renewcap.reporting.control_figures import control_figures

    parameters = {
        "Problem": problem.describe(),
        "Solver": policy.settings.model_dump(mode="json", exclude_none=True),
    }
    return Page(
        title=f"The policy for {problem.label}",
        answer=summary_lines(result),
        warnings=result["warnings"],
        pictures=control_figures(policy, result["value"], curves, folder),
        assumptions=[
            "The policy is learned where its paths go, and is a guess elsewhere.",
            "Gradient descent finds a local optimum. If the problem is not convex, compare several seeds.",
        ],
        parameters=[
            Table(title, ["key", "value"], [[key, setting(value)] for key, value in keys.items()])
            for title, keys in parameters.items()
        ],
        command=result["command"] or "",
    )
