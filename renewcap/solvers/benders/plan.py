"""The best yearly orders for a system in a known future, with a bound that no plan can beat.

The master's columns are the orders and the standing capacity, and each year's dispatch gives it a cut. Once
the bounds have met, the orders are tidied: the search leaves small remains of earlier trials in them.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from renewcap._utils.arrays import Array
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.scenarios.futures import Futures
from renewcap.solvers.benders.master import Bounds, Cuts, Investments, Master, iterate, minimise
from renewcap.system.outcome import Outcome, evaluate_plan, operate
from renewcap.system.planning import Conditions, PlanningProblem
from renewcap.training.monitor import Monitor, State

SEARCH_SHARE = 0.25  # of the tolerance, for the search; tidying may use the rest
# Orders below these shares of the peak demand count as stray. The largest that the tolerance allows is used.
STRAY_SHARES = (5e-4, 5e-5, 5e-6)
ROUNDING_SHARE = 1e-5  # of the peak demand: orders are rounded to the power of ten below it


@dataclass(frozen=True)
class ShadowPrices:
    """What the plan's limits cost: the most that easing each by one unit saves, discounted.

    It saves less if another limit binds together with it. 0 means slack.
    """

    max_build: Array  # (assets, years), per MW more in that year's order
    max_capacity: Array  # (assets, years), per MW more in that year; lifting a ceiling saves the row's sum
    max_emissions: Array  # (years,), per tonne more in that year


@dataclass(frozen=True)
class BestOrders:
    """The result of the search."""

    orders: Array  # (assets, years), MW
    cost: float
    bound: float  # no plan costs less
    iterations: int
    shadow_prices: ShadowPrices


@dataclass(frozen=True)
class ExactPlan:
    """What `solver=benders` stores."""

    outcome: Outcome
    bound: float
    iterations: int
    shadow_prices: ShadowPrices

    @property
    def gap(self) -> float:
        """The most that the plan can be above the optimum, as a share of its cost."""
        return max(0.0, 1 - self.bound / self.outcome.cost) if self.outcome.cost > 0 else 0.0


def solve(problem: PlanningProblem, tolerance: float, monitor: Monitor | None = None) -> ExactPlan:
    """Find the best plan with no shock, and run it through every hour."""
    best = best_orders(problem, tolerance, monitor)
    cap_price = None if problem.cap is None else best.shadow_prices.max_emissions / problem.fleet.weights
    outcome = evaluate_plan(problem, best.orders, cap_price)
    return ExactPlan(outcome, min(best.bound, outcome.cost), best.iterations, best.shadow_prices)


def best_orders(problem: PlanningProblem, tolerance: float, monitor: Monitor | None = None) -> BestOrders:
    """Find tidy orders whose cost with no shock is within the share `tolerance` of the least possible."""
    monitor = monitor or Monitor()
    conditions = problem.conditions(problem.no_shock)
    master, subproblem = Master(_investments(problem, conditions)), _Subproblem(problem, conditions, monitor)
    start = subproblem.columns(np.zeros_like(problem.fleet.max_build))
    for bounds in iterate(master, subproblem, start, SEARCH_SHARE * tolerance):
        if not subproblem.is_replaying:
            _report(bounds, tolerance, monitor)
    shadow_prices = _shadow_prices(problem, master)

    orders = problem.fleet.within_limits(subproblem.orders(bounds.best))
    # A search that has not converged is not to be made worse by more than the tolerance.
    allowed = max(bounds.bound / (1 - tolerance), bounds.cost * (1 + SEARCH_SHARE * tolerance))
    orders = _without_strays(problem, master, subproblem, orders, allowed, SEARCH_SHARE * tolerance)
    orders = _rounded(problem, subproblem, orders, allowed)
    return BestOrders(orders, subproblem.cost(orders), bounds.bound, bounds.iteration, shadow_prices)


def foresight_bound(problem: PlanningProblem, future: Futures, start: Array, tolerance: float) -> float:
    """Return a cost that no plan can beat in one `future`, even if it knows that future from the outset.

    The search starts from the orders `start`, and stops within the share `tolerance` of the least cost.
    """
    conditions = problem.conditions(future)
    master, subproblem = (
        Master(_investments(problem, conditions)),
        _Subproblem(problem, conditions, Monitor()),
    )
    return minimise(master, subproblem, subproblem.columns(start), tolerance).bound


class _Subproblem:
    """The cost and the cuts of a trial plan. It keeps them all, and they are the search's checkpoint.

    A resumed search starts from the beginning, and is given the kept answers for as long as it asks about the
    same plans. So it takes the same path as one that was never stopped, without dispatching anything again.
    """

    def __init__(self, problem: PlanningProblem, conditions: Conditions, monitor: Monitor) -> None:
        self.problem, self._conditions, self._monitor = problem, conditions, monitor
        self._answers: list[State] = []
        kept = monitor.resume() or {}
        self._kept = [dict(zip(kept, row, strict=True)) for row in zip(*kept.values(), strict=True)]
        self.is_replaying = False

    def __call__(self, x: Array) -> tuple[float, Cuts]:
        asked = len(self._answers)
        self.is_replaying = asked < len(self._kept) and np.array_equal(self._kept[asked]["x"], x)
        answer = self._kept[asked] if self.is_replaying else self._dispatch(x)
        self._answers.append(answer)
        if not self.is_replaying:
            self._monitor.checkpoint(self._snapshot)
        return float(answer["cost"]), Cuts(answer["intercept"], answer["slopes"], answer["cap_price"])

    def cost(self, orders: Array) -> float:
        return self(self.columns(orders))[0]

    def columns(self, orders: Array) -> Array:
        """Return the master's x for `orders`."""
        return np.append(orders, self.problem.fleet.standing(orders))

    def orders(self, x: Array) -> Array:
        return x.reshape(2, -1, self.problem.system.horizon)[0]

    def _dispatch(self, x: Array) -> State:
        orders, standing = x.reshape(2, -1, self.problem.system.horizon)
        running = self.problem.running_cost(standing, self._conditions)
        capital = self.problem.fleet.capital_cost(orders, self._conditions.overnight_multiplier[0])
        cuts = {"intercept": running.intercept, "slopes": running.slopes, "cap_price": running.cap_price}
        return {"x": x, "cost": capital + running.cost.sum(), **cuts}

    def _snapshot(self) -> State:
        return {key: np.array([answer[key] for answer in self._answers]) for key in self._answers[0]}


def _investments(problem: PlanningProblem, conditions: Conditions) -> Investments:
    """State the master. Its x is the orders and then the standing capacity, each (assets, years)."""
    fleet, size = problem.fleet, problem.fleet.initial.size
    price = fleet.order_price(conditions.overnight_multiplier[0])
    initial = fleet.initial.ravel()
    return Investments(
        cost=np.append(price, np.zeros(size)),
        constant=fleet.sunk_cost,
        lower=np.append(np.zeros(size), np.full(size, -np.inf)),
        upper=np.append(fleet.largest_order, np.maximum(fleet.max_capacity, fleet.initial)),
        rows=sparse.hstack(
            [-sparse.block_diag(list(map(sparse.coo_array, fleet.stands))), sparse.eye_array(size)]
        ),
        row_lower=initial,
        row_upper=initial,
        cut_columns=size + np.arange(size).reshape(fleet.initial.shape).T,
        units=np.full(2 * size, problem.peak_demand),
        money=0.01 * problem.peak_demand * _typical_cost(problem, conditions) * fleet.weights.mean(),
    )


def _typical_cost(problem: PlanningProblem, conditions: Conditions) -> float:
    """Return roughly what it costs to supply one MW for a year. Only its order of magnitude matters."""
    fleet = problem.fleet
    per_mwh = conditions.marginal_cost[0, 0] + conditions.carbon_price[0, 0] * problem.emissions
    costs = np.append(fleet.annuity[:, 0] + fleet.fixed_cost, per_mwh * HOURS_A_YEAR)
    doing_nothing = problem.system.shortfall_per_mwh * HOURS_A_YEAR
    return min(doing_nothing, float(np.median(costs[costs > 0]))) if costs.any() else doing_nothing


def _shadow_prices(problem: PlanningProblem, master: Master) -> ShadowPrices:
    fleet = problem.fleet
    build, capacity = -master.reduced_costs().reshape(2, *fleet.initial.shape)
    negligible = 1e-6 * master.problem.money / problem.peak_demand
    return ShadowPrices(
        max_build=np.where((build > negligible) & fleet.stands.any(1), build, 0.0),
        max_capacity=np.where(capacity > negligible, capacity, 0.0),
        max_emissions=master.weighted_labels() * fleet.weights,
    )


def _report(bounds: Bounds, tolerance: float, monitor: Monitor) -> None:
    for tag, value in (("upper_bound", bounds.cost), ("lower_bound", bounds.bound), ("gap", bounds.gap)):
        monitor.log(f"benders/{tag}", bounds.iteration, value)
    # The gap falls by about the same factor in each iteration.
    goal = SEARCH_SHARE * tolerance
    done = 1.0 if bounds.converged else math.log(min(max(bounds.gap, goal), 1)) / math.log(goal)
    monitor.progress("solving", done, f"gap {100 * bounds.gap:.2g}%" if bounds.gap < 0.99 else "")


def _without_strays(
    problem: PlanningProblem,
    master: Master,
    subproblem: _Subproblem,
    orders: Array,
    allowed_cost: float,
    tolerance: float,
) -> Array:
    """Fix the orders that are nearly 0 or nearly `max_build` at just that, and search again."""
    fleet, columns = problem.fleet, np.arange(orders.size)
    largest = fleet.largest_order
    for share in STRAY_SHARES:
        margin = np.minimum(share * problem.peak_demand, 0.02 * fleet.largest_possible_order)
        tidy, none, full = orders, np.zeros(orders.shape, bool), np.zeros(orders.shape, bool)
        # A new search can leave new strays. Each round fixes more orders, so the rounds come to an end.
        while (((tidy < margin) | (tidy > largest - margin)) & ~none & ~full).any():
            none, full = none | (tidy < margin), full | (tidy > largest - margin)
            start = fleet.within_limits(np.where(none, 0.0, np.where(full, largest, tidy)))
            lower, upper = np.where(full, start, 0.0), np.where(none | full, start, largest)
            master.set_bounds(columns, lower.ravel(), upper.ravel())
            found = minimise(master, subproblem, subproblem.columns(start), tolerance)
            tidy = fleet.within_limits(subproblem.orders(found.best))
        if subproblem.cost(tidy) <= allowed_cost:
            return tidy
    return orders


def _rounded(problem: PlanningProblem, subproblem: _Subproblem, orders: Array, allowed_cost: float) -> Array:
    """Round the orders to the digits that mean something.

    A cap that is met by building may be missed by a hair, and the dispatch would then shed load to meet it.
    So under a cap the orders are raised, by as little as will avoid that.
    """
    fleet, decimals = problem.fleet, -math.floor(math.log10(ROUNDING_SHARE * problem.peak_demand))
    raises = (0.0,) if problem.cap is None else (0.0, 1e-6, 3e-6, 1e-5, 3e-5, 1e-4)
    affordable = []
    for digits in (decimals, decimals + 2):
        for share in raises:
            rounded = np.where(orders >= fleet.largest_order, orders, (orders * (1 + share)).round(digits))
            # Subtracting from a ceiling leaves rounding errors, which must not pass for orders.
            rounded = np.minimum(fleet.within_limits(rounded).round(digits + 4), fleet.largest_order)
            if subproblem.cost(rounded) <= allowed_cost:
                if not _sheds_for_cap(problem, rounded):
                    return rounded
                affordable.append(rounded)
    # Shedding is then the cheapest way to meet the cap.
    return affordable[0] if affordable else orders


def _sheds_for_cap(problem: PlanningProblem, orders: Array) -> bool:
    if problem.cap is None:
        return False
    operation = operate(problem, orders)
    uncapped = problem.dispatcher.run(operation.cases)
    return bool((operation.means.unmet > uncapped.unmet + 1e-12 * problem.peak_demand).any())
