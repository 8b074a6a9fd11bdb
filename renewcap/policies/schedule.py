"""The policy of a fixed plan: the same orders, whatever happens."""

from dataclasses import dataclass
from typing import ClassVar

from torch import Tensor

from renewcap.policies.base import Moment


def nearest_date(time: Tensor, decisions_per_year: float, dates: int) -> Tensor:
    """Return the index of the decision date that is nearest to each `time`."""
    return (time * decisions_per_year).round().long().clamp(0, dates - 1)


@dataclass(frozen=True, eq=False)
class OrderSchedule:
    """Orders up to a planned level on each date, so it catches up from any lower capacity."""

    reads_capacity: ClassVar[bool] = True

    levels: Tensor  # (dates, assets): the total ordered after each date
    decisions_per_year: float

    def install(self, now: Moment) -> Tensor:
        date = nearest_date(now.time, self.decisions_per_year, len(self.levels))
        return (self.levels[date] - now.capacity).relu()
