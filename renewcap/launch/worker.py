"""What a launcher calls for each point of a sweep, usually in another process."""

import functools
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from renewcap._utils.hardware import tune_process
from renewcap._utils.io import discard, write_text
from renewcap._utils.memory import GB, memory_of
from renewcap.errors import InputError, RenewcapError
from renewcap.launch.hardware import free_device
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.execution import execute
from renewcap.runs.folder import RunFolder
from renewcap.runs.identity import changed_code, stored_config
from renewcap.runs.kinds import job_of
from renewcap.runs.results import Origin, failure_fields, metric
from renewcap.solvers.task import AnyTask

MOST_KEPT = 2 * GB  # of paths, by each worker


class PointFailed(RenewcapError):
    """A failure that result.json has on record. Unlike its cause, it is sure to pickle."""


@dataclass(frozen=True)
class Host:
    """The machine that a sweep shares with its workers."""

    parent: int  # the sweep's process
    gpus: list[str]
    sharers: int  # the points that run at a time
    locks: Path  # of the GPUs
    reuses_workers: bool


@dataclass(frozen=True)
class Worker:
    hardware: Hardware
    host: Host | None  # None for a submitted job, which has an allocation of its own

    def __call__(self, _: DictConfig) -> float:
        """The point's metric, for a Hydra callback."""
        tune_process()
        if self.host and self.host.parent != os.getpid():
            _serve(self.host.parent)
        folder = RunFolder(Path(HydraConfig.get().runtime.output_dir))
        config = folder.read_config()
        with folder.claim(config, patience=-1):
            planned = folder.read_result()
            origin = Origin(planned["command"], planned["overrides"])
            trace = folder.path / "traceback.txt"
            discard(trace)
            try:
                task = build_task(config, trust=True, folder=folder.path)
                if edited := changed_code(config, stored_config(task)):
                    raise InputError(f"the code of {edited} was edited after the sweep had started")
                with self._placement(task) as placement:
                    execute(task, folder, placement, origin, lambda _, done: folder.write_progress(done))
            except Exception as error:
                if not isinstance(error, RenewcapError):
                    write_text(trace, traceback.format_exc())
                failure = failure_fields(error)
                folder.write_result(folder.read_result() | failure)
                raise PointFailed(failure["failure"]) from error
            return metric(folder.read_result())

    @contextmanager
    def _placement(self, task: AnyTask) -> Iterator[Placement]:
        if (host := self.host) is None:
            yield self.hardware.alone(task)
            return
        if not job_of(task).uses_torch:
            yield Placement("cpu", self.hardware.threads, host.sharers)
            return
        from renewcap.scenarios.reuse import keeping  # imports torch, which the sweep's process can spare

        jobs_each = self.hardware.jobs_per_gpu
        with free_device(host.gpus, jobs_each, host.locks) if host.gpus else nullcontext("cpu") as device:
            share = memory_of(device).size / (jobs_each if host.gpus else host.sharers)
            spare = max(0, share - job_of(task).footprint().peak) if host.reuses_workers else 0
            with keeping(min(spare / 4, MOST_KEPT)):
                yield Placement(device, self.hardware.threads, host.sharers)


@functools.cache
def _serve(parent: int) -> None:
    """Leave Ctrl-C to `parent`, which stops its workers, and do not outlive it if it is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.1)
        os._exit(1)  # safe at any moment, since files are written atomically

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
