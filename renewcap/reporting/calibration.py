"""The report of a calibration: data beside model."""

from itertools import combinations
from pathlib import Path

from renewcap._utils.time import count
from renewcap.calibration.assumptions import HORIZON
from renewcap.calibration.check import misleading
from renewcap.calibration.diagnosis import LIMIT, departures, missing_hours, shortcomings
from renewcap.calibration.fit import Fit
from renewcap.calibration.pipeline import Calibrated
from renewcap.data.history import History
from renewcap.reporting.assumptions import caveats, in_words, parameters
from renewcap.reporting.figures.calibration import fit_pictures
from renewcap.reporting.page import Page
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number

MOST_PAIRS = 45
MOST_ASSETS = 6  # whose capacities get a column each


def summary(done: Calibrated) -> str:
    days, model = done.fit.days.index, done.model
    hours = "" if done.history.hours is None else "the hours of "
    return (
        f"Fitted by renewcap calibrate on {hours}{len(days):,} days, {days[0]:%Y-%m-%d} to "
        f"{days[-1]:%Y-%m-%d}. The model has {model.intensity:,.0f} jumps a year, and runs "
        f"{model.horizon:g} year{'s' * (model.horizon != 1)} from {model.start}."
    )


def cautions(done: Calibrated) -> list[str]:
    """All that a planner must know before relying on the model."""
    model = done.model
    found = [*done.history.warnings, *caveats(model), *missing_hours(done.history)]
    found += [*misleading(done.checks, hourly=done.history.hours is not None), *model.warnings]
    if done.given.horizon is None and model.horizon < HORIZON:
        found.append(
            f"The horizon is cut from {HORIZON} years, because longer paths would have too many jumps."
        )
    if placeholders := done.given.placeholders(list(model.assets)):
        found.append(f"PLACEHOLDERS, to replace before planning: {'; '.join(placeholders)}.")
    return found


def heading(done: Calibrated) -> list[str]:
    """What the model's file says first."""
    remarks = [summary(done), f"Data: {', '.join(done.sources)}."]
    if (offset := done.history.utc_offset) is not None:
        remarks.append(f"The shapes' clock is UTC{offset:+g} all year.")
    return remarks + cautions(done)


def unmet(done: Calibrated) -> Table:
    assets = list(done.model.assets) if len(done.model.assets) <= MOST_ASSETS else []
    rows = [
        [
            check.mix,
            *(
                f"{megawatts:,.0f}" if check.capacity.max() >= 100 else f"{megawatts:.3g}"
                for megawatts in check.capacity[: len(assets)]
            ),
            f"{check.record:.2%}",
            f"{check.model:.2%}{' !' * check.misleads}",
        ]
        for check in done.checks
    ]
    steps = count(len(done.drawn[0]), "daily mean" if done.history.hours is None else "hour")
    note = (
        f"As a share of demand, on {steps}. +50% adds half of demand to the mean generation. "
        "A ! marks a miss that may mislead a plan."
    )
    return Table("Unmet energy", ["mix, in MW", *assets, "record", "model"], rows, note)


def findings(history: History) -> Table:
    return Table("Reading the files", ["finding"], [[note] for note in history.notes or ["nothing unusual"]])


def origins(history: History) -> Table:
    rows = list(zip(history.days.columns, history.origins, strict=True))
    return Table("Columns", ["series", "column"], rows, labels=2)


def moments(fit: Fit) -> Table:
    data, model = fit.observed(), fit.modelled()
    rows = [
        [
            name,
            *(number(side[i], 4) for side in (data.mean, model.mean, data.spread, model.spread)),
            *(f"{side.autocorrelation[i]:.3f}" for side in (data, model)),
            number(fit.laws[i].reversion, 4),
        ]
        for i, name in enumerate(fit.days.columns)
    ]
    header = ["series", "mean", "model", "spread", "model", "1-day autocorr.", "model", "reversion"]
    return Table(
        "Data beside model", header, rows, "Of daily values, seasons included. Reversion is per year."
    )


def correlations(fit: Fit) -> Table:
    names, data, model = fit.days.columns, fit.observed().correlation, fit.modelled().correlation
    apart = departures(fit, fit.days).corr().to_numpy()
    pairs = list(combinations(range(len(names)), 2))
    shown = sorted(sorted(pairs, key=lambda pair: -abs(data[pair] - model[pair]))[:MOST_PAIRS])
    rows = [[names[i], names[j], *(f"{side[i, j]:.2f}" for side in (data, model, apart))] for i, j in shown]
    note = f"The {len(shown)} pairs of {len(pairs):,} that differ most." if len(shown) < len(pairs) else ""
    return Table("Correlations", ["series", "with", "data", "model", "data, seasons apart"], rows, note, 2)


def write_report(path: Path, done: Calibrated, command: str) -> None:
    fit, history = done.fit, done.history
    Page(
        title=f"Calibration of {path.stem}",
        answer=[summary(done), LIMIT],
        warnings=[*cautions(done), *shortcomings(fit)],
        tables=[unmet(done), moments(fit), correlations(fit), origins(history), findings(history)],
        pictures=fit_pictures(done),
        assumptions=[
            "Demand grows as assumed with --demand-growth; no trend is fitted.",
            *in_words(done.model),
        ],
        parameters=parameters(done.model),
        command=command,
    ).write(path)
