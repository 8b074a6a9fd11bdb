"""A stopped run continues in its folder, and ends as if it had never stopped."""

import signal
from pathlib import Path

import pytest
from commands import (
    QUICK,
    SMALL,
    SUPPORT,
    answer,
    call,
    contents,
    handling_ctrl_c,
    python,
    read,
    refusal,
    train,
)
from scripted import signal_midway
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import renewcap
from renewcap.runs.locks import locked
from renewcap.runs.recorder import Recorder

pytestmark = pytest.mark.usefixtures("scratch")

BSDE = (*SMALL, "solver=small_bsde")
FEEDBACK = (*SMALL, "solver=small_control", "policy=feedback")
TUNING = (*SMALL, "solver=small_control", "policy=threshold")
OUTLOOK = (
    *FEEDBACK,
    "policy.decisions_per_year=4",
    "+model.shocks.industry={scales:demand,intensity:1,mean_size:0.3}",
    "model.sites.wind.lead_time=0.25",
    "+model.storage={hours:2,efficiency:0.9,annual_cost:0.05}",
    "evaluation.paths=20",
)
RUNS = {"bsde": BSDE, "feedback": FEEDBACK, "tuning": TUNING}
RUNS |= {"outlook": OUTLOOK, "fixed_plan": (*OUTLOOK, "policy=fixed_plan")}


def assert_resumes(arguments, continuation, monkeypatch):
    whole = train("whole", *arguments)
    resume, snapshots = Recorder.resume, []
    monkeypatch.setattr(Recorder, "resume", lambda self: snapshots.append(resume(self)) or snapshots[-1])

    assert call(*continuation).code == 0

    assert snapshots[0] is not None
    [folder] = Path("outputs").iterdir()
    assert answer(read(folder, "result.json")) == answer(whole)
    assert [file.name for file in (folder / "checkpoints").iterdir()] == ["solution.pt"]
    curves = renewcap.load("whole").curves
    assert renewcap.load(folder).curves == curves
    events = EventAccumulator(str(folder)).Reload()
    assert all(len(events.Scalars(tag)) == len(points) for tag, points in curves.items())


@pytest.mark.parametrize(
    ("name", "number"),
    [("bsde", signal.SIGINT), *((n, signal.SIGTERM) for n in RUNS)],
)
@pytest.mark.usefixtures("small_pilot")
def test_an_interrupted_run_prints_the_command_that_finishes_it(name, number, monkeypatch):
    arguments = RUNS[name]
    with handling_ctrl_c(), signal_midway(number):
        stopped = call("train", *arguments)
    assert stopped.code == 128 + number
    [folder] = Path("outputs").iterdir()
    assert read(folder, "result.json")["status"] == "interrupted"
    assert_resumes(arguments, stopped.continuation, monkeypatch)


@pytest.mark.parametrize(
    "name",
    ["bsde", *(pytest.param(n, marks=pytest.mark.slow) for n in ("feedback", "outlook", "fixed_plan"))],
)
def test_a_killed_run_continues(name, monkeypatch):
    arguments = RUNS[name]
    command = ("train", *arguments, "hydra.run.dir=outputs/killed")
    assert python(SUPPORT / "scripted.py", *command).code == -signal.SIGKILL
    assert_resumes(arguments, command, monkeypatch)


def test_a_truncated_snapshot_starts_the_run_again():
    with handling_ctrl_c(), signal_midway(signal.SIGINT):
        call("train", *BSDE, "hydra.run.dir=run")
    snapshot = Path("run/checkpoints/resume.pt")
    snapshot.write_bytes(snapshot.read_bytes()[:500])

    result = train("run", *BSDE)

    assert "resume.pt was damaged" in result["warnings"][0]
    assert answer(result) == answer(train("whole", *BSDE))


def test_a_truncated_solution_is_named_on_loading_and_made_again_by_the_command():
    whole = train("run", *BSDE)
    solution = Path("run/checkpoints/solution.pt")
    solution.write_bytes(solution.read_bytes()[:-100])

    with pytest.raises(ValueError, match=r"solution\.pt is missing, damaged"):
        renewcap.load("run").value(0, 0.4, 0.7, 0)
    assert answer(train("run", *BSDE)) == answer(whole)


def test_a_finished_run_is_shown_again_on_any_hardware_and_not_repeated():
    first = call("train", *QUICK, "hydra.run.dir=run")
    before = contents("run")
    second = call("train", *QUICK, "hydra.run.dir=run", "hardware=cpu", "hardware.threads=2")
    assert (second.code, second.out) == (0, first.out)
    assert "already finished" in second.err
    assert contents("run") == before


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ("A=1", "A is 1.58 there and 1.0 here"),
        ("seed=1", "seed is 0 there and 1 here"),
        ("model.sites.wind.unit_cost=0.2", "model.sites.wind.unit_cost is 0.1 there"),
        ("simulation=euler", "simulation.name is exact there and euler here"),
    ],
)
def test_a_folder_with_another_config_is_refused_and_left_as_it_was(change, named):
    train("run", *QUICK)
    before = contents("run")
    assert named in refusal("train", *QUICK, change, "hydra.run.dir=run")
    assert contents("run") == before


def test_a_folder_in_use_is_refused():
    with locked(Path("run"), patience=0):
        assert "in use by another process" in refusal("train", *QUICK, "hydra.run.dir=run")


def test_runs_that_start_in_the_same_second_get_folders_of_their_own():
    for _ in range(2):
        assert call("train", *QUICK, "hydra.run.dir=outputs/${now:run}").code == 0
    assert sorted(folder.name for folder in Path("outputs").iterdir()) == ["run", "run-2"]
