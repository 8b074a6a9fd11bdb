"""A batch of weather paths, in the form that the rollout needs. No policy changes it.

The running cost is sampled at nodes, which come in rows. Without a store, a row is a stretch of time in which
nothing jumps and nobody decides, and has a node or two. With a store, a row's nodes are consecutive hours,
through which the store runs from empty: all the hours of the horizon, or a window of them for training.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from renewcap.model.dynamics import ROUNDING, Balance, Dynamics
from renewcap.policies.base import Schedule


@dataclass(frozen=True)
class Decisions:
    """The occasions to act under one schedule, in time order, with the state just before each."""

    time: Tensor  # (decisions, n)
    real: Tensor  # (decisions, n), False where a policy must not act, as in padding
    factor: Tensor  # (sites, decisions, n)
    demand: Tensor  # (decisions, n)
    source: Tensor  # (decisions, n)
    factor_jump: Tensor  # (sites, decisions, n)
    demand_jump: Tensor  # (decisions, n)
    shocks: Tensor  # (shocks, decisions, n), their levels
    # (rows, n) or (assets, rows, n): how many decisions stand during each row. None where that changes
    # within a row; the times then tell.
    taken: Tensor | None
    # (decisions, n), True where a decision sees the capacity that the one before it saw (Euler steps).
    stale: Tensor | None = None

    def only(self, keep: Tensor) -> "Decisions":
        """The decisions where `keep`, (decisions, n), is True, moved to the front."""
        kept = torch.nn.functional.pad(keep.cumsum(0), (0, 0, 1, 0))
        rows, taken = keep.argsort(dim=0, descending=True, stable=True)[: int(kept.max())], self.taken
        time = self.time.gather(0, rows).cummax(0).values  # padding too, or its build limit would fall
        return Decisions(
            time=time,
            real=keep.gather(0, rows),
            factor=pick(self.factor, rows),
            demand=self.demand.gather(0, rows),
            source=self.source.gather(0, rows),
            factor_jump=pick(self.factor_jump, rows),
            demand_jump=self.demand_jump.gather(0, rows),
            shocks=pick(self.shocks, rows),
            taken=taken if taken is None else kept.gather(0, taken.flatten(0, -2)).view(taken.shape),
            stale=None if self.stale is None else time.diff(dim=0, prepend=time[:1] - 1) == 0,
        )

    @classmethod
    def on_dates(
        cls,
        time: Tensor,
        factor: Tensor,
        demand: Tensor,
        taken: Tensor | None = None,
        shocks: Tensor | None = None,
    ) -> "Decisions":
        real = torch.ones_like(time, dtype=torch.bool)
        source = torch.zeros_like(time, dtype=torch.long)
        jumps = torch.zeros_like(factor), torch.zeros_like(time)
        shocks = factor[:0] if shocks is None else shocks
        return cls(time, real, factor, demand, source, *jumps, shocks, taken)

    @classmethod
    def seeing(cls, dynamics: Dynamics, time: Tensor, latent: Tensor, taken: Tensor | None) -> "Decisions":
        """On dates, from the latent state then."""
        return cls.on_dates(time, *dynamics.observe(time, latent), taken, dynamics.levels(latent))

    @classmethod
    def at_jumps(
        cls,
        dynamics: Dynamics,
        time: Tensor,
        latent: Tensor,
        jumps: tuple[Tensor, Tensor, Tensor],
        taken: Tensor | None,
        stale: Tensor | None = None,
    ) -> "Decisions":
        """From H just before each jump, and the jumps' (real, source, kick)."""
        real, source, kick = jumps
        seasons = dynamics.seasons(time)
        factor, demand = dynamics.observe(time, latent, seasons)
        scaled = kick[: dynamics.sites + 1] * seasons
        factor_jump = scaled[:-1].neg_().expm1_().mul_(factor - 1)
        demand_jump = (
            dynamics.observe(time, latent + kick, seasons)[1] - demand if dynamics.shocks else scaled[-1]
        )
        shocks = dynamics.levels(latent)
        return cls(time, real, factor, demand, source, factor_jump, demand_jump, shocks, taken, stale)


@dataclass(frozen=True)
class Paths:
    """`factor` and `demand` are those of the balance, so they have their daily shapes."""

    time: Tensor  # (nodes, rows, n)
    duration: Tensor  # (rows, n) or (nodes, rows, n), the years that each node stands for
    factor: Tensor  # (sites, nodes, rows, n)
    demand: Tensor  # (nodes, rows, n)
    weight: Tensor  # (nodes, rows, n), the duration discounted to t = 0
    decisions: dict[Schedule, Decisions]
    # Only paths without a store have these two, (components, n): the final state, and the sum of its jumps.
    final_latent: Tensor | None = None
    total_kick: Tensor | None = None
    # The shocks' multipliers, (nodes, rows, n), or None for 1: the one in `demand`, and the price's.
    growth: Tensor | None = None
    price: Tensor | None = None

    @classmethod
    def weighed(
        cls,
        dynamics: Dynamics,
        time: Tensor,
        duration: Tensor,
        balance: Balance,
        decisions: dict[Schedule, Decisions],
        final_latent: Tensor | None = None,
        total_kick: Tensor | None = None,
    ) -> "Paths":
        """`time` and `duration` may have a single column, which all paths then share."""
        factor, demand, growth, price = balance
        weight = discounted(dynamics, time, duration).expand_as(demand)
        time, duration = time.expand_as(demand), duration.expand(*duration.shape[:-1], demand.shape[-1])
        return cls(time, duration, factor, demand, weight, decisions, final_latent, total_kick, growth, price)

    def integrate(self, rate: Tensor) -> Tensor:
        """The undiscounted integral over time of `rate`, (nodes, rows, n)."""
        return (rate.sum_to_size(self.duration.shape) * self.duration).flatten(0, -2).sum(0)


def discounted(dynamics: Dynamics, time: Tensor, duration: Tensor) -> Tensor:
    return (time * -dynamics.model.discount_rate).exp_().mul_(duration)


def arrived(dynamics: Dynamics, ordered: Tensor, time: Tensor) -> Tensor:
    """How many of the orders placed at `ordered`, (decisions, n), stand at `time`, (points, n).

    The answer is (assets, points, n), or has a single column if all paths have the same.
    """
    if all(times.stride(1) == 0 or times.shape[1] == 1 for times in (ordered, time)):
        ordered, time = ordered[:, :1], time[:, :1]
    arrival = ordered.T + (dynamics.lead_time - ROUNDING * dynamics.model.horizon)[:, None, None]
    points = time.T.expand(*arrival.shape[:2], -1)
    return torch.searchsorted(arrival.contiguous(), points.contiguous(), right=True).mT


def accumulate_(values: Tensor, decay: Tensor) -> Tensor:
    """Set values[:, r + 1] += decay[:, r] * values[:, r] in turn. Both are (components, rows, n).

    Long paths are folded into blocks that advance together, so Python's share stays small.
    """
    block = 32
    blocks = values.shape[1] // block
    done = 1
    if blocks > 2:
        done = blocks * block
        folded = values[:, :done].unflatten(1, (blocks, block))
        reach = decay[:, :done].roll(1, 1).unflatten(1, (blocks, block))
        for row in range(1, block):
            folded[:, :, row].addcmul_(reach[:, :, row], folded[:, :, row - 1])
            reach[:, :, row].mul_(reach[:, :, row - 1])
        # `reach` now carries the end of one block to each row of the next.
        ends = accumulate_(folded[:, :, -1].clone(), reach[:, :, -1].roll(-1, 1))
        folded[:, 1:].addcmul_(reach[:, 1:], ends[:, :-1, None])
    for row in range(done, values.shape[1]):
        values[:, row].addcmul_(decay[:, row - 1], values[:, row - 1])
    return values


def pick(values: Tensor, rows: Tensor) -> Tensor:
    """values[:, rows[k, p], p], for `values` (components, rows, n) and `rows` (k, n)."""
    return values.gather(1, rows.expand(len(values), -1, -1))
