"""Shocks: lasting changes in demand or in the price of shortfall, which weather does not explain."""

from typing import Annotated, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator

from renewcap._utils.schema import NonNegative, Number, Schema

Scaled = Literal["demand", "shortfall_price"]


def _not_zero(size: float) -> float:
    if not size:
        raise ValueError("0 is no shock; give a positive size for a rise or a negative one for a fall")
    return size


class Shock(Schema):
    """A level S from 0, with dS = -reversion S dt + dL and exponential jumps of mean |`mean_size`|.

    What it `scales` is multiplied by 1 + S if `mean_size` is positive, and by exp(-S) if it is negative.
    """

    scales: Scaled
    intensity: NonNegative
    mean_size: Annotated[Number, AfterValidator(_not_zero)]
    reversion: NonNegative = 0.0

    def multiplier(self, level: ArrayLike) -> NDArray[np.float64]:
        level = np.asarray(level, dtype=float)
        return 1 + level if self.mean_size > 0 else np.exp(-level)

    def mean_multiplier(self, time: ArrayLike) -> NDArray[np.float64]:
        """From the mean of S for a rise, and from its Laplace transform for a fall."""
        time, size = np.asarray(time, dtype=float), abs(self.mean_size)
        rate = max(self.reversion, 1e-12)  # the formulas are continuous at 0
        faded = -np.expm1(-rate * time)
        if self.mean_size > 0:
            return 1 + self.intensity * size * faded / rate
        return np.exp(self.intensity / rate * np.log1p(-faded * size / (1 + size)))
