"""The content of result.json, and reading and writing JSON files of the stored format."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from renewcap import __version__, compat
from renewcap._utils.io import write_text
from renewcap._utils.text import read_text
from renewcap.errors import InputError, RenewcapError
from renewcap.runs.kinds import job_of
from renewcap.runs.kinds.base import Answer
from renewcap.solvers.task import AnyTask

FORMAT = 1  # of all stored files; raise it only with a rule in `compat` that reads the older ones

Result = dict[str, Any]


@dataclass(frozen=True)
class Origin:
    """How a run was asked for. One from Python has no command."""

    command: str | None = None
    overrides: list[str] = field(default_factory=list)


def blank_result(task: AnyTask, origin: Origin) -> Result:
    """Return every field of result.json, with None for what is not known before the run."""
    job = job_of(task)
    return {
        "format": FORMAT,
        "version": __version__,
        "kind": job.name,
        "status": "pending",
        "solver": task.solver.name,
        **dict.fromkeys(("policy", "A", "gain", "decisions_per_year", "simulation", "model_hash")),
        **job.asked(),
        "seed": task.seed,
        "overrides": origin.overrides,
        "command": origin.command,
        "device": None,
        "value": None,
        "error": None,
        "seconds": None,
        "warnings": [],
        "failure": None,
        "details": {},
        "cost": None,
    }


def answer_fields(answer: Answer) -> Result:
    """Return the fields of result.json that a finished job fills in."""
    fields = asdict(answer)
    extra = fields.pop("extra")
    return {**extra, **fields, "warnings": list(answer.warnings)}


def failure_fields(error: Exception) -> Result:
    """Return the fields of result.json for a job that raised `error`."""
    prefix = "" if isinstance(error, RenewcapError) else f"{type(error).__name__}: "
    return {"status": "failed", "failure": f"{prefix}{error}"}


def metric(result: Result) -> float:
    """Return the number that a Hydra sweeper minimises: the evaluated cost, or else the solver's value."""
    return float(result["cost"]["mean"] if result["cost"] else result["value"])


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write `content` atomically, as JSON that any parser reads."""
    write_text(path, json.dumps(_finite_only(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    """Read a result.json or summary.json of this or an older format."""
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged; delete it and repeat the command that made it") from None
    check_format(path, content)
    return compat.with_kinds(content)


def check_format(path: Path, content: Any) -> None:
    """Refuse the `content` of a stored file unless it is in a format that this version reads."""
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by renewcap; choose another folder")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this renewcap reads up to {FORMAT}; upgrade it")


def _finite_only(value: Any) -> Any:
    """Replace NaN and infinity, which JSON lacks, by None."""
    if isinstance(value, dict):
        return {key: _finite_only(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite_only(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
