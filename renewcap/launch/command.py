"""One command line: its flags, the task that it asks for, and the folder that it names."""

import argparse
import re
import shlex
import sys
from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from renewcap._utils.yaml_files import check_interpolations
from renewcap.errors import InputError
from renewcap.launch.former import EarlierRuns
from renewcap.launch.loader import Loader, short_errors
from renewcap.launch.overrides import Override, literal
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware
from renewcap.runs.folder import new_folder
from renewcap.runs.kinds import foreign_keys, kind_of_config, kinds
from renewcap.runs.results import Origin
from renewcap.solvers.task import AnyTask
from renewcap.training.targets import RUN_FOLDER

Mode = Literal["run", "sweep"]  # as in hydra.run.dir and hydra.sweep.dir


@dataclass(frozen=True)
class Request:
    """A composed config, with the task and the hardware that it asks for."""

    config: DictConfig
    task: AnyTask
    hardware: Hardware


class Command:
    """The command `name`, which is train, sweep or plan, with the `arguments` that follow it.

    With a `file_key`, the first argument is a file, and stands for the override `file_key=FILE`.

    `@hydra.main` makes a job's folder before the job can refuse its config. So it answers only the flags that
    print something, in `cli.flags`, and a run is composed here, checked, and started by `launch.jobs`.
    """

    def __init__(self, name: str, arguments: Sequence[str], file_key: str | None = None) -> None:
        self.name, self._file_key = name, file_key
        self.flags, unknown = _parser(name).parse_known_intermixed_args(arguments)
        if any(word.startswith("--experimental-rerun") for word in unknown):
            raise InputError("--experimental-rerun is not supported; repeat the command with its folder")
        self.other_flags = [word for word in unknown if word.startswith("-")]  # which Hydra answers
        if self.flags.info:
            self.other_flags.append(f"--info={self.flags.info}")
        words = [*self.flags.overrides, *(word for word in unknown if not word.startswith("-"))]
        self.overrides = []
        if file_key and words and ("=" not in words[0] or Path(words[0]).exists()):
            self.overrides.append(Override.of_text(file_key, words.pop(0)))
        self.overrides += map(Override.parse, words)

        folders = [folder for folder in (self.flags.config_dir, self.flags.config_path) if folder]
        self.loader = Loader(folders, self.flags.config_name, self.overrides)
        self.earlier_runs = EarlierRuns(self.loader)
        self._named_folder: Path | None = None
        self._inputs: dict[object, Any] = {}  # data that have been read, which a sweep's points share

    @property
    def multirun(self) -> bool:
        """Whether it asks for a sweep, by -m or by its config."""
        return self.flags.multirun or self.loader.compose(self.overrides).hydra.mode == RunMode.MULTIRUN

    def look_at_folder(self, mode: Mode) -> None:
        """Let later requests use what the named folder already holds: its inputs, and its former defaults."""
        self._named_folder = path = self.named_folder(self.loader.compose(self.overrides), mode)
        files = sorted(path.glob("config.yaml" if mode == "run" else "*/config.yaml"))
        folders = [file.parent for file in files]
        self.earlier_runs.read(folders, self.overrides, lambda overrides: self._request_today(overrides).task)

    def request(self, overrides: Sequence[Override]) -> Request:
        """Compose and validate the config of one run."""
        request = self._request_today(overrides)
        if kept := self.earlier_runs.with_former_defaults(request.task, overrides):
            return replace(request, task=self._task(kept))
        return request

    def named_folder(self, config: DictConfig, mode: Mode) -> Path:
        """Return the folder that hydra.run.dir or hydra.sweep.dir names."""
        with short_errors():
            if not (name := config.hydra[mode].dir):
                raise InputError(f"hydra.{mode}.dir is empty; give a folder")
        return Path(str(name)).expanduser()

    def folder(self, config: DictConfig, mode: Mode) -> Path:
        """Return the folder to work in. One that is named by the time is always new, and is created."""
        unresolved = cast(dict[str, Any], OmegaConf.to_container(config.hydra[mode]))["dir"]
        path = self.named_folder(config, mode)
        return new_folder(path) if "${now:" in str(unresolved) else path

    def origin(self, overrides: Sequence[Override], name: Literal["train", "sweep"]) -> Origin:
        """Return `overrides`, with the command that repeats their result in a new folder, on any machine."""
        mode: Mode = "sweep" if name == "sweep" else "run"
        decisive = [override for override in overrides if _bears_on_result(override, mode)]
        return Origin(self._line(mode, decisive), [str(each) for each in overrides if not each.is_hydras])

    def continuation(self, mode: Mode, folder: Path) -> str:
        """Return the command that continues in `folder`."""
        key = f"hydra.{mode}.dir"
        kept = [override for override in self.overrides if override.key != key]
        return self._line(mode, [*kept, Override(key, literal(folder))])

    def _request_today(self, overrides: Sequence[Override]) -> Request:
        config = self.loader.compose(overrides)
        values = plain_values(config, ("hydra", "sweep"), resolve=True, throw_on_missing=True)
        hardware = Hardware.parse(values.pop("hardware", {}), "hardware")
        _refuse_foreign_keys(overrides, values)
        return Request(config, self._task(values), hardware)

    def _task(self, config: dict[str, Any]) -> AnyTask:
        return build_task(config, trust=True, folder=self._named_folder, inputs=self._inputs)

    def _line(self, mode: Mode, overrides: Sequence[Override]) -> str:
        """Write a command with `overrides` as the user would type it."""
        name, words = "sweep" if mode == "sweep" else "train", list(map(str, overrides))
        if overrides and overrides[0].key == self._file_key and not overrides[0].swept:
            name, words[0] = self.name, str(overrides[0].value)
        # `sweep` needs no -m, unless the user gave it.
        if mode == "sweep" and (name != "sweep" or (self.flags.multirun and self.name == "sweep")):
            words.insert(0 if name == "sweep" else 1, "-m")
        for flag in ("config_name", "config_path", "config_dir"):
            if value := getattr(self.flags, flag):
                words = [f"--{flag.replace('_', '-')}", value, *words]
        return shell_line([*_program(name), *words])


def plain_values(config: DictConfig, skip: Container[str], **options: Any) -> dict[str, Any]:
    """Return `config` as dicts and lists, less the keys in `skip`. `options` go to `to_container`."""
    config.hydra.runtime.output_dir = RUN_FOLDER  # a run's config must not depend on where it is
    HydraConfig.instance().set_config(config)  # for ${hydra:...}
    kept = OmegaConf.masked_copy(config, [str(key) for key in config if key not in skip])
    check_interpolations(cast(dict[str, Any], OmegaConf.to_container(kept)))
    with short_errors():
        return cast(dict[str, Any], OmegaConf.to_container(kept, **options))


def shell_line(words: Iterable[str]) -> str:
    """Join `words` into a command that can be pasted into this platform's shell."""
    return " ".join(map(_quote_for_windows if sys.platform == "win32" else shlex.quote, words))


def _quote_for_windows(word: str) -> str:
    """Quote a word for cmd.exe, to which a single quote is an ordinary character."""
    if re.fullmatch(r"[\w+=:./\\~-]+", word):
        return word
    # A backslash escapes only where it comes before a double quote.
    escaped = re.sub(r'(\\*)("|\Z)', lambda match: match[1] * 2 + (match[2] and '\\"'), word)
    return f'"{escaped}"'


def _parser(name: str) -> argparse.ArgumentParser:
    """Return a parser for those of Hydra's flags that renewcap handles itself."""
    parser = argparse.ArgumentParser(shell_line(_program(name)), add_help=False)
    parser.add_argument("overrides", nargs="*")
    for switch in ("--multirun -m", "--run -r", "--resolve"):
        parser.add_argument(*switch.split(), action="store_true")
    for option in ("--config-dir -cd", "--config-path -cp", "--config-name -cn", "--package -p"):
        parser.add_argument(*option.split())
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--info", "-i", nargs="?", const="all")
    return parser


def _bears_on_result(override: Override, mode: Mode) -> bool:
    """Return whether an override decides what is computed, and not only where."""
    if override.top_key == "sweep" or override.key.startswith(("hydra.sweeper", "hydra/sweeper")):
        return mode == "sweep"
    return override.key == "hydra.searchpath" or override.top_key not in ("hardware", "hydra")


def _refuse_foreign_keys(overrides: Sequence[Override], config: dict[str, Any]) -> None:
    """Refuse an override that only another kind of job would read."""
    kind = kind_of_config(config)
    for override in overrides:
        if override.top_key in foreign_keys(kind) and override.text not in (None, "null"):
            owner = next(other for other in kinds() if override.top_key in other.keys)
            raise InputError(f"{override} is about {owner.noun}, and {kind.noun} has no use for it; drop it")


def _program(name: str) -> list[str]:
    """Return the words that start the command `name` in the way that this process was started."""
    script = Path(sys.argv[0])
    if script.name in ("train.py", "sweep.py"):
        return ["python", str(script.with_name(f"{name}.py"))]
    return ["python", "-m", "renewcap", name] if script.name == "__main__.py" else ["renewcap", name]
