"""Fitting the networks' last layers by least squares, which finishes each time step.

Gradient descent leaves a small error in the mean of each step's value, and these errors add up in Y(0). The
loss is quadratic in a last layer, so that layer can be solved for directly.
"""

import torch
from torch import Tensor

from renewcap.bsde.networks import JumpNetwork, ValueNetwork, prepend_zero_row
from renewcap.bsde.targets import Sample

# Ridge penalties, relative to the mean diagonal of the Gram matrix.
PRODUCT_RIDGE = 1e-4
CONTROL_VARIATE_RIDGE = 1e-3
MIN_RIDGE = {torch.float32: 3e-6, torch.float64: 1e-6}

JUMP_PRIOR_STD = 0.03
# Fitting one factor of the jump network uses at most so many principal components of the other factor,
# columns of its own basis, and states.
JUMP_COMPONENTS, JUMP_COLUMNS, JUMP_ROWS = 3, 48, 2048


class LastLayer:
    """The value network's last layer as a linear model on fixed inputs. `weights` ends with the bias."""

    def __init__(self, value: ValueNetwork, inputs: Tensor, dtype: torch.dtype) -> None:
        self.basis = with_bias(value.basis(inputs)).to(dtype)  # (n, columns)
        self._gram = gram(self.basis)
        self.weights = torch.cat([value.head.weight[0], value.head.bias]).to(dtype)
        self.fitted = self.basis @ self.weights  # (n,)

    def fit(self, target: Tensor, prior_std: float) -> None:
        """Ridge regression, shrunk towards the current weights, which may move by about `prior_std`.

        A first fit estimates the residual variance, which sets the penalty.
        """
        residual, min_ridge = target - self.fitted, MIN_RIDGE[self.basis.dtype]
        moments = (residual @ self.basis)[:, None] / len(target)
        noise = residual - self.basis @ ridge_solve(self._gram, moments, min_ridge)[:, 0]
        # Over a long step the value can move by many standard deviations, and the weights must follow.
        prior_std = max(prior_std, float(residual.square().mean().sqrt()))
        ridge = min_ridge + prior_ridge(noise, prior_std)
        self.weights = self.weights + ridge_solve(self._gram, moments, ridge)[:, 0]
        self.fitted = self.basis @ self.weights


def fit_jump_network(jump: JumpNetwork, sample: Sample, jump_probability: float, value: Tensor) -> Tensor:
    """Fit U = phi . psi to what the jumps added to the targets, and return phi at the sample's states.

    This is one round of alternating least squares: psi's last layer given phi, and then phi's given psi.
    If every step has jumps there is no target without one. The jumps are then measured from their mean, and
    what they add from `value`, a rough value at each state.
    """
    phi, psi = jump.phi.head, jump.psi.head
    rows = slice(None, None, max(1, len(value) // JUMP_ROWS))
    all_state_basis = jump.phi.basis(sample.inputs)
    state_basis = all_state_basis[rows]
    jump_basis = jump.psi.basis(prepend_zero_row(sample.jumps[rows]))
    if jump_probability == 1:
        origin, baseline = jump_basis[1:].mean(0), value
    else:
        origin, baseline = jump_basis[0], sample.target_no_jump
    jump_basis, added = jump_basis[1:] - origin, (sample.target_jump - baseline)[rows].float()

    def weight_change(basis: Tensor, other_factor: Tensor) -> Tensor:
        """The best change in one factor's weights on `basis`, along the other's principal components."""
        residual = added - (phi(state_basis) * (jump_basis @ psi.weight.T)).sum(1)
        variances, vectors = torch.linalg.eigh(gram(other_factor).nan_to_num(0.0, 0.0, 0.0))
        sizes = (variances[-JUMP_COMPONENTS:].abs() + 1e-3 * variances[-1] + 1e-12).sqrt()
        whitening = (vectors[:, -JUMP_COMPONENTS:] / sizes).float()
        components = other_factor @ whitening
        ridge = prior_ridge(residual[:, None] * components, JUMP_PRIOR_STD)
        return whitening @ fit_products(basis, components, residual, ridge)[0].T

    psi.weight[:, :JUMP_COLUMNS] += weight_change(jump_basis[:, :JUMP_COLUMNS], phi(state_basis))
    change = weight_change(with_bias(state_basis[:, :JUMP_COLUMNS]), jump_basis @ psi.weight.T)
    phi.weight[:, :JUMP_COLUMNS] += change[:, :-1]
    phi.bias.add_(change[:, -1])
    return phi(all_state_basis)


def compensated_target(
    jump: JumpNetwork, phi: Tensor, sample: Sample, jump_probability: float, mean_jump: Tensor | None = None
) -> tuple[Tensor, Tensor]:
    """Average the two targets of each state, less the jump network's martingale U - E[U | X].

    Returns that target, (n,), and the variance that estimating E[U | X] adds to its mean. If `mean_jump` is
    known, the jumps serve as control variates in that estimate.
    """
    own_psi = compensator_psi = jump.jump_factor(sample.jumps)
    if sample.compensator_jumps is not sample.jumps:
        compensator_psi = jump.jump_factor(sample.compensator_jumps)
    if mean_jump is not None:
        compensator_psi = _subtract_control_variates(compensator_psi, sample.compensator_jumps - mean_jump)
    martingale = (phi * (own_psi - compensator_psi.mean(0))).sum(1)
    target = torch.lerp(sample.target_no_jump, sample.target_jump - martingale, jump_probability)
    variance = (compensator_psi @ phi.mean(0) * jump_probability).var() / len(compensator_psi)
    return target, variance


def fit_products(basis: Tensor, factors: Tensor, target: Tensor, ridge: float = 0.0) -> tuple[Tensor, Tensor]:
    """Regress `target` on `factors`, (n, k), with coefficients that are linear in `basis`, (n, width).

    Returns the weights, (width, k), and the fitted values, (n,).
    """
    design = (basis[:, :, None] * factors[:, None]).flatten(1)
    moments = (target @ design)[:, None] / len(design)
    weights = ridge_solve(gram(design), moments, PRODUCT_RIDGE + ridge)[:, 0]
    return weights.view(-1, factors.shape[1]), design @ weights


def gram(design: Tensor) -> Tensor:
    """The Gram matrix X'X / n. Blocks of rows are added in float64, so that many rows lose few digits."""
    return torch.stack([block.T @ block for block in design.split(2048)]).double().sum(0) / len(design)


def ridge_solve(gram: Tensor, moments: Tensor, ridge: float) -> Tensor:
    """Solve the normal equations (X'X / n + ridge I) w = X'y / n, in float64."""
    penalised = gram.clone()
    penalised.diagonal().add_(ridge * max(1.0, float(gram.diagonal().mean())))
    return torch.linalg.solve_ex(penalised, moments.double()).result.to(moments)


def prior_ridge(noise: Tensor, prior_std: float) -> float:
    """The ridge penalty of a normal prior on the weights, given a sample of the regression's noise.

    Without it a noisy fit has large weights, which cancel on the sample but not just outside it.
    """
    return float(noise.square().mean()) / len(noise) / prior_std**2


def with_bias(basis: Tensor) -> Tensor:
    """Append a column of ones."""
    return torch.nn.functional.pad(basis, (0, 1), value=1.0)


def _subtract_control_variates(values: Tensor, variates: Tensor) -> Tensor:
    """Remove from `values` what `variates`, of mean 0, explain.

    Each half of the rows uses the slopes fitted on the other half, which leaves the mean unbiased.
    """
    slopes = []
    for half_values, half_variates in zip(values.tensor_split(2), variates.tensor_split(2), strict=True):
        centred = half_variates - half_variates.mean(0)
        moments = centred.T @ half_values / len(half_values)
        slopes.append(ridge_solve(gram(centred), moments, CONTROL_VARIATE_RIDGE))
    halves = zip(variates.tensor_split(2), reversed(slopes), strict=True)
    return values - torch.cat([half_variates @ slope for half_variates, slope in halves])
