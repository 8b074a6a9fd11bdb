"""The feedback policy: a network that names a capacity to build up to."""

from typing import ClassVar

import torch
from pytorch_lightning import LightningModule
from torch import Generator, Tensor, nn

from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Moment, Schedule
from renewcap.policies.layers import hidden_layers, linear, standardise


class FeedbackNetwork(LightningModule):
    """A_k(t, V, D, C) = (target - C)^+ for each source k and site.

    The target is a fixed `level`, as far as the build rate allows, plus the network's correction in
    multiples of `unit`. A target, unlike an increment, need not learn to stop once it is reached.
    """

    reads_capacity: ClassVar[bool] = True
    level: Tensor
    unit: Tensor
    scaling: Tensor

    def __init__(
        self, dynamics: Dynamics, schedule: Schedule, width: int, depth: int, generator: Generator
    ) -> None:
        super().__init__()
        self.dynamics, self.decisions_per_year = dynamics, schedule
        features = 3 * dynamics.sites + 3
        self.hidden = hidden_layers(features, width, depth, "relu", generator)
        self.source_bias = nn.Parameter(dynamics.reversion.new_zeros(len(dynamics.intensities), width))
        self.head = linear(width, dynamics.sites, generator)
        self.register_buffer("level", dynamics.initial_capacity.clone())
        self.register_buffer("unit", torch.ones_like(self.level))
        self.register_buffer("scaling", self.level.new_ones(2, features))

    def features(self, time: Tensor, factor: Tensor, demand: Tensor, capacity: Tensor) -> Tensor:
        """The state, and the seasons, which a network would be slow to learn from t alone."""
        seasons = self.dynamics.seasons(time).expand(-1, len(time))
        return torch.cat([capacity, factor, demand[:, None], time[:, None], seasons.T], 1)

    def forward(
        self, time: Tensor, factor: Tensor, demand: Tensor, capacity: Tensor, source: Tensor
    ) -> Tensor:
        """The target, (n, sites). The size of the jump is not among the arguments."""
        first, *rest = self.hidden
        hidden = first(standardise(self.features(time, factor, demand, capacity), self.scaling))
        hidden += self.source_bias.index_select(0, source)
        for layer in rest:
            hidden = layer(hidden)
        level = self.level.minimum(self.dynamics.limit(time).T) if self.dynamics.limited else self.level
        return torch.addcmul(level, self.unit, self.head(hidden))

    def install(self, now: Moment, nudge: Tensor | None = None) -> Tensor:
        """Training adds a `nudge` to the target."""
        gap = self(now.time, now.factor, now.demand, now.capacity, now.source) - now.capacity
        return (gap if nudge is None else gap + nudge).relu()
