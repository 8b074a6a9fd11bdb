"""The functions that do from Python what the commands do.

Each imports what it needs when it is called, so that planning a system never waits for torch.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from renewcap.runs.calibrate import Outputs  # noqa: F401  # MOVED

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike

    from renewcap.model.parameters import Model
    from renewcap.policies.rules import Rule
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


def _warn(messages: Iterable[str]) -> None:
    """Issue each message once, as a warning about the line that called the public function."""
    for message in dict.fromkeys(messages):
        warnings.warn(message, stacklevel=3)
