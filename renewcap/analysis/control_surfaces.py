"""What a feedback policy installs, as a function of two of its arguments with the others held."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.arrays import Array32
from renewcap.analysis.policy_sample import PolicySample
from renewcap.policies.base import decision_dates
from renewcap.system.rollout import orders_in_states

MAX_ASSETS = 3
MAX_SOURCES = 4
POINTS = 40

View = Literal["time and capacity", "weather and demand"]


@dataclass(frozen=True)
class Surface:
    """The installation of one asset on a grid.

    Arguments that are not on the grid are at their medians over `PolicySample.traces` at the time. Against
    weather and demand, the time is 0.
    """

    asset: int
    source: int | None  # whose jump the policy answers; None on a date
    view: View
    x: Array32
    y: Array32
    amount: Array32  # (y, x)


def control_surfaces(sample: PolicySample) -> list[list[Surface]]:
    """Evaluate the policy on grids: a row of surfaces for each of the most frequent jump sources.

    The largest assets are each shown against time and capacity, unless there is only one date. A lone site is
    shown against weather and demand too. So there may be no surface at all.
    """
    views: list[tuple[int, View]] = []
    if len(decision_dates(sample.schedule, sample.model.horizon)) != 1:
        views += [(asset, "time and capacity") for asset in sample.largest_assets(MAX_ASSETS)]
    if sample.dynamics.n_assets == 1:
        views.append((0, "weather and demand"))
    if not views:
        return []
    sources: list[int | None] = [None]
    if sample.schedule is None and sample.model.sources:
        intensities = np.array([source.intensity for source in sample.model.sources.values()])
        sources = sorted(np.argsort(-intensities, kind="stable")[:MAX_SOURCES].tolist())
    return [[_surface(sample, asset, source, view) for asset, view in views] for source in sources]


@torch.no_grad()
def _surface(sample: PolicySample, asset: int, source: int | None, view: View) -> Surface:
    traces = sample.traces
    over_time = view == "time and capacity"
    x, y = _time_and_capacity(sample, asset) if over_time else _weather_and_demand(sample)
    across, up = (part.flatten() for part in torch.meshgrid(x, y, indexing="xy"))
    time = across if over_time else torch.zeros_like(across)
    rows = np.searchsorted(traces.time, time.numpy() - 1e-6 * sample.model.horizon)
    rows = rows.clip(max=len(traces.time) - 1)
    factor, demand, capacity = (
        torch.as_tensor(np.median(part, -1)[..., rows].T)
        for part in (traces.factor, traces.demand, traces.capacity)
    )
    if over_time:
        capacity[:, asset] = up
    else:
        factor[:, asset], demand = across, up
    sources = torch.full_like(time, source or 0, dtype=torch.long)
    amount = orders_in_states(sample.dynamics, sample.policy, time, factor, demand, capacity, sources)
    return Surface(asset, source, view, x.numpy(), y.numpy(), amount[:, asset].view(len(y), len(x)).numpy())


def _time_and_capacity(sample: PolicySample, asset: int) -> tuple[Tensor, Tensor]:
    """The decision dates, or even times, and capacities up to a little more than is ever reached."""
    dates, grid = decision_dates(sample.schedule, sample.model.horizon), sample.traces.time
    times = dates[:: 1 + len(dates) // 100] or grid[:: len(grid) // POINTS].tolist()
    initial = float(sample.dynamics.initial_capacity[asset])
    highest = 1.2 * max(float(sample.capacities.over_time[asset].max()), initial)
    return torch.tensor(times), torch.linspace(initial, highest or 1.0, POINTS)


def _weather_and_demand(sample: PolicySample) -> tuple[Tensor, Tensor]:
    """Capacity factors and demands that reach a little beyond those of the scenarios."""
    factor, demand = sample.traces.factor, sample.traces.demand
    return (
        torch.linspace(0, min(0.99, 1.1 * float(factor.max())) or 0.99, POINTS),
        torch.linspace(0.9 * float(demand.min()), 1.1 * float(demand.max()) or 1.0, POINTS),
    )
