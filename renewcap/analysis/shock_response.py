"""How a policy's order on one date changes with each shock's level.

The future asked about is a calm one, with average weather and no shock, until a single shock has reached
some level on that date. So the orders before it are the same in every case, and the cases compare. A shock
that changes nothing there, as a fall cannot when nothing is ordered, is put on top of the strongest one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.arrays import Array32
from renewcap._utils.random import stream
from renewcap.analysis.policy_sample import PolicySample
from renewcap.model.shocks import Shock
from renewcap.policies.base import decision_dates
from renewcap.policies.rules import Rule
from renewcap.scenarios.jumps import sample_transition
from renewcap.scenarios.paths import Decisions
from renewcap.system.rollout import follow_policy, orders_in_states

POINTS = 21
MIDDLE = POINTS // 2  # the point of the strongest shock's curve on top of which others are put
LEVEL_SAMPLES = 2000
MAX_DATES = 60  # that are tried


@dataclass(frozen=True)
class ResponseCurve:
    """The order against one shock's level."""

    name: str
    shock: Shock
    change: NDArray[np.float64]  # (points,), from 0: the share by which what it scales has risen or fallen
    chance: Array32  # (points,), of at least that change on the date
    levels: Tensor  # (points, shocks)
    orders: Array32  # (assets, points)
    on_top: bool = False  # whether the strongest shock has come too


@dataclass(frozen=True)
class ShockResponse:
    time: float
    capacity: Array32  # (assets,), all that is ordered before that time
    curves: list[ResponseCurve]  # the strongest first


@torch.no_grad()
def shock_response(sample: PolicySample) -> ShockResponse | None:
    """Find how shocks change one date's order.

    Return None if they change none, or if the state does not decide an order, as with a rule at jumps.
    """
    if not sample.model.shocks or (sample.schedule is None and isinstance(sample.policy, Rule)):
        return None
    calm = _CalmFuture(sample)
    date = _choose_date(sample, calm)
    if date is None:
        return None
    strongest, *others = sorted(_curves(sample, calm, date), key=lambda curve: -_effect(curve.orders))
    curves = [strongest]
    for curve in others:
        if not _effect(curve.orders):
            orders = calm.orders(date, curve.levels + strongest.levels[MIDDLE])
            curve = replace(curve, orders=orders, on_top=True)
        curves.append(curve)
    return ShockResponse(float(calm.time[date]), calm.capacity[:, date].numpy(), curves)


class _CalmFuture:
    """The future with average weather and no shocks. A policy at jumps is asked as each period starts."""

    def __init__(self, sample: PolicySample) -> None:
        self.dynamics = dynamics = sample.dynamics
        self.policy = sample.policy
        dates = decision_dates(sample.schedule, sample.model.horizon)
        self.time = dynamics.tensor(dates or sample.periods.edges[:-1])
        self.source = 0 if dates else int(dynamics.intensities.argmax())
        # The mean of the latent state, which reverts to the inflow from jumps over the rate.
        rate = dynamics.reversion[:, None].clamp(min=1e-12)
        inflow = dynamics.mean_jump_sizes @ dynamics.intensities
        self.latent = dynamics.initial_latent[:, None] * (-rate * self.time).exp()
        self.latent -= inflow[:, None] * (-rate * self.time).expm1() / rate
        dynamics.shock_levels(self.latent).zero_()
        decisions = Decisions.from_latent(dynamics, self.time[:, None], self.latent[..., None], None)
        decisions.source.fill_(self.source)
        self.capacity = follow_policy(dynamics, self.policy, decisions)[..., 0]  # (assets, dates + 1)

    def orders(self, date: int, levels: Tensor) -> Array32:
        """The orders on a date, (assets, n), if the shocks are then at `levels`, (n, shocks)."""
        count = len(levels)
        latent = self.latent[:, date, None].repeat(1, count)
        self.dynamics.shock_levels(latent).copy_(levels.T)
        time, source = self.time[date].expand(count), torch.full((count,), self.source)
        factor, demand = self.dynamics.observe(time, latent)
        capacity = self.capacity[:, date].expand(count, -1)
        amounts = orders_in_states(
            self.dynamics, self.policy, time, factor.T, demand, capacity, source, levels
        )
        return amounts.T.numpy()


def _choose_date(sample: PolicySample, calm: _CalmFuture) -> int | None:
    """The index of the date to ask about, or None if large shocks change the order on no date.

    A third of the way in, shocks have had time to come and orders have time to pay. But build rates or lead
    times may leave no choice then, so this is the nearest date on which shocks matter.
    """
    large = torch.diag(sample.dynamics.tensor([2 * abs(s.mean_size) for s in sample.model.shocks.values()]))
    cases = torch.cat([torch.zeros_like(large[:1]), large])
    dates = range(1, len(calm.time), 1 + len(calm.time) // MAX_DATES)
    effects = {date: _effect(calm.orders(date, cases)) for date in dates}
    largest = max(effects.values(), default=0)
    if largest <= 1e-4 * float(calm.capacity.max()):
        return None
    responsive = [date for date in dates if effects[date] >= largest / 3]
    return min(responsive, key=lambda date: abs(calm.time[date] - sample.model.horizon / 3))


def _curves(sample: PolicySample, calm: _CalmFuture, date: int) -> Iterator[ResponseCurve]:
    """Each shock's curve, up to a round figure near the level that one future in twenty exceeds."""
    dynamics = sample.dynamics
    start = dynamics.initial_latent[:, None].expand(-1, LEVEL_SAMPLES)
    generator = stream(dynamics.device, sample.seed, "levels")
    sampled = dynamics.shock_levels(
        sample_transition(dynamics, start, calm.time[date].expand(LEVEL_SAMPLES), generator)
    ).numpy()
    for index, (name, shock) in enumerate(sample.model.shocks.items()):
        high_level = max(np.quantile(sampled[index], 0.95), abs(shock.mean_size))
        largest = float(f"{abs(shock.multiplier(high_level) - 1):.1g}")
        rises = shock.mean_size > 0
        change = np.linspace(0, largest if rises else min(largest, 0.9), POINTS)
        levels = torch.zeros(POINTS, dynamics.n_shocks)
        levels[:, index] = dynamics.tensor(change if rises else -np.log1p(-change))
        chance = (sampled[index] >= levels[:, index, None].numpy()).mean(1)
        yield ResponseCurve(name, shock, change, chance, levels, calm.orders(date, levels))


def _effect(orders: Array32) -> float:
    """How far `orders`, (assets, cases), move from the first case at most."""
    return float(abs(orders - orders[:, :1]).sum(0).max())
