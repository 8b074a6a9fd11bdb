"""Fitting a model from Python, and writing the files that the command writes too."""

import keyword
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import pandas as pd

from renewcap._utils.io import write_text
from renewcap._utils.provenance import Reading
from renewcap._utils.schema import suggest
from renewcap.calibration.model_file import model_text
from renewcap.calibration.options import Options
from renewcap.calibration.pipeline import Calibrated, fit_model
from renewcap.data.catalogue import Catalogue, as_sources
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.reporting.calibration import cautions, heading, write_report

Data = pd.DataFrame | pd.Series | str | Path


def fit_and_write(
    data: Data | Iterable[Data],
    sites: str | Iterable[str] | Mapping[str, str],
    demand: str,
    out: str | Path | None,
    report: str | Path | None,
    overwrite: bool,
    options: Mapping[str, Any],
) -> tuple[Model, list[str]]:
    """Do the work of `renewcap.calibrate`. Return the model, and what to warn of."""
    options = {f"{key}_" if keyword.iskeyword(key) else key: value for key, value in options.items()}
    known = [*(field.name for field in fields(Options)), *Reading.model_fields]
    if unknown := [key for key in options if key not in known]:
        raise InputError(f"{unknown[0]} is not an option of calibrate; {suggest(unknown[0], known)}")
    outputs = Outputs.checked(out, report, overwrite)
    reading = Reading.parse({key: options.pop(key) for key in Reading.model_fields if key in options})
    done = fit_model(Catalogue(as_sources(data), reading), reading, Options(sites, demand, **options))
    outputs.write(done)
    return done.model, [*done.history.notes, *cautions(done)]


@dataclass(frozen=True)
class Outputs:
    """The files that a calibration writes."""

    model: Path | None
    report: Path | None

    @classmethod
    def checked(cls, out: str | Path | None, report: str | Path | None, overwrite: bool) -> "Outputs":
        """Check that writing the files loses nothing. The report goes beside the model by default."""
        model = None if out is None else Path(out).expanduser()
        if model and model.suffix != ".yaml":
            raise InputError(f"--out {model} must end in .yaml, as in conf/model/NAME.yaml")
        page = Path(report).expanduser() if report else model and model.with_suffix(".html")
        if page and page.suffix != ".html":
            raise InputError(f"--report {page} must end in .html")
        for file in filter(None, (model, page)):
            if file.is_dir():
                raise InputError(f"{file} is a folder; choose another name")
            if file.exists() and not overwrite:
                raise InputError(f"{file} exists; choose another name, or add --overwrite to replace it")
        return cls(model, page)

    def write(self, done: Calibrated, command: str = "") -> None:
        if self.report:
            write_report(self.report, done, command)
        if self.model:
            write_text(self.model, model_text(done.model, done.given, heading(done)))
