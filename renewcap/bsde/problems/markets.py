"""Options on independent lognormal prices, with and without Merton's jumps. `prices` has their references.

`DifferentRates` is from Han, Jentzen and E, the calls are from Gnoatto, Patacca and Picarelli, and
`GeometricPut` is from Hure, Pham and Warin.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

from renewcap._utils.schema import NonNegative, Number, Positive
from renewcap.bsde.problems.base import Dimension, Problem

if TYPE_CHECKING:
    from torch import Generator, Tensor

    from renewcap.bsde.problem import JumpInValue


class Lognormal(Problem):
    """Prices that grow at `growth` between jumps, and payoffs discounted at `rate`."""

    name: str
    x0: Positive = 1.0
    horizon: Positive = 1.0
    rate: Number = 0.05
    sigma: Positive = 0.2

    @property
    def growth(self) -> float:
        return self.rate

    def drift(self, t: Tensor, x: Tensor) -> Tensor:
        return self.growth * x

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return self.sigma * x

    def transition(self, t: Tensor, dt: Tensor, x: Tensor, dw: Tensor) -> Tensor:
        return x * ((self.growth - self.sigma**2 / 2) * dt[:, None]).add(dw, alpha=self.sigma).exp()

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return -self.rate * y


class DifferentRates(Lognormal):
    """A call spread on the largest price, hedged by lending at `rate` and borrowing at `borrowing_rate`."""

    name: Literal["different_rates"] = "different_rates"
    dim: Dimension = 100
    x0: Positive = 100.0
    horizon: Positive = 0.5
    rate: Number = 0.04
    borrowing_rate: Number = 0.06
    mean_return: Number = 0.06

    @property
    def growth(self) -> float:
        return self.mean_return

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        held = z.sum(1) / self.sigma
        borrowing = (self.borrowing_rate - self.rate) * (held - y).relu()
        return -self.rate * y - (self.mean_return - self.rate) * held + borrowing

    def terminal(self, x: Tensor) -> Tensor:
        largest = x.max(1).values
        return (largest - 120).relu() - 2 * (largest - 150).relu()

    def reference(self) -> float | None:
        """Where the bounds of tests/oracles/rate_bounds.py meet. The published 21.299 lies above them."""
        return 21.172 if self.has_defaults() else None


class GeometricPut(Lognormal):
    """An American put on the product of the prices."""

    name: Literal["geometric_put"] = "geometric_put"
    dim: Dimension = 40
    strike: Positive = 1.0

    def terminal(self, x: Tensor) -> Tensor:
        return (self.strike - x.log().sum(1).exp()).relu()

    def obstacle(self, t: Tensor, x: Tensor) -> Tensor:
        return self.terminal(x)

    def reference(self) -> float:
        """A put on one price, since the product is itself lognormal."""
        from renewcap.bsde.problems.prices import american_put

        sigma, growth = self.sigma * math.sqrt(self.dim), self.dim * self.rate
        return american_put(self.x0**self.dim, self.strike, self.horizon, self.rate, growth, sigma)


class Merton(Lognormal):
    """Each price is multiplied by exp(J) at the rate `jump_rate`, J normal. A mark is (J, which price)."""

    sigma: Positive = 0.25
    strike: Positive = 0.9
    jump_rate: NonNegative = 0.3
    jump_mean: Number = 0.5
    jump_spread: NonNegative = 0.25

    @property
    def prices(self) -> int:
        return 1

    @property
    def intensity(self) -> float:
        return self.prices * self.jump_rate

    @property
    def growth(self) -> float:
        return self.rate - self.jump_rate * math.expm1(self.jump_mean + self.jump_spread**2 / 2)

    def sample_marks(self, n: int, generator: Generator) -> Tensor:
        import torch

        size = torch.randn(n, generator=generator, device=generator.device, dtype=torch.float32)
        which = torch.randint(self.prices, (n,), generator=generator, device=generator.device)
        return torch.stack([self.jump_mean + self.jump_spread * size, which], 1)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor) -> Tensor:
        return x.new_zeros(x.shape).scatter_(1, marks[:, 1:].long(), marks[:, :1].expm1()).mul_(x)

    def terminal(self, x: Tensor) -> Tensor:
        return (x.mean(1) - self.strike).relu()


class MertonCall(Merton):
    """A European call."""

    name: Literal["merton_call"] = "merton_call"

    def reference(self) -> float:
        from renewcap.bsde.problems.prices import merton_call

        return merton_call(self, self.x0, self.horizon)

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        from renewcap.bsde.problems.prices import merton_call

        rows = zip(x[:, 0].tolist(), (self.horizon - t).clamp(min=1e-12).tolist(), strict=True)
        return x.new_tensor([merton_call(self, *row) for row in rows])


class MertonBasket(Merton):
    """A European call on the mean of the prices."""

    name: Literal["merton_basket"] = "merton_basket"
    dim: Dimension = 25

    @property
    def prices(self) -> int:
        return self.dim

    def reference(self) -> float:
        from renewcap.bsde.problems.prices import basket_call

        return basket_call(self)


class MertonPut(Merton):
    """An American put on a price that may crash."""

    name: Literal["merton_put"] = "merton_put"
    x0: Positive = 100.0
    horizon: Positive = 0.25
    sigma: Positive = 0.15
    strike: Positive = 100.0
    jump_rate: NonNegative = 0.1
    jump_mean: Number = -0.9
    jump_spread: NonNegative = 0.45

    def terminal(self, x: Tensor) -> Tensor:
        return (self.strike - x[:, 0]).relu()

    def obstacle(self, t: Tensor, x: Tensor) -> Tensor:
        return self.terminal(x)

    def reference(self) -> float:
        from renewcap.bsde.problems.prices import american_put

        jumps = self.jump_rate, self.jump_mean, self.jump_spread
        return american_put(self.x0, self.strike, self.horizon, self.rate, self.growth, self.sigma, jumps)
