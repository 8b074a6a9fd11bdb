"""The job of `model=`: value a policy for a capacity model, or find the best one."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.memory import Footprint
from renewcap.analysis.ranking import RISKS, Group, rank
from renewcap.model.parameters import Model
from renewcap.policies.rules import Feedback, Rule
from renewcap.reporting import sweep
from renewcap.reporting.assumptions import caveats
from renewcap.reporting.capacity_summary import capacity_summary
from renewcap.reporting.tables import Printout, Table
from renewcap.runs.config import SharedKeys, dump
from renewcap.runs.kinds.base import Answer, Config, Context, Job
from renewcap.runs.run import Run, load
from renewcap.solvers.contract import solver_named
from renewcap.solvers.footprint import capacity_footprint
from renewcap.solvers.policy_config import describe_policy, parse_policy
from renewcap.solvers.task import Simulation, Task

if TYPE_CHECKING:
    from renewcap.reporting.page import Page
    from renewcap.runs.assessment import Assessment, Output
    from renewcap.runs.backtesting import BacktestData
    from renewcap.runs.comparing import Sample
    from renewcap.runs.summary import Summary
    from renewcap.training.monitor import Monitor, State


class _Keys(SharedKeys):
    model: Model
    policy: dict[str, Any]
    A: Any = None
    simulation: Simulation = Simulation()


class CapacityJob(Job[Task]):
    name = "capacity"
    noun = "a capacity model"
    task_type = Task
    run_type = Run
    subject = "model"
    keys = ("model", "policy", "A", "simulation", "sweep")
    sweeps_threshold = True
    ranked = True
    sweep_fields = ("status", "solver", "policy", "A", "gain", "seed", "model_hash", "value")
    sweep_costs = ("mean", "stderr", "paths", "shortfall", "investment", *RISKS)

    @classmethod
    def claims(cls, config: Mapping[str, Any]) -> bool:
        return True  # it is the last to be asked

    @classmethod
    def parse(cls, config: Config, context: Context) -> Task:
        keys = _Keys.parse(config)
        solver = solver_named(keys.solver.get("name")).settings.parse(keys.solver, "solver")
        policy = parse_policy(keys.policy, keys.A, trust=context.trust)
        return Task(keys.model, solver, policy, keys.simulation, keys.evaluation, keys.seed, context.training)

    def describe(self) -> Config:
        task = self.task
        policy = describe_policy(task.policy)
        threshold = policy.pop("A", None)
        parts = dump(
            solver=task.solver, evaluation=task.evaluation, simulation=task.simulation, model=task.model
        )
        return {"A": threshold, "seed": task.seed, "policy": policy, **parts}

    @classmethod
    def identity(cls, config: Config) -> Config:
        """Add the order of sites, sources and shocks, which decides the random numbers that each gets."""
        model = config.get("model", {})
        order = {f"model.{part}": list(model.get(part, ())) for part in ("sites", "sources", "shocks")}
        return config | {"order": order}

    def user_code(self) -> Config:
        return {"policy": {"_target_": type(self.task.policy)}}

    def asked(self) -> dict[str, object]:
        policy = describe_policy(self.task.policy)
        return {
            "policy": policy.get("name") or policy["_target_"],
            **{key: policy.get(key) for key in ("A", "gain", "decisions_per_year")},
            "simulation": self.task.simulation.name,
            "model_hash": self.task.model.fingerprint,
        }

    def footprint(self) -> Footprint:
        return capacity_footprint(self.task)

    @property
    def uses_gpu(self) -> bool:
        return self.task.declared.uses_gpu

    def stages(self) -> Mapping[str, float]:
        from renewcap.solvers import runner

        return runner.stage_seconds(self.task)

    def solve(self, monitor: Monitor) -> State:
        from renewcap.solvers import runner

        return runner.solve(self.task, monitor)

    def check(self, state: State, monitor: Monitor) -> Answer:
        from renewcap.solvers import runner

        checked = runner.check(self.task, state, monitor)
        solution, policy = checked.solution, checked.solution.policy
        # Tuning moves A, so it is read from the policy that was found.
        tuned = policy.model_dump(include={"A", "gain"}) if isinstance(policy, Rule) else {}
        return Answer(solution.value, solution.error, checked.warnings, checked.cost, solution.details, tuned)

    @classmethod
    def summary(cls, run: Run) -> Printout:
        return capacity_summary(run.task, run.result)

    @classmethod
    def report(cls, run: Run, folder: Path) -> Page:
        from renewcap.reporting.capacity import capacity_page

        return capacity_page(run, folder)

    @classmethod
    def printed_tables(cls, run: Run, page: Page) -> Sequence[Table]:
        """Return the orders of a policy that decides on dates."""
        return page.tables if run.result["decisions_per_year"] else ()

    @classmethod
    def backtest(cls, run: Run, data: BacktestData, output: Output | None) -> Assessment:
        from renewcap.runs.backtesting import backtest_model

        return backtest_model(run, data, output)

    @classmethod
    def compare(
        cls, runs: Sequence[Run], sample: Sample, output: Output | None, progress: Callable[[float], None]
    ) -> Assessment:
        from renewcap.runs.comparing import compare_models

        return compare_models(runs, sample, output, progress)

    @property
    def unused_keys(self) -> tuple[str, ...]:
        return ("A",) if isinstance(self.task.policy, Feedback) else ()

    @classmethod
    def sweep_summary(cls, summary: Summary, folder: Path) -> Printout:
        groups = _finished_groups(summary)
        runs = _leading_runs(groups, folder, trust=False)
        return sweep.capacity_printout(groups, summary["points"], _caveats_of(runs))

    @classmethod
    def sweep_report(cls, summary: Summary, folder: Path, *, trust: bool) -> Page:
        from renewcap.reporting.sweep_figures import capacity_figures, log_sweep
        from renewcap.runs.presentation import present_run

        groups = _finished_groups(summary)
        runs = _leading_runs(groups, folder, trust=trust)
        best_page = present_run(runs[0]) if summary["best"] and groups[0].best else None
        pictures = capacity_figures(groups, folder / "figures")
        if any(run.task.training.uses_tensorboard for run in runs):
            log_sweep(folder, groups, pictures)
        return sweep.capacity_page(groups, summary["points"], _caveats_of(runs), pictures, best_page)


def _finished_groups(summary: Summary) -> list[Group]:
    return [group for group in rank(summary["points"]) if group.candidates]


def _leading_runs(groups: Sequence[Group], folder: Path, *, trust: bool) -> list[Run]:
    """Load one run of each group of a sweep: its best, or else its first."""
    return [load(folder / (group.best or group.candidates[0]).first["name"], trust=trust) for group in groups]


def _caveats_of(runs: Sequence[Run]) -> list[str]:
    return list(dict.fromkeys(caveat for run in runs for caveat in caveats(run.model)))
