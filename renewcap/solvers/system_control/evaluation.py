"""Costing plans on fresh futures and on the record's true hours, and bounding them by perfect foresight."""

import math
import threading
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.statistics import apply_control_variates, sample_mean
from renewcap.scenarios.futures import Futures, chance_of_a_jump, draw_futures
from renewcap.solvers.benders.plan import foresight_bound
from renewcap.solvers.system_control.control_variates import ControlVariates
from renewcap.solvers.system_control.data import FuturesDataModule, random_stream
from renewcap.solvers.system_control.policy import OrderPolicy
from renewcap.solvers.system_control.results import (
    ENOUGH_HITS,
    AdaptivePlan,
    ForesightBound,
    PlanCosts,
    SampleFutures,
    tail_terms,
)
from renewcap.solvers.system_control.rollout import orders_in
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
FORESIGHT_SHARE = 0.3  # of the evaluation's time


@dataclass(frozen=True)
class _Chunk:
    """The plans in some futures. All but `costs` is about the chosen plan."""

    futures: Futures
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
    chunks, variates = _simulate(data, policies, chosen, futures, monitor.part(0, 1 - FORESIGHT_SHARE))
    exact = PlanningProblem(problem.system, problem.record, problem.threads)  # in double precision

    plans = {
        name: _plan_costs(data, chunks, variates, name, orders_in(policy, problem, problem.no_shock)[0])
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
        bound=_bound(data, chunks, plans[chosen], monitor.part(1 - FORESIGHT_SHARE, 1)),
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
) -> tuple[list[_Chunk], Array]:
    """Return the plans in enough futures, and those futures' control variates."""
    problem, system = data.problem, data.problem.system
    work = system.horizon * problem.record.hours * problem.dispatcher.layers
    usual = int(np.clip(USUAL_WORK / work // CHUNK * CHUNK, FEWEST_FUTURES, USUAL_FUTURES))
    wanted = futures or usual
    chunks: list[_Chunk] = []
    done, variates = 0, ControlVariates(data)
    while done < wanted:
        monitor.progress("evaluating", done / wanted, f"{wanted:,} futures")
        rng = random_stream(data.seed, "evaluation", len(chunks))
        drawn = draw_futures(list(system.shocks.values()), system.horizon, min(CHUNK, wanted - done), rng)
        chunks.append(_cost_plans(problem, policies, chosen, drawn))
        variates.add(drawn)
        done += len(drawn)
        if done == wanted and futures is None:
            costs = _plan_costs(data, chunks, variates.values(), chosen, orders=np.empty(0))
            wanted = max(done, min(_futures_needed(data, costs), MOST_TIMES_USUAL * usual))
    return chunks, variates.values()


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
    return _Chunk(futures, costs, orders, yearly, mean_price)


def _futures_needed(data: FuturesDataModule, costs: PlanCosts) -> int:
    """Return how many futures hold every shock often enough, and bring the errors down to the target."""
    errors = [stderr / mean for mean, stderr in (costs.mean, costs.objective(data.risk)) if mean > 0]
    needed = len(costs.costs) * (max(errors, default=0) / TARGET_ERROR) ** 2
    system = data.problem.system
    chances = [chance_of_a_jump(shock, system.horizon) for shock in system.shocks.values()]
    needed = max([needed, *(ENOUGH_HITS / chance for chance in chances if chance)])
    return CHUNK * math.ceil(needed / CHUNK)


def _plan_costs(
    data: FuturesDataModule, chunks: list[_Chunk], variates: Array, name: str, orders: Array
) -> PlanCosts:
    costs = np.concatenate([chunk.costs[name] for chunk in chunks])
    terms = apply_control_variates(np.array([costs, tail_terms(costs, data.risk.share)]), variates)
    return PlanCosts(orders, costs, *terms)


def _bound(
    data: FuturesDataModule, chunks: list[_Chunk], plan: PlanCosts, monitor: Monitor
) -> ForesightBound:
    """Solve some of the futures with foresight, and subtract the plan's mean regret in them from its cost."""
    problem, total = data.problem, len(plan.costs)
    # Regret is largest where the cost is unusual, so half of the chances go by that. Weights undo the choice.
    unusual = np.abs(plan.costs - np.median(plan.costs))
    chance = (1 / total + unusual / unusual.sum()) / 2 if unusual.any() else np.full(total, 1 / total)
    picked = random_stream(data.seed, "foresight").choice(total, FORESIGHT_FUTURES, p=chance)
    distinct, copies = np.unique(picked, return_inverse=True)
    own = threading.local()

    def solve(index: int) -> float:
        if not hasattr(own, "problem"):  # a dispatcher's scratch arrays serve one caller at a time
            own.problem = PlanningProblem(problem.system, problem.record, precision=np.float32)
        chunk, row = chunks[index // CHUNK], index % CHUNK
        return foresight_bound(own.problem, chunk.futures[[row]], chunk.orders[row], FORESIGHT_TOLERANCE)

    bounds = []
    pool = ThreadPoolExecutor(problem.threads)
    try:
        for bound in pool.map(solve, distinct):
            bounds.append(bound)
            monitor.progress("evaluating", len(bounds) / len(distinct), "the foresight bound")
    finally:
        pool.shutdown(cancel_futures=True)

    regrets, weights = plan.costs[picked] - np.array(bounds)[copies], 1 / (total * chance[picked])
    regret = float(np.average(regrets, weights=weights))
    from_picking = sample_mean(weights * (regrets - regret) / weights.mean()).stderr

    def stderr(terms: Array) -> float:
        """Add the error of the futures themselves, as samples of `terms`, to that of picking among them."""
        variance = np.average((terms - np.average(terms, weights=weights)) ** 2, weights=weights)
        return math.sqrt(from_picking**2 + variance / (total - 1))

    mean = plan.mean.mean - regret
    return ForesightBound(
        mean, stderr(plan.for_mean[picked] - regrets), regret, stderr(regrets), len(distinct)
    )
