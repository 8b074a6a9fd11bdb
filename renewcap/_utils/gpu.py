"""Computing on a GPU so that the same seed gives the same result."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch


@contextmanager
def repeatable(device: torch.device) -> Iterator[None]:
    """Make a GPU the current one, and have its scatters and running sums add in a fixed order."""
    if device.type != "cuda":
        yield
        return
    os.environ.setdefault("CUBLAS_WORKSPACE_CONFIG", ":4096:8")
    before = torch.get_deterministic_debug_mode()
    # Only a warning for an operation with no repeatable form, which a user's network may have.
    torch.set_deterministic_debug_mode(before or "warn")
    try:
        with torch.cuda.device(device):
            yield
    finally:
        torch.set_deterministic_debug_mode(before)
