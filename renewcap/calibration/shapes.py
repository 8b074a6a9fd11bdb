"""Daily shapes, fitted as each month's mean day. `hourly` fits the rest of the model around them."""

import numpy as np
import pandas as pd

from renewcap.model.seasons import ShapeTable

ROWS = 12


def fit_shape(hours: "pd.Series[float]", finer: "pd.Series[bool]") -> ShapeTable | None:
    """`hours` has whole days. Only those marked in `finer` were measured more finely than by the day."""
    days, dates = hours.to_numpy().reshape(-1, 24)[finer], pd.DatetimeIndex(finer.index[finer])
    if not days.any():
        return None
    row = (dates.day_of_year - 0.5) * ROWS // (365 + dates.is_leap_year)
    # Summing first weighs a day by its output, so that a dark day's noise counts for little.
    totals = np.array([days[row == index].sum(0) for index in range(ROWS)])
    totals[~totals.any(1)] = totals.sum(0)  # as in a polar night
    return tuple(map(tuple, (totals / totals.mean(1, keepdims=True)).round(3).tolist()))
