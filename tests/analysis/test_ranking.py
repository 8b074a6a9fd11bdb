"""Means over seeds, and which sweeps have a winner."""

import csv
import re
from pathlib import Path

import numpy as np
import pytest
from commands import QUICK, SMALL, call, read, sweep
from scipy import stats
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import renewcap
from renewcap.analysis.ranking import rank
from renewcap.reporting.sweep import capacity_printout
from renewcap.runs.presentation import present_sweep

pytestmark = pytest.mark.usefixtures("scratch")


def point(settings, cost, solver="deep_control", policy="feedback", value=None):
    """A finished point whose own Monte Carlo error is tiny."""
    return {
        "name": repr(settings),
        "settings": settings,
        "status": "ok",
        "warnings": [],
        "model_hash": "paper",
        "simulation": "exact",
        "solver": solver,
        "policy": policy,
        "A": settings.get("A", 1.5) if policy == "threshold" else None,
        "seed": settings.get("seed", 0),
        "value": cost if value is None else value,
        "error": 1e-6,
        "cost": {"mean": cost, "stderr": 1e-6, "paths": 2, "blocks": [cost - 1e-6, cost + 1e-6]},
    }


def t_interval(values):
    return stats.t.interval(0.95, len(values) - 1, np.mean(values), stats.sem(values))


def figure_rows(name):
    with Path(f"s/figures/{name}.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def curves():
    events = EventAccumulator("s").Reload()
    return {
        tag: [(each.step, each.value) for each in events.Scalars(tag)] for tag in events.Tags()["scalars"]
    }


@pytest.mark.usefixtures("small_pilot")
def test_the_interval_over_seeds_is_students_in_the_terminal_the_summary_and_the_figure():
    barely_trained = ("solver=deep_control", "solver.updates=3", "solver.guided=false")
    summary, outcome = sweep("s", *barely_trained, "evaluation.paths=1000", "seed=0,1,2,3,4")
    costs, best = [each["cost"]["mean"] for each in summary["points"]], summary["best"]
    low, high = t_interval(costs)
    assert best["cost"]["interval"] == pytest.approx([low, high])
    assert best["cost"]["std"] == pytest.approx(np.std(costs, ddof=1))
    assert best["value_interval"] == pytest.approx(t_interval([each["value"] for each in summary["points"]]))
    assert f"(95% interval {low:.5f} to {high:.5f}, 5 seeds)" in outcome.out

    present_sweep(Path("s"), summary)
    [bar] = [row for row in figure_rows("cost_curve") if row["low"]]
    assert (float(bar["low"]), float(bar["high"])) == pytest.approx((low, high))
    assert set(curves()) == {"sweep/cost by seed", "sweep/value by seed"}
    assert curves()["sweep/cost by seed"] == [(seed, pytest.approx(cost)) for seed, cost in enumerate(costs)]


def test_a_convergence_study_has_no_winner_and_draws_the_value_beside_the_exact_cost():
    summary, outcome = sweep("s", *QUICK, "simulation=euler", "simulation.steps=5,10,20,40")
    assert summary["best"] is None and summary["groups"][0]["best"] is None
    assert not re.search(r"best|A\*|tied", outcome.out)
    with pytest.raises(ValueError, match=r"no best; give a folder.*simulation\.steps=5"):
        renewcap.load("s")

    present_sweep(Path("s"), summary)
    values, exact = [each["value"] for each in summary["points"]], summary["points"][0]["cost"]["mean"]
    assert f"{values[0] / exact - 1:+.3%}" in outcome.out
    drawn = {}
    for row in figure_rows("convergence"):
        if row["y"]:
            drawn.setdefault(row["series"], {})[float(row["x"])] = float(row["y"])
    assert drawn["value"] == pytest.approx(dict(zip([5, 10, 20, 40], values, strict=True)))
    assert list(drawn["cost by exact simulation"].values()) == pytest.approx([exact] * 4)
    assert [step for step, _ in curves()["sweep/value by simulation.steps"]] == [5, 10, 20, 40]


def test_a_sweep_of_problems_averages_seeds_and_draws_the_known_answers():
    small = ("solver.steps=2", "solver.paths=256", "solver.first_updates=5", "solver.tolerance=0.05")
    summary, outcome = sweep("s", *SMALL, "problem=hjb", *small, "problem.dim=1,2", "seed=0,1")
    candidates = summary["groups"][0]["candidates"]
    for candidate, runs in zip(candidates, (summary["points"][:2], summary["points"][2:]), strict=True):
        assert candidate["value_interval"] == pytest.approx(t_interval([run["value"] for run in runs]))
    assert summary["best"] is None and "Means over seeds 0, 1" in outcome.out

    assert call("report", "s").code == 0
    known = [float(row["y"]) for row in figure_rows("fbsde_results") if row["series"] == "known answer"]
    assert known == pytest.approx(
        [each["details"]["reference"] for each in read("s/summary.json")["points"][::2]]
    )


@pytest.mark.parametrize(
    ("key", "solver", "policy", "ranked"),
    [
        ("solver.steps", "dbdp_jump", "threshold", False),
        ("solver.points", "grid", "threshold", False),
        ("evaluation.paths", "deep_control", "feedback", False),
        ("policy.gain", "dbdp_jump", "threshold", True),
        ("solver.updates", "deep_control", "feedback", True),
        ("solver.updates", "deep_control", "threshold", True),
    ],
)
def test_only_a_key_that_changes_the_policy_has_a_best_value(key, solver, policy, ranked):
    [group] = rank([point({key: 8}, 2.0, solver, policy), point({key: 16}, 1.0, solver, policy)])
    assert len(group.candidates) == 2
    assert (group.best and group.best.settings) == ({key: 16} if ranked else None)


def test_policies_are_compared_only_under_the_same_numerical_settings():
    costs = {(10, 1): 0.5, (10, 2): 0.4, (20, 1): 0.6, (20, 2): 0.7}
    points = [
        point({"solver.steps": steps, "A": threshold}, cost, "dbdp_jump", "threshold")
        for (steps, threshold), cost in costs.items()
    ]
    assert [(group.settings, group.best.settings) for group in rank(points)] == [
        ({"solver.steps": 10}, {"A": 2}),
        ({"solver.steps": 20}, {"A": 1}),
    ]


def test_learned_policies_are_compared_by_a_paired_t_interval_over_seeds():
    costs = {32: [1.0, 1.3, 1.1], 64: [1.1, 1.0, 1.0]}
    points = [point({"solver.width": w, "seed": s}, c) for w in costs for s, c in enumerate(costs[w])]
    [group] = rank(points)
    narrow, wide = group.candidates
    expected = stats.ttest_rel(costs[32], costs[64]).confidence_interval()
    assert narrow.excess_over(wide).interval == pytest.approx(tuple(expected))
    assert group.best is wide and group.is_tied(narrow)


def test_y0_gets_its_own_interval_over_seeds():
    values = [0.28, 0.31, 0.29]
    points = [point({"seed": s}, 0.3, "dbdp_jump", "threshold", value) for s, value in enumerate(values)]
    table = capacity_printout(rank(points), points, []).body[0]
    cells = dict(zip(table.header, table.rows[0], strict=True))
    assert cells["Y(0) 95% interval"] == "{:.5f} to {:.5f}".format(*t_interval(values))
    assert cells["Y(0) std"] == "0.015"


def test_the_best_fixed_plan_is_called_one():
    points = [point({"solver.updates": n}, 1 / n, policy="fixed_plan") for n in (1, 2)]
    assert capacity_printout(rank(points), points, []).body[1].startswith("Best: fixed plan with")
