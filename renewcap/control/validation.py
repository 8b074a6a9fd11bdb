"""A user's `ControlProblem` with its bounds checked once, and every result of its callables."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.schema import Number, Schema
from renewcap.bsde.validation import ValidatedProcess
from renewcap.control.problem import ControlProblem
from renewcap.errors import InputError


class _Reference(Schema):
    reference: Number | None


class ValidatedControlProblem(ValidatedProcess):
    """The solver calls the user's code only through this, so a mistake is reported by the callable's name."""

    problem: ControlProblem
    required = ()
    optional = (*ValidatedProcess.optional, "running_cost", "terminal")

    def __init__(self, problem: ControlProblem, device: torch.device) -> None:
        if not isinstance(problem, ControlProblem):
            raise InputError(f"the problem is a {type(problem).__name__}; give a renewcap.ControlProblem")
        if problem.running_cost is None and problem.terminal is None:
            raise InputError("the problem has no cost; give running_cost, terminal or both")
        self.reference = _Reference.parse({"reference": problem.reference}).reference
        self.low, self.high = _bounds(problem, device)
        self.actions = len(self.low)
        # The action nearest to 0. It is kept just off the bounds, where a logarithm might be infinite.
        self.least_action = torch.zeros_like(self.low).clamp(*self.inner_bounds(1e-9))
        self._checks_finite = True
        super().__init__(problem, device, self.least_action)
        self.has_diagonal_diffusion = False
        if self.noise_dim:
            time, state, action = self.x0.new_zeros(2), self.x0.repeat(2, 1), self.least_action.repeat(2, 1)
            self.has_diagonal_diffusion = self.diffusion(time, state, action).dim() == 2

    def running_cost(self, time: Tensor, state: Tensor, action: Tensor) -> Tensor:
        if not self.has("running_cost"):
            return state.new_zeros(len(state))
        return self.call("running_cost", [(len(state),)], time, state, action)

    def terminal(self, state: Tensor) -> Tensor:
        return super().terminal(state) if self.has("terminal") else state.new_zeros(len(state))

    def inner_bounds(self, margin: Tensor | float) -> tuple[Tensor, Tensor]:
        """Return the bounds moved inward by `margin`, and by enough more for float32 to notice."""
        half_range = (self.high - self.low) / 2
        low_margin, high_margin = (
            (margin + 1e-6 * bound.abs().nan_to_num(posinf=0)).minimum(half_range)
            for bound in (self.low, self.high)
        )
        return self.low + low_margin, self.high - high_margin

    def check_finite(self, name: str, result: Tensor) -> None:
        if self._checks_finite:
            super().check_finite(name, result)

    @contextmanager
    def allowing_nan(self) -> Iterator[None]:
        """Let NaN and infinity through, while trying actions that may be far too large."""
        self._checks_finite = False
        try:
            yield
        finally:
            self._checks_finite = True


def _bounds(problem: ControlProblem, device: torch.device) -> tuple[Tensor, Tensor]:
    low, high = _bound("low", problem.low, device), _bound("high", problem.high, device)
    if len(low) != len(high):
        raise InputError(
            f"low has {len(low)} entries and high has {len(high)}; give each one entry for every action"
        )
    for index, (least, most) in enumerate(zip(low.tolist(), high.tolist(), strict=True)):
        if least > most:
            raise InputError(f"low[{index}] = {least:g} is above high[{index}] = {most:g}; swap or mend them")
        if least == torch.inf or most == -torch.inf:
            raise InputError(f"low[{index}] and high[{index}] are both {least:g}; allow a finite action")
    return low, high


def _bound(name: str, values: Any, device: torch.device) -> Tensor:
    remedy = "give one number for each action, with math.inf or -math.inf where there is no bound"
    try:
        bound = torch.atleast_1d(torch.as_tensor(values, dtype=torch.float32, device=device).detach())
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} is not a list of numbers; {remedy}") from None
    if bound.dim() != 1 or not len(bound):
        raise InputError(f"{name} has shape {tuple(bound.shape)}; {remedy}")
    if bound.isnan().any():
        raise InputError(f"{name} holds NaN; {remedy}")
    return bound
