"""Solving an `FBSDE` from start to end, in one call or under a Trainer of the user's own.

1. `prepare` chooses the scheme and the time grids. If the networks' error can bias Y(0), it also trains a
   pilot solution on half the steps, which shows how many are needed and where the training paths should go.
2. `BsdeModule` trains the networks backward in time.
3. `conclude` estimates Y(0) and its error on fresh paths.
4. `checks` gives a second opinion.
"""

import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.hardware import computing_on, usable_device
from renewcap._utils.memory import memory_of
from renewcap._utils.random import stream
from renewcap._utils.schema import Integer, Schema
from renewcap.bsde import checks
from renewcap.bsde.accuracy import FINEST_TOLERANCE, MAX_PULL, MAX_STEPS, refine_substeps, remainder_errors
from renewcap.bsde.backward import BsdeModule
from renewcap.bsde.driver import Driver
from renewcap.bsde.estimate import Estimate, estimate_y0
from renewcap.bsde.fbsde_targets import FbsdeData
from renewcap.bsde.footprint import backward_footprint
from renewcap.bsde.forward import ForwardProcess, with_stable_substeps, with_unaliased_substeps
from renewcap.bsde.problem import FBSDE, JumpFBSDE
from renewcap.bsde.scheme_choice import choose_simulator, with_square_roots
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.solution import BsdeSolution
from renewcap.bsde.stopping import payoff_of_stopping_now, stopping_value
from renewcap.bsde.traits import find_traits
from renewcap.bsde.validation import NotFinite, ValidatedFBSDE
from renewcap.bsde.value_function import ValueFunction
from renewcap.errors import InputError, NumericalError
from renewcap.training.monitor import Monitor
from renewcap.training.trainer import train

# The steps that the solver chooses. A driver with a remainder makes it add more, as does stopping on a
# state that reverts quickly.
STEPS, STOPPING_STEPS = 40, 100
MAX_PILOTS = 4
PROBE_PATHS = 2048
MAX_DECAY = 0.25  # mean reversion x sub-step, if the driver is integrated along a state that reverts
MAX_STOPPING_DECAY = 0.05  # mean reversion x step, with an obstacle


@dataclass(frozen=True)
class Result:
    """What a solve finds. The `pilot` is an independent fit on half the steps, if one was needed."""

    function: ValueFunction
    estimate: Estimate
    pilot: ValueFunction | None


class _Arguments(Schema):
    seed: Integer
    check: bool = True


def solve_bsde(
    problem: FBSDE | JumpFBSDE,
    seed: int = 0,
    *,
    device: torch.device | str = "cpu",
    check: bool = True,
    **settings: Any,
) -> BsdeSolution:
    """Solve a forward-backward SDE with neural networks, backward in time.

    A RuntimeWarning says if the accuracy that `tolerance` asks for is not reached, or if the check disagrees.

    Args:
        problem: The equation.
        seed: Decides every random number.
        device: "cpu", "cuda" or "cuda:N".
        check: Whether to get a second opinion on Y(0), as `solution.check`.
        **settings: Any key of `solver=dbdp_jump`, such as `tolerance`, and also `substeps` and
            `start_spread`. The solver chooses `steps` and `substeps` unless they are given.

    Returns:
        The solution: `y0` with its `error`, and the functions `value`, `z` and `u`.

    Raises:
        InputError: If a setting is wrong, or a callable returns a wrong shape, dtype or NaN.
        NumericalError: If the solve diverges. The message names the time step.

    Example:
        ```python
        call = renewcap.FBSDE(
            x0=100.0, horizon=1.0, diffusion=lambda t, x: 0.2 * x, terminal=lambda x: (x[:, 0] - 100).relu()
        )
        solution = renewcap.solve_bsde(call)
        print(solution.y0, solution.error, solution.value(0.5, [90.0, 110.0]))
        ```
    """
    arguments, parsed = _Arguments.parse({"seed": seed, "check": check}), FbsdeSettings.parse(settings)
    monitor, second_opinion = Monitor(usable_device(device)), None
    with computing_on(monitor.device):
        result = solve(ValidatedFBSDE(problem, monitor.device), parsed, arguments.seed, monitor)
        messages = checks.accuracy_warnings(result.function, result.estimate, parsed)
        if arguments.check:
            second_opinion = checks.check(
                result.function, result.estimate, result.pilot, parsed, arguments.seed, monitor
            )
            messages = second_opinion.warnings
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return BsdeSolution(result.function, result.estimate, second_opinion)


class BsdeDataModule(FbsdeData):
    """The paths of an FBSDE, as the DataModule of a `BsdeModule`.

    Building it chooses the time grid. With an obstacle, or a driver that is not linear in y alone, that
    includes training a pilot solution.

    Args:
        problem: The equation.
        seed: Decides every random number.
        device: "cpu", "cuda" or "cuda:N". The Trainer must use the same.
        **settings: As for `solve_bsde`.

    Raises:
        InputError: If a setting is wrong, or a callable returns a wrong shape, dtype or NaN.

    Example:
        ```python
        heat = renewcap.FBSDE(
            x0=1.0, horizon=1.0, diffusion=lambda t, x: 0.2 * x, terminal=lambda x: x[:, 0].square()
        )
        module = renewcap.BsdeModule(renewcap.BsdeDataModule(heat, steps=10))
        ```
    """

    settings: FbsdeSettings

    def __init__(
        self,
        problem: FBSDE | JumpFBSDE,
        seed: int = 0,
        *,
        device: torch.device | str = "cpu",
        **settings: Any,
    ) -> None:
        parsed, seed = FbsdeSettings.parse(settings), _Arguments.parse({"seed": seed}).seed
        monitor = Monitor(usable_device(device))
        with _advice_on_paths():
            driver, process, pilot = prepare(ValidatedFBSDE(problem, monitor.device), parsed, seed, monitor)
            super().__init__(driver, process, parsed, seed, pilot)

    def solution(self) -> BsdeSolution:
        """Estimate Y(0) on fresh paths. Call `BsdeModule.solution`, which checks that training is over.

        Returns:
            What `solve_bsde` returns, without the check.
        """
        result = conclude(self.function, self.pilot, self.settings, self.seed, Monitor(self.device))
        for message in checks.accuracy_warnings(result.function, result.estimate, self.settings):
            warnings.warn(message, RuntimeWarning, stacklevel=3)
        return BsdeSolution(result.function, result.estimate)


def solve(problem: ValidatedFBSDE, settings: FbsdeSettings, seed: int, monitor: Monitor) -> Result:
    """Do all but the check. Only the main training has the run's logger, callbacks and checkpoints."""
    with _advice_on_paths():
        driver, process, pilot = prepare(problem, settings, seed, monitor.part(0.0, 0.15))
        data = FbsdeData(driver, process, settings, seed, pilot)
        train(BsdeModule(data), monitor.phase(0.0 if pilot is None else 0.15, 0.45))
        function = data.function
        del data  # with its states, which are most of the memory
        return conclude(function, pilot, settings, seed, monitor.part(0.45, 1.0))


def prepare(
    problem: ValidatedFBSDE, settings: FbsdeSettings, seed: int, monitor: Monitor
) -> tuple[Driver, ForwardProcess, ValueFunction | None]:
    """Return the split driver, the process on the grids to train on, and the pilot if one is needed."""
    backward_footprint(settings, problem.dim, problem.dim + 8).check(memory_of(monitor.device_name))
    driver, process = _probe(problem, settings, seed)
    if not driver.traits.has_remainder and not problem.has("obstacle"):
        return driver, process, None

    pilot, steps = None, process.steps
    for attempt in range(1, MAX_PILOTS + 1):
        guide, is_last = pilot, attempt == MAX_PILOTS
        pilot_process = process.with_steps(half_of(steps))
        try:
            pilot = train_pilot(
                driver,
                pilot_process,
                settings,
                seed,
                monitor.part(1 - 2 / 2**attempt, 1 - 1 / 2**attempt),
                guide,
            )
        except NumericalError:
            if settings.steps and not problem.has("obstacle"):
                # Half the user's steps may be too few where all of them are enough.
                return driver, process, train_pilot(driver, process, settings, seed, monitor, guide)
            if settings.steps or is_last or steps >= MAX_STEPS:
                raise
            steps = min(2 * steps, MAX_STEPS)
            continue
        if is_last or not driver.traits.has_remainder:
            break
        errors = remainder_errors(pilot, settings, seed)
        allowed = min(3 * max(settings.tolerance, FINEST_TOLERANCE), 0.003) * pilot.typical_size(errors.y0)
        # The trapezoid rule's error falls with the square of the step.
        for_quadrature = half_of(steps) * math.sqrt(errors.quadrature / allowed)
        needed = min(max(for_quadrature, errors.pull / MAX_PULL), MAX_STEPS)
        if not settings.steps and needed > 1.2 * steps:
            steps = 2 * math.ceil(needed / 2)
        elif guide is not None or errors.pull < 1:
            break
    if settings.substeps:
        return driver, process.regridded(steps, settings.substeps), pilot
    return driver, process.with_steps(steps), pilot


def half_of(steps: int) -> int:
    """The pilot's steps. One step has no half, so it is compared with two."""
    return steps // 2 or 2


def train_pilot(
    driver: Driver,
    process: ForwardProcess,
    settings: FbsdeSettings,
    seed: int,
    monitor: Monitor,
    guide: ValueFunction | None = None,
) -> ValueFunction:
    """Train a solution on other random numbers than the main one's."""
    data = FbsdeData(driver, process, settings, ~seed, guide)
    train(BsdeModule(data), monitor)
    return data.function


def conclude(
    function: ValueFunction, pilot: ValueFunction | None, settings: FbsdeSettings, seed: int, monitor: Monitor
) -> Result:
    """Estimate Y(0) from the trained networks, with each part of its error."""
    function, substep_error = refine_substeps(function, settings, seed, monitor.part(0.0, 0.25))
    if function.problem.has("obstacle"):
        assert pilot is not None
        estimate = stopping_value(function, pilot, settings, seed, monitor.part(0.25, 1.0))
    else:
        estimate = estimate_y0(function, settings, (seed, "estimate"), monitor.part(0.25, 1.0))

    step_error = fit_error = pull = 0.0
    if function.traits.has_remainder:
        errors = remainder_errors(function, settings, seed, pilot)
        step_error, fit_error, pull = errors.quadrature, errors.fit, errors.pull
    rounding = 1e-6 * function.typical_size(estimate.value)
    estimate = replace(
        estimate,
        time_error=math.hypot(estimate.time_error or 0.0, substep_error, step_error, rounding),
        fit_error=math.hypot(estimate.fit_error, fit_error),
        pull=pull,
    )
    if estimate.bounds:
        margin, now = substep_error + step_error + fit_error, payoff_of_stopping_now(function)
        estimate = replace(
            estimate, bounds=(max(estimate.bounds[0] - margin, now), estimate.bounds[1] + margin)
        )
    return Result(function, estimate, pilot)


@torch.no_grad()
def _probe(problem: ValidatedFBSDE, settings: FbsdeSettings, seed: int) -> tuple[Driver, ForwardProcess]:
    """Choose the scheme and the sub-steps, and find the problem's traits, on a few paths."""
    generator = stream(problem.x0.device, seed, "probe")
    steps = settings.steps or (STOPPING_STEPS if problem.has("obstacle") else STEPS)
    simulator = with_square_roots(choose_simulator(problem, steps * (settings.substeps or 1), generator))
    if problem.has("obstacle") and not settings.steps and simulator.reversion is not None:
        # A state that reverts quickly offers its best payoffs only briefly.
        needed = float(simulator.reversion.max()) * problem.horizon / MAX_STOPPING_DECAY
        steps = max(steps, min(2 * math.ceil(needed / 2), MAX_STEPS))
    process = ForwardProcess(simulator, steps, settings.substeps or 1, settings.start_spread)
    if not settings.substeps:
        process = with_stable_substeps(process, generator)
    states = process.sample_paths(min(PROBE_PATHS, process.chunk_size, settings.paths), generator)
    driver = Driver(problem, find_traits(problem, process.times, states, generator))
    if settings.substeps:
        return driver, process
    if driver.traits.reads_x and simulator.reversion is not None:
        # The states are exact on any grid, but their integral over a step is not.
        decay = float(simulator.reversion.max()) * process.dt
        while decay / process.substeps > MAX_DECAY and process.substeps < 16 and process.can_refine:
            process = process.regridded(steps, 2 * process.substeps)

    def coefficients(time: Tensor, state: Tensor) -> Tensor:
        """What the sub-steps integrate over time."""
        columns = [column[:, None] for column in driver.linear_part(time, state)]
        if problem.has("drift") and not problem.has("transition"):
            columns.append(problem.drift(time, state))
        if problem.noise_dim and not problem.has("transition"):
            columns.append(problem.diffusion(time, state).reshape(*state.shape, -1).square().sum(2))
        return torch.cat(columns, 1)

    with suppress(NotFinite):  # one state need not be in the domain at all times
        process = with_unaliased_substeps(process, coefficients, states[len(states) // 2][:1])
    return driver, process


@contextmanager
def _advice_on_paths() -> Iterator[None]:
    try:
        yield
    except NotFinite as error:
        if error.name not in ("drift", "diffusion"):
            raise
        raise InputError(
            f"{error}. Clamp the state under a square root or a logarithm, "
            "and if the drift is stiff, raise substeps"
        ) from None
