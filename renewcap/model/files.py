"""Finding and reading a model's YAML file."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from renewcap._utils.limits import FastLoader, check_yaml
from renewcap._utils.schema import suggest
from renewcap._utils.text import read_text
from renewcap.errors import InputError

_PACKAGE = Path(__file__).parents[1]
# A wheel carries conf/ inside the package; a clone has it alongside.
SHIPPED_CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parent / "conf"
USER_CONF = Path("conf")
# Shipped models that have been refitted since release 0.1.0, and the names that its editions have now.
FORMER_MODELS = {"germany": "germany_daily"}


class _Loader(FastLoader):
    """Keys stay text (a site may be called NO or 2030), and none may appear twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != "tag:yaml.org,2002:merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = "tag:yaml.org,2002:str"
        return super().construct_mapping(node, deep)


# YAML 1.1 takes 1e10 for text, 010 for 8 and 1:30 for 90. Numbers are decimal here, and dates stay text.
_REPLACED = {f"tag:yaml.org,2002:{kind}" for kind in ("int", "float", "timestamp")}
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in _REPLACED]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?((\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(inf|Inf|INF))$|\.(nan|NaN|NAN)$"),
    list("-+.0123456789"),
)


def find_model_file(name: str | Path) -> Path:
    """The file at the path `name`, or the model so called: the user's in ./conf, else the shipped one."""
    path = Path(name).expanduser()
    if path.suffix.lower() in (".yaml", ".yml") or path.is_file():
        return path
    known = {file.stem: file for conf in (SHIPPED_CONF, USER_CONF) for file in conf.glob("model/*.yaml")}
    if str(name) not in known:
        raise InputError(f"model = {name} is not a YAML file or a name; {suggest(str(name), sorted(known))}")
    return known[str(name)]


def read_yaml(path: Path) -> Any:
    """The content of a user's YAML file."""
    check_yaml(text := read_text(path), path)
    with yaml_errors(path):
        return yaml.load(text, _Loader)


@contextmanager
def yaml_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{where}: {problem}; mend the YAML there, and indent with spaces") from None


def read_model_file(path: Path) -> dict[str, Any]:
    """The file's content, not yet validated."""
    content = read_yaml(path)
    if not isinstance(content, dict):
        raise InputError(f"{path} holds no model; it needs horizon, discount_rate, sources, sites and demand")
    return content
