"""The cost of a trained policy in continuous time, with an error that covers sampling and the time steps.

The same fresh paths are run on n, 2n and 4n steps. Holding the action makes an error in proportion to the
step, so Richardson extrapolation from the two finer grids removes most of it. Extrapolating from the two
coarser grids as well shows how much is left.

Fine paths are slow, so this is a two-level Monte Carlo estimate: many paths on a coarse grid, and fewer for
the difference between the extrapolation and that grid.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Generator

from renewcap._utils.random import stream
from renewcap._utils.statistics import RunningMoments
from renewcap.bsde.simulation import Noise
from renewcap.bsde.validation import NotFinite

if TYPE_CHECKING:
    from renewcap.control.solution import TrainedPolicy

FIRST_PATHS = 4096  # on the fine grids, before any variance is trusted
MOST_WORK = 6e7  # in units of `Rollout.work`, at the default tolerance or a looser one
USUAL_TOLERANCE = 3e-3
MOST_REFINEMENTS = 2
LARGE_ERROR = 5e-3  # a relative error up to this is no cause for a warning


@dataclass(frozen=True)
class CostEstimate:
    """A policy's expected cost. The field names are those of a run's stored result."""

    mean: float
    stderr: float  # of sampling
    step_error: float  # what the time steps may still contribute
    std: float  # of the cost from path to path
    paths: int
    steps: int  # of the finest grid

    @property
    def error(self) -> float:
        return math.hypot(self.stderr, self.step_error)

    def warnings(self, tolerance: float) -> list[str]:
        """Warn if the error is far above `tolerance`, which is relative."""
        if self.error <= max(LARGE_ERROR, 2 * tolerance) * cost_size(self.mean, self.std):
            return []
        if self.step_error > self.stderr:
            cause = f"from its {self.steps:,} time steps. Raise the solver's steps"
        else:
            cause = f"after {self.paths:,} paths. Lower the solver's tolerance, or give a run more of them"
        return [f"The cost, {self.mean:.5g}, still has an error of {self.error:.2g} {cause}."]


def cost_size(mean: float, std: float) -> float:
    """What a relative error is relative to: the mean cost, unless gains and losses nearly cancel in it."""
    return max(abs(mean), 0.2 * std) or 1.0


@torch.no_grad()
def evaluate(
    policy: TrainedPolicy,
    tolerance: float,
    seed: int,
    paths: int | None = None,
    progress: Callable[[float], None] = lambda fraction: None,
) -> CostEstimate:
    """Estimate the cost to a relative standard error of `tolerance`, or else on a given number of `paths`."""
    generator = stream(policy.problem.x0.device, seed, "evaluation")
    for refinement in range(MOST_REFINEMENTS + 1):
        estimator = _Estimator(policy, policy.steps * 2**refinement, generator)
        estimator.add_fine_paths(min(paths or FIRST_PATHS, FIRST_PATHS))
        if not estimator.needs_finer_steps(tolerance):
            break

    if paths is not None:
        while (left := paths - estimator.fine.count) > 0:
            estimator.add_fine_paths(min(left, FIRST_PATHS))
            progress(estimator.fine.count / paths)
        return estimator.result()

    most_work = MOST_WORK * max(1.0, USUAL_TOLERANCE / tolerance) ** 2
    while True:
        estimate = estimator.result()
        target = tolerance * cost_size(estimate.mean, estimate.std)
        if estimator.work >= most_work:
            return estimate
        if estimate.stderr > target:
            progress(max((target / estimate.stderr) ** 2, estimator.work / most_work))
            estimator.add_most_useful_paths()
        elif estimate.step_error > target and estimator.step_error_noise > target / 4:
            estimator.add_fine_paths(FIRST_PATHS)  # much of that error may be noise
        else:
            return estimate


class _Estimator:
    """Running statistics of the two levels, for a policy on `steps`, twice and four times as many steps."""

    # The quantities of a fine path. Its costs on the coarse grids follow these.
    EXTRAPOLATED, STEP_GAP, FIRST_COARSE = 0, 1, 2

    def __init__(self, policy: TrainedPolicy, steps: int, generator: Generator) -> None:
        self.policy, self.steps, self.generator = policy, steps, generator
        self.coarse_grids = [steps // factor for factor in (1, 2) if steps % factor == 0]
        self.fine = RunningMoments(self.FIRST_COARSE + len(self.coarse_grids))
        self.coarse = RunningMoments(1)
        self.chosen = 0  # the coarse grid in use, as an index of `coarse_grids`
        self.work = 0.0

    def add_fine_paths(self, paths: int) -> None:
        rollout = self.policy.rollout
        for first in range(0, paths, chunk := rollout.chunk(4 * self.steps)):
            noise = rollout.draw(4 * self.steps, min(chunk, paths - first), self.generator)
            finest, finer, fine = (self._costs(noise.coarsened(factor)) for factor in (1, 2, 4))
            extrapolated, from_coarser = 2 * finest - finer, 2 * finer - fine
            rows = [extrapolated, extrapolated - from_coarser, fine]
            if len(self.coarse_grids) > 1:
                rows.append(np.zeros_like(fine))  # of no use, if the scheme is unstable on that grid
                with suppress(NotFinite):
                    rows[-1] = self._costs(noise.coarsened(8))
            self.fine.add(np.stack(rows))

    def add_most_useful_paths(self) -> None:
        """Add a chunk of paths to the level that lowers the variance the most for its work."""
        rollout = self.policy.rollout
        fine_work = sum(rollout.work(factor * self.steps) for factor in (0.5, 1, 2, 4))
        if not self.coarse.count:
            self.chosen = min(range(len(self.coarse_grids)), key=lambda index: self._effort(index, fine_work))
        steps = self.coarse_grids[self.chosen]
        coarse_variance, difference_variance = self._variances(self.chosen)
        # The best numbers of paths are in proportion to the square root of variance over work.
        coarse_need = math.sqrt(coarse_variance / rollout.work(steps)) * self.fine.count
        if coarse_need >= math.sqrt(difference_variance / fine_work) * self.coarse.count:
            noise = rollout.draw(steps, rollout.chunk(steps), self.generator)
            self.coarse.add(self._costs(noise)[None])
        else:
            self.add_fine_paths(rollout.chunk(4 * self.steps))

    def needs_finer_steps(self, tolerance: float) -> bool:
        """Whether the time steps' error is clearly above the tolerance."""
        estimate = self.result()
        least_error = abs(self.fine.means[self.STEP_GAP]) / 2 - 2 * self.step_error_noise
        return bool(least_error > tolerance * cost_size(estimate.mean, estimate.std))

    @property
    def step_error_noise(self) -> float:
        """The standard error of the time steps' error, which is itself a sample mean."""
        return math.sqrt(self.fine.covariance[self.STEP_GAP, self.STEP_GAP] / self.fine.count) / 2

    def result(self) -> CostEstimate:
        fine, coarse = self.fine, self.coarse
        mean, variance = fine.means[self.EXTRAPOLATED], fine.covariance[self.EXTRAPOLATED, self.EXTRAPOLATED]
        stderr = math.sqrt(variance / fine.count)
        if coarse.count:
            mean += coarse.means[0] - fine.means[self.FIRST_COARSE + self.chosen]
            coarse_variance, difference_variance = self._variances(self.chosen)
            stderr = math.sqrt(coarse_variance / coarse.count + difference_variance / fine.count)
        # An error of second order would be a third of the gap. Half allows for a lower order.
        step_error = math.hypot(fine.means[self.STEP_GAP] / 2, self.step_error_noise)
        rounding = 1e-6 * abs(mean)  # of float32, which is all the error of a problem with no noise
        return CostEstimate(
            mean=float(mean),
            stderr=stderr,
            step_error=float(max(step_error, rounding)),
            std=math.sqrt(variance),
            paths=fine.count + coarse.count,
            steps=4 * self.steps,
        )

    def _variances(self, index: int) -> tuple[float, float]:
        """The variance of the cost on a coarse grid, and of the extrapolated cost less that."""
        covariance, ours, theirs = self.fine.covariance, self.EXTRAPOLATED, self.FIRST_COARSE + index
        difference = covariance[ours, ours] - 2 * covariance[ours, theirs] + covariance[theirs, theirs]
        coarse = self.coarse.covariance[0, 0] if self.coarse.count else covariance[theirs, theirs]
        return float(coarse), max(float(difference), 0.0)

    def _effort(self, index: int, fine_work: float) -> float:
        """The square root of the work that a unit variance takes, with a coarse grid."""
        coarse_variance, difference_variance = self._variances(index)
        coarse_work = self.policy.rollout.work(self.coarse_grids[index])
        return math.sqrt(coarse_variance * coarse_work) + math.sqrt(difference_variance * fine_work)

    def _costs(self, noise: Noise) -> NDArray[np.float64]:
        rollout = self.policy.rollout
        costs = rollout.costs(self.policy.network, noise)
        self.work += len(costs) * rollout.work(noise.steps)
        return costs.cpu().double().numpy()
