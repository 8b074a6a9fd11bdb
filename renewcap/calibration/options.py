"""Parse and check the options of a calibration, as the command line or Python gives them.

Values may be text or Python's own, and messages name the command's flags. Nothing here imports pandas.
"""

import datetime
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.schema import LARGEST
from renewcap._utils.yaml_files import read_yaml
from renewcap.data.messages import option
from renewcap.data.names import best_matches, without_unit
from renewcap.data.options import PerSeries, as_entries, by_name
from renewcap.errors import InputError
from renewcap.model.parameters import MAX_SITES, STORAGE
from renewcap.model.shocks import Shock

DEFAULT_HORIZON = 10
# Round numbers that give a plan worth looking at. They are marked wherever they are shown.
PLACEHOLDER_ANNUAL_COST = 100_000.0
PLACEHOLDER_SHORTFALL_PER_MWH = 100.0
PLACEHOLDER_DISCOUNT_RATE = 0.05
PLACEHOLDER_EFFICIENCY = 0.85

Amount = float | str | None
Date = datetime.date | str | None


@dataclass(frozen=True)
class Assumptions:
    """What the data cannot tell: the planner's costs, limits and outlook.

    None, or an asset that is left out of a dict, stands for "not given". `storage_hours` makes a store.
    """

    start: datetime.date | None = None
    horizon: float | None = None
    discount_rate: float | None = None
    shortfall_per_mwh: float | None = None
    demand_growth: float = 0.0
    storage_hours: float | None = None
    storage_efficiency: float | None = None
    shocks: dict[str, Shock] = field(default_factory=dict)
    annual_cost: dict[str, float] = field(default_factory=dict)
    unit_cost: dict[str, float] = field(default_factory=dict)
    build_rate: dict[str, float] = field(default_factory=dict)
    lead_time: dict[str, float] = field(default_factory=dict)
    initial_capacity: dict[str, float] = field(default_factory=dict)

    def has_cost(self, asset: str) -> bool:
        """Tell whether either kind of cost was given for an asset."""
        return asset in self.annual_cost or asset in self.unit_cost

    def placeholders(self, assets: list[str]) -> list[str]:
        """List each value that stands in for one not given, with the flag that replaces it."""
        found = []
        if without_cost := [asset for asset in assets if not self.has_cost(asset)]:
            cost = f"{PLACEHOLDER_ANNUAL_COST:,.0f} per MW a year"
            found.append(f"the annual cost of {', '.join(without_cost)}, {cost} (--annual-cost)")
        if self.storage_hours and self.storage_efficiency is None:
            found.append(f"the efficiency of {STORAGE}, {PLACEHOLDER_EFFICIENCY:g} (--storage-efficiency)")
        if self.shortfall_per_mwh is None:
            price = f"{PLACEHOLDER_SHORTFALL_PER_MWH:g} per MWh"
            found.append(f"the shortfall price, {price} (--shortfall-per-mwh)")
        if self.discount_rate is None:
            found.append(f"the discount rate, {PLACEHOLDER_DISCOUNT_RATE:g} (--discount-rate)")
        return found


@dataclass(frozen=True)
class Options:
    """The options as they were given: one field for each flag, but those of `Reading`."""

    sites: str | Iterable[str] | Mapping[str, str]
    demand: str
    installed: PerSeries = None
    unit: PerSeries = None
    from_: Date = None
    to: Date = None
    start: Date = None
    horizon: Amount = None
    discount_rate: Amount = None
    shortfall_per_mwh: Amount = None
    demand_growth: Amount = None
    storage_hours: Amount = None
    storage_efficiency: Amount = None
    shocks: str | Path | Mapping[str, Any] | None = None
    annual_cost: PerSeries = None
    unit_cost: PerSeries = None
    build_rate: PerSeries = None
    lead_time: PerSeries = None
    initial_capacity: PerSeries = None

    def window(self) -> tuple[datetime.date | None, datetime.date | None]:
        """Return the first and the last day to fit."""
        first, last = _date("from", self.from_), _date("to", self.to)
        if first and last and first > last:
            raise InputError(f"--from {first} is after --to {last}; swap them")
        return first, last

    def named_sites(self, headers: list[str]) -> dict[str, Series]:
        """Return each site's name and column. `headers` tell a header with "=" in it from NAME=COLUMN."""
        sites, entries = {}, as_entries(self.sites)
        if not 1 <= len(entries) <= MAX_SITES:
            raise InputError(
                f"{len(entries)} sites cannot be fitted; give at least 1 and at most {MAX_SITES}"
            )
        for entry in entries:
            name, equals, column = map(str.strip, entry.partition("="))
            if not equals or any(entry in headers[index] for index in best_matches(entry, headers)):
                name, column = without_unit(entry.strip()), entry
            if name == STORAGE and self.storage_hours is not None:
                raise InputError(
                    f"--site {entry}: {STORAGE} stands for the store; write --site NAME={column}"
                )
            # Hydra would take ${ in a name for an interpolation.
            if not name or name == DEMAND or name in sites or "${" in name:
                raise InputError(
                    f"--site {entry}: the name {name!r} is taken or not allowed; write --site NAME=COLUMN"
                )
            sites[name] = Series(column=column)
        return sites

    def installed_sites(self) -> list[str]:
        """Return the entries of --installed without the store's, whose capacity divides no column."""
        return [entry for entry in as_entries(self.installed) if entry not in self._installed_store()]

    def assumptions(self, sites: Collection[str]) -> Assumptions:
        """Parse the options that are not about the data."""
        hours, efficiency = self._store()
        horizon = None if self.horizon is None else _amount("horizon", self.horizon)
        if horizon == 0:
            raise InputError("--horizon 0 leaves nothing to plan; give a positive number of years")
        if (discount_rate := _rate("discount_rate", self.discount_rate)) and discount_rate < 0:
            raise InputError(f"--discount-rate {self.discount_rate} is negative; give 0 or more")
        price = (
            None if self.shortfall_per_mwh is None else _amount("shortfall_per_mwh", self.shortfall_per_mwh)
        )
        assets = [*sites, STORAGE] if hours else list(sites)
        installed_store = _by_asset("installed", self._installed_store(), assets)
        return Assumptions(
            start=_date("start", self.start),
            horizon=horizon,
            discount_rate=discount_rate,
            shortfall_per_mwh=price,
            demand_growth=_rate("demand_growth", self.demand_growth) or 0.0,
            storage_hours=hours,
            storage_efficiency=efficiency,
            shocks={} if self.shocks is None else _shocks(self.shocks),
            annual_cost=_by_asset("annual_cost", self.annual_cost, assets),
            unit_cost=_by_asset("unit_cost", self.unit_cost, assets),
            build_rate=_by_asset("build_rate", self.build_rate, assets),
            lead_time=_by_asset("lead_time", self.lead_time, assets),
            initial_capacity=installed_store | _by_asset("initial_capacity", self.initial_capacity, assets),
        )

    def _installed_store(self) -> list[str]:
        if self.storage_hours is None:
            return []
        return [entry for entry in as_entries(self.installed) if entry.startswith(f"{STORAGE}=")]

    def _store(self) -> tuple[float | None, float | None]:
        """Return the store's hours and its efficiency."""
        hours = None if self.storage_hours is None else _number(self.storage_hours)
        if hours is not None and not 0 < hours <= LARGEST:
            raise InputError(
                f"--storage-hours {self.storage_hours} is not a positive number; give the hours that a full "
                "store lasts, such as 4"
            )
        if self.storage_efficiency is None:
            return hours, None
        if not 0 < (efficiency := _share(self.storage_efficiency)) <= 1:
            raise InputError(
                f"--storage-efficiency {self.storage_efficiency} is not above 0 and at most 1; "
                "give the share that a round trip keeps, as 0.88 or 88%"
            )
        if hours is None:
            raise InputError("--storage-efficiency is for a store; add one with --storage-hours")
        return hours, efficiency


def _by_asset(key: str, given: PerSeries, assets: list[str]) -> dict[str, float]:
    """Parse an amount that is given for all assets, for some by name, or both."""
    entries = as_entries(given)
    for entry in entries:
        if entry.startswith(f"{STORAGE}=") and not best_matches(STORAGE, assets):
            raise InputError(f"{option(key)} {entry}: the model has no store; add one with --storage-hours")
    amounts: dict[str, float] = {}
    for name, text in by_name(option(key), entries, assets):
        amounts |= dict.fromkeys(assets if name is None else [name], _amount(key, text, name))
    return amounts


def _shocks(given: str | Path | Mapping[str, Any]) -> dict[str, Shock]:
    """Parse the `shocks:` block of a file, or that block itself."""
    block: Any = given
    if isinstance(given, str | Path):
        content = read_yaml(Path(given).expanduser())
        block = content.get("shocks") if isinstance(content, dict) else None
    if not isinstance(block, Mapping) or not block:
        raise InputError(
            f"--shocks {given} has no `shocks:` block; give one with entries such as "
            "growth: {scales: demand, intensity: 0.4, mean_size: 0.1}"
        )
    if names := [name for name in block if "${" in str(name)]:
        raise InputError(f"shocks.{names[0]}: a name may not contain ${{; rename it")
    return {str(name): Shock.parse(shock, f"shocks.{name}") for name, shock in block.items()}


def _date(key: str, value: Date) -> datetime.date | None:
    if value is None:
        return None
    try:
        day = datetime.datetime.fromisoformat(str(value)).date()
    except ValueError:
        day = datetime.date.min
    if not 1800 < day.year < 2200:
        raise InputError(f"{option(key)} {value} is not a date such as 2019-12-31, from 1801 to 2199")
    return day


def _rate(key: str, value: Amount) -> float | None:
    if value is None:
        return None
    if not abs(rate := _share(value)) < 1:
        raise InputError(f"{option(key)} {value} is not a rate below 100% a year; write 2% as 2% or as 0.02")
    return rate


def _amount(key: str, value: object, asset: str | None = None) -> float:
    if not 0 <= (number := _number(value)) <= LARGEST:
        where = f"{option(key)} of {asset}" if asset else option(key)
        raise InputError(f"{where}: {value} is not a number of 0 or more, such as 2.5 or 1500")
    return number


def _share(value: object) -> float:
    """Parse a fraction or a percentage. Anything else is NaN."""
    text = str(value)
    return _number(text.removesuffix("%")) / 100 if text.endswith("%") else _number(text)


def _number(value: object) -> float:
    """Parse a number. Anything else, such as True, is NaN."""
    try:
        return float(str(value))
    except ValueError:
        return math.nan
