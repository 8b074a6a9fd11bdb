"""What passes between a solver and whoever runs it.

A solver is a module with two functions:

    solve(task, monitor) -> State               does the work
    restore(task, state, device) -> Solution    turns what was stored into something to use
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import torch
from torch import Tensor

from renewcap.policies.base import Policy

# Tensors and plain Python values only, so that it loads with `weights_only=True`.
State = dict[str, Any]

# (t, v, d, c) -> value, with t and d (n,), v and c (n, sites), in the model's units.
ValueFunction = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]


class Monitor:
    """A solver's link to the outside. This one keeps and shows nothing; a run folder's does both."""

    def __init__(self, device: torch.device | str = "cpu") -> None:
        self.device = torch.device(device)

    def progress(self, stage: str, fraction: float) -> None:
        """`fraction` of `stage` is done. The stages are "solving", then "evaluating"."""

    def log(self, tag: str, step: int, value: float) -> None:
        """Add a point to a training curve."""

    def checkpoint(self, snapshot: Callable[[], State]) -> None:
        """The work could continue from here. `snapshot` is called if it is time to save."""

    def resume(self) -> State | None:
        """The last saved snapshot, on `device`."""
        return None


@dataclass(frozen=True)
class Solution:
    value: float  # the solver's own answer
    policy: Policy  # what to simulate: the given rule, the tuned rule, or the feedback policy found
    error: float | None = None  # the solver's own estimate of its error in `value`
    value_function: ValueFunction | None = None
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, for result.json
