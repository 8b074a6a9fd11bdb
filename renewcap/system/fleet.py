"""From orders to the capacity that stands, and to what that costs. Both maps are linear.

Time is cut into *periods* in which capacity is constant, such as the years of a plan. Then

    standing[asset, period] = initial[asset, period] + sum over dates of stands[asset, period, date]
    orders[asset, date]

where `stands` is 1 from an order's arrival to the end of its life. Orders may have any axes in front, such as
one for futures.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from renewcap._utils.arrays import Array


@dataclass(frozen=True)
class Fleet:
    """The map from orders to a fleet: what can be ordered, when it stands and what it costs, in MW."""

    stands: Array  # (assets, periods, dates), 1 or 0
    initial: Array  # (assets, periods): what stands with no order
    weights: Array  # (periods,): each one's length in years, discounted
    annuity: Array  # (assets, dates): what an order pays per MW and year, while it stands
    fixed_cost: Array  # (assets,): per MW and year, on all that stands
    max_build: Array  # (assets, dates): the largest order, infinite for no limit
    max_capacity: Array  # (assets, periods): the most that may stand, likewise

    @cached_property
    def largest_order(self) -> Array:
        """`max_build`, and 0 where an order would never stand: (assets, dates)."""
        return np.where(self.stands.any(1), self.max_build, 0.0)

    @cached_property
    def largest_possible_order(self) -> Array:
        """`largest_order`, or less where even a first order of that size would pass `max_capacity`."""
        headroom = np.where(self.stands > 0, (self.max_capacity - self.initial)[..., None], np.inf).min(1)
        return np.minimum(self.largest_order, headroom.clip(min=0))

    @cached_property
    def years_standing(self) -> Array:
        """The discounted years for which each order stands, (assets, dates)."""
        return self.weights @ self.stands

    @property
    def sunk_cost(self) -> float:
        """The discounted fixed cost of what stands with no order."""
        return float(self.fixed_cost @ self.initial @ self.weights)

    def standing(self, orders: Array) -> Array:
        """The capacity in each period, (..., assets, periods), for `orders`, (..., assets, dates)."""
        return self.initial + self._by_period(orders)

    def order_price(self, annuity_multiplier: Array | float = 1.0) -> Array:
        """The discounted cost of one MW more in each order, (..., assets, dates)."""
        return (self.annuity * annuity_multiplier + self.fixed_cost[:, None]) * self.years_standing

    def capital_cost(self, orders: Array, annuity_multiplier: Array | float = 1.0) -> Array:
        """The annuities and fixed costs of all periods, discounted: (...,)."""
        return self.sunk_cost + (orders * self.order_price(annuity_multiplier)).sum((-2, -1))

    def annuities(self, orders: Array, annuity_multiplier: Array | float = 1.0) -> Array:
        """What the orders pay a year in each period, (..., assets, periods)."""
        return self._by_period(orders * self.annuity * annuity_multiplier)

    def fixed_costs(self, standing: Array) -> Array:
        """What `standing` pays a year in each period, (..., assets, periods)."""
        return self.fixed_cost[:, None] * standing

    def order_slopes(self, capacity_slopes: Array) -> Array:
        """Slopes in the standing capacity, (..., assets, periods), as slopes in the orders."""
        return np.einsum("apd,...ap->...ad", self.stands, capacity_slopes, optimize=True)

    def within_limits(self, orders: Array) -> Array:
        """`orders`, (..., assets, dates), cut back date by date to `max_build` and `max_capacity`."""
        allowed = np.zeros_like(orders)
        headroom = np.broadcast_to(
            self.max_capacity - self.initial, (*orders.shape[:-2], *self.initial.shape)
        )
        for date in range(orders.shape[-1]):
            stands = self.stands[..., date]
            limit = np.where(stands > 0, headroom, np.inf).min(-1).clip(0, self.largest_order[:, date])
            allowed[..., date] = orders[..., date].clip(0, limit)
            headroom = headroom - stands * allowed[..., date, None]
        return allowed

    def _by_period(self, by_date: Array) -> Array:
        return np.einsum("apd,...ad->...ap", self.stands, by_date, optimize=True)


def standing_matrix(dates: ArrayLike, times: ArrayLike, lead_time: ArrayLike, lifetime: ArrayLike) -> Array:
    """1 where an order placed on one of `dates` stands at one of `times`, else 0: (assets, times, dates).

    `lead_time` and `lifetime` are (assets,). All are in years, and a lifetime may be infinite.
    """
    age = np.subtract.outer(times, dates) - np.reshape(lead_time, (-1, 1, 1))
    return ((age >= 0) & (age < np.reshape(lifetime, (-1, 1, 1)))).astype(float)


def discounted_length(start: ArrayLike, length: ArrayLike, rate: float) -> Array:
    """The integral of exp(-rate t) over `length` years from `start`."""
    start, length = np.broadcast_arrays(np.asarray(start, dtype=float), np.asarray(length, dtype=float))
    return np.exp(-rate * start) * (-np.expm1(-rate * length) / rate if rate else length)


def annuity_factor(rate: float, lifetime: float) -> float:
    """The yearly payment that repays 1 over `lifetime` years, at a continuous `rate`."""
    return 1 / float(discounted_length(0, lifetime, rate))
