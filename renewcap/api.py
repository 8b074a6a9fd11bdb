"""The functions that do from Python what the commands do.

Each imports what it needs when it is called, so that planning a system never waits for torch.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from renewcap.model.parameters import Model
    from renewcap.policies.rules import Rule
    from renewcap.runs.assessment import Assessment, RunOrFolder
    from renewcap.runs.run import Run
    from renewcap.runs.system_run import SystemRun

    Data = pd.DataFrame | pd.Series | str | Path

Option = str | Mapping[str, Any]  # a name, or a dict with the name and the settings to change


def plan(
    system: str | Path | Mapping[str, Any],
    solver: Option | None = None,
    policy: str | None = None,
    *,
    seed: int = 0,
    paths: int | None = None,
    folder: str | Path | None = None,
) -> SystemRun:
    """Find the best yearly orders for a power system, as `renewcap plan` does.

    What the command would warn of becomes Python's warnings.

    Args:
        system: A system file, or a dict with its keys, in which `weather.data` may be a DataFrame with a
            time index. The folder of an earlier run stands for its system and its hours.
        solver: "benders" or "deep_control", or a dict of the settings to change, such as
            `{"tolerance": 1e-6}`. By default it is Benders without shocks, and deep control with them.
        policy: With shocks, "feedback" (the default) or "fixed_plan".
        seed: With shocks, the seed of the futures that are drawn.
        paths: With shocks, the number of futures on which the cost is evaluated.
        folder: Where to keep the run and its report, so that it can be resumed. By default no file is kept.

    Returns:
        The run, with `result`, `years`, `orders`, `dispatch` and `to_pypsa`.

    Raises:
        ValueError: If the system, its data or a setting cannot be used, or `folder` holds another run.

    Example:
        ```python
        run = renewcap.plan("system.yaml")
        print(run.result["cost"]["mean"], run.result["bound"])
        print(run.years[["year", "cost", "emissions"]])
        ```
    """
    from renewcap.runs import from_python

    task = from_python.system_task(system, solver, policy, seed, paths, folder)
    _warn(task.warnings)
    run: SystemRun = from_python.run_task(task, "auto", folder)
    _warn(warning for warning in run.result["warnings"] if warning not in task.warnings)
    return run


def solve(
    model: Model | Path | Option = "paper",
    solver: Option = "dbdp_jump",
    policy: Rule | Option | None = None,
    *,
    A: ArrayLike | None = None,
    seed: int = 0,
    simulation: Option = "exact",
    paths: int | None = None,
    hardware: str = "auto",
    folder: str | Path | None = None,
) -> Run:
    """Value a policy for a capacity model, or find the best one, as `renewcap train` does.

    Args:
        model: A `Model`, or whatever `Model.load` takes: a name, a file or a dict.
        solver: A name, or a dict with the name and the settings to change, such as
            `{"name": "grid", "points": 48}`.
        policy: A name, such a dict, or an instance of your own `Rule`. By default it is the threshold rule,
            or "feedback" for deep control.
        A: The rule's threshold: one number, or one for each site.
        seed: The seed of all random numbers.
        simulation: "exact" or "euler", or a dict with the name and `steps`.
        paths: The number of paths in the Monte Carlo check. By default a million, or fewer if they are long.
        hardware: "auto", "cpu" or "gpu".
        folder: Where to keep the run and its report, so that it can be resumed. By default no file is kept.

    Returns:
        The run, with `result`, `plan`, `value` and `install`.

    Raises:
        ValueError: If the model or a setting cannot be used, or `folder` holds another run.
        ArithmeticError: If the computation stops giving finite numbers.

    Example:
        ```python
        run = renewcap.solve("paper", "monte_carlo", {"name": "threshold", "gain": 1}, A=2.5, paths=10_000)
        print(run.result["cost"]["mean"])
        ```
    """
    from renewcap.runs import from_python

    task = from_python.capacity_task(model, solver, policy, A, seed, simulation, paths, folder)
    run: Run = from_python.run_task(task, hardware, folder)
    return run


def calibrate(
    data: Data | Iterable[Data],
    *,
    sites: str | Iterable[str] | Mapping[str, str],
    demand: str,
    out: str | Path | None = None,
    report: str | Path | None = None,
    overwrite: bool = False,
    **options: Any,
) -> Model:
    """Fit a capacity model to recorded weather and demand, as `renewcap calibrate` does.

    What the command would warn of becomes Python's warnings. Nothing is written without `out` or `report`.

    Args:
        data: A DataFrame or Series with a time index, a file, or a list of these.
        sites: The columns of the sites, or a dict from each site's name to its column.
        demand: The column of the demand.
        out: The model file to write, ending in .yaml.
        report: The report to write, ending in .html. By default it goes beside `out`.
        overwrite: Whether those files may replace existing ones.
        **options: The command's other options, with underscores. `annual_cost`, `unit_cost`, `build_rate`,
            `lead_time`, `initial_capacity`, `installed` and `unit` take one value for all, or a dict by site,
            in which "storage" is the store. `from_`, `to` and `start` are dates. `horizon`, `discount_rate`,
            `shortfall_per_mwh`, `demand_growth`, `storage_hours` and `storage_efficiency` are numbers.
            `shocks` is a file with a `shocks:` block, or that block as a dict. The options for reading, such
            as `time`, `timezone` and `decimal`, are those of `renewcap inspect`.

    Returns:
        The fitted model.

    Raises:
        ValueError: If the data or an option cannot be used, or a file would be replaced without `overwrite`.

    Example:
        ```python
        model = renewcap.calibrate("hourly.csv", sites=["wind", "solar"], demand="load", horizon=10)
        ```
    """
    from renewcap.runs.calibrate import fit_and_write

    model, cautions = fit_and_write(data, sites, demand, out, report, overwrite, options)
    _warn(cautions)
    return model


def backtest(
    run: RunOrFolder,
    data: Data | Iterable[Data],
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    trust: bool = False,
    **options: Any,
) -> Assessment:
    """Replay a plan or a policy on recorded data, beside the best plan in hindsight.

    This is `renewcap backtest`. What the command would warn of becomes Python's warnings.

    Args:
        run: A run of a system, or of a capacity model with a policy on dates, or the folder of one. A sweep
            stands for its best point.
        data: A DataFrame with a time index, a file's path, or a list of these.
        out: A new or empty folder for the report. Without it, nothing is written.
        overwrite: Whether to replace an earlier backtest in `out`.
        trust: Whether to import the code of a user's own rule, when `run` is a folder.
        **options: `sites`, `demand`, `installed`, `unit`, `from_`, `to` and the reading options, as for
            `calibrate`. The columns and the reading options default to those of the system, or of the
            model's calibration.

    Returns:
        The assessment. Its `result["plans"]` has the costs of "policy" and "hindsight", and for a capacity
        model of "build_nothing".

    Raises:
        ValueError: If the policy acts at jumps, the data cannot be read, or `out` is in use.

    Example:
        ```python
        run = renewcap.plan("system.yaml")
        test = renewcap.backtest(run, "hourly.csv", from_="2022-01-01")
        print(test.result["plans"]["policy"]["excess"])
        ```
    """
    from renewcap.data.catalogue import Catalogue, as_sources
    from renewcap.runs.assessment import Output, as_run
    from renewcap.runs.backtesting import BacktestData, HistoryOptions, backtest_run

    if "from" in options:
        options["from_"] = options.pop("from")
    chosen, sources = HistoryOptions.parse(options), as_sources(data)
    given = BacktestData(sources, chosen, lambda reading: Catalogue(sources, reading))
    output = None if out is None else Output(Path(out).expanduser(), "renewcap.backtest(...)", overwrite)
    found = backtest_run(as_run(run, trust), given, output)
    _warn(found.warnings)
    return found


def compare(
    runs: RunOrFolder | Iterable[RunOrFolder],
    *,
    paths: int | None = None,
    bound_paths: int | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    trust: bool = False,
) -> Assessment:
    """Cost the plans or policies of several runs on equal terms, as `renewcap compare` does.

    A capacity model's policies are put on the same fresh paths, beside building nothing and perfect
    foresight. A system's plans are all costed in the first run's system, and on the same futures.

    Args:
        runs: Runs of one model, or of systems with the same assets and years, or
            their folders. A sweep stands for its best point.
        paths: The number of paths: by default 250,000, or fewer when paths are long. For a system with
            shocks it is the number of futures, by default 1,000.
        bound_paths: How many of those the perfect-foresight bound sees. 0 leaves it out.
        seed: Chooses the paths.
        out: A folder for the report. Without it, nothing is written.
        trust: Whether to import the code of users' own rules and networks, for runs given as folders.

    Returns:
        The assessment. Its `result["entries"]` has the runs, cheapest first. For a capacity model,
        building nothing and the bounds follow.

    Raises:
        ValueError: If the runs cannot be compared, or `out` holds a run, a sweep or a backtest.

    Example:
        ```python
        runs = [renewcap.solve("paper", "monte_carlo", A=A, paths=1000) for A in (1.0, 1.5)]
        for entry in renewcap.compare(runs, paths=10_000, bound_paths=100).result["entries"]:
            print(entry["name"], entry["cost"]["mean"])
        ```
    """
    from renewcap.runs.assessment import Output, RunOrFolder, as_run
    from renewcap.runs.comparing import Sample, compare_runs

    sample = Sample.of(paths, bound_paths, seed)
    given = [runs] if isinstance(runs, RunOrFolder) else list(runs)
    output = None if out is None else Output(Path(out).expanduser(), "renewcap.compare(...)")
    found = compare_runs([as_run(run, trust) for run in given], sample, output)
    _warn(found.warnings)
    return found


def _warn(messages: Iterable[str]) -> None:
    """Issue each message once, as a warning about the line that called the public function."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=3)
