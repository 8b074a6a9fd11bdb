"""One command line: its flags, the task it asks for, and the folder it names."""

import argparse
import re
import shlex
import sys
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

from hydra.core.hydra_config import HydraConfig
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from renewcap._utils.yaml_files import check_interpolations
from renewcap.errors import InputError
from renewcap.launch.former import EarlierRuns
from renewcap.launch.loader import Loader, literal, short_errors
from renewcap.launch.overrides import Override
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware
from renewcap.runs.folder import new_folder
from renewcap.runs.kinds import foreign_keys, kind_of_config, kinds
from renewcap.runs.results import Origin
from renewcap.solvers.task import AnyTask
from renewcap.training.targets import RUN_FOLDER


@dataclass(frozen=True)
class Request:
    """A composed config, and what it asks for."""

    config: DictConfig
    task: AnyTask
    hardware: Hardware


class Command:
    """`name` is train or sweep, and `arguments` is what follows it.

    `@hydra.main` makes a job's folder before the job can refuse its config. So it answers only the flags that
    print something, in `cli.flags`, and a run is composed here, checked, and started by `launch.jobs`.
    """

    def __init__(self, name: str, arguments: Sequence[str]) -> None:
        self.name = name
        parser = argparse.ArgumentParser(_program(name), add_help=False)
        parser.add_argument("overrides", nargs="*")
        for switch in ("--multirun -m", "--run -r", "--resolve"):
            parser.add_argument(*switch.split(), action="store_true")
        for option in ("--config-dir -cd", "--config-path -cp", "--config-name -cn", "--package -p"):
            parser.add_argument(*option.split())
        parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
        parser.add_argument("--info", "-i", nargs="?", const="all")
        self.flags, rest = parser.parse_known_intermixed_args(arguments)
        if any(word.startswith("--experimental-rerun") for word in rest):
            raise InputError("--experimental-rerun is not supported; repeat the command with its folder")
        self.other_flags = [word for word in rest if word.startswith("-")]
        self.other_flags += [f"--info={self.flags.info}"] if self.flags.info else []
        words = [*self.flags.overrides, *(word for word in rest if not word.startswith("-"))]
        self.overrides = list(map(Override.parse, words))
        folders = list(filter(None, (self.flags.config_dir, self.flags.config_path)))
        self.loader = Loader(folders, self.flags.config_name, self.overrides)
        self.earlier_runs = EarlierRuns(self.loader)

    @property
    def multirun(self) -> bool:
        return self.flags.multirun or self.loader.compose(self.overrides).hydra.mode == RunMode.MULTIRUN

    def adopt_former_defaults(self, kind: str) -> None:
        """Read the defaults that the named folder was made with. `kind` is run or sweep."""
        path = self.named_folder(self.loader.compose(self.overrides), kind)
        files = sorted(path.glob("config.yaml" if kind == "run" else "*/config.yaml"))
        folders = [file.parent for file in files]
        self.earlier_runs.read(folders, self.overrides, lambda overrides: self._request_today(overrides).task)

    def request(self, overrides: Sequence[Override]) -> Request:
        """Compose and validate the config of one run."""
        request = self._request_today(overrides)
        return replace(request, task=self.earlier_runs.apply(request.task, overrides))

    def _request_today(self, overrides: Sequence[Override]) -> Request:
        config = self.loader.compose(overrides)
        values = plain_values(config, ("hydra", "sweep"), resolve=True, throw_on_missing=True)
        hardware = Hardware.parse(values.pop("hardware", {}), "hardware")
        _refuse_foreign_keys(overrides, values)
        return Request(config, build_task(values, trust=True), hardware)

    def named_folder(self, config: DictConfig, kind: str) -> Path:
        """hydra.run.dir or hydra.sweep.dir, by `kind`."""
        with short_errors():
            if not (name := config.hydra[kind].dir):
                raise InputError(f"hydra.{kind}.dir is empty; give a folder")
        return Path(str(name)).expanduser()

    def folder(self, config: DictConfig, kind: str) -> Path:
        """The folder to work in. One that is named by the time is always new."""
        timed = "${now:" in str(cast(dict[str, Any], OmegaConf.to_container(config.hydra[kind]))["dir"])
        path = self.named_folder(config, kind)
        return new_folder(path) if timed else path

    def origin(self, overrides: Sequence[Override], name: str) -> Origin:
        """`overrides`, and the command that repeats their result in a new folder, on any machine."""
        # Of Hydra's own keys, the search path and the sweeper bear on the result.
        local = r"hardware\b|hydra(?!\.searchpath|.sweeper)\b"
        local += r"|sweep\.|hydra.sweeper" if name == "train" else ""
        lasting = [str(override) for override in overrides if not re.match(local, override.key)]
        return Origin(self._line(name, lasting), [str(each) for each in overrides if not each.is_hydras])

    def continuation(self, kind: str, folder: Path) -> str:
        """The command that continues in `folder`."""
        key = f"hydra.{kind}.dir"
        kept = [str(override) for override in self.overrides if override.key != key]
        return self._line("sweep" if kind == "sweep" else "train", [*kept, f"{key}={literal(folder)}"])

    def _line(self, name: str, overrides: list[str]) -> str:
        flags = ["-m"] if self.flags.multirun and name == self.name == "sweep" else []
        for flag in ("config_dir", "config_path", "config_name"):
            if value := getattr(self.flags, flag):
                flags += [f"--{flag.replace('_', '-')}", value]
        return " ".join([_program(name), *map(shlex.quote, [*flags, *overrides])])


def plain_values(config: DictConfig, skip: Container[str], **options: Any) -> dict[str, Any]:
    """`config` as dicts and lists, less the top-level keys in `skip`. `options` are `to_container`'s."""
    config.hydra.runtime.output_dir = RUN_FOLDER  # a run's config must not depend on where it is
    HydraConfig.instance().set_config(config)  # for ${hydra:...}
    kept = OmegaConf.masked_copy(config, [str(key) for key in config if key not in skip])
    check_interpolations(cast(dict[str, Any], OmegaConf.to_container(kept)))
    with short_errors():
        return cast(dict[str, Any], OmegaConf.to_container(kept, **options))


def _refuse_foreign_keys(overrides: Sequence[Override], config: dict[str, Any]) -> None:
    """Refuse an override that only another kind of job would read."""
    kind = kind_of_config(config)
    for override in overrides:
        top = override.top_key
        if top in foreign_keys(kind) and override.value is not None:
            owner = next(other for other in kinds() if top in other.keys)
            raise InputError(f"{override} is about {owner.noun}, and {kind.noun} has no use for it; drop it")


def _program(name: str) -> str:
    script = Path(sys.argv[0])
    if script.name in ("train.py", "sweep.py"):
        return f"python {shlex.quote(str(script.with_name(f'{name}.py')))}"
    return f"python -m renewcap {name}" if script.name == "__main__.py" else f"renewcap {name}"
