"""Writing summary.json and summary.csv: every point of a sweep, the means over seeds, and the ranking."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from renewcap._utils.io import write_text
from renewcap.analysis.ranking import RISKS, Candidate, Group, rank, tabulate
from renewcap.reporting.tables import csv_text
from renewcap.reporting.text import setting
from renewcap.runs.folder import SUMMARY
from renewcap.runs.kinds import Kind, kind_of_result
from renewcap.runs.results import FORMAT, Result, write_json

Summary = dict[str, Any]  # the content of summary.json


def summarise(points: list[Result], command: str | None) -> Summary:
    """Make a sweep's summary. `points` are results, each with its swept `settings`, `name` and `dir`."""
    ranked, unranked = [], []
    for kind, members in points_by_kind(points).items():
        if kind.ranked:
            ranked += [_ranked_group(group) for group in rank(members)]
        else:
            unranked.append(_unranked_group(tabulate(members)))
    best = ranked[0]["best"] if len(ranked) == 1 else None
    return {"format": FORMAT, "command": command, "best": best, "groups": ranked + unranked, "points": points}


def points_by_kind(points: list[Result]) -> dict[Kind, list[Result]]:
    """Split a sweep's points by their kind of job."""
    parts: dict[Kind, list[Result]] = {}
    for point in points:
        parts.setdefault(kind_of_result(point), []).append(point)
    return parts


def write_summary(folder: Path, summary: Summary) -> None:
    """Write summary.json, and summary.csv with a row for each point."""
    points = summary["points"]
    kinds = points_by_kind(points)
    fields = list(dict.fromkeys(key for kind in kinds for key in kind.sweep_fields))
    costs = list(dict.fromkeys(key for kind in kinds for key in kind.sweep_costs))
    swept = list(dict.fromkeys(key for point in points for key in point["settings"] if key not in fields))
    header = ["name", *swept, *fields, *(f"cost_{key}" for key in costs), "seconds", "failure", "dir"]
    rows = [
        [
            point["name"],
            *(_cell(point["settings"].get(key)) for key in swept),
            *(_cell(point.get(key)) for key in fields),
            *((point["cost"] or {}).get(key) for key in costs),
            *(point[key] for key in ("seconds", "failure", "dir")),
        ]
        for point in points
    ]
    write_text(folder / "summary.csv", csv_text(header, rows))
    write_json(folder / SUMMARY, summary)


def _cell(value: Any) -> Any:
    return setting(value) if isinstance(value, list | dict) else value


def _unranked_group(group: Group) -> dict[str, Any]:
    return {
        "model_hash": group.model_hash,
        "settings": group.settings,
        "best": None,
        "lowest_value": None,
        "edges": [],
        "candidates": [_means(each) | {"reference": each.known_answer} for each in group.candidates],
    }


def _ranked_group(group: Group) -> dict[str, Any]:
    best, lowest = group.best, group.lowest_value
    return {
        "model_hash": group.model_hash,
        "settings": group.settings,
        "best": best and _ranked_candidate(best, group),
        "lowest_value": lowest and _ranked_candidate(lowest, group),
        "edges": [asdict(edge) for edge in group.edges],
        "candidates": [_ranked_candidate(candidate, group) for candidate in group.candidates],
    }


def _means(candidate: Candidate) -> dict[str, Any]:
    """The fields that a candidate of any kind of job has."""
    value = candidate.value
    return {
        "settings": candidate.settings,
        "name": candidate.first["name"],
        "dir": candidate.first["dir"],
        "seeds": candidate.seeds,
        "value": value.mean,
        "value_std": value.std,
        "value_interval": list(value.interval) if value.seeds > 1 else None,
    }


def _ranked_candidate(candidate: Candidate, group: Group) -> dict[str, Any]:
    cost = candidate.cost
    excess = group.best and candidate.excess_over(group.best)
    return _means(candidate) | {
        **{key: candidate.first[key] for key in ("solver", "policy", "gain", "model_hash")},
        "A": candidate.threshold,
        "cost": {
            "mean": cost.mean,
            "stderr": cost.stderr,
            "std": cost.std,
            "interval": list(cost.interval),
            "paths": candidate.paths,
            **dict.fromkeys(RISKS),
            **candidate.cost_figures(("shortfall", "investment", *RISKS)),
        },
        "difference": excess
        and {"mean": excess.mean, "stderr": excess.stderr, "interval": list(excess.interval)},
        "tied": group.is_tied(candidate),
    }
