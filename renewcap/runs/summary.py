"""summary.json and summary.csv: every point of a sweep, and its ranking."""

from pathlib import Path
from typing import Any

from renewcap._utils.io import write_text
from renewcap.analysis.ranking import RISKS, rank
from renewcap.reporting.tables import csv_text, setting
from renewcap.runs.folder import SUMMARY
from renewcap.runs.results import FORMAT, Result, write_json

Summary = dict[str, Any]


def summarise(points: list[Result], command: str | None) -> Summary:
    """`points` are results, each with the `name` and `dir` of its folder and its swept `settings`."""
    groups = rank(
        [point for point in points if "problem" not in point]
    )  # problems differ, so none is the best
    best = groups[0]["best"] if len(groups) == 1 else None
    return {"format": FORMAT, "command": command, "best": best, "groups": groups, "points": points}


def write_summary(folder: Path, summary: Summary) -> None:
    points = summary["points"]
    fields = ["status", "solver", "policy", "A", "gain", "seed", "model_hash", "value"]
    costs = ["mean", "stderr", "paths", "shortfall", "investment", *RISKS]
    if any("problem" in point for point in points):
        fields, costs = ["status", "problem", "seed", "value", "error"], []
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
