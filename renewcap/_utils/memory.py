"""Refusing work that cannot fit in memory, and a short message when it runs out all the same.

The estimates themselves live beside the solvers, in `footprint.py`. Only asking about a GPU imports torch.
"""

import bisect
import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from renewcap.errors import InputError, RenewcapError

GB = 2**30
CGROUPS = Path("/sys/fs/cgroup")

Sizes = Mapping[str, int]  # settings by the names that the user gives them


class OutOfMemory(RenewcapError, MemoryError):
    """An allocation that failed, on the CPU or on a GPU."""


@dataclass(frozen=True)
class Room:
    size: float  # bytes
    owner: str  # as in "this machine has 16 GB"


@dataclass(frozen=True)
class Footprint:
    """The peak memory of some work, as a function of the settings that can make it large."""

    estimate: Callable[[Sizes], float]
    sizes: Sizes
    usual: Sizes  # their defaults

    @property
    def peak(self) -> float:
        return self.estimate(self.sizes)

    def check(self, room: Room) -> None:
        if self.peak > room.size:
            raise InputError(
                f"these settings need about {self.peak / GB:,.1f} GB of memory, and {room.owner} "
                f"{room.size / GB:,.1f} GB; {self.advice(room.size)}"
            )

    def advice(self, room: float = 0) -> str:
        """Names the setting whose default would save the most, or else whose halving would."""
        raised = {key: usual for key, usual in self.usual.items() if usual < self.sizes[key]}
        lower = raised or {key: size // 2 for key, size in self.sizes.items() if size > 1}
        if not lower:
            return "use a smaller model"
        key = min(lower, key=lambda key: self._with(key, lower[key]))
        # With a margin, as the estimate is rough and other programs need some memory too.
        most = bisect.bisect(range(1, self.sizes[key]), 0.8 * room, key=lambda size: self._with(key, size))
        if most >= min(lower[key], 16):
            return f"lower {key} to {round(most, 2 - len(str(most))):d} or less"
        others = [other for other in lower if other != key and self._with(other, lower[other]) < self.peak]
        return f"lower {' and '.join([key, *others])}"

    def _with(self, key: str, size: int) -> float:
        return self.estimate({**self.sizes, key: size})


def host_memory() -> Room:
    """The most that this process may ever have. What others use now may be free a moment later."""
    limits = [Room(_installed(), "this machine has")]
    limits += [Room(size, "this job or container may use") for size in (*_cgroup_limits(), *_slurm_limits())]
    return min(limits, key=lambda room: room.size)


def memory_of(device: str) -> Room:
    if not device.startswith("cuda"):
        return host_memory()
    import torch

    try:
        return Room(torch.cuda.get_device_properties(device).total_memory, "the GPU has")
    except (RuntimeError, AssertionError):  # the run will meet the same fault, and report it
        return host_memory()


def is_out_of_memory(error: BaseException) -> bool:
    """torch has a class for it on a GPU only, and CUDA's libraries have words of their own."""
    signs = ("out of memory", "allocate memory", "not enough memory", "bad_alloc", "alloc_failed")
    from_torch = isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in signs)
    return from_torch or isinstance(error, MemoryError)


@contextmanager
def short_message(advice: Callable[[], str] = lambda: "lower the number of paths") -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RenewcapError) or not is_out_of_memory(error):
            raise
        on_gpu = any(word in str(error).lower() for word in ("cuda", "cublas", "hip ", "gpu"))
        where, other = ("the GPU", "use hardware=cpu") if on_gpu else ("the machine", "close other programs")
        raise OutOfMemory(f"{where} ran out of memory; {advice()}, or {other}") from None


def _installed() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024 if known else sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroup_limits() -> Iterator[int]:
    """A limit may be set on the process's own group, or on any above it."""
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, name = line.split(":", 2)
            group = Path(name.lstrip("/"))
            file = "memory.limit_in_bytes" if controllers else "memory.max"  # versions 1 and 2
            for folder in (group, *group.parents):
                with suppress(OSError, ValueError):  # no such file, or "max"
                    yield int((CGROUPS / controllers / folder / file).read_bytes())


def _slurm_limits() -> Iterator[int]:
    with suppress(KeyError, ValueError):
        megabytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or (
            int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
        )
        if megabytes:
            yield megabytes * 2**20
