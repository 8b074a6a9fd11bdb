"""Weather and demand drawn from a model as a table, exactly and without torch. Shocks are left out.

The solvers draw `Paths`; these tables are for setting a model beside recorded data.
"""

import datetime

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from renewcap._utils.provenance import DEMAND
from renewcap._utils.time import DAY, Array, years_since
from renewcap.model.parameters import Model
from renewcap.model.shapes import Rows, hourly_factors

HOUR = DAY / 24


def simulate(model: Model, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """The process on each of the consecutive `days`, from the model's initial H on the first.

    The columns are the sites' capacity factors, then demand. With no `start`, t = 0 is the first day.
    """
    time = years_since(model.start or days[0].date(), days)
    return pd.DataFrame(_values(model, time, DAY, rng), days, [*model.sites, DEMAND])


def simulate_hours(model: Model, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """As `simulate`, for every hour of `days`, with the daily shapes."""
    start = model.start or days[0].date()
    values = _values(model, mid_hours(start, days), HOUR, rng)
    values *= np.column_stack([shape_on(part.shape, start, days) for part in model.components])
    return pd.DataFrame(values, hours_of(days), [*model.sites, DEMAND])


def hours_of(days: pd.Index) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((days.to_numpy()[:, None] + np.arange(24, dtype="timedelta64[h]")).ravel())


def mid_hours(start: datetime.date, days: pd.Index) -> Array:
    """The model's time in the middle of each hour of `days`."""
    return (years_since(start, days)[:, None] + (np.arange(24) + 0.5) * HOUR).ravel()


def shape_on(shape: Rows | None, start: datetime.date, days: pd.Index) -> Array:
    """A daily shape's factor in each hour of `days`."""
    return hourly_factors(shape, start).take((mid_hours(start, days) // HOUR).astype(int), mode="wrap")


def _values(model: Model, time: Array, step: float, rng: np.random.Generator) -> Array:
    """(times, series), for times that are `step` apart."""
    parts, steps = model.components, len(time)
    latent = np.zeros((len(parts), steps))
    for name, source in model.sources.items():
        row = np.repeat(np.arange(steps), rng.poisson(source.intensity * step, steps))
        size, age = rng.exponential(source.mean_size, len(row)), rng.uniform(0, step, len(row))
        for index, part in enumerate(parts):
            if loading := part.loadings.get(name):
                latent[index] += np.bincount(row, loading * size * np.exp(-part.reversion * age), steps)
    for index, part in enumerate(parts):
        latent[index, 0] = part.initial_latent
        latent[index] = lfilter([1], [1, -np.exp(-part.reversion * step)], latent[index])

    seasons = np.array([part.season(time) for part in parts])
    factors = -np.expm1(-seasons[:-1] * latent[:-1])
    return np.vstack([factors, seasons[-1] * (model.demand.floor + latent[-1])]).T
