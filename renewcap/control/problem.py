"""How a user states a control problem. Nothing here imports torch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Generator, Tensor


@dataclass(frozen=True, kw_only=True)
class ControlProblem:
    """A stochastic control problem with jumps, for `solve_control`.

    The state follows `dX = drift dt + diffusion dW + jumps` from `x0`. A policy chooses the action
    `a(t, X(t-))` between `low` and `high`, before a jump's marks are known. The best policy has the least
    expected cost: the integral of `running_cost` up to the horizon, plus `terminal`.

    The callables work row by row on float32 tensors: `t` and `dt` are (n,), `x` is (n, dim), `a` is
    (n, actions) and `marks` is (n, mark_dim). Write them in torch, as the solver differentiates them.
    Leave out any that the problem does not have.

    Attributes:
        x0: The initial state: a number, or `dim` numbers.
        horizon: The final time.
        low: The least value of each action, or `-math.inf`. Its length is the number of actions.
        high: The greatest value of each action, or `math.inf`.
        drift: `(t, x, a) -> (n, dim)`. It includes any compensation of the jumps.
        diffusion: `(t, x, a) ->` a diagonal, (n, dim), or a matrix, (n, dim, noise_dim).
        intensity: The rate at which jumps arrive.
        sample_marks: `(n, generator) -> (n, mark_dim)`, the independent marks of `n` jumps.
        jump: `(t, x, marks, a) -> (n, dim)`, by how much a jump moves the state.
        running_cost: `(t, x, a) -> (n,)`, the cost per unit of time. It includes any discounting.
        terminal: `x -> (n,)`, the cost at the horizon.
        transition: `(t, dt, x, dw, a) -> (n, dim)`, the state at `t + dt` if `a` is held, no jump comes and
            W moves by `dw`. If that is known exactly, it replaces the solver's own scheme.
        reference: The least cost, if it is known. Reports compare with it, and the solver never sees it.

    Example:
        ```python
        import math

        import torch

        import renewcap

        problem = renewcap.ControlProblem(
            x0=1.0,
            horizon=1.0,
            low=[-math.inf],
            high=[math.inf],
            drift=lambda t, x, a: a,
            diffusion=lambda t, x, a: torch.full_like(x, 0.5),
            running_cost=lambda t, x, a: (x**2 + a**2).sum(1),
        )
        ```
    """

    x0: Any
    horizon: float
    low: Any
    high: Any
    drift: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None
    diffusion: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None
    intensity: float | None = None
    sample_marks: Callable[[int, Generator], Tensor] | None = None
    jump: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor] | None = None
    running_cost: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None
    terminal: Callable[[Tensor], Tensor] | None = None
    transition: Callable[[Tensor, Tensor, Tensor, Tensor, Tensor], Tensor] | None = None
    reference: float | None = None
