"""`renewcap.solve`: any solver from Python, without Hydra."""

import tempfile
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from numpy.typing import ArrayLike

from renewcap.bsde.settings import FORMER_DEFAULTS
from renewcap.errors import InputError
from renewcap.model.files import FORMER_MODELS
from renewcap.model.parameters import Model
from renewcap.policies.rules import Rule
from renewcap.runs.config import build_task, describe
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import signature, stored_config
from renewcap.runs.kinds.base import Config
from renewcap.runs.presentation import present_run
from renewcap.runs.results import Origin
from renewcap.runs.run import Run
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
    if path is not None and RunFolder(path).config_file.exists():
        former = _task(_as_released(config, model), policy)
        if (
            signature(describe(task))
            != signature(describe(former))
            == signature(RunFolder(path).read_config())
        ):
            warnings.warn(f"{folder} has the shipped configs of release 0.1.0, and keeps them", stacklevel=2)
            task = former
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


def _as_released(config: Config, model: object) -> Config:
    solver = config["solver"]
    changes: Config = {"solver": FORMER_DEFAULTS | solver} if solver["name"] == "dbdp_jump" else {}
    if isinstance(model, str) and model in FORMER_MODELS:
        changes["model"] = Model.load(FORMER_MODELS[model])
    return config | changes


def _settings(key: str, option: Option) -> dict[str, Any]:
    if not isinstance(option, str | Mapping):
        raise InputError(f"{key} = {option!r} is not allowed: it must be a name, or a dict with a name")
    return {"name": option} if isinstance(option, str) else dict(option)


def _run_in(path: Path, task: Task, placement: Placement) -> Run:
    folder = RunFolder(path)
    with folder.claim(stored_config(task)):
        execute(task, folder, placement, Origin(), lambda stage, fraction: None)
    return Run(task, folder.read_result(), path)
