"""The solution of an FBSDE that the networks give: y, z, U, and when to stop.

y is the value network's output, z its gradient times the diffusion, and U its change across a jump.
`fbsde_targets` trains the networks, `estimate` corrects them on fresh paths, and `solution` hands them over.
"""

import math
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.bsde.coverage import Coverage
from renewcap.bsde.driver import Driver, PathIntegral
from renewcap.bsde.features import Features
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.networks import StepNetworks, on_device
from renewcap.bsde.settings import BackwardSettings
from renewcap.bsde.simulation import Noise, Simulator, transposed_diffusion_times
from renewcap.bsde.square_root import SquareRootSimulator
from renewcap.bsde.traits import Traits, state_after_jump
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.training.monitor import State

CONTROL_VARIATES = 4
MAX_SHIFT = 3.0  # standard deviations of a step's increment of W, by which the driver's drift may move it


class PointSolution(NamedTuple):
    """The solution at `n` states of one time."""

    continuation: Tensor  # (n,), the value of not stopping now
    y: Tensor  # (n,), the value
    stop: Tensor  # (n,), where the learned rule stops
    z: Tensor  # (n, noise_dim)
    variate_weights: Tensor  # (n, CONTROL_VARIATES), of `hermite_variates`
    remainder: Tensor  # (n,), the driver less its linear part
    remainder_by_y: Tensor  # (n,), its derivative in y
    remainder_by_z: Tensor  # (n, noise_dim), and in z
    remainder_by_u: Tensor  # (n, calls), and in the result of each call of u
    marks: Tensor  # (n, calls, mark_dim), the arguments of those calls

    @property
    def pull(self) -> Tensor:
        """How fast the driver leads away from the problem's own paths: |df/dz|^2 + df/dU, (n,)."""
        return self.remainder_by_z.square().sum(1) + self.remainder_by_u.relu().sum(1)

    def remainder_under(self, drift: Tensor) -> Tensor:
        """The remainder on paths whose Brownian motion has `drift`, (n, noise_dim)."""
        return self.remainder - (drift * self.z).sum(1) if drift.numel() else self.remainder

    def select(self, rows: Tensor) -> "PointSolution":
        return PointSolution(*(column.index_select(0, rows) for column in self))

    def with_rows(self, rows: Tensor, other: "PointSolution") -> "PointSolution":
        """A copy in which `other` takes the place of `rows`."""
        return PointSolution(*(own.index_copy(0, rows, new) for own, new in zip(self, other, strict=True)))


def hermite_variates(z: Tensor, dw: Tensor, dt: float) -> Tensor:
    """Control variates of mean 0 and variance 1 from a step's Brownian increment, (n, CONTROL_VARIATES).

    Most of what z . dW leaves of a step's change in value is curvature, along z or alike in all directions.
    So they are the first three Hermite polynomials of dW along z, and the squared length of the rest of dW.
    """
    along = (torch.nn.functional.normalize(z + 1e-15, dim=1, eps=1e-18) * dw).sum(1) / dt**0.5
    square, other_dims = along.square(), dw.shape[1] - 1
    rest = torch.zeros_like(along)
    if other_dims:
        rest = (dw.square().sum(1) / dt - square - other_dims) / (2 * other_dims) ** 0.5
    return torch.stack([along, (square - 1) / 2**0.5, along * (square - 3) / 6**0.5, rest], 1)


@dataclass(frozen=True, eq=False)
class ValueFunction:
    """The networks of every time step, with all that is needed to evaluate them on a problem's states."""

    problem: ValidatedFBSDE
    process: ForwardProcess
    traits: Traits
    features: Features
    networks: StepNetworks
    coverage: Coverage | None = None  # of the training states' features

    @property
    def driver(self) -> Driver:
        return Driver(self.problem, self.traits)

    def with_substeps(self, substeps: int) -> "ValueFunction":
        """The same networks, on paths that take other sub-steps."""
        return replace(self, process=self.process.regridded(self.process.steps, substeps))

    def typical_size(self, y0: float) -> float:
        """What errors in `y0` are relative to. It has a floor, as no effort makes them small against 0."""
        return max(abs(y0), 0.02 * self.networks.scales.spread)

    def trapezoid_weights(self, step: int) -> tuple[float, float]:
        """The remainder's weights at the start and the end of `step`."""
        dt, traits = self.process.dt, self.traits
        if step == self.process.steps - 1 and traits.reads_z and not traits.smooth_terminal:
            return dt, 0.0  # there is no z at the horizon
        return dt / 2, dt / 2

    def driver_drift(self, point: PointSolution) -> Tensor:
        """The drift df/dz that the driver gives to W: (n, noise_dim), or (n, 0) if it does not read z."""
        if not self.traits.reads_z:
            return point.z[:, :0]
        shift = point.remainder_by_z.norm(dim=1, keepdim=True) * self.process.dt**0.5
        return point.remainder_by_z / (shift / MAX_SHIFT).clamp(min=1)

    def driver_jumps(
        self, step: int, state: Tensor, rates: Tensor, marks: Tensor, generator: Generator
    ) -> tuple[Tensor, Tensor]:
        """Draw a step's worth of the jumps that the driver adds. Return the rows that jump, and where to.

        A driver that rises with U(marks) acts as further jumps with those marks, at the `rates` df/dU. One
        that falls with U would take jumps away, which is not done.
        """
        thresholds = (rates.relu() * self.process.dt).cumsum(1)
        thresholds = thresholds / thresholds[:, -1:].clamp(min=1)
        call = (uniform(generator, len(state), 1) >= thresholds).sum(1)
        rows = (call < rates.shape[1]).nonzero()[:, 0]
        if not len(rows):
            return rows, state[rows]
        before = state[rows]
        return rows, state_after_jump(
            self.problem, self._clock(step, before), before, marks[rows, call[rows]]
        )

    def look_ahead(
        self, step: int, state: Tensor, noise: Noise, drift: Tensor, *, slopes: bool = False
    ) -> tuple[Tensor, PathIntegral, PointSolution]:
        """Follow `noise` over `step`, with `drift` added to W. Return the target, the path and its end.

        The target is what the expectation of `driver.py` is taken of.
        """
        if drift.numel():
            noise = replace(noise, brownian=noise.brownian + drift * noise.dt)
        path = self.driver.integrate(self.process.simulator, noise, state)
        end = self.evaluate(step + 1, path.state, slopes=slopes)
        end_term = self.trapezoid_weights(step)[1] * end.remainder_under(drift)
        return path.reward + path.discount * (end.y + end_term), path, end

    def martingale(self, point: PointSolution, dw: Tensor) -> Tensor:
        """What a step's Brownian increment `dw` adds to the value. Its mean is exactly 0."""
        if not self.problem.noise_dim:
            return torch.zeros_like(point.y)
        curvature = (point.variate_weights * hermite_variates(point.z, dw, self.process.dt)).sum(1)
        return (point.z * dw).sum(1) + curvature

    def evaluate(self, step: float, state: Tensor, *, slopes: bool = True) -> PointSolution:
        """The solution at `step`, which may lie between two steps.

        Without `slopes`, which is faster, only the values, the stopping rule and the remainder hold.
        """
        return self._evaluate(step, state, (self._clock(step, state), state), slopes)

    def remainder_at(self, time: Tensor, step: int, state: Tensor) -> Tensor:
        """The remainder if the driver is given another `time`, (n,), with the solution of `step`."""
        return self._evaluate(step, state, (time, state), False).remainder

    def value_after_jump(self, step: float, state: Tensor, marks: Tensor) -> Tensor:
        """The value where a jump with `marks` takes `state`."""
        time = self._clock(step, state)
        after = state_after_jump(self.problem, time, state, marks)
        return self._apply_obstacle(step, time, after, self._interpolate(step, time, after, False)[0])[0]

    def predict(self, step: int, state: Tensor) -> PointSolution:
        """Guess the solution at `step`, which is not trained yet, from the next step's where paths drift."""
        ahead = state
        if self.problem.has("drift") or self.problem.has("transition"):
            calm = state.new_zeros(self.process.substeps, len(state), self.problem.noise_dim)
            euler = replace(self.process.simulator, second_order=False)
            ahead = euler.advance(Noise(self.process.times[step], self.process.dt, calm, None), state)
        return self._evaluate(step + 1, ahead, (self._clock(step, state), state), True)

    def continuation(
        self, step: int, time: Tensor, state: Tensor, with_z: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The value of not stopping, its z, and the coefficients of `hermite_variates`."""
        problem, at_horizon = self.problem, step == self.process.steps
        with_z = with_z and problem.noise_dim > 0 and (self.traits.smooth_terminal or not at_horizon)
        tracked = state.detach().requires_grad_(with_z)
        with torch.set_grad_enabled(with_z):
            if at_horizon:
                value, weights = problem.terminal(tracked), state.new_zeros(len(state), CONTROL_VARIATES)
            else:
                value, weights = self.networks.value_and_controls(step, self.features(problem, tracked))
            if not with_z:
                return value, state.new_zeros(()).expand(len(state), problem.noise_dim), weights
            gradient = torch.autograd.grad(value.sum(), tracked)[0].nan_to_num(0.0, 0.0, 0.0)
        return value.detach(), transposed_diffusion_times(problem.diffusion(time, state), gradient), weights

    def state(self) -> State:
        """All that is needed to rebuild the function, given its problem."""
        simulator = self.process.simulator
        scheme = {"second_order": simulator.second_order, "reversion": simulator.reversion}
        if isinstance(simulator, SquareRootSimulator):
            scheme["roots"] = simulator.roots
        return self.networks.state() | {
            "traits": asdict(self.traits),
            "features": asdict(self.features),
            "coverage": self.coverage and asdict(self.coverage),
            "scheme": scheme,
            "substeps": self.process.substeps,
        }

    @classmethod
    def from_state(cls, problem: ValidatedFBSDE, state: State, settings: BackwardSettings) -> "ValueFunction":
        device = problem.x0.device
        scheme = on_device(state.get("scheme", {}), device)
        simulator = (SquareRootSimulator if "roots" in scheme else Simulator)(problem, **scheme)
        return cls(
            problem,
            ForwardProcess(simulator, len(state["times"]) - 1, state.get("substeps", 1)),
            Traits(**state["traits"]),
            Features(**on_device(state["features"], device)),
            StepNetworks.from_state(state, settings, device),
            Coverage(**on_device(state["coverage"], device)) if state.get("coverage") else None,
        )

    def _clock(self, step: float, state: Tensor) -> Tensor:
        return state.new_full((len(state),), self.problem.horizon * step / self.process.steps)

    def _evaluate(
        self, step: float, state: Tensor, driver_at: tuple[Tensor, Tensor], slopes: bool
    ) -> PointSolution:
        """`driver_at` is the time and state that the driver is given."""
        time = self._clock(step, state)
        continuation, z, weights = self._interpolate(step, time, state, slopes or self.traits.reads_z)
        y, stop = self._apply_obstacle(step, time, state, continuation)

        @torch.no_grad()
        def u(marks: Tensor) -> Tensor:
            return self.value_after_jump(step, state, marks) - y

        remainder = self.driver.remainder(*driver_at, y, z, u, slopes=slopes)
        return PointSolution(continuation, y, stop, z, weights, *remainder)

    def _interpolate(self, step: float, time: Tensor, state: Tensor, with_z: bool) -> tuple[Tensor, ...]:
        before = math.floor(step)
        at_before = self.continuation(before, time, state, with_z)
        if step == before:
            return at_before
        at_after = self.continuation(before + 1, time, state, with_z)
        return tuple(a.lerp(b, step - before) for a, b in zip(at_before, at_after, strict=True))

    def _apply_obstacle(
        self, step: float, time: Tensor, state: Tensor, continuation: Tensor
    ) -> tuple[Tensor, Tensor]:
        """Return the value, and where the rule stops."""
        if not self.problem.has("obstacle") or step == self.process.steps:
            return continuation, torch.zeros_like(continuation, dtype=torch.bool)
        payoff = self.problem.obstacle(time, state)
        stop = (payoff >= continuation) & (payoff > self.traits.floor)
        return payoff.where(stop, continuation), stop
