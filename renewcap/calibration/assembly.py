"""A fit and the planner's assumptions, put together as a model."""

import math
from collections.abc import Mapping
from typing import Any

from renewcap._utils.provenance import Calibration
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.calibration import assumptions as defaults
from renewcap.calibration.assumptions import Assumptions
from renewcap.calibration.fit import Fit
from renewcap.calibration.hourly import HourlyFit
from renewcap.calibration.marginals import WEEKLY
from renewcap.calibration.moments import Marginal
from renewcap.calibration.sources import Group
from renewcap.errors import InputError
from renewcap.model.parameters import MAX_CYCLES, MAX_JUMPS, STORAGE, Model


def assemble(fit: Fit, given: Assumptions, installed: Mapping[str, float], record: Calibration) -> Model:
    """The state at t = 0 is the typical one, H = 1. `installed` is the capacity on the last fitted day."""
    names = _source_names(fit)
    horizon = _horizon(fit, given.horizon)
    if given.demand_growth * horizon <= -0.5:
        raise InputError(
            f"--demand-growth {given.demand_growth:g} halves demand within {horizon:g} years; "
            "give a smaller fall, or a shorter --horizon"
        )

    def component(index: int, law: Marginal, growth: float = 0.0) -> dict[str, Any]:
        harmonics = [
            # A week's period keeps its digits, or the weekdays would drift over the years.
            {"period": round(wave.period, 12), "sin": _tidy(wave.sin), "cos": _tidy(wave.cos)}
            for wave in law.season.harmonics
        ]
        level = law.season.level
        return {
            "reversion": _tidy(law.reversion),
            "loadings": {name: _tidy(law.size) for group, name in names.items() if index in group},
            "season": {"level": _tidy(level), "trend": _tidy(growth * level), "harmonics": harmonics},
            "shape": fit.shapes[index] if isinstance(fit, HourlyFit) else None,
        }

    def building(asset: str) -> dict[str, Any]:
        placeholder = 0.0 if given.costed(asset) else defaults.PLACEHOLDER_ANNUAL_COST
        return {
            "initial_capacity": given.initial_capacity.get(asset, installed.get(asset, 0.0)),
            "unit_cost": given.unit_cost.get(asset, 0.0),
            "annual_cost": given.annual_cost.get(asset, placeholder),
            "build_rate": given.build_rate.get(asset),
            "lead_time": given.lead_time.get(asset, 0.0),
        }

    sites = {
        site: component(index, law)
        | {"initial_factor": min(_tidy(-math.expm1(-float(law.season(0)))), 0.99999)}
        | building(site)
        for index, (site, law) in enumerate(zip(fit.days.columns[:-1], fit.laws, strict=False))
    }
    load = fit.laws[-1]
    demand = component(len(sites), load, given.demand_growth)
    price = _either(given.shortfall_per_mwh, defaults.PLACEHOLDER_SHORTFALL_PER_MWH)
    content = {
        "horizon": horizon,
        "discount_rate": _either(given.discount_rate, defaults.PLACEHOLDER_DISCOUNT_RATE),
        "sources": {name: {"intensity": _tidy(fit.sources[g]), "mean_size": 1} for g, name in names.items()},
        "sites": sites,
        "demand": demand | {"initial": _tidy(float(load.season(0))), "floor": _tidy(load.floor or 0.0)},
        "shortfall_price": price * HOURS_A_YEAR,
        "shocks": given.shocks,
        "start": fit.start,
        "calibration": record,
    }
    if given.storage_hours:
        efficiency = _either(given.storage_efficiency, defaults.PLACEHOLDER_EFFICIENCY)
        content["storage"] = {"hours": given.storage_hours, "efficiency": efficiency} | building(STORAGE)
    return Model.parse(content, "model")


def _source_names(fit: Fit) -> dict[Group, str]:
    common = [group for group in fit.sources if len(group) > 1]
    return {
        group: f"common_{common.index(group) + 1}" if group in common else f"{fit.days.columns[group[0]]}_own"
        for group in fit.sources
    }


def _horizon(fit: Fit, wanted: float | None) -> float:
    """A default gives way to the simulator's limits; a horizon that was asked for does not."""
    intensity = sum(fit.sources.values())
    longest = min(0.999 * MAX_JUMPS / intensity, MAX_CYCLES * min(WEEKLY))
    horizon = wanted or max(1, min(defaults.HORIZON, math.floor(longest)))
    if horizon > longest:
        busiest = max(range(len(fit.laws)), key=lambda index: fit.laws[index].intensity)
        raise InputError(
            f"a horizon of {horizon:g} years is too long to simulate: the fit has a weekly season and "
            f"{intensity:,.0f} jumps a year, most of all in {fit.days.columns[busiest]}; "
            f"use --horizon {math.floor(longest * 10) / 10:g} or less, or fewer sites"
        )
    return horizon


def _either(given: float | None, placeholder: float) -> float:
    return placeholder if given is None else given


def _tidy(value: float) -> float:
    return float(f"{value:.6g}")
