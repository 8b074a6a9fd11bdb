"""The page and the terminal summary of a system's backtest: the same orders, on other weather."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from renewcap.reporting.colours import BLUE, ORANGE
from renewcap.reporting.page import KeyFigure, Page, Picture, Section
from renewcap.reporting.plots import legend, render, styled
from renewcap.reporting.system import assumptions, charts, plan_figures, side_by_side
from renewcap.reporting.system.amounts import (
    column,
    energy_unit,
    money,
    money_unit,
    percent,
    signed,
    three_digits,
)
from renewcap.reporting.system.charts import Layer
from renewcap.reporting.system.plan import reliability_parts, total_cost_in_words, unmet_in_words, worst_year
from renewcap.reporting.system.side_by_side import PlanInBrief, excess_in_words
from renewcap.reporting.tables import Printout, Table
from renewcap.scenarios.record import Record
from renewcap.solvers.benders.plan import ExactPlan
from renewcap.system.export import dispatch_table
from renewcap.system.outcome import Outcome
from renewcap.system.planning import PlanningProblem


@dataclass(frozen=True)
class SystemBacktest:
    """A plan on the weather that it was made for, and on other weather."""

    problem: PlanningProblem  # the system on the other weather
    planned_record: Record
    planned: Outcome
    replayed: Outcome  # the same orders, on the other weather
    hindsight: ExactPlan  # the best plan for the other weather


def backtest_summary(test: SystemBacktest) -> Printout:
    """Summarise a backtest for the terminal."""
    tables = [_weather_year_table(test)] if len(test.replayed.weather_years.names) > 1 else []
    return Printout([*tables, _results_table(test), *_verdict(test)], _caveats(test))


def backtest_page(
    test: SystemBacktest, folder: Path, warnings: Sequence[str] = (), command: str = ""
) -> Page:
    """Make the page of a backtest, and write its figures in `folder`/figures."""
    system, record, figures = test.problem.system, test.problem.record, folder / "figures"
    year = worst_year(system, test.replayed)
    hours = dispatch_table(test.problem, test.replayed, year)
    _, replayed, hindsight = _plans(test)
    rivals = [replace(hindsight, name="hindsight"), replace(replayed, name="the plan")]
    with styled():
        by_weather = _weather_year_figure(test, figures)
        mix = side_by_side.mix_figure(rivals, [plan.name for plan in rivals], "", figures)
        sections = [
            Section(
                "Cost in each weather year",
                [by_weather, _results_table(test), replace(_weather_year_table(test), folded=True)],
            ),
            Section("Reliability", reliability_parts(system, record, test.replayed, figures)),
            Section("The worst week", [plan_figures.worst_week_figure(system, year, hours, figures)]),
            Section(
                "What hindsight would build",
                [
                    "Hindsight is the best plan for the backtest's weather, within the same limits.",
                    mix,
                    side_by_side.cost_by_kind_figure(rivals, figures),
                    *side_by_side.capacity_tables(rivals),
                ],
            ),
        ]
    return Page(
        title="The plan on other weather",
        answer=list(_verdict(test)),
        warnings=[*_caveats(test), *warnings],
        key_figures=list(_key_figures(test)),
        sections=sections,
        assumptions=["The orders are the plan's, unchanged.", *assumptions.in_words(system, record)],
        parameters=assumptions.parameters(system),
        command=command,
    )


def _plans(test: SystemBacktest) -> list[PlanInBrief]:
    system, record = test.problem.system, test.problem.record
    return [
        PlanInBrief.of("as planned", system, test.planned_record, test.planned),
        PlanInBrief.of("on this weather", system, record, test.replayed),
        PlanInBrief.of("hindsight", system, record, test.hindsight.outcome),
    ]


def _regret(test: SystemBacktest) -> float | None:
    """How much more the plan costs than hindsight's, as a share. Both are found only within a tolerance."""
    best = test.hindsight.outcome.cost
    return max(0.0, test.replayed.cost / best - 1) if best > 0 else None


def _verdict(test: SystemBacktest) -> Iterator[str]:
    system, record, cost = test.problem.system, test.problem.record, test.replayed.cost
    yield (
        f"On {assumptions.weather_in_words(record)}, the plan costs {total_cost_in_words(system, cost)}. "
        f"That is {excess_in_words(cost, test.planned.cost)} on the "
        f"{assumptions.weather_in_words(test.planned_record)} that it was made for."
    )
    best = min(cost, test.hindsight.outcome.cost)
    yield f"It costs {excess_in_words(cost, best)} the best plan in hindsight, which costs {money(best)}."
    unmet, expected = unmet_in_words(test.replayed.yearly), unmet_in_words(test.planned.yearly)
    yield f"Unmet demand: {unmet}. As planned: {expected}."
    if record.simulated_from or test.planned_record.simulated_from:
        return
    if shared := len(np.intersect1d(record.time, test.planned_record.time, assume_unique=True)):
        yield (
            f"The plan was made on {percent(shared / record.hours)} of these dates. If the data are the "
            "same, the result flatters it."
        )
    else:
        yield "The plan was made on none of these dates."


def _caveats(test: SystemBacktest) -> list[str]:
    if test.planned_record.simulated_from and not test.problem.record.simulated_from:
        return [
            "The plan was made on simulated weather, whose demand tends to have higher peaks than recorded "
            "demand. Its reliability as planned is only indicative."
        ]
    return assumptions.caveats(test.problem.record)


def _key_figures(test: SystemBacktest) -> Iterator[KeyFigure]:
    replayed, planned = test.replayed, test.planned
    yield KeyFigure("Cost on this weather", money(replayed.cost), f"{money(planned.cost)} as planned")
    if (regret := _regret(test)) is not None:
        yield KeyFigure("Above hindsight", percent(regret), "the price of not knowing this weather")
    lost, expected = (
        three_digits(outcome.yearly.loss_of_load_hours.mean()) for outcome in (replayed, planned)
    )
    yield KeyFigure("Loss of load", f"{lost} hours", f"a year; {expected} as planned")


def _results_table(test: SystemBacktest) -> Table:
    plans = _plans(test)
    return side_by_side.results_table("Costs", {"plan": [plan.name for plan in plans]}, plans, base=0)


def _weather_year_table(test: SystemBacktest) -> Table:
    weather, costs = test.replayed.weather_years, test.replayed.cost_by_weather_year
    unit, unmet = money_unit(costs), energy_unit(weather.unmet_mwh.mean(1))
    columns = {"weather year": weather.names, unit.heading("cost"): unit.cells(costs)}
    if test.planned.cost > 0:
        columns["against as planned"] = [signed(x, percent(x)) for x in costs / test.planned.cost - 1]
    columns[unmet.heading("unmet")] = unmet.cells(weather.unmet_mwh.mean(1))
    columns["loss-of-load hours"] = column(weather.loss_of_load_hours.mean(1))
    return Table.from_columns("If every year had the weather of one", columns)


def _weather_year_figure(test: SystemBacktest, folder: Path) -> Picture:
    """Draw each weather year's cost against the planned one: the plan's own years, then the others."""
    groups = [("the backtest's weather", test.replayed, ORANGE)]
    if len(test.planned.weather_years.names) > 1:  # a lone year has just the planned cost
        groups.insert(0, ("the weather planned on", test.planned, BLUE))
    names = [name for _, outcome, _ in groups for name in outcome.weather_years.names]
    figure, (axes,) = charts.wide_panels(1, charts.category_height(names))
    base, first = test.planned.cost or 1.0, 0
    for name, outcome, colour in groups:
        excess = 100 * (outcome.cost_by_weather_year - test.planned.cost) / base
        charts.bars(axes, first + np.arange(len(excess)), Layer(name, colour, excess))
        first += len(excess)
    axes.axhline(0, c="#555555", lw=0.8)
    axes.use_sticky_edges = False
    charts.category_axis(axes, names)
    axes.set(xlabel="weather year", ylabel="cost above the planned cost (%)")
    legend(figure, axes)
    caption = (
        "The plan's total cost if all its years had the weather of one, against the "
        f"{money(test.planned.cost)} planned."
    )
    if any(outcome.weather_years.hours.min() < plan_figures.WHOLE_YEAR for _, outcome, _ in groups):
        caption += (
            " A weather year that is only partly recorded is scaled up, and so weighs its seasons unevenly."
        )
    return render(figure, "weather_years", "Cost in each weather year", caption, folder)
