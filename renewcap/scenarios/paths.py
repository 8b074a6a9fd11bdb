"""A batch of paths of weather and demand, in the form that the rollout needs. No policy changes them.

A path has two parts: its `Decisions`, at which a policy acts, and its nodes, at which the running cost is
sampled. Nodes come in rows:

- Without a store, a row is a stretch of time with no jump and no decision, and has one or two nodes.
- With a store, a row's nodes are consecutive hours, through which the store runs from empty. They are all
  the hours of the horizon, or a window of them for training.
"""

from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from renewcap.model.dynamics import TIME_ROUNDING, Conditions, Dynamics
from renewcap.policies.base import Schedule


@dataclass(frozen=True)
class Jumps:
    """The jumps of `n` paths in a window of time, in order. Paths with fewer jumps are padded at the end."""

    offset: Tensor  # (jumps, n), years since the window's start
    active: Tensor  # (jumps, n), False for padding
    source: Tensor  # (jumps, n)
    size: Tensor  # (components, jumps, n), the change in the latent state


@dataclass(frozen=True)
class Decisions:
    """The times at which a policy acts on each of `n` paths, in order, with the state just before each."""

    time: Tensor  # (decisions, n)
    active: Tensor  # (decisions, n), False where a policy must not act, as in padding
    factor: Tensor  # (sites, decisions, n)
    demand: Tensor  # (decisions, n)
    source: Tensor  # (decisions, n)
    factor_jump: Tensor  # (sites, decisions, n)
    demand_jump: Tensor  # (decisions, n)
    shocks: Tensor  # (shocks, decisions, n), their levels
    # (rows, n) or (assets, rows, n): how many decisions' orders stand during each row. It is None if that
    # changes within a row, and the rollout then works it out from the times.
    arrivals: Tensor | None
    # (decisions, n), Euler scheme only: True where a decision is in the same step as the one before it,
    # and so sees the same capacity.
    same_step: Tensor | None = None

    @classmethod
    def on_dates(
        cls,
        time: Tensor,
        factor: Tensor,
        demand: Tensor,
        arrivals: Tensor | None = None,
        shocks: Tensor | None = None,
    ) -> Self:
        """Make decisions on dates, from V, D and the shocks' levels on them."""
        return cls(
            time=time,
            active=torch.ones_like(time, dtype=torch.bool),
            factor=factor,
            demand=demand,
            source=torch.zeros_like(time, dtype=torch.long),
            factor_jump=torch.zeros_like(factor),
            demand_jump=torch.zeros_like(time),
            shocks=factor[:0] if shocks is None else shocks,
            arrivals=arrivals,
        )

    @classmethod
    def from_latent(
        cls, dynamics: Dynamics, time: Tensor, latent: Tensor, arrivals: Tensor | None = None
    ) -> Self:
        """Make decisions on dates, from the latent state on them."""
        return cls.on_dates(time, *dynamics.observe(time, latent), arrivals, dynamics.shock_levels(latent))

    @classmethod
    def at_jumps(
        cls,
        dynamics: Dynamics,
        time: Tensor,
        latent: Tensor,
        jumps: Jumps,
        arrivals: Tensor | None = None,
        same_step: Tensor | None = None,
    ) -> Self:
        """Make a decision at each of `jumps`, from the latent state just before it."""
        seasons = dynamics.seasons(time)
        factor, demand = dynamics.observe(time, latent, seasons)
        scaled_size = jumps.size[: dynamics.n_sites + 1] * seasons
        # A jump z in H moves V by (1 - V) (1 - exp(-s z)).
        factor_jump = scaled_size[:-1].neg_().expm1_().mul_(factor - 1)
        if dynamics.n_shocks:
            demand_jump = dynamics.observe(time, latent + jumps.size, seasons)[1] - demand
        else:
            demand_jump = scaled_size[-1]
        return cls(
            time=time,
            active=jumps.active,
            factor=factor,
            demand=demand,
            source=jumps.source,
            factor_jump=factor_jump,
            demand_jump=demand_jump,
            shocks=dynamics.shock_levels(latent),
            arrivals=arrivals,
            same_step=same_step,
        )

    def select(self, keep: Tensor) -> "Decisions":
        """Return only the decisions where `keep`, (decisions, n), is True, moved to the front."""
        kept_so_far = torch.nn.functional.pad(keep.cumsum(0), (0, 0, 1, 0))
        rows = keep.argsort(dim=0, descending=True, stable=True)[: int(kept_so_far.max())]
        # The padding's times must not fall either, or the build limit would fall with them.
        time = self.time.gather(0, rows).cummax(0).values
        arrivals = self.arrivals
        if arrivals is not None:
            arrivals = kept_so_far.gather(0, arrivals.flatten(0, -2)).view(arrivals.shape)
        return Decisions(
            time=time,
            active=keep.gather(0, rows),
            factor=gather_rows(self.factor, rows),
            demand=self.demand.gather(0, rows),
            source=self.source.gather(0, rows),
            factor_jump=gather_rows(self.factor_jump, rows),
            demand_jump=self.demand_jump.gather(0, rows),
            shocks=gather_rows(self.shocks, rows),
            arrivals=arrivals,
            same_step=None if self.same_step is None else time.diff(dim=0, prepend=time[:1] - 1) == 0,
        )


@dataclass(frozen=True)
class Paths:
    """The nodes of `n` paths, and their decisions under one or more schedules."""

    time: Tensor  # (nodes, rows, n)
    duration: Tensor  # (rows, n) or (nodes, rows, n), the years that each node stands for
    factor: Tensor  # (sites, nodes, rows, n), with the daily shapes
    demand: Tensor  # (nodes, rows, n), with its daily shape and its shocks
    weight: Tensor  # (nodes, rows, n), the duration discounted to t = 0
    decisions: dict[Schedule, Decisions]
    # Only paths without a store have these two, (components, n): the final state, and the sum of its jumps.
    final_latent: Tensor | None = None
    total_jump: Tensor | None = None
    # The shocks' multipliers, (nodes, rows, n), or None for 1. `demand` already includes its own.
    demand_multiplier: Tensor | None = None
    price_multiplier: Tensor | None = None

    @classmethod
    def from_conditions(
        cls,
        dynamics: Dynamics,
        time: Tensor,
        duration: Tensor,
        conditions: Conditions,
        decisions: dict[Schedule, Decisions],
        final_latent: Tensor | None = None,
        total_jump: Tensor | None = None,
    ) -> Self:
        """Assemble paths, and discount their nodes. All paths may share one column of times and durations."""
        demand = conditions.demand
        weight = (time * -dynamics.model.discount_rate).exp_().mul_(duration)
        return cls(
            time=time.expand_as(demand),
            duration=duration.expand(*duration.shape[:-1], demand.shape[-1]),
            factor=conditions.factor,
            demand=demand,
            weight=weight.expand_as(demand),
            decisions=decisions,
            final_latent=final_latent,
            total_jump=total_jump,
            demand_multiplier=conditions.demand_multiplier,
            price_multiplier=conditions.price_multiplier,
        )

    @property
    def count(self) -> int:
        """The number of paths, n."""
        return self.demand.shape[-1]

    @property
    def shortfall_weight(self) -> Tensor:
        """The weight of each node's unmet demand in the cost, per unit of the model's shortfall price."""
        return self.weight if self.price_multiplier is None else self.price_multiplier * self.weight

    def integrate(self, rate: Tensor) -> Tensor:
        """Integrate `rate`, (nodes, rows, n), over each path's time, without discounting."""
        return (rate.sum_to_size(self.duration.shape) * self.duration).flatten(0, -2).sum(0)


def count_arrivals(dynamics: Dynamics, order_time: Tensor, time: Tensor) -> Tensor:
    """Count the orders placed at `order_time`, (decisions, n), that have arrived by `time`, (points, n).

    The result is (assets, points, n), or has a single column if that is the same for all paths.
    """
    if all(times.stride(1) == 0 or times.shape[1] == 1 for times in (order_time, time)):
        order_time, time = order_time[:, :1], time[:, :1]
    delay = dynamics.lead_time - TIME_ROUNDING * dynamics.model.horizon
    arrival_time = order_time.T + delay[:, None, None]
    points = time.T.expand(*arrival_time.shape[:2], -1)
    return torch.searchsorted(arrival_time.contiguous(), points.contiguous(), right=True).mT


def gather_rows(values: Tensor, rows: Tensor) -> Tensor:
    """Return values[:, rows[k, p], p], for `values` (components, rows, n) and `rows` (k, n)."""
    return values.gather(1, rows.expand(len(values), -1, -1))
