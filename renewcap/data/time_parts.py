"""Times that are written in parts: a year, a month and a day, or an hour or a period beside a date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.data.layout import Field
from renewcap.data.names import names_end, words
from renewcap.data.numbers import as_numbers
from renewcap.data.stamps import Stamps, clock_seconds, from_seconds

_PARTS = {
    "year": "year|yr|yyyy|jahr|año|anno|année",
    "month": "month|mo|monat|mes|mese|mois",
    "day": "day|dy|tag|d[ií]a|giorno|jour",
    "hour": "((delivery|trading|opr) )?(hour|hr|stunde|hora|ora|heure|godzina)"
    "( (end|ending|beginning|of day|number))?( utc| gmt)?|he",
    "minute": "minute|min",
    "period": "((settlement|trading|delivery) ?)?(period|interval|periodo)|time( block| slot)?|hhmm|isp|ptu",
}


def find_parts(fields: Sequence[Field]) -> dict[str, Field]:
    return {
        part: field
        for field in reversed(fields)
        for part, pattern in _PARTS.items()
        if field.kind == "number" and re.fullmatch(pattern, words(field.header))
    }


def calendar(parts: dict[str, Field]) -> Stamps:
    year, month, day = (as_numbers(parts[p].cells) if p in parts else 1.0 for p in ("year", "month", "day"))
    codes, dates = pd.factorize(np.where((month <= 12) & (day <= 31), year * 10_000 + month * 100 + day, 0))
    days = pd.to_datetime([f"{date:.0f}" for date in dates], format="%Y%m%d", errors="coerce")
    seconds = np.append(
        np.asarray((days.as_unit("s") - pd.Timestamp(0).as_unit("s")).total_seconds()), np.nan
    )
    return Stamps(from_seconds(seconds[codes]), np.full(len(codes), np.nan))


def time_of_day(clocks: list[Field], parts: dict[str, Field]) -> tuple[Array, list[Field], bool]:
    """Seconds since midnight, the fields that gave them, and whether they mark the ends of intervals."""
    if clocks:
        clock = min(clocks, key=lambda field: names_end(field.header))
        return clock_seconds(clock.cells), [clock], names_end(clock.header)
    if (counter := parts.get("hour") or parts.get("period")) is None:
        return np.empty(0), [], False
    numbers, ending = as_numbers(counter.cells), names_end(counter.header)
    if np.fmax.reduce(numbers) >= 1200 and not (numbers % 100 >= 60).any():  # 1330 for 13:30
        return numbers // 100 * 3600 + numbers % 100 * 60, [counter], ending
    if np.fmax.reduce(numbers) <= 1 and (numbers % 1 > 0).any():  # a spreadsheet's fraction of a day
        return np.round(numbers * 1440) * 60, [counter], ending
    # Hours that end at 1 to 24 are counted from 0 here, which makes starts of them.
    return *_counted_time(counter, parts), ending and bool((numbers == 0).any())


def _counted_time(counter: Field, parts: dict[str, Field]) -> tuple[Array, list[Field]]:
    index, slots = _counted(counter)
    choices = (24,) if "hour" in parts else (1, 2, 3, 4, 6, 8, 12, 24, 48, 96, 144, 288)
    seconds = index * 86400 / min(choices, key=lambda per_day: abs(per_day - slots))
    # The day on which the clocks go back has an hour more, which repeats its last one here.
    seconds = np.where(seconds >= 90000, np.nan, np.where(seconds >= 86400, seconds - 3600, seconds))
    if "minute" in parts:
        return seconds + 60 * as_numbers(parts["minute"].cells), [counter, parts["minute"]]
    if "hour" in parts and (period := parts.get("period")):
        index, slots = _counted(period)
        if slots in (2, 4, 6, 12):  # of the hour
            return seconds + index * 3600 / slots, [counter, period]
        if 25 < slots <= 300:
            return _counted_time(period, {"period": period})
    return seconds, [counter]


def _counted(field: Field) -> tuple[Array, float]:
    """The numbers counted from 0, and how many there are."""
    index = as_numbers(field.cells)
    index[index < 0] = np.nan
    index -= np.fmin.reduce(index) >= 1
    return index, np.fmax.reduce(index) + 1
