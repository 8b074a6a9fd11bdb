"""The page and the terminal summary of a sweep of a system: cost, emissions and the mix against its key.

The points answer different questions, so none of them is the best.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from renewcap._utils.arrays import Array
from renewcap.analysis.ranking import Estimate, Point
from renewcap.reporting.colours import COLOURS, GREY
from renewcap.reporting.page import Page, Picture, Section
from renewcap.reporting.plots import legend, render, styled
from renewcap.reporting.sweep import missing_points, point_warnings
from renewcap.reporting.system import assumptions, charts, side_by_side
from renewcap.reporting.system.amounts import (
    as_typed,
    listed,
    mass_unit,
    money,
    money_unit,
    percent,
    signed,
    tonnes,
)
from renewcap.reporting.system.side_by_side import PlanInBrief
from renewcap.reporting.tables import Printout, Table
from renewcap.reporting.text import Z95, label, setting, shorten
from renewcap.system.outcome import YearlyFigures

RISK_WEIGHT = "system.risk.weight"


@dataclass(frozen=True)
class _Sweep:
    """The finished points, averaged over seeds and laid out along one key."""

    keys: list[str]  # those whose values differ
    axis: str | None  # the numeric key with the most values, if the points can be drawn against it
    lines: dict[str, list[PlanInBrief]]  # one for each choice of the other keys, in the order of the axis
    seeds: int

    @property
    def plans(self) -> list[PlanInBrief]:
        return [plan for line in self.lines.values() for plan in line]

    def positions(self, line: Sequence[PlanInBrief]) -> Array:
        """Where a line's points lie on the x axis."""
        return np.array([plan.settings[self.axis] for plan in line] if self.axis else range(len(line)), float)

    @property
    def names(self) -> list[str]:
        """Each plan's swept values, without their keys."""
        return [", ".join(_value(plan, key) for key in self.keys) or plan.name for plan in self.plans]


def sweep_summary(plans: Sequence[PlanInBrief], points: Sequence[Point]) -> Printout:
    """Summarise a sweep for the terminal. `plans` are those of the finished `points`."""
    if not plans:
        return Printout(warnings=point_warnings(points))
    sweep = _lay_out(plans)
    return Printout([_table(sweep, ""), *_findings(sweep), ""], _caveats(plans), point_warnings(points))


def sweep_page(plans: Sequence[PlanInBrief], points: Sequence[Point], folder: Path) -> Page:
    """Make the page of a sweep, and write its figures in `folder`/figures."""
    warnings = [*missing_points(points), *_caveats(plans), *point_warnings(points)]
    if not plans:
        return Page("The sweep", ["No point has finished."], warnings)
    sweep, figures = _lay_out(plans), folder / "figures"
    keys = listed([_short(key) for key in sweep.keys])
    with styled():
        sections = (
            [Section("Mean against worst-case cost", [_frontier(sweep, figures)])]
            if _has_frontier(sweep)
            else []
        )
        mix = side_by_side.mix_figure(sweep.plans, sweep.names, shorten(keys, 50), figures)
        sections += [
            Section("Cost and emissions", [_cost_figure(sweep, figures), _table(sweep, "Every point")]),
            Section("The mix", [mix, *side_by_side.capacity_tables(sweep.plans)]),
        ]
    first = sweep.plans[0]
    return Page(
        title=f"How the plan changes with {keys}" if keys else "The plan of the sweep",
        answer=list(_findings(sweep)),
        warnings=warnings,
        sections=sections,
        assumptions=[
            f"These are for the point {first.name}. For a point's own page, run renewcap report on its "
            "folder.",
            *assumptions.in_words(first.system, first.record),
        ],
        parameters=assumptions.parameters(first.system),
    )


def _lay_out(points: Sequence[PlanInBrief]) -> _Sweep:
    swept = dict.fromkeys(key for plan in points for key in plan.settings if key != "seed")
    counts = {key: len({_value(plan, key) for plan in points}) for key in swept}
    keys = [key for key in swept if counts[key] > 1] or list(swept)
    by_choice: dict[str, list[PlanInBrief]] = {}
    for plan in points:
        by_choice.setdefault(label({_short(key): plan.settings.get(key) for key in keys}), []).append(plan)
    plans = [_mean_over_seeds(name or seeds[0].name, seeds) for name, seeds in by_choice.items()]
    most_seeds = max(map(len, by_choice.values()))

    numeric = [key for key in keys if all(type(plan.settings.get(key)) in (int, float) for plan in plans)]
    if axis := max(numeric, key=lambda key: (key == RISK_WEIGHT, counts[key]), default=None):
        lines: dict[str, list[PlanInBrief]] = {}
        for plan in sorted(plans, key=lambda plan: float(str(plan.settings[axis]))):
            others = label({_short(key): plan.settings.get(key) for key in keys if key != axis})
            lines.setdefault(others, []).append(plan)
        if len(lines) <= len(COLOURS):
            return _Sweep(keys, axis, lines, most_seeds)
    return _Sweep(keys, None, {"": plans}, most_seeds)


def _mean_over_seeds(name: str, plans: Sequence[PlanInBrief]) -> PlanInBrief:
    """Average a point's plans. The cost's interval is then Student's t over the seeds."""
    first = plans[0]
    if len(plans) == 1:
        return replace(first, name=name)
    cost = Estimate.over_seeds([plan.cost for plan in plans], first.margin / Z95)
    yearly = {
        part.name: np.mean([getattr(plan.yearly, part.name) for plan in plans], 0)
        for part in fields(YearlyFigures)
    }
    return replace(
        first,
        name=name,
        cost=cost.mean,
        margin=cost.margin,
        costs=None,
        worst=None if first.worst is None else float(np.mean([plan.worst or 0.0 for plan in plans])),
        orders=np.mean([plan.orders for plan in plans], 0),
        standing=np.mean([plan.standing for plan in plans], 0),
        yearly=YearlyFigures(**yearly),
    )


def _short(key: str) -> str:
    return key.removeprefix("system.")


def _value(plan: PlanInBrief, key: str) -> str:
    value = plan.settings.get(key)
    is_number = isinstance(value, int | float) and not isinstance(value, bool)
    return as_typed(float(str(value))) if is_number and abs(float(str(value))) >= 1e4 else setting(value)


def _caveats(plans: Sequence[PlanInBrief]) -> list[str]:
    return list(dict.fromkeys(caveat for plan in plans for caveat in assumptions.caveats(plan.record)))


def _table(sweep: _Sweep, title: str) -> Table:
    plans = sweep.plans
    names = {_short(key): [_value(plan, key) for plan in plans] for key in sweep.keys}
    table = side_by_side.results_table(title, names or {"point": sweep.names}, plans, base=0)
    if sweep.seeds > 1:
        return replace(table, note=f"{table.note} All are means over {sweep.seeds} seeds.")
    return table


def _findings(sweep: _Sweep) -> Iterator[str]:
    """Say what changes from one end of each line to the other, or else which points are the extremes."""
    if len(sweep.plans) == 1:
        yield f"The plan costs {money(sweep.plans[0].cost)}."
    elif sweep.axis is None or all(len(line) == 1 for line in sweep.lines.values()):
        cheapest, *_, dearest = sorted(sweep.plans, key=lambda plan: plan.cost)
        yield (
            f"The cost is lowest with {cheapest.name}, at {money(cheapest.cost)}, and highest with "
            f"{dearest.name}, at {money(dearest.cost)}."
        )
    else:
        for scope, line in sweep.lines.items():
            if len(line) > 1:
                yield _change_in_words(sweep.axis, scope, line[0], line[-1])


def _change_in_words(key: str, scope: str, first: PlanInBrief, last: PlanInBrief) -> str:
    start = f"With {scope}, as" if scope else "As"
    cost = "mean cost" if first.worst is not None else "cost"
    changes = [
        f"the {cost} goes from {money(first.cost)} to {money(last.cost)}{_change(first.cost, last.cost)}"
    ]
    if first.worst is not None and last.worst is not None:
        worst = f"{money(first.worst)} to {money(last.worst)}{_change(first.worst, last.worst)}"
        changes.append(f"that of the worst futures from {worst}")
    before, after = first.yearly.emissions.mean(), last.yearly.emissions.mean()
    if before or after:
        changes.append(f"mean emissions from {tonnes(before)} to {tonnes(after)} a year")
    return f"{start} {_short(key)} goes from {_value(first, key)} to {_value(last, key)}, {listed(changes)}."


def _change(before: float, after: float) -> str:
    share = after / before - 1 if before > 0 else 0.0
    return f" ({signed(share, percent(share))})" if abs(share) > 1e-9 else ""


def _cost_figure(sweep: _Sweep, folder: Path) -> Picture:
    plans = sweep.plans
    emissions = [plan.yearly.emissions.mean() for plan in plans]
    height = 3.5 if sweep.axis else charts.category_height(sweep.names)
    figure, grid = charts.wide_panels(2 if any(emissions) else 1, height)
    unit, mass = money_unit([plan.cost for plan in plans]), mass_unit(emissions)
    with_carbon = len(sweep.lines) == 1 and any(plan.carbon_payments for plan in plans)
    joined = "-" if sweep.axis else ""
    for (scope, line), colour in zip(sweep.lines.items(), COLOURS, strict=False):
        x, name = sweep.positions(line), shorten(scope, 40)
        cost, margin, carbon = np.transpose([(p.cost, p.margin, p.carbon_payments) for p in line]) / unit.size
        grid[0].plot(x, cost, f"o{joined}", ms=4, c=colour, label=name or "total cost")
        if margin.any():
            grid[0].vlines(x, cost - margin, cost + margin, color=colour, lw=1)
        if with_carbon:
            grid[0].plot(x, cost - carbon, f"s{joined * 2}", ms=3, c=GREY, label="cost less carbon payments")
        if any(emissions):
            emitted = [plan.yearly.emissions.mean() / mass.size for plan in line]
            grid[1].plot(x, emitted, f"o{joined}", ms=4, c=colour, label=name or None)
    grid[0].set(title="Total cost", ylabel=unit.heading("cost"))
    if any(emissions):
        grid[1].set(
            title="Mean emissions", ylabel=f"{mass.name} a year", ylim=(0, 1.08 * max(emissions) / mass.size)
        )
    for axes in grid:
        _key_axis(axes, sweep)
    if with_carbon or len(sweep.lines) > 1:
        legend(figure, grid[0])
    caption = "Each point is a plan of its own, with every other key as the file has it."
    if any(plan.margin for plan in plans):
        caption += " Upright lines are 95% intervals."
    return render(figure, "cost_curve", "Cost and emissions over the sweep", caption, folder)


def _key_axis(axes: Axes, sweep: _Sweep) -> None:
    if sweep.axis is None:
        charts.category_axis(axes, sweep.names)
        axes.set_xlabel(shorten(listed([_short(key) for key in sweep.keys]), 50))
    else:
        axes.set_xlabel(shorten(_short(sweep.axis), 50))
        axes.xaxis.set_major_formatter(charts.tick_text)


def _has_frontier(sweep: _Sweep) -> bool:
    return sweep.axis == RISK_WEIGHT and all(plan.worst is not None for plan in sweep.plans)


def _frontier(sweep: _Sweep, folder: Path) -> Picture:
    """Draw the worst futures' cost against the mean cost, with each point's weight on the worst."""
    figure, (axes,) = charts.wide_panels(1, 4.0)
    unit = money_unit([plan.cost for plan in sweep.plans])
    for (scope, line), colour in zip(sweep.lines.items(), COLOURS, strict=False):
        mean, worst = np.transpose([(plan.cost, plan.worst or 0.0) for plan in line]) / unit.size
        axes.plot(mean, worst, "o-", c=colour, label=shorten(scope, 40) or "frontier")
        for plan, position in zip(line, zip(mean, worst, strict=True), strict=True):
            weight = f"weight {_value(plan, RISK_WEIGHT)}"
            axes.annotate(weight, position, (5, 5), textcoords="offset points", color=colour)
    names = {assumptions.worst_futures(plan.system) for plan in sweep.plans}
    worst_futures = names.pop() if len(names) == 1 else "the worst futures"
    axes.set(xlabel=unit.heading("mean cost"), ylabel=unit.heading(f"cost of {worst_futures}"))
    axes.margins(0.15)
    axes.xaxis.set_major_formatter(charts.tick_text)
    if len(sweep.lines) > 1:
        legend(figure, axes)
    caption = (
        f"Lower and further left is better. A greater weight on {worst_futures} buys a lower cost in them, "
        "for a higher cost on average. The points of one seed meet the same futures."
    )
    return render(figure, "frontier", "Mean against worst-case cost", caption, folder)
