"""Placing the mesh's nodes: densely where paths go, and ever more thinly away from there."""

import numpy as np
import torch
from scipy.special import exprel
from torch import Tensor

from renewcap._utils.arrays import Array
from renewcap._utils.random import jump_counts, stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Policy
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.grid.mesh import CapacityScale
from renewcap.system.rollout import follow_policy
from renewcap.training.monitor import State

PILOT_PATHS = 2000
SHARES = (np.arange(16) + 0.5) / 16  # evenly spaced shares of the horizon, or of a distribution


def place_nodes(dynamics: Dynamics, policy: Policy | None, points: int, capacity_points: int) -> State:
    """Return the layout of a mesh that suits `policy`. With no policy, it covers a wide range."""
    weather = [_weather_nodes(dynamics, component, points) for component in (0, 1)]
    capacity, span = _capacity_nodes(dynamics, policy, capacity_points)
    return {"nodes": [torch.as_tensor(nodes) for nodes in (*weather, capacity)], "span": span}


def _moments(dynamics: Dynamics, component: int, time: Array) -> tuple[Array, Array, float]:
    """Return the mean and the spread of what jumps have added to H by `time`, and the largest mean jump."""
    rates = dynamics.intensities.double().numpy()
    sizes = dynamics.mean_jump_sizes[component].double().numpy()
    decay = -float(dynamics.reversion[component]) * time
    variance = 2 * (rates @ sizes**2) * time * exprel(2 * decay)
    return (rates @ sizes) * time * exprel(decay), np.sqrt(variance), sizes[rates > 0].max(initial=0)


def _typical_state(dynamics: Dynamics) -> tuple[float, float]:
    """Estimate the mean capacity factor and the mean demand."""
    time = SHARES * dynamics.model.horizon
    latent = [
        part.initial_latent * np.exp(-part.reversion * time) + _moments(dynamics, index, time)[0]
        for index, part in enumerate(dynamics.model.components)
    ]
    factor, demand = dynamics.observe(dynamics.tensor(time), dynamics.tensor(np.array(latent)))
    return float(factor.mean()) or 1.0, float(demand.mean()) or dynamics.model.demand.initial or 1.0


def _weather_nodes(dynamics: Dynamics, component: int, points: int) -> Array:
    """Place the nodes of the site's H (`component` 0) or demand's (1), as offsets from its decay."""
    model, part = dynamics.model, dynamics.model.components[component]
    is_demand = part is model.demand
    time = SHARES * model.horizon
    mean, spread, jump_size = _moments(dynamics, component, time)
    # The change in H that matters: it takes V most of the way to 1, or doubles demand.
    unit = (_typical_state(dynamics)[1] if is_demand else 1.0) / part.season(time).mean()
    top = max(1.05 * mean[-1] + 5 * spread[-1] + 8 * jump_size, unit if is_demand else 3 * unit)
    width = np.maximum(spread, jump_size / 2).clip(min=unit / 100) if jump_size else np.full_like(time, unit)
    if not is_demand:  # V hardly moves once H is many units
        mean, width = mean.clip(max=unit), width.clip(max=unit / 2)
    below = _margin(0.0, -part.initial_latent, points // 5, top / points)
    return np.concatenate([below[::-1], _clustered(mean, width, top, points)])


def _capacity_nodes(dynamics: Dynamics, policy: Policy | None, points: int) -> tuple[Array, float]:
    """Place the nodes of added capacity. Also return the span of those that a path can reach."""
    (site,) = dynamics.model.sites.values()
    factor, demand = _typical_state(dynamics)
    typical_size = demand / factor
    max_build = np.inf if not site.build_rate else site.build_rate * dynamics.model.horizon
    if policy is None:
        span = min(100 * typical_size, max_build)
        core = _clustered(0.0, typical_size / 2, span, points)
    else:
        time, added = _pilot_orders(dynamics, policy)
        span = min(1.25 * float(added.max()) if len(added) else typical_size, max_build)
        visited = CapacityScale(span, 2 * span, site.build_rate).to_coordinate(time, added).numpy()
        centres = np.quantile(visited, SHARES) if len(added) else np.zeros(1)
        core = _clustered(centres, max(centres.std() / 2, centres.mean() / 100) or span / 10, span, points)
    below = _margin(0.0, -site.initial_capacity, points // 8, span / points)
    above = _margin(span, 3 * max(span, typical_size), points // 6, span / points)
    return np.concatenate([below[::-1], core, above]), span


def _pilot_orders(dynamics: Dynamics, policy: Policy) -> tuple[Tensor, Tensor]:
    """Return when `policy` builds on a few fixed paths, and what it has added by then."""
    model, schedule = dynamics.model, policy.decisions_per_year
    sampler, generator = Sampler(dynamics, [schedule]), stream(dynamics.device, "grid")
    paths = min(PILOT_PATHS, 4 * sampler.chunk_size())
    # A policy that acts at jumps gets at least one on each path, however rare they are.
    counts = jump_counts(model.intensity * model.horizon, paths, generator, at_least=int(schedule is None))
    start = dynamics.initial_latent[:, None].expand(-1, paths)
    decisions = sampler.continue_from((0.0, model.horizon), start, counts, generator).decisions[schedule]
    (capacity,) = follow_policy(dynamics, policy, decisions).double()
    builds = (capacity.diff(dim=0) > 0) & capacity[1:].isfinite()
    return decisions.time[builds].double(), (capacity[1:] - capacity[0])[builds]


def _clustered(centres: Array | float, widths: Array | float, top: float, points: int) -> Array:
    """Place nodes on [0, top]: evenly within `widths` of the `centres`, and geometrically further off."""

    def rank(position: Array) -> Array:
        return np.arcsinh((position[:, None] - centres) / widths).mean(1)

    trial = top * np.linspace(0, 1, 4001) ** 4
    ranks = rank(trial)
    return np.interp(np.linspace(ranks[0], ranks[-1], points), ranks, trial)


def _margin(edge: float, end: float, points: int, spacing: float) -> Array:
    """Place nodes from beside `edge` to `end`: at most `points`, and fewer if `spacing` needs fewer."""
    count = min(max(points, 1), int(np.ceil(4 * abs(end - edge) / spacing)))
    return edge + (end - edge) * np.linspace(0, 1, count + 1)[1:] ** 1.5
