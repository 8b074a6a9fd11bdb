"""What kind of problem this is, found by trying its callables on simulated states before any training."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.errors import InputError

TRIED_TIMES = 8


@dataclass(frozen=True)
class Traits:
    smooth_terminal: bool  # it has no steps, and autograd gives its gradient
    smooth_driver: bool = True  # autograd gives its derivatives in y and z
    reads_z: bool = False
    calls_u: int = 0  # times in one call of the driver
    linear: bool = True  # in y and z, and free of U
    floor: float = -math.inf  # an obstacle this low is never worth stopping for


def find_traits(process: ForwardProcess, states: list[Tensor], generator: Generator) -> Traits:
    """`states` holds some paths at each time. A faulty callable raises here, by name."""
    parts, terminal = process.parts, process.parts.terminal(states[-1])
    steps = sorted({round(n * process.steps / TRIED_TIMES) for n in range(TRIED_TIMES + 1)})
    time = torch.cat([process.clock(step, states[step]) for step in steps])
    state, y = torch.cat([states[step] for step in steps]), terminal.repeat(len(steps))
    smooth, floor = _is_smooth(parts, *states[-2:]), -math.inf
    if parts.problem.drift is not None:
        parts.drift(time, state)  # with a transition, no path has called it yet
    if parts.problem.obstacle is not None:
        floor = _floor(parts, time, state, terminal)
    if parts.problem.driver is None:
        return Traits(smooth, floor=floor)

    calls: list[Tensor] = []

    def rate(y: Tensor, z: Tensor) -> Tensor:
        return parts.driver(time, state, y, z, u)

    def u(marks: Tensor) -> Tensor:
        calls.append(jumped_state(parts, time, state, marks))
        return torch.zeros_like(time)

    size = float(terminal.square().mean().sqrt()) or 1.0
    z = (uniform(generator, len(y), parts.noise_dim) - 0.5) * (size / max(1, parts.noise_dim) ** 0.5 / 10)
    plain = rate(y, z)
    calls_u = len(calls)
    in_y = row_gradient(lambda y: rate(y, z), y, zero_if_unused=True)
    reads_z = row_gradient(lambda z: rate(y, z), z) is not None or not torch.equal(plain, rate(y, -z))
    reads_z = bool(parts.noise_dim) and (reads_z or in_y is None)
    linear = not calls_u and (in_y is not None or not reads_z) and _is_linear(rate, y, z, size, generator)
    if floor > -math.inf and rate(torch.full_like(y, floor), torch.zeros_like(z)).min() < 0:
        floor = -math.inf  # waiting has a cost
    return Traits(smooth, in_y is not None, reads_z, calls_u, linear, floor)


def jumped_state(parts: ValidatedFBSDE, time: Tensor, state: Tensor, marks: Tensor) -> Tensor:
    """Where the `marks` that a driver gives to u take `state`."""
    if parts.problem.jump is None:
        raise InputError("driver calls u, but there are no jumps; give intensity, sample_marks and jump")
    if not isinstance(marks, Tensor) or marks.dim() != 2 or len(marks) not in (1, len(state)):
        found = f"shape {tuple(marks.shape)}" if isinstance(marks, Tensor) else type(marks).__name__
        raise InputError(f"driver called u with {found}; marks must be a tensor of shape (n, mark_dim)")
    return state + parts.jump(time, state, marks.to(state).expand(len(state), -1))


def row_gradient(
    function: Callable[[Tensor], Tensor], at: Tensor, zero_if_unused: bool = False
) -> Tensor | None:
    """Each row's gradient, or None where autograd cannot follow `function`, as through NumPy."""
    at = at.detach().requires_grad_()
    try:
        with torch.enable_grad():
            total = function(at).sum()
            found = torch.autograd.grad(total, at, allow_unused=True)[0] if total.requires_grad else None
    except (InputError, RuntimeError):
        return None
    if found is None and zero_if_unused and torch.equal(total, function(at.detach().roll(1, 0)).sum()):
        return torch.zeros_like(at)
    return None if found is None else found.nan_to_num(0.0, 0.0, 0.0)


def _is_smooth(parts: ValidatedFBSDE, before: Tensor, after: Tensor) -> bool:
    """Over a short move the gradient explains a kink's change, and none of a step's."""
    slope = row_gradient(parts.terminal, after)
    if slope is None or not parts.noise_dim:
        return slope is not None
    near = after.lerp(before, 0.25)
    change = parts.terminal(near) - parts.terminal(after)
    near_slope = row_gradient(parts.terminal, near)
    explained = ((slope + (slope if near_slope is None else near_slope)) * (near - after)).sum(1) / 2
    return bool((change - explained).square().sum() <= 0.1 * change.square().sum())


def _is_linear(
    rate: Callable[[Tensor, Tensor], Tensor], y: Tensor, z: Tensor, size: float, generator: Generator
) -> bool:
    for reach in (0.1, 3.0, 100.0):
        dy, dz = (uniform(generator, len(y)) - 0.5) * (reach * size), z.roll(1, 0) * (10 * reach)
        try:
            up, middle, down = rate(y + dy, z + dz), rate(y, z), rate(y - dy, z - dz)
        except InputError:  # outside the driver's domain
            return False
        if (up + down - 2 * middle).abs().max() > 1e-5 * (up.abs() + down.abs()).max():
            return False
    return True


def _floor(parts: ValidatedFBSDE, time: Tensor, state: Tensor, terminal: Tensor) -> float:
    """The least that stopping pays, such as a put's 0. The last rows are at the horizon."""
    obstacle = parts.obstacle(time, state)
    excess = obstacle[-len(terminal) :] - terminal
    if excess.max() > 1e-5 * terminal.abs().max():
        raise InputError(
            f"obstacle is above terminal at the horizon, by up to {float(excess.max()):.3g}; "
            "make terminal the larger of the two"
        )
    least = obstacle.min()
    return float(least) if (obstacle == least).float().mean() > 0.01 else -math.inf
