"""The Hydra plugins by which `loader` finds config files ahead of the shipped ones."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import ClassVar

from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.object_type import ObjectType
from hydra.plugins.config_source import ConfigResult, ConfigSource
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import OmegaConf

from renewcap._utils.limits import check_yaml
from renewcap._utils.text import read_text
from renewcap.bsde.settings import FORMER_DEFAULTS
from renewcap.errors import InputError
from renewcap.model.files import FORMER_MODELS, SHIPPED_CONF, read_model_file, yaml_errors
from renewcap.runs.kinds import kinds

PRIMARY = "config"
# Other editions of shipped configs. Each is a shipped file, with changes.
EDITIONS: dict[str, dict[str, tuple[str, Mapping[str, object]]]] = {
    "former": {
        "solver/dbdp_jump": ("solver/dbdp_jump", FORMER_DEFAULTS),
        **{f"model/{then}": (f"model/{now}", {}) for then, now in FORMER_MODELS.items()},
    },
}


class ConfFolder(ConfigSource):
    """A user's conf folder, whose files may be in any encoding, and whose models keep names as text."""

    @staticmethod
    def scheme() -> str:
        return "renewcap"

    def available(self) -> bool:
        return self.is_group("")

    def is_group(self, config_path: str) -> bool:
        return Path(self.path, config_path).is_dir()

    def is_config(self, config_path: str) -> bool:
        # ./conf may belong to another Hydra project, whose primary config means nothing here.
        name = self._normalize_file_name(config_path)
        return name != f"{PRIMARY}.yaml" and Path(self.path, name).is_file()

    def list(self, config_path: str, results_filter: ObjectType | None) -> list[str]:
        found: list[str] = []
        for file in Path(self.path, config_path).iterdir():
            self._list_add_result(found, f"{config_path}/{file.name}".lstrip("/"), file.name, results_filter)
        return sorted(set(found))

    def load_config(self, config_path: str) -> ConfigResult:
        path = Path(self.path, self._normalize_file_name(config_path))
        check_yaml(text := read_text(path), path)
        try:
            with yaml_errors(path):
                config = OmegaConf.create(read_model_file(path) if config_path.startswith("model/") else text)
        except AssertionError:  # OmegaConf's answer to a lone number
            raise InputError(f"{path} holds no config; write it as KEY: VALUE lines") from None
        # Hydra would look for this line only above every other, comments included.
        package = re.search(r"^\s*#\s*@package[ \t]+(\S+)", text, re.MULTILINE)
        return ConfigResult(
            self.provider, self.full_path(), config, {"package": package[1] if package else None}
        )


class Edition(ConfFolder):
    """One of `EDITIONS`. It stands for the shipped files, so whatever would override those overrides it."""

    @staticmethod
    def scheme() -> str:
        return "edition"

    def available(self) -> bool:
        return True

    def is_group(self, config_path: str) -> bool:
        return False

    def is_config(self, config_path: str) -> bool:
        if self.path not in EDITIONS:
            return self._solver_defaults(config_path) is not None
        return config_path.removesuffix(".yaml") in EDITIONS[self.path]

    def _solver_defaults(self, config_path: str) -> Mapping[str, object] | None:
        group, _, name = config_path.removesuffix(".yaml").partition("/")
        kind = next(kind for kind in kinds() if kind.name == self.path)
        return kind.solver_defaults(name) if group == "solver" else None

    def load_config(self, config_path: str) -> ConfigResult:
        if defaults := self.path not in EDITIONS and self._solver_defaults(config_path):
            return ConfigResult(
                self.provider, self.full_path(), OmegaConf.create(dict(defaults)), {"package": None}
            )
        file, changes = EDITIONS[self.path][config_path.removesuffix(".yaml")]
        result = ConfFolder(self.provider, f"{ConfFolder.scheme()}://{SHIPPED_CONF}").load_config(file)
        result.config.merge_with(changes)  # type: ignore[attr-defined]
        return result


class FirstPlaces(SearchPathPlugin):
    """Puts `places` ahead of the shipped files, so that a user's file of the same name wins."""

    places: ClassVar[Sequence[str]] = ()

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        for place in self.places:
            search_path.prepend("user", place, SearchPathQuery("main"))
