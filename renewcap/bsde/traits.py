"""What kind of problem this is, found by trying its callables on simulated states before any training."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.bsde.validation import NotFinite, ValidatedFBSDE
from renewcap.errors import InputError

PROBED_TIMES = 8


@dataclass(frozen=True)
class Traits:
    """Facts about the terminal condition, the driver and the obstacle, which decide how to solve."""

    smooth_terminal: bool  # it is continuous, and autograd gives its gradient
    smooth_driver: bool = True  # autograd gives its derivatives in y and z
    reads_z: bool = False
    calls_u: int = 0  # how often one call of the driver calls u
    linear: bool = True  # the driver is affine in y and z, and free of U
    floor: float = -math.inf  # an obstacle this low is never worth stopping for
    smooth_in_u: bool = False  # autograd gives the driver's derivative in what those calls return
    # The driver's linear part, of `driver.py`, goes through its values at y = anchor and anchor + span.
    anchor: float | None = None  # None if there is no linear part
    span: float = 0.0  # 0 if that part is free of y
    reads_x: bool = False  # that part depends on the state

    @property
    def has_remainder(self) -> bool:
        """Whether the driver is more than its linear part."""
        return self.reads_z or not self.linear


def find_traits(
    problem: ValidatedFBSDE, times: list[float], states: list[Tensor], generator: Generator
) -> Traits:
    """Try the callables on some paths' `states` at each of `times`. A faulty one raises here, by name."""
    terminal = problem.terminal(states[-1])
    steps = sorted({round(n * (len(times) - 1) / PROBED_TIMES) for n in range(PROBED_TIMES + 1)})
    time = torch.cat([torch.full_like(terminal, times[step]) for step in steps])
    state = torch.cat([states[step] for step in steps])
    traits = Traits(_is_smooth(problem, *states[-2:]))
    if problem.has("drift"):
        problem.drift(time, state)  # with a transition, no path has called it yet
    if problem.has("obstacle"):
        traits = replace(traits, floor=_obstacle_floor(problem, time, state, terminal))
    if problem.has("driver"):
        traits = _with_driver_traits(traits, problem, time, state, terminal.repeat(len(steps)), generator)
    return traits


def state_after_jump(problem: ValidatedFBSDE, time: Tensor, state: Tensor, marks: Tensor) -> Tensor:
    """Where the `marks` that a driver passes to u take `state`."""
    if not problem.has("jump"):
        raise InputError("driver calls u, but there are no jumps; give intensity, sample_marks and jump")
    if not isinstance(marks, Tensor) or marks.dim() != 2 or len(marks) not in (1, len(state)):
        found = f"shape {tuple(marks.shape)}" if isinstance(marks, Tensor) else type(marks).__name__
        raise InputError(f"driver called u with {found}; marks must be a tensor of shape (n, mark_dim)")
    return state + problem.jump(time, state, marks.to(state).expand(len(state), -1))


def row_gradient(function: Callable[[Tensor], Tensor], at: Tensor) -> Tensor | None:
    """Each row's gradient, or None if autograd finds no path from `at` to the result, as through NumPy."""
    at = at.detach().requires_grad_()
    try:
        with torch.enable_grad():
            total = function(at).sum()
            found = torch.autograd.grad(total, at, allow_unused=True)[0] if total.requires_grad else None
    except (InputError, RuntimeError):
        return None
    return None if found is None else found.nan_to_num(0.0, 0.0, 0.0)


def _with_driver_traits(
    traits: Traits, problem: ValidatedFBSDE, time: Tensor, state: Tensor, y: Tensor, generator: Generator
) -> Traits:
    """Try the driver with U = 0, around the terminal values `y`."""
    u_calls = []

    def u(marks: Tensor) -> Tensor:
        u_calls.append(state_after_jump(problem, time, state, marks).shape)
        return torch.zeros_like(time)

    def driver(y: Tensor, z: Tensor, state: Tensor = state) -> Tensor:
        return problem.driver(time, state, y, z, u)

    zero_z = state.new_zeros(len(y), problem.noise_dim)
    at_terminal = driver(y, zero_z)
    calls_u = len(u_calls)
    y_size = max(_rms(y), problem.horizon * _rms(at_terminal)) or 1.0
    z = (uniform(generator, *zero_z.shape) - 0.5) * (y_size / max(1, problem.noise_dim) ** 0.5 / 10)

    plain = driver(y, z)
    smooth_in_y = row_gradient(lambda y: driver(y, z), y) is not None
    smooth_in_z = row_gradient(lambda z: driver(y, z), z) is not None
    reads_y = smooth_in_y or not torch.equal(plain, driver(y + 0.1 * y_size, z))
    reads_z = bool(problem.noise_dim) and (smooth_in_z or not torch.equal(plain, driver(y, -2 * z)))
    smooth = (smooth_in_y or not reads_y) and (smooth_in_z or not reads_z)
    # Without autograd, a few trials cannot show that z is never read.
    reads_z = reads_z or (bool(problem.noise_dim) and not smooth)
    by_u = row_gradient(lambda change: problem.driver(time, state, y, z, lambda marks: change + 0), 0 * y)
    affine_in_y = _is_affine(driver, y, zero_z, y_size, generator)
    linear = affine_in_y and not calls_u
    if reads_z:
        linear = linear and smooth and _is_affine(driver, y, z, y_size, generator)
    floor = traits.floor
    if floor > -math.inf and driver(torch.full_like(y, floor), zero_z).min() < 0:
        floor = -math.inf  # waiting has a cost, so even stopping for nothing may be best
    traits = replace(
        traits,
        smooth_driver=smooth,
        reads_z=reads_z,
        calls_u=calls_u,
        smooth_in_u=smooth and by_u is not None,
        linear=linear,
        floor=floor,
    )

    # A wide span keeps rounding out of the slope.
    anchor, span = (0.0, 64 * y_size) if affine_in_y and reads_y else (float(y.mean()), 0.0)
    try:
        probes = [torch.full_like(y, anchor), torch.full_like(y, anchor + span)]
        reads_x = any(
            not torch.equal(driver(at, zero_z), driver(at, zero_z, state.roll(1, 0))) for at in probes
        )
    except NotFinite:  # one y for all states is outside the driver's domain
        return replace(traits, linear=False)
    return replace(traits, anchor=anchor, span=span, reads_x=reads_x)


def _is_smooth(problem: ValidatedFBSDE, before: Tensor, after: Tensor) -> bool:
    """Whether the terminal condition's gradient explains its change over a short move.

    It does at a kink, and it does not at a discontinuity.
    """
    gradient = row_gradient(problem.terminal, after)
    if gradient is None or not problem.noise_dim:
        return gradient is not None
    near = after.lerp(before, 0.25)
    near_gradient = row_gradient(problem.terminal, near)
    if near_gradient is not None:
        gradient = (gradient + near_gradient) / 2
    change = problem.terminal(near) - problem.terminal(after)
    unexplained = change - (gradient * (near - after)).sum(1)
    return bool(unexplained.square().sum() <= 0.1 * change.square().sum())


def _is_affine(
    driver: Callable[[Tensor, Tensor], Tensor], y: Tensor, z: Tensor, y_size: float, generator: Generator
) -> bool:
    """Whether the second differences of `driver` around (y, z) vanish, over short and long distances."""
    for reach in (0.1, 3.0, 100.0):
        dy, dz = (uniform(generator, len(y)) - 0.5) * (reach * y_size), z.roll(1, 0) * (10 * reach)
        try:
            up, middle, down = driver(y + dy, z + dz), driver(y, z), driver(y - dy, z - dz)
        except InputError:  # outside the driver's domain
            return False
        if (up + down - 2 * middle).abs().max() > 1e-5 * (up.abs() + down.abs()).max():
            return False
    return True


def _obstacle_floor(problem: ValidatedFBSDE, time: Tensor, state: Tensor, terminal: Tensor) -> float:
    """The least that stopping pays, if many states share it, as with a put's 0.

    The last rows of `state` are at the horizon, where they pay `terminal`.
    """
    obstacle = problem.obstacle(time, state)
    excess = obstacle[-len(terminal) :] - terminal
    if excess.max() > 1e-5 * terminal.abs().max():
        raise InputError(
            f"obstacle is above terminal at the horizon, by up to {float(excess.max()):.3g}; "
            "make terminal the larger of the two"
        )
    least = obstacle.min()
    return float(least) if (obstacle == least).float().mean() > 0.01 else -math.inf


def _rms(values: Tensor) -> float:
    return float(values.double().square().mean().sqrt())
