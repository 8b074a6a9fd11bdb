"""A run's log: run.log, with what it did and warned of over all its attempts, and plain lines of progress."""

import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from time import monotonic, strftime
from typing import Any

from renewcap.errors import RenewcapError


class ProgressLines:
    """Writes a plain line of progress after a second, then ever more rarely, and in the end each minute."""

    def __init__(self, write: Callable[[str], None]) -> None:
        self._write = write
        self._due = 1.0  # seconds after the first call
        self._started: float | None = None

    def __call__(self, label: str, fraction: float) -> None:
        self._started = self._started or monotonic()
        if (seconds := monotonic() - self._started) >= self._due:
            self._due = seconds + min(2 * seconds, 60)
            self._write(f"{label}: {fraction:.0%} after {seconds:,.0f} s")


@contextmanager
def run_log(path: Path) -> Iterator[Callable[[str], None]]:
    """Give a function that adds a line to `path`. Warnings, and what ends the block early, are added too."""

    def write(line: str) -> None:
        with suppress(OSError), path.open("a", encoding="utf-8", errors="backslashreplace") as file:
            file.write(f"{strftime('%Y-%m-%d %H:%M:%S')} {line}\n")

    def show_warning(message: Any, *where: Any, **named: Any) -> None:
        write(f"warning: {message}")
        shown_before(message, *where, **named)

    shown_before, warnings.showwarning = warnings.showwarning, show_warning
    try:
        yield write
    except Exception as error:
        write(f"failed: {error if isinstance(error, RenewcapError) else traceback.format_exc()}")
        raise
    except BaseException:
        write("interrupted")
        raise
    finally:
        warnings.showwarning = shown_before
