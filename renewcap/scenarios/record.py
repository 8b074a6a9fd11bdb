"""A record of hours, measured or simulated: the weather and demand on which a system is planned."""

import hashlib
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR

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
        return abs(self._span_hours - HOURS_A_YEAR * self._whole_years) <= 24 * SLACK_DAYS

    def weather_years(self) -> tuple[list[str], NDArray[np.intp]]:
        """Return the names of the weather years, and the index of each hour's, (hours,).

        They are calendar years, unless the record is whole years that start on another day, such as 1 July.
        """
        calendar_years = self.time.astype("datetime64[Y]")
        into_the_year = self.time[0] - calendar_years[0]
        if not self.is_whole_years or into_the_year <= np.timedelta64(SLACK_DAYS, "D"):
            years = calendar_years.astype(int) + 1970
            if self.is_whole_years:  # the odd days after the last whole year belong to it
                years = years.clip(max=years[0] + self._whole_years - 1)
            distinct, index = np.unique(years, return_inverse=True)
            return list(map(str, distinct)), index
        elapsed = (self.time - self.time[0]) / np.timedelta64(1, "h") // HOURS_A_YEAR
        distinct, index = np.unique(elapsed.clip(max=self._whole_years - 1).astype(int), return_inverse=True)
        starts = distinct + calendar_years[0].astype(int) + 1970
        return [f"{year}/{(year + 1) % 100:02d}" for year in starts], index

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
    def _whole_years(self) -> int:
        return max(1, round(self._span_hours / HOURS_A_YEAR))

    @property
    def _span_hours(self) -> int:
        return int((self.time[-1] - self.time[0]) // np.timedelta64(1, "h")) + 1
