"""One writer to a folder at a time.

The system releases a lock when its process dies. Some network file systems have no such locks, and there
the lock is a file, which a killed process leaves behind.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from renewcap._utils.io import discard
from renewcap.errors import InputError

LOCK = ".lock"


class FolderInUse(InputError):
    """Another process is writing to the folder."""


@contextmanager
def locked(folder: Path, patience: float) -> Iterator[None]:
    """Create and lock `folder`, waiting `patience` seconds. If negative, for as long as its holder lives."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        native = _has_flock(folder)
        lock = (FileLock if native else SoftFileLock)(folder / LOCK)
        lock.acquire(timeout=patience if native or patience >= 0 else 1)
    except Timeout:
        if native:
            raise FolderInUse(
                f"{folder} is in use by another process; wait, or choose another folder"
            ) from None
        raise InputError(
            f"{folder} is in use by another process, or was by one that was killed; "
            f"wait, or if none is running delete {folder / LOCK}"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose a writable folder") from None
    try:
        yield
    finally:
        lock.release()


def break_lock(folder: Path) -> None:
    """Free `folder`, whose holder is known to be dead."""
    with suppress(OSError):
        if not _has_flock(folder):
            discard(folder / LOCK)


def _has_flock(folder: Path) -> bool:
    """filelock's own answer to a missing `flock` depends on its version, and on the error's number."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
