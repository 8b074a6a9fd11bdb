"""Solving one site's equation, for a rule or for the optimal policy, on three ever finer meshes.

Each mesh puts its capacity nodes where the policy of the one before it builds, and the changes in the value
from mesh to mesh are the error estimate.
"""

import math
from collections.abc import Callable

import torch
from torch import Tensor

from renewcap.errors import NumericalError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Policy, decision_dates
from renewcap.policies.rules import Rule
from renewcap.solvers.contract import Solution
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.grid.jumps import OptimalDecisions, RuleDecisions
from renewcap.solvers.grid.mesh import Mesh
from renewcap.solvers.grid.nodes import place_nodes
from renewcap.solvers.grid.tables import TargetTable, ValueTable, thin_out
from renewcap.solvers.grid.time_stepping import solve_backward, step_times
from renewcap.solvers.task import Task
from renewcap.training.monitor import Monitor, State

REFINEMENT = 1.5  # from one mesh to the next, along every axis
PROGRESS = (0.0, 0.04, 0.2, 1.0)  # about the share of the work done before each mesh


@torch.no_grad()
def solve(task: Task, monitor: Monitor) -> State:
    """Return the finest mesh's tables, with the value and its estimated error."""
    assert isinstance(task.solver, GridSettings)
    dynamics = Dynamics(task.model)
    policy: Policy | None = task.policy if isinstance(task.policy, Rule) else None
    values = []
    for level in range(3):

        def progress(share: float, level: int = level) -> None:
            monitor.progress("solving", PROGRESS[level] * (1 - share) + PROGRESS[level + 1] * share)

        points = round(task.solver.points / REFINEMENT ** (2 - level))
        # The best policy chooses among the capacity nodes, so it needs more than interpolation does.
        layout = place_nodes(
            dynamics, policy, points, points if isinstance(task.policy, Rule) else 2 * points
        )
        mesh = Mesh(dynamics, layout)
        state = _solve_on(mesh, task, points, progress)
        policy = _policy(task, mesh, state)
        values.append(state["value"])
    # The earlier change, shrunk as a second-order error would, guards against a chance agreement.
    error = max(abs(values[2] - values[1]), abs(values[1] - values[0]) / REFINEMENT**4)
    return state | {"error": error, "values": values}


def restore(task: Task, state: State, device: torch.device) -> Solution:
    """Rebuild the value function and the policy from their tables."""
    mesh = Mesh(Dynamics(task.model, device), state["layout"])
    details = {"nodes": list(mesh.shape), "steps": state["steps"], "values_by_mesh": state["values"]}
    value_function = ValueTable(mesh, state["value_table"])
    return Solution(state["value"], _policy(task, mesh, state), state["error"], value_function, details)


def _policy(task: Task, mesh: Mesh, state: State) -> Policy:
    if isinstance(task.policy, Rule):
        return task.policy
    return TargetTable(mesh, state["target_table"], task.policy.decisions_per_year)


def _solve_on(mesh: Mesh, task: Task, points: int, progress: Callable[[float], None]) -> State:
    """Solve on one mesh, and keep the values and the targets at some of its times."""
    schedule = task.policy.decisions_per_year
    times = step_times(mesh.dynamics, schedule, points)
    dates = decision_dates(schedule, task.model.horizon)
    decisions = (
        RuleDecisions(mesh, task.policy, sizes=max(4, points // 2))
        if isinstance(task.policy, Rule)
        else OptimalDecisions(mesh, at_jumps=not dates)
    )
    kept_dates = thin_out(dates, 3 * points)
    value_times = thin_out(times, 4 * points) | kept_dates
    target_times = thin_out(dates or times, 8 * points)
    slices: list[tuple[float, Tensor]] = []
    targets: list[tuple[float, Tensor]] = []
    for done, (time, before, after) in enumerate(solve_backward(mesh, decisions, schedule, times), 1):
        if time in kept_dates:
            slices.append((time, after.float()))
        if time in value_times:
            slices.append((time, before.float()))
        if time in target_times and isinstance(decisions, OptimalDecisions):
            targets.append((time, decisions.targets(time, after)))
        progress(done / len(times))
    if not math.isfinite(value := mesh.at_initial_state(before)):
        raise NumericalError(
            f"the grid's value is {value}; restate the model in larger units if its costs are near 1e38"
        )
    return {
        "value": max(value, 0.0),  # cubic interpolation can undershoot a cost of zero
        "steps": len(times) - 1,
        "layout": mesh.layout,
        "value_table": ValueTable.pack(slices[::-1], rank=3 * points // 2),
        "target_table": TargetTable.pack(targets[::-1]) if targets else None,
    }
