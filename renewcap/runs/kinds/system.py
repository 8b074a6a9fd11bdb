"""The job of `system=FILE`, or `renewcap plan FILE`: find the best yearly orders for a power system."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap._utils.io import write_text
from renewcap._utils.memory import Footprint
from renewcap._utils.state import to_state
from renewcap.reporting.tables import Printout, csv_text
from renewcap.runs.config import dump
from renewcap.runs.kinds.base import Answer, Config, Context, Job
from renewcap.runs.run import load
from renewcap.runs.system_run import SystemRun, restore_plan
from renewcap.runs.system_task import SystemTask, parse_system_task, read_system

if TYPE_CHECKING:
    from renewcap.reporting.page import Page
    from renewcap.reporting.system.side_by_side import PlanInBrief
    from renewcap.runs.assessment import Assessment, Output
    from renewcap.runs.backtesting import BacktestData
    from renewcap.runs.comparing import Sample
    from renewcap.runs.summary import Summary
    from renewcap.training.monitor import Monitor, State

LIBRARIES = 450 * 2**20  # bytes for Python, pandas, Numba, HiGHS and matplotlib
TORCH = 450 * 2**20  # more, for torch and Lightning


class SystemJob(Job[SystemTask]):
    name = "system"
    noun = "a power system"
    task_type = SystemTask
    run_type = SystemRun
    subject = "system"
    keys = ("system", "system_file", "record", "policy")
    sweep_fields = ("status", "solver", "policy", "seed", "value", "bound")
    sweep_costs = (
        "mean",
        "stderr",
        "annuities",
        "fixed",
        "fuel",
        "carbon",
        "shortfall",
        "emissions",
        "unmet_mwh",
        "tail",
    )

    @classmethod
    def claims(cls, config: Mapping[str, Any]) -> bool:
        return config.get("system") is not None

    @classmethod
    def read_files(cls, config: Mapping[str, Any]) -> Config:
        if not isinstance(name := config.get("system"), str):
            return {}
        return {"system": read_system(Path(name).expanduser()), "system_file": name}

    @classmethod
    def default_choices(cls, config: Mapping[str, Any]) -> Mapping[str, str]:
        if isinstance(system := config["system"], Mapping) and system.get("shocks"):
            return {"solver": "deep_control", "policy": "feedback"}
        return {"solver": "benders", "policy": "fixed_plan"}

    @classmethod
    def parse(cls, config: Config, context: Context) -> SystemTask:
        return parse_system_task(config, context)

    def describe(self) -> Config:
        task = self.task
        return {
            **dump(system=task.system),
            "record": task.hours.fingerprint,
            "policy": {"name": task.policy},
            "seed": task.seed,
            **dump(solver=task.solver, evaluation=task.evaluation),
        }

    @classmethod
    def identity(cls, config: Config) -> Config:
        """Let the hours stand for where they were read from, so that the data may move but not change."""
        system = {key: value for key, value in config["system"].items() if key != "weather"}
        order = {f"system.{part}": list(system.get(part) or ()) for part in ("sites", "plants", "shocks")}
        others = {key: value for key, value in config.items() if key != "record"}
        hours = {"the hash of the weather and demand data": config.get("record")}
        return others | {"system": system, "order": order} | hours

    def asked(self) -> dict[str, object]:
        task = self.task
        return {
            "policy": task.policy,
            "decisions_per_year": 1,
            "assets": list(task.system.assets),
            "years": task.system.years.tolist(),
            "simulated_weather": task.hours.record.simulated_from is not None,
            "bound": None,
        }

    def footprint(self) -> Footprint:
        system = self.task.system
        # An hourly dispatch keeps a few series for each asset, and for each of the layers of price.
        series = 8 * (len(system.assets) + 2 * len(system.plants) + 4)
        size = LIBRARIES + 8 * series * self.task.hours.record.hours + (TORCH if self.uses_torch else 0)
        return Footprint(lambda sizes: size, {}, {})

    @property
    def uses_torch(self) -> bool:
        return not self.task.is_exact

    @property
    def uses_gpu(self) -> bool:
        return False  # the dispatch, which takes most of the time, is compiled for the CPU

    def stages(self) -> Mapping[str, float]:
        return {"solving": 1.0} if self.task.is_exact else {"solving": 0.6, "evaluating": 0.4}

    def keep_inputs(self, folder: Path) -> None:
        self.task.hours.keep(folder)

    def solve(self, monitor: Monitor) -> State:
        from renewcap.system.planning import PlanningProblem

        task = self.task
        problem = PlanningProblem(task.system, task.hours.record, monitor.threads)
        if task.is_exact:
            from renewcap.solvers.benders import plan

            return to_state(plan.solve(problem, task.solver.tolerance, monitor))
        from renewcap.solvers.system_control import solver

        adapts = task.policy == "feedback"
        return to_state(solver.solve(problem, task.solver, adapts, task.seed, task.evaluation.paths, monitor))

    def check(self, state: State, monitor: Monitor) -> Answer:
        """Both solvers evaluate their plan on the record's hours themselves, so this only gathers figures."""
        from renewcap.runs.system_results import adaptive_answer, exact_answer
        from renewcap.solvers.benders.plan import ExactPlan

        plan = restore_plan(self.task, state)
        return (
            exact_answer(self.task, plan) if isinstance(plan, ExactPlan) else adaptive_answer(self.task, plan)
        )

    @classmethod
    def summary(cls, run: SystemRun) -> Printout:
        from renewcap.reporting.system.plan import plan_summary
        from renewcap.reporting.system.shocks import shocks_summary
        from renewcap.solvers.benders.plan import ExactPlan

        if isinstance(plan := run.solution, ExactPlan):
            return plan_summary(run.system, run.record, plan)
        return shocks_summary(run.system, run.record, plan)

    @classmethod
    def report(cls, run: SystemRun, folder: Path) -> Page:
        from renewcap.reporting.system.plan import plan_page
        from renewcap.reporting.system.shocks import shocks_page
        from renewcap.solvers.benders.plan import ExactPlan

        write_text(folder / "years.csv", csv_text(list(run.years.columns), run.years.itertuples(index=False)))
        warnings, command = run.result["warnings"], run.result["command"] or ""
        if isinstance(plan := run.solution, ExactPlan):
            return plan_page(run.problem, plan, folder, warnings, command)
        return shocks_page(run.problem, plan, run.orders, folder, warnings, command)

    @classmethod
    def backtest(cls, run: SystemRun, data: BacktestData, output: Output | None) -> Assessment:
        from renewcap.runs.system_assessment import backtest_system

        return backtest_system(run, data.sources, data.options, output)

    @classmethod
    def compare(
        cls,
        runs: Sequence[SystemRun],
        sample: Sample,
        output: Output | None,
        progress: Callable[[float], None],
    ) -> Assessment:
        from renewcap.runs.system_assessment import compare_systems

        return compare_systems(runs, sample, output, progress)

    @classmethod
    def sweep_summary(cls, summary: Summary, folder: Path) -> Printout:
        from renewcap.reporting.system.sweep import sweep_summary

        return sweep_summary(_finished_plans(summary, folder), summary["points"])

    @classmethod
    def sweep_report(cls, summary: Summary, folder: Path, *, trust: bool) -> Page:
        from renewcap.reporting.system.sweep import sweep_page

        return sweep_page(_finished_plans(summary, folder), summary["points"], folder)


def _finished_plans(summary: Summary, folder: Path) -> list[PlanInBrief]:
    """Return what is shown of each finished point of a sweep."""
    from renewcap.reporting.system.side_by_side import PlanInBrief
    from renewcap.solvers.benders.plan import ExactPlan

    plans = []
    for point in summary["points"]:
        if point["status"] == "ok":
            run: SystemRun = load(folder / point["name"])
            about = point["name"], run.system, run.record
            if isinstance(plan := run.solution, ExactPlan):
                plans.append(PlanInBrief.of(*about, plan.outcome, point["settings"]))
            else:
                plans.append(PlanInBrief.of_shocks(*about, plan, point["settings"]))
    return plans
