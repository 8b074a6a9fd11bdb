"""What the options say about reading and about each series, for the commands and for Python alike.

Nothing here imports pandas.
"""

from collections.abc import Collection, Iterable
from pathlib import Path

from renewcap._utils.provenance import DEMAND, Series
from renewcap._utils.schema import LARGEST, suggest
from renewcap.data.names import best_matches
from renewcap.data.units import named_unit
from renewcap.errors import InputError

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".parquet", ".gz", ".zip")


def by_name(flag: str, entries: Iterable[str], names: Collection[str]) -> list[tuple[str | None, str]]:
    """`NAME=VALUE` entries, after those with no name, which they refine."""
    found: list[tuple[str | None, str]] = []
    for entry in entries:
        whole = [name for name in names if entry.startswith(f"{name}=")]
        key, equals, value = entry.partition("=")
        if whole:
            found.append((max(whole, key=len), entry[len(max(whole, key=len)) + 1 :]))
        elif not equals or Path(entry).is_file():
            found.append((None, entry))
        elif len(matches := best_matches(key, list(names))) == 1:
            found.append((list(names)[matches[0]], value))
        else:
            raise InputError(f"{flag} {entry}: {key} does not name one site; {suggest(key, names)}")
    return sorted(found, key=lambda pair: pair[0] is not None)


def describe(
    sites: dict[str, Series], demand: Series, installed: Iterable[str], units: Iterable[str]
) -> tuple[dict[str, Series], Series]:
    """The series, with what --installed and --unit say about them."""
    sites = dict(sites)
    for name, value in by_name("--installed", installed, sites):
        for site in sites if name is None else [name]:
            sites[site] = sites[site].model_copy(update=_installed(value))
    for name, value in by_name("--unit", units, [*sites, DEMAND]):
        unit = named_unit(value)
        for site, series in sites.items():
            # With no name, a unit goes to the series that can have it.
            generation = bool(series.installed or series.installed_file)
            if name == site or (name is None and generation == (unit.kind != "share")):
                sites[site] = series.model_copy(update={"unit": unit.name})
        if name == DEMAND or (name is None and unit.kind != "share"):
            demand = demand.model_copy(update={"unit": unit.name})
    return sites, demand


def _installed(value: str) -> dict[str, object]:
    try:
        megawatts = float(value)
    except ValueError:
        file = Path(value).expanduser()
        is_file = file.is_file() or file.suffix.lower() in SUFFIXES
        return {"installed_file": file.as_posix()} if is_file else {"installed": value}
    if not 0 < megawatts <= LARGEST:
        raise InputError(f"--installed {value} is not a capacity; give a positive number of MW")
    return {"installed": megawatts, "installed_file": None}
