"""`renewcap.backtest`, which the command of that name shares: a run's dated policy on recorded data."""

from __future__ import annotations

import datetime
import warnings
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from renewcap._utils.provenance import Reading, Series
from renewcap.data.options import as_entries, by_name, describe
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.reporting.tables import Printout
from renewcap.runs.assessment import BACKTEST_RESULT, Assessment, Output, RunOrFolder, as_run
from renewcap.runs.results import FORMAT, write_json
from renewcap.runs.run import Run

if TYPE_CHECKING:
    import pandas as pd

    from renewcap.data.catalogue import Catalogue
    from renewcap.data.history import History

    Data = pd.DataFrame | pd.Series | str | Path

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


def backtest(
    run: RunOrFolder,
    data: Data | Iterable[Data],
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    trust: bool = False,
    **options: Any,
) -> Assessment:
    """Replay a run's policy on recorded data, beside building nothing and the best plan in hindsight.

    This is `renewcap backtest`. What the command would warn of becomes Python's warnings.

    Args:
        run: A run whose policy acts on dates, or the folder of one. A sweep stands for its best point.
        data: A DataFrame with a time index, a file's path, or a list of these.
        out: A new or empty folder for the report. Without it, nothing is written.
        overwrite: Whether to replace an earlier backtest in `out`.
        trust: Whether to import the code of a user's own rule, when `run` is a folder.
        **options: `sites`, `demand`, `installed`, `unit`, `from_`, `to` and the reading options, as for
            `calibrate`. They default to those of the model's calibration.

    Returns:
        The assessment. Its `result["plans"]` has the costs of "policy", "build_nothing" and "hindsight".

    Raises:
        InputError: If the policy acts at jumps, the data cannot be read, or `out` is in use.

    Example:
        ```python
        run = renewcap.solve("germany", "deep_control", {"name": "fixed_plan", "decisions_per_year": 1})
        test = renewcap.backtest(run, "hourly.csv", from_="2022-01-01")
        print(test.result["plans"]["policy"]["excess"])
        ```
    """
    from renewcap.data.catalogue import Catalogue, as_sources

    if "from" in options:
        options["from_"] = options.pop("from")
    chosen, sources = HistoryOptions.parse(options), as_sources(data)
    output = None if out is None else Output(Path(out).expanduser(), "renewcap.backtest(...)", overwrite)
    found = backtest_run(as_run(run, trust), lambda reading: Catalogue(sources, reading), chosen, output)
    for message in found.warnings:
        warnings.warn(message, stacklevel=2)
    return found


def backtest_run(
    run: Run, read: Callable[[Reading], Catalogue], options: HistoryOptions, output: Output | None
) -> Assessment:
    """Backtest `run` on the data that `read` opens, and write the report if there is an `output`."""
    model = run.model
    if output:
        output.check(BACKTEST_RESULT)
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

    history = _read_history(model, read, options)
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
    sites |= _named_sites(options.sites, model)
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


def _named_sites(entries: list[str], model: Model) -> dict[str, Series]:
    """Read `--site` entries. Columns with no name go to the model's sites in order, so each needs one."""
    given = by_name("--site", entries, model.sites)
    unnamed = [column for name, column in given if name is None]
    if unnamed and not len(unnamed) == len(given) == len(model.sites):
        raise InputError(
            f"--site {unnamed[0]}: write --site NAME=COLUMN, with a NAME of {', '.join(model.sites)}"
        )
    pairs = zip(model.sites, unnamed, strict=True) if unnamed else given
    return {str(name): Series(column=column) for name, column in pairs}
