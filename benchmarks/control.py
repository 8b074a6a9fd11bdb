"""The standard control problems, each as a whole command, with its policy replayed in another simulator."""

import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks import measure
from benchmarks.cases import Rows
from benchmarks.measure import ROOT, python

CASES = {
    "regulator": ["problem=regulator"],
    "regulator_50": ["problem=regulator", "problem.dim=50"],
    "portfolio": ["problem=portfolio"],
    "battery": ["problem=battery"],
    "capacity": ["problem=capacity"],
    "capacity_gamma": ["problem=capacity", "problem.shape=3", "problem.power=2"],
}


def control_problems(*names: str) -> Rows:
    yield from _solved(names, [0])


def control_problems_reseeded(*names: str) -> Rows:
    yield from _solved(names, [1, 2])


def _solved(names: Sequence[str], seeds: Iterable[int]) -> Rows:
    for seed in seeds:
        for name in names or CASES:
            folder = Path(tempfile.mkdtemp(dir="."))
            usage, result = measure.train(folder, *CASES[name], f"seed={seed}")
            python(ROOT / "benchmarks" / "replay_control.py", folder)
            replayed, least = measure.read(folder / "replay.json")["cost"], result["details"]["reference"]
            found = (
                f"{result['value']:.5g} \N{PLUS-MINUS SIGN} {result['error']:.2g}; replayed {replayed:.5g} "
                f"against the optimum {least:.5g} ({(replayed - least) / abs(least):+.2%})"
            )
            yield f"{name}, seed {seed}", usage, "; ".join([found, *result["warnings"]])


GROUPS = {group.__name__: group for group in (control_problems, control_problems_reseeded)}
