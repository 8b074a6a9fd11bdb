"""Running one point of a sweep, usually in another process, on its share of the machine."""

import functools
import multiprocessing
import os
import signal
import socket
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from pathlib import Path

from filelock import FileLock, Timeout
from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from renewcap._utils.hardware import tune_process
from renewcap._utils.io import discard, write_text
from renewcap._utils.memory import GB, memory_of
from renewcap.errors import InputError, RenewcapError
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import changed_code, stored_config
from renewcap.runs.kinds import job_of
from renewcap.runs.kinds.base import Config
from renewcap.runs.results import Origin, failure_fields, metric
from renewcap.solvers.task import AnyTask

MAX_KEPT_PATHS = 2 * GB  # the most that a worker keeps of one point's paths for the next


class PointFailed(RenewcapError):
    """A failure that result.json has on record. Unlike its cause, it is sure to pickle."""


@dataclass(frozen=True)
class Host:
    """The machine on which a sweep runs, and how its workers there share it."""

    gpus: list[str]
    runs_at_once: int
    gpu_locks: Path  # a folder for `free_device`
    reuses_workers: bool  # whether a worker may get more than one point
    name: str = field(default_factory=socket.gethostname)
    sweep_pid: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Worker:
    """The function that a Hydra launcher calls for each point."""

    hardware: Hardware
    host: Host | None  # None for a submitted job, which has an allocation of its own

    def __call__(self, _: DictConfig) -> float:
        """Run the point in the job's folder, and return its metric."""
        tune_process()
        if host := self._local_host():
            _end_with_sweep(host.sweep_pid)
        folder = RunFolder(Path(HydraConfig.get().runtime.output_dir))
        config = folder.read_config()
        with folder.claim(config, patience=-1):
            traceback_file = folder.path / "traceback.txt"
            discard(traceback_file)
            try:
                self._run(folder, config)
            except Exception as error:
                if not isinstance(error, RenewcapError):
                    write_text(traceback_file, traceback.format_exc())
                failure = failure_fields(error)
                folder.write_result(folder.read_result() | failure)
                raise PointFailed(failure["failure"]) from error
            return metric(folder.read_result())

    def _run(self, folder: RunFolder, config: Config) -> None:
        pending = folder.read_result()
        origin = Origin(pending["command"], pending["overrides"])
        task = build_task(config, trust=True, folder=folder.path)
        if edited := changed_code(config, stored_config(task)):
            raise InputError(f"the code of {edited} was edited after the sweep had started")
        with self._placement(task) as placement:
            execute(task, folder, placement, origin, lambda _, fraction: folder.write_progress(fraction))

    def _local_host(self) -> Host | None:
        """Return the sweep's host if this process runs on it. Ray or RQ may have sent the point elsewhere."""
        return self.host if self.host and self.host.name == socket.gethostname() else None

    @contextmanager
    def _placement(self, task: AnyTask) -> Iterator[Placement]:
        host, job = self._local_host(), job_of(task)
        if host is None:
            yield self.hardware.alone(task)
            return
        if not job.uses_torch:
            yield Placement("cpu", self.hardware.threads, host.runs_at_once)
            return
        from renewcap.scenarios.reuse import caching_paths

        per_gpu = self.hardware.jobs_per_gpu
        with free_device(host.gpus, per_gpu, host.gpu_locks) if host.gpus else nullcontext("cpu") as device:
            share = memory_of(device).size / (per_gpu if host.gpus else host.runs_at_once)
            spare = max(0, share - job.footprint().peak) if host.reuses_workers else 0
            with caching_paths(min(spare / 4, MAX_KEPT_PATHS)):
                yield Placement(device, self.hardware.threads, host.runs_at_once)


# The slot that this process held last, by lock folder. Going back to it spares a CUDA context on every GPU.
_last_slot: dict[Path, int] = {}


@contextmanager
def free_device(devices: Sequence[str], jobs_each: int, locks: Path) -> Iterator[str]:
    """Wait for a free slot on a device, and hold it. Processes that share `locks` never overfill one."""
    # Every device's first slot comes before any second one.
    slots = sorted(range(len(devices) * jobs_each), key=lambda slot: slot != _last_slot.get(locks))
    while True:
        for slot in slots:
            lock = FileLock(locks / f"slot-{slot}.lock")
            try:
                lock.acquire(blocking=False)
            except Timeout:
                continue
            _last_slot[locks] = slot
            try:
                yield devices[slot % len(devices)]
            finally:
                lock.release()
            return
        time.sleep(0.05)


@functools.cache
def _end_with_sweep(sweep_pid: int) -> None:
    """If the sweep started this process, leave Ctrl-C to the sweep, and exit if it is killed.

    A worker that others started, as those of Ray and RQ are, is theirs to stop.
    """
    is_child = os.name == "posix" and os.getppid() == sweep_pid
    starter = multiprocessing.parent_process()  # under `forkserver`, the system's parent is the server
    if not is_child and (starter is None or starter.pid != sweep_pid):
        return

    def exit_after_sweep() -> None:
        if is_child:
            while os.getppid() == sweep_pid:
                time.sleep(0.1)
        elif starter is not None and starter.sentinel is not None:
            starter.join()
        else:  # joblib's workers on Windows have no handle on their parent
            return
        os._exit(1)  # safe at any moment, since files are written atomically

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=exit_after_sweep, daemon=True).start()
