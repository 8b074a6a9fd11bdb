"""What a folder gets for people to look at, once its numbers are stored."""

from pathlib import Path
from typing import Any

from renewcap.runs.run import Run


def present_run(run: Run) -> None:
    """Called for a finished run that has a folder; not for the points of a sweep."""


def present_sweep(folder: Path, summary: dict[str, Any]) -> None:
    """Called once a sweep has run to its end and its summary is written."""
