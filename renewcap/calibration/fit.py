"""The weather and demand of a model, fitted to daily values. `hourly` goes on from here."""

import datetime
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from renewcap._utils.time import Array, count, years_since
from renewcap.calibration.marginals import daily_change, daily_steps, fit_demand, fit_site, variance
from renewcap.calibration.moments import Marginal, Pair
from renewcap.calibration.sources import Group, fit_sources
from renewcap.errors import InputError

FEWEST_DAYS = 330  # a year, less a few gaps
SHORTEST = 360  # days from first to last: a year stamped in another zone has a partial day at each end
FEWEST_A_MONTH = 10


@dataclass(frozen=True)
class Moments:
    """Over the fitted days, seasons included. One entry per series."""

    mean: Array
    spread: Array
    autocorrelation: Array  # at one day
    correlation: Array  # (series, series)


@dataclass(frozen=True)
class Fit:
    """`days` has a column for each site, then one for demand; `laws` are in that order."""

    days: pd.DataFrame
    start: datetime.date
    laws: list[Marginal]
    sources: dict[Group, float]

    @property
    def time(self) -> Array:
        return years_since(self.start, self.days.index)

    def observed(self) -> Moments:
        return sample_moments(self.time, self.days.to_numpy().T)

    def modelled(self) -> Moments:
        time = self.time
        means = np.array([law.mean(time) for law in self.laws])
        covariance = np.cov(means, bias=True)
        np.fill_diagonal(covariance, [variance(law, time) for law in self.laws])
        for i, j in combinations(range(len(self.laws)), 2):
            if common := sum(rate for group, rate in self.sources.items() if i in group and j in group):
                covariance[[i, j], [j, i]] += Pair(self.laws[i], self.laws[j], time).covariance(common)
        change = [daily_change(law, daily_steps(time, time)[0]) for law in self.laws]
        return _moments(means.mean(1), covariance, np.array(change))


def fit(days: pd.DataFrame, start: datetime.date) -> Fit:
    """Fit complete `days`, with t = 0 on `start`."""
    _check(days)
    time, values = years_since(start, days.index), days.to_numpy().T
    laws = [*(fit_site(time, series) for series in values[:-1]), fit_demand(time, values[-1])]
    return Fit(days, start, laws, fit_sources(laws, time, values))


def sample_moments(time: Array, values: Array) -> Moments:
    """Of daily `values`, (series, days)."""
    change = [np.mean(daily_steps(time, series)[1] ** 2) for series in values]
    return _moments(values.mean(1), np.cov(values, bias=True), np.array(change))


def _moments(mean: Array, covariance: Array, daily_change: Array) -> Moments:
    spread = np.sqrt(covariance.diagonal())
    # From the day-to-day change, which gaps do not bias.
    return Moments(mean, spread, 1 - daily_change / (2 * spread**2), covariance / np.outer(spread, spread))


def _check(days: pd.DataFrame) -> None:
    index = pd.DatetimeIndex(days.index)
    have = f"the data have {count(len(days), 'complete day')}, {index[0]:%Y-%m-%d} to {index[-1]:%Y-%m-%d}"
    remedy = "give more data, or widen --from and --to"
    if (index[-1] - index[0]).days < SHORTEST or len(days) < FEWEST_DAYS:
        raise InputError(f"{have}; the seasons cannot be fitted on less than a year, so {remedy}")
    per_month = np.bincount(index.month, minlength=13)[1:]
    if per_month.min() < FEWEST_A_MONTH:
        month = datetime.date(2000, int(per_month.argmin()) + 1, 1)
        raise InputError(
            f"{have}, but only {per_month.min()} in {month:%B}; the seasons need the whole year, so {remedy}"
        )
    if np.count_nonzero(np.diff(index) == pd.Timedelta(days=1)) < FEWEST_DAYS // 2:
        raise InputError(f"{have}, but too few in a row to fit the reversion; give data for every day")
    for name, series in days.items():
        if series.std() <= 1e-9 * series.mean():
            raise InputError(
                f"{name} is {series.iloc[0]:g} on every day, so there is nothing to fit; check it"
            )
