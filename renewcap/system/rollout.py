"""Applying a policy to paths and integrating the cost. Every solver and report goes through here."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Moment, Policy, Precomputing
from renewcap.scenarios.paths import Decisions, Paths, arrived, pick
from renewcap.system.storage import Dispatch, dispatch

MOMENTS_AHEAD = 2048  # at a time, so that a network's sums stay in the cache


@dataclass(frozen=True)
class Outcome:
    """What a policy did on `n` paths. Costs are discounted to t = 0, but for the terminal one."""

    capacity: Tensor  # (assets, decisions + 1, n): all that is ordered, at the start and after each decision
    standing: Tensor  # (assets, nodes or 1, rows, n)
    deficit: Tensor  # (nodes, rows, n), D - V.C, before the store
    store: Dispatch | None
    unmet: Tensor  # (nodes, rows, n), after it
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
    def curtailed(self) -> Tensor:
        """The surplus that no store takes, (nodes, rows, n)."""
        return (-self.deficit if self.store is None else self.store.output - self.deficit).relu()

    @property
    def installed(self) -> Tensor:
        """What each decision ordered over all assets, (decisions, n)."""
        return self.capacity.diff(dim=1).sum(0)

    @property
    def largest_share(self) -> float | None:
        """The share of all new capacity that came with each path's largest installation."""
        total = float(self.installed.sum())
        return float(self.installed.amax(0).sum()) / total if total else None


def rollout(dynamics: Dynamics, policy: Policy, paths: Paths, capacity: Tensor | None = None) -> Outcome:
    """Follow `policy` from `capacity`, (assets, n), or from the model's. Gradients reach the policy."""
    decisions = paths.decisions[policy.decisions_per_year]
    return settle(dynamics, paths, decisions, build(dynamics, policy, decisions, capacity))


def build(dynamics: Dynamics, policy: Policy, decisions: Decisions, start: Tensor | None = None) -> Tensor:
    """All that is ordered at the start and after each decision, (assets, decisions + 1, n)."""
    if start is None:
        start = dynamics.initial_capacity[:, None].expand(-1, decisions.time.shape[1])
    if not len(decisions.time):
        return start[:, None]
    limit = torch.maximum(dynamics.limit(decisions.time), start[:, None]) if dynamics.limited else None
    allowed = decisions.real & dynamics.in_time(decisions.time) if dynamics.delayed else decisions.real[None]
    follow = _in_turn if policy.reads_capacity else _at_once
    return follow(policy, decisions, start, limit, allowed)


def standing_capacity(dynamics: Dynamics, paths: Paths, decisions: Decisions, capacity: Tensor) -> Tensor:
    """The part of `capacity`, as `build` returns it, that has arrived: (assets, nodes or 1, rows, n)."""
    if decisions.taken is not None:
        return pick(capacity, decisions.taken)[:, None]
    # Gathered path by path, which is how hourly paths lie in memory.
    count = arrived(dynamics, decisions.time, paths.time.flatten(0, 1)).mT
    standing = capacity.mT.gather(2, count.expand(-1, capacity.shape[2], -1))
    return standing.mT.unflatten(1, paths.time.shape[:2])


def settle(dynamics: Dynamics, paths: Paths, decisions: Decisions, capacity: Tensor) -> Outcome:
    """The cost of a plan: `capacity` as `build` returns it."""
    model, standing = dynamics.model, standing_capacity(dynamics, paths, decisions, capacity)
    deficit = paths.demand - (paths.factor * standing[: dynamics.sites]).sum(0)
    store = dispatch(model.storage, deficit, standing[-1]) if model.storage else None
    unmet = (deficit if store is None else deficit + store.gain).relu()
    weight = paths.weight if paths.price is None else paths.price * paths.weight
    shortfall = (unmet * weight).sum((0, 1)) * model.shortfall_price
    upkeep = torch.zeros_like(shortfall)
    if any(asset.annual_cost for asset in model.assets.values()):
        years = paths.weight.sum_to_size(standing.shape[1:])
        upkeep = dynamics.annual_cost @ (standing * years).sum((1, 2))
    terminal = dynamics.unit_cost @ capacity[:, -1]
    return Outcome(capacity, standing, deficit, store, unmet, shortfall, upkeep, terminal)


def unsettled_share(dynamics: Dynamics, windows: Paths, outcome: Outcome) -> float:
    """The share of the cost that would go if the store began each window full. The truth lies between."""
    model = dynamics.model
    assert model.storage is not None
    full = dispatch(model.storage, outcome.deficit, outcome.standing[-1], start_full=True)
    spared = (outcome.unmet - (outcome.deficit + full.gain).relu()) * windows.weight
    spared = spared if windows.price is None else spared * windows.price
    return float(spared.sum()) * model.shortfall_price / (float(outcome.cost.sum()) or 1.0)


def installation(
    dynamics: Dynamics,
    policy: Policy,
    time: Tensor,
    factor: Tensor,
    demand: Tensor,
    capacity: Tensor,
    source: Tensor,
    shocks: Tensor | None = None,
) -> Tensor:
    """What a policy that ignores the jump's size orders in the given states. Shapes are as in `Moment`."""
    shocks = factor.new_zeros(len(factor), dynamics.shocks) if shocks is None else shocks
    jumps = torch.zeros_like(factor), torch.zeros_like(demand)
    now = Moment(time, factor, demand, capacity, source.long(), *jumps, shocks)
    room = (dynamics.limit(time).T - capacity).where(dynamics.in_time(time).T, 0.0)
    return torch.minimum(_ask(policy, now), room).relu()


def _in_turn(
    policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None, allowed: Tensor
) -> Tensor:
    levels = [seen := start.T]
    shares = allowed.permute(1, 2, 0).to(start).unbind()
    limits = () if limit is None else limit.permute(1, 2, 0).unbind()
    for row, respond in enumerate(_responses(policy, decisions, len(start))):
        seen = (
            levels[-1] if decisions.stale is None else seen.where(decisions.stale[row, :, None], levels[-1])
        )
        level = torch.addcmul(levels[-1], respond(seen), shares[row])
        levels.append(level.clamp(max=limits[row]) if limits else level)
    return torch.stack(levels).permute(2, 0, 1).contiguous()


def _at_once(
    policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None, allowed: Tensor
) -> Tensor:
    wanted = _ask(policy, _moments(decisions, slice(None), len(start))).T.unflatten(1, decisions.time.shape)
    levels = torch.cat([start[:, None], wanted * allowed], 1).cumsum(1)
    if limit is None:
        return levels
    # What the limit has cut so far is the largest excess so far. The clamps only undo rounding.
    cut = (levels[:, 1:] - limit).relu().cummax(1).values
    return torch.cat([start[:, None], (levels[:, 1:] - cut).clamp(max=limit)], 1).cummax(1).values


def _responses(policy: Policy, decisions: Decisions, assets: int) -> Iterator[Callable[[Tensor], Tensor]]:
    """For each decision in turn, the installation as a function of the capacity; both are (n, assets)."""
    rows, paths = decisions.time.shape
    if isinstance(policy, Precomputing):
        block = max(1, MOMENTS_AHEAD // paths)
        for row in range(0, rows, block):
            now = _moments(decisions, slice(row, row + block), assets)
            yield from policy.responses(now, min(block, rows - row))
    else:
        for row in range(rows):
            yield partial(_ask, policy, _moments(decisions, slice(row, row + 1), assets))


def _moments(decisions: Decisions, rows: slice, assets: int) -> Moment:
    """The capacity is NaN, which makes it loud when a policy reads one that it promised to ignore."""
    factor = decisions.factor[:, rows].flatten(1).T
    return Moment(
        time=decisions.time[rows].flatten(),
        factor=factor,
        demand=decisions.demand[rows].flatten(),
        capacity=factor.new_full((1, 1), math.nan).expand(len(factor), assets),
        source=decisions.source[rows].flatten(),
        factor_jump=decisions.factor_jump[:, rows].flatten(1).T,
        demand_jump=decisions.demand_jump[rows].flatten(),
        shocks=decisions.shocks[:, rows].flatten(1).T,
    )


def _ask(policy: Policy, now: Moment, capacity: Tensor | None = None) -> Tensor:
    amount = policy.install(now if capacity is None else replace(now, capacity=capacity))
    if not isinstance(amount, Tensor) or amount.shape not in (now.factor.shape, now.capacity.shape):
        got = tuple(amount.shape) if isinstance(amount, Tensor) else type(amount).__name__
        columns = "sites" if now.capacity.shape == now.factor.shape else "sites + 1 for the store"
        raise InputError(
            f"{type(policy).__name__}.install returned {got}; it must return a tensor of shape "
            f"(n, {columns}) = {tuple(now.capacity.shape)}"
        )
    if amount.shape != now.capacity.shape:  # a rule that knows only of sites
        amount = torch.nn.functional.pad(amount, (0, 1))
    return amount.clamp(min=0)
