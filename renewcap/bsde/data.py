"""Training data for each time step, drawn when the step's turn comes. `costs` and `regression` draw it.

Every state is continued twice: with no jump in the step, and with at least one. Weighting the two by their
probabilities leaves the expected loss as it is, removes the noise of whether a jump comes, and gives the
jump network an example from every state, however rare jumps are.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream, uniform
from renewcap.bsde.networks import JumpNetwork, ValueNetwork
from renewcap.bsde.process import Process, Transition
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.values import Scales, StepNetworks
from renewcap.errors import NumericalError
from renewcap.training.batches import Batches, DrawnOnDevice
from renewcap.training.layers import standardisation

MANY_JUMPS = 14.0  # in a step, on average: then one step in a million has none


class Sample(NamedTuple):
    """States at one step and what follows them, in the networks' units."""

    inputs: Tensor  # (n, features)
    quiet: Tensor  # (n,), what the step adds plus the next value, with no jump
    jumped: Tensor  # (n,), the same with at least one
    jump: Tensor  # (n, jump_dim), those jumps
    reference_jumps: Tensor  # (m, jump_dim), these or more of the same law, for the compensator


class StepData(DrawnOnDevice):
    """One forward pass fixes the states. An epoch is a time step, from the last to the first.

    The first `core` paths start at the initial state and the rest in a cloud around it, so that the value
    is learned off the beaten track too.
    """

    networks: StepNetworks

    def __init__(self, process: Process, settings: BsdeSettings, seed: int, device: torch.device) -> None:
        super().__init__()
        self.process, self.settings, self.seed, self.device = process, settings, seed, device
        self.steps = len(process.times) - 1
        self.step = self.steps - 1
        # Long paths average over more jumps, so fewer of them give the same error.
        affordable = settings.jump_budget / max(1.0, process.intensity * process.times[-1])
        self.core = int(min(settings.paths, max(affordable, settings.paths / 4, 512))) // 2
        self.states: list[Tensor] = []

    def draw(self) -> Sample:
        """The current step's sample, from all the states."""
        raise NotImplementedError

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        """Keep the pair as the current step's, with its last layer fitted by least squares."""
        raise NotImplementedError

    def solution(self) -> Any:
        """What a user is handed once every step is trained."""
        raise NotImplementedError

    def mean_count(self, step: int) -> float:
        return self.process.intensity * (self.process.times[step + 1] - self.process.times[step])

    @property
    def jump_chance(self) -> float:
        mean = self.mean_count(self.step)
        return 1.0 if mean > MANY_JUMPS else -math.expm1(-mean)

    @property
    def updates(self) -> int:
        return self.settings.first_updates if self.step == self.steps - 1 else self.settings.updates

    def failure(self, what: str, remedy: str) -> NumericalError:
        time = self.process.times[self.step]
        return NumericalError(f"{what} at time step {self.step} (t = {time:.4g}); {remedy}")

    def train_dataloader(self) -> Batches:
        with torch.no_grad():
            self.sample = self.draw()
        return Batches(range(self.updates), self._batch)

    def _batch(self, update: int) -> Sample:
        """Rows are taken in turn, as they are independent; both halves of the paths give their share."""
        size, references = self.settings.batch_size, self.sample.reference_jumps
        first = (self.step * self.settings.updates + update) * size
        turn = torch.arange(first, first + size, device=self.device)
        picks = (turn // 2) % self.core + (turn % 2) * self.core
        count = min(self.settings.compensator_samples, len(references))
        start = update * count % (len(references) - count + 1)
        inputs, quiet, jumped, jump = (column.index_select(0, picks) for column in self.sample[:-1])
        return Sample(inputs, quiet, jumped, jump, references[start : start + count])

    def _simulate(self) -> Iterator[tuple[Tensor, Transition]]:
        """Fill `states`, and yield each step's counts of jumps and its transition."""
        self.states.append(torch.cat(self.process.start(self.core, stream(self.device, self.seed, "start"))))
        # Some of the cloud sits out most steps' jumps, or long calm spells would be too rare to learn.
        pace = 0.1 + 1.5 * uniform(stream(self.device, self.seed, "pace"), self.core)
        for step in range(self.steps):
            generator = stream(self.device, self.seed, "forward", step)
            counts = jump_counts(self.mean_count(step), 2 * self.core, generator)
            counts[self.core :] *= uniform(generator, self.core) < pace
            moved = self.process.advance(step, self.states[step], counts, generator)
            self.states.append(moved.state)
            yield counts, moved

    def _sample(self, inputs: Tensor, quiet: Tensor, jumped: Tensor, jump: Tensor, rng: Generator) -> Sample:
        """The sample's own jumps serve the compensator, unless an update asks for more than it has."""
        mean, count = self.mean_count(self.step), self.settings.compensator_samples
        scale = self.networks.scales.jump
        references = jump = jump * scale
        if mean and count > len(jump):
            references = self.process.sample_jumps(jump_counts(mean, count, rng, at_least=1), rng) * scale
        return Sample(inputs, quiet, jumped, jump, references)

    def _scales(self, features: Tensor, total: Tensor, level: float) -> Scales:
        """From a sample of all steps' `features`, the paths' `total` costs, and a rough Y(0)."""
        spread = float(total.double().std())
        if not math.isfinite(spread):
            raise NumericalError(
                f"the paths' costs are not finite by time step {self.steps - 1}; check that the policy "
                "gives finite amounts, and restate the problem in larger units if its costs are near 1e38"
            )
        generator = stream(self.device, self.seed, "scales")
        counts = jump_counts(self.process.intensity * self.process.times[-1] / self.steps, 4096, generator, 1)
        size = self.process.sample_jumps(counts, generator).double().square().mean(0).sqrt()
        jump = size.reciprocal().where(size > 0, 0.0).float()
        # Where nothing costs anything, a tiny unit keeps the networks' noise out of the value.
        return Scales(standardisation(features), jump, level, max(spread, 1e-3 * abs(level)) or 1e-9)

    def _thinned(self) -> list[Tensor]:
        """About 50,000 of the states, step by step."""
        return [state[:: max(1, len(state) * self.steps // 50_000)] for state in self.states]
