"""Report on a calibration: the data beside the model, and what a planner must know of it."""

import math
from itertools import combinations
from pathlib import Path

from renewcap._utils.text import counted
from renewcap.calibration.checks import (
    MODEL_LIMITS,
    UnmetCheck,
    anomalies,
    daily_series_warnings,
    shortcomings,
    unmet_energy_warnings,
)
from renewcap.calibration.daily import Fit
from renewcap.calibration.options import DEFAULT_HORIZON
from renewcap.calibration.pipeline import Calibrated
from renewcap.data.history import History
from renewcap.data.messages import DataWarning
from renewcap.reporting.assumptions import caveats, in_words, parameters
from renewcap.reporting.calibration_figures import fit_pictures
from renewcap.reporting.page import Page
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number

MAX_PAIRS = 45  # in the table of correlations
MAX_ASSETS = 6  # whose capacities get a column each


def summary(done: Calibrated) -> str:
    """Say what was fitted, and what came of it."""
    days, model = done.fit.days.index, done.model
    hours = "" if done.history.hours is None else "the hours of "
    return (
        f"Fitted by renewcap calibrate on {hours}{len(days):,} days, {days[0]:%Y-%m-%d} to "
        f"{days[-1]:%Y-%m-%d}. The model has {model.intensity:,.0f} jumps a year, and runs "
        f"{counted(model.horizon, 'year')} from {model.start}."
    )


def cautions(done: Calibrated) -> list[str]:
    """List all that a planner must know before relying on the model."""
    model, history = done.model, done.history
    found = [
        *(note.labelled() for note in history.findings if isinstance(note, DataWarning)),
        *caveats(model),
        *daily_series_warnings(history),
        *unmet_energy_warnings(done.checks, hourly=history.hours is not None),
        *model.warnings,
    ]
    if done.given.horizon is None and model.horizon < DEFAULT_HORIZON:
        found.append(
            f"The horizon is cut from {DEFAULT_HORIZON} years, since longer paths would have too many jumps."
        )
    if placeholders := done.given.placeholders(list(model.assets)):
        found.append(f"PLACEHOLDERS, to replace before planning: {'; '.join(placeholders)}.")
    return found


def heading(done: Calibrated) -> list[str]:
    """List the remarks at the top of the model's file."""
    remarks = [summary(done), f"Data: {', '.join(done.sources)}."]
    if (offset := done.history.utc_offset) is not None:
        remarks.append(f"The shapes' clock is UTC{offset:+g} all year.")
    return remarks + cautions(done)


def unmet(done: Calibrated) -> Table:
    """Tabulate the energy that each mix leaves unmet, in the record and in the model."""
    assets = list(done.model.assets) if len(done.model.assets) <= MAX_ASSETS else []

    def row(check: UnmetCheck) -> list[str]:
        form = ",.0f" if check.capacity.max() >= 100 else ".3g"
        capacities = [format(megawatts, form) for megawatts in check.capacity[: len(assets)]]
        mark = " !" if check.misleads else ""
        return [check.mix, *capacities, f"{check.record:.2%}", f"{check.model:.2%}{mark}"]

    steps = counted(len(done.simulated[0]), "daily mean" if done.history.hours is None else "hour")
    note = (
        f"As a share of demand, on {steps}. +50% adds half of demand to the mean generation. "
        "A ! marks a miss that may mislead a plan."
    )
    return Table(
        "Unmet energy", ["mix, in MW", *assets, "record", "model"], list(map(row, done.checks)), note
    )


def findings(history: History) -> Table:
    """Tabulate the notes and warnings from reading the files."""
    return Table("Reading the files", ["finding"], [[note] for note in history.notes or ["nothing unusual"]])


def origins(history: History) -> Table:
    """Tabulate the column that each series came from."""
    rows = list(zip(history.days.columns, history.origins, strict=True))
    return Table("Columns", ["series", "column"], rows, labels=2)


def moments(fit: Fit) -> Table:
    """Tabulate each series' moments in the data and in the model."""
    sides = fit.observed(), fit.modelled()
    rows = [
        [
            name,
            *(number(side.mean[i], 4) for side in sides),
            *(number(side.std[i], 4) for side in sides),
            *(_correlation(side.autocorrelation[i], 3) for side in sides),
            number(fit.marginals[i].reversion, 4),
        ]
        for i, name in enumerate(fit.days.columns)
    ]
    header = ["series", "mean", "model", "spread", "model", "1-day autocorr.", "model", "reversion"]
    note = "Of daily values, seasons included. Spread is the standard deviation. Reversion is per year."
    return Table("Data beside model", header, rows, note)


def correlations(fit: Fit) -> Table:
    """Tabulate the correlation of each pair of series, or of the pairs that the model misses most."""
    names, data, model = fit.days.columns, fit.observed().correlation, fit.modelled().correlation
    seasons_apart = anomalies(fit, fit.days).corr().to_numpy()
    pairs = list(combinations([i for i, name in enumerate(names) if name in fit.varying], 2))
    shown = sorted(sorted(pairs, key=lambda pair: -abs(data[pair] - model[pair]))[:MAX_PAIRS])
    rows = [
        [names[i], names[j], *(_correlation(side[i, j], 2) for side in (data, model, seasons_apart))]
        for i, j in shown
    ]
    note = f"The {len(shown)} pairs of {len(pairs):,} that differ most." if len(shown) < len(pairs) else ""
    return Table("Correlations", ["series", "with", "data", "model", "data, seasons apart"], rows, note, 2)


def fit_tables(done: Calibrated) -> list[Table]:
    """Return the tables that compare model and data. With one varying series, there are no correlations."""
    return [table for table in (unmet(done), moments(done.fit), correlations(done.fit)) if table.rows]


def write_report(path: Path, done: Calibrated, command: str) -> None:
    """Write the calibration's HTML page."""
    Page(
        title=f"Calibration of {path.stem}",
        answer=[summary(done), MODEL_LIMITS],
        warnings=[*cautions(done), *shortcomings(done.fit)],
        tables=[*fit_tables(done), origins(done.history), findings(done.history)],
        pictures=fit_pictures(done),
        assumptions=[
            "Demand grows as assumed with --demand-growth; no trend is fitted.",
            *in_words(done.model),
        ],
        parameters=parameters(done.model),
        command=command,
    ).write(path)


def _correlation(value: float, digits: int) -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}"
