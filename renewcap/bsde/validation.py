"""Wrappers that check a user's problem: its numbers once, and every result of its callables.

The solvers call the user's code only through these, so a mistake is reported under the callable's name.
"""

import math
from typing import Any

import torch
from torch import Generator, Tensor

from renewcap._utils.schema import NonNegative, Number, Positive, Schema
from renewcap.bsde.problem import FBSDE, JumpFBSDE
from renewcap.bsde.settings import MAX_JUMPS
from renewcap.errors import InputError, RenewcapError

Shape = tuple[int | str, ...]  # a name stands for any size
JUMP_FIELDS = ("intensity", "sample_marks", "jump")


class NotFinite(InputError):
    """A callable returned NaN or infinity."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.name = name

    def __str__(self) -> str:
        return f"{self.name} returned NaN or infinity; it must be finite wherever paths go"


class _Numbers(Schema):
    horizon: Positive
    intensity: NonNegative | None


class _Reference(Schema):
    reference: Number | None


class ValidatedProcess:
    """The forward equation dX = drift dt + diffusion dW + jumps of a user's problem.

    `problem` has the fields of an `FBSDE` that describe X. In a controlled problem the coefficients take
    further arguments, `controls`, with one row for each state; `probe_controls` is one valid row of each.
    """

    required: tuple[str, ...] = ("terminal",)
    optional: tuple[str, ...] = ("drift", "diffusion", "sample_marks", "jump", "transition")
    accepts_any_dtype = False

    def __init__(self, problem: Any, device: torch.device, *probe_controls: Tensor) -> None:
        self.problem = problem
        self._check_fields()
        numbers = _Numbers.parse({"horizon": problem.horizon, "intensity": problem.intensity})
        self.horizon, self.intensity = numbers.horizon, numbers.intensity or 0.0
        if (jumps := self.horizon * self.intensity) > MAX_JUMPS:
            raise InputError(
                f"intensity x horizon is {jumps:,.0f} jumps per path; the limit is {MAX_JUMPS:,}"
            )
        self.x0 = torch.atleast_1d(as_tensor("x0", problem.x0, device).squeeze())
        if self.x0.dim() != 1 or not len(self.x0):
            raise InputError(f"x0 has shape {tuple(self.x0.shape)}; give a number or a vector, (dim,)")
        self.dim = len(self.x0)
        self.noise_dim = 0
        self.matrix_size = self.dim  # how many numbers the diffusion takes for each state
        if self.has("diffusion"):
            rows = self.dim + 1  # so that one (dim, dim) matrix is not mistaken for dim diagonals
            controls = [control.expand(rows, -1) for control in probe_controls]
            diffusion = self.diffusion(self.x0.new_zeros(rows), self.x0.repeat(rows, 1), *controls)
            self.noise_dim = diffusion.shape[-1]
            if not is_shared(diffusion):
                self.matrix_size = diffusion[0].numel()

    def has(self, name: str) -> bool:
        """Whether the problem gives the optional callable `name`."""
        return getattr(self.problem, name, None) is not None

    def terminal(self, state: Tensor) -> Tensor:
        return self.call("terminal", [(len(state),)], state)

    def drift(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor:
        return self.call("drift", [state.shape], time, state, *controls)

    def diffusion(self, time: Tensor, state: Tensor, *controls: Tensor) -> Tensor:
        return self.call("diffusion", [state.shape, (*state.shape, "noise_dim")], time, state, *controls)

    def transition(self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor, *controls: Tensor) -> Tensor:
        return self.call("transition", [state.shape], time, dt, state, dw, *controls)

    def jump(self, time: Tensor, state: Tensor, marks: Tensor, *controls: Tensor) -> Tensor:
        return self.call("jump", [state.shape], time, state, marks, *controls)

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        asked = max(count, 2)  # many samplers fail, or drop an axis, when asked for none or for one
        return self.call("sample_marks", [(asked, "mark_dim")], asked, generator)[:count]

    def call(self, name: str, shapes: list[Shape], *arguments: Any) -> Tensor:
        """Call the problem's `name`, which must return a finite float32 tensor of one of `shapes`."""
        try:
            result = getattr(self.problem, name)(*arguments)
        except (RenewcapError, MemoryError, torch.OutOfMemoryError):
            raise
        except Exception as error:
            raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
        if not isinstance(result, Tensor) or not any(_has_shape(result, shape) for shape in shapes):
            found = f"shape {tuple(result.shape)}" if isinstance(result, Tensor) else type(result).__name__
            wanted = " or ".join(str(tuple(shape)).replace("'", "") for shape in shapes)
            raise InputError(f"{name} returned {found}; it must return a tensor of shape {wanted}")
        # Marks may be whole numbers, such as the index of the coordinate that jumps.
        converts = self.accepts_any_dtype or (name == "sample_marks" and not result.is_floating_point())
        if result.is_complex() or (result.dtype != torch.float32 and not converts):
            raise InputError(f"{name} returned dtype {result.dtype}; it must be torch.float32: add .float()")
        result = result.to(self.x0)
        self.check_finite(name, result)
        return result

    def check_finite(self, name: str, result: Tensor) -> None:
        distinct = result[:1] if is_shared(result) else result
        if not math.isfinite(distinct.detach().sum()):
            raise NotFinite(name)

    def parse_states(self, t: Any, x: Any) -> tuple[Tensor, Tensor]:
        """Turn the times and states that a user asks about into tensors, (n,) and (n, dim)."""
        time, state = as_tensor("t", t, self.x0.device), as_tensor("x", x, self.x0.device)
        if state.dim() < 2 and (self.dim == 1 or state.numel() == self.dim):
            state = state.reshape(-1, self.dim)
        if state.dim() != 2 or state.shape[1] != self.dim:
            raise InputError(f"x has shape {tuple(state.shape)}; it must be (n, {self.dim})")
        if time.dim() > 1 or (1 not in (time.numel(), len(state)) and time.numel() != len(state)):
            raise InputError(f"t has shape {tuple(time.shape)}; it must be one number or ({len(state)},)")
        if ((time < 0) | (time > self.horizon * (1 + 1e-6))).any():
            raise InputError(f"t must lie between 0 and the horizon, {self.horizon:g}")
        time = time.expand(torch.broadcast_shapes(time.shape, state.shape[:1]))
        return time.contiguous(), state.expand(len(time), self.dim).contiguous()

    def _check_fields(self) -> None:
        for name in (*self.required, *self.optional):
            field = getattr(self.problem, name, None)
            if not callable(field) and (field is not None or name in self.required):
                raise InputError(f"{name} is a {type(field).__name__}; give a function that returns a tensor")
        missing = [name for name in JUMP_FIELDS if not self.has(name)]
        no_jumps = len(missing) == len(JUMP_FIELDS) or (self.problem.intensity == 0 and len(missing) == 2)
        if missing and not no_jumps:
            raise InputError(
                f"the jumps lack {' and '.join(missing)}; "
                "give intensity, sample_marks and jump, or none of them"
            )


class ValidatedFBSDE(ValidatedProcess):
    """A user's `FBSDE`: the forward equation, and the driver and obstacle of the backward one."""

    problem: FBSDE
    optional = (*ValidatedProcess.optional, "driver", "obstacle", "exact")

    def __init__(self, problem: FBSDE | JumpFBSDE, device: torch.device) -> None:
        if isinstance(problem, JumpFBSDE):
            problem, self.accepts_any_dtype = problem.general(), True
        if not isinstance(problem, FBSDE):
            raise InputError(f"the problem is a {type(problem).__name__}; give a renewcap.FBSDE")
        super().__init__(problem, device)
        self.reference = _Reference.parse({"reference": problem.reference}).reference
        if self.has("exact"):
            at_start = self.exact(self.x0.new_zeros(2), self.x0.repeat(2, 1))
            self.reference = float(at_start[0]) if self.reference is None else self.reference

    def exact(self, time: Tensor, state: Tensor) -> Tensor:
        return self.call("exact", [(len(state),)], time, state)

    def obstacle(self, time: Tensor, state: Tensor) -> Tensor:
        return self.call("obstacle", [(len(state),)], time, state)

    def driver(self, time: Tensor, state: Tensor, y: Tensor, z: Tensor, u: object) -> Tensor:
        return self.call("driver", [(len(state),)], time, state, y, z, u)


def is_shared(rows: Tensor) -> bool:
    """Whether `rows` is one row expanded over all states, as a constant diffusion often is."""
    return rows.stride(0) == 0


def as_tensor(name: str, values: Any, device: torch.device) -> Tensor:
    """Convert the user's argument `name` to a finite float32 tensor."""
    try:
        tensor = torch.as_tensor(values, dtype=torch.float32, device=device).detach()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number, or an array or tensor of numbers") from None
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return tensor


def _has_shape(result: Tensor, shape: Shape) -> bool:
    return result.dim() == len(shape) and all(
        found > 0 if isinstance(wanted, str) else found == wanted
        for found, wanted in zip(result.shape, shape, strict=True)
    )
