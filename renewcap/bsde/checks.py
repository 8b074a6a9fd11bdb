"""A second opinion on Y(0), and the warnings about an answer.

Only plain Monte Carlo is independent of the networks, and it needs a linear driver. The other two kinds of
check use the solver again, so they show that its answer is stable, and not that it is right.
"""

import math
from dataclasses import dataclass, replace
from typing import Literal

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts
from renewcap.bsde.accuracy import MAX_PULL, MAX_STEPS
from renewcap.bsde.estimate import Estimate, SampleBudget, estimate_y0, sample_mean
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.stopping import payoff_of_stopping_now
from renewcap.bsde.value_function import ValueFunction
from renewcap.training.monitor import Monitor

Kind = Literal["monte_carlo", "stopping_rule", "half_steps"]

AGREEMENT = 0.005  # a relative gap or error up to this is no cause for a warning
# A rule that stops only at the ends of steps is expected to fall short, and extrapolation makes that up.
STOPPING_AGREEMENT = 0.02
MONTE_CARLO_WORK = 20_000  # as `ForwardProcess.work` counts it, for each of the setting's `paths`


@dataclass(frozen=True)
class Check:
    """Y(0) by other means.

    Attributes:
        kind: "monte_carlo" for a linear driver, "stopping_rule" with an obstacle, and else "half_steps".
        value: What those means give.
        stderr: Its sampling error.
        paths: How many paths it took.
        warnings: Every warning about the solve.
    """

    kind: Kind
    value: float
    stderr: float
    paths: int
    warnings: tuple[str, ...] = ()


def check(
    function: ValueFunction,
    answer: Estimate,
    pilot: ValueFunction | None,
    settings: FbsdeSettings,
    seed: int,
    monitor: Monitor,
    paths: int | None = None,
) -> Check:
    """Check `answer` by the best means that the problem allows, on `paths` paths if they are given."""
    kind: Kind
    key = (seed, "check")
    if function.problem.has("obstacle"):
        kind, name = "stopping_rule", "the value of the learned stopping rule on fresh paths"
        found = estimate_y0(function, settings, key, monitor, 1.0, paths)
        if (now := payoff_of_stopping_now(function)) > found.value:
            found = replace(found, value=now, stderr=0.0)
    elif function.traits.linear:
        kind, name = "monte_carlo", "plain Monte Carlo"
        found = _plain_monte_carlo(function, settings, seed, monitor, paths)
    else:
        assert pilot is not None
        kind, name = "half_steps", "a second solve with half the time steps"
        pilot = pilot.with_substeps(function.process.with_steps(pilot.process.steps).substeps)
        found = estimate_y0(pilot, settings, key, monitor, 2.0, paths)

    warnings = accuracy_warnings(function, answer, settings)
    gap = answer.value - found.value
    allowed = STOPPING_AGREEMENT if kind == "stopping_rule" and gap > 0 else AGREEMENT
    noise = 4 * math.hypot(answer.stderr, found.stderr)
    if abs(gap) > max(allowed * function.typical_size(answer.value), noise, 1e-9):
        disagreement = (
            f"Y(0), {answer.value:.5g}, and {name}, {found.value:.5g}, disagree. "
            "Raise the solver's steps, and then its paths, until they agree."
        )
        warnings = (disagreement, *warnings)
    return Check(kind, found.value, found.stderr, found.paths, warnings)


def accuracy_warnings(function: ValueFunction, answer: Estimate, settings: FbsdeSettings) -> tuple[str, ...]:
    """Say if the driver is too strong, the networks fit poorly, or the accuracy asked for is not reached."""
    found = (
        _strong_driver(function, answer, settings),
        _poor_fit(function, answer),
        _missed_accuracy(function, answer, settings),
    )
    return tuple(filter(None, found))


def _strong_driver(function: ValueFunction, answer: Estimate, settings: FbsdeSettings) -> str | None:
    """Warn if the solver would have taken more steps for the driver's pull, had it been free to."""
    steps = function.process.steps
    is_limited = bool(settings.steps) or steps >= MAX_STEPS
    if function.traits.linear or not is_limited or answer.pull <= MAX_PULL * steps:
        return None
    return (
        f"The driver depends on z or U too strongly for {steps} time steps, so Y(0) may be further off than "
        "its error says. Raise the solver's steps. If that does not help, the solution may blow up or not be "
        "unique: bound z and u in the driver."
    )


def _poor_fit(function: ValueFunction, answer: Estimate) -> str | None:
    if function.traits.linear and not function.problem.has("obstacle"):
        return None  # Y(0) is then right however poor the networks are
    own = float(function.evaluate(0, function.problem.x0.repeat(2, 1), slopes=False).y[0])
    size = max(abs(answer.value), 0.2 * function.networks.scales.spread)
    if abs(own - answer.value) <= max(0.05 * size, 4 * answer.stderr, 1e-9):
        return None
    return (
        f"The networks' own value, {own:.5g}, is far from Y(0) on fresh paths, {answer.value:.5g}, so they "
        "fit poorly and both may be off. Raise the solver's paths and updates."
    )


def _missed_accuracy(function: ValueFunction, answer: Estimate, settings: FbsdeSettings) -> str | None:
    """The tolerance is for the sampling error. The whole error may be up to ten times as large."""
    size, tolerance = function.typical_size(answer.value), settings.tolerance or AGREEMENT / 3
    error = answer.stderr if answer.error is None else answer.error
    allowed_error = min(10 * tolerance, max(AGREEMENT, 3 * tolerance))
    if answer.stderr <= 3 * tolerance * size and error <= allowed_error * size:
        return None
    remedies = {
        f"sampling, after {answer.paths:,} paths. Raise the solver's paths or steps": answer.stderr,
        "the time steps. Raise the solver's steps or substeps": answer.time_error or 0.0,
        "the networks' fit. Raise the solver's paths and updates": answer.fit_error,
    }
    largest = max(remedies, key=remedies.__getitem__)
    return (
        f"Y(0), {answer.value:.5g}, has an error of {error:.2g} ({error / size:.2%}), so the accuracy asked "
        f"for (tolerance {settings.tolerance:g}) is not reached. Most of it comes from {largest}."
    )


def _plain_monte_carlo(
    function: ValueFunction, settings: FbsdeSettings, seed: int, monitor: Monitor, paths: int | None
) -> Estimate:
    """The Feynman-Kac formula for a driver a + b y + c . z, with no network, on half as long sub-steps."""
    problem, driver, grid = function.problem, function.driver, function.process
    process = grid.regridded(grid.steps * grid.substeps * (1 if problem.has("transition") else 2), 1)
    half_step = process.dt / 2

    def discounted_payoffs(count: int, generator: Generator) -> Tensor:
        state, zero = problem.x0.repeat(count, 1), problem.x0.new_zeros(count)
        zero_z = zero.new_zeros(()).expand(count, problem.noise_dim)
        total, log_discount = zero.double(), zero.double()
        a, b, c, *_ = driver.whole(
            process.clock(0, state), state, zero, zero_z, torch.zeros_like, slopes=True
        )
        for step in range(process.steps):
            total += half_step * log_discount.exp() * a
            log_discount += half_step * b
            brownian = process.draw_brownian(count, generator)
            if function.traits.reads_z:
                brownian += process.dt * c
            counts = jump_counts(process.mean_jump_count, count, generator) if problem.intensity else None
            state = process.simulator.advance(process.noise(step, brownian, counts, generator), state)
            a, b, c, *_ = driver.whole(
                process.clock(step + 1, state), state, zero, zero_z, torch.zeros_like, slopes=True
            )
            log_discount += half_step * b
            total += half_step * log_discount.exp() * a
        return total + log_discount.exp() * problem.terminal(state)

    work = process.work + 10 * problem.intensity * problem.horizon
    max_paths = int(settings.paths * min(32.0, max(1.0, MONTE_CARLO_WORK / work)))
    budget = SampleBudget(
        paths or settings.paths,
        paths or max_paths,
        lambda mean: 2 * settings.tolerance * function.typical_size(mean),
    )
    return sample_mean(function, discounted_payoffs, budget, (seed, "check"), monitor)
