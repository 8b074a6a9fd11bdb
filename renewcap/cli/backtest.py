"""`renewcap backtest`: a run's dated policy on history."""

import argparse
import shlex
import time
from pathlib import Path

from renewcap._utils.provenance import Series
from renewcap.cli import data_options, terminal
from renewcap.data.options import by_name, describe
from renewcap.errors import InputError
from renewcap.model.parameters import Model

RESULT = "backtest.json"


def main(arguments: list[str]) -> int:
    options = _parser().parse_intermixed_args(arguments)
    data_options.check_window(options)
    _check_folder(options.out, options.overwrite)

    # These import pandas.
    import pandas as pd

    from renewcap.analysis.backtest import GRACE, choose_period
    from renewcap.data.join import read_history
    from renewcap.data.matching import match_series, with_capacity_file
    from renewcap.runs.folder import new_folder
    from renewcap.runs.results import FORMAT, write_json
    from renewcap.runs.run import load

    run = load(options.run, trust=options.trust)
    if run.task.policy.decisions_per_year is None:
        raise InputError(
            f"the policy in {options.run} acts at jumps, which recorded data do not show; train one on "
            "dates, such as solver=deep_control policy.decisions_per_year=1"
        )
    model, record = run.model, run.model.calibration
    reading = data_options.reading(options, record.reading if record else None)
    catalogue = data_options.catalogue(options, reading)
    recorded = dict(record.sites) if record else {}
    sites = {name: match_series(recorded.get(name), [name], catalogue) for name in model.sites}
    sites |= _named_sites(options.site, model)
    demand = match_series(record.demand if record else None, ["load", "demand"], catalogue)
    demand = Series(column=options.demand) if options.demand else demand
    sites, demand = describe(sites, demand, options.installed, options.unit)
    sites = {name: with_capacity_file(series, catalogue) for name, series in sites.items()}
    # The first decision looks at the days before the period.
    window = options.first and options.first - GRACE, options.last
    history = read_history(catalogue, sites, demand, reading, window, record.utc_offset if record else None)
    period = choose_period(model, pd.DatetimeIndex(history.days.index), options.first)

    # These import torch.
    from renewcap.analysis.backtest import mismatch_warnings, replay_policy
    from renewcap.reporting import backtest as shown
    from renewcap.reporting.calibration import origins

    test = replay_policy(model, run.solution.policy, history.days, period, history.hours, history.finer)
    folder = options.out or new_folder(Path("outputs", time.strftime("%Y-%m-%d_%H-%M-%S_backtest")))
    warnings = [*period.notes, *mismatch_warnings(test), *shown.limits(test)]
    command = shlex.join(["renewcap", "backtest", *arguments])
    write_json(
        folder / RESULT, {"format": FORMAT, "command": command, "warnings": warnings} | shown.figures(test)
    )
    shown.write_report(folder, test, history, warnings, command)

    terminal.print_table(origins(history))
    if history.notes:
        terminal.out.print(*history.notes, "", sep="\n")
    for table in reversed(shown.results(test)):
        terminal.print_table(table)
    terminal.out.print(*warnings, *shown.verdict(test), f"Report: {folder / 'report.html'}", sep="\n")
    return 0


def _parser() -> argparse.ArgumentParser:
    parser = data_options.Parser(
        "backtest",
        "Replay a run's dated policy on history, beside building nothing and the best plan in hindsight. "
        "Columns and reading options default to those of the model's calibration.",
    )
    parser.add_argument("run", metavar="RUN", help="the folder of a run; a sweep stands for its best point")
    parser.add_argument(
        "--out", type=data_options.path, metavar="FOLDER", help="default: a new one under outputs/"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier backtest in --out")
    parser.add_argument("--trust", action="store_true", help="import the code of a user's own rule")
    parser.add_series(required=False, period="to replay")
    parser.add_files()
    return parser


def _check_folder(folder: Path | None, overwrite: bool) -> None:
    if folder is None or not folder.exists() or (folder.is_dir() and not any(folder.iterdir())):
        return
    if not (folder / RESULT).exists():
        raise InputError(f"--out {folder} is in use; give the backtest a new or empty folder")
    if not overwrite:
        raise InputError(
            f"{folder} holds a backtest; choose another folder, or add --overwrite to replace it"
        )


def _named_sites(entries: list[str], model: Model) -> dict[str, Series]:
    """Columns with no name go to the model's sites in order, so there must be one for each."""
    given = by_name("--site", entries, model.sites)
    unnamed = [column for name, column in given if name is None]
    if unnamed and not len(unnamed) == len(given) == len(model.sites):
        raise InputError(
            f"--site {unnamed[0]}: write --site NAME=COLUMN, with a NAME of {', '.join(model.sites)}"
        )
    pairs = zip(model.sites, unnamed, strict=True) if unnamed else given
    return {str(name): Series(column=column) for name, column in pairs}
