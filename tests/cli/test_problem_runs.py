"""`problem=` gets what any run has: a folder, TensorBoard, resuming, loading, a report and sweeps."""

import math
import signal
from pathlib import Path

import pandas as pd
import pytest
from commands import answer, call, handling_ctrl_c, read, refusal, train
from own_code import heat
from scripted import signal_midway
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import renewcap
from renewcap.bsde.settings import FbsdeSettings
from renewcap.launch.command import Command

SMALL = {"steps": 5, "paths": 512, "width": 16, "first_updates": 20, "updates": 4, "tolerance": 0.01}
SOLVER = (*(f"solver.{key}={value}" for key, value in SMALL.items()), "evaluation.paths=2000")
HJB = ("problem=hjb", *SOLVER)
HEAT = "problem._target_=own_code.heat"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def settings(*arguments):
    command = Command("train", arguments)
    return command.request(command.overrides).task.solver


def test_a_problem_has_a_result_curves_a_report_and_a_solution():
    outcome = call("train", *HJB, "problem.dim=3", "hydra.run.dir=run")
    result = read("run/result.json")
    assert (outcome.code, result["status"], result["problem"]) == (0, "ok", "hjb")
    assert result["value"] == pytest.approx(result["details"]["reference"], rel=0.05)
    events = EventAccumulator("run").Reload()
    assert events.Scalars("result/value")[0].value == pytest.approx(result["value"])
    assert len(events.Scalars("bsde/final_loss")) >= 5 and events.Tags()["images"]

    report = Path("run/report.html").read_text()
    assert all("Y(0) = " in text and "the error is" in text for text in (outcome.out, report))
    run = renewcap.load("run")
    assert run.solution.y0 == result["value"]
    assert run.value(0, [[0, 0, 0]]) == pytest.approx([result["value"]], rel=0.05)
    assert run.z(0.5, [[1, 0, 0], [0, 1, 0]]).shape == (2, 3)
    assert "give a run of a capacity model" in refusal("compare", "run")


@pytest.mark.usefixtures("scratch")
def test_an_interrupted_problem_continues_to_the_same_result():
    with handling_ctrl_c(), signal_midway(signal.SIGINT):
        stopped = call("train", *HJB, "problem.dim=2", "hydra.run.dir=run")
    assert stopped.code == 130 and Path("run/checkpoints/resume.pt").exists()
    assert call(*stopped.continuation).code == 0
    assert answer(read("run/result.json")) == answer(train("whole", *HJB, "problem.dim=2"))
    assert renewcap.load("run").curves == renewcap.load("whole").curves
    assert "problem.dim is 2 there and 3 here" in refusal("train", *HJB, "problem.dim=3", "hydra.run.dir=run")


def test_a_sweep_of_problems_tabulates_and_picks_no_best():
    outcome = call("sweep", *HJB, "problem.dim=2,3", "hardware.workers=1", "hydra.sweep.dir=s")
    summary, table = read("s/summary.json"), pd.read_csv("s/summary.csv")
    assert outcome.code == 0 and summary["best"] is None and "best" not in outcome.out
    assert table["problem.dim"].tolist() == [2, 3]
    assert table["value"].tolist() == pytest.approx([point["value"] for point in summary["points"]])
    assert all("problem.dim=3" in text for text in (outcome.out, Path("s/report.html").read_text()))
    with pytest.raises(ValueError, match=r"no best; give a folder.*problem\.dim=2"):
        renewcap.load("s")


@pytest.mark.usefixtures("scratch")
def test_a_users_problem_takes_its_keys_and_gives_what_the_library_gives():
    result = train("run", HEAT, "problem.dim=3", *SOLVER)
    assert (
        result["value"] == renewcap.solve_bsde(heat(3), check=False, **SMALL).y0 == pytest.approx(3, rel=0.04)
    )


def test_a_users_problem_can_state_its_known_answer():
    result = train("run", "problem._target_=fbsde_problems.drifting_sum", *SOLVER)
    details = result["details"]
    assert details["reference"] == 4 and details["relative_error"] == pytest.approx(result["value"] / 4 - 1)
    assert result["error"] == pytest.approx(math.hypot(details["stderr"], details["time_error"]))
    assert renewcap.load("run", trust=True).u(0.5, [1.2, 2.2], [0.5]) == pytest.approx([1.0], rel=0.05)
    assert "Error along x[1]" in Path("run/figures/value.csv").read_text()
    assert "The other coordinates are held at the paths" in Path("run/report.html").read_text()


def test_a_users_problem_has_the_librarys_defaults_until_any_file_or_override_says_otherwise():
    Path("conf/problem").mkdir(parents=True)
    own = "problem: {_target_: own_code.heat}\n"
    Path("conf/problem/plain.yaml").write_text("_target_: own_code.heat\n")
    Path("conf/problem/tuned.yaml").write_text(f"# @package _global_\n{own}solver: {{paths: 8192}}\n")
    assert settings(HEAT) == settings("problem=plain") == FbsdeSettings()
    fewer = FbsdeSettings(paths=8192)
    assert settings(HEAT, "solver.paths=8192") == settings("problem=tuned") == fewer


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("problem=hbj", "did you mean hjb?"),
        ("problem=hjb problem.dim=0", "problem.dim = 0 is not allowed"),
        ("problem=hjb problem.dims=3", "did you mean dim?"),
        ("problem.dim=3", "problem=NAME"),
        ("problem=hjb A=1", "A=1 is about a capacity model"),
        ("problem=hjb model=germany", "is about a capacity model"),
        ("problem=hjb solver=grid", "needs solver=dbdp_jump"),
        ("problem=hjb solver=deep_control", "needs solver=dbdp_jump"),
        ("problem._target_=own_code.cold", "cannot be imported"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(arguments, named):
    assert named in refusal("train", *arguments.split())
    assert not list(Path().iterdir())


def test_a_stored_run_keeps_its_scheme_for_square_roots():
    train("run", "problem=heston_call", *SOLVER, "solver.substeps=2")
    assert renewcap.load("run").solution.function.process.simulator.roots.tolist() == [1]
