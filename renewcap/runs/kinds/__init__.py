"""The kinds of job that renewcap runs, and how to find the one for a config, a task or a result.

To add a kind, subclass `Job` in a module here, and list it in `_KINDS`. Nothing else tells kinds apart.
"""

import functools
import pkgutil
from collections.abc import Mapping
from typing import Any

from renewcap.errors import InputError
from renewcap.runs.kinds.base import Job
from renewcap.solvers.task import AnyTask

Kind = type[Job[Any]]

# A config belongs to the first kind that claims it. They are imported on first use, as they import `runs`.
_KINDS = (
    "system:SystemJob",
    "control:ControlJob",
    "fbsde:FbsdeJob",
    "capacity:CapacityJob",
)


@functools.cache
def kinds() -> tuple[Kind, ...]:
    """Return every kind of job."""
    return tuple(pkgutil.resolve_name(f"{__name__}.{name}") for name in _KINDS)


def kind_of_config(config: Mapping[str, Any]) -> Kind:
    """Return the kind of job that a config asks for. The config need not be valid yet."""
    return next(kind for kind in kinds() if kind.claims(config))


def kind_of_result(result: Mapping[str, Any]) -> Kind:
    """Return the kind of job that wrote a result.json, or a point of a sweep's summary."""
    for kind in kinds():
        if kind.name == result["kind"]:
            return kind
    raise InputError(f"this renewcap does not know runs of the kind {result['kind']}; upgrade it")


def job_of(task: AnyTask) -> Job[Any]:
    """Return the job that carries out `task`."""
    return next(kind(task) for kind in kinds() if isinstance(task, kind.task_type))


def foreign_keys(kind: Kind) -> set[str]:
    """Return the top-level config keys that only other kinds of job read."""
    return {key for other in kinds() for key in other.keys} - set(kind.keys)
