"""Where runs compute: finding GPUs, cores and memory, and sharing them between processes."""

from __future__ import annotations

import ctypes
import logging
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from renewcap._utils.memory import GB, memory_of
from renewcap._utils.schema import Integer, Schema
from renewcap._utils.threads import sharing_cores
from renewcap.errors import InputError
from renewcap.solvers.footprint import footprint
from renewcap.solvers.task import AnyTask, Task

if TYPE_CHECKING:
    import torch

Count = Annotated[Integer, Field(ge=1, le=4096)]

log = logging.getLogger(__name__)


class UnusableGpu(InputError):
    """The machine has a GPU that torch cannot start."""


class Hardware(Schema):
    """The files in conf/hardware explain the keys. None of them is part of a run's identity."""

    device: Literal["auto", "cpu", "gpu"] = "auto"
    workers: Count | None = None
    threads: Count | None = None
    jobs_per_gpu: Count = 1

    def gpus(self, *tasks: AnyTask) -> list[str]:
        """The GPUs to use for `tasks`, as torch names them; none means the CPU."""
        wanted = not tasks or any(not isinstance(task, Task) or task.declared.uses_gpu for task in tasks)
        if self.device == "cpu" or (self.device == "auto" and not wanted):
            return []
        try:
            found = visible_gpus()
        except UnusableGpu as error:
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
        return found if wanted else []

    def alone(self, *tasks: AnyTask) -> Placement:
        """The place of a run that has this machine, or this Slurm allocation, to itself, if it fits."""
        device = next(iter(self.gpus(*tasks)), "cpu")
        for task in tasks:
            footprint(task).check(memory_of(device))
        return Placement(device, self.threads)

    def side_by_side(self, gpus: Sequence[str], *tasks: AnyTask) -> int:
        """How many of `tasks` go at a time. Each must fit in memory, and so must those that share it."""
        if gpus:
            slots = len(gpus) * self.jobs_per_gpu
            workers = min(self.workers or slots, slots)
        else:
            workers = self.workers or max(1, usable_cores() // (self.threads or 1))
        if not tasks:
            return workers
        room = min(map(memory_of, gpus or ["cpu"]), key=lambda room: room.size)
        largest = max(map(footprint, tasks), key=lambda needs: needs.peak)
        largest.check(room)
        fitting = int(room.size // largest.peak)
        key, asked = ("jobs_per_gpu", self.jobs_per_gpu) if gpus else ("workers", self.workers or 1)
        if min(asked, workers, len(tasks)) > fitting:
            raise InputError(
                f"a point needs about {largest.peak / GB:,.1f} GB of memory, and {room.owner} "
                f"{room.size / GB:,.1f} GB; lower hardware.{key} from {asked} to {fitting}"
            )
        return workers if gpus else min(workers, fitting)


@dataclass(frozen=True)
class Placement:
    device: str
    threads: int | None = None  # None is an equal share of the cores
    sharers: int = 1  # the runs on this machine at a time

    @contextmanager
    def applied(self) -> Iterator[torch.device]:
        import torch

        from renewcap._utils.gpu import repeatable

        device, before = torch.device(self.device), torch.get_num_threads()
        # torch's own count honours OMP_NUM_THREADS, but neither a container's quota nor Slurm's.
        torch.set_num_threads(self.threads or max(1, min(before, usable_cores() // self.sharers)))
        with ExitStack() as stack:
            stack.callback(torch.set_num_threads, before)
            if torch.get_num_threads() > 1:
                stack.enter_context(sharing_cores())
            stack.enter_context(repeatable(device))
            yield device


def usable_cores() -> int:
    """The cores left to this process by its affinity, its container's quota and its Slurm allocation."""
    from joblib import cpu_count

    cores, allotted = int(cpu_count()), os.environ.get("SLURM_CPUS_PER_TASK", "")
    # A cluster need not bind a job to its cores, and then the whole node seems to be ours.
    return min(cores, int(allotted) or cores) if allotted.isdecimal() else cores


def visible_gpus() -> list[str]:
    # Asking torch takes seconds, so first see whether there is a driver at all.
    if os.environ.get("CUDA_VISIBLE_DEVICES") == "" or not _has_gpu_driver():
        return []
    import torch

    # The count comes from the driver alone. Whether this build of torch can use them is another matter.
    with warnings.catch_warnings(record=True) as complaints:
        warnings.simplefilter("always")
        count, usable = torch.cuda.device_count(), torch.cuda.is_available()
    if count and not usable:
        cause = str(complaints[-1].message) if complaints else "the driver may be too old for this torch"
        cause = cause.removeprefix("CUDA initialization: ").partition(". ")[0].rstrip(".")
        raise UnusableGpu(f"torch cannot use the GPU: {cause}; install a driver and a torch that match")
    return [f"cuda:{index}" for index in range(count)]


def _has_gpu_driver() -> bool:
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return Path("/dev/kfd").exists()  # AMD's
    return True
