"""What backtests and comparisons share: their result, and the folder that they write it to."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from renewcap.errors import InputError
from renewcap.reporting.tables import Printout
from renewcap.runs.folder import MULTIRUN, RunFolder, new_folder
from renewcap.runs.locks import LOCK, locked
from renewcap.runs.run import BaseRun, load

BACKTEST_RESULT = "backtest.json"
COMPARISON_RESULT = "comparison.json"
LOCK_PATIENCE = 60.0  # seconds, which is ample for another process to finish its report

RunOrFolder = BaseRun | str | Path


@dataclass(frozen=True)
class Assessment:
    """The outcome of a backtest or a comparison.

    Attributes:
        result: The content of backtest.json or comparison.json.
        folder: Where that file and report.html were written, or None if nothing was.
        warnings: What a reader of the result should know, such as notes on the data.
        printout: The tables and sentences that the command prints.
    """

    result: dict[str, Any]
    folder: Path | None
    warnings: list[str]
    printout: Printout = field(repr=False)

    @property
    def report(self) -> Path | None:
        """The path of report.html, or None if nothing was written."""
        return self.folder / "report.html" if self.folder else None


@dataclass(frozen=True)
class Output:
    """Where to write an assessment."""

    folder: Path | None  # None for a new one under outputs/
    command: str  # how it was asked for, which the report shows
    overwrite: bool = False

    def check(self, result_file: str) -> None:
        """Refuse a folder in which the assessment with this `result_file` would destroy something."""
        if self.folder is None or not self.folder.exists():
            return
        if result_file == BACKTEST_RESULT:
            self._check_for_backtest(self.folder)
        elif RunFolder(self.folder).config_file.exists() or (self.folder / MULTIRUN).exists():
            raise InputError(f"{self.folder} holds a run or a sweep; give the comparison a folder of its own")
        elif (self.folder / BACKTEST_RESULT).exists():
            raise InputError(f"{self.folder} holds a backtest; give the comparison a folder of its own")

    @contextmanager
    def writing(self, result_file: str) -> Iterator[Path]:
        """Lock the folder and yield it, so that two processes never leave a mixture of their files."""
        command = "backtest" if result_file == BACKTEST_RESULT else "compare"
        folder = self.folder or new_folder(Path("outputs", time.strftime(f"%Y-%m-%d_%H-%M-%S_{command}")))
        self.check(result_file)  # before the lock too, whose file must not be left in a stranger's folder
        with locked(folder, LOCK_PATIENCE):
            self.check(result_file)
            yield folder

    def _check_for_backtest(self, folder: Path) -> None:
        if folder.is_dir() and all(file.name == LOCK for file in folder.iterdir()):
            return
        if not (folder / BACKTEST_RESULT).exists():
            raise InputError(f"--out {folder} is in use; give the backtest a new or empty folder")
        if not self.overwrite:
            raise InputError(
                f"{folder} holds a backtest; choose another folder, or add --overwrite to replace it"
            )


def as_run(run: RunOrFolder, trust: bool) -> Any:
    """Return `run`, loading it first if it is a folder."""
    return run if isinstance(run, BaseRun) else load(run, trust=trust)
