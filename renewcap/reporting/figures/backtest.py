"""Figures that set a backtest's plans side by side."""

from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from renewcap._utils.time import DAYS_A_YEAR
from renewcap.analysis.backtest import Backtest
from renewcap.reporting.colours import BLUE, GREY, ORANGE
from renewcap.reporting.page import Picture
from renewcap.reporting.periods import power_unit
from renewcap.reporting.plots import legend, panels, render
from renewcap.reporting.text import shorten

MOST_ASSETS = 12
_LOOKS = {"policy": (BLUE, "-"), "build_nothing": (GREY, ":"), "hindsight": (ORANGE, "--")}


def capacity(test: Backtest, folder: Path) -> Picture:
    assets, period = list(test.model.assets.items()), test.period
    shown = [*range(min(len(assets), MOST_ASSETS) - 1), len(assets) - 1]  # the store is the last
    scale, unit = power_unit(test.model, max(plan.capacity.max() for plan in test.plans.values()))
    ordered = np.array([(date - period.first).days for date in test.dates])
    figure, panel = panels(len(shown), 2 if len(shown) == 4 else 3)
    for index, axes in zip(shown, panel, strict=True):
        arrival = ordered + assets[index][1].lead_time * DAYS_A_YEAR
        days = np.r_[0, arrival[arrival < period.length], period.length]
        edges = pd.to_datetime(list(days), unit="D", origin=pd.Timestamp(period.first))
        for name, plan in test.plans.items():
            levels = plan.capacity[index, : len(days) - 1] / scale
            _draw(axes, name, edges, np.append(levels, levels[-1]), drawstyle="steps-post")
        axes.set(title=shorten(assets[index][0]), ylabel=f"capacity{unit}")
    legend(figure, panel[0])
    some = f" {len(shown)} of {len(assets)} are shown." * (len(shown) < len(assets))
    return render(figure, "capacity", "Capacity standing", f"Under each plan.{some}", folder)


def unmet(test: Backtest, folder: Path) -> Picture:
    scale, unit = power_unit(test.model, test.nothing.unmet.max())
    figure, (axes,) = panels()
    for name, plan in test.plans.items():
        mean = pd.Series(plan.unmet / scale, test.days.index).asfreq("D").rolling(28, 14, center=True).mean()
        _draw(axes, name, mean.index, mean.to_numpy())
    axes.set(ylabel=f"unmet demand{unit}", ylim=0)
    legend(figure, axes)
    return render(figure, "unmet", "Unmet demand", "Means over four weeks.", folder)


def _draw(axes: Axes, plan: str, dates: pd.Index, values: np.ndarray, **options: Any) -> None:
    colour, style = _LOOKS[plan]
    axes.plot(dates, values, style, color=colour, label=plan.replace("_", " "), **options)
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
