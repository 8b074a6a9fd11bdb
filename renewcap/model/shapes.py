"""Daily shapes: how a day's capacity factor or demand is spread over its hours.

A shape is a table with 24 columns, from 00:00 on a clock with no daylight saving. Its rows split the
calendar year evenly from 1 January, so 12 rows are about the months.
"""

import datetime
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, BeforeValidator

from renewcap._utils.schema import NonNegative, Refusal

HOURS_A_YEAR = 8766
CYCLE_DAYS = 1461  # four years, after which days fall on the same times of year again
MAX_ROWS = 366

Rows = tuple[tuple[float, ...], ...]


def _as_rows(value: Any) -> Any:
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= MAX_ROWS:
        raise ValueError(f"give 24 numbers, one for each hour, or 1 to {MAX_ROWS} such rows across the year")
    return value if isinstance(value[0], list | tuple) else [value]


def _whole_days(rows: Rows) -> Rows:
    for index, row in enumerate(rows):
        key = str(index) if len(rows) > 1 else ""
        if len(row) != 24:
            raise Refusal(key, f"it has {len(row)} numbers; give 24, one for each hour from 00:00")
        if not any(row):
            raise Refusal(key, "every hour is zero; give some hour a positive share, or 1 to all of them")
    return rows


Shape = Annotated[tuple[tuple[NonNegative, ...], ...], BeforeValidator(_as_rows), AfterValidator(_whole_days)]


def is_flat(shape: Rows | None) -> bool:
    return shape is None or all(min(row) == max(row) for row in shape)


def hourly_factors(shape: Rows | None, start: datetime.date | None) -> NDArray[np.float64]:
    """The factor in each hour of the four years from t = 0, which then repeat. Each day's mean is 1."""
    table = np.array(shape or [[1.0] * 24])
    table /= table.mean(1, keepdims=True)
    first = start.timetuple().tm_yday - 1 if start else 0
    time_of_year = (first + np.arange(CYCLE_DAYS) + 0.5) * (4 / CYCLE_DAYS) % 1
    return table[(time_of_year * len(table)).astype(int)].ravel()
