"""The page of a run of the capacity model: what to build, what it costs, and how the policy behaves."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from renewcap._utils.arrays import Array32
from renewcap._utils.io import write_text
from renewcap._utils.text import counted
from renewcap.analysis.build_plan import BuildPlan, Spread
from renewcap.analysis.control_surfaces import control_surfaces
from renewcap.analysis.energy_balance import HourlyBalance
from renewcap.analysis.policy_sample import FinishedRun, PolicySample
from renewcap.analysis.shock_response import MIDDLE, POINTS, ResponseCurve, ShockResponse, shock_response
from renewcap.policies.rules import FixedPlan, Rule
from renewcap.reporting import assumptions
from renewcap.reporting import capacity_figures as figures
from renewcap.reporting.capacity_summary import occasions, policy_in_words, value_name
from renewcap.reporting.energy import energy_table, weeks_figure
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.plots import styled
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import brief_list, interval, number, risk_in_words, rounded
from renewcap.reporting.training_curves import bsde_loss_figure, control_loss_figure

NEGLIGIBLE = 5e-4  # the share of all that is built below which an amount is not mentioned
MAX_COLUMNS = 5  # with more assets than this and than periods, a table has the assets as rows


def capacity_page(run: FinishedRun, folder: Path) -> Page:
    """Make the page of a run, and write its plan.csv and figures/ in `folder`."""
    sample = PolicySample(run)
    tables = PlanTables(sample)
    write_text(folder / "plan.csv", csv_text(*tables.plan.records()))
    with styled():
        pictures = [
            *_plan_pictures(sample, tables, folder / "figures"),
            *_policy_pictures(sample, folder / "figures"),
        ]
    return Page(
        title="What to build, and what it costs",
        answer=[
            *_first_orders_in_words(sample, tables),
            _capacity_in_words(sample, tables),
            _behaviour_in_words(run, tables.plan),
            _cost_in_words(sample),
            *assumptions.caveats(sample.model),
            _accuracy_in_words(run),
        ],
        warnings=run.result["warnings"],
        tables=[tables.order_now(), tables.orders()] if tables.first_orders else [tables.orders()],
        pictures=pictures,
        assumptions=assumptions.in_words(sample.model),
        parameters=assumptions.parameters(sample.model),
        command=run.result["command"] or "",
    )


class PlanTables:
    """The tables of a build plan, which all round their amounts alike."""

    def __init__(self, sample: PolicySample) -> None:
        self.sample = sample
        self.plan = BuildPlan(sample)
        self.unit = " MW" if sample.model.calibration else ""  # only a fitted model's is known
        self._largest = max(self.plan.orders.mean.max(), self.plan.orders.high.max())

    def amount(self, capacity: float) -> str:
        """Format a capacity to the decimals that suit the largest order."""
        return rounded(capacity, self._largest or capacity)

    @property
    def first_orders(self) -> dict[str, float]:
        """What is ordered at t = 0, largest first, without amounts that would show as 0."""
        if self.sample.schedule is None:
            return {}
        orders = sorted(zip(self.sample.first_orders.tolist(), self.plan.assets, strict=True), reverse=True)
        return {asset: amount for amount, asset in orders if self.amount(amount) != self.amount(0)}

    def order_now(self) -> Table:
        """The orders at t = 0, and when they will stand."""
        rows = []
        for name, amount in self.first_orders.items():
            asset = self.sample.model.assets[name]
            arrival = self.sample.periods.moment(asset.lead_time) if asset.lead_time else "at once"
            rows.append([name, arrival, self.amount(amount), self.amount(asset.initial_capacity)])
        return Table(
            self._title("Order now"), ["site", "stands from", "order", "standing today"], rows, labels=2
        )

    def orders(self) -> Table:
        """The orders of each period, and of the whole horizon."""
        title = "Capacity to order" if self.plan.has_lead_times else "Capacity to add"
        return self._by_period(title, self.plan.orders, self.plan.periods)

    def standing(self) -> Table:
        """What stands as each period ends."""
        title = "Capacity standing as each period ends"
        return self._by_period(title, self.plan.standing, self.plan.periods[:-1])

    def response(self, response: ShockResponse) -> Table:
        """One date's order with no shock, and with each shock at two levels."""
        curves, assets = figures.shown_in_response(response)
        others = np.delete(np.arange(len(self.plan.assets)), assets)

        def amounts(orders: Array32) -> list[str]:
            shown = [*orders[assets], orders[others].sum()] if len(others) else list(orders[assets])
            return [self.amount(amount) for amount in shown]

        def row(curve: ResponseCurve, point: int) -> list[str]:
            case, chance = figures.shock_in_words(curve, point), curve.chance[point]
            if curve.on_top:
                case, chance = f"... and {case}", chance * curves[0].chance[MIDDLE]
            return [
                case,
                f"{chance:.0%}" if chance >= 0.005 else "under 1%",
                *amounts(curve.orders[:, point]),
            ]

        points = (MIDDLE, POINTS - 1)
        strongest, *alone = [row(curve, point) for curve in curves if not curve.on_top for point in points]
        on_top = [row(curve, point) for curve in curves if curve.on_top for point in points]
        rows = [["no shock has come", "", *amounts(curves[0].orders[:, 0])], strongest, *on_top, *alone]

        periods = self.sample.periods
        when = periods.moment(response.time)
        header = [f"if by {when}", "chance of this or more", *(self.plan.assets[index] for index in assets)]
        if len(others):
            header.append("all others")
        note = "Until then there has been no shock, and the weather is average."
        if self.sample.schedule is None:
            note += " The order is placed at the next jump."
        if len(curves) < len(response.curves):
            note += f" Of {len(response.curves)} shocks, these {len(curves)} change the order most."
        if on_top:
            note += f" A shock that changes nothing alone is shown on top of {curves[0].name}."
        title = f"What to order in {when}" if periods.dated else f"What to order at {when}"
        return Table(self._title(title), header, rows, note)

    def _title(self, title: str) -> str:
        return f"{title}, in{self.unit}" if self.unit else title

    def _by_period(self, title: str, spread: Spread, periods: list[str]) -> Table:
        plan, assets = self.plan, range(len(self.plan.assets))
        ranges = (
            "and the range of the middle 90% where they differ" if plan.varies else "which all build this"
        )
        note = f"The mean of {plan.scenarios:,} scenarios, {ranges}."
        if plan.varies:
            note += " Means are scaled to the totals of the run's own evaluation."
        if len(assets) <= max(MAX_COLUMNS, len(periods)):
            header = ["period", *plan.assets]
            rows = [[name, *(self._cell(spread, k, i) for i in assets)] for k, name in enumerate(periods)]
        else:
            gaining = np.flatnonzero(plan.totals).tolist() or list(assets)
            header = ["site", *periods]
            rows = [
                [plan.assets[i], *(self._cell(spread, k, i) for k in range(len(periods)))] for i in gaining
            ]
            if idle := len(assets) - len(gaining):
                note += f" {idle} other {'site gains' if idle == 1 else 'sites gain'} nothing."
        if storage := self.sample.model.storage:
            note += f" The store's capacity is its power; it holds {counted(storage.hours, 'hour')} of that."
        return Table(self._title(title), header, rows, note)

    def _cell(self, spread: Spread, period: int, asset: int) -> str:
        mean, low, high = (
            self.amount(part[period, asset]) for part in (spread.mean, spread.low, spread.high)
        )
        return mean if low == mean == high else f"{mean} ({low} to {high})"


def _plan_pictures(sample: PolicySample, tables: PlanTables, folder: Path) -> list[Picture]:
    """The figures of what is built and what it does, with the energy table below the last."""
    model = sample.model
    if model.features & {"shocks", "lead_times"}:
        pictures = [replace(figures.outlook(sample, folder), tables=[tables.standing()])]
    else:
        pictures = [figures.capacity_fan(sample, folder)]
    if response := shock_response(sample):
        picture = figures.response_curves(sample, response, folder)
        pictures.append(replace(picture, tables=[tables.response(response)]))
    if model.features & {"shapes", "storage"}:
        hours = HourlyBalance.of_middling_path(*sample.hours(), model.start)
        pictures.append(weeks_figure(model, hours, folder, "The scenario is one of middling demand."))
    energy = energy_table(
        model, sample.energy, sample.periods, f"The mean of {len(sample.cost):,} scenarios."
    )
    pictures[-1] = replace(pictures[-1], tables=[*pictures[-1].tables, energy])
    return pictures


def _policy_pictures(sample: PolicySample, folder: Path) -> Iterator[Picture]:
    """The figures of how the policy behaves, and of how it was trained."""
    run = sample.run
    yield figures.cost_distribution(sample, folder)
    yield figures.sample_paths(sample, folder)
    if not isinstance(run.task.policy, Rule | FixedPlan):
        # The weeks, the outlook and the response to shocks say these things better where they are drawn.
        if not sample.model.features:
            yield figures.realisations(sample, folder)
        if not sample.model.shocks and (surfaces := control_surfaces(sample)):
            yield figures.control_surface_maps(sample, surfaces, folder)
    if "bsde/final_loss" in run.curves:
        yield bsde_loss_figure(run.curves, folder)
    if "control/training_cost" in run.curves:
        yield control_loss_figure(run.curves, run.result["cost"]["mean"], folder)


def _first_orders_in_words(sample: PolicySample, tables: PlanTables) -> Iterator[str]:
    plan = tables.plan
    if sample.schedule is None or not any(plan.totals):
        return
    if tables.first_orders:
        yield f"Order now: {_list_amounts(tables, tables.first_orders)}."
        return
    first = int(np.argmax(plan.orders.mean.sum(1) > NEGLIGIBLE * sum(plan.totals)))
    when = f"in {plan.periods[first]}" if first else "soon"
    yield f"Order nothing now. The first orders come {when}."


def _list_amounts(tables: PlanTables, amounts: dict[str, float]) -> str:
    sites = tables.sample.model.sites
    return brief_list(
        [
            f"{tables.amount(amount)}{tables.unit} {'at' if name in sites else 'of'} {name}"
            for name, amount in amounts.items()
        ]
    )


def _capacity_in_words(sample: PolicySample, tables: PlanTables) -> str:
    """How much is built, and how soon."""
    plan = tables.plan
    ranked = sorted(zip(plan.assets, plan.totals, strict=True), key=lambda pair: -pair[1])
    amounts = {name: total for name, total in ranked if total > NEGLIGIBLE * max(plan.totals)}
    if not amounts:
        return "The policy builds nothing."
    capacities = sample.capacities
    added = capacities.over_time.sum(0).mean(1) - capacities.ordered[:, 0].sum(0).mean()
    half, most = (float(f"{sample.time[np.argmax(added >= share * added[-1])]:.2g}") for share in (0.5, 0.9))
    if half:
        pace = f"Half of it stands after {counted(half, 'year')}, and 90% after {most:g}."
    else:
        pace = f"{'At least half' if most else 'Nearly all'} of it goes in at the start."
    if (share := sample.run.result["details"].get("largest_installation_share")) is not None:
        pace += f" A scenario's largest installation brings {share:.0%} of its new capacity."
    return f"On average over the horizon, add capacity of {_list_amounts(tables, amounts)}. {pace}"


def _behaviour_in_words(run: FinishedRun, plan: BuildPlan) -> str:
    """When the policy decides, and from what."""
    policy = run.task.policy
    if isinstance(policy, Rule):
        return (
            f"The rule: {policy_in_words(policy, run.result)}. V is a site's capacity factor, "
            "D is demand, and (x)^+ is x if positive and otherwise 0."
        )
    when = occasions(policy.decisions_per_year)
    if isinstance(policy, FixedPlan):
        return f"The plan is fixed: it orders {when}, and the same whatever happens."
    inputs = (
        "the date, the weather, the shocks, demand"
        if run.task.model.shocks
        else "the date, the weather, demand"
    )
    capacity = "ordered" if plan.has_lead_times else "standing"
    effect = (
        "so amounts can differ between scenarios" if plan.varies else "yet builds the same in every scenario"
    )
    return f"The policy decides {when}, from {inputs} and the capacity {capacity}, {effect}."


def _cost_in_words(sample: PolicySample) -> str:
    cost = sample.cost_with_risk
    return (
        f"The expected cost is {number(cost['mean'])}: {number(cost['investment'], 4)} for capacity and "
        f"{number(cost['shortfall'], 4)} for the {cost['unmet_share']:.1%} of demand that goes unmet. "
        f"{risk_in_words(cost)}."
    )


def _accuracy_in_words(run: FinishedRun) -> str:
    """The cost's interval, and how near the solver's own estimate came."""
    result, cost = run.result, run.result["cost"]
    words = (
        f"Over {cost['paths']:,} fresh scenarios, the 95% interval of the expected cost is "
        f"{interval(cost['mean'], cost['stderr'])}."
    )
    if name := value_name(result):
        gap = f", {abs(result['value'] / cost['mean'] - 1):.2%} away" if cost["mean"] else ""
        if name != "Y(0)":
            name = f"the {name}" if name.startswith("Euler") else f"the {name[0].lower()}{name[1:]}"
        words += f" The solver's own estimate, {name}, is {number(result['value'])}{gap}."
    return words
