"""Several plans side by side: the table and the figures that sweeps, comparisons and backtests share."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from itertools import cycle
from pathlib import Path
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from renewcap._utils.arrays import Array
from renewcap.reporting.colours import COLOURS, asset_colours
from renewcap.reporting.page import Picture
from renewcap.reporting.plots import legend, render
from renewcap.reporting.system import charts
from renewcap.reporting.system.amounts import (
    MW,
    column,
    energy_unit,
    mass_unit,
    money_unit,
    percent,
    signed,
    significant,
)
from renewcap.reporting.system.charts import Layer
from renewcap.reporting.system.plan_figures import cost_layers
from renewcap.reporting.tables import Table
from renewcap.reporting.text import Z95, shorten
from renewcap.scenarios.record import Record
from renewcap.solvers.system_control.results import AdaptivePlan, PlanCosts
from renewcap.system.outcome import Outcome, YearlyFigures
from renewcap.system.schema import System


@dataclass(frozen=True)
class PlanInBrief:
    """What is shown of a plan beside others. Under shocks, its arrays are means over the futures."""

    name: str
    system: System
    record: Record
    cost: float  # the total, discounted
    orders: Array  # (assets, years), MW
    standing: Array  # (assets, years), MW
    weights: Array  # (years,)
    yearly: YearlyFigures
    energy_mwh: Array | None = None  # (assets, years)
    margin: float = 0.0  # half of the cost's 95% interval
    worst: float | None = None  # under shocks, the mean cost of the dearest futures
    costs: PlanCosts | None = None  # under shocks, in each future
    settings: Mapping[str, object] = field(default_factory=dict)  # the swept keys

    @classmethod
    def of(
        cls,
        name: str,
        system: System,
        record: Record,
        outcome: Outcome,
        settings: Mapping[str, object] | None = None,
    ) -> Self:
        """Take the figures of a plan with no shocks."""
        arrays = outcome.orders, outcome.standing, outcome.weights, outcome.yearly, outcome.energy_mwh
        return cls(name, system, record, outcome.cost, *arrays, settings=settings or {})

    @classmethod
    def of_shocks(
        cls,
        name: str,
        system: System,
        record: Record,
        plan: AdaptivePlan,
        settings: Mapping[str, object] | None = None,
    ) -> Self:
        """Take the figures of the plan that was chosen under shocks."""
        return cls(
            name,
            system,
            record,
            cost=plan.cost.mean.mean,
            orders=plan.mean_orders,
            standing=plan.mean_standing,
            weights=plan.no_shock.weights,
            yearly=plan.yearly,
            margin=Z95 * plan.cost.mean.stderr,
            worst=plan.cost.tail.mean,
            costs=plan.cost,
            settings=settings or {},
        )

    @property
    def carbon_payments(self) -> float:
        """The discounted part of the cost that is the carbon price."""
        return float(self.yearly.carbon_cost @ self.weights)


def excess_in_words(cost: float, base: float) -> str:
    """Compare a cost with another, such as "1.23% more than" or "the same as"."""
    if np.isclose(cost, base, rtol=1e-9, atol=0):
        return "the same as"
    if base <= 0:
        return "more than"
    return f"{percent(abs(cost / base - 1))} {'more' if cost > base else 'less'} than"


def difference_in_words(plan: PlanInBrief, base: PlanInBrief) -> str:
    """Compare two plans' costs: under shocks, future by future and with half of a 95% interval."""
    words = excess_in_words(plan.cost, base.cost)
    if (margin := _paired_margin(plan, base)) and "%" in words:
        return words.replace("%", f"% (+/- {significant(100 * margin, 2)})", 1)
    return words


def _paired_margin(plan: PlanInBrief, base: PlanInBrief) -> float:
    """Half of the 95% interval of the difference in cost, as a share of the cost of `base`."""
    if plan.costs is None or base.costs is None or base.cost <= 0:
        return 0.0
    if len(plan.costs.costs) != len(base.costs.costs):  # then they cannot be paired
        return math.hypot(plan.margin, base.margin) / base.cost
    return Z95 * base.costs.saving_over(plan.costs).stderr / base.cost


def results_table(
    title: str, names: Mapping[str, Sequence[str]], plans: Sequence[PlanInBrief], base: int | None = None
) -> Table:
    """Tabulate each plan's cost, emissions and reliability, after the columns `names`.

    Three digits may not tell close costs apart, so each is also compared with that of the plan `base`.
    """
    costs = np.array([plan.cost for plan in plans])
    unit = money_unit(costs)
    columns = {**names, unit.heading("cost"): unit.cells(costs)}
    if any(plan.margin for plan in plans):
        columns["+/-"] = [significant(plan.margin / unit.size, 2) for plan in plans]
    if base is not None and len(plans) > 1 and costs[base] > 0:
        excess = costs / costs[base] - 1
        columns["difference"] = ["" if i == base else signed(x, percent(x)) for i, x in enumerate(excess)]
    if all(plan.worst is not None for plan in plans):
        columns[unit.heading("worst futures")] = unit.cells(np.array([plan.worst for plan in plans]))
    emissions = np.array([plan.yearly.emissions.mean() for plan in plans])
    if emissions.any():
        mass = mass_unit(emissions)
        columns[mass.heading("emissions")] = mass.cells(emissions)
    unmet = np.array([plan.yearly.unmet_mwh.mean() for plan in plans])
    columns[energy_unit(unmet).heading("unmet")] = energy_unit(unmet).cells(unmet)
    columns["loss-of-load hours"] = column([plan.yearly.loss_of_load_hours.mean() for plan in plans])
    note = "Costs are totals over the plan. The other figures are a year's, on average."
    if "+/-" in columns:
        note += " +/- is half of a 95% interval."
    narrow = {
        heading.replace(" (", "\n(").replace("load ", "load\n"): cells for heading, cells in columns.items()
    }
    return Table.from_columns(title, narrow, note, labels=len(names))


def capacity_tables(plans: Sequence[PlanInBrief]) -> list[Table]:
    """Tabulate what each plan orders now, and what stands in its last year."""
    parts: dict[str, Callable[[PlanInBrief], Array]] = {
        "Order now (MW)": lambda plan: plan.orders[:, 0],
        f"Capacity standing in {_last_year(plans)} (MW)": lambda plan: plan.standing[:, -1],
    }
    tables = []
    for title, part in parts.items():
        if layers := [layer for layer in _layers(plans, part) if layer.values.any()]:
            columns = [column(layer.values) for layer in layers]
            rows = list(zip((plan.name for plan in plans), *columns, strict=True))
            tables.append(Table(title, ["", *(layer.name for layer in layers)], rows, folded=len(plans) > 8))
    # With one year and nothing standing today, the two are the same.
    return tables[:1] if len(tables) == 2 and tables[0].rows == tables[1].rows else tables


def mix_figure(plans: Sequence[PlanInBrief], names: Sequence[str], axis: str, folder: Path) -> Picture:
    """Draw each plan's capacity and energy in its last year. `names` mark the plans on the x `axis`."""
    last = _last_year(plans)
    shown = [(f"Capacity standing in {last}", _layers(plans, lambda plan: plan.standing[:, -1]), MW, "MW")]
    if all(plan.energy_mwh is not None for plan in plans):
        unit = energy_unit([plan.yearly.demand_mwh[-1] for plan in plans])
        layers = _layers(plans, lambda plan: np.asarray(plan.energy_mwh)[:, -1])
        shown.append((f"Energy in {last}", layers, unit, unit.name))
        caption = "The sites' energy is after curtailment. The store's is what it gives back."
    else:
        shown.append(("Order now", _layers(plans, lambda plan: plan.orders[:, 0]), MW, "MW"))
        caption = "What stands is a mean over the futures."
    figure, grid = charts.wide_panels(2, charts.category_height(names))
    for axes, (title, layers, unit, quantity) in zip(grid, shown, strict=True):
        charts.stacked_bars(axes, range(len(plans)), charts.largest_layers(layers), unit)
        charts.category_axis(axes, names)
        axes.set(title=title, xlabel=axis, ylabel=quantity)
    legend(figure, *grid)
    return render(figure, "mix", "The mix", caption, folder)


def cost_by_kind_figure(plans: Sequence[PlanInBrief], folder: Path) -> Picture:
    """Draw each plan's total cost by kind, beside its difference from the first plan's."""
    totals = {
        part.name: np.array([getattr(plan.yearly, part.name) @ plan.weights for plan in plans])
        for part in fields(YearlyFigures)
    }
    layers, names = cost_layers(YearlyFigures(**totals)), [plan.name for plan in plans]
    changes = [Layer(layer.name, layer.colour, layer.values[1:] - layer.values[0]) for layer in layers]
    figure, grid = charts.wide_panels(min(2, len(plans)), charts.category_height(names))
    panels = [("Total cost", layers, names), (f"Difference from {shorten(names[0])}", changes, names[1:])]
    for axes, (title, shown, labels) in zip(grid, panels, strict=False):
        unit = money_unit([layer.values for layer in shown])
        charts.stacked_bars(axes, range(len(labels)), shown, unit)
        charts.category_axis(axes, labels)
        axes.set(title=title, ylabel=unit.heading("cost"))
    if len(plans) > 1 and changes:
        net = np.sum([layer.values for layer in changes], 0) / unit.size
        grid[1].axhline(0, c="#555555", lw=0.8)
        grid[1].plot(range(len(net)), net, "D", c="black", mec="white", label="net")
    legend(figure, *grid)
    return render(figure, "costs", "Cost by kind", "Totals over the years of the plan.", folder)


def cost_distribution_figure(plans: Sequence[PlanInBrief], folder: Path) -> Picture:
    """Draw the share of futures in which each plan costs more than each amount."""
    figure, (axes,) = charts.wide_panels(1)
    unit = money_unit([plan.cost for plan in plans])
    for plan, colour in zip(plans, cycle(COLOURS), strict=False):
        assert plan.costs is not None
        draw_cost_distribution(axes, plan.costs.costs / unit.size, colour, shorten(plan.name, 40))
    axes.set_xlabel(unit.heading("total cost"))
    legend(figure, axes)
    caption = "Further left is better. The dearest futures are at the lower right."
    return render(figure, "cost_distribution", "Distribution of costs", caption, folder)


def draw_cost_distribution(axes: Axes, costs: Array, colour: str, name: str) -> None:
    """Draw the share of `costs`, (futures,), that exceed each amount. The extreme 0.5% are left out."""
    shares = np.linspace(0.005, 0.995, 199)
    axes.plot(np.quantile(costs, shares), 100 * (1 - shares), c=colour, label=name)
    axes.set(ylabel="futures that cost more (%)", ylim=(0, 100))
    axes.xaxis.set_major_formatter(charts.tick_text)


def _layers(plans: Sequence[PlanInBrief], part: Callable[[PlanInBrief], Array]) -> list[Layer]:
    """A layer for every asset, with a bar for each plan. `part` gives a plan's values by asset."""
    colours = asset_colours(dict.fromkeys(name for plan in plans for name in plan.system.assets))
    by_plan = [dict(zip(plan.system.assets, part(plan), strict=True)) for plan in plans]
    names = dict.fromkeys(name for plan in plans for name in charts.stacking_order(plan.system))
    return [Layer(name, colours[name], np.array([own.get(name, 0.0) for own in by_plan])) for name in names]


def _last_year(plans: Sequence[PlanInBrief]) -> str:
    years = {int(plan.system.years[-1]) for plan in plans}
    return str(years.pop()) if len(years) == 1 else "the last year"
