"""What a user is handed: Y(0) with its check, and the value and z at any time and state."""

from typing import Any

import torch
from torch import Tensor

from renewcap.bsde.checks import Check
from renewcap.bsde.estimate import Estimate
from renewcap.bsde.schemes import times_gradient
from renewcap.bsde.traits import row_gradient
from renewcap.bsde.validation import as_tensor
from renewcap.bsde.value_function import ValueFunction
from renewcap.errors import InputError


class BsdeSolution:
    """`y0` is u(0, x0), and `check` is a second opinion on it, if one was asked for.

    `stderr` is the sampling error of `y0`. It leaves out the error of the time steps, and what the error of
    the networks' fit does to a nonlinear driver or a stopping rule.
    """

    def __init__(self, function: ValueFunction, estimate: Estimate, check: Check | None = None) -> None:
        self.function, self.check = function, check
        self.y0, self.stderr = estimate.value, estimate.stderr
        # The networks' own error grows from 0 at the horizon to this at the start.
        start = function.local(0, function.parts.x0[None], whole=False)
        self._correction = 0.0 if self.y0 == float(start.y) else self.y0 - float(start.continuation)

    def __repr__(self) -> str:
        return f"BsdeSolution(y0={self.y0:.6g}, stderr={self.stderr:.2g})"

    @torch.no_grad()
    def value(self, t: Any, x: Any) -> Tensor:
        """u(t, x), (n,), for `x` (n, dim) and `t` (n,) or one number. It is learned where paths go."""
        time, state = self._states(t, x)
        value, parts = self._continuation(time, state), self.function.parts
        return value.maximum(parts.obstacle(time, state)) if parts.problem.obstacle and len(time) else value

    @torch.no_grad()
    def z(self, t: Any, x: Any) -> Tensor:
        """diffusion' grad u, (n, noise_dim), with the arguments of `value`."""
        function, parts, (time, state) = self.function, self.function.parts, self._states(t, x)
        z = state.new_zeros(len(state), parts.noise_dim)
        if not z.numel():
            return z
        last = function.process.steps - (not function.traits.smooth_terminal)
        for step, near, weight in function.networks.interpolation_weights(time):
            z[near] += (
                weight[:, None] * function.continuation(min(step, last), time[near], state[near], True)[1]
            )
        if parts.problem.obstacle is not None:
            stopped = parts.obstacle(time, state) >= self._continuation(time, state)
            if (slope := row_gradient(lambda x: parts.obstacle(time, x), state)) is not None:
                z[stopped] = times_gradient(parts.diffusion(time, state), slope)[stopped]
        return z

    def _continuation(self, time: Tensor, state: Tensor) -> Tensor:
        value = self._correction * (1 - time / self.function.parts.horizon).clamp(min=0)
        for step, near, weight in self.function.networks.interpolation_weights(time):
            value[near] += weight * self.function.continuation(step, time[near], state[near], False)[0]
        return value

    def _states(self, t: Any, x: Any) -> tuple[Tensor, Tensor]:
        parts = self.function.parts
        dim, horizon = parts.dim, parts.horizon
        time, state = as_tensor("t", t, parts.x0.device), as_tensor("x", x, parts.x0.device)
        if state.dim() < 2 and (dim == 1 or state.numel() == dim):
            state = state.view(-1, dim)
        if state.dim() != 2 or state.shape[1] != dim:
            raise InputError(f"x has shape {tuple(state.shape)}; it must be (n, {dim})")
        if time.dim() > 1 or (1 not in (time.numel(), len(state)) and time.numel() != len(state)):
            raise InputError(f"t has shape {tuple(time.shape)}; it must be one number or ({len(state)},)")
        if ((time < 0) | (time > horizon * (1 + 1e-6))).any():
            raise InputError(f"t must lie between 0 and the horizon, {horizon:g}")
        time = time.expand(torch.broadcast_shapes(time.shape, state.shape[:1]))
        return time.contiguous(), state.expand(len(time), dim).contiguous()
