"""Fit weather and demand to hours, by the simulated method of moments.

The fit to daily means is the first guess. Daily shapes are added to it, and its seasons are fitted again hour
by hour. Its reversions, intensities and annual harmonics are then adjusted until simulated hours behave like
the record.

Means, variances and correlations say little about calm, dark spells, on which a plan's cost turns. So the
main moments are the demand that mixes of capacity leave unmet, and how it falls when a part of a mix grows.
The mixes follow from the series' means alone: no price enters, and none of them is a plan.
"""

import datetime
import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.signal import lfilter

from renewcap._utils.arrays import Array
from renewcap._utils.time import DAY, HOUR, HOURS_A_YEAR, mid_hours
from renewcap.calibration.daily import (
    LOWEST_SEASON,
    WEEKLY,
    Fit,
    Group,
    Moments,
    all_phases,
    find_root,
    fit_days,
    harmonic_basis,
    make_season,
    sample_moments,
)
from renewcap.calibration.mixes import Hours, Mixes
from renewcap.calibration.moments import Constant, Marginal
from renewcap.model.parameters import MAX_JUMPS
from renewcap.model.seasons import ShapeTable, factors_on_days

SHAPE_ROWS = 12  # a daily shape has one for each month
ANNUAL = (1.0, 1 / 2, 1 / 3)  # the periods of the harmonics, in years

# The models that are searched.
MIN_OWN_JUMPS = 0.05  # the share of a series' jumps at first, so that its correlations have room to fall
MAX_SEPARATE_SITES = 8  # more sites are adjusted in two classes: those that stop at night, and the rest
# A steady series takes many small jumps, which are slow to simulate. It gets at most the second number a
# year, or as few as the first if a long horizon needs that.
JUMP_LIMITS = (600.0, 2000.0)
TILT = 0.25  # how far a parameter of 1 moves a seasonal mean, in standard deviations about the season

# The search. Many years are simulated for the residuals, and few for their Jacobian, which only steers.
YEARS, JACOBIAN_YEARS = 60, 8
MAX_VALUES = 4_000_000  # simulated at once, unless the record has more
EVALUATIONS, JACOBIANS, DIFFERENCE_STEP = 5, 3, 0.01

# The mixes.
MIXES = 48
GENERATION = (0.6, 3.0)  # mean generation over mean demand
EVENNESS = 4.5  # of the sites' shares: the sum of a Dirichlet distribution's parameters
SHARE_WITH_STORE, STORE_HOURS, STORE_EFFICIENCY = 0.6, (3.0, 10.0), 0.88
MAX_STORE_POWER = 4.0  # over mean demand
GROWTH = 1.6  # of one part of a mix

# The weights of the residuals, against 1 for a relative error in cost.
GROWTH_WEIGHT, MOMENT_WEIGHT, PRIOR_WEIGHT = 2.0, 0.03, 0.006
MIN_SCALE = 0.003  # of mean demand, for an error in unmet demand: the rarest spells are too few to fit


@dataclass(frozen=True)
class HourlyFit(Fit):
    """A fit to hours. `days` are the means of `hours`."""

    hours: pd.DataFrame
    shapes: list[ShapeTable | None]
    simulated: Moments

    @property
    def time(self) -> Array:
        return super().time + DAY / 2

    def modelled(self) -> Moments:
        # The process moves within a day, and the moments of its daily means have no closed form.
        return self.simulated


def fit_hours(hours: pd.DataFrame, finer: pd.DataFrame, start: datetime.date, horizon: float) -> HourlyFit:
    """Fit whole days of hours. `finer` says for each day which series were measured within it."""
    days = hours.groupby(pd.DatetimeIndex(hours.index).normalize()).mean()
    guess, record = fit_days(days, start), hours.to_numpy()
    shapes = [_fit_shape(hours[name], finer[name]) for name in hours]
    if not guess.varying:
        return HourlyFit(days, start, guess.marginals, {}, hours, shapes, guess.modelled())

    family = _ModelFamily(guess, record, shapes, max_intensity=0.99 * MAX_JUMPS / horizon)
    repeats = max(1, min(round(YEARS * HOURS_A_YEAR / len(record)), MAX_VALUES // record.size))
    best = _best_parameters(family, record, repeats * len(record))
    daily_means = (
        family.simulate(best, repeats * len(record)).reshape(-1, 24, days.shape[1]).mean(1, dtype=float)
    )
    simulated = sample_moments(np.resize(guess.time, len(daily_means)), daily_means.T)
    return HourlyFit(days, start, *family.member(best), hours, shapes, simulated)


def _fit_shape(hours: "pd.Series[float]", finer: "pd.Series[bool]") -> ShapeTable | None:
    """Return each month's mean day over its mean, from the days that `finer` marks. None if they are flat."""
    days, dates = hours.to_numpy().reshape(-1, 24)[finer], pd.DatetimeIndex(finer.index[finer])
    if not days.any() or not np.ptp(days):
        return None
    row = (dates.day_of_year - 0.5) * SHAPE_ROWS // (365 + dates.is_leap_year)
    # Summing first weighs a day by its output, so that a dark day's noise counts for little.
    totals = np.array([days[row == index].sum(0) for index in range(SHAPE_ROWS)])
    totals[~totals.any(1)] = totals.sum(0)  # a polar night gets the shape of the whole year
    return tuple(map(tuple, (totals / totals.mean(1, keepdims=True)).round(3).tolist()))


class _ModelFamily:
    """The models near a first guess that keep each series' mean.

    A member is given by parameters, which are all 0 at the guess: a step in the logarithm of each reversion
    and each intensity, and a tilt of each series' annual harmonic. The tilt lets a season's mean make up for
    a variance that the model cannot vary by season.
    """

    def __init__(
        self, guess: Fit, record: Array, shapes: list[ShapeTable | None], max_intensity: float
    ) -> None:
        self.marginals, self.max_intensity = guess.marginals, max_intensity
        self.varying = [i for i, marginal in enumerate(self.marginals) if not isinstance(marginal, Constant)]
        sites = len(shapes) - 1
        self.noons, self.means = guess.time + DAY / 2, record.mean(0)
        self.shapes = np.array([factors_on_days(shape, guess.start, guess.days.index) for shape in shapes])
        self.daily_basis, self.dense_basis = _seasonal_basis(self.noons), _seasonal_basis(all_phases())
        self.hourly_basis = _seasonal_basis(mid_hours(guess.start, guess.days.index))
        self.periods = [ANNUAL] * sites + [ANNUAL + WEEKLY]
        # These are fitted hour by hour, so that the weekly harmonics have the phase of the simulation.
        self.mean_coefficients = [
            np.linalg.lstsq(self.hourly_basis[:, : 1 + 2 * len(periods)] * shape[:, None], series)[0]
            for periods, shape, series in zip(self.periods, self.shapes, record.T, strict=True)
        ]
        daily_anomalies = (record - self.seasonal_means).reshape(-1, 24, len(shapes)).mean(1)
        self.relative_stds = daily_anomalies.std(0) / self.means

        sources = dict(guess.sources)
        for i in self.varying:
            sources[i,] = max(sources.get((i,), 0.0), MIN_OWN_JUMPS * self.marginals[i].intensity)
        self.sources = {group: sources[group] for group in sorted(sources, key=lambda g: (len(g) > 1, g))}

        # Series of one class share their parameters.
        stops_at_night = self.shapes.min(1) < 0.1
        self.classes = [i if sites <= MAX_SEPARATE_SITES else int(stops_at_night[i]) for i in range(sites)]
        self.classes.append(sites)
        of_series = [(name, self.classes[i]) for i in self.varying for name in ("reversion", "sin", "cos")]
        self.parameter_keys = list(dict.fromkeys([*of_series, *map(self._source_key, self.sources)]))

    @cached_property
    def seasonal_means(self) -> Array:
        """The record's seasonal mean in each hour, (hours, series)."""
        smooth = [self.hourly_basis[:, : len(each)] @ each for each in self.mean_coefficients]
        return (np.array(smooth) * self.shapes).T

    def member(self, parameters: Array) -> tuple[list[Marginal], dict[Group, float]]:
        """Return the marginals, and the sources' intensities, of the model with these parameters."""
        step = dict(zip(self.parameter_keys, parameters, strict=True))
        wanted = {group: rate * np.exp(step[self._source_key(group)]) for group, rate in self.sources.items()}
        sources = self._thinned(wanted)
        wanted_totals, totals = self._totals(wanted), self._totals(sources)
        marginals = list(self.marginals)
        for i in self.varying:
            kind = self.classes[i]
            # Thinning leaves fewer jumps that last longer, which have the same stationary distribution.
            gamma_shape = wanted_totals[i] / (marginals[i].reversion * np.exp(step["reversion", kind]))
            marginal = replace(marginals[i], gamma_shape=gamma_shape, reversion=totals[i] / gamma_shape)
            tilt = (
                self.daily_basis[:, 1:3]
                @ [step["sin", kind], step["cos", kind]]
                * TILT
                * self.relative_stds[i]
            )
            marginals[i] = self._with_season(i, marginal, tilt)
        return marginals, sources

    def simulate(self, parameters: Array, hours: int) -> Hours:
        """Simulate a member on the record's hours, over and over. It is continuous in `parameters`."""
        marginals, sources = self.member(parameters)
        values = np.zeros((len(marginals), hours), np.float32)  # first the jumps, then the series
        for seed, (group, intensity) in enumerate(sources.items()):
            # The sizes are quantiles of the exponential distribution. So a higher intensity adds jumps of
            # size 0, and enlarges the others.
            jumps = intensity * hours * HOUR
            sizes = np.log(jumps / np.arange(0.5, jumps))
            when = (np.random.default_rng(seed).random(len(sizes)) * hours).astype(int)
            values[list(group)] += np.bincount(when, sizes, hours).astype(np.float32)
        for series, marginal, shape in zip(values, marginals, self.shapes, strict=True):
            series[:] = self._from_jumps(marginal, series)
            series *= np.resize(shape.astype(np.float32), hours)
        return values.T

    def _from_jumps(self, marginal: Marginal, jumps: Hours) -> Hours:
        """Turn each hour's jumps, in units of their mean size, into V or D."""
        if isinstance(marginal, Constant):
            return marginal.mean(np.zeros(1))
        decay = np.exp(-marginal.reversion * HOUR)
        remaining_size = marginal.jump_size * (1 - decay) / (marginal.reversion * HOUR)  # at its hour's end
        start = [decay * marginal.jump_size * marginal.gamma_shape]
        latent = lfilter([remaining_size], [1, -decay], jumps, zi=start)[0].astype(np.float32)
        amplitudes = [each for harmonic in marginal.season.harmonics for each in (harmonic.sin, harmonic.cos)]
        season = self.hourly_basis[:, : 1 + len(amplitudes)] @ [marginal.season.level, *amplitudes]
        season = np.resize(season.astype(np.float32), len(jumps))
        return -np.expm1(-season * latent) if marginal.floor is None else season * (marginal.floor + latent)

    def _source_key(self, group: Group) -> tuple[Hashable, ...]:
        return "common" if len(group) > 1 else "own", frozenset(self.classes[i] for i in group)

    def _totals(self, sources: dict[Group, float]) -> Array:
        """Return each series' jumps a year."""
        rates = [rate for group, rate in sources.items() for _ in group]
        return np.bincount(np.concatenate(list(sources)), rates, len(self.marginals)).astype(float)

    def _thinned(self, sources: dict[Group, float]) -> dict[Group, float]:
        """Lower the intensities of the busiest series, until all together are within `max_intensity`."""
        totals = self._totals(sources)
        busiest = np.array([totals[list(group)].max() for group in sources])

        def intensities(limit: float) -> Array:
            return np.minimum(1, limit / busiest) * list(sources.values())

        limit = find_root(lambda limit: intensities(limit).sum() - self.max_intensity, *JUMP_LIMITS)
        return dict(zip(sources, intensities(limit).tolist(), strict=True))

    def _with_season(self, i: int, marginal: Marginal, tilt: Array) -> Marginal:
        """Give the marginal of series `i` the season that has the record's seasonal means times exp(tilt)."""
        mean, terms = self.means[i], len(self.mean_coefficients[i])
        basis = self.daily_basis[:, :terms]
        wanted = (basis @ self.mean_coefficients[i]).clip(LOWEST_SEASON * mean) * np.exp(tilt)
        coefficients = np.linalg.lstsq(basis, marginal.season_for(wanted * mean / wanted.mean()))[0]
        deepest_dip = -(self.dense_basis[:, 1:terms] @ coefficients[1:]).min() / coefficients[0]
        coefficients[1:] /= max(1.0, deepest_dip / (1 - LOWEST_SEASON))
        for _ in range(3):  # the harmonics do not follow the wanted season exactly, so restore the mean
            season = make_season(coefficients[0], coefficients[1:].astype(float), self.periods[i])
            marginal = replace(marginal, season=season)
            coefficients *= mean / marginal.mean(self.noons).mean()
        return marginal


def _seasonal_basis(time: Array) -> Array:
    """Return a constant, the annual harmonics and the weekly ones, (times, terms)."""
    return np.vstack([np.ones_like(time), harmonic_basis(time, ANNUAL + WEEKLY)]).T


def _best_parameters(family: _ModelFamily, record: Array, hours: int) -> Array:
    """Find the member of `family` whose simulated `hours` behave most like the `record`, (hours, series)."""
    mixes = _test_mixes(record.mean(0))
    unmet, moments = mixes.unmet(record), _anomaly_moments(record, family)
    # At prices that make a mix's size the best, the mix costs ten times what its last tenth saves. So an
    # error in unmet demand, over this scale, is the relative error in the cost of such a plan.
    capital_cost = 10 * (mixes.scaled(0.9).unmet(record) - unmet)
    scale = (unmet + capital_cost)[:MIXES] + MIN_SCALE * record[:, -1].mean()

    def residuals(parameters: Array, hours: int) -> Array:
        sample = family.simulate(parameters, hours)
        errors = (mixes.unmet(sample) - unmet).reshape(-1, MIXES) / scale / math.sqrt(MIXES)
        base, grown = errors[0], errors[1:]
        moment_errors = _anomaly_moments(sample, family) - moments
        return np.concatenate(
            [
                base,
                GROWTH_WEIGHT * (grown - base).ravel(),
                MOMENT_WEIGHT * moment_errors,
                PRIOR_WEIGHT * parameters,
            ]
        )

    jacobians: list[Array] = []

    def jacobian(parameters: Array) -> Array:
        """Take forward differences on a short simulation. After a few, the last one is used again."""
        if len(jacobians) < JACOBIANS:
            short = round(JACOBIAN_YEARS * HOURS_A_YEAR / 24) * 24
            moved = [
                residuals(parameters + step, short) for step in DIFFERENCE_STEP * np.eye(len(parameters))
            ]
            jacobians.append((np.array(moved) - residuals(parameters, short)).T / DIFFERENCE_STEP)
        return jacobians[-1]

    start = np.zeros(len(family.parameter_keys))
    return least_squares(
        lambda parameters: residuals(parameters, hours), start, jacobian, max_nfev=EVALUATIONS
    ).x


def _test_mixes(means: Array) -> Mixes:
    """Return `MIXES` mixes, then each with more of one site, then each with more storage."""
    rng, sites, demand = np.random.default_rng(0), len(means) - 1, means[-1]
    # A Latin hypercube: each of the three takes every one of `MIXES` evenly spaced values in (0, 1) once.
    size, store_size, duration = (rng.permuted(np.tile(np.arange(MIXES), (3, 1)), axis=1) + 0.5) / MIXES
    generation = GENERATION[0] * (GENERATION[1] / GENERATION[0]) ** size
    shares = rng.dirichlet(np.full(sites, EVENNESS / sites), MIXES)
    capacity = shares * generation[:, None] * demand / means[:-1]
    power = (1 - store_size / SHARE_WITH_STORE).clip(0) * MAX_STORE_POWER * demand
    hours = STORE_HOURS[0] * (STORE_HOURS[1] / STORE_HOURS[0]) ** duration
    grows = np.arange(MIXES)[:, None] % sites == np.arange(sites)  # the sites take turns
    return Mixes(
        capacity=np.vstack([capacity, capacity * np.where(grows, GROWTH, 1), capacity]),
        storage_power=np.concatenate([power, power, GROWTH * power]),
        storage_hours=np.tile(hours, 3),
        efficiency=STORE_EFFICIENCY,
    )


def _anomaly_moments(values: Hours, family: _ModelFamily) -> Array:
    """Return moments of the departures from the seasonal means.

    They are the log standard deviation of hours, and the autocorrelation and correlations of daily means.
    """
    anomalies = [values[:, i] - np.resize(family.seasonal_means[:, i], len(values)) for i in family.varying]
    days = np.array([series.reshape(-1, 24).mean(1) for series in anomalies])
    log_std = [np.log(series @ series / len(series)) / 2 for series in anomalies]
    autocorrelation = (days[:, 1:] * days[:, :-1]).sum(1) / (days**2).sum(1)
    correlation = np.atleast_2d(np.corrcoef(days))[np.triu_indices(len(days), 1)]
    weight = 2 / math.sqrt(len(days))  # however many series there are, they weigh as much as four
    return np.r_[log_std, autocorrelation, correlation * weight] * weight
