"""Applying a policy to paths and integrating the cost. Every solver and report goes through here."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Moment, Policy
from renewcap.simulation.paths import Decisions, Paths, pick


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
    levels = [start]
    seen = start
    for row in range(len(decisions.time)):
        seen = levels[-1] if decisions.stale is None else seen.where(decisions.stale[row], levels[-1])
        level = levels[-1] + _ask(policy, decisions, slice(row, row + 1), seen) * decisions.real[row]
        levels.append(level if limit is None else level.clamp(max=limit[:, row]))
    return torch.stack(levels, 1)


def _at_once(policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None) -> Tensor:
    # NaN makes it loud when a rule reads the capacity that it promised to ignore.
    unknown = start.new_full((1, 1), math.nan).expand(len(start), decisions.time.numel())
    wanted = _ask(policy, decisions, slice(None), unknown).reshape(decisions.factor.shape) * decisions.real
    levels = torch.cat([start[:, None], wanted], 1).cumsum(1)
    if limit is None:
        return levels
    # What the limit has cut so far is the largest excess so far. The clamps only undo rounding.
    cut = (levels[:, 1:] - limit).relu().cummax(1).values
    return torch.cat([start[:, None], (levels[:, 1:] - cut).clamp(max=limit)], 1).cummax(1).values


def _ask(policy: Policy, decisions: Decisions, rows: slice, capacity: Tensor) -> Tensor:
    """The policy's installations at `rows`, (sites, rows x n)."""
    now = Moment(
        time=decisions.time[rows].flatten(),
        factor=decisions.factor[:, rows].flatten(1).T,
        demand=decisions.demand[rows].flatten(),
        capacity=capacity.T,
        source=decisions.source[rows].flatten(),
        factor_jump=decisions.factor_jump[:, rows].flatten(1).T,
        demand_jump=decisions.demand_jump[rows].flatten(),
    )
    amount = policy.install(now)
    if not isinstance(amount, Tensor) or amount.shape != now.factor.shape:
        got = tuple(amount.shape) if isinstance(amount, Tensor) else type(amount).__name__
        raise InputError(
            f"{type(policy).__name__}.install returned {got}; it must return a tensor of shape "
            f"(n, sites) = {tuple(now.factor.shape)}"
        )
    return amount.T.clamp(min=0)
