"""The value of a rule, by handing the capacity model to the BSDE solver."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import similar_counts, sum_by_path, uniform
from renewcap.bsde.backward import solve_backward
from renewcap.bsde.process import Transition
from renewcap.bsde.settings import BsdeSettings
from renewcap.bsde.values import StepNetworks
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import decision_dates
from renewcap.policies.rules import Rule
from renewcap.scenarios.jumps import marks
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers.contract import Solution
from renewcap.solvers.task import Task
from renewcap.system.rollout import rollout
from renewcap.training.monitor import Monitor, State

INSTANT = 1e-6  # of the horizon
MOST_KICKS = 2**24  # drawn at once


class CapacityProcess:
    """The state is (H, S, C), and a step's jump is the sum of its jumps in H and S."""

    def __init__(self, task: Task, device: torch.device) -> None:
        assert isinstance(task.policy, Rule) and isinstance(task.solver, BsdeSettings)
        self.rule = task.policy
        self.dynamics = Dynamics(task.model, device)
        self.sampler = Sampler(self.dynamics, [self.rule.decisions_per_year], task.simulation.euler_steps)
        self.intensity, self.components = task.model.intensity, len(self.dynamics.reversion)
        self.mean_jump = self.dynamics.mean_kicks @ self.dynamics.intensities / (self.intensity or 1)
        self.times = _time_grid(task, task.solver.steps)

    def start(self, paths: int, generator: Generator) -> tuple[Tensor, Tensor]:
        dynamics = self.dynamics
        pilot = self.sampler.draw(min(512, self.sampler.chunk_size()), generator)
        capacity = rollout(dynamics, self.rule, pilot).capacity[:, -1]
        initial = torch.cat([dynamics.initial_latent, dynamics.initial_capacity])
        assert pilot.final_latent is not None
        # The cloud is a good part as wide as where paths end up, and has some width where they do not move.
        reach = (torch.cat([pilot.final_latent, capacity]) - initial[:, None]).square().mean(1).sqrt()
        enough = pilot.demand.mean() / pilot.factor.mean((1, 2, 3)).sum().clamp(min=0.05)
        floor = dynamics.model.demand.floor
        least = torch.cat([dynamics.initial_latent, enough.expand(dynamics.sites)]) / 4
        least[dynamics.sites] = (least[dynamics.sites] + floor / 8) / 2
        width = torch.maximum(reach / 2, least)
        noise = uniform(generator, 2, paths, len(initial)).diff(dim=0)[0]
        return initial.expand(paths, -1), (initial + 1.5 * width * noise).abs()

    def advance(self, step: int, state: Tensor, counts: Tensor, generator: Generator) -> Transition:
        dynamics, window = self.dynamics, (self.times[step], self.times[step + 1])
        components = self.components
        size = self.sampler.chunk_size((window[1] - window[0]) / self.sampler.horizon)
        moved = state.new_empty(len(state), state.shape[1] + 1 + components)
        for index in similar_counts(counts, size):
            latent, capacity = state[index].T.contiguous().tensor_split([components])
            paths = self.sampler.continue_from(window, latent, counts[index], generator)
            outcome = rollout(dynamics, self.rule, paths, capacity)
            assert paths.final_latent is not None and paths.total_kick is not None
            cost = (outcome.shortfall + outcome.upkeep)[None]
            moved[index] = torch.cat([paths.final_latent, outcome.capacity[:, -1], cost, paths.total_kick]).T
        after, cost, jump = moved.split([state.shape[1], 1, components], 1)
        return Transition(after.contiguous(), cost[:, 0], jump)

    def sample_jumps(self, counts: Tensor, generator: Generator) -> Tensor:
        parts = counts.split(max(1, MOST_KICKS // (self.components * max(1, int(counts.max())))))
        return torch.cat(
            [sum_by_path(marks(self.dynamics, generator, int(part.sum()))[1].T, part) for part in parts]
        )

    def terminal(self, state: Tensor) -> Tensor:
        return state[:, self.components :] @ self.dynamics.unit_cost

    def features(self, time: Tensor, state: Tensor) -> Tensor:
        """(V, D, C, S); H too, which still tells states apart when V saturates; and the supply's kink."""
        latent, capacity = state.T.contiguous().tensor_split([self.components])
        factor, demand = self.dynamics.observe(time, latent)
        unsaturated = (latent[: len(factor)] * self.dynamics.seasons(time)[:-1]).log1p()
        gap = demand - (factor * capacity).sum(0)
        levels = self.dynamics.levels(latent)
        parts = [factor, unsaturated, capacity, torch.stack([demand, gap, gap.relu()]), levels]
        if (price := self.dynamics.multiplier("shortfall_price", levels)) is not None:
            parts.append(price * torch.stack([demand, gap.relu()]))
        return torch.cat(parts).T.contiguous()


def _time_grid(task: Task, steps: int) -> list[float]:
    horizon = task.model.horizon
    if (euler_steps := task.simulation.euler_steps) is not None:
        return (np.unique(np.linspace(0, euler_steps, steps + 1).round()) * horizon / euler_steps).tolist()
    times = np.linspace(0, horizon, steps + 1)
    dates = np.array(decision_dates(task.policy.decisions_per_year, horizon))
    if 0 < len(dates) <= 2 * steps:
        # The value jumps on a date, so the date gets a step of its own and no interpolation crosses it.
        clear = np.abs(times[:, None] - dates).min(1) > 4 * INSTANT * horizon
        after = np.minimum(dates + INSTANT * horizon, horizon)
        times = np.unique(np.concatenate([times[clear], dates, after, [horizon]]))
    return times.tolist()


@dataclass(frozen=True)
class Value:
    """The learned value as a `ValueFunction`."""

    process: CapacityProcess
    networks: StepNetworks

    def __call__(
        self, time: Tensor, factor: Tensor, demand: Tensor, capacity: Tensor, shocks: Tensor | None = None
    ) -> Tensor:
        process, levels = self.process, None if shocks is None else shocks.T
        states = torch.cat([process.dynamics.latent(time, factor.T, demand, levels).T, capacity], 1)
        features = process.features(time, states)
        return self.networks.interpolate(time, features, partial(process.terminal, states))


def solve(task: Task, monitor: Monitor) -> State:
    assert isinstance(task.solver, BsdeSettings)
    return solve_backward(CapacityProcess(task, monitor.device), task.solver, task.seed, monitor).state()


def restore(task: Task, state: State, device: torch.device) -> Solution:
    assert isinstance(task.solver, BsdeSettings)
    process = CapacityProcess(task, device)
    networks, dynamics = StepNetworks.from_state(state, task.solver, device), process.dynamics

    initial = torch.cat([dynamics.initial_latent, dynamics.initial_capacity])[None]
    y0 = float(networks.value(0, process.features(initial.new_zeros(1), initial)))
    return Solution(
        y0, process.rule, networks.stderr if task.solver.refit else None, Value(process, networks)
    )
