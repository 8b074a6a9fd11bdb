"""Apply the options that are given series by series, for the commands and for Python alike.

Nothing here imports pandas, so that `--help` and mistakes are answered quickly.
"""

from collections.abc import Collection, Iterable, Mapping
from pathlib import Path
from typing import Any

from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.schema import LARGEST, suggest
from renewcap.data.messages import option
from renewcap.data.names import best_matches
from renewcap.data.units import named_unit
from renewcap.errors import InputError

DATA_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".zip")

# One value for all series, a mapping by name, or a list of entries such as "wind=140000".
PerSeries = float | str | Path | Mapping[str, Any] | Iterable[str] | None


def as_entries(value: PerSeries) -> list[str]:
    """Write an option's value as the command line has it: a list of `VALUE` and `NAME=VALUE`."""
    if hasattr(value, "items"):  # a dict, or a pandas Series
        return [f"{name}={entry}" for name, entry in value.items()]  # type: ignore[union-attr]
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [str(entry) for entry in value]
    return [] if value is None else [str(value)]


def by_name(flag: str, entries: Iterable[str], names: Collection[str]) -> list[tuple[str | None, str]]:
    """Split each entry into one of `names` and a value. A unique part of a name will do.

    Entries with no name come first, with None for it, so that the named ones can override them.
    """
    pairs: list[tuple[str | None, str]] = []
    for entry in entries:
        # A name may itself contain "=", so whole names are tried before the entry is split.
        whole_names = [name for name in names if entry.startswith(f"{name}=")]
        key, equals, value = entry.partition("=")
        if whole_names:
            name = max(whole_names, key=len)
            pairs.append((name, entry.removeprefix(f"{name}=")))
        elif not equals or Path(entry).is_file():
            pairs.append((None, entry))
        elif len(matches := best_matches(key, list(names))) == 1:
            pairs.append((list(names)[matches[0]], value))
        else:
            raise InputError(f"{flag} {entry}: {key} does not name one site; {suggest(key, names)}")
    return sorted(pairs, key=lambda pair: pair[0] is not None)


def describe(
    sites: Mapping[str, Series], demand: Series, installed: PerSeries, units: PerSeries
) -> tuple[dict[str, Series], Series]:
    """Add the installed capacities and the units that the user gave to the sites and the demand."""
    described = dict(sites)
    for name, value in by_name(option("installed"), as_entries(installed), described):
        for site in described if name is None else [name]:
            described[site] = described[site].model_copy(update=_installed_fields(value))

    for name, value in by_name(option("unit"), as_entries(units), [*described, DEMAND]):
        unit = named_unit(value)
        is_absolute = unit.kind != "share"
        for site, series in described.items():
            # A unit with no name goes to the series that can have it: MW to generation, % to the others.
            is_generation = bool(series.installed or series.installed_file)
            if name == site or (name is None and is_generation == is_absolute):
                described[site] = series.model_copy(update={"unit": unit.name})
        if name == DEMAND or (name is None and is_absolute):
            demand = demand.model_copy(update={"unit": unit.name})
    return described, demand


def _installed_fields(value: str) -> dict[str, object]:
    """Tell whether an installed capacity is given as a number, a file or a column."""
    try:
        megawatts = float(value)
    except ValueError:
        file = Path(value).expanduser()
        is_file = file.is_file() or file.suffix.lower() in DATA_SUFFIXES
        return {"installed_file": file.as_posix()} if is_file else {"installed": value}
    if not 0 < megawatts <= LARGEST:
        raise InputError(f"{option('installed', value)} is not a capacity; give a positive number of MW")
    return {"installed": megawatts, "installed_file": None}
