"""Draw the figures that set data beside a fitted model."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from renewcap._utils.provenance import DEMAND
from renewcap.calibration.checks import anomalies
from renewcap.calibration.pipeline import Calibrated
from renewcap.reporting.colours import BLUE, GREY, ORANGE
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import panels, render, styled
from renewcap.reporting.text import shorten

MAX_SITES = 11
LAGS = range(15)  # days
_MONTHS_SHOWN = {"January": (1, BLUE), "July": (7, ORANGE)}
_MONTHS, _WEEKDAYS = list("JFMAMJJASOND"), ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"]
_BAND = "Means, and the range of the middle 80% of days."

Panel = Callable[[Axes, str], None]  # draws one series


def fit_pictures(done: Calibrated) -> list[Picture]:
    """Draw the mean day, the distributions, the autocorrelation, the seasons and the week."""
    fit, hours = done.fit, done.history.hours
    copies = [each.groupby(pd.DatetimeIndex(each.index).normalize()).mean() for each in done.simulated]
    data, simulated = fit.days, pd.concat(copies)
    sites = list(data.columns[:-1])
    names = [*sites[:MAX_SITES], DEMAND]
    some = f" The first {MAX_SITES} sites are shown." if len(sites) > MAX_SITES else ""

    pictures = []
    with styled():
        if hours is not None:
            mean_day = partial(_draw_mean_day, hours, done.simulated)
            pictures.append(_picture("The day", f"Means by hour.{some}", mean_day, names))
        if varying := [name for name in names if name in fit.varying]:
            caption = f"Daily values; the model's are {len(simulated):,} simulated days.{some}"
            pictures.append(
                _picture("Distributions", caption, partial(_draw_histogram, data, simulated), varying)
            )
            in_data, *in_model = (anomalies(fit, days).asfreq("D") for days in (data, *copies))
            caption = f"Seasons apart. Only the lag of one day is fitted.{some}"
            autocorrelation = partial(_draw_autocorrelation, in_data, in_model)
            pictures.append(_picture("Autocorrelation", caption, autocorrelation, varying))
        by_month = partial(_draw_means, data, simulated, "month", _MONTHS)
        by_weekday = partial(_draw_means, data, simulated, "day_of_week", _WEEKDAYS)
        pictures.append(_picture("Seasonal means", f"{_BAND}{some}", by_month, names))
        pictures.append(_picture("The week", _BAND, by_weekday, [DEMAND]))
    return pictures


def _picture(title: str, caption: str, draw: Panel, names: list[str]) -> Picture:
    """Make a picture with one panel for each series."""
    figure, grid = panels(len(names), 2 if len(names) <= 4 else 3)
    for axes, name in zip(grid, names, strict=True):
        draw(axes, name)
        axes.set_title(shorten(name))
    grid[0].legend()
    return render(figure, title, title, caption)


def _unit(name: str) -> str:
    return "MW" if name == DEMAND else "capacity factor"


def _draw_mean_day(hours: pd.DataFrame, simulated: list[pd.DataFrame], axes: Axes, name: str) -> None:
    modelled = pd.concat([each[name] for each in simulated])
    for month_name, (month, colour) in _MONTHS_SHOWN.items():
        for side, values, style in (("data", hours[name], "o"), ("model", modelled, "-")):
            mean = values[pd.DatetimeIndex(values.index).month == month].to_numpy().reshape(-1, 24).mean(0)
            axes.plot(
                np.arange(24) + 0.5, mean, style, color=colour, markersize=3, label=f"{month_name}, {side}"
            )
    axes.set(xlabel="hour", ylabel=_unit(name), xticks=range(0, 25, 6))


def _draw_histogram(data: pd.DataFrame, simulated: pd.DataFrame, axes: Axes, name: str) -> None:
    observed, modelled = data[name], simulated[name]
    low, high = min(observed.min(), modelled.min()), max(observed.max(), modelled.quantile(0.999))
    edges = np.linspace(low, high, 41).tolist()
    axes.hist(observed, edges, density=True, color=BLUE, alpha=0.45, label="data")
    axes.hist(modelled, edges, density=True, color=ORANGE, histtype="step", linewidth=1.6, label="model")
    axes.set(xlabel=_unit(name), yticks=[], ylabel="share of days")
    axes.locator_params("x", nbins=5)


def _draw_autocorrelation(data: pd.DataFrame, simulated: list[pd.DataFrame], axes: Axes, name: str) -> None:
    observed, *modelled = ([days[name].autocorr(lag) for lag in LAGS] for days in (data, *simulated))
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.plot(LAGS, observed, "o", color=BLUE, markersize=4, label="data")
    axes.plot(LAGS, np.mean(modelled, axis=0), color=ORANGE, label="model")
    axes.set(xlabel="days apart", ylabel="correlation")


def _draw_means(
    data: pd.DataFrame, simulated: pd.DataFrame, by: str, labels: list[str], axes: Axes, name: str
) -> None:
    """Draw the means, and the middle 80% of days, for each value of the dates' attribute `by`."""
    observed, modelled = (days[name].groupby(getattr(days.index, by)) for days in (data, simulated))
    ticks = observed.mean().index
    axes.plot(observed.mean(), "o", color=BLUE, markersize=4, label="data")
    axes.vlines(ticks, observed.quantile(0.1), observed.quantile(0.9), color=BLUE, linewidth=0.8)
    axes.plot(modelled.mean(), color=ORANGE, label="model")
    axes.fill_between(
        ticks, modelled.quantile(0.1), modelled.quantile(0.9), color=ORANGE, alpha=0.2, linewidth=0
    )
    axes.set_xticks(ticks, labels)
    axes.set(ylabel=_unit(name))
