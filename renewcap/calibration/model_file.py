"""Put a fit and the planner's assumptions together as a model, and write it as a commented file."""

import math
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from renewcap._utils.provenance import Calibration
from renewcap._utils.time import DAYS_A_YEAR, HOURS_A_YEAR
from renewcap._utils.yaml_files import yaml_text
from renewcap.calibration import options
from renewcap.calibration.daily import MAX_FACTOR, WEEKLY, Fit, Group
from renewcap.calibration.hourly import HourlyFit
from renewcap.calibration.options import Assumptions
from renewcap.errors import InputError
from renewcap.model.parameters import MAX_CYCLES, MAX_JUMPS, STORAGE, Component, Model, Site, Storage

_PLACEHOLDER = "PLACEHOLDER, replace it: "


def build_model(fit: Fit, given: Assumptions, installed: Mapping[str, float], record: Calibration) -> Model:
    """Make the model, in the typical state H = 1 at t = 0. `installed` is the MW on the last fitted day."""
    horizon = _horizon(fit, given.horizon)
    if given.demand_growth * horizon <= -0.5:
        raise InputError(
            f"--demand-growth {given.demand_growth:g} halves demand within {horizon:g} years; "
            "give a smaller fall, or a shorter --horizon"
        )
    source_names = _source_names(fit)

    sites = {}
    for i, site in enumerate(fit.days.columns[:-1]):
        typical = min(_rounded(-math.expm1(-float(fit.marginals[i].season(0)))), MAX_FACTOR)
        sites[site] = {
            **_fitted_keys(fit, i, source_names),
            "initial_factor": typical,
            **_assumed_keys(site, given, installed),
        }
    load = fit.marginals[-1]
    demand = {
        **_fitted_keys(fit, len(sites), source_names, given.demand_growth),
        "initial": _rounded(float(load.season(0))),
        "floor": _rounded(load.floor or 0.0),
    }
    price = _or_placeholder(given.shortfall_per_mwh, options.PLACEHOLDER_SHORTFALL_PER_MWH)
    content = {
        "horizon": horizon,
        "discount_rate": _or_placeholder(given.discount_rate, options.PLACEHOLDER_DISCOUNT_RATE),
        "sources": {
            name: {"intensity": _rounded(fit.sources[group]), "mean_size": 1}
            for group, name in source_names.items()
        },
        "sites": sites,
        "demand": demand,
        "shortfall_price": price * HOURS_A_YEAR,
        "shocks": given.shocks,
        "start": fit.start,
        "calibration": record,
    }
    if given.storage_hours:
        content["storage"] = {
            "hours": given.storage_hours,
            "efficiency": _or_placeholder(given.storage_efficiency, options.PLACEHOLDER_EFFICIENCY),
            **_assumed_keys(STORAGE, given, installed),
        }
    return Model.parse(content, "model")


def _fitted_keys(fit: Fit, i: int, source_names: dict[Group, str], growth: float = 0.0) -> dict[str, Any]:
    """Return the keys of a model file that the fit gives to series `i`."""
    marginal = fit.marginals[i]
    harmonics = [
        # A week's period keeps its digits, or the weekdays would drift over the years.
        {"period": round(each.period, 12), "sin": _rounded(each.sin), "cos": _rounded(each.cos)}
        for each in marginal.season.harmonics
    ]
    level = marginal.season.level
    return {
        "reversion": _rounded(marginal.reversion),
        "loadings": {
            name: _rounded(marginal.jump_size) for group, name in source_names.items() if i in group
        },
        "season": {"level": _rounded(level), "trend": _rounded(growth * level), "harmonics": harmonics},
        "shape": fit.shapes[i] if isinstance(fit, HourlyFit) else None,
    }


def _assumed_keys(asset: str, given: Assumptions, installed: Mapping[str, float]) -> dict[str, Any]:
    """Return the keys of a model file that the planner gives to a site or to the store."""
    default_cost = 0.0 if given.has_cost(asset) else options.PLACEHOLDER_ANNUAL_COST
    return {
        "initial_capacity": given.initial_capacity.get(asset, installed.get(asset, 0.0)),
        "unit_cost": given.unit_cost.get(asset, 0.0),
        "annual_cost": given.annual_cost.get(asset, default_cost),
        "build_rate": given.build_rate.get(asset),
        "lead_time": given.lead_time.get(asset, 0.0),
    }


def _source_names(fit: Fit) -> dict[Group, str]:
    common = [group for group in fit.sources if len(group) > 1]
    return {
        group: f"common_{common.index(group) + 1}" if group in common else f"{fit.days.columns[group[0]]}_own"
        for group in fit.sources
    }


def _horizon(fit: Fit, wanted: float | None) -> float:
    """Choose the horizon. The default gives way to the simulator's limits; one that is given does not."""
    intensity, longest = sum(fit.sources.values()), MAX_CYCLES * min(WEEKLY)
    if intensity:
        longest = min(longest, 0.999 * MAX_JUMPS / intensity)
    horizon = wanted or max(1, min(options.DEFAULT_HORIZON, math.floor(longest)))
    if horizon > longest:
        busiest = fit.days.columns[int(np.argmax([marginal.intensity for marginal in fit.marginals]))]
        raise InputError(
            f"a horizon of {horizon:g} years is too long to simulate: the fit has a weekly season and "
            f"{intensity:,.0f} jumps a year, most of all in {busiest}; "
            f"use --horizon {math.floor(longest * 10) / 10:g} or less, or fewer sites"
        )
    return horizon


def _or_placeholder(given: float | None, placeholder: float) -> float:
    return placeholder if given is None else given


def _rounded(value: float) -> float:
    return float(f"{value:.6g}")


# The file. Each function yields lines, which its caller indents.


def model_text(model: Model, given: Assumptions, remarks: Sequence[str]) -> str:
    """Write a calibrated model as YAML, with `remarks` at the top and a comment on each key."""
    printable = ("".join(each if each.isprintable() else " " for each in remark) for remark in remarks)
    heading = [f"# {line}" for remark in printable for line in textwrap.wrap(remark, 108)]
    return "\n".join([*heading, *_model_lines(model, given), ""])


def _model_lines(model: Model, given: Assumptions) -> Iterator[str]:
    yield _entry(
        "start", model.start and model.start.isoformat(), "the date of t = 0; the seasons are tied to it"
    )
    yield _entry("horizon", model.horizon, f"years of {DAYS_A_YEAR} days")
    yield _entry("discount_rate", model.discount_rate, "a year", placeholder=given.discount_rate is None)
    price = f"per MW-year unmet, which is {model.shortfall_price / HOURS_A_YEAR:g} per MWh"
    yield _entry("shortfall_price", model.shortfall_price, price, placeholder=given.shortfall_per_mwh is None)
    sources = (_entry(name, source.model_dump()) for name, source in model.sources.items())
    yield _block(
        "sources", sources, "intensity is in jumps a year; a common source moves several series at once"
    )
    yield _block(
        "sites", (_block(name, _site_lines(site, given.has_cost(name))) for name, site in model.sites.items())
    )
    yield _block("demand", _demand_lines(model))
    if model.storage:
        yield _block("storage", _storage_lines(model.storage, given), "its capacity is its power")
    if model.shocks:
        shocks = (
            _entry(name, shock.model_dump(exclude_defaults=True)) for name, shock in model.shocks.items()
        )
        yield _block("shocks", shocks, "assumed, never fitted; intensity and reversion are per year")
    if model.calibration:
        content = model.calibration.model_dump(mode="json", exclude_defaults=True)
        entries = (_entry(key, value) for key, value in content.items())
        yield _block("calibration", entries, "for renewcap backtest; no solver reads it")


def _site_lines(site: Site, has_cost: bool) -> Iterator[str]:
    yield from _process_lines(site)
    yield _entry("initial_factor", site.initial_factor, "typical for the start date")
    yield from _asset_lines(site, has_cost)
    yield from _shape_lines(site)


def _demand_lines(model: Model) -> Iterator[str]:
    yield from _process_lines(
        model.demand, trend="MW a year: growth is assumed (--demand-growth), never fitted"
    )
    yield _entry("floor", model.demand.floor, "the share of the season that does not come in jumps")
    yield _entry("initial", model.demand.initial, "MW, typical for the start date")
    yield from _shape_lines(model.demand)


def _storage_lines(store: Storage, given: Assumptions) -> Iterator[str]:
    yield _entry("hours", store.hours, "that a full store lasts at that power")
    kept = "the share of its intake that it keeps"
    yield _entry("efficiency", store.efficiency, kept, placeholder=given.storage_efficiency is None)
    yield from _asset_lines(store, given.has_cost(STORAGE))


def _process_lines(part: Component, trend: str = "") -> Iterator[str]:
    """Yield the reversion, the loadings and the season. The trend is shown if there is a comment for it."""
    if part.reversion:
        half_life = math.log(2) / part.reversion * DAYS_A_YEAR
        yield _entry("reversion", part.reversion, f"a year: a jump halves in {half_life:.1f} days")
    else:
        yield _entry("reversion", part.reversion, "the series is constant")
    yield _entry("loadings", dict(part.loadings))
    season = [_entry("level", part.season.level)]
    if trend:
        season.append(_entry("trend", part.season.trend, trend))
    if part.season.harmonics:
        season.append("harmonics:")
    for harmonic in part.season.harmonics:
        weekly = f"  # {harmonic.period * DAYS_A_YEAR:.3g} days" if harmonic.period < 0.1 else ""
        season.append(yaml_text([harmonic.model_dump()]).rstrip() + weekly)
    yield _block("season", iter(season))


def _asset_lines(asset: Site | Storage, has_cost: bool) -> Iterator[str]:
    yield _entry("initial_capacity", asset.initial_capacity, "MW")
    yield _entry("annual_cost", asset.annual_cost, "per MW a year", placeholder=not has_cost)
    yield _entry("unit_cost", asset.unit_cost, "per MW standing at the horizon")
    if asset.build_rate is not None:
        yield _entry("build_rate", asset.build_rate, "MW a year, at most")
    if asset.lead_time:
        yield _entry("lead_time", asset.lead_time, "years from an order until it stands")


def _shape_lines(part: Component) -> Iterator[str]:
    if part.shape is not None:
        yield "shape:  # over the day's mean: a row a month, and in it the hours from 00:00"
        yield yaml_text([list(row) for row in part.shape]).rstrip()


def _entry(key: str, value: object, comment: str = "", placeholder: bool = False) -> str:
    """Write a key and its value, with a mapping of plain values on one line."""
    text = yaml_text({key: value}, compact=isinstance(value, dict)).rstrip("\n")
    return f"{text}  # {_PLACEHOLDER if placeholder else ''}{comment}" if comment else text


def _block(key: str, entries: Iterator[str], comment: str = "") -> str:
    """Write a key with entries indented below it."""
    lines = [f"  {line}" for entry in entries for line in entry.split("\n")]
    if not lines:
        return _entry(key, {}, comment)
    opening = _entry(key, None).removesuffix(" null")
    return "\n".join([f"{opening}  # {comment}" if comment else opening, *lines])
