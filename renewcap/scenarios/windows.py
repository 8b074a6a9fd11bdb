"""Cheap paths for training a policy on dates: each period is judged on a short window of its hours.

Capacity is constant from one date or arrival to the next, and the state is Markov. So a period's expected
cost is found by branching off the state at its start, to a random window that stands for all of it. The
expected cost of a policy is unchanged, but a path's cost is no longer one that could happen: use `Sampler`
for anything else. A store gets some hours to settle first, which are not counted.
"""

import math

import numpy as np
import torch
from torch import Generator

from renewcap._utils.random import uniform
from renewcap.model.dynamics import Dynamics
from renewcap.model.shapes import HOURS_A_YEAR
from renewcap.policies.base import capacity_changes
from renewcap.scenarios.paths import Decisions, Paths, accumulate_, arrived
from renewcap.scenarios.sampler import HOUR_WORK, Sampler
from renewcap.scenarios.transitions import hour_by_hour, later, remembered_jumps

SETTLING = 12  # at first, times the store's own hours, and two days at least
COUNTED = 3  # times the hours of settling
LONE_HOURS = 4  # windows a period, when one hour makes a window


class WindowSampler(Sampler):
    def __init__(self, dynamics: Dynamics, schedule: float, settling: int = 0) -> None:
        super().__init__(dynamics, [schedule])
        self.schedule, self.ordered_jumps, storage = schedule, False, dynamics.model.storage
        least = 24 * math.ceil(max(2, SETTLING * storage.hours / 24)) if storage else 0
        self.settling = max(settling, least)
        self.counted = COUNTED * self.settling or (24 if dynamics.shaped else 1)
        self.repeats = LONE_HOURS if self.counted == 1 else 1
        # Rounded, so that a date and an arrival on the same day do not make a period between them.
        changes = np.array(capacity_changes(dynamics.model, self.dates[schedule]))
        self.starts = np.unique(changes.round(9))
        self.lengths = np.diff(self.starts, append=self.horizon).clip(min=1e-12)

    def values_per_path(self, share: float = 1.0) -> float:
        hours = HOUR_WORK * (self.settling + self.counted) * len(self.dynamics.reversion)
        jumps = remembered_jumps(self.dynamics, float(self.lengths.mean()))
        return len(self.starts) * ((1 + hours) * self.repeats + (1 + self.repeats) * jumps / 2)

    def draw(self, paths: int, generator: Generator) -> Paths:
        dynamics, periods = self.dynamics, len(self.starts)
        components, tensor = len(dynamics.reversion), dynamics.tensor
        gaps = tensor(np.append(0, self.lengths[:-1]))[:, None].expand(-1, paths)
        trunk = later(dynamics, gaps.new_zeros(components, periods * paths), gaps.flatten(), generator)
        trunk = trunk.view(components, periods, paths)
        trunk[:, 0] = dynamics.initial_latent[:, None]
        decay = (-dynamics.reversion[:, None] * tensor(self.lengths)).exp()
        accumulate_(trunk, decay[..., None].repeat(1, 1, paths))

        # A period is cut into equal blocks, which the paths share out evenly from a random first one.
        start, length = (np.repeat(part, self.repeats)[:, None] for part in (self.starts, self.lengths))
        blocks = np.ceil(length * HOURS_A_YEAR / self.counted)
        place = uniform(generator, len(start), 1) + tensor(np.arange(paths) / paths)
        lead = (place.frac_() * tensor(blocks)).floor_() * tensor(
            length / blocks
        ) - self.settling / HOURS_A_YEAR
        branch = trunk.repeat_interleave(self.repeats, 1).flatten(1)
        branch = later(dynamics, branch, lead.relu().flatten(), generator)
        hours = self.settling + self.counted
        latent = hour_by_hour(dynamics, branch, hours, generator).mT.contiguous().unflatten(2, lead.shape)

        hour = np.arange(hours)[:, None, None]
        share = np.where(hour < self.settling, 0, length / blocks * HOURS_A_YEAR - (hour - self.settling))
        share = share.clip(0, 1)
        time = lead + tensor(start + (hour + np.where(share > 0, share, 1) / 2) / HOURS_A_YEAR)
        balance = dynamics.balance(time, latent)
        if self.settling:  # the store starts empty at t = 0
            early = slice(self.settling)
            balance.factor[:, early] *= time[early] >= 0

        days = np.array(self.dates[self.schedule])
        when = tensor(days)[:, None].expand(-1, paths)
        seen = trunk[:, torch.as_tensor(np.searchsorted(self.starts, days.round(9)), device=dynamics.device)]
        taken = arrived(dynamics, when, tensor(start + length / 2)).expand(-1, -1, paths)
        decisions = Decisions.seeing(dynamics, when, seen, taken)
        duration = tensor(share * blocks / (HOURS_A_YEAR * self.repeats))
        return Paths.weighed(dynamics, time, duration, balance, {self.schedule: decisions})


def training_sampler(
    dynamics: Dynamics, schedule: float | None, euler_steps: int | None, settling: int = 0
) -> Sampler:
    """Windows where they are cheaper. The paper's kind of model keeps whole paths, and so its results."""
    whole = Sampler(dynamics, [schedule], euler_steps)
    if schedule is None or euler_steps or not dynamics.model.features:
        return whole
    return min(
        whole, WindowSampler(dynamics, schedule, settling), key=lambda sampler: sampler.values_per_path()
    )
