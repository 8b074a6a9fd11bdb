"""The data of a pure-jump process with a running cost, such as the capacity model under a rule.

Simulating is most of the work here, so the forward pass gives each state one of its two continuations. The
refit sets each step's bias on the paths from the initial state alone, with more samples until the mean is
sharp. That leaves Y(0) with sampling error only, however rough the fit is.
"""

import torch
from torch import Generator, Tensor

from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.data import Sample, StepData
from renewcap.bsde.networks import JumpNetwork, ValueNetwork
from renewcap.bsde.process import CostProcess, Transition
from renewcap.bsde.refit import LastLayer, compensated, refit_jump
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.values import StepNetworks
from renewcap.training.layers import standardise

LEEWAY = 0.1
MAX_SAMPLES = 12


class CostData(StepData):
    process: CostProcess

    @torch.no_grad()
    def __init__(self, process: CostProcess, settings: BsdeSettings, seed: int, device: torch.device) -> None:
        super().__init__(process, settings, seed, device)
        self._moves = list(self._simulate())
        total = sum((moved.cost for _, moved in self._moves), process.terminal(self.states[-1]))
        seen = torch.cat([self._features(step, state) for step, state in enumerate(self._thinned())])
        scales = self._scales(seen, total, float(total[: self.core].double().mean()))
        self.networks = StepNetworks(list(process.times), scales, settings)

    def draw(self) -> Sample:
        step, scales, state = self.step, self.networks.scales, self.states[self.step]
        generator, (counts, moved) = stream(self.device, self.seed, "backward", step), self._moves[step]
        quiet = self._target(moved)
        jumped, jump = quiet.clone(), moved.jump.clone()
        if self.jump_chance < 1 and len(rows := counts.nonzero()[:, 0]):
            quiet[rows] = self._quiet(state[rows], generator)
        if self.jump_chance and len(rows := (counts == 0).nonzero()[:, 0]):
            jumped[rows], jump[rows] = self._jumped(state[rows], generator)
        inputs = standardise(self._features(step, state), scales.features)
        return self._sample(inputs, quiet, jumped, jump, generator)

    def refit(self, value: ValueNetwork, jump: JumpNetwork) -> None:
        sample, scales, core = self.sample, self.networks.scales, self.core
        chance = self.jump_chance
        mean_jump = self.process.mean_jump * scales.jump * (self.mean_count(self.step) / (chance or 1))
        layer = LastLayer(value, sample.inputs, torch.float32)
        if chance == 1:  # the value is then what jumps are measured from, so it must not lag
            layer.fit(sample.jumped, LEEWAY)
        phi = refit_jump(jump, sample, chance, layer.fitted)
        target, compensator_variance = compensated(jump, phi, sample, chance, mean_jump)
        layer.fit(target, LEEWAY)
        residual = (target - layer.fitted)[:core]
        wanted = (self.settings.tolerance * max(abs(scales.level) / scales.spread, 0.1)) ** 2 / self.steps
        for count in range(1, MAX_SAMPLES + 1):
            variance = float((residual / count).var() / core + compensator_variance / count**2)
            if not variance > wanted or count == MAX_SAMPLES:
                break
            more, more_variance = compensated(jump, phi[:core], self._again(count), chance, mean_jump)
            residual += more - layer.fitted[:core]
            compensator_variance += more_variance
        layer.weights[-1] += residual.mean() / count
        self.networks.keep(self.step, (value, jump), layer.weights)
        self.networks.variances[self.step] = variance

    def _again(self, number: int) -> Sample:
        """A further, independent sample from the paths that start at the initial state."""
        state = self.states[self.step][: self.core]
        generator = stream(self.device, self.seed, "backward", self.step, number)
        jumped, jump = self._jumped(state, generator)
        quiet = self._quiet(state, generator) if self.jump_chance < 1 else jumped
        return self._sample(self.sample.inputs[: self.core], quiet, jumped, jump, generator)

    def _quiet(self, state: Tensor, generator: Generator) -> Tensor:
        none = torch.zeros_like(state[:, 0], dtype=torch.long)
        return self._target(self.process.advance(self.step, state, none, generator))

    def _jumped(self, state: Tensor, generator: Generator) -> tuple[Tensor, Tensor]:
        mean = self.mean_count(self.step)
        counts = jump_counts(mean, len(state), generator, at_least=int(mean > 0))
        moved = self.process.advance(self.step, state, counts, generator)
        return self._target(moved), moved.jump

    def _target(self, moved: Transition) -> Tensor:
        if self.step == self.steps - 1:
            later = self.process.terminal(moved.state)
        else:
            later = self.networks.value(self.step + 1, self._features(self.step + 1, moved.state))
        return self.networks.scales.output(moved.cost + later)

    def _features(self, step: int, state: Tensor) -> Tensor:
        return self.process.features(torch.full_like(state[:, 0], self.process.times[step]), state)
