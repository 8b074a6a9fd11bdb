"""A batch of weather paths, in the form that the rollout needs. No policy changes it.

A path is cut into rows: stretches of time in which nothing jumps and nobody decides. Each row has a few
nodes, at which the running cost is sampled.
"""

from dataclasses import dataclass

import torch
from torch import Tensor

from renewcap.model.dynamics import Dynamics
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
    taken: Tensor  # (rows, n), how many decisions are in force during each row
    # (decisions, n), True where a decision sees the capacity that the one before it saw (Euler steps).
    stale: Tensor | None = None

    def only(self, keep: Tensor) -> "Decisions":
        """The decisions where `keep`, (decisions, n), is True, moved to the front."""
        kept = torch.nn.functional.pad(keep.cumsum(0), (0, 0, 1, 0))
        rows = keep.argsort(dim=0, descending=True, stable=True)[: int(kept.max())]
        time = self.time.gather(0, rows).cummax(0).values  # padding too, or its build limit would fall
        return Decisions(
            time=time,
            real=keep.gather(0, rows),
            factor=pick(self.factor, rows),
            demand=self.demand.gather(0, rows),
            source=self.source.gather(0, rows),
            factor_jump=pick(self.factor_jump, rows),
            demand_jump=self.demand_jump.gather(0, rows),
            taken=kept.gather(0, self.taken),
            stale=None if self.stale is None else time.diff(dim=0, prepend=time[:1] - 1) == 0,
        )

    @classmethod
    def on_dates(cls, time: Tensor, factor: Tensor, demand: Tensor, taken: Tensor) -> "Decisions":
        real = torch.ones_like(time, dtype=torch.bool)
        source = torch.zeros_like(time, dtype=torch.long)
        return cls(
            time, real, factor, demand, source, torch.zeros_like(factor), torch.zeros_like(time), taken
        )

    @classmethod
    def at_jumps(
        cls,
        dynamics: Dynamics,
        time: Tensor,
        latent: Tensor,
        jumps: tuple[Tensor, Tensor, Tensor],
        taken: Tensor,
        stale: Tensor | None = None,
    ) -> "Decisions":
        """From H just before each jump, and the jumps' (real, source, kick)."""
        real, source, kick = jumps
        factor, demand = dynamics.observe(time, latent)
        scaled = kick * dynamics.seasons(time)
        factor_jump = scaled[:-1].neg_().expm1_().mul_(factor - 1)
        return cls(time, real, factor, demand, source, factor_jump, scaled[-1], taken, stale)


@dataclass(frozen=True)
class Paths:
    time: Tensor  # (nodes, rows, n)
    duration: Tensor  # (rows, n), the years that each node of a row stands for
    factor: Tensor  # (sites, nodes, rows, n)
    demand: Tensor  # (nodes, rows, n)
    weight: Tensor  # (nodes, rows, n), the duration discounted to t = 0
    decisions: dict[Schedule, Decisions]
    # Only simulated paths have these two, (components, n): H at the end, and the sum of its jumps.
    final_latent: Tensor | None = None
    total_kick: Tensor | None = None

    def integrate(self, rate: Tensor) -> Tensor:
        """The undiscounted integral over time of `rate`, (nodes, rows, n)."""
        return (rate.sum(0) * self.duration).sum(0)


def discounted(dynamics: Dynamics, time: Tensor, duration: Tensor) -> Tensor:
    return (time * -dynamics.model.discount_rate).exp_().mul_(duration)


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
