"""A model's weather and demand, fitted to hours.

The fit to daily means (`fit`) is the first guess. This module adds the shapes and the seasons in hourly time,
and says how the guess may vary; `refinement` chooses the variation that behaves most like the record.
"""

import datetime
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from renewcap._utils.time import DAY, HOUR, Array, mid_hours
from renewcap.calibration.fit import Fit, Moments, fit, sample_moments
from renewcap.calibration.marginals import LOWEST_SEASON, WEEKLY, root, season_of, waves
from renewcap.calibration.mixes import Values
from renewcap.calibration.moments import Marginal
from renewcap.calibration.refinement import refine
from renewcap.calibration.shapes import fit_shape
from renewcap.calibration.sources import Group
from renewcap.model.parameters import MAX_JUMPS
from renewcap.model.seasons import ShapeTable, factors_on_days

ANNUAL = (1.0, 1 / 2, 1 / 3)
FEWEST_OWN = 0.05  # of a series' jumps at first, so that its correlations have room to fall
MOST_SITES = 8  # that vary one by one; more vary in two classes, with nights and without
# A steady series takes many small jumps, which are slow to simulate. It gets at most the second number a
# year, or as few as the first if a long horizon needs that.
JUMPS = (600.0, 2000.0)
TILT = 0.25  # how far a step of 1 moves a seasonal mean, in spreads of the series about its season


@dataclass(frozen=True)
class HourlyFit(Fit):
    """`days` are the means of `hours`."""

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
    """`hours` has whole days, and `finer` says by day which series were measured within it."""
    days = hours.groupby(pd.DatetimeIndex(hours.index).normalize()).mean()
    guess = fit(days, start)
    shapes = [fit_shape(hours[name], finer[name]) for name in hours]
    family = _Family(guess, hours.to_numpy(), shapes, 0.99 * MAX_JUMPS / horizon)
    steps, sample = refine(hours.to_numpy(), family.expected, family.draw, len(family.knobs))
    means = sample.reshape(-1, 24, days.shape[1]).mean(1, dtype=float)
    simulated = sample_moments(np.resize(guess.time, len(means)), means.T)
    return HourlyFit(days, start, *family.member(steps), hours, shapes, simulated)


class _Family:
    """The models near `guess` that keep each series' mean.

    A member is a step in the logarithm of each reversion and intensity, and a tilt of each series' annual
    wave. The tilt lets a season's mean make up for a spread that the model cannot vary by season.
    """

    def __init__(self, guess: Fit, record: Array, shapes: list[ShapeTable | None], most_jumps: float) -> None:
        self.most_jumps = most_jumps
        self.laws, self.noon, self.levels = guess.laws, guess.time + DAY / 2, record.mean(0)
        self.shapes = np.array([factors_on_days(shape, guess.start, guess.days.index) for shape in shapes])
        self.daily, self.hourly = _basis(self.noon), _basis(mid_hours(guess.start, guess.days.index))
        self.everywhen = _basis(np.arange(0, 4, DAY / 8))
        self.periods = [ANNUAL] * (len(shapes) - 1) + [ANNUAL + WEEKLY]
        # Fitted hour by hour, so that the weekly waves have the phase that the simulation gives them.
        self.means = [
            np.linalg.lstsq(self.hourly[:, : 1 + 2 * len(periods)] * shape[:, None], series)[0]
            for periods, shape, series in zip(self.periods, self.shapes, record.T, strict=True)
        ]
        self.spreads = (record - self.expected).reshape(-1, 24, len(shapes)).mean(1).std(0) / self.levels

        self.sources = dict(guess.sources)
        for index, law in enumerate(self.laws):
            self.sources[index,] = max(self.sources.get((index,), 0.0), FEWEST_OWN * law.intensity)
        self.sources = dict(sorted(self.sources.items(), key=lambda item: (len(item[0]) > 1, item[0])))
        sites = len(shapes) - 1
        nights = self.shapes.min(1) < 0.1
        self.classes = [i if sites <= MOST_SITES else int(nights[i]) for i in range(sites)] + [sites]
        knobs = [(what, kind) for kind in self.classes for what in ("reversion", "sin", "cos")]
        self.knobs: list[object] = list(dict.fromkeys([*knobs, *map(self._knob, self.sources)]))

    @cached_property
    def expected(self) -> Array:
        """The seasonal mean of each hour, (hours, series)."""
        return (np.array([self.hourly[:, : len(mean)] @ mean for mean in self.means]) * self.shapes).T

    def member(self, steps: Array) -> tuple[list[Marginal], dict[Group, float]]:
        step = dict(zip(self.knobs, steps, strict=True))
        wanted = {group: rate * np.exp(step[self._knob(group)]) for group, rate in self.sources.items()}
        totals = _totals(wanted, len(self.laws))
        busiest = np.array([totals[list(group)].max() for group in wanted])

        def thinned(most: float) -> Array:
            return np.minimum(1, most / busiest) * list(wanted.values())

        most = root(lambda most: thinned(most).sum() - self.most_jumps, *JUMPS)
        sources = dict(zip(wanted, thinned(most).tolist(), strict=True))
        laws, kept = [], _totals(sources, len(self.laws))
        for index, (law, kind) in enumerate(zip(self.laws, self.classes, strict=True)):
            # Fewer jumps that last longer have the same distribution.
            shape = totals[index] / (law.reversion * np.exp(step["reversion", kind]))
            law = replace(law, shape=shape, reversion=kept[index] / shape)
            tilt = self.daily[:, 1:3] @ [step["sin", kind], step["cos", kind]] * TILT * self.spreads[index]
            laws.append(self._seasoned(index, law, tilt))
        return laws, sources

    def draw(self, steps: Array, hours: int) -> Values:
        """A member on the record's hours, over and over. The draw is a continuous function of `steps`."""
        laws, sources = self.member(steps)
        values = np.zeros((len(laws), hours), np.float32)
        for seed, (group, rate) in enumerate(sources.items()):
            # Exponential sizes by rank: a higher intensity adds jumps of size 0, and enlarges the others.
            jumps = rate * hours * HOUR
            sizes = np.log(jumps / np.arange(0.5, jumps))
            when = (np.random.default_rng(seed).random(len(sizes)) * hours).astype(int)
            values[list(group)] += np.bincount(when, sizes, hours).astype(np.float32)
        for row, law, shape in zip(values, laws, self.shapes, strict=True):
            left = np.exp(-law.reversion * HOUR)
            kick = law.size * (1 - left) / (law.reversion * HOUR)  # what remains at the end of its hour
            row[:] = lfilter([kick], [1, -left], row, zi=[left * law.size * law.shape])[0]
            terms = [law.season.level, *(term for h in law.season.harmonics for term in (h.sin, h.cos))]
            season = np.resize((self.hourly[:, : len(terms)] @ terms).astype(np.float32), hours)
            row[:] = -np.expm1(-season * row) if law.floor is None else season * (law.floor + row)
            row *= np.resize(shape.astype(np.float32), hours)
        return values.T

    def _knob(self, group: Group) -> object:
        return len(group) > 1, frozenset(self.classes[index] for index in group)

    def _seasoned(self, index: int, law: Marginal, tilt: Array) -> Marginal:
        """`law` with the season that gives the record's seasonal means, times exp(`tilt`)."""
        level, columns = self.levels[index], len(self.means[index])
        mean = (self.daily[:, :columns] @ self.means[index]).clip(LOWEST_SEASON * level) * np.exp(tilt)
        terms = np.linalg.lstsq(self.daily[:, :columns], law.season_for(mean * level / mean.mean()))[0]
        dip = -(self.everywhen[:, 1:columns] @ terms[1:]).min() / terms[0]
        terms[1:] /= max(1.0, dip / (1 - LOWEST_SEASON))
        for _ in range(3):  # the waves do not follow the wanted season exactly
            law = replace(law, season=season_of(terms[0], terms[1:].astype(float), self.periods[index]))
            terms *= level / law.mean(self.noon).mean()
        return law


def _totals(sources: dict[Group, float], series: int) -> Array:
    rates = [rate for group, rate in sources.items() for _ in group]
    return np.bincount(np.concatenate(list(sources)), rates, series).astype(float)


def _basis(time: Array) -> Array:
    return np.vstack([np.ones_like(time), waves(time, ANNUAL + WEEKLY)]).T
