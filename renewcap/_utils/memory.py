"""Refusing work that cannot fit in memory, and a short message when it runs out all the same.

The estimates themselves are beside the solvers. Only asking about a GPU imports torch.
"""

import bisect
import ctypes
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from renewcap.errors import InputError, RenewcapError

GB = 2**30
CGROUPS = Path("/sys/fs/cgroup")

Sizes = Mapping[str, int]  # settings by the names that the user gives them


class OutOfMemory(RenewcapError, MemoryError):
    """An allocation that failed, on the CPU or on a GPU."""


@dataclass(frozen=True)
class MemoryLimit:
    """How much memory there is, and whose limit that is."""

    size: float  # bytes
    owner: str  # the words before the size in a message, such as "this machine has"


@dataclass(frozen=True)
class Footprint:
    """The peak memory of some work, as a function of the settings that can make it large."""

    estimate: Callable[[Sizes], float]
    sizes: Sizes
    usual: Sizes  # their defaults

    @property
    def peak(self) -> float:
        """The estimate for the settings as they are, in bytes."""
        return self.estimate(self.sizes)

    def check(self, limit: MemoryLimit) -> None:
        """Refuse work that needs more than `limit`."""
        if self.peak > limit.size:
            raise InputError(
                f"these settings need about {self.peak / GB:,.1f} GB of memory, and {limit.owner} "
                f"{limit.size / GB:,.1f} GB; {self.advice(limit.size)}"
            )

    def advice(self, available: float = 0) -> str:
        """Say which setting to lower, and if possible to what value, to fit in `available` bytes.

        It is the one whose default would save the most, or, if none is above its default, whose halving
        would.
        """
        defaults = {key: usual for key, usual in self.usual.items() if usual < self.sizes[key]}
        lowered = defaults or {key: size // 2 for key, size in self.sizes.items() if size > 1}
        if not lowered:
            return "use a smaller model"
        peaks = {key: self._peak_with(key, size) for key, size in lowered.items()}
        key = min(peaks, key=peaks.__getitem__)
        # With a margin, as the estimate is rough and other programs need some memory too.
        largest = bisect.bisect(range(1, self.sizes[key]), 0.8 * available, key=partial(self._peak_with, key))
        if largest >= min(lowered[key], 16):
            two_digits = round(largest, 2 - len(str(largest)))
            return f"lower {key} to {two_digits:d} or less"
        others = [other for other, peak in peaks.items() if other != key and peak < self.peak]
        return f"lower {' and '.join([key, *others])}"

    def _peak_with(self, key: str, size: int) -> float:
        return self.estimate({**self.sizes, key: size})


def host_memory() -> MemoryLimit:
    """Return the most that this process may ever have. What others use now may be free a moment later."""
    limits = [MemoryLimit(_installed_memory(), "this machine has")]
    limits += [
        MemoryLimit(size, "this job or container may use") for size in (*_cgroup_limits(), *_slurm_limits())
    ]
    return min(limits, key=lambda limit: limit.size)


def memory_of(device: str) -> MemoryLimit:
    """Return the memory of a device, which is named as by torch."""
    if not device.startswith("cuda"):
        return host_memory()
    import torch

    try:
        return MemoryLimit(torch.cuda.get_device_properties(device).total_memory, "the GPU has")
    except (RuntimeError, AssertionError):  # the run will meet the same fault, and report it
        return host_memory()


def is_out_of_memory(error: BaseException) -> bool:
    """Return whether `error` is a failed allocation."""
    # On the CPU, and within CUDA's libraries, torch raises a plain RuntimeError: only its words tell.
    signs = ("out of memory", "allocate memory", "not enough memory", "bad_alloc", "alloc_failed")
    from_torch = isinstance(error, RuntimeError) and any(sign in str(error).lower() for sign in signs)
    return from_torch or isinstance(error, MemoryError)


@contextmanager
def short_message(advice: Callable[[], str] = lambda: "lower the number of paths") -> Iterator[None]:
    """Turn a failed allocation in the block into an `OutOfMemory` error that gives `advice`."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RenewcapError) or not is_out_of_memory(error):
            raise
        on_gpu = any(word in str(error).lower() for word in ("cuda", "cublas", "hip ", "gpu"))
        where, other = ("the GPU", "use hardware=cpu") if on_gpu else ("the machine", "close other programs")
        raise OutOfMemory(f"{where} ran out of memory; {advice()}, or {other}") from None


def _installed_memory() -> int:
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        known = ctypes.windll.kernel32.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes))
        return kilobytes.value * 1024 if known else sys.maxsize
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _cgroup_limits() -> Iterator[int]:
    """Yield the limits of the process's own control group, and of all those above it."""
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
