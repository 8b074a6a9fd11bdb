"""Comparing policies on the same fresh paths, beside building nothing and the perfect-foresight bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray

from renewcap._utils.arrays import Array
from renewcap._utils.statistics import (
    Risk,
    SampleMean,
    apply_control_variates,
    even_quantiles,
    risk_figures,
    sample_mean,
)
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy, Schedule
from renewcap.policies.rules import Rule
from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.schemes import hour_count
from renewcap.solvers.benders.foresight import solve_with_foresight
from renewcap.solvers.evaluation import (
    Totals,
    as_array,
    control_variates,
    default_paths,
    path_totals,
    variate_count,
)
from renewcap.system.rollout import Outcome, empty_plan, evaluate_plan, rollout

BOUND_VALUES = 3e5  # the work of a default bound, in `Sampler.values_per_path`
SHOCK_WORK = 10  # a factor on that with shocks, which spread the gap to the bound widely
BOUND_HOURS = 2e7  # the work of a default bound with a store, in hours
TOLERANCE = 3e-4  # of a bound by Benders; well within its sampling error
QUANTILES = 200

Kind = Literal["rule", "feedback", "fixed_plan", "nothing", "bound"]


@dataclass(frozen=True)
class MeanCost:
    mean: float
    stderr: float
    paths: int
    shortfall: float
    investment: float


@dataclass(frozen=True)
class Difference:
    """The mean of a difference in cost, path by path."""

    mean: float
    stderr: float


@dataclass(frozen=True)
class Saving:
    """How much less an entry costs than the policy named `over`, path by path."""

    over: str
    mean: float
    stderr: float


@dataclass(frozen=True)
class Entry:
    """One line of a comparison. Its fields are those of comparison.json."""

    name: str
    kind: Kind
    decisions_per_year: Schedule
    cost: MeanCost
    difference: Difference  # from the cheapest policy
    unmet_share: float
    quantile_5: float
    quantile_95: float
    worst_5_percent: float
    installations: float
    final_capacity: list[float]  # at each site
    final_storage: float
    quantiles: list[float] = field(repr=False)  # of the cost, evenly spaced in probability
    # The value of adapting for a feedback policy, or of foresight for a bound.
    saving: Saving | None = None


@torch.no_grad()
def compare_policies(
    model: Model,
    policies: Mapping[str, Policy],
    paths: int | None = None,
    bound_paths: int | None = None,
    seed: int = 0,
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[Entry]:
    """Return the policies, cheapest first, then building nothing, then a bound for each of their schedules.

    A bound is slow, so it sees only the first `bound_paths`. On those it is measured against its schedule's
    cheapest policy, whose own figures come from all the paths.
    """
    schedules = list(dict.fromkeys(policy.decisions_per_year for policy in policies.values()))
    sampler = Sampler(Dynamics(model), schedules)
    paths = paths or default_paths(sampler) // (2 if model.shocks else 4)
    bound_paths = min(paths, _default_bound_paths(sampler) if bound_paths is None else bound_paths)
    simulated = _simulate(sampler, policies, paths, bound_paths, seed, progress)
    results = simulated.policies
    ranked = sorted(policies, key=lambda name: _mean(results[name].totals.cost, simulated.variates).mean)
    summary = _Summariser(model, simulated.variates, cheapest=results[ranked[0]])

    entries = []
    fixed_plans = [name for name in ranked if _kind(policies[name]) == "fixed_plan"]
    for name in ranked:
        kind, schedule = _kind(policies[name]), policies[name].decisions_per_year
        entry = summary.entry(name, kind, schedule, results[name])
        if kind == "feedback" and fixed_plans:
            on_same_dates = [plan for plan in fixed_plans if policies[plan].decisions_per_year == schedule]
            plan = (on_same_dates or fixed_plans)[0]
            entry = replace(entry, saving=Saving(plan, *summary.difference(results[plan], results[name])))
        entries.append(entry)
    entries.append(summary.entry("build nothing", "nothing", None, simulated.nothing))
    for schedule, bound in simulated.bounds.items():
        best = next(name for name in ranked if policies[name].decisions_per_year == schedule)
        entry = summary.entry("perfect foresight", "bound", schedule, bound, reference=results[best])
        entries.append(replace(entry, saving=Saving(best, *summary.difference(results[best], bound))))
    return entries


def _kind(policy: Policy) -> Kind:
    if isinstance(policy, Rule):
        return "rule"
    return "fixed_plan" if isinstance(policy, OrderSchedule) else "feedback"


def _default_bound_paths(sampler: Sampler) -> int:
    model = sampler.dynamics.model
    if model.storage:
        return min(300, max(40, int(BOUND_HOURS / hour_count(model))))
    values = BOUND_VALUES * (SHOCK_WORK if model.shocks else 1)
    return min(2000, max(40, int(values / sampler.values_per_path())))


class _PathResults:
    """What one policy does on each path. Single precision halves the memory of millions of paths."""

    def __init__(self, assets: int, paths: int) -> None:
        self.paths = paths
        self.totals = Totals(*np.empty((len(Totals._fields), paths), np.float32))
        self.installations = np.empty(paths, np.float32)
        self.final_capacity = np.empty((assets, paths), np.float32)

    def record(self, indices: NDArray[np.int64], chunk: Paths, outcome: Outcome) -> None:
        for stored, values in zip(self.totals, path_totals(chunk, outcome), strict=True):
            stored[indices] = values
        final = outcome.capacity[:, -1]
        self.final_capacity[:, indices] = as_array(final)
        is_installation = outcome.installed > 1e-6 * final.sum(0)  # and not just rounding
        self.installations[indices] = as_array(is_installation.sum(0))


class _Simulated(NamedTuple):
    policies: dict[str, _PathResults]
    nothing: _PathResults
    bounds: dict[Schedule, _PathResults]
    variates: Array  # (variates, paths)


def _simulate(
    sampler: Sampler,
    policies: Mapping[str, Policy],
    paths: int,
    bound_paths: int,
    seed: int,
    progress: Callable[[float], None],
) -> _Simulated:
    """Run every policy on all paths, and find the bounds on the first `bound_paths`."""
    dynamics, assets = sampler.dynamics, sampler.dynamics.n_assets
    simulated = _Simulated(
        policies={name: _PathResults(assets, paths) for name in policies},
        nothing=_PathResults(assets, paths),
        bounds={schedule: _PathResults(assets, bound_paths) for schedule in sampler.dates if bound_paths},
        variates=np.empty((variate_count(dynamics.model), paths)),
    )
    # The bound's paths are a stream of their own, since a part of a stream is not a fair sample.
    parts = [part for part in (range(bound_paths), range(bound_paths, paths)) if part]
    done = 0.0
    for part in parts:
        for within_part, chunk in sampler.chunks(len(part), seed, "comparison", part.start):
            indices = part.start + within_part.numpy()
            for name, policy in policies.items():
                simulated.policies[name].record(indices, chunk, rollout(dynamics, policy, chunk))
            decisions = next(iter(chunk.decisions.values()))
            nothing = evaluate_plan(dynamics, chunk, decisions, empty_plan(dynamics, decisions))
            simulated.nothing.record(indices, chunk, nothing)
            simulated.variates[:, indices] = control_variates(dynamics.model, chunk)
            if part.start < bound_paths:
                for schedule, results in simulated.bounds.items():
                    results.record(indices, chunk, _outcome_at_bound(dynamics, chunk, schedule))
            done += len(indices) / len(part) / len(parts)
            progress(done)
    return simulated


def _outcome_at_bound(dynamics: Dynamics, paths: Paths, schedule: Schedule) -> Outcome:
    """Return the best plan's outcome, with its small gap to the bound taken off its shortfall."""
    found = solve_with_foresight(dynamics, paths, schedule, TOLERANCE)
    return replace(found.outcome, shortfall=found.outcome.shortfall - (found.outcome.cost - found.bound))


def _mean(values: NDArray[np.floating], variates: Array) -> SampleMean:
    """Estimate the mean of `values`, which belong to the first paths, with the control variates."""
    return sample_mean(apply_control_variates(values[None].astype(float), variates[:, : len(values)]).ravel())


@dataclass(frozen=True)
class _Summariser:
    """Turns results on each path into entries."""

    model: Model
    variates: Array
    cheapest: _PathResults

    def difference(self, dearer: _PathResults, cheaper: _PathResults) -> SampleMean:
        """Estimate the difference in cost, on the paths that both have."""
        paths = min(dearer.paths, cheaper.paths)
        return _mean(dearer.totals.cost[:paths] - cheaper.totals.cost[:paths], self.variates)

    def entry(
        self,
        name: str,
        kind: Kind,
        schedule: Schedule,
        own: _PathResults,
        reference: _PathResults | None = None,
    ) -> Entry:
        """Summarise `own`.

        If it has only the first paths, give a `reference` that has all. Each figure is then the reference's
        on all paths, plus the difference between the two on the first, which has a much smaller error.
        """
        reference = reference or own

        def mean(values: NDArray[np.floating], of_reference: NDArray[np.floating]) -> float:
            gap = _mean(values - of_reference[: own.paths], self.variates)
            return max(0.0, _mean(of_reference, self.variates).mean + gap.mean)

        means = Totals(*np.array(list(map(mean, own.totals, reference.totals))))
        capacity = list(map(mean, own.final_capacity, reference.final_capacity))
        gap, above_cheapest = self.difference(own, reference), self.difference(reference, self.cheapest)
        stderr = math.hypot(_mean(reference.totals.cost, self.variates).stderr, gap.stderr)
        risk, quantiles = self._distribution(own.totals.cost, reference.totals.cost)
        sites = len(self.model.sites)
        return Entry(
            name=name,
            kind=kind,
            decisions_per_year=schedule,
            cost=MeanCost(
                float(means.cost), stderr, own.paths, float(means.shortfall), float(means.investment)
            ),
            difference=Difference(
                above_cheapest.mean + gap.mean, math.hypot(above_cheapest.stderr, gap.stderr)
            ),
            unmet_share=means.unmet_share,
            quantile_5=min(risk),  # the corrections can put the three figures out of order
            quantile_95=min(risk.quantile_95, risk.worst_5_percent),
            worst_5_percent=risk.worst_5_percent,
            installations=float(own.installations.mean()),
            final_capacity=capacity[:sites],
            final_storage=sum(capacity[sites:], 0.0),
            quantiles=quantiles.tolist(),
        )

    def _distribution(self, costs: Array, reference: Array) -> tuple[Risk, Array]:
        """Return the risk and the quantiles of `costs`, corrected by how typical the first paths are."""
        samples = costs, reference, reference[: len(costs)]
        risk, on_all, on_first = (np.array(risk_figures(sample)) for sample in samples)
        quantiles, quantiles_on_all, quantiles_on_first = (
            even_quantiles(sample, QUANTILES) for sample in samples
        )
        if not self.model.shocks:
            return Risk(*(risk + (on_all - on_first)).clip(0).tolist()), quantiles
        # Shocks multiply the cost, and a few paths' shocks say little about the tails.
        quantiles = np.sort(quantiles * _ratio(quantiles_on_all, quantiles_on_first))
        return Risk(*(risk * _ratio(on_all, on_first)).tolist()), quantiles


def _ratio(numerator: Array, denominator: Array) -> Array:
    """Divide, with a result of 1 where the denominator is 0."""
    return np.divide(numerator, denominator, out=np.ones_like(numerator), where=denominator != 0)
