"""A control problem gets what any run has: a folder, TensorBoard, resuming, loading, a report and sweeps."""

import csv
import signal
from dataclasses import replace
from pathlib import Path

import pytest
import yaml
from commands import answer, call, handling_ctrl_c, read, refusal, sweep, train
from pages import draw_cheaply, words
from problems import ROOT
from scripted import signal_midway
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import renewcap
from renewcap.control.problems import CONTROL_PROBLEMS, Regulator

pytestmark = pytest.mark.usefixtures("scratch")

SMALL = {"steps": 4, "updates": 6, "batch_size": 16, "width": 8, "tolerance": 0.5}
SOLVER = tuple(f"solver.{key}={value}" for key, value in SMALL.items())
OWN = "problem._target_=test_control_runs.own_problem"


def own_problem(dim=1):
    return replace(Regulator(dim=dim).build(), reference=3.0)


@pytest.fixture(autouse=True)
def few_paths(monkeypatch):
    for name in ("evaluation.FIRST_PATHS", "training.VALIDATION_PATHS", "training.COVERAGE_PATHS"):
        monkeypatch.setattr(f"renewcap.control.{name}", 256)


@pytest.mark.parametrize("name", CONTROL_PROBLEMS)
def test_a_shipped_config_states_the_problems_defaults(name):
    config = yaml.safe_load((ROOT / "conf" / "problem" / f"{name}.yaml").read_text())
    assert config == {"problem": CONTROL_PROBLEMS[name]().describe()}


def test_a_run_has_curves_and_a_report_of_its_policy_and_paths(monkeypatch):
    result = train("run", "problem=battery", *SOLVER, "evaluation.paths=300")
    assert (result["kind"], result["solver"], result["details"]["paths"]) == ("control", "deep_control", 300)
    tags = EventAccumulator("run").Reload().Tags()["scalars"]
    assert {"control/training_cost", "control/validation_cost", "result/value"} <= set(tags)

    draw_cheaply(monkeypatch)
    assert call("report", "run").code == 0
    assert "Least possible cost: -0.436100" in words("run") and "held at its median" in words("run")
    with Path("run/figures/paths.csv").open(newline="") as file:
        assert {row["panel"] for row in csv.DictReader(file)} == {"x[0]", "x[1]", "a[0]", "a[1]"}
    assert renewcap.load("run").solution.cost == result["value"]


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_users_problem_and_network_give_what_the_library_gives_and_need_trust():
    network = {"_target_": "own_code.Body"}
    result = train("run", OWN, "problem.dim=2", "solver.network._target_=own_code.Body", *SOLVER)
    solution = renewcap.solve_control(own_problem(2), network=network, **SMALL)
    assert (result["value"], result["error"]) == (solution.cost, solution.error)
    assert result["details"]["reference"] == 3.0
    action = renewcap.load("run", trust=True).action(0.5, [1.0, 0.5])
    assert action == pytest.approx(solution.action(0.5, [1.0, 0.5]).numpy())
    with pytest.raises(ValueError, match="trust=True"):
        renewcap.load("run").action(0.5, [1.0, 0.5])


def test_an_interrupted_run_continues_to_the_same_result(monkeypatch):
    monkeypatch.setattr("renewcap.control.training.EPOCH", 2)
    monkeypatch.setattr("renewcap.control.pilot.LEAST_STEPS", 4)
    monkeypatch.setattr("renewcap.control.training.MOST_STEPS", 8)  # the steps are doubled once
    arguments = ("problem=battery", "solver.updates=12", "solver.batch_size=16", "solver.tolerance=0.5")
    with handling_ctrl_c(), signal_midway(signal.SIGINT):
        stopped = call("train", *arguments, "hydra.run.dir=run")
    assert stopped.code == 130 and Path("run/checkpoints/resume.pt").exists()
    assert call(*stopped.continuation).code == 0
    assert answer(read("run/result.json")) == answer(train("whole", *arguments))
    assert renewcap.load("run").curves == renewcap.load("whole").curves


def test_a_sweep_averages_seeds_beside_the_known_optimum():
    summary, outcome = sweep("s", "problem=portfolio", *SOLVER, "seed=0,1")
    [candidate] = summary["groups"][0]["candidates"]
    assert summary["best"] is None and candidate["reference"] == pytest.approx(0.465048)
    assert candidate["value"] == pytest.approx(sum(point["value"] for point in summary["points"]) / 2)
    assert "Means over seeds" in outcome.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("problem=battery", "solver=dbdp_jump"), "use solver=deep_control"),
        ((OWN, "solver=grid"), "use solver=deep_control"),
        (("problem=battery", "problem.efficiency=1.5"), "problem.efficiency = 1.5 is not allowed"),
        (("problem=battery", "solver.guided=false"), "solver.guided: unknown key"),
        (("problem=battery", "A=1"), "a control problem has no use for it"),
    ],
)
def test_a_wrong_config_is_refused(arguments, message):
    assert message in refusal("train", *arguments)
