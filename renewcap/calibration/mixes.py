"""The demand that fixed mixes of capacity leave unmet, in NumPy, on recorded or simulated hours.

`refinement` fits a model to this statistic, and `check` reports it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.time import Array

Values = NDArray[np.floating]  # (hours, series): the sites' capacity factors, then demand


@dataclass(frozen=True)
class Mixes:
    capacity: Array  # (mixes, sites)
    power: Array  # (mixes,), of the store
    hours: Array  # (mixes,), that it lasts at that power
    efficiency: float

    def scaled(self, factor: float) -> "Mixes":
        return Mixes(self.capacity * factor, self.power * factor, self.hours, self.efficiency)

    def unmet(self, values: Values) -> Array:
        """The mean unmet demand under each mix. The store starts empty."""
        # Blocks of consecutive hours advance together, so that Python takes few steps.
        length = math.isqrt(len(values))
        padded = np.pad(values.astype(np.float32, copy=False), [(0, -len(values) % length), (0, 0)])
        blocks = padded.reshape(-1, length, values.shape[1]).transpose(1, 2, 0).copy()
        balance = np.column_stack([self.capacity, np.full(len(self.capacity), -1)]).astype(np.float32)
        total, stores = np.zeros(len(balance)), self.power > 0
        total[~stores] = -np.sum([np.minimum(balance[~stores] @ hour, 0).sum(1) for hour in blocks], 0, float)
        if stores.any():
            total[stores] = self._after_store(blocks, balance[stores], stores)
        return total / len(values)

    def _after_store(self, blocks: Values, balance: Values, chosen: NDArray[np.bool_]) -> Array:
        """The sum of unmet demand. `blocks` is (hours of a block, series, blocks)."""
        size = len(balance), blocks.shape[2]
        power, full = (
            np.broadcast_to(limit[chosen, None], size).astype(np.float32, order="C")
            for limit in (self.power, self.power * self.hours)
        )
        least, empty = -power, np.zeros_like(full)

        def steps() -> Iterator[tuple[Values, Values]]:
            """Each hour's surplus, and what that adds to a store that is neither empty nor full."""
            for hour in blocks:
                surplus = balance @ hour
                flow = np.minimum(np.maximum(surplus, least), power)
                yield surplus, np.minimum(flow, flow * np.float32(self.efficiency))

        # A block maps the charge s to clip(s + gain, end from empty, end from full).
        gain, ends = empty.copy(), np.stack([empty, full])
        for _, flow in steps():
            gain += flow
            ends += flow
            np.minimum(np.maximum(ends, empty, out=ends), full, out=ends)
        charge, unmet = empty.copy(), empty.copy()
        for block in range(size[1] - 1):
            charge[:, block + 1] = (charge[:, block] + gain[:, block]).clip(*ends[..., block])
        for surplus, flow in steps():
            after = np.minimum(np.maximum(charge + flow, empty), full)
            unmet += np.maximum(after - charge - surplus, empty)
            charge = after
        return unmet.sum(1, dtype=float)
