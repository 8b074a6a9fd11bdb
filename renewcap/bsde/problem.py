"""How a user states a problem. `validation` checks what is stated here. Nothing here imports torch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from torch import Generator, Tensor

    JumpInValue = Callable[[Tensor], Tensor]


@dataclass(frozen=True, kw_only=True)
class FBSDE:
    """A forward-backward stochastic differential equation with jumps, for `solve_bsde`.

    ```text
    dX = drift dt + diffusion dW + jumps,    X(0) = x0
    u_t + L u + driver(t, x, u, z, U) = 0,   u(horizon, x) = terminal(x)
    ```

    L is the generator of X, z is diffusion' grad u, and U(marks) = u(t, x + jump(t, x, marks)) - u(t, x).
    The callables work row by row on float32 tensors: t, dt and y are (n,), x is (n, dim), z and dw are
    (n, noise_dim), and marks are (n, mark_dim).

    Attributes:
        x0: The initial state: a number, or a vector of length dim.
        horizon: The final time.
        terminal: `terminal(x)`, (n,), is the value at the horizon.
        drift: `drift(t, x)`, (n, dim). Jumps are not compensated, so any compensation belongs here.
        diffusion: `diffusion(t, x)` is a diagonal, (n, dim), or a matrix, (n, dim, noise_dim).
        intensity: The constant rate of jumps.
        sample_marks: `sample_marks(n, generator)` draws independent marks, (n, mark_dim).
        jump: `jump(t, x, marks)`, (n, dim), is the change in x.
        driver: `driver(t, x, y, z, u)`, (n,). Its last argument is the function U.
        obstacle: `obstacle(t, x)`, (n,), is what stopping pays. u is then the value of stopping at the best
            time, and never falls below it.
        transition: `transition(t, dt, x, dw)`, (n, dim), is X at t + dt if no jump comes and W moves by dw.
            Where that is known exactly, it takes the place of the solver's own scheme.
        reference: Y(0), if it is known. Reports give the error against it; the solver never reads it.
        exact: `exact(t, x)`, (n,), is u, if it is known. It is used in the same way.

    Example:
        ```python
        call = renewcap.FBSDE(
            x0=100.0,
            horizon=1.0,
            drift=lambda t, x: 0.05 * x,
            diffusion=lambda t, x: 0.2 * x,
            driver=lambda t, x, y, z, u: -0.05 * y,
            terminal=lambda x: (x[:, 0] - 100).relu(),
        )
        ```
    """

    x0: Any
    horizon: float
    terminal: Callable[[Tensor], Tensor]
    drift: Callable[[Tensor, Tensor], Tensor] | None = None
    diffusion: Callable[[Tensor, Tensor], Tensor] | None = None
    intensity: float | None = None
    sample_marks: Callable[[int, Generator], Tensor] | None = None
    jump: Callable[[Tensor, Tensor, Tensor], Tensor] | None = None
    driver: Callable[[Tensor, Tensor, Tensor, Tensor, JumpInValue], Tensor] | None = None
    obstacle: Callable[[Tensor, Tensor], Tensor] | None = None
    transition: Callable[[Tensor, Tensor, Tensor, Tensor], Tensor] | None = None
    reference: float | None = None
    exact: Callable[[Tensor, Tensor], Tensor] | None = None


@dataclass(frozen=True, kw_only=True)
class JumpFBSDE:
    """An `FBSDE` with no diffusion and no obstacle, whose driver takes only (t, x, y).

    Its callables may return any real dtype.

    Attributes:
        x0: The initial state: a number, or a vector of length dim.
        horizon: The final time.
        intensity: The constant rate of jumps.
        sample_marks: `sample_marks(n, generator)` draws independent marks, (n, mark_dim).
        drift: `drift(t, x)`, (n, dim).
        jump: `jump(t, x, marks)`, (n, dim), is the change in x.
        driver: `driver(t, x, y)`, (n,).
        terminal: `terminal(x)`, (n,), is the value at the horizon.
        reference: Y(0), if it is known, for reports.
        exact: `exact(t, x)`, (n,), is the solution, if it is known, for reports.

    Example:
        ```python
        import torch

        spikes = renewcap.JumpFBSDE(
            x0=0.0,
            horizon=1.0,
            intensity=4.0,
            sample_marks=lambda n, generator: torch.rand(n, 1, generator=generator),
            drift=lambda t, x: -2 * x,
            jump=lambda t, x, marks: marks,
            driver=lambda t, x, y: x[:, 0] - 0.05 * y,
            terminal=lambda x: x[:, 0],
        )
        ```
    """

    x0: Any
    horizon: float
    intensity: float
    sample_marks: Callable[[int, Generator], Tensor]
    drift: Callable[[Tensor, Tensor], Tensor]
    jump: Callable[[Tensor, Tensor, Tensor], Tensor]
    driver: Callable[[Tensor, Tensor, Tensor], Tensor]
    terminal: Callable[[Tensor], Tensor]
    reference: float | None = None
    exact: Callable[[Tensor, Tensor], Tensor] | None = None

    def general(self) -> FBSDE:
        """Restate the problem as an `FBSDE`.

        Returns:
            The same problem, with a driver that ignores z and U.
        """
        fields = {name: getattr(self, name) for name in JumpFBSDE.__dataclass_fields__}
        fields["driver"] = self._general_driver
        return FBSDE(**fields)

    def _general_driver(self, t: Tensor, x: Tensor, y: Tensor, z: Tensor, u: JumpInValue) -> Tensor:
        return self.driver(t, x, y)
