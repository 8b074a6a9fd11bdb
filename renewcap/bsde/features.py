"""The inputs of an FBSDE's networks: the state x, and a few summaries of it chosen on simulated paths.

In many dimensions, a small network cannot learn from a few thousand paths which directions matter. The
terminal condition g shows them, so the networks also get:

- x projected on the directions along which g varies most;
- the same for log x, if x is positive, since prices often enter a payoff as a product;
- the largest or the smallest coordinate and two soft versions of it, if that explains g;
- g(x) itself, which has the kinks that the value has near the horizon.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from renewcap.bsde.traits import Traits, row_gradient
from renewcap.bsde.validation import ValidatedFBSDE

FEW_DIMENSIONS = 3  # up to this, the networks need no summaries
SHARPNESS = 1.3  # of the softer of the two soft maxima, per standard deviation of a coordinate


@dataclass(frozen=True)
class Features:
    """The map from states to the networks' inputs."""

    terminal: bool  # whether the terminal condition is a feature
    directions: Tensor  # (dim, k), to project x on
    log_directions: Tensor  # (dim, k), to project log x on
    least: float  # x is held above this under the logarithm
    extremes: list[float]  # x is divided by each before taking its maximum; a negative one gives the minimum

    def __call__(self, problem: ValidatedFBSDE, state: Tensor) -> Tensor:
        columns = [state]
        if self.directions.numel():
            columns.append(state @ self.directions)
        if self.log_directions.numel():
            columns.append(state.clamp(min=self.least).log() @ self.log_directions)
        for unit in self.extremes:
            columns += _maxima(state / unit)
        if self.terminal:
            columns.append(problem.terminal(state)[:, None])
        return torch.cat(columns, 1)

    @property
    def depend_on_the_paths(self) -> bool:
        """Whether other simulated paths would have given other summaries."""
        has_summaries = self.directions.numel() or self.log_directions.numel() or self.extremes
        return len(self.directions) > FEW_DIMENSIONS and bool(has_summaries)

    def emphasis(self, columns: int) -> Tensor:
        """A factor for each standardised feature, so that many coordinates do not drown a few summaries."""
        dim = len(self.directions)
        factor = self.directions.new_ones(columns)
        if FEW_DIMENSIONS < dim < columns:
            factor[:dim] = dim**-0.5
            factor[dim:] = (columns / (columns - dim)) ** 0.5
        return factor


def choose_features(
    problem: ValidatedFBSDE, traits: Traits, states: list[Tensor], payoff: Tensor
) -> Features:
    """Choose the summaries from some paths' `states` at each time, and roughly what each path pays."""
    last, no_directions = states[-1], states[-1].new_zeros(problem.dim, 0)
    least = min(float(state.min()) for state in states)
    positive = least > 1e-3 * float(last.median()) and least > 0
    # z is the network's gradient, so a discontinuous feature would hide its step from z.
    with_terminal = traits.smooth_terminal or not problem.noise_dim
    features = Features(with_terminal, no_directions, no_directions, least / 4, [])
    if problem.dim <= FEW_DIMENSIONS:
        every_direction = torch.eye(problem.dim, device=last.device)
        return replace(features, log_directions=every_direction if positive else no_directions)

    gradient = row_gradient(problem.terminal, last) if traits.smooth_terminal else None
    directions, log_directions = _main_directions(last, gradient, payoff), no_directions
    if positive:
        log_directions = _main_directions(last.log(), None if gradient is None else gradient * last, payoff)
    terminal, unit = problem.terminal(last), float(last.std(0).mean()) or 1.0
    # If the coordinates move together, their maximum only repeats what a direction says.
    to_beat = max([0.6, *(_explained_variance(column, terminal) for column in (last @ directions).T)])
    extremes = [
        sign * unit for sign in (1, -1) if _explained_variance((sign * last).amax(1), terminal) > to_beat
    ]
    return replace(features, directions=directions, log_directions=log_directions, extremes=extremes)


def robust_standardisation(features: Tensor, usual: Tensor) -> Tensor:
    """Standardise by the median and the median deviation, with at most four times the `usual` scale."""
    median = features.median(0).values
    deviation = 1.48 * (features - median).abs().median(0).values  # for a normal, its standard deviation
    return torch.stack([median, deviation.reciprocal().clamp(usual[1], 4 * usual[1])])


def _maxima(state: Tensor) -> list[Tensor]:
    """The largest coordinate, (n, 1), and log(sum(exp(s x))) / s at two sharpnesses s, (n, 2)."""
    largest = state.max(1, keepdim=True).values
    powers = (SHARPNESS * (state - largest.detach())).clamp(min=-20).exp()
    soft = torch.stack([powers.sum(1).log(), powers.pow(3).sum(1).log() / 3], 1) / SHARPNESS
    return [largest, soft + largest.detach()]


def _main_directions(state: Tensor, gradient: Tensor | None, payoff: Tensor) -> Tensor:
    """The active subspace, (dim, k): the leading eigenvectors of E[grad g grad g'], once x is standardised.

    If no eigenvector leads, it is the direction of a linear fit of `payoff`, or none if that fits poorly.
    """
    std = state.std(0)
    scale = std.reciprocal().where(std > 1e-6 * state.abs().mean(0), 0.0)
    if gradient is not None:
        scaled = (gradient * std).double()
        eigenvalues, vectors = torch.linalg.eigh(scaled.T @ scaled)
        if (leading := eigenvalues > 0.1 * eigenvalues.sum()).any():
            return vectors[:, leading].float() * scale[:, None]
    centred = ((state - state.mean(0)) * scale).double()
    gram = centred.T @ centred + 1e-3 * len(state) * torch.eye(len(scale), device=scale.device)
    slopes = torch.linalg.solve(gram, centred.T @ (payoff - payoff.mean()).double())
    direction = (slopes.float() * scale)[:, None]
    # A summary that says little lets the networks fit noise, which their gradient then magnifies.
    return direction if _explained_variance(state @ direction[:, 0], payoff) > 0.3 else direction[:, :0]


def _explained_variance(summary: Tensor, values: Tensor, bins: int = 16) -> float:
    """The share of the variance of `values` that a step function of `summary` explains."""
    if len(values) < 4 * bins or not values.var() > 0:
        return 0.0
    ordered = values[summary.argsort()][: len(values) // bins * bins]
    return 1 - float(ordered.view(bins, -1).var(1).mean() / values.var())
