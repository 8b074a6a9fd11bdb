"""Reading and changing the status of a sweep's points through their folders, which works on a cluster too."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from renewcap.errors import InputError
from renewcap.runs.folder import RunFolder
from renewcap.runs.results import Result

POLL_SECONDS = 0.25
POLL_SHARE = 0.02  # the most of a core that polling may take


def final_result(folder: RunFolder) -> Result | None:
    """Return the result of a point that has finished or failed, and None for any other."""
    try:
        result = folder.read_result()
    except InputError:  # a network file system may hide a file while it is replaced
        return None
    return result if result["status"] in ("ok", "failed") else None


def record_failure(folder: RunFolder, reason: str) -> None:
    """Mark a point as failed, when it could not do so itself."""
    if not folder.finished:
        folder.write_result(folder.read_result() | {"status": "failed", "failure": reason})


@contextmanager
def watching(
    folders: Sequence[RunFolder],
    on_end: Callable[[RunFolder, Result], None],
    on_progress: Callable[[int, float], None],
) -> Iterator[None]:
    """Follow `folders` from another thread while the block runs.

    `on_end` is called for each point as it ends. `on_progress` is called after each look, with the number of
    points that have ended and the fraction of all the work that is done.
    """
    under_way = dict.fromkeys(folders, 0.0)  # with the fraction that each has done
    stop = threading.Event()

    def poll() -> None:
        for folder in list(under_way):
            if result := final_result(folder):
                del under_way[folder]
                on_end(folder, result)
            else:
                under_way[folder] = folder.read_progress() or under_way[folder]
        ended = len(folders) - len(under_way)
        on_progress(ended, (ended + sum(under_way.values())) / len(folders))

    def keep_polling() -> None:
        spent = 0.0
        while not stop.wait(max(POLL_SECONDS, spent / POLL_SHARE)):
            before = time.thread_time()
            poll()
            spent = time.thread_time() - before

    thread = threading.Thread(target=keep_polling, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        poll()
