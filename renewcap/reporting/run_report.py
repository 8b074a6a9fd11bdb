"""The report of one run."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from renewcap.policies.rules import FixedPlan, Rule
from renewcap.reporting import assumptions, sentences
from renewcap.reporting.energy import energy_table
from renewcap.reporting.figures import outlook, paths, surfaces, weeks
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.plan import Plan
from renewcap.reporting.plots import styled
from renewcap.reporting.response import shock_response
from renewcap.reporting.scenarios import Scenarios, Solved, cost_with_risk
from renewcap.reporting.text import interval, number
from renewcap.reporting.training_curves import bsde_loss_figure, control_loss_figure


def run_page(run: Solved, scenarios: Scenarios, plan: Plan, figures: Path) -> Page:
    """The figures are also saved in the folder `figures`."""
    with styled():
        pictures = [*_for_planners(scenarios, plan, figures), *_for_analysts(run, scenarios, figures)]
    model = run.task.model
    answer = [*_now(scenarios, plan), _what(run, scenarios, plan), _how(run, plan), _cost(run, scenarios)]
    return Page(
        title="What to build, and what it costs",
        answer=[*answer, *assumptions.caveats(model), _certainty(run)],
        warnings=run.result["warnings"],
        tables=[plan.now_table(), plan.table()] if plan.now else [plan.table()],
        pictures=pictures,
        assumptions=assumptions.in_words(model),
        parameters=assumptions.parameters(model),
        command=run.result["command"] or "",
    )


def _for_planners(scenarios: Scenarios, plan: Plan, folder: Path) -> list[Picture]:
    model = scenarios.model
    if model.features & {"shocks", "lead_times"}:
        pictures = [replace(outlook.outlook(scenarios, folder), tables=[plan.standing_table()])]
    else:
        pictures = [paths.capacity_fan(scenarios, folder)]
    if response := shock_response(scenarios):
        pictures.append(
            replace(outlook.response_curves(scenarios, response, folder), tables=[response.table(plan)])
        )
    if model.features & {"shapes", "storage"}:
        pictures.append(weeks.weeks(model, *scenarios.hours(), model.start, folder))
    note = f"The mean of {len(scenarios.cost):,} scenarios."
    energy = energy_table(model, scenarios.energy, scenarios.periods, note)
    return [*pictures[:-1], replace(pictures[-1], tables=[*pictures[-1].tables, energy])]


def _for_analysts(run: Solved, scenarios: Scenarios, folder: Path) -> Iterator[Picture]:
    yield paths.cost_distribution(run, scenarios, folder)
    yield paths.sample_paths(run, scenarios, folder)
    if not isinstance(run.task.policy, Rule | FixedPlan):
        # The weeks, the outlook and the response to shocks say these things better where they are drawn.
        if not scenarios.model.features:
            yield paths.realisations(scenarios, folder)
        if not scenarios.model.shocks and surfaces.views(scenarios):
            yield surfaces.control_surfaces(scenarios, folder)
    if "bsde/final_loss" in run.curves:
        yield bsde_loss_figure(run.curves, folder)
    if "control/training_cost" in run.curves:
        yield control_loss_figure(run.curves, run.result["cost"]["mean"], folder)


def _now(scenarios: Scenarios, plan: Plan) -> Iterator[str]:
    if scenarios.schedule is None or not any(plan.totals):
        return
    if plan.now:
        yield f"Order now: {_listed(scenarios, plan, plan.now)}."
    else:
        first = np.argmax(plan.orders[:, :, 0].sum(1) > 5e-4 * sum(plan.totals))
        yield f"Order nothing now. The first orders come {'in ' + plan.periods[first] if first else 'soon'}."


def _listed(scenarios: Scenarios, plan: Plan, amounts: dict[str, float]) -> str:
    sites = scenarios.model.sites
    return sentences.some(
        [
            f"{plan.amount(amount)}{plan.unit} {'at' if name in sites else 'of'} {name}"
            for name, amount in amounts.items()
        ]
    )


def _what(run: Solved, scenarios: Scenarios, plan: Plan) -> str:
    built = sorted(zip(plan.assets, plan.totals, strict=True), key=lambda pair: -pair[1])
    if not (amounts := {name: total for name, total in built if total > 5e-4 * built[0][1]}):
        return "The policy builds nothing."
    capacities = scenarios.capacities
    total = capacities.fan.sum(0).mean(1) - capacities.ordered[:, 0].sum(0).mean()
    half, most = (
        float(f"{scenarios.time[np.argmax(total >= share * total[-1])]:.2g}") for share in (0.5, 0.9)
    )
    when = f"Half of it stands after {half:g} year{'s' * (half != 1)}, and 90% after {most:g}."
    if not half:
        when = f"{'At least half' if most else 'Nearly all'} of it goes in at the start."
    if (share := run.result["details"].get("largest_installation_share")) is not None:
        when += f" A scenario's largest installation brings {share:.0%} of its new capacity."
    return f"On average over the horizon, add capacity of {_listed(scenarios, plan, amounts)}. {when}"


def _how(run: Solved, plan: Plan) -> str:
    policy = run.task.policy
    if isinstance(policy, Rule):
        return (
            f"The rule: {sentences.policy_in_words(policy, run.result)}. V is a site's capacity factor, "
            "D is demand, and (x)^+ is x if positive and otherwise 0."
        )
    when = sentences.occasions(policy.decisions_per_year)
    if isinstance(policy, FixedPlan):
        return f"The plan is fixed: it orders {when}, and the same whatever happens."
    effect = (
        "so amounts can differ between scenarios" if plan.varies else "yet builds the same in every scenario"
    )
    shocks, capacity = "the shocks, " * bool(run.task.model.shocks), "ordered" if plan.delayed else "standing"
    seen = f"the date, the weather, {shocks}demand and the capacity {capacity}"
    return f"The policy decides {when}, from {seen}, {effect}."


def _cost(run: Solved, scenarios: Scenarios) -> str:
    cost = cost_with_risk(run, scenarios)
    return (
        f"The expected cost is {number(cost['mean'])}: {number(cost['investment'], 4)} for capacity and "
        f"{number(cost['shortfall'], 4)} for the {cost['unmet_share']:.1%} of demand that goes unmet. "
        f"{sentences.risk_in_words(cost)}."
    )


def _certainty(run: Solved) -> str:
    result, cost = run.result, run.result["cost"]
    words = (
        f"Over {cost['paths']:,} fresh scenarios, the 95% interval of the expected cost is "
        f"{interval(cost['mean'], cost['stderr'])}."
    )
    if name := sentences.value_name(result):
        gap = f", {abs(result['value'] / cost['mean'] - 1):.2%} away" if cost["mean"] else ""
        own = name if name == "Y(0)" else f"the {name[0].lower()}{name[1:]}".replace("euler", "Euler")
        words += f" The solver's own estimate, {own}, is {number(result['value'])}{gap}."
    return words
