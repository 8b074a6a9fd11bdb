"""Settings that make a process of our own faster: a command, or a sweep's worker.

They last as long as the process does, so the library's functions never apply them to a caller's.
"""

import atexit
import ctypes
import functools
import gc
import importlib
import sys
from types import ModuleType
from typing import Any

M_TRIM_THRESHOLD, M_MMAP_THRESHOLD = -1, -3  # from glibc's malloc.h


@functools.cache
def tune_process() -> None:
    gc.set_threshold(100_000)  # importing Lightning makes many objects, and hardly any garbage
    atexit.register(gc.freeze)  # or Python spends seconds at exit searching them
    sys.modules.setdefault("scipy.signal", _DeferredSignal("scipy.signal"))
    if sys.platform == "linux" and hasattr(libc := ctypes.CDLL(None), "mallopt"):
        # Otherwise freed tensors go back to the system, which has to clear every page for the next ones.
        libc.mallopt(M_MMAP_THRESHOLD, 32 * 2**20)
        libc.mallopt(M_TRIM_THRESHOLD, 256 * 2**20)


class _DeferredSignal(ModuleType):
    """Stands for `scipy.signal` until something in it is used.

    Lightning imports torchmetrics, which spends a sixth of the whole import on this module, only to see
    whether it has a `hamming`.
    """

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") and name != "__path__":  # `inspect` looks into every module
            raise AttributeError(name)
        if sys.modules.get(self.__name__) is self:
            del sys.modules[self.__name__]
        return getattr(importlib.import_module(self.__name__), name)

    def hamming(self, *args: Any, **kwargs: Any) -> Any:
        return self.windows.hamming(*args, **kwargs)
