"""The paper's time-stepping scheme, applied to H.

The running cost is taken at the start of each step. A policy sees the state at the start of the step and
installs once for each jump in it. A date is moved to the start of its step. Daily shapes are read at a random
time of the step, since steps of whole days would all start in the same hour.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule
from renewcap.scenarios.jumps import Jumps
from renewcap.scenarios.paths import Decisions, Paths, accumulate_, arrived, pick


def euler_paths(
    dynamics: Dynamics,
    window: tuple[float, float],
    latent: Tensor,
    jumps: Jumps,
    dates: Mapping[Schedule, Sequence[float]],
    step_length: float,
    generator: Generator,
) -> Paths:
    """As `exact_paths`, over a window of whole steps."""
    start, paths = window[0], latent.shape[1]
    steps = round((window[1] - start) / step_length)
    grid = dynamics.tensor(start + step_length * np.arange(steps))
    step = (jumps.offset / step_length).long().clamp_(max=steps - 1)

    states = latent.new_zeros(len(latent), steps + 1, paths)
    states.scatter_add_(1, (step + 1).expand_as(jumps.kick), jumps.kick)
    states[:, 0] = latent
    accumulate_(states, (1 - dynamics.reversion * step_length)[:, None, None].expand_as(states))
    time = grid[None, :, None].expand(1, steps, paths)
    clock = time + step_length * uniform(generator, *time.shape) if dynamics.shaped else None
    balance = dynamics.balance(time, states[:, None, :-1], clock)

    def taken(ordered: Tensor, rows: Tensor) -> Tensor:
        """For orders that, with no lead time, stand from `rows` on."""
        count = rows.new_zeros(steps + 1, paths).scatter_add_(0, rows, torch.ones_like(rows)).cumsum(0)[:-1]
        return count.minimum(arrived(dynamics, ordered, time[0])) if dynamics.delayed else count

    decisions: dict[Schedule, Decisions] = {}
    for schedule, days in dates.items():
        if schedule is None:
            stale = torch.diff(step, dim=0, prepend=step[:1] - 1) == 0
            marks = (jumps.real, jumps.source, jumps.kick)
            decisions[schedule] = Decisions.at_jumps(
                dynamics, grid[step], pick(states, step), marks, taken(grid[step], step + 1), stale
            )
        else:
            index = np.clip((np.asarray(days) - start) / step_length + 1e-6, 0, steps - 1).astype(np.int64)
            rows = torch.as_tensor(index, device=dynamics.device)[:, None].expand(-1, paths)
            when = grid[rows]
            decisions[schedule] = Decisions.seeing(dynamics, when, pick(states, rows), taken(when, rows))
    duration = torch.full_like(time[0], step_length)
    return Paths.weighed(dynamics, time, duration, balance, decisions, states[:, -1], jumps.kick.sum(1))
