"""How a user states a problem. `parts` checks what is stated here; nothing here imports torch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Generator, Tensor

    JumpInValue = Callable[[Tensor], Tensor]


@dataclass(frozen=True, kw_only=True)
class FBSDE:
    """The problem u_t + L u + driver(t, x, u, z, U) = 0 with u(horizon, x) = terminal(x).

    L is the generator of dX = drift dt + diffusion dW + jumps, from `x0`. Jumps come at the rate `intensity`
    with independent marks, and any compensation of them belongs in `drift`. z is diffusion' grad u, and the
    driver's last argument is the function U(marks) = u(t, x + jump(t, x, marks)) - u(t, x). With an
    `obstacle`, u never falls below it: u is the value of stopping at the best time.

    The callables work row by row on float32 tensors: t, dt and y are (n,), x is (n, dim), z and dw are
    (n, noise_dim), and marks are (n, mark_dim). `diffusion` gives a diagonal, (n, dim), or a matrix,
    (n, dim, noise_dim). `transition(t, dt, x, dw)` is X at t + dt if no jump comes and W moves by dw. Where
    that is known, it takes the place of the solver's own scheme.
    """

    x0: Any
    horizon: float
    terminal: Callable[[Tensor], Tensor]  # -> (n,)
    drift: Callable[[Tensor, Tensor], Tensor] | None = None  # -> (n, dim)
    diffusion: Callable[[Tensor, Tensor], Tensor] | None = None
    intensity: float | None = None
    sample_marks: Callable[[int, Generator], Tensor] | None = None  # -> (n, mark_dim)
    jump: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None  # -> (n, dim)
    driver: Callable[[Tensor, Tensor, Tensor, Tensor, JumpInValue], Tensor] | None = None  # -> (n,)
    obstacle: Callable[[Tensor, Tensor], Tensor] | None = None  # -> (n,)
    transition: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor] | None = None  # -> (n, dim)


@dataclass(frozen=True, kw_only=True)
class JumpFBSDE:
    """An `FBSDE` with no diffusion and no obstacle, whose driver takes (t, x, y).

    Its callables may return any real dtype.
    """

    x0: Any
    horizon: float
    intensity: float
    sample_marks: Callable[[int, Generator], Tensor]  # -> (n, mark_dim)
    drift: Callable[[Tensor, Tensor], Tensor]  # -> (n, dim)
    jump: Callable[[Tensor, Tensor, Tensor], Tensor]  # -> (n, dim)
    driver: Callable[[Tensor, Tensor, Tensor], Tensor]  # -> (n,)
    terminal: Callable[[Tensor], Tensor]  # -> (n,)

    def general(self) -> FBSDE:
        shared = ("x0", "horizon", "intensity", "sample_marks", "drift", "jump", "terminal")
        return FBSDE(**{name: getattr(self, name) for name in shared}, driver=self._general_driver)

    def _general_driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return self.driver(t, x, y)
