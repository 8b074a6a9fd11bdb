"""A sweep's costs against what was swept."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from renewcap.reporting.style import BLUE, COLOURS, ORANGE, RED, Picture, clipped, panels, render
from renewcap.reporting.tables import Z95, label, setting

Candidate = dict[str, Any]

MOST_ROWS = 30


def curves(group: dict[str, Any]) -> tuple[str, dict[str, list[Candidate]]] | None:
    """The numeric key with the most values, and along it one curve for each choice of the other keys."""
    candidates = group["candidates"]
    counts = {
        key: len({candidate["settings"][key] for candidate in candidates})
        for key in candidates[0]["settings"]
        if all(type(candidate["settings"].get(key)) in (int, float) for candidate in candidates)
    }
    if max(counts.values(), default=0) < 2:
        return None
    key = max(counts, key=lambda key: counts[key])
    lines: dict[str, list[Candidate]] = {}
    for candidate in sorted(candidates, key=lambda candidate: candidate["settings"][key]):
        lines.setdefault(label({k: v for k, v in candidate["settings"].items() if k != key}), []).append(
            candidate
        )
    return (key, lines) if len(lines) < len(COLOURS) else None


def cost_curve(group: dict[str, Any], name: str, folder: Path) -> Picture:
    figure, (axes,) = panels()
    caption = "The band is the Monte Carlo 95% interval, which may be thinner than the line."
    if found := curves(group):
        _along(axes, *found, group["best"])
        figure.legend(loc="outside upper center", ncols=3)
    else:
        ranked = sorted(group["candidates"], key=lambda candidate: candidate["cost"]["mean"])[:MOST_ROWS]
        mean, margin = _costs(ranked)
        axes.errorbar(mean, range(len(ranked)), xerr=margin, fmt="o", c=BLUE)
        axes.set_yticks(
            range(len(ranked)), [clipped(label(c["settings"]) or c["policy"], 48) for c in ranked]
        )
        axes.set(xlabel="expected cost", ylim=(len(ranked) - 0.5, -0.5))
        figure.set_figheight(1.2 + 0.25 * len(ranked))
        caption = f"The {len(ranked)} cheapest choices, with Monte Carlo 95% intervals."
    return render(figure, name, f"Costs over the sweep {label(group['settings'])}".strip(), caption, folder)


def _along(axes: Axes, key: str, lines: dict[str, list[Candidate]], best: Candidate) -> None:
    for colour, (name, line) in zip(COLOURS, lines.items(), strict=False):
        x, (mean, margin) = [candidate["settings"][key] for candidate in line], _costs(line)
        axes.plot(x, mean, c=colour, label=clipped(name, 32) or "Monte Carlo cost")
        axes.fill_between(x, mean - margin, mean + margin, color=colour, alpha=0.3, lw=0)
        if line[0]["solver"] in ("dbdp_jump", "grid"):
            words = "Y(0)" if line[0]["solver"] == "dbdp_jump" else "grid value"
            first = words not in axes.get_legend_handles_labels()[1]
            values = [candidate["value"] for candidate in line]
            axes.plot(x, values, "o", ms=4, c=colour if name else ORANGE, label=words if first else None)
    chosen = best["settings"][key]
    axes.plot(
        chosen, best["cost"]["mean"], "*", ms=14, mfc="none", c=RED, label=f"{key}* = {setting(chosen)}"
    )
    axes.set(xlabel="threshold A" if key == "A" else key, ylabel="expected cost")


def _costs(candidates: list[Candidate]) -> tuple[Any, Any]:
    mean, stderr = np.transpose([(c["cost"]["mean"], c["cost"]["stderr"]) for c in candidates])
    return mean, Z95 * stderr
