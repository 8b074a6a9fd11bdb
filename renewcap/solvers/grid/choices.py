"""What a decision does to the value: follow a given rule, or build whatever is best."""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.policies.base import Policy
from renewcap.scenarios.paths import Decisions
from renewcap.solvers.grid.axis import Axis
from renewcap.solvers.grid.jumps import WeatherJumps, shifts, size_quadrature
from renewcap.solvers.grid.mesh import Mesh, moved
from renewcap.system.rollout import build

# (the number of a jump size, values) -> the values at the capacity that the rule then reaches
Landing = Callable[[int, Tensor], Tensor]


class Choice(Protocol):
    def on_date(self, time: float, values: Tensor) -> Tensor:
        """The value before acting, from that after."""
        ...

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        """The sum over sources of intensity x (the expected value after a jump and its decision - u)."""
        ...


class BestChoice:
    """The value is convex in capacity, so the best decision is to build up to a target, which is a node."""

    def __init__(self, mesh: Mesh, at_jumps: bool) -> None:
        self.mesh = mesh
        self.rates = mesh.dynamics.intensities.tolist() if at_jumps else []
        self.jumps = [WeatherJumps(mesh, {source: 1.0}) for source in range(len(self.rates))]

    def on_date(self, time: float, values: Tensor) -> Tensor:
        return self._build(self._allowed(time), values.clone())

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        # The minimum comes after the expectation: the policy knows the source and not the size.
        change, allowed = values * -sum(self.rates), self._allowed(time)
        for rate, jump in zip(self.rates, self.jumps, strict=True):
            change.add_(self._build(allowed, jump(values).add_(values)), alpha=rate)
        return change

    def targets(self, time: float, values: Tensor) -> Tensor:
        """The capacity to have added, (sources, or 1 on dates, *weather nodes)."""
        prospects = torch.stack([jump(values) + values for jump in self.jumps] or [values])
        return self.mesh.added(time)[prospects[..., : self._allowed(time)].argmin(-1)]

    def _allowed(self, time: float) -> int:
        """How many capacity nodes are within the build limit."""
        added = self.mesh.added(time)
        return int((added <= self.mesh.squeeze.room(added.new_tensor(time))).sum())

    @staticmethod
    def _build(allowed: int, prospects: Tensor) -> Tensor:
        target = torch.from_numpy(prospects.numpy()[..., :allowed].argmin(-1))[..., None]
        return prospects.gather(-1, target.maximum(torch.arange(prospects.shape[-1])))


class RuleChoice:
    """What a rule builds depends on the jump's size, so each size is followed in turn."""

    def __init__(self, mesh: Mesh, rule: Policy, sizes: int) -> None:
        self.mesh, self.rule = mesh, rule
        self.sizes, self.weights = size_quadrature(sizes)
        self.rates = {source: rate for source, rate in enumerate(mesh.dynamics.intensities.tolist()) if rate}
        self.shifts = {
            source: [matrices.float() for matrices in shifts(mesh, source, self.sizes)]
            for source in self.rates
        }
        # Successive stages of the march share their time.
        self._landings = lru_cache(1)(self._land_all)

    def on_date(self, time: float, values: Tensor) -> Tensor:
        return _landing(self.mesh.capacity, self._reached(time, 0, torch.zeros(1)), values.dtype)(0, values)

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        # A constant maps to zero. With one taken off, float32 is precise enough, and twice as fast.
        values = (values - self.mesh.at_start(values)).float()
        change = torch.zeros_like(values)
        for source, land in self._landings(time).items():
            first, second = self.shifts[source]
            for size, share in enumerate(self.weights.tolist()):
                after = land(size, moved(values, first[size], second[size]))
                change.add_(after.sub_(values), alpha=share * self.rates[source])
        return change.double()

    def _land_all(self, time: float) -> dict[int, Landing]:
        return {
            source: _landing(self.mesh.capacity, self._reached(time, source, self.sizes), torch.float32)
            for source in self.rates
        }

    def _reached(self, time: float, source: int, sizes: Tensor) -> Tensor:
        """Where on the capacity axis the rule leads, broadcastable to (sizes, *mesh.shape)."""
        mesh, added = self.mesh, self.mesh.added(time)
        reads = self.rule.reads_capacity
        seen = (added + mesh.site.initial_capacity).relu().float() if reads else torch.zeros(1)
        amount = self._amounts(time, source, sizes.float(), seen).view(len(sizes), *mesh.shape[:2], -1)
        if not amount.isfinite().all():
            raise InputError(
                f"solver=grid asks {type(self.rule).__name__}.install about every state, and one amount at "
                f"t = {time:.4g} is not finite; make it finite everywhere, or use solver=monte_carlo"
            )
        for axis in (1, 2):  # most rules ignore one of V and D, which saves most of the work
            if torch.allclose(amount, amount.narrow(axis, 0, 1), rtol=1e-5, atol=0):
                amount = amount.narrow(axis, 0, 1)
        now = added.new_tensor(time)
        return mesh.squeeze.coordinate(now, (added + amount).minimum(mesh.squeeze.room(now).maximum(added)))

    def _amounts(self, time: float, source: int, sizes: Tensor, capacity: Tensor) -> Tensor:
        """Each combination of size, weather node and capacity is put to the rule as a path's one decision."""
        dynamics, latent = self.mesh.dynamics, self.mesh.latent(time)
        shape = (len(sizes), latent.shape[1], len(capacity))
        kick = dynamics.mean_kicks[:, source, None] * sizes
        latent, kick = (
            part.expand(2, *shape).reshape(2, 1, -1)
            for part in (latent[:, None, :, None], kick[..., None, None])
        )
        when, sources = torch.full_like(kick[0], time), torch.full(kick[0].shape, source)
        marks = (torch.ones_like(when, dtype=torch.bool), sources, kick)
        start = capacity.expand(shape).reshape(1, -1)
        decisions = Decisions.at_jumps(dynamics, when, latent, marks, taken=torch.empty(0))
        return build(dynamics, self.rule, decisions, start)[:, 1] - start


def _landing(axis: Axis, reached: Tensor, dtype: torch.dtype) -> Landing:
    if 1 in reached.shape[1:3]:  # a whole row of weather nodes shares a matrix, which beats gathering
        matrices = axis.matrix(reached, dtype)
        return lambda size, values: torch.einsum("abcn,abn->abc", matrices[size], values)
    index, weight = axis.stencil(reached)
    weight = weight.to(dtype)
    return lambda size, values: (
        values.expand(len(index), -1, -1, -1).gather(3, index[:, size]) * weight[:, size]
    ).sum(0)
