"""Simulating dX = drift dt + diffusion dW + jumps, for any coefficients that a user gives.

The random numbers (`Noise`) are drawn apart from the stepping (`Simulator`). So the same paths can be run
again on a coarser grid, which measures the error of the time steps, or under other controls. Autograd can
differentiate a step with respect to the state and the controls.

Jumps happen at their exact times. Between them a step uses the first of these that applies:

- the problem's own exact `transition`;
- the classical Runge-Kutta method, if there is no diffusion and no fast mean reversion;
- Platen's explicit scheme of weak order 2, if the diffusion is smooth;
- Euler's scheme. At a kink or a square root it is more accurate than Platen's.

The last two integrate each coordinate's linear mean reversion exactly, as exponential integrators do. So an
Ornstein-Uhlenbeck process has the right distribution at any step size, however stiff it is.

`square_root` has a better scheme for the square roots of the CIR and Heston models.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import torch
from torch import Generator, Tensor

from renewcap._utils.random import arrival_shares, jump_counts
from renewcap.bsde.validation import is_shared


class Coefficients(Protocol):
    """What the simulator needs of a forward equation. `ValidatedProcess` explains each member."""

    x0: Tensor
    horizon: float
    intensity: float
    dim: int
    noise_dim: int
    matrix_size: int

    def has(self, name: str) -> bool: ...
    def drift(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor: ...
    def diffusion(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor: ...
    def transition(
        self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor, *controls: Tensor
    ) -> Tensor: ...
    def jump(self, time: Tensor, state: Tensor, marks: Tensor, *controls: Tensor) -> Tensor: ...
    def sample_marks(self, count: int, generator: Generator) -> Tensor: ...


class Jumps(NamedTuple):
    """The jumps of `n` paths in a window of time. The rows are ordered by path, and then by time."""

    counts: Tensor  # (n,)
    path: Tensor  # (jumps,), the path that jumps
    share: Tensor  # (jumps,), how far through the window
    marks: Tensor  # (jumps, mark_dim)
    bridge: Tensor  # (jumps, noise_dim), standard normals, for where W stands at the jump


@dataclass(frozen=True)
class Noise:
    """All the randomness of `n` paths from the time `start`, for a time `length`, on equal steps."""

    start: float
    length: float
    brownian: Tensor  # (steps, n, noise_dim), the increments of W
    jumps: Jumps | None

    @property
    def steps(self) -> int:
        return len(self.brownian)

    @property
    def dt(self) -> float:
        return self.length / self.steps

    def time(self, index: int) -> float:
        """When the step `index` starts."""
        return self.start + index * self.dt

    def coarsened(self, factor: int) -> "Noise":
        """The same paths of W and the same jumps, on steps that are `factor` times as long."""
        if factor == 1:
            return self
        return replace(self, brownian=self.brownian.unflatten(0, (self.steps // factor, factor)).sum(1))


def draw_noise(
    process: Coefficients, start: float, length: float, steps: int, paths: int, generator: Generator
) -> Noise:
    """Draw the Brownian increments and the jumps of `paths` paths."""
    brownian = draw_brownian(process, length, steps, paths, generator)
    counts = jump_counts(process.intensity * length, paths, generator)
    return Noise(start, length, brownian, draw_jumps(process, counts, generator))


def draw_brownian(
    process: Coefficients, length: float, steps: int, paths: int, generator: Generator
) -> Tensor:
    """Draw `Noise.brownian`."""
    empty = process.x0.new_empty(steps, paths, process.noise_dim)
    return empty.normal_(std=(length / steps) ** 0.5, generator=generator)


def draw_jumps(process: Coefficients, counts: Tensor, generator: Generator) -> Jumps | None:
    """Draw the times and marks of `counts` jumps on each path, or return None if the process has none."""
    if not process.intensity:
        return None
    shares = arrival_shares(counts, generator).T  # (n, most jumps)
    path, number = (torch.arange(shares.shape[1], device=counts.device) < counts[:, None]).nonzero().T
    marks = process.sample_marks(len(path), generator)
    bridge = process.x0.new_empty(len(path), process.noise_dim).normal_(generator=generator)
    return Jumps(counts, path, shares[path, number], marks, bridge)


@dataclass(frozen=True)
class Simulator:
    """A scheme for the paths of `process`. `scheme_choice` picks the one that suits it.

    `controls` are tensors with a row for each path. They are held over the call, and passed on as the last
    arguments of the drift, the diffusion and the jump.
    """

    process: Coefficients
    second_order: bool = True
    reversion: Tensor | None = None  # (dim,), the rates of mean reversion that are integrated exactly
    exact_jump_times: bool = True  # if not, jumps wait for the step's end, which is faster and of order 1

    def path(self, noise: Noise, state: Tensor, *controls: Tensor) -> Iterator[Tensor]:
        """Yield the state, (n, dim), at the end of each step of `noise`."""
        for index in range(noise.steps):
            state = self.step(noise, index, state, *controls)
            yield state

    def advance(self, noise: Noise, state: Tensor, *controls: Tensor) -> Tensor:
        """Return the state at the end of the last step of `noise`."""
        for index in range(noise.steps):
            state = self.step(noise, index, state, *controls)
        return state

    def integrate(
        self, noise: Noise, state: Tensor, running_cost: Callable[..., Tensor], *controls: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the last state, and the trapezoid rule's integral of `running_cost(t, x, *controls)`.

        The nodes are those of the regular grid, and not the jump times. The cost's mean is smooth in time
        there, even if a jump's effect dies away within a step.
        """
        rate = running_cost(state.new_full((len(state),), noise.start), state, *controls)
        total = rate / 2
        for index in range(noise.steps):
            state = self.step(noise, index, state, *controls)
            rate = running_cost(state.new_full((len(state),), noise.time(index + 1)), state, *controls)
            total = total + rate
        return state, (total - rate / 2) * noise.dt

    def step(self, noise: Noise, index: int, state: Tensor, *controls: Tensor) -> Tensor:
        """Move `state` over the step `index` of `noise`, through the jumps that fall in it."""
        rounds = list(_jump_rounds(noise, index))
        if rounds and self.exact_jump_times:
            return self._through_jumps(noise, index, rounds, state, controls)
        time = state.new_full((len(state),), noise.time(index))
        state = self._between_jumps(
            time, state.new_full((1, 1), noise.dt), state, noise.brownian[index], controls
        )
        for due, _ in rounds:
            assert noise.jumps is not None
            rows = noise.jumps.path[due]
            own_controls = (control[rows] for control in controls)
            change = self.process.jump(
                time[rows] + noise.dt, state[rows], noise.jumps.marks[due], *own_controls
            )
            state = state.index_add(0, rows, change)
        return state

    def _through_jumps(
        self,
        noise: Noise,
        index: int,
        rounds: list[tuple[Tensor, Tensor]],
        state: Tensor,
        controls: tuple[Tensor, ...],
    ) -> Tensor:
        """Move each path from jump to jump, and then all of them to the step's end."""
        assert noise.jumps is not None
        start, dt, dw = noise.time(index), noise.dt, noise.brownian[index]
        done = state.new_zeros(len(state), 1)  # the share of the step that each path has behind it
        for due, arrival in rounds:
            rows = noise.jumps.path[due]
            own_done, own_controls = done[rows], tuple(control[rows] for control in controls)
            span = (arrival - own_done).clamp(min=0)
            # A Brownian bridge splits what is left of dw into the parts before and after the jump.
            fraction = (span / (1 - own_done).clamp(min=1e-9)).clamp(max=1)
            bridge = noise.jumps.bridge.index_select(0, due) * (dt * span * (1 - fraction)).sqrt()
            dw_before = torch.addcmul(bridge, dw.index_select(0, rows), fraction)
            before = self._between_jumps(
                start + dt * own_done[:, 0], dt * span, state.index_select(0, rows), dw_before, own_controls
            )
            change = self.process.jump(
                start + dt * arrival[:, 0], before, noise.jumps.marks[due], *own_controls
            )
            state = state.index_copy(0, rows, before + change)
            dw = dw.index_add(0, rows, dw_before, alpha=-1)
            done = done.index_copy(0, rows, arrival)
        return self._between_jumps(start + dt * done[:, 0], dt * (1 - done), state, dw, controls)

    def _between_jumps(
        self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor, controls: tuple[Tensor, ...]
    ) -> Tensor:
        """One step without jumps, from `time`, (n,), for `dt`, (n, 1) or (1, 1)."""
        process = self.process
        if process.has("transition"):
            return process.transition(time, dt[:, 0].expand_as(time).contiguous(), state, dw, *controls)
        if not process.noise_dim and self.reversion is None:
            return self._runge_kutta(time, dt, state, controls) if process.has("drift") else state

        drift_weight, corrector_weight, noise_scale = self._exponential_weights(dt)
        centre = state
        if process.has("drift"):
            drift = process.drift(time, state, *controls)
            centre = torch.addcmul(state, drift, drift_weight)
        euler = centre
        if process.noise_dim:
            diffusion = process.diffusion(time, state, *controls)
            euler = centre + scaled(diffusion_times(diffusion, dw), noise_scale)
        if not self.second_order:
            return euler

        end, result = time + dt[:, 0], euler
        if process.has("drift"):
            change = process.drift(end, euler, *controls) - drift
            result = self._corrected(state, euler, change, corrector_weight)
        if not process.noise_dim:
            return result

        # Platen's terms for a diffusion that changes. His sums over the Brownian coordinates are replaced by
        # differences along dw and along random signs, which takes five calls in any dimension. The order is 2
        # if the diffusion has one column, or if each coordinate's depends on that coordinate alone and has
        # noise of its own. Otherwise the step's variance keeps an error of the size of Euler's.
        ahead = process.diffusion(end, euler, *controls)
        if _is_unchanged(ahead, diffusion):
            return result
        signs = random_signs(dw) * dt.sqrt()
        probe = scaled(diffusion_times(diffusion, signs), noise_scale)
        terms = (
            diffusion_times(ahead, dw)
            - diffusion_times(process.diffusion(end, 2 * centre - euler, *controls), dw)
            + diffusion_times(process.diffusion(end, centre + probe, *controls), dw - signs)
            + diffusion_times(process.diffusion(end, centre - probe, *controls), dw + signs)
        )
        return result.add(scaled(terms, noise_scale), alpha=1 / 4).sub(euler - centre, alpha=1 / 2)

    def _corrected(self, start: Tensor, end: Tensor, change: Tensor, weight: Tensor) -> Tensor:
        """Heun's corrector for the drift's `change` over a step, less the part that is integrated exactly."""
        if self.reversion is not None:
            change = torch.addcmul(change, end - start, self.reversion)
        return torch.addcmul(end, change, weight)

    def _exponential_weights(self, dt: Tensor) -> tuple[Tensor, Tensor, Tensor | None]:
        """The weights of the drift and of its corrector, and the factor on the noise.

        They make a step exact for dX = -reversion X dt + dW. With no reversion they are dt, dt / 2 and 1.
        """
        if self.reversion is None:
            return dt, dt / 2, None
        decay = (self.reversion * dt).clamp(min=1e-12)
        first = -(-decay).expm1() / decay
        second = torch.where(
            decay < 0.02, 1 / 2 - decay / 6, (1 - first) / decay
        )  # a series, where it cancels
        return dt * first, dt * second, (first * (1 - first * decay / 2)).sqrt()

    def _runge_kutta(self, time: Tensor, dt: Tensor, state: Tensor, controls: tuple[Tensor, ...]) -> Tensor:
        """One classical fourth-order step along the drift."""
        total = slope = self.process.drift(time, state, *controls)
        for reach, weight in ((0.5, 2), (0.5, 2), (1.0, 1)):
            stage = torch.addcmul(state, dt, slope, value=reach)
            slope = self.process.drift(time + reach * dt[:, 0], stage, *controls)
            total = total.add(slope, alpha=weight)
        return torch.addcmul(state, dt, total, value=1 / 6)


def diffusion_times(diffusion: Tensor, dw: Tensor) -> Tensor:
    """sigma dW, (n, dim), for a diagonal diffusion, (n, dim), or a matrix, (n, dim, noise_dim)."""
    if diffusion.dim() == 2:
        return diffusion * dw
    if is_shared(diffusion):
        return dw @ diffusion[0].T
    return (dw[:, None] @ diffusion.mT)[:, 0]


def transposed_diffusion_times(diffusion: Tensor, gradient: Tensor) -> Tensor:
    """sigma' grad u, (n, noise_dim)."""
    return diffusion_times(diffusion if diffusion.dim() == 2 else diffusion.mT, gradient)


def _jump_rounds(noise: Noise, index: int) -> Iterator[tuple[Tensor, Tensor]]:
    """Yield the paths' first jumps in the step `index`, then their second ones, and so on.

    Each round is the jumps' rows in `noise.jumps`, and how far through the step they come, (rows, 1).
    """
    if noise.jumps is None:
        return
    position = noise.jumps.share * noise.steps
    due = (position.floor().clamp(max=noise.steps - 1) == index).nonzero()[:, 0]
    if not len(due):
        return
    counts = noise.jumps.path[due].unique_consecutive(return_counts=True)[1]
    first = due[counts.cumsum(0) - counts]
    for number in range(int(counts.max())):
        rows = first[counts > number] + number
        yield rows, (position[rows] - index).clamp(max=1)[:, None]


def scaled(values: Tensor, factor: Tensor | None) -> Tensor:
    """`values` times `factor`, if there is one."""
    return values if factor is None else values * factor


def _is_unchanged(diffusion: Tensor, before: Tensor) -> bool:
    rows = 1 if is_shared(diffusion) and is_shared(before) else len(before)
    return torch.equal(diffusion[:rows], before[:rows])


def random_signs(dw: Tensor) -> Tensor:
    """Signs that are as good as independent of `dw`, from one of its low bits, so that they need no draw."""
    return (dw.detach().view(torch.int32) & 64) / 32 - 1
