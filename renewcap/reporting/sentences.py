"""Results in words, the same in the terminal and in reports."""

# ruff: noqa: I001
from collections.abc import Iterator
from typing import Any

from renewcap.reporting.tables import Table
from renewcap.reporting.text import brief_list as some  # MOVED
from renewcap.reporting.text import cost_in_words  # MOVED
from renewcap.reporting.text import difference_in_words  # MOVED
from renewcap.reporting.text import risk_in_words  # MOVED
from renewcap.reporting.text import interval, label, number, setting


def ranking(group: dict[str, Any]) -> Table:
    """One model's part of a sweep."""
    candidates, best = group["candidates"], group["best"]
    keys = list(dict.fromkeys(key for candidate in candidates for key in candidate["settings"])) or ["policy"]
    columns = {key: [setting(c["settings"].get(key, c.get(key))) for c in candidates] for key in keys}
    if any(c["solver"] == "deep_control" and c["A"] is not None for c in candidates):
        columns["A found"] = [setting(c["A"]) for c in candidates]
    used = {c["solver"] for c in candidates}
    if used != {"monte_carlo"}:
        columns["Y(0)" if used == {"dbdp_jump"} else "value"] = [number(c["value"]) for c in candidates]
    columns["cost"] = [number(c["cost"]["mean"]) for c in candidates]
    columns["95% interval"] = [interval(c["cost"]["mean"], c["cost"]["stderr"]) for c in candidates]
    if all(c["cost"].get("worst_5_percent") is not None for c in candidates):
        columns["5% to 95%"] = [
            f"{number(c['cost']['quantile_5'], 4)} to {number(c['cost']['quantile_95'], 4)}"
            for c in candidates
        ]
        columns["worst 5%"] = [number(c["cost"]["worst_5_percent"], 4) for c in candidates]
    columns["above the best"] = [
        "best" if c == best else "tied, " * c["tied"] + difference_in_words(c["difference"])
        for c in candidates
    ]
    seeds = best["seeds"]
    return Table(
        title=label(group["settings"]),
        header=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        note=f"Means over seeds {', '.join(map(str, seeds))}." if len(seeds) > 1 else "",
        labels=len(keys),
        highlight=candidates.index(best),
    )


def verdict(group: dict[str, Any]) -> Iterator[str]:
    best = group["best"]
    others = label({key: value for key, value in best["settings"].items() if key != "A"})
    what = "Best: feedback" if best["A"] is None else f"A* = {setting(best['A'])}"
    yield f"{what}{f' with {others}' if others else ''}, at a cost of {cost_in_words(best['cost'])}."
    if best["cost"].get("quantile_95") is not None:
        yield f"{risk_in_words(best['cost'])}."
    if (lowest := group["lowest_value"]) and len(group["candidates"]) > 1:
        chosen = label(lowest["settings"])
        yield f"The paper's choice, the lowest Y(0): {chosen}, at {number(lowest['value'])}."
    if tied := [label(candidate["settings"]) for candidate in group["candidates"] if candidate["tied"]]:
        yield f"Statistically tied with the best: {some(tied)}. More evaluation.paths may tell them apart."
    for edge in group["edges"]:
        key = edge["key"] if edge["site"] is None else f"{edge['key']} at site {edge['site'] + 1}"
        yield f"The best lies on the grid's edge, at the {edge['side']} {key}; a better one may lie beyond."


def sweep_warnings(summary: dict[str, Any]) -> list[str]:
    """Each warning once, with the points that gave it."""
    warned: dict[str, list[str]] = {}
    best = {group["best"]["name"] for group in summary["groups"] if group["best"]}
    for point in summary["points"]:
        for warning in point["warnings"]:
            # One end of a grid often builds nothing. Only at the best point does that hint at a mistake.
            if point["name"] in best or "builds next to nothing" not in warning:
                warned.setdefault(warning, []).append(point["name"])
    return [f"{some(names)}: {warning}" for warning, names in warned.items()]


def missing_points(summary: dict[str, Any]) -> list[str]:
    points = summary["points"]
    lines = [
        f"Failed: {point['name']}: {point['failure']}" for point in points if point["status"] == "failed"
    ]
    waiting = [point["name"] for point in points if point["status"] not in ("ok", "failed")]
    return lines + [f"Not finished: {some(waiting)}"] * bool(waiting)
