"""Synthetic histories: weather and demand drawn from a model, as a table with dates.

The solvers draw `Paths` instead. These tables are for setting a model beside recorded data. They are exact,
leave out shocks, and need no torch.
"""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import DEMAND
from renewcap._utils.time import DAY, HOUR, mid_hours, years_since
from renewcap.model.parameters import Model
from renewcap.model.seasons import factors_on_days


def simulate(model: Model, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Draw the process on each of the consecutive `days`, from the model's initial H on the first.

    The columns are the sites' capacity factors, then demand. If the model has no `start`, t = 0 is the
    first day.
    """
    time = years_since(model.start or days[0].date(), days)
    return pd.DataFrame(_sample_series(model, time, DAY, rng), days, [*model.sites, DEMAND])


def simulate_hours(model: Model, days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Draw a synthetic hourly history from a model, with its daily shapes and without its shocks.

    Args:
        model: The model to draw from. The first hour has its initial latent state. If it has no `start`,
            t = 0 is the first day.
        days: Consecutive days, with no time zone.
        rng: The source of random numbers.

    Returns:
        A table with a row for each hour: each site's capacity factor, and then "demand".

    Example:
        ```python
        import numpy as np
        import pandas as pd

        days = pd.date_range("2025-01-01", "2025-12-31")
        hours = renewcap.simulate_hours(renewcap.Model.load("germany"), days, np.random.default_rng(0))
        ```
    """
    start = model.start or days[0].date()
    values = _sample_series(model, mid_hours(start, days), HOUR, rng)
    values *= np.column_stack([factors_on_days(part.shape, start, days) for part in model.components])
    return pd.DataFrame(values, hours_of(days), [*model.sites, DEMAND])


def hours_of(days: pd.Index) -> pd.DatetimeIndex:
    """Return the start of each of the 24 hours of each of `days`."""
    return pd.DatetimeIndex((days.to_numpy()[:, None] + np.arange(24, dtype="timedelta64[h]")).ravel())


def _sample_series(model: Model, time: Array, step: float, rng: np.random.Generator) -> Array:
    """Draw V and D at times that are `step` apart: (times, sites + 1)."""
    parts, steps = model.components, len(time)
    latent = np.zeros((len(parts), steps))
    for name, source in model.sources.items():
        jump_step = np.repeat(np.arange(steps), rng.poisson(source.intensity * step, steps))
        size = rng.exponential(source.mean_size, len(jump_step))
        age = rng.uniform(0, step, len(jump_step))
        for index, part in enumerate(parts):
            if loading := part.loadings.get(name):
                latent[index] += np.bincount(jump_step, loading * size * np.exp(-part.reversion * age), steps)
    for index, part in enumerate(parts):
        latent[index, 0] = part.initial_latent
        latent[index] = lfilter([1], [1, -np.exp(-part.reversion * step)], latent[index])

    seasons = np.array([part.season(time) for part in parts])
    factors = -np.expm1(-seasons[:-1] * latent[:-1])
    return np.vstack([factors, seasons[-1] * (model.demand.floor + latent[-1])]).T
