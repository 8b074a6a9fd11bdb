"""Calendar days as the model's time."""

import datetime

import numpy as np
import pandas as pd
from numpy.typing import NDArray

DAYS_A_YEAR = 365.25
HOURS_A_YEAR = 24 * DAYS_A_YEAR
DAY = 1 / DAYS_A_YEAR

Array = NDArray[np.float64]


def years_since(start: datetime.date, days: pd.Index) -> Array:
    return np.asarray((pd.DatetimeIndex(days) - pd.Timestamp(start)).days, dtype=float) * DAY


def count(number: int, thing: str) -> str:
    return f"{number:,} {thing}{'' if number == 1 else 's'}"
