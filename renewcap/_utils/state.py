"""Dataclasses of arrays as plain values that a checkpoint can hold, and back."""

import dataclasses
import typing
from collections.abc import Mapping
from typing import Any, TypeVar

Kind = TypeVar("Kind")


def to_state(value: Any) -> dict[str, Any]:
    """Return a dataclass as nested dicts. Its fields' names become part of the stored format."""
    return dataclasses.asdict(value)


def from_state(kind: type[Kind], state: Mapping[str, Any]) -> Kind:
    """Rebuild the dataclass `kind` from what `to_state` gave."""
    hints = typing.get_type_hints(kind)
    return kind(**{name: _rebuilt(hints[name], value) for name, value in state.items()})


def _rebuilt(hint: Any, value: Any) -> Any:
    if not isinstance(value, Mapping):
        return value
    if typing.get_origin(hint) is dict:
        return {key: _rebuilt(typing.get_args(hint)[1], entry) for key, entry in value.items()}
    # The hint is a dataclass, or one that may be None.
    kind = next(filter(dataclasses.is_dataclass, (hint, *typing.get_args(hint))))
    return from_state(kind, value)  # type: ignore[arg-type]
