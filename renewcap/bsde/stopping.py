"""The value of optimal stopping, between a lower and an upper bound.

The learned rule's value on fresh paths is a lower bound, as it is for any rule. An upper bound comes from
duality (Rogers; Haugh and Kogan): for any martingale M that starts at 0,

    value <= E max over n of (discounted payoff of stopping at step n - M_n).

As in Andersen and Broadie, M is the martingale part of the learned value, with each step's conditional mean
estimated by inner samples. Both bounds are for stopping at the ends of steps. Against stopping at any time,
N such dates lose about c / N, so the values for N and N / 2 dates are extrapolated (Richardson), and the
upper bound is raised by what that adds. With a nonlinear driver, the bounds are those of its linearisation.
"""

import math

import torch
from torch import Generator, Tensor

from renewcap.bsde.estimate import Estimate, SampleBudget, draw_move, estimate_y0, sample_mean, walk
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.value_function import ValueFunction
from renewcap.training.monitor import Monitor

INNER_SAMPLES = 64
OUTER_PATHS = 1 / 32  # as a share of the setting `paths`
# The share of the extrapolation that is taken as its error, for the terms of higher order in 1 / N.
EXTRAPOLATION_ERROR = 0.2
CONFIDENCE = 2  # standard errors, by which each bound is widened


def stopping_value(
    function: ValueFunction, pilot: ValueFunction, settings: FbsdeSettings, seed: int, monitor: Monitor
) -> Estimate:
    """Y(0) for stopping at any time, from `function` and from a `pilot` on half as many steps."""
    steps, pilot_steps = function.process.steps, pilot.process.steps
    pilot = pilot.with_substeps(function.process.with_steps(pilot_steps).substeps)
    # With these slacks, the standard errors add up to the tolerance.
    fine = estimate_y0(function, settings, (seed, "estimate"), monitor.part(0.0, 0.55), slack=0.42)
    coarse = estimate_y0(pilot, settings, (seed, "half"), monitor.part(0.55, 0.8), slack=0.55)
    factor = pilot_steps / (steps - pilot_steps)
    extrapolation = factor * (fine.value - coarse.value)
    stderr = math.hypot((1 + factor) * fine.stderr, factor * coarse.stderr)
    time_error = EXTRAPOLATION_ERROR * abs(extrapolation)

    outer_paths = max(16, int(OUTER_PATHS * settings.paths))
    budget = SampleBudget(outer_paths, outer_paths, lambda mean: math.inf)
    gap = sample_mean(
        function,
        lambda *chunk: _duality_gaps(function, *chunk),
        budget,
        (seed, "dual"),
        monitor.part(0.8, 1.0),
    )
    lower = fine.value - CONFIDENCE * fine.stderr
    upper = fine.value + max(0.0, extrapolation) + time_error + gap.value
    upper += CONFIDENCE * math.hypot(stderr, gap.stderr)

    now, paths = payoff_of_stopping_now(function), fine.paths + coarse.paths
    # The rule loses at most the duality gap, which three times the error must therefore cover.
    if now > fine.value + extrapolation + 3 * stderr:
        return Estimate(now, 0.0, paths, 0.0, max(0.0, upper - now) / 3, (now, max(upper, now)))
    value = max(fine.value + extrapolation, now)
    return Estimate(
        value, stderr, paths, time_error, gap.value / 3, (max(min(lower, value), now), max(upper, value))
    )


@torch.no_grad()
def payoff_of_stopping_now(function: ValueFunction) -> float:
    start = function.problem.x0.repeat(2, 1)
    return float(function.problem.obstacle(start.new_zeros(2), start)[0])


def _duality_gaps(function: ValueFunction, paths: int, generator: Generator) -> Tensor:
    """By how much each path's maximum of payoff - M exceeds its value where the rule stops, (paths,).

    With v the learned value and G the discount, payoff - M at step n is, up to a constant,

        G_n (payoff_n - v_n) + sum over k < n of G_k (E_k[v_{k+1}] - v_k).
    """
    problem, floor = function.problem, function.traits.floor
    running_sum = problem.x0.new_zeros(paths)  # the sum above
    at_stop, best = running_sum.clone(), torch.full_like(running_sum, -math.inf)
    for visit in walk(function, paths, generator, keep_stopped=True):
        step, state, point, weight = visit.step, visit.state, visit.point, visit.weight
        if step > 0:
            payoff = problem.obstacle(function.process.clock(step, state), state)
            candidate = running_sum + weight * (payoff - point.y)
            best = best.maximum(candidate.where(payoff > floor, -math.inf))
            running_sum = running_sum + weight * (point.continuation - point.y)
        residuals = []
        for rows in visit.rows.repeat_interleave(INNER_SAMPLES).split(function.process.chunk_size):
            inner = draw_move(function, step, state[rows], point.select(rows), generator, slopes=False)
            residuals.append(inner.residual)
        running_sum = running_sum + weight * torch.cat(residuals).view(paths, INNER_SAMPLES).mean(1)
        at_stop = running_sum.where(visit.running, at_stop)
    return best.maximum(running_sum) - at_stop
