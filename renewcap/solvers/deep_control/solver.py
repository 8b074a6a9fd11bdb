"""Training a `ControlModule`, and rebuilding its policy from what was stored."""

import torch

from renewcap.model.dynamics import Dynamics
from renewcap.policies.feedback import FeedbackNetwork
from renewcap.policies.rules import FixedPlan, Rule
from renewcap.policies.schedule import OrderSchedule
from renewcap.solvers.contract import Solution
from renewcap.solvers.task import Task
from renewcap.training.monitor import Monitor, State


def solve(task: Task, monitor: Monitor) -> State:
    """Train the task's policy, and return what a run stores of it."""
    # Lightning takes seconds to import, and a stored run does not need it.
    from renewcap.solvers.deep_control.data import ControlDataModule
    from renewcap.solvers.deep_control.module import ControlModule
    from renewcap.training.trainer import train

    module = ControlModule(ControlDataModule.for_task(task, monitor.device))
    train(module, monitor)
    return module.conclude()


def restore(task: Task, state: State, device: torch.device) -> Solution:
    """Rebuild the tuned rule, the fixed plan or the network."""
    value, error, schedule = state["value"], state["stderr"], task.policy.decisions_per_year
    if isinstance(task.policy, Rule):
        thresholds = state["A"][0] if len(state["A"]) == 1 else tuple(state["A"])
        return Solution(value, task.policy.model_copy(update={"A": thresholds}), error)
    if isinstance(task.policy, FixedPlan):
        assert schedule is not None
        return Solution(value, OrderSchedule(state["levels"].to(device), schedule), error)
    dynamics, settings = Dynamics(task.model, device), task.solver
    network = FeedbackNetwork(
        dynamics, schedule, settings.width, settings.depth, torch.Generator(device), settings.network
    )
    network.load_state_dict(state["weights"])
    return Solution(value, network.requires_grad_(False).eval(), error, details=state["details"])
