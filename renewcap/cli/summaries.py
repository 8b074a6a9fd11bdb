"""What a run and a sweep print when they end."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from renewcap import compat
from renewcap.cli import terminal
from renewcap.reporting.sweep import missing_points
from renewcap.reporting.tables import Printout, Table
from renewcap.runs.kinds import job_of
from renewcap.runs.presentation import sweep_printouts
from renewcap.runs.run import BaseRun
from renewcap.runs.summary import Summary

if TYPE_CHECKING:
    from renewcap.launch.command import Command


def print_former_defaults(command: Command) -> None:
    """Say so if the command's folder keeps defaults that have changed since it was made."""
    if changes := command.earlier_runs.changes:
        terminal.err.print(compat.former_defaults_notice(changes))


def print_run(run: BaseRun, folder: Path) -> None:
    """Print a run's result, and those of its warnings that were not given before it started."""
    print_printout(job_of(run.task).summary(run))
    terminal.warn(warning for warning in run.result["warnings"] if warning not in run.task.warnings)
    terminal.out.print(f"Run folder: {folder}")


def print_tables(tables: Sequence[Table]) -> None:
    """Print tables, each after an empty line."""
    for table in tables:
        terminal.out.print()
        terminal.print_table(table)


def print_sweep(summary: Summary, folder: Path) -> None:
    """Print a sweep's results, and which of its points are missing."""
    for printout in sweep_printouts(folder, summary):
        print_printout(printout)
    terminal.out.print(*missing_points(summary["points"]), f"Sweep folder: {folder}", sep="\n")


def print_printout(printout: Printout) -> None:
    """Print the body and the caveats to standard output, and the warnings to standard error."""
    for part in printout.body:
        if isinstance(part, Table):
            terminal.print_table(part)
        else:
            terminal.out.print(part)
    for caveat in printout.caveats:
        terminal.out.print(caveat, style="yellow")
    terminal.warn(printout.warnings)
