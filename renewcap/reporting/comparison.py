"""A comparison in tables, words and a report."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from renewcap._utils.io import write_text
from renewcap.analysis.comparison import Entry
from renewcap.model.parameters import STORAGE, Model
from renewcap.reporting import assumptions
from renewcap.reporting.colours import BLUE, COLOURS, GREY, ORANGE
from renewcap.reporting.page import Page, Picture
from renewcap.reporting.plots import money_axis, panels, render, styled
from renewcap.reporting.sentences import occasions
from renewcap.reporting.tables import Table, csv_text
from renewcap.reporting.text import Z95, cost_in_words, difference_in_words, interval, number, shorten

MOST_COLUMNS = 4  # more sites than this get a table of their own


def title(entry: Entry) -> str:
    return f"{entry.name}, {occasions(entry.decisions_per_year)}" if entry.kind == "bound" else entry.name


def tables(model: Model, entries: Sequence[Entry]) -> list[Table]:
    costs = [
        [
            title(entry),
            number(entry.cost["mean"]),
            interval(entry.cost["mean"], entry.cost["stderr"]),
            "best" if entry is entries[0] else difference_in_words(entry.difference),
            number(entry.cost["shortfall"], 4),
            number(entry.cost["investment"], 4),
        ]
        for entry in entries
    ]
    risks = [
        [
            title(entry),
            *(number(cost, 4) for cost in (entry.cost["mean"], entry.quantile_5, entry.quantile_95)),
            number(entry.worst_5_percent, 4),
        ]
        for entry in entries
    ]
    few = len(model.sites) <= MOST_COLUMNS
    conduct = [
        [
            title(entry),
            f"{entry.unmet_share:.1%}",
            f"{entry.installations:.2f}",
            *(number(c, 4) for c in (entry.final_capacity if few else [sum(entry.final_capacity)])),
            *[number(entry.final_storage, 4)] * bool(model.storage),
        ]
        for entry in entries
    ]
    finals = [*(model.sites if few else ["all sites"]), *[STORAGE] * bool(model.storage)]
    shown = [
        Table(
            "Costs",
            ["policy", "cost", "95% interval", "above the best", "shortfall", "investment"],
            costs,
            note=f"All policies meet the same {entries[0].cost['paths']:,} paths, so differences are paired.",
            highlight=0,
        ),
        Table("Risk", ["policy", "mean cost", "5% quantile", "95% quantile", "mean of worst 5%"], risks),
        Table(
            "Building",
            ["policy", "demand unmet", "installations", *finals],
            conduct,
            note=f"Capacities are the mean at the horizon{', in MW' * bool(model.calibration)}.",
        ),
    ]
    if not few:
        rows = [
            [site, *(number(e.final_capacity[i], 4) for e in entries)] for i, site in enumerate(model.sites)
        ]
        shown.append(Table("Final capacity", ["site", *map(title, entries)], rows))
    return shown


def verdict(entries: Sequence[Entry]) -> Iterator[str]:
    best = entries[0]
    yield f"The cheapest policy is {best.name}, at {cost_in_words(best.cost)}."
    first = {entry.kind: entry for entry in reversed(entries)}
    if first["nothing"].difference["mean"] < 0:
        yield f"Building nothing is cheaper still, at {number(first['nothing'].cost['mean'])}."
    if best.kind == "feedback" and "rule" in first:
        rule = first["rule"]
        caveat = "" if rule.decisions_per_year == best.decisions_per_year else " It also acts at other times."
        yield (
            f"The price of interpretability is {difference_in_words(rule.difference)}: "
            f"{rule.name} costs {_excess(rule, best)} more.{caveat}"
        )
    named = {entry.name: entry for entry in entries}
    if (feedback := first.get("feedback")) and feedback.saving:
        yield _adapting(feedback, named[feedback.saving["over"]], feedback.saving)
    for bound in entries:
        if bound.kind == "bound" and bound.saving:
            policy = named[bound.saving["over"]]
            yield (
                f"No policy that acts {occasions(bound.decisions_per_year)} can cost less than "
                f"{number(bound.cost['mean'], 4)}, even with perfect foresight; {policy.name} is "
                f"{_excess(policy, bound)} above that. The value of foresight is "
                f"{difference_in_words(bound.saving)}."
            )


def _adapting(feedback: Entry, plan: Entry, saving: dict[str, float]) -> str:
    words = f"The value of adapting is {difference_in_words(saving)}"
    if abs(saving["mean"]) <= Z95 * saving["stderr"] or not plan.cost["mean"]:
        words += f": {feedback.name} and {plan.name} cannot be told apart."
    else:
        mean, worst = saving["mean"] / plan.cost["mean"], 1 - feedback.worst_5_percent / plan.worst_5_percent
        words += (
            f": {feedback.name} costs {abs(mean):.2%} {'less' if mean > 0 else 'more'} than {plan.name}, and "
            f"{abs(worst):.1%} {'less' if worst > 0 else 'more'} in the worst 5% of futures."
        )
    return words + " The two also order at different times." * (
        feedback.decisions_per_year != plan.decisions_per_year
    )


def write_report(folder: Path, model: Model, entries: Sequence[Entry], command: str) -> None:
    with styled():
        pictures = [_bars(entries, folder / "figures"), _tails(entries, folder / "figures")]
    note = (
        "Perfect foresight knows each path in advance and builds at the same times, within the same limits. "
        "No real policy can, so part of the gap to it cannot be closed."
    )
    if model.storage:
        note += " Its bound holds however the store is run, even if it saves its charge for a rise in price."
    Page(
        title="Policies compared",
        answer=[*verdict(entries), *assumptions.caveats(model)],
        tables=tables(model, entries),
        pictures=pictures,
        assumptions=[*assumptions.in_words(model), note],
        parameters=assumptions.parameters(model),
        command=command,
    ).write(folder / "report.html")


def _excess(dearer: Entry, cheaper: Entry) -> str:
    gap, base = dearer.cost["mean"] - cheaper.cost["mean"], cheaper.cost["mean"]
    return f"{gap / base:.2%}" if base else number(gap, 3)


def _bars(entries: Sequence[Entry], folder: Path) -> Picture:
    figure, (axes,) = panels()
    figure.set_figheight(1.4 + 0.4 * len(entries))
    rows = range(len(entries))
    shortfall, investment, stderr = (
        np.array([entry.cost[key] for entry in entries]) for key in ("shortfall", "investment", "stderr")
    )
    axes.barh(rows, investment, 0.6, color=BLUE, label="investment")
    axes.barh(rows, shortfall, 0.6, investment, color=ORANGE, label="shortfall", xerr=Z95 * stderr)
    axes.set_yticks(rows, [shorten(title(entry), 40) for entry in entries])
    axes.set(xlabel="expected cost", ylim=(len(entries) - 0.5, -0.5))
    money_axis(axes.xaxis)
    figure.legend(loc="outside upper right", ncols=2)
    caption = "Black marks at the ends are 95% intervals, which may be too narrow to see."
    return render(figure, "costs", "Expected costs", caption, folder)


def _tails(entries: Sequence[Entry], folder: Path) -> Picture:
    figure, (axes,) = panels()
    for index, entry in enumerate(entries):
        chance = 100 - 100 * (np.arange(len(entry.quantiles)) + 0.5) / len(entry.quantiles)
        colour = GREY if entry.kind == "nothing" else COLOURS[index % (len(COLOURS) - 1)]
        axes.plot(
            entry.quantiles,
            chance,
            "--" if entry.kind == "bound" else "-",
            c=colour,
            label=shorten(title(entry), 40),
        )
    axes.set(xlabel="cost", ylabel="scenarios that cost more (%)")
    money_axis(axes.xaxis)
    figure.legend(loc="outside upper center", ncols=2)
    return render(figure, "cost_distribution", "Distribution of costs", "Further left is better.", folder)


def write_csv(folder: Path, model: Model, entries: Sequence[Entry]) -> None:
    plain = ["unmet_share", "worst_5_percent", "installations"]
    header = [
        "name",
        *(f"cost_{key}" for key in entries[0].cost),
        *(f"difference_{key}" for key in entries[0].difference),
        *plain,
        *(f"final_capacity_{site}" for site in model.sites),
        *[f"final_capacity_{STORAGE}"] * bool(model.storage),
        "quantile_5",
        "quantile_95",
    ]
    rows = [
        [
            title(e),
            *e.cost.values(),
            *e.difference.values(),
            *(getattr(e, key) for key in plain),
            *e.final_capacity,
            *[e.final_storage] * bool(model.storage),
            e.quantile_5,
            e.quantile_95,
        ]
        for e in entries
    ]
    write_text(folder / "comparison.csv", csv_text(header, rows))
