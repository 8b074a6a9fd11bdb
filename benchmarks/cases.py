"""Benchmarks of the capacity model's solvers, in groups. Each group runs in an empty current folder."""

import json
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from benchmarks import measure
from benchmarks.measure import REFERENCE, ROOT, Usage, python

# What a group yields for each case: its name, the time and memory it took, and what it found.
Rows = Iterator[tuple[str, Usage, str]]

PAPER = REFERENCE["paper"]
CURVE = PAPER["threshold_cost_by_A"]["gain_2"]
OPTIMUM = PAPER["optimal_feedback_cost"]["value"]


def train(*overrides: str, root: Path = ROOT) -> tuple[Usage, dict[str, Any]]:
    """Run train.py in a new folder, and return its usage and its result."""
    return measure.train(Path(tempfile.mkdtemp(dir=".")), *overrides, root=root)


def against(found: float, expected: float) -> str:
    """State a figure beside its reference value."""
    return f"{found:.5f} against {expected:.5f} ({found / expected - 1:+.2%})"


def against_curve(summary: dict[str, Any]) -> str:
    """State a sweep's best threshold, and its largest error against the reference curve."""
    worst = max(abs(point["value"] - CURVE[str(point["A"])]) for point in summary["points"])
    return f"A* = {summary['best']['A']}; every Y(0) within {worst:.5f}"


def start() -> Rows:
    """Time commands that end before any work starts."""
    yield "--help", python(ROOT / "train.py", "--help"), ""
    yield "a config error", python(ROOT / "train.py", "A=-1", code=1), ""


def main_job() -> Rows:
    """Time the paper's main job, and the share of it that goes to logging."""
    usage, result = measure.train(Path("main"), "solver=dbdp_jump", "A=1.58")
    yield "main job", usage, against(result["value"], CURVE["1.58"])
    python(ROOT / "benchmarks" / "inside.py", "logging", "main")
    seconds = json.loads(Path("figure.json").read_text())
    yield "its logging alone", Usage(seconds, 0), f"{seconds / usage.seconds:.1%} of the main job"


def updates() -> Rows:
    """Time one BSDE update, from two short runs that differ only in their number of updates."""
    for name, choice in (("paper_bsde", "experiment=paper_bsde"), ("the defaults", "solver=dbdp_jump")):
        short = (choice, "solver.steps=2", "solver.updates=1", "evaluation.paths=1000")
        (_, few), (usage, many) = (train(*short, f"solver.first_updates={n}") for n in (100, 2100))
        each = (many["seconds"] - few["seconds"]) / 2
        yield f"2,100 updates with {name}", usage, f"{each:.1f} ms an update"


def sweep(*shares: str) -> Rows:
    """Time a sweep of thresholds. Each of `shares` says how to use the cores, as WORKERSxTHREADS."""
    for workers, threads in (share.split("x") for share in shares or ("2x1", "1x1", "1x2")):
        hardware = f"hardware.workers={workers}", f"hardware.threads={threads}"
        usage, summary = measure.sweep(Path(f"{workers}x{threads}"), "A=range(0,3,0.15)", *hardware)
        yield f"sweep of 21 points, workers={workers}, threads={threads}", usage, against_curve(summary)


def monte_carlo(*sizes: str) -> Rows:
    """Time Monte Carlo for each number of paths."""
    for paths in map(int, sizes or (10**6, 10**7)):
        usage, result = train("solver=monte_carlo", f"evaluation.paths={paths}")
        speed = f"{paths / result['seconds']:,.0f} paths a second"
        yield f"Monte Carlo, {paths:,} paths", usage, f"{against(result['value'], CURVE['1.58'])}; {speed}"


def control() -> Rows:
    """Time deep control and the grid on the paper's model."""
    usage, result = train("solver=deep_control")
    yield "deep control", usage, against(result["cost"]["mean"], OPTIMUM)
    usage, result = train("solver=deep_control", "policy=threshold", "A=0.2")
    yield "threshold tuning from 0.2", usage, f"A = {result['A']:.3f}"
    for policy, expected in (("threshold", CURVE["1.58"]), ("feedback", OPTIMUM)):
        usage, result = train("solver=grid", f"policy={policy}")
        yield f"grid, {policy}", usage, against(result["value"], expected)


def three_sites() -> Rows:
    """Time the BSDE solver and deep control on a model with 400 jumps a path."""
    reference = REFERENCE["three_sites"]
    usage, result = train("model=three_sites", "A=0.125")
    expected = reference["threshold_cost_by_A"]["gain_2"]["0.125"]
    yield "three_sites, BSDE", usage, against(result["value"], expected)
    usage, result = train("model=three_sites", "solver=deep_control")
    expected = reference["one_fixed_installation_at_first_jump"]["value"]
    yield "three_sites, deep control", usage, against(result["cost"]["mean"], expected)


def sites(*counts: str) -> Rows:
    """Time the BSDE solver for each number of sites."""
    from benchmarks.inputs import write_model

    for count in map(int, counts or (1, 3, 10, 30)):
        usage, result = train(*write_model(f"sites_{count}", count))
        yield f"BSDE, sites={count}", usage, against(result["value"], result["cost"]["mean"])


def growth() -> Rows:
    """Measure how time grows with paths, steps and jumps. A loose tolerance keeps runs from adding paths."""
    from benchmarks.inputs import write_model

    base, busy = write_model("base", 1), write_model("busy", 1, jumps=400)
    fixed = ("solver.tolerance=1", "evaluation.paths=1000")
    cases = {
        "BSDE, 40 jumps a path": (*base, *fixed),
        "  10 x the paths": (*base, *fixed, "solver.paths=81920"),
        "  10 x the time steps": (*base, *fixed, "solver.steps=500"),
        "  10 x the jumps": (*busy, *fixed),
        "Monte Carlo, 40 jumps a path": (*base, "solver=monte_carlo", "evaluation.paths=200000"),
        "  10 x the jumps ": (*busy, "solver=monte_carlo", "evaluation.paths=200000"),
    }
    for name, overrides in cases.items():
        usage, result = train(*overrides)
        if not name.startswith(" "):
            unit = result["seconds"]
        yield name, usage, f"solving takes {result['seconds']:.1f} s ({result['seconds'] / unit:.1f} x)"


def fbsde(*names: str) -> Rows:
    """Time `solve_bsde` on equations whose solutions are known."""
    for name in names or ("martingale", "Merton, rare", "Merton, frequent", "1-d", "10-d", "100-d"):
        usage = python(ROOT / "benchmarks" / "inside.py", "fbsde", name)
        found, exact = json.loads(Path("figure.json").read_text())
        yield f"FBSDE, {name}", usage, f"{found:.6f} against {exact:.6f} ({found / exact - 1:+.3%})"


def germany() -> Rows:
    """Time a calibration on 20 years of hours, and a yearly plan of the German model."""
    from benchmarks.inputs import write_history

    arguments = write_history(Path("hourly.csv"))
    yield (
        "calibration, 20 years hourly",
        python("-m", "renewcap", "calibrate", *arguments, "--out=m.yaml"),
        "",
    )
    usage, result = train("model=germany", "solver=deep_control", "policy.decisions_per_year=1")
    yield "germany, yearly plan", usage, f"cost {result['cost']['mean']:.5g}"


GROUPS: dict[str, Callable[..., Rows]] = {
    group.__name__: group
    for group in (
        start,
        main_job,
        updates,
        sweep,
        monte_carlo,
        control,
        three_sites,
        sites,
        growth,
        fbsde,
        germany,
    )
}
