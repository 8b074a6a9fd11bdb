"""What a folder gets for people to look at, once its numbers are stored.

The imports wait for the call, because they bring in torch and matplotlib.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from renewcap.atomic import write_text
from renewcap.runs.run import Run, load
from renewcap.runs.summary import Summary

if TYPE_CHECKING:
    from renewcap.reporting.page import Page


def present_run(run: Run) -> Page:
    """Write the run's figures, plan.csv and report.html. A sweep does this for its best point only."""
    from renewcap.reporting import dashboard
    from renewcap.reporting.plan import Plan
    from renewcap.reporting.run_report import run_page
    from renewcap.reporting.scenarios import Scenarios

    assert run.folder is not None
    scenarios = Scenarios(run)
    plan = Plan(scenarios)
    write_text(run.folder / "plan.csv", plan.csv())
    page = run_page(run, scenarios, plan, run.folder / "figures")
    page.write(run.folder / "report.html")
    dashboard.log_pictures(run.folder, page.pictures)
    return page


def present_sweep(folder: Path, summary: Summary, *, trust: bool = True) -> None:
    from renewcap.reporting import dashboard
    from renewcap.reporting.sweep_report import cost_curves, sweep_page

    best = summary["best"] and present_run(load(folder / summary["best"]["name"], trust=trust))
    curves = cost_curves(summary, folder / "figures")
    sweep_page(summary, curves, best).write(folder / "report.html")
    dashboard.log_pictures(folder, curves)
    dashboard.log_sweep(folder, summary)
