"""Turn one column into capacity factors, or into demand in MW, by the day and by the hour."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.text import counted
from renewcap.data.catalogue import Catalogue, FileColumn
from renewcap.data.messages import DataWarning, Note, option
from renewcap.data.names import without_unit
from renewcap.data.quality import suspicious_values, usable_values
from renewcap.data.time_index import TimeIndex, as_duration, format_duration, own_index, own_step_notes
from renewcap.data.time_zones import day_lengths, on_fixed_clock
from renewcap.data.timestamps import ONE_DAY
from renewcap.data.units import UNITS, Unit, named_unit
from renewcap.errors import InputError

MAX_CAPACITY_FACTOR = 1.05  # output may exceed the rating a little, and the rating may lag behind building
MAX_IMPOSSIBLE = 0.01  # beyond this share of impossible values, the unit is wrong rather than the values
# How intervals add up to a day: value times hours, hours with a value, rows with none, and their span.
DAILY_SUMS = {"total": "sum", "hours": "sum", "lacking": "sum", "first": "min", "last": "max"}
_LAST_FIGURE_HOLDS = pd.DateOffset(years=1)


@dataclass(frozen=True)
class InstalledCapacity:
    """MW, as one number or as dated figures. A figure holds until the next, and the last one for a year."""

    megawatts: "float | pd.Series[float]"
    column: str = ""

    def at(self, times: pd.DatetimeIndex) -> Array:
        """Return the capacity at `times`, with NaN where there is no figure, or no capacity."""
        if not isinstance(self.megawatts, pd.Series):
            return np.full(len(times), self.megawatts)
        dates = self.megawatts.index
        figures = np.r_[np.nan, self.megawatts.to_numpy()][dates.searchsorted(times, side="right")]
        return np.where((figures > 0) & (times < dates[-1] + _LAST_FIGURE_HOLDS), figures, np.nan)

    def stale_figures(self, times: pd.DatetimeIndex) -> list[Note]:
        """Warn if figures that come more often than yearly stop, so that an old one stands in."""
        if not isinstance(self.megawatts, pd.Series) or len(dates := self.megawatts.index.unique()) < 2:
            return []
        step = max(dates.to_series().diff().median(), ONE_DAY)
        times = times[~np.isnan(self.at(times))]
        latest = dates[dates.searchsorted(times, side="right") - 1]
        if step > 360 * ONE_DAY or not np.any(times - latest > max(2 * step, 7 * ONE_DAY)):
            return []
        is_stale = times.normalize() - latest >= step if step > ONE_DAY else times.normalize() > latest
        blank = counted(times[np.asarray(is_stale)].normalize().nunique(), "day")
        return [
            DataWarning(
                f"{self.column} is blank on {blank}, the longest stretch after "
                f"{latest[(times - latest).argmax()]:%Y-%m-%d}, so an old figure stands for them and the "
                "capacity factors may be too high; fill it in, or leave those days out with "
                f"{option('from')} and {option('to')}"
            )
        ]

    def __str__(self) -> str:
        return self.column or f"{self.megawatts:,.10g} MW"


def find_installed(site: str, series: Series, header: str, catalogue: Catalogue) -> InstalledCapacity:
    """Find a site's capacity: a number, the column that is named, or else the one named like the site."""
    if isinstance(series.installed, float):
        return InstalledCapacity(series.installed)
    guesses = [series.installed] if series.installed else [without_unit(header), series.column, site]
    wanted = next((guess for guess in guesses if catalogue.matches(guess)), guesses[0])
    remedy = (
        f"name the capacity in {', '.join(catalogue.names)} with {option('installed', 'COLUMN', of=site)}"
    )
    sources, figures = catalogue.find(wanted, remedy), []
    for source in sources:
        unit = source.column.unit
        if unit and unit.kind != "power" and not source.column.unit_is_indirect:
            raise InputError(
                f"{source} is in {unit.name}, so it is no capacity; give {option('installed')} a column in MW"
            )
        scale = unit.scale if unit and unit.kind == "power" else 1
        figures.append(pd.Series(source.column.values * scale, source.dataset.index.start))
    if (megawatts := pd.concat(figures).dropna().sort_index()).empty:
        raise InputError(f"{sources[0]} has no figures; give {option('installed')} a column that has")
    return InstalledCapacity(megawatts, sources[0].header)


@dataclass(frozen=True)
class Conversion:
    """How to convert the columns of one series."""

    name: str  # the site's, or "demand"
    unit: str | None  # the user's, in place of the column's
    installed: InstalledCapacity | None
    zone: str | None  # whose days have 23 to 25 hours
    window: tuple[pd.Timestamp, pd.Timestamp]  # the first and the last day
    offset: float | None  # the fixed clock's hours ahead of UTC
    net_demand: bool  # demand may be below 0

    @property
    def is_site(self) -> bool:
        return self.name != DEMAND

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the series' values."""
        if self.is_site:
            return 0.0, 1.0
        return -np.inf if self.net_demand else 0.0, np.inf


@dataclass(frozen=True)
class Converted:
    """One column as capacity factors, or as MW."""

    source: FileColumn
    daily_sums: pd.DataFrame  # `DAILY_SUMS`, by day
    hourly: "pd.Series[float]"  # on the fixed clock; empty if the column is daily
    unit: Unit | None
    notes: list[Note]


def convert(source: FileColumn, conversion: Conversion) -> Converted | None:
    """Convert a column, or return None if it has no value in the window."""
    index, written = own_index(source.dataset.index, source.column.values)
    notes = [*source.column.notes, *own_step_notes(index, source.dataset.index)]
    if index.step > 24:
        raise InputError(
            f"{source} has a step of {format_duration(index.step)}, and daily values or finer are needed; "
            f"a file of capacities goes after {option('installed')}"
        )
    fixed_start = on_fixed_clock(index, conversion.offset)
    days = _days_of(index, fixed_start, conversion.offset)
    in_window = (days >= conversion.window[0]) & (days <= conversion.window[1])
    values = np.where(in_window, usable_values(written), np.nan)
    if np.isnan(values).all():
        return None

    hours = index.hours
    if conversion.zone and index.step == 24:
        hours = np.where(hours == 24, day_lengths(days, conversion.zone), hours)
    capacity = np.ones(len(days))
    if installed := conversion.installed:
        capacity = installed.at(index.start)
        if np.isnan(values / capacity).all():
            raise InputError(
                f"{installed} has no capacity for the dates of {source}; "
                f"give {option('installed')} one that has"
            )
        if unknown := days[np.isnan(capacity) & ~np.isnan(values)].nunique():
            notes.append(Note(f"{counted(unknown, 'day')} with no installed capacity, taken as missing"))
        notes += installed.stale_figures(index.start[~np.isnan(values)])

    unit = _choose_unit(source, conversion, values / capacity, hours)
    if unit is None:
        remedy = f"{option('unit', 'MWh', of=DEMAND)} if it is energy"
        notes.append(Note(f"no unit is given, so it is taken as mean power in MW ({remedy})"))
    else:
        values = values * unit.scale / (hours if unit.kind == "energy" else 1) / capacity
    full_output = 1 / unit.scale if unit and unit.kind == "share" else None
    notes += suspicious_values(np.where(in_window, written, np.nan), index, full_output)
    if installed and 0 < (peak := np.nanmax(values)) < 0.01:
        notes.append(
            DataWarning(f"its capacity factor never exceeds {peak:.2g}; check {_scale_options(conversion)}")
        )
    values, impossible = _without_impossible_values(source, conversion, values, index)

    covered = np.where(np.isnan(values), 0.0, index.hours)
    intervals = {
        "total": np.nan_to_num(values) * covered,
        "hours": covered,
        "lacking": covered == 0,
        "first": fixed_start,
        "last": fixed_start + as_duration(index.hours),
    }
    sums = pd.DataFrame(intervals).groupby(days).agg(DAILY_SUMS)
    hourly = _hourly_means(fixed_start, index.hours, values).clip(*conversion.bounds)
    return Converted(source, sums[sums.hours > 0], hourly, unit, [*notes, *impossible])


def _days_of(index: TimeIndex, fixed_start: pd.DatetimeIndex, offset: float | None) -> pd.DatetimeIndex:
    """Return each interval's day: the local one, unless the timestamps are from another zone."""
    ahead = 0 if index.standard_offset is None or offset is None else index.standard_offset - offset
    return (index.start if 0 <= ahead <= 1 else fixed_start).normalize()


def _hourly_means(start: pd.DatetimeIndex, hours: Array, values: Array) -> "pd.Series[float]":
    """Average intervals to hours. A value counts in each hour for as long as its interval overlaps it."""
    known = ~np.isnan(values) & (hours < 24)
    begin = start[known].to_numpy().astype("datetime64[s]").astype(np.int64)  # seconds since 1970
    end = begin + np.round(hours[known] * 3600).astype(np.int64)
    # There is one entry for each interval and each hour that it touches.
    touched = (end - 1) // 3600 - begin // 3600 + 1
    interval = np.repeat(np.arange(len(begin)), touched)
    hour = begin[interval] // 3600 + np.arange(len(interval)) - (np.cumsum(touched) - touched)[interval]
    overlap = (np.minimum(end[interval], (hour + 1) * 3600) - np.maximum(begin[interval], hour * 3600)) / 3600
    distinct, position = np.unique(hour, return_inverse=True)
    means = np.bincount(position, overlap * values[known][interval]) / np.bincount(position, overlap)
    return pd.Series(means, pd.DatetimeIndex((distinct * 3600).astype("datetime64[s]")).as_unit("ns"))


def _without_impossible_values(
    source: FileColumn, conversion: Conversion, values: Array, index: TimeIndex
) -> tuple[Array, list[Note]]:
    """Take a few impossible values as missing, and refuse a column that has many."""
    low, high = (1 - MAX_CAPACITY_FACTOR, MAX_CAPACITY_FACTOR) if conversion.is_site else conversion.bounds
    if not (impossible := (values < low) | (values > high)).any():
        return values, []
    what, row = "capacity factor" if conversion.is_site else "demand", int(impossible.argmax())
    found = (
        f"{counted(int(impossible.sum()), 'value')} that no {what} can have, "
        f"first {values[row]:.4g} on {index.format_time(index.start[row])}"
    )
    if impossible.sum() > MAX_IMPOSSIBLE * np.count_nonzero(~np.isnan(values)):
        raise InputError(f"{source} gives {found}; check the column, {_scale_options(conversion)}")
    return np.where(impossible, np.nan, values), [Note(f"{found}, taken as missing")]


def _scale_options(conversion: Conversion) -> str:
    return f"{option('unit')} and {option('installed')}" if conversion.is_site else option("unit")


# Units. In these functions, `values` are as written, over the MW installed if those are known.


def _choose_unit(source: FileColumn, conversion: Conversion, values: Array, hours: Array) -> Unit | None:
    """Return the unit of a column, checking that the series can have it. Only demand may have none."""
    unit = named_unit(conversion.unit) if conversion.unit else _written_unit(source, conversion, values)
    if conversion.is_site and conversion.installed:
        return _generation_unit(source, conversion.name, unit, values, hours)
    if conversion.is_site:
        return _capacity_factor_unit(source, conversion, unit, values)
    if unit and unit.kind == "share":
        raise InputError(
            f"{source} is a {unit.name}, and demand must be power or energy; "
            f"set {option('unit', 'MW', of=DEMAND)}"
        )
    return unit


def _written_unit(source: FileColumn, conversion: Conversion, values: Array) -> Unit | None:
    """Return the file's unit. An indirect one yields to the values: kW of a 1 kW plant are fractions."""
    unit = source.column.unit
    if unit is None or not source.column.unit_is_indirect:
        return unit
    if conversion.is_site and (not conversion.installed or (unit.scale < 1 and unit.kind == "power")):
        return None if np.nanquantile(values, 0.99) <= MAX_CAPACITY_FACTOR else unit
    return None if unit.kind == "share" else unit


def _capacity_factor_unit(
    source: FileColumn, conversion: Conversion, unit: Unit | None, values: Array
) -> Unit:
    """Return the unit of a site that has no installed capacity: a fraction or a percentage."""
    site = conversion.name
    installed = f"{option('installed', 'FILE')} or {option('installed', 'MW', of=site)}"
    if unit and unit.kind != "share":
        raise InputError(
            f"{source} is in {unit.name}, and a site needs a capacity factor; add {installed} with a number"
        )
    if unit is None and np.nanquantile(values, 0.99) > MAX_CAPACITY_FACTOR:
        raise InputError(
            f"{source} reaches {np.nanmax(values):g}, so it is not a capacity factor; for percentages add "
            f"{option('unit', 'percent', of=site)}, and for generation {installed}"
        )
    if unit and unit.name == "percent" and not conversion.unit and np.nanmax(values) <= 1:
        raise InputError(
            f"{source} is marked as percent but never exceeds 1; settle it with "
            f"{option('unit', 'fraction', of=site)} or {option('unit', 'percent', of=site)}"
        )
    return unit or UNITS["fraction"]


def _generation_unit(source: FileColumn, site: str, unit: Unit | None, values: Array, hours: Array) -> Unit:
    """Return the unit of a site that has an installed capacity. If none is written, the values must tell."""
    if unit and unit.kind == "share":
        raise InputError(
            f"{source} is a capacity factor already; give its MW with {option('initial_capacity', of=site)}, "
            f"not {option('installed')}"
        )
    if unit:
        return unit
    peaks = {"mw": np.nanquantile(values, 0.99)}  # the capacity factor, in each unit that it may have
    if not (hours == 1).all():
        peaks["mwh"] = np.nanquantile(values / hours, 0.99)
    plausible = [key for key, factor in peaks.items() if 0.1 < factor <= MAX_CAPACITY_FACTOR]
    if len(plausible) != 1:
        raise InputError(
            f"{source} has no unit, and its values do not tell power from energy; add one, such as "
            f"{option('unit', 'MW', of=site)} or {option('unit', 'MWh', of=site)}"
        )
    return UNITS[plausible[0]]
