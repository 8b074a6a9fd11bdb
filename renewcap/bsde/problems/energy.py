"""The processes of energy markets: square-root diffusions, fast mean reversion and price spikes.

Each is stated as a user would, by its drift and diffusion and with no exact transition, so each tests the
solver's own time steps. The references are closed forms.
"""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from renewcap._utils.schema import NonNegative, Number, Positive
from renewcap.bsde.problems.base import Problem

if TYPE_CHECKING:
    from torch import Generator, Tensor

    from renewcap.bsde.problem import JumpInValue


class HestonCall(Problem):
    """A European call on a price whose variance v is a square-root process. The state is (price, v)."""

    name: Literal["heston_call"] = "heston_call"
    price: Positive = 100.0
    strike: Positive = 100.0
    horizon: Positive = 1.0
    rate: Number = 0.0
    v0: NonNegative = 0.0175
    kappa: Positive = 1.5768
    theta: Positive = 0.0398
    xi: Positive = 0.5751
    rho: Annotated[Number, Field(gt=-1, lt=1)] = -0.5711

    def initial_state(self) -> list[float]:
        return [self.price, self.v0]

    def drift(self, t: Tensor, x: Tensor) -> Tensor:
        import torch

        return torch.stack([self.rate * x[:, 0], self.kappa * (self.theta - x[:, 1].relu())], 1)

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        import torch

        volatility, own_share = x[:, 1].relu().sqrt(), math.sqrt(1 - self.rho**2)
        entries = [
            x[:, 0] * volatility,
            0 * t,
            self.xi * self.rho * volatility,
            self.xi * own_share * volatility,
        ]
        return torch.stack(entries, 1).view(-1, 2, 2)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return -self.rate * y

    def terminal(self, x: Tensor) -> Tensor:
        return (x[:, 0] - self.strike).relu()

    def reference(self) -> float:
        """Heston's formula, in the form whose logarithm stays on one branch."""
        horizon, xi = self.horizon, self.xi

        def moment(power: complex) -> complex:
            pull = self.kappa - self.rho * xi * power
            root = cmath.sqrt(pull**2 + xi**2 * power * (1 - power))
            ratio, decay = (pull - root) / (pull + root), cmath.exp(-root * horizon)
            of_theta = (pull - root) * horizon - 2 * cmath.log((1 - ratio * decay) / (1 - ratio))
            of_v0 = (pull - root) * (1 - decay) / (1 - ratio * decay)
            return cmath.exp((self.kappa * self.theta * of_theta + self.v0 * of_v0) / xi**2)

        discounted_strike = self.strike * math.exp(-self.rate * horizon)
        return self.price * _call_by_fourier(moment, 1.0, discounted_strike / self.price)


class CirBond(Problem):
    """A zero-coupon bond, when the interest rate x is a square-root process (Cox, Ingersoll and Ross)."""

    name: Literal["cir_bond"] = "cir_bond"
    x0: NonNegative = 0.03
    horizon: Positive = 10.0
    kappa: Positive = 0.5
    theta: Positive = 0.04
    sigma: Positive = 0.18

    def drift(self, t: Tensor, x: Tensor) -> Tensor:
        return self.kappa * (self.theta - x)

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return self.sigma * x.relu().sqrt()

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return -x[:, 0] * y

    def terminal(self, x: Tensor) -> Tensor:
        return x.new_ones(len(x))

    def reference(self) -> float:
        return self._price(self.horizon, self.x0)

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        rows = zip((self.horizon - t).tolist(), x[:, 0].tolist(), strict=True)
        return x.new_tensor([self._price(time_left, rate) for time_left, rate in rows])

    def _price(self, time_left: float, rate: float) -> float:
        root = math.sqrt(self.kappa**2 + 2 * self.sigma**2)
        decayed = -math.expm1(-root * time_left)
        denominator = 2 * root + (self.kappa - root) * decayed
        log_level = math.log(2 * root / denominator) + (self.kappa - root) * time_left / 2
        return math.exp(
            2 * self.kappa * self.theta / self.sigma**2 * log_level - 2 * decayed / denominator * rate
        )


class CallStrip(Problem):
    """A call for every moment until the horizon, on a spread x that reverts quickly to 0."""

    name: Literal["call_strip"] = "call_strip"
    x0: Number = 0.0
    horizon: Positive = 1.0
    kappa: Positive = 50.0
    sigma: Positive = 5.0
    strike: Number = 0.0

    def drift(self, t: Tensor, x: Tensor) -> Tensor:
        return -self.kappa * x

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return x.new_full(x.shape, self.sigma)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return (x[:, 0] - self.strike).relu()

    def terminal(self, x: Tensor) -> Tensor:
        return x.new_zeros(len(x))

    def reference(self) -> float:
        return self._value(self.horizon, self.x0)

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        rows = zip((self.horizon - t).tolist(), x[:, 0].tolist(), strict=True)
        return x.new_tensor([self._value(time_left, start) for time_left, start in rows])

    def _value(self, time_left: float, start: float) -> float:
        """x is normal at each time, so this integrates Bachelier's formula."""
        from scipy.integrate import quad

        def call(time: float) -> float:
            std = self.sigma * math.sqrt(-math.expm1(-2 * self.kappa * time) / (2 * self.kappa))
            d = (start * math.exp(-self.kappa * time) - self.strike) / std
            return std * (
                d * math.erfc(-d / math.sqrt(2)) / 2 + math.exp(-d * d / 2) / math.sqrt(2 * math.pi)
            )

        if time_left <= 0:
            return 0.0
        return float(quad(call, 0, time_left, points=[min(time_left / 2, 10 / self.kappa)])[0])


class PowerSpikes(Problem):
    """A European call on a power price exp(x + y): x diffuses and reverts, and y spikes and dies away."""

    name: Literal["power_spikes"] = "power_spikes"
    horizon: Positive = 1.0
    strike: Positive = 1.0
    kappa: Positive = 7.0
    sigma: Positive = 1.4
    spike_decay: Positive = 200.0
    intensity: NonNegative = 4.0
    spike_mean: Annotated[Positive, Field(lt=1)] = 0.4  # from 1 on, the price has no mean

    def initial_state(self) -> list[float]:
        return [0.0, 0.0]

    def drift(self, t: Tensor, x: Tensor) -> Tensor:
        return -x.new_tensor([self.kappa, self.spike_decay]) * x

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return x.new_tensor([[self.sigma], [0.0]]).expand(len(x), 2, 1)

    def sample_marks(self, n: int, generator: Generator) -> Tensor:
        from renewcap._utils.random import exponential

        return self.spike_mean * exponential(generator, n, 1)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor) -> Tensor:
        return marks * x.new_tensor([0.0, 1.0])

    def terminal(self, x: Tensor) -> Tensor:
        return (x.sum(1).exp() - self.strike).relu()

    def reference(self) -> float:
        """x is normal, and y's moments are those of a shot noise with exponential jumps."""
        variance = -(self.sigma**2) * math.expm1(-2 * self.kappa * self.horizon) / (2 * self.kappa)
        oldest = math.exp(-self.spike_decay * self.horizon)

        def moment(power: complex) -> complex:
            spikes = (1 - power * self.spike_mean * oldest) / (1 - power * self.spike_mean)
            return cmath.exp(power**2 * variance / 2 + self.intensity / self.spike_decay * cmath.log(spikes))

        return _call_by_fourier(moment, moment(1).real, self.strike)


def _call_by_fourier(moment: Callable[[complex], complex], mean: float, strike: float) -> float:
    """E (S - strike)+ by Lewis's formula, given `moment(p)` = E S^p and the `mean` of S."""
    from scipy.integrate import quad

    def integrand(frequency: float) -> float:
        power = complex(0.5, frequency)
        return (moment(power) * strike ** (1 - power)).real / (frequency**2 + 1 / 4)

    return mean - float(quad(integrand, 0, math.inf, limit=500)[0]) / math.pi
