"""Hydra plugins that find config files: first the user's, then a kind of job's, then the shipped."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from renewcap._utils.text import read_text
from renewcap._utils.yaml_files import check_yaml, yaml_errors
from renewcap.compat import KeyPath
from renewcap.errors import InputError
from renewcap.launch.overrides import literal_values
from renewcap.model.files import read_model_file
from renewcap.runs.kinds import kinds
from renewcap.runs.shipped import is_shipped

PRIMARY = "config"


class ConfFolder(ConfigSource):
    """A conf folder whose files may be in any encoding, and whose models keep names as text."""

    # The keys that the user's own files have set since this was last cleared. Hydra creates the instances.
    given: ClassVar[set[KeyPath]] = set()

    @staticmethod
    def scheme() -> str:
        return "renewcap"

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        name = self._normalize_file_name(config_path)
        file = Path(self.path, name)
        # ./conf may belong to another Hydra project, whose primary config means nothing here.
        if name == f"{PRIMARY}.yaml" or not file.is_file():
            return False
        # A clone's shipped solver files must not hide the defaults that a kind of job has in their place.
        return not (name.startswith("solver/") and is_shipped(file, name))

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        found: list[str] = []
        for file in Path(self.path, config_path).iterdir():
            self._list_add_result(found, f"{config_path}/{file.name}".lstrip("/"), file.name, results_filter)
        return sorted(set(found))

    def load_config(self, config_path: str) -> ConfigResult:
        name = self._normalize_file_name(config_path)
        file, is_model = Path(self.path, name), name.startswith("model/")
        check_yaml(text := read_text(file), file)
        try:
            with yaml_errors(file):
                config = OmegaConf.create(_model_content(file) if is_model else text)
        except AssertionError:  # OmegaConf's answer to a lone number
            raise InputError(f"{file} holds no config; write it as KEY: VALUE lines") from None
        # Hydra would look for this line only above every other, comments included.
        header = re.search(r"^\s*#\s*@package[ \t]+(\S+)", text, re.MULTILINE)
        package = header[1] if header else None
        if not is_shipped(file, name):
            place = package or ".".join(name.split("/")[:-1])
            path = tuple(part for part in place.split(".") if part not in ("", "_global_"))
            is_whole = is_model and "defaults" not in config
            self.given.update([path] if is_whole else _leaf_keys(OmegaConf.to_container(config), path))
        return ConfigResult(self.provider, self.full_path(), config, {"package": package})


class KindDefaults(ConfigSource):
    """The solver settings that one kind of job has in place of the shipped files. Its path is the kind."""

    @staticmethod
    def scheme() -> str:
        return "kind"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def is_config(self, config_path: str) -> bool:
        return self._settings(config_path) is not None

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        return []

    def load_config(self, config_path: str) -> ConfigResult:
        config = OmegaConf.create(dict(self._settings(config_path) or {}))
        return ConfigResult(self.provider, self.full_path(), config, {"package": None})

    def _settings(self, config_path: str) -> Mapping[str, Any] | None:
        group, _, solver = config_path.removesuffix(".yaml").partition("/")
        kind = next(kind for kind in kinds() if kind.name == self.path)
        return kind.solver_defaults(solver) if group == "solver" else None


class FirstPlaces(SearchPathPlugin):
    """Puts `places` ahead of the shipped files, so that a file of the same name there wins."""

    places: ClassVar[Sequence[str]] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for place in self.places:
            search_path.prepend("user", place, SearchPathQuery("main"))


def _model_content(file: Path) -> dict[str, Any]:
    """Read a model file. Its `calibration` quotes data files, whose text must never be interpolated."""
    content = read_model_file(file)
    return {key: literal_values(node) if key == "calibration" else node for key, node in content.items()}


def _leaf_keys(node: Any, path: KeyPath) -> Iterator[KeyPath]:
    """Yield the path of every key with a value in nested dicts, which stand at `path`."""
    if isinstance(node, dict):
        for key, child in node.items():
            yield from _leaf_keys(child, (*path, str(key)))
    else:
        yield path
