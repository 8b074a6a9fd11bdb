"""`make reproduce`: the paper's results, ours and the reference values, in one table.

Arguments are overrides for every run. The runs stay in outputs/reproduce, and a second call continues there.
"""

import sys
from pathlib import Path

from benchmarks.measure import REFERENCE, python, read, sweep, train
from renewcap.cli.terminal import print_table
from renewcap.reporting.tables import Table
from renewcap.reporting.text import number

FOLDER = Path("outputs", "reproduce")
PAPER = REFERENCE["paper"]


def main(overrides: list[str]) -> None:
    _, summary = sweep(FOLDER / "sweep", *overrides, quiet=False)
    _, control = train(FOLDER / "deep_control", "solver=deep_control", *overrides, quiet=False)
    _, grid = train(FOLDER / "grid", "solver=grid", "policy=feedback", *overrides, quiet=False)
    runs = [FOLDER / name for name in ("sweep", "deep_control", "grid")]
    python("-m", "renewcap", "compare", *runs, "--out", FOLDER / "comparison", quiet=False)

    # The cheapest entry of each kind comes first.
    compared = {e["kind"]: e for e in reversed(read(FOLDER / "comparison" / "comparison.json")["entries"])}
    curve, optimum = PAPER["threshold_cost_by_A"]["gain_2"], PAPER["optimal_feedback_cost"]["value"]
    best, least = summary["best"], min(curve, key=curve.get)
    rows = [
        ("best threshold A*", "1.58", f"{best['A']:.3f}", least),
        ("its Y(0)", "0.29", best["value"], curve[least]),
        ("its Monte Carlo cost", "-", best["cost"]["mean"], curve[least]),
        ("cost under deep control", "below 0.21", control["cost"]["mean"], optimum),
        ("optimal cost, on a grid", "-", grid["value"], optimum),
        (
            "price of interpretability",
            "about 0.08",
            compared["rule"]["difference"]["mean"],
            curve[least] - optimum,
        ),
        (
            "perfect-foresight bound",
            "-",
            compared["bound"]["cost"]["mean"],
            PAPER["perfect_foresight_bound"]["value"],
        ),
        (
            "capacity in one installation",
            "all",
            f"{control['details']['largest_installation_share']:.1%}",
            "-",
        ),
    ]
    cells = [[cell if isinstance(cell, str) else number(cell, 4) for cell in row] for row in rows]
    print()
    print_table(Table("arXiv:2509.12364, reproduced", ["", "the paper", "renewcap", "reference"], cells))


if __name__ == "__main__":
    main(sys.argv[1:])
