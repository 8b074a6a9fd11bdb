"""A run's folder: what is where, and who may write to it. Nothing here imports torch."""

import itertools
import re
import zipfile
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import yaml

from renewcap._utils.io import discard, write_text
from renewcap._utils.text import read_text
from renewcap._utils.yaml_files import FastLoader, check_yaml, yaml_text
from renewcap.errors import InputError
from renewcap.runs.config import with_defaults
from renewcap.runs.identity import changed_code, difference
from renewcap.runs.kinds import kind_of_config
from renewcap.runs.kinds.base import Config
from renewcap.runs.locks import locked
from renewcap.runs.results import Result, read_json, write_json
from renewcap.training.targets import distrusted

# The files that mark a folder as a sweep's.
MULTIRUN = "multirun.yaml"
SUMMARY = "summary.json"

NAME_BYTES = 120  # the longest name of a folder


class RunFolder:
    """The files of one run. `tensors` says whether new checkpoints are to hold tensors or NumPy arrays."""

    def __init__(self, path: Path, *, tensors: bool = True) -> None:
        self.path = path
        self.config_file = path / "config.yaml"
        self.result_file = path / "result.json"
        self.log_file = path / "run.log"
        self._progress_file = path / ".progress"
        self._checkpoint_suffix = ".pt" if tensors else ".npz"

    @property
    def snapshot_file(self) -> Path:
        """The checkpoint from which an interrupted solver continues."""
        return self._checkpoint_file("resume")

    @property
    def solution_file(self) -> Path:
        """The checkpoint with the solver's final state."""
        return self._checkpoint_file("solution")

    def _checkpoint_file(self, stem: str) -> Path:
        files = [
            self.path / "checkpoints" / f"{stem}{suffix}" for suffix in (self._checkpoint_suffix, ".npz")
        ]
        return next((file for file in files if file.exists()), files[0])

    def read_config(self) -> Config:
        """Read config.yaml, with the defaults of any keys that have been added since it was written."""
        # Plain YAML, not OmegaConf: a resolver in someone else's config must stay text.
        check_yaml(text := read_text(self.config_file), self.config_file)
        with suppress(yaml.YAMLError, ValueError, TypeError):
            config = yaml.load(text, FastLoader)
            blocks = {key for key, node in dict(config).items() if isinstance(node, dict)}
            if {"solver", kind_of_config(distrusted(config)).subject} <= blocks:
                return with_defaults(config, self.path)
        raise InputError(f"{self.config_file} is damaged, or is not a run's config; choose another folder")

    def read_result(self) -> Result:
        return read_json(self.result_file)

    def write_result(self, result: Result) -> None:
        write_json(self.result_file, result)

    @property
    def finished(self) -> bool:
        """Whether the run has ended well, and its solution is whole."""
        # A checkpoint is a zip file, whose index comes last: a truncated one fails this test.
        whole = self.result_file.exists() and zipfile.is_zipfile(self.solution_file)
        return whole and self.read_result().get("status") == "ok"

    def check(self, config: Config) -> None:
        """Raise `InputError` if the folder holds anything but a run of `config`. Nothing is changed."""
        if (self.path / MULTIRUN).exists():
            raise InputError(f"{self.path} holds a sweep; give the run a folder of its own")
        failed = self.result_file.exists() and self.read_result().get("status") == "failed"
        if not self.config_file.exists():
            if self.result_file.exists() or self._has_work:
                raise InputError(f"{self.path} holds a run without its config.yaml; choose another folder")
            return
        stored = self.read_config()
        if changed := difference(stored, config):
            raise InputError(f"{self.path} holds a different run: {changed}; choose another folder")
        # Where there is no work to keep, mended code may try again.
        if self._has_work and not failed and (edited := changed_code(stored, config)):
            raise InputError(
                f"{self.path} was made by other code: {edited} has been edited since; "
                "choose another folder, or undo the edit"
            )

    def predates_code_hashes(self, config: Config) -> bool:
        """Return whether the folder holds work by a user's code, but no hash to tell if that was edited."""
        return "code" in config and self._has_work and "code" not in self.read_config()

    @property
    def _has_work(self) -> bool:
        return self.solution_file.exists() or self.snapshot_file.exists()

    @contextmanager
    def claim(self, config: Config, patience: float = 1.0) -> Iterator[None]:
        """Lock the folder for a run of `config`, waiting up to `patience` seconds, and write config.yaml."""
        self.check(config)
        with locked(self.path, patience):
            self.check(config)  # another process may have come and gone meanwhile
            for leftover in (*self.path.glob(".*.partial"), *self.path.glob("checkpoints/.*.partial")):
                discard(leftover)
            stored = self.read_config() if self.config_file.exists() else {}
            if changed_code(stored, config):
                discard(self.snapshot_file)
                discard(self.solution_file)
            # The same run may have another logger by now. A finished run keeps the config that made it.
            if stored != config and not (stored and self.finished):
                write_text(self.config_file, yaml_text(config, compact=False))
            try:
                yield
            finally:
                discard(self._progress_file)

    def write_progress(self, fraction: float) -> None:
        """Write the fraction done for a sweep's display, which may be on another machine."""
        self._progress_file.write_text(f"{fraction:.4f}")

    def read_progress(self) -> float | None:
        """Return the fraction done, or None if the run has not written one."""
        try:
            return float(self._progress_file.read_text())
        except (OSError, ValueError):
            return None


def folder_name(wanted: str, taken: Container[str] = ()) -> str:
    """Turn `wanted` into a name that any file system takes, and whose lower case is not in `taken`."""
    # A label such as "A=[0.1, 0.2] seed=1" becomes A=0.1_0.2,seed=1.
    compact = re.sub(r"[][{}']", "", wanted).replace(", ", "_").replace(": ", "-").replace(" ", ",")
    plain = re.sub(r"[^\w.,=+-]", "_", compact)
    stem = plain.encode()[:NAME_BYTES].decode(errors="ignore").strip(".") or "run"
    names = itertools.chain([stem], (f"{stem}-{number}" for number in itertools.count(2)))
    return next(name for name in names if name.lower() not in taken)


def new_folder(wanted: Path) -> Path:
    """Create `wanted`, or `wanted-2` and so on if it exists: two runs may start in the same second."""
    path, number = wanted, 1
    while True:
        try:
            path.mkdir(parents=True)
            return path
        except OSError as error:
            if not path.exists():
                raise InputError(
                    f"cannot create {path}: {error.strerror}; choose a writable folder"
                ) from None
        number += 1
        path = wanted.with_name(f"{wanted.name}-{number}")
