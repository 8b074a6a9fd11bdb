"""The page and the terminal summary of a plan under shocks: what to order now, and what if a shock comes."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from renewcap._utils.statistics import SampleMean
from renewcap._utils.text import counted
from renewcap.analysis.what_if import Orders, what_if
from renewcap.reporting.colours import BLUE, GREY, ORANGE
from renewcap.reporting.page import KeyFigure, Page, Picture, Section
from renewcap.reporting.plots import legend, render, styled
from renewcap.reporting.system import assumptions, charts, plan_tables
from renewcap.reporting.system.amounts import (
    Unit,
    column,
    money,
    money_unit,
    percent,
    significant,
    three_digits,
    tonnes,
)
from renewcap.reporting.system.outlook import outlook_figure
from renewcap.reporting.system.plan import (
    Part,
    aligned,
    first_and_last,
    outcome_sections,
    total_cost_in_words,
    unmet_in_words,
)
from renewcap.reporting.system.side_by_side import draw_cost_distribution
from renewcap.reporting.system.what_if import WhatIfText
from renewcap.reporting.tables import Printout, Table
from renewcap.reporting.text import Z95
from renewcap.scenarios.record import Record
from renewcap.solvers.system_control.results import FEEDBACK, FIXED_PLAN, IGNORING_SHOCKS, AdaptivePlan
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import Risk, System

NAMES = {IGNORING_SHOCKS: "ignoring shocks", FIXED_PLAN: "best fixed plan", FEEDBACK: "feedback policy"}
_IN_SENTENCES = {
    IGNORING_SHOCKS: "the plan that ignores shocks",
    FIXED_PLAN: "the best fixed plan",
    FEEDBACK: "the feedback policy",
}
MIN_WORST_FUTURES = 10  # with fewer, their mean's standard error cannot be trusted
_COLOURS = {IGNORING_SHOCKS: GREY, FIXED_PLAN: ORANGE, FEEDBACK: BLUE}


def shocks_summary(system: System, record: Record, plan: AdaptivePlan) -> Printout:
    """Summarise a plan under shocks for the terminal: what to order, and what each plan costs."""
    now = plan.no_shock.orders[:, 0]
    orders: list[str | Table] = (
        [plan_tables.order_now(system, now)] if now.any() else ["Order nothing now.", ""]
    )
    lines = {"Mean cost": total_cost_in_words(system, plan.cost.mean.mean)}
    if plan.yearly.emissions.any():
        lines["Emissions"] = first_and_last(system, [tonnes(amount) for amount in plan.yearly.emissions])
    lines["Unmet"] = unmet_in_words(plan.yearly)
    lines["Weather"] = assumptions.weather_in_words(record)
    body = [
        _plans_table(system, plan, "Plans compared"),
        *orders,
        *aligned(lines),
        "",
        *_savings_in_words(system, plan),
    ]
    return Printout(body, _caveats(system, record, plan))


def shocks_page(
    problem: PlanningProblem,
    plan: AdaptivePlan,
    orders: Orders,
    folder: Path,
    warnings: Sequence[str] = (),
    command: str = "",
) -> Page:
    """Make the page of a plan under shocks, and write its figures in `folder`/figures.

    `orders` asks the chosen policy what it orders at given levels of the shocks.
    """
    system, record, figures = problem.system, problem.record, folder / "figures"
    text = WhatIfText(system, float(plan.mean_orders.sum()) / system.horizon)
    answers = what_if(system, orders) if plan.chosen == FEEDBACK else []
    with styled():
        outlook = outlook_figure(system, plan.sample, figures)
        sections = [
            Section("Order now", _order_now_parts(system, plan)),
            Section("The outlook", [outlook, *_mean_year_parts(system, record, plan)]),
        ]
        if answers:
            sections.append(Section("If a shock comes", text.parts(answers)))
        sections += [
            Section("What each plan costs", _cost_parts(system, plan, figures)),
            Section("If no shock comes", outcome_sections(problem, plan.no_shock, figures)),
        ]
    now = plan.no_shock.orders[:, 0]
    answer = [
        f"Order now: {plan_tables.orders_in_words(system, now)}." if now.any() else "Order nothing now.",
        text.strongest(answers),
        _cost_in_words(system, plan),
        " ".join(_savings_in_words(system, plan)),
        f"It is planned on {counted(len(system.shocks), 'shock')} and "
        f"{assumptions.weather_in_words(record)}.",
    ]
    return Page(
        title=f"The plan for {assumptions.span(system)}, under shocks",
        answer=[paragraph for paragraph in answer if paragraph],
        warnings=[*_caveats(system, record, plan), *warnings],
        key_figures=list(_key_figures(system, plan)),
        sections=sections,
        assumptions=assumptions.in_words(system, record),
        parameters=assumptions.parameters(system),
        command=command,
    )


def _risk_weight(system: System) -> float:
    return (system.risk or Risk()).weight


def _worst_count(system: System, plan: AdaptivePlan) -> int:
    return math.ceil(plan.futures * (system.risk or Risk()).share - 1e-9)


def _caveats(system: System, record: Record, plan: AdaptivePlan) -> list[str]:
    caveats = assumptions.caveats(record)
    if (count := _worst_count(system, plan)) < MIN_WORST_FUTURES:
        caveats.append(
            f"The figures for {assumptions.worst_futures(system)} rest on only {counted(count, 'future')}, "
            "so they are rough and have no interval. Raise evaluation.paths."
        )
    return caveats


def _cost_in_words(system: System, plan: AdaptivePlan) -> str:
    words = (
        f"On average, {_IN_SENTENCES[plan.chosen]} costs "
        f"{total_cost_in_words(system, plan.cost.mean.mean)}. In {assumptions.worst_futures(system)} it "
        f"costs {money(plan.cost.tail.mean)}."
    )
    if weight := _risk_weight(system):
        words += (
            f" It is risk-averse: it puts a weight of {weight:g} on those, and {1 - weight:g} on the mean."
        )
    return words


def _savings_in_words(system: System, plan: AdaptivePlan) -> Iterator[str]:
    """Compare the chosen plan with each simpler one, on average and in the worst futures."""
    subject = _IN_SENTENCES[plan.chosen]
    for name in reversed([name for name in plan.plans if name != plan.chosen]):
        other = plan.plans[name]
        on_average = _saving_in_words(plan.cost.saving_over(other), other.mean.mean)
        at_worst = _saving_in_words(plan.cost.saving_over(other, weight=1.0), other.tail.mean)
        yield (
            f"Compared with {_IN_SENTENCES[name]}, {subject} costs {on_average} on average, and {at_worst} "
            f"in {assumptions.worst_futures(system)}."
        )
        subject = "it"


def _is_clear(saving: SampleMean, base: float) -> bool:
    """Whether a saving on the cost `base` is more than sampling error and rounding."""
    return base > 0 and abs(saving.mean) > max(Z95 * saving.stderr, 1e-6 * base)


def _saving_in_words(saving: SampleMean, base: float) -> str:
    if not _is_clear(saving, base):
        return "about the same"
    return f"{percent(abs(saving.mean) / base)} {'less' if saving.mean > 0 else 'more'}"


def _key_figures(system: System, plan: AdaptivePlan) -> Iterator[KeyFigure]:
    mean, worst = plan.cost.mean, plan.cost.tail
    unit = money_unit(mean.mean) if mean.mean >= 1e6 else Unit("")
    margin = f"+/- {significant(Z95 * mean.stderr / unit.size, 2)} {unit.name}"
    yield KeyFigure("Mean cost", money(mean.mean), margin.strip())
    yield KeyFigure(
        "Worst-case cost", money(worst.mean), assumptions.worst_futures(system).removeprefix("the ")
    )
    simpler = FIXED_PLAN if plan.chosen == FEEDBACK else IGNORING_SHOCKS
    if (base := plan.plans[simpler].mean.mean) > 0:
        saving = plan.cost.saving_over(plan.plans[simpler])
        share = percent(saving.mean / base) if _is_clear(saving, base) else "about 0"
        yield KeyFigure("Mean saving", share, f"over {_IN_SENTENCES[simpler]}")
    if plan.yearly.emissions.any():
        yield KeyFigure(
            f"Emissions in {system.years[-1]}", money(plan.yearly.emissions[-1]), "tonnes, on average"
        )


def _order_now_parts(system: System, plan: AdaptivePlan) -> list[Part]:
    now = plan.no_shock.orders[:, 0]
    parts: list[Part] = [plan_tables.order_now(system, now, title="") if now.any() else "Order nothing now."]
    first_orders = np.array([costs.orders[:, 0] for costs in plan.plans.values()]).T  # (assets, plans)
    rows = [[name, *column(own)] for name, own in zip(system.assets, first_orders, strict=True) if own.any()]
    if rows:
        header = ["asset", *(NAMES[name] for name in plan.plans)]
        parts.append(Table("What each plan orders now (MW)", header, rows, folded=True))
    return parts


def _mean_year_parts(system: System, record: Record, plan: AdaptivePlan) -> list[Part]:
    """State the mean reliability, and tabulate the means of every year."""
    words = f"Over all futures, unmet demand is {unmet_in_words(plan.yearly)}."
    if not plan.yearly.loss_of_load_hours.any():
        words = "All demand is met, in every future and weather year."
    if record.simulated_from:
        words += f" {assumptions.TAIL_CAUTION}"
    tables = [
        *plan_tables.capacity_tables(system, plan.mean_orders, plan.mean_standing),
        *plan_tables.cost_tables(system, plan.yearly, plan.no_shock.weights),
    ]
    return [words, *(replace(table, title=f"{table.title}, on average") for table in tables)]


def _cost_parts(system: System, plan: AdaptivePlan, folder: Path) -> list[Part]:
    kinds = (
        "The plan that ignores shocks is the best if none comes. The best fixed plan allows for them, but "
        "settles all its orders today."
    )
    if plan.chosen == FEEDBACK:
        kinds += " The feedback policy chooses each year's orders once it has seen the shocks so far."
    foresight = (
        "Perfect foresight knows each future's shocks from the start. No policy can, so it is a bound on "
        "the mean cost, and part of the gap to it cannot be closed. It is solved for "
        f"{counted(plan.bound.futures, 'future')}."
    )
    return [f"{kinds} {foresight}", _plans_figure(system, plan, folder), _plans_table(system, plan, "")]


def _plans_table(system: System, plan: AdaptivePlan, title: str) -> Table:
    """Tabulate each plan's mean and worst-case cost, and the share of it that the chosen plan saves."""
    chosen, bound, weight = plan.cost, plan.bound, _risk_weight(system)
    unit = money_unit(chosen.mean.mean)
    worst = assumptions.worst_futures(system).removeprefix("the ").removesuffix(" of futures")
    weight_on_worst = {"mean": 0.0, worst: 1.0}
    if 0 < weight < 1:
        weight_on_worst["objective"] = weight

    header, rows = ["plan"], [[NAMES[name]] for name in plan.plans]
    for measure, on_worst in weight_on_worst.items():
        header += [f"{measure}\n({unit.name})" if unit.name else measure, "saving (%)"]
        with_margin = not on_worst or _worst_count(system, plan) >= MIN_WORST_FUTURES
        for row, costs in zip(rows, plan.plans.values(), strict=True):
            cost, saving = costs.objective(Risk(weight=on_worst)), chosen.saving_over(costs, on_worst)
            row.append(_estimate(cost, unit.size, with_margin))
            row.append("" if costs is chosen else _estimate(saving, cost.mean / 100, with_margin))
    foresight = [
        "perfect foresight",
        _estimate(SampleMean(bound.mean, bound.stderr), unit.size),
        _estimate(SampleMean(-bound.regret, bound.regret_stderr), bound.mean / 100),
    ]
    rows.append(foresight + [""] * (len(header) - len(foresight)))
    note = (
        f"A saving is that of {_IN_SENTENCES[plan.chosen]}, as a share of the row's cost. All plans meet the "
        f"same {plan.futures:,} futures, so savings are paired. +/- is half of a 95% interval."
    )
    return Table(title, header, rows, note, highlight=list(plan.plans).index(plan.chosen))


def _estimate(estimate: SampleMean, unit: float, with_margin: bool = True) -> str:
    """Format an estimate in multiples of `unit`, with half of its 95% interval."""
    if unit <= 0:
        return ""
    mean = three_digits(estimate.mean / unit)
    return f"{mean} +/- {significant(Z95 * estimate.stderr / unit, 2)}" if with_margin else mean


def _plans_figure(system: System, plan: AdaptivePlan, folder: Path) -> Picture:
    """Draw each plan's mean and worst-case cost, beside the distribution of its cost."""
    figure, (totals, spread) = charts.wide_panels(2, 3.3)
    unit, count = money_unit(plan.cost.mean.mean), len(plan.plans)
    width = 0.8 / count
    for index, (name, costs) in enumerate(plan.plans.items()):
        values = np.array([costs.mean.mean, costs.tail.mean]) / unit.size
        x = np.arange(2) + (index - (count - 1) / 2) * width
        drawn = totals.bar(x, values, 0.92 * width, color=_COLOURS[name], label=NAMES[name])
        totals.bar_label(drawn, column(values), padding=2)
        draw_cost_distribution(spread, costs.costs / unit.size, _COLOURS[name], NAMES[name])
    bound = plan.bound.mean / unit.size
    totals.plot([-0.45, 0.45], [bound, bound], "--", c="black", lw=1, label="perfect foresight")
    totals.set_xticks([0, 1], ["on average", f"in {assumptions.worst_futures(system)}"])
    totals.set(title="Total cost", ylabel=unit.heading("cost"))
    totals.margins(y=0.1)
    spread.set(title="Its distribution", xlabel=unit.heading("cost"))
    legend(figure, totals)
    caption = "On the right, further left is better, and the dearest futures are at the lower right."
    return render(figure, "plans", "What each plan costs", caption, folder)
