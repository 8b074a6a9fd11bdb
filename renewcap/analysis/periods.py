"""The periods into which a build plan and an energy balance divide the horizon, and their names."""

import datetime
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.time import HOURS_A_YEAR

TOTAL = "in all"  # the name of the row for the whole horizon
MAX_PERIODS = 40


@dataclass(frozen=True)
class Periods:
    """A horizon cut into years. One under two years has quarters, and a very long one has several years."""

    horizon: float
    start: datetime.date | None  # the date of t = 0

    @property
    def edges(self) -> NDArray[np.float32]:
        """The time at which each period starts, and then the horizon."""
        length = self.horizon / 4 if self.horizon < 2 else np.ceil(self.horizon / MAX_PERIODS)
        return np.append(np.arange(0, self.horizon * (1 - 1e-6), length), self.horizon).astype(np.float32)

    @property
    def names(self) -> list[str]:
        """Each period's name, such as "2030", "2030/2031", "year 5" or "t = 0 to 0.25"."""
        return [self._name(start, stop) for start, stop in pairwise(self.edges.tolist())]

    @property
    def dated(self) -> bool:
        """Whether times can be given as calendar dates."""
        return self.start is not None and self.horizon <= 1000

    def moment(self, time: float) -> str:
        """Put a time in words, such as "January 2030", or "t = 5" if there are no dates."""
        if self.start is None or not self.dated:
            return f"t = {time:.4g}"
        if abs(time - round(time)) < 1e-4:  # years of 365.25 days would drift into the month before
            return f"{self.start:%B} {self.start.year + round(time)}"
        return f"{self.start + datetime.timedelta(hours=time * HOURS_A_YEAR):%B %Y}"

    @property
    def origin(self) -> float:
        """Where t = 0 lies on a figure's time axis, which is in calendar years if there are several."""
        if self.start is None or self.horizon < 2:
            return 0.0
        return self.start.year + (self.start.timetuple().tm_yday - 1) * 24 / HOURS_A_YEAR

    def _name(self, start: float, stop: float) -> str:
        if abs(stop - start - 1) > 1e-6:
            return f"t = {start:.4g} to {stop:.4g}"
        if self.start is None:
            return f"year {start + 1:g}"
        year = self.start.year + round(start)
        return str(year) if (self.start.month, self.start.day) == (1, 1) else f"{year}/{year + 1}"
