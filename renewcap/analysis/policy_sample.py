"""A finished run's policy on fresh scenarios, reduced to what its build plan and its figures need."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.arrays import Array32
from renewcap._utils.random import stream
from renewcap._utils.statistics import risk_figures
from renewcap.analysis.energy_balance import EnergyBalance, energy_balance
from renewcap.analysis.periods import Periods
from renewcap.model.dynamics import TIME_ROUNDING, Dynamics
from renewcap.model.parameters import Storage
from renewcap.policies.base import Schedule
from renewcap.scenarios.paths import Decisions, Paths, gather_rows
from renewcap.scenarios.sampler import Sampler, training_sampler
from renewcap.solvers.contract import Solution
from renewcap.solvers.task import Task
from renewcap.system.rollout import Outcome, follow_policy, rollout, standing_at

FAN_POINTS = 120
TRACE_POINTS = 400
TRACES = 20
MAX_PATHS = 4000
SAMPLE_WORK = 4e6  # the size of a sample, in `Sampler.values_per_path`


class FinishedRun(Protocol):
    """What analyses and reports need of a run of the capacity model."""

    @property
    def task(self) -> Task: ...

    @property
    def result(self) -> dict[str, Any]: ...

    @property
    def solution(self) -> Solution: ...

    @property
    def curves(self) -> dict[str, list[tuple[int, float]]]: ...


@dataclass(frozen=True)
class Traces:
    """A few paths in full, for plotting."""

    time: Array32  # (points,)
    factor: Array32  # (sites, points, n)
    demand: Array32  # (points, n)
    shocks: Array32  # (shocks, points, n)
    capacity: Array32  # (assets, points, n), all that is ordered before any decision at that time
    decision_time: Array32  # (decisions, n)
    source: Array32  # (decisions, n)
    installed: Array32  # (decisions, n), over all assets


@dataclass(frozen=True)
class Capacities:
    """Each asset's capacity over time. Each array is (assets, times, n)."""

    over_time: Array32  # standing at each of `PolicySample.time`, with what arrives then
    ordered: Array32  # all that is ordered, just before each edge of the periods
    standing: Array32  # all that stands, just before each edge

    @property
    def built(self) -> Array32:
        """What is added over the horizon, (assets, n)."""
        return self.over_time[:, -1] - self.ordered[:, 0]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Join the capacities of several batches of paths."""
        return cls(
            over_time=np.concatenate([part.over_time for part in parts], -1),
            ordered=np.concatenate([part.ordered for part in parts], -1),
            standing=np.concatenate([part.standing for part in parts], -1),
        )


@dataclass(frozen=True)
class _Rollouts:
    cost: Array32
    energy: EnergyBalance
    capacities: Capacities


class PolicySample:
    """A run's policy on scenarios of its own.

    Each part is simulated when it is first asked for, so a build plan alone does not pay for years of hours.
    """

    def __init__(self, run: FinishedRun) -> None:
        self.run = run
        self.model = run.task.model
        self.seed = run.task.seed
        self.policy = run.solution.policy
        self.schedule: Schedule = self.policy.decisions_per_year
        self.dynamics = Dynamics(self.model)
        self.time = np.linspace(0, self.model.horizon, FAN_POINTS + 1, dtype=np.float32)
        self.periods = Periods(self.model.horizon, self.model.start)

    @property
    def cost(self) -> Array32:
        """Each scenario's total cost, (n,)."""
        return self._rollouts.cost

    @property
    def energy(self) -> EnergyBalance:
        """Each scenario's energy by period."""
        return self._rollouts.energy

    @property
    def cost_with_risk(self) -> dict[str, Any]:
        """The run's stored cost. If it was stored without its risk figures, they come from this sample."""
        cost = self.run.result["cost"]
        return cost if cost.get("quantile_95") is not None else cost | risk_figures(self.cost)._asdict()

    @cached_property
    @torch.no_grad()
    def capacities(self) -> Capacities:
        """Each scenario's capacities. Orders on dates need no hours, so they get many more scenarios."""
        sampler = training_sampler(self.dynamics, self.schedule, None)
        if type(sampler) is Sampler:
            return self._rollouts.capacities
        parts = []
        for _, chunk in sampler.chunks(_sample_size(sampler, least=1000), self.seed, "orders"):
            decisions = chunk.decisions[self.schedule]
            parts.append(self._capacities(decisions, follow_policy(self.dynamics, self.policy, decisions)))
        return Capacities.joined(parts)

    @cached_property
    @torch.no_grad()
    def first_orders(self) -> Array32:
        """What a policy on dates orders at t = 0, (assets,)."""
        time, latent = torch.zeros(1, 1), self.dynamics.initial_latent[:, None, None]
        ordered = follow_policy(
            self.dynamics, self.policy, Decisions.from_latent(self.dynamics, time, latent, None)
        )
        return ordered.diff(dim=1).flatten().numpy()

    def largest_assets(self, most: int) -> list[int]:
        """The indices of up to `most` assets that gain the most capacity, in the model's order.

        If not all assets fit, those that gain nothing are left out.
        """
        gains = self.capacities.built.mean(1)
        if len(gains) > most:
            most = min(most, int(np.count_nonzero(gains)) or 1)
        return sorted(np.argsort(-gains, kind="stable")[:most].tolist())

    @cached_property
    @torch.no_grad()
    def traces(self) -> Traces:
        """A few scenarios on a fine grid of times."""
        grid = TRACE_POINTS / self.model.horizon  # a second schedule, on which the state is only looked at
        sampler = Sampler(self.dynamics, [self.schedule, grid])
        count = min(TRACES, sampler.chunk_size()) if self.model.storage else TRACES
        paths = sampler.draw(count, stream(self.dynamics.device, self.seed, "traces"))
        decisions, states = paths.decisions[self.schedule], paths.decisions[grid]
        ordered = follow_policy(self.dynamics, self.policy, decisions)
        time = states.time[:, 0].numpy()
        return Traces(
            time=time,
            factor=states.factor.numpy(),
            demand=states.demand.numpy(),
            shocks=states.shocks.numpy(),
            capacity=_ordered_by(decisions, ordered, self._nudged(time, -1)),
            decision_time=decisions.time.numpy(),
            source=decisions.source.numpy(),
            installed=ordered.diff(dim=1).sum(0).numpy(),
        )

    @torch.no_grad()
    def hours(self) -> tuple[Paths, Outcome]:
        """Simulate a few scenarios hour by hour."""
        dynamics = self.dynamics
        if not self.model.storage:
            # The sampler draws hours only for a model with a store. The paths do not depend on which store.
            dynamics = Dynamics(self.model.model_copy(update={"storage": Storage(hours=1, efficiency=1)}))
        sampler = Sampler(dynamics, [self.schedule])
        count = min(9, max(1, int(SAMPLE_WORK / 2 / sampler.values_per_path())))
        paths = sampler.draw(count, stream(self.dynamics.device, self.seed, "hours"))
        return paths, rollout(self.dynamics, self.policy, paths)

    @cached_property
    @torch.no_grad()
    def _rollouts(self) -> _Rollouts:
        sampler = Sampler(self.dynamics, [self.schedule])
        costs, balances, capacities = [], [], []
        for _, chunk in sampler.chunks(_sample_size(sampler, least=200), self.seed, "scenarios"):
            outcome = rollout(self.dynamics, self.policy, chunk)
            costs.append(outcome.cost.numpy())
            balances.append(energy_balance(self.model, chunk, outcome, self.periods))
            capacities.append(self._capacities(chunk.decisions[self.schedule], outcome.capacity))
        return _Rollouts(np.concatenate(costs), EnergyBalance.joined(balances), Capacities.joined(capacities))

    def _capacities(self, decisions: Decisions, ordered: Tensor) -> Capacities:
        def standing(time: Tensor) -> Array32:
            return standing_at(self.dynamics, decisions, ordered, time[:, None]).numpy()

        before_edges = self._nudged(self.periods.edges, -1)
        return Capacities(
            over_time=standing(self._nudged(self.time, +1)),
            ordered=_ordered_by(decisions, ordered, before_edges),
            standing=standing(before_edges),
        )

    def _nudged(self, time: Array32, direction: int) -> Tensor:
        """Just before or after `time`, so that rounding puts no decision on the wrong side of it."""
        return torch.as_tensor(time) + direction * 2 * TIME_ROUNDING * self.model.horizon


def _ordered_by(decisions: Decisions, ordered: Tensor, time: Tensor) -> Array32:
    """All that is ordered by each of `time`, (times,), whether it stands or not: (assets, times, n)."""
    rows = torch.searchsorted(decisions.time.T.contiguous(), time.repeat(ordered.shape[2], 1))
    return gather_rows(ordered, rows.T).numpy()


def _sample_size(sampler: Sampler, least: int) -> int:
    """As many paths as take about a second, within limits."""
    return min(MAX_PATHS, max(least, int(SAMPLE_WORK / sampler.values_per_path())))
