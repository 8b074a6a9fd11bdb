"""Reading and writing files that other processes use too. No reader, and no crash, meets half a file.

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
    """Open a file that takes the place of `path` when the block ends without an error."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            try:
                _retry_if_denied(lambda: partial.replace(path))
            except PermissionError as error:
                raise InputError(
                    f"cannot replace {path}: {error.strerror}; close any program that has it open"
                ) from None
        finally:
            discard(partial)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}; choose a writable folder") from None


def write_text(path: Path, text: str) -> None:
    """Write `text` as UTF-8, all at once or not at all."""
    with replacing(path) as file:
        file.write(text.encode(errors="backslashreplace"))


def read_bytes(path: Path) -> bytes:
    """Read a file, or raise an `InputError` that names it."""
    try:
        return _retry_if_denied(path.read_bytes)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def discard(path: Path) -> None:
    """Delete a file that is no longer needed, if there is one. A failure is ignored."""
    with suppress(OSError):
        _retry_if_denied(path.unlink)


def _retry_if_denied(attempt: Callable[[], Value]) -> Value:
    deadline, pause = time.monotonic() + PATIENCE_SECONDS, 0.001
    while time.monotonic() < deadline:
        with suppress(PermissionError):
            return attempt()
        time.sleep(pause)
        pause = min(2 * pause, 0.05)
    return attempt()
