"""Starting points, found on the pilot paths: the scale of each asset, and the best level to build up to."""

from collections.abc import Callable

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from torch import Tensor

from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Paths
from renewcap.system.rollout import settle


def natural_size(dynamics: Dynamics, paths: Paths) -> Tensor:
    """For each asset, the capacity that would meet mean demand alone, or all that can be built if less."""
    share = paths.duration / paths.duration.expand_as(paths.demand).sum()
    demand = float((paths.demand * share).sum()) or 1.0
    output = (paths.factor * share).sum((1, 2, 3)).clamp(min=0.02)
    size = demand / torch.nn.functional.pad(output, (0, dynamics.assets - dynamics.sites), value=1.0)
    room = dynamics.limit(dynamics.tensor(dynamics.model.horizon)) - dynamics.initial_capacity
    return size.minimum(room).where(room > 0, size)


def best_level(dynamics: Dynamics, paths: Paths, schedule: Schedule, size: Tensor) -> Tensor:
    """The cost is convex in the level where no build rate binds, so a local method finds the best."""
    decisions, initial = paths.decisions[schedule], dynamics.initial_capacity
    if not decisions.real.any():
        return initial
    allowed = decisions.real & dynamics.in_time(decisions.time)
    room = (dynamics.limit(decisions.time) - initial[:, None, None]).where(allowed, 0.0).cummax(1).values
    room = torch.nn.functional.pad(room, (0, 0, 1, 0))

    def mean_cost(shares: Tensor) -> Tensor:
        capacity = initial[:, None, None] + room.minimum((shares * size)[:, None, None])
        return settle(dynamics, paths, decisions, capacity).cost.double().mean()

    start = np.full(dynamics.assets, 0.5 / dynamics.assets)
    return initial + lowest_point(mean_cost, start, room.amax((1, 2)) / size) * size


@torch.enable_grad()
def lowest_point(
    cost: Callable[[Tensor], Tensor], start: NDArray[np.float64], highest: Tensor, evaluations: int = 80
) -> Tensor:
    """Where `cost` is least, between almost 0 and `highest`, by L-BFGS-B. `start` is flat."""

    def shaped(point: NDArray[np.float64]) -> Tensor:
        return highest.new_tensor(point.tolist()).view(highest.shape)

    def cost_and_slope(point: NDArray[np.float64]) -> tuple[float, NDArray[np.float64]]:
        variables = shaped(point).requires_grad_()
        relative = cost(variables) / scale
        (slope,) = torch.autograd.grad(relative, variables)
        return float(relative.detach()), slope.flatten().double().cpu().numpy()

    scale = float(cost(shaped(start))) or 1.0
    bounds = Bounds(1e-6, highest.flatten().double().clamp(min=1e-6).cpu().numpy())
    options = {"maxfun": evaluations, "ftol": 1e-7}
    return shaped(
        minimize(cost_and_slope, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    )
