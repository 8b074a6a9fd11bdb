"""What a run and a sweep print when they end."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from renewcap.cli.terminal import err, out
from renewcap.policies.rules import Rule
from renewcap.reporting.tables import Z95, Table, interval, number, setting
from renewcap.runs.plan import label
from renewcap.runs.run import Run
from renewcap.runs.summary import Candidate, Summary

VALUE_NAMES = {
    "dbdp_jump": "Y(0)",
    "deep_control": "Validation cost",
    "grid": "Grid value",
    "monte_carlo": "Euler cost",  # with exact paths it is the Monte Carlo cost, and is not shown twice
}


def print_run(run: Run, folder: Path) -> None:
    result, cost = run.result, run.result["cost"]
    lines = {}
    if (result["solver"], result["simulation"]) != ("monte_carlo", "exact"):
        lines[VALUE_NAMES[result["solver"]]] = number(result["value"])
    built = ", ".join(
        f"{site} {number(c, 4)}" for site, c in zip(run.model.sites, cost["built"], strict=True)
    )
    lines |= {
        "Monte Carlo cost": _with_interval(cost),
        "  shortfall": number(cost["shortfall"]),
        "  investment": number(cost["investment"]),
        "Policy": _policy(run),
        "Built on average": built,
        "Run folder": str(folder),
    }
    for name, text in lines.items():
        out.print(f"{name:<18}{text}")
    for warning in result["warnings"]:
        err.print(f"warning: {warning}", style="yellow")


def print_sweep(summary: Summary, folder: Path) -> None:
    for group in summary["groups"]:
        if group["best"]:
            out.print(_table(group), soft_wrap=False)
            out.print("", *_verdict(group), "", sep="\n")
    warned: dict[str, list[str]] = {}
    best = {group["best"]["name"] for group in summary["groups"] if group["best"]}
    for point in summary["points"]:
        for warning in point["warnings"]:
            # One end of a grid often builds nothing. Only at the best point does that hint at a mistake.
            if point["name"] in best or "builds next to nothing" not in warning:
                warned.setdefault(warning, []).append(point["name"])
    for warning, names in warned.items():
        err.print(f"warning: {_some(names)}: {warning}", style="yellow")
    for point in summary["points"]:
        if point["status"] == "failed":
            out.print(f"Failed: {point['name']}: {point['failure']}")
    if waiting := [point["name"] for point in summary["points"] if point["status"] not in ("ok", "failed")]:
        out.print(f"Not finished: {_some(waiting)}")
    out.print(f"Sweep folder: {folder}")


def _table(group: dict[str, Any]) -> Table:
    candidates, best = group["candidates"], group["best"]
    keys = list(dict.fromkeys(key for candidate in candidates for key in candidate["settings"])) or ["policy"]
    columns = {key: [setting(c["settings"].get(key, c.get(key))) for c in candidates] for key in keys}
    if any(c["solver"] == "deep_control" and c["A"] is not None for c in candidates):
        columns["A found"] = [setting(c["A"]) for c in candidates]
    solvers = {c["solver"] for c in candidates}
    if solvers != {"monte_carlo"}:
        columns["Y(0)" if solvers == {"dbdp_jump"} else "value"] = [number(c["value"]) for c in candidates]
    columns["cost"] = [number(c["cost"]["mean"]) for c in candidates]
    columns["95% interval"] = [interval(c["cost"]["mean"], c["cost"]["stderr"]) for c in candidates]
    columns["above the best"] = ["best" if c is best else _gap(c) for c in candidates]
    seeds = best["seeds"]
    return Table(
        title=label(group["settings"]),
        header=list(columns),
        rows=list(zip(*columns.values(), strict=True)),
        note=f"Means over seeds {', '.join(map(str, seeds))}." if len(seeds) > 1 else "",
        labels=len(keys),
        highlight=candidates.index(best),
    )


def _gap(candidate: Candidate) -> str:
    gap = candidate["difference"]
    text = f"{number(gap['mean'], 3)} +/- {number(Z95 * gap['stderr'], 2)}"
    return f"tied, {text}" if candidate["tied"] else text


def _verdict(group: dict[str, Any]) -> Iterator[str]:
    best = group["best"]
    others = label({key: value for key, value in best["settings"].items() if key != "A"})
    what = "Best: feedback" if best["A"] is None else f"A* = {setting(best['A'])}"
    yield f"{what}{f' with {others}' if others else ''}, at a cost of {_with_interval(best['cost'])}"
    if (lowest := group["lowest_value"]) and len(group["candidates"]) > 1:
        chosen = label(lowest["settings"])
        yield f"The paper's choice, the lowest Y(0): {chosen}, at {number(lowest['value'])}"
    if tied := [label(candidate["settings"]) for candidate in group["candidates"] if candidate["tied"]]:
        yield f"Statistically tied with the best: {_some(tied)}. More evaluation.paths may tell them apart."
    for edge in group["edges"]:
        key = edge["key"] if edge["site"] is None else f"{edge['key']} at site {edge['site'] + 1}"
        yield f"The best lies on the grid's edge, at the {edge['side']} {key}; a better one may lie beyond."


def _with_interval(cost: dict[str, Any]) -> str:
    bounds = interval(cost["mean"], cost["stderr"])
    return f"{number(cost['mean'])} (95% interval {bounds}, {cost['paths']:,} paths)"


def _some(names: list[str], most: int = 6) -> str:
    return "; ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def _policy(run: Run) -> str:
    result, policy = run.result, run.task.policy
    when = f"on {policy.decisions_per_year:g} dates a year" if policy.decisions_per_year else "at each jump"
    if not isinstance(policy, Rule):
        return f"feedback on (t, V, D, C), {when}"
    what = f"install {policy.formula}" if policy.formula else result["policy"]
    tuned = " (tuned)" if result["solver"] == "deep_control" else ""
    return f"{what} {when}, with A = {setting(result['A'])}{tuned} and gain = {setting(result['gain'])}"
