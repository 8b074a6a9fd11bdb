"""The job of `problem=`, when it names a control problem: learn a policy by deep control."""

from __future__ import annotations

import functools
import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from renewcap._utils.memory import Footprint
from renewcap.control.problem import ControlProblem
from renewcap.control.problems import (
    CONTROL_PROBLEMS,
    OwnControlProblem,
    StandardProblem,
    parse_control_problem,
)
from renewcap.control.settings import ControlProblemSettings, control_footprint
from renewcap.errors import InputError
from renewcap.reporting.control import ABOUT_ERROR, control_page, summary_lines
from renewcap.reporting.tables import Printout
from renewcap.runs.config import SharedKeys
from renewcap.runs.kinds.base import Answer, Config, Context
from renewcap.runs.kinds.problem import ProblemJob
from renewcap.runs.run import BaseRun
from renewcap.solvers.task import Evaluation
from renewcap.training.settings import Training
from renewcap.training.targets import TARGET, instantiate, locate

if TYPE_CHECKING:
    import torch

    from renewcap.control.solution import ControlSolution, TrainedPolicy
    from renewcap.reporting.page import Page
    from renewcap.training.monitor import Monitor, State

SOLVER = "deep_control"


class _Keys(SharedKeys):
    problem: dict[str, Any]


@dataclass(frozen=True)
class ControlTask:
    """All that decides the result of a control problem's run."""

    problem: StandardProblem | OwnControlProblem
    solver: ControlProblemSettings
    evaluation: Evaluation
    seed: int
    training: Training
    warnings: ClassVar[tuple[str, ...]] = ()

    def restore(self, state: State, device: torch.device | str) -> TrainedPolicy:
        """Rebuild the policy from what training stored."""
        import torch

        from renewcap.control.solution import TrainedPolicy
        from renewcap.control.validation import ValidatedControlProblem

        problem = ValidatedControlProblem(self.problem.build(), torch.device(device))
        return TrainedPolicy(problem, self.solver, state)


class ControlRun(BaseRun):
    """A finished run of a control problem.

    Attributes:
        result: The content of result.json, whose `value` is the policy's cost.
    """

    task: ControlTask
    _SHOWN = ("status", "problem", "value")

    @functools.cached_property
    def solution(self) -> ControlSolution:
        """What `solve_control` would return, on the CPU."""
        from renewcap.control.evaluation import CostEstimate
        from renewcap.control.solution import ControlSolution

        policy = self.task.restore(self._checkpoint.state, "cpu")
        stored = {each.name: self.result["details"][each.name] for each in fields(CostEstimate)}
        return ControlSolution(policy, CostEstimate(**stored))

    def action(self, t: ArrayLike, x: ArrayLike) -> NDArray[np.float64]:
        """Return the policy's action.

        Args:
            t: The times, (n,), or one time for all rows.
            x: The states, (n, dim), or one state.

        Returns:
            The actions, (n, actions).
        """
        return self.solution.action(t, x).double().numpy()


class ControlJob(ProblemJob):
    task: ControlTask
    name = "control"
    noun = "a control problem"
    task_type = ControlTask
    run_type = ControlRun
    quantity = "cost"
    about_error = ABOUT_ERROR

    @classmethod
    def claims(cls, config: Mapping[str, Any]) -> bool:
        """A user's problem is known by its solver or, before that is chosen, by what its code gives."""
        problem, solver = config.get("problem"), config.get("solver")
        if not isinstance(problem, Mapping):
            return False
        if problem.get(TARGET) is None:
            return problem.get("name") in tuple(CONTROL_PROBLEMS)
        if isinstance(solver, Mapping) and solver.get("name") == SOLVER:
            return True
        try:
            code = locate("problem", problem[TARGET])  # which refuses the target of an untrusted config
            if not callable(code):
                return isinstance(code, ControlProblem)
            return _gives_control_problem(code, json.dumps(problem))
        except (InputError, TypeError):  # the job of an FBSDE will meet the same fault, and report it
            return False

    @classmethod
    def default_choices(cls, config: Mapping[str, Any]) -> Mapping[str, str]:
        return {"solver": SOLVER}

    @classmethod
    def solver_defaults(cls, name: str) -> Mapping[str, Any] | None:
        """Return the defaults of `solve_control`."""
        return ControlProblemSettings().model_dump(mode="json") if name == SOLVER else None

    @classmethod
    def parse(cls, config: Config, context: Context) -> ControlTask:
        keys = _Keys.parse(config)
        if (name := keys.solver.get("name")) != SOLVER:
            raise InputError(f"solver={name} cannot learn a control problem's policy; use solver={SOLVER}")
        solver = ControlProblemSettings.parse(keys.solver, "solver")
        problem = parse_control_problem(keys.problem, trust=context.trust)
        return ControlTask(problem, solver, keys.evaluation, keys.seed, context.training)

    def footprint(self) -> Footprint:
        # A user's problem tells its size only once it is built, and the solver checks again then.
        problem = self.task.problem
        size = (
            len(problem.initial_state()) + len(problem.bounds())
            if isinstance(problem, StandardProblem)
            else 2
        )
        return control_footprint(self.task.solver, size, "solver.")

    def stages(self) -> Mapping[str, float]:
        return {"solving": 0.8, "evaluating": 0.2}

    def solve(self, monitor: Monitor) -> State:
        from renewcap.control.solve import train_policy

        return train_policy(self.task.problem.build(), self.task.solver, self.task.seed, monitor)

    def check(self, state: State, monitor: Monitor) -> Answer:
        from renewcap.control.evaluation import evaluate
        from renewcap.control.solution import ControlSolution

        task = self.task
        policy, progress = (
            task.restore(state, monitor.device),
            functools.partial(monitor.progress, "evaluating"),
        )
        estimate = evaluate(policy, task.solver.tolerance, task.seed, task.evaluation.paths, progress)
        solution = ControlSolution(policy, estimate)
        details = asdict(estimate) | {
            "training_steps": policy.steps,
            "updates": policy.updates,
            "reference": policy.problem.reference,
        }
        return Answer(solution.cost, solution.error, solution.warnings, details=details)

    @classmethod
    def summary(cls, run: ControlRun) -> Printout:
        return Printout(summary_lines(run.result))

    @classmethod
    def report(cls, run: ControlRun, folder: Path) -> Page:
        policy = run.task.restore(run._checkpoint.state, "cpu")
        return control_page(run.task.problem, policy, run.result, run.curves, folder / "figures")


@functools.lru_cache(maxsize=64)
def _gives_control_problem(code: object, keys: str) -> bool:
    """Build a user's problem from its `keys`, as JSON, to see its type. `code` is there to key the cache."""
    spec = parse_control_problem(json.loads(keys), trust=True).describe()
    return isinstance(instantiate("problem", spec), ControlProblem)
