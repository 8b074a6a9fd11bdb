"""Finding the series that a model records in the files of a backtest."""

from pathlib import Path

from renewcap._utils.provenance import Series
from renewcap.data.catalogue import Catalogue
from renewcap.data.names import plain
from renewcap.errors import InputError


def match_series(recorded: Series | None, names: list[str], catalogue: Catalogue) -> Series:
    """The series as at calibration if the files have its column, else the first of `names` that they have.

    A unit or an installed capacity belongs to the column that was fitted, and is not carried to another.
    """
    if recorded is not None:
        ends = plain(recorded.column).endswith
        if any(ends(plain(piece.column.header)) for piece in catalogue.matches(recorded.column)):
            return recorded
    guesses = [*names, *([recorded.column] if recorded else [])]
    return Series(column=next((name for name in guesses if catalogue.matches(name)), guesses[-1]))


def with_capacity_file(series: Series, catalogue: Catalogue) -> Series:
    """A file of capacities that has moved since calibration may lie beside the data files."""
    if series.installed_file is None:
        return series
    file = Path(series.installed_file)
    places = [file, *(data.with_name(file.name) for data in catalogue.files)]
    if (found := next(filter(Path.is_file, places), None)) is None:
        raise InputError(f"the file of installed capacities, {file}, is not there; give it with --installed")
    return series.model_copy(update={"installed_file": str(found)})
