"""Stepping the equation backward from the horizon.

    -du/dt = -(reversion x H) . grad u + running cost + jump term

The decay of H is followed exactly, by interpolation, and the rest is stepped by the classical Runge-Kutta
method along it (Lawson's scheme). So reversion limits the step for accuracy only, never for stability.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from torch import Tensor

from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule, decision_dates
from renewcap.solvers.grid.jumps import DecisionOperator, WeatherJumps
from renewcap.solvers.grid.mesh import Mesh, along_weather_axes

STABLE_JUMPS = 1.3  # expected in a step; the scheme is stable up to 1.39


class TimeSlice(NamedTuple):
    """The values on the mesh at one time. The two differ only on a decision date."""

    time: float
    before_acting: Tensor
    after_acting: Tensor


def step_times(dynamics: Dynamics, schedule: Schedule, points: int) -> list[float]:
    """Choose the times from 0 to the horizon. Every decision date is one of them."""
    model = dynamics.model
    fastest = max(part.reversion for part in model.components)
    cycles = max((1 / period for period in dynamics.periods), default=0)
    if dynamics.has_shapes:  # a shape changes from one row to the next; finer rows than months differ little
        cycles += min(12, max(len(part.shape or ()) for part in model.components)) // 2
    # A rough rate at which the solution changes, per year.
    pace = (
        1 / model.horizon + cycles / 2 + model.discount_rate / 8 + math.hypot(model.intensity, fastest) / 26
    )
    per_year = max(points * pace, model.intensity / STABLE_JUMPS)
    knots = [*(decision_dates(schedule, model.horizon) or [0.0]), model.horizon]
    pieces = [np.linspace(a, b, math.ceil((b - a) * per_year), endpoint=False) for a, b in pairwise(knots)]
    return [*np.concatenate(pieces).tolist(), model.horizon]


def solve_backward(
    mesh: Mesh, decisions: DecisionOperator, schedule: Schedule, times: list[float]
) -> Iterator[TimeSlice]:
    """Yield the values at each of `times`, from the last to the first."""
    dynamics, dates = mesh.dynamics, set(decision_dates(schedule, times[-1]))
    running_cost = lru_cache(1)(mesh.running_cost)
    weather = WeatherJumps(mesh, dict(enumerate(dynamics.intensities.tolist()))) if dates else None

    def slope(time: float, values: Tensor) -> Tensor:
        return (weather(values) if weather else decisions.at_jumps(time, values)).add_(running_cost(time))

    values = mesh.terminal_cost()
    yield TimeSlice(times[-1], values, values)
    for stop, start in pairwise(reversed(times)):
        step, middle = stop - start, (start + stop) / 2
        # These carry values back over the later and the earlier half of the step.
        late, early = _decay(mesh, middle, stop), _decay(mesh, start, middle)
        carried, first = late(values), late(slope(stop, values))
        second = slope(middle, carried.add(first, alpha=step / 2))
        third = slope(middle, carried.add(second, alpha=step / 2))
        fourth = slope(start, early(carried.add(third, alpha=step)))
        carried.add_(first.add_(second.add_(third), alpha=2), alpha=step / 6)
        after = early(carried).add_(fourth, alpha=step / 6)
        values = decisions.on_date(start, after) if start in dates else after
        yield TimeSlice(start, values, after)


def _decay(mesh: Mesh, start: float, stop: float) -> Callable[[Tensor], Tensor]:
    """Return the map from values at `stop` to values at `start`, with no jump and no cost in between."""
    site_matrix, demand_matrix = (
        axis.matrix(axis.nodes * math.exp(-part.reversion * (stop - start)))
        for axis, part in zip(mesh.weather, mesh.dynamics.model.components, strict=True)
    )
    if not mesh.site.build_rate:
        return lambda values: along_weather_axes(values, site_matrix, demand_matrix)
    added = mesh.added(start)
    rescaling = mesh.capacity.matrix(mesh.capacity_scale.to_coordinate(added.new_tensor(stop), added)).T
    return lambda values: along_weather_axes(values, site_matrix, demand_matrix) @ rescaling
