"""A comparison of policies for the capacity model in words, tables, files and a page."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np

from renewcap._utils.io import write_text
from renewcap.analysis.comparison import Entry, Saving
from renewcap.model.parameters import STORAGE, Model
from renewcap.reporting import assumptions
from renewcap.reporting.capacity_summary import occasions
from renewcap.reporting.colours import BLUE, COLOURS, GREY, ORANGE
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.plots import legend, money_axis, panels, render, styled
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import Z95, cost_in_words, difference_in_words, interval, number, shorten

MAX_SITE_COLUMNS = 4  # more sites than this get a table of their own


def verdict(entries: Sequence[Entry]) -> Iterator[str]:
    """Name the cheapest policy, and state the value of adapting and of foresight where they are known."""
    best = entries[0]
    yield f"The cheapest policy is {best.name}, at {cost_in_words(asdict(best.cost))}."
    cheapest_of_kind = {entry.kind: entry for entry in reversed(entries)}
    nothing = cheapest_of_kind["nothing"]
    if nothing.difference.mean < 0:
        yield f"Building nothing is cheaper still, at {number(nothing.cost.mean)}."
    if best.kind == "feedback" and (rule := cheapest_of_kind.get("rule")):
        caveat = "" if rule.decisions_per_year == best.decisions_per_year else " It also acts at other times."
        yield (
            f"The price of interpretability is {difference_in_words(asdict(rule.difference))}: "
            f"{rule.name} costs {_excess(rule, best)} more.{caveat}"
        )
    by_name = {entry.name: entry for entry in entries}
    if (feedback := cheapest_of_kind.get("feedback")) and feedback.saving:
        yield _value_of_adapting(feedback, by_name[feedback.saving.over], feedback.saving)
    for bound in entries:
        if bound.kind == "bound" and bound.saving:
            policy = by_name[bound.saving.over]
            yield (
                f"No policy that acts {occasions(bound.decisions_per_year)} can cost less than "
                f"{number(bound.cost.mean, 4)}, even with perfect foresight; {policy.name} is "
                f"{_excess(policy, bound)} above that. The value of foresight is "
                f"{difference_in_words(asdict(bound.saving))}."
            )


def tables(model: Model, entries: Sequence[Entry]) -> list[Table]:
    """Tabulate each entry's cost, its risk, and what it builds."""
    shown = [_cost_table(entries), _risk_table(entries), _building_table(model, entries)]
    if len(model.sites) > MAX_SITE_COLUMNS:
        rows = [
            [site, *(number(entry.final_capacity[index], 4) for entry in entries)]
            for index, site in enumerate(model.sites)
        ]
        shown.append(Table("Final capacity", ["site", *map(_title, entries)], rows))
    return shown


def write_report(folder: Path, model: Model, entries: Sequence[Entry], command: str) -> None:
    """Write report.html and figures/ in `folder`."""
    with styled():
        pictures = [_cost_bars(entries, folder / "figures"), _cost_tails(entries, folder / "figures")]
    foresight = (
        "Perfect foresight knows each path in advance and builds at the same times, within the same limits. "
        "No real policy can, so part of the gap to it cannot be closed."
    )
    if model.storage:
        foresight += (
            " Its bound holds however the store is run, even if it saves its charge for a rise in price."
        )
    Page(
        title="Policies compared",
        answer=[*verdict(entries), *assumptions.caveats(model)],
        tables=tables(model, entries),
        pictures=pictures,
        assumptions=[*assumptions.in_words(model), foresight],
        parameters=assumptions.parameters(model),
        command=command,
    ).write(folder / "report.html")


def write_csv(folder: Path, model: Model, entries: Sequence[Entry]) -> None:
    """Write comparison.csv in `folder`."""
    records = [_csv_record(model, entry) for entry in entries]
    write_text(folder / "comparison.csv", csv_text(list(records[0]), [list(r.values()) for r in records]))


def _csv_record(model: Model, entry: Entry) -> dict[str, object]:
    capacities = dict(zip(model.sites, entry.final_capacity, strict=True))
    if model.storage:
        capacities[STORAGE] = entry.final_storage
    return {
        "name": _title(entry),
        **{f"cost_{key}": value for key, value in asdict(entry.cost).items()},
        **{f"difference_{key}": value for key, value in asdict(entry.difference).items()},
        "unmet_share": entry.unmet_share,
        "worst_5_percent": entry.worst_5_percent,
        "installations": entry.installations,
        **{f"final_capacity_{asset}": capacity for asset, capacity in capacities.items()},
        "quantile_5": entry.quantile_5,
        "quantile_95": entry.quantile_95,
    }


def _title(entry: Entry) -> str:
    return f"{entry.name}, {occasions(entry.decisions_per_year)}" if entry.kind == "bound" else entry.name


def _excess(dearer: Entry, cheaper: Entry) -> str:
    """How much more one costs than the other: as a share, unless the other costs nothing."""
    base = cheaper.cost.mean
    gap = dearer.cost.mean - base
    return f"{gap / base:.2%}" if base else number(gap, 3)


def _value_of_adapting(feedback: Entry, plan: Entry, saving: Saving) -> str:
    words = f"The value of adapting is {difference_in_words(asdict(saving))}"
    if abs(saving.mean) <= Z95 * saving.stderr or not plan.cost.mean:
        words += f": {feedback.name} and {plan.name} cannot be told apart."
    else:
        on_average = saving.mean / plan.cost.mean
        at_worst = 1 - feedback.worst_5_percent / plan.worst_5_percent
        words += (
            f": {feedback.name} costs {abs(on_average):.2%} {'less' if on_average > 0 else 'more'} than "
            f"{plan.name}, and {abs(at_worst):.1%} {'less' if at_worst > 0 else 'more'} in the worst 5% of "
            "futures."
        )
    if feedback.decisions_per_year != plan.decisions_per_year:
        words += " The two also order at different times."
    return words


def _cost_table(entries: Sequence[Entry]) -> Table:
    columns = {
        "policy": [_title(entry) for entry in entries],
        "cost": [number(entry.cost.mean) for entry in entries],
        "95% interval": [interval(entry.cost.mean, entry.cost.stderr) for entry in entries],
        "above the best": ["best", *(difference_in_words(asdict(entry.difference)) for entry in entries[1:])],
        "shortfall": [number(entry.cost.shortfall, 4) for entry in entries],
        "investment": [number(entry.cost.investment, 4) for entry in entries],
    }
    note = f"All policies meet the same {entries[0].cost.paths:,} paths, so differences are paired."
    return Table.from_columns("Costs", columns, note, highlight=0)


def _risk_table(entries: Sequence[Entry]) -> Table:
    columns = {
        "policy": [_title(entry) for entry in entries],
        "mean cost": [number(entry.cost.mean, 4) for entry in entries],
        "5% quantile": [number(entry.quantile_5, 4) for entry in entries],
        "95% quantile": [number(entry.quantile_95, 4) for entry in entries],
        "mean of worst 5%": [number(entry.worst_5_percent, 4) for entry in entries],
    }
    return Table.from_columns("Risk", columns)


def _building_table(model: Model, entries: Sequence[Entry]) -> Table:
    by_site = len(model.sites) <= MAX_SITE_COLUMNS
    header = ["policy", "demand unmet", "installations", *(model.sites if by_site else ["all sites"])]
    if model.storage:
        header.append(STORAGE)
    rows = []
    for entry in entries:
        capacities = list(entry.final_capacity) if by_site else [sum(entry.final_capacity)]
        if model.storage:
            capacities.append(entry.final_storage)
        conduct = [f"{entry.unmet_share:.1%}", f"{entry.installations:.2f}"]
        rows.append([_title(entry), *conduct, *(number(capacity, 4) for capacity in capacities)])
    unit = ", in MW" if model.calibration else ""
    return Table("Building", header, rows, note=f"Capacities are the mean at the horizon{unit}.")


def _cost_bars(entries: Sequence[Entry], folder: Path) -> Picture:
    figure, (axes,) = panels()
    figure.set_figheight(1.4 + 0.4 * len(entries))
    rows = range(len(entries))
    shortfall, investment, stderr = (
        np.array([getattr(entry.cost, key) for entry in entries])
        for key in ("shortfall", "investment", "stderr")
    )
    axes.barh(rows, investment, height=0.6, color=BLUE, label="investment")
    axes.barh(
        rows, shortfall, height=0.6, left=investment, color=ORANGE, label="shortfall", xerr=Z95 * stderr
    )
    axes.set_yticks(rows, [shorten(_title(entry), 40) for entry in entries])
    axes.set(xlabel="expected cost", ylim=(len(entries) - 0.5, -0.5))
    money_axis(axes.xaxis)
    legend(figure, axes)
    caption = "Black marks at the ends are 95% intervals, which may be too narrow to see."
    return render(figure, "costs", "Expected costs", caption, folder)


def _cost_tails(entries: Sequence[Entry], folder: Path) -> Picture:
    """Draw the share of scenarios that cost more than each amount."""
    figure, (axes,) = panels()
    for index, entry in enumerate(entries):
        count = len(entry.quantiles)
        dearer = 100 - 100 * (np.arange(count) + 0.5) / count
        colour = GREY if entry.kind == "nothing" else COLOURS[index % (len(COLOURS) - 1)]
        line = "--" if entry.kind == "bound" else "-"
        axes.plot(entry.quantiles, dearer, line, c=colour, label=shorten(_title(entry), 40))
    axes.set(xlabel="cost", ylabel="scenarios that cost more (%)")
    money_axis(axes.xaxis)
    legend(figure, axes, columns=2)
    return render(figure, "cost_distribution", "Distribution of costs", "Further left is better.", folder)
