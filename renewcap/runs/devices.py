"""The `hardware` settings: which device a run gets, and how many runs go side by side."""

import logging
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import Field

from renewcap._utils import hardware
from renewcap._utils.memory import GB, memory_of
from renewcap._utils.schema import Integer, Schema
from renewcap.errors import InputError
from renewcap.runs.kinds import job_of
from renewcap.solvers.task import AnyTask

Count = Annotated[Integer, Field(ge=1, le=4096)]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Placement:
    """The device of one run, and its share of the cores."""

    device: str
    threads: int | None = None  # None is an equal share of the cores
    runs_at_once: int = 1  # on this machine

    @property
    def thread_count(self) -> int:
        """How many threads the run may use."""
        return self.threads or hardware.default_threads(self.runs_at_once)

    @contextmanager
    def applied(self, uses_torch: bool = True) -> Iterator[str]:
        """Set torch up for this placement while the block runs, and give the device's name.

        A job that uses no torch needs no setting up: it asks its monitor for the number of threads.
        """
        if not uses_torch:
            yield self.device
            return
        import torch

        # Torch's own count follows OMP_NUM_THREADS and the calling program, but no quota of cores.
        threads = self.threads or min(torch.get_num_threads(), hardware.share_of_cores(self.runs_at_once))
        with (
            hardware.torch_threads(threads),
            hardware.sharing_cores() if threads > 1 else nullcontext(),
            hardware.repeatable(torch.device(self.device)),
        ):
            yield self.device


class Hardware(Schema):
    """The `hardware` keys, which the files in conf/hardware explain. None is part of a run's identity."""

    device: Literal["auto", "cpu", "gpu"] = "auto"
    workers: Count | None = None
    threads: Count | None = None
    jobs_per_gpu: Count = 1

    def gpus(self, *tasks: AnyTask) -> list[str]:
        """Return the GPUs to use for `tasks`, as torch names them. An empty list means the CPU."""
        wanted = not tasks or any(job_of(task).uses_gpu for task in tasks)
        if self.device == "cpu" or (self.device == "auto" and not wanted):
            return []
        try:
            found = hardware.visible_gpus()
        except hardware.UnusableGpu as error:
            if self.device == "gpu":
                raise InputError(f"hardware=gpu, but {error}, or use hardware=cpu") from None
            log.warning("Running on the CPU, since %s.", error)
            return []
        if self.device == "gpu" and not found:
            mask = os.environ.get("CUDA_VISIBLE_DEVICES")
            cause = "" if mask is None else f" with CUDA_VISIBLE_DEVICES={mask!r}"
            raise InputError(f"hardware=gpu, but torch sees no GPU{cause}; use hardware=cpu or hardware=auto")
        if not wanted:
            log.warning("Running on the CPU, since solver=%s has no use for a GPU.", tasks[0].solver.name)
            return []
        return found

    def alone(self, *tasks: AnyTask) -> Placement:
        """Place a run that has this machine or Slurm allocation to itself. Refuse it if it cannot fit."""
        device = next(iter(self.gpus(*tasks)), "cpu")
        for task in tasks:
            job_of(task).footprint().check(memory_of(device))
        return Placement(device, self.threads)

    def side_by_side(self, gpus: Sequence[str], *tasks: AnyTask) -> int:
        """Return how many of `tasks` run at a time. Refuse settings under which they cannot fit in memory."""
        if gpus:
            slots = len(gpus) * self.jobs_per_gpu
            workers = min(self.workers or slots, slots)
        else:
            workers = self.workers or max(1, hardware.usable_cores() // (self.threads or 1))
        if not tasks:
            return workers
        limit = min(map(memory_of, gpus or ["cpu"]), key=lambda each: each.size)
        largest = max((job_of(task).footprint() for task in tasks), key=lambda each: each.peak)
        largest.check(limit)
        fitting = int(limit.size // largest.peak)
        key, asked = ("jobs_per_gpu", self.jobs_per_gpu) if gpus else ("workers", self.workers or 1)
        if min(asked, workers, len(tasks)) > fitting:
            raise InputError(
                f"a point needs about {largest.peak / GB:,.1f} GB of memory, and {limit.owner} "
                f"{limit.size / GB:,.1f} GB; lower hardware.{key} from {asked} to {fitting}"
            )
        return workers if gpus else min(workers, fitting)
