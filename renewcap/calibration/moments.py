"""The exact stationary moments of a site's capacity factor V and of the demand D.

In a fitted model, all the jumps of one series have the same mean size. So its latent state H is that size
times G, a process whose stationary law is gamma with shape intensity / reversion. The moments of
V = 1 - exp(-s H) follow from G's Laplace transform, E exp(-x G) = (1 + x)^-shape.
"""

import math
from dataclasses import dataclass

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.time import DAY
from renewcap.model.seasons import Season

# Demand is linear in G: it is (1 - exp(-x G)) / x for a vanishing x, so one set of formulas serves both.
_VANISHING = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Marginal:
    """The law of one series. H, with the demand's floor, has mean 1. Times are in years."""

    season: Season
    gamma_shape: float
    reversion: float
    floor: float | None = None  # None for a site

    @property
    def intensity(self) -> float:
        """Jumps a year."""
        return self.gamma_shape * self.reversion

    @property
    def jump_size(self) -> float:
        """The mean jump of H."""
        return (1 - (self.floor or 0.0)) / self.gamma_shape

    def mean(self, time: Array) -> Array:
        """Return the series' mean at each time."""
        if self.floor is not None:
            return self.season(time)
        return -np.expm1(-self.gamma_shape * np.log1p(self.season(time) * self.jump_size))

    def season_for(self, mean: Array) -> Array:
        """Return the values of the season that give these means."""
        if self.floor is not None:
            return mean
        return np.expm1(-np.log1p(-mean.clip(max=0.999)) / self.gamma_shape) / self.jump_size

    def autocovariance(self, time: Array, lag: float) -> Array:
        """Return the covariance of the values at `time` and `lag` years later."""
        (x, scale), (later_x, later_scale) = self.laplace_terms(time), self.laplace_terms(time + lag)
        y = later_x * math.exp(-self.reversion * lag)
        return scale * later_scale * np.expm1(self.gamma_shape * np.log1p(x * y / (1 + x + y)))

    def variance(self, time: Array) -> float:
        """Return the variance over all of `time`, with the seasons' share."""
        return float(self.mean(time).var() + self.autocovariance(time, 0).mean())

    def mean_square_change(self, time: Array) -> float:
        """Return the mean square of the change from the days at `time` to the next ones."""
        variances = self.autocovariance(time, 0) + self.autocovariance(time + DAY, 0)
        seasonal = (self.mean(time + DAY) - self.mean(time)) ** 2
        return float(np.mean(seasonal + variances - 2 * self.autocovariance(time, DAY)))

    def laplace_terms(self, time: Array) -> tuple[Array, Array]:
        """Return (x, scale) such that the series is its mean plus scale (1 - exp(-x G) / E exp(-x G))."""
        x = self.season(time) * self.jump_size
        if self.floor is not None:
            return np.full_like(x, _VANISHING), x / _VANISHING
        return x, (1 + x) ** -self.gamma_shape


@dataclass(frozen=True)
class Constant(Marginal):
    """The law of a series that never changes: H has no jumps, and does not revert."""

    gamma_shape: float = 0.0
    reversion: float = 0.0

    @property
    def jump_size(self) -> float:
        return 0.0

    def mean(self, time: Array) -> Array:
        return -np.expm1(-self.season(time)) if self.floor is None else self.season(time)


class Covariance:
    """The covariance of two series on the same day, as a function of the jumps a year that they share."""

    def __init__(self, one: Marginal, other: Marginal, time: Array) -> None:
        (x, scale), (y, other_scale) = one.laplace_terms(time), other.laplace_terms(time)
        # The integral is over a common jump's age, in terms of what remains of it in the faster series.
        faster = max(one.reversion, other.reversion)
        remaining = (_NODES[:, None] + 1) / 2
        x, y = x * remaining ** (one.reversion / faster), y * remaining ** (other.reversion / faster)
        joint = x * y * (2 + x + y) / ((1 + x) * (1 + y) * (1 + x + y))
        self._per_jump = _WEIGHTS @ (joint / remaining) / (2 * faster)
        self._scale = scale * other_scale

    def __call__(self, shared_intensity: float) -> float:
        return float(np.mean(self._scale * np.expm1(shared_intensity * self._per_jump)))
