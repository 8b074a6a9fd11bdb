"""Policies on the same fresh paths, beside building nothing and the perfect-foresight bound."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import torch
from torch import Tensor

from renewcap.analysis.foresight import foresight
from renewcap.model.dynamics import Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy, Schedule
from renewcap.policies.rules import Rule
from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.hourly import hour_count
from renewcap.scenarios.paths import Paths
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.variates import regression, shock_variates
from renewcap.solvers.evaluation import default_paths, risk
from renewcap.system.rollout import Outcome, rollout, settle

BOUND_VALUES = 3e5  # the work of a default bound, in `Sampler.values_per_path`
SHOCK_WORK = 10  # times as much, as shocks spread the gap to the bound widely
BOUND_HOURS = 2e7  # the same with a store, in hours
TOLERANCE = 3e-4  # of a bound with a store; well within its sampling error
QUANTILES = 200
TOTALS = 6  # the rows of `_figures` before the capacities


@dataclass(frozen=True)
class Entry:
    """One line of a comparison. `kind` is "rule", "feedback", "fixed_plan", "nothing" or "bound"."""

    name: str
    kind: str
    decisions_per_year: Schedule
    cost: dict[str, float]  # mean, stderr, paths, shortfall, investment
    difference: dict[str, float]  # mean and stderr of the cost less the cheapest policy's, path by path
    unmet_share: float
    quantile_5: float
    quantile_95: float
    worst_5_percent: float
    installations: float
    final_capacity: list[float]  # at each site
    final_storage: float
    quantiles: list[float] = field(repr=False)  # of the cost, evenly spaced in probability
    # The value of adapting, for a feedback policy, or of foresight, for a bound: the policy that it is
    # measured `over`, and the `mean` and `stderr` of that one's cost less this one's, path by path.
    saving: dict[str, Any] | None = None


@torch.no_grad()
def compare(
    model: Model,
    policies: Mapping[str, Policy],
    paths: int | None = None,
    bound_paths: int | None = None,
    seed: int = 0,
    progress: Callable[[float], None] = lambda fraction: None,
) -> list[Entry]:
    """The policies, cheapest first, then building nothing, then one bound for each of their schedules.

    A bound is slow, so it sees only the first `bound_paths`. On those it is measured against its schedule's
    cheapest policy, whose own figures come from all the paths.
    """
    schedules = list(dict.fromkeys(policy.decisions_per_year for policy in policies.values()))
    sampler = Sampler(Dynamics(model), schedules)
    paths = paths or default_paths(sampler) // (2 if model.shocks else 4)
    bound_paths = min(paths, _default_bound_paths(sampler) if bound_paths is None else bound_paths)
    *own, nothing, bounds, variates = _measure(sampler, policies, paths, bound_paths, seed, progress)
    figures = dict(zip(policies, own, strict=True))
    ranked = sorted(figures, key=lambda name: _estimate(figures[name], variates)[0][0])
    table = _Entries(model, variates, figures[ranked[0]])

    entries, plans = [], [name for name in ranked if isinstance(policies[name], OrderSchedule)]
    for name in ranked:
        policy, schedule = policies[name], policies[name].decisions_per_year
        kind = "rule" if isinstance(policy, Rule) else "fixed_plan" if name in plans else "feedback"
        entry = table.entry(name, kind, schedule, figures[name])
        if kind == "feedback" and plans:
            plan = min(plans, key=lambda other: policies[other].decisions_per_year != schedule)
            entry = replace(entry, saving={"over": plan} | table.gap(figures[plan], figures[name]))
        entries.append(entry)
    entries.append(table.entry("build nothing", "nothing", None, nothing))
    for schedule, bound in zip(schedules, bounds, strict=True) if bound_paths else ():
        best = next(name for name in ranked if policies[name].decisions_per_year == schedule)
        entry = table.entry("perfect foresight", "bound", schedule, bound, figures[best])
        saving = {"over": best} | table.gap(figures[best][:, :bound_paths], bound)
        entries.append(replace(entry, saving=saving))
    return entries


def _default_bound_paths(sampler: Sampler) -> int:
    model = sampler.dynamics.model
    if model.storage:
        return min(300, max(40, int(BOUND_HOURS / hour_count(model))))
    values = BOUND_VALUES * (SHOCK_WORK if model.shocks else 1)
    return min(2000, max(40, int(values / sampler.values_per_path())))


def _measure(
    sampler: Sampler,
    policies: Mapping[str, Policy],
    paths: int,
    bound_paths: int,
    seed: int,
    progress: Callable[[float], None],
) -> list[Tensor]:
    """The `_figures` of each policy, of building nothing and of all the bounds; then the control variates."""
    dynamics, done = sampler.dynamics, 0.0
    measured = [torch.empty(TOTALS + dynamics.assets, paths) for _ in range(len(policies) + 1)]
    bounds, variates = torch.empty(len(sampler.dates), len(measured[0]), bound_paths), torch.empty(0, paths)
    for first, count in ((0, bound_paths), (bound_paths, paths - bound_paths)):
        for number, chunk in sampler.chunks(count, seed, "comparison", first):
            for policy, figures in zip(policies.values(), measured, strict=False):
                figures[:, first + number] = _figures(rollout(dynamics, policy, chunk), chunk)
            decisions = next(iter(chunk.decisions.values()))
            today = dynamics.initial_capacity[:, None, None].expand(-1, len(decisions.time) + 1, len(number))
            measured[-1][:, first + number] = _figures(settle(dynamics, chunk, decisions, today), chunk)
            luck = shock_variates(dynamics.model, chunk)
            variates = variates if len(variates) == len(luck) else torch.empty(len(luck), paths)
            variates[:, first + number] = luck
            for schedule, figures in zip(sampler.dates, bounds, strict=True) if first < bound_paths else ():
                found = foresight(dynamics, chunk, schedule, TOLERANCE)
                # The little by which the plan may miss the bound comes off its shortfall.
                shortfall = found.outcome.shortfall - (found.outcome.cost - found.bound)
                figures[:, number] = _figures(replace(found.outcome, shortfall=shortfall), chunk)
            done += len(number) / count / (2 if 0 < bound_paths < paths else 1)
            progress(done)
    return [*measured, bounds, variates]


def _figures(outcome: Outcome, paths: Paths) -> Tensor:
    """(6 + assets, n): cost, shortfall, investment, unmet demand, demand, installations, final capacity."""
    final = outcome.capacity[:, -1]
    installations = (outcome.installed > 1e-6 * final.sum(0)).sum(0)  # rounding is no installation
    energy = paths.integrate(outcome.unmet), paths.integrate(paths.demand)
    return torch.stack([outcome.cost, outcome.shortfall, outcome.investment, *energy, installations, *final])


@dataclass(frozen=True)
class _Entries:
    """Turns `_figures` into entries."""

    model: Model
    variates: Tensor
    cheapest: Tensor

    def gap(self, dearer: Tensor, cheaper: Tensor) -> dict[str, float]:
        means, stderr = _estimate(dearer[:1] - cheaper[:1], self.variates)
        return {"mean": float(means[0]), "stderr": stderr}

    def entry(
        self, name: str, kind: str, schedule: Schedule, own: Tensor, anchor: Tensor | None = None
    ) -> Entry:
        """With an `anchor`, `own` covers only the first paths, and the anchor corrects for their luck."""
        anchor, paths = own if anchor is None else anchor, own.shape[1]
        (level, stderr), lucky = _estimate(anchor, self.variates), anchor[:, :paths]
        gap, gap_error = _estimate(own - lucky, self.variates)
        mean, shortfall, investment, unmet, demand, _, *capacity = (level + gap).clamp(min=0).tolist()
        above, sites = self.gap(anchor, self.cheapest), len(self.model.sites)
        ours, everywhere, there = risk(own[0]), risk(anchor[0]), risk(lucky[0])
        quantiles = _quantiles(own)
        if self.model.shocks:  # a few paths' shocks say little of the tails
            quantiles = (quantiles * (_quantiles(anchor) / _quantiles(lucky)).nan_to_num(1, 1)).sort().values
            tails = {key: ours[key] * (everywhere[key] / there[key] if there[key] else 1) for key in ours}
        else:
            tails = {key: max(0.0, ours[key] + (everywhere[key] - there[key])) for key in ours}
        return Entry(
            name=name,
            kind=kind,
            decisions_per_year=schedule,
            cost={
                "mean": mean,
                "stderr": math.hypot(stderr, gap_error),
                "paths": paths,
                "shortfall": shortfall,
                "investment": investment,
            },
            difference={
                "mean": above["mean"] + float(gap[0]),
                "stderr": math.hypot(above["stderr"], gap_error),
            },
            unmet_share=unmet / demand if demand else 0.0,
            quantile_5=min(tails.values()),  # corrections can put them out of order
            quantile_95=min(tails["quantile_95"], tails["worst_5_percent"]),
            worst_5_percent=tails["worst_5_percent"],
            installations=float(own[5].mean()),
            final_capacity=capacity[:sites],
            final_storage=sum(capacity[sites:], 0.0),
            quantiles=quantiles.tolist(),
        )


def _estimate(figures: Tensor, variates: Tensor) -> tuple[Tensor, float]:
    """The mean of each row over the first paths, less the shocks' luck, and the first's standard error."""
    figures, paths = figures.double(), figures.shape[1]
    if len(variates):
        luck = variates[:, :paths].double()
        figures = figures - regression(torch.cat([figures, luck]).cov(), luck.mean(1), paths) @ luck
    return figures.mean(1), float(figures[0].std()) / math.sqrt(paths)


def _quantiles(figures: Tensor) -> Tensor:
    shares = (torch.arange(QUANTILES) + 0.5) / QUANTILES
    return figures[0].sort().values[(shares * figures.shape[1]).long()]
