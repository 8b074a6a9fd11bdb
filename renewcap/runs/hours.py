"""The hours that a system is planned on, and the copy of them that a run folder keeps.

With that copy a run can be opened, resumed and reported on where the data files are not. Its config holds the
hours' hash, so hours that have changed are never mixed with work that was done on the earlier ones.
"""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from renewcap._utils.state import from_state, to_state
from renewcap.errors import InputError
from renewcap.model.files import find_model_file
from renewcap.runs.checkpoints import DamagedCheckpoint, read_arrays, save_arrays
from renewcap.runs.folder import RunFolder
from renewcap.runs.shipped import is_shipped
from renewcap.scenarios.record import Record
from renewcap.system.schema import System

HOURS_FILE = "hours.npz"


class Hours:
    """A record of hours with a known `fingerprint`. If `source` is a run folder, it is read on first use."""

    def __init__(self, fingerprint: str, source: Record | Path) -> None:
        self.fingerprint, self._source = fingerprint, source

    @property
    def record(self) -> Record:
        if isinstance(self._source, Path):
            self._source = _read(self._source, self.fingerprint)
        return self._source

    def keep(self, folder: Path) -> None:
        """Store the hours in a run folder, unless it has them."""
        try:
            _read(folder, self.fingerprint)
        except InputError:
            save_arrays(folder / HOURS_FILE, {"record": to_state(self.record)})


def find_hours(system: System, base: Path, folder: Path | None, cache: dict[object, Any]) -> Hours:
    """Read the hours of `system`, whose relative paths start from `base`.

    If they cannot be read again, or not surely alike, a copy is looked for in `folder`, which may be a run's
    or a sweep's. `cache` spares the points of a sweep from reading the same files again.
    """
    key = ("hours", _reading_key(system.model_dump(mode="json")), base)
    if key not in cache:
        kept = kept_hours(system, folder, cache) if folder and _prefers_copy(system, base) else None
        cache[key] = hours = kept or _read_data(system, base)
        cache["hours", hours.fingerprint] = hours
    return cache[key]


def kept_hours(system: System, folder: Path, cache: dict[object, Any]) -> Hours | None:
    """Return the hours of a run in or below `folder` that read its data just as `system` does."""
    wanted = _reading_key(system.model_dump(mode="json"))
    for file in (*folder.glob(HOURS_FILE), *sorted(folder.glob(f"*/{HOURS_FILE}"))):
        with suppress(InputError, KeyError):
            config = RunFolder(file.parent).read_config()
            if _reading_key(config["system"]) == wanted:
                fingerprint = config["record"]
                if ("hours", fingerprint) not in cache:
                    cache["hours", fingerprint] = Hours(fingerprint, _read(file.parent, fingerprint))
                return cache["hours", fingerprint]
    return None


def stored_hours(fingerprint: str, folder: Path | None, cache: dict[object, Any]) -> Hours:
    """Return the hours that a stored config names by their hash."""
    return cache.get(("hours", fingerprint)) or Hours(fingerprint, folder or Path())


def _read_data(system: System, base: Path) -> Hours:
    from renewcap.system.weather import read_record  # imports pandas

    record = read_record(system, base)
    return Hours(record.fingerprint, record)


def _read(folder: Path, fingerprint: str) -> Record:
    file = folder / HOURS_FILE
    with suppress(DamagedCheckpoint, KeyError, TypeError):
        record = from_state(Record, read_arrays(file)["record"])
        if record.fingerprint == fingerprint:
            return record
    raise InputError(
        f"{file} is missing, damaged or from another run; repeat the run's command with this folder, "
        "where its data files are"
    )


def _prefers_copy(system: System, base: Path) -> bool:
    """Return whether a folder's copy of the hours is to be used in place of making them again.

    It is if a file is not there. It is for a shipped model too: that may have been fitted again since, and
    another machine may round its simulation differently.
    """
    if (model := system.weather.model) is None:
        names = [name for name in system.weather.data if isinstance(name, str)]
        return not all((base / Path(name).expanduser()).exists() for name in names)
    if (base / Path(model).expanduser()).is_file():
        return False
    try:
        file = find_model_file(model)
    except InputError:
        return True
    return not file.is_file() or is_shipped(file, f"model/{model}.yaml")


def _reading_key(system: dict[str, Any]) -> str:
    """Return everything in a described system that decides which hours are read, as one text."""
    columns = [(name, site["column"]) for name, site in system["sites"].items()]
    start = system["start"] if system["weather"]["model"] else None  # of a model that has none of its own
    return json.dumps(
        [system["weather"], columns, system["demand"]["column"], bool(system["storage"]), start]
    )
