"""Drawing batches of paths under either scheme."""

from collections.abc import Iterable, Iterator

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, similar_counts, stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule, decision_dates
from renewcap.scenarios.euler import euler_paths
from renewcap.scenarios.exact import exact_paths, knots_per_year
from renewcap.scenarios.hourly import hour_count, hourly_paths
from renewcap.scenarios.jumps import sample_jumps
from renewcap.scenarios.paths import Paths

CHUNK_VALUES = 2**19  # components x rows x paths: small enough for a chunk to stay in the CPU's cache
SORTED_CHUNKS = 32
HOUR_WORK = 0.2  # an hour's, in rows between jumps


class Sampler:
    """Draws paths that carry the decisions of every one of `schedules`; exact ones without `euler_steps`."""

    def __init__(
        self, dynamics: Dynamics, schedules: Iterable[Schedule] = (None,), euler_steps: int | None = None
    ) -> None:
        self.dynamics = dynamics
        self.horizon = dynamics.model.horizon
        self.euler_steps = euler_steps
        self.dates = {schedule: decision_dates(schedule, self.horizon) for schedule in schedules}
        # When nobody acts at jumps, a store's hours can be drawn without putting the jumps in order.
        self.ordered_jumps = dynamics.model.storage is None or None in self.dates

    def values_per_path(self, share: float = 1.0) -> float:
        """The work and memory of one path over `share` of the horizon. Without a store the schedules
        have no say, so that runs with different ones are chunked alike and still share their jumps."""
        model = self.dynamics.model
        knots = self.euler_steps or knots_per_year(self.dynamics) * self.horizon
        rows = 1 + share * (model.intensity * self.horizon + knots)
        if model.storage:
            rows = HOUR_WORK * hour_count(model) + (rows if self.ordered_jumps else 0)
        return rows * len(self.dynamics.reversion)

    def chunk_size(self, share: float = 1.0) -> int:
        return max(16 if self.ordered_jumps else 4, int(CHUNK_VALUES / self.values_per_path(share)))

    def draw(self, paths: int, generator: Generator) -> Paths:
        """`paths` paths over the whole horizon, from the model's initial state."""
        if not self.ordered_jumps:
            return hourly_paths(self.dynamics, paths, self.dates, generator)
        counts = jump_counts(self.dynamics.model.intensity * self.horizon, paths, generator)
        return self.continue_from((0.0, self.horizon), self._initial(paths), counts, generator)

    def chunks(self, paths: int, *key: int | str) -> Iterator[tuple[Tensor, Paths]]:
        """The `paths` paths of the stream `key`, a bounded chunk at a time, each with its paths' numbers.

        Paths are independent in the order of their numbers, but a chunk alone is not a fair sample.
        """
        device, size = self.dynamics.device, self.chunk_size()
        if not self.ordered_jumps:
            for numbers in torch.arange(paths, device=device).split(size) if paths else ():
                yield numbers, self.draw(len(numbers), stream(device, *key, int(numbers[0])))
            return
        mean = self.dynamics.model.intensity * self.horizon
        for first in range(0, paths, size * SORTED_CHUNKS):
            counts = jump_counts(mean, min(size * SORTED_CHUNKS, paths - first), stream(device, *key, first))
            for number, index in enumerate(similar_counts(counts, size)):
                generator, latent = stream(device, *key, first, number), self._initial(len(index))
                yield first + index, self.continue_from((0.0, self.horizon), latent, counts[index], generator)

    def continue_from(
        self, window: tuple[float, float], latent: Tensor, counts: Tensor, generator: Generator
    ) -> Paths:
        """Paths over [start, stop) from H = `latent`, (components, n), with `counts` jumps each."""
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

    def _initial(self, paths: int) -> Tensor:
        return self.dynamics.initial_latent[:, None].expand(-1, paths)
