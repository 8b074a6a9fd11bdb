"""The driver, split into a linear part that needs no network, and a remainder.

    f(t, x, y, z, U) = source(t, x) + growth(t, x) y + remainder(t, x, y, z, U)

The linear part is f at z = 0 and U = 0. If that is not affine in y, it is taken at one typical y and growth
is 0. It is integrated along the sub-steps of each path, as in the Feynman-Kac formula. The remainder needs
the solution, which is known only at the ends of a step, so it gets the trapezoid rule:

    Y_n = E[reward + discount (Y_{n+1} + remainder_{n+1} dt / 2)] + remainder_n dt / 2

Here discount = exp(integral of growth), and reward is the integral of the discounted source. A running cost
with discounting, the usual case, has no remainder.

A remainder that depends on z acts as a drift c = df/dz on W. By Girsanov's theorem, the expectation may be
taken on paths with that drift if c . z is subtracted from the remainder. An error in z then has no effect of
first order, which keeps the scheme stable however strong the drift is.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from renewcap.bsde.simulation import Noise, Simulator
from renewcap.bsde.traits import Traits
from renewcap.bsde.validation import ValidatedFBSDE

JumpInValue = Callable[[Tensor], Tensor]  # the driver's argument u


class Linearisation(NamedTuple):
    """A function of y, z and U at `n` points, with its derivatives."""

    value: Tensor  # (n,)
    by_y: Tensor  # (n,)
    by_z: Tensor  # (n, noise_dim)
    by_u: Tensor  # (n, calls), in the result of each call of u
    marks: Tensor  # (n, calls, mark_dim), the arguments of those calls


class PathIntegral(NamedTuple):
    """Where a step takes `n` paths, and the driver's linear part along the way."""

    state: Tensor  # (n, dim)
    reward: Tensor  # (n,)
    discount: Tensor  # (n,)


@dataclass(frozen=True)
class Driver:
    """A problem's driver, split as its `traits` allow."""

    problem: ValidatedFBSDE
    traits: Traits

    def linear_part(self, time: Tensor, state: Tensor) -> tuple[Tensor, Tensor]:
        """The source and the growth rate, each (n,)."""
        zero, anchor, span = torch.zeros_like(time), self.traits.anchor, self.traits.span
        if anchor is None:
            return zero, zero
        zero_z = state.new_zeros(()).expand(len(state), self.problem.noise_dim)

        def at(y: float) -> Tensor:
            return self.problem.driver(time, state, torch.full_like(time, y), zero_z, lambda marks: zero)

        source = at(anchor)
        return source, (at(anchor + span) - source) / span if span else zero

    def integrate(self, simulator: Simulator, noise: Noise, state: Tensor) -> PathIntegral:
        """Move `state` over the sub-steps of `noise`, and integrate the linear part along them."""
        reward, log_discount = state.new_zeros(2, len(state))
        if self.traits.anchor is None:
            return PathIntegral(simulator.advance(noise, state), reward, log_discount.exp())
        source, growth = self.linear_part(torch.full_like(reward, noise.start), state)
        for index in range(noise.steps):
            state = simulator.step(noise, index, state)
            next_source, next_growth = self.linear_part(torch.full_like(reward, noise.time(index + 1)), state)
            gain = (source + next_source) * (noise.dt / 2)
            if self.traits.span:
                change = (growth + next_growth) * (noise.dt / 2)
                gain = gain * log_discount.exp() * mean_exponential(change)
                log_discount = log_discount + change
            reward, source, growth = reward + gain, next_source, next_growth
        return PathIntegral(state, reward, log_discount.exp())

    def remainder(
        self,
        time: Tensor,
        state: Tensor,
        y: Tensor,
        z: Tensor,
        u: JumpInValue,
        *,
        slopes: bool,
    ) -> Linearisation:
        """The driver less its linear part. Its derivatives hold only with `slopes`."""
        if not self.traits.has_remainder:
            return _constant(torch.zeros_like(y), z)
        whole, (source, growth) = (
            self.whole(time, state, y, z, u, slopes=slopes),
            self.linear_part(time, state),
        )
        return whole._replace(value=whole.value - source - growth * y, by_y=whole.by_y - growth)

    def whole(
        self, time: Tensor, state: Tensor, y: Tensor, z: Tensor, u: JumpInValue, *, slopes: bool
    ) -> Linearisation:
        """The driver. With `slopes`, also its derivatives, as far as they can be had."""
        problem = self.problem
        if not problem.has("driver"):
            return _constant(torch.zeros_like(y), z)
        if not slopes or not self.traits.smooth_driver:
            result = _constant(problem.driver(time, state, y, z, u), z)
            # A driver that calls u may draw marks, and so differ from call to call.
            if not slopes or self.traits.calls_u:
                return result
            dy = 1e-3 * (y.abs() + (float(y.abs().mean()) or 1.0))
            return result._replace(by_y=(problem.driver(time, state, y + dy, z, u) - result.value) / dy)
        return self._differentiate(time, state, y, z, u)

    @torch.enable_grad()
    def _differentiate(
        self, time: Tensor, state: Tensor, y: Tensor, z: Tensor, u: JumpInValue
    ) -> Linearisation:
        inputs, all_marks = [y.detach().requires_grad_(), z.detach().requires_grad_()], []

        def tracked_u(marks: Tensor) -> Tensor:
            inputs.append(u(marks).detach().requires_grad_())
            all_marks.append(marks.detach().to(state).expand(len(state), -1))
            return inputs[-1].clone()  # which the driver may change in place

        value = self.problem.driver(
            time, state, inputs[0], inputs[1], tracked_u if self.traits.smooth_in_u else u
        )
        result = _constant(value.detach(), z)
        if not value.requires_grad:
            return result
        by_y, by_z, *by_u = (
            tensor.new_zeros(()).expand_as(tensor) if found is None else found.nan_to_num(0.0, 0.0, 0.0)
            for tensor, found in zip(
                inputs, torch.autograd.grad(value.sum(), inputs, allow_unused=True), strict=True
            )
        )
        if by_u:
            result = result._replace(by_u=torch.stack(by_u, 1), marks=torch.stack(all_marks, 1))
        return result._replace(by_y=by_y, by_z=by_z)


def mean_exponential(exponent: Tensor) -> Tensor:
    """The mean of exp(s x exponent) over s from 0 to 1: the mean discount over a step."""
    return torch.where(exponent == 0, 1.0, exponent.expm1() / exponent)


def _constant(value: Tensor, z: Tensor) -> Linearisation:
    no_calls = value.new_zeros(len(value), 0)
    return Linearisation(
        value, torch.zeros_like(value), z.new_zeros(()).expand_as(z), no_calls, no_calls[:, :, None]
    )
