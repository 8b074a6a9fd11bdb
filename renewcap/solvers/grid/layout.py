"""Where to put the nodes: densely where paths go, and ever more thinly away from there."""

import numpy as np
import torch
from numpy.typing import NDArray
from scipy.special import exprel
from torch import Tensor

from renewcap._utils.random import jump_counts, stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Policy
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.grid.mesh import Squeeze
from renewcap.system.rollout import build
from renewcap.training.monitor import State

Array = NDArray[np.float64]

PILOT_PATHS = 2000
SHARES = (np.arange(16) + 0.5) / 16  # of the horizon, or of a distribution


def lay_out(dynamics: Dynamics, policy: Policy | None, points: int, capacity_points: int) -> State:
    """The layout of a mesh that suits `policy`, or with none, a first search for one."""
    weather = [_weather_nodes(dynamics, component, points) for component in (0, 1)]
    capacity, span = _capacity_nodes(dynamics, policy, capacity_points)
    return {"nodes": [torch.as_tensor(nodes) for nodes in (*weather, capacity)], "span": span}


def _moments(dynamics: Dynamics, component: int, time: Array) -> tuple[Array, Array, float]:
    """The mean and the spread of what jumps have added to H by `time`, and the largest mean jump."""
    rates, kicks = dynamics.intensities.double().numpy(), dynamics.mean_kicks[component].double().numpy()
    decay = -float(dynamics.reversion[component]) * time
    variance = 2 * (rates @ kicks**2) * time * exprel(2 * decay)
    return (rates @ kicks) * time * exprel(decay), np.sqrt(variance), kicks[rates > 0].max(initial=0)


def _typical(dynamics: Dynamics) -> tuple[float, float]:
    """Roughly the mean capacity factor and the mean demand."""
    time = SHARES * dynamics.model.horizon
    latent = [
        part.initial_latent * np.exp(-part.reversion * time) + _moments(dynamics, index, time)[0]
        for index, part in enumerate(dynamics.model.components)
    ]
    factor, demand = dynamics.observe(dynamics.tensor(time), dynamics.tensor(np.array(latent)))
    return float(factor.mean()) or 1.0, float(demand.mean()) or dynamics.model.demand.initial or 1.0


def _weather_nodes(dynamics: Dynamics, component: int, points: int) -> Array:
    model, part = dynamics.model, dynamics.model.components[component]
    time = SHARES * model.horizon
    mean, spread, kick = _moments(dynamics, component, time)
    # The change in H that matters: it takes V most of the way to 1, or doubles demand.
    unit = (_typical(dynamics)[1] if component else 1.0) / part.season(time).mean()
    top = max(1.05 * mean[-1] + 5 * spread[-1] + 8 * kick, unit if component else 3 * unit)
    width = np.maximum(spread, kick / 2).clip(min=unit / 100) if kick else np.full_like(time, unit)
    if not component:  # V hardly moves once H is many units
        mean, width = mean.clip(max=unit), width.clip(max=unit / 2)
    below = _margin(0.0, -part.initial_latent, points // 5, top / points)
    return np.concatenate([below[::-1], _spread(mean, width, top, points)])


def _capacity_nodes(dynamics: Dynamics, policy: Policy | None, points: int) -> tuple[Array, float]:
    (site,), (factor, demand) = dynamics.model.sites.values(), _typical(dynamics)
    enough = demand / factor
    most = np.inf if not site.build_rate else site.build_rate * dynamics.model.horizon
    if policy is None:
        span = min(100 * enough, most)
        core = _spread(0.0, enough / 2, span, points)
    else:
        time, added = _pilot(dynamics, policy)
        span = min(1.25 * float(added.max()) if len(added) else enough, most)
        visited = Squeeze(span, 2 * span, site.build_rate).coordinate(time, added).numpy()
        centres = np.quantile(visited, SHARES) if len(added) else np.zeros(1)
        core = _spread(centres, max(centres.std() / 2, centres.mean() / 100) or span / 10, span, points)
    below = _margin(0.0, -site.initial_capacity, points // 8, span / points)
    above = _margin(span, 3 * max(span, enough), points // 6, span / points)
    return np.concatenate([below[::-1], core, above]), span


def _pilot(dynamics: Dynamics, policy: Policy) -> tuple[Tensor, Tensor]:
    """When `policy` builds on a few paths, and what it has added by then. The run's seed has no say."""
    model, schedule = dynamics.model, policy.decisions_per_year
    sampler, generator = Sampler(dynamics, [schedule]), stream(dynamics.device, "grid")
    paths = min(PILOT_PATHS, 4 * sampler.chunk_size())
    # However rare jumps are, a policy that waits for one is seen to act.
    counts = jump_counts(model.intensity * model.horizon, paths, generator, at_least=int(schedule is None))
    start = dynamics.initial_latent[:, None].expand(-1, paths)
    decisions = sampler.continue_from((0.0, model.horizon), start, counts, generator).decisions[schedule]
    (capacity,) = build(dynamics, policy, decisions).double()
    builds = (capacity.diff(dim=0) > 0) & capacity[1:].isfinite()
    return decisions.time[builds].double(), (capacity[1:] - capacity[0])[builds]


def _spread(centres: Array | float, widths: Array | float, top: float, points: int) -> Array:
    """Nodes on [0, top], even within `widths` of the `centres` and geometric further off."""

    def rank(position: Array) -> Array:
        return np.arcsinh((position[:, None] - centres) / widths).mean(1)

    trial = top * np.linspace(0, 1, 4001) ** 4
    ranks = rank(trial)
    return np.interp(np.linspace(ranks[0], ranks[-1], points), ranks, trial)


def _margin(edge: float, end: float, points: int, spacing: float) -> Array:
    """Nodes from beside `edge` to `end`: at most `points`, and fewer if `spacing` needs fewer."""
    count = min(max(points, 1), int(np.ceil(4 * abs(end - edge) / spacing)))
    return edge + (end - edge) * np.linspace(0, 1, count + 1)[1:] ** 1.5
