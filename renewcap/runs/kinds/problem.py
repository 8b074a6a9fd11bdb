"""What the jobs of `problem=` share, whether it names an FBSDE or a control problem."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

from renewcap.analysis.ranking import tabulate
from renewcap.bsde.problems.base import OwnProblem
from renewcap.reporting.sweep import problems_page, problems_printout
from renewcap.reporting.tables import Printout
from renewcap.runs.config import dump
from renewcap.runs.kinds.base import Config, Job
from renewcap.runs.run import load

if TYPE_CHECKING:
    from renewcap.reporting.page import Page
    from renewcap.runs.summary import Summary


class ProblemJob(Job[Any]):
    """A job whose task has a `problem`, besides its `solver`, `evaluation` and `seed`."""

    subject = "problem"
    keys = ("problem",)
    sweep_fields = ("status", "problem", "seed", "value", "error")
    quantity: ClassVar[str]  # what a result's `value` is called
    about_error: ClassVar[str]  # a paragraph on what a result's `error` covers

    def describe(self) -> Config:
        task = self.task
        settings = dump(solver=task.solver, evaluation=task.evaluation)
        return {"problem": task.problem.describe(), "seed": task.seed, **settings}

    def user_code(self) -> Config:
        problem = self.task.problem
        return {"problem": problem.spec} if isinstance(problem, OwnProblem) else {}

    def asked(self) -> dict[str, object]:
        return {"problem": self.task.problem.label}

    @classmethod
    def sweep_summary(cls, summary: Summary, folder: Path) -> Printout:
        return problems_printout(tabulate(summary["points"]), summary["points"], cls.quantity)

    @classmethod
    def sweep_report(cls, summary: Summary, folder: Path, *, trust: bool) -> Page:
        from renewcap.reporting.sweep_figures import log_sweep, problems_figure

        group, pictures = tabulate(summary["points"]), []
        if group.candidates:
            pictures = [problems_figure(group, cls.quantity, f"{cls.name}_results", folder / "figures")]
            if load(folder / group.candidates[0].first["name"]).task.training.uses_tensorboard:
                log_sweep(folder, [group], pictures)
        return problems_page(group, summary["points"], cls.quantity, pictures, cls.about_error)
