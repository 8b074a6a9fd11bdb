"""What a folder gets for people to look at, once its numbers are stored.

The imports wait for the call, because they bring in torch and matplotlib.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.io import write_text
from renewcap.reporting import problem
from renewcap.runs.run import ProblemRun, Run, load
from renewcap.runs.summary import Summary

if TYPE_CHECKING:
    from renewcap.reporting.page import Page


def present_run(run: Run) -> Page:
    """Write the run's figures, plan.csv and report.html. A sweep does this for its best point only."""
    from renewcap.reporting import dashboard

    assert run.folder is not None
    page = (_problem_page if isinstance(run, ProblemRun) else _plan_page)(run, run.folder)
    page.write(run.folder / "report.html")
    if run.task.training.uses_tensorboard:
        dashboard.log_pictures(run.folder, page.pictures)
    return page


def present_sweep(folder: Path, summary: Summary, *, trust: bool = True) -> None:
    if any("problem" in point for point in summary["points"]):
        points = [(point["name"], point) for point in summary["points"]]
        problem.sweep_page(points, summary["command"]).write(folder / "report.html")
        return
    from renewcap.reporting import dashboard
    from renewcap.reporting.sweep_report import cost_curves, sweep_page

    bests = [
        load(folder / group["best"]["name"], trust=trust) for group in summary["groups"] if group["best"]
    ]
    best = present_run(bests[0]) if summary["best"] else None
    curves = cost_curves(summary, folder / "figures")
    sweep_page(summary, curves, best, [run.model for run in bests]).write(folder / "report.html")
    if any(run.task.training.uses_tensorboard for run in bests):
        dashboard.log_pictures(folder, curves)
        dashboard.log_sweep(folder, summary)


def _plan_page(run: Run, folder: Path) -> Page:
    from renewcap.reporting.plan import Plan
    from renewcap.reporting.run_report import run_page
    from renewcap.reporting.scenarios import Scenarios

    scenarios = Scenarios(run)
    plan = Plan(scenarios)
    write_text(folder / "plan.csv", plan.csv())
    return run_page(run, scenarios, plan, folder / "figures")


def _problem_page(run: Any, folder: Path) -> Page:
    task = run.task
    return problem.problem_page(
        task.problem, task.solver, run.solution, run.result, run.curves, folder / "figures"
    )
