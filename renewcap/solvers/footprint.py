"""The peak memory of solving a capacity model, estimated before it starts. Nothing here imports torch.

The factors count the numbers that are held at once; `python -m benchmarks memory` checks them.
"""

import math

from renewcap._utils.memory import Footprint, Sizes
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.bsde.footprint import LIBRARIES, backward_footprint
from renewcap.bsde.settings import BsdeSettings
from renewcap.policies.base import capacity_changes, decision_dates
from renewcap.policies.rules import Feedback
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.task import Task

USUAL_BATCH = 512  # deep control's paths per update, unless paths are long
FLOAT_BYTES = 4


def capacity_footprint(task: Task) -> Footprint:
    """Estimate the peak memory of solving and evaluating a capacity model."""
    # A chunk has more paths than this only when they are short. The next is drawn while it is still held.
    chunk_paths = 4 if _holds_only_hours(task) else 16
    simulation_bytes = FLOAT_BYTES * 1.7 * chunk_paths * _values_per_path(task)
    if isinstance(task.solver, BsdeSettings):
        return _bsde_footprint(task, task.solver, simulation_bytes)
    if isinstance(task.solver, ControlSettings):
        return _control_footprint(task, task.solver, simulation_bytes)
    if isinstance(task.solver, GridSettings):
        return _grid_footprint(task, task.solver, simulation_bytes)
    return Footprint(lambda sizes: LIBRARIES + simulation_bytes, {}, {})


def _bsde_footprint(task: Task, settings: BsdeSettings, simulation_bytes: float) -> Footprint:
    # Each step keeps the state, its jumps and its cost. The allocator wastes a third between so many tensors.
    kept = round(1.5 * (2 * _component_count(task) + len(task.model.assets) + 3))
    backward = backward_footprint(settings, kept, 3 * _component_count(task), "solver.", brownian=False)
    return Footprint(
        lambda sizes: backward.estimate(sizes) + simulation_bytes, backward.sizes, backward.usual
    )


def _grid_footprint(task: Task, settings: GridSettings, simulation_bytes: float) -> Footprint:
    """The grid's memory is in its jump matrices, dense over pairs of weather nodes and built in float64."""
    if task.policy.decisions_per_year:
        matrices = 1
    elif isinstance(task.policy, Feedback):
        matrices = len(task.model.sources)
    else:  # a rule that acts at jumps needs none
        matrices = 0
    bytes_per_entry = FLOAT_BYTES * matrices + 28 if matrices else 0

    def estimate(sizes: Sizes) -> float:
        return LIBRARIES + simulation_bytes + (1.2 * sizes["solver.points"]) ** 4 * bytes_per_entry

    return Footprint(estimate, {"solver.points": settings.points}, {"solver.points": GridSettings().points})


def _control_footprint(task: Task, settings: ControlSettings, simulation_bytes: float) -> Footprint:
    path_values = min(_values_per_path(task), _values_per_windowed_path(task))
    decisions, features = _decision_count(task), 4 * _component_count(task)

    def estimate(sizes: Sizes) -> float:
        width, depth = sizes.get("solver.width", 0), sizes.get("solver.depth", 0)
        weights = width * features + (depth - 1) * width**2
        activations = decisions * (depth * width + 2 * features)
        batch_bytes = FLOAT_BYTES * sizes["solver.batch_size"] * (path_values + activations)
        return LIBRARIES + max(simulation_bytes, batch_bytes) + FLOAT_BYTES * 10 * weights

    default = ControlSettings()
    usual = {"solver.batch_size": max(4, min(USUAL_BATCH, int(2e6 / path_values)))}
    sizes = {"solver.batch_size": settings.batch_size or usual["solver.batch_size"]}
    if isinstance(task.policy, Feedback):
        usual |= {"solver.width": default.width, "solver.depth": default.depth}
        sizes |= {"solver.width": settings.width, "solver.depth": settings.depth}
    return Footprint(estimate, sizes, usual)


def _values_per_path(task: Task) -> float:
    """Return how many numbers it takes to draw one path and follow a policy on it."""
    model = task.model
    rows = 0.0
    if not _holds_only_hours(task):
        rows = _most_jumps(task) + max(_knot_count(task), task.simulation.euler_steps or 0)
        if task.policy.decisions_per_year:
            rows += _decision_count(task)
    hours = model.horizon * HOURS_A_YEAR if model.storage else 0
    return (_component_count(task) + 1) * (11 * rows + 4 * hours)


def _values_per_windowed_path(task: Task) -> float:
    """Return the same for training on dates, which may judge each period on a window of its hours."""
    model, schedule = task.model, task.policy.decisions_per_year
    if schedule is None or task.simulation.euler_steps or not model.features:
        return math.inf
    periods = len(capacity_changes(model, decision_dates(schedule, model.horizon)))
    hours = 4 * max(48, 12 * model.storage.hours) if model.storage else 24
    return periods * (_component_count(task) + 1) * 5 * hours


def _holds_only_hours(task: Task) -> bool:
    """Return whether paths hold a store's hours, and no rows for the jumps."""
    return bool(task.model.storage and task.policy.decisions_per_year and not task.simulation.euler_steps)


def _component_count(task: Task) -> int:
    return len(task.model.components) + len(task.model.shocks)


def _knot_count(task: Task) -> float:
    """Return about how many rows the exact scheme has on a path with no jump."""
    model = task.model
    per_year = max(100 if "shapes" in model.features else 4, model.fastest_reversion / 2)
    return min(20_000, model.horizon * per_year)


def _most_jumps(task: Task) -> float:
    """Return about the most jumps on any path of a batch, to which the others are padded."""
    mean = task.model.intensity * task.model.horizon
    return mean + 4 * math.sqrt(mean) + 4


def _decision_count(task: Task) -> float:
    schedule = task.policy.decisions_per_year
    return math.ceil(schedule * task.model.horizon) if schedule else _most_jumps(task)
