"""The limits on a config's size and depth, checked before anything builds it.

A few lines of aliases or interpolations can stand for billions of values, so both are counted as expanded.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import yaml

from renewcap.errors import InputError

MAX_CHARACTERS = 5_000_000
MAX_VALUES = 300_000  # keys included; 200 sites that each have a shape and 200 loadings take half
MAX_REPEATED = 60_000  # of those, through aliases or interpolations
MAX_DEPTH = 32

FastLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_REFERENCE = re.compile(r"\$\{\s*(?:oc\.select:)?(\.*)([^${}:,]+?)\s*[},]")


def too_deep(where: object) -> InputError:
    return InputError(f"{where} is nested more than {MAX_DEPTH} deep, which is the limit; flatten it")


def check_yaml(text: str, path: Path) -> None:
    """Refuse a file that is past a limit. Whether it is valid YAML is for its reader to say."""
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{path} has more than {MAX_CHARACTERS:,} characters, which is a config's limit")
    # The fast parser gives up on some files that the slow one, which OmegaConf uses, takes.
    for parser in (FastLoader, yaml.SafeLoader):
        with suppress(yaml.YAMLError):
            _count(yaml.parse(text, parser), path)
            return


def _count(events: Iterable[yaml.Event], path: Path) -> None:
    anchored: dict[str | None, tuple[int, int]] = {}  # the size and the height of each
    opened: list[list[Any]] = []  # an anchor, the values before it, and the deepest level seen in it
    values = repeated = 0
    for event in events:
        size = height = 0
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append([event.anchor, values, 0])
            anchored[event.anchor], size = (0, MAX_DEPTH), 1  # until it ends, an alias is a loop
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, deepest = opened.pop()
            height = deepest - len(opened)
            anchored[anchor] = values - before, height
        elif isinstance(event, yaml.AliasEvent):
            size, height = anchored.get(event.anchor, (1, 0))
            repeated += size
        elif isinstance(event, yaml.ScalarEvent):
            size = 1 + len(event.value) // 100
            anchored[event.anchor] = size, 0
        values += size
        if opened:
            opened[-1][2] = max(opened[-1][2], len(opened) + height)
        if len(opened) + height > MAX_DEPTH:
            raise too_deep(path)
        if repeated > MAX_REPEATED:
            raise InputError(
                f"{path}: its aliases repeat more than {MAX_REPEATED:,} values, which is the limit; "
                "use fewer aliases within aliases"
            )
        if values > MAX_VALUES:
            raise InputError(f"{path} has more than {MAX_VALUES:,} values, which is a config's limit")


def check_interpolations(config: dict[str, Any]) -> None:
    """Refuse a config, as plain values, whose ${...} would repeat too much when they are resolved."""
    repeated = 0

    def visit(node: Any, path: tuple[str, ...], depth: int, referred: bool) -> None:
        nonlocal repeated
        repeated += referred
        if depth > MAX_DEPTH or repeated > MAX_REPEATED // 10:  # OmegaConf resolves them slowly
            raise InputError(
                f"{'.'.join(path)}: interpolations run in a loop, or repeat more than "
                f"{MAX_REPEATED // 10:,} values, which is the limit; write the values out"
            )
        for name, child in _children(node).items():
            visit(child, (*path, name), depth + 1, referred)
        for dots, key in _REFERENCE.findall(node) if isinstance(node, str) else ():
            target = (*(path[: -len(dots)] if dots else ()), *re.findall(r"[^.\[\]]+", key))
            found: Any = config
            for name in target:
                found = _children(found).get(name)
            visit(found, target, depth + 1, True)

    visit(config, (), 0, False)


def _children(node: Any) -> dict[str, Any]:
    pairs = node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    return {str(name): child for name, child in pairs}
