"""The capacity model under a rule, as the forward process that the BSDE solver asks for."""

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import similar_counts, sum_by_path, uniform
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.targets import Transition
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import decision_dates
from renewcap.policies.rules import Rule
from renewcap.scenarios.jumps import sample_marks
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.task import Task
from renewcap.system.rollout import residual_load, rollout, terminal_cost

INSTANT = 1e-6  # the length of a decision date's own time step, as a share of the horizon
MAX_JUMP_VALUES = 2**24  # drawn at once


class CapacityProcess:
    """A `CostProcess` whose state is the latent weather H, the shocks S and the capacities C.

    A step's `jumps` are the sum of its jumps in H and S. What is built is paid for in the terminal cost.
    """

    def __init__(self, task: Task, device: torch.device) -> None:
        assert isinstance(task.policy, Rule) and isinstance(task.solver, BsdeSettings)
        self.rule = task.policy
        self.dynamics = Dynamics(task.model, device)
        self.sampler = Sampler(self.dynamics, [self.rule.decisions_per_year], task.simulation.euler_steps)
        self.intensity = task.model.intensity
        self.components = len(self.dynamics.reversion)  # of H and S
        self.mean_jump = self.dynamics.mean_jump_sizes @ self.dynamics.intensities / (self.intensity or 1)
        self.times = _time_grid(task, task.solver.steps)

    @property
    def initial_state(self) -> Tensor:
        return torch.cat([self.dynamics.initial_latent, self.dynamics.initial_capacity])

    def start(self, paths: int, generator: Generator) -> tuple[Tensor, Tensor]:
        """Scatter the exploration paths about half as widely as paths spread by the horizon."""
        dynamics, initial = self.dynamics, self.initial_state
        sample = self.sampler.draw(min(512, self.sampler.chunk_size()), generator)
        final_capacity = rollout(dynamics, self.rule, sample).capacity[:, -1]
        assert sample.final_latent is not None
        final = torch.cat([sample.final_latent, final_capacity])
        distance = (final - initial[:, None]).square().mean(1).sqrt()
        # A coordinate that never moves still gets some width, from its own typical size.
        capacity_for_demand = sample.demand.mean() / sample.factor.mean((1, 2, 3)).sum().clamp(min=0.05)
        min_width = torch.cat([dynamics.initial_latent, capacity_for_demand.expand(dynamics.n_sites)]) / 4
        min_width[dynamics.n_sites] = (min_width[dynamics.n_sites] + dynamics.model.demand.floor / 8) / 2
        width = torch.maximum(distance / 2, min_width)
        triangular_noise = uniform(generator, 2, paths, len(initial)).diff(dim=0)[0]
        return initial.expand(paths, -1), (initial + 1.5 * width * triangular_noise).abs()

    def advance(self, step: int, state: Tensor, counts: Tensor, generator: Generator) -> Transition:
        return self.simulate((self.times[step], self.times[step + 1]), state, counts, generator)

    def simulate(
        self, window: tuple[float, float], state: Tensor, counts: Tensor, generator: Generator
    ) -> Transition:
        """Follow the rule over any `window` of time, with `counts` jumps on each path."""
        chunk_size = self.sampler.chunk_size((window[1] - window[0]) / self.sampler.horizon)
        widths = [state.shape[1], 1, self.components]  # of the next state, the cost and the jumps
        results = state.new_empty(len(state), sum(widths))
        for rows in similar_counts(counts, chunk_size):
            latent, capacity = state[rows].T.contiguous().tensor_split([self.components])
            paths = self.sampler.continue_from(window, latent, counts[rows], generator)
            outcome = rollout(self.dynamics, self.rule, paths, capacity)
            assert paths.final_latent is not None and paths.total_jump is not None
            cost = (outcome.shortfall + outcome.fixed_cost)[None]
            results[rows] = torch.cat([paths.final_latent, outcome.capacity[:, -1], cost, paths.total_jump]).T
        next_state, cost, jumps = results.split(widths, 1)
        return Transition(next_state.contiguous(), cost[:, 0], jumps)

    def sample_jumps(self, counts: Tensor, generator: Generator) -> Tensor:
        values_per_path = self.components * max(1, int(counts.max()))
        sums = []
        for chunk in counts.split(max(1, MAX_JUMP_VALUES // values_per_path)):
            sizes = sample_marks(self.dynamics, generator, int(chunk.sum()))[1]
            sums.append(sum_by_path(sizes.T, chunk))
        return torch.cat(sums)

    def terminal(self, state: Tensor) -> Tensor:
        return terminal_cost(self.dynamics, state[:, self.components :].T)

    def features(self, time: Tensor, state: Tensor) -> Tensor:
        """The capacity factors V, demand D, capacities C and shocks S, and three aids to learning.

        log(1 + H) still tells states apart where V saturates. The residual load and its positive part give
        the networks the kink of the running cost. With a shock to the shortfall price, so do their products.
        """
        latent, capacity = state.T.contiguous().tensor_split([self.components])
        factor, demand = self.dynamics.observe(time, latent)
        log_latent = (latent[: len(factor)] * self.dynamics.seasons(time)[:-1]).log1p()
        load = residual_load(factor, demand, capacity)
        unmet, levels = load.relu(), self.dynamics.shock_levels(latent)
        rows = [factor, log_latent, capacity, torch.stack([demand, load, unmet]), levels]
        if (price := self.dynamics.multiplier("shortfall_price", levels)) is not None:
            rows.append(price * torch.stack([demand, unmet]))
        return torch.cat(rows).T.contiguous()


def _time_grid(task: Task, steps: int) -> list[float]:
    """About `steps` equal steps, fitted to the Euler scheme's own steps or to the rule's decision dates."""
    horizon = task.model.horizon
    if (euler_steps := task.simulation.euler_steps) is not None:
        return (np.unique(np.linspace(0, euler_steps, steps + 1).round()) * horizon / euler_steps).tolist()
    times = np.linspace(0, horizon, steps + 1)
    dates = np.array(decision_dates(task.policy.decisions_per_year, horizon))
    if 0 < len(dates) <= 2 * steps:
        # The value jumps on a date, so the date gets a step of its own and no interpolation crosses it.
        away_from_dates = np.abs(times[:, None] - dates).min(1) > 4 * INSTANT * horizon
        just_after = np.minimum(dates + INSTANT * horizon, horizon)
        times = np.unique(np.concatenate([times[away_from_dates], dates, just_after, [horizon]]))
    return times.tolist()
