"""Whether stamps mark the ends of their intervals, where neither the user nor the file says."""

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Reading
from renewcap.data.clock import lasting, utc_offsets
from renewcap.data.stamps import Stamps

_DAY = pd.Timedelta(days=1)


def marks_ends(stamps: Stamps, reading: Reading) -> bool:
    """They do if they run from one step after midnight to midnight, unless another clock explains that."""
    if reading.stamps:
        return reading.stamps == "end"
    if stamps.ending or stamps.paired:
        return stamps.ending
    local = stamps.local
    first, last = int(local.argmin()), int(local.argmax())
    step = local[local > local[first]].min() - local[first]
    if not step < _DAY:  # also with one stamp
        return False
    spans = [local[[first, last]]]
    if not np.isnan(stamps.offset).any():
        utc = spans[0] - lasting(stamps.offset[[first, last]])
        spans += [utc, utc + lasting(utc_offsets(utc, reading.timezone or "UTC"))]
    if any(span[0] == span[0].normalize() for span in spans):
        return False
    if not any(span[1] == span[1].normalize() and span[0] - span[0].normalize() == step for span in spans):
        return False
    # Of the zones that are one step ahead of UTC, only Central Europe changes its clocks.
    return len(spans) > 1 or not _are_utc_days(local, step, reading.timezone or "Europe/Berlin")


def _are_utc_days(local: pd.DatetimeIndex, step: pd.Timedelta, zone: str) -> bool:
    """Whether these are whole days of UTC written in local time, as a clock change among them shows."""
    ends = pd.DatetimeIndex([local.min(), local.max()]) - step
    if not (lasting(utc_offsets(ends[:1], zone)) == step).all():
        return False
    instants = pd.date_range(ends[0], ends[1], freq=step)
    wall = instants + lasting(utc_offsets(instants, zone))
    skips = (np.diff(wall) > step).any()
    return bool(
        local.isin(wall).all() and (skips or local[local.duplicated()].isin(wall[wall.duplicated()]).any())
    )
