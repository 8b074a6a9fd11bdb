"""A calibration from end to end: read, fit, assemble and check. The command and Python both come here."""

import datetime
from dataclasses import dataclass

import pandas as pd

from renewcap._utils.provenance import Calibration, Reading, Series
from renewcap.calibration.assembly import assemble
from renewcap.calibration.assumptions import HORIZON, Assumptions
from renewcap.calibration.check import Check, checks, replicas
from renewcap.calibration.fit import Fit, fit
from renewcap.calibration.hourly import fit_hours
from renewcap.calibration.options import Options, entries
from renewcap.data.catalogue import Catalogue
from renewcap.data.history import History, read_history
from renewcap.data.options import describe
from renewcap.errors import InputError
from renewcap.model.parameters import Model


@dataclass(frozen=True)
class Calibrated:
    sources: list[str]  # the names of the data files
    history: History
    given: Assumptions
    fit: Fit
    model: Model
    drawn: list[pd.DataFrame]  # the model on the history's hours, or days if it has no hours
    checks: list[Check]


def fit_model(catalogue: Catalogue, reading: Reading, options: Options) -> Calibrated:
    named = options.named_sites([column.header for column in catalogue.columns])
    given = options.assumptions(named)
    installed, units = options.installed_sites(), entries(options.unit)
    sites, demand = describe(named, Series(column=str(options.demand)), installed, units)
    history = read_history(catalogue, sites, demand, reading, options.window())
    first, last = (day.date() for day in history.days.index[[0, -1]])
    start = given.start or last + datetime.timedelta(days=1)

    if history.hours is not None and history.finer is not None:
        fitted: Fit = fit_hours(history.hours, history.finer, start, given.horizon or HORIZON)
    elif given.storage_hours:
        raise InputError(
            "--storage-hours: a store runs hour by hour, and the data are daily; "
            "give hourly data, or leave the store out"
        )
    else:
        fitted = fit(history.days, start)
    provenance = Calibration(
        first_day=first,
        last_day=last,
        sites=dict(zip(sites, history.series, strict=False)),
        demand=history.series[-1],
        reading=reading,
        utc_offset=history.utc_offset,
    )
    model = assemble(fitted, given, history.installed, provenance)
    record = history.days if history.hours is None else history.hours
    drawn = replicas(model, record, hourly=history.hours is not None)
    return Calibrated(catalogue.names, history, given, fitted, model, drawn, checks(model, record, drawn))
