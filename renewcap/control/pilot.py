"""What the solver finds out about a problem before training, from paths that each keep one action.

It learns the sizes of the actions, the states and the cost, so that the user's units do not matter. It
chooses the scheme, and checks that the cost has the gradient that training will rely on.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import stream, uniform
from renewcap.bsde.scheme_choice import choose_simulator
from renewcap.bsde.simulation import Noise, draw_brownian
from renewcap.bsde.validation import NotFinite
from renewcap.control.rollout import Rollout, Scheme
from renewcap.control.validation import ValidatedControlProblem
from renewcap.errors import InputError
from renewcap.training.layers import standardisation

LEAST_STEPS, MOST_STEPS = 16, 512  # that the solver chooses by itself
LEAST_STEPS_BETWEEN_JUMPS = 4  # with no diffusion and no action between jumps, a step is very accurate
STIFF = 0.5  # mean reversion x step, above which it is worth integrating exactly
PATHS = 256
SIZES = [10 ** (half_decade / 2) for half_decade in range(-14, 25)]  # of action, that are tried
UNRESOLVED = 0.3  # the share of a callable's change over time that the time steps may miss
ROUNDING = 1e-5  # a smaller relative change in a cost may be an error of float32
OPEN_BOUND = 1e-4  # how many scales an action stays from its bounds, if the problem is singular on them

# The gradient check takes the actions across REACH scales on each side of their centre, in INTERVALS parts.
REACH, INTERVALS = 4, 8
SIGNIFICANT, NOTICEABLE = 5.0, 2e-3  # a gap must be so many standard errors, and this share of the cost

Coefficient = Callable[[Tensor, Tensor], Tensor]  # a user's callable, as a function of state and action


class ActionRange(NamedTuple):
    """Where the policy's actions start, how far they typically move, and their bounds; (actions,) each."""

    centre: Tensor
    scale: Tensor
    low: Tensor
    high: Tensor

    def draw(self, paths: int, generator: Generator) -> Tensor:
        """Draw actions, (paths, actions), uniformly over one scale about the centre."""
        offsets = uniform(generator, paths, len(self.centre)) - 0.5
        return (self.centre + self.scale * offsets).clamp(self.low, self.high)

    def checked_range(self) -> tuple[Tensor, Tensor]:
        """The least and the greatest actions at which gradients are checked."""
        reach = REACH * self.scale
        return (self.centre - reach).maximum(self.low), (self.centre + reach).minimum(self.high)


@dataclass(frozen=True)
class Pilot:
    """The findings."""

    rollout: Rollout
    steps: int  # to start training on
    actions: ActionRange
    state_scaling: Tensor  # (2, dim), as from `standardisation`
    cost_scale: float
    reads_action: list[str]  # the names of the callables that do
    warnings: list[str]


def run_pilot(problem: ValidatedControlProblem, steps: int | None, seed: int) -> Pilot:
    """Study `problem`, on `steps` time steps or else on the fewest that keep its paths finite."""
    tried = max(steps or LEAST_STEPS, LEAST_STEPS_BETWEEN_JUMPS)
    while True:
        try:
            return _pilot(problem, tried, steps, stream(problem.x0.device, seed, "pilot"))
        except NotFinite:
            if steps or tried >= MOST_STEPS:
                raise
            tried *= 2


@torch.no_grad()
def _pilot(
    problem: ValidatedControlProblem, steps: int, given_steps: int | None, generator: Generator
) -> Pilot:
    # Until the actions have a scale, the scheme is the one that suits an action near 0.
    simulator = choose_simulator(problem, steps, generator, problem.least_action)
    rates = None if simulator.reversion is None else simulator.reversion.tolist()
    rollout = Rollout(problem, Scheme(second_order=simulator.second_order, reversion=rates))
    actions = _action_range(rollout, steps, generator)

    # Two sets of actions on the same noise show what the action changes.
    noise = rollout.draw(steps, PATHS, generator)
    ours, others = (_sample(rollout, noise, actions.draw(PATHS, generator)) for _ in range(2))
    first, last = actions.checked_range()
    wide = ours._replace(action=first.lerp(last, uniform(generator, *ours.action.shape).clamp(0.01, 0.99)))
    reads_action = _check_gradients_exist(problem, wide, others, generator)
    controlled = (ours.state != others.state).any(0)
    rollout = Rollout(problem, _scheme(problem, steps, actions.centre, controlled, reads_action, generator))
    if _is_singular_on_bounds(problem, actions, ours, generator):
        low, high = problem.inner_bounds(OPEN_BOUND * actions.scale)
        actions = actions._replace(low=low, high=high)
        for function, action in _at_bounds(problem, actions, ours, generator):
            function(ours.state, action)  # it must be finite there

    costs = rollout.costs_at_actions(ours.action[:PATHS], noise)
    warning = _gradient_warning(rollout, steps, actions, generator)
    warnings = [warning] if warning else []
    exact_between_jumps = rollout.scheme.acts_only_at_jumps and not problem.noise_dim
    if exact_between_jumps and steps == LEAST_STEPS:
        steps = LEAST_STEPS_BETWEEN_JUMPS
    steps = given_steps or steps
    while (too_fast := _unresolved_in_time(problem, ours, steps, generator)) and not given_steps:
        if steps >= MOST_STEPS:
            break
        steps *= 2
    if too_fast:
        warnings.append(
            f"{too_fast} changes with t faster than {steps} time steps can follow, so the policy, its cost "
            "and the error may all be wrong. Raise the solver's steps."
        )
    return Pilot(
        rollout=rollout,
        steps=steps,
        actions=actions,
        state_scaling=standardisation(torch.cat([ours.state, others.state, problem.x0.expand(PATHS, -1)])),
        cost_scale=_spread(costs) or 1.0,
        reads_action=reads_action,
        warnings=warnings,
    )


def _scheme(
    problem: ValidatedControlProblem,
    steps: int,
    action: Tensor,
    controlled: Tensor,
    reads_action: list[str],
    generator: Generator,
) -> Scheme:
    """Choose the scheme. A coordinate that the action moves is integrated just as the cost is."""
    simulator = choose_simulator(problem, steps, generator, action)
    rates = None if simulator.reversion is None else simulator.reversion.where(~controlled, 0.0)
    is_stiff = rates is not None and rates.max() * problem.horizon / steps > STIFF
    reversion = rates.tolist() if rates is not None and is_stiff else None
    return Scheme(reads_action == ["jump"], simulator.second_order, reversion)


# The size of each action


def _action_range(rollout: Rollout, steps: int, generator: Generator) -> ActionRange:
    problem = rollout.problem
    low, high = problem.low, problem.high
    scale = _useful_sizes(rollout, steps, generator).minimum(high - low)
    scale = scale.where(scale > 0, 1.0)  # an action with equal bounds
    margin = scale.minimum(high - low) / 2
    return ActionRange(torch.zeros_like(low).clamp(low + margin, high - margin), scale, low, high)


def _useful_sizes(rollout: Rollout, steps: int, generator: Generator) -> Tensor:
    """Find how large each action must be to matter, (actions,).

    Each path tries one action at every size. The scale is the size that is typically best with hindsight, but
    not one that loses more on average than hindsight gains: a lucky path would bet without limit. If no size
    helps, as when buying is of no use without selling, the scale is the action's range, or else the size that
    does noticeable harm.
    """
    problem = rollout.problem
    paths = max(PATHS, 16 * problem.actions)
    noise = rollout.draw(steps, paths, generator)
    tried_action = torch.arange(paths, device=problem.x0.device) % problem.actions
    base = rollout.costs_at_actions(problem.least_action.expand(paths, -1), noise)
    trials = [(torch.zeros_like(base), base), *_trials(rollout, noise, tried_action)]
    sizes = torch.stack([size for size, _ in trials])  # (trials, paths)
    costs = torch.stack([costs for _, costs in trials]).nan_to_num(torch.inf, torch.inf, torch.inf)
    gains = base - costs

    best_gain = gains.amax(0)
    helped = best_gain > ROUNDING * base.abs()
    best_size = sizes.gather(0, costs.argmin(0, keepdim=True))[0]
    noticeable = _spread(base)
    harmful = sizes.where(gains < -noticeable / 2, torch.inf).amin(0)

    scales = problem.high - problem.low
    for index in range(problem.actions):
        own = tried_action == index
        if helped[own].float().mean() > 0.1:
            bearable = gains[:, own].mean(1) > -best_gain[own].mean()
            scales[index] = best_size[own & helped].median().minimum(sizes[bearable][:, own].max())
        elif scales[index].isinf() and noticeable:
            scales[index] = harmful[own].median()
    found = scales[scales.isfinite() & (scales > 0)]
    return scales.where(scales.isfinite(), found.median() if len(found) else 1.0)


def _spread(costs: Tensor) -> float:
    """The standard deviation of `costs`, or their size if they differ only by rounding."""
    spread, size = float(costs.double().std()), float(costs.abs().mean())
    return spread if spread > ROUNDING * size else size


def _trials(rollout: Rollout, noise: Noise, tried_action: Tensor) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the size of each path's own action and the path's cost, for ever larger sizes."""
    problem = rollout.problem
    least, direction = problem.least_action, torch.nn.functional.one_hot(tried_action, problem.actions)
    for sign, bound in ((1, problem.high), (-1, problem.low)):
        # An action may not move towards the bound that it already lies on.
        room = (bound - torch.zeros_like(bound).clamp(problem.low, problem.high)).abs()
        if not room.any():
            continue
        # The user's code may refuse an absurd action, which ends the search in that direction.
        with problem.allowing_nan(), suppress(InputError):
            for size in SIZES:
                actions = (least + sign * size * direction * (room > 0)).clamp(problem.low, problem.high)
                costs = rollout.costs_at_actions(actions, noise)
                yield (actions - least).abs().amax(1), costs
                if size >= room.max() or not costs.isfinite().any():
                    break


# Whether each callable has a gradient


class _Sample(NamedTuple):
    """Every step of some paths, as rows."""

    time: Tensor
    state: Tensor
    action: Tensor


def _sample(rollout: Rollout, noise: Noise, actions: Tensor) -> _Sample:
    states = rollout.states_at_actions(actions, noise)
    times = actions.new_tensor([noise.time(index + 1) for index in range(noise.steps)])
    return _Sample(
        times.repeat_interleave(len(actions)), states.flatten(0, 1), actions.repeat(noise.steps, 1)
    )


def _callables(
    problem: ValidatedControlProblem, time: Tensor, generator: Generator
) -> dict[str, Coefficient]:
    """The problem's callables by name, as functions of the state and the action alone."""
    marks = problem.sample_marks(len(time), generator) if problem.intensity else time
    length = problem.horizon / LEAST_STEPS
    dt, dw = torch.full_like(time, length), draw_brownian(problem, length, 1, len(time), generator)[0]
    functions: dict[str, Coefficient] = {
        "drift": lambda x, a: problem.drift(time, x, a),
        "diffusion": lambda x, a: problem.diffusion(time, x, a),
        "transition": lambda x, a: problem.transition((time - dt).clamp(min=0), dt, x, dw, a),
        "jump": lambda x, a: problem.jump(time, x, marks, a),
        "running_cost": lambda x, a: problem.running_cost(time, x, a),
        "terminal": lambda x, a: problem.terminal(x),
    }
    if not problem.intensity:
        del functions["jump"]
    return {name: function for name, function in functions.items() if problem.has(name)}


def _gradients(
    function: Coefficient, state: Tensor, action: Tensor, generator: Generator
) -> tuple[Tensor | None, ...]:
    """The gradients of a random sum of the outputs by the state and by the action; None if unused."""
    with torch.enable_grad():
        inputs = state.clone().requires_grad_(), action.clone().requires_grad_()
        result = function(*inputs)
        if not result.requires_grad:
            return None, None
        return torch.autograd.grad(result, inputs, uniform(generator, *result.shape), allow_unused=True)


def _check_gradients_exist(
    problem: ValidatedControlProblem, ours: _Sample, others: _Sample, generator: Generator
) -> list[str]:
    """Refuse a callable that changes with the state or the action but has no gradient.

    The two samples differ only in what the action moves, so a callable may still be a step function of, say,
    a weather regime. Return the names of the callables that read the action.
    """
    reads_action = []
    for name, function in _callables(problem, ours.time, generator).items():
        result = function(ours.state, ours.action)
        changed = function(others.state, ours.action), function(ours.state, others.action)
        gradients = _gradients(function, ours.state, ours.action, generator)
        for argument, other, gradient in zip("xa", changed, gradients, strict=True):
            if not torch.equal(result, other) and (gradient is None or not gradient.any()):
                raise InputError(
                    f"{name} changes with {argument} but has no gradient, which deep control needs. Write it "
                    "in torch, without detach or NumPy, and replace a step by a steep sigmoid"
                )
        if gradients[1] is not None:
            reads_action.append(name)
    if not reads_action:
        raise InputError("no callable depends on the action a, so there is nothing to choose; use solve_bsde")
    return reads_action


def _at_bounds(
    problem: ValidatedControlProblem, actions: ActionRange, sample: _Sample, generator: Generator
) -> Iterator[tuple[Coefficient, Tensor]]:
    """Yield each callable with the sample's actions moved to their lower bounds, and then to their upper."""
    for function in _callables(problem, sample.time, generator).values():
        for bound in (actions.low, actions.high):
            yield function, bound.where(bound.isfinite(), sample.action)


def _is_singular_on_bounds(
    problem: ValidatedControlProblem, actions: ActionRange, sample: _Sample, generator: Generator
) -> bool:
    """Whether a callable or its gradient is infinite at a bound, as log(a) and sqrt(a) are at 0."""
    with problem.allowing_nan():
        for function, action in _at_bounds(problem, actions, sample, generator):
            _, gradient = _gradients(function, sample.state, action, generator)
            if (
                gradient is not None
                and not (function(sample.state, action).sum() + gradient.sum()).isfinite()
            ):
                return True
    return False


# Whether the time steps can follow the callables


def _unresolved_in_time(
    problem: ValidatedControlProblem, sample: _Sample, steps: int, generator: Generator
) -> str | None:
    """Name a callable that, at a fixed state and action, is poorly interpolated between the grid's times.

    Comparing grids cannot show this: a cycle that fits a whole number of times into a step is invisible on a
    grid, and may be on the next finer ones too. So the callables are also tried at random times.
    """
    position = steps * uniform(generator, len(sample.time))
    before, dt = position.floor(), problem.horizon / steps
    times = [before * dt, ((before + 1) * dt).clamp(max=problem.horizon), position * dt]
    times.append(times[-1].roll(1))  # any other time, which shows how much a callable changes at all
    seed = int(torch.randint(2**31, (), generator=generator, device=generator.device))
    by_time = [_callables(problem, time, stream(generator.device, seed)) for time in times]  # equal marks
    for name in by_time[0]:
        start, end, true, other = (
            each[name](sample.state, sample.action).reshape(len(position), -1) for each in by_time
        )
        missed = (start.lerp(end, (position - before)[:, None]) - true).norm(dim=0)
        if ((missed > UNRESOLVED * (true - other).norm(dim=0)) & (missed > 0.01 * true.norm(dim=0))).any():
            return name
    return None


# Whether the gradient accounts for all of a change in cost


def _gradient_warning(rollout: Rollout, steps: int, actions: ActionRange, generator: Generator) -> str | None:
    """Compare the gradient of the cost with its finite difference, on common random numbers.

    Each path moves its actions across one interval. If its cost is continuous, the difference between the two
    ends equals the mean gradient at a uniformly random point between them, whatever the kinks and curvature.
    A cost that jumps leaves a gap.
    """
    first, last = actions.checked_range()
    if not torch.equal(actions.low, rollout.problem.low) or not torch.equal(
        actions.high, rollout.problem.high
    ):
        # Beside a singular bound, the gradient is too steep for a few points to sample.
        first, last = first.lerp(last, 0.02), last.lerp(first, 0.02)
    paths = INTERVALS * PATHS
    noise = rollout.draw(steps, paths, generator)
    interval = torch.arange(INTERVALS, device=first.device).repeat_interleave(PATHS)

    def costs(share: Tensor | float) -> Tensor:
        return rollout.costs_at_actions(first.lerp(last, (interval + share)[:, None] / INTERVALS), noise)

    def slopes(share: Tensor) -> Tensor:
        with torch.enable_grad():
            total = costs(share.requires_grad_()).sum()
            return torch.autograd.grad(total, share)[0] if total.requires_grad else torch.zeros_like(share)

    with rollout.problem.allowing_nan():
        before, after, share = costs(0.0), costs(1.0), uniform(generator, paths)
        gaps = after - before - (slopes(share.clone()) + slopes(1 - share)) / 2
    spread, gap = torch.std_mean(gaps.double().view(INTERVALS, PATHS), 1)
    size = before.abs().maximum(after.abs()).view(INTERVALS, PATHS).mean(1)
    missed = (gap.abs() > SIGNIFICANT * spread / PATHS**0.5) & (gap.abs() > NOTICEABLE * size)
    if not missed.any():
        return None
    worst = int(gap.abs().where(missed, 0.0).argmax())
    start, end = (_in_words(first.lerp(last, edge / INTERVALS)) for edge in (worst, worst + 1))
    return (
        f"The cost jumps with the action: from a = {start} to {end}, a finite difference and the gradient "
        f"differ by {abs(gap[worst]):.3g}. Training sees only the gradient, so the policy may be far from "
        "the best. Replace a fixed charge or any other step by a steep sigmoid, and detach nothing."
    )


def _in_words(action: Tensor, most: int = 3) -> str:
    shown = ", ".join(f"{value:.3g}" for value in action[:most].tolist())
    return f"[{shown}, ...]" if len(action) > most else f"[{shown}]"
