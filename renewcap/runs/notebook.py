"""`renewcap.solve`: any solver from Python, without Hydra."""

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
from renewcap.runs.config import build_task, describe
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import difference, stored_config
from renewcap.runs.kinds.base import Config
from renewcap.runs.presentation import present_run
from renewcap.runs.results import Origin
from renewcap.runs.run import Run
from renewcap.runs.shipped import is_shipped
from renewcap.solvers.contract import solvers
from renewcap.solvers.task import Task

Option = str | Mapping[str, Any]


def solve(
    model: Model | Path | Option = "paper",
    solver: Option = "dbdp_jump",
    policy: Rule | Option | None = None,
    *,
    A: ArrayLike | None = None,
    seed: int = 0,
    simulation: Option = "exact",
    paths: int | None = None,
    hardware: str = "auto",
    folder: str | Path | None = None,
) -> Run:
    """What `renewcap train` does, with the same defaults.

    `model` is a `Model`, or whatever `Model.load` takes. `solver`, `policy` and `simulation` are each a
    name, or a dict with the name and the settings to change: {"name": "threshold", "gain": 1}. `policy`
    may also be an instance of your own `Rule`. `paths` is the size of the Monte Carlo check, and
    `hardware` is "auto", "cpu" or "gpu". With a `folder` the run is kept there, and can be resumed.
    """
    solver = _settings("solver", solver)
    path = None if folder is None else Path(folder).expanduser().absolute()
    if policy is None:
        declared = solvers().get(str(solver.get("name")))
        policy = declared.policies[0] if declared and declared.policies[0] != "rule" else "threshold"
    config = {
        "model": model if isinstance(model, Model) else Model.load(model),
        "solver": solver,
        "policy": _settings("policy", "threshold" if isinstance(policy, Rule) else policy),
        "A": A,
        "simulation": _settings("simulation", simulation),
        "evaluation": {"paths": paths},
        "seed": seed,
    }
    task = _task(config, policy)
    if path is not None:
        given: set[compat.KeyPath] = {(key,) for key in config if key not in ("model", "solver")}
        given |= {("solver", key) for key in solver}
        task = _with_former_defaults(task, RunFolder(path), given, shipped_model=_is_shipped_model(model))
    placement = Hardware.parse({"device": hardware}, "hardware").alone(task)
    if path is not None:
        run = _run_in(path, task, placement)
        present_run(run)
        return run
    with tempfile.TemporaryDirectory(prefix="renewcap-") as scratch:
        run = _run_in(Path(scratch), task, placement)
        run.detach()
    return run


def _task(config: Config, policy: Rule | Option) -> Task:
    task = cast(Task, build_task(config, trust=True))
    if not isinstance(policy, Rule):
        return task
    # Taken as it is: a class defined in a notebook may have no name to be imported by.
    own = policy if config["A"] is None else policy.parse(dict(policy) | {"A": config["A"]})
    return replace(task, policy=own)


def _with_former_defaults(
    task: Task, folder: RunFolder, given: set[compat.KeyPath], shipped_model: bool
) -> Task:
    """Return `task` with the defaults that an earlier version made `folder` with, if then it is that run.

    A folder does not record the call that made it, so this call is taken to be the same.
    """
    if not (folder.config_file.exists() and folder.result_file.exists()):
        return task
    if folder.read_result().get("version") == __version__:
        return task
    stored, asked = folder.read_config(), describe(task)
    if not (shipped_model and compat.is_refit(stored.get("model", {}), asked["model"])):
        given = given | {("model",)}
    kept = compat.FormerDefaults(stored, asked).apply(asked, given)
    if kept == asked or difference(stored, kept):
        return task
    warnings.warn(compat.former_defaults_notice(list(compat.changed_keys(asked, kept))), stacklevel=3)
    solver = type(task.solver).parse(kept["solver"], "solver")
    return replace(task, model=Model.parse(kept["model"], "model"), solver=solver)


def _is_shipped_model(model: object) -> bool:
    """Return whether `model` is the name of a shipped model, which no file of the user's hides."""
    return isinstance(model, str) and is_shipped(find_model_file(model), f"model/{model}.yaml")


def _settings(key: str, option: Option) -> dict[str, Any]:
    if not isinstance(option, str | Mapping):
        raise InputError(f"{key} = {option!r} is not allowed: it must be a name, or a dict with a name")
    return {"name": option} if isinstance(option, str) else dict(option)


def _run_in(path: Path, task: Task, placement: Placement) -> Run:
    folder = RunFolder(path)
    with folder.claim(stored_config(task)):
        execute(task, folder, placement, Origin(), lambda stage, fraction: None)
    return Run(task, folder.read_result(), path)
