"""KEY=VALUE arguments. Values follow Hydra's grammar; keys and plain text may hold any character."""

import itertools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

from hydra.core.override_parser import types
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, ListConfig, OmegaConf, open_dict

from renewcap._utils.schema import suggest
from renewcap._utils.yaml_files import MAX_DEPTH, too_deep
from renewcap.errors import InputError

MAX_POINTS = 10_000
BRACKETS = {"[": 1, "{": 1, "(": 1, "]": -1, "}": -1, ")": -1}  # what each adds to the depth of nesting
FOLDER_KEYS = ("hydra.run.dir", "hydra.sweep.dir", "hydra.sweep.subdir")


@dataclass(frozen=True)
class Override:
    """One KEY=VALUE argument, which may sweep over several values."""

    key: str
    text: str | None  # the value, in Hydra's grammar; None only in ~key
    prefix: str = ""  # +, ++ or ~

    @classmethod
    def parse(cls, argument: str) -> Self:
        """Read an argument of the command line, or raise `InputError`."""
        match = re.fullmatch(r"(\+{0,2}|~)([^=+~][^=]*)(?:=(.*))?", argument, re.DOTALL)
        if match is None or (match[3] is None and match[1] != "~"):
            raise InputError(
                f"{argument} is not KEY=VALUE; write no spaces around =, and quote any in a value"
            )
        prefix, key, text = match.groups()
        depths = itertools.accumulate(BRACKETS.get(character, 0) for character in text or "")
        if max(depths, default=0) + key.count(".") > MAX_DEPTH:
            raise too_deep(key[:80])
        return cls(key.strip(), text and _in_grammar(key, text), prefix)

    @classmethod
    def of_text(cls, key: str, text: str) -> Self:
        """Return the override that sets `key` to `text`, such as a file's name, with any characters."""
        is_plain = re.fullmatch(r"[A-Za-z./][\w./-]*\.ya?ml", text, re.ASCII)
        return cls(key, text if is_plain else quoted(text))

    def __str__(self) -> str:
        return f"{self.prefix}{self.key}" + ("" if self.text is None else f"={self.text}")

    @property
    def swept(self) -> bool:
        """Whether it gives several values, such as 1,2 or range(0,3)."""
        return self._parsed.is_sweep_override()

    @property
    def is_hydras(self) -> bool:
        """Whether it is about Hydra itself, such as hydra.run.dir."""
        return self.key.startswith(("hydra.", "hydra/"))

    @property
    def top_key(self) -> str:
        """The top-level key or the group that it is about."""
        return re.split("[./@]", self.key)[0]

    @property
    def value(self) -> Any:
        return self._parsed.value()

    def choices(self, options: Callable[[str], list[str]], ends: bool = False) -> list[Self]:
        """Return one override for each value of a sweep such as 1,2 or range(0,3,0.15).

        `options` lists a group, for glob(). With `ends`, an interval gives its two ends.
        """
        if not self.swept:
            return [self]
        sweep = self.value
        if isinstance(sweep, types.RangeSweep):
            texts = list(map(str, self._range(sweep)))
        elif isinstance(sweep, types.ChoiceSweep):
            texts = list(self._parsed.sweep_string_iterator())
        elif isinstance(sweep, types.Glob):
            names = sweep.filter(options(self.key.partition("@")[0]))
            if not (texts := [_in_grammar(self.key, name) for name in names]):
                raise InputError(f"{self} matches no option; {suggest('', options(self.key))}")
        elif ends:
            texts = [str(sweep.start), str(sweep.end)]
        else:
            raise InputError(
                f"{self} has no list of values; write them as 1,2,3 or range(start,stop,step), "
                "or search the interval with hydra/sweeper=optuna"
            )
        if not texts:
            raise InputError(f"{self} has no values; a range is range(start,stop,step)")
        return [replace(self, text=text) for text in texts]

    def apply(self, config: DictConfig) -> None:
        """Set the key in `config`, or with ~ delete it. An optional key that is not there yet needs no +."""
        node, key = self._locate(config)
        with open_dict(config):
            if self.prefix != "~":
                _update(node, key, _text_keys(self.value))
            elif key in _names(node):
                del node[key]
            else:
                raise InputError(f"{self}: there is no such key to delete")

    def path(self, config: DictConfig) -> tuple[str, ...]:
        """Return the parts of the key, as they are in `config`. A part may have dots in it."""
        node, parts, rest = config, [], self.key
        while (name := _first_part(node, rest)) is not None:
            node, rest = _child(node, name), rest[len(name) + 1 :]
            parts.append(name)
        return (*parts, *rest.split("."))

    @cached_property
    def _parsed(self) -> types.Override:
        return _parse_value(self.text or "")

    def _locate(self, config: DictConfig) -> tuple[Any, str]:
        """Return the deepest existing node on the key's path, and the rest of the key."""
        node: Any = config
        rest = self.key
        while (name := _first_part(node, rest)) is not None:
            child = _child(node, name)
            if child is None:  # an optional block, such as solver.network
                return node, rest
            if not OmegaConf.is_config(child):
                raise InputError(f"{self.key}: {name} is a single value, with no keys below it")
            node, rest = child, rest[len(name) + 1 :]
        # Validation names most unknown keys. Only a new top-level key, or a new name among blocks such as
        # the sites, needs a +: a mistyped one would be taken for a new thing, with a puzzling message.
        names, depth = _names(node), self.key.count(".") - rest.count(".")
        among_blocks = depth > 1 and "." in rest and names and all(_is_block(_child(node, n)) for n in names)
        is_free = self.prefix or self.key.endswith("._target_") or self.key.startswith("problem.")
        if rest not in names and (depth == 0 or among_blocks) and not is_free:
            unknown = rest.partition(".")[0]
            known = {*names, "experiment", "problem"} if node is config else names
            raise InputError(
                f"{self.key.removesuffix(rest)}{unknown}: unknown key; {suggest(unknown, sorted(known))}"
            )
        return node, rest

    def _range(self, sweep: types.RangeSweep) -> list[float]:
        assert sweep.start is not None and sweep.stop is not None
        if not sweep.step or not (sweep.stop - sweep.start) / sweep.step <= MAX_POINTS:
            raise InputError(f"{self} has too many values; a sweep takes at most {MAX_POINTS:,}")
        return [tidy(value, sweep.step) for value in sweep.range()]


def _names(node: Any) -> list[str]:
    """Return the keys of a mapping, or the indices of a list, as text. A single value has none."""
    if isinstance(node, ListConfig):
        return [str(index) for index in range(len(node))]
    return [str(key) for key in node] if isinstance(node, DictConfig) else []


def _first_part(node: Any, key: str) -> str | None:
    """Return the name in `node` with which a dotted key starts: the longest, as a name may have dots."""
    return max((name for name in _names(node) if key.startswith(f"{name}.")), key=len, default=None)


def _child(node: Any, name: str) -> Any:
    return node[int(name) if isinstance(node, ListConfig) else name]


def _is_block(node: Any) -> bool:
    return node is None or isinstance(node, DictConfig)


def _text_keys(value: Any) -> Any:
    """Return a parsed value with its keys as text, as they are in a file: a site may be called 2030."""
    if isinstance(value, dict):
        return {str(key): _text_keys(child) for key, child in value.items()}
    return value


def _update(node: Any, key: str, value: Any) -> None:
    """Set `key` below `node`. As in Hydra, a mapping is merged into one that is there.

    But values by year, such as {2025:80,2045:300}, replace the earlier ones whole.
    """
    is_by_year = isinstance(value, dict) and all(name.isdecimal() for name in value)
    if isinstance(node, DictConfig) and key in _names(node):  # then the key is a name, which may have dots
        if isinstance(value, dict) and not is_by_year and isinstance(node[key], DictConfig):
            for name, child in value.items():
                _update(node[key], name, child)
        else:
            node[key] = value
    else:
        OmegaConf.update(node, key, value, merge=False, force_add=True)


def tidy(value: float, step: float) -> float:
    """Return a point of a grid without its rounding noise: 1.35 for 1.3499999999999999."""
    if not step:
        return value
    return round(value, 10 - math.floor(math.log10(abs(step)))) + 0  # adding 0 turns -0.0 into 0.0


def quoted(text: str) -> str:
    """Quote `text` for Hydra's grammar."""
    return types.QuotedString(text, types.Quote.single).with_quotes()


def literal(text: Path | str) -> str:
    """Escape `text`, so that OmegaConf finds no interpolation in it."""
    # Backslashes escape only where they come before a ${.
    return re.sub(r"(\\*)\$\{", lambda match: match[1] * 2 + r"\${", str(text))


def literal_values(node: Any) -> Any:
    """Escape all the text in nested dicts and lists."""
    if isinstance(node, dict):
        return {key: literal_values(child) for key, child in node.items()}
    if isinstance(node, list):
        return [literal_values(child) for child in node]
    return literal(node) if isinstance(node, str) else node


def _parse_value(text: str) -> types.Override:
    return OverridesParser.create().parse_override(f"key={text}")


def _in_grammar(key: str, text: str) -> str:
    """Return `text` with the quotes that Hydra wants around paths and around words with accents."""
    if key in FOLDER_KEYS and not re.fullmatch(r"'.*'|\".*\"", text):
        return quoted(text)
    try:
        _parse_value(text)
    except HydraException:
        if re.search(r"""[][(){}'"]""", text):
            raise InputError(
                f"{key}={text} cannot be read; write a list as [1,2], and a sweep as 1,2 or range(0,3,0.15)"
            ) from None
        return ",".join(map(quoted, text.split(",")))
    return text
