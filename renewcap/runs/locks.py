"""Letting one process at a time write to a folder.

The system releases a lock (`flock`) when its process dies. Some network file systems have no such locks, and
there the lock is the existence of a file, which a killed process leaves behind. A folder may be used from
both kinds of machine, so the file names its holder while it is held, and an empty one is free.
"""

import os
import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, SoftFileLock, Timeout

from renewcap._utils.io import discard
from renewcap.errors import InputError

LOCK = ".lock"
SIGNING_SECONDS = 0.2  # a process that has just taken the lock has written its name within this time


class FolderInUse(InputError):
    """Another process is writing to the folder."""


@contextmanager
def locked(folder: Path, patience: float) -> Iterator[None]:
    """Create `folder`, and lock it while the block runs.

    A holder is waited for `patience` seconds, or, if that is negative, for as long as it is known to live.
    """
    file = folder / LOCK
    try:
        folder.mkdir(parents=True, exist_ok=True)
        has_flock = _has_flock(folder)
        lock = _take_system_lock(file, patience) if has_flock else _take_file_lock(file, patience)
    except OSError as error:
        raise InputError(f"cannot write to {folder}: {error.strerror}; choose a writable folder") from None
    try:
        if has_flock:
            _sign(file, f"{os.getpid()}\n{socket.gethostname()}\n")
        yield
    finally:
        if has_flock:
            _sign(file, "")
        lock.release()


def break_lock(folder: Path) -> None:
    """Free `folder`, whose holder is known to be dead."""
    with suppress(OSError):
        if not _has_flock(folder):
            discard(folder / LOCK)


def _take_system_lock(file: Path, patience: float) -> FileLock:
    lock = FileLock(file)
    try:
        lock.acquire(timeout=patience)
    except Timeout:
        raise FolderInUse(
            f"{file.parent} is in use by another process; wait, or choose another folder"
        ) from None
    return lock


def _take_file_lock(file: Path, patience: float) -> SoftFileLock:
    lock = SoftFileLock(file)
    deadline = time.monotonic() + (patience if patience >= 0 else 1)  # its holder may be dead
    while True:
        _remove_if_released(file)
        with suppress(Timeout):
            lock.acquire(timeout=0)
            return lock
        if time.monotonic() >= deadline:
            raise InputError(
                f"{file.parent} is in use by another process, or was by one that was killed; "
                f"wait, or if none is running delete {file}"
            )
        time.sleep(0.05)


def _remove_if_released(file: Path) -> None:
    """Delete the empty file that a machine with `flock` leaves when it releases the lock."""
    with suppress(FileNotFoundError):
        first = file.stat()
        if first.st_size == 0:
            time.sleep(SIGNING_SECONDS)
            second = file.stat()
            if (second.st_size, second.st_ino, second.st_mtime_ns) == (0, first.st_ino, first.st_mtime_ns):
                file.unlink()


def _sign(file: Path, holder: str) -> None:
    """Write the holder's name into the lock's file, as filelock does where there is no `flock`."""
    with suppress(OSError), file.open("r+", encoding="utf-8") as stream:  # Windows denies it, and has no need
        stream.write(holder)
        stream.truncate()


def _has_flock(folder: Path) -> bool:
    """Try `flock` in `folder`. What filelock does without it depends on its version, and on the error."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder) as probe:
            try:
                fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
