"""The report of a backtest."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from renewcap._utils.io import write_text
from renewcap._utils.time import DAY
from renewcap.analysis.backtest import Backtest
from renewcap.data.join import History
from renewcap.reporting.assumptions import caveats, in_words, parameters
from renewcap.reporting.calibration import findings, origins
from renewcap.reporting.energy import energy_by_period, energy_table
from renewcap.reporting.figures.backtest import capacity, unmet
from renewcap.reporting.figures.weeks import weeks
from renewcap.reporting.page import Page
from renewcap.reporting.periods import Periods
from renewcap.reporting.plots import styled
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import number

MOST_ROWS = 60


def limits(test: Backtest) -> list[str]:
    """What the lack of hours, in the model or in the history, does to the result."""
    found = caveats(test.model)
    if test.spread:
        found.append(
            f"Where the history has only daily means ({', '.join(test.spread)}), the model's shapes spread "
            "them over the hours. Recorded hours vary more, and would show more shortfall."
        )
    elif found and not test.recorded_hours:
        found.append("The history is daily too, so the backtest cannot show that error; hourly data would.")
    return found


def verdict(test: Backtest) -> Iterator[str]:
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


def costs(test: Backtest) -> Table:
    demand = test.days.iloc[:, -1].sum()
    rows = [
        [
            name.replace("_", " "),
            *map(number, (plan.cost, plan.shortfall, plan.investment)),
            _percent(test.excess(plan)),
            _percent(plan.unmet.sum() / demand if demand else None),
        ]
        for name, plan in test.plans.items()
    ]
    header = ["plan", "cost", "shortfall", "investment", "over hindsight", "demand unmet"]
    rules = (
        "dates, build rates and lead times"
        if "lead_times" in test.model.features
        else "dates and build rates"
    )
    return Table("Costs on history", header, rows, f"Hindsight has the same {rules}.", highlight=0)


def additions(test: Backtest) -> Table:
    """By asset and decision, or in all where that would be too long."""
    added, dates = np.diff([test.policy.capacity, test.hindsight.capacity]), list(map(str, test.dates))
    if added[0].size > MOST_ROWS:
        added, dates = added.sum(2, keepdims=True), ["in all"]
    digits = max(0, 3 - int(np.floor(np.log10(added.max() or 1e3))))
    rows = [
        [date, site, *(f"{amount:,.{digits}f}" for amount in added[:, i, k])]
        for k, date in enumerate(dates)
        for i, site in enumerate(test.model.assets)
    ]
    title = "Capacity ordered" if "lead_times" in test.model.features else "Capacity added"
    return Table(title, ["date", "site", "policy", "hindsight"], rows, labels=2)


def energy(test: Backtest) -> Table:
    years = test.period.length * DAY
    periods = Periods(round(years) if abs(years - round(years)) < DAY else years, test.period.first)
    balance = energy_by_period(test.model, test.paths, test.policy.outcome, periods)
    return energy_table(test.model, balance, periods, "Under the policy.")


def shocks(test: Backtest) -> list[Table]:
    """One table, if the model has shocks."""
    if not test.model.shocks:
        return []
    every = -(-len(test.dates) // MOST_ROWS)
    rows = [
        [str(date), *(f"{level:.3f}" for level in levels)]
        for date, levels in zip(test.dates[::every], test.shocks.T[::every], strict=True)
    ]
    note = (
        "Recorded demand is the demand. The policy took the shocks on it to explain how far the last year's "
        "was from the model's. A history has no prices, so shocks on the price stay at 0."
    )
    return [Table("Shocks' levels, as the policy took them", ["date", *test.model.shocks], rows, note)]


def results(test: Backtest) -> list[Table]:
    return [costs(test), additions(test), *shocks(test), energy(test)]


def figures(test: Backtest) -> dict[str, Any]:
    """The content of backtest.json."""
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
    rows = [
        [
            str(date),
            site,
            *(float(f"{plan.capacity[i, k + 1]:.7g}") for plan in (test.policy, test.hindsight)),
        ]
        for k, date in enumerate(test.dates)
        for i, site in enumerate(test.model.assets)
    ]
    write_text(folder / "capacity.csv", csv_text(["date", "site", "policy", "hindsight"], rows))
    with styled():
        pictures = [capacity(test, folder), unmet(test, folder)]
        if test.recorded_hours:
            pictures.append(weeks(test.model, test.paths, test.policy.outcome, test.period.first, folder))
    Page(
        title="Backtest",
        answer=list(verdict(test)),
        warnings=warnings,
        tables=[*results(test), origins(history), findings(history)],
        pictures=pictures,
        assumptions=[
            "A decision sees the last day that has ended, and nothing later. One history is one draw of the "
            "weather, so the costs have no interval.",
            *in_words(test.model),
        ],
        parameters=parameters(test.model),
        command=command,
    ).write(folder / "report.html")


def _percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.2%}"
