"""Plans on hours: fitted models against their record, a ten-year plan with a store, and germany_outlook."""

import os
from pathlib import Path
from typing import Any

from benchmarks import measure
from benchmarks.cases import Rows, train
from benchmarks.measure import ROOT, python

YEARLY = ("solver=deep_control", "policy.decisions_per_year=1")
CASES = measure.read(ROOT / "tests" / "fixtures" / "hourly.json")["cases"]
FIRST, LAST = "2016-01-01", "2021-12-31"


def hourly_plans(*numbers: str) -> Rows:
    """Fit a model, plan on it, and set the plan's stated cost beside its cost on the recorded hours."""
    file = _hours()
    for number in numbers or range(1, len(CASES) + 1):
        case = CASES[int(number) - 1]
        fitting = _calibrate(file, case, f"case_{number}", "--horizon=1", "--discount-rate=0")
        usage, result = train(f"model=case_{number}", *YEARLY)
        stated, real = result["cost"]["mean"], _recorded_cost(file, case, result["cost"])
        found = f"states {stated / 1e9:.2f} billion, and costs {real / 1e9:.2f} ({stated / real - 1:+.1%})"
        found += (
            f"; {real / case['best_cost'] - 1:.2%} over the best" if file.is_absolute() else "; simulated"
        )
        name = f"{case['shortfall_per_mwh']} per MWh, {'a' if 'storage' in case else 'no'} store"
        yield f"{name}: calibration", fitting, ""
        yield f"{name}: plan", usage, found


def ten_years() -> Rows:
    """Time a ten-year plan with a store."""
    _calibrate(_hours(), CASES[3], "decade", "--horizon=10", "--discount-rate=5%")
    usage, result = train("model=decade", *YEARLY)
    yield "ten years with a store", usage, f"{_billions(result['cost'])} billion"


def outlook() -> Rows:
    """Time feedback and the fixed plan on germany_outlook, and their comparison."""
    for policy in ("feedback", "fixed_plan"):
        usage, result = measure.train(Path(policy), "model=germany_outlook", f"policy={policy}", *YEARLY)
        yield f"germany_outlook, {policy}", usage, f"{_billions(result['cost'])} billion"
    usage = python("-m", "renewcap", "compare", "feedback", "fixed_plan", "--out=both")
    entries = measure.read(Path("both", "comparison.json"))["entries"]
    found = [
        f"{entry['name']} {_billions(entry['cost'])}, over the first {_billions(entry['difference'])}, "
        f"worst 5% {entry['worst_5_percent'] / 1e9:,.0f}"
        for entry in entries
    ]
    yield "germany_outlook, compare", usage, "; ".join(found)


def _hours() -> Path:
    """Return the German hours if RENEWCAP_DATA names their folder, and otherwise write simulated ones."""
    if folder := os.environ.get("RENEWCAP_DATA"):
        return Path(folder, "germany_hourly.csv").absolute()
    python(ROOT / "examples" / "simulated_history.py", "simulated.csv")
    return Path("simulated.csv")


def _calibrate(file: Path, case: dict[str, Any], name: str, *more: str) -> measure.Usage:
    options = [
        *(f"--site={site}" for site in case["initial_capacity"]),
        *(f"--initial-capacity={site}={size}" for site, size in case["initial_capacity"].items()),
        *(f"--annual-cost={asset}={cost}" for asset, cost in case["annual_cost"].items()),
        *(f"--storage-{key}={value}" for key, value in case.get("storage", {}).items()),
        f"--shortfall-per-mwh={case['shortfall_per_mwh']}",
        *("--demand=load_mw", f"--from={FIRST}", f"--to={LAST}", f"--out=conf/model/{name}.yaml"),
    ]
    return python("-m", "renewcap", "calibrate", file, *options, *more)


def _recorded_cost(file: Path, case: dict[str, Any], cost: dict[str, Any]) -> float:
    """Return a plan's yearly cost on the recorded hours, by a loop that shares nothing with renewcap."""
    built = zip(case["initial_capacity"].values(), cost["built"], strict=True)
    sites, power = [initial + new for initial, new in built], cost.get("storage_built") or 0.0
    store = case.get("storage", {"hours": 0, "efficiency": 1})
    rows = [line.split(",") for line in file.read_text().splitlines() if FIRST <= line[:10] <= LAST]
    charge = unmet = 0.0
    for _, *factors, load in rows:
        residual_load = float(load) - sum(
            float(factor) * size for factor, size in zip(factors, sites, strict=True)
        )
        if residual_load > 0:
            given = min(residual_load, power, charge)
            charge, unmet = charge - given, unmet + residual_load - given
        else:
            charge = min(charge + store["efficiency"] * min(-residual_load, power), store["hours"] * power)
    fixed_cost = sum(
        price * size for price, size in zip(case["annual_cost"].values(), [*sites, power], strict=False)
    )
    return float(fixed_cost + case["shortfall_per_mwh"] * 8766 * unmet / len(rows))


def _billions(estimate: dict[str, Any]) -> str:
    """State a mean and its standard error, in billions."""
    return f"{estimate['mean'] / 1e9:.1f} \N{PLUS-MINUS SIGN} {estimate['stderr'] / 1e9:.1f}"


GROUPS = {group.__name__: group for group in (hourly_plans, ten_years, outlook)}
