"""What people get to see of a finished run or sweep: the report in its folder, and the printed summary."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from renewcap.reporting.tables import Printout
from renewcap.reporting.tensorboard import event_log, log_pictures
from renewcap.runs.kinds import Kind, job_of
from renewcap.runs.run import BaseRun
from renewcap.runs.summary import Summary, points_by_kind

if TYPE_CHECKING:
    from renewcap.reporting.page import Page


def present_run(run: BaseRun) -> Page:
    """Write a run's figures, tables and report.html to its folder, and return the page."""
    assert run.folder is not None
    page = job_of(run.task).report(run, run.folder)
    page.write(run.folder / "report.html")
    if run.task.training.uses_tensorboard:
        log_pictures(run.folder, page.all_pictures)
    return page


def present_sweep(folder: Path, summary: Summary, *, trust: bool = True) -> None:
    """Write a sweep's figures and report.html. Points of several kinds share one page."""
    with event_log(folder) as events:
        events.clear()  # the sweep may have gained points since its curves were written
        pages = [kind.sweep_report(part, folder, trust=trust) for kind, part in _by_kind(summary).items()]
    if pages:
        parts = ("answer", "warnings", "tables", "pictures", "sections")
        joined = {name: [entry for page in pages for entry in getattr(page, name)] for name in parts}
        page = replace(pages[0], command=summary["command"] or "", **joined)  # type: ignore[arg-type]
        page.write(folder / "report.html")


def sweep_printouts(folder: Path, summary: Summary) -> list[Printout]:
    """Return what to print about a sweep, for each kind of job in it."""
    return [kind.sweep_summary(part, folder) for kind, part in _by_kind(summary).items()]


def _by_kind(summary: Summary) -> dict[Kind, Summary]:
    """Split a sweep's summary into one for each kind of job among its points."""
    return {kind: summary | {"points": points} for kind, points in points_by_kind(summary["points"]).items()}
