"""Planning a system with shocks from start to end, and asking the finished policy for its orders."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from numpy.typing import ArrayLike
from threadpoolctl import threadpool_limits

from renewcap._utils.arrays import Array
from renewcap.scenarios.futures import Futures
from renewcap.solvers.benders import BendersSettings
from renewcap.solvers.benders.plan import best_orders
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.system_control.policy import OrderPolicy
from renewcap.solvers.system_control.results import FEEDBACK, FIXED_PLAN, IGNORING_SHOCKS, AdaptivePlan
from renewcap.solvers.system_control.rollout import orders_in
from renewcap.system.planning import PlanningProblem
from renewcap.training.monitor import Monitor

FIXED_PLAN_SHARE = 0.38  # of the training's time, when a feedback policy is trained too
QUERY_FUTURES = 4096  # at a time


def solve(
    problem: PlanningProblem,
    settings: ControlSettings,
    adapts: bool,
    seed: int,
    futures: int | None,
    monitor: Monitor,
) -> AdaptivePlan:
    """Find the plan that ignores shocks, the best fixed plan and, if it `adapts`, the best feedback policy.

    All are then costed on the same `futures` fresh futures, or by default on enough for a small error. The
    monitor's stages are "solving" and "evaluating".
    """
    # Lightning takes seconds to import, and a stored run does not need it.
    from renewcap.solvers.system_control.data import FuturesDataModule
    from renewcap.solvers.system_control.evaluation import evaluate
    from renewcap.solvers.system_control.module import SystemControlModule, plan_as_policy
    from renewcap.training.trainer import train

    monitor.progress("solving", 0.0, "the plan without shocks")
    start = best_orders(problem, BendersSettings().tolerance).orders
    problem = PlanningProblem(problem.system, problem.record, problem.threads, np.float32)
    data = FuturesDataModule(problem, start, settings, seed)
    policies = {IGNORING_SHOCKS: plan_as_policy(data, start, adapts=False).eval()}

    phases = {FIXED_PLAN: (0.0, FIXED_PLAN_SHARE), FEEDBACK: (FIXED_PLAN_SHARE, 1.0)}
    with _cores_for_the_dispatch():
        for name, shares in (phases if adapts else {FIXED_PLAN: (0.0, 1.0)}).items():
            module = SystemControlModule(data, adapts=name == FEEDBACK)
            train(module, monitor.phase(*shares, name))
            simpler = orders_in(list(policies.values())[-1], problem, problem.no_shock)[0]
            policies[name] = module.best_policy(simpler)
        return evaluate(data, policies, FEEDBACK if adapts else FIXED_PLAN, futures, monitor)


def orders_for(
    problem: PlanningProblem,
    plan: AdaptivePlan,
    settings: ControlSettings,
    levels: ArrayLike | None = None,
    midyear: ArrayLike | None = None,
) -> Array:
    """Return the chosen policy's orders in MW, (n, assets, years).

    `levels` are the shocks' at each order's date, (n, years, shocks), and 0 by default. `midyear` are those
    of each year's middle, and by default `levels`. They matter only to a risk-averse policy, for what it has
    spent.
    """
    futures = Futures.checked(list(problem.system.shocks), problem.system.horizon, levels, midyear)
    if plan.chosen == FIXED_PLAN:
        return np.repeat(plan.cost.orders[None], len(futures), 0)
    problem = PlanningProblem(problem.system, problem.record, problem.threads, np.float32)
    policy = OrderPolicy(problem, True, settings, seed=0).eval()
    policy.load_state_dict({key: torch.as_tensor(values) for key, values in plan.weights.items()})
    parts = (futures[first : first + QUERY_FUTURES] for first in range(0, len(futures), QUERY_FUTURES))
    with _cores_for_the_dispatch():
        orders = [orders_in(policy, problem, part) for part in parts]
    return np.concatenate([np.empty((0, *plan.cost.orders.shape)), *orders])


@contextmanager
def _cores_for_the_dispatch() -> Iterator[None]:
    """Keep torch and BLAS on one thread. Their arrays are small, and their idle threads spin on the cores."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)
