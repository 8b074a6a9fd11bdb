"""The report of one run."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from renewcap.policies.rules import Rule
from renewcap.reporting import assumptions, sentences
from renewcap.reporting.figures import paths, surfaces, training
from renewcap.reporting.page import Page
from renewcap.reporting.plan import Plan
from renewcap.reporting.scenarios import Scenarios, Solved
from renewcap.reporting.style import Picture, styled
from renewcap.reporting.tables import interval, number


def run_page(run: Solved, scenarios: Scenarios, plan: Plan, figures: Path) -> Page:
    """The figures are also saved in the folder `figures`."""
    with styled():
        pictures = list(_pictures(run, scenarios, figures))
    return Page(
        title="What to build, and what it costs",
        answer=[_what(run, scenarios, plan), _how(run, plan), _cost(run, scenarios), _certainty(run)],
        warnings=run.result["warnings"],
        tables=[plan.table()],
        pictures=pictures,
        assumptions=assumptions.in_words(run.task.model),
        parameters=assumptions.parameters(run.task.model),
        command=run.result["command"] or "",
    )


def _pictures(run: Solved, scenarios: Scenarios, folder: Path) -> Iterator[Picture]:
    yield paths.capacity_fan(scenarios, folder)
    yield paths.cost_distribution(run, scenarios, folder)
    yield paths.sample_paths(run, scenarios, folder)
    if not isinstance(run.task.policy, Rule):
        yield paths.realisations(scenarios, folder)
        yield surfaces.control_surfaces(scenarios, folder)
    if "bsde/final_loss" in run.curves:
        yield training.bsde_losses(run, folder)
    if "control/training_cost" in run.curves:
        yield training.control_loss(run, folder)


def _what(run: Solved, scenarios: Scenarios, plan: Plan) -> str:
    built = dict(zip(plan.sites, plan.totals, strict=True))
    largest = sorted(built, key=lambda site: -built[site])
    amounts = [
        f"{plan.amount(built[site])}{plan.unit} at {site}"
        for site in largest
        if built[site] > 5e-4 * built[largest[0]]
    ]
    if not amounts:
        return "The policy builds nothing."
    total = scenarios.capacity.sum(0).mean(1) - scenarios.before[:, 0].sum(0).mean()
    half, most = (scenarios.time[np.argmax(total >= share * total[-1])] for share in (0.5, 0.9))
    when = f"Half of it stands after {half:.2g} years, and 90% after {most:.2g}."
    if not half:
        when = f"{'At least half' if most else 'Nearly all'} of it goes in at the start."
    if (share := run.result["details"].get("largest_installation_share")) is not None:
        when += f" A scenario's largest installation brings {share:.0%} of its new capacity."
    return f"On average, add capacity of {sentences.some(amounts)}. {when}"


def _how(run: Solved, plan: Plan) -> str:
    policy = run.task.policy
    if isinstance(policy, Rule):
        return (
            f"The rule: {sentences.policy_in_words(policy, run.result)}. V is a site's capacity factor, "
            "D is demand, and (x)^+ is x if positive and otherwise 0."
        )
    effect = (
        "so amounts can differ between scenarios" if plan.varies else "yet builds the same in every scenario"
    )
    return (
        f"The policy decides {sentences.occasions(policy.decisions_per_year)}, from the date, the weather, "
        f"demand and the capacity standing, {effect}."
    )


def _cost(run: Solved, scenarios: Scenarios) -> str:
    cost = run.result["cost"]
    return (
        f"The expected cost is {number(cost['mean'])}: {number(cost['investment'], 4)} for capacity and "
        f"{number(cost['shortfall'], 4)} for the {cost['unmet_share']:.1%} of demand that goes unmet. "
        f"One scenario in twenty costs more than {number(float(np.quantile(scenarios.cost, 0.95)), 3)}."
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
