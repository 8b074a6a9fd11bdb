"""The training data of the backward pass: states at each time step, and the targets that follow them.

One forward pass fixes the states X_n. When step n's turn comes, each state is continued twice: with no jump
in the step, and with at least one. The loss weights the two targets by their probabilities. That leaves its
expectation as it is, removes the noise of whether a jump comes, and gives the jump network an example from
every state, however rare jumps are.

`cost_targets` draws the targets of a process with a running cost, and `fbsde_targets` those of an `FBSDE`.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream, uniform
from renewcap.bsde.networks import JumpNetwork, Scales, StepNetworks, ValueNetwork
from renewcap.bsde.settings import BackwardSettings
from renewcap.errors import NumericalError
from renewcap.training.batches import Batches, DrawnOnDevice
from renewcap.training.layers import standardisation
from renewcap.training.monitor import State

MANY_JUMPS = 14.0  # with so many in a step on average, only one step in a million has none


class Transition(NamedTuple):
    """One time step of `n` paths."""

    state: Tensor  # (n, dim), at the step's end
    cost: Tensor  # (n,), the running cost, integrated along the path
    jumps: Tensor  # (n, jump_dim), the sum of the step's jumps; its distribution must not depend on the state


class Process(Protocol):
    """What the backward pass needs of a forward process, whose jumps arrive at a constant rate."""

    @property
    def times(self) -> Sequence[float]: ...

    @property
    def intensity(self) -> float: ...

    def start(self, paths: int, generator: Generator) -> tuple[Tensor, Tensor]:
        """Return `paths` copies of the initial state, and as many states scattered around it."""

    def advance(self, step: int, state: Tensor, counts: Tensor, generator: Generator) -> Transition:
        """Move from `times[step]` to the next time, with `counts` jumps on the way."""

    def sample_jumps(self, counts: Tensor, generator: Generator) -> Tensor:
        """Draw `Transition.jumps` alone."""


class Sample(NamedTuple):
    """The states of one time step and their targets, in the networks' units."""

    inputs: Tensor  # (n, features)
    target_no_jump: Tensor  # (n,), the step's cost plus the next value, if no jump comes
    target_jump: Tensor  # (n,), the same with at least one jump
    jumps: Tensor  # (n, jump_dim), the jumps behind `target_jump`
    compensator_jumps: Tensor  # (m, jump_dim), from the same distribution, to estimate E[U | X]


class StepData(DrawnOnDevice):
    """The base of the backward pass's DataModules. An epoch is a time step, from the last to the first.

    Half of the paths start at the initial state. The others are exploration paths, which start around it,
    so that the value is also learned at states that are less likely.
    """

    networks: StepNetworks

    def __init__(self, process: Process, settings: BackwardSettings, seed: int, device: torch.device) -> None:
        super().__init__()
        self.process, self.settings, self.seed, self.device = process, settings, seed, device
        self.steps = len(process.times) - 1
        self.step = self.steps - 1  # the one being trained
        # Long paths average over more jumps, so fewer of them give the same error.
        affordable = settings.jump_budget / max(1.0, process.intensity * process.times[-1])
        self.paths_from_start = int(min(settings.paths, max(affordable, settings.paths / 4, 512))) // 2
        self.states: list[Tensor] = []  # (paths, dim) at each time; the exploration paths come last

    def draw(self) -> Sample:
        """Draw the current step's targets, from all its states."""
        raise NotImplementedError

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        """Fit the networks' last layers by least squares, and store them as the current step's."""
        raise NotImplementedError

    def solution(self) -> Any:
        """What a user is handed once every step is trained."""
        raise NotImplementedError

    def snapshot(self) -> State:
        """The steps trained so far. The states need no saving, since the seed decides them."""
        return {"step": self.step, "networks": self.networks.state()}

    def restore(self, snapshot: State) -> bool:
        """Continue from `snapshot`, and say whether that was possible."""
        self.networks = StepNetworks.from_state(snapshot["networks"], self.settings, self.device)
        self.step = snapshot["step"]
        return True

    def mean_jump_count(self, step: int) -> float:
        return self.process.intensity * (self.process.times[step + 1] - self.process.times[step])

    @property
    def jump_probability(self) -> float:
        """The probability of at least one jump in the current step."""
        mean = self.mean_jump_count(self.step)
        return 1.0 if mean > MANY_JUMPS else -math.expm1(-mean)

    @property
    def updates(self) -> int:
        """The number of gradient updates in the current step."""
        return self.settings.first_updates if self.step == self.steps - 1 else self.settings.updates

    def failure(self, what: str, remedy: str) -> NumericalError:
        """An error that names the current time step."""
        time = self.process.times[self.step]
        return NumericalError(f"{what} at time step {self.step} (t = {time:.4g}); {remedy}")

    def train_dataloader(self) -> Batches:
        with torch.no_grad():
            self.sample = self.draw()
        return Batches(range(self.updates), self._batch)

    def _batch(self, update: int) -> Sample:
        """Take the next rows from both halves of the paths. They are independent, so need no shuffling."""
        sample, size, half = self.sample, self.settings.batch_size, self.paths_from_start
        first = (self.step * self.settings.updates + update) * size
        position = torch.arange(first, first + size, device=self.device)
        rows = (position // 2) % half + (position % 2) * half
        count = min(self.settings.compensator_samples, len(sample.compensator_jumps))
        start = update * count % (len(sample.compensator_jumps) - count + 1)
        return Sample(
            sample.inputs.index_select(0, rows),
            sample.target_no_jump.index_select(0, rows),
            sample.target_jump.index_select(0, rows),
            sample.jumps.index_select(0, rows),
            sample.compensator_jumps[start : start + count],
        )

    def _simulate(self) -> Iterator[tuple[Tensor, Transition]]:
        """Run the forward pass into `states`, and yield each step's jump counts and transition."""
        half = self.paths_from_start
        self.states.append(torch.cat(self.process.start(half, stream(self.device, self.seed, "start"))))
        # Drop jumps at random on the exploration paths, so that training also covers long stretches
        # without one.
        keep_probability = 0.1 + 1.5 * uniform(stream(self.device, self.seed, "pace"), half)
        for step in range(self.steps):
            generator = stream(self.device, self.seed, "forward", step)
            counts = jump_counts(self.mean_jump_count(step), 2 * half, generator)
            counts[half:] *= uniform(generator, half) < keep_probability
            transition = self._advance(step, counts, generator)
            self.states.append(transition.state)
            yield counts, transition

    def _advance(self, step: int, counts: Tensor, generator: Generator) -> Transition:
        """One step of the forward pass."""
        return self.process.advance(step, self.states[step], counts, generator)

    def _make_sample(
        self, inputs: Tensor, target_no_jump: Tensor, target_jump: Tensor, jumps: Tensor, generator: Generator
    ) -> Sample:
        """Standardise the jumps. They also serve the compensator, unless an update needs more of them."""
        mean, count = self.mean_jump_count(self.step), self.settings.compensator_samples
        scale = self.networks.scales.jump
        compensator_jumps = jumps = jumps * scale
        if mean and count > len(jumps):
            counts = jump_counts(mean, count, generator, at_least=1)
            compensator_jumps = self.process.sample_jumps(counts, generator) * scale
        return Sample(inputs, target_no_jump, target_jump, jumps, compensator_jumps)

    def _choose_scales(self, features: Tensor, total_cost: Tensor, level: float) -> Scales:
        """Choose the networks' units from all steps' `features`, each path's cost, and a rough Y(0)."""
        spread = float(total_cost.double().std())
        if not math.isfinite(spread):
            raise NumericalError(
                f"the paths' costs are not finite by time step {self.steps - 1}; check that the policy "
                "gives finite amounts, and restate the problem in larger units if its costs are near 1e38"
            )
        generator = stream(self.device, self.seed, "scales")
        mean_count = self.process.intensity * self.process.times[-1] / self.steps
        counts = jump_counts(mean_count, 4096, generator, at_least=1)
        jump_size = self.process.sample_jumps(counts, generator).double().square().mean(0).sqrt()
        jump_scale = jump_size.reciprocal().where(jump_size > 0, 0.0).float()
        # If every cost is 0, a tiny unit keeps the networks' noise out of the value.
        return Scales(standardisation(features), jump_scale, level, max(spread, 1e-3 * abs(level)) or 1e-9)

    def _thinned_states(self) -> list[Tensor]:
        """About 50,000 of the states in all, as a list by time step."""
        return [state[:: max(1, len(state) * self.steps // 50_000)] for state in self.states]
