"""Fit weather and demand to daily means, by the method of moments.

Each series is first fitted alone: its season and its jumps match its seasonal means and its variance, and its
reversion matches the change from one day to the next. Its jumps are then split among sources, so that
correlated series have some in common.
"""

import datetime
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares, linprog
from scipy.sparse import csc_array, eye_array, hstack

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap._utils.time import DAY, years_since
from renewcap.calibration.moments import Constant, Covariance, Marginal
from renewcap.errors import InputError
from renewcap.model.seasons import Harmonic, Season

Group = tuple[int, ...]  # the series that one source of jumps moves

MIN_DAYS = 330  # a year, less a few gaps
MIN_SPAN = 360  # days from first to last: a year stamped in another zone has a partial day at each end
MIN_DAYS_A_MONTH = 10

# The periods of the harmonics, in years. Three give each weekday its own level.
ANNUAL = (1.0, 0.5)
WEEKLY = (7 * DAY, 7 * DAY / 2, 7 * DAY / 3)
LOWEST_SEASON = 0.01  # as a share of its level
MAX_DEMAND_JUMPS = 365.0  # a year: the floor carries the rest of demand
MAX_FACTOR = 0.99999  # V = 1 - exp(-s H) never reaches 1
MIN_CORRELATION = 0.1  # a smaller one, seasons apart, is within the noise of a few years' data
_SITE_GAMMA_SHAPES, _DEMAND_GAMMA_SHAPES = (0.01, 200.0), (0.01, 1e8)
_PERSISTENCE = (0.05, 0.999)  # the least and the most that remains of a jump after a day


@dataclass(frozen=True)
class Moments:
    """Moments of daily values over the fitted days, seasons included. Correlations of a constant are NaN."""

    mean: Array  # (series,)
    std: Array  # (series,)
    autocorrelation: Array  # (series,), at one day
    correlation: Array  # (series, series)


@dataclass(frozen=True)
class Fit:
    """The fitted weather and demand. `days` has a column for each site, then one for demand."""

    days: pd.DataFrame
    start: datetime.date  # of t = 0
    marginals: list[Marginal]  # in the order of the columns
    sources: dict[Group, float]  # jumps a year

    @property
    def time(self) -> Array:
        """The model's time on each of the days."""
        return years_since(self.start, self.days.index)

    @property
    def varying(self) -> list[str]:
        """The names of the series that are not constant."""
        pairs = zip(self.days.columns, self.marginals, strict=True)
        return [name for name, marginal in pairs if not isinstance(marginal, Constant)]

    def observed(self) -> Moments:
        """Return the moments of the data."""
        return sample_moments(self.time, self.days.to_numpy().T)

    def modelled(self) -> Moments:
        """Return the moments of the model."""
        time, marginals = self.time, self.marginals
        means = np.array([marginal.mean(time) for marginal in marginals])
        covariance = np.cov(means, bias=True)
        np.fill_diagonal(covariance, [marginal.variance(time) for marginal in marginals])
        for i, j in combinations(range(len(marginals)), 2):
            if shared := sum(rate for group, rate in self.sources.items() if i in group and j in group):
                covariance[[i, j], [j, i]] += Covariance(marginals[i], marginals[j], time)(shared)
        followed = time[:-1][_has_next_day(time)]
        changes = np.array([marginal.mean_square_change(followed) for marginal in marginals])
        return _standardise(means.mean(1), covariance, changes)


def fit_days(days: pd.DataFrame, start: datetime.date) -> Fit:
    """Fit daily means, with t = 0 on `start`. `days` has the sites, then demand, and no missing values."""
    _check_days(days)
    time, values = years_since(start, days.index), days.to_numpy().T
    marginals = [*(_fit_site(time, series) for series in values[:-1]), _fit_demand(time, values[-1])]
    return Fit(days, start, marginals, _fit_sources(marginals, time, values))


def sample_moments(time: Array, values: Array) -> Moments:
    """Return the moments of daily `values`, (series, days)."""
    changes = np.array([_mean_square_change(time, series) for series in values])
    return _standardise(values.mean(1), np.cov(values, bias=True), changes)


def find_root(rising: Callable[[float], float], low: float, high: float) -> float:
    """Return where a rising function is zero, or the end of the range that comes closest."""
    if rising(low) >= 0:
        return low
    return high if rising(high) <= 0 else float(brentq(rising, low, high))


def harmonic_basis(time: Array, periods: tuple[float, ...]) -> Array:
    """Return the sine and the cosine of each period, (2 x periods, times)."""
    return np.array([wave(2 * np.pi * time / period) for period in periods for wave in (np.sin, np.cos)])


def make_season(level: float, amplitudes: Array, periods: tuple[float, ...]) -> Season:
    """Make a season from amplitudes in the order of `harmonic_basis`."""
    pairs = zip(periods, amplitudes.reshape(-1, 2), strict=True)
    harmonics = tuple(Harmonic(period=period, sin=sin, cos=cos) for period, (sin, cos) in pairs)
    return Season(level=level, harmonics=harmonics)


def all_phases() -> Array:
    """Return times at which the annual and weekly harmonics meet in nearly every way: four years."""
    return np.arange(0, 4, DAY / 8)


def _check_days(days: pd.DataFrame) -> None:
    """Refuse data on which the seasons or the reversion cannot be fitted."""
    index = pd.DatetimeIndex(days.index)
    have = f"the data have {counted(len(days), 'complete day')}, {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}"
    remedy = "give more data, or widen --from and --to"
    if (index[-1] - index[0]).days < MIN_SPAN or len(days) < MIN_DAYS:
        raise InputError(f"{have}; the seasons cannot be fitted on less than a year, so {remedy}")
    per_month = np.bincount(index.month, minlength=13)[1:]
    if per_month.min() < MIN_DAYS_A_MONTH:
        month = datetime.date(2000, int(per_month.argmin()) + 1, 1)
        raise InputError(
            f"{have}, but only {per_month.min()} in {month:%B}; the seasons need the whole year, so {remedy}"
        )
    if np.count_nonzero(np.diff(index) == pd.Timedelta(days=1)) < MIN_DAYS // 2:
        raise InputError(f"{have}, but too few in a row to fit the reversion; give data for every day")
    for name, series in days.items():
        if not series.any():
            raise InputError(f"{name} is 0 on every day, so there is nothing to fit; check it")


def _has_next_day(time: Array) -> np.ndarray:
    return np.abs(np.diff(time)) < 1.5 * DAY


def _mean_square_change(time: Array, values: Array) -> float:
    return float(np.mean(np.diff(values)[_has_next_day(time)] ** 2))


def _standardise(mean: Array, covariance: Array, mean_square_change: Array) -> Moments:
    std = np.sqrt(covariance.diagonal())
    varies = std > 1e-6 * mean  # less is the rounding of a constant
    scale = np.where(varies, std, np.nan)
    # The autocorrelation comes from the day-to-day change, which gaps do not bias.
    autocorrelation = 1 - mean_square_change / (2 * scale**2)
    return Moments(mean, np.where(varies, std, 0.0), autocorrelation, covariance / np.outer(scale, scale))


# One series


def _is_constant(values: Array) -> bool:
    return bool(values.std() <= 1e-9 * values.mean())


def _fit_site(time: Array, values: Array) -> Marginal:
    if _is_constant(values):
        return Constant(Season(level=-math.log1p(-min(values.mean(), MAX_FACTOR))))
    return _fit_marginal(time, values, ANNUAL, _SITE_GAMMA_SHAPES, floor=None)


def _fit_demand(time: Array, values: Array) -> Marginal:
    if _is_constant(values):
        return Constant(Season(level=values.mean()), floor=1.0)
    no_floor = _fit_marginal(time, values, ANNUAL + WEEKLY, _DEMAND_GAMMA_SHAPES, floor=0.0)
    # Fewer, larger jumps above a floor have the same mean, variance and autocorrelation.
    gamma_shape = min(no_floor.gamma_shape, MAX_DEMAND_JUMPS / no_floor.reversion)
    return replace(no_floor, gamma_shape=gamma_shape, floor=1 - math.sqrt(gamma_shape / no_floor.gamma_shape))


def _fit_marginal(
    time: Array,
    values: Array,
    periods: tuple[float, ...],
    gamma_shapes: tuple[float, float],
    floor: float | None,
) -> Marginal:
    """Match a series' seasonal means and variance, and then its change from day to day.

    The unknowns are the logarithms of the season's level and of the gamma shape, which stays within
    `gamma_shapes`, and then the harmonics' amplitudes as shares of the level.
    """
    basis, dense_basis = harmonic_basis(time, periods), harmonic_basis(all_phases(), periods)
    mean, std = values.mean(), values.std()

    def marginal(unknowns: Array) -> Marginal:
        level, gamma_shape, amplitudes = math.exp(unknowns[0]), math.exp(unknowns[1]), unknowns[2:]
        deepest_dip = -(amplitudes @ dense_basis).min()
        damping = max(1.0, deepest_dip / (1 - LOWEST_SEASON))  # keeps the season positive
        return Marginal(make_season(level, amplitudes * level / damping, periods), gamma_shape, 1.0, floor)

    def residuals(unknowns: Array) -> Array:
        candidate = marginal(unknowns)
        errors = (candidate.mean(time) - values) / std
        std_error = math.sqrt(candidate.variance(time)) / std - 1
        return np.concatenate([[errors.mean(), std_error], basis @ errors / len(time)])

    amplitudes = np.linalg.lstsq(basis.T, values / mean - 1)[0]
    gamma_shape = np.clip(1 / max(np.var(values / mean - amplitudes @ basis), 1e-12), *gamma_shapes)
    bounds = np.full((2, 2 + len(amplitudes)), [[-np.inf], [np.inf]])
    bounds[:, 0], bounds[:, 1] = math.log(mean) + np.array([-3, 12]), np.log(gamma_shapes)
    best = least_squares(residuals, [math.log(mean), np.log(gamma_shape), *amplitudes], bounds=bounds).x

    # Where a positive season cannot match everything, the mean comes first, and then the variance.
    def mean_and_std_residuals(first_two: Array) -> Array:
        return residuals(np.r_[first_two, best[2:]])[:2] * [10, 1]

    best[:2] = least_squares(mean_and_std_residuals, best[:2], bounds=bounds[:, :2]).x
    return _with_reversion(marginal(best), time, values)


def _with_reversion(marginal: Marginal, time: Array, values: Array) -> Marginal:
    """Give a marginal the reversion at which it changes from day to day as much as `values` do."""
    followed, target = time[:-1][_has_next_day(time)], _mean_square_change(time, values)
    fastest, slowest = (-math.log(remaining) / DAY for remaining in _PERSISTENCE)

    def excess(reversion: float) -> float:
        return replace(marginal, reversion=reversion).mean_square_change(followed) - target

    return replace(marginal, reversion=find_root(excess, slowest, fastest))


# The sources of jumps


def _fit_sources(marginals: Sequence[Marginal], time: Array, values: Array) -> dict[Group, float]:
    """Split the series' jumps among sources, and return the jumps a year of each. `values` is (series, days).

    A series keeps its total intensity and its jump size, so the split changes no series' own law.
    """
    totals = np.array([marginal.intensity for marginal in marginals])
    varying = np.flatnonzero(totals).tolist()
    anomalies = values - [marginal.mean(time) for marginal in marginals]
    wanted = np.zeros((len(varying), len(varying)))  # the jumps a year that each pair should share
    for (row, i), (column, j) in combinations(enumerate(varying), 2):
        covariance = np.mean(anomalies[i] * anomalies[j])
        if covariance > MIN_CORRELATION * anomalies[i].std() * anomalies[j].std():
            shared = _shared_intensity(marginals[i], marginals[j], time, covariance)
            wanted[row, column] = wanted[column, row] = shared

    allocated = _allocate_common_sources(wanted, totals[varying]) if wanted.any() else {}
    common = {tuple(varying[row] for row in rows): rate for rows, rate in allocated.items()}
    own: dict[Group, float] = {
        (i,): totals[i] - sum(rate for group, rate in common.items() if i in group) for i in varying
    }
    return {
        group: float(rate)
        for group, rate in (own | common).items()
        if rate > 1e-6 * totals[list(group)].min()
    }


def _shared_intensity(one: Marginal, other: Marginal, time: Array, covariance: float) -> float:
    modelled = Covariance(one, other, time)
    return find_root(lambda shared: modelled(shared) - covariance, 0.0, min(one.intensity, other.intensity))


def _allocate_common_sources(wanted: Array, totals: Array) -> dict[Group, float]:
    """Find the groups' intensities that come closest to what each pair should share, by a linear programme.

    No series may have more jumps than its total. The variables are the intensities, and each pair's error
    above and below.
    """
    pairs = {pair: row for row, pair in enumerate(combinations(range(len(totals)), 2))}
    # All subsets would be too many, so a group is a pair, or a series with its closest neighbours.
    candidates: set[Group] = {pair for pair in pairs if wanted[pair]}
    for i, closeness in enumerate(wanted / np.sqrt(np.outer(totals, totals))):
        closest = np.argsort(-closeness, kind="stable")[: np.count_nonzero(closeness)].tolist()
        candidates |= {tuple(sorted([i, *closest[:size]])) for size in range(2, len(closest) + 1)}
    groups = sorted(candidates)

    pairs_of_groups = _incidence(
        [[pairs[pair] for pair in combinations(group, 2)] for group in groups], len(pairs)
    )
    errors = eye_array(len(pairs))
    # An error counts in units of correlation. Among equal fits, the one with fewest jumps in all wins.
    error_cost = [1 / np.sqrt(totals[i] * totals[j]) for i, j in pairs]
    jump_cost = [1e-3 * (1 - len(group)) / totals.max() for group in groups]
    best = linprog(
        np.concatenate([jump_cost, error_cost, error_cost]) * totals.max(),
        A_ub=hstack([_incidence(groups, len(totals)), csc_array((len(totals), 2 * len(pairs)))]),
        b_ub=totals,
        A_eq=hstack([pairs_of_groups, errors, -errors]),
        b_eq=[wanted[pair] for pair in pairs],
    )
    return dict(zip(groups, best.x, strict=False))


def _incidence(columns: Sequence[Sequence[int]], rows: int) -> csc_array:
    """Make a sparse matrix with a 1 in the listed rows of each column."""
    starts = np.cumsum([0, *map(len, columns)])
    return csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), shape=(rows, len(columns)))
