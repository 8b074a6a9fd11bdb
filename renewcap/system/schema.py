"""What a planner has: the keys of a system file, validated once. docs/reference/system-file.md explains each.

Power is in MW, energy in MWh, time in years, and money in any one currency.
"""

import datetime
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Annotated, Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import (
    AfterValidator,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    model_validator,
)

from renewcap._utils.arrays import Array
from renewcap._utils.provenance import Reading
from renewcap._utils.schema import (
    LARGEST,
    FrozenDict,
    Integer,
    NonNegative,
    Positive,
    Refusal,
    Schema,
    suggest,
)
from renewcap.model.shocks import ShockProcess
from renewcap.system.fleet import Fleet, annuity_factor, discounted_length, standing_matrix

STORAGE = "storage"  # the store's name among the assets
MAX_HORIZON = 100
MAX_ASSETS = 100
MAX_SHOCKS = 50
MAX_JUMPS_A_YEAR = 1000
# The columns of an hourly dispatch that are not assets.
RESERVED_NAMES = ("demand", "unmet", "curtailed", "spilled", "state_of_charge", "price", STORAGE)
FRAME = "(a DataFrame)"  # stands for one in a stored config


def _amount(value: Any) -> float:
    """Check one value of a path. Text is taken if it spells a number, as it is for every other key."""
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 <= number <= LARGEST:
        raise ValueError(f"{value!r} is not allowed; give a number that is 0 or more")
    return number


def _by_year(value: Any) -> FrozenDict[float]:
    if not isinstance(value, Mapping):
        raise ValueError(
            f"{value!r} is not allowed; give years and numbers, such as {{2030: 500, 2035: 800}}"
        )
    amounts: dict[str, float] = {}
    for key, amount in value.items():
        year = re.fullmatch(r"([12]\d{3})(\.0)?", str(key).strip())
        if year is None or year[1] in amounts:
            raise Refusal(str(key), "each key must be a year, such as 2030, with a space after its colon")
        try:
            amounts[year[1]] = _amount(amount)
        except ValueError as error:
            raise Refusal(str(key), str(error)) from None
    return FrozenDict(sorted(amounts.items()))


def _path(value: Any) -> float | FrozenDict[float]:
    if isinstance(value, list | tuple) or (isinstance(value, Mapping) and not value):
        raise ValueError("give one number, or years and numbers such as {2025: 80, 2045: 300}")
    return _by_year(value) if isinstance(value, Mapping) else _amount(value)


def _rate(value: float) -> float:
    if value >= 1:
        raise ValueError(f"{value:g} is a rate of {value:.0%} a year; for {value:g}% write {value / 100:g}")
    return value


def _share(value: float) -> float:
    if value > 1:
        hint = f"; for {value:g}% write {value / 100:g}" if value <= 100 else ""
        raise ValueError(f"{value:g} is not allowed: it must be a share between 0 and 1{hint}")
    return value


def _text(value: Any) -> Any:
    """A column or a name may look like a number, which YAML has then made of it."""
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return f"{value:.15g}" if is_number else value


def _named(parts: Any) -> Any:
    """Names are text, and a name with nothing after it has all the defaults."""
    if not isinstance(parts, Mapping):
        return {} if parts is None else parts
    return {_text(name): {} if part is None else part for name, part in parts.items()}


def _listed(value: Any) -> Any:
    return tuple(value) if isinstance(value, list | tuple) else (value,)


def _first_of_year(value: Any) -> Any:
    return f"{_text(value)}-01-01" if re.fullmatch(r"\d{4}", str(_text(value))) else value


def _last_of_year(value: Any) -> Any:
    return f"{_text(value)}-12-31" if re.fullmatch(r"\d{4}", str(_text(value))) else value


def _sources(value: Any) -> tuple[Any, ...]:
    sources = () if value is None else _listed(value)
    if not all(isinstance(source, str | os.PathLike) or hasattr(source, "iloc") for source in sources):
        raise ValueError("give a file or a list of files; from Python, a DataFrame will do too")
    return tuple(os.fspath(source) if isinstance(source, os.PathLike) else source for source in sources)


def _source_names(sources: tuple[Any, ...]) -> list[str]:
    return [source if isinstance(source, str) else FRAME for source in sources]


_AS_GIVEN = PlainSerializer(lambda value: dict(value) if isinstance(value, Mapping) else value)
# A number, or {year: value}: each value holds on 1 January, with straight lines between and flat ends.
YearPath = Annotated[float | Mapping[str, float], PlainValidator(_path), _AS_GIVEN]
MegawattsByYear = Annotated[Mapping[str, float], PlainValidator(_by_year), _AS_GIVEN]
Rate = Annotated[NonNegative, AfterValidator(_rate)]
Share = Annotated[NonNegative, AfterValidator(_share)]
PositiveShare = Annotated[Positive, AfterValidator(_share)]
Text = Annotated[str, BeforeValidator(_text)]
FirstDay = Annotated[datetime.date, BeforeValidator(_first_of_year)]
LastDay = Annotated[datetime.date, BeforeValidator(_last_of_year)]


def path_at(path: float | Mapping[str, float], calendar_years: ArrayLike) -> Array:
    """Return a path's values at times such as 2030.5, the middle of 2030."""
    if isinstance(path, Mapping):
        return np.interp(np.asarray(calendar_years, dtype=float), list(map(float, path)), list(path.values()))
    return np.full(np.shape(calendar_years), path)


class Weather(Reading):
    """Where the hours come from: recorded `data`, with the options for reading them, or a fitted `model`."""

    model_config = ConfigDict(serialize_by_alias=True)

    data: Annotated[tuple[Any, ...], PlainValidator(_sources), PlainSerializer(_source_names)] = ()
    first_day: FirstDay | None = Field(None, alias="from")
    last_day: LastDay | None = Field(None, alias="to")
    # As calibrate's flags: one value for every series, or a value by name.
    unit: Text | Annotated[dict[str, Text], BeforeValidator(_named)] | None = None
    installed: Text | Annotated[dict[str, Text], BeforeValidator(_named)] | None = None

    model: Text | None = None
    years: Annotated[Integer, Field(ge=1, le=200)] | None = None  # to simulate; 6 by default
    seed: Annotated[Integer, Field(ge=0)] | None = None

    @property
    def reading(self) -> Reading:
        return Reading(**{key: getattr(self, key) for key in Reading.model_fields})

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if bool(self.data) == bool(self.model):
            raise ValueError("give either `data`, a file of hours, or `model`, a fitted model to simulate")
        for name, field in type(self).model_fields.items():
            for_model = name in ("model", "years", "seed")
            if getattr(self, name) != field.default and for_model != bool(self.model):
                source = "model" if for_model else "data"
                raise Refusal(field.alias or name, f"this key is for weather.{source}; leave it out")
        if self.first_day and self.last_day and self.first_day > self.last_day:
            raise Refusal("to", f"{self.last_day} is before `from`, which is {self.first_day}; swap them")
        return self


class Demand(Schema):
    """The demand's column, and how it grows."""

    column: Text | None = None
    multiplier: YearPath = 1.0


class Asset(Schema):
    """What sites, the store and plants have in common: costs, a life, a fleet and limits."""

    overnight_cost: YearPath = 0.0
    cost_of_capital: Rate | None = None
    annual_cost: NonNegative = 0.0
    lifetime: Annotated[Integer, Field(ge=1, le=1000)] | None = None
    lead_time: Annotated[Integer, Field(ge=0, le=1000)] = 0
    initial_capacity: NonNegative = 0.0
    retirements: MegawattsByYear = FrozenDict()
    additions: MegawattsByYear = FrozenDict()
    max_capacity: NonNegative | None = None
    max_build: YearPath | None = None

    def existing_capacity(self, years: ArrayLike) -> Array:
        """Return the MW that stand in calendar `years` with no order: the initial fleet and the additions."""
        years = np.asarray(years)
        capacity = np.full(years.shape, self.initial_capacity)
        for sign, changes in ((-1, self.retirements), (1, self.additions)):
            for year, megawatts in changes.items():
                capacity += np.where(years >= int(year), sign * megawatts, 0.0)
        return capacity.clip(min=0)

    @model_validator(mode="after")
    def _consistent_asset(self) -> Self:
        if self.overnight_cost and self.lifetime is None:
            raise Refusal("overnight_cost", "it is repaid over the asset's life; add `lifetime`, in years")
        if (retired := sum(self.retirements.values())) > self.initial_capacity * (1 + 1e-9):
            raise Refusal(
                "retirements",
                f"they add up to {retired:,.10g} MW, and initial_capacity is {self.initial_capacity:,.10g}; "
                "give what closes in each year, and not a running total",
            )
        return self


class Site(Asset):
    """An asset whose output follows a series of capacity factors, such as wind, solar or run-of-river."""

    column: Text | None = None


class Storage(Asset):
    """A store whose capacity is a power. It holds `hours` of that, and keeps `efficiency` of its intake."""

    hours: Positive
    efficiency: PositiveShare


class Plant(Asset):
    """An asset that runs when it is needed, at a cost per MWh."""

    marginal_cost: YearPath
    emissions: NonNegative = 0.0
    availability: Share = 1.0


class Shock(ShockProcess):
    """A lasting change in whatever it `scales`, such as `demand` or `ccgt.marginal_cost`."""

    scales: Annotated[tuple[str, ...], BeforeValidator(_listed), Field(min_length=1)]


class Risk(Schema):
    """The objective is (1 - weight) x the mean cost + weight x the mean of the dearest `share` of futures."""

    weight: Share = 0.0
    share: PositiveShare = 0.05


class System(Schema):
    """A power system and the years to plan. Mappings keep their file order."""

    weather: Weather
    start: FirstDay
    horizon: Annotated[Integer, Field(ge=1, le=MAX_HORIZON)]
    discount_rate: Rate
    shortfall_per_mwh: Positive
    carbon_price: YearPath = 0.0
    max_emissions: YearPath | None = None
    demand: Demand = Demand()
    sites: Annotated[Mapping[str, Site], BeforeValidator(_named), AfterValidator(FrozenDict)] = FrozenDict()
    storage: Storage | None = None
    plants: Annotated[Mapping[str, Plant], BeforeValidator(_named), AfterValidator(FrozenDict)] = FrozenDict()
    shocks: Annotated[Mapping[str, Shock], BeforeValidator(_named), AfterValidator(FrozenDict)] = FrozenDict()
    risk: Risk | None = None

    @property
    def assets(self) -> dict[str, Asset]:
        """Everything that can stand, in the order of every array: the sites, the store, then the plants."""
        store = {STORAGE: self.storage} if self.storage else {}
        return {**self.sites, **store, **self.plants}

    @property
    def years(self) -> NDArray[np.int64]:
        """The calendar year in which each year of the plan starts."""
        return self.start.year + np.arange(self.horizon)

    @property
    def order_times(self) -> Array:
        """The start of each year of the plan, in calendar years with a fraction, as `path_at` takes them."""
        days = datetime.date(self.start.year, 12, 31).timetuple().tm_yday
        return self.years.astype(float) + (self.start.timetuple().tm_yday - 1) / days

    @property
    def shock_targets(self) -> list[str]:
        """The names that a shock's `scales` may hold."""
        return [
            "demand",
            "shortfall_price",
            "carbon_price",
            *(f"{name}.marginal_cost" for name in self.plants),
            *(f"{name}.overnight_cost" for name in self.assets),
        ]

    def key_of(self, asset: str) -> str:
        """Return an asset's dotted key in the file, such as `plants.ccgt`."""
        return asset if asset == STORAGE else f"{'sites' if asset in self.sites else 'plants'}.{asset}"

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        for fault in (*self._name_faults(), *self._ceiling_faults(), *self._shock_faults()):
            raise fault
        return self

    def _name_faults(self) -> Iterator[Refusal]:
        for group, parts in (("sites", self.sites), ("plants", self.plants)):
            for name in parts:
                if name in RESERVED_NAMES:
                    yield Refusal(
                        f"{group}.{name}", "results use this name for something else; choose another"
                    )
        for name in self.plants:
            if name in self.sites:
                yield Refusal(f"plants.{name}", "a site has this name too; rename one of the two")
        if not 1 <= len(self.assets) <= MAX_ASSETS:
            yield Refusal("sites", f"a system needs 1 to {MAX_ASSETS} assets, under sites, storage or plants")

    def _ceiling_faults(self) -> Iterator[Refusal]:
        for name, asset in self.assets.items():
            existing = asset.existing_capacity(self.years)
            if asset.max_capacity is not None and existing.max() > asset.max_capacity * (1 + 1e-9):
                yield Refusal(
                    f"{self.key_of(name)}.max_capacity",
                    f"{asset.max_capacity:,.10g} MW is below the {existing.max():,.10g} MW that stand in "
                    f"{self.years[existing.argmax()]} with no order; raise it, as it counts the whole fleet",
                )

    def _shock_faults(self) -> Iterator[Refusal]:
        if self.risk is not None and not self.shocks:
            yield Refusal(
                "risk", "without shocks a plan has one cost and no risk; add `shocks`, or leave it out"
            )
        if self.shocks and self.max_emissions is not None:
            yield Refusal(
                "max_emissions", "a cap cannot be combined with shocks; use carbon_price in its place"
            )
        if len(self.shocks) > MAX_SHOCKS:
            yield Refusal("shocks", f"there are {len(self.shocks)}; give at most {MAX_SHOCKS}")
        for name, shock in self.shocks.items():
            if shock.intensity > MAX_JUMPS_A_YEAR:
                yield Refusal(
                    f"shocks.{name}.intensity", f"it is in jumps a year; give {MAX_JUMPS_A_YEAR} at most"
                )
            for target in shock.scales:
                if target not in self.shock_targets:
                    reason = f"{target} names nothing; {suggest(target, self.shock_targets)}"
                    yield Refusal(f"shocks.{name}.scales", reason)
                elif shock.scales.count(target) > 1:
                    yield Refusal(f"shocks.{name}.scales", f"{target} is named twice; name it once")


def fleet_of(system: System) -> Fleet:
    """Return the map from a system's yearly orders to its standing capacity and capital cost."""
    assets, dates, times = system.assets.values(), np.arange(system.horizon), system.order_times

    def limits(values: Iterable[YearPath | None]) -> Array:
        return np.array([path_at(np.inf if value is None else value, times) for value in values])

    lifetimes = [asset.lifetime or np.inf for asset in assets]
    return Fleet(
        stands=standing_matrix(dates, dates, [asset.lead_time for asset in assets], lifetimes),
        initial=np.array([asset.existing_capacity(system.years) for asset in assets]),
        weights=discounted_length(dates, 1, system.discount_rate),
        annuity=np.array([_annuity(asset, system) for asset in assets]),
        fixed_cost=np.array([asset.annual_cost for asset in assets]),
        max_build=limits(asset.max_build for asset in assets),
        max_capacity=limits(asset.max_capacity for asset in assets),
    )


def _annuity(asset: Asset, system: System) -> Array:
    """Return what each year's order pays per MW and year."""
    rate = system.discount_rate if asset.cost_of_capital is None else asset.cost_of_capital
    factor = annuity_factor(rate, asset.lifetime) if asset.lifetime else 0.0
    return path_at(asset.overnight_cost, system.order_times) * factor
