"""Files that other processes use at the same time. A reader, or a crash, never sees half of one.

Windows denies replacing or deleting a file that is open, and opening one that is being replaced. A sweep's
display and virus scanners hold files for a moment only, so whatever is denied is tried again for a while.
"""

import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from renewcap.errors import InputError

PATIENCE_SECONDS = 3.0

Value = TypeVar("Value")


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` when the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            try:
                _patiently(lambda: partial.replace(path))
            except PermissionError as error:
                raise InputError(
                    f"cannot replace {path}: {error.strerror}; close any program that has it open"
                ) from None
        finally:
            discard(partial)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a writable folder") from None


def write_text(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def read_bytes(path: Path) -> bytes:
    try:
        return _patiently(path.read_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def discard(path: Path) -> None:
    """Delete a file that is no longer needed, if there is one. It is not worth failing for."""
    with suppress(OSError):
        _patiently(path.unlink)


def _patiently(attempt: Callable[[], Value]) -> Value:
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, 0.001
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return attempt()
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return attempt()
