"""The options of a calibration, as the command line or a notebook gives them, and their checks.

Values may be text or Python's own. Messages name the command's flags. Nothing here imports pandas.
"""

import datetime
import math
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.schema import LARGEST
from renewcap.calibration.assumptions import Assumptions
from renewcap.data.names import best_matches, without_unit
from renewcap.data.options import by_name
from renewcap.errors import InputError
from renewcap.model.files import read_yaml
from renewcap.model.parameters import MAX_SITES, STORAGE
from renewcap.model.shocks import Shock

PER_ASSET = ("annual_cost", "unit_cost", "build_rate", "lead_time", "initial_capacity")

Amount = float | str | None
Date = datetime.date | str | None
Named = float | str | Path | Mapping[str, Any] | Iterable[str] | None  # for all, or by name, or as NAME=VALUE


@dataclass(frozen=True)
class Options:
    """One field for each flag, but those of `Reading`."""

    sites: str | Iterable[str] | Mapping[str, str]
    demand: str
    installed: Named = None
    unit: Named = None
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
    annual_cost: Named = None
    unit_cost: Named = None
    build_rate: Named = None
    lead_time: Named = None
    initial_capacity: Named = None

    def window(self) -> tuple[datetime.date | None, datetime.date | None]:
        first, last = self._date("from_"), self._date("to")
        if first and last and first > last:
            raise InputError(f"--from {first} is after --to {last}; swap them")
        return first, last

    def named_sites(self, headers: list[str]) -> dict[str, Series]:
        sites, listed = {}, entries(self.sites)
        if not 1 <= len(listed) <= MAX_SITES:
            raise InputError(f"{len(listed)} sites cannot be fitted; give at least 1 and at most {MAX_SITES}")
        for entry in listed:
            name, equals, column = map(str.strip, entry.partition("="))
            if not equals or any(entry in headers[index] for index in best_matches(entry, headers)):
                name, column = without_unit(entry.strip()), entry
            if name == STORAGE and self.storage_hours is not None:
                raise InputError(
                    f"--site {entry}: {STORAGE} stands for the store; write --site NAME={column}"
                )
            # ${ would be taken for one of Hydra's references.
            if not name or name == DEMAND or name in sites or "${" in name:
                raise InputError(
                    f"--site {entry}: the name {name!r} is taken or not allowed; write --site NAME=COLUMN"
                )
            sites[name] = Series(column=column)
        return sites

    def installed_sites(self) -> list[str]:
        """The entries of --installed without the store's, whose capacity divides no column."""
        return [entry for entry in entries(self.installed) if entry not in self._installed_store()]

    def assumptions(self, sites: Collection[str]) -> Assumptions:
        hours, efficiency = self._store()
        if (horizon := self._number("horizon")) == 0:
            raise InputError("--horizon 0 leaves nothing to plan; give a positive number of years")
        if (discount_rate := self._rate("discount_rate")) and discount_rate < 0:
            raise InputError(f"--discount-rate {self.discount_rate} is negative; give 0 or more")
        assets = [*sites, STORAGE] if hours else list(sites)
        per_asset: dict[str, Any] = {key: _by_asset(key, getattr(self, key), assets) for key in PER_ASSET}
        standing = _by_asset("installed", self._installed_store(), assets)
        return Assumptions(
            start=self._date("start"),
            horizon=horizon,
            discount_rate=discount_rate,
            shortfall_per_mwh=self._number("shortfall_per_mwh"),
            demand_growth=self._rate("demand_growth") or 0.0,
            storage_hours=hours,
            storage_efficiency=efficiency,
            shocks={} if self.shocks is None else _shocks(self.shocks),
            **per_asset | {"initial_capacity": standing | per_asset["initial_capacity"]},
        )

    def _installed_store(self) -> list[str]:
        has_store = self.storage_hours is not None
        return [entry for entry in entries(self.installed) if has_store and entry.startswith(f"{STORAGE}=")]

    def _store(self) -> tuple[float | None, float | None]:
        if self.storage_hours is not None and not 0 < _float(self.storage_hours) <= LARGEST:
            raise InputError(
                f"--storage-hours {self.storage_hours} is not a positive number; give the hours that a full "
                "store lasts, such as 4"
            )
        if self.storage_efficiency is None:
            return self._number("storage_hours"), None
        if not 0 < (efficiency := _share(self.storage_efficiency)) <= 1:
            raise InputError(
                f"--storage-efficiency {self.storage_efficiency} is not above 0 and at most 1; "
                "give the share that a round trip keeps, as 0.88 or 88%"
            )
        if self.storage_hours is None:
            raise InputError("--storage-efficiency is for a store; add one with --storage-hours")
        return self._number("storage_hours"), efficiency

    def _number(self, key: str) -> float | None:
        return None if (value := getattr(self, key)) is None else _amount(key, value)

    def _rate(self, key: str) -> float | None:
        if (value := getattr(self, key)) is None:
            return None
        if not abs(rate := _share(value)) < 1:
            raise InputError(
                f"{flag(key)} {value} is not a rate below 100% a year; write 2% as 2% or as 0.02"
            )
        return rate

    def _date(self, key: str) -> datetime.date | None:
        if (value := getattr(self, key)) is None:
            return None
        try:
            day = datetime.datetime.fromisoformat(str(value)).date()
        except ValueError:
            day = datetime.date.min
        if not 1800 < day.year < 2200:
            raise InputError(f"{flag(key)} {value} is not a date such as 2019-12-31, from 1801 to 2199")
        return day


def flag(key: str) -> str:
    return f"--{key.strip('_').replace('_', '-')}"


def entries(value: Named) -> list[str]:
    """As the command line would have them."""
    if hasattr(value, "items"):  # a dict, or a pandas Series
        return [f"{name}={entry}" for name, entry in value.items()]  # type: ignore[union-attr]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return list(map(str, value))
    return [] if value is None else [str(value)]


def _by_asset(key: str, given: Named, assets: list[str]) -> dict[str, float]:
    listed = entries(given)
    values: dict[str, float] = {}
    for entry in listed:
        if entry.startswith(f"{STORAGE}=") and not best_matches(STORAGE, assets):
            raise InputError(f"{flag(key)} {entry}: the model has no store; add one with --storage-hours")
    for name, text in by_name(flag(key), listed, assets):
        values |= dict.fromkeys(assets if name is None else [name], _amount(key, text, name))
    return values


def _shocks(given: str | Path | Mapping[str, Any]) -> dict[str, Shock]:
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


def _amount(key: str, value: object, asset: str | None = None) -> float:
    if not 0 <= (number := _float(value)) <= LARGEST:
        where = f"{flag(key)} of {asset}" if asset else flag(key)
        raise InputError(f"{where}: {value} is not a number of 0 or more, such as 2.5 or 1500")
    return number


def _share(value: object) -> float:
    return _float(str(value).removesuffix("%")) / (100 if str(value).endswith("%") else 1)


def _float(value: object) -> float:
    try:
        return float(str(value))
    except ValueError:
        return math.nan
