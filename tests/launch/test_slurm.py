"""Sweeps on a stand-in cluster, through the real submitit: jobs that are killed, requeued and left queued."""

import errno
import fcntl
import os
import shutil
import signal
from concurrent.futures import Future
from pathlib import Path
from threading import Thread

import pytest
from cluster import cluster_in
from commands import PATIENCE, QUICK, SMALL, answer, call, read, refusal, train, wait_until
from problems import ROOT

from renewcap.launch import slurm

SLURM = ("hardware=slurm", "hydra.sweep.dir=s")


@pytest.fixture
def cluster(scratch, monkeypatch):
    monkeypatch.setattr(slurm, "POLL_SECONDS", 0.01)
    monkeypatch.setattr(slurm, "LONGEST_PAUSE", 0.05)
    monkeypatch.setattr(slurm, "LAG_SECONDS", 0)
    with cluster_in(scratch / "cluster", monkeypatch) as cluster:
        yield cluster


@pytest.fixture
def without_flock(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    monkeypatch.setattr(fcntl, "flock", flock)


def sweep_while(act, *arguments):
    """The outcome of a sweep, beside which `act` plays the cluster whenever the sweep waits for it."""
    real, plays = slurm._wait, []

    def play(acted):
        try:
            acted.set_result(act())
        except BaseException as error:
            acted.set_exception(error)
            signal.raise_signal(signal.SIGTERM)

    def wait(*given):
        plays.append(Future())
        Thread(target=play, args=plays[-1:], daemon=True).start()
        real(*given)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(slurm, "_wait", wait)
        outcome = call("sweep", *arguments, *SLURM)
    assert plays, outcome.err
    for acted in plays:
        acted.result(PATIENCE)
    return outcome


def interrupt():
    os.kill(os.getpid(), signal.SIGTERM)


def failures():
    return [point["failure"] for point in read("s/summary.json")["points"]]


def test_a_killed_job_fails_alone_and_a_queued_one_needs_no_conf(cluster):
    Path("conf/model").mkdir(parents=True)
    model = Path(shutil.copy(ROOT / "conf/model/paper.yaml", "conf/model/mine.yaml"))
    expected = train("alone", *QUICK, "A=2")

    def act():
        cluster.record("101_0", "OUT_OF_MEMORY")
        wait_until(lambda: read("s/A=1/result.json")["status"] == "failed")
        model.rename("conf/model/renamed.yaml")
        cluster.start("101_1")

    outcome = sweep_while(act, *QUICK, "model=mine", "A=1,2")
    assert outcome.code == 1 and ".pkl" not in outcome.err
    assert "A=1 failed: Slurm job 101_0 ended as OUT_OF_MEMORY; raise hydra.launcher.mem_gb" in outcome.err
    assert answer(read("s/A=2/result.json")) == answer(expected)

    Path("conf/model/renamed.yaml").rename(model)
    sweep_while(interrupt, *QUICK, "model=mine", "A=1,2")
    assert cluster.jobs() == ["101_0", "101_1", "102"]


def test_every_way_for_a_job_to_end_is_named(cluster):
    ends = ["TIMEOUT", "NODE_FAIL", "CANCELLED by 1234", "PREEMPTED", "FAILED", "COMPLETED"]
    sweep_while(lambda: list(map(cluster.record, cluster.jobs(), ends)), *QUICK, "A=1,2,3,4,5,6")
    remedies = ["timeout_min", *["submit it again"] * 3, "101_4_0_log.out", "101_5_0_log.out"]
    for failure, end, remedy in zip(failures(), ends, remedies, strict=True):
        assert f"ended as {end.split()[0]};" in failure and remedy in failure


@pytest.mark.parametrize("accounting", [True, False])
def test_a_continued_sweep_waits_for_queued_points_and_submits_only_the_rest(cluster, accounting, caplog):
    if not accounting:
        (cluster.records / "no-accounting").touch()
    first = sweep_while(interrupt, *QUICK, "A=1,2,3")
    assert "Slurm has 3 of the points queued or running" in first.err and "`scancel 101`" in first.err

    cluster.record("101_0", "OUT_OF_MEMORY")
    again = sweep_while(
        lambda: [cluster.record(job, "NODE_FAIL") for job in cluster.jobs()], *QUICK, "A=1,2,3"
    )

    assert "Slurm has 2 of the points queued" in again.err
    cause = "ended as OUT_OF_MEMORY" if accounting else "left the queue with no result"
    assert f"A=1 was left unfinished: Slurm job 101_0 {cause}" in caplog.text
    assert cluster.jobs() == ["101_0", "101_1", "101_2", "102"]
    assert [failure.split()[2] for failure in failures()] == ["102", "101_1", "101_2"]


def test_jobs_are_remembered_while_slurm_does_not_answer(cluster, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(slurm, "_ask", lambda *_: None)
        sweep_while(interrupt, *QUICK, "A=1,2")
    assert "Slurm has 2 of the points queued" in sweep_while(interrupt, *QUICK, "A=1,2").err
    assert cluster.jobs() == ["101_0", "101_1"]


def test_a_search_goes_on_past_a_killed_job_if_it_may(cluster):
    def kill_the_newest():
        cluster.record(cluster.jobs()[-1], "OUT_OF_MEMORY")

    search = ("hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=1", "A=interval(0,3)")
    sweep_while(kill_the_newest, *QUICK, *search, "hydra.sweeper.max_failure_rate=1")
    assert [failure.split()[2] for failure in failures()] == ["101", "102"]


def test_a_job_that_is_back_in_the_queue_has_not_ended(monkeypatch):
    answers = {
        "sacct": "JobID|State\n7_0|PREEMPTED\n7_1|TIMEOUT\n7_1.0|CANCELLED\n7_[2-3%8]|PENDING\n",
        "squeue": "7_0\n7_2\n7_3\n",
    }
    monkeypatch.setattr(slurm, "_ask", lambda program, *_: answers.get(program))
    jobs = ["7_0", "7_1", "7_3", "8"]
    assert list(slurm.job_states(jobs).values()) == ["PENDING", "TIMEOUT", "PENDING", slurm.GONE]
    answers.clear()  # the controller is down, which says nothing of the jobs
    assert set(slurm.job_states(jobs).values()) == {slurm.UNKNOWN}


def stop_in_mid_training(cluster, *signals):
    process = cluster.start("101")
    wait_until(lambda: Path("s/A=1.stalled").exists() or process.poll() is not None)
    for number in signals:
        cluster.signal("101", number)
    process.wait(PATIENCE)
    Path("s/A=1.stalled").unlink()


@pytest.mark.parametrize(
    ("minutes", "signals"),
    [
        pytest.param(60, [signal.SIGTERM, signal.SIGUSR2], id="pre-empted"),
        # submitit takes any warning in a job as short as this for a time-out.
        pytest.param(5, [signal.SIGUSR2], id="timed-out", marks=pytest.mark.slow),
    ],
)
def test_a_job_stopped_in_mid_training_is_requeued_and_ends_as_one_that_was_not(cluster, minutes, signals):
    arguments = (*SMALL, "policy=scripted", "solver=small_bsde", "A=1")
    Path("s").mkdir()
    Path("s/A=1.stall-midway").touch()

    def act():
        stop_in_mid_training(cluster, *signals)
        assert cluster.state("101") == "PENDING" and Path("s/A=1/checkpoints/resume.pt").exists()
        Path("s/A=1.stall-midway").unlink()
        cluster.start("101")

    named = ("hydra.sweep.subdir='A=1'", f"hydra.launcher.timeout_min={minutes}")
    outcome = sweep_while(act, *arguments, *named)
    assert outcome.code == 0, outcome.err
    assert answer(read("s/A=1/result.json")) == answer(train("alone", *arguments))


@pytest.mark.parametrize("requeues", [0, pytest.param(1, marks=pytest.mark.slow)])
def test_time_outs_are_requeued_only_so_often(cluster, requeues):
    assert "max_num_timeout: 3" in call("sweep", *SLURM, "--cfg", "hydra", "-p", "hydra.launcher").out
    Path("s").mkdir()
    Path("s/A=1.stall").touch()

    def act():
        for state in ["PENDING"] * requeues + ["RUNNING"]:
            stop_in_mid_training(cluster, signal.SIGUSR2)
            assert cluster.state("101") == state

    limits = (
        "hydra.launcher.timeout_min=5",
        f"hydra.launcher.max_num_timeout={requeues}",
        "hydra.sweep.subdir='A=1'",
    )
    assert sweep_while(act, *SMALL, "solver=monte_carlo", "policy=scripted", "A=1", *limits).code == 1
    assert "ran out of time at every attempt; raise hydra.launcher.timeout_min" in failures()[0]


def test_the_launchers_settings_reach_sbatch_and_so_does_its_refusal(cluster):
    settings = ("hydra.launcher.partition=short", "hydra.launcher.gpus_per_node=1", "hardware.workers=2")
    (cluster.records / "refusal").write_text("sbatch: error: invalid partition specified: short")
    assert "invalid partition specified: short" in call("sweep", *QUICK, "A=1,2,3", *settings, *SLURM).err
    (cluster.records / "refusal").unlink()
    sweep_while(interrupt, *QUICK, "A=1,2,3", *settings)
    for line in ("partition=short", "gpus-per-node=1", "array=0-2%2", "mem=4GB", "time=60"):
        assert f"#SBATCH --{line}\n" in cluster.script("101_0")


@pytest.mark.parametrize("swept", [("A=1,2",), ("problem=hjb", "seed=0,1")])
def test_what_cannot_fit_in_a_job_is_refused_before_it_queues(cluster, swept):
    message = refusal("sweep", *swept, "solver.batch_size=2000000", *SLURM)
    assert "hydra.launcher.mem_gb gives a job 4.0 GB; lower solver.batch_size" in message
    assert not cluster.jobs()


def leave_lock(folder):
    Path(folder, ".lock").write_text("12345\nanother-node\n")


@pytest.mark.usefixtures("without_flock")
def test_without_flock_a_killed_jobs_folder_is_freed(cluster):
    sweep_while(interrupt, *QUICK, "A=1,2")
    leave_lock("s/A=1")
    leave_lock("s/A=2")
    cluster.record("101_0", "NODE_FAIL")  # while no sweep was watching
    sweep_while(lambda: [cluster.record(job, "NODE_FAIL") for job in cluster.jobs()], *QUICK, "A=1,2")
    assert [failure.split()[2] for failure in failures()] == ["102", "101_1"]
    assert not list(Path("s").rglob(".lock"))


@pytest.mark.usefixtures("scratch", "without_flock")
@pytest.mark.parametrize(
    ("command", "folder"),
    [
        (("train", "hydra.run.dir=s"), "s"),
        (("sweep", "A=1,2", "hydra.sweep.dir=s"), "s"),
        (("sweep", "A=1,2", "hydra.sweep.dir=s"), "s/A=2"),
    ],
)
def test_without_flock_any_other_lock_that_was_left_is_named(command, folder):
    Path(folder).mkdir(parents=True)
    leave_lock(folder)
    arguments = (*command, *QUICK, "hardware.workers=1")
    assert refusal(*arguments).endswith(f"delete {Path(folder, '.lock').absolute()}\n")
    Path(folder, ".lock").unlink()
    assert call(*arguments).code == 0
