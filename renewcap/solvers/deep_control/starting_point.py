"""Where training starts: each asset's typical size, and the best fixed level, both found on pilot paths."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from torch import Tensor

from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Paths
from renewcap.system.rollout import evaluate_plan

MIN_CAPACITY_FACTOR = 0.02  # keeps the size of a site that hardly produces within reason


def typical_size(dynamics: Dynamics, paths: Paths) -> Tensor:
    """Return the capacity of each asset that would meet mean demand alone, or all that can be built."""
    time_share = paths.duration / paths.duration.expand_as(paths.demand).sum()
    mean_demand = float((paths.demand * time_share).sum()) or 1.0
    mean_factor = (paths.factor * time_share).sum((1, 2, 3)).clamp(min=MIN_CAPACITY_FACTOR)
    stores = dynamics.n_assets - dynamics.n_sites
    size = mean_demand / torch.nn.functional.pad(mean_factor, (0, stores), value=1.0)
    max_build = dynamics.max_capacity(dynamics.tensor(dynamics.model.horizon)) - dynamics.initial_capacity
    return size.minimum(max_build).where(max_build > 0, size)


def best_fixed_level(dynamics: Dynamics, paths: Paths, schedule: Schedule, size: Tensor) -> Tensor:
    """Find the best capacity, (assets,), for a policy that builds up to it as soon as it may.

    The search is in multiples of `size`. The cost is convex in the level where no build rate binds, so a
    local method finds the best.
    """
    decisions, initial = paths.decisions[schedule], dynamics.initial_capacity
    if not decisions.active.any():
        return initial
    allowed = decisions.active & dynamics.arrives_in_time(decisions.time)
    max_build = (dynamics.max_capacity(decisions.time) - initial[:, None, None]).where(allowed, 0.0)
    max_build = torch.nn.functional.pad(max_build.cummax(1).values, (0, 0, 1, 0))  # shaped like a plan

    def mean_cost(multiples: Tensor) -> Tensor:
        plan = initial[:, None, None] + max_build.minimum((multiples * size)[:, None, None])
        return evaluate_plan(dynamics, paths, decisions, plan).cost.double().mean()

    start = np.full(dynamics.n_assets, 0.5 / dynamics.n_assets)
    return initial + minimise_in_box(mean_cost, start, max_build.amax((1, 2)) / size) * size


@torch.enable_grad()
def minimise_in_box(
    cost: Callable[[Tensor], Tensor], start: NDArray[np.float64], upper: Tensor, evaluations: int = 80
) -> Tensor:
    """Minimise `cost` between almost 0 and `upper` by L-BFGS-B, from the flattened point `start`."""

    def as_tensor(point: NDArray[np.float64]) -> Tensor:
        return upper.new_tensor(point.tolist()).view(upper.shape)

    def cost_and_gradient(point: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        variables = as_tensor(point).requires_grad_()
        relative_cost = cost(variables) / scale
        (gradient,) = torch.autograd.grad(relative_cost, variables)
        return float(relative_cost.detach()), gradient.flatten().double().cpu().numpy()

    scale = float(cost(as_tensor(start))) or 1.0
    bounds = Bounds(1e-6, upper.flatten().double().clamp(min=1e-6).cpu().numpy())
    options = {"maxfun": evaluations, "ftol": 1e-7}
    found = minimize(cost_and_gradient, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options)
    return as_tensor(found.x)
