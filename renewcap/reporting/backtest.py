"""A backtest of the capacity model in words, tables, files and a page."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.dates
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from renewcap._utils.io import write_text
from renewcap._utils.time import DAY, DAYS_A_YEAR
from renewcap.analysis.backtest import Backtest
from renewcap.analysis.energy_balance import HourlyBalance, energy_balance
from renewcap.analysis.periods import TOTAL, Periods
from renewcap.data.history import History
from renewcap.reporting import assumptions
from renewcap.reporting.calibration import findings, origins
from renewcap.reporting.colours import BLUE, GREY, ORANGE
from renewcap.reporting.energy import energy_table, power_unit, weeks_figure
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.plots import legend, panels, render, styled
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import number, shorten

MAX_ROWS = 60
MAX_PANELS = 12
_LINES = {"policy": (BLUE, "-"), "build_nothing": (GREY, ":"), "hindsight": (ORANGE, "--")}


def verdict(test: Backtest) -> Iterator[str]:
    """Say how the policy did, and whether the model had seen the period."""
    period, excess = test.period, test.excess(test.policy)
    saved = test.nothing.cost - test.policy.cost
    against = [f"{number(abs(saved))} {'less' if saved >= 0 else 'more'} than building nothing"]
    if excess is not None:
        against.insert(0, f"{excess:.2%} more than the best plan in hindsight")
    steps = "recorded hours" if test.recorded_hours else "daily means"
    yield f"On the {steps} of {period.first} to {period.last} the policy costs {', and '.join(against)}."
    if (fitted := test.model.calibration) is None:
        yield "The model records no fitting window, so whether the period overlaps it is not known."
        return
    window = f"the fitting window, {fitted.first_day} to {fitted.last_day}"
    if period.overlap:
        yield (
            f"The period overlaps {window}, on {period.overlap:,} of its {period.length:,} days. "
            "The model has seen those days, so the result may flatter the policy."
        )
    else:
        yield f"The period does not overlap {window}."


def limits(test: Backtest) -> list[str]:
    """Say what the lack of hours, in the model or in the history, does to the result."""
    found = assumptions.caveats(test.model)
    if test.spread:
        found.append(
            f"Where the history has only daily means ({', '.join(test.spread)}), the model's shapes spread "
            "them over the hours. Recorded hours vary more, and would show more shortfall."
        )
    elif found and not test.recorded_hours:
        found.append("The history is daily too, so the backtest cannot show that error; hourly data would.")
    return found


def results(test: Backtest) -> list[Table]:
    """Tabulate the costs, the capacity added, any shocks' levels, and the energy."""
    shocks = [_shock_table(test)] if test.model.shocks else []
    return [_cost_table(test), _additions_table(test), *shocks, _energy_table(test)]


def json_record(test: Backtest) -> dict[str, Any]:
    """Return the content of backtest.json."""
    return {
        "model_hash": test.model.fingerprint,
        "first_day": str(test.period.first),
        "last_day": str(test.period.last),
        "days": len(test.days),
        "days_in_fitting_window": test.period.overlap,
        "recorded_hours": test.recorded_hours,
        "dates": list(map(str, test.dates)),
        "shocks": dict(zip(test.model.shocks, test.shocks.tolist(), strict=True)),
        "plans": {
            name: {
                "cost": plan.cost,
                "shortfall": plan.shortfall,
                "investment": plan.investment,
                "excess": test.excess(plan),
                "capacity": dict(zip(test.model.assets, plan.capacity[:, 1:].tolist(), strict=True)),
            }
            for name, plan in test.plans.items()
        },
    }


def write_report(folder: Path, test: Backtest, history: History, warnings: list[str], command: str) -> None:
    """Write report.html, capacity.csv and the figures in `folder`."""
    _write_capacities(folder / "capacity.csv", test)
    with styled():
        pictures = [_capacity_figure(test, folder), _unmet_figure(test, folder)]
        if test.recorded_hours:
            hours = HourlyBalance.of_middling_path(test.paths, test.policy.outcome, test.period.first)
            pictures.append(weeks_figure(test.model, hours, folder))
    Page(
        title="Backtest",
        answer=list(verdict(test)),
        warnings=warnings,
        tables=[*results(test), origins(history), findings(history)],
        pictures=pictures,
        assumptions=[
            "A decision sees the last day that has ended, and nothing later. One history is one draw of the "
            "weather, so the costs have no interval.",
            *assumptions.in_words(test.model),
        ],
        parameters=assumptions.parameters(test.model),
        command=command,
    ).write(folder / "report.html")


def _write_capacities(path: Path, test: Backtest) -> None:
    """Write all that is ordered after each decision, by the policy and by hindsight."""
    policy, hindsight = test.policy.capacity, test.hindsight.capacity
    rows = [
        [str(date), name, float(f"{policy[asset, step]:.7g}"), float(f"{hindsight[asset, step]:.7g}")]
        for step, date in enumerate(test.dates, 1)
        for asset, name in enumerate(test.model.assets)
    ]
    write_text(path, csv_text(["date", "site", "policy", "hindsight"], rows))


def _cost_table(test: Backtest) -> Table:
    demand = test.days.iloc[:, -1].sum()
    plans = test.plans.values()
    columns = {
        "plan": [name.replace("_", " ") for name in test.plans],
        "cost": [number(plan.cost) for plan in plans],
        "shortfall": [number(plan.shortfall) for plan in plans],
        "investment": [number(plan.investment) for plan in plans],
        "over hindsight": [_percent(test.excess(plan)) for plan in plans],
        "demand unmet": [_percent(plan.unmet.sum() / demand if demand else None) for plan in plans],
    }
    delayed = "lead_times" in test.model.features
    rules = "dates, build rates and lead times" if delayed else "dates and build rates"
    return Table.from_columns("Costs on history", columns, f"Hindsight has the same {rules}.", highlight=0)


def _additions_table(test: Backtest) -> Table:
    """What is ordered by asset and decision, or in all where that would be too long."""
    added = np.diff([test.policy.capacity, test.hindsight.capacity])  # (2, assets, decisions)
    dates = list(map(str, test.dates))
    if added[0].size > MAX_ROWS:
        added, dates = added.sum(2, keepdims=True), [TOTAL]
    decimals = max(0, 3 - math.floor(math.log10(added.max() or 1e3)))
    rows = [
        [date, name, *(f"{amount:,.{decimals}f}" for amount in added[:, asset, step])]
        for step, date in enumerate(dates)
        for asset, name in enumerate(test.model.assets)
    ]
    title = "Capacity ordered" if "lead_times" in test.model.features else "Capacity added"
    return Table(title, ["date", "site", "policy", "hindsight"], rows, labels=2)


def _energy_table(test: Backtest) -> Table:
    years = test.period.length * DAY
    periods = Periods(round(years) if abs(years - round(years)) < DAY else years, test.period.first)
    balance = energy_balance(test.model, test.paths, test.policy.outcome, periods)
    return energy_table(test.model, balance, periods, "Under the policy.")


def _shock_table(test: Backtest) -> Table:
    every = math.ceil(len(test.dates) / MAX_ROWS)
    rows = [
        [str(date), *(f"{level:.3f}" for level in levels)]
        for date, levels in zip(test.dates[::every], test.shocks.T[::every], strict=True)
    ]
    note = (
        "Recorded demand is the demand. The policy took the shocks on it to explain how far the last year's "
        "was from the model's. A history has no prices, so shocks on the price stay at 0."
    )
    return Table("Shocks' levels, as the policy took them", ["date", *test.model.shocks], rows, note)


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}"


def _capacity_figure(test: Backtest, folder: Path) -> Picture:
    assets, period = list(test.model.assets.items()), test.period
    shown = [*range(min(len(assets), MAX_PANELS) - 1), len(assets) - 1]  # the store is the last
    scale, unit = power_unit(test.model, max(plan.capacity.max() for plan in test.plans.values()))
    order_days = np.array([(date - period.first).days for date in test.dates])
    figure, grid = panels(len(shown), 2 if len(shown) == 4 else 3)
    for index, axes in zip(shown, grid, strict=True):
        name, asset = assets[index]
        arrivals = order_days + asset.lead_time * DAYS_A_YEAR
        days = [0, *arrivals[arrivals < period.length], period.length]
        edges = pd.to_datetime(days, unit="D", origin=pd.Timestamp(period.first))
        for plan_name, plan in test.plans.items():
            levels = plan.capacity[index, : len(days) - 1] / scale
            _draw_plan(axes, plan_name, edges, np.append(levels, levels[-1]), drawstyle="steps-post")
        axes.set(title=shorten(name), ylabel=f"capacity{unit}")
    legend(figure, grid[0])
    caption = "Under each plan."
    if len(shown) < len(assets):
        caption += f" {len(shown)} of {len(assets)} are shown."
    return render(figure, "capacity", "Capacity standing", caption, folder, csv_name="capacity_standing")


def _unmet_figure(test: Backtest, folder: Path) -> Picture:
    scale, unit = power_unit(test.model, test.nothing.unmet.max())
    figure, (axes,) = panels()
    for name, plan in test.plans.items():
        daily = pd.Series(plan.unmet / scale, test.days.index).asfreq("D")
        mean = daily.rolling(28, min_periods=14, center=True).mean()
        _draw_plan(axes, name, mean.index, mean.to_numpy())
    axes.set(ylabel=f"unmet demand{unit}", ylim=0)
    legend(figure, axes)
    return render(figure, "unmet", "Unmet demand", "Means over four weeks.", folder)


def _draw_plan(axes: Axes, plan: str, dates: pd.Index, values: ArrayLike, drawstyle: str = "default") -> None:
    colour, line = _LINES[plan]
    axes.plot(dates, values, line, color=colour, label=plan.replace("_", " "), drawstyle=drawstyle)
    locator = matplotlib.dates.AutoDateLocator(minticks=2, maxticks=6)
    axes.xaxis.set(major_locator=locator, major_formatter=matplotlib.dates.ConciseDateFormatter(locator))
