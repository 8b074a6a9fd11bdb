"""The targets of a pure-jump process with a running cost, such as the capacity model under a rule.

The target of a state is the step's running cost plus the next step's value. Simulation is most of the work
here, so the forward pass is kept, and gives each state one of its two targets.

Each step's bias term is set by Monte Carlo, to the mean residual on the paths from the initial state. So
Y(0) has sampling error only, however rough the networks are, and its accuracy says little about theirs.
"""

from typing import Protocol

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.least_squares import LastLayer, compensated_target, fit_jump_network
from renewcap.bsde.networks import JumpNetwork, StepNetworks, ValueNetwork
from renewcap.bsde.settings import BackwardSettings
from renewcap.bsde.targets import Process, Sample, StepData, Transition
from renewcap.training.layers import standardise

PRIOR_STD = 0.1  # of the change in a last-layer weight
MAX_SAMPLES = 12  # for the bias term of one step


class CostProcess(Process, Protocol):
    """A pure-jump process whose driver is a running cost, which does not depend on the value."""

    @property
    def mean_jump(self) -> Tensor:
        """The mean of what one jump adds to `Transition.jumps`, (jump_dim,)."""

    def terminal(self, state: Tensor) -> Tensor:
        """The cost at the horizon, (n,)."""

    def features(self, time: Tensor, state: Tensor) -> Tensor:
        """What the networks see of a state, (n, features)."""


class CostData(StepData):
    """The DataModule of a `CostProcess`."""

    process: CostProcess

    @torch.no_grad()
    def __init__(
        self, process: CostProcess, settings: BackwardSettings, seed: int, device: torch.device
    ) -> None:
        super().__init__(process, settings, seed, device)
        self._forward_pass = list(self._simulate())
        running_costs = (transition.cost for _, transition in self._forward_pass)
        total_cost = sum(running_costs, process.terminal(self.states[-1]))
        features = [self._features(step, state) for step, state in enumerate(self._thinned_states())]
        level = float(total_cost[: self.paths_from_start].double().mean())
        scales = self._choose_scales(torch.cat(features), total_cost, level)
        self.networks = StepNetworks(list(process.times), scales, settings)

    def draw(self) -> Sample:
        step, state = self.step, self.states[self.step]
        generator = stream(self.device, self.seed, "backward", step)
        # The forward pass has given each state one of its targets, and only the other is drawn.
        counts, transition = self._forward_pass[step]
        target_no_jump = self._target(transition)
        target_jump, jumps = target_no_jump.clone(), transition.jumps.clone()
        if self.jump_probability < 1 and len(rows := counts.nonzero()[:, 0]):
            target_no_jump[rows] = self._draw_without_jumps(state[rows], generator)
        if self.jump_probability and len(rows := (counts == 0).nonzero()[:, 0]):
            target_jump[rows], jumps[rows] = self._draw_with_jumps(state[rows], generator)
        inputs = standardise(self._features(step, state), self.networks.scales.features)
        return self._make_sample(inputs, target_no_jump, target_jump, jumps, generator)

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        sample, scales, half = self.sample, self.networks.scales, self.paths_from_start
        probability = self.jump_probability
        count_given_jump = self.mean_jump_count(self.step) / (probability or 1)
        mean_jump = self.process.mean_jump * scales.jump * count_given_jump

        layer = LastLayer(value, sample.inputs, torch.float32)
        if probability == 1:  # the effect of jumps is then measured from the value, which must be current
            layer.fit(sample.target_jump, PRIOR_STD)
        phi = fit_jump_network(jump, sample, probability, layer.fitted)
        target, compensator_variance = compensated_target(jump, phi, sample, probability, mean_jump)
        layer.fit(target, PRIOR_STD)

        # Set the bias term, with more samples until this step has only its share of Y(0)'s variance.
        allowed_stderr = self.settings.tolerance * max(abs(scales.level) / scales.spread, 0.1)
        residual_sum = (target - layer.fitted)[:half]
        for count in range(1, MAX_SAMPLES + 1):
            variance = float((residual_sum / count).var() / half + compensator_variance / count**2)
            if not variance > allowed_stderr**2 / self.steps or count == MAX_SAMPLES:
                break
            further = self._draw_again(count)
            target, added_variance = compensated_target(jump, phi[:half], further, probability, mean_jump)
            residual_sum += target - layer.fitted[:half]
            compensator_variance += added_variance
        layer.weights[-1] += residual_sum.mean() / count
        self.networks.store(self.step, value, jump, layer.weights)
        self.networks.variances[self.step] = variance

    def _draw_again(self, number: int) -> Sample:
        """Draw further, independent targets for the paths from the initial state."""
        half = self.paths_from_start
        state = self.states[self.step][:half]
        generator = stream(self.device, self.seed, "backward", self.step, number)
        target_jump, jumps = self._draw_with_jumps(state, generator)
        target_no_jump = target_jump
        if self.jump_probability < 1:
            target_no_jump = self._draw_without_jumps(state, generator)
        return self._make_sample(self.sample.inputs[:half], target_no_jump, target_jump, jumps, generator)

    def _draw_without_jumps(self, state: Tensor, generator: Generator) -> Tensor:
        counts = torch.zeros_like(state[:, 0], dtype=torch.long)
        return self._target(self.process.advance(self.step, state, counts, generator))

    def _draw_with_jumps(self, state: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        """Return the targets given at least one jump, and the jumps."""
        mean = self.mean_jump_count(self.step)
        counts = jump_counts(mean, len(state), generator, at_least=1 if mean > 0 else 0)
        transition = self.process.advance(self.step, state, counts, generator)
        return self._target(transition), transition.jumps

    def _target(self, transition: Transition) -> Tensor:
        """The step's cost plus the value at its end, in the networks' units."""
        if self.step == self.steps - 1:
            next_value = self.process.terminal(transition.state)
        else:
            next_value = self.networks.value(self.step + 1, self._features(self.step + 1, transition.state))
        return self.networks.scales.to_output(transition.cost + next_value)

    def _features(self, step: int, state: Tensor) -> Tensor:
        return self.process.features(torch.full_like(state[:, 0], self.process.times[step]), state)
