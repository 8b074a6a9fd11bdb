"""The demand that many fixed mixes of capacity leave unmet: the statistic that `hourly` fits a model to.

This repeats, for speed, what `system.dispatch` does for a fleet with no plants, and a test holds the two
equal. The search dispatches 144 mixes some fifty times, and their stores differ in duration. `Dispatcher`
takes one duration at a time, and so would go over the hours of all the sites thirty times for each.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.arrays import Array

Hours = NDArray[np.floating]  # (hours, series): the sites' capacity factors, then demand


@dataclass(frozen=True)
class Mixes:
    """Mixes of sites and a store, each with a store of its own duration."""

    capacity: Array  # (mixes, sites), MW
    storage_power: Array  # (mixes,), MW
    storage_hours: Array  # (mixes,)
    efficiency: float

    def scaled(self, factor: float) -> "Mixes":
        return replace(self, capacity=self.capacity * factor, storage_power=self.storage_power * factor)

    def unmet(self, hours: Hours) -> Array:
        """Return the mean unmet demand under each mix, in MW. The store starts empty."""
        # The hours are cut into blocks that advance together, so that Python takes few steps.
        length = math.isqrt(len(hours))
        padded = np.pad(hours.astype(np.float32, copy=False), [(0, -len(hours) % length), (0, 0)])
        blocks = (
            padded.reshape(-1, length, hours.shape[1]).transpose(1, 2, 0).copy()
        )  # (length, series, blocks)
        # An hour's values times these weights give each mix's surplus.
        weights = np.column_stack([self.capacity, np.full(len(self.capacity), -1)]).astype(np.float32)

        total, has_store = np.zeros(len(weights)), self.storage_power > 0
        deficits = [np.minimum(weights[~has_store] @ hour, 0).sum(1) for hour in blocks]
        total[~has_store] = -np.sum(deficits, 0, float)
        if has_store.any():
            total[has_store] = self._unmet_with_store(blocks, weights[has_store], has_store)
        return total / len(hours)

    def _unmet_with_store(self, blocks: Hours, weights: Hours, chosen: NDArray[np.bool_]) -> Array:
        """Return the total unmet demand of the `chosen` mixes. The arrays within are (mixes, blocks)."""
        shape = len(weights), blocks.shape[2]
        power, full = (
            np.broadcast_to(limit[chosen, None], shape).astype(np.float32, order="C")
            for limit in (self.storage_power, self.storage_power * self.storage_hours)
        )
        discharge_limit, empty = -power, np.zeros_like(full)

        def hour_by_hour() -> Iterator[tuple[Hours, Hours]]:
            """Yield each hour's surplus, and what that adds to a store that is neither empty nor full."""
            for hour in blocks:
                surplus = weights @ hour
                flow = np.minimum(np.maximum(surplus, discharge_limit), power)
                yield surplus, np.minimum(flow, flow * np.float32(self.efficiency))

        # A block maps a state of charge s to clip(s + gain, its end from empty, its end from full).
        gain, ends = empty.copy(), np.stack([empty, full])
        for _, flow in hour_by_hour():
            gain += flow
            ends += flow
            np.minimum(np.maximum(ends, empty, out=ends), full, out=ends)

        # Those maps give the state at the start of each block, from which the hours are run again.
        state, unmet = empty.copy(), empty.copy()
        for block in range(shape[1] - 1):
            state[:, block + 1] = (state[:, block] + gain[:, block]).clip(*ends[..., block])
        for surplus, flow in hour_by_hour():
            after = np.minimum(np.maximum(state + flow, empty), full)
            unmet += np.maximum(after - state - surplus, empty)
            state = after
        return unmet.sum(1, dtype=float)
