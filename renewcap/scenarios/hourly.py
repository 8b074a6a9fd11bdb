"""Paths that have every hour of the horizon, as a store needs.

An hour holds the latent state at its start, and the seasons at its middle. A path's hours lie together in
memory, since they are many and the paths of a chunk are few.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap.model.dynamics import Balance, Dynamics
from renewcap.model.parameters import Model
from renewcap.model.shapes import HOURS_A_YEAR
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Decisions, Paths
from renewcap.scenarios.transitions import hour_by_hour


def hour_count(model: Model) -> int:
    return max(1, math.ceil(model.horizon * HOURS_A_YEAR - 1e-6))


def hour_starts(dynamics: Dynamics) -> Tensor:
    return dynamics.tensor(np.arange(hour_count(dynamics.model)) / HOURS_A_YEAR)


def hourly_paths(
    dynamics: Dynamics, paths: int, dates: Mapping[Schedule, Sequence[float]], generator: Generator
) -> Paths:
    """`paths` paths from the initial state. A decision sees the state at the start of its hour."""
    hours = hour_count(dynamics.model)
    latent = hour_by_hour(dynamics, dynamics.initial_latent[:, None].expand(-1, paths), hours, generator)
    decisions = {}
    for schedule, days in dates.items():
        hour = np.minimum(np.asarray(days) * HOURS_A_YEAR + 1e-6, hours - 1).astype(np.int64)
        seen = latent[..., torch.as_tensor(hour, device=dynamics.device)].mT
        when = dynamics.tensor(days)[:, None].expand(-1, paths)
        decisions[schedule] = Decisions.seeing(dynamics, when, seen, None)
    return on_hours(dynamics, latent, decisions)


def on_hours(dynamics: Dynamics, latent: Tensor, decisions: dict[Schedule, Decisions]) -> Paths:
    """From the state at the start of each hour of the horizon, (components, n, hours)."""
    hour = np.arange(latent.shape[2])
    share = np.minimum(dynamics.model.horizon * HOURS_A_YEAR - hour, 1)
    time, duration = dynamics.tensor(np.array([hour + share / 2, share]) / HOURS_A_YEAR)
    factor, demand, *multipliers = dynamics.balance(time[None], latent)
    growth, price = (part if part is None else part.T[:, None] for part in multipliers)
    balance = Balance(factor.mT[:, :, None], demand.T[:, None], growth, price)
    return Paths.weighed(dynamics, time[:, None, None], duration[:, None, None], balance, decisions)
