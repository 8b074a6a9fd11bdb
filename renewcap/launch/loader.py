"""Composing configs with Hydra's Compose API, from the shipped files and the user's."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from renewcap._utils.schema import suggest
from renewcap.errors import InputError
from renewcap.launch.overrides import Override, quoted
from renewcap.launch.sources import PRIMARY, ConfFolder, Edition, FirstPlaces
from renewcap.model.files import SHIPPED_CONF, USER_CONF
from renewcap.runs.folder import folder_name
from renewcap.runs.kinds import kind_of_config

DEFAULT_SOLVER = "dbdp_jump"  # as in conf/config.yaml
EXTRAS = {"submitit": "hydra-submitit-launcher", "optuna": "hydra-optuna-sweeper 'sqlalchemy<2'"}


class Loader:
    """Hydra composes the files and its own settings; the values of our keys are set here.

    That lets an optional key go without a +, lets a site's name hold any character, and composes once for
    all the points of a sweep that differ only in values.
    """

    def __init__(self, config_dirs: Sequence[str], config_name: str | None, given: list[Override]) -> None:
        for folder in config_dirs:
            if not Path(folder).is_dir():
                raise InputError(f"--config-dir {folder} is not a folder; give the one that holds model/")
            if Path(folder, "result.json").exists():
                raise InputError(
                    f"{folder} is a run, not a conf folder; `command` in its result.json repeats it"
                )
        self._folders = [conf.resolve() for conf in (*map(Path, config_dirs), USER_CONF) if conf.is_dir()]
        self._name = config_name
        self.edition: str | None = None  # of the shipped files, if not today's
        self._search = [_search_path(override) for override in given if override.key == "hydra.searchpath"]
        self._composed: dict[tuple[str | None, ...], DictConfig] = {}
        self._options: dict[str, list[str]] = {}

    def compose(self, overrides: Sequence[Override]) -> DictConfig:
        """The config with every override that is not swept; the sweep supplies those point by point."""
        fixed = [override for override in overrides if not override.swept]
        config = self._compose(fixed, self.edition)
        config = self._for_its_kind(config, fixed)
        ours = [str(override) for override in overrides if not override.is_hydras]
        config.hydra.overrides.task = [*map(literal, ours)]
        config.hydra.job.override_dirname = folder_name(",".join(sorted(ours)))
        return config

    def for_hydra(self, overrides: Sequence[Override]) -> list[str]:
        """Those of `overrides` that choose a file or are Hydra's own."""
        return self._search + [
            self._choice(override) if self.is_group(override.key) else str(override)
            for override in overrides
            if (override.is_hydras or self.is_group(override.key)) and override.key != "hydra.searchpath"
        ]

    def is_group(self, key: str) -> bool:
        return key != "hydra" and re.split("[/@]", key)[0] in self.options("")

    def options(self, group: str) -> list[str]:
        """The configs in `group`, or for "" the groups."""
        if group not in self._options:
            kind = ObjectType.CONFIG if group else ObjectType.GROUP
            with short_errors(), self._initialized():
                ask = GlobalHydra.instance().config_loader().get_group_options
                self._options[group] = ask(group, kind, self._name, self._search)
        return self._options[group]

    @contextmanager
    def plugged_in(self, edition: str | None = None) -> Iterator[None]:
        """While the block runs, Hydra sees the user's folders."""
        for plugin in (ConfFolder, Edition, FirstPlaces):
            Plugins.instance().register(plugin)
        FirstPlaces.places = [f"{ConfFolder.scheme()}://{folder}" for folder in self._folders]
        FirstPlaces.places += [f"{Edition.scheme()}://{edition}"] if edition else []
        try:
            yield
        finally:
            FirstPlaces.places = ()

    @contextmanager
    def _initialized(self, edition: str | None = None) -> Iterator[None]:
        with self.plugged_in(edition), hydra.initialize_config_dir(str(SHIPPED_CONF), "renewcap", "1.3"):
            yield

    def _for_its_kind(self, config: DictConfig, overrides: Sequence[Override]) -> DictConfig:
        """Compose again, if the config's kind of job has another default solver or other solver settings."""
        values = cast(dict[str, Any], OmegaConf.to_container(config))
        kind, solver = kind_of_config(values), config.hydra.runtime.choices.get("solver")
        chosen = solver != DEFAULT_SOLVER or any(override.key == "solver" for override in overrides)
        if not chosen and (own := kind.default_solver(values)):
            return self._compose([Override("solver", own), *overrides], kind.name)
        if any(kind.solver_defaults(name) is not None for name in self.options("solver")):
            return self._compose(overrides, kind.name)
        return config

    def _compose(self, overrides: Sequence[Override], edition: str | None) -> DictConfig:
        with short_errors():
            theirs = self.for_hydra(overrides)
            if (key := (edition, *theirs)) not in self._composed:
                with self._initialized(edition):
                    self._composed[key] = hydra.compose(self._name or PRIMARY, theirs, True)
            config = copy.deepcopy(self._composed[key])
            for override in overrides:
                if not (override.is_hydras or self.is_group(override.key)):
                    override.apply(config)
        return config

    def _choice(self, override: Override) -> str:
        group, option = override.key, override.value
        if "@" in group or override.prefix == "~" or (group == "callbacks" and isinstance(option, list)):
            return str(override)
        if f"{option}".removesuffix(".yaml").rpartition("/")[2] not in self.options(
            f"{group}/{option}".rpartition("/")[0]
        ):
            _name_missing_extra(f"{option}" if override.is_hydras else "")
            raise InputError(
                f"{group}={override.text} is not known; {suggest(str(option), self.options(group))}. "
                f"Your own goes in conf/{group}/NAME.yaml, here or under --config-dir"
            )
        # The primary config lists every shipped group, so Hydra would refuse the customary +experiment=.
        prefix = "" if (SHIPPED_CONF / group).is_dir() else override.prefix
        return str(replace(override, text=quoted(str(option)), prefix=prefix))


@contextmanager
def short_errors() -> Iterator[None]:
    """Hydra's and OmegaConf's errors as one line each."""
    try:
        yield
    except RecursionError:
        raise InputError("config files include each other in a loop; mend their `defaults`") from None
    except (HydraException, OmegaConfBaseException) as error:
        _name_missing_extra(str(error.missing_cfg_file) if isinstance(error, MissingConfigException) else "")
        key = getattr(error, "full_key", None)
        # The first line says it all, unless it ends in a colon.
        text = (str(error) or str(error.__cause__)).strip()
        reason = text.replace(":\n", ": ").partition("\n")[0]
        raise InputError(f"{key}: {reason}" if key else reason) from None


def literal(text: Path | str) -> str:
    """`text` as a config value that OmegaConf leaves alone."""
    return str(text).replace("${", r"\${")


def _name_missing_extra(config: str) -> None:
    for word, package in EXTRAS.items():
        if word in config:
            raise InputError(f"{config} needs one more package: pip install {package}") from None


def _search_path(searchpath: Override) -> str:
    """hydra.searchpath, with its plain folders read as the user's others are."""
    entries = searchpath.value if isinstance(searchpath.value, list) else [searchpath.value]
    folders = [str(entry).removeprefix("file://") for entry in entries]
    for folder in folders:
        if "://" not in folder and not Path(folder).is_dir():
            raise InputError(f"hydra.searchpath: {folder} is not a folder; give the one that holds model/")
    ours = (folder if "://" in folder else f"{ConfFolder.scheme()}://{folder}" for folder in folders)
    return f"hydra.searchpath=[{','.join(map(quoted, ours))}]"
