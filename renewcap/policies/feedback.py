"""The feedback policy: a neural network that gives a target capacity to build up to."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, ClassVar, cast

import torch
from torch import Generator, Tensor, nn

from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Moment, Schedule, decision_dates
from renewcap.policies.schedule import nearest_date
from renewcap.training.layers import KAIMING, linear, own_body, standardise

# (what was precomputed, the base target, the capacity) -> the orders
Response = Callable[[Tensor, Tensor, Tensor], Tensor]


class FeedbackNetwork(nn.Module):
    """Orders (target - C)^+, where the target depends on (t, V, D, S, C) and on the source that jumps.

    The target is a fixed `level`, clipped to the build rate, plus the network's output in multiples of
    `unit`. Learning a target is easier than learning an increment, which must also learn when to stop.
    The network never reads the size of a jump.

    On dates, a model with shapes, a store, shocks or lead times has one level for each date (`by_date`).
    Those levels are a fixed plan, which the network corrects.
    """

    reads_capacity: ClassVar[bool] = True
    level: Tensor
    unit: Tensor
    scaling: Tensor

    def __init__(
        self,
        dynamics: Dynamics,
        schedule: Schedule,
        width: int,
        depth: int,
        generator: Generator,
        body: Mapping[str, Any] | None = None,
    ) -> None:
        """`body` is the config of a user's own hidden layers, from `solver.network`."""
        super().__init__()
        self.dynamics, self.decisions_per_year = dynamics, schedule
        self.by_date = schedule is not None and bool(dynamics.model.features)
        features = dynamics.n_assets + 2 * dynamics.n_sites + 3 + dynamics.n_shocks
        self.sources = len(dynamics.intensities)
        self.body = None if body is None else own_body(body, features + self.sources, width, generator)
        if body is None:
            self.hidden = nn.ModuleList(
                linear(inputs, width, generator, KAIMING) for inputs in [features] + [width] * (depth - 1)
            )
            self.source_bias = nn.Parameter(dynamics.reversion.new_zeros(self.sources, width))
        self.head = linear(width, dynamics.n_assets, generator)
        level = dynamics.initial_capacity.clone()
        self.register_buffer("unit", torch.ones_like(level))
        self.register_buffer("scaling", level.new_ones(2, features))
        if self.by_date:
            level = level.repeat(len(decision_dates(schedule, dynamics.model.horizon)), 1)
            self.date_bias = nn.Parameter(torch.zeros_like(level))
        self.register_buffer("level", level)

    def features(self, time: Tensor, factor: Tensor, demand: Tensor, shocks: Tensor) -> Tensor:
        """Return the inputs (C, V, D, t, seasons, S), with zeros in the place of C, which is added later.

        The seasons are inputs because a network would be slow to learn them from t alone.
        """
        seasons = self.dynamics.seasons(time).expand(-1, len(time))
        capacity = factor.new_zeros(len(time), self.dynamics.n_assets)
        return torch.cat([capacity, factor, demand[:, None], time[:, None], seasons.T, shocks], 1)

    def zero_output(self) -> None:
        """Set the network's output to 0, so that the target is the fixed level."""
        for parameter in (*self.head.parameters(), *([self.date_bias] if self.by_date else [])):
            nn.init.zeros_(parameter)

    def install(self, now: Moment) -> Tensor:
        (respond,) = self.responses(now, 1)
        return respond(now.capacity)

    forward = install

    def responses(
        self, now: Moment, rows: int, noise: Tensor | float = 0.0
    ) -> list[Callable[[Tensor], Tensor]]:
        """Prepare `rows` decisions, as `Precomputing` says. Training adds `noise` to the targets."""
        inputs = standardise(self.features(now.time, now.factor, now.demand, now.shocks), self.scaling)
        level, bias = self.level, cast(Tensor, self.head.bias)
        if self.by_date:
            date = nearest_date(now.time, cast(float, self.decisions_per_year), len(level))
            level, bias = level.index_select(0, date), bias + self.date_bias.index_select(0, date)
        level = level.minimum(self.dynamics.max_capacity(now.time).T) + self.unit * bias
        split_network = self._split_default_layers if self.body is None else self._split_users_layers
        precomputed, respond = split_network(inputs, now.source)
        by_row = precomputed.unflatten(0, (rows, -1)), level.unflatten(0, (rows, -1)) + noise
        return [partial(respond, *row) for row in zip(*by_row, strict=True)]

    def _split_default_layers(self, inputs: Tensor, source: Tensor) -> tuple[Tensor, Response]:
        """Apply the first layer to all inputs but the capacity. Return that, and the rest of the network."""
        assets = self.dynamics.n_assets
        first, *rest = cast(Iterable[nn.Linear], self.hidden)
        sums = first(inputs)
        sums += self.source_bias.index_select(0, source)
        capacity_weights = (first.weight[:, :assets] * self.scaling[1, :assets]).T
        layers = [(layer.bias, layer.weight.T) for layer in rest]
        output_weights = self.head.weight.T * self.unit

        def respond(sums: Tensor, level: Tensor, capacity: Tensor) -> Tensor:
            hidden = torch.addmm(sums, capacity, capacity_weights).relu_()
            for bias, weight in layers:
                hidden = torch.addmm(bias, hidden, weight).relu_()
            return torch.addmm(level - capacity, hidden, output_weights).relu_()

        return sums, respond

    def _split_users_layers(self, inputs: Tensor, source: Tensor) -> tuple[Tensor, Response]:
        """Return all inputs but the capacity, with the source one-hot, and the whole network."""
        assets, body = self.dynamics.n_assets, cast(nn.Module, self.body)
        output_weights = self.head.weight.T * self.unit

        def respond(others: Tensor, level: Tensor, capacity: Tensor) -> Tensor:
            hidden = body(torch.cat([standardise(capacity, self.scaling[:, :assets]), others], 1))
            return torch.addmm(level - capacity, hidden, output_weights).relu_()

        return torch.cat([inputs[:, assets:], nn.functional.one_hot(source, self.sources)], 1), respond
