"""Made-up histories, and reading them back."""

import numpy as np
import pandas as pd

from renewcap._utils.provenance import Reading, Series
from renewcap.data.catalogue import Catalogue
from renewcap.data.history import read_history


def made_up(start="2020-02-20", end="2020-04-10"):
    """Days with a capacity factor and a load in MW. By default they span a leap day and a clock change."""
    days, rng = pd.date_range(start, end), np.random.default_rng(0)
    wind, load = rng.uniform(0.05, 0.9, len(days)).round(3), rng.uniform(40e3, 44e3, len(days)).round(2)
    return pd.DataFrame({"wind": wind, "load": load}, days.rename("date"))


def finer(days, step="h", zone=None):
    """Each day's value at every `step` of that day."""
    end = days.index[-1] + pd.Timedelta(days=1)
    times = pd.date_range(days.index[0], end, freq=step, tz=zone, inclusive="left", name="date")
    return days.loc[times.tz_localize(None).normalize()].set_axis(times)


def write(folder, text, name="data.csv", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


def catalogue(*files, **reading):
    return Catalogue(files, Reading.parse(reading))


def read(*files, site=None, demand=None, **reading):
    """The history of a site called wind. `site` and `demand` hold the keys of a `Series`."""
    reading = Reading.parse(reading)
    site, demand = Series(**{"column": "wind"} | (site or {})), Series(**{"column": "load"} | (demand or {}))
    return read_history(Catalogue(files, reading), {"wind": site}, demand, reading, (None, None))


def assert_same(history, days):
    assert list(history.days.index) == list(days.index)
    np.testing.assert_allclose(history.days, days, rtol=1e-9)


def recorded(zone, start="2021-03-01", end="2021-11-15", step="h"):
    """Distinct values over whole days of `zone`. By default they span both clock changes."""
    times = pd.date_range(start, end, freq=step, tz=zone, inclusive="left", name="date")
    rng = np.random.default_rng(1)
    wind, load = rng.uniform(0.05, 0.9, len(times)).round(3), rng.uniform(40e3, 44e3, len(times)).round(2)
    return pd.DataFrame({"wind": wind, "load": load}, times)


def assert_recorded(history, table, offset):
    """`history` has the local days of `table`, and its hours on a clock `offset` hours ahead of UTC."""
    assert_same(history, table.tz_localize(None).resample("D").mean())
    hours = (
        table.set_axis(table.index.tz_convert(None) + pd.Timedelta(hours=offset)).resample("h").mean().ffill()
    )
    hours = hours[(hours.index >= history.hours.index[0]) & (hours.index <= history.hours.index[-1])]
    assert len(history.hours) == 24 * len(history.days) <= len(hours) + 12
    np.testing.assert_allclose(history.hours.loc[hours.index], hours, rtol=1e-9)
