"""A record of hours, measured or simulated: the weather and demand on which a system is planned."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

SLACK_DAYS = 3  # a record this close to whole years counts as whole
UNEVEN = 0.25  # a month with this share more or less of its due weight is worth a warning


@dataclass(frozen=True)
class Record:
    """Hours in time order. A missing hour has no row, so it counts in no mean and the store rests in it."""

    time: NDArray[np.datetime64]  # (hours,), the start of each, on a clock with no daylight saving
    factor: Array  # (hours, sites), capacity factors
    demand: Array  # (hours,), MW
    simulated_from: str | None = None  # the model's name, if the hours were never measured
    origins: list[str] = field(default_factory=list)  # how each site and then demand was read, in words
    notes: list[str] = field(default_factory=list)  # what the reading assumed or left out
    warnings: list[str] = field(default_factory=list)  # the notes that cast doubt on a plan

    @property
    def hours(self) -> int:
        return len(self.time)

    @property
    def missing_hours(self) -> int:
        """The hours between the first and the last that have no row."""
        return self._span_hours - self.hours

    @property
    def fingerprint(self) -> str:
        """A hash that is equal for records with the same hours and values."""
        hours = self.time.astype("datetime64[h]").astype("<i8")
        parts = (hours, self.factor.astype("<f8"), self.demand.astype("<f8"))
        return hashlib.sha256(b"".join(part.tobytes() for part in parts)).hexdigest()[:16]

    @property
    def is_whole_years(self) -> bool:
        days = self._span_hours / 24
        return abs(days - 365.25 * max(1, round(days / 365.25))) <= SLACK_DAYS

    def weather_years(self) -> tuple[list[str], NDArray[np.intp]]:
        """Return the names of the weather years, and the index of each hour's, (hours,).

        They are calendar years, unless the record is whole years that start in another month, such as July.
        """
        months = self.time.astype("datetime64[M]").astype(int)
        first_month = months[0] % 12 if self.is_whole_years else 0
        years, index = np.unique((months - first_month) // 12 + 1970, return_inverse=True)
        return [f"{year}/{(year + 1) % 100:02d}" if first_month else str(year) for year in years], index

    def season_warning(self) -> str | None:
        """Return a warning if the record gives some seasons more weight than a year does."""
        first, last = np.datetime_as_string(self.time[[0, -1]], "D")
        if not self.is_whole_years:
            return (
                f"The record runs from {first} to {last}, which is not whole years, so it weighs the seasons "
                "unevenly; choose whole years with weather.from and weather.to."
            )
        hours = np.bincount(self.time.astype("datetime64[M]").astype(int) % 12, minlength=12)
        days = np.array([31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
        if np.abs(hours / self.hours / (days / days.sum()) - 1).max() > UNEVEN:
            return (
                "The record's gaps fall mostly in some months, so it weighs the seasons unevenly; fill them."
            )
        return None

    @property
    def _span_hours(self) -> int:
        return int((self.time[-1] - self.time[0]) // np.timedelta64(1, "h")) + 1
