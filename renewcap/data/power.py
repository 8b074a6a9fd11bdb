"""One column as capacity factors, or as demand in MW, averaged to days and to hours."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from renewcap._utils.provenance import DEMAND
from renewcap._utils.time import Array, count
from renewcap.data.catalogue import Piece
from renewcap.data.clock import lasting
from renewcap.data.daylight import day_hours
from renewcap.data.hours import fixed_start, hourly_means
from renewcap.data.installed import Installed
from renewcap.data.quality import CODES, dropouts, duration, suspicious, when
from renewcap.data.steps import own_clock, own_step
from renewcap.data.units import UNITS, Unit, named_unit
from renewcap.errors import InputError

FULLEST = 1.05  # output may exceed the rating a little, and the rating may lag behind the building
MOST_IMPOSSIBLE = 0.01  # beyond this share, the unit is wrong rather than the values
SUMS = {"total": "sum", "hours": "sum", "lacking": "sum", "first": "min", "last": "max"}


@dataclass(frozen=True)
class Daily:
    sums: pd.DataFrame  # SUMS by day: value times hours, hours with a value, rows with none, and their span
    hourly: "pd.Series[float]"  # on the fixed clock; empty if the column is daily
    unit: Unit | None
    notes: list[str]


@dataclass(frozen=True)
class Request:
    """`name` is the site's, or "demand". `zone` gives the hours of a day's energy."""

    name: str
    unit: str | None
    installed: Installed | None
    zone: str | None
    window: tuple[pd.Timestamp, pd.Timestamp]
    offset: float | None  # of the fixed clock

    @property
    def is_site(self) -> bool:
        return self.name != DEMAND


def daily(piece: Piece, request: Request) -> Daily | None:
    """None if the piece has no value in the window."""
    clock, written = own_clock(piece.sheet.clock, piece.column.values)
    notes = [*piece.column.notes, *own_step(clock, piece.sheet.clock)]
    if clock.step > 24:
        raise InputError(
            f"{piece} has a step of {duration(clock.step)}, and daily values or finer are needed; "
            "a file of capacities goes after --installed"
        )
    fixed = fixed_start(clock, request.offset)
    # Days are the local ones, unless the stamps are from another zone.
    ahead = 0 if clock.standard is None or request.offset is None else clock.standard - request.offset
    days = (clock.start if 0 <= ahead <= 1 else fixed).normalize()
    out = np.isin(written, CODES) | dropouts(written)
    written = np.where((days >= request.window[0]) & (days <= request.window[1]), written, np.nan)
    values = np.where(out, np.nan, written)
    if np.isnan(values).all():
        return None
    hours = (
        np.where(clock.hours == 24, day_hours(days, request.zone), clock.hours)
        if request.zone and clock.step == 24
        else clock.hours
    )
    capacity = np.ones(len(days))
    if request.installed:
        capacity = request.installed.at(clock.start)
        if np.isnan(values / capacity).all():
            raise InputError(
                f"{request.installed} has no capacity for the dates of {piece}; give --installed one that has"
            )
        if unknown := days[np.isnan(capacity) & ~np.isnan(values)].nunique():
            notes.append(f"{count(unknown, 'day')} with no installed capacity, taken as missing")
        notes += request.installed.overdue(clock.start[~np.isnan(values)])

    unit = named_unit(request.unit) if request.unit else _written_unit(piece, request, values / capacity)
    unit = (_site_unit if request.is_site else _demand_unit)(piece, request, unit, values / capacity, hours)
    if unit is None:
        notes.append(
            "no unit is given, so it is taken as mean power in MW (--unit demand=MWh if it is energy)"
        )
    else:
        values = values * unit.scale / (hours if unit.kind == "energy" else 1) / capacity
    notes += suspicious(written, clock, 1 / unit.scale if unit and unit.kind == "share" else None)

    if request.installed and 0 < (peak := np.nanmax(values)) < 0.01:
        notes.append(f"Warning: its capacity factor never exceeds {peak:.2g}; check --unit and --installed")

    low, high = (1 - FULLEST, FULLEST) if request.is_site else (0.0, np.inf)
    if (impossible := (values < low) | (values > high)).any():
        what = "capacity factor" if request.is_site else "demand"
        row = int(impossible.argmax())
        found = (
            f"{count(int(impossible.sum()), 'value')} that no {what} can have, "
            f"first {values[row]:.4g} on {when(clock.start[row], clock)}"
        )
        if impossible.sum() > MOST_IMPOSSIBLE * np.count_nonzero(~np.isnan(values)):
            raise InputError(
                f"{piece} gives {found}; check the column, --unit{' and --installed' * request.is_site}"
            )
        notes.append(f"{found}, taken as missing")
    covered = np.where(impossible | np.isnan(values), 0.0, clock.hours)
    entries = pd.DataFrame(
        {"total": np.nan_to_num(values) * covered, "hours": covered, "lacking": covered == 0}
        | {"first": fixed, "last": fixed + lasting(clock.hours)}
    )
    sums = entries.groupby(days).agg(SUMS)
    hourly = hourly_means(fixed, clock.hours, np.where(covered > 0, values, np.nan))
    return Daily(sums[sums.hours > 0], hourly.clip(0, 1 if request.is_site else None), unit, notes)


def _written_unit(piece: Piece, request: Request, values: Array) -> Unit | None:
    """A unit from outside the column yields to its values: the kW of a 1 kW plant are capacity factors."""
    unit = piece.column.unit
    if unit is None or not piece.column.remote_unit:
        return unit
    if request.is_site and (not request.installed or (unit.scale < 1 and unit.kind == "power")):
        return None if np.nanquantile(values, 0.99) <= FULLEST else unit
    return None if unit.kind == "share" else unit


def _demand_unit(
    piece: Piece, request: Request, unit: Unit | None, values: Array, hours: Array
) -> Unit | None:
    if unit and unit.kind == "share":
        raise InputError(
            f"{piece} is a {unit.name}, and demand must be power or energy; set --unit demand=MW"
        )
    return unit


def _site_unit(piece: Piece, request: Request, unit: Unit | None, values: Array, hours: Array) -> Unit:
    """With no unit written, the size of `values` has to tell. They are per MW installed, if known."""
    name, peak = request.name, np.nanquantile(values, 0.99)
    if request.installed is None:
        if unit and unit.kind != "share":
            raise InputError(
                f"{piece} is in {unit.name}, and a site needs a capacity factor; "
                f"add --installed FILE, or --installed '{name}=MW' with a number"
            )
        if unit is None and peak > FULLEST:
            raise InputError(
                f"{piece} reaches {np.nanmax(values):g}, so it is not a capacity factor; for percentages add "
                f"--unit '{name}=percent', and for generation --installed FILE or --installed '{name}=MW'"
            )
        if unit and unit.name == "percent" and not request.unit and np.nanmax(values) <= 1:
            raise InputError(
                f"{piece} is marked as percent but never exceeds 1; "
                f"settle it with --unit '{name}=fraction' or --unit '{name}=percent'"
            )
        return unit or UNITS["fraction"]
    if unit and unit.kind == "share":
        raise InputError(
            f"{piece} is a capacity factor already; give its MW with --initial-capacity, not --installed"
        )
    if unit:
        return unit
    peaks = {"mw": peak} if (hours == 1).all() else {"mw": peak, "mwh": np.nanquantile(values / hours, 0.99)}
    plausible = [key for key, factor in peaks.items() if 0.1 < factor <= FULLEST]
    if len(plausible) != 1:
        raise InputError(
            f"{piece} has no unit, and its values do not tell power from energy; "
            f"add one, such as --unit '{name}=MW' or --unit '{name}=MWh'"
        )
    return UNITS[plausible[0]]
