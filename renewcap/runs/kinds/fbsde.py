"""The job of `problem=`, when it names an FBSDE: solve it by the backward scheme."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.memory import Footprint
from renewcap.bsde.footprint import backward_footprint
from renewcap.bsde.problems import parse_problem
from renewcap.bsde.settings import FbsdeSettings
from renewcap.errors import InputError
from renewcap.reporting import problem as reporting
from renewcap.reporting.tables import Printout
from renewcap.runs.config import SharedKeys
from renewcap.runs.kinds.base import Answer, Config, Context
from renewcap.runs.kinds.problem import ProblemJob
from renewcap.runs.run import ProblemRun
from renewcap.solvers.task import ProblemTask

if TYPE_CHECKING:
    from renewcap.reporting.page import Page
    from renewcap.training.monitor import Monitor, State


class _Keys(SharedKeys):
    problem: Any


class FbsdeJob(ProblemJob):
    task: ProblemTask
    name = "fbsde"
    noun = "a problem"
    task_type = ProblemTask
    run_type = ProblemRun
    quantity = "Y(0)"
    about_error = reporting.ERROR_NOTE

    @classmethod
    def claims(cls, config: Mapping[str, Any]) -> bool:
        return config.get("problem") is not None

    @classmethod
    def solver_defaults(cls, name: str) -> Mapping[str, Any] | None:
        """Return the defaults of `solve_bsde`."""
        return FbsdeSettings().model_dump(mode="json") if name == "dbdp_jump" else None

    @classmethod
    def parse(cls, config: Config, context: Context) -> ProblemTask:
        keys = _Keys.parse(config)
        if not isinstance(keys.problem, Mapping):
            raise InputError(
                f"problem = {keys.problem} is not allowed: choose one of conf/problem with problem=NAME"
            )
        if (name := keys.solver.get("name")) != "dbdp_jump":
            raise InputError(f"solver={name} is for capacity; a problem needs solver=dbdp_jump")
        if not keys.problem.keys() & {"name", "_target_"}:
            raise InputError("problem has keys, but none is chosen; add problem=NAME or problem._target_")
        solver = FbsdeSettings.parse(keys.solver, "solver")
        problem = parse_problem(keys.problem, trust=context.trust)
        return ProblemTask(problem, solver, keys.evaluation, keys.seed, context.training)

    def footprint(self) -> Footprint:
        # A user's problem tells its dimension only once it is built, and the solver checks again then.
        dim = getattr(self.task.problem, "dim", 1)
        return backward_footprint(self.task.solver, dim, dim + 8, "solver.")

    def stages(self) -> Mapping[str, float]:
        return {"solving": 0.85, "evaluating": 0.15}

    def solve(self, monitor: Monitor) -> State:
        from renewcap.bsde import jobs

        return jobs.solve(self.task.problem, self.task.solver, self.task.seed, monitor)

    def check(self, state: State, monitor: Monitor) -> Answer:
        from renewcap.bsde import jobs

        task = self.task
        y0, details, warnings = jobs.check(
            task.problem, task.solver, task.seed, state, monitor, task.evaluation.paths
        )
        return Answer(y0.value, y0.stderr if y0.error is None else y0.error, warnings, details=details)

    @classmethod
    def summary(cls, run: ProblemRun) -> Printout:
        return Printout(reporting.summary_lines(run.result))

    @classmethod
    def report(cls, run: ProblemRun, folder: Path) -> Page:
        task = run.task
        return reporting.problem_page(
            task.problem, task.solver, run.solution, run.result, run.curves, folder / "figures"
        )
