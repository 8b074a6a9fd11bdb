"""Policies for yearly orders: a fixed plan, and a feedback network on top of one.

Each year a policy names a *target* for every asset: the capacity that should stand when that year's order
arrives. It orders the difference from what will stand anyway, within the limits. So whatever retires is
replaced without the policy having to learn it, and a year in which too little could be ordered is made up for
later.
"""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from renewcap._utils.arrays import Array
from renewcap._utils.random import stream
from renewcap.scenarios.futures import Futures
from renewcap.solvers.deep_control import ControlSettings
from renewcap.system.planning import PlanningProblem
from renewcap.training.layers import hidden_layers, linear, own_body, standardisation, standardise

UNIT_SHARE = 0.25  # an output of 1 moves a target by the capacity that supplies this share of the mean demand
TABLE_GAIN = 4.0  # an entry of the table is one weight, where the network's output sums many
MARGIN_STEPS = 2.0  # how far a fixed plan's target may stray outside its limits, in steps of the optimiser
SMALLEST_ORDER = 1e-4  # of the peak demand: a finished policy lets less wait for another year
SPENDING_SPREAD = 0.3  # the share of the total cost by which the money spent is scaled


class OrderPolicy(nn.Module):
    """A table of targets by year, plus a network's corrections to it if the policy `adapts`.

    The network sees the year, the shocks' levels and the capacity that is ordered already. A risk-averse one
    also sees the money spent or committed so far, since that decides how near a future is to being among the
    dearest.
    """

    start: Tensor  # (years, assets): the targets of the plan that training starts from
    usual_spending: Tensor  # (years + 1,): what that plan has spent by each year's start, with no shock
    shock_scaling: Tensor

    def __init__(self, problem: PlanningProblem, adapts: bool, settings: ControlSettings, seed: int) -> None:
        super().__init__()
        system, fleet = problem.system, problem.fleet
        assets, years = fleet.initial.shape
        self.adapts = adapts
        self.sees_spending = adapts and system.risk is not None and system.risk.weight > 0
        self.leak = 0.0  # training sets it; see `_InwardGradient`

        # Capacities are in double precision, so that the limits hold to the last digit.
        self._stands, self._initial = torch.tensor(fleet.stands), torch.tensor(fleet.initial)
        self._largest, self._ceiling = torch.tensor(fleet.largest_order), torch.tensor(fleet.max_capacity)
        self._arrival = torch.tensor(
            fleet.stands.argmax(1)
        )  # (assets, years), 0 for an order that never does
        self._buildable = torch.tensor(np.flatnonzero(fleet.largest_order.any(1)))
        self._has_ceilings = bool(np.isfinite(fleet.max_capacity).any())
        self._smallest = torch.tensor(
            np.minimum(0.02 * fleet.largest_possible_order, SMALLEST_ORDER * problem.peak_demand)
        )
        self._units = torch.tensor(_units(problem))
        self._sizes = torch.tensor([abs(shock.mean_size) for shock in system.shocks.values()])

        self.register_buffer("start", torch.zeros(years, assets, dtype=torch.float64))
        self.register_buffer("usual_spending", torch.ones(years + 1, dtype=torch.float64))
        self.register_buffer("shock_scaling", torch.zeros(2, 2 * len(system.shocks)))
        self.table = nn.Parameter(torch.zeros(years, assets))
        if adapts:
            generator = stream(torch.device("cpu"), seed, "weights")
            inputs = 1 + 2 * len(system.shocks) + len(self._buildable) + self.sees_spending
            if settings.network:
                self.body = own_body(settings.network, inputs, settings.width, generator)
            else:
                self.body = hidden_layers(inputs, settings.width, settings.depth, "silu", generator)
            self.head = linear(settings.width, assets, generator, gain=0.0)  # so it starts as the table alone

    @torch.no_grad()
    def start_from(self, standing: Array, usual_spending: Array, sample: Futures) -> None:
        """Start as the plan whose capacity is `standing`, and scale the inputs for futures like `sample`."""
        self.start.copy_(torch.tensor(standing).gather(1, self._arrival).T)
        self.usual_spending.copy_(torch.tensor(usual_spending))
        levels = torch.tensor(sample.at_orders).flatten(0, 1)
        self.shock_scaling.copy_(standardisation(self._shock_features(levels)))

    @torch.no_grad()
    def project(self, step: float) -> None:
        """Keep a fixed plan's targets within a few steps of the limits. `step` is the learning rate.

        A clipped target changes no order, so it could drift far off and take long to return. One that stays
        just outside keeps its order at the limit while an earlier order moves.
        """
        pipeline = self.initial_pipeline(1)
        for year in range(len(self.table)):
            _, pipeline = self(year, torch.empty(1, 0), pipeline, None)
        reached = (pipeline[0].gather(1, self._arrival).T - self.start) / (TABLE_GAIN * self._units)
        self.table.copy_(self.table.clamp(reached - MARGIN_STEPS * step, reached + MARGIN_STEPS * step))

    def initial_pipeline(self, futures: int) -> Tensor:
        """Return what will stand in each year with no order, (futures, assets, years)."""
        return self._initial.expand(futures, -1, -1)

    def forward(
        self, year: int, levels: Tensor, pipeline: Tensor, spent: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Return the orders of `year`, (futures, assets), and the pipeline with them in it.

        `levels` are the shocks' at the start of the year, (futures, shocks). `pipeline` is what will stand in
        each year if nothing more is ordered, (futures, assets, years). `spent` is (futures,), and discounted.
        """
        on_arrival = pipeline[:, torch.arange(pipeline.shape[1]), self._arrival[:, year]]
        shift = TABLE_GAIN * self.table[year]
        if self.adapts:
            shift = shift + self.head(self.body(self._features(year, levels, on_arrival, spent)))
        target = (self.start[year] + self._units * shift).expand_as(on_arrival)

        stands, limit = self._stands[..., year], self._largest[:, year]
        if self._has_ceilings:
            headroom = (self._ceiling - pipeline).masked_fill(stands == 0, torch.inf).amin(-1)
            limit = torch.minimum(limit, headroom.relu())
        wanted = target - on_arrival
        orders = torch.minimum(wanted.clamp(min=0), limit)
        if self.training:
            side = ((wanted > limit).double() - (wanted < 0).double()) * (limit > 0)
            if self.adapts:
                orders = orders + _InwardGradient.apply(target, side, self.leak)
            else:  # `project` keeps the targets near, so a clipped one may have its order's whole gradient
                orders = orders + (target - target.detach()) * side.abs()
        else:
            orders = orders.where(orders >= self._smallest[:, year], 0.0)
        return orders, pipeline + orders[..., None] * stands

    def _features(self, year: int, levels: Tensor, on_arrival: Tensor, spent: Tensor | None) -> Tensor:
        time = torch.full((len(levels), 1), 3 * (year + 0.5) / len(self.table) - 1.5)
        shocks = standardise(self._shock_features(levels), self.shock_scaling)
        capacity = ((on_arrival - self.start[year]) / self._units)[:, self._buildable]
        features = [time, shocks, capacity]
        if spent is not None:
            scale = SPENDING_SPREAD * self.usual_spending[-1].clamp(min=1e-12)
            features.append(((spent - self.usual_spending[year]) / scale).asinh()[:, None])
        return torch.cat([feature.float() for feature in features], 1)

    def _shock_features(self, levels: Tensor) -> Tensor:
        """Give each level in jumps of the mean size, and its logarithm, which tells small ones apart."""
        jumps = levels / self._sizes
        return torch.cat([jumps, jumps.log1p()], 1)


class _InwardGradient(torch.autograd.Function):
    """Zero, with a gradient that brings a target back when its order is clipped and should not be.

    A target outside the limits has no true gradient, and would stay there. So the share `leak` of the order's
    gradient is passed on, where it points back inside. `side` is 1 above the limits, -1 below and else 0.
    """

    @staticmethod
    def forward(context: Any, target: Tensor, side: Tensor, leak: float) -> Tensor:
        context.side, context.leak = side, leak
        return torch.zeros_like(target)

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return context.leak * gradient * (gradient * context.side > 0), None, None


def _units(problem: PlanningProblem) -> Array:
    """Return the capacity by which an output of 1 moves each asset's target, (assets,)."""
    fleet, record = problem.fleet, problem.record
    output = np.ones(len(fleet.initial))
    output[: record.factor.shape[1]] = record.factor.mean(0).clip(min=0.05)
    demand = problem.peak_demand * np.abs(record.demand).mean() / (np.abs(record.demand).max() or 1.0)
    # An asset with tight limits needs finer steps.
    reach = np.minimum(fleet.largest_order.sum(1), (fleet.max_capacity - fleet.initial).max(1))
    units = np.minimum(UNIT_SHARE * demand / output, reach / 2)
    return np.where(units > 0, units, 1.0)
