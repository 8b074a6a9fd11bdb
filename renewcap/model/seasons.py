"""The deterministic factors of a site or of demand: its season, s(t) or p(t), and its daily shape.

A daily shape spreads a day's capacity factor or demand over its hours. It is a table with 24 columns, from
00:00 on a clock with no daylight saving. Its rows split the calendar year evenly from 1 January, so 12 rows
are about the months.
"""

import datetime
import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import AfterValidator, BeforeValidator

from renewcap._utils.schema import NonNegative, Number, Positive, Refusal, Schema
from renewcap._utils.time import HOUR, mid_hours

CYCLE_DAYS = 1461  # four years, after which days fall on the same times of year again
MAX_SHAPE_ROWS = 366

ShapeTable = tuple[tuple[float, ...], ...]


class Harmonic(Schema):
    """sin * sin(2 pi t / period) + cos * cos(2 pi t / period), with the period in years."""

    period: Positive
    sin: Number = 0.0
    cos: Number = 0.0


class Season(Schema):
    """The function level + trend t + the sum of the harmonics."""

    level: Number
    trend: Number = 0.0
    harmonics: tuple[Harmonic, ...] = ()

    def __call__(self, time: ArrayLike) -> NDArray[np.float64]:
        time = np.asarray(time, dtype=float)
        value = self.level + self.trend * time
        for harmonic in self.harmonics:
            angle = 2 * np.pi * time / harmonic.period
            value = value + harmonic.sin * np.sin(angle) + harmonic.cos * np.cos(angle)
        return value

    def lower_bound(self, horizon: float) -> float:
        """Return a lower bound on [0, horizon]: the value if every term were at its lowest at once."""
        amplitudes = sum(math.hypot(harmonic.sin, harmonic.cos) for harmonic in self.harmonics)
        return self.level + min(self.trend * horizon, 0) - amplitudes

    def lowest(self, horizon: float) -> tuple[float, float]:
        """Return the time in [0, horizon] at which the season is lowest, and its value there."""
        shortest = min([horizon, *(harmonic.period for harmonic in self.harmonics)])
        time, spacing = np.linspace(0, horizon, int(16 * horizon / shortest) + 1, retstep=True)
        # Every sample walks downhill in halving strides, so a dip between two samples is found.
        for stride in spacing * 0.5 ** np.arange(1, 21):
            near = np.clip(time + stride * np.array([[-1], [0], [1]]), 0, horizon)
            time = np.take_along_axis(near, self(near).argmin(0)[None], 0)[0]
        when = float(time[self(time).argmin()])
        return when, float(self(when))


def _as_table(value: Any) -> Any:
    """Accept an array, and a single row of 24 numbers."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if not isinstance(value, list | tuple) or not 1 <= len(value) <= MAX_SHAPE_ROWS:
        raise ValueError(
            f"give 24 numbers, one for each hour, or 1 to {MAX_SHAPE_ROWS} such rows across the year"
        )
    return value if isinstance(value[0], list | tuple) else [value]


def _check_rows(rows: ShapeTable) -> ShapeTable:
    for index, row in enumerate(rows):
        key = str(index) if len(rows) > 1 else ""
        if len(row) != 24:
            raise Refusal(key, f"it has {len(row)} numbers; give 24, one for each hour from 00:00")
        if not any(row):
            raise Refusal(key, "every hour is zero; give some hour a positive share, or 1 to all of them")
    return rows


Shape = Annotated[
    tuple[tuple[NonNegative, ...], ...], BeforeValidator(_as_table), AfterValidator(_check_rows)
]


def is_flat(shape: ShapeTable | None) -> bool:
    """Return whether `shape` treats all hours of a day alike."""
    return shape is None or all(min(row) == max(row) for row in shape)


def hourly_factors(shape: ShapeTable | None, start: datetime.date | None) -> NDArray[np.float64]:
    """Return the shape's factor in each hour of the four years from t = 0. Each day's mean is 1."""
    table = np.array(shape or [[1.0] * 24])
    table /= table.mean(1, keepdims=True)
    first = start.timetuple().tm_yday - 1 if start else 0
    time_of_year = (first + np.arange(CYCLE_DAYS) + 0.5) * (4 / CYCLE_DAYS) % 1
    return table[(time_of_year * len(table)).astype(int)].ravel()


def factors_on_days(shape: ShapeTable | None, start: datetime.date, days: ArrayLike) -> NDArray[np.float64]:
    """Return the shape's factor in each hour of `days`, for a model whose t = 0 is on `start`."""
    hour = (mid_hours(start, days) // HOUR).astype(int)
    return hourly_factors(shape, start).take(hour, mode="wrap")
