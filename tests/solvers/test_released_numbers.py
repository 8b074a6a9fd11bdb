"""The capacity model still gives the numbers of release d8051df, on small settings.

The expected values were written by that release's own code. Never regenerate them.
"""

import json

import numpy as np
import pandas as pd
import pytest
from hours import SHOCKS, STORE, SUN, island
from problems import DATA, model

import renewcap
from renewcap.analysis.backtest import choose_period, replay_policy
from renewcap.analysis.comparison import TOLERANCE, compare_policies
from renewcap.policies.rules import DatedThreshold, Threshold

EVERY_FEATURE = island(
    {"lead_time": 0.03, "build_rate": 8},
    storage=STORE | {"lead_time": 0.01},
    shocks=SHOCKS,
    horizon=0.1,
)
NO_STORE = island({"lead_time": 0.03}, shocks=SHOCKS, horizon=0.1)
DEMAND_SHOCKS = {name: shock for name, shock in SHOCKS.items() if shock["scales"] == "demand"}
ONE_PRICE = island({"lead_time": 0.03}, storage=STORE, shocks=DEMAND_SHOCKS, horizon=0.1)
CONTROL = {"name": "deep_control", "updates": 6, "batch_size": 16, "width": 8}
DATED_RULE = DatedThreshold(A=0.5, gain=1, decisions_per_year=30)
COST_FIELDS = ("mean", "stderr", "shortfall", "investment", "unmet_share", "quantile_95", "worst_5_percent")


def on_dates(name):
    return {"name": name, "decisions_per_year": 30}


def solve(chosen, solver, policy, paths=200, **options):
    result = renewcap.solve(chosen, solver, policy, paths=paths, **options).result
    cost = result["cost"]
    built = dict(zip(chosen.assets, [*cost["built"], cost["storage_built"]], strict=False))
    return {"value": result["value"]} | {key: cost[key] for key in COST_FIELDS} | built


def replay(chosen, hourly):
    hours = pd.date_range("2025-04-20", "2025-06-30", freq="h")[:-1]
    noise = np.random.default_rng(0).random((len(hours), 3))
    record = pd.DataFrame(noise * [0.7, 0.6, 0.4] + [0, 0, 0.8], hours, ["wind", "sun", "demand"])
    record["sun"] *= SUN[hours.hour]
    record = record.drop(record["2025-05-10":"2025-05-11"].index)
    days = record.groupby(record.index.normalize()).mean()
    period = choose_period(chosen, days.index, None)
    test = replay_policy(chosen, DATED_RULE, days, period, record if hourly else None)
    return {name: plan.cost for name, plan in test.plans.items()} | {"shortfall": test.policy.shortfall}


def comparison(chosen, rule, bound_paths):
    figures = {}
    for entry in compare_policies(chosen, {"rule": rule}, 200, bound_paths):
        figures[f"{entry.kind} mean"] = entry.cost.mean
        figures[f"{entry.kind} worst"] = entry.worst_5_percent
        if entry.kind != "bound":
            figures[f"{entry.kind} stderr"] = entry.cost.stderr
    return figures


CASES = {
    "monte carlo": lambda: solve(model(), "monte_carlo", "threshold", 5000),
    "monte carlo, euler": lambda: solve(model("seasonal"), "monte_carlo", "threshold", simulation="euler"),
    "monte carlo, every feature": lambda: solve(EVERY_FEATURE, "monte_carlo", DATED_RULE),
    "monte carlo, a store at jumps": lambda: solve(EVERY_FEATURE, "monte_carlo", "threshold", 50),
    "feedback at jumps": lambda: solve(model("seasonal"), CONTROL, "feedback"),
    "tuned threshold": lambda: solve(model(), CONTROL, "threshold"),
    "feedback, no store": lambda: solve(NO_STORE, CONTROL, on_dates("feedback")),
    "feedback, every feature": lambda: solve(EVERY_FEATURE, CONTROL, on_dates("feedback")),
    "fixed plan, every feature": lambda: solve(EVERY_FEATURE, CONTROL, on_dates("fixed_plan")),
    "grid, rule": lambda: solve(model("seasonal"), {"name": "grid", "points": 9}, "threshold"),
    "grid, feedback": lambda: solve(model(), {"name": "grid", "points": 9}, "feedback"),
    "backtest, days": lambda: replay(island(sun={"shape": None}, demand={"shape": None}), hourly=False),
    "backtest, hours": lambda: replay(NO_STORE, hourly=True),
    "backtest, every feature": lambda: replay(EVERY_FEATURE, hourly=True),
    "bound at jumps": lambda: comparison(model("seasonal"), Threshold(), 40),
    "bound, no store": lambda: comparison(NO_STORE, DATED_RULE, 10),
    "bound, a store": lambda: comparison(ONE_PRICE, DATED_RULE, 6),
    "bound, every feature": lambda: comparison(EVERY_FEATURE, DATED_RULE, 6),
}


@pytest.mark.parametrize("name", CASES)
def test_the_numbers_are_the_releases(name, monkeypatch):
    monkeypatch.setattr("renewcap.solvers.deep_control.data.PILOT_VALUES", 2e4)
    expected = json.loads((DATA / "released_numbers.json").read_text())[name]
    found = CASES[name]()
    if name in ("bound, a store", "bound, every feature"):
        # Benders stops at a gap, and which of several equal vertices HiGHS returns decides just where.
        for key in ("bound mean", "bound worst"):
            assert found.pop(key) == pytest.approx(expected.pop(key), rel=TOLERANCE)
    assert found == pytest.approx(expected, rel=1e-5, abs=1e-7)
