"""SOAP (Vyas et al., arXiv:2409.11321): Adam in the eigenbasis of each weight matrix's gradients.

Simulating a batch takes far longer than any update of a small network, so a better update is nearly free.
"""

from collections.abc import Callable, Iterable
from typing import Any

import torch
from torch import Tensor

MOMENTUM, VARIANCE_DECAY, BASIS_DECAY = 0.9, 0.97, 0.95
BASIS_EVERY = 10  # updates between eigendecompositions
LARGEST_BASIS = 512  # a longer side of a matrix is left unrotated, as in plain Adam
NOISE_FLOOR = 1e-4  # directions whose gradients are below this share of the largest are only rounding


class Soap(torch.optim.Optimizer):
    """The optimiser of a policy network. `lr` is the step in each direction, as for Adam."""

    def __init__(self, params: Iterable[torch.nn.Parameter], lr: float) -> None:
        super().__init__(params, {"lr": lr})

    @torch.no_grad()
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Update every parameter that has a gradient, after calling `closure` to compute them."""
        with torch.enable_grad():
            loss = closure() if closure else None
        for group in self.param_groups:
            for parameter in group["params"]:
                if parameter.grad is not None:
                    gradient = parameter.grad.reshape(len(torch.atleast_1d(parameter)), -1)
                    direction = _direction(self.state[parameter], gradient)
                    parameter.sub_(direction.view_as(parameter), alpha=group["lr"])
        return loss


def _direction(state: dict[str, Any], gradient: Tensor) -> Tensor:
    """Take `gradient`, a matrix, into the running averages in `state`, and return the way to step."""
    if not state:
        state |= {"updates": 0, "mean": torch.zeros_like(gradient), "square": torch.zeros_like(gradient)}
    state["updates"] += 1
    _follow_basis(state, "rows", gradient, state["square"])
    _follow_basis(state, "columns", gradient.T, state["square"].T)
    rows, columns = state.get("rows_basis"), state.get("columns_basis")

    def rotated(matrix: Tensor, *, back: bool = False) -> Tensor:
        if rows is not None:
            matrix = (rows if back else rows.T) @ matrix
        return matrix if columns is None else matrix @ (columns.T if back else columns)

    state["mean"].lerp_(gradient, 1 - MOMENTUM)
    state["square"].lerp_(rotated(gradient).square(), 1 - VARIANCE_DECAY)
    mean = rotated(state["mean"]) / (1 - MOMENTUM ** state["updates"])
    size = (state["square"] / (1 - VARIANCE_DECAY ** state["updates"])).sqrt()
    return rotated(mean / (size + NOISE_FLOOR * size.max() + 1e-20), back=True)


def _follow_basis(state: dict[str, Any], side: str, gradient: Tensor, square: Tensor) -> None:
    """Update the covariance between the rows of `gradient` and, now and then, its eigenvectors.

    `square` has the mean squared gradients in the old basis, and is carried over to the new one in place.
    """
    if not 1 < len(gradient) <= LARGEST_BASIS:
        return
    covariance = state[side] = BASIS_DECAY * state.get(side, 0.0) + gradient @ gradient.T
    if state["updates"] < BASIS_EVERY or state["updates"] % BASIS_EVERY == 0:
        basis = torch.linalg.eigh(covariance.double()).eigenvectors.to(gradient)
        if (old_basis := state.get(f"{side}_basis")) is not None:
            square.copy_((basis.T @ old_basis).square() @ square)
        state[f"{side}_basis"] = basis
