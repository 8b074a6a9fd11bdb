"""Plans for the reference systems, each as a whole command, beside PyPSA and on long records.

These need the German hours: RENEWCAP_DATA must name the folder that holds `germany_hourly.csv`.
"""

import os
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import Rows
from benchmarks.measure import ROOT, Usage, python, read

SYSTEMS = ROOT / "tests" / "fixtures" / "systems"
OPTIMA = read(SYSTEMS / "optima.json")
WEATHER_YEARS = range(2016, 2022)
PYPSA_SECONDS = os.environ.get("PYPSA_SECONDS", 900)  # the time limit of HiGHS
BILLION = 1e9


def systems(*names: str) -> Rows:
    """Plan each system without shocks. A first run has left the compiled code in its cache."""
    _plan("greenfield")
    for name in names or ("greenfield", "brownfield", "capped", "pathway"):
        usage, result = _plan(name)
        above = result["cost"]["mean"] / OPTIMA[name]["cost"] - 1
        solved = f"solved in {result['seconds']:.2f} s and {result['details']['iterations']} iterations"
        yield name, usage, f"{solved}; {above:+.4%} on the reference; gap {result['details']['gap']:.4%}"


def long_record() -> Rows:
    """Plan on sixty years, made of the six with some noise, so that no two hours are the same."""
    hours = pd.read_csv(_hours(), index_col=0, parse_dates=True).loc["2016":"2021"]
    values = np.tile(hours, (10, 1)) * np.random.default_rng(0).uniform(0.98, 1, (10 * len(hours), 4))
    stamps = pd.date_range("1962-01-01", periods=len(values), freq="h", tz="UTC", name="time")
    pd.DataFrame(values, stamps, hours.columns).round(5).to_csv("sixty.csv")
    sixty = f"system.weather.data={Path('sixty.csv').absolute()}", "system.weather.from=1962-01-01"
    for name in ("greenfield", "pathway"):
        for label, overrides in (("six", ()), ("sixty", sixty)):
            usage, result = _plan(name, *overrides)
            yield f"{name}, {label} years", usage, f"solved in {result['seconds']:.2f} s"


def beside_pypsa(*years: str) -> Rows:
    """Plan `greenfield` on one year and on six, with renewcap and with PyPSA."""
    _plan("greenfield")
    for count in map(int, years or (1, 6)):
        last = WEATHER_YEARS[count - 1]
        ours, result = _plan("greenfield", f"system.weather.to={last}-12-31")
        yield f"renewcap, {count} years", ours, f"{result['cost']['mean'] / BILLION:.4f} billion"
        system = SYSTEMS / "greenfield.yaml"
        theirs = python(ROOT / "benchmarks" / "pypsa_plan.py", system, _hours(), last, PYPSA_SECONDS)
        cost = read(Path("pypsa.json"))["cost"]
        found = "not finished" if cost is None else f"{cost / BILLION:.4f} billion"
        yield f"PyPSA, {count} years", theirs, f"{found}; {theirs.seconds / ours.seconds:.0f} times as long"


def weather_risk() -> Rows:
    """Plan `greenfield` on each weather year alone, and run those orders on all six."""
    _, best = _plan("greenfield")
    for year in WEATHER_YEARS:
        window = f"system.weather.from={year}-01-01", f"system.weather.to={year}-12-31"
        _, planned = _plan("greenfield", *window)
        orders = [
            f"system.{_key(name)}={{initial_capacity:{megawatts[0]},max_build:0}}"
            for name, megawatts in planned["orders"].items()
        ]
        usage, replayed = _plan("greenfield", *orders)
        stated, real = (result["cost"]["mean"] / best["cost"]["mean"] - 1 for result in (planned, replayed))
        unmet = replayed["cost"]["unmet_mwh"] / best["cost"]["unmet_mwh"]
        yield (
            f"planned on {year}",
            usage,
            f"stated {stated:+.1%}; real {real:+.2%}; {unmet:.1f} times as much unmet",
        )


def shocks(*cases: str) -> Rows:
    """Plan under shocks. A case is a system, and may go on with overrides, as in `adaptive,seed=1`."""
    for case in cases or ("adaptive", "adaptive,system.risk.weight=0.5", "outlook"):
        usage, result = _plan(*case.split(","))
        found = [
            f"{name} {_billions(plan, 'mean', 'stderr')}, worst {_billions(plan, 'tail', 'tail_stderr')}, "
            f"objective {_billions(plan, 'objective', 'objective_stderr')}"
            for name, plan in result["details"]["plans"].items()
        ]
        found += [
            f"{name} {_billions(saving, 'mean', 'stderr')}"
            for name, saving in result["details"]["savings"].items()
        ]
        found += [f"bound {_billions(result['details']['foresight'], 'mean', 'stderr')}"]
        yield case, usage, "; ".join([*found, f"{result['cost']['paths']:,} futures"])


def dispatch() -> Rows:
    """Time the dispatch on one thread. A year of `pathway` is nine price layers on six years of hours."""
    usage = python(ROOT / "benchmarks" / "dispatch_kernel.py", SYSTEMS / "pathway.yaml", _hours().parent)
    for case, milliseconds in read(Path("dispatch.json")).items():
        yield case, usage, f"{milliseconds:.3f} ms a year"


def _plan(name: str, *overrides: str) -> tuple[Usage, dict[str, Any]]:
    folder, data = Path(tempfile.mkdtemp(dir=".")), f"system.weather.data={_hours()}"
    usage = python(
        "-m", "renewcap", "plan", SYSTEMS / f"{name}.yaml", data, *overrides, f"hydra.run.dir={folder}"
    )
    return usage, read(folder / "result.json")


def _hours() -> Path:
    if not (folder := os.environ.get("RENEWCAP_DATA")):
        sys.exit("the systems' benchmarks need RENEWCAP_DATA, the folder that holds germany_hourly.csv")
    return Path(folder, "germany_hourly.csv").absolute()


def _key(asset: str) -> str:
    """Return the key of one of `greenfield`'s assets."""
    return asset if asset == "storage" else f"{'plants' if asset.endswith('gt') else 'sites'}.{asset}"


def _billions(figures: dict[str, float], value: str, error: str) -> str:
    return f"{figures[value] / BILLION:.1f} ({figures[error] / BILLION:.1f})"


GROUPS = {
    group.__name__: group for group in (systems, long_record, beside_pypsa, weather_risk, shocks, dispatch)
}
