"""The page and the terminal summary of the best plan for a system with no shocks."""

from collections.abc import Iterator, Sequence
from decimal import ROUND_CEILING, Context
from pathlib import Path

import numpy as np

from renewcap._utils.arrays import Array
from renewcap._utils.text import counted
from renewcap.reporting.page import KeyFigure, Page, Picture, Section
from renewcap.reporting.plots import styled
from renewcap.reporting.system import assumptions, plan_figures, plan_tables
from renewcap.reporting.system.amounts import energy, listed, megawatts, money, percent, three_digits, tonnes
from renewcap.reporting.system.limits import binding_limits, limits_in_brief, limits_parts
from renewcap.reporting.tables import Printout, Table
from renewcap.scenarios.record import Record
from renewcap.solvers.benders.plan import ExactPlan
from renewcap.system.export import dispatch_table
from renewcap.system.outcome import Outcome, YearlyFigures
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import System

Part = str | Picture | Table


def plan_summary(system: System, record: Record, plan: ExactPlan) -> Printout:
    """Summarise a plan for the terminal: what to order, what follows, and what it costs."""
    outcome, yearly = plan.outcome, plan.outcome.yearly
    lines = {"Cost": total_cost_in_words(system, outcome.cost), "Bound": _gap_in_words(plan)}
    if yearly.emissions.any():
        lines["Emissions"] = first_and_last(system, [tonnes(amount) for amount in yearly.emissions])
    lines["Unmet"] = unmet_in_words(yearly)
    lines["Weather"] = assumptions.weather_in_words(record)
    body: list[str | Table] = []
    if system.horizon > 1:
        body.append(plan_tables.capacity_in_brief(system, outcome.standing))
    if limits := [limit for limit in binding_limits(system, plan) if not limit.is_ban]:
        body.append(limits_in_brief(limits))
    if outcome.orders[:, 0].any():
        body.append(plan_tables.order_now(system, outcome.orders[:, 0]))
    else:
        body += [first_orders_in_words(system, outcome.orders), ""]
    return Printout([*body, *aligned(lines)], assumptions.caveats(record))


def plan_page(
    problem: PlanningProblem, plan: ExactPlan, folder: Path, warnings: Sequence[str] = (), command: str = ""
) -> Page:
    """Make the page of a plan, and write its figures in `folder`/figures."""
    system, record, outcome = problem.system, problem.record, plan.outcome
    with styled():
        sections = outcome_sections(problem, outcome, folder / "figures")
    sections.append(Section("Limits that bind", limits_parts(system, plan)))
    if outcome.orders[:, 0].any():
        sections.insert(
            0, Section("Order now", [plan_tables.order_now(system, outcome.orders[:, 0], title="")])
        )
    return Page(
        title=f"The least-cost plan for {assumptions.span(system)}",
        answer=[
            first_orders_in_words(system, outcome.orders),
            f"The plan costs {total_cost_in_words(system, outcome.cost)}, and {_gap_in_words(plan)}.",
            *_supply_in_words(system, outcome),
            f"It is planned on every hour of {assumptions.weather_in_words(record)}.",
        ],
        warnings=[*assumptions.caveats(record), *warnings],
        key_figures=list(_key_figures(system, record, outcome)),
        sections=sections,
        assumptions=assumptions.in_words(system, record),
        parameters=assumptions.parameters(system),
        command=command,
    )


def outcome_sections(problem: PlanningProblem, outcome: Outcome, folder: Path) -> list[Section]:
    """State, draw and tabulate what a plan leads to in one future. Call this inside `styled`."""
    system, worst = problem.system, worst_year(problem.system, outcome)
    years = sorted({int(system.years[0]), worst, int(system.years[-1])})
    hours = {year: dispatch_table(problem, outcome, year) for year in years}
    capacity: list[Part] = ["Nothing stands in any year."]
    if outcome.standing.any():
        capacity = [
            plan_figures.capacity_figure(system, outcome, folder),
            *plan_tables.capacity_tables(system, outcome.orders, outcome.standing),
        ]
    supply: list[Part] = [
        *_curtailment_in_words(system, outcome),
        plan_figures.energy_figure(system, outcome, folder),
        *plan_tables.energy_tables(system, outcome),
    ]
    costs: list[Part] = [
        *_cost_shares_in_words(outcome),
        plan_figures.cost_figure(system, outcome, folder),
        *plan_tables.cost_tables(system, outcome.yearly, outcome.weights),
    ]
    prices: list[Part] = [
        _prices_in_words(system, outcome),
        plan_figures.price_duration_figure(hours, folder),
    ]
    return [
        Section("Capacity", capacity),
        Section("Energy and emissions", supply),
        Section("Cost", costs),
        Section("Prices", prices),
        Section("Reliability", reliability_parts(system, problem.record, outcome, folder)),
        Section("The worst week", [plan_figures.worst_week_figure(system, worst, hours[worst], folder)]),
    ]


def aligned(lines: dict[str, str]) -> list[str]:
    """Format a terminal summary's lines, each after its name."""
    width = max(map(len, lines)) + 2
    return [f"{name:<{width}}{text}" for name, text in lines.items()]


def first_orders_in_words(system: System, orders: Array) -> str:
    """Say what to order now, or when the first orders come. `orders` is (assets, years)."""
    if orders[:, 0].any():
        return f"Order now: {plan_tables.orders_in_words(system, orders[:, 0])}."
    if not orders.any():
        return "Order nothing: no new capacity would pay for itself."
    first = int(np.flatnonzero(orders.any(0))[0])
    later = plan_tables.orders_in_words(system, orders[:, first])
    return f"Order nothing now. The first orders come in {system.years[first]}: {later}."


def total_cost_in_words(system: System, cost: float) -> str:
    """State a total cost with the years that it covers."""
    discounted = f", discounted to {system.start.year}" if system.discount_rate else ""
    return f"{money(cost)} over {counted(system.horizon, 'year')}{discounted}"


def first_and_last(system: System, amounts: Sequence[str]) -> str:
    """State the first and the last of some yearly amounts, each with its year."""
    if system.horizon == 1:
        return f"{amounts[0]} in {system.years[0]}"
    return f"{amounts[0]} in {system.years[0]} and {amounts[-1]} in {system.years[-1]}"


def reliability_parts(system: System, record: Record, outcome: Outcome, folder: Path) -> list[Part]:
    """State, draw and tabulate unmet demand. Call this inside `styled`."""
    caution = [assumptions.TAIL_CAUTION] if record.simulated_from else []
    weather = plan_figures.comparable_weather_years(outcome)
    if not outcome.weather_years.unmet_mwh.any():
        return ["All demand is met, in every hour of every weather year.", *caution]
    words = f"On average, unmet demand is {unmet_in_words(outcome.yearly)}."
    if len(weather.names) > 1 and weather.hours.min() >= plan_figures.WHOLE_YEAR and weather.unmet_mwh.any():
        worst, year = np.unravel_index(weather.unmet_mwh.argmax(), weather.unmet_mwh.shape)
        fleet = f" with the fleet of {system.years[year]}" if system.horizon > 1 else ""
        words += (
            f" The worst case is the weather of {weather.names[worst]}{fleet}: "
            f"{energy(weather.unmet_mwh[worst, year])} in "
            f"{three_digits(weather.loss_of_load_hours[worst, year])} hours."
        )
    return [
        words,
        *caution,
        plan_figures.reliability_figure(system, outcome, folder),
        *plan_tables.reliability_tables(system, outcome),
    ]


def worst_year(system: System, outcome: Outcome) -> int:
    """The year with the most unmet energy, or with the highest mean price if nothing is unmet."""
    unmet = plan_figures.comparable_weather_years(outcome).unmet_mwh.max(0)
    if not unmet.any():
        unmet = outcome.yearly.unmet_mwh
    return int(system.years[np.argmax(unmet if unmet.any() else outcome.mean_price)])


def _gap_in_words(plan: ExactPlan) -> str:
    if plan.gap < 1e-9:
        return "no plan costs less"
    # One digit, rounded up so that it stays a bound.
    gap = Context(prec=1, rounding=ROUND_CEILING).create_decimal(100 * plan.gap)
    return f"no plan can be more than {gap:f}% cheaper"


def unmet_in_words(yearly: YearlyFigures) -> str:
    """State the mean unmet energy and loss-of-load hours of a year."""
    unmet, demand = yearly.unmet_mwh.mean(), yearly.demand_mwh.mean()
    if not yearly.loss_of_load_hours.any():
        return "none"
    share = f" ({percent(unmet / demand)} of demand)" if demand > 0 else ""
    return f"{energy(unmet)} a year{share}, in {three_digits(yearly.loss_of_load_hours.mean())} hours"


def _site_shares(system: System, outcome: Outcome) -> Array:
    """The sites' share of all that is generated in each year, after curtailment."""
    from_sites = outcome.energy_mwh[: len(system.sites)].sum(0)
    generated = from_sites + outcome.energy_mwh[len(system.assets) - len(system.plants) :].sum(0)
    return np.divide(from_sites, generated, out=np.zeros_like(generated), where=generated > 0)


def _supply_in_words(system: System, outcome: Outcome) -> Iterator[str]:
    sentences = []
    if system.sites and system.plants:
        shares = [percent(share) for share in _site_shares(system, outcome)]
        when = first_and_last(system, shares)
        sentences.append(f"The share of energy from {plan_tables.sites_in_words(system)} is {when}.")
    if outcome.yearly.emissions.any():
        amounts = [tonnes(amount) for amount in outcome.yearly.emissions]
        sentences.append(f"Emissions are {first_and_last(system, amounts)}.")
    if sentences:
        yield " ".join(sentences)


def _curtailment_in_words(system: System, outcome: Outcome) -> Iterator[str]:
    if not (shares := plan_tables.curtailed_shares(system, outcome)).any():
        return
    texts = [percent(share) for share in shares]
    when = first_and_last(system, texts)
    yield f"Of what {plan_tables.sites_in_words(system)} could make, the share curtailed is {when}."


def _cost_shares_in_words(outcome: Outcome) -> Iterator[str]:
    if outcome.cost > 0:
        layers = plan_figures.cost_layers(outcome.yearly)
        shares = [
            f"{layer.name} {percent(float(layer.values @ outcome.weights) / outcome.cost)}"
            for layer in layers
        ]
        yield f"The total of {money(outcome.cost)} is made up of {listed(shares)}."


def _prices_in_words(system: System, outcome: Outcome) -> str:
    prices = [f"{three_digits(price)} per MWh" for price in outcome.mean_price]
    words = f"The mean price is {first_and_last(system, prices)}."
    if outcome.emissions_price is not None and outcome.emissions_price.any():
        words += " Prices include that of the cap on emissions."
    return words


def _key_figures(system: System, record: Record, outcome: Outcome) -> Iterator[KeyFigure]:
    yearly, last = outcome.yearly, system.years[-1]
    discounted = ", discounted" if system.discount_rate else ""
    yield KeyFigure("Total cost", money(outcome.cost), f"{counted(system.horizon, 'year')}{discounted}")
    if (demand := float(yearly.demand_mwh @ outcome.weights)) > 0:
        yield KeyFigure("Cost per MWh", three_digits(outcome.cost / demand), "of demand, levelised")
    yield KeyFigure("New capacity", megawatts(outcome.orders.sum()), "ordered in all")
    if yearly.emissions.any():
        yield KeyFigure(f"Emissions in {last}", money(yearly.emissions[-1]), "tonnes")
    weather = "a year, simulated" if record.simulated_from else "a year, on average"
    yield KeyFigure("Loss of load", f"{three_digits(yearly.loss_of_load_hours.mean())} hours", weather)
