"""A winter and a summer week, hour by hour: of a run's scenario, or of the recorded hours of a backtest."""

import datetime
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from renewcap.model.parameters import STORAGE, Model
from renewcap.reporting.colours import GREY, asset_colours
from renewcap.reporting.page import Picture
from renewcap.reporting.periods import power_unit
from renewcap.reporting.plots import legend, panels, render
from renewcap.reporting.text import shorten
from renewcap.scenarios.paths import Paths
from renewcap.system.rollout import Outcome

Array = NDArray[np.float32]

WEEK = 168
MIDWINTER, MIDSUMMER = 15, 196  # days of the year, in the north
SEASON = 45  # days either side of them
MOST_SITES = 5
SHORTFALL = "#A50F15"  # darker than any site


def weeks(
    model: Model, paths: Paths, outcome: Outcome, start: datetime.date | None, folder: Path | None = None
) -> Picture:
    """`paths` have consecutive hours from 00:00 on `start`. Of several, a middling one is shown."""
    count = paths.demand.shape[-1]
    path = int(paths.demand.sum((0, 1)).argsort()[count // 2])
    factor, standing, demand, unmet, curtailed, known = (
        part[..., 0, path].numpy()
        for part in (
            paths.factor,
            outcome.standing.expand(-1, *paths.demand.shape),
            paths.demand,
            outcome.unmet,
            outcome.curtailed,
            paths.weight,
        )
    )
    output = outcome.store.output[:, 0, path].numpy() if outcome.store else np.zeros_like(demand)
    chosen = _typical_weeks(start, factor, np.stack([unmet, curtailed]), known > 0)
    generation = [factor[:, hours] * standing[: len(factor), hours] for hours in chosen.values()]
    energy = sum(part.sum(1) for part in generation)
    shown = sorted(np.argsort(-energy, kind="stable")[: MOST_SITES + (len(factor) == MOST_SITES + 1)])
    scale, unit = power_unit(model, float(demand.max()))

    figure, grid = panels(len(chosen), columns=1, size=(9.6, 0.6 + 2.7 * len(chosen)), sharey=True)
    names, colours = list(model.sites), asset_colours(model.assets)
    for axes, (title, hours), by_site in zip(grid, chosen.items(), generation, strict=True):
        layers = [(shorten(names[site], 22), colours[names[site]], by_site[site]) for site in shown]
        if others := len(names) - len(shown):
            layers.append((f"{others} other sites", GREY, np.delete(by_site, shown, 0).sum(0)))
        if model.storage:
            layers.append(("store gives", colours[STORAGE], output[hours].clip(0)))
        layers.append(("shortfall", SHORTFALL, unmet[hours]))
        top = np.zeros_like(demand[hours])
        for name, colour, power in layers:
            _band(axes, top / scale, (top := top + power) / scale, facecolor=colour, label=name)
        # What is generated above demand is charged or curtailed, and is drawn over the sites that give it.
        used = (demand[hours] - output[hours].clip(max=0)) / scale
        if model.storage:
            look = {"facecolor": "#F0D5E4", "edgecolor": colours[STORAGE], "hatch": "/////"}
            _band(axes, demand[hours] / scale, used, label="store takes", **look)
        look = {"facecolor": "#FFFFFFA6", "edgecolor": GREY, "hatch": "..."}
        _band(axes, used, used + curtailed[hours] / scale, label="surplus, curtailed", **look)
        axes.stairs(demand[hours] / scale, baseline=None, color="black", lw=1.2, label="demand")
        days = range(0, len(top), 24)
        axes.set_xticks(days, [_day(start, hours.start + hour) for hour in days], ha="left")
        axes.set(title=title, ylabel=f"power{unit}", xlim=(0, len(top)))
    grid[0].set_ylim(bottom=0)
    legend(figure, grid[0], columns=5)
    caption = (
        "Each week is the one nearest to its season's mean shortfall and surplus, in the last year with it."
    )
    if count > 1:
        caption += " The scenario is one of middling demand."
    return render(figure, "weeks", "Typical weeks", caption, folder)


def _band(axes: Axes, low: Array, high: Array, **look: object) -> None:
    axes.stairs(high, baseline=low, fill=True, lw=0, **look)  # type: ignore[arg-type]


def _typical_weeks(
    start: datetime.date | None, factor: Array, balance: Array, known: NDArray[np.bool_]
) -> dict[str, slice]:
    """By title. Hours that never reach winter or summer give the weeks nearest to them."""
    firsts = np.arange(0, max(1, len(known) - WEEK + 1), 24)
    sums = np.pad(np.vstack([~known, balance]).cumsum(1, dtype=float), ((0, 0), (1, 0)))
    totals = sums[:, np.minimum(firsts + WEEK, len(known))] - sums[:, firsts]
    whole = totals[0] == totals[0].min()
    firsts, totals = firsts[whole], totals[1:, whole]
    day = firsts / 24 + 3.5 + (start.timetuple().tm_yday if start else 1)

    found = []
    for middle in (MIDWINTER, MIDSUMMER):
        away = np.abs((day - middle + 182.625) % 365.25 - 182.625)
        near = np.flatnonzero(away <= max(SEASON, away.min()))
        near = near[day[near] > day[near[-1]] - (365.25 - SEASON)]
        usual = totals[:, near].mean(1, keepdims=True)
        best = near[(np.abs(totals[:, near] - usual) / usual.clip(min=1e-30)).sum(0).argmin()]
        found.append((slice(int(firsts[best]), int(firsts[best]) + WEEK), bool(away[best] <= SEASON)))

    # South of the equator it is July that has the long nights.
    nights = [(factor[:, hours] < 0.01 * factor[:, hours].mean(1)[:, None]).mean(1) for hours, _ in found]
    solar = np.minimum(*nights) > 0.2
    seasons = ("summer", "winter") if (nights[1] - nights[0])[solar].sum() > 0.04 else ("winter", "summer")
    titles: dict[str, slice] = {}
    for season, (hours, in_season) in zip(seasons, found, strict=True):
        when = f"day {hours.start // 24 + 1}"
        if start:
            first = start + datetime.timedelta(hours=hours.start)
            when = f"{first.day} {first:%B %Y}"
        if in_season or hours not in titles.values():
            titles[f"A {f'{season} ' * in_season}week, from {when}"] = hours
    return titles


def _day(start: datetime.date | None, hour: int) -> str:
    if start is None:
        return f"day {hour // 24 + 1}"
    date = start + datetime.timedelta(hours=hour)
    return f"{date:%a} {date.day}"
