"""A scheme for coordinates whose diffusion is their own square root, as in the CIR and Heston models.

Near 0, a normal step would cross into negative values, and clamping them leaves a bias that fades slowly with
the step. So the step is drawn from a distribution on [0, infinity) with the right mean and variance. This is
Andersen's quadratic-exponential scheme.

The other coordinates then follow the move that was made. The part of W that drove the roots is replaced by
that move, and the rest of W meets the diffusion at the roots' mean over the step. A step's mean and
covariance are right to first order whatever the coefficients are, so the scheme converges for any process.
"""

from dataclasses import dataclass, field

import torch
from torch import Tensor

from renewcap.bsde.simulation import (
    Simulator,
    diffusion_times,
    random_signs,
    scaled,
    transposed_diffusion_times,
)

SWITCH = 1.5  # the variance over the squared mean, above which the exponential form is used
TINY = 1e-30


def quadratic_exponential(mean: Tensor, std: Tensor, normal: Tensor) -> Tensor:
    """Turn standard `normal` draws into values of at least 0, with the given `mean` and `std`.

    Far from 0 that is the square of a normal. Close to 0 it is an exponential with an atom at 0. Where
    `mean` is not above 0, the drift has left the domain, and the result is the usual normal one.
    """
    ratio = (std / mean.clamp(min=TINY)).square()
    capped = ratio.clamp(max=SWITCH)
    spread = capped / (2 - capped + (4 - 2 * capped).sqrt())
    quadratic = (1 + spread.sqrt() * normal).square() / (1 + spread)
    chance = (2 / (1 + ratio)).clamp(min=TINY)  # of a value above 0
    exponential = (chance / torch.special.ndtr(-normal).clamp(min=TINY)).log().relu() / chance
    return torch.where(mean > 0, mean * quadratic.where(ratio <= SWITCH, exponential), mean + std * normal)


@dataclass(frozen=True)
class SquareRootSimulator(Simulator):
    """A `Simulator` whose coordinates `roots` stay above 0. Without `second_order`, it is plain Euler."""

    roots: Tensor = field(kw_only=True)  # their indices

    def _between_jumps(
        self, time: Tensor, dt: Tensor, state: Tensor, dw: Tensor, controls: tuple[Tensor, ...]
    ) -> Tensor:
        if not self.second_order:
            return super()._between_jumps(time, dt, state, dw, controls)
        process, roots, time = self.process, self.roots, time + dt[:, 0] / 2
        drift_weight, corrector_weight, noise_scale = self._exponential_weights(dt)
        drift = process.drift(time, state, *controls) if process.has("drift") else torch.zeros_like(state)
        centre = torch.addcmul(state, drift, drift_weight)
        expected_middle = (state + centre) / 2
        diffusion = process.diffusion(time, expected_middle, *controls)

        # Each root is driven by the part of dw along its own row of the diffusion.
        is_diagonal, rows = diffusion.dim() == 2, diffusion.index_select(1, roots)
        size = (rows.abs() if is_diagonal else torch.linalg.vector_norm(rows, dim=2)).clamp(min=TINY**0.5)
        own_dw = diffusion_times(rows, dw.index_select(1, roots) if is_diagonal else dw) / size
        volatility = size if noise_scale is None else size * noise_scale.index_select(1, roots)
        mean, root_dt = centre.index_select(1, roots), dt.sqrt().clamp(min=TINY**0.5)
        moved = quadratic_exponential(mean, volatility * root_dt, own_dw / root_dt)
        if len(roots) == process.dim:
            return moved

        # `across` is the part of dw that no root feels. `along` is the rest, as the roots' moves imply it.
        along, across = torch.zeros_like(dw), dw
        if not is_diagonal:
            directions = rows / size[..., None]
            across = _orthogonal_part(dw, directions)
            along = dw - across + transposed_diffusion_times(directions, (moved - mean) / volatility - own_dw)
        middle = expected_middle.index_copy(1, roots, (state.index_select(1, roots) + moved) / 2)
        at_middle = process.diffusion(time, middle, *controls)

        def shock(diffusion: Tensor, increment: Tensor) -> Tensor:
            return scaled(diffusion_times(diffusion, increment), noise_scale).index_fill(1, roots, 0)

        def shock_at(state: Tensor, increment: Tensor) -> Tensor:
            return shock(process.diffusion(time, state, *controls), increment)

        # Milstein's term, without derivatives: the diffusion is taken half way along the move, and the mean
        # that this adds is taken off again, as measured along random signs.
        half_move = (shock(diffusion, along) + shock(at_middle, across)) / 2
        move = shock_at(expected_middle + half_move, along) + shock_at(middle + half_move, across)
        signs = random_signs(dw) * root_dt
        probe = shock(at_middle, signs)
        result = (centre + move - (shock_at(middle + probe / 2, signs) - probe)).index_copy(1, roots, moved)
        if not process.has("drift"):
            return result
        change = process.drift(time, result, *controls) - drift
        return self._corrected(state, result, change, corrector_weight).index_copy(1, roots, moved)


def _orthogonal_part(vectors: Tensor, directions: Tensor) -> Tensor:
    """Take from `vectors`, (n, m), their part along the unit `directions`, (n, k, m), by Gram-Schmidt."""
    direction = directions[:, 0]
    while True:
        vectors = vectors - direction * diffusion_times(direction[:, None], vectors)
        if not (directions := directions[:, 1:]).shape[1]:
            return vectors
        directions = directions - diffusion_times(directions, direction)[..., None] * direction[:, None]
        length = torch.linalg.vector_norm(directions[:, 0], dim=1, keepdim=True)
        direction = (directions[:, 0] / length).where(length > 1e-4, 0.0)  # or it repeats earlier ones
