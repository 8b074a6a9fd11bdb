"""A stored run's policy on fresh paths, reduced to what figures and plans need.

Each part is drawn when it is first asked for, so a plan alone does not pay for years of hours.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Storage
from renewcap.policies.base import Schedule
from renewcap.reporting.energy import Array, Energy, energy_by_period
from renewcap.reporting.periods import Periods
from renewcap.scenarios.paths import Decisions, Paths, pick
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.windows import training_sampler
from renewcap.solvers.contract import Solution
from renewcap.solvers.evaluation import risk
from renewcap.solvers.task import Task
from renewcap.system.rollout import Outcome, build, rollout

FAN_POINTS = 120
TRACE_POINTS = 400
TRACES = 20
WORK = 4e6  # of a sample, in `Sampler.values_per_path`


class Solved(Protocol):
    """A finished run, as far as reports know it."""

    task: Task
    result: dict[str, Any]

    @property
    def solution(self) -> Solution: ...

    @property
    def curves(self) -> dict[str, list[tuple[int, float]]]: ...


@dataclass(frozen=True)
class Traces:
    """A few paths in full."""

    time: Array  # (points,)
    factor: Array  # (sites, points, n)
    demand: Array  # (points, n)
    shocks: Array  # (shocks, points, n)
    capacity: Array  # (assets, points, n), ordered before any decision at that time
    decision_time: Array  # (decisions, n)
    source: Array  # (decisions, n)
    installed: Array  # (decisions, n), over all assets


@dataclass(frozen=True)
class Capacities:
    """Each is (assets, times, n)."""

    fan: Array  # standing at each of `Scenarios.time`, with what arrives then
    ordered: Array  # just before each edge of the periods
    standing: Array  # just before each edge

    @property
    def built(self) -> Array:
        """(assets, n)."""
        return self.fan[:, -1] - self.ordered[:, 0]


class Scenarios:
    def __init__(self, run: Solved) -> None:
        self.model, self.policy, self.seed = run.task.model, run.solution.policy, run.task.seed
        self.schedule: Schedule = self.policy.decisions_per_year
        self.dynamics = Dynamics(self.model)
        self.time = np.linspace(0, self.model.horizon, FAN_POINTS + 1, dtype=np.float32)
        self.periods = Periods(self.model.horizon, self.model.start)

    @property
    def cost(self) -> Array:
        """(n,)."""
        return self._whole_paths[0]

    @property
    def energy(self) -> Energy:
        return self._whole_paths[1]

    @cached_property
    @torch.no_grad()
    def capacities(self) -> Capacities:
        """Orders on dates depend on the state then alone, so many more paths can be afforded for them."""
        sampler = training_sampler(self.dynamics, self.schedule, None)
        if type(sampler) is Sampler:
            return self._whole_paths[2]
        parts = []
        for _, chunk in sampler.chunks(_affordable(sampler, 1000), self.seed, "orders"):
            decisions = chunk.decisions[self.schedule]
            parts.append(self._capacities(decisions, build(self.dynamics, self.policy, decisions)))
        return Capacities(*_joined(parts))

    @cached_property
    @torch.no_grad()
    def first_orders(self) -> Array:
        """What a policy on dates orders at t = 0, (assets,)."""
        time, latent = torch.zeros(1, 1), self.dynamics.initial_latent[:, None, None]
        ordered = build(self.dynamics, self.policy, Decisions.seeing(self.dynamics, time, latent, None))
        return ordered.diff(dim=1).flatten().numpy()

    def leading(self, most: int) -> list[int]:
        """The assets that gain the most capacity, in the model's order. Of many, only those that gain any."""
        gains = self.capacities.built.mean(1)
        if len(gains) > most:
            most = min(most, int(np.count_nonzero(gains)) or 1)
        return sorted(np.argsort(-gains, kind="stable")[:most].tolist())

    @cached_property
    @torch.no_grad()
    def traces(self) -> Traces:
        look = TRACE_POINTS / self.model.horizon
        sampler = Sampler(self.dynamics, [self.schedule, look])
        count = min(TRACES, sampler.chunk_size()) if self.model.storage else TRACES
        paths = sampler.draw(count, stream(self.dynamics.device, self.seed, "traces"))
        decisions, seen = paths.decisions[self.schedule], paths.decisions[look]
        ordered, time = build(self.dynamics, self.policy, decisions), seen.time[:, 0].numpy()
        state = (part.numpy() for part in (seen.factor, seen.demand, seen.shocks))
        acts = (part.numpy() for part in (decisions.time, decisions.source, ordered.diff(dim=1).sum(0)))
        return Traces(time, *state, self._at(decisions, ordered, time, acted=False), *acts)  # type: ignore[call-arg]

    @torch.no_grad()
    def hours(self) -> tuple[Paths, Outcome]:
        """A few scenarios hour by hour."""
        # The sampler draws hours for a model with a store, and paths know nothing else of one.
        stored = self.model.model_copy(update={"storage": Storage(hours=1, efficiency=1)})
        sampler = Sampler(self.dynamics if self.model.storage else Dynamics(stored), [self.schedule])
        count = min(9, max(1, int(WORK / 2 / sampler.values_per_path())))
        paths = sampler.draw(count, stream(self.dynamics.device, self.seed, "hours"))
        return paths, rollout(self.dynamics, self.policy, paths)

    @cached_property
    @torch.no_grad()
    def _whole_paths(self) -> tuple[Array, Energy, Capacities]:
        sampler = Sampler(self.dynamics, [self.schedule])
        costs, energies, parts = [], [], []
        for _, chunk in sampler.chunks(_affordable(sampler, 200), self.seed, "scenarios"):
            outcome = rollout(self.dynamics, self.policy, chunk)
            costs.append(outcome.cost.numpy())
            energies.append(energy_by_period(self.model, chunk, outcome, self.periods))
            parts.append(self._capacities(chunk.decisions[self.schedule], outcome.capacity))
        energy = dict(zip(energies[0], _joined([tuple(part.values()) for part in energies]), strict=True))
        return np.concatenate(costs), energy, Capacities(*_joined(parts))

    def _capacities(self, decisions: Decisions, ordered: Tensor) -> tuple[Array, ...]:
        edges = self.periods.edges
        lead = self.dynamics.lead_time.numpy()[:, None] if self.dynamics.delayed else np.float32(0)
        return (
            self._at(decisions, ordered, self.time - lead, acted=True),
            self._at(decisions, ordered, edges, acted=False),
            self._at(decisions, ordered, edges - lead, acted=False),
        )

    def _at(self, decisions: Decisions, ordered: Tensor, time: Array, *, acted: bool) -> Array:
        """What has been ordered by `time`, which is (times,) or (assets, times)."""
        # The nudge keeps rounding from moving a decision on one of these times to the wrong side of it.
        nudged = torch.as_tensor(time) + (1e-6 if acted else -1e-6) * self.model.horizon
        rows = torch.searchsorted(decisions.time.T.contiguous(), nudged.flatten().repeat(ordered.shape[2], 1))
        return pick(ordered, rows.T.unflatten(0, nudged.shape)).numpy()


def cost_with_risk(run: Solved, scenarios: Scenarios) -> dict[str, Any]:
    """The run's cost. One that was stored without its risk gets that of the scenarios."""
    cost = run.result["cost"]
    return cost if cost.get("quantile_95") is not None else cost | risk(torch.as_tensor(scenarios.cost))


def _affordable(sampler: Sampler, least: int) -> int:
    return min(4000, max(least, int(WORK / sampler.values_per_path())))


def _joined(chunks: list[tuple[Array, ...]]) -> list[Array]:
    return [np.concatenate(part, -1) for part in zip(*chunks, strict=True)]
