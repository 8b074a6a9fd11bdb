"""Join the sites' capacity factors and the demand on common days and hours."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap._utils.provenance import DEMAND, Reading, Series
from renewcap._utils.text import counted
from renewcap.data.catalogue import Catalogue, FileColumn
from renewcap.data.messages import DataWarning, Detail, Note, SeriesError, errors_about, option
from renewcap.data.quality import gaps, wrong_clocks
from renewcap.data.series import DAILY_SUMS, Conversion, Converted, InstalledCapacity, convert, find_installed
from renewcap.data.time_zones import REGIONS, common_offset, region_of_daily_energies
from renewcap.data.timestamps import HOUR
from renewcap.data.units import UNITS, Unit
from renewcap.errors import InputError

Window = tuple[datetime.date | None, datetime.date | None]  # the first and the last day
MIN_COVERAGE = 0.9  # of 24 hours, for a day to count


@dataclass(frozen=True)
class History:
    """The days on which every series has a value, with a column for each site and then one for demand.

    `hours` has the same columns, 24 rows for each of `days` and no gaps, or is None if all series are daily.
    Its clock is fixed, while `days` are local ones: in summer time the two begin an hour apart.
    """

    days: pd.DataFrame
    series: list[Series]  # as they were found, with their full headers
    origins: list[str]  # the same, in words
    installed: dict[str, float]  # MW on the last day, where it is known
    findings: list[Note]
    hours: pd.DataFrame | None = None
    finer: pd.DataFrame | None = None  # like `days`; False where `hours` only repeats the day's mean
    utc_offset: float | None = None  # of the clock of `hours`; None if the data name no zone

    @property
    def notes(self) -> list[str]:
        """All the findings, with the warnings labelled as such."""
        return [note.labelled() for note in self.findings]

    @property
    def warnings(self) -> list[str]:
        """The findings that cast doubt on the values."""
        return [str(note) for note in self.findings if isinstance(note, DataWarning)]

    @property
    def remarks(self) -> list[str]:
        """The findings that are not warnings."""
        return [str(note) for note in self.findings if not isinstance(note, DataWarning)]


@dataclass(frozen=True)
class _WholeSeries:
    """One series, put together from its columns in all the files."""

    daily: "pd.Series[float]"
    hourly: "pd.Series[float]"  # empty if the columns are daily
    unit: Unit
    notes: list[Note]


def read_history(
    catalogue: Catalogue,
    sites: Mapping[str, Series],
    demand: Series,
    reading: Reading,
    window: Window,
    utc_offset: float | None = None,
    net_demand: bool = False,
) -> History:
    """Read capacity factors and demand from the columns of a catalogue.

    Args:
        catalogue: The files.
        sites: Where each site's values are. There may be none.
        demand: Where the demand is.
        reading: The options with which the catalogue was read.
        window: The first and the last day. Either may be None.
        utc_offset: The clock of an earlier history, to put the hours on the same one.
        net_demand: Whether demand may be below 0, as it is when generation has been taken off.

    Raises:
        SeriesError: If one series cannot be found or used.
        InputError: If the series cannot be joined.
    """
    if DEMAND in sites:
        raise SeriesError(f"a site is called {DEMAND}, as the demand is; give it another name", DEMAND)
    wanted = {**sites, DEMAND: demand}
    sources = _find_columns(catalogue, wanted)
    datasets = list(dict.fromkeys(source.dataset for columns in sources.values() for source in columns))
    notes = list(catalogue.notes)
    for dataset in datasets:
        notes += [
            note.about(dataset.file) for note in (*dataset.notes, *dataset.index.notes, *gaps(dataset.index))
        ]
    if utc_offset is None and (home := sources[DEMAND][0].dataset).zone not in (None, "UTC"):
        utc_offset = home.index.standard_offset
    offset, offset_notes = common_offset(datasets, utc_offset)
    notes += offset_notes

    region = None if reading.timezone else region_of_daily_energies(catalogue.datasets)
    limits = pd.Timestamp(window[0] or "1800-01-01"), pd.Timestamp(window[1] or "2200-01-01")
    installed = _installed_capacities(catalogue, sites, sources, reading)
    series: dict[str, _WholeSeries] = {}
    for name, given in wanted.items():
        zone = sources[name][0].dataset.zone or reading.timezone or REGIONS.get(region or "")
        conversion = Conversion(name, given.unit, installed.get(name), zone, limits, offset, net_demand)
        with errors_about(name):
            series[name] = _read_series(sources[name], conversion, has_window=any(window))
        notes += [note.about(name) for note in series[name].notes]
    has_daily_energy = any(
        each.unit.kind == "energy" and sources[name][0].dataset.index.step == 24
        for name, each in series.items()
    )
    if has_daily_energy and not reading.timezone:
        lengths = f"23 to 25 hours, since the clock changes of {region} show in it" if region else "24 hours"
        notes.append(
            Note(f"A day's energy is spread over {lengths}; {option('timezone')} sets the clock changes")
        )

    days, join_notes = _common_days({name: each.daily for name, each in series.items()})
    hourly = {name: each.hourly for name, each in series.items()}
    hours, finer = _whole_days(days, hourly)
    notes += join_notes
    if hours is not None:
        notes += [
            Note(f"only daily means on {counted(flat, 'day')}, which are taken as flat", name)
            for name in series
            if (flat := int((~finer[name]).sum()))
        ]
        notes += wrong_clocks(hourly, {name: columns[0].dataset for name, columns in sources.items()})

    last_day = pd.DatetimeIndex(days.index[-1:])
    headers = {name: columns[0].header for name, columns in sources.items()}
    return History(
        days=days,
        series=[_as_found(given, headers[name], installed.get(name)) for name, given in wanted.items()],
        origins=[_origin(headers[name], series[name].unit, installed.get(name)) for name in wanted],
        installed={name: float(capacity.at(last_day)[0]) for name, capacity in installed.items()},
        findings=[note for note in dict.fromkeys(notes) if not isinstance(note, Detail)],
        hours=hours,
        finer=None if hours is None else finer,
        utc_offset=None if hours is None else offset,
    )


def _find_columns(catalogue: Catalogue, wanted: Mapping[str, Series]) -> dict[str, list[FileColumn]]:
    sources: dict[str, list[FileColumn]] = {}
    taken: set[FileColumn] = set()
    for name, series in wanted.items():
        with errors_about(name):
            sources[name] = catalogue.find(
                series.column, f"name it with {option('column', 'COLUMN', of=name)}"
            )
            if twice := [source for source in sources[name] if source in taken]:
                raise InputError(f"{twice[0]} is named twice; give each site and the demand its own column")
        taken.update(sources[name])
    return sources


def _installed_capacities(
    catalogue: Catalogue,
    sites: Mapping[str, Series],
    sources: Mapping[str, list[FileColumn]],
    reading: Reading,
) -> dict[str, InstalledCapacity]:
    """Find the capacity of each site whose columns hold generation, reading each file of capacities once."""
    catalogues: dict[str | None, Catalogue] = {None: catalogue}
    capacities = {}
    for name, series in sites.items():
        file = series.installed_file
        with errors_about(name):
            if file and file not in catalogues:
                catalogues[file] = Catalogue([Path(file)], reading)
            if file or series.installed:
                capacities[name] = find_installed(name, series, sources[name][0].header, catalogues[file])
    return capacities


def _as_found(series: Series, header: str, capacity: InstalledCapacity | None) -> Series:
    """Put the full headers in place of the user's parts of them."""
    # A name of the form FILE:COLUMN is kept, because the header alone was not enough.
    column = series.column if ":" in series.column and ":" not in header else header
    installed = (capacity.column or series.installed) if capacity else None
    return series.model_copy(update={"column": column, "installed": installed})


def _origin(header: str, unit: Unit, capacity: InstalledCapacity | None) -> str:
    return f"{header}, read as {unit.name}" + (f", over {capacity}" if capacity else "")


def _read_series(sources: list[FileColumn], conversion: Conversion, has_window: bool) -> _WholeSeries:
    parts = [part for source in sources if (part := convert(source, conversion))]
    daily, daily_notes = _daily_means(parts, conversion) if parts else (pd.Series(dtype=float), [])
    if daily.empty:
        within = f" between {option('from')} and {option('to')}" if has_window else ""
        start = sources[0].dataset.index.start
        raise InputError(
            f"{sources[0]} has no complete day{within}; its rows run from {start[0]:%Y-%m-%d} to "
            f"{start[-1]:%Y-%m-%d}, and a day needs values for nearly all its hours, zeros included"
        )
    return _WholeSeries(
        daily=daily,
        hourly=pd.concat([part.hourly for part in parts]).groupby(level=0).mean(),
        unit=next((part.unit for part in parts if part.unit), UNITS["mw"]),
        notes=[note for part in parts for note in part.notes] + daily_notes,
    )


def _daily_means(parts: list[Converted], conversion: Conversion) -> tuple["pd.Series[float]", list[Note]]:
    """Average each day. Files for successive periods may share a day, or overlap if they agree."""
    by_part = pd.concat([part.daily_sums.assign(part=number) for number, part in enumerate(parts)])
    complete = by_part[by_part.hours >= MIN_COVERAGE * 24].assign(mean=lambda sums: sums.total / sums.hours)
    _check_agreement(complete, parts)

    days = by_part.groupby(level=0).agg(DAILY_SUMS)
    has_no_overlap = days.hours <= pd.to_timedelta(days["last"] - days["first"]) / HOUR + 0.01
    pooled = (days.total / days.hours).where(has_no_overlap & (days.hours >= MIN_COVERAGE * 24))
    means = pooled.fillna(complete["mean"].groupby(level=0).mean()).dropna()

    notes = []
    if partial := len(days) - len(means):
        notes.append(
            Note(f"{counted(partial, 'day')} with under {MIN_COVERAGE:.0%} of the hours, taken as missing")
        )
    if short := int((days.lacking[means.index] > 0).sum()):
        notes.append(Note(f"{counted(short, 'day')} averaged over the hours that have a value"))
    if conversion.is_site and (outside := int((~means.between(0, 1)).sum())):
        notes.append(Note(f"{counted(outside, 'daily mean')} just outside 0 to 1, moved to the edge"))
    return means.clip(*conversion.bounds), notes


def _check_agreement(complete: pd.DataFrame, parts: list[Converted]) -> None:
    """Refuse files that each have the whole of a day, with different means."""
    means = complete["mean"].groupby(level=0)
    if (differ := ~np.isclose(means.max(), means.min(), rtol=1e-3)).any():
        day = means.max().index[int(differ.argmax())]
        extremes = complete.loc[[day]].sort_values("mean").part.iloc[[0, -1]]
        one, other = (parts[number].source.dataset.file for number in sorted(extremes))
        header = parts[0].source.header
        raise InputError(
            f"{one} and {other} differ in {header} on {day:%Y-%m-%d}; leave one out, or "
            f"name the column as FILE:COLUMN, such as '{one}:{header}'"
        )


def _common_days(daily: Mapping[str, "pd.Series[float]"]) -> tuple[pd.DataFrame, list[Note]]:
    """Keep the days that all series have, and note what that leaves out."""
    days = pd.concat(daily, axis=1, sort=True).dropna()
    spans = {
        name: f"{means.index[0]:%Y-%m-%d} to {means.index[-1]:%Y-%m-%d}" for name, means in daily.items()
    }
    listed = "; ".join(f"{name} {span}" for name, span in spans.items())
    if days.empty:
        raise InputError(f"the series have no day in common ({listed}); give files for the same period")
    notes = []
    if len(set(spans.values())) > 1:
        notes.append(Note(f"Only the days that all series have are used: {listed}"))
    period = pd.date_range(days.index[0], days.index[-1])
    if missing := len(period) - len(days):
        lacking = {name: int(means.reindex(period).isna().sum()) for name, means in daily.items()}
        each = ", ".join(f"{name} {number:,}" for name, number in lacking.items() if number)
        notes.append(
            Note(f"{counted(missing, 'day')} of {len(period):,} left out for want of a value ({each})")
        )
    return days, notes


def _whole_days(
    days: pd.DataFrame, hourly: Mapping[str, "pd.Series[float]"]
) -> tuple[pd.DataFrame | None, pd.DataFrame]:
    """Return 24 rows for each of `days`, and for which days and series the hours were recorded.

    The odd hour that a day lacks is interpolated. A day that is known only by its mean is flat.
    """
    dates = pd.DatetimeIndex(days.index)
    times = dates.repeat(24) + np.tile(np.arange(24), len(days)) * HOUR.to_timedelta64()
    hours, recorded = days.iloc[np.arange(len(times)) // 24].set_axis(times), {}
    for name, values in hourly.items():
        recorded[name] = times.isin(values.index).reshape(-1, 24).sum(axis=1) > 12
        if recorded[name].any():
            known = pd.DatetimeIndex(values.index)
            filled = np.interp((times - times[0]) / HOUR, (known - times[0]) / HOUR, values)
            hours[name] = np.where(recorded[name].repeat(24), filled, hours[name])
    finer = pd.DataFrame(recorded, dates)
    return hours if finer.to_numpy().any() else None, finer
