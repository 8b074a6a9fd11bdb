"""The deterministic factors s(t) and p(t)."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray

from renewcap._utils.schema import Number, Positive, Schema


class Harmonic(Schema):
    """sin * sin(2 pi t / period) + cos * cos(2 pi t / period), with the period in years."""

    period: Positive
    sin: Number = 0.0
    cos: Number = 0.0


class Season(Schema):
    """level + trend t + harmonics."""

    level: Number
    trend: Number = 0.0
    harmonics: tuple[Harmonic, ...] = ()

    def __call__(self, time: ArrayLike) -> NDArray[np.float64]:
        time = np.asarray(time, dtype=float)
        value = self.level + self.trend * time
        for harmonic in self.harmonics:
            angle = 2 * np.pi * time / harmonic.period
            value = value + harmonic.sin * np.sin(angle) + harmonic.cos * np.cos(angle)
        return value

    def lower_bound(self, horizon: float) -> float:
        """What it would fall to in [0, horizon] if every term were lowest at once."""
        return (
            self.level + min(self.trend * horizon, 0) - sum(math.hypot(h.sin, h.cos) for h in self.harmonics)
        )

    def lowest(self, horizon: float) -> tuple[float, float]:
        """The time in [0, horizon] at which the season is lowest, and its value there."""
        shortest = min([horizon, *(harmonic.period for harmonic in self.harmonics)])
        time, spacing = np.linspace(0, horizon, int(16 * horizon / shortest) + 1, retstep=True)
        # Every sample walks downhill in halving strides, so a dip between two samples is found.
        for stride in spacing * 0.5 ** np.arange(1, 21):
            near = np.clip(time + stride * np.array([[-1], [0], [1]]), 0, horizon)
            time = np.take_along_axis(near, self(near).argmin(0)[None], 0)[0]
        when = float(time[self(time).argmin()])
        return when, float(self(when))
