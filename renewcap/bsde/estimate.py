"""Y(0) on fresh paths: the networks' own value, corrected by their residuals along the way.

    Y(0) = v_0(x0) + E[sum over n of G_n r_n]

v_n is the networks' value, and r_n what step n's equation leaves over when v is put into it. G is the adjoint
of the equation, linearised about v: paths are discounted by df/dy, their Brownian motion drifts by df/dz, and
they jump more often by df/dU. This is one Newton step on the whole equation. It squares the networks' error,
and with a linear driver it removes it, so that the networks only serve as control variates. Where df/dU is
negative, the adjoint leaves it out.

With an obstacle, as in Longstaff-Schwartz, the networks only choose when to stop; the value is the realised
payoff.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream, uniform
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.simulation import draw_brownian
from renewcap.bsde.value_function import PointSolution, ValueFunction
from renewcap.errors import NumericalError
from renewcap.training.monitor import Monitor

MAX_PATHS = 32  # in an estimate, as a multiple of the setting `paths`
USUAL_WORK = 20_000  # of one path, as `ForwardProcess.work` counts it; costlier paths are fewer

Key = tuple[int | str, ...]  # names a random stream


@dataclass(frozen=True)
class Estimate:
    """A mean over paths. An estimate of Y(0) also has the other parts of its error."""

    value: float
    stderr: float  # the sampling error
    paths: int
    time_error: float | None = None  # of the time steps
    fit_error: float = 0.0  # what the networks' error does to a nonlinear driver or a stopping rule
    bounds: tuple[float, float] | None = None  # on the value of a stopping problem
    pull: float = 0.0  # how far the driver leads from the problem's own paths, as in `RemainderErrors`

    @property
    def error(self) -> float | None:
        """All the errors together, if the time steps' was estimated."""
        return None if self.time_error is None else math.hypot(self.stderr, self.time_error, self.fit_error)


@dataclass(frozen=True)
class SampleBudget:
    """Draw `min_paths`, and then more until the standard error is small enough, or there are `max_paths`."""

    min_paths: int
    max_paths: int
    wanted_stderr: Callable[[float], float]  # given the mean so far


@torch.no_grad()
def sample_mean(
    function: ValueFunction,
    draw: Callable[[int, Generator], Tensor],
    budget: SampleBudget,
    key: Key,
    monitor: Monitor,
) -> Estimate:
    """The mean of what `draw(paths, generator)` gives for each path."""
    samples: list[Tensor] = []
    count, needed = 0, float(budget.min_paths)
    while True:
        generator = stream(function.problem.x0.device, *key, len(samples))
        # A few spare paths cost less than another round, and an early guess of `needed` may be far too high.
        size = min(max(budget.min_paths, min(math.ceil(needed) - count, 3 * count)), budget.max_paths - count)
        samples.append(draw(min(size, function.process.chunk_size), generator))
        count += len(samples[-1])
        std, mean = map(float, torch.std_mean(torch.cat(samples).double()))
        if not math.isfinite(mean + std):
            raise NumericalError("Y(0) is not finite on fresh paths, as the driver is too stiff; raise steps")
        wanted = budget.wanted_stderr(mean)
        needed = (std / wanted) ** 2 if wanted else math.inf
        needed = min(budget.max_paths, max(budget.min_paths, needed))
        monitor.progress("solving", min(1.0, count / needed))
        if count >= needed:
            return Estimate(mean, std / count**0.5, count)


def affordable_paths(function: ValueFunction, settings: FbsdeSettings, share: float = 1.0) -> int:
    """`share` of the most paths that an estimate may take. Each call of u costs a pass of the network."""
    cost = max(1.0, function.process.work / USUAL_WORK) * (1 + function.traits.calls_u / 2)
    return int(share * MAX_PATHS * settings.paths / cost)


def estimate_y0(
    function: ValueFunction,
    settings: FbsdeSettings,
    key: Key,
    monitor: Monitor,
    slack: float = 1.0,
    paths: int | None = None,
) -> Estimate:
    """Y(0) if one does not stop at once, on `paths` paths or else to `slack` times the tolerance."""
    max_paths = max(settings.paths, affordable_paths(function, settings, 1 / max(1, slack) ** 2))
    budget = SampleBudget(
        paths or settings.paths,
        paths or max_paths,
        lambda mean: slack * settings.tolerance * function.typical_size(mean),
    )
    return sample_mean(function, lambda *chunk: path_values(function, *chunk), budget, key, monitor)


def path_values(function: ValueFunction, paths: int, generator: Generator, drawn_substeps: int = 0) -> Tensor:
    """Each path's estimate of Y(0), (paths,).

    With `drawn_substeps`, W is drawn on so many sub-steps, and stopped paths keep drawing. Two calls with
    equal generators then have common random numbers.
    """
    total = function.problem.x0.new_zeros(paths, dtype=torch.float64)
    for visit in walk(function, paths, generator, drawn_substeps=drawn_substeps):
        if visit.step == 0:
            total += visit.point.continuation
        total.index_add_(0, visit.rows, (visit.weight * visit.running * visit.move.residual).double())
    return total


class Move(NamedTuple):
    """One step of `n` paths under the adjoint's measure."""

    residual: Tensor  # (n,), whose mean is r_n
    drift: Tensor  # that the driver gave to W
    dw: Tensor  # (n, noise_dim), the increment of W without it
    growth: Tensor  # (n,), of the adjoint, from here to the step's end
    state: Tensor  # (n, dim), at the step's end
    point: PointSolution  # there


class Visit(NamedTuple):
    """Some of a walk's paths at the start of a step, and their move over it."""

    step: int
    rows: Tensor  # (n,), which paths
    state: Tensor  # (n, dim)
    point: PointSolution
    running: Tensor  # (n,), whether the path has not stopped yet
    weight: Tensor  # (n,), the adjoint G_n
    move: Move


def walk(
    function: ValueFunction,
    paths: int,
    generator: Generator,
    *,
    drawn_substeps: int = 0,
    keep_stopped: bool = False,
) -> Iterator[Visit]:
    """Follow paths from x0 under the adjoint's measure, and yield each step. No path stops at time 0."""
    state = function.problem.x0.repeat(paths, 1)
    rows = torch.arange(paths, device=state.device)
    point = function.evaluate(0, state[:2]).select(torch.zeros_like(rows))
    weight, running = torch.ones_like(point.y), torch.ones_like(point.stop)
    for step in range(function.process.steps):
        start_weight = function.trapezoid_weights(step)[0]
        weight = weight / (1 - start_weight * point.remainder_by_y).clamp(min=0.1)
        move = draw_move(function, step, state, point, generator, drawn_substeps=drawn_substeps)
        yield Visit(step, rows, state, point, running, weight, move)
        state, point, weight = move.state, move.point, weight * move.growth
        if point.remainder_by_u.numel() and step + 1 < function.process.steps:
            jumps, jumped = function.driver_jumps(
                step + 1, state, point.remainder_by_u, point.marks, generator
            )
            if len(jumps):
                state = state.index_copy(0, jumps, jumped)
                point = point.with_rows(jumps, function.evaluate(step + 1, jumped))
        running = running & ~point.stop
        if not (keep_stopped or drawn_substeps or running.all()):
            if not len(kept := running.nonzero()[:, 0]):
                return
            rows, state, point = rows[kept], state.index_select(0, kept), point.select(kept)
            weight, running = weight[kept], running[kept]


def draw_move(
    function: ValueFunction,
    step: int,
    state: Tensor,
    point: PointSolution,
    generator: Generator,
    *,
    drawn_substeps: int = 0,
    slopes: bool = True,
) -> Move:
    """Draw one step from `state`, whose solution is `point`. Only its residual holds without `slopes`."""
    process, paths = function.process, len(state)
    brownian = draw_brownian(
        function.problem, process.dt, drawn_substeps or process.substeps, paths, generator
    )
    if len(brownian) > process.substeps:
        brownian = brownian.unflatten(0, (process.substeps, -1)).sum(1)
    dw, drift = brownian.sum(0), function.driver_drift(point)

    probability, counts = process.jump_probability, None
    if probability:
        jumps = uniform(generator, paths) < probability
        counts_given_jump = jump_counts(process.mean_jump_count, paths, generator, at_least=1)
        counts = counts_given_jump * jumps
    noise = process.noise(step, brownian, counts, generator)
    target, path, end = function.look_ahead(step, state, noise, drift, slopes=slopes)
    if counts is not None and probability < 0.99:
        # Whether a jump comes is averaged out: paths that had none also try one, and the others try none.
        noise = process.noise(step, brownian, counts_given_jump - counts, generator)
        other_target = function.look_ahead(step, state, noise, drift)[0]
        target = target.lerp(other_target, torch.where(jumps, 1 - probability, probability))

    start_weight, end_weight = function.trapezoid_weights(step)
    # Where the rule would stop, the driver was given the obstacle as y, but this is the step of going on.
    remainder = point.remainder_under(drift) + point.remainder_by_y * (point.continuation - point.y)
    residual = target + start_weight * remainder - point.continuation - function.martingale(point, dw)
    growth = path.discount * (1 + end_weight * end.remainder_by_y)
    return Move(residual, drift, dw, growth, path.state, end)
