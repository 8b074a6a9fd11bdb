"""The jump term of the equation, and the decisions at jumps and on dates.

A jump's size is exponential, and moves both entries of H at once. A decision then moves the capacity, either
as a given rule says, or to wherever the value is lowest.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np
import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.policies.base import Policy
from renewcap.scenarios.paths import Decisions, Jumps
from renewcap.solvers.grid.axis import Axis
from renewcap.solvers.grid.mesh import Mesh, along_weather_axes
from renewcap.system.rollout import follow_policy

FINE_SIZES = 200  # quadrature nodes for the size of a jump, where no rule has to be asked about each

# (the index of a jump size, values) -> the values at the capacity that the rule reaches after that jump
AfterOrder = Callable[[int, Tensor], Tensor]


def size_quadrature(count: int) -> tuple[Tensor, Tensor]:
    """Return nodes and weights for an exponential of mean 1, which are exact in mass and mean.

    The rule is Gauss-Legendre in exp(-size / 3). Gauss-Laguerre would spend most nodes on sizes that never
    occur.
    """
    nodes, weights = np.polynomial.legendre.leggauss(count)
    tail = (nodes + 1) / 2
    weights = weights * tail**2 / (weights @ tail**2)
    return torch.as_tensor(np.log(tail) / (weights @ np.log(tail))), torch.as_tensor(weights)


def shift_matrices(mesh: Mesh, source: int, sizes: Tensor) -> list[Tensor]:
    """Return the matrices from u(H) to u(H + jump), (sizes, nodes, nodes), for each weather axis."""
    mean_sizes = mesh.dynamics.mean_jump_sizes[:, source].tolist()
    return [
        axis.matrix(axis.nodes + mean_size * sizes[:, None])
        for axis, mean_size in zip(mesh.weather, mean_sizes, strict=True)
    ]


class WeatherJumps:
    """Maps u to the sum over sources of `rates` x (E u(H + jump) - u(H)), at unchanged capacity."""

    def __init__(self, mesh: Mesh, rates: dict[int, float]) -> None:
        sizes, weights = size_quadrature(FINE_SIZES)
        pairs = mesh.shape[0] * mesh.shape[1]
        matrix = torch.zeros(pairs, pairs, dtype=torch.float64)
        for source, rate in rates.items():
            expectation = torch.einsum(
                "z,zac,zbd->abcd", rate * weights, *shift_matrices(mesh, source, sizes)
            )
            matrix += expectation.reshape(pairs, pairs)
            matrix.diagonal().sub_(rate)
        # Entries that are all but zero would turn denormal, which slows the product down many times.
        self._matrix = matrix.where(matrix.abs() > 1e-12 * matrix.abs().max(), 0.0).float()
        self._origin = int(torch.cartesian_prod(*(axis.nodes for axis in mesh.weather)).abs().sum(1).argmin())

    def __call__(self, values: Tensor) -> Tensor:
        # Constants map to 0. With one subtracted, float32 is precise enough, and twice as fast.
        flat = values.flatten(0, 1)
        return (self._matrix @ (flat - flat[self._origin]).float()).double().view(values.shape)


class DecisionOperator(Protocol):
    """What a policy's decisions do to the value."""

    def on_date(self, time: float, values: Tensor) -> Tensor:
        """Return the value just before a decision date, given that just after."""
        ...

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        """Return the sum over sources of intensity x (the mean value after a jump and its order - u)."""
        ...


class OptimalDecisions:
    """Builds up to the capacity node with the lowest value. That is optimal, as the value is convex in C."""

    def __init__(self, mesh: Mesh, at_jumps: bool) -> None:
        self.mesh = mesh
        self.rates = mesh.dynamics.intensities.tolist() if at_jumps else []
        self.jumps = [WeatherJumps(mesh, {source: 1.0}) for source in range(len(self.rates))]

    def on_date(self, time: float, values: Tensor) -> Tensor:
        return self._build_up(self._nodes_within_limit(time), values.clone())

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        # The minimum comes after the expectation: the policy knows the source and not the size.
        change, allowed = values * -sum(self.rates), self._nodes_within_limit(time)
        for rate, jump in zip(self.rates, self.jumps, strict=True):
            change.add_(self._build_up(allowed, jump(values).add_(values)), alpha=rate)
        return change

    def targets(self, time: float, values: Tensor) -> Tensor:
        """Return the best capacity to have added, (sources, or 1 on dates, *weather nodes)."""
        expected = torch.stack([jump(values) + values for jump in self.jumps] or [values])
        return self.mesh.added(time)[expected[..., : self._nodes_within_limit(time)].argmin(-1)]

    def _nodes_within_limit(self, time: float) -> int:
        """Count the capacity nodes that the build rate allows at `time`."""
        added = self.mesh.added(time)
        return int((added <= self.mesh.capacity_scale.max_build(added.new_tensor(time))).sum())

    @staticmethod
    def _build_up(allowed: int, expected: Tensor) -> Tensor:
        """Return the value after building up to the best of the first `allowed` capacity nodes."""
        target = torch.from_numpy(expected.numpy()[..., :allowed].argmin(-1))[..., None]
        return expected.gather(-1, target.maximum(torch.arange(expected.shape[-1])))


class RuleDecisions:
    """Follows a given rule. Its order depends on the jump's size, so each size is treated in turn."""

    def __init__(self, mesh: Mesh, rule: Policy, sizes: int) -> None:
        self.mesh, self.rule = mesh, rule
        self.sizes, self.weights = size_quadrature(sizes)
        self.rates = {source: rate for source, rate in enumerate(mesh.dynamics.intensities.tolist()) if rate}
        self.shifts = {
            source: [matrices.float() for matrices in shift_matrices(mesh, source, self.sizes)]
            for source in self.rates
        }
        # Successive Runge-Kutta stages ask about the same time.
        self._after_order = lru_cache(1)(self._after_order_by_source)

    def on_date(self, time: float, values: Tensor) -> Tensor:
        reached = self._reached(time, source=0, sizes=torch.zeros(1))
        return _interpolator(self.mesh.capacity, reached, values.dtype)(0, values)

    def at_jumps(self, time: float, values: Tensor) -> Tensor:
        # Constants map to 0. With one subtracted, float32 is precise enough, and twice as fast.
        values = (values - self.mesh.at_initial_state(values)).float()
        change = torch.zeros_like(values)
        for source, after_order in self._after_order(time).items():
            site_shifts, demand_shifts = self.shifts[source]
            for size, share in enumerate(self.weights.tolist()):
                after = after_order(size, along_weather_axes(values, site_shifts[size], demand_shifts[size]))
                change.add_(after.sub_(values), alpha=share * self.rates[source])
        return change.double()

    def _after_order_by_source(self, time: float) -> dict[int, AfterOrder]:
        return {
            source: _interpolator(self.mesh.capacity, self._reached(time, source, self.sizes), torch.float32)
            for source in self.rates
        }

    def _reached(self, time: float, source: int, sizes: Tensor) -> Tensor:
        """Return the capacity coordinate after the rule's order, broadcastable to (sizes, *mesh.shape)."""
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
        limit = mesh.capacity_scale.max_build(now).maximum(added)
        return mesh.capacity_scale.to_coordinate(now, (added + amount).minimum(limit))

    def _amounts(self, time: float, source: int, sizes: Tensor, capacity: Tensor) -> Tensor:
        """Ask the rule about every combination of size, weather node and capacity, each as one path."""
        dynamics, latent = self.mesh.dynamics, self.mesh.latent(time)
        shape = (len(sizes), latent.shape[1], len(capacity))
        jump_size = dynamics.mean_jump_sizes[:, source, None] * sizes
        latent, jump_size = (
            part.expand(2, *shape).reshape(2, 1, -1)
            for part in (latent[:, None, :, None], jump_size[..., None, None])
        )
        when = torch.full_like(jump_size[0], time)
        jumps = Jumps(
            when, torch.ones_like(when, dtype=torch.bool), torch.full(when.shape, source), jump_size
        )
        start = capacity.expand(shape).reshape(1, -1)
        decisions = Decisions.at_jumps(dynamics, when, latent, jumps)
        return follow_policy(dynamics, self.rule, decisions, start)[:, 1] - start


def _interpolator(axis: Axis, reached: Tensor, dtype: torch.dtype) -> AfterOrder:
    """Return a function that interpolates values along the capacity `axis`, at `reached`."""
    if 1 in reached.shape[1:3]:  # a whole row of weather nodes shares a matrix, which beats gathering
        matrices = axis.matrix(reached, dtype)
        return lambda size, values: torch.einsum("abcn,abn->abc", matrices[size], values)
    index, weight = axis.stencil(reached)
    weight = weight.to(dtype)
    return lambda size, values: (
        values.expand(len(index), -1, -1, -1).gather(3, index[:, size]) * weight[:, size]
    ).sum(0)
