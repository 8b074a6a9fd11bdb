"""Composing configs with Hydra's Compose API, from the shipped files and the user's."""

import copy
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import hydra
from hydra.core.global_hydra import GlobalHydra
from hydra.core.object_type import ObjectType
from hydra.core.plugins import Plugins
from hydra.errors import HydraException, MissingConfigException
from omegaconf import DictConfig, OmegaConf, open_dict
from omegaconf.errors import OmegaConfBaseException

from renewcap._utils.schema import suggest
from renewcap.compat import KeyPath
from renewcap.errors import InputError
from renewcap.launch.overrides import FOLDER_KEYS, Override, literal, literal_values, quoted
from renewcap.launch.sources import PRIMARY, ConfFolder, FirstPlaces, KindDefaults
from renewcap.model.files import SHIPPED_CONF, USER_CONF
from renewcap.runs.folder import folder_name
from renewcap.runs.kinds import kind_of_config, kinds

DEFAULT_CHOICES = {"solver": "dbdp_jump", "policy": "threshold"}  # as in conf/config.yaml
# Hydra plugins that are not installed with renewcap, by a word in the names of their configs.
EXTRAS = {"submitit": "hydra-submitit-launcher", "optuna": "hydra-optuna-sweeper 'sqlalchemy<2'"}


@dataclass(frozen=True)
class _Composition:
    config: DictConfig
    own_keys: frozenset[KeyPath]  # those that the user's own files set


class Loader:
    """Composes the configs of one command.

    Hydra composes the files and its own settings, and the values of renewcap's keys are set here. That lets
    an optional key go without a +, lets a site's name hold any character, and composes once for all the
    points of a sweep that differ only in values.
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
        self._config_name = config_name
        self._search_paths = [_search_path(each) for each in given if each.key == "hydra.searchpath"]
        self._compositions: dict[tuple[str | None, ...], _Composition] = {}
        self._options: dict[str, list[str]] = {}

    def compose(self, overrides: Sequence[Override]) -> DictConfig:
        """Return the config with every override that is not swept. A sweep supplies those point by point."""
        config = self._compose_for_kind(overrides).config
        ours = [str(override) for override in overrides if not override.is_hydras]
        config.hydra.overrides.task = [*map(literal, ours)]
        config.hydra.job.override_dirname = folder_name(",".join(sorted(ours)))
        return config

    def choices(self, overrides: Sequence[Override]) -> dict[str, Any]:
        """Return the option that is chosen in each config group."""
        return dict(self.compose(overrides).hydra.runtime.choices)

    def given_keys(self, overrides: Sequence[Override]) -> set[KeyPath]:
        """Return the keys whose values the user gives, by `overrides` or in files of their own."""
        composition = self._compose_for_kind(overrides)
        typed = {each.path(composition.config) for each in overrides if self._sets_value(each)}
        return typed | composition.own_keys

    def for_hydra(self, overrides: Sequence[Override]) -> list[str]:
        """Return those of `overrides` that Hydra handles: the choices of files, and its own settings."""
        return self._search_paths + [
            self._choice(override) if self.is_group(override.key) else str(override)
            for override in overrides
            if not self._sets_value(override) and override.key != "hydra.searchpath"
        ]

    def is_group(self, key: str) -> bool:
        """Return whether an override of `key` chooses a file, as `solver=grid` does."""
        return key != "hydra" and re.split("[/@]", key)[0] in self.options("")

    def options(self, group: str) -> list[str]:
        """Return the names of the configs in `group`, or for "" those of the groups."""
        if group not in self._options:
            wanted = ObjectType.CONFIG if group else ObjectType.GROUP
            with short_errors(), self._initialized():
                list_options = GlobalHydra.instance().config_loader().get_group_options
                self._options[group] = list_options(group, wanted, self._config_name, self._search_paths)
        return self._options[group]

    @contextmanager
    def plugged_in(self, kind: str | None = None) -> Iterator[None]:
        """Let Hydra see the user's folders while the block runs, and the defaults of a kind of job."""
        for plugin in (ConfFolder, KindDefaults, FirstPlaces):
            Plugins.instance().register(plugin)
        places = [f"{ConfFolder.scheme()}://{folder}" for folder in self._folders]
        if kind is not None:
            places.append(f"{KindDefaults.scheme()}://{kind}")
        if SHIPPED_CONF.resolve() not in self._folders:  # in a clone it may hold the user's files too
            places.append(f"{ConfFolder.scheme()}://{SHIPPED_CONF}")
        FirstPlaces.places = places
        try:
            yield
        finally:
            FirstPlaces.places = ()

    @contextmanager
    def _initialized(self, kind: str | None = None) -> Iterator[None]:
        with self.plugged_in(kind), hydra.initialize_config_dir(str(SHIPPED_CONF), "renewcap", "1.3"):
            yield

    def _sets_value(self, override: Override) -> bool:
        return not (override.is_hydras or self.is_group(override.key))

    def _compose_for_kind(self, overrides: Sequence[Override]) -> _Composition:
        """Compose once to learn the kind of job, and again if that has its own solver or solver settings."""
        fixed = [override for override in overrides if not override.swept]
        first = self._compose(fixed, None)
        values = cast(dict[str, Any], OmegaConf.to_container(first.config))
        kind, choices = kind_of_config(values), first.config.hydra.runtime.choices
        defaults = kind.default_choices(values)
        if not defaults and all(kind.solver_defaults(name) is None for name in self.options("solver")):
            return first
        # A choice that differs from the usual one was made by a file, such as an experiment.
        implied = [
            Override(group, default if choices.get(group) == DEFAULT_CHOICES[group] else choices.get(group))
            for group, default in defaults.items()
            if not any(override.key == group for override in fixed)
        ]
        return self._compose([*implied, *fixed], kind.name)

    def _compose(self, overrides: Sequence[Override], kind: str | None) -> _Composition:
        with short_errors():
            # The folder is set afterwards, so that commands that differ only in it compose the same.
            folders = [each for each in overrides if each.key in FOLDER_KEYS and not each.prefix]
            arguments = self.for_hydra([each for each in overrides if each not in folders])
            if (key := (kind, *arguments)) not in self._compositions:
                ConfFolder.given.clear()
                with self._initialized(kind):
                    config = hydra.compose(self._config_name or PRIMARY, arguments, return_hydra_config=True)
                self._compositions[key] = _Composition(config, frozenset(ConfFolder.given))
            config = copy.deepcopy(self._compositions[key].config)
            for override in folders:
                OmegaConf.update(config, override.key, override.value)
                config.hydra.overrides.hydra.append(literal(str(override)))
            _set_values(config, [override for override in overrides if self._sets_value(override)])
        return replace(self._compositions[key], config=config)

    def _choice(self, override: Override) -> str:
        """Return the choice of a file as Hydra wants it, having checked that there is such a file."""
        group, option = override.key, override.value
        if "@" in group or override.prefix == "~" or (group == "callbacks" and isinstance(option, list)):
            return str(override)
        folder, _, name = f"{group}/{option}".removesuffix(".yaml").rpartition("/")
        if name not in self.options(folder):
            if override.is_hydras:
                _name_missing_extra(str(option))
            raise InputError(
                f"{group}={override.text} is not known; {suggest(str(option), self.options(group))}. "
                f"Your own goes in conf/{group}/NAME.yaml, here or under --config-dir"
            )
        # The primary config lists every shipped group, so Hydra would refuse the customary +experiment=.
        prefix = "" if (SHIPPED_CONF / group).is_dir() else override.prefix
        return str(replace(override, text=quoted(str(option)), prefix=prefix))


def _set_values(config: DictConfig, overrides: Sequence[Override]) -> None:
    """Apply `overrides`. A top-level key may name a file, which is read before keys below it are set."""
    for override in overrides:
        if "." not in override.key:
            override.apply(config)
    values = cast(dict[str, Any], OmegaConf.to_container(config))
    with open_dict(config):
        for kind in kinds():
            for key, content in kind.read_files(values).items():
                config[key] = literal_values(content)
    for override in overrides:
        if "." in override.key:
            override.apply(config)


@contextmanager
def short_errors() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's errors into an `InputError` of one line."""
    try:
        yield
    except RecursionError:
        raise InputError("config files include each other in a loop; mend their `defaults`") from None
    except (HydraException, OmegaConfBaseException) as error:
        if isinstance(error, MissingConfigException):
            _name_missing_extra(str(error.missing_cfg_file))
        key = getattr(error, "full_key", None)
        # The first line says it all, unless it ends in a colon.
        text = (str(error) or str(error.__cause__)).strip()
        reason = text.replace(":\n", ": ").partition("\n")[0]
        raise InputError(f"{key}: {reason}" if key else reason) from None


def _name_missing_extra(config: str) -> None:
    """Raise `InputError` if the missing `config` belongs to a plugin that has to be installed."""
    for word, package in EXTRAS.items():
        if word in config:
            raise InputError(f"{config} needs one more package: pip install {package}") from None


def _search_path(searchpath: Override) -> str:
    """Rewrite hydra.searchpath, so that its plain folders are read as the user's others are."""
    entries = searchpath.value if isinstance(searchpath.value, list) else [searchpath.value]
    folders = [str(entry).removeprefix("file://") for entry in entries]
    for folder in folders:
        if "://" not in folder and not Path(folder).is_dir():
            raise InputError(f"hydra.searchpath: {folder} is not a folder; give the one that holds model/")
    places = (folder if "://" in folder else f"{ConfFolder.scheme()}://{folder}" for folder in folders)
    return f"hydra.searchpath=[{','.join(map(quoted, places))}]"
