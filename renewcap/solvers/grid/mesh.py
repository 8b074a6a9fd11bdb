"""The mesh on which the value is kept, and the states that its nodes stand for at each time.

The mesh moves with time. Its two weather axes measure H from its path without jumps, and its capacity axis
is scaled to the build limit. So the edges of what a path can reach, where probability piles up, are nodes at
all times. A few more nodes lie beyond those edges, only for `run.value`.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.dynamics import Dynamics
from renewcap.solvers.grid.axis import Axis
from renewcap.training.monitor import State


@dataclass(frozen=True)
class CapacityScale:
    """Maps added capacity to its coordinate on the mesh, and back.

    The coordinates from 0 to `span` always stand for as much of that range as the build rate allows so far.
    """

    span: float
    last_node: float  # which stays where it is
    build_rate: float | None

    def max_build(self, time: Tensor) -> Tensor:
        """Return the most that can have been added by `time`."""
        if self.build_rate is None:
            return torch.full_like(time, math.inf)
        return (self.build_rate * time).clamp(min=1e-9 * self.span)  # so that the nodes stay distinct

    def to_coordinate(self, time: Tensor, added: Tensor) -> Tensor:
        return self._stretch(added, self.max_build(time).clamp(max=self.span), self.span)

    def to_capacity(self, time: Tensor, coordinate: Tensor) -> Tensor:
        return self._stretch(coordinate, self.span, self.max_build(time).clamp(max=self.span))

    def _stretch(self, point: Tensor, old: Tensor | float, new: Tensor | float) -> Tensor:
        """Apply the piecewise linear map that moves `old` to `new`, and keeps 0 and the last node."""
        beyond = new + (point - old) * (self.last_node - new) / (self.last_node - old)
        return torch.where(point < 0, point, torch.where(point <= old, point / old * new, beyond))


class Mesh:
    """A mesh with the axes (the site's H, demand's H, added capacity). Values on it are float64."""

    def __init__(self, dynamics: Dynamics, layout: State) -> None:
        self.dynamics, self.layout = dynamics, layout
        (self.site,) = dynamics.model.sites.values()
        *weather, capacity = (nodes.to(dynamics.device) for nodes in layout["nodes"])
        self.weather = [Axis(nodes, [0.0]) for nodes in weather]
        self.capacity = Axis(capacity, [0.0, layout["span"]])
        self.capacity_scale = CapacityScale(layout["span"], float(capacity[-1]), self.site.build_rate)
        self.shape = (*map(len, self.weather), len(capacity))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Rebuild everything from the layout, so that attributes can be renamed without breaking pickles."""
        vars(self).update(vars(Mesh(state["dynamics"], state["layout"])))

    def latent_without_jumps(self, time: Tensor) -> Tensor:
        """Return H at `time` on the path that never jumps, (2, n)."""
        return self.dynamics.initial_latent[:, None] * (-self.dynamics.reversion[:, None] * time).exp()

    def latent(self, time: float) -> Tensor:
        """Return H at the weather nodes, (2, all pairs of them)."""
        offsets = torch.cartesian_prod(*(axis.nodes for axis in self.weather)).T.float()
        return (offsets + self.latent_without_jumps(self.dynamics.tensor([time]))).relu()

    def added(self, time: float) -> Tensor:
        """Return the capacity at the capacity nodes, less the initial capacity."""
        return self.capacity_scale.to_capacity(self.capacity.nodes.new_tensor(time), self.capacity.nodes)

    def running_cost(self, time: float) -> Tensor:
        """Return the cost a year at each node, discounted to t = 0.

        It is averaged over the hours of the day, in which the weather hardly moves. The grid codes its own
        cost, and not the rollout's, so that it is an independent check.
        """
        model, standing = self.dynamics.model, self.added(time) + self.site.initial_capacity
        factor, demand = self.dynamics.observe(self.dynamics.tensor([time]), self.latent(time))
        demand, factor = demand.double()[:, None], factor[0].double()
        unmet = sum(
            torch.addr(demand, factor, standing, beta=demand_shape * share, alpha=-site_shape * share).relu_()
            for (site_shape, demand_shape), share in self._distinct_hours(time)
        )
        discount = math.exp(-model.discount_rate * time)
        fixed_cost = standing * (discount * self.site.annual_cost)
        return fixed_cost.add(unmet, alpha=discount * model.shortfall_price).view(self.shape)

    def terminal_cost(self) -> Tensor:
        """Return the value at the horizon."""
        standing = self.added(self.dynamics.model.horizon) + self.site.initial_capacity
        return (standing * self.site.unit_cost).expand(self.shape).contiguous()

    def at_initial_state(self, values: Tensor) -> float:
        """Return the entry of `values` whose three coordinates are 0."""
        return float(values[tuple(int(axis.nodes.abs().argmin()) for axis in (*self.weather, self.capacity))])

    def _distinct_hours(self, time: float) -> list[tuple[tuple[float, ...], float]]:
        """Return the distinct pairs of the site's and demand's shape on the day of `time`, with shares."""
        if not self.dynamics.has_shapes:
            return [((1.0, 1.0), 1.0)]
        midnight = 24 * math.floor(min(time, self.dynamics.model.horizon * (1 - 1e-9)) * HOURS_A_YEAR / 24)
        hours = self.dynamics.tensor([(midnight + hour + 0.5) / HOURS_A_YEAR for hour in range(24)])
        pairs = Counter(map(tuple, self.dynamics.shapes(hours).T.tolist()))
        return [(pair, count / 24) for pair, count in pairs.items()]


def along_weather_axes(values: Tensor, site_matrix: Tensor, demand_matrix: Tensor) -> Tensor:
    """Multiply `values` by one matrix along each of the two weather axes."""
    return demand_matrix @ (site_matrix @ values.flatten(1)).view(values.shape)
