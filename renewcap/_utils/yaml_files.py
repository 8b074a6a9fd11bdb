"""Reading and writing users' YAML files, and the limits on their size and depth.

A few lines of aliases or interpolations can stand for billions of values. So both are counted as if they were
written out, before anything is built from them.
"""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import yaml

from renewcap._utils.text import read_text
from renewcap.errors import InputError

MAX_CHARACTERS = 5_000_000
MAX_VALUES = 300_000  # keys included; 200 sites that each have a shape and 200 loadings take half
MAX_REPEATED = 60_000  # of those, through aliases
MAX_INTERPOLATED = 6_000  # and through interpolations, which OmegaConf resolves slowly
MAX_DEPTH = 32

FastLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)

_TAG = "tag:yaml.org,2002:"
_INTERPOLATION = re.compile(r"\$\{\s*(?:oc\.select:)?(\.*)([^${}:,]+?)\s*[},]")


# Reading


class _Loader(FastLoader):
    """Keeps keys as text (a site may be called NO or 2030), and refuses a key that appears twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.tag != f"{_TAG}merge":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"the key {key.value} appears twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
                key.tag = f"{_TAG}str"
        return super().construct_mapping(node, deep)


# YAML 1.1 takes 1e10 for text, 010 for 8 and 1:30 for 90. Numbers are decimal here, and dates stay text.
_REPLACED_TAGS = {f"{_TAG}{kind}" for kind in ("int", "float", "timestamp")}
_Loader.yaml_implicit_resolvers = {
    first: [(tag, pattern) for tag, pattern in resolvers if tag not in _REPLACED_TAGS]
    for first, resolvers in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
_Loader.add_implicit_resolver(
    f"{_TAG}float",
    re.compile(r"[-+]?((\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|\.(inf|Inf|INF))$|\.(nan|NaN|NAN)$"),
    list("-+.0123456789"),
)


def read_yaml(path: Path) -> Any:
    """Read a user's YAML file. Every number becomes a float, and keys and dates stay text."""
    text = read_text(path)
    check_yaml(text, path)
    with yaml_errors(path):
        return yaml.load(text, _Loader)


@contextmanager
def yaml_errors(path: Path) -> Iterator[None]:
    """Turn a parser's error into one line that names the file and the line in it."""
    try:
        yield
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        where = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or str(error).splitlines()[0]
        raise InputError(f"{where}: {problem}; mend the YAML there, and indent with spaces") from None


# Writing


class _Dumper(yaml.SafeDumper):
    """Quotes text such as 1e5 or 09, which YAML 1.1 leaves bare and `read_yaml` takes for a number."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = "'" if re.match(r"[-+.\d]", data) else None
        return self.represent_scalar(f"{_TAG}str", data, style)


_Dumper.add_representer(str, _Dumper.represent_str)


def yaml_text(content: Any, *, compact: bool = True) -> str:
    """Write plain values as YAML that `read_yaml`, or any other parser, reads back equal.

    If `compact`, a list or mapping that holds no other goes on one line.
    """
    flow_style = None if compact else False
    return yaml.dump(
        content, Dumper=_Dumper, sort_keys=False, default_flow_style=flow_style, allow_unicode=True, width=300
    )


# Limits


def too_deep(where: object) -> InputError:
    """Return the error for a file or an override that is nested too deeply."""
    return InputError(f"{where} is nested more than {MAX_DEPTH} deep, which is the limit; flatten it")


def check_yaml(text: str, path: Path) -> None:
    """Refuse a file that is past a limit. Whether it is valid YAML is for its reader to say."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} has more than {MAX_CHARACTERS:,} characters, which is a config's limit")
    # The fast parser gives up on some files that the slow one, which OmegaConf uses, takes.
    for parser in (FastLoader, yaml.SafeLoader):
        with suppress(yaml.YAMLError):
            _check_expanded_size(yaml.parse(text, parser), path)
            return


@dataclass
class _OpenCollection:
    """A list or mapping whose end the parser has not reached yet."""

    anchor: str | None
    values_before: int
    deepest_level: int = 0


def _check_expanded_size(events: Iterable[yaml.Event], path: Path) -> None:
    anchors: dict[str | None, tuple[int, int]] = {}  # the number of values and of levels that each stands for
    stack: list[_OpenCollection] = []
    values = repeated = 0
    for event in events:
        size = levels = 0
        if isinstance(event, yaml.CollectionStartEvent):
            stack.append(_OpenCollection(event.anchor, values))
            anchors[event.anchor] = 0, MAX_DEPTH  # until the collection ends, an alias of it is a loop
            size = 1
        elif isinstance(event, yaml.CollectionEndEvent):
            ended = stack.pop()
            levels = ended.deepest_level - len(stack)
            anchors[ended.anchor] = values - ended.values_before, levels
        elif isinstance(event, yaml.AliasEvent):
            size, levels = anchors.get(event.anchor, (1, 0))
            repeated += size
        elif isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 100  # a long text counts as several values
            anchors[event.anchor] = size, 0
        values += size
        depth = len(stack) + levels
        if stack:
            stack[-1].deepest_level = max(stack[-1].deepest_level, depth)
        if depth > MAX_DEPTH:
            raise too_deep(path)
        if repeated > MAX_REPEATED:
            raise InputError(
                f"{path}: its aliases repeat more than {MAX_REPEATED:,} values, which is the limit; "
                "use fewer aliases within aliases"
            )
        if values > MAX_VALUES:
            raise InputError(f"{path} has more than {MAX_VALUES:,} values, which is a config's limit")


def check_interpolations(config: dict[str, Any]) -> None:
    """Refuse a config, given as plain values, whose ${...} would repeat too much when they are resolved."""
    repeated = 0

    def visit(node: Any, path: tuple[str, ...], depth: int, interpolated: bool) -> None:
        nonlocal repeated
        if interpolated:
            repeated += 1
        if depth > MAX_DEPTH or repeated > MAX_INTERPOLATED:
            raise InputError(
                f"{'.'.join(path)}: interpolations run in a loop, or repeat more than "
                f"{MAX_INTERPOLATED:,} values, which is the limit; write the values out"
            )
        for name, child in _children(node).items():
            visit(child, (*path, name), depth + 1, interpolated)
        if not isinstance(node, str):
            return
        for dots, key in _INTERPOLATION.findall(node):
            base = path[: -len(dots)] if dots else ()  # leading dots make a key relative
            target = (*base, *re.findall(r"[^.\[\]]+", key))
            found: Any = config
            for name in target:
                found = _children(found).get(name)
            visit(found, target, depth + 1, interpolated=True)

    visit(config, (), 0, interpolated=False)


def _children(node: Any) -> dict[str, Any]:
    if isinstance(node, dict):
        return {str(name): child for name, child in node.items()}
    if isinstance(node, list):
        return {str(index): child for index, child in enumerate(node)}
    return {}
