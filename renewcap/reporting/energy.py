"""The energy table and the figure of typical weeks, which a run's page and a backtest's share."""

import datetime
import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from renewcap._utils.arrays import Array32
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.analysis.energy_balance import EnergyBalance, HourlyBalance, Week, typical_weeks
from renewcap.analysis.periods import TOTAL, Periods
from renewcap.model.parameters import STORAGE, Model
from renewcap.reporting.colours import GREY, SHORTFALL, asset_colours
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import PAGE_WIDTH, legend, panels, render
from renewcap.reporting.tables import Table
from renewcap.reporting.text import rounded_column, shorten

MAX_SITES = 5  # in the figure; the others are drawn as one


def power_unit(model: Model, largest: float) -> tuple[float, str]:
    """What a figure divides powers up to `largest` by, and the ending of its labels, such as " (GW)".

    Only a fitted model's unit is known.
    """
    if not model.calibration:
        return 1.0, ""
    return (1e3, " (GW)") if largest >= 1e4 else (1.0, " (MW)")


def energy_table(model: Model, balance: EnergyBalance, periods: Periods, note: str = "") -> Table:
    """Tabulate the mean demand, unmet and curtailed energy, and the store's cycles, by period."""
    demand, unmet, curtailed = map(_means_and_total, (balance.demand, balance.unmet, balance.curtailed))
    # Where the store takes or gives it all, single precision leaves a trace.
    unmet, curtailed = (np.where(part > 1e-7 * demand, part, 0.0) for part in (unmet, curtailed))
    scale, unit = 1.0, ""
    if model.calibration:
        thousands = min(2, int(math.log10(max(1, demand[:-1].max() * HOURS_A_YEAR / 10)) // 3))
        scale, unit = HOURS_A_YEAR / 1000**thousands, (", MWh", ", GWh", ", TWh")[thousands]
    else:
        note += " Energy is in the model's unit of power times a year."
    columns = {
        "period": [*periods.names, TOTAL],
        f"demand{unit}": rounded_column(demand * scale),
        f"unmet{unit}": rounded_column(unmet * scale),
        "demand met": [_share_met(*pair) for pair in zip(unmet, demand, strict=True)],
        f"curtailed{unit}": rounded_column(curtailed * scale),
    }
    if balance.cycles is not None:
        columns["store's cycles"] = [f"{cycles:,.0f}" for cycles in _means_and_total(balance.cycles)]
        note += " A cycle is the store giving out as much as it can hold."
    return Table.from_columns("Energy", columns, note.strip())


def _means_and_total(by_period: Array32) -> NDArray[np.floating]:
    """The mean over scenarios of each period, and then of their sum."""
    return np.append(by_period.mean(1), by_period.sum(0).mean())


def _share_met(unmet: float, demand: float) -> str:
    if not demand:
        return "-"
    decimals = 3 if 0 < unmet < 0.005 * demand else 1  # near 100%, the digits that matter are further out
    return f"{max(0, 1 - unmet / demand):.{decimals}%}"


def weeks_figure(model: Model, balance: HourlyBalance, folder: Path, note: str = "") -> Picture:
    """Draw a winter and a summer week, hour by hour. `note` ends the caption."""
    weeks = typical_weeks(balance)
    energy = sum(balance.generation[:, week.hours].sum(1) for week in weeks)
    count = len(model.sites) if len(model.sites) <= MAX_SITES + 1 else MAX_SITES
    shown = sorted(np.argsort(-np.asarray(energy), kind="stable")[:count].tolist())
    scale, unit = power_unit(model, float(balance.demand.max()))

    figure, grid = panels(len(weeks), columns=1, size=(PAGE_WIDTH, 0.6 + 2.7 * len(weeks)), sharey=True)
    for axes, week in zip(grid, weeks, strict=True):
        _draw_week(axes, model, balance, week.hours, shown, scale)
        length = len(balance.demand[week.hours])
        days = range(0, length, 24)
        axes.set_xticks(days, [_day_name(balance.start, week.hours.start + hour) for hour in days], ha="left")
        axes.set(title=_week_title(week, balance.start), ylabel=f"power{unit}", xlim=(0, length))
    grid[0].set_ylim(bottom=0)
    legend(figure, grid[0])
    caption = (
        "Each week is the one nearest to its season's mean shortfall and surplus, in the last year with it."
    )
    return render(figure, "weeks", "Typical weeks", f"{caption} {note}".strip(), folder)


def _draw_week(
    axes: Axes, model: Model, balance: HourlyBalance, hours: slice, shown: list[int], scale: float
) -> None:
    names, colours = list(model.sites), asset_colours(model.assets)
    generation = balance.generation[:, hours] / scale
    demand, store_output = balance.demand[hours] / scale, balance.store_output[hours] / scale

    layers = [(shorten(names[site], 22), colours[names[site]], generation[site]) for site in shown]
    if others := len(names) - len(shown):
        layers.append((f"{others} other sites", GREY, np.delete(generation, shown, 0).sum(0)))
    if model.storage:
        layers.append(("store gives", colours[STORAGE], store_output.clip(0)))
    layers.append(("shortfall", SHORTFALL, balance.unmet[hours] / scale))
    top = np.zeros_like(demand)
    for name, colour, power in layers:
        axes.stairs(top + power, baseline=top, fill=True, lw=0, facecolor=colour, label=name)
        top = top + power

    # What is generated above demand is charged or curtailed, and is drawn over the sites that give it.
    used = demand - store_output.clip(max=0)
    if model.storage:
        look = {"facecolor": "#F0D5E4", "edgecolor": colours[STORAGE], "hatch": "/////"}
        axes.stairs(used, baseline=demand, fill=True, lw=0, label="store takes", **look)  # type: ignore[arg-type]
    look = {"facecolor": "#FFFFFFA6", "edgecolor": GREY, "hatch": "..."}
    surplus = used + balance.curtailed[hours] / scale
    axes.stairs(surplus, baseline=used, fill=True, lw=0, label="surplus, curtailed", **look)  # type: ignore[arg-type]
    axes.stairs(demand, baseline=None, color="black", lw=1.2, label="demand")


def _week_title(week: Week, start: datetime.date | None) -> str:
    when = f"day {week.hours.start // 24 + 1}"
    if start:
        first = start + datetime.timedelta(hours=week.hours.start)
        when = f"{first.day} {first:%B %Y}"
    return f"A {week.season} week, from {when}" if week.season else f"A week, from {when}"


def _day_name(start: datetime.date | None, hour: int) -> str:
    if start is None:
        return f"day {hour // 24 + 1}"
    date = start + datetime.timedelta(hours=hour)
    return f"{date:%a} {date.day}"
