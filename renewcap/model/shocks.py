"""Shocks: lasting changes in demand or in the price of shortfall, which weather does not explain."""

from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, SerializerFunctionWrapHandler, model_serializer

from renewcap._utils.schema import NonNegative, Number, Schema

Scaled = Literal["demand", "shortfall_price"]


def _not_zero(size: float) -> float:
    if not size:
        raise ValueError("0 is no shock; give a positive size for a rise or a negative one for a fall")
    return size


class ShockProcess(Schema):
    """A level S that starts at 0, with dS = -reversion S dt + dL and exponential jumps of mean |`mean_size`|.

    What it scales is multiplied by 1 + S if `mean_size` is positive, and by exp(-S) if it is negative.
    """

    intensity: NonNegative
    mean_size: Annotated[Number, AfterValidator(_not_zero)]
    reversion: NonNegative = 0.0

    def multiplier(self, level: ArrayLike) -> NDArray[np.float64]:
        """Return the factor that the shock applies at `level`."""
        level = np.asarray(level, dtype=float)
        return 1 + level if self.mean_size > 0 else np.exp(-level)

    def mean_multiplier(self, time: ArrayLike) -> NDArray[np.float64]:
        """Return the expected factor at `time`.

        For a rise it follows from the mean of S, and for a fall from the Laplace transform of S.
        """
        time, size = np.asarray(time, dtype=float), abs(self.mean_size)
        rate = max(self.reversion, 1e-12)  # the formulas are continuous at 0
        decayed = -np.expm1(-rate * time)
        if self.mean_size > 0:
            return 1 + self.intensity * size * decayed / rate
        return np.exp(self.intensity / rate * np.log1p(-decayed * size / (1 + size)))


class Shock(ShockProcess):
    """A shock to a capacity model, which `scales` either demand or the shortfall price."""

    scales: Scaled

    @model_serializer(mode="wrap")
    def _scales_first(self, serialise: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Write `scales` before the inherited keys. Stored hashes of models depend on that order."""
        keys = serialise(self)
        return dict(sorted(keys.items(), key=lambda item: item[0] != "scales"))
