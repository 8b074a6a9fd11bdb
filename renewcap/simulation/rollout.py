"""Applying a policy to paths and integrating the cost. Every solver and report goes through here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Moment, Policy, Staged
from renewcap.simulation.paths import Decisions, Paths, pick

STAGED_MOMENTS = 2048  # at a time, so that a network's sums stay in the cache


@dataclass(frozen=True)
class Outcome:
    """What a policy did on `n` paths. Costs are discounted to t = 0, but for the terminal one."""

    capacity: Tensor  # (sites, decisions + 1, n): at the start, then after each decision
    unmet: Tensor  # (nodes, rows, n), (D - V.C)^+
    shortfall: Tensor  # (n,), the cost of unmet demand
    upkeep: Tensor  # (n,), the annual costs
    terminal: Tensor  # (n,), unit_cost . C(T)

    @property
    def investment(self) -> Tensor:
        return self.upkeep + self.terminal

    @property
    def cost(self) -> Tensor:
        return self.shortfall + self.investment

    @property
    def installed(self) -> Tensor:
        """What each decision added over all sites, (decisions, n)."""
        return self.capacity.diff(dim=1).sum(0)

    @property
    def largest_share(self) -> float | None:
        """The share of all new capacity that came with each path's largest installation."""
        total = float(self.installed.sum())
        return float(self.installed.amax(0).sum()) / total if total else None


def rollout(dynamics: Dynamics, policy: Policy, paths: Paths, capacity: Tensor | None = None) -> Outcome:
    """Follow `policy` from `capacity`, (sites, n), or from the model's. Gradients reach the policy."""
    decisions = paths.decisions[policy.decisions_per_year]
    return settle(dynamics, paths, decisions, build(dynamics, policy, decisions, capacity))


def build(dynamics: Dynamics, policy: Policy, decisions: Decisions, start: Tensor | None = None) -> Tensor:
    """The capacity at the start and after each decision, (sites, decisions + 1, n)."""
    if start is None:
        start = dynamics.initial_capacity[:, None].expand(-1, decisions.time.shape[1])
    if not len(decisions.time):
        return start[:, None]
    limit = torch.maximum(dynamics.limit(decisions.time), start[:, None]) if dynamics.limited else None
    follow = _in_turn if policy.reads_capacity else _at_once
    return follow(policy, decisions, start, limit)


def settle(dynamics: Dynamics, paths: Paths, decisions: Decisions, capacity: Tensor) -> Outcome:
    """The cost of a plan: `capacity` as `build` returns it."""
    standing = pick(capacity, decisions.taken)
    unmet = (paths.demand - (paths.factor * standing[:, None]).sum(0)).relu()
    shortfall = (unmet * paths.weight).sum((0, 1)) * dynamics.model.shortfall_price
    upkeep = torch.zeros_like(shortfall)
    if any(site.annual_cost for site in dynamics.model.sites.values()):
        upkeep = dynamics.annual_cost @ (standing * paths.weight.sum(0)).sum(1)
    return Outcome(capacity, unmet, shortfall, upkeep, dynamics.unit_cost @ capacity[:, -1])


def installation(
    dynamics: Dynamics,
    policy: Policy,
    time: Tensor,
    factor: Tensor,
    demand: Tensor,
    capacity: Tensor,
    source: Tensor,
) -> Tensor:
    """What a policy that ignores the jump's size adds in the given states. Shapes are as in `Moment`."""
    now = Moment(
        time, factor, demand, capacity, source.long(), torch.zeros_like(factor), torch.zeros_like(demand)
    )
    return torch.minimum(policy.install(now), dynamics.limit(time).T - capacity).relu()


def _in_turn(policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None) -> Tensor:
    levels = [seen := start.T]
    allowed = decisions.real[..., None].to(start).unbind()
    limits = () if limit is None else limit.permute(1, 2, 0).unbind()
    for row, respond in enumerate(_responses(policy, decisions)):
        seen = (
            levels[-1] if decisions.stale is None else seen.where(decisions.stale[row, :, None], levels[-1])
        )
        level = torch.addcmul(levels[-1], respond(seen), allowed[row])
        levels.append(level.clamp(max=limits[row]) if limits else level)
    return torch.stack(levels).permute(2, 0, 1).contiguous()


def _at_once(policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None) -> Tensor:
    wanted = _ask(policy, _moments(decisions, slice(None))).T.reshape(decisions.factor.shape) * decisions.real
    levels = torch.cat([start[:, None], wanted], 1).cumsum(1)
    if limit is None:
        return levels
    # What the limit has cut so far is the largest excess so far. The clamps only undo rounding.
    cut = (levels[:, 1:] - limit).relu().cummax(1).values
    return torch.cat([start[:, None], (levels[:, 1:] - cut).clamp(max=limit)], 1).cummax(1).values


def _responses(policy: Policy, decisions: Decisions) -> Iterator[Callable[[Tensor], Tensor]]:
    """For each decision in turn, the installation as a function of the capacity; both are (n, sites)."""
    rows, paths = decisions.time.shape
    if isinstance(policy, Staged):
        block = max(1, STAGED_MOMENTS // paths)
        for row in range(0, rows, block):
            yield from policy.responses(_moments(decisions, slice(row, row + block)), min(block, rows - row))
    else:
        for row in range(rows):
            yield partial(_ask, policy, _moments(decisions, slice(row, row + 1)))


def _moments(decisions: Decisions, rows: slice) -> Moment:
    """The capacity is NaN, which makes it loud when a policy reads one that it promised to ignore."""
    factor = decisions.factor[:, rows].flatten(1).T
    return Moment(
        time=decisions.time[rows].flatten(),
        factor=factor,
        demand=decisions.demand[rows].flatten(),
        capacity=factor.new_full((1, 1), math.nan).expand_as(factor),
        source=decisions.source[rows].flatten(),
        factor_jump=decisions.factor_jump[:, rows].flatten(1).T,
        demand_jump=decisions.demand_jump[rows].flatten(),
    )


def _ask(policy: Policy, now: Moment, capacity: Tensor | None = None) -> Tensor:
    amount = policy.install(now if capacity is None else replace(now, capacity=capacity))
    if not isinstance(amount, Tensor) or amount.shape != now.factor.shape:
        got = tuple(amount.shape) if isinstance(amount, Tensor) else type(amount).__name__
        raise InputError(
            f"{type(policy).__name__}.install returned {got}; it must return a tensor of shape "
            f"(n, sites) = {tuple(now.factor.shape)}"
        )
    return amount.clamp(min=0)
