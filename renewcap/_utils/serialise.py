"""Dataclasses of arrays to nested dicts and back, so that they can be stored without pickling."""

import dataclasses
import types
import typing
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

Value = TypeVar("Value")


def to_plain(value: Any) -> Any:
    """Return `value` with every dataclass and named tuple in it as a dict. Arrays are not copied."""
    if dataclasses.is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "_asdict"):
        return to_plain(value._asdict())
    if isinstance(value, Mapping):
        return {key: to_plain(entry) for key, entry in value.items()}
    return [to_plain(entry) for entry in value] if isinstance(value, list | tuple) else value


def from_plain(kind: type[Value], plain: Any) -> Value:
    """Undo `to_plain`, guided by the type annotations of `kind`. A missing field takes its default."""
    return typing.cast(Value, _rebuild(kind, plain))


def _rebuild(hint: Any, plain: Any) -> Any:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if plain is None:
        return None
    if origin in (typing.Union, types.UnionType):  # X | None
        return _rebuild(arguments[0], plain)
    if dataclasses.is_dataclass(hint) or hasattr(hint, "_asdict"):
        hints = typing.get_type_hints(hint)
        return hint(**{name: _rebuild(hints[name], entry) for name, entry in plain.items()})  # type: ignore[operator]
    if origin in (dict, Mapping):
        return {key: _rebuild(arguments[1], entry) for key, entry in plain.items()}
    if origin in (list, Sequence):
        return [_rebuild(arguments[0], entry) for entry in plain]
    return tuple(plain) if origin is tuple else plain
