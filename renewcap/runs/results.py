"""The content of result.json, and reading and writing JSON files of the stored format."""

from __future__ import annotations

import json
import math
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.io import write_text
from renewcap._utils.text import read_text
from renewcap.errors import InputError
from renewcap.policies.rules import Rule
from renewcap.solvers.config import describe_policy
from renewcap.solvers.task import AnyTask, Task

if TYPE_CHECKING:
    from renewcap.solvers.runner import Answer

FORMAT = 1

Result = dict[str, Any]


@dataclass(frozen=True)
class Origin:
    """How a run was asked for. One from Python has no command."""

    command: str | None = None
    overrides: list[str] = field(default_factory=list)


def blank_result(task: AnyTask, origin: Origin) -> Result:
    """Every field, with null for what is not known before the run."""
    asked: Result = dict.fromkeys(("policy", "A", "gain", "decisions_per_year", "simulation", "model_hash"))
    if isinstance(task, Task):
        policy = describe_policy(task.policy)
        asked |= {key: policy.get(key) for key in ("A", "gain", "decisions_per_year")}
        asked |= {"policy": policy.get("name") or policy["_target_"], "simulation": task.simulation.name}
        asked["model_hash"] = task.model.fingerprint
    else:
        asked["problem"] = task.problem.label
    return {
        "format": FORMAT,
        "status": "pending",
        "solver": task.solver.name,
        **asked,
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
    solution = answer.solution
    # Tuning moves A, so it is read from the policy that was found.
    tuned = solution.policy.model_dump(include={"A", "gain"}) if isinstance(solution.policy, Rule) else {}
    return tuned | {
        "value": solution.value,
        "error": solution.error,
        "warnings": answer.warnings,
        "details": solution.details,
        "cost": asdict(answer.cost),
    }


def metric(result: Result) -> float:
    """What a job returns to Hydra, and a search minimises: the Monte Carlo cost, or a problem's Y(0)."""
    return float(result["cost"]["mean"] if result["cost"] else result["value"])


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(_strict(content), indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise InputError(f"{path} is damaged; delete it and repeat the command that made it") from None
    check_format(path, content)
    return content


def check_format(path: Path, content: Any) -> None:
    version = content.get("format") if isinstance(content, dict) else None
    if not isinstance(version, int):
        raise InputError(f"{path} was not written by renewcap; choose another folder")
    if version > FORMAT:
        raise InputError(f"{path} has format {version}, and this renewcap reads up to {FORMAT}; upgrade it")


def _strict(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
