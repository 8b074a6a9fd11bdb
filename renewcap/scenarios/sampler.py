"""Samplers draw batches of paths from the jump model: whole paths, or cheap windows for training."""

import math
from collections.abc import Iterable, Iterator

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, similar_counts, stream, uniform
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule, capacity_changes, decision_dates
from renewcap.scenarios.jumps import (
    accumulate_,
    jumps_per_transition,
    sample_hourly_states,
    sample_jumps,
    sample_transition,
)
from renewcap.scenarios.paths import Decisions, Paths, count_arrivals
from renewcap.scenarios.schemes import euler_paths, exact_paths, hour_count, hourly_paths, knots_per_year

CHUNK_VALUES = 2**19  # components x rows x paths: small enough for a chunk to stay in the CPU's cache
SORTED_CHUNKS = 32  # the paths of so many chunks are sorted together by their number of jumps
HOUR_WORK = 0.2  # the work of one hour, relative to one row between jumps

WARMUP_FACTOR = 12  # a store's shortest warm-up, as a multiple of its own hours
COUNTED_FACTOR = 3  # a window's counted hours, as a multiple of its warm-up
SINGLE_HOUR_WINDOWS = 4  # windows in a period, if each has only one hour


class Sampler:
    """Draws whole paths, with the decisions of each of `schedules`. They are exact without `euler_steps`."""

    def __init__(
        self, dynamics: Dynamics, schedules: Iterable[Schedule] = (None,), euler_steps: int | None = None
    ) -> None:
        self.dynamics = dynamics
        self.horizon = dynamics.model.horizon
        self.euler_steps = euler_steps
        self.dates = {schedule: decision_dates(schedule, self.horizon) for schedule in schedules}
        # If no policy acts at jumps, a store's hours can be drawn without putting the jumps in order.
        self.ordered_jumps = dynamics.model.storage is None or None in self.dates

    def values_per_path(self, share: float = 1.0) -> float:
        """Estimate the work and memory of one path over `share` of the horizon, as a count of numbers.

        Without a store this ignores the schedules. So runs with different schedules are cut into the same
        chunks, and see the same jumps.
        """
        model = self.dynamics.model
        knots = self.euler_steps or knots_per_year(self.dynamics) * self.horizon
        rows = 1 + share * (model.intensity * self.horizon + knots)
        if model.storage:
            rows = HOUR_WORK * hour_count(model) + (rows if self.ordered_jumps else 0)
        return rows * len(self.dynamics.reversion)

    def chunk_size(self, share: float = 1.0) -> int:
        """Return how many paths over `share` of the horizon to draw at a time."""
        return max(16 if self.ordered_jumps else 4, int(CHUNK_VALUES / self.values_per_path(share)))

    def draw(self, paths: int, generator: Generator) -> Paths:
        """Draw `paths` paths over the whole horizon, from the model's initial state."""
        if not self.ordered_jumps:
            return hourly_paths(self.dynamics, paths, self.dates, generator)
        counts = jump_counts(self.dynamics.model.intensity * self.horizon, paths, generator)
        return self._from_start(counts, generator)

    def chunks(self, paths: int, *key: int | str) -> Iterator[tuple[Tensor, Paths]]:
        """Yield the `paths` paths of the random stream `key` in chunks, each with its paths' indices.

        A chunk holds paths with similar numbers of jumps, so one chunk alone is not a fair sample. In the
        order of their indices, the paths are independent.
        """
        device, size = self.dynamics.device, self.chunk_size()
        if not self.ordered_jumps:
            for first in range(0, paths, size):
                indices = torch.arange(first, min(first + size, paths), device=device)
                yield indices, self.draw(len(indices), stream(device, *key, first))
            return
        mean = self.dynamics.model.intensity * self.horizon
        for first in range(0, paths, size * SORTED_CHUNKS):
            counts = jump_counts(mean, min(size * SORTED_CHUNKS, paths - first), stream(device, *key, first))
            for number, index in enumerate(similar_counts(counts, size)):
                yield first + index, self._from_start(counts[index], stream(device, *key, first, number))

    def continue_from(
        self, window: tuple[float, float], latent: Tensor, counts: Tensor, generator: Generator
    ) -> Paths:
        """Draw paths over [start, stop) from the state `latent`, (components, n), with `counts` jumps."""
        start, stop = window
        slack = 1e-9 * self.horizon
        dates = {
            schedule: [max(day, start) for day in days if start - slack <= day < stop - slack]
            for schedule, days in self.dates.items()
        }
        jumps = sample_jumps(self.dynamics, counts, stop - start, generator)
        if self.euler_steps is None:
            return exact_paths(self.dynamics, window, latent, jumps, dates, generator)
        step = self.horizon / self.euler_steps
        return euler_paths(self.dynamics, window, latent, jumps, dates, step, generator)

    def _from_start(self, counts: Tensor, generator: Generator) -> Paths:
        latent = self.dynamics.initial_latent[:, None].expand(-1, len(counts))
        return self.continue_from((0.0, self.horizon), latent, counts, generator)


class WindowSampler(Sampler):
    """Draws cheap paths for training a policy on dates: each period gets one short window of its hours.

    A period runs from one date or arrival to the next, so its capacity is constant. The state is Markov, so
    the period's expected cost can be sampled on a random window that branches off the state at its start.
    A store first runs through some warm-up hours, which are not counted.

    A policy's expected cost is as on whole paths. But one path's cost is not one that could occur, so use
    `Sampler` for anything but means.
    """

    def __init__(self, dynamics: Dynamics, schedule: float, warmup_hours: int = 0) -> None:
        super().__init__(dynamics, [schedule])
        self.schedule = schedule
        self.ordered_jumps = False
        if storage := dynamics.model.storage:
            warmup_days = math.ceil(max(2, WARMUP_FACTOR * storage.hours / 24))
            self.warmup_hours = max(warmup_hours, 24 * warmup_days)
            self.counted_hours = COUNTED_FACTOR * self.warmup_hours
        else:
            self.warmup_hours = 0
            self.counted_hours = 24 if dynamics.has_shapes else 1
        self.windows_per_period = SINGLE_HOUR_WINDOWS if self.counted_hours == 1 else 1
        # Rounded, so that a date and an arrival on the same day do not make a period between them.
        changes = np.array(capacity_changes(dynamics.model, self.dates[schedule]))
        self.period_starts = np.unique(changes.round(9))
        self.period_lengths = np.diff(self.period_starts, append=self.horizon).clip(min=1e-12)

    def values_per_path(self, share: float = 1.0) -> float:
        windows = self.windows_per_period
        hours = HOUR_WORK * (self.warmup_hours + self.counted_hours) * len(self.dynamics.reversion)
        jumps = jumps_per_transition(self.dynamics, float(self.period_lengths.mean()))
        return len(self.period_starts) * ((1 + hours) * windows + (1 + windows) * jumps / 2)

    def draw(self, paths: int, generator: Generator) -> Paths:
        dynamics, tensor = self.dynamics, self.dynamics.tensor
        warmup, windows = self.warmup_hours, self.windows_per_period
        at_period_start = self._period_states(paths, generator)

        # Each period is cut into equal blocks. The paths share them out evenly, from a random first block.
        start = np.repeat(self.period_starts, windows)[:, None]  # (rows, 1)
        length = np.repeat(self.period_lengths, windows)[:, None]
        blocks = np.ceil(length * HOURS_A_YEAR / self.counted_hours)
        position = uniform(generator, len(start), 1) + tensor(np.arange(paths) / paths)
        block = (position.frac_() * tensor(blocks)).floor_()  # (rows, n)
        offset = block * tensor(length / blocks) - warmup / HOURS_A_YEAR  # of the window in its period

        latent = at_period_start.repeat_interleave(windows, 1).flatten(1)
        latent = sample_transition(dynamics, latent, offset.relu().flatten(), generator)
        hours = warmup + self.counted_hours
        latent = sample_hourly_states(dynamics, latent, hours, generator)
        latent = latent.mT.contiguous().unflatten(2, offset.shape)  # (components, hours, rows, n)

        # The share of each hour that counts: none in the warm-up, and none past the end of the block.
        hour = np.arange(hours)[:, None, None]
        share = np.where(hour < warmup, 0, length / blocks * HOURS_A_YEAR - (hour - warmup)).clip(0, 1)
        time = offset + tensor(start + (hour + np.where(share > 0, share, 1) / 2) / HOURS_A_YEAR)
        duration = tensor(share * blocks / (HOURS_A_YEAR * windows))
        conditions = dynamics.conditions(time, latent)
        if warmup:  # nothing is produced before t = 0, so that the store is still empty then
            conditions.factor[:, :warmup] *= time[:warmup] >= 0

        days = np.array(self.dates[self.schedule])
        order_time = tensor(days)[:, None].expand(-1, paths)
        period = torch.as_tensor(np.searchsorted(self.period_starts, days.round(9)), device=dynamics.device)
        arrivals = count_arrivals(dynamics, order_time, tensor(start + length / 2)).expand(-1, -1, paths)
        decisions = Decisions.from_latent(dynamics, order_time, at_period_start[:, period], arrivals)
        return Paths.from_conditions(dynamics, time, duration, conditions, {self.schedule: decisions})

    def _period_states(self, paths: int, generator: Generator) -> Tensor:
        """Draw the latent state at the start of each period, (components, periods, n)."""
        dynamics = self.dynamics
        components, periods = len(dynamics.reversion), len(self.period_starts)
        # What the jumps of each period leave at its end is drawn for all periods at once.
        years = dynamics.tensor(np.append(0, self.period_lengths[:-1]))[:, None].expand(-1, paths).flatten()
        states = sample_transition(dynamics, years.new_zeros(components, periods * paths), years, generator)
        states = states.view(components, periods, paths)
        states[:, 0] = dynamics.initial_latent[:, None]
        decay = (-dynamics.reversion[:, None] * dynamics.tensor(self.period_lengths)).exp()
        return accumulate_(states, decay[..., None].repeat(1, 1, paths))


def training_sampler(
    dynamics: Dynamics, schedule: Schedule, euler_steps: int | None, warmup_hours: int = 0
) -> Sampler:
    """Choose windows or whole paths, whichever is cheaper. Models like the paper's always get whole paths."""
    whole = Sampler(dynamics, [schedule], euler_steps)
    if schedule is None or euler_steps or not dynamics.model.features:
        return whole
    windows = WindowSampler(dynamics, schedule, warmup_hours)
    return windows if windows.values_per_path() < whole.values_per_path() else whole
