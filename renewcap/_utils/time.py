"""Units of time. The model counts in years of 365.25 days."""

import datetime

import numpy as np
from numpy.typing import ArrayLike

from renewcap._utils.arrays import Array

DAYS_A_YEAR = 365.25
HOURS_A_YEAR = 8766
DAY = 1 / DAYS_A_YEAR
HOUR = DAY / 24


def years_since(start: datetime.date, days: ArrayLike) -> Array:
    """Return the time from `start` to the beginning of each of `days`, in years."""
    elapsed = np.asarray(days).astype("datetime64[D]") - np.datetime64(start, "D")
    return elapsed.astype(float) * DAY


def mid_hours(start: datetime.date, days: ArrayLike) -> Array:
    """Return the time from `start` to the middle of each hour of `days`, in years: (24 x days,)."""
    return (years_since(start, days)[:, None] + (np.arange(24) + 0.5) * HOUR).ravel()
