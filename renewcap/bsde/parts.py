"""A user's problem with every number and every result of a callable checked. The solver calls only these."""

from typing import Any

import torch
from torch import Generator, Tensor

from renewcap._utils.schema import NonNegative, Positive, Schema
from renewcap.bsde.equation import FBSDE, JumpFBSDE
from renewcap.bsde.settings import MAX_JUMPS
from renewcap.errors import InputError, RenewcapError

Shape = tuple[int | str, ...]  # a name stands for any size
JUMP_PARTS = ("intensity", "sample_marks", "jump")
OPTIONAL = ("drift", "diffusion", "sample_marks", "jump", "driver", "obstacle", "transition")


class NotFinite(InputError):
    """A callable gave NaN or infinity."""


class _Numbers(Schema):
    horizon: Positive
    intensity: NonNegative | None


class Parts:
    def __init__(self, problem: FBSDE | JumpFBSDE, device: torch.device) -> None:
        self._any_dtype = isinstance(problem, JumpFBSDE)
        self.problem = problem = problem.general() if isinstance(problem, JumpFBSDE) else problem
        _check_complete(problem)
        numbers = _Numbers.parse({"horizon": problem.horizon, "intensity": problem.intensity})
        self.horizon, self.intensity = numbers.horizon, numbers.intensity or 0.0
        if (jumps := self.horizon * self.intensity) > MAX_JUMPS:
            raise InputError(
                f"intensity x horizon is {jumps:,.0f} jumps per path; the limit is {MAX_JUMPS:,}"
            )
        self.x0 = torch.atleast_1d(as_tensor("x0", problem.x0, device).squeeze())
        if self.x0.dim() != 1 or not len(self.x0):
            raise InputError(f"x0 has shape {tuple(self.x0.shape)}; give a number or a vector, (dim,)")
        self.dim, self.noise_dim, self.matrix_size = len(self.x0), 0, len(self.x0)
        if problem.diffusion is not None:
            rows = self.dim + 1  # so that a (dim, dim) matrix does not pass for n diagonals
            first = self.diffusion(self.x0.new_zeros(rows), self.x0.repeat(rows, 1))
            self.noise_dim = first.shape[-1]
            self.matrix_size = first[0].numel() if first.stride(0) else self.dim

    def terminal(self, state: Tensor) -> Tensor:
        return self._call("terminal", [(len(state),)], state)

    def obstacle(self, time: Tensor, state: Tensor) -> Tensor:
        return self._call("obstacle", [(len(state),)], time, state)

    def driver(self, time: Tensor, state: Tensor, *solution: Any) -> Tensor:
        return self._call("driver", [(len(state),)], time, state, *solution)

    def drift(self, time: Tensor, state: Tensor) -> Tensor:
        return self._call("drift", [state.shape], time, state)

    def diffusion(self, time: Tensor, state: Tensor) -> Tensor:
        return self._call("diffusion", [state.shape, (*state.shape, "noise_dim")], time, state)

    def transition(self, time: Tensor, length: Tensor, state: Tensor, noise: Tensor) -> Tensor:
        return self._call("transition", [state.shape], time, length, state, noise)

    def jump(self, time: Tensor, state: Tensor, marks: Tensor) -> Tensor:
        return self._call("jump", [state.shape], time, state, marks)

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        return self._call("sample_marks", [(max(count, 2), "mark_dim")], max(count, 2), generator)[:count]

    def _call(self, name: str, shapes: list[Shape], *arguments: Any) -> Tensor:
        try:
            result = getattr(self.problem, name)(*arguments)
        except (RenewcapError, MemoryError, torch.OutOfMemoryError):
            raise
        except Exception as error:
            raise InputError(f"{name} raised {type(error).__name__}: {error}") from error
        if not isinstance(result, Tensor) or not any(_fits(result, shape) for shape in shapes):
            found = f"shape {tuple(result.shape)}" if isinstance(result, Tensor) else type(result).__name__
            wanted = " or ".join(str(tuple(shape)).replace("'", "") for shape in shapes)
            raise InputError(f"{name} returned {found}; it must return a tensor of shape {wanted}")
        # Marks may be whole numbers, such as the index of what jumps.
        converts = self._any_dtype or (name == "sample_marks" and not result.is_floating_point())
        if result.is_complex() or (result.dtype != torch.float32 and not converts):
            raise InputError(f"{name} returned dtype {result.dtype}; it must be torch.float32: add .float()")
        result = result.to(self.x0)
        if not (result if result.stride(0) else result[:1]).detach().sum().isfinite():
            raise NotFinite(
                f"{name} returned NaN or infinity; it must be finite wherever paths go. "
                "If the drift or the driver is stiff, raise steps"
            )
        return result


def _fits(result: Tensor, shape: Shape) -> bool:
    return result.dim() == len(shape) and all(
        found > 0 if isinstance(wanted, str) else found == wanted
        for found, wanted in zip(result.shape, shape, strict=True)
    )


def _check_complete(problem: FBSDE) -> None:
    if not isinstance(problem, FBSDE):
        raise InputError(f"the problem is a {type(problem).__name__}; give a renewcap.FBSDE")
    for name in ("terminal", *OPTIONAL):
        part = getattr(problem, name)
        if not callable(part) and (part is not None or name == "terminal"):
            raise InputError(f"{name} is a {type(part).__name__}; give a function that returns a tensor")
    missing = [name for name in JUMP_PARTS if getattr(problem, name) is None]
    no_jumps = len(missing) == len(JUMP_PARTS) or (problem.intensity == 0 and len(missing) == 2)
    if missing and not no_jumps:
        raise InputError(
            f"the jumps lack {' and '.join(missing)}; give intensity, sample_marks and jump, or none of them"
        )


def as_tensor(name: str, values: Any, device: torch.device) -> Tensor:
    try:
        tensor = torch.as_tensor(values, dtype=torch.float32, device=device).detach()
    except (TypeError, ValueError, RuntimeError):
        raise InputError(f"{name} must be a number, or an array or tensor of numbers") from None
    if not tensor.isfinite().all():
        raise InputError(f"{name} holds NaN or infinity; give finite numbers")
    return tensor
