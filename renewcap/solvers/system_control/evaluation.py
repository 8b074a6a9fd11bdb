"""Costing plans on fresh futures and on the record's true hours, and bounding them by perfect foresight."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields

import numpy as np

from renewcap._utils.statistics import apply_control_variates, sample_mean
from renewcap.scenarios.futures import Futures, draw_futures
from renewcap.solvers.benders.plan import foresight_bound
from renewcap.solvers.system_control.data import FuturesDataModule, random_stream
from renewcap.solvers.system_control.policy import OrderPolicy
from renewcap.solvers.system_control.results import (
    AdaptivePlan,
    ForesightBound,
    PlanCosts,
    SampleFutures,
    tail_terms,
)
from renewcap.solvers.system_control.rollout import orders_in
from renewcap.system.dispatch import Array
from renewcap.system.outcome import YearlyFigures, evaluate_plan, yearly_figures
from renewcap.system.planning import PlanningProblem
from renewcap.training.monitor import Monitor

CHUNK = 1000  # futures at a time
# By default there are as many futures as `USUAL_WORK` allows, within limits. If the chosen plan's standard
# error is then above `TARGET_ERROR` of its cost, more are added.
USUAL_WORK = 4e10  # futures x years x hours x price layers
FEWEST_FUTURES, USUAL_FUTURES = 2000, 20_000
MOST_TIMES_USUAL = 8
TARGET_ERROR = 0.002
SAMPLE_FUTURES = 1000  # kept whole, for fans
FORESIGHT_FUTURES = 128
FORESIGHT_TOLERANCE = 3e-4
PERIODS = 4  # of the horizon, for each of which a shock's mean multiplier is a control variate
FORESIGHT_SHARE = 0.3  # of the evaluation's time


@dataclass(frozen=True)
class _Chunk:
    """The plans in some futures. All but `costs` is about the chosen plan."""

    futures: Futures
    variates: Array  # (variates, futures), for control
    costs: dict[str, Array]  # (futures,), by plan
    orders: Array  # (futures, assets, years)
    yearly: YearlyFigures
    mean_price: Array  # (futures, years)


def evaluate(
    data: FuturesDataModule,
    policies: Mapping[str, OrderPolicy],
    chosen: str,
    futures: int | None,
    monitor: Monitor,
) -> AdaptivePlan:
    """Cost every policy on the same futures, which training has not seen. `futures` is their number."""
    problem = data.problem
    chunks = _simulate(data, policies, chosen, futures, monitor.part(0, 1 - FORESIGHT_SHARE))
    variates = np.hstack([chunk.variates for chunk in chunks])
    exact = PlanningProblem(problem.system, problem.record, problem.threads)  # in double precision

    plans = {
        name: _plan_costs(data, chunks, name, orders_in(policy, problem, problem.no_shock)[0])
        for name, policy in policies.items()
    }

    def mean(values: list[Array]) -> Array:
        """Average over the futures as the cost is, so that the years add up to it."""
        return apply_control_variates(np.concatenate(values).T, variates).mean(1).clip(min=0)

    names = [part.name for part in fields(YearlyFigures)]
    yearly = {name: mean([getattr(chunk.yearly, name) for chunk in chunks]) for name in names}
    yearly["demand_mwh"] = np.concatenate([chunk.yearly.demand_mwh for chunk in chunks]).mean(0)
    mean_orders = sum(chunk.orders.sum(0) for chunk in chunks) / variates.shape[1]
    first, kept = chunks[0], slice(SAMPLE_FUTURES)
    return AdaptivePlan(
        chosen=chosen,
        plans=plans,
        bound=_bound(problem, first, chosen, plans[chosen], monitor.part(1 - FORESIGHT_SHARE, 1)),
        yearly=YearlyFigures(**yearly),
        mean_price=mean([chunk.mean_price for chunk in chunks]),
        mean_orders=mean_orders,
        mean_standing=problem.fleet.standing(mean_orders),
        sample=SampleFutures(
            levels=first.futures.at_orders[kept],
            orders=first.orders[kept],
            standing=problem.fleet.standing(first.orders[kept]),
            cost=first.yearly.cost[kept],
            emissions=first.yearly.emissions[kept],
        ),
        no_shock=evaluate_plan(exact, plans[chosen].orders),
        weights={key: values.numpy() for key, values in policies[chosen].state_dict().items()},
    )


def _simulate(
    data: FuturesDataModule,
    policies: Mapping[str, OrderPolicy],
    chosen: str,
    futures: int | None,
    monitor: Monitor,
) -> list[_Chunk]:
    problem, system = data.problem, data.problem.system
    work = system.horizon * problem.record.hours * problem.dispatcher.layers
    usual = int(np.clip(USUAL_WORK / work // CHUNK * CHUNK, FEWEST_FUTURES, USUAL_FUTURES))
    wanted = futures or usual
    chunks: list[_Chunk] = []
    done = 0
    while done < wanted:
        monitor.progress("evaluating", done / wanted, f"{wanted:,} futures")
        rng = random_stream(data.seed, "evaluation", len(chunks))
        drawn = draw_futures(list(system.shocks.values()), system.horizon, min(CHUNK, wanted - done), rng)
        chunks.append(_cost_plans(problem, policies, chosen, drawn))
        done += len(drawn)
        if done == wanted and futures is None:
            wanted = max(done, min(_futures_needed(data, chunks, chosen), MOST_TIMES_USUAL * usual))
    return chunks


def _cost_plans(
    problem: PlanningProblem, policies: Mapping[str, OrderPolicy], chosen: str, futures: Futures
) -> _Chunk:
    weights, costs = problem.fleet.weights, {}
    for name, policy in policies.items():
        if name != chosen:
            costs[name] = yearly_figures(problem, orders_in(policy, problem, futures), futures).cost @ weights

    orders = orders_in(policies[chosen], problem, futures)
    cases = problem.cases(problem.fleet.standing(orders), problem.conditions(futures))
    dispatch = problem.dispatcher.run(cases, duals=True)
    assert dispatch.duals is not None
    yearly = yearly_figures(problem, orders, futures, dispatch)
    costs[chosen] = yearly.cost @ weights
    orders = np.broadcast_to(orders, (len(futures), *orders.shape[1:]))
    mean_price = dispatch.duals.mean_price.reshape(len(futures), -1)
    return _Chunk(futures, _control_variates(problem, futures), costs, orders, yearly, mean_price)


def _futures_needed(data: FuturesDataModule, chunks: list[_Chunk], chosen: str) -> int:
    """Return how many futures bring the errors of the chosen plan's mean and objective down to the target."""
    costs = _plan_costs(data, chunks, chosen, orders=np.empty(0))
    errors = [stderr / mean for mean, stderr in (costs.mean, costs.objective(data.risk)) if mean > 0]
    needed = len(costs.costs) * (max(errors, default=0) / TARGET_ERROR) ** 2
    return CHUNK * math.ceil(needed / CHUNK)


def _plan_costs(data: FuturesDataModule, chunks: list[_Chunk], name: str, orders: Array) -> PlanCosts:
    costs = np.concatenate([chunk.costs[name] for chunk in chunks])
    variates = np.hstack([chunk.variates for chunk in chunks])
    terms = apply_control_variates(np.array([costs, tail_terms(costs, data.risk.share)]), variates)
    return PlanCosts(orders, costs, *terms)


def _control_variates(problem: PlanningProblem, futures: Futures) -> Array:
    """Return figures of each future whose true means are 0, (variates, futures).

    They are each shock's multiplier less its expectation, averaged over a few parts of the horizon.
    """
    years, variates = np.arange(problem.system.horizon), []
    for index, shock in enumerate(problem.system.shocks.values()):
        surprise = shock.multiplier(futures.at_midyear[..., index]) - shock.mean_multiplier(years + 0.5)
        scaled = surprise / min(abs(shock.mean_size), 1)
        variates += [part.mean(1) for part in np.array_split(scaled, min(PERIODS, len(years)), axis=1)]
    return np.array(variates)


def _bound(
    problem: PlanningProblem, chunk: _Chunk, chosen: str, plan: PlanCosts, monitor: Monitor
) -> ForesightBound:
    """Solve some futures with foresight. The chosen plan's cost in them is a control variate."""
    count, own = min(FORESIGHT_FUTURES, len(chunk.futures)), threading.local()

    def solve(index: int) -> float:
        if not hasattr(own, "problem"):  # a dispatcher's scratch arrays serve one caller at a time
            own.problem = PlanningProblem(problem.system, problem.record, precision=np.float32)
        return foresight_bound(own.problem, chunk.futures[[index]], chunk.orders[index], FORESIGHT_TOLERANCE)

    bounds = []
    pool = ThreadPoolExecutor(problem.threads)
    try:
        for bound in pool.map(solve, range(count)):
            bounds.append(bound)
            monitor.progress("evaluating", len(bounds) / count, "the foresight bound")
    finally:
        pool.shutdown(cancel_futures=True)

    regret = sample_mean(chunk.costs[chosen][:count] - bounds)
    mean, stderr = plan.mean
    return ForesightBound(mean - regret.mean, math.hypot(stderr, regret.stderr), *regret, count)
