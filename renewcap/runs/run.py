"""Finished runs, and `renewcap.load`, which opens one from its folder."""

from __future__ import annotations

import pickle
import warnings
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from renewcap import compat
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.runs.checkpoints import Checkpoint, Curves, read_checkpoint
from renewcap.runs.config import build_task
from renewcap.runs.folder import SUMMARY, RunFolder
from renewcap.runs.identity import changed_code, stored_config
from renewcap.runs.kinds import job_of
from renewcap.runs.results import Result, read_json
from renewcap.solvers.task import AnyTask, ProblemTask, Task
from renewcap.training.targets import distrusted

if TYPE_CHECKING:
    import pandas as pd

    from renewcap.bsde.solution import BsdeSolution
    from renewcap.solvers.contract import Solution

Levels = ArrayLike | Mapping[str, ArrayLike] | None


class BaseRun:
    """What every finished run has: its task, its result, and the state that its solver stored.

    Attributes:
        task: The validated config.
        result: The content of result.json.
        folder: The run's folder, or None if the run lives in memory only.
    """

    _SHOWN: tuple[str, ...] = ("status", "solver", "value")  # the fields of `result` in its repr
    _REBUILT: tuple[str, ...] = ("solution",)  # the cached attributes that are left out of a pickle

    def __init__(self, task: Any, result: Result, folder: Path) -> None:
        self.task = task
        self.result = result
        self.folder: Path | None = folder

    def __repr__(self) -> str:
        return f"Run({', '.join(f'{key}={self.result.get(key)!r}' for key in self._SHOWN)})"

    def __getstate__(self) -> dict[str, object]:
        state = {
            key: value for key, value in vars(self).items() if key not in (*self._REBUILT, "_checkpoint")
        }
        if self.folder is None:  # as bytes, tensors are copied to another process, and not shared with it
            state["_checkpoint"] = pickle.dumps(self._checkpoint)
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(compat.run_attributes(state))

    @property
    def model(self) -> Model:
        """The capacity model. A run of anything else raises `InputError`."""
        raise InputError(f"this run solves {job_of(self.task).noun}; give a run of a capacity model")

    @property
    def curves(self) -> Curves:
        """The training curves: lists of (step, value) pairs, by tag."""
        return self._checkpoint.curves

    def detach(self) -> None:
        """Read everything into memory, so that the run no longer needs its folder."""
        _ = self._checkpoint
        self.folder = None

    @cached_property
    def _checkpoint(self) -> Checkpoint:
        assert self.folder is not None
        if (status := self.result.get("status")) != "ok":
            remedy = self.result.get("failure") or "repeat its command with this folder to finish it"
            raise InputError(f"the run in {self.folder} has no solution, as its status is {status}: {remedy}")
        return read_checkpoint(RunFolder(self.folder, tensors=job_of(self.task).uses_torch).solution_file)


class Run(BaseRun):
    """A finished run of a capacity model, as `renewcap.solve` and `renewcap.load` return it.

    `value` and `install` take n states at once, in the model's own units. A number stands for every row and
    column, and one row for every row. With one column, (n,) will do for (n, 1).

    Attributes:
        result: The content of result.json. `result["cost"]["mean"]` is the policy's Monte Carlo cost.
        folder: The run's folder, or None if the run lives in memory only.
    """

    task: Task
    _SHOWN = ("status", "solver", "policy", "A", "value")

    @property
    def model(self) -> Model:
        """The capacity model."""
        return self.task.model

    @cached_property
    def solution(self) -> Solution:
        """What the solver found, on the CPU."""
        import torch

        from renewcap.solvers.runner import restore

        return restore(self.task, self._checkpoint.state, torch.device("cpu"))

    @cached_property
    def plan(self) -> pd.DataFrame:
        """What to order, by period and site: the rows and columns of plan.csv."""
        import pandas as pd

        from renewcap.analysis.build_plan import BuildPlan
        from renewcap.analysis.policy_sample import PolicySample

        header, rows = BuildPlan(PolicySample(self)).records()
        return pd.DataFrame(rows, columns=header)

    def value(
        self, t: ArrayLike, v: ArrayLike, d: ArrayLike, c: ArrayLike, shocks: Levels = None
    ) -> NDArray[np.float64]:
        """Return the expected cost from each state on, discounted to time 0.

        Args:
            t: The time in years, (n,).
            v: Each site's capacity factor, (n, sites).
            d: The demand, with what the shocks do to it, (n,).
            c: Each site's capacity, (n, sites). A store has one more column, the last. With lead times it is
                all that has been ordered.
            shocks: The shocks' levels, (n, shocks) in the file's order, or a dict by name. By default 0.

        Returns:
            The costs, (n,).

        Raises:
            ValueError: If a state cannot be used, or the run's solver gives no value function.

        Example:
            ```python
            run.value(t=0.5, v=[0.3, 0.4, 0.5], d=0.7, c=0.2)
            ```
        """
        from renewcap.solvers.queries import States

        if self.solution.value_function is None:
            raise InputError(
                f"solver={self.task.solver.name} gives the cost from the initial state only, in run.result; "
                "for a value function use solver=dbdp_jump, or solver=grid with one site"
            )
        return States(self.model, t, v, d, c, shocks=shocks).value(self.solution.value_function)

    def install(
        self,
        t: ArrayLike,
        v: ArrayLike,
        d: ArrayLike,
        c: ArrayLike,
        source: ArrayLike | None = None,
        shocks: Levels = None,
    ) -> NDArray[np.float64]:
        """Return the capacity that the policy orders in each state, which is the one just before it acts.

        Args:
            t: The time in years, (n,).
            v: Each site's capacity factor, (n, sites).
            d: The demand, with what the shocks do to it, (n,).
            c: Each site's capacity, as in `value`.
            source: For a policy that acts at jumps, the source that jumped: its name, or its index among the
                sources and then the shocks. None for a policy on dates.
            shocks: The shocks' levels, as in `value`.

        Returns:
            The orders, shaped like `c`.

        Raises:
            ValueError: If a state cannot be used, or the rule depends on the size of the jump.

        Example:
            ```python
            run.install(t=0.0, v=0.4, d=0.7, c=[0.0, 0.5], source="weather")
            ```
        """
        from renewcap.solvers.queries import States

        return States(self.model, t, v, d, c, source, shocks).install(self.solution.policy)


class ProblemRun(BaseRun):
    """A finished run of an FBSDE. In its methods, t is (n,) and x is (n, dim)."""

    task: ProblemTask
    _SHOWN = ("status", "problem", "value")

    @cached_property
    def solution(self) -> BsdeSolution:
        """What `solve_bsde` would return, on the CPU."""
        import torch

        from renewcap.bsde.jobs import restore

        return restore(self.task.problem, self.task.solver, self._checkpoint.state, torch.device("cpu"))

    def value(self, t: ArrayLike, x: ArrayLike) -> NDArray[np.float64]:
        """Return the value function u(t, x).

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.

        Returns:
            The values, (n,).

        Raises:
            InputError: If a shape is wrong, or a time lies outside the horizon.
        """
        return self.solution.value(t, x).double().numpy()

    def z(self, t: ArrayLike, x: ArrayLike) -> NDArray[np.float64]:
        """Return z(t, x) = diffusion' grad u, the value's exposure to each Brownian motion.

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.

        Returns:
            The exposures, (n, noise_dim).

        Raises:
            InputError: If a shape is wrong, or a time lies outside the horizon.
        """
        return self.solution.z(t, x).double().numpy()

    def u(self, t: ArrayLike, x: ArrayLike, marks: ArrayLike) -> NDArray[np.float64]:
        """Return U(t, x, marks), what a jump adds to the value.

        Args:
            t: One time, or (n,) times.
            x: States, (n, dim), or one state.
            marks: The jumps' marks, (n, mark_dim), or one mark.

        Returns:
            The changes in value, (n,).

        Raises:
            InputError: If a shape is wrong, or a time lies outside the horizon.
        """
        return self.solution.u(t, x, marks).double().numpy()


def open_run(task: AnyTask, result: Result, folder: Path) -> Any:
    """Return the run of `task`, in the class that its kind of job has for runs."""
    return job_of(task).run_type(task, result, folder)


def load(folder: str | Path, *, trust: bool = False) -> Any:
    """Open a stored run, or the best run of a sweep.

    No code that the folder names is imported without `trust`, and `result` and `curves` never need any.

    Args:
        folder: The folder of a run or of a sweep.
        trust: Whether to import the `_target_` of a user's own rule, network or problem. Applying such a
            rule, or asking about such a network or problem, needs it.

    Returns:
        The run. Its class depends on what was solved: `SystemRun` for a power system, `Run` for a capacity
        model, and `ProblemRun` for an FBSDE.

    Raises:
        ValueError: If the folder holds no run, is damaged, or is a sweep with no single best run.

    Example:
        ```python
        run = renewcap.load("outputs/base")
        print(run.result["cost"]["mean"])
        ```
    """
    path = Path(folder).expanduser().absolute()
    if (path / SUMMARY).exists():
        path = _best_of_sweep(path)
    stored = RunFolder(path)
    if not stored.result_file.exists():
        raise InputError(f"{folder} holds no result.json or {SUMMARY}; give the folder of a run or a sweep")
    result, config = stored.read_result(), stored.read_config()  # a newer format is named first
    for node, key in ((config, "logger"), (config, "callbacks"), (config["solver"], "optimizer")):
        if key in node:  # only training needs these, so they need not be installed here
            node[key] = distrusted(node[key])
    task = build_task(config, trust=trust, folder=path)
    if trust and (edited := changed_code(config, stored_config(task))):
        warnings.warn(f"{edited} has been edited since the run in {folder} was made", stacklevel=2)
    return open_run(task, result, path)


def _best_of_sweep(path: Path) -> Path:
    """Return the folder of a sweep's best run, or raise `InputError` with the folders to choose from."""
    summary = read_json(path / SUMMARY)
    if summary["best"] is not None:
        return path / summary["best"]["name"]
    if names := [group["best"]["name"] for group in summary["groups"] if group["best"]]:
        raise InputError(
            f"{path} has a best run for each model or numerical setting; give one of its folders: "
            + "; ".join(names)
        )
    if names := [point["name"] for point in summary["points"] if point["status"] == "ok"]:
        raise InputError(f"this sweep has no best; give a folder in {path}: {'; '.join(names)}")
    raise InputError(f"no point of the sweep in {path} has finished; repeat its command with this folder")
