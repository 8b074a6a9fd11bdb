"""The learned solution of an FBSDE at each time step: y, z, U, the driver, and when to stop.

`regression` trains it, `estimate` corrects it on fresh paths, and `solution` hands it to the user.
"""

from dataclasses import asdict
from typing import NamedTuple

import torch
from torch import Tensor

from renewcap.bsde.features import Features
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.networks import StepNetworks
from renewcap.bsde.schemes import times_gradient
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.traits import Traits, jumped_state
from renewcap.bsde.validation import ValidatedFBSDE
from renewcap.training.monitor import State

CONTROLS = 4


class Local(NamedTuple):
    """The solution at `n` states."""

    continuation: Tensor  # (n,), the value of not stopping now
    y: Tensor  # (n,)
    stop: Tensor  # (n,), where the learned rule stops
    z: Tensor  # (n, noise_dim)
    controls: Tensor  # (n, CONTROLS), the coefficients of `hermite`
    rate: Tensor  # (n,), the driver
    rate_y: Tensor  # (n,), its derivative in y
    rate_z: Tensor  # (n, noise_dim), and in z


def hermite(z: Tensor, noise: Tensor, length: float) -> Tensor:
    """Polynomials in a step's noise with mean 0 and variance 1, (n, CONTROLS).

    Most of what z . dW leaves of a step's change is curvature, along z or alike in all directions. So these
    are the first three Hermite polynomials of the noise along z, and the squared length of the rest.
    """
    along = (torch.nn.functional.normalize(z + 1e-15, dim=1, eps=1e-18) * noise).sum(1) / length**0.5
    square, others = along.square(), noise.shape[1] - 1
    rest = (noise.square().sum(1) / length - square - others) * (others and (2 * others) ** -0.5)
    return torch.stack([along, (square - 1) / 2**0.5, along * (square - 3) / 6**0.5, rest], 1)


class ValueFunction:
    def __init__(
        self, process: ForwardProcess, traits: Traits, features: Features, networks: StepNetworks
    ) -> None:
        self.process, self.parts = process, process.parts
        self.traits, self.features, self.networks = traits, features, networks

    def trapezoid(self, step: int) -> tuple[float, float]:
        """The driver's weights at a step's start and end. At the horizon there may be no z to give it."""
        length, traits = self.process.length, self.traits
        if step == self.process.steps - 1 and traits.reads_z and not traits.smooth_terminal:
            return length, 0.0
        return length / 2, length / 2

    def martingale(self, local: Local, noise: Tensor) -> Tensor:
        """What the Brownian increments `noise` add to the value over a step. Its mean is exactly 0."""
        if not self.parts.noise_dim:
            return torch.zeros_like(local.y)
        higher = (local.controls * hermite(local.z, noise, self.process.length)).sum(1)
        return (local.z * noise).sum(1) + higher

    def local(self, step: int, state: Tensor, *, whole: bool = True) -> Local:
        """The solution at `step`. Unless `whole`, only the values and the driver's rate hold."""
        return self._local(step, state, (self.process.clock(step, state), state), whole)

    def guess(self, step: int, state: Tensor) -> Local:
        """The solution at `step`, from that of the next step where the drift leads."""
        time, ahead = self.process.clock(step, state), state
        if self.parts.problem.drift is not None:
            ahead = state.add(self.parts.drift(time, state), alpha=self.process.length)
        return self._local(step + 1, ahead, (time, state), True)

    def _local(self, step: int, state: Tensor, driven_at: tuple[Tensor, Tensor], whole: bool) -> Local:
        time = self.process.clock(step, state)
        continuation, z, controls = self.continuation(step, time, state, whole or self.traits.reads_z)
        y, stop = self._stopped(step, time, state, continuation)

        @torch.no_grad()
        def u(marks: Tensor) -> Tensor:
            after = jumped_state(self.parts, time, state, marks)
            return self._stopped(step, time, after, self.continuation(step, time, after, False)[0])[0] - y

        return Local(continuation, y, stop, z, controls, *self.driver(*driven_at, y, z, u, whole))

    def continuation(
        self, step: int, time: Tensor, state: Tensor, with_z: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The value of not stopping, its z, and the coefficients of `hermite`."""
        parts, at_horizon = self.parts, step == self.process.steps
        with_z = with_z and parts.noise_dim > 0 and (self.traits.smooth_terminal or not at_horizon)
        watched = state.detach().requires_grad_(with_z)
        with torch.set_grad_enabled(with_z):
            if at_horizon:
                value, controls = parts.terminal(watched), state.new_zeros(len(state), CONTROLS)
            else:
                value, controls = self.networks.value_and_controls(step, self.features(parts, watched))
            if not with_z:
                return value, state.new_zeros(()).expand(len(state), parts.noise_dim), controls
            slope = torch.autograd.grad(value.sum(), watched)[0].nan_to_num(0.0, 0.0, 0.0)
        return value.detach(), times_gradient(parts.diffusion(time, state), slope), controls

    def driver(
        self, time: Tensor, state: Tensor, y: Tensor, z: Tensor, u: object, slopes: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        """The driver and, with `slopes`, its derivatives in y and z."""
        parts, flat_y, flat_z = self.parts, torch.zeros_like(y), z.new_zeros(()).expand_as(z)
        if parts.problem.driver is None:
            return flat_y, flat_y, flat_z
        if not slopes or not self.traits.smooth_driver:
            rate = parts.driver(time, state, y, z, u)
            if not slopes or self.traits.calls_u:  # which may draw marks, and so differ from call to call
                return rate, flat_y, flat_z
            nudge = 1e-3 * (y.abs() + self.networks.scales.spread)
            return rate, (parts.driver(time, state, y + nudge, z, u) - rate) / nudge, flat_z
        with torch.enable_grad():
            watched = y.detach().requires_grad_(), z.detach().requires_grad_()
            rate = parts.driver(time, state, *watched, u)
            if not rate.requires_grad:
                return rate, flat_y, flat_z
            in_y, in_z = torch.autograd.grad(rate.sum(), watched, allow_unused=True)
        in_y = flat_y if in_y is None else in_y.nan_to_num(0.0, 0.0, 0.0)
        return rate.detach(), in_y, flat_z if in_z is None else in_z.nan_to_num(0.0, 0.0, 0.0)

    def _stopped(self, step: int, time: Tensor, state: Tensor, continuation: Tensor) -> tuple[Tensor, Tensor]:
        if self.parts.problem.obstacle is None or step == self.process.steps:
            return continuation, torch.zeros_like(continuation, dtype=torch.bool)
        payoff = self.parts.obstacle(time, state)
        stop = (payoff >= continuation) & (payoff > self.traits.floor)
        return payoff.where(stop, continuation), stop

    def state(self) -> State:
        return self.networks.state() | {"traits": asdict(self.traits), "features": asdict(self.features)}

    @classmethod
    def from_state(cls, parts: ValidatedFBSDE, state: State, settings: BsdeSettings) -> "ValueFunction":
        device = parts.x0.device
        features: State = {k: v.to(device) if torch.is_tensor(v) else v for k, v in state["features"].items()}
        process = ForwardProcess(parts, len(state["times"]) - 1)
        networks = StepNetworks.from_state(state, settings, device)
        return cls(process, Traits(**state["traits"]), Features(**features), networks)
