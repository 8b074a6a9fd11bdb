"""Run a calibration from end to end: read, fit, build the model and check it."""

import datetime
from dataclasses import dataclass

import pandas as pd

from renewcap._utils.provenance import Calibration, Reading, Series
from renewcap.calibration.checks import UnmetCheck, check_unmet_energy, simulate_record
from renewcap.calibration.daily import Fit, fit_days
from renewcap.calibration.hourly import fit_hours
from renewcap.calibration.model_file import build_model
from renewcap.calibration.options import DEFAULT_HORIZON, Assumptions, Options
from renewcap.data.catalogue import Catalogue
from renewcap.data.history import History, read_history
from renewcap.data.options import describe
from renewcap.errors import InputError
from renewcap.model.parameters import Model


@dataclass(frozen=True)
class Calibrated:
    """A fitted model, with all that its report shows."""

    sources: list[str]  # the names of the data files
    history: History
    given: Assumptions
    fit: Fit
    model: Model
    simulated: list[pd.DataFrame]  # the model on the history's hours, or on its days if it has no hours
    checks: list[UnmetCheck]


def fit_model(catalogue: Catalogue, reading: Reading, options: Options) -> Calibrated:
    """Fit a model to the columns of `catalogue`, which was read with the options `reading`."""
    named = options.named_sites([column.header for column in catalogue.columns])
    given = options.assumptions(named)
    sites, demand = describe(
        named, Series(column=str(options.demand)), options.installed_sites(), options.unit
    )
    history = read_history(catalogue, sites, demand, reading, options.window())
    first, last = (day.date() for day in history.days.index[[0, -1]])
    fit = _fit(history, given, start=given.start or last + datetime.timedelta(days=1))

    provenance = Calibration(
        first_day=first,
        last_day=last,
        sites=dict(zip(sites, history.series[:-1], strict=True)),
        demand=history.series[-1],
        reading=reading,
        utc_offset=history.utc_offset,
    )
    model = build_model(fit, given, history.installed, provenance)
    record = history.days if history.hours is None else history.hours
    simulated = simulate_record(model, record, hourly=history.hours is not None)
    checks = check_unmet_energy(model, record, simulated)
    return Calibrated(catalogue.names, history, given, fit, model, simulated, checks)


def _fit(history: History, given: Assumptions, start: datetime.date) -> Fit:
    if history.hours is not None and history.finer is not None:
        return fit_hours(history.hours, history.finer, start, given.horizon or DEFAULT_HORIZON)
    if given.storage_hours:
        raise InputError(
            "--storage-hours: a store runs hour by hour, and the data are daily; "
            "give hourly data, or leave the store out"
        )
    return fit_days(history.days, start)
