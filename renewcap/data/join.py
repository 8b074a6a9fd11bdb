"""The sites' capacity factors and demand, joined on days."""

import datetime
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap._utils.provenance import DEMAND, Reading, Series
from renewcap._utils.time import count
from renewcap.data.catalogue import Catalogue, Piece
from renewcap.data.clock import HOUR
from renewcap.data.daylight import RULES, clock_rule
from renewcap.data.hours import common_offset, whole_days
from renewcap.data.installed import Installed, find_installed
from renewcap.data.power import SUMS, Daily, Request, daily
from renewcap.data.quality import gaps
from renewcap.data.units import UNITS
from renewcap.errors import InputError

Window = tuple[datetime.date | None, datetime.date | None]
COVERED = 0.9  # of 24 hours, for a day to count


@dataclass(frozen=True)
class History:
    """The days on which every series has a value: a column for each site, then one for demand.

    `hours` has the same columns, 24 rows for each of `days` and no gaps, or is None if all series are daily.
    Its clock is fixed, while `days` are local ones: in summer time the two begin an hour apart.
    """

    days: pd.DataFrame
    series: list[Series]  # as they were found, with their full headers
    origins: list[str]  # the same, in words
    installed: dict[str, float]  # MW on the last day, where it is known
    notes: list[str]
    hours: pd.DataFrame | None = None
    finer: pd.DataFrame | None = None  # like `days`; False where `hours` only repeats the day's mean
    utc_offset: float | None = None  # of the clock of `hours`; None if the data name no zone

    @property
    def warnings(self) -> list[str]:
        """The notes that cast doubt on the values."""
        return [note for note in self.notes if ": Warning: " in note]


def read_history(
    catalogue: Catalogue,
    sites: Mapping[str, Series],
    demand: Series,
    reading: Reading,
    window: Window,
    utc_offset: float | None = None,
) -> History:
    """`utc_offset` asks for the clock of an earlier history."""
    if DEMAND in sites:
        raise InputError(f"a site is called {DEMAND}, as the demand is; give it another name")
    wanted = {**sites, DEMAND: demand}
    found = _find(catalogue, wanted)
    sheets = list({id(piece.sheet): piece.sheet for pieces in found.values() for piece in pieces}.values())
    notes = [
        f"{Path(s.name).name}: {note}" for s in sheets for note in (*s.notes, *s.clock.notes, *gaps(s.clock))
    ]
    notes = list(dict.fromkeys(notes))
    offset = common_offset(sheets, utc_offset, notes)
    hourly = {}
    rule = None if reading.timezone else clock_rule(catalogue.sheets)
    zone = reading.timezone or RULES.get(rule or "")
    limits = pd.Timestamp(window[0] or "1800-01-01"), pd.Timestamp(window[1] or "2200-01-01")

    files = dict.fromkeys(series.installed_file for series in sites.values() if series.installed_file)
    capacities = {None: catalogue} | {file: Catalogue([Path(file)], reading) for file in files}
    columns, resolved, origins, installed, daily_energy = [], [], [], {}, False
    for name, series in wanted.items():
        pieces, header, capacity = found[name], found[name][0].column.header, None
        if series.installed or series.installed_file:
            capacity = find_installed(name, series, header, capacities[series.installed_file])
            installed[name] = capacity
        request = Request(name, series.unit, capacity, zone, limits, offset)
        parts = [(piece, part) for piece in pieces if (part := daily(piece, request))]
        own = list(dict.fromkeys(note for _, part in parts for note in part.notes))
        if (means := _one_series(parts, request, own)).empty:
            raise _no_day(pieces[0], window)
        columns.append(means.rename(name))
        hourly[name] = pd.concat([part.hourly for _, part in parts]).groupby(level=0).mean()
        notes += [f"{name}: {note}" for note in own]
        unit = next((part.unit for _, part in parts if part.unit), UNITS["mw"])
        daily_energy |= unit.kind == "energy" and pieces[0].sheet.clock.step == 24
        resolved.append(_resolved(series, header, capacity))
        origins.append(f"{header}, read as {unit.name}" + (f", over {capacity}" if capacity else ""))
    if daily_energy and not reading.timezone:
        lengths = f"23 to 25 hours, since the clock changes of {rule} show in it" if rule else "24 hours"
        notes.append(f"A day's energy is spread over {lengths}; --timezone sets the clock changes")

    days = _join(columns, notes)
    last = pd.DatetimeIndex(days.index[-1:])
    megawatts = {name: float(capacity.at(last)[0]) for name, capacity in installed.items()}
    hours, finer = whole_days(days, hourly)
    if hours is None:
        return History(days, resolved, origins, megawatts, notes)
    notes += [
        f"{name}: only daily means on {count(flat, 'day')}, which are taken as flat"
        for name in finer
        if (flat := int((~finer[name]).sum()))
    ]
    return History(days, resolved, origins, megawatts, notes, hours, finer, offset)


def _find(catalogue: Catalogue, wanted: Mapping[str, Series]) -> dict[str, list[Piece]]:
    found, taken = {}, set()
    for name, series in wanted.items():
        option = "--demand COLUMN" if name == DEMAND else f"--site '{name}=COLUMN'"
        found[name] = catalogue.find(series.column, f"name it with {option}")
        for piece in found[name]:
            if id(piece) in taken:
                raise InputError(f"{piece} is named twice; give each site and the demand its own column")
            taken.add(id(piece))
    return found


def _resolved(series: Series, header: str, capacity: Installed | None) -> Series:
    # A FILE:COLUMN name is kept, because the header alone was not enough.
    column = series.column if ":" in series.column and ":" not in header else header
    installed = capacity.column or series.installed if capacity else None
    return series.model_copy(update={"column": column, "installed": installed})


def _one_series(parts: list[tuple[Piece, Daily]], request: Request, notes: list[str]) -> "pd.Series[float]":
    """Daily means. Files for successive periods may share a day between them, or overlap if they agree."""
    if not parts:
        return pd.Series(dtype=float)
    each = pd.concat([part.sums.assign(part=at) for at, (_, part) in enumerate(parts)])
    days = each.groupby(level=0).agg(SUMS)
    shared = days.hours <= pd.to_timedelta(days["last"] - days["first"]) / HOUR + 0.01
    whole = each[each.hours >= COVERED * 24]
    means = (whole.total / whole.hours).groupby(level=0)
    if (clash := ~np.isclose(means.max(), means.min(), rtol=1e-3)).any():
        day = means.max().index[int(clash.argmax())]
        rivals = whole.loc[[day]].assign(mean=lambda rows: rows.total / rows.hours).sort_values("mean")
        one, other = (Path(parts[at][0].sheet.name).name for at in sorted(rivals.part.iloc[[0, -1]]))
        header = parts[0][0].column.header
        raise InputError(
            f"{one} and {other} differ in {header} on {day:%Y-%m-%d}; leave one out, or "
            f"name the column as FILE:COLUMN, such as '{one}:{header}'"
        )
    joint = (days.total / days.hours).where(shared & (days.hours >= COVERED * 24))
    series = joint.fillna(means.mean()).dropna()
    if partial := len(days) - len(series):
        notes.append(f"{count(partial, 'day')} with under {COVERED:.0%} of the hours, taken as missing")
    if short := int((days.lacking[series.index] > 0).sum()):
        notes.append(f"{count(short, 'day')} averaged over the hours that have a value")
    if request.is_site and (outside := int((~series.between(0, 1)).sum())):
        notes.append(f"{count(outside, 'daily mean')} just outside 0 to 1, moved to the edge")
    return series.clip(0, 1) if request.is_site else series


def _no_day(piece: Piece, window: Window) -> InputError:
    within, start = " between --from and --to" if any(window) else "", piece.sheet.clock.start
    return InputError(
        f"{piece} has no complete day{within}; its rows run from {start[0]:%Y-%m-%d} to "
        f"{start[-1]:%Y-%m-%d}, and a day needs values for nearly all its hours, zeros included"
    )


def _join(columns: list["pd.Series[float]"], notes: list[str]) -> pd.DataFrame:
    table = pd.concat(columns, axis=1, sort=True)
    days = table.dropna()
    spans = "; ".join(f"{c.name} {c.index[0]:%Y-%m-%d} to {c.index[-1]:%Y-%m-%d}" for c in columns)
    if days.empty:
        raise InputError(f"the series have no day in common ({spans}); give files for the same period")
    if len({(column.index[0], column.index[-1]) for column in columns}) > 1:
        notes.append(f"Only the days that all series have are used: {spans}")
    span = pd.date_range(days.index[0], days.index[-1])
    if missing := len(span) - len(days):
        each = ", ".join(f"{c.name} {lack:,}" for c in columns if (lack := int(c.reindex(span).isna().sum())))
        notes.append(f"{count(missing, 'day')} of {len(span):,} left out for want of a value ({each})")
    return days
