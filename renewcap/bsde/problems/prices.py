"""Reference prices for `markets`, by methods that share nothing with the solver."""

import math

import numpy as np
from scipy.signal import fftconvolve
from scipy.special import ndtr
from scipy.stats import poisson

from renewcap._utils.arrays import Array
from renewcap.bsde.problems.markets import Merton


def _mixture(market: Merton, price: float, time_left: float) -> tuple[Array, Array, Array]:
    """Given the number of jumps the log price is normal: each one's probability, mean and std."""
    mean = market.jump_rate * time_left
    jumps = np.arange(int(mean + 10 * math.sqrt(mean)) + 20)
    centre = math.log(price) + (market.growth - market.sigma**2 / 2) * time_left + jumps * market.jump_mean
    return (
        poisson.pmf(jumps, mean),
        centre,
        np.sqrt(market.sigma**2 * time_left + jumps * market.jump_spread**2),
    )


def merton_call(market: Merton, price: float, time_left: float) -> float:
    """Price a European call by Merton's series."""
    probability, centre, std = _mixture(market, price, time_left)
    d = (centre - math.log(market.strike)) / std
    calls = np.exp(centre + std**2 / 2) * ndtr(d + std) - market.strike * ndtr(d)
    return math.exp(-market.rate * time_left) * float(probability @ calls)


def basket_call(market: Merton, cells: int = 2**15) -> float:
    """Price the put by convolving the prices' distributions up to the strike, and the call by parity."""
    probability, centre, std = _mixture(market, market.x0, market.horizon)
    levels = np.linspace(0, market.strike * market.prices, cells + 1)
    edges = np.log(levels + levels[1] / 2)
    one = np.diff(ndtr((edges[:, None] - centre) / std) @ probability, prepend=0.0)
    distribution = one
    for bit in bin(market.prices)[3:]:  # the convolution power, by repeated squaring
        distribution = fftconvolve(distribution, distribution)[: cells + 1]
        if bit == "1":
            distribution = fftconvolve(distribution, one)[: cells + 1]
    put = float(distribution @ (market.strike - levels / market.prices))
    return market.x0 + math.exp(-market.rate * market.horizon) * (put - market.strike)


def american_put(
    price: float,
    strike: float,
    horizon: float,
    rate: float,
    growth: float,
    sigma: float,
    jumps: tuple[float, float, float] = (0.0, 0.0, 0.0),
) -> float:
    """Price an American put by explicit finite differences in the log price, extrapolated from two grids.

    `jumps` is their rate, and the mean and standard deviation of their logarithm.
    """
    intensity, mean, std = jumps
    trend = growth - sigma**2 / 2
    jump_reach = abs(mean) + 5 * std if intensity else 0.0
    reach = 6 * sigma * math.sqrt(horizon) + abs(trend) * horizon + jump_reach * (1 + intensity * horizon)

    def on_grid(steps: int) -> float:
        dt = horizon / steps
        dx = math.sqrt(3 * (sigma**2 * dt + (trend * dt) ** 2))
        side, width = math.ceil(reach / dx), math.ceil(jump_reach / dx)
        payoff = np.maximum(strike - price * np.exp(dx * np.arange(-side, side + 1)), 0)
        walk = [1 / 6 + trend * dt / dx / 2, 2 / 3, 1 / 6 - trend * dt / dx / 2]
        sizes = np.diff(ndtr((dx * np.arange(-width - 0.5, width + 1) - mean) / max(std, dx / 2)))
        value, probability = payoff, -math.expm1(-intensity * dt)
        for _ in range(steps):
            value = np.convolve(np.pad(value, 1, "edge"), walk, "valid")
            if probability:
                value += probability * (
                    fftconvolve(np.pad(value, width, "edge"), sizes[::-1], "valid") - value
                )
            value = np.maximum(math.exp(-rate * dt) * value, payoff)
        return float(value[side])

    return (4 * on_grid(4000) - on_grid(1000)) / 3
