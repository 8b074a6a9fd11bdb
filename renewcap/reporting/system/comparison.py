"""The page and the terminal summary of a comparison: several plans for one system, on the same weather."""

from collections.abc import Iterator, Sequence
from dataclasses import fields, replace
from pathlib import Path

from renewcap._utils.io import write_text
from renewcap.reporting.page import Page, Section
from renewcap.reporting.plots import styled
from renewcap.reporting.system import assumptions, side_by_side
from renewcap.reporting.system.plan import total_cost_in_words
from renewcap.reporting.system.side_by_side import PlanInBrief, difference_in_words
from renewcap.reporting.tables import Printout, Table, csv_text
from renewcap.system.outcome import YearlyFigures

MAX_SENTENCES = 5  # about the other plans


def comparison_summary(plans: Sequence[PlanInBrief]) -> Printout:
    """Summarise a comparison for the terminal."""
    ranked = _cheapest_first(plans)
    return Printout(
        [_results_table(ranked, "Costs"), *_verdict(ranked)], assumptions.caveats(ranked[0].record)
    )


def comparison_page(plans: Sequence[PlanInBrief], folder: Path, command: str = "") -> Page:
    """Make the page of a comparison, and write comparison.csv and figures/ in `folder`."""
    ranked, figures = _cheapest_first(plans), folder / "figures"
    _write_csv(folder / "comparison.csv", ranked)
    best = ranked[0]
    with styled():
        sections = [
            Section("Cost", [_results_table(ranked, ""), side_by_side.cost_by_kind_figure(ranked, figures)])
        ]
        if all(plan.costs is not None for plan in ranked):
            sections.append(Section("Risk", [side_by_side.cost_distribution_figure(ranked, figures)]))
        mix = side_by_side.mix_figure(ranked, [plan.name for plan in ranked], "", figures)
        sections.append(Section("The mix", [mix, *side_by_side.capacity_tables(ranked)]))
    return Page(
        title="Plans compared",
        answer=list(_verdict(ranked)),
        warnings=assumptions.caveats(best.record),
        sections=sections,
        assumptions=assumptions.in_words(best.system, best.record),
        parameters=assumptions.parameters(best.system),
        command=command,
    )


def _cheapest_first(plans: Sequence[PlanInBrief]) -> list[PlanInBrief]:
    return sorted(plans, key=lambda plan: plan.cost)


def _results_table(ranked: Sequence[PlanInBrief], title: str) -> Table:
    table = side_by_side.results_table(title, {"plan": [plan.name for plan in ranked]}, ranked, base=0)
    return replace(table, highlight=0)


def _verdict(ranked: Sequence[PlanInBrief]) -> Iterator[str]:
    best, *others = ranked
    on_average = "" if best.costs is None else " on average"
    yield (
        f"On {assumptions.weather_in_words(best.record)}, the cheapest plan{on_average} is {best.name}. It "
        f"costs {total_cost_in_words(best.system, best.cost)}."
    )
    for plan in others[:MAX_SENTENCES]:
        yield f"{plan.name} costs {difference_in_words(plan, best)} that."
    safest = min(ranked, key=lambda plan: plan.worst or 0.0)
    if safest.worst is not None and best.worst is not None and safest is not best:
        yield (
            f"In {assumptions.worst_futures(best.system)}, {safest.name} is the cheapest: it costs "
            f"{side_by_side.excess_in_words(safest.worst, best.worst)} {best.name}."
        )


def _write_csv(path: Path, ranked: Sequence[PlanInBrief]) -> None:
    """Write a row for each plan: its total cost, its mean year, and its first orders and last capacity."""
    records = []
    for plan in ranked:
        record: dict[str, object] = {"name": plan.name, "cost": plan.cost}
        if plan.worst is not None:
            record |= {"cost_margin_95": plan.margin, "cost_worst": plan.worst}
        for part in fields(YearlyFigures):
            record[f"mean_{part.name}"] = float(getattr(plan.yearly, part.name).mean())
        for index, name in enumerate(plan.system.assets):
            record[f"first_order_mw:{name}"] = float(plan.orders[index, 0])
            record[f"final_capacity_mw:{name}"] = float(plan.standing[index, -1])
        records.append(record)
    header = list(dict.fromkeys(key for record in records for key in record))
    write_text(path, csv_text(header, [[record.get(key) for key in header] for record in records]))
