"""Keeping torch's threads from spinning while other work needs the cores.

After each parallel operation, GNU OpenMP's threads spin for milliseconds in wait for the next. That is the
fastest way on an idle machine, and makes two jobs on one machine several times slower than one. The spin
count is fixed when torch loads, but OpenMP cuts it to next to nothing while the process has more threads
than cores. So whenever our threads have to queue for a core, we keep a spare team of sleeping ones. The
threads that compute stay the same, and so does every digit of the result.
"""

import ctypes
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

USERS_CHOICE = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT")
PROBE_SECONDS = 0.05
CROWDED = 0.3  # the mean number of our threads that are queueing for a core
# Only spinning shows whether the crowd has gone, so it is tried again, ever more rarely.
SHORTEST_REST, LONGEST_REST = 0.25, 4.0

_watching = threading.Lock()


@contextmanager
def sharing_cores() -> Iterator[None]:
    """While the block runs, spin only on cores that nobody else wants. Linux only; blocks may nest."""
    chosen = any(name in os.environ for name in USERS_CHOICE)
    if chosen or not Path("/proc/self/schedstat").exists() or not _watching.acquire(blocking=False):
        yield
        return
    stop = threading.Event()
    watcher = threading.Thread(target=_watch, args=(stop,), daemon=True)
    try:
        watcher.start()
        yield
    finally:
        stop.set()
        _watching.release()


def _watch(stop: threading.Event) -> None:
    rest = SHORTEST_REST
    while not stop.is_set():
        began, queued = time.monotonic(), _seconds_queued()
        stop.wait(PROBE_SECONDS)
        if _seconds_queued() - queued > CROWDED * (time.monotonic() - began):
            # A team lasts as long as the thread that started it.
            leader = threading.Thread(target=_keep_spare_team, args=(stop, rest), daemon=True)
            leader.start()
            leader.join()
            rest = min(2 * rest, LONGEST_REST)
        else:
            rest = max(rest / 2, SHORTEST_REST)


def _seconds_queued() -> float:
    """How long this process's threads have been ready to run without a core."""
    nanoseconds = 0
    for thread in Path("/proc/self/task").iterdir():
        with suppress(OSError, IndexError):  # it has just ended
            nanoseconds += int((thread / "schedstat").read_bytes().split()[1])
    return nanoseconds / 1e9


def _keep_spare_team(stop: threading.Event, seconds: float) -> None:
    openmp = ctypes.CDLL(None)
    if hasattr(openmp, "GOMP_parallel"):  # torch brings it
        # What `#pragma omp parallel` compiles to, with a body that does nothing.
        openmp.GOMP_parallel(openmp.omp_get_thread_num, None, openmp.omp_get_num_procs() + 1, 0)
        stop.wait(seconds)
