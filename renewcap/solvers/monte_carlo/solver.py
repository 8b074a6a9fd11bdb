"""Plain Monte Carlo: the evaluation that checks every solver, run as a solver."""

from dataclasses import asdict
from functools import partial

import torch

from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import Rule
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.contract import Solution
from renewcap.solvers.evaluation import evaluate
from renewcap.solvers.task import Task
from renewcap.training.monitor import Monitor, State


def solve(task: Task, monitor: Monitor) -> State:
    """Simulate the task's rule, and return its cost."""
    assert isinstance(task.policy, Rule)
    dynamics = Dynamics(task.model, monitor.device)
    sampler = Sampler(dynamics, [task.policy.decisions_per_year], task.simulation.euler_steps)
    progress = partial(monitor.progress, "solving")
    cost = evaluate(sampler, task.policy, task.evaluation.paths, (task.seed, "evaluation"), progress)
    return {"cost": asdict(cost)}


def restore(task: Task, state: State, device: torch.device) -> Solution:
    """Return the rule with its stored cost."""
    assert isinstance(task.policy, Rule)
    return Solution(state["cost"]["mean"], task.policy, error=state["cost"]["stderr"])
