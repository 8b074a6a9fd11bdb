"""Running without Hydra: from the arguments of `renewcap.solve` or `plan` to a task, and on to a run."""

import os
import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from renewcap import __version__, compat
from renewcap.errors import InputError
from renewcap.model.files import find_model_file
from renewcap.model.parameters import Model
from renewcap.policies.rules import Rule
from renewcap.reporting.tensorboard import event_log
from renewcap.runs.config import build_task, describe
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import difference, stored_config
from renewcap.runs.kinds.base import Config
from renewcap.runs.kinds.system import SystemJob
from renewcap.runs.presentation import present_run
from renewcap.runs.results import Origin
from renewcap.runs.run import open_run
from renewcap.runs.shipped import is_shipped
from renewcap.runs.system_task import SystemTask
from renewcap.solvers.contract import solvers
from renewcap.solvers.task import AnyTask, Task

Option = str | Mapping[str, Any]


def capacity_task(
    model: Model | Path | Option,
    solver: Option,
    policy: Rule | Option | None,
    threshold: ArrayLike | None,
    seed: int,
    simulation: Option,
    paths: int | None,
    folder: str | Path | None,
) -> Task:
    """Validate the arguments of `renewcap.solve`."""
    solver = _settings("solver", solver)
    if policy is None:
        declared = solvers().get(str(solver.get("name")))
        policy = declared.policies[0] if declared and declared.policies[0] != "rule" else "threshold"
    config = {
        "model": model if isinstance(model, Model) else Model.load(model),
        "solver": solver,
        "policy": _settings("policy", "threshold" if isinstance(policy, Rule) else policy),
        "A": threshold,
        "simulation": _settings("simulation", simulation),
        "evaluation": {"paths": paths},
        "seed": seed,
    }
    task = cast(Task, build_task(config, trust=True))
    if isinstance(policy, Rule):
        # Taken as it is: a class defined in a notebook may have no name to be imported by.
        rule = policy if threshold is None else policy.parse(dict(policy) | {"A": threshold})
        task = replace(task, policy=rule)
    is_shipped_model = isinstance(model, str) and is_shipped(find_model_file(model), f"model/{model}.yaml")
    if kept := _former_config(task, solver, folder, is_shipped_model):
        settings = type(task.solver).parse(kept["solver"], "solver")
        return replace(task, model=Model.parse(kept["model"], "model"), solver=settings)
    return task


def system_task(
    system: str | Path | Mapping[str, Any],
    solver: Option | None,
    policy: str | None,
    seed: int,
    paths: int | None,
    folder: str | Path | None,
) -> SystemTask:
    """Validate the arguments of `renewcap.plan`, and read the system's hours."""
    config: Config
    if isinstance(system, str | os.PathLike):
        config = SystemJob.read_files({"system": os.fspath(system)})
    elif isinstance(system, Mapping):
        config = {"system": system}
    else:
        raise InputError(f"the system must be a file or a dict, and not a {type(system).__name__}")
    defaults = SystemJob.default_choices(config)
    solver = _settings("solver", solver or {})
    config |= {
        "solver": {"name": defaults["solver"]} | solver,
        "policy": _settings("policy", policy or defaults["policy"]),
        "evaluation": {"paths": paths},
        "seed": seed,
    }
    task = cast(SystemTask, build_task(config, trust=True, folder=_absolute(folder) if folder else None))
    if kept := _former_config(task, solver, folder):
        return replace(task, solver=type(task.solver).parse(kept["solver"], "solver"))
    return task


def run_task(task: AnyTask, hardware: str, folder: str | Path | None) -> Any:
    """Solve and check `task`, and return its run. Without a `folder` it keeps no file or report."""
    placement = Hardware.parse({"device": hardware}, "hardware").alone(task)
    if folder is not None:
        return _run_in(_absolute(folder), task, placement, report=True)
    with tempfile.TemporaryDirectory(prefix="renewcap-") as scratch:
        run = _run_in(Path(scratch), task, placement, report=False)
        run.detach()
    return run


def _run_in(path: Path, task: AnyTask, placement: Placement, report: bool) -> Any:
    folder = RunFolder(path)
    with folder.claim(stored_config(task)), event_log(path):
        execute(task, folder, placement, Origin(), lambda label, fraction: None)
        run = open_run(task, folder.read_result(), path)
        if report:
            present_run(run)
    return run


def _former_config(
    task: AnyTask, solver: Mapping[str, Any], path: str | Path | None, is_shipped_model: bool = False
) -> Config | None:
    """Return the config in the folder `path`, if it is `task`'s but for the defaults of an earlier version.

    A folder does not record the call that made it, so this call is taken to be the same. `solver` has the
    settings that it gives.
    """
    folder = RunFolder(_absolute(path)) if path is not None else None
    if not (folder and folder.config_file.exists() and folder.result_file.exists()):
        return None
    if folder.read_result().get("version") == __version__:
        return None
    stored, asked = folder.read_config(), describe(task)
    given: set[compat.KeyPath] = {(key,) for key in asked if key != "solver"}
    given |= {("solver", key) for key in solver}
    if is_shipped_model and compat.is_refit(stored.get("model", {}), asked["model"]):
        given.remove(("model",))
    kept = compat.FormerDefaults(stored, asked).apply(asked, given)
    if kept == asked or difference(stored, kept):
        return None
    warnings.warn(compat.former_defaults_notice(list(compat.changed_keys(asked, kept))), stacklevel=4)
    return kept


def _settings(key: str, option: Option) -> dict[str, Any]:
    if not isinstance(option, str | Mapping):
        raise InputError(f"{key} = {option!r} is not allowed: it must be a name, or a dict with a name")
    return {"name": option} if isinstance(option, str) else dict(option)


def _absolute(folder: str | Path) -> Path:
    return Path(folder).expanduser().absolute()
