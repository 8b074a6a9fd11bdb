"""Running any solver of a capacity model, and checking its answer against exact simulation."""

import importlib
import math
from dataclasses import dataclass
from functools import partial
from types import ModuleType

import torch

from renewcap.bsde.settings import BsdeSettings
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import Feedback, Rule
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.contract import Solution
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.evaluation import Cost, default_paths, evaluate
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.task import Task
from renewcap.training.monitor import Monitor, State

AGREEMENT = 0.005  # a relative gap up to this is no cause for a warning
NEXT_TO_NOTHING = 1e-3  # building less than this share of the mean demand is cause for one


@dataclass(frozen=True)
class CheckedSolution:
    """A solution, with the Monte Carlo cost of its policy."""

    solution: Solution
    cost: Cost
    warnings: list[str]


def solve(task: Task, monitor: Monitor) -> State:
    """Run the task's solver, and return all that must be stored to use its solution."""
    return _module(task).solve(task, monitor)


def restore(task: Task, state: State, device: torch.device) -> Solution:
    """Rebuild the solution from the state that `solve` returned."""
    return _module(task).restore(task, state, device)


def check(task: Task, state: State, monitor: Monitor) -> CheckedSolution:
    """Simulate the solution's policy exactly, on paths that no training has seen."""
    solution = restore(task, state, monitor.device)
    if task.is_own_evaluation:
        cost = Cost(**state["cost"])
    else:
        sampler = Sampler(Dynamics(task.model, monitor.device), [task.policy.decisions_per_year])
        progress = partial(monitor.progress, "evaluating")
        cost = evaluate(sampler, solution.policy, task.evaluation.paths, (task.seed, "evaluation"), progress)
    warnings = (
        *task.warnings,
        _disagreement_warning(task, solution, cost),
        _tolerance_warning(task, solution),
        _idle_rule_warning(solution, cost),
    )
    return CheckedSolution(solution, cost, [warning for warning in warnings if warning])


def stage_seconds(task: Task) -> dict[str, float]:
    """Estimate how long solving and evaluating take, for the progress bar. Only their ratio matters.

    The factors were fitted to the shipped models with the default settings, on one thread.
    """
    if task.is_own_evaluation:
        return {"solving": 1.0}
    sampler = Sampler(Dynamics(task.model, torch.device("cpu")), [task.policy.decisions_per_year])
    path_seconds = 4e-8 * sampler.values_per_path()
    evaluating = path_seconds * (task.evaluation.paths or default_paths(sampler))
    settings = task.solver
    if isinstance(settings, BsdeSettings):
        solving = 0.05 * settings.steps + 0.4 * settings.paths * path_seconds
    elif isinstance(settings, ControlSettings):
        solving = settings.updates * (0.02 if type(task.policy) is Feedback else 0.007)
    elif isinstance(settings, GridSettings):
        solving = 3 * (settings.points / GridSettings().points) ** 4
    else:  # it simulates as many paths as the evaluation does
        solving = evaluating
    return {"solving": solving, "evaluating": evaluating}


def _module(task: Task) -> ModuleType:
    """Import the task's solver. Only then, since two of them need Lightning, which takes seconds to load."""
    return importlib.import_module(f"renewcap.solvers.{task.solver.name}.solver")


def _disagreement_warning(task: Task, solution: Solution, cost: Cost) -> str | None:
    """Return a warning if the solver's value and the Monte Carlo cost differ by more than their errors."""
    gap = abs(solution.value - cost.mean)
    # A wide error bar on the solver's side excuses only a validation cost, which is a sample mean.
    own_error = (solution.error or 0.0) if task.declared.method == "descent" else 0.0
    if gap <= max(AGREEMENT * abs(cost.mean), 4 * math.hypot(cost.stderr, own_error), 1e-9):
        return None
    remedy = "Give the solver more work to close the gap; docs/explanation/solvers.md says how."
    if task.simulation.name == "euler":
        remedy = "The Euler scheme has a bias: raise simulation.steps, or use simulation=exact."
    return (
        f"The solver's value, {solution.value:.5g}, and the Monte Carlo cost, {cost.mean:.5g}, "
        f"disagree. Trust the Monte Carlo cost. {remedy}"
    )


def _tolerance_warning(task: Task, solution: Solution) -> str | None:
    """Return a warning if the BSDE solver's sampling error is over three times its tolerance."""
    settings, error = task.solver, solution.error
    if not isinstance(settings, BsdeSettings) or not settings.tolerance or error is None:
        return None
    if error <= max(3 * settings.tolerance * abs(solution.value), 1e-9):
        return None
    return (
        f"Y(0), {solution.value:.5g}, has a standard error of {error:.2g}, so the accuracy asked for "
        f"(tolerance {settings.tolerance:g}) is not reached. Raise solver.paths."
    )


def _idle_rule_warning(solution: Solution, cost: Cost) -> str | None:
    """Return a warning if a rule builds almost nothing while demand goes unmet."""
    built = sum(cost.built)
    if not isinstance(solution.policy, Rule) or built > NEXT_TO_NOTHING * cost.demand or not cost.shortfall:
        return None
    return (
        f"The rule builds next to nothing: {built:.3g} against a mean demand of {cost.demand:.5g}. "
        "policy.gain has the units of capacity, so scale it with the model; also check that A is ever passed."
    )
