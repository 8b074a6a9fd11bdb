"""Learning a fixed plan: `policy=fixed_plan`, and the baseline that a feedback network corrects."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.paths import Paths
from renewcap.solvers.deep_control.data import ControlDataModule
from renewcap.solvers.deep_control.fixed_level import lowest_point, natural_size
from renewcap.solvers.deep_control.learner import Learner, Validate
from renewcap.solvers.evaluation import Cost
from renewcap.system.rollout import settle
from renewcap.training.monitor import State


class PlanLearner(Learner):
    """Each date orders a share of the room that is left under the build rate.

    So the plans that are allowed are a box in the parameters, and every parameter always has a gradient. A
    parameter is that share times the date's whole `room`, in `unit`s; with no build rate, it is the order.
    """

    unit: Tensor

    def __init__(self, data: ControlDataModule) -> None:
        super().__init__(data)
        dynamics, dates = self.dynamics, self.dynamics.tensor(data.sampler.dates[data.schedule])
        room = dynamics.limit(dates).T - dynamics.initial_capacity
        self.room = room.where(dynamics.in_time(dates).T, 0.0).relu()  # (dates, assets)
        self.orders = nn.Parameter(torch.zeros_like(self.room))
        self.register_buffer("unit", torch.ones_like(dynamics.initial_capacity))

    @property
    def policy(self) -> OrderSchedule:
        assert self.data.schedule is not None
        return OrderSchedule(self.levels(self.orders.detach()), self.data.schedule)

    def levels(self, orders: Tensor) -> Tensor:
        """All that is ordered after each date, (dates, assets)."""
        amounts = (orders * self.unit).where(self.room > 0, 0.0)
        if not self.dynamics.limited:
            return self.dynamics.initial_capacity + amounts.cumsum(0)
        added = [torch.zeros_like(self.unit)]
        for amount, kept in zip(amounts, 1 - amounts / self.room.where(self.room > 0, 1.0), strict=True):
            added.append(torch.addcmul(amount, added[-1], kept))
        return self.dynamics.initial_capacity + torch.stack(added[1:])

    def prepare(self) -> None:
        pilot, (dates, assets) = self.data.pilot, self.room.shape
        # Orders add up, so with many dates each must move in smaller steps.
        self.unit = natural_size(self.dynamics, pilot) / math.sqrt(dates)
        if self.settings.guided:
            highest = self.room / self.unit
            start = np.minimum(0.5 / assets / math.sqrt(dates), highest.flatten().cpu().numpy() / 2)
            self.orders.copy_(lowest_point(lambda orders: self._cost(orders, pilot), start, highest, 40))
            self.project()

    def costs(self, paths: Paths, update: int) -> tuple[Tensor, Tensor]:
        cost = self._cost(self.orders, paths)
        return cost, cost

    def project(self) -> None:
        self.orders.clamp_(torch.zeros_like(self.room), self.room / self.unit)

    def conclude(self, validate: Validate) -> tuple[State, Cost]:
        return {"levels": self.policy.levels}, validate(self.policy)

    def _cost(self, orders: Tensor, paths: Paths) -> Tensor:
        levels = torch.cat([self.dynamics.initial_capacity[None], self.levels(orders)])
        capacity = levels.T[..., None].expand(-1, -1, paths.demand.shape[-1])
        return settle(self.dynamics, paths, paths.decisions[self.data.schedule], capacity).cost.mean()
