"""What deep control trains: the interface, a rule's thresholds, and a fixed plan. See also `network`."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from renewcap.policies.base import Policy
from renewcap.policies.rules import Rule
from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.paths import Paths
from renewcap.solvers.deep_control.data import ControlDataModule
from renewcap.solvers.deep_control.starting_point import minimise_in_box, typical_size
from renewcap.solvers.evaluation import Cost
from renewcap.system.rollout import evaluate_plan, rollout
from renewcap.training.monitor import State

# Estimates a policy's cost on the validation paths.
Validate = Callable[[Policy], Cost]


class BatchCost(NamedTuple):
    loss: Tensor  # what the update descends on
    logged: Tensor  # the mean cost for the training curve


class Learner(nn.Module):
    """The parameters of one kind of policy, and how they are started, trained and stored."""

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__()
        self.data, self.dynamics, self.settings = data, data.dynamics, data.settings

    @property
    def policy(self) -> Policy:
        """The policy that the parameters now stand for."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Choose the starting point."""
        raise NotImplementedError

    def batch_cost(self, paths: Paths, update: int) -> BatchCost:
        """Return the mean cost on one training batch."""
        cost = rollout(self.dynamics, self.policy, paths).cost.mean()
        return BatchCost(cost, cost)

    def project(self) -> None:
        """Bring the parameters back within their bounds, after an update."""

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        """Choose the final policy. Return what a run stores of it, and its validation cost."""
        raise NotImplementedError

    @torch.no_grad()
    def pilot_cost(self, policy: Policy) -> float:
        """Return the mean cost of `policy` on the pilot paths."""
        return float(rollout(self.dynamics, policy, self.data.pilot).cost.double().mean())


class ThresholdLearner(Learner):
    """Tunes a rule's thresholds: one for each site, and one for any store.

    The cost is flat where a threshold is never passed, so a coarse scan comes before gradient descent.
    """

    unit: Tensor

    def __init__(self, data: ControlDataModule, rule: Rule) -> None:
        super().__init__(data)
        self.rule = rule
        start = self.dynamics.tensor(rule.A)
        if not start.dim():
            start = start.expand(self.dynamics.n_assets if rule.per_asset else self.dynamics.n_sites)
        self.shares = nn.Parameter(start.clone())  # the thresholds, in multiples of `unit`
        self.register_buffer("unit", torch.ones_like(start[0]))

    @property
    def thresholds(self) -> Tensor:
        return self.shares * self.unit

    @property
    def policy(self) -> Rule:
        return self._rule_with(self.thresholds)

    def prepare(self) -> None:
        candidates = [self.thresholds]
        if self.settings.guided:
            # A threshold is either on a capacity factor, which is of size 1, or on demand.
            multiples = np.geomspace(0.01, 100, 41)
            on_demand = multiples[10:-15] * float(self.data.pilot.demand.mean())
            candidates += [torch.full_like(self.shares, level) for level in (*multiples, *on_demand)]
        best = min(candidates, key=lambda thresholds: self.pilot_cost(self._rule_with(thresholds)))
        self.unit.fill_(float(best.max()) or 1.0)
        self.shares.copy_(best / self.unit)

    def project(self) -> None:
        self.shares.clamp_(min=0)

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        return {"A": [float(f"{value:.6g}") for value in self.thresholds.tolist()]}, validate(self.policy)

    def _rule_with(self, thresholds: Tensor) -> Rule:
        # A copy is not validated, so `A` stays a tensor and keeps its gradient.
        return self.rule.model_copy(update={"A": thresholds})


class PlanLearner(Learner):
    """Learns a fixed plan: for `policy=fixed_plan`, and as the baseline that a feedback network corrects.

    Each date orders a share of what the build rate still allows. So the feasible plans are a box in the
    parameters, and every parameter always has a gradient. A parameter is that share times the date's
    `max_build`, in multiples of `unit`. With no build rate, it is simply the order.
    """

    unit: Tensor

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__(data)
        dynamics = self.dynamics
        dates = dynamics.tensor(data.sampler.dates[data.schedule])
        # (dates, assets): the most that a date could order if nothing had been ordered before.
        max_build = dynamics.max_capacity(dates).T - dynamics.initial_capacity
        self.max_build = max_build.where(dynamics.arrives_in_time(dates).T, 0.0).relu()
        self.orders = nn.Parameter(torch.zeros_like(self.max_build))
        self.register_buffer("unit", torch.ones_like(dynamics.initial_capacity))

    @property
    def policy(self) -> OrderSchedule:
        assert self.data.schedule is not None
        return OrderSchedule(self._levels(self.orders.detach()), self.data.schedule)

    def prepare(self) -> None:
        pilot = self.data.pilot
        dates, assets = self.max_build.shape
        # Orders add up, so with many dates each must move in smaller steps.
        self.unit = typical_size(self.dynamics, pilot) / math.sqrt(dates)
        if self.settings.guided:
            upper = self.max_build / self.unit
            start = np.minimum(0.5 / assets / math.sqrt(dates), upper.flatten().cpu().numpy() / 2)
            best = minimise_in_box(
                lambda orders: self._mean_cost(orders, pilot), start, upper, evaluations=40
            )
            self.orders.copy_(best)
            self.project()

    def batch_cost(self, paths: Paths, update: int) -> BatchCost:
        cost = self._mean_cost(self.orders, paths)
        return BatchCost(cost, cost)

    def project(self) -> None:
        self.orders.clamp_(torch.zeros_like(self.max_build), self.max_build / self.unit)

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        return {"levels": self.policy.levels}, validate(self.policy)

    def _levels(self, orders: Tensor) -> Tensor:
        """Turn the parameters into the total ordered after each date, (dates, assets)."""
        can_build = self.max_build > 0
        amounts = (orders * self.unit).where(can_build, 0.0)
        if not self.dynamics.has_build_rates:
            return self.dynamics.initial_capacity + amounts.cumsum(0)
        shares = amounts / self.max_build.where(can_build, 1.0)
        added = [torch.zeros_like(self.unit)]
        for amount, remainder in zip(amounts, 1 - shares, strict=True):
            added.append(torch.addcmul(amount, added[-1], remainder))  # added + share x (max_build - added)
        return self.dynamics.initial_capacity + torch.stack(added[1:])

    def _mean_cost(self, orders: Tensor, paths: Paths) -> Tensor:
        levels = torch.cat([self.dynamics.initial_capacity[None], self._levels(orders)])
        plan = levels.T[..., None].expand(-1, -1, paths.count)
        return evaluate_plan(self.dynamics, paths, paths.decisions[self.data.schedule], plan).cost.mean()
