"""The exact stationary moments of V and D.

All the jumps of one series have the same mean size, so its H is that size times G, a gamma process of
shape intensity / reversion. Moments of V = 1 - exp(-s H) follow from G's Laplace transform.
"""

import math
from dataclasses import dataclass

import numpy as np

from renewcap._utils.time import Array
from renewcap.model.seasons import Season

# Demand is linear in G: it is (1 - exp(-x G)) / x for a vanishing x, so one set of formulas serves both.
_VANISHING = 1e-12
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Marginal:
    """The law of one series. `floor` is None for a site. H, with demand's floor, has mean 1."""

    season: Season
    shape: float
    reversion: float
    floor: float | None = None

    @property
    def intensity(self) -> float:
        return self.shape * self.reversion

    @property
    def size(self) -> float:
        """The mean jump of H."""
        return (1 - (self.floor or 0.0)) / self.shape

    def mean(self, time: Array) -> Array:
        if self.floor is not None:
            return self.season(time)
        return -np.expm1(-self.shape * np.log1p(self.season(time) * self.size))

    def season_for(self, mean: Array) -> Array:
        """The values that the season needs for these means."""
        if self.floor is not None:
            return mean
        return np.expm1(-np.log1p(-mean.clip(max=0.999)) / self.shape) / self.size

    def autocovariance(self, time: Array, lag: float) -> Array:
        """Between the values at `time` and `lag` years later."""
        (x, scale), (later, later_scale) = self.exposure(time), self.exposure(time + lag)
        y = later * math.exp(-self.reversion * lag)
        return scale * later_scale * np.expm1(self.shape * np.log1p(x * y / (1 + x + y)))

    def exposure(self, time: Array) -> tuple[Array, Array]:
        """(x, scale) such that the series is its mean plus scale (1 - exp(-x G) / E exp(-x G))."""
        x = self.season(time) * self.size
        if self.floor is not None:
            return np.full_like(x, _VANISHING), x / _VANISHING
        return x, (1 + x) ** -self.shape


class Pair:
    """The covariance of two series on the same day, given how many jumps a year they have in common."""

    def __init__(self, one: Marginal, other: Marginal, time: Array) -> None:
        (x, scale), (y, other_scale) = one.exposure(time), other.exposure(time)
        # The integral is over a common jump's age, in terms of what is left of it in the faster series.
        faster = max(one.reversion, other.reversion)
        left = (_NODES[:, None] + 1) / 2
        x, y = x * left ** (one.reversion / faster), y * left ** (other.reversion / faster)
        joint = x * y * (2 + x + y) / ((1 + x) * (1 + y) * (1 + x + y))
        self._per_jump = _WEIGHTS @ (joint / left) / (2 * faster)
        self._scale = scale * other_scale

    def covariance(self, intensity: float) -> float:
        return float(np.mean(self._scale * np.expm1(intensity * self._per_jump)))
