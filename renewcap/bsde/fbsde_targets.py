"""The data of an FBSDE: what each time step's value network is regressed on.

The driver is integrated by the trapezoid rule: Y_n = E[Y_{n+1} + f_{n+1} dt / 2] + f_n dt / 2. The solution
of the step after gives a first f_n, and the martingale part that is subtracted from each sample. The refit
then takes both again from the step's own solution.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

import torch
from torch import Generator, Tensor

from renewcap._utils.memory import memory_of
from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.features import choose_features
from renewcap.bsde.footprint import backward_footprint
from renewcap.bsde.forward import ForwardProcess
from renewcap.bsde.least_squares import (
    LastLayer,
    compensated_target,
    fit_jump_network,
    fit_products,
    with_bias,
)
from renewcap.bsde.networks import JumpNetwork, StepNetworks, ValueNetwork
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.targets import Sample, StepData
from renewcap.bsde.traits import find_traits
from renewcap.bsde.validation import NotFinite, ValidatedFBSDE
from renewcap.bsde.value_function import CONTROLS, Local, ValueFunction, hermite
from renewcap.training.layers import standardise

PRIOR_STD = 1.0
PILOT_PATHS = 4096
RUNAWAY = 100  # times the solution's size, added by a nonlinear driver in half a step


class FbsdeData(StepData):
    process: ForwardProcess

    @torch.no_grad()
    def __init__(self, parts: ValidatedFBSDE, settings: BsdeSettings, seed: int) -> None:
        process = ForwardProcess(parts, settings.steps)
        super().__init__(process, settings, seed, parts.x0.device)
        backward_footprint(settings, parts.dim, parts.dim + 8).check(memory_of(str(self.device)))
        for _ in self._simulate():
            pass
        stride = -(-2 * self.paths_from_start // min(PILOT_PATHS, process.chunk))
        pilot = [state[::stride] for state in self.states]
        self.traits = find_traits(process, pilot, stream(self.device, seed, "traits"))
        total = self._rough_total(pilot)
        self.features = choose_features(parts, self.traits, pilot, total)
        seen = torch.cat([self.features(parts, state) for state in self._thinned_states()])
        scales = self._choose_scales(seen, total, float(total[: len(total) // 2].double().mean()))
        scales.features[1] *= self.features.emphasis(seen.shape[1])
        self.networks = StepNetworks(process.times, scales, settings)
        self.networks.controls = seen.new_zeros(self.steps, settings.width + 1, CONTROLS)

    @property
    def function(self) -> ValueFunction:
        return ValueFunction(self.process, self.traits, self.features, self.networks)

    def draw(self) -> Sample:
        generator, state = stream(self.device, self.seed, "backward", self.step), self.states[self.step]
        self._noise, scales = self.process.noise(len(state), generator), self.networks.scales
        with self._watched():
            columns = self._in_chunks(partial(self._continued, generator), state, self._noise)
        inputs, target_no_jump, target_jump, jump, self._gain, self._offset = columns
        target_no_jump, target_jump = (
            scales.to_output(self._gain * later + self._offset) for later in (target_no_jump, target_jump)
        )
        return self._make_sample(inputs, target_no_jump, target_jump, jump, generator)

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        sample, scales, target = self.sample, self.networks.scales, self.sample.target_no_jump
        layer = LastLayer(value, sample.inputs, torch.float64)
        if self.jump_probability:
            phi = fit_jump_network(jump, sample, self.jump_probability, layer.fitted)
            target = compensated_target(jump, phi, sample, self.jump_probability)[0]
        layer.fit(target, PRIOR_STD)
        self.networks.store(self.step, value, jump, layer.weights)
        if self.traits.linear and not self.process.parts.noise_dim:
            return
        with self._watched():
            gain, offset, polynomials = self._in_chunks(self._corrected, self.states[self.step], self._noise)
        target = scales.to_output(gain * (scales.to_value(target) - self._offset) / self._gain + offset)
        if self.process.parts.noise_dim:
            assert self.networks.controls is not None
            hidden, residual = layer.basis[:, : self.settings.width].float(), (target - layer.fitted).float()
            self.networks.controls[self.step], explained = fit_products(
                with_bias(hidden), polynomials, residual
            )
            target = target - explained
        layer.fit(target, PRIOR_STD)
        self.networks.store(self.step, value, jump, layer.weights)

    def _continued(self, generator: Generator, state: Tensor, noise: Tensor) -> tuple[Tensor, ...]:
        function, step, process = self.function, self.step, self.process

        def later(counts: Tensor) -> tuple[Tensor, Tensor]:
            moved = process.move(step, state, counts, noise, generator)
            local = function.local(step + 1, moved.state, whole=False)
            return local.y + function.trapezoid(step)[1] * local.rate, moved.jumps

        target_no_jump, jump = later(torch.zeros_like(state[:, 0], dtype=torch.long))
        target_jump = target_no_jump
        if self.jump_probability:
            target_jump, jump = later(jump_counts(process.mean_count, len(state), generator, at_least=1))
        inputs = standardise(self.features(process.parts, state), self.networks.scales.features)
        return inputs, target_no_jump, target_jump, jump, *self._implicit(function.guess(step, state), noise)

    def _corrected(self, state: Tensor, noise: Tensor) -> tuple[Tensor, ...]:
        local = self.function.local(self.step, state)
        return *self._implicit(local, noise), hermite(local.z, noise, self.process.length)

    def _implicit(self, guess: Local, noise: Tensor) -> tuple[Tensor, Tensor]:
        """The value is gain x later + offset: one Newton step from `guess` on y = later + f(y) dt / 2."""
        weight = self.function.trapezoid(self.step)[0]
        slack = 1 - weight * guess.rate_y
        remedy = "raise steps, and check that the solution does not blow up before the horizon"
        if (slack < 0.1).float().mean() > 0.01:
            raise self.failure("the driver changes too fast in y", remedy)
        size = guess.y.abs().mean() + abs(self.networks.scales.level) + self.networks.scales.spread
        if not self.traits.linear and weight * guess.rate.abs().mean() > RUNAWAY * size:
            raise self.failure(
                "the solution runs away", f"{remedy}; if it does not, bound z and u in the driver"
            )
        gain = slack.clamp(min=0.1).reciprocal()
        martingale = self.function.martingale(guess, noise)
        return gain, guess.y + gain * (weight * guess.rate - martingale - guess.y)

    def _in_chunks(self, work: Callable[..., tuple[Tensor, ...]], *rows: Tensor) -> list[Tensor]:
        results = map(work, *(each.split(self.process.chunk) for each in rows))
        return [torch.cat(column) for column in zip(*results, strict=True)]

    def _rough_total(self, states: list[Tensor]) -> Tensor:
        """What each path pays if y stays at its terminal value, and z and U at 0."""
        parts = self.process.parts
        total = terminal = parts.terminal(states[-1])
        z = terminal.new_zeros(len(terminal), parts.noise_dim)
        for step, state in enumerate(states[:-1] if parts.problem.driver else ()):
            time = self.process.clock(step, state)
            rate = parts.driver(time, state, terminal, z, lambda marks: torch.zeros_like(terminal))
            total = total + self.process.length * rate
        return total

    @contextmanager
    def _watched(self) -> Iterator[None]:
        """Every callable was finite before training, so now it is the solution that has run away."""
        try:
            yield
        except NotFinite as error:
            remedy = "raise steps, and check that it is finite for every y and z near the solution's"
            raise self.failure(str(error).partition(";")[0], remedy) from None
