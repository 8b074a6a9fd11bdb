"""The machine that a run computes on: its cores, its GPUs, and the settings that make a process faster.

Importing this module does not import torch.
"""

from __future__ import annotations

import atexit
import ctypes
import functools
import gc
import importlib
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from renewcap._utils import memory
from renewcap.errors import InputError

if TYPE_CHECKING:
    import torch


class UnusableGpu(InputError):
    """The machine has a GPU that torch cannot start."""


@contextmanager
def computing_on(device: torch.device) -> Iterator[None]:
    """Compute on `device` repeatably, sharing the cores, and with a short error if memory runs out."""
    with memory.short_message(), sharing_cores(), repeatable(device):
        yield


# GPUs


def usable_device(name: torch.device | str) -> torch.device:
    """Return the device that a user named, or refuse it if the solvers cannot run on it.

    A bare "cuda" is given the current GPU's index, so that the data and the Trainer agree on it.
    """
    import torch

    try:
        device = torch.device(name)
    except (RuntimeError, TypeError):
        raise InputError(f'device = {name!r} is not a device; give "cpu", "cuda" or "cuda:N"') from None
    if device.type == "cpu":
        return torch.device("cpu")
    if device.type != "cuda":
        raise InputError(
            f'device = "{device}" cannot be used, as the solver needs float64; give "cpu" or "cuda"'
        )
    count = _count_gpus()
    if (device.index or 0) >= count:
        raise InputError(
            f'device = "{device}" cannot be used, as torch finds {count} usable GPU(s); give "cpu"'
        )
    return torch.device("cuda", torch.cuda.current_device() if device.index is None else device.index)


def visible_gpus() -> list[str]:
    """Return torch's names for the GPUs that this process may use."""
    # Importing torch takes seconds, so first see whether there is a driver at all.
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "" or not _has_gpu_driver():
        return []
    return [f"cuda:{index}" for index in range(_count_gpus())]


def _count_gpus() -> int:
    """Count the GPUs that torch can compute on."""
    import torch

    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        listed, usable = torch.cuda.device_count(), torch.cuda.is_available()
    if listed and not usable:
        cause = str(complaints[-1].message) if complaints else "the driver may be too old for this torch"
        cause = cause.removeprefix("CUDA initialization: ").partition(". ")[0].rstrip(".")
        raise UnusableGpu(f"torch cannot use the GPU: {cause}; install a driver and a torch that match")
    if listed > 1:
        # Until CUDA has started, torch counts the cards that the driver lists. CUDA may offer fewer: of cards
        # that are split by MIG, a process gets one slice. Starting CUDA takes no memory on any card.
        with suppress(RuntimeError, AssertionError):  # the run will meet the same fault, and report it
            torch.cuda.init()
        return torch.cuda.device_count()
    return listed


def _has_gpu_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return Path("/dev/kfd").exists()  # AMD's
    return True


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """Make a GPU the current one, and have it add in a fixed order, so that a seed gives the same result."""
    if device.type != "cuda":
        yield
        return
    import torch

    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    before = torch.get_deterministic_debug_mode()
    # Only a warning for an operation with no repeatable form, which a user's network may have.
    torch.set_deterministic_debug_mode(before or "warn")
    try:
        with torch.cuda.device(device):
            yield
    finally:
        torch.set_deterministic_debug_mode(before)


# Cores and threads


def usable_cores() -> int:
    """Count the cores left to this process by its affinity, its container's quota and Slurm."""
    from joblib import cpu_count

    # A cluster need not bind a job to its cores, and then the whole node seems to be ours.
    return _capped(int(cpu_count()), "SLURM_CPUS_PER_TASK")


def share_of_cores(runs_at_once: int) -> int:
    """Return each run's equal share of the cores."""
    return max(1, usable_cores() // runs_at_once)


def default_threads(runs_at_once: int = 1) -> int:
    """Return a run's share of the cores, but no more than OMP_NUM_THREADS."""
    return _capped(share_of_cores(runs_at_once), "OMP_NUM_THREADS")


def _capped(count: int, variable: str) -> int:
    """Return `count`, or the positive number in the environment variable if that is smaller."""
    limit = os.environ.get(variable, "")
    return min(count, int(limit)) if limit.isdecimal() and int(limit) > 0 else count


@contextmanager
def torch_threads(count: int) -> Iterator[None]:
    """Have torch compute on `count` threads while the block runs."""
    import torch

    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        yield
    finally:
        torch.set_num_threads(before)


WAIT_POLICY_VARIABLES = ("OMP_WAIT_POLICY", "GOMP_SPINCOUNT")
PROBE_SECONDS = 0.05
CROWDED = 0.3  # the mean number of our threads that are queueing for a core
# Only spinning shows whether the other work has gone, so it is tried again, ever more rarely.
SHORTEST_REST, LONGEST_REST = 0.25, 4.0

_watching = threading.Lock()


@contextmanager
def sharing_cores() -> Iterator[None]:
    """Keep torch's threads from spinning while other work needs the cores. Linux only; blocks may nest.

    After each parallel operation, GNU OpenMP's threads spin for milliseconds in wait for the next. That is
    the fastest way on an idle machine, and makes two jobs on one machine several times slower than one. The
    spin count is fixed when torch loads, and no public interface changes it later. But OpenMP all but stops
    spinning while the process has more threads than cores. So whenever our threads have to queue for a core,
    we keep a spare team of sleeping threads. The threads that compute stay the same, and so does the result.
    """
    user_has_chosen = any(name in os.environ for name in WAIT_POLICY_VARIABLES)
    if user_has_chosen or not Path("/proc/self/schedstat").exists() or not _watching.acquire(blocking=False):
        yield
        return
    stop = threading.Event()
    watcher = threading.Thread(target=_watch_for_crowding, args=(stop,), daemon=True)
    try:
        watcher.start()
        yield
    finally:
        stop.set()
        _watching.release()


def _watch_for_crowding(stop: threading.Event) -> None:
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
    """Return how long this process's threads have been ready to run without a core."""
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


# Start-up

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


@functools.cache
def tune_process() -> None:
    """Speed up a process of our own: a command, or a sweep's worker.

    The settings last as long as the process does, so the library's functions never apply them to a caller's.
    `python -m benchmarks shortcuts` measures what each one saves.
    """
    _collect_garbage_rarely()
    _keep_freed_memory()
    _defer_scipy_signal()


def _collect_garbage_rarely() -> None:
    gc.set_threshold(100_000)  # importing Lightning makes many objects, and hardly any garbage
    atexit.register(gc.freeze)  # or Python searches them all once more at exit


def _keep_freed_memory() -> None:
    """Have glibc reuse the memory of freed tensors. The system would have to clear every page anew."""
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        libc.mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(M_TRIM_THRESHOLD, 256 * 2**20)


def _defer_scipy_signal() -> None:
    """Put off the import of `scipy.signal` until something in it is used.

    Lightning imports torchmetrics, which imports that module, and much of SciPy with it, only to see whether
    it has a `hamming`. Neither library has a setting against this, and `importlib.util.LazyLoader` would load
    the module at that question.
    """
    sys.modules.setdefault("scipy.signal", _DeferredSignal("scipy.signal"))


class _DeferredSignal(ModuleType):
    """Answers torchmetrics' question, and gives way to the real `scipy.signal` at any other."""

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":  # `inspect` looks into every module
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)

    def hamming(self, *args: Any, **kwargs: Any) -> Any:
        return self.windows.hamming(*args, **kwargs)
