"""The notes, warnings and errors of reading data, and how their remedies name an option.

The same option is a flag on the command line (`--timezone`) and a key in a system file
(`weather.timezone`). So no message spells one out: each calls `option`.
"""

import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Self

from renewcap._utils.provenance import DEMAND
from renewcap.errors import InputError

_AS_KEYS = ContextVar("options_as_keys", default=False)


@dataclass(frozen=True)
class Note:
    """A remark on how the data were read. `subject` is the file or the series that it is about."""

    text: str
    subject: str = ""

    def about(self, subject: str) -> Self:
        """Return the same note with a subject."""
        return replace(self, subject=subject)

    def __str__(self) -> str:
        return f"{self.subject}: {self.text}" if self.subject else self.text

    def labelled(self) -> str:
        """Return the text for a list that has both warnings and other notes."""
        return f"Warning: {self}" if isinstance(self, DataWarning) else str(self)


class DataWarning(Note):
    """A note that casts doubt on the values, and so on any plan that rests on them."""


class Detail(Note):
    """A note that has no bearing on any series, so that only `renewcap inspect` shows it."""


class NoTable(InputError):
    """A file or worksheet holds no time series. Within a workbook or an archive it is skipped."""

    def __init__(self, reason: str, remedy: str = "") -> None:
        super().__init__(f"{reason}; {remedy}" if remedy else reason)
        self.reason = reason
        self.remedy = remedy


class TooLarge(InputError):
    """A file is past a size limit. This is never a reason to skip a member of an archive."""


class SeriesError(InputError):
    """A fault in one series. `series` is the name of the site, or "demand"."""

    def __init__(self, message: str, series: str = "") -> None:
        super().__init__(message)
        self.series = series


@contextmanager
def errors_about(series: str) -> Iterator[None]:
    """Turn any `InputError` within the block into a `SeriesError` about `series`."""
    try:
        yield
    except InputError as error:
        raise SeriesError(str(error), series) from None


@contextmanager
def options_as_keys() -> Iterator[None]:
    """Make the messages that arise within the block name a system file's keys in place of flags."""
    token = _AS_KEYS.set(True)
    try:
        yield
    finally:
        _AS_KEYS.reset(token)


def option(name: str, value: str | None = None, of: str | None = None) -> str:
    """Spell an option as the user would write it.

    Args:
        name: The option, with underscores. "column" is the one that chooses a series' column.
        value: A value to show with it.
        of: The series or the file that the value is for.
    """
    return _as_key(name, value, of) if _AS_KEYS.get() else _as_flag(name, value, of)


def _as_flag(name: str, value: str | None, of: str | None) -> str:
    if name == "column":
        name, of = ("demand", None) if of == DEMAND else ("site", of)
    flag = f"--{name.strip('_').replace('_', '-')}"
    if value is None:
        return flag
    return f"{flag} {shlex.quote(value if of is None else f'{of}={value}')}"


def _as_key(name: str, value: str | None, of: str | None) -> str:
    if name in ("column", "initial_capacity"):
        key = f"{DEMAND}.{name}" if of == DEMAND else f"sites.{of}.{name}"
    else:
        key = f"weather.{name.strip('_')}"
        if of is not None and value is not None:
            value = f"{{{of}: {value}}}"
    return key if value is None else f"{key}: {value}"
