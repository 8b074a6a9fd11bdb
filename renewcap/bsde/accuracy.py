"""The errors in Y(0) that more paths do not remove, each measured on common random numbers.

- The sub-steps: the same paths are run again on twice as many.
- The trapezoid rule for the driver's remainder: it is compared with the rule on steps twice as long, and
  with the driver at random times within each step.
- The networks' fit, which a nonlinear driver turns into a bias: the driver is evaluated at a second,
  independent fit, and compared with its linearisation about the first. Where the driver's pull is too
  strong for a step, no training path follows it, and both fits err alike. There the whole correction that
  the residuals make is in doubt.
"""

import math
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import stream, uniform
from renewcap.bsde.estimate import (
    Estimate,
    Key,
    SampleBudget,
    Visit,
    affordable_paths,
    path_values,
    sample_mean,
    walk,
)
from renewcap.bsde.fbsde_targets import MAX_STEP_PULL
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.value_function import ValueFunction
from renewcap.training.monitor import Monitor

PROBE_PATHS = 4096
NOISY = 4  # times the change that is allowed: a measurement with more noise than this is too vague
MAX_STEPS = 200  # that the solver chooses
MAX_PULL = 0.1  # of the driver in one step, beyond which the adjoint follows it too coarsely
FINEST_TOLERANCE = 2e-5  # single precision hides a time-step error below this


class RemainderErrors(NamedTuple):
    """What the driver's remainder does to an estimate of Y(0)."""

    y0: float  # a rough one
    quadrature: float  # the error of the trapezoid rule
    fit: float  # the bias from the networks' error
    pull: float  # E integral of |df/dz|^2 + df/dU; above 1, the driver leads away from the usual paths


def refine_substeps(
    function: ValueFunction, settings: FbsdeSettings, seed: int, monitor: Monitor
) -> tuple[ValueFunction, float]:
    """Add sub-steps until their error in Y(0) is within the tolerance. Return the function, and that error.

    A scheme of order 1 has twice the error that halving its steps removes, and one of order 2 has less. So
    where the change is lost in much noise, taking the finer sub-steps halves the error that must be stated.
    The sub-steps stay as they are if the user set them, or if more would take too long.
    """
    start = function.evaluate(0, function.problem.x0.repeat(2, 1), slopes=False)
    allowed = max(settings.tolerance, FINEST_TOLERANCE) * function.typical_size(float(start.y[0])) / 2
    progress = 0.0
    while True:
        process = function.process
        next_progress = (1 + progress) / 2
        key = (seed, "substeps", process.substeps)
        change = _change_on_halving(function, settings, allowed, key, monitor.part(progress, next_progress))
        excess = (abs(change.value) - 1.5 * change.stderr) / allowed
        size = math.hypot(change.value, change.stderr)
        if settings.substeps or not process.can_refine or (excess <= 1 and size <= NOISY * allowed):
            return function, 2 * size
        function, progress = function.with_substeps(2 * process.substeps), next_progress
        if excess <= 1:
            return function, size
        if excess > 4 and function.process.can_refine:
            function = function.with_substeps(4 * process.substeps)


def _change_on_halving(
    function: ValueFunction, settings: FbsdeSettings, allowed: float, key: Key, monitor: Monitor
) -> Estimate:
    """How Y(0) changes when every sub-step is cut in two. It is measured until it is clear of `allowed`."""
    finer = function.with_substeps(2 * function.process.substeps)

    def change(paths: int, generator: Generator) -> Tensor:
        drawn, before = finer.process.substeps, generator.get_state()
        coarse = path_values(function, paths, generator, drawn)
        return path_values(finer, paths, generator.set_state(before), drawn) - coarse

    min_paths = min(PROBE_PATHS, settings.paths)
    max_paths = max(min_paths, affordable_paths(finer, settings, 1 / 6))
    budget = SampleBudget(min_paths, max_paths, lambda mean: max(1.5 * allowed, (abs(mean) - allowed) / 4))
    return sample_mean(finer, change, budget, key, monitor)


@torch.no_grad()
def remainder_errors(
    function: ValueFunction, settings: FbsdeSettings, seed: int, other_fit: ValueFunction | None = None
) -> RemainderErrors:
    """Measure the errors along some fresh paths, weighted by the adjoint. `fit` needs `other_fit`."""
    process, dt = function.process, function.process.dt
    paths = min(PROBE_PATHS, settings.paths, process.chunk_size)
    generator = stream(function.problem.x0.device, seed, "remainder")
    y0, quadrature, cycles, fit, doubtful, pull = function.problem.x0.new_zeros(6, paths)
    previous = None
    for visit in walk(function, paths, generator, keep_stopped=True):
        point, move, weight = visit.point, visit.move, visit.weight * visit.running
        y0 += weight * move.residual + (point.continuation if visit.step == 0 else 0.0)
        pull += dt * point.pull
        if not function.traits.linear:
            doubtful += weight * move.residual * (dt * point.pull > MAX_STEP_PULL)
        if previous is not None and function.trapezoid_weights(visit.step)[1]:
            quadrature += weight * (dt / 4) * _second_difference(previous, visit, dt)
        previous = visit
        cycles += weight * dt * _error_within_step(function, visit, generator)
        if other_fit is not None:
            fit += weight * dt * _linearisation_error(function, other_fit, visit)
    step_error = math.hypot(_size(quadrature), _size(cycles))
    # If the two fits' errors were independent, `fit` would be twice the bias of one. They share a part, so
    # less than that is taken off. Three times the error must cover all that is in doubt.
    fit_error = math.hypot(_size(fit) / 1.5, float(doubtful.abs().mean()) / 3)
    return RemainderErrors(float(y0.mean()), step_error, fit_error, float(pull.mean()))


def _error_within_step(function: ValueFunction, visit: Visit, generator: Generator) -> Tensor:
    """What the trapezoid rule misses of the driver's own dependence on time, at a random time of the step.

    A cycle that fits the steps looks constant at their ends, and only this shows it.
    """
    step, state, process = visit.step, visit.state, function.process
    inside = process.times[step] + process.dt * uniform(generator, len(state))
    at_end = function.remainder_at(process.clock(step + 1, state), step, state)
    return function.remainder_at(inside, step, state) - (visit.point.remainder + at_end) / 2


def _linearisation_error(function: ValueFunction, other_fit: ValueFunction, visit: Visit) -> Tensor:
    """The remainder at another fit's solution, less what the adjoint's linearisation predicts for it."""
    point, state = visit.point, visit.state
    other_step = visit.step * other_fit.process.steps / function.process.steps
    other = other_fit.evaluate(other_step, state, slopes=False)
    predicted = point.remainder + point.remainder_by_y * (other.y - point.y)
    if function.traits.reads_z:
        predicted += (point.remainder_by_z * (other.z - point.z)).sum(1)
    for rate, marks in zip(point.remainder_by_u.relu().T, point.marks.unbind(1), strict=True):
        own_u = function.value_after_jump(visit.step, state, marks) - point.y
        predicted += rate * (other_fit.value_after_jump(other_step, state, marks) - other.y - own_u)
    return other.remainder - predicted


def _second_difference(first: Visit, second: Visit, dt: float) -> Tensor:
    """The remainder's second difference over two steps, both under the first one's drift.

    The trapezoid rules on dt and on 2 dt differ by the sum of these, times dt / 4. That is three times the
    error for a smooth integrand, and about the error for one with a boundary layer.
    """
    drift = first.move.drift
    first_change, second_change = (
        visit.move.point.remainder_under(drift) - visit.point.remainder_under(drift)
        for visit in (first, second)
    )
    if drift.numel():  # the likelihood ratio of the first drift to the second
        extra = drift - second.move.drift
        second_change = second_change * (extra * (second.move.dw - extra * dt / 2)).sum(1).exp()
    return second_change - first_change


def _size(samples: Tensor) -> float:
    """The size of a mean, allowing for its standard error."""
    std, mean = map(float, torch.std_mean(samples.double()))
    return math.hypot(mean, std / len(samples) ** 0.5)
