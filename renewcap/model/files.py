"""Finding and reading a model's YAML file."""

from pathlib import Path
from typing import Any

from renewcap._utils.schema import suggest
from renewcap._utils.yaml_files import read_yaml
from renewcap.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a clone has it alongside.
SHIPPED_CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
USER_CONF = Path("conf")


def find_model_file(name: str | Path) -> Path:
    """Return the path of a model, given a path or a name. A user's ./conf comes before the shipped one."""
    path = Path(name).expanduser()
    if path.suffix.lower() in (".yaml", ".yml") or path.is_file():
        return path
    known = {file.stem: file for conf in (SHIPPED_CONF, USER_CONF) for file in conf.glob("model/*.yaml")}
    if str(name) not in known:
        raise InputError(f"model = {name} is not a YAML file or a name; {suggest(str(name), sorted(known))}")
    return known[str(name)]


def read_model_file(path: Path) -> dict[str, Any]:
    """Return the content of a model file, not yet validated."""
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no model; it needs horizon, discount_rate, sources, sites and demand")
    return content
