"""Solving an FBSDE: train backward, then estimate Y(0) on fresh paths. `checks` gives a second opinion."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import torch

from renewcap.bsde.backward import BsdeModule
from renewcap.bsde.estimate import Estimate, SampleBudget, corrected_values, sample_mean
from renewcap.bsde.fbsde_targets import FbsdeData
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.bsde.value_function import ValueFunction
from renewcap.errors import NumericalError
from renewcap.training.monitor import Monitor, State
from renewcap.training.trainer import train

MOST_PATHS = 32  # in an estimate, as a multiple of `settings.paths`


class Part(Monitor):
    """Shows some work as the stretch from `low` to `high` of another monitor's `stage`, and keeps nothing."""

    def __init__(self, whole: Monitor, low: float, high: float, stage: str = "solving") -> None:
        super().__init__(whole.device)
        self.whole, self.low, self.high, self.stage = whole, low, high, stage

    def progress(self, stage: str, fraction: float) -> None:
        self.whole.progress(self.stage, self.low + (self.high - self.low) * fraction)


class MainPart(Part):
    """The training that the run's logger, callbacks and checkpoints follow."""

    def __init__(self, whole: Monitor, high: float) -> None:
        super().__init__(whole, 0.0, high)
        self.training, self.folder = whole.training, whole.folder

    def log(self, tag: str, step: int, value: float) -> None:
        self.whole.log(tag, step, value)

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        self.whole.checkpoint(snapshot)

    def resume(self) -> State | None:
        return self.whole.resume()


def solve(
    parts: ValidatedFBSDE, settings: BsdeSettings, seed: int, monitor: Monitor
) -> tuple[ValueFunction, Estimate]:
    share = 0.5 if parts.problem.obstacle is None else 0.4
    function = trained(parts, settings, seed, MainPart(monitor, share))
    return function, conclude(function, settings, seed, Part(monitor, share, 1.0))


def trained(parts: ValidatedFBSDE, settings: BsdeSettings, seed: int, monitor: Monitor) -> ValueFunction:
    data = FbsdeData(parts, settings, seed)
    train(BsdeModule(data), monitor)
    return data.function


def conclude(function: ValueFunction, settings: BsdeSettings, seed: int, monitor: Monitor) -> Estimate:
    """Y(0).

    A rule that may stop at N times loses about c / N against one that may stop at any, so with an obstacle
    the answers for N and N / 2 are extrapolated (Richardson). Their errors add up to the tolerance.
    """
    if function.parts.problem.obstacle is None or settings.steps == 1:
        return estimated(function, settings, (seed, "estimate"), monitor)
    fine = estimated(function, settings, (seed, "estimate"), Part(monitor, 0.0, 0.5), slack=0.42)
    coarse = with_half_the_steps(function.parts, settings, seed, Part(monitor, 0.5, 1.0), slack=0.55)
    reach = other_steps(settings.steps) / (settings.steps - other_steps(settings.steps))
    stderr = math.hypot((1 + reach) * fine.stderr, reach * coarse.stderr)
    value = max(fine.value + reach * (fine.value - coarse.value), _stopping_now(function))
    return Estimate(value, stderr, fine.paths + coarse.paths)


def other_steps(steps: int) -> int:
    return steps // 2 or 2


def with_half_the_steps(
    parts: ValidatedFBSDE,
    settings: BsdeSettings,
    seed: int,
    monitor: Monitor,
    slack: float,
    paths: int | None = None,
) -> Estimate:
    """Y(0) by a whole second solve, on other random numbers."""
    settings, seed = settings.model_copy(update={"steps": other_steps(settings.steps)}), ~seed
    function = trained(parts, settings, seed, Part(monitor, 0.0, 0.7))
    return estimated(function, settings, (seed, "half"), Part(monitor, 0.7, 1.0), slack, paths)


def estimated(
    function: ValueFunction,
    settings: BsdeSettings,
    key: tuple[int, str],
    monitor: Monitor,
    slack: float = 1.0,
    paths: int | None = None,
) -> Estimate:
    """Y(0) at the function's own steps, on `paths` paths or else to `slack` times the tolerance."""
    most = MOST_PATHS * settings.paths / max(1, slack) ** 2 / (1 + function.traits.calls_u / 2)
    effort = SampleBudget(
        slack * settings.tolerance, paths or settings.paths, paths or max(settings.paths, int(most))
    )
    found = sample_mean(function, corrected_values, effort, key, partial(monitor.progress, "solving"))
    if not math.isfinite(found.value + found.stderr):
        raise NumericalError("Y(0) is not finite on fresh paths, as the driver is too stiff; raise steps")
    now = _stopping_now(function)
    if now > found.value:
        return replace(found, value=now, stderr=found.stderr * (now < found.value + 3 * found.stderr))
    return found


@torch.no_grad()
def _stopping_now(function: ValueFunction) -> float:
    parts, start = function.parts, function.parts.x0[None]
    return float(parts.obstacle(start.new_zeros(1), start)) if parts.problem.obstacle else -math.inf
