"""The forward process of an `FBSDE` on a time grid: the steps of `schemes`, and the jumps between them."""

import math

import torch
from torch import Generator, Tensor

from renewcap._utils.random import arrival_shares, jump_counts, sum_by_path, uniform
from renewcap.bsde.schemes import runge_kutta, weak_second_order
from renewcap.bsde.targets import Transition
from renewcap.bsde.validation import ValidatedFBSDE

CHUNK_VALUES = 2**19  # in a chunk's largest tensor: few enough to stay in the CPU's cache


class ForwardProcess:
    def __init__(self, parts: ValidatedFBSDE, steps: int) -> None:
        self.parts, self.intensity, self.steps = parts, parts.intensity, steps
        self.length = parts.horizon / steps
        self.times = [parts.horizon * step / steps for step in range(steps)] + [parts.horizon]
        self.mean_count = self.intensity * self.length
        self.jump_probability = -math.expm1(-self.mean_count)
        self.chunk = max(256, min(8192, CHUNK_VALUES // parts.matrix_size))

    def clock(self, step: int, state: Tensor) -> Tensor:
        return state.new_full((len(state),), self.times[step])

    def noise(self, paths: int, generator: Generator) -> Tensor:
        """A step's Brownian increments, (paths, noise_dim)."""
        empty = self.parts.x0.new_empty(paths, self.parts.noise_dim)
        return empty.normal_(std=self.length**0.5, generator=generator)

    def start(self, paths: int, generator: Generator) -> tuple[Tensor, Tensor]:
        """The cloud is x0 after a few jumps or early steps: any other nudge might leave the domain."""
        parts = self.parts
        initial = parts.x0.expand(paths, -1)
        cloud = initial.clone()
        if parts.intensity:
            counts = jump_counts(min(1.0, 2 * parts.intensity * parts.horizon), paths, generator, at_least=1)
            if parts.noise_dim:
                counts *= uniform(generator, paths) < 0.5
            cloud = self._jump_at(0, cloud, counts, parts.sample_marks(int(counts.sum()), generator))
        early = math.ceil(self.steps / 4) if parts.noise_dim else 0
        for step in range(early):
            moving = cloud[: max(1, paths * (early - step) // early)]
            none = torch.zeros_like(moving[:, 0], dtype=torch.long)
            moving[:] = self.advance(0, moving, none, generator).state
        return initial, cloud

    def advance(self, step: int, state: Tensor, counts: Tensor, generator: Generator) -> Transition:
        chunks = zip(state.split(self.chunk), counts.split(self.chunk), strict=True)
        moves = [self.move(step, *chunk, self.noise(len(chunk[0]), generator), generator) for chunk in chunks]
        return Transition(*map(torch.cat, zip(*moves, strict=True)))

    def move(self, step: int, state: Tensor, counts: Tensor, noise: Tensor, rng: Generator) -> Transition:
        """One step, with `counts` jumps and the Brownian increments `noise`."""
        nothing = state.new_zeros(len(state))
        if not self.intensity:
            return Transition(self._between(step, state, noise, rng), nothing, nothing[:, None])
        marks = self.parts.sample_marks(int(counts.sum()), rng)
        if not self.parts.noise_dim:
            return Transition(self._follow(step, state, counts, marks, rng), nothing, _summary(marks, counts))
        # Strang splitting, of weak order 2: each jump is moved to the nearer end of the step.
        early = sum_by_path((uniform(rng, len(marks), 1) < 0.5).float(), counts)[:, 0].long()
        first = counts.cumsum(0) - counts
        state = self._between(step, self._jump_at(step, state, early, marks, first), noise, rng)
        state = self._jump_at(step + 1, state, counts - early, marks, first + early)
        return Transition(state, nothing, _summary(marks, counts))

    def sample_jumps(self, counts: Tensor, generator: Generator) -> Tensor:
        if not self.intensity:
            return self.parts.x0.new_zeros(len(counts), 1)
        return _summary(self.parts.sample_marks(int(counts.sum()), generator), counts)

    def _between(self, step: int, state: Tensor, noise: Tensor, generator: Generator) -> Tensor:
        start = self.clock(step, state)
        if not self.parts.noise_dim:
            return self._drift(start, self.clock(step + 1, state), state)
        if self.parts.problem.transition is not None:
            return self.parts.transition(start, torch.full_like(start, self.length), state, noise)
        return weak_second_order(self.parts, start, self.length, state, noise, generator)

    def _drift(self, start: Tensor, stop: Tensor, state: Tensor) -> Tensor:
        if self.parts.problem.transition is not None:
            return self.parts.transition(start, stop - start, state, state[:, :0])
        return state if self.parts.problem.drift is None else runge_kutta(self.parts, start, stop, state)

    def _follow(self, step: int, state: Tensor, counts: Tensor, marks: Tensor, rng: Generator) -> Tensor:
        """With no diffusion, from jump to jump; each round takes the paths that still have one ahead."""
        state, time, first = state.clone(), self.clock(step, state), counts.cumsum(0) - counts
        for number, arrival in enumerate(self.times[step] + self.length * arrival_shares(counts, rng)):
            rows = (counts > number).nonzero()[:, 0]
            before = self._drift(time[rows], arrival[rows], state[rows])
            state[rows] = before + self.parts.jump(arrival[rows], before, marks[first[rows] + number])
            time[rows] = arrival[rows]
        return self._drift(time, self.clock(step + 1, state), state)

    def _jump_at(
        self, step: int, state: Tensor, counts: Tensor, marks: Tensor, first: Tensor | None = None
    ) -> Tensor:
        """`counts` jumps at one time. A path's marks are consecutive, from row `first`."""
        state, first = state.clone(), counts.cumsum(0) - counts if first is None else first
        for number in range(int(counts.max())):
            rows = (counts > number).nonzero()[:, 0]
            before, own = state.index_select(0, rows), marks.index_select(0, first[rows] + number)
            state.index_copy_(0, rows, before + self.parts.jump(self.clock(step, before), before, own))
        return state


def _summary(marks: Tensor, counts: Tensor) -> Tensor:
    return torch.cat([sum_by_path(marks, counts), counts[:, None].to(marks)], 1)
