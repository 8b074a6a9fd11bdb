"""Real sweeps, in processes of their own: in parallel, failing, and stopped in every way."""

import os
import re
import signal
import subprocess
from contextlib import suppress
from pathlib import Path

import pytest
from commands import (
    PATIENCE,
    SMALL,
    SUPPORT,
    WITHOUT_FIGURES,
    Process,
    answer,
    call,
    contents,
    python,
    read,
    sweep,
    wait_until,
)
from problems import ROOT

pytestmark = pytest.mark.usefixtures("scratch")

FOLDER = Path("my sweep é")
SCRIPTED = (*SMALL, "policy=scripted")
POINTS = (*SCRIPTED, "solver=monte_carlo", "A=1,1.5,2,2.5")
PARALLEL = ("hardware.workers=2", f"hydra.sweep.dir={FOLDER}")


def order(*names):
    FOLDER.mkdir(exist_ok=True)
    for name in names:
        (FOLDER / name).touch()


def start(*arguments, **options):
    return Process(*WITHOUT_FIGURES, "sweep", "-m", *arguments, *PARALLEL, **options)


def have_stalled(count):
    return lambda: len(list(FOLDER.glob("*.stalled"))) == count


def statuses():
    return [point["status"] for point in read(FOLDER, "summary.json")["points"]]


def is_alive(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


def assert_workers_end():
    # A worker may have been stopped while it rewrote its file.
    workers = {file.read_text() for file in FOLDER.glob("*.pid")} - {""}
    wait_until(lambda: not any(map(is_alive, workers)))


def assert_finishes(continuation, arguments):
    """`continuation` leaves finished points alone, and ends as a sweep of `arguments` that never stopped."""
    for file in (*FOLDER.glob("*.stall*"), *FOLDER.glob("*.fail")):
        file.unlink()
    finished = [file.parent for file in FOLDER.glob("*/result.json") if read(file)["status"] == "ok"]
    before = list(map(contents, finished))

    outcome = call(*continuation, "hardware.workers=1")

    assert outcome.code == 0, outcome.err
    assert list(map(contents, finished)) == before
    resumed, (whole, _) = read(FOLDER, "summary.json"), sweep("whole", *arguments)
    assert list(map(answer, resumed["points"])) == list(map(answer, whole["points"]))
    assert resumed["best"]["name"] == whole["best"]["name"]


def test_two_reused_workers_share_one_display_and_leave_no_chatter():
    order("A=1.stall", "A=1.5.stall")
    screen, terminal = os.openpty()
    environment = os.environ | {
        "PYTHONPATH": f"{ROOT}{os.pathsep}{SUPPORT}",
        "TERM": "xterm",
        "COLUMNS": "100",
    }
    with start(*POINTS, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        while not have_stalled(2)():  # both at once, so they are side by side
            shown += os.read(screen, 4096)
        for file in FOLDER.glob("*.stall"):
            file.unlink()
        with suppress(OSError):
            while chunk := os.read(screen, 4096):
                shown += chunk
        os.close(screen)
        assert process.wait(PATIENCE) == 0
        assert "A* = 1.5," in process.printed("out")
    assert len({file.read_text() for file in FOLDER.glob("*.pid")} - {str(process.pid)}) == 2
    lines = re.split(r"[\r\n]+", re.sub(r"\x1b\[[\d;?]*\w", "", shown.decode()))
    assert all(re.match(r"(starting|\d of 4 points) .* left$", line) for line in filter(None, lines))
    assert_finishes(["sweep", *POINTS, *PARALLEL], POINTS)


def test_the_others_finish_when_a_point_fails():
    order("A=1.fail")
    outcome = call("sweep", *POINTS, *PARALLEL, "hardware.workers=1")
    assert outcome.code == 1
    assert statuses() == ["failed", "ok", "ok", "ok"]
    assert "Failed: A=1:" in outcome.out and "A* = 1.5," in outcome.out
    assert "Traceback" not in outcome.err
    assert "in install" in (FOLDER / "A=1" / "traceback.txt").read_text()
    assert_finishes(outcome.continuation, POINTS)
    assert not (FOLDER / "A=1" / "traceback.txt").exists()


@pytest.mark.parametrize(
    ("send", "number"),
    [
        pytest.param(os.killpg, signal.SIGINT, id="ctrl-c"),
        pytest.param(os.kill, signal.SIGTERM, id="sigterm", marks=pytest.mark.slow),
        pytest.param(os.killpg, signal.SIGTERM, id="sigterm-to-all", marks=pytest.mark.slow),
    ],
)
def test_an_interrupted_sweep_says_what_finished_and_how_to_continue(send, number):
    order("A=2.stall", "A=2.5.stall")
    with start(*POINTS) as process:
        process.until(have_stalled(2))
        send(process.pid, number)
        outcome = process.outcome()
        assert_workers_end()
    assert outcome.code == 128 + number
    assert statuses() == ["ok", "ok", "interrupted", "interrupted"]
    assert "Not finished: A=2; A=2.5" in outcome.out
    assert "Traceback" not in outcome.err and "Warning" not in outcome.err
    assert_finishes(outcome.continuation, POINTS)


def test_a_failure_is_reported_at_once_and_a_killed_worker_leaves_a_summary_and_the_command_to_continue():
    order("A=1.fail", "A=2.stall", "A=2.5.stall")
    with start(*POINTS) as process:
        process.until(have_stalled(2))
        process.until(lambda: "A=1 failed: RuntimeError: told to fail" in process.printed("err"))
        os.kill(int((FOLDER / "A=2.pid").read_text()), signal.SIGKILL)
        outcome = process.outcome()
        assert_workers_end()
    assert outcome.code == 1
    assert "a worker was killed" in outcome.err and "Traceback" not in outcome.err
    assert statuses() == ["failed", "ok", "interrupted", "interrupted"]
    assert "A* = 1.5," in outcome.out
    assert_finishes(outcome.continuation, POINTS)


@pytest.mark.parametrize(
    ("send", "number"),
    [
        pytest.param(os.kill, signal.SIGKILL, id="sigkill"),
        pytest.param(os.killpg, signal.SIGINT, id="ctrl-c", marks=pytest.mark.slow),
        pytest.param(os.killpg, signal.SIGTERM, id="sigterm-to-all", marks=pytest.mark.slow),
    ],
)
def test_a_sweep_stopped_in_mid_training_ends_as_one_that_was_not(send, number):
    arguments = (*SCRIPTED, "solver=small_bsde,small_control")
    order("solver=small_bsde.stall-midway", "solver=small_control.stall-midway")
    with start(*arguments) as process:
        process.until(have_stalled(2))
        send(process.pid, number)
        assert "Traceback" not in process.outcome().err
        assert_workers_end()
    assert len(list(FOLDER.glob("*/checkpoints/resume.pt"))) == 2
    assert_finishes(["sweep", *arguments, *PARALLEL], arguments)


# Plays a sweep. It starts a worker through a fork server, and a stranger's worker through a shell.
STARTS_WORKERS = """
import multiprocessing, os, pathlib, subprocess, sys, time
from renewcap.launch.worker import _end_with_sweep

def work(name, sweep_pid):
    _end_with_sweep(sweep_pid)
    pathlib.Path(f"{name}.pid").write_text(str(os.getpid()))
    while True:
        time.sleep(0.3)  # a worker that wrongly exits does so at once
        pathlib.Path(f"{name}.working").touch()

if __name__ == "__main__" and sys.argv[1:]:
    work("stranger", int(sys.argv[1]))
elif __name__ == "__main__":
    subprocess.Popen(["sh", "-c", '"$@"; true', "sh", sys.executable, __file__, str(os.getpid())])
    multiprocessing.get_context("forkserver").Process(target=work, args=("ours", os.getpid())).start()
"""


def test_a_worker_that_is_not_the_sweeps_child_works_and_ends_with_it_if_the_sweep_started_it():
    Path("sweep_stand_in.py").write_text(STARTS_WORKERS)
    with Process("sweep_stand_in.py") as process:
        process.until(lambda: len(list(Path().glob("*.working"))) == 2)
        process.kill()
        wait_until(lambda: not is_alive(Path("ours.pid").read_text()))
        assert is_alive(Path("stranger.pid").read_text())


@pytest.mark.slow
def test_submitit_runs_each_point_as_a_job():
    order("A=1.fail")
    arguments = (*SCRIPTED, "solver=monte_carlo", "A=1,1.5")
    submitted = ("hardware=slurm", "hydra/launcher=submitit_local", f"hydra.sweep.dir={FOLDER}")
    outcome = python(*WITHOUT_FIGURES, "sweep", *arguments, *submitted)
    assert outcome.code == 1
    assert statuses() == ["failed", "ok"], outcome.err
    assert len(list(FOLDER.glob(".submitit/*/*_log.out"))) == 2
    assert_finishes(["sweep", *arguments, *PARALLEL], arguments)
