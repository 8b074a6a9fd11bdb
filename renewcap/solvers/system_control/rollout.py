"""Following a policy through futures, a year at a time, and adding up what each future costs."""

from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.scenarios.futures import Futures
from renewcap.solvers.system_control.policy import OrderPolicy
from renewcap.system.dispatch import Cases
from renewcap.system.planning import PlanningProblem

# From cases to the mean cost of an hour in each, and its slopes in the capacities if they are wanted.
Estimator = Callable[[Cases], tuple[Array, Array | None]]


class Ledger:
    """The discounted costs of some futures. Each year is dispatched once, when its cost is first asked for.

    `estimate` stands in for the dispatch on the record's true hours.
    """

    def __init__(self, problem: PlanningProblem, futures: Futures, estimate: Estimator | None = None) -> None:
        self.problem, self.futures, self._conditions = problem, futures, problem.conditions(futures)
        self._estimate = estimate or (lambda cases: (problem.dispatcher.run(cases).cost, None))
        self._running_cost = np.zeros(len(futures))
        self._slopes = np.zeros((len(futures), *problem.fleet.initial.shape))
        self._years_run = 0

    def spent(self, orders: Array, years: int) -> Array:
        """Return the whole cost of `orders`, and the running cost of the first `years`: (futures,).

        `orders` is (futures or 1, assets, years). Those of the years that have been run must not change.
        """
        fleet, new = self.problem.fleet, slice(self._years_run, years)
        if years > self._years_run:
            cases = self.problem.cases(fleet.standing(orders)[..., new], self._conditions.of_years(new))
            cost, slopes = self._estimate(cases)
            hours = HOURS_A_YEAR * fleet.weights[new]
            self._running_cost += cost.reshape(len(self.futures), -1) @ hours
            if slopes is not None:
                self._slopes[..., new] = slopes.reshape(len(self.futures), len(hours), -1).mT * hours
            self._years_run = years
        return self._running_cost + fleet.capital_cost(orders, self._conditions.overnight_multiplier)

    def total(self, orders: Array) -> Array:
        """Return each future's cost, (futures,)."""
        return self.spent(orders, self.problem.system.horizon)

    def gradient(self) -> Array:
        """Return the slopes of `total` in the orders, (futures, assets, years)."""
        fleet = self.problem.fleet
        return fleet.order_price(self._conditions.overnight_multiplier) + fleet.order_slopes(self._slopes)


def follow(policy: OrderPolicy, ledger: Ledger) -> Tensor:
    """Return the policy's orders in the ledger's futures, (futures, assets, years).

    A year's orders are given only what is known at its start. A fixed plan has one row for all futures.
    """
    levels = torch.from_numpy(np.ascontiguousarray(ledger.futures.at_orders))
    levels = levels if policy.adapts else levels[:1]
    pipeline = policy.initial_pipeline(len(levels))
    orders, so_far = [], np.zeros(pipeline.shape)
    for year in range(levels.shape[1]):
        # No gradient flows through `spent`. At the best policy, that part of the gradient is 0.
        spent = torch.from_numpy(ledger.spent(so_far, year)) if policy.sees_spending else None
        placed, pipeline = policy(year, levels[:, year], pipeline, spent)
        orders.append(placed)
        so_far[..., year] = placed.detach().numpy()
    return torch.stack(orders, -1)


@torch.no_grad()
def orders_in(policy: OrderPolicy, problem: PlanningProblem, futures: Futures) -> Array:
    """Return a finished policy's orders, (futures or 1, assets, years), with spending on the true hours."""
    return follow(policy, Ledger(problem, futures)).numpy()
