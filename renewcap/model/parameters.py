"""The parameters of a capacity model, validated once. docs/reference/model-file.md gives their units."""

import datetime
import hashlib
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import AfterValidator, Field, model_validator

from renewcap._utils.io import write_text
from renewcap._utils.provenance import Calibration
from renewcap._utils.schema import FrozenDict, NonNegative, Positive, Refusal, Schema, suggest
from renewcap._utils.time import HOURS_A_YEAR
from renewcap._utils.yaml_files import yaml_text
from renewcap.model.files import find_model_file, read_model_file
from renewcap.model.plausibility import free_asset_warning, quick_payback_warning
from renewcap.model.seasons import Season, Shape, is_flat
from renewcap.model.shocks import Shock

MAX_SITES = 200
MAX_JUMPS = 50_000  # expected, on one path
MAX_CYCLES = 10_000  # of one harmonic, over the horizon
MAX_SHOCKS = 50
MAX_HOURLY_YEARS = 100  # single precision tells the hours apart well beyond this
STORAGE = "storage"  # the store's name, wherever a site's would stand


class Source(Schema):
    """A compound Poisson process with `intensity` jumps a year, of exponential size."""

    intensity: NonNegative
    mean_size: Positive


class Component(Schema):
    """One entry of the latent process H: dH = -reversion H dt + sum over sources of loading dL."""

    reversion: NonNegative
    loadings: Annotated[Mapping[str, NonNegative], AfterValidator(FrozenDict)]
    season: Season
    shape: Shape | None = None


class Site(Component):
    """A technology at a location, with capacity factor V = 1 - exp(-s(t) H)."""

    initial_factor: Annotated[NonNegative, Field(lt=1)]
    initial_capacity: NonNegative
    unit_cost: NonNegative
    annual_cost: NonNegative = 0.0
    build_rate: NonNegative | None = None
    lead_time: NonNegative = 0.0

    @property
    def initial_latent(self) -> float:
        """H(0), which follows from V(0)."""
        return -math.log1p(-self.initial_factor) / float(self.season(0))


class Storage(Schema):
    """A store whose capacity is a power. It holds `hours` of that, and keeps `efficiency` of its intake."""

    hours: Positive
    efficiency: Annotated[Positive, Field(le=1)]
    initial_capacity: NonNegative = 0.0
    unit_cost: NonNegative = 0.0
    annual_cost: NonNegative = 0.0
    build_rate: NonNegative | None = None
    lead_time: NonNegative = 0.0


class Demand(Component):
    """The demand D = p(t) (floor + H), where p is its season."""

    initial: NonNegative
    floor: NonNegative = 0.0

    @property
    def initial_latent(self) -> float:
        """H(0), which follows from D(0)."""
        return max(self.initial / float(self.season(0)) - self.floor, 0.0)


class Model(Schema):
    """A capacity model: sites, one demand, and the jump sources that drive them.

    A model is validated when it is made, and cannot be changed. Its fields are the keys of a model file,
    and its mappings keep the file's order. Time is in years.

    Attributes:
        horizon: The length of the planning period.
        discount_rate: The continuous rate at which running costs are discounted.
        sources: The compound Poisson processes behind weather and demand, by name.
        sites: The technologies at their locations, by name.
        demand: The demand that the sites serve.
        shortfall_price: The cost of one unit of power that is unmet for a year.
        storage: The store, if there is one.
        shocks: Lasting changes in demand or in the shortfall price, by name.
        start: The date of t = 0, if the model has one.
        calibration: Where a fitted model came from.

    Example:
        ```python
        model = renewcap.Model.load("paper")
        print(model.horizon, list(model.sites))
        ```
    """

    horizon: Positive
    discount_rate: NonNegative
    sources: Annotated[Mapping[str, Source], AfterValidator(FrozenDict)]
    sites: Annotated[Mapping[str, Site], AfterValidator(FrozenDict)]
    demand: Demand
    shortfall_price: NonNegative = 1.0
    storage: Storage | None = None
    shocks: Annotated[Mapping[str, Shock], AfterValidator(FrozenDict)] = FrozenDict()
    start: datetime.date | None = None
    calibration: Calibration | None = None

    @classmethod
    def load(cls, source: str | Path | Mapping[str, Any]) -> Self:
        """Read and validate a model.

        Args:
            source: A name such as "paper", the path of a YAML file, or a dict with a file's keys. A name
                is looked up in ./conf/model, and then among the shipped models.

        Returns:
            The validated model.

        Raises:
            InputError: If there is no such model, or one of its keys is missing, unknown or out of range.

        Example:
            ```python
            model = renewcap.Model.load("three_sites")
            longer = renewcap.Model.load(model.model_dump() | {"horizon": 2})
            ```
        """
        if isinstance(source, str | Path):
            source = read_model_file(find_model_file(source))
        return cls.parse(source, "model")

    def save(self, path: str | Path) -> None:
        """Write a model file that `load` reads back as an equal model.

        Args:
            path: The YAML file to write. Missing folders are created, and an existing file is replaced.

        Raises:
            InputError: If the file cannot be written.

        Example:
            ```python
            renewcap.Model.load("paper").save("conf/model/mine.yaml")
            ```
        """
        content = self.model_dump(mode="json", exclude_defaults=True)
        write_text(Path(path).expanduser(), yaml_text(content))

    @property
    def components(self) -> tuple[Site | Demand, ...]:
        """The entries of H: the sites, then demand."""
        return (*self.sites.values(), self.demand)

    @property
    def assets(self) -> dict[str, Site | Storage]:
        """What a policy can build, in the order of its columns: the sites, then the store."""
        return {**self.sites, STORAGE: self.storage} if self.storage else {**self.sites}

    @property
    def source_names(self) -> list[str]:
        """The names of the sources and then the shocks, in the order in which `Moment.source` counts."""
        return [*self.sources, *self.shocks]

    @property
    def intensity(self) -> float:
        """The expected number of jumps a year, over all sources and shocks."""
        return sum(part.intensity for parts in (self.sources, self.shocks) for part in parts.values())

    @property
    def fastest_reversion(self) -> float:
        """The highest reversion rate of any site, demand or shock."""
        shocks = [shock.reversion for shock in self.shocks.values()]
        return max([part.reversion for part in self.components] + shocks)

    @property
    def features(self) -> frozenset[str]:
        """Which of "shapes", "storage", "shocks" and "lead_times" it has. Not every solver takes all."""
        present = {
            "shapes": not all(is_flat(part.shape) for part in self.components),
            "storage": self.storage,
            "shocks": self.shocks,
            "lead_times": any(asset.lead_time for asset in self.assets.values()),
        }
        return frozenset(feature for feature, value in present.items() if value)

    @property
    def warnings(self) -> list[str]:
        """Messages about values that are valid, but unlikely to be meant."""
        found = (self._asset_warning(name, asset) for name, asset in self.assets.items())
        return [warning for warning in found if warning]

    @property
    def fingerprint(self) -> str:
        """A short hash that is equal for equal models."""
        # Defaults are left out, so that a new optional key changes no hash.
        ordered = self.model_dump(mode="json", exclude_defaults=True, exclude={"calibration"})
        for component in (*ordered["sites"].values(), ordered["demand"]):
            component["loadings"] = [component["loadings"].get(name, 0.0) for name in self.sources]
        return hashlib.sha256(ascii(ordered).encode()).hexdigest()[:16]

    def _asset_warning(self, name: str, asset: Site | Storage) -> str | None:
        if asset.lead_time >= self.horizon:
            key = STORAGE if asset is self.storage else f"sites.{name}"
            return (
                f"model.{key}.lead_time = {asset.lead_time:g} reaches the horizon of {self.horizon:g}, "
                f"so {name} can never be built; shorten it, or extend the horizon."
            )
        if asset.build_rate == 0:
            return None  # it cannot grow, so its cost decides nothing
        yearly_cost = asset.annual_cost + asset.unit_cost / self.horizon
        remedy = "give it an annual_cost, a unit_cost or a build_rate"
        free = free_asset_warning(name, yearly_cost, asset.build_rate is not None, remedy)
        return free or quick_payback_warning(name, yearly_cost, self.shortfall_price / HOURS_A_YEAR)

    @model_validator(mode="after")
    def _check_sites_and_demand(self) -> Self:
        if not 1 <= len(self.sites) <= MAX_SITES:
            raise Refusal("sites", f"{len(self.sites)} sites; give between 1 and {MAX_SITES}")
        for key, parts in (("sources", self.sources), ("shocks", self.shocks)):
            intensity = sum(part.intensity for part in parts.values())
            if (jumps := intensity * self.horizon) > MAX_JUMPS:
                raise Refusal(
                    key,
                    f"an intensity of {intensity:g} over a horizon of {self.horizon:g} is {jumps:,.0f} "
                    f"expected jumps per path, and the limit is {MAX_JUMPS:,}; lower one of the two",
                )
        keys = [*(f"sites.{name}" for name in self.sites), "demand"]
        for key, component in zip(keys, self.components, strict=True):
            for name in component.loadings:
                if name not in self.sources:
                    raise Refusal(f"{key}.loadings.{name}", f"unknown source; {suggest(name, self.sources)}")
            self._check_season(f"{key}.season", component.season)
        least = float(self.demand.season(0)) * self.demand.floor
        if self.demand.initial < least * (1 - 1e-9):
            raise Refusal(
                "demand.initial",
                f"{self.demand.initial:g} is below the floor; it must be at least "
                f"floor x season at t = 0, which is {least:.10g}",
            )
        return self

    @model_validator(mode="after")
    def _check_store_and_shocks(self) -> Self:
        if self.storage and STORAGE in self.sites:
            raise Refusal(f"sites.{STORAGE}", "this name stands for the model's store; rename the site")
        if self.storage and self.horizon > MAX_HOURLY_YEARS:
            raise Refusal(
                "horizon",
                f"{self.horizon:g} years is too long to run a store hour by hour; "
                f"it must be at most {MAX_HOURLY_YEARS}",
            )
        if len(self.shocks) > MAX_SHOCKS:
            raise Refusal("shocks", f"{len(self.shocks)} shocks; give at most {MAX_SHOCKS}")
        for name in self.shocks:
            if name in self.sources:
                raise Refusal(f"shocks.{name}", "a source has this name too; rename one of the two")
        return self

    def _check_season(self, key: str, season: Season) -> None:
        for index, harmonic in enumerate(season.harmonics):
            if harmonic.period < self.horizon / MAX_CYCLES:
                raise Refusal(
                    f"{key}.harmonics.{index}.period",
                    f"{harmonic.period:g} is too short; it must be at least horizon / {MAX_CYCLES:,}",
                )
        if season.lower_bound(self.horizon) > 1e-9 * abs(season.level):
            return  # skip the search below, which is slow for weekly harmonics
        when, lowest = season.lowest(self.horizon)
        if lowest <= 1e-9 * abs(season.level):
            raise Refusal(
                key,
                f"it falls to {round(lowest, 9):g} at t = {when:.4g} and must be positive over the "
                "whole horizon; raise its level or shrink its trend and harmonics",
            )
