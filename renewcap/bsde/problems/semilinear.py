"""Problems whose driver is nonlinear in y, z or U, on additive noise.

The first three are from Han, Jentzen and E, as coded in frankhan91/DeepBSDE, and `Oscillating` is from
Hure, Pham and Warin, Mathematics of Computation 89 (2020).
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Literal

from renewcap._utils.schema import NonNegative, Number, Positive
from renewcap.bsde.problems.base import Dimension, Problem

if TYPE_CHECKING:
    from torch import Generator, Tensor

    from renewcap.bsde.problem import JumpInValue


def _constant(value: float, x: Tensor) -> Tensor:
    return x.new_full((1, 1), value).expand_as(x)


class Hjb(Problem):
    """Linear-quadratic control. By Cole and Hopf, u = -ln E exp(-g(X_T))."""

    name: Literal["hjb"] = "hjb"
    dim: Dimension = 100
    x0: Number = 0.0
    horizon: Positive = 1.0

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return _constant(math.sqrt(2), x)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return -z.square().sum(1) / 2

    def terminal(self, x: Tensor) -> Tensor:
        return ((1 + x.square().sum(1)) / 2).log()

    def reference(self) -> float:
        return self._value(self.horizon, self.dim * self.x0**2)

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        rows = zip((self.horizon - t).tolist(), x.square().sum(1).tolist(), strict=True)
        return x.new_tensor([self._value(max(time_left, 0.0), square) for time_left, square in rows])

    def _value(self, time_left: float, square: float) -> float:
        """u by quadrature: 1 / (1 + r) is the integral of exp(-s (1 + r)), and E exp(-s |X|^2) is known."""
        from scipy.integrate import quad

        unit = 1 + square + 2 * time_left * self.dim

        def laplace(scaled: float) -> float:
            s = scaled / unit
            return math.exp(
                -s - s * square / (1 + 4 * time_left * s) - self.dim / 2 * math.log1p(4 * time_left * s)
            )

        return -math.log(2 * quad(laplace, 0, math.inf)[0] / unit)


class AllenCahn(Problem):
    """Reaction and diffusion with a double well."""

    name: Literal["allen_cahn"] = "allen_cahn"
    dim: Dimension = 100
    x0: Number = 0.0
    horizon: Positive = 0.3

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return _constant(math.sqrt(2), x)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return y - y**3

    def terminal(self, x: Tensor) -> Tensor:
        return 1 / (2 + 0.4 * x.square().sum(1))

    def reference(self) -> float | None:
        """By the finite differences of tests/oracles/radial_allen_cahn.py. The published 0.052802 is high."""
        return 0.0527814 if self.has_defaults() else None


class Burgers(Problem):
    """A travelling front, u = logistic(t + mean x)."""

    name: Literal["burgers"] = "burgers"
    dim: Dimension = 50
    x0: Number = 0.0
    horizon: Positive = 0.2

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return _constant(self.dim, x)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return (y - (2 + self.dim) / (2 * self.dim)) * z.sum(1)

    def terminal(self, x: Tensor) -> Tensor:
        return (self.horizon + x.mean(1)).sigmoid()

    def reference(self) -> float:
        return (1 + math.tanh(self.x0 / 2)) / 2

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        return (t + x.mean(1)).sigmoid()


class Oscillating(Problem):
    """u = (T - t) mean h(x_i) + cos(sum of i x_i), with h(s) = sin s below 0 and s above."""

    name: Literal["oscillating"] = "oscillating"
    dim: Dimension = 8
    x0: Number = 0.5
    horizon: Positive = 1.0

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return _constant(self.dim**-0.5, x)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return self._source(t, x) + y * z.sum(1) / (2 * math.sqrt(self.dim)) + y.square() / 2

    def terminal(self, x: Tensor) -> Tensor:
        return self._phase(x).cos()

    def reference(self) -> float:
        h = math.sin(self.x0) if self.x0 < 0 else self.x0
        return self.horizon * h + math.cos(self.x0 * self.dim * (self.dim + 1) / 2)

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        return (self.horizon - t) * (x.clamp(max=0).sin() + x.relu()).mean(1) + self._phase(x).cos()

    def _phase(self, x: Tensor) -> Tensor:
        return x @ x.new_ones(self.dim).cumsum(0)

    def _source(self, t: Tensor, x: Tensor) -> Tensor:
        """The term of the driver that makes u the solution."""
        d, time_left, phase, below = self.dim, self.horizon - t, self._phase(x), x.clamp(max=0)
        sine = below.sin().mean(1)
        h = sine + x.relu().mean(1)
        value = time_left * h + phase.cos()
        slope = time_left * below.cos().mean(1) - d * (d + 1) / 2 * phase.sin()
        laplacian = -time_left * sine - d * (d + 1) * (2 * d + 1) / 6 * phase.cos()
        return h - (laplacian + value * slope) / (2 * d) - value.square() / 2


class Entropic(Problem):
    """A certainty equivalent under jumps, u = -ln E exp(-gamma g(X_T)) / gamma: nonlinear in z and in U."""

    name: Literal["entropic"] = "entropic"
    dim: Dimension = 10
    x0: Number = 0.0
    horizon: Positive = 1.0
    sigma: Positive = 0.4
    intensity: NonNegative = 2.0
    marks: tuple[Number, Number] = (0.5, -0.3)
    gamma: Positive = 2.0

    def diffusion(self, t: Tensor, x: Tensor) -> Tensor:
        return _constant(self.sigma, x)

    def sample_marks(self, n: int, generator: Generator) -> Tensor:
        import torch

        pick = torch.randint(2, (n, 1), generator=generator, device=generator.device)
        return torch.tensor(self.marks, dtype=torch.float32, device=generator.device)[pick]

    def jump(self, t: Tensor, x: Tensor, marks: Tensor) -> Tensor:
        return (marks / math.sqrt(self.dim)).expand_as(x)

    def driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        first, second = (self.gamma * u(x.new_full((len(x), 1), mark)) for mark in self.marks)
        mean = ((-first).expm1() + first + (-second).expm1() + second) / 2
        return -self.gamma * z.square().sum(1) / 2 - self.intensity / self.gamma * mean

    def terminal(self, x: Tensor) -> Tensor:
        return x.sum(1).abs() / math.sqrt(self.dim)

    def reference(self) -> float:
        return self._value(self.horizon, self.x0 * math.sqrt(self.dim))

    def exact(self, t: Tensor, x: Tensor) -> Tensor:
        rows = zip((self.horizon - t).tolist(), (x.sum(1) / math.sqrt(self.dim)).tolist(), strict=True)
        return x.new_tensor([self._value(max(time_left, 1e-12), level) for time_left, level in rows])

    def _value(self, time_left: float, level: float) -> float:
        """u as a Poisson mixture: given how many of each mark come, sum x / sqrt d is normal."""
        import numpy as np
        from scipy.special import log_ndtr, logsumexp
        from scipy.stats import poisson

        mean, std, gamma = self.intensity * time_left / 2, self.sigma * math.sqrt(time_left), self.gamma
        counts = np.arange(int(mean + 10 * math.sqrt(mean)) + 15)
        log_probability = poisson.logpmf(counts, mean)
        centre = level + self.marks[0] * counts[:, None] + self.marks[1] * counts
        sides = [log_ndtr(m / std - gamma * std) - gamma * m for m in (centre, -centre)]
        return (
            -float(
                logsumexp(np.array(sides) + log_probability[:, None] + log_probability)
                + (gamma * std) ** 2 / 2
            )
            / gamma
        )
