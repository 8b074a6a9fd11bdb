"""`renewcap sweep`: many runs, and the best of them."""

from collections.abc import Collection
from contextlib import AbstractContextManager
from functools import partial

from renewcap.cli import terminal
from renewcap.cli.summaries import print_former_defaults, print_sweep
from renewcap.launch.command import Command
from renewcap.launch.points import Point
from renewcap.launch.status import watching
from renewcap.launch.sweep import LaunchError, Sweep
from renewcap.runs.execution import Progress
from renewcap.runs.folder import RunFolder
from renewcap.runs.presentation import present_sweep
from renewcap.runs.results import Result


def run(command: Command) -> int:
    """Run the points that are still to do, and summarise them all. Return the exit code."""
    sweep, stopped = Sweep(command), False
    again = command.continuation("sweep", sweep.path)
    with terminal.resumable(again), sweep.claim():
        print_former_defaults(command)
        if skipped := sum(sweep.folder(point).finished for point in sweep.points):
            terminal.err.print(f"{skipped} of {len(sweep.points)} points have already finished.")
        _mention_jobs(sweep.queued().values())
        terminal.warn_of_unknown_code((sweep.folder(point), point.config) for point in sweep.points)
        terminal.warn(warning for point in sweep.samples for warning in point.task.warnings)
        try:
            with terminal.progress_bar() as show:
                sweep.run(partial(_display, sweep, show))
        except LaunchError as error:
            stopped = True
            terminal.err.print(f"error: {error}")
        finally:
            summary = sweep.summarise()
            print_sweep(summary, sweep.path)
            _mention_jobs(sweep.queued().values())
        if unfinished := sum(point["status"] != "ok" for point in summary["points"]):
            terminal.err.print(
                f"{unfinished} of {len(sweep.points)} points did not finish. To continue:\n  {again}"
            )
        present_sweep(sweep.path.absolute(), summary)
    return 1 if unfinished or stopped else 0


def _mention_jobs(queued: Collection[str]) -> None:
    """Say which Slurm jobs hold points of the sweep, and how to stop them."""
    if arrays := " ".join(sorted({job.partition("_")[0] for job in queued})):
        terminal.err.print(
            f"Slurm has {len(queued)} of the points queued or running, and none is submitted twice. "
            f"`scancel {arrays}` stops them."
        )


def _display(sweep: Sweep, show: Progress, pending: list[Point]) -> AbstractContextManager[None]:
    """Return a context in which the progress of the `pending` points is shown as part of the whole sweep."""
    total = max(len(sweep.points), sweep.expected)
    before = sum(sweep.folder(point).finished for point in sweep.points)

    def on_end(folder: RunFolder, result: Result) -> None:
        if result["status"] == "failed":
            terminal.err.print(f"{folder.path.name} failed: {result['failure']}", style="red")
        elif not terminal.err.is_terminal:  # a log file gets no bar
            terminal.err.print(f"{folder.path.name} finished")

    def on_progress(ended: int, fraction: float) -> None:
        show(f"{before + ended} of {total} points", (before + fraction * len(pending)) / total)

    return watching(list(map(sweep.folder, pending)), on_end, on_progress)
