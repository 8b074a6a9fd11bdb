"""The length of each day, 23 to 25 hours, by which a day's energy becomes mean power."""

import numpy as np
import pandas as pd

from renewcap._utils.time import Array
from renewcap.data.clock import HOUR, time_zone
from renewcap.data.sheet import Sheet
from renewcap.data.zones import REGIONS

# A step of 1/24 in a noisy series cannot tell more regions apart.
RULES = {region: REGIONS[region] for region in ("Europe", "North America", "Australia")}


def day_hours(days: pd.DatetimeIndex, zone: str) -> Array:
    def midnight(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
        earlier = np.ones(len(dates), bool)
        return dates.tz_localize(time_zone(zone), ambiguous=earlier, nonexistent="shift_forward")

    return np.asarray((midnight(days + pd.Timedelta(days=1)) - midnight(days)) / HOUR)


def clock_rule(sheets: list[Sheet]) -> str | None:
    """The region whose clock changes show in the daily energies: a steady series moves by 1/24 on them."""
    energies = [
        pd.Series(column.values, sheet.clock.start).asfreq("D")
        for sheet in sheets
        for column in sheet.columns
        if sheet.clock.step == 24 and column.unit and column.unit.kind == "energy"
    ]
    return next((rule for rule, zone in RULES.items() if any(_shows(e, zone) for e in energies)), None)


def _shows(energy: pd.Series, zone: str) -> bool:
    days = pd.DatetimeIndex(energy.index)
    level = pd.Series(np.log(energy.where(energy > 0)))
    bump = level - (level.shift(1) + level.shift(-1)) / 2
    bump -= bump.groupby(days.day_of_week).transform("median")
    expected = np.log(day_hours(days, zone) / 24)
    changes = (expected != 0) & bump.notna().to_numpy()
    if changes.sum() < 2:
        return False
    # 1 if the bumps are those of the clock changes, 0 if there are none.
    match = (bump[changes] / expected[changes]).median()
    error = 1.86 * bump.abs().median() * 24 / np.sqrt(changes.sum())
    return bool(0.6 < match < 1.5 and match > 3.5 * error)
