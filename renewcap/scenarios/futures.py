"""The futures of a system: each shock's level at the start and in the middle of every year, drawn exactly.

All futures share one record of weather, so a future is only these few numbers a year.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from renewcap._utils.arrays import Array
from renewcap._utils.schema import LARGEST
from renewcap.errors import InputError
from renewcap.model.shocks import ShockProcess


@dataclass(frozen=True)
class Futures:
    """The shocks' levels S. Both arrays are (futures, years, shocks)."""

    at_orders: Array  # at each year's start: what a policy has seen, and what prices that year's order
    at_midyear: Array  # what the year is run at

    @classmethod
    def without_shocks(cls, years: int, shocks: int) -> "Futures":
        """The one future in which no shock comes."""
        return cls(np.zeros((1, years, shocks)), np.zeros((1, years, shocks)))

    @classmethod
    def checked(
        cls, shocks: Sequence[str], years: int, levels: ArrayLike | None, midyear: ArrayLike | None = None
    ) -> "Futures":
        """Futures from a user's arrays. By default there is no shock, and `midyear` is `levels`."""
        if levels is None and midyear is None:
            return cls.without_shocks(years, len(shocks))
        at_orders = None if levels is None else _checked_levels("levels", levels, shocks, years)
        at_midyear = at_orders if midyear is None else _checked_levels("midyear", midyear, shocks, years)
        if at_orders is None or at_midyear is None or len(at_orders) != len(at_midyear):
            raise InputError("midyear needs `levels` of the same shape, for the same futures")
        return cls(at_orders, at_midyear)

    def __len__(self) -> int:
        return len(self.at_orders)

    def __getitem__(self, rows: Any) -> "Futures":
        return Futures(self.at_orders[rows], self.at_midyear[rows])


def draw_futures(shocks: Sequence[ShockProcess], years: int, count: int, rng: np.random.Generator) -> Futures:
    """Draw `count` independent futures."""
    steps = 2 * years - 1  # of half a year
    levels = np.zeros((count, steps + 1, len(shocks)))
    for index, shock in enumerate(shocks):
        # Given their number, the jumps fall independently and uniformly over all futures and steps.
        step_of_jump = rng.integers(count * steps, size=rng.poisson(shock.intensity * count * steps / 2))
        size = rng.exponential(abs(shock.mean_size), len(step_of_jump))
        age = rng.uniform(0, 0.5, len(step_of_jump))  # at the end of its step
        added = np.bincount(step_of_jump, size * np.exp(-shock.reversion * age), count * steps)
        levels[:, 1:, index] = added.reshape(count, steps)
    decay = np.exp([-shock.reversion / 2 for shock in shocks])
    for step in range(steps):
        levels[:, step + 1] += decay * levels[:, step]
    return Futures(levels[:, 0::2], levels[:, 1::2])


def chance_of_a_jump(shock: ShockProcess, years: int) -> float:
    """Return the share of futures in which the shock comes before the middle of the last year."""
    return -math.expm1(-shock.intensity * (years - 0.5))


def _checked_levels(name: str, values: ArrayLike, shocks: Sequence[str], years: int) -> Array:
    wanted = f"shape (n, years, shocks) = (n, {years}, {len(shocks)}), for {', '.join(shocks) or 'no shocks'}"
    try:
        levels = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, of {wanted}") from None
    if levels.shape[1:] != (years, len(shocks)):
        raise InputError(f"{name} has shape {levels.shape}; it must have {wanted}")
    if (outside := ~((levels >= 0) & (levels <= LARGEST))).any():
        raise InputError(
            f"{name} holds {levels[outside][0]:g}; a level is finite and never below 0, even for a shock "
            "that lowers what it scales"
        )
    return levels
