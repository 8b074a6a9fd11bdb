"""Read several files, and find their columns by name."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from renewcap._utils.provenance import DEMAND, Reading, Series
from renewcap.data.cells import Progress
from renewcap.data.dataset import Column, Dataset, names_file, read_datasets
from renewcap.data.messages import DataWarning, Note, SeriesError, option
from renewcap.data.names import best_matches, names_load, normalise, without_unit
from renewcap.data.readers.files import Source, source_name
from renewcap.data.time_zones import with_daylight_saving
from renewcap.data.timestamps import time_zone
from renewcap.errors import InputError

_MAX_LISTED = 20  # headers in a message


@dataclass(frozen=True, eq=False)
class FileColumn:
    """A column in its dataset. Files for successive periods each hold one of the same series."""

    dataset: Dataset
    column: Column

    @property
    def header(self) -> str:
        return self.column.header

    def __str__(self) -> str:
        return f"{self.dataset.name}, {self.header}"


class Catalogue:
    """The columns of numbers in some files or DataFrames.

    Attributes:
        files: The sources that are files.
        names: The names of all the sources.
        datasets: Their tables, each on its own time index.
        columns: The columns of all the datasets.
        notes: What concerns no single dataset.
    """

    def __init__(
        self, sources: Iterable[Source], reading: Reading, progress: Progress = lambda *_: None
    ) -> None:
        check_zones(reading)
        distinct = {source if isinstance(source, Path) else id(source): source for source in sources}.values()
        self.files = [source for source in distinct if isinstance(source, Path)]
        self.names = [source_name(source) for source in distinct]
        datasets = [dataset for source in distinct for dataset in read_datasets(source, reading, progress)]
        self.datasets = with_daylight_saving(datasets, reading.timezone)
        self.columns = [
            FileColumn(dataset, column) for dataset in self.datasets for column in dataset.columns
        ]
        self.notes = unused_options(reading, self.datasets)

    def matches(self, wanted: str) -> list[FileColumn]:
        """Return the columns that match a header or a part of one, which may follow `FILE:`."""
        columns = self.columns
        file, colon, header = wanted.partition(":")
        if colon and not best_matches(wanted, [each.header for each in columns]):
            in_file = best_matches(file, [each.dataset.file for each in columns])
            in_file = in_file or best_matches(file, [self._archive_of(each.dataset) for each in columns])
            columns, wanted = [columns[index] for index in in_file], header
        found = _named(wanted, columns)
        # Another file may spell the same header in another way.
        spellings, datasets = {normalise(each.header) for each in found}, {each.dataset for each in found}
        return found + [
            each for each in columns if normalise(each.header) in spellings and each.dataset not in datasets
        ]

    def find(self, wanted: str, remedy: str) -> list[FileColumn]:
        """Return the columns of the one series that `wanted` names. `remedy` says how to name another.

        Raises:
            InputError: If no series matches, or several do, or it cannot be used.
        """
        found = self.matches(wanted)
        if not found:
            raise InputError(
                f"no column of numbers matches {wanted!r}; {remedy}{self._other_remedies()}. "
                f"The columns: {self._headers()}"
            )
        if len({normalise(each.header) for each in found}) > 1:
            headers = _listing(each.header for each in found)
            raise InputError(f"{wanted!r} matches several columns; give more of its header: {headers}")
        if len({each.dataset for each in found}) < len(found):
            raise InputError(f"{found[0]}: two columns have this header; rename one")
        for each in found:
            if each.column.fault:
                raise InputError(f"{each}: {each.column.fault}")
        return found

    def load_column(self, site_columns: Iterable[str] = ()) -> str:
        """Return the header of the one column that is plainly a load, and is not among `site_columns`.

        Raises:
            SeriesError: If there is none, or there are several.
        """
        of_sites = [found[0] for wanted in site_columns if len(found := self.matches(wanted)) == 1]
        loads = {
            normalise(each.header): each.header
            for each in self.columns
            if names_load(each.header) and each not in of_sites and not _is_share(each.column)
        }
        if len(loads) == 1:
            return next(iter(loads.values()))
        remedy = f"name the demand with {option('column', 'COLUMN', of=DEMAND)}"
        if loads:
            raise SeriesError(
                f"several columns look like a load ({_listing(loads.values())}); {remedy}", DEMAND
            )
        raise SeriesError(
            f"no column is plainly a load; {remedy}{self._other_remedies()}. The columns: {self._headers()}",
            DEMAND,
        )

    def _archive_of(self, dataset: Dataset) -> str:
        return next((file.name for file in self.files if dataset.name.startswith(f"{file}/")), "")

    def _headers(self) -> str:
        return _listing(without_unit(each.header) for each in self.columns)

    def _other_remedies(self) -> str:
        """Say why a series may be there and still have no column, as the end of a sentence."""
        for dataset in self.datasets:
            if dataset.split_by:
                return f", or if it is an area in {dataset.name}, add {option('split_by', dataset.split_by)}"
            if dataset.hint:
                return f"; in {dataset.name}, {dataset.hint}"
        return ""


def as_sources(data: object) -> list[Source]:
    """Turn what a user passes as data into sources: a DataFrame, a Series, a path, or a list of these."""
    is_single = isinstance(data, pd.DataFrame | pd.Series | str | Mapping)
    items: list[Any] = list(data) if isinstance(data, Iterable) and not is_single else [data]
    items = [item.to_frame() if isinstance(item, pd.Series) else item for item in items]
    if not items or not all(isinstance(item, pd.DataFrame | str | os.PathLike) for item in items):
        raise InputError("the data must be a DataFrame with a time index, a file's path, or a list of these")
    return [item if isinstance(item, pd.DataFrame) else Path(item).expanduser() for item in items]


def check_zones(reading: Reading) -> None:
    """Refuse a time zone that is not known."""
    if reading.timezone:
        time_zone(reading.timezone)
    for zone in reading.file_timezone.values():
        time_zone(zone, "file_timezone")


def unused_options(reading: Reading, datasets: Sequence[Dataset]) -> list[Note]:
    """Note the options of `reading` that apply to none of the datasets."""
    notes: list[Note] = []
    for file, zone in reading.file_timezone.items():
        if not any(names_file(file, dataset.name) for dataset in datasets):
            files = _listing(dataset.file for dataset in datasets)
            notes.append(
                DataWarning(f"{option('file_timezone', zone, of=file)} names none of the files: {files}")
            )
    if reading.first_hour and not any(dataset.index.counted for dataset in datasets):
        notes.append(Note(f"The data have dates of their own, so {option('first_hour')} is not used"))
    return notes


def match_series(recorded: Series | None, names: list[str], catalogue: Catalogue) -> Series:
    """Find a series of a model in other files: as `recorded` at calibration, or else by one of `names`.

    A unit or an installed capacity belongs to the column that was fitted, and is not carried to another.
    """
    guesses = list(names)
    if recorded is not None:
        fitted = normalise(recorded.column)  # which may begin with a file's name
        if any(fitted.endswith(normalise(each.header)) for each in catalogue.matches(recorded.column)):
            return recorded
        guesses.append(recorded.column)
    return Series(column=next((name for name in guesses if catalogue.matches(name)), guesses[-1]))


def with_capacity_file(series: Series, catalogue: Catalogue) -> Series:
    """Find a series' file of installed capacities, which may have moved beside the data files."""
    if series.installed_file is None:
        return series
    file = Path(series.installed_file)
    for place in (file, *(data.with_name(file.name) for data in catalogue.files)):
        if place.is_file():
            return series.model_copy(update={"installed_file": str(place)})
    raise InputError(
        f"the file of installed capacities, {file}, is not there; give it with {option('installed')}"
    )


def _named(wanted: str, columns: list[FileColumn]) -> list[FileColumn]:
    """Match by header. A series of a long table also goes by its area alone, or its words in any order."""
    found = [columns[index] for index in best_matches(wanted, [each.header for each in columns])]
    grouped, name = [each for each in columns if each.column.group], normalise(wanted)
    if not grouped or not name or any(normalise(without_unit(each.header)) == name for each in found):
        return found
    by_area = [each for each in grouped if normalise(each.column.group) == name]
    return by_area or found or [each for each in grouped if _has_words(each.column, name.split())]


def _has_words(column: Column, words: list[str]) -> bool:
    area, rest = normalise(column.group).split(), normalise(column.header.removeprefix(column.group))
    return all(word in area or word in rest for word in words)


def _is_share(column: Column) -> bool:
    return column.unit is not None and column.unit.kind == "share"


def _listing(headers: Iterable[str]) -> str:
    names = list(dict.fromkeys(headers))
    more = f" and {len(names) - _MAX_LISTED} more (see renewcap inspect)" if len(names) > _MAX_LISTED else ""
    return ("; ".join(names[:_MAX_LISTED]) or "none") + more
