"""A system's `weather` as a record of hours: read from data files, or simulated from a fitted model."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.schema import suggest
from renewcap.data.catalogue import Catalogue
from renewcap.data.history import read_history
from renewcap.data.messages import SeriesError, options_as_keys
from renewcap.data.options import describe
from renewcap.errors import InputError, SettingError
from renewcap.scenarios.record import Record
from renewcap.system.schema import System

SIMULATED_YEARS = 6


def read_record(system: System, folder: Path = Path(), *, remedies_as_flags: bool = False) -> Record:
    """Return the hours on which `system` is planned. Its relative paths start from `folder`.

    A day that lacks a few hours has them interpolated, and one that lacks more is left out, as in a backtest.
    Messages name the keys of a system file, or with `remedies_as_flags` the flags of `renewcap backtest`.
    """
    record = (
        _simulated(system, folder) if system.weather.model else _recorded(system, folder, remedies_as_flags)
    )
    warnings = list(record.warnings)
    if record.missing_hours:
        warnings.append(
            f"The record lacks {record.missing_hours:,} of its {record.hours + record.missing_hours:,} "
            "hours. They are left out of every mean."
        )
    if warning := record.season_warning():
        warnings.append(warning)
    return replace(record, warnings=warnings)


def _recorded(system: System, folder: Path, remedies_as_flags: bool) -> Record:
    weather = system.weather
    sources = [
        _located(source, folder) if isinstance(source, str) else _frame(source) for source in weather.data
    ]
    key = "weather.data"  # of whatever is being read
    try:
        with nullcontext() if remedies_as_flags else options_as_keys():
            catalogue = Catalogue(sources, weather.reading)
            sites = {name: Series(column=site.column or name) for name, site in system.sites.items()}
            key = DEMAND
            load = system.demand.column or catalogue.load_column([site.column for site in sites.values()])
            key = "weather"
            installed = _with_files_located(weather.installed, folder)
            sites, demand = describe(sites, Series(column=load), installed, weather.unit)
            window = weather.first_day, weather.last_day
            history = read_history(catalogue, sites, demand, weather.reading, window, net_demand=True)
    except InputError as error:
        if remedies_as_flags:
            raise
        if isinstance(error, SeriesError):
            key = DEMAND if error.series == DEMAND else f"sites.{error.series}"
            raise SettingError(f"{key}: {error}", f"{key}.column") from None
        raise SettingError(f"{key}: {error}", key) from None

    hours, warnings = history.hours, list(history.warnings)
    if hours is None:
        if system.storage:
            message = (
                "storage: a store runs hour by hour, and the data are daily; give hourly data, or no store"
            )
            raise SettingError(message, "storage")
        days = pd.DatetimeIndex(history.days.index)
        each_hour = pd.to_timedelta(np.tile(np.arange(24), len(days)), "h")
        hours = history.days.loc[days.repeat(24)].set_axis(days.repeat(24) + each_hour)
    if history.finer is None or not history.finer.any().all():
        warnings.append(
            "Some series have daily means only, which are taken as flat. That hides nights and peaks, so the "
            "plan overvalues solar and has too few plants; give hourly data."
        )
    return _record_of(hours, origins=history.origins, notes=list(history.remarks), warnings=warnings)


def _simulated(system: System, folder: Path) -> Record:
    # Only these systems pay for importing the model and its simulation.
    from renewcap.model.parameters import Model
    from renewcap.scenarios.synthetic import simulate_hours

    name = str(system.weather.model)
    try:
        model = Model.load(file if (file := _located(name, folder)).is_file() else name)
    except InputError as error:
        raise SettingError(f"weather.model: {error}", "weather.model") from None
    columns = [site.column or key for key, site in system.sites.items()]
    for key, column in zip(system.sites, columns, strict=True):
        if column not in model.sites:
            message = f"sites.{key}: the model {name} has no site {column}; {suggest(column, model.sites)}"
            raise SettingError(message, f"sites.{key}.column")
    if system.demand.column not in (None, DEMAND):
        raise SettingError("demand.column: a model has one demand; leave this key out", "demand.column")

    # The system's `demand.multiplier` sets the growth, so the model's own trends are left out.
    content = model.model_dump()
    for part in (*content["sites"].values(), content["demand"]):
        part["season"]["trend"] = 0.0
    start = pd.Timestamp(model.start or system.start)
    end = start + pd.DateOffset(years=system.weather.years or SIMULATED_YEARS)
    days, rng = pd.date_range(start, end, inclusive="left"), np.random.default_rng(system.weather.seed or 0)
    hours = simulate_hours(Model.parse(content, "model"), days, rng)
    # A daily shape can lift a factor that is near 1 past it.
    hours = pd.concat([hours[columns].clip(upper=1), hours[DEMAND]], axis=1)

    warnings = []
    if "shapes" not in model.features:
        warnings.append(
            f"The model {name} has no daily shapes, so its hours have no nights and no daily peaks."
        )
    origins = [f"{column}, simulated from the model {name}" for column in hours.columns]
    return _record_of(hours, origins=origins, notes=[], warnings=warnings, simulated_from=name)


def _record_of(
    hours: pd.DataFrame,
    origins: list[str],
    notes: list[str],
    warnings: list[str],
    simulated_from: str | None = None,
) -> Record:
    """`hours` has a column for each site, and then demand."""
    values, time = hours.to_numpy(float), hours.index.to_numpy().astype("datetime64[s]")
    factor, demand = np.ascontiguousarray(values[:, :-1]), np.ascontiguousarray(values[:, -1])
    return Record(time, factor, demand, simulated_from, origins, notes, warnings)


def _frame(data: "pd.DataFrame | pd.Series[float]") -> pd.DataFrame:
    return data.to_frame() if isinstance(data, pd.Series) else data


def _located(name: str, folder: Path) -> Path:
    return folder / Path(name).expanduser()


def _with_files_located(
    installed: str | Mapping[str, str] | None, folder: Path
) -> str | dict[str, str] | None:
    """An installed capacity is a number, a column or a file, which is relative to the system file too."""

    def located(value: str) -> str:
        return str(file) if (file := _located(value, folder)).is_file() else value

    if isinstance(installed, Mapping):
        return {name: located(value) for name, value in installed.items()}
    return installed and located(installed)
