"""The terminal: one progress bar, plain messages, and stopping on a signal."""

import os
import signal
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from types import FrameType

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from renewcap.reporting.log import ProgressLines
from renewcap.reporting.tables import Table
from renewcap.runs.folder import RunFolder
from renewcap.runs.kinds.base import Config


class _Console(Console):
    def on_broken_pipe(self) -> None:
        """Go on silently when the reader leaves, as `head` does: the folder must still get its files."""
        self.quiet = True
        os.dup2(os.open(os.devnull, os.O_WRONLY), self.file.fileno())


# Names and commands are printed as they are: no markup, and no line break to spoil a copy.
out = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True)
err = _Console(markup=False, highlight=False, emoji=False, soft_wrap=True, stderr=True)


def print_table(table: Table) -> None:
    """Print a table. A log file has no width to fit, so there nothing is folded."""
    console = out if out.is_terminal else _Console(width=10_000)
    console.print(table, "", soft_wrap=False)


def warn(warnings: Iterable[str]) -> None:
    """Print each of `warnings` once."""
    for warning in dict.fromkeys(warnings):
        err.print(f"warning: {warning}", style="yellow")


def warn_of_unknown_code(folders: Iterable[tuple[RunFolder, Config]]) -> None:
    """Warn if a folder has work by the user's code, but is too old to have a hash of that code."""
    if any(folder.predates_code_hashes(config) for folder, config in folders):
        warn(["this folder keeps no hash of your code. If you have edited it since, use a new folder."])


@contextmanager
def progress_bar() -> Iterator[Callable[[str, float], None]]:
    """Give a function that shows a label and the fraction done. A log file gets a line now and then."""
    if not err.is_terminal:
        yield ProgressLines(err.print)
        return
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn())
    with Progress(
        *columns,
        TimeRemainingColumn(),
        TextColumn("left"),
        console=err,
        transient=True,
        refresh_per_second=4,
        speed_estimate_period=120,
        redirect_stdout=out.is_terminal,
    ) as bar:
        task = bar.add_task("starting", total=None)

        def show(label: str, fraction: float) -> None:
            if bar.tasks[0].total is None:
                # What an earlier attempt did must not count towards the speed.
                bar.reset(task, total=1.0, completed=fraction)  # type: ignore[arg-type]
            bar.update(task, description=label, completed=fraction)

        yield show


@contextmanager
def resumable(command: str) -> Iterator[None]:
    """Let SIGTERM unwind as Ctrl-C does, and after either say how to continue."""

    def stop(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)

    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        err.print(f"Interrupted. To continue:\n  {command}")
        raise
    finally:
        signal.signal(signal.SIGTERM, before)
