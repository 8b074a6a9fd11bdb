"""A task's peak memory, estimated before it starts. Nothing here imports torch.

The factors count the numbers that are alive together; `python -m benchmarks memory` checks them.
"""

import importlib
import math

from renewcap._utils.memory import Footprint, Sizes
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.bsde.footprint import LIBRARIES, backward_footprint
from renewcap.bsde.settings import BsdeSettings
from renewcap.policies.base import capacity_changes, decision_dates
from renewcap.policies.rules import Feedback
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.task import AnyTask, Task

USUAL_BATCH = 512


def footprint(task: AnyTask) -> Footprint:  # MOVED: job_of(task).footprint()
    return importlib.import_module("renewcap.runs.kinds").job_of(task).footprint()


def capacity_footprint(task: Task) -> Footprint:
    """Estimate the peak memory of solving and evaluating a capacity model."""
    model = task.model
    # A chunk has more paths than this only when they are short. The next is drawn while it is still held.
    simulation = 4 * 1.7 * (4 if _by_the_hour(task) else 16) * _whole_path(task)
    if isinstance(task.solver, BsdeSettings):
        # The state, the step's jumps and its cost; the allocator wastes a third between so many tensors.
        kept = round(1.5 * (2 * _components(task) + len(model.assets) + 3))
        backward = backward_footprint(task.solver, kept, 3 * _components(task), "solver.", brownian=False)
        return Footprint(lambda sizes: backward.estimate(sizes) + simulation, backward.sizes, backward.usual)
    if isinstance(task.solver, ControlSettings):
        return _control(task, task.solver, simulation)
    if isinstance(task.solver, GridSettings):
        return _grid(task, task.solver, simulation)
    return Footprint(lambda sizes: LIBRARIES + simulation, {}, {})


def _grid(task: Task, settings: GridSettings, simulation: float) -> Footprint:
    """Jumps are dense matrices over pairs of weather nodes, built in float64. A rule at jumps needs none."""
    kept = (
        1 if task.policy.decisions_per_year else isinstance(task.policy, Feedback) * len(task.model.sources)
    )

    def estimate(sizes: Sizes) -> float:
        entries = (1.2 * sizes["solver.points"]) ** 4
        return LIBRARIES + simulation + (entries * (4 * kept + 28) if kept else 0)

    return Footprint(estimate, {"solver.points": settings.points}, {"solver.points": GridSettings().points})


def _control(task: Task, settings: ControlSettings, simulation: float) -> Footprint:
    path, decisions = min(_whole_path(task), _windows(task)), _decisions(task)
    features = 4 * _components(task)

    def estimate(sizes: Sizes) -> float:
        width, depth = sizes.get("solver.width", 0), sizes.get("solver.depth", 0)
        weights = width * features + (depth - 1) * width**2
        layers = decisions * (depth * width + 2 * features)
        return (
            LIBRARIES + max(simulation, 4 * sizes["solver.batch_size"] * (path + layers)) + 4 * 10 * weights
        )

    default = ControlSettings()
    usual = {"solver.batch_size": max(4, min(USUAL_BATCH, int(2e6 / path)))}
    sizes = {"solver.batch_size": settings.batch_size or usual["solver.batch_size"]}
    if isinstance(task.policy, Feedback):
        usual |= {"solver.width": default.width, "solver.depth": default.depth}
        sizes |= {"solver.width": settings.width, "solver.depth": settings.depth}
    return Footprint(estimate, sizes, usual)


def _whole_path(task: Task) -> float:
    """The numbers that it takes to draw one path and follow a policy on it."""
    model, schedule = task.model, task.policy.decisions_per_year
    knots = min(
        20_000, model.horizon * max(100 if "shapes" in model.features else 4, model.fastest_reversion / 2)
    )
    rows = _jumps(task) + max(knots, task.simulation.euler_steps or 0) + (_decisions(task) if schedule else 0)
    hours = model.horizon * HOURS_A_YEAR if model.storage else 0
    return (_components(task) + 1) * (11 * rows * (not _by_the_hour(task)) + 4 * hours)


def _by_the_hour(task: Task) -> bool:
    """Whether paths hold a store's hours and nothing else."""
    return bool(task.model.storage and task.policy.decisions_per_year and not task.simulation.euler_steps)


def _windows(task: Task) -> float:
    """The same for training on dates, which may judge each period on a window of its hours."""
    model, schedule = task.model, task.policy.decisions_per_year
    if schedule is None or task.simulation.euler_steps or not model.features:
        return math.inf
    periods = len(capacity_changes(model, decision_dates(schedule, model.horizon)))
    hours = 4 * max(48, 12 * model.storage.hours) if model.storage else 24
    return periods * (_components(task) + 1) * 5 * hours


def _components(task: Task) -> int:
    return len(task.model.components) + len(task.model.shocks)


def _jumps(task: Task) -> float:
    """Paths are padded to the most in their batch."""
    mean = task.model.intensity * task.model.horizon
    return mean + 4 * math.sqrt(mean) + 4


def _decisions(task: Task) -> float:
    schedule = task.policy.decisions_per_year
    return math.ceil(schedule * task.model.horizon) if schedule else _jumps(task)
