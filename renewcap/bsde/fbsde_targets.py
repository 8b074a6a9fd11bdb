"""The targets of an `FBSDE`: what each time step's value network is regressed on.

With the driver split as in `driver.py`, a step solves

    Y_n = E[reward + discount (Y_{n+1} + remainder_{n+1} dt / 2)] + remainder_n dt / 2.

The expectation is the regression. The last term depends on Y_n itself, so it is solved for by a Newton step
from a guess. The guess also gives the martingale z . dW, which is subtracted from each target to lower its
noise. Gradient descent uses the next step's solution as the guess. The least-squares fit then repeats with
the step's own.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import partial
from typing import NamedTuple

import torch
from torch import Generator, Tensor

from renewcap._utils.memory import memory_of
from renewcap._utils.random import jump_counts, stream, uniform
from renewcap.bsde.coverage import Coverage
from renewcap.bsde.driver import Driver, mean_exponential
from renewcap.bsde.features import Features, choose_features, robust_standardisation
from renewcap.bsde.footprint import backward_footprint
from renewcap.bsde.forward import ForwardProcess, summarise_jumps
from renewcap.bsde.least_squares import (
    LastLayer,
    compensated_target,
    fit_jump_network,
    fit_products,
    with_bias,
)
from renewcap.bsde.networks import JumpNetwork, StepNetworks, ValueNetwork, on_device
from renewcap.bsde.settings import FbsdeSettings
from renewcap.bsde.targets import Sample, StepData, Transition
from renewcap.bsde.validation import NotFinite
from renewcap.bsde.value_function import (
    CONTROL_VARIATES,
    PointSolution,
    ValueFunction,
    hermite_variates,
)
from renewcap.training.layers import standardise
from renewcap.training.monitor import State

PRIOR_STD = 1.0  # of the change in a last-layer weight
FEATURE_PATHS = 4096  # on which the features are chosen
MAX_SHARE = 2.0  # of the pilot's pull that a training path follows; some go further, and some not at all
MAX_STEP_PULL = 1.5  # the more the pull in one step exceeds this, the less a training path follows it
TAIL = 0.005  # the share of targets, on each side, that may count as outliers
RUNAWAY = 100  # times the solution's size, added by a nonlinear driver in half a step


class _Draw(NamedTuple):
    """What is drawn for `n` states of one step."""

    inputs: Tensor  # (n, features), standardised
    no_jump: Tensor  # (n,), what the expectation is taken of, if no jump comes
    with_jump: Tensor  # (n,), the same with at least one
    jumps: Tensor  # (n, jump_dim), those jumps
    guess: Tensor  # (n,), the value that the next step's solution predicts
    dw: Tensor  # (n, noise_dim), the increment of W
    drift: Tensor  # what the driver added to it
    slope: Tensor  # (n,), of the Newton step, which turns `no_jump` and `with_jump` into targets
    intercept: Tensor  # (n,)


class FbsdeData(StepData):
    """The DataModule of an `FBSDE`.

    A driver acts as a drift df/dz on W, and as further jumps at the rate df/dU, so Y(0) depends on the
    solution where those lead. Given `pilot`, an earlier solution, most training paths follow it part way.
    """

    process: ForwardProcess

    @torch.no_grad()
    def __init__(
        self,
        driver: Driver,
        process: ForwardProcess,
        settings: FbsdeSettings,
        seed: int,
        pilot: ValueFunction | None = None,
    ) -> None:
        problem = driver.problem
        super().__init__(process, settings, seed, problem.x0.device)
        self.problem, self.traits, self.driver, self.pilot = problem, driver.traits, driver, pilot
        sizes = settings.model_copy(update={"steps": process.steps})
        backward_footprint(sizes, problem.dim, problem.dim + 8).check(memory_of(str(self.device)))
        paths = 2 * self.paths_from_start
        self._pilot_share = (
            MAX_SHARE * (1.4 * uniform(stream(self.device, seed, "pilot share"), paths, 1) - 0.4).relu()
        )
        for _ in self._simulate():
            pass

        stride = -(-paths // min(FEATURE_PATHS, process.chunk_size))
        some_states = [state[::stride] for state in self.states]
        values = self._rough_values(some_states)
        self.features = choose_features(problem, self.traits, some_states, values[0])
        self.coverage = Coverage.of(process.times, (self.features(problem, state) for state in self.states))
        features = torch.cat([self.features(problem, state) for state in self._thinned_states()])
        level = float(values[0, : values.shape[1] // 2].double().mean())
        # The value varies most at the start, or with strong discounting at the horizon, or else over time.
        variations = values[0], values[-1], values.mean(1) / 4
        scales = self._choose_scales(features, max(variations, key=lambda each: float(each.std())), level)
        if problem.has("obstacle") and problem.intensity:
            # Large jumps inflate the features' spread, and the stopping boundary needs a finer resolution.
            scales.features.copy_(robust_standardisation(features, scales.features))
        scales.features[1] *= self.features.emphasis(features.shape[1])
        self.networks = StepNetworks(process.times, scales, settings)
        self.networks.controls = features.new_zeros(self.steps, settings.width + 1, CONTROL_VARIATES)

    @property
    def function(self) -> ValueFunction:
        """The solution, at the steps that are trained so far."""
        return ValueFunction(
            self.problem, self.process, self.traits, self.features, self.networks, self.coverage
        )

    def draw(self) -> Sample:
        generator = stream(self.device, self.seed, "backward", self.step)
        with self._naming_the_step():
            columns = self._in_chunks(partial(self._draw_chunk, generator), self.states[self.step])
        self._drawn = drawn = _Draw(*columns)
        target_no_jump, target_jump = (
            self._clipped(self.networks.scales.to_output(drawn.slope * ahead + drawn.intercept))
            for ahead in (drawn.no_jump, drawn.with_jump)
        )
        return self._make_sample(drawn.inputs, target_no_jump, target_jump, drawn.jumps, generator)

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        sample, scales, target = self.sample, self.networks.scales, self.sample.target_no_jump
        layer = LastLayer(value, sample.inputs, torch.float64)
        if self.jump_probability:
            phi = fit_jump_network(jump, sample, self.jump_probability, layer.fitted)
            target = compensated_target(jump, phi, sample, self.jump_probability)[0]
        layer.fit(target, PRIOR_STD)
        self.networks.store(self.step, value, jump, layer.weights)
        if not self.traits.has_remainder and not self.problem.noise_dim:
            return  # the guess played no part

        # Undo the first guess's Newton step, and take another from the solution that was just stored.
        drawn, state = self._drawn, self.states[self.step]
        with self._naming_the_step():
            slope, intercept, variates = self._in_chunks(self._second_guess, state, drawn.dw, drawn.drift)
        ahead = (scales.to_value(target) - drawn.intercept) / drawn.slope
        target = self._clipped(scales.to_output(slope * ahead + intercept))
        if self.problem.noise_dim:
            assert self.networks.controls is not None
            hidden = with_bias(layer.basis[:, : self.settings.width].float())
            coefficients, explained = fit_products(hidden, variates, (target - layer.fitted).float())
            self.networks.controls[self.step] = coefficients
            target = target - explained
        layer.fit(target, PRIOR_STD)
        self.networks.store(self.step, value, jump, layer.weights)

    def snapshot(self) -> State:
        return super().snapshot() | {"features": asdict(self.features)}

    def restore(self, snapshot: State) -> bool:
        """The stored networks need their own features. If those cannot be had, training starts anew."""
        networks = snapshot["networks"]
        if len(networks["times"]) != self.steps + 1:
            return False
        if "features" in snapshot:
            self.features = Features(**on_device(snapshot["features"], self.device))
        elif (
            self.features.depend_on_the_paths
            or networks["scales"]["features"].shape != self.networks.scales.features.shape
        ):
            return False
        return super().restore(snapshot)

    def _advance(self, step: int, counts: Tensor, generator: Generator) -> Transition:
        state, pilot = self.states[step], self.pilot
        if pilot is None or not self.traits.has_remainder:
            return super()._advance(step, counts, generator)
        function = replace(pilot, process=self.process)  # for the length of a step

        def follow_pilot(chunk: Tensor, share: Tensor) -> tuple[Tensor, Tensor]:
            point = pilot.evaluate(step * pilot.process.steps // self.steps, chunk)
            # The pull can grow with the state. Paths must not run off to where one step cannot resolve it.
            share = share * (MAX_STEP_PULL / (point.pull[:, None] * self.process.dt)).clamp(max=1)
            rows, jumped = function.driver_jumps(
                step, chunk, share * point.remainder_by_u, point.marks, generator
            )
            return chunk.index_copy(0, rows, jumped), share * function.driver_drift(point)

        state, drift = self._in_chunks(follow_pilot, state, self._pilot_share)
        return self.process.advance(step, state, counts, generator, drift)

    def _draw_chunk(self, generator: Generator, state: Tensor) -> _Draw:
        """Continue some states with and without jumps, on the same Brownian path."""
        function, step, process = self.function, self.step, self.process
        guess = function.predict(step, state)
        drift, brownian = function.driver_drift(guess), process.draw_brownian(len(state), generator)
        noise = process.noise(step, brownian, None, generator)
        no_jump = with_jump = function.look_ahead(step, state, noise, drift)[0]
        if self.jump_probability:
            counts = jump_counts(process.mean_jump_count, len(state), generator, at_least=1)
            noise = process.noise(step, brownian, counts, generator)
            with_jump = function.look_ahead(step, state, noise, drift)[0]
        inputs = standardise(self.features(self.problem, state), self.networks.scales.features)
        jumps, dw = summarise_jumps(noise.jumps, state), brownian.sum(0)
        slope, intercept = self._newton_step(guess, dw, drift)
        return _Draw(inputs, no_jump, with_jump, jumps, guess.continuation, dw, drift, slope, intercept)

    def _clipped(self, target: Tensor) -> Tensor:
        """Pull in the few targets that are far from the guess, if the driver is nonlinear.

        The networks are poor at the edge of the paths. A driver that grows fast would magnify their error
        there from step to step. The estimate on fresh paths clips nothing, and so corrects what this costs.
        """
        if self.traits.linear:
            return target
        guess = self.networks.scales.to_output(self._drawn.guess)
        low, high = (target - guess).quantile(target.new_tensor([TAIL, 1 - TAIL]))
        margin = (high - low) / 2
        return target.clamp(guess + low - margin, guess + high + margin)

    def _second_guess(self, state: Tensor, dw: Tensor, drift: Tensor) -> tuple[Tensor, ...]:
        """The Newton step from the step's own solution, and the control variates along its z."""
        guess = self.function.evaluate(self.step, state)
        return *self._newton_step(guess, dw, drift), hermite_variates(guess.z, dw, self.process.dt)

    def _newton_step(self, guess: PointSolution, dw: Tensor, drift: Tensor) -> tuple[Tensor, Tensor]:
        """Solve y = target - martingale + remainder(y) dt / 2 near `guess`: its slope and intercept."""
        weight, scales = self.function.trapezoid_weights(self.step)[0], self.networks.scales
        derivative = 1 - weight * guess.remainder_by_y
        remedy = "raise steps, and check that the solution does not blow up before the horizon"
        if (derivative < 0.1).float().mean() > 0.01:
            raise self.failure("the driver changes too fast in y", remedy)
        size = guess.y.abs().mean() + abs(scales.level) + scales.spread
        if not self.traits.linear and weight * guess.remainder.abs().mean() > RUNAWAY * size:
            remedy += "; if it does not, bound z and u in the driver"
            raise self.failure("the solution runs away", remedy)
        slope = derivative.clamp(min=0.1).reciprocal()
        martingale = self.function.martingale(guess, dw)
        return slope, guess.y + slope * (weight * guess.remainder_under(drift) - martingale - guess.y)

    def _in_chunks(self, work: Callable[..., tuple[Tensor, ...]], *tensors: Tensor) -> list[Tensor]:
        """Apply `work` to chunks of the rows of `tensors`, and join its results."""
        results = map(work, *(tensor.split(self.process.chunk_size) for tensor in tensors))
        return [torch.cat(column) for column in zip(*results, strict=True)]

    def _rough_values(self, states: list[Tensor]) -> Tensor:
        """What each path pays from each time on, (times, paths), if z and U are 0 and y is that payoff."""
        values, dt = [self.problem.terminal(states[-1])], self.process.dt
        zero = torch.zeros_like(values[0])
        zero_z = zero.new_zeros(len(zero), self.problem.noise_dim)
        limit = math.inf
        for step in reversed(range(self.steps)):
            time, y = self.process.clock(step, states[step]), values[-1]
            try:
                driver = self.driver.whole(time, states[step], y, zero_z, lambda marks: zero, slopes=True)
            except NotFinite:  # a path's payoff may leave the driver's domain where its mean does not
                break
            change = driver.value * dt * mean_exponential((driver.by_y * dt).clamp(max=1))
            if step == self.steps - 1 and not self.traits.linear:
                # It may also blow up, so it is kept near what the first step's rate would give.
                limit = 3 * float(y.abs().max() + self.steps * change.abs().max())
            values.append((y + change).clamp(-limit, limit))
        return torch.stack(values[::-1])

    @contextmanager
    def _naming_the_step(self) -> Iterator[None]:
        """The driver was finite before training, so if it is not now, the solution has run away."""
        try:
            yield
        except NotFinite as error:
            if error.name != "driver":
                raise
            remedy = "raise steps, and check that it is finite for every y and z near the solution's"
            raise self.failure("driver returned NaN or infinity", remedy) from None
