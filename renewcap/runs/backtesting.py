"""Backtests, for the command and for Python: their options, and that of a capacity model's dated policy."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from renewcap._utils.provenance import Reading, Series
from renewcap.data.options import as_entries, by_name, describe
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.reporting.tables import Printout
from renewcap.runs.assessment import BACKTEST_RESULT, Assessment, Output
from renewcap.runs.kinds import job_of
from renewcap.runs.results import FORMAT, write_json
from renewcap.runs.run import BaseRun, Run

if TYPE_CHECKING:
    from renewcap.data.catalogue import Catalogue, Source
    from renewcap.data.history import History

Entries = Annotated[list[str], BeforeValidator(as_entries)]
Day = Annotated[datetime.date, Field(gt=datetime.date(1800, 12, 31), lt=datetime.date(2200, 1, 1))]


class HistoryOptions(Reading):
    """Which columns and days to replay, and how to read them. What is not given is as in the calibration."""

    sites: Entries = Field(default_factory=list)
    demand: str | None = None
    installed: Entries = Field(default_factory=list)
    unit: Entries = Field(default_factory=list)
    from_: Day | None = None
    to: Day | None = None

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.from_ and self.to and self.from_ > self.to:
            raise ValueError(f"--from {self.from_} is after --to {self.to}; swap them")
        return self

    def reading(self, recorded: Reading) -> Reading:
        """Return the `recorded` reading options, with those given here in their place."""
        given = {key: value for key in Reading.model_fields if (value := getattr(self, key))}
        return Reading.parse(recorded.model_dump() | given)


@dataclass(frozen=True)
class BacktestData:
    """The data of a backtest, not yet read."""

    sources: Sequence[Source]
    options: HistoryOptions
    read: Callable[[Reading], Catalogue]  # opens the sources, and may show its progress


def backtest_run(run: BaseRun, data: BacktestData, output: Output | None) -> Assessment:
    """Backtest a run of any kind, and write the report if there is an `output`."""
    if output:
        output.check(BACKTEST_RESULT)
    return job_of(run.task).backtest(run, data, output)


def backtest_model(run: Run, data: BacktestData, output: Output | None) -> Assessment:
    """Replay the dated policy of a capacity model's run."""
    model, options = run.model, data.options
    if run.task.policy.decisions_per_year is None:
        where = f" in {run.folder}" if run.folder else ""
        raise InputError(
            f"the policy{where} acts at jumps, which recorded data do not show; train one on "
            "dates, such as solver=deep_control policy.decisions_per_year=1"
        )

    # These take seconds to import, so the checks above come first.
    import pandas as pd

    from renewcap.analysis.backtest import choose_period, mismatch_warnings, replay_policy
    from renewcap.reporting import backtest as page
    from renewcap.reporting.calibration import origins

    history = _read_history(model, data.read, options)
    period = choose_period(model, pd.DatetimeIndex(history.days.index), options.from_)
    test = replay_policy(model, run.solution.policy, history.days, period, history.hours, history.finer)
    cautions = [*period.notes, *mismatch_warnings(test), *page.limits(test)]
    command = output.command if output else None
    result = {"format": FORMAT, "command": command, "warnings": cautions} | page.json_record(test)
    notes = [*history.notes, ""] if history.notes else []
    printout = Printout(
        [origins(history), *notes, *reversed(page.results(test)), *cautions, *page.verdict(test)]
    )
    folder = None
    if output:
        with output.writing(BACKTEST_RESULT) as folder:
            write_json(folder / BACKTEST_RESULT, result)
            page.write_report(folder, test, history, cautions, output.command)
    return Assessment(result, folder, [*history.notes, *cautions], printout)


def _read_history(model: Model, read: Callable[[Reading], Catalogue], options: HistoryOptions) -> History:
    """Find the model's series in the data, and read them as its calibration did."""
    from renewcap.analysis.backtest import GRACE
    from renewcap.data.catalogue import match_series, with_capacity_file
    from renewcap.data.history import read_history

    fit = model.calibration
    reading = options.reading(fit.reading if fit else Reading())
    catalogue = read(reading)
    fitted_sites: Mapping[str, Series] = fit.sites if fit else {}
    sites = {name: match_series(fitted_sites.get(name), [name], catalogue) for name in model.sites}
    sites |= {
        name: Series(column=column) for name, column in named_columns(options.sites, model.sites).items()
    }
    if options.demand:
        demand = Series(column=options.demand)
    else:
        demand = match_series(fit.demand if fit else None, ["load", "demand"], catalogue)
    sites, demand = describe(sites, demand, options.installed, options.unit)
    sites = {name: with_capacity_file(series, catalogue) for name, series in sites.items()}
    first = options.from_ - GRACE if options.from_ else None  # the first decision looks at earlier days
    return read_history(
        catalogue, sites, demand, reading, (first, options.to), fit.utc_offset if fit else None
    )


def named_columns(entries: list[str], sites: Collection[str]) -> dict[str, str]:
    """Read `--site` entries. Columns with no name go to the `sites` in order, so each needs one."""
    given = by_name("--site", entries, sites)
    unnamed = [column for name, column in given if name is None]
    if unnamed and not len(unnamed) == len(given) == len(sites):
        raise InputError(f"--site {unnamed[0]}: write --site NAME=COLUMN, with a NAME of {', '.join(sites)}")
    pairs = zip(sites, unnamed, strict=True) if unnamed else given
    return {str(name): column for name, column in pairs}
