"""Applying a policy to paths, and what that costs. Every solver and report of a capacity model uses this.

A rollout has two steps. `follow_policy` asks the policy for its orders, which gives a *plan*: the total
capacity ordered at the start and after each decision, (assets, decisions + 1, n). `evaluate_plan` then finds
what stands at each node, dispatches it, and adds up the costs.

This is `fleet` and `dispatch` for tensors. Every path has its own weather and its own decision times, and
gradients reach the policy.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import torch
from torch import Tensor

from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Storage
from renewcap.policies.base import Moment, Policy, Precomputing
from renewcap.scenarios.paths import Decisions, Paths, count_arrivals, gather_rows
from renewcap.system.storage import StoreOperation, run_store

PRECOMPUTED_MOMENTS = 2048  # at a time, so that a network's hidden values stay in the CPU's cache


@dataclass(frozen=True)
class Outcome:
    """What a plan does on `n` paths. Costs are discounted to t = 0, except for the terminal one."""

    capacity: Tensor  # (assets, decisions + 1, n), the plan
    standing: Tensor  # (assets, nodes or 1, rows, n)
    residual_load: Tensor  # (nodes, rows, n), D - V.C, before the store
    store: StoreOperation | None
    unmet: Tensor  # (nodes, rows, n), after the store
    shortfall: Tensor  # (n,), the cost of unmet demand
    fixed_cost: Tensor  # (n,), the annual costs of what stands
    terminal: Tensor  # (n,), unit_cost . C(T)

    @property
    def investment(self) -> Tensor:
        return self.fixed_cost + self.terminal

    @property
    def cost(self) -> Tensor:
        return self.shortfall + self.investment

    @property
    def curtailed(self) -> Tensor:
        """The surplus that no store takes, (nodes, rows, n)."""
        surplus = -self.residual_load if self.store is None else self.store.output - self.residual_load
        return surplus.relu()

    @property
    def installed(self) -> Tensor:
        """What each decision ordered, over all assets: (decisions, n)."""
        return self.capacity.diff(dim=1).sum(0)

    @property
    def largest_share(self) -> float | None:
        """The share of all new capacity that came with each path's largest installation."""
        total = float(self.installed.sum())
        return float(self.installed.amax(0).sum()) / total if total else None


def rollout(dynamics: Dynamics, policy: Policy, paths: Paths, capacity: Tensor | None = None) -> Outcome:
    """Follow `policy` on `paths`, starting from `capacity`, (assets, n), or from the model's."""
    decisions = paths.decisions[policy.decisions_per_year]
    return evaluate_plan(dynamics, paths, decisions, follow_policy(dynamics, policy, decisions, capacity))


# From a plan to its cost


def evaluate_plan(dynamics: Dynamics, paths: Paths, decisions: Decisions, plan: Tensor) -> Outcome:
    """Dispatch `plan`, (assets, decisions + 1, n), on `paths`, and add up its costs."""
    model = dynamics.model
    standing = standing_capacity(dynamics, paths, decisions, plan)
    load = residual_load(paths.factor, paths.demand, standing)
    unmet, store = unmet_demand(model.storage, load, standing[-1])
    return Outcome(
        capacity=plan,
        standing=standing,
        residual_load=load,
        store=store,
        unmet=unmet,
        shortfall=_shortfall_cost(dynamics, paths, unmet),
        fixed_cost=_fixed_cost(dynamics, paths, standing),
        terminal=terminal_cost(dynamics, plan[:, -1]),
    )


def empty_plan(dynamics: Dynamics, decisions: Decisions) -> Tensor:
    """Return the plan that orders nothing."""
    count, paths = decisions.time.shape
    return dynamics.initial_capacity[:, None, None].expand(-1, count + 1, paths)


def standing_capacity(dynamics: Dynamics, paths: Paths, decisions: Decisions, plan: Tensor) -> Tensor:
    """Return the part of `plan` that has arrived at each node, (assets, nodes or 1, rows, n)."""
    if decisions.arrivals is not None:
        return gather_rows(plan, decisions.arrivals)[:, None]
    return standing_at(dynamics, decisions, plan, paths.time.flatten(0, 1)).unflatten(1, paths.time.shape[:2])


def standing_at(dynamics: Dynamics, decisions: Decisions, plan: Tensor, time: Tensor) -> Tensor:
    """Return the part of `plan` that has arrived by `time`, (points, n): (assets, points, n)."""
    # Gathered path by path, which is how hourly paths lie in memory.
    count = count_arrivals(dynamics, decisions.time, time).mT
    return plan.mT.gather(2, count.expand(-1, plan.shape[2], -1)).mT


def residual_load(factor: Tensor, demand: Tensor, capacity: Tensor) -> Tensor:
    """Return demand less the sites' output. `factor` is (sites, ...), and `capacity` is (assets, ...)."""
    return demand - (factor * capacity[: len(factor)]).sum(0)


def unmet_demand(
    storage: Storage | None, load: Tensor, store_power: Tensor, start_full: bool = False
) -> tuple[Tensor, StoreOperation | None]:
    """Return the part of the residual `load` that stays unmet, and what any store does to meet it."""
    if storage is None:
        return load.relu(), None
    store = run_store(storage, load, store_power, start_full)
    return (load + store.change).relu(), store


def terminal_cost(dynamics: Dynamics, capacity: Tensor) -> Tensor:
    """Return the cost of the `capacity` at the horizon, (assets, n), which is not discounted."""
    return dynamics.unit_cost.to(capacity) @ capacity


@torch.enable_grad()
def capacity_prices(dynamics: Dynamics, paths: Paths, decisions: Decisions) -> Tensor:
    """Return what one more unit costs if it is there from the start, and if it is ordered at each decision.

    The result is (assets, decisions + 1, n), in double precision. The investment is linear in the orders,
    so these prices are its gradient.
    """
    orders = torch.zeros_like(empty_plan(dynamics, decisions), dtype=torch.float64, requires_grad=True)
    plan = orders.cumsum(1)
    standing = standing_capacity(dynamics, paths, decisions, plan)
    investment = _fixed_cost(dynamics, paths, standing) + terminal_cost(dynamics, plan[:, -1])
    return torch.autograd.grad(investment.sum(), orders)[0]


def warmup_error(dynamics: Dynamics, windows: Paths, outcome: Outcome) -> float:
    """Return the share of the cost that would be saved if the store began each window full, not empty.

    The true cost lies between the two, so this bounds the error of too short a warm-up.
    """
    storage, power = dynamics.model.storage, outcome.standing[-1]
    unmet_from_full, _ = unmet_demand(storage, outcome.residual_load, power, start_full=True)
    saving = _shortfall_cost(dynamics, windows, outcome.unmet - unmet_from_full)
    return float(saving.sum()) / (float(outcome.cost.sum()) or 1.0)


def _shortfall_cost(dynamics: Dynamics, paths: Paths, unmet: Tensor) -> Tensor:
    return (unmet * paths.shortfall_weight).sum((0, 1)) * dynamics.model.shortfall_price


def _fixed_cost(dynamics: Dynamics, paths: Paths, standing: Tensor) -> Tensor:
    if not any(asset.annual_cost for asset in dynamics.model.assets.values()):
        return standing.new_zeros(paths.count)
    discounted_years = paths.weight.sum_to_size(standing.shape[1:])
    return dynamics.annual_cost.to(standing) @ (standing * discounted_years).sum((1, 2))


# From a policy to a plan


def follow_policy(
    dynamics: Dynamics, policy: Policy, decisions: Decisions, start: Tensor | None = None
) -> Tensor:
    """Return the plan that `policy` makes, from the capacity `start`, (assets, n), or from the model's.

    Orders are clipped to the build rates, and those that would arrive too late are dropped.
    """
    if start is None:
        start = dynamics.initial_capacity[:, None].expand(-1, decisions.time.shape[1])
    if not len(decisions.time):
        return start[:, None]
    limit = None
    if dynamics.has_build_rates:
        limit = torch.maximum(dynamics.max_capacity(decisions.time), start[:, None])
    allowed = decisions.active[None]
    if dynamics.has_lead_times:
        allowed = allowed & dynamics.arrives_in_time(decisions.time)
    follow = _follow_in_turn if policy.reads_capacity else _follow_at_once
    return follow(policy, decisions, start, limit, allowed)


def orders_in_states(
    dynamics: Dynamics,
    policy: Policy,
    time: Tensor,
    factor: Tensor,
    demand: Tensor,
    capacity: Tensor,
    source: Tensor,
    shocks: Tensor | None = None,
) -> Tensor:
    """Return what `policy` orders in the given states, if it ignores the jump's size. See `Moment`."""
    now = Moment(
        time=time,
        factor=factor,
        demand=demand,
        capacity=capacity,
        source=source.long(),
        factor_jump=torch.zeros_like(factor),
        demand_jump=torch.zeros_like(demand),
        shocks=factor.new_zeros(len(factor), dynamics.n_shocks) if shocks is None else shocks,
    )
    max_build = (dynamics.max_capacity(time).T - capacity).where(dynamics.arrives_in_time(time).T, 0.0)
    return torch.minimum(_ask(policy, now), max_build).relu()


def _follow_in_turn(
    policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None, allowed: Tensor
) -> Tensor:
    """Ask about one decision after another, since each depends on the capacity that the last one left."""
    totals = [start.T]  # each is (n, assets)
    seen = start.T
    masks = allowed.permute(1, 2, 0).to(start).unbind()
    limits = () if limit is None else limit.permute(1, 2, 0).unbind()
    for row, respond in enumerate(_responses(policy, decisions, len(start))):
        if decisions.same_step is None:
            seen = totals[-1]
        else:
            seen = seen.where(decisions.same_step[row, :, None], totals[-1])
        total = torch.addcmul(totals[-1], respond(seen), masks[row])
        totals.append(total.clamp(max=limits[row]) if limits else total)
    return torch.stack(totals).permute(2, 0, 1).contiguous()


def _follow_at_once(
    policy: Policy, decisions: Decisions, start: Tensor, limit: Tensor | None, allowed: Tensor
) -> Tensor:
    """Ask about all decisions in one call, for a policy that does not read the capacity."""
    orders = _ask(policy, _moments(decisions, slice(None), len(start))).T.unflatten(1, decisions.time.shape)
    totals = torch.cat([start[:, None], orders * allowed], 1).cumsum(1)
    if limit is None:
        return totals
    # All that the limit has cut off so far is the largest excess over it so far.
    cut_off = (totals[:, 1:] - limit).relu().cummax(1).values
    # The clamp and the running maximum only undo rounding.
    return torch.cat([start[:, None], (totals[:, 1:] - cut_off).clamp(max=limit)], 1).cummax(1).values


def _responses(policy: Policy, decisions: Decisions, assets: int) -> Iterator[Callable[[Tensor], Tensor]]:
    """Yield each decision's orders as a function of the capacity. Both are (n, assets)."""
    rows, paths = decisions.time.shape
    if isinstance(policy, Precomputing):
        block = max(1, PRECOMPUTED_MOMENTS // paths)
        for row in range(0, rows, block):
            now = _moments(decisions, slice(row, row + block), assets)
            yield from policy.responses(now, min(block, rows - row))
    else:
        for row in range(rows):
            yield partial(_ask, policy, _moments(decisions, slice(row, row + 1), assets))


def _moments(decisions: Decisions, rows: slice, assets: int) -> Moment:
    """Flatten some `rows` of `decisions` into what a policy sees, with no capacity yet."""
    factor = decisions.factor[:, rows].flatten(1).T
    return Moment(
        time=decisions.time[rows].flatten(),
        factor=factor,
        demand=decisions.demand[rows].flatten(),
        # NaN exposes a policy that reads the capacity after declaring that it does not.
        capacity=factor.new_full((1, 1), math.nan).expand(len(factor), assets),
        source=decisions.source[rows].flatten(),
        factor_jump=decisions.factor_jump[:, rows].flatten(1).T,
        demand_jump=decisions.demand_jump[rows].flatten(),
        shocks=decisions.shocks[:, rows].flatten(1).T,
    )


def _ask(policy: Policy, now: Moment, capacity: Tensor | None = None) -> Tensor:
    """Call `policy.install`, check its answer, and return orders of at least 0 for every asset."""
    orders = policy.install(now if capacity is None else replace(now, capacity=capacity))
    if not isinstance(orders, Tensor) or orders.shape not in (now.factor.shape, now.capacity.shape):
        got = tuple(orders.shape) if isinstance(orders, Tensor) else type(orders).__name__
        columns = "sites" if now.capacity.shape == now.factor.shape else "sites + 1 for the store"
        raise InputError(
            f"{type(policy).__name__}.install returned {got}; it must return a tensor of shape "
            f"(n, {columns}) = {tuple(now.capacity.shape)}"
        )
    if orders.shape != now.capacity.shape:  # the rule knows only of sites
        orders = torch.nn.functional.pad(orders, (0, 1))
    return orders.clamp(min=0)
