"""Running a command in a process of its own, and reading what it leaves."""

import json
import os
import shlex
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parents[1]
REFERENCE = json.loads((ROOT / "tests" / "fixtures" / "reference.json").read_text())


@dataclass(frozen=True)
class Usage:
    seconds: float  # on the clock, from start to exit
    megabytes: float  # the peak of the largest process


def python(*arguments: object, code: int = 0, quiet: bool = True) -> Usage:
    """Run Python, which must exit with `code`."""
    command = [sys.executable, *map(str, arguments)]
    with tempfile.TemporaryFile("w+", errors="replace") as log:
        began = time.perf_counter()
        process = subprocess.Popen(command, stdout=log if quiet else None, stderr=log if quiet else None)
        _, status, used = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode != code:
            log.seek(0)
            sys.exit(f"{log.read()[-2000:]}exit code {process.returncode} from: {shlex.join(command)}")
    return Usage(seconds, used.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))


def train(
    folder: Path, *overrides: str, quiet: bool = True, root: Path = ROOT
) -> tuple[Usage, dict[str, Any]]:
    usage = python(root / "train.py", *overrides, f"hydra.run.dir={folder}", quiet=quiet)
    return usage, read(folder / "result.json")


def sweep(
    folder: Path, *overrides: str, quiet: bool = True, root: Path = ROOT
) -> tuple[Usage, dict[str, Any]]:
    usage = python(root / "sweep.py", "-m", *overrides, f"hydra.sweep.dir={folder}", quiet=quiet)
    return usage, read(folder / "summary.json")


def read(file: Path) -> dict[str, Any]:
    return json.loads(file.read_text(encoding="utf-8"))
