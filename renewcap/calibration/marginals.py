"""Fitting one series by the method of moments, on V or D itself."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.optimize import brentq, least_squares

from renewcap._utils.time import DAY, Array
from renewcap.calibration.moments import Marginal
from renewcap.model.seasons import Harmonic, Season

ANNUAL = (1.0, 0.5)
WEEKLY = (7 * DAY, 7 * DAY / 2, 7 * DAY / 3)  # three harmonics give each weekday its own level
DEMAND_JUMPS = 365.0  # a year, at most: the floor carries the rest of demand
LOWEST_SEASON = 0.01  # as a share of its level
_SITE_SHAPES, _DEMAND_SHAPES = (0.01, 200.0), (0.01, 1e8)
_PERSISTENCE = (0.05, 0.999)  # what is left of a jump after a day


def fit_site(time: Array, values: Array) -> Marginal:
    return _fit(time, values, ANNUAL, _SITE_SHAPES, floor=None)


def fit_demand(time: Array, values: Array) -> Marginal:
    free = _fit(time, values, ANNUAL + WEEKLY, _DEMAND_SHAPES, floor=0.0)
    # Fewer, larger jumps above a floor have the same mean, variance and autocorrelation.
    shape = min(free.shape, DEMAND_JUMPS / free.reversion)
    return replace(free, shape=shape, floor=1 - math.sqrt(shape / free.shape))


def variance(law: Marginal, time: Array) -> float:
    """Over all of `time`, so with the seasons' share."""
    return float(law.mean(time).var() + law.autocovariance(time, 0).mean())


def daily_change(law: Marginal, time: Array) -> float:
    """The mean square of the change from the days at `time` to the next ones."""
    spread = law.autocovariance(time, 0) + law.autocovariance(time + DAY, 0)
    seasonal = (law.mean(time + DAY) - law.mean(time)) ** 2
    return float(np.mean(seasonal + spread - 2 * law.autocovariance(time, DAY)))


def daily_steps(time: Array, values: Array) -> tuple[Array, Array]:
    """The days that have a next day, and the change to it."""
    followed = np.abs(np.diff(time)) < 1.5 * DAY
    return time[:-1][followed], np.diff(values)[followed]


def root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where `rising` is zero, or the end of the range that comes closest."""
    return low if rising(low) >= 0 else high if rising(high) <= 0 else float(brentq(rising, low, high))


def _fit(
    time: Array, values: Array, periods: tuple[float, ...], shapes: tuple[float, float], floor: float | None
) -> Marginal:
    basis = waves(time, periods)
    # Four years hold every meeting of a weekday with a time of year, near enough.
    everywhen = waves(np.arange(0, 4, DAY / 8), periods)
    mean, spread = values.mean(), values.std()

    def law(guess: Array) -> Marginal:
        level, shape, swing = math.exp(guess[0]), math.exp(guess[1]), guess[2:]
        dip = -(swing @ everywhen).min()
        season = season_of(level, swing * level / max(1.0, dip / (1 - LOWEST_SEASON)), periods)
        return Marginal(season, shape, 1.0, floor)

    def misses(guess: Array) -> Array:
        fitted = law(guess)
        error = (fitted.mean(time) - values) / spread
        spread_error = math.sqrt(variance(fitted, time)) / spread - 1
        return np.concatenate([[error.mean(), spread_error], basis @ error / len(time)])

    swing = np.linalg.lstsq(basis.T, values / mean - 1)[0]
    shape = np.clip(1 / max(np.var(values / mean - swing @ basis), 1e-12), *shapes)
    bounds = np.full((2, 2 + len(swing)), [[-np.inf], [np.inf]])
    bounds[:, 0], bounds[:, 1] = math.log(mean) + np.array([-3, 12]), np.log(shapes)
    best = least_squares(misses, [math.log(mean), np.log(shape), *swing], bounds=bounds).x
    # Where a positive season cannot match everything, the mean comes first, and then the spread.
    best[:2] = least_squares(
        lambda first: misses(np.r_[first, best[2:]])[:2] * [10, 1], best[:2], bounds=bounds[:, :2]
    ).x
    fitted = law(best)

    before, change = daily_steps(time, values)
    target = np.mean(change**2)
    fastest, slowest = (-math.log(left) / DAY for left in _PERSISTENCE)
    reversion = root(
        lambda xi: daily_change(replace(fitted, reversion=xi), before) - target, slowest, fastest
    )
    return replace(fitted, reversion=reversion)


def season_of(level: float, amplitudes: Array, periods: tuple[float, ...]) -> Season:
    """`amplitudes` are in the order of `waves`."""
    pairs = zip(periods, amplitudes.reshape(-1, 2), strict=True)
    return Season(level=level, harmonics=tuple(Harmonic(period=p, sin=a, cos=b) for p, (a, b) in pairs))


def waves(time: Array, periods: tuple[float, ...]) -> Array:
    return np.array([wave(2 * np.pi * time / period) for period in periods for wave in (np.sin, np.cos)])
