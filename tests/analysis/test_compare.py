"""The perfect-foresight bound, and `renewcap compare`."""

import csv
import math
from pathlib import Path

import numpy as np
import pytest
import torch
from commands import QUICK, SMALL, call, read, refusal, sweep, train
from hours import SHOCKS, STORE, island
from pages import draw_cheaply
from problems import REFERENCE, model

import renewcap
from renewcap import compare
from renewcap.analysis.comparison import compare_policies
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import Threshold
from renewcap.policies.schedule import OrderSchedule
from renewcap.reporting.text import difference_in_words, number
from renewcap.scenarios.sampler import Sampler
from renewcap.system.rollout import rollout

PAPER = REFERENCE["paper"]
TINY = "solver.updates=2", "solver.batch_size=4", "solver.guided=false"


class FollowDemand:
    reads_capacity, decisions_per_year = True, 1

    def install(self, now):
        return 3 * now.demand[:, None] - now.capacity


def test_the_bound_and_the_paired_difference_match_the_reference():
    rules = {str(A): Threshold(A=A) for A in (1.5, 1.58)}
    best, neighbour, nothing, bound = compare_policies(model(), rules, paths=100_000, bound_paths=10_000)
    reference, curve = PAPER["perfect_foresight_bound"], PAPER["threshold_cost_by_A"]["gain_2"]
    stderr = math.hypot(bound.cost.stderr, reference["stderr"])
    assert bound.cost.mean == pytest.approx(reference["value"], abs=3 * stderr)
    assert neighbour.difference.stderr < best.cost.stderr / 4
    assert neighbour.difference.mean == pytest.approx(curve["1.5"] - curve["1.58"], abs=2e-4)
    assert (nothing.unmet_share, nothing.installations, nothing.final_capacity) == (1, 0, [0])
    assert best.installations == pytest.approx(10, abs=0.1)  # it acts at every jump
    assert best.cost.investment == pytest.approx(0.1 * best.final_capacity[0])
    assert best.worst_5_percent == pytest.approx(sum(best.quantiles[-10:]) / 10, rel=0.01)


def test_paired_errors_are_the_spread_over_seeds_and_risk_is_that_of_the_paths():
    shocks = model("shocks", {"horizon": 6, "sources.weather.intensity": 6, "sites.wind.reversion": 4})
    policies = {"plan": OrderSchedule(torch.full((6, 1), 3.0), 1), "follow": FollowDemand()}
    runs = [{e.name: e for e in compare_policies(shocks, policies, 300, 0, seed)} for seed in range(30)]
    for estimates in ([run["follow"].saving for run in runs], [run["plan"].cost for run in runs]):
        means, errors = np.array([(each.mean, each.stderr) for each in estimates]).T
        assert errors.mean() == pytest.approx(means.std(ddof=1), rel=0.4)  # three times that ratio's error
    plan, follow = runs[0]["plan"], runs[0]["follow"]
    assert (plan.kind, follow.kind, follow.saving.over, plan.saving) == (
        "fixed_plan",
        "feedback",
        "plan",
        None,
    )
    assert follow.saving.mean == pytest.approx(plan.cost.mean - follow.cost.mean)

    sampler = Sampler(Dynamics(shocks), [1])
    chunks = sampler.chunks(300, 0, "comparison", 0)
    costs = np.sort(
        torch.cat([rollout(sampler.dynamics, policies["plan"], paths).cost for _, paths in chunks])
    )
    expected = [*np.quantile(costs, [0.05, 0.95]), costs[-15:].mean()]
    assert [plan.quantile_5, plan.quantile_95, plan.worst_5_percent] == pytest.approx(expected)


def test_building_nothing_costs_what_the_shocks_reference_says():
    plan = {"plan": OrderSchedule(torch.full((12, 1), 3.0), 1)}
    _, nothing = compare_policies(model("shocks"), plan, 1000, 0)
    assert nothing.cost.mean == pytest.approx(19.828, abs=3 * nothing.cost.stderr)
    assert nothing.cost.stderr < 0.05  # it would be 0.4 without the control variates


@pytest.mark.usefixtures("scratch")
def test_the_command_states_the_values_of_adapting_and_of_foresight(monkeypatch):
    draw_cheaply(monkeypatch)
    island(storage=STORE | {"lead_time": 0.01}, shocks=SHOCKS, horizon=0.05).save("conf/model/island.yaml")
    for policy in ("feedback", "fixed_plan"):
        options = "model=island", "solver=small_control", f"policy={policy}", "policy.decisions_per_year=60"
        train(policy, *SMALL, *options, "evaluation.paths=20", *TINY)
    outcome = call("compare", "feedback", "fixed_plan", "--paths=100", "--bound-paths=4", "--out=c")
    entries = {entry["kind"]: entry for entry in read("c/comparison.json")["entries"]}
    adapting, foresight = entries["feedback"]["saving"], entries["bound"]["saving"]
    assert adapting["over"] == "fixed_plan" and foresight["mean"] > 0
    for text in (outcome.out, Path("c/report.html").read_text()):
        assert f"The value of adapting is {difference_in_words(adapting)}" in text
        assert f"The value of foresight is {difference_in_words(foresight)}" in text
        assert all(number(entry["quantile_95"], 4) in text for entry in entries.values())
    with Path("c/comparison.csv").open(newline="") as file:
        stores = [float(row["final_capacity_storage"]) for row in csv.DictReader(file)]
    assert stores == [entry["final_storage"] for entry in entries.values()] and stores[2] == pytest.approx(
        0.3
    )


@pytest.mark.usefixtures("scratch")
def test_the_command_takes_runs_and_sweeps_and_gives_a_bound_for_each_kind_of_time():
    train("feedback", *SMALL, "solver=small_control", "policy=feedback")
    train("dated", *QUICK, "policy=dated_threshold", "A=0.7")
    sweep("rules", *QUICK, "A=1,1.5")
    outcome = call("compare", "feedback", "dated", "rules", "--paths=4000", "--bound-paths=200", "--out=c")
    entries = {
        (e["name"], e["decisions_per_year"]): e["cost"]["mean"] for e in read("c/comparison.json")["entries"]
    }
    assert entries["perfect foresight", None] < entries["feedback", None] < entries["threshold A=1.5", None]
    assert (
        entries["perfect foresight", 4] < entries["dated_threshold A=0.7", 4] < entries["build nothing", None]
    )
    with Path("c/comparison.csv").open(newline="") as file:
        assert [float(row["cost_mean"]) for row in csv.DictReader(file)] == list(entries.values())
    for text in (outcome.out, Path("c/report.html").read_text()):
        assert "The price of interpretability" in text
        assert all(f"{cost:.5f}" in text for cost in entries.values())


@pytest.mark.usefixtures("scratch")
def test_runs_of_different_models_are_refused():
    train("one", *QUICK)
    train("two", *QUICK, "model.horizon=2")
    assert "different models (model.horizon is 1.0 there and 2.0 here)" in refusal("compare", "one", "two")


def test_python_compares_runs_in_memory_and_writes_nothing(scratch):
    runs = [renewcap.solve("paper", "monte_carlo", A=A, paths=16) for A in (1, 1.5, 1.5)]
    entries = compare(runs, paths=500, bound_paths=0, seed=np.int64(3)).result["entries"]
    names = ["threshold A=1.5 run=2", "threshold A=1.5 run=3", "threshold A=1", "build nothing"]
    assert [entry["name"].replace(",", "") for entry in entries] == names
    expected, _ = compare_policies(model(), {"rule": Threshold(A=1.5)}, 500, 0, seed=3)
    assert entries[0]["cost"]["mean"] == expected.cost.mean and not any(scratch.iterdir())

    (scratch / "backtest.json").touch()
    for arguments, message in [({"paths": 1e4}, "whole number"), ({"out": scratch}, "holds a backtest")]:
        with pytest.raises(InputError, match=message):
            compare(runs[0], **arguments)
