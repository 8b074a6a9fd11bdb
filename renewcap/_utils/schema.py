"""The base class of validated settings, and short messages about what fails validation."""

import difflib
import reprlib
from collections.abc import Iterable, Mapping
from typing import Annotated, Any, NoReturn, Self, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from renewcap import compat
from renewcap.errors import InputError, SettingError

# Simulation is in float32, which must hold a product of two parameters.
LARGEST = 1e18

LONGEST_LIST = 170  # characters; a longer list of names is left out when one of them is a near match

Value = TypeVar("Value")


def _no_bool(value: Any) -> Any:
    """Refuse true and false, which pydantic would take for 1 and 0."""
    if isinstance(value, bool):
        raise ValueError(f"{str(value).lower()} is not a number; give a number")
    return value


Number = Annotated[float, Field(allow_inf_nan=False, ge=-LARGEST, le=LARGEST), BeforeValidator(_no_bool)]
NonNegative = Annotated[float, Field(allow_inf_nan=False, ge=0, le=LARGEST), BeforeValidator(_no_bool)]
Positive = Annotated[float, Field(allow_inf_nan=False, gt=0, le=LARGEST), BeforeValidator(_no_bool)]
Integer = Annotated[int, BeforeValidator(_no_bool)]


class Refusal(ValueError):
    """What a validator raises to blame one `key` of the object that it checks."""

    def __init__(self, key: str, reason: str) -> None:
        super().__init__(reason)
        self.key = key


class FrozenDict(dict[str, Value]):
    """A dict that cannot change, and that still pickles and serialises as one."""

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError("validated parameters cannot be changed; build a new object")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    def __reduce__(self) -> tuple[Any, ...]:
        return FrozenDict, (dict(self),)


class Schema(BaseModel):
    """An immutable object that takes no key it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __setstate__(self, state: dict[Any, Any]) -> None:
        """Unpickle, also from a release in which the class had fewer fields."""
        super().__setstate__(state | {"__dict__": compat.with_new_fields(type(self), state["__dict__"])})

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in data if isinstance(data, dict) else ():
            if key not in known:
                raise Refusal(str(key), f"unknown key; {suggest(str(key), known)}")
        return data

    @classmethod
    def parse(cls, data: Any, key: str = "") -> Self:
        """Validate `data`, found under the dotted `key`, or raise `SettingError` about its first fault."""
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            raise _setting_error(error.errors()[0], key) from None


def suggest(word: str, allowed: Iterable[str]) -> str:
    """Return the end of a message about an unknown `word`: the nearest of `allowed`, and the list of them."""
    names = list(allowed)
    close = difflib.get_close_matches(word, names, n=1)
    listed = f"Allowed: {', '.join(names) or 'none'}"
    if not close:
        return listed
    return f"did you mean {close[0]}?" + (f" {listed}" if len(listed) <= LONGEST_LIST else "")


def choose(key: str, name: object, options: Mapping[str, Value]) -> Value:
    """Return the option called `name`, which the config has under `key`, or raise `InputError`."""
    if not isinstance(name, str) or name not in options:
        raise InputError(f"{key} = {name} is not known; {suggest(str(name), options)}")
    return options[name]


def _setting_error(error: ErrorDetails, prefix: str) -> SettingError:
    """Turn pydantic's account of a fault below the key `prefix` into one short message."""
    cause = error.get("ctx", {}).get("error")
    parts = [prefix, *map(str, error["loc"]), getattr(cause, "key", "")]
    key = ".".join(filter(None, parts))
    return SettingError(_message(error, cause, key), key)


def _message(error: ErrorDetails, cause: object, key: str) -> str:
    if isinstance(cause, Exception):  # one of our validators raised it
        return f"{key}: {cause}" if key else str(cause)
    if error["type"] == "missing":
        return f"{key} is missing; add it"
    allowed = error["msg"].replace("Input should", "it must").replace(f"{LARGEST:.0f}", f"{LARGEST:g}")
    if error["type"].startswith("date_"):
        allowed = "it must be a date, written as 2026-01-13"
    if error["type"] in ("model_type", "dict_type"):
        allowed = "it must be a mapping of keys to values"
    return f"{key or 'the input'} = {reprlib.repr(error['input'])} is not allowed: {allowed}"
