"""Where the training paths went, so that a question about any other state gets a warning."""

import warnings
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.errors import InputError

MARGIN = 0.1  # of the paths' range, by which a state may lie outside it


@dataclass(frozen=True)
class Coverage:
    """The range of the training states at each of some times: a box, and a ball about its centre.

    In many dimensions the box alone says little, as nearly all of it is far from any path.
    """

    times: Tensor  # (times,)
    low: Tensor  # (times, dim)
    high: Tensor  # (times, dim)
    radius: Tensor  # (times,), the largest distance from the box's centre, in units of its sides

    @classmethod
    def of(cls, times: Sequence[float], states: Iterable[Tensor]) -> "Coverage":
        """Measure the paths' `states`, (n, dim) at each of `times`."""
        lows, highs, radii = [], [], []
        for state in states:
            low, high = state.aminmax(dim=0)
            lows.append(low)
            highs.append(high)
            radii.append(_scaled(state, low, high).norm(dim=1).max())
        return cls(lows[0].new_tensor(times), torch.stack(lows), torch.stack(highs), torch.stack(radii))

    def outside(self, time: Tensor, state: Tensor) -> Tensor:
        """Mark the rows that are far from the paths at the stored times both before and after their own."""
        after = torch.bucketize(time.contiguous(), self.times).clamp(max=len(self.times) - 1)
        before = torch.where(self.times[after] <= time, after, (after - 1).clamp(min=0))
        return self._outside_at(before, state) & self._outside_at(after, state)

    def warn_if_outside(self, time: Tensor, state: Tensor, what: str, stacklevel: int = 3) -> None:
        """Give a RuntimeWarning if `what`, such as "value", is asked for far from the paths."""
        if count := int(self.outside(time, state).sum()):
            warnings.warn(
                f"{count:,} of {len(state):,} states are far from where the training paths went, so the "
                f"{what} there is a guess. Set the solver's start_spread to learn it over a wider range.",
                RuntimeWarning,
                stacklevel=stacklevel,
            )

    def _outside_at(self, index: Tensor, state: Tensor) -> Tensor:
        scaled = _scaled(state, self.low[index], self.high[index])
        outside_box = scaled.abs().amax(1) > 1 / 2 + MARGIN
        return outside_box | (scaled.norm(dim=1) > (1 + 2 * MARGIN) * self.radius[index] + MARGIN)


def spread_states(x0: Tensor, spread: float | Sequence[float], paths: int, generator: Generator) -> Tensor:
    """Draw starting states, (paths, dim), uniformly within `spread` of `x0` in each coordinate."""
    half_width = x0.new_tensor(spread)
    if half_width.dim() and len(half_width) != len(x0):
        raise InputError(
            f"start_spread has {len(half_width)} entries; give one number, or one for each of the "
            f"{len(x0)} coordinate(s) of x0"
        )
    return x0 + half_width * (2 * uniform(generator, paths, len(x0)) - 1)


def _scaled(state: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """The offset from the box's centre, in units of its sides. A side of no length still allows rounding."""
    centre = (low + high) / 2
    return (state - centre) / (high - low).maximum(1e-3 * centre.abs() + 1e-12)
