"""A second opinion on Y(0), by the best means that the kind of problem allows."""

import math
from dataclasses import dataclass, replace
from functools import partial

from renewcap.bsde.estimate import Estimate, SampleBudget, plain_values, sample_mean
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.solve import estimated, with_half_the_steps
from renewcap.bsde.value_function import ValueFunction
from renewcap.bsde.wording import CHECKS, Kind
from renewcap.training.monitor import Monitor

AGREEMENT = 0.005  # a relative gap up to this is no cause for a warning
# A rule that stops on the steps only is expected to fall short, and extrapolation makes that up.
STOPPING_AGREEMENT = 0.02


@dataclass(frozen=True)
class Check:
    """`monte_carlo` for a linear driver, `stopping_rule` with an obstacle, and otherwise `half_steps`."""

    kind: Kind
    value: float
    stderr: float
    paths: int
    warnings: tuple[str, ...] = ()


def check(
    function: ValueFunction,
    answer: Estimate,
    settings: BsdeSettings,
    seed: int,
    monitor: Monitor,
    paths: int | None = None,
) -> Check:
    kind: Kind
    if function.parts.problem.obstacle is not None:
        kind, found = "stopping_rule", estimated(function, settings, (seed, "check"), monitor, 1.0, paths)
    elif function.traits.linear:
        kind, found = "monte_carlo", _plain_monte_carlo(function, settings, seed, monitor, paths)
    else:
        kind, found = "half_steps", with_half_the_steps(function.parts, settings, seed, monitor, 2.0, paths)
    result = Check(kind, found.value, found.stderr, found.paths)
    size = max(abs(answer.value), 0.02 * function.networks.scales.spread)
    warnings = (
        _disagreement(answer, result, size),
        _poor_fit(function, answer),
        _noise(answer, settings, size),
    )
    return replace(result, warnings=tuple(filter(None, warnings)))


def _plain_monte_carlo(
    function: ValueFunction, settings: BsdeSettings, seed: int, monitor: Monitor, paths: int | None
) -> Estimate:
    """On twice the steps where those have an error, so that the check sees it."""
    parts = function.parts
    process = ForwardProcess(parts, settings.steps * (1 if parts.problem.transition else 2))
    finer = ValueFunction(process, function.traits, function.features, function.networks)
    most = int(settings.paths * max(2, 256 / (7 + parts.matrix_size + process.mean_count)))
    effort = SampleBudget(2 * settings.tolerance, paths or settings.paths, paths or most)
    return sample_mean(finer, plain_values, effort, (seed, "check"), partial(monitor.progress, "solving"))


def _disagreement(answer: Estimate, found: Check, size: float) -> str | None:
    gap = answer.value - found.value
    allowed = STOPPING_AGREEMENT if found.kind == "stopping_rule" and gap > 0 else AGREEMENT
    if abs(gap) <= max(allowed * size, 4 * math.hypot(answer.stderr, found.stderr), 1e-9):
        return None
    return (
        f"Y(0), {answer.value:.5g}, and {CHECKS[found.kind]}, {found.value:.5g}, disagree. "
        "Raise the solver's steps, and then its paths, until they agree."
    )


def _poor_fit(function: ValueFunction, answer: Estimate) -> str | None:
    """Only a linear problem without an obstacle is right however poor the networks are."""
    if function.traits.linear and function.parts.problem.obstacle is None:
        return None
    own = float(function.local(0, function.parts.x0[None], whole=False).y)
    size = max(abs(answer.value), 0.2 * function.networks.scales.spread)
    if abs(own - answer.value) <= max(0.05 * size, 4 * answer.stderr, 1e-9):
        return None
    return (
        f"The networks' own value, {own:.5g}, is far from Y(0) on fresh paths, {answer.value:.5g}, so they "
        "fit poorly and both may be off. Raise the solver's paths and updates."
    )


def _noise(answer: Estimate, settings: BsdeSettings, size: float) -> str | None:
    if answer.stderr <= max(AGREEMENT, 3 * settings.tolerance) * size:
        return None
    return (
        f"Y(0), {answer.value:.5g}, still has a standard error of {answer.stderr:.2g} after "
        f"{answer.paths:,} paths. Raise the solver's paths or steps."
    )
