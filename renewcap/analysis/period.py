"""Which days of a history a backtest replays, and what they are to the model."""

import datetime
import math
from dataclasses import dataclass

import pandas as pd

from renewcap._utils.time import DAYS_A_YEAR, count
from renewcap.errors import InputError
from renewcap.model.parameters import Model

GRACE = datetime.timedelta(days=7)  # a history may begin so long after t = 0


@dataclass(frozen=True)
class Period:
    first: datetime.date  # t = 0
    last: datetime.date
    whole: bool  # it reaches the horizon
    overlap: int | None  # days inside the fitting window; None if the model records no window
    notes: list[str]

    @property
    def length(self) -> int:
        return (self.last - self.first).days + 1


def choose_period(model: Model, days: pd.DatetimeIndex, earliest: datetime.date | None) -> Period:
    """t = 0 is the model's `start` or an anniversary of it, so that the seasons are the calendar's."""
    have_from, have_to = days[0].date(), days[-1].date()
    low = max(have_from - GRACE, earliest or datetime.date.min)
    notes = []
    if model.start is None:
        first = max(low, have_from)
        if any(part.season.harmonics for part in model.components):
            notes.append(
                f"The model has seasons but no start date, so t = 0 is taken to be {first}. "
                "If its seasons begin on another day of the year, give that with --from."
            )
    else:
        years = range(low.year - model.start.year, have_to.year - model.start.year + 1)
        anniversaries = [(pd.Timestamp(model.start) + pd.DateOffset(years=n)).date() for n in years]
        if not (possible := [day for day in anniversaries if low <= day <= have_to]):
            raise InputError(
                f"the model's seasons start on {model.start.day} {model.start:%B}, and the history from "
                f"{max(low, have_from)} to {have_to} has no such day; give one that has, or an earlier --from"
            )
        first = model.start if earliest is None and model.start in possible else possible[0]
        if first != model.start:
            notes.append(
                f"The model starts on {model.start}; the replay starts on the same day of {first.year}, "
                "with the model's initial capacity and history's own demand."
            )
    end = first + datetime.timedelta(days=max(1, math.floor(model.horizon * DAYS_A_YEAR + 1e-6)) - 1)
    last = min(end, have_to)
    if not (known := len(days[days.slice_indexer(str(first), str(last))])):
        raise InputError(f"the history has no complete day from {first} to {end}; choose another --from")
    length = (last - first).days + 1
    if known < length:
        notes.append(f"{count(length - known, 'day')} with no data cost nothing, in any of the plans.")
    if last < end:
        notes.append(
            f"The history covers {length / DAYS_A_YEAR:.3g} of the model's {model.horizon:g} years. The "
            "policy builds for the whole horizon, while hindsight knows that the period ends."
            + " Unit costs are charged in that proportion."
            * any(s.unit_cost for s in model.sites.values())
        )
    elif have_to > end:
        notes.append(f"The horizon ends on {end}, so later days are not used; --from replays a later period.")
    overlap = None
    if fitted := model.calibration:
        overlap = max(0, (min(last, fitted.last_day) - max(first, fitted.first_day)).days + 1)
    return Period(first, last, last == end, overlap, notes)
