"""Interpolation along one axis of unevenly spaced nodes."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

Stencil = tuple[Tensor, Tensor]  # node numbers and their weights, each (order, *points)


class Axis:
    """Lagrange interpolation through `order` nodes, continued as a straight line beyond the ends.

    No stencil reaches across a node whose position is among `breaks`. A break may be there twice, for a
    function that jumps: the first copy then holds the value at the break, and the second that just after it.
    """

    def __init__(self, nodes: Tensor, breaks: Sequence[float] = (), order: int = 4) -> None:
        self.nodes = nodes
        position, last = nodes.cpu().numpy(), len(nodes) - 1
        edges = np.union1d([0, last], np.flatnonzero(np.isin(position, breaks)))
        # Cell i ends at node i. The first and the last cell lie outside the nodes.
        origin, width = np.zeros(last + 2), np.ones(last + 2)
        index = np.zeros((order, last + 2), dtype=np.int64)
        polynomials = np.zeros((order, order, last + 2))  # (power, node of the stencil, cell)
        for cell in range(last + 2):
            left = max(0, min(cell, last) - 1)
            used = np.array([left])
            if last and position[left + 1] > position[left]:
                low, high = edges[edges <= left][-1], edges[edges > left][0]
                count = min(order if 0 < cell <= last else 2, high - low + 1)
                used = np.clip(left + 1 - count // 2, low, high + 1 - count) + np.arange(count)
                width[cell] = position[left + 1] - position[left]
            origin[cell], index[: len(used), cell] = position[left], used
            powers = np.vander((position[used] - origin[cell]) / width[cell], increasing=True)
            polynomials[: len(used), : len(used), cell] = np.linalg.inv(powers)
        self._origin, self._width, self._index, self._polynomials = (
            torch.as_tensor(table, device=nodes.device) for table in (origin, width, index, polynomials)
        )

    def __len__(self) -> int:
        return len(self.nodes)

    def stencil(self, points: Tensor) -> Stencil:
        """Return the nodes and the weights that interpolate at each of `points`."""
        flat = points.double().flatten()
        cell = torch.searchsorted(self.nodes, flat)
        share = (flat - self._origin.take(cell)) / self._width.take(cell)
        cells = cell.expand(len(self._index), -1)
        weight = self._polynomials[-1].gather(1, cells)
        for power in reversed(range(len(self._index) - 1)):
            weight = self._polynomials[power].gather(1, cells).addcmul_(weight, share)
        shape = (len(weight), *points.shape)
        return self._index.gather(1, cells).view(shape), weight.view(shape)

    def matrix(self, points: Tensor, dtype: torch.dtype = torch.float64) -> Tensor:
        """Return the matrix from values at the nodes to values at `points`, (*points.shape, nodes)."""
        index, weight = self.stencil(points)
        zeros = weight.new_zeros(*points.shape, len(self), dtype=dtype)
        return zeros.scatter_add_(-1, index.movedim(0, -1), weight.to(dtype).movedim(0, -1))


def lookup(table: Tensor, first: Stencil, second: Stencil) -> Tensor:
    """Interpolate `table`, (nodes, nodes, columns), at n points: (n, columns)."""
    rows = (first[0] * table.shape[1])[:, None] + second[0]
    weights = (first[1][:, None] * second[1]).to(table.dtype)
    return torch.nn.functional.embedding_bag(
        rows.flatten(0, 1).T, table.flatten(0, 1), per_sample_weights=weights.flatten(0, 1).T, mode="sum"
    )
