"""A column's own step, where it has a value only in every other row, or every fourth."""

from dataclasses import replace

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.data.clock import Clock, hours_between, lasting
from renewcap.data.quality import duration

_REGULAR = 12  # equal gaps in succession make a step; fewer may be chance


def own_step(own: Clock, shared: Clock) -> list[str]:
    """A note, if a column's clock is not its sheet's."""
    if own is shared:
        return []
    longest = own.step if own.step > shared.step else own.hours.max()
    return [f"a step of {duration(longest)} in {'this' if longest == own.step else 'part of this'} column"]


def own_clock(clock: Clock, values: Array) -> tuple[Clock, Array]:
    """The clock and the values, without the blank entries that a longer step covers."""
    blank = np.isnan(values)
    alone = np.count_nonzero(blank[:-2] & ~blank[1:-1] & blank[2:])
    if clock.step >= 24 or alone < max(2, min(_REGULAR, np.count_nonzero(~blank) / 2)):
        return clock, values
    steady = clock.steady
    known = np.flatnonzero(~blank)
    known = known[steady[known].argsort()]
    gaps = hours_between(steady[known])
    gaps[(gaps >= 23) & (gaps <= 25)] = 24
    runs = np.diff(np.flatnonzero(np.r_[True, gaps[1:] != gaps[:-1], True]))
    regular = np.repeat(runs >= min(_REGULAR, len(gaps)), runs) & (gaps <= 24)
    steps = pd.Series(gaps).where(regular).ffill().bfill().to_numpy()
    # Each value lasts for the step, or until its neighbour if that is nearer.
    lengths = np.minimum(steps, gaps)
    lengths = np.r_[steps[0], lengths] if clock.ending else np.r_[lengths, steps[-1]]
    hours = clock.hours.copy()
    hours[known] = np.fmax(lengths, hours[known])
    if (hours == clock.hours).all():
        return clock, values

    earlier = lasting((hours - clock.hours) * clock.ending)
    begin = (steady - earlier)[known]
    nearest = np.maximum(begin.searchsorted(steady, side="right") - 1, 0)
    keep = ~blank | (steady < begin[0]) | (steady >= (begin + lasting(hours[known]))[nearest])
    arrays = {name: getattr(clock, name)[keep] for name in ("offset", "second", "summer")}
    step = float(pd.Series(hours[known]).mode().iloc[0])
    return replace(
        clock, start=(clock.start - earlier)[keep], hours=hours[keep], step=step, **arrays
    ), values[keep]
