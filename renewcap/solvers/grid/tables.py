"""The grid's value function and optimal policy, as tables that are small enough to store."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.policies.base import Moment, Schedule
from renewcap.solvers.grid.axis import Axis, lookup
from renewcap.solvers.grid.mesh import Mesh
from renewcap.training.monitor import State


def thin_out(times: Sequence[float], most: int) -> set[float]:
    """Choose at most `most` of `times`, evenly, and with both ends."""
    return {times[round(index)] for index in np.linspace(0, len(times) - 1, min(most, len(times)))}


class ValueTable:
    """The value function in low-rank form: a sum of products of a function of (t, C) and one of H.

    That is tens of times smaller than the values on the mesh.
    """

    def __init__(self, mesh: Mesh, state: State) -> None:
        self.mesh = mesh
        times, self.by_time, self.by_weather = (
            state[key].to(mesh.dynamics.device) for key in ("times", "by_time", "by_weather")
        )
        self.times = Axis(times, times[1:][times.diff() == 0].tolist())

    @staticmethod
    def pack(slices: list[tuple[float, Tensor]], rank: int) -> State:
        """Compress (time, values) pairs in time order. A date is there twice: before acting, then after."""
        generator, shape = stream(torch.device("cpu"), "grid"), slices[0][1].shape
        blocks = [values.flatten(0, 1) for _, values in slices]
        # A randomised range finder, with one power iteration: a full SVD would take longer than the solve.
        basis = torch.randn(len(blocks[0]), min(rank, len(blocks[0])), generator=generator).double()
        for _ in range(2):
            basis = torch.linalg.qr(sum(block.double() @ (block.double().T @ basis) for block in blocks)).Q
        return {
            # Rounded to single precision like a query's time, so that a query on a date hits it exactly.
            "times": torch.tensor([time for time, _ in slices], dtype=torch.float32).double(),
            "by_time": torch.stack([block.double().T @ basis for block in blocks]).float(),
            "by_weather": basis.float().reshape(*shape[:2], -1).contiguous(),
        }

    def __call__(
        self, time: Tensor, factor: Tensor, demand: Tensor, capacity: Tensor, shocks: Tensor | None = None
    ) -> Tensor:
        mesh = self.mesh
        latent = mesh.dynamics.latent(time, factor.T, demand)
        added = (capacity[:, 0] - mesh.dynamics.initial_capacity).double()
        value = torch.zeros_like(added)
        # The mesh moves, so the state is placed on it afresh at each stored time.
        for index, weight in zip(*self.times.stencil(time), strict=True):
            stored_time = self.times.nodes[index]
            offsets = latent - mesh.latent_without_jumps(stored_time)
            weather = [axis.stencil(offset) for axis, offset in zip(mesh.weather, offsets, strict=True)]
            built = mesh.capacity.stencil(mesh.capacity_scale.to_coordinate(stored_time, added))
            terms = lookup(self.by_time, (index[None], weight[None]), built)
            value += (terms * lookup(self.by_weather, *weather)).sum(1)
        return value.relu().float()


class TargetTable:
    """The optimal policy: it builds up to a target that depends on the time, the weather and the source."""

    reads_capacity: ClassVar[bool] = True

    def __init__(self, mesh: Mesh, state: State, schedule: Schedule) -> None:
        self.mesh, self.decisions_per_year = mesh, schedule
        device = mesh.dynamics.device
        # Linear, since a target can fall to nothing from one node to the next.
        self.axes = [
            Axis(nodes, order=2) for nodes in (state["times"].to(device), *(a.nodes for a in mesh.weather))
        ]
        self.targets = state["shares"].to(device).float() * state["scale"]  # (sources, times, *weather)

    @staticmethod
    def pack(slices: list[tuple[float, Tensor]]) -> State:
        """Store (time, targets) pairs in half precision."""
        targets = torch.stack([target for _, target in slices], 1)
        scale = float(targets.abs().max()) or 1.0
        times = torch.tensor([time for time, _ in slices], dtype=torch.float64)
        return {"times": times, "shares": (targets / scale).half(), "scale": scale}

    def install(self, now: Moment) -> Tensor:
        dynamics = self.mesh.dynamics
        offsets = dynamics.latent(now.time, now.factor.T, now.demand) - self.mesh.latent_without_jumps(
            now.time
        )
        (index, weight), first, second = (
            axis.stencil(point.clamp(float(axis.nodes[0]), float(axis.nodes[-1])))
            for axis, point in zip(self.axes, (now.time, *offsets), strict=True)
        )
        rows = ((now.source * len(self.axes[0]) + index) * len(self.axes[1]))[:, None] + first[0]
        leading = rows.flatten(0, 1), (weight[:, None] * first[1]).flatten(0, 1)
        target = lookup(self.targets.flatten(0, 2)[..., None], leading, second)
        return (target + dynamics.initial_capacity - now.capacity).relu()
