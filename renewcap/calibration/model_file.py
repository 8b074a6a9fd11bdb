"""A calibrated model as commented YAML."""

import datetime
import math
import sys
import textwrap
from collections.abc import Iterator, Sequence

import yaml

from renewcap._utils.time import DAYS_A_YEAR, HOURS_A_YEAR
from renewcap.calibration.assumptions import Assumptions
from renewcap.model.parameters import STORAGE, Component, Model, Site, Storage


def model_text(model: Model, given: Assumptions, remarks: Sequence[str]) -> str:
    """`remarks` head the file."""
    heading = [f"# {line}" for remark in remarks for line in textwrap.wrap(_printable(remark), 108)]
    return "\n".join([*heading, *_body(model, given), ""])


def _body(model: Model, given: Assumptions) -> Iterator[str]:
    yield _entry(0, "start", model.start, "the date of t = 0; the seasons are tied to it")
    yield _entry(0, "horizon", model.horizon, f"years of {DAYS_A_YEAR} days")
    yield _entry(0, "discount_rate", model.discount_rate, _mark(given.discount_rate is None) + "a year")
    price = f"per MW-year unmet, which is {model.shortfall_price / HOURS_A_YEAR:g} per MWh"
    yield _entry(0, "shortfall_price", model.shortfall_price, _mark(given.shortfall_per_mwh is None) + price)
    yield "sources:  # intensity is in jumps a year; a common source moves several series at once"
    for name, source in model.sources.items():
        yield _entry(1, name, source.model_dump())
    yield "sites:"
    for name, site in model.sites.items():
        yield f"  {_flow(name)}:"
        yield from _component(2, site)
        yield _entry(2, "initial_factor", site.initial_factor, "typical for the start date")
        yield from _building(2, site, given.costed(name))
        yield from _shape(2, site)
    yield "demand:"
    yield from _component(1, model.demand, "MW a year: growth is assumed (--demand-growth), never fitted")
    yield _entry(1, "floor", model.demand.floor, "the share of the season that does not come in jumps")
    yield _entry(1, "initial", model.demand.initial, "MW, typical for the start date")
    yield from _shape(1, model.demand)
    if store := model.storage:
        yield "storage:  # its capacity is its power"
        yield _entry(1, "hours", store.hours, "that a full store lasts at that power")
        kept = _mark(given.storage_efficiency is None) + "the share of its intake that it keeps"
        yield _entry(1, "efficiency", store.efficiency, kept)
        yield from _building(1, store, given.costed(STORAGE))
    if model.shocks:
        yield "shocks:  # assumed, never fitted; intensity and reversion are per year"
        for name, shock in model.shocks.items():
            yield _entry(1, name, shock.model_dump(exclude_defaults=True))
    if model.calibration is not None:
        yield "calibration:  # for renewcap backtest; no solver reads it"
        for key, value in model.calibration.model_dump(exclude_defaults=True).items():
            if key == "sites":
                yield "  sites:"
                yield from (_entry(2, name, series) for name, series in value.items())
            else:
                yield _entry(1, key, value)


def _component(depth: int, part: Component, trend: str = "") -> Iterator[str]:
    half_life = math.log(2) / part.reversion * DAYS_A_YEAR
    yield _entry(depth, "reversion", part.reversion, f"a year: a jump halves in {half_life:.1f} days")
    yield _entry(depth, "loadings", dict(part.loadings))
    yield "  " * depth + "season:"
    yield _entry(depth + 1, "level", part.season.level)
    if trend:
        yield _entry(depth + 1, "trend", part.season.trend, trend)
    yield "  " * (depth + 1) + "harmonics:"
    for wave in part.season.harmonics:
        weekly = f"  # {wave.period * DAYS_A_YEAR:.3g} days" if wave.period < 0.1 else ""
        yield f"{'  ' * (depth + 1)}- {_flow(wave.model_dump())}{weekly}"


def _building(depth: int, asset: Site | Storage, costed: bool) -> Iterator[str]:
    yield _entry(depth, "initial_capacity", asset.initial_capacity, "MW")
    yield _entry(depth, "annual_cost", asset.annual_cost, _mark(not costed) + "per MW a year")
    yield _entry(depth, "unit_cost", asset.unit_cost, "per MW standing at the horizon")
    if asset.build_rate is not None:
        yield _entry(depth, "build_rate", asset.build_rate, "MW a year, at most")
    if asset.lead_time:
        yield _entry(depth, "lead_time", asset.lead_time, "years from an order until it stands")


def _shape(depth: int, part: Component) -> Iterator[str]:
    if part.shape is not None:
        yield f"{'  ' * depth}shape:  # over the day's mean: a row a month, and in it the hours from 00:00"
        yield from (f"{'  ' * depth}- [{', '.join(f'{factor:g}' for factor in row)}]" for row in part.shape)


def _mark(placeholder: bool) -> str:
    return "PLACEHOLDER, replace it: " if placeholder else ""


def _entry(depth: int, key: str, value: object, comment: str = "") -> str:
    return f"{'  ' * depth}{_flow(key)}: {_flow(value)}" + (f"  # {comment}" if comment else "")


def _flow(value: object) -> str:
    """One line of YAML. Text that any YAML reader might take for something else is quoted."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_flow(key)}: {_flow(entry)}" for key, entry in value.items()) + "}"
    if isinstance(value, datetime.date):
        value = value.isoformat()
    style = '"' if isinstance(value, str) and not value.isidentifier() else None
    listed = yaml.safe_dump(
        [value], default_style=style, default_flow_style=True, allow_unicode=True, width=sys.maxsize
    )
    return listed.strip()[1:-1]


def _printable(text: str) -> str:
    return "".join(character if character.isprintable() else " " for character in text)
