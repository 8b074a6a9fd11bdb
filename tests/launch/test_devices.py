"""Sharing cores and devices. The devices are made up: no test needs a GPU."""

import os
import threading
import warnings
from contextlib import closing, nullcontext
from pathlib import Path

import pytest
import torch
from commands import QUICK, SMALL, Process, call, read, refusal, sweep, train, wait_until
from problems import model

from renewcap._utils import hardware
from renewcap.errors import InputError
from renewcap.launch import worker
from renewcap.launch.worker import Host, Worker, free_device
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware, Placement
from renewcap.runs.folder import RunFolder
from renewcap.runs.recorder import Recorder
from renewcap.training.settings import Training

pytestmark = pytest.mark.usefixtures("scratch")

LOCKS = Path("locks")


class Holder(threading.Thread):
    """Holds a device until it is told to end. The system's locks bind threads as they do processes."""

    def __init__(self, jobs_each=1):
        super().__init__(daemon=True)
        self.jobs_each, self.device, self.ends = jobs_each, None, threading.Event()
        self.start()

    def run(self):
        with free_device(["a", "b"], self.jobs_each, LOCKS) as self.device:
            self.ends.wait()

    def held(self):
        wait_until(lambda: self.device)
        return self.device

    def end(self):
        self.ends.set()
        self.join()


@pytest.fixture(autouse=True)
def no_last_slot(monkeypatch):
    monkeypatch.setattr(worker, "_last_slot", {})


def test_a_job_takes_the_device_that_is_free_whatever_its_number():
    first = Holder()
    assert first.held() == "a"
    second = Holder()
    assert second.held() == "b"
    third = Holder()
    second.end()  # so the third job's number modulo 2 would collide with the first
    assert third.held() == "b"
    first.end()
    third.end()


def test_a_killed_job_frees_its_device():
    code = """
import pathlib, time
from renewcap.launch.worker import free_device
with free_device(["a", "b"], 1, pathlib.Path("locks")) as device:
    pathlib.Path(device).touch()
    time.sleep(300)
"""
    with Process("-c", code) as first:
        first.until(Path("a").exists)
        second = Holder()
        assert second.held() == "b"
        third = Holder()
        first.kill()
        assert third.held() == "a"
    second.end()
    third.end()


def test_jobs_that_start_together_never_overfill_a_device():
    jobs = [Holder(jobs_each=2) for _ in range(5)]
    wait_until(lambda: sum(job.device is not None for job in jobs) >= 4)
    [waiting] = [job for job in jobs if job.device is None]
    jobs.remove(waiting)
    assert sorted(job.device for job in jobs) == ["a", "a", "b", "b"]
    jobs[0].end()
    assert waiting.held() == jobs[0].device
    for job in (*jobs, waiting):
        job.end()


@pytest.mark.slow
def test_a_sweep_spreads_over_the_devices(monkeypatch):
    # torch takes these for the CPU, so the points really run.
    monkeypatch.setattr(hardware, "visible_gpus", lambda: ["cpu:0", "cpu:1"])
    Path("s").mkdir()
    Path("s/A=1.stall").touch()
    Path("s/A=2.stall").touch()

    def release_once_both_hold_a_device():
        wait_until(lambda: Path("s/A=1.pid").exists() and Path("s/A=2.pid").exists())
        for order in Path("s").glob("*.stall"):
            order.unlink()

    threading.Thread(target=release_once_both_hold_a_device, daemon=True).start()
    arguments = ("solver=monte_carlo", "policy=scripted", "A=1,2", "hardware=gpu", "hydra.sweep.dir=s")
    outcome = call("sweep", *SMALL, *arguments)
    assert outcome.code == 0, outcome.err
    assert {point["device"] for point in read("s/summary.json")["points"]} == {"cpu:0", "cpu:1"}


@pytest.mark.parametrize(
    ("settings", "gpus", "expected"),
    [
        ({}, 0, 8),
        ({"threads": 3}, 0, 2),
        ({"threads": 16}, 0, 1),
        ({"workers": 3}, 0, 3),
        ({}, 2, 2),
        ({"jobs_per_gpu": 3}, 2, 6),
        ({"jobs_per_gpu": 3, "workers": 4}, 2, 4),
        ({"workers": 4}, 2, 2),
    ],
)
def test_how_many_points_run_at_a_time_on_eight_cores(settings, gpus, expected, monkeypatch):
    monkeypatch.setattr(hardware, "usable_cores", lambda: 8)
    assert Hardware(**settings).side_by_side(["gpu"] * gpus) == expected


@pytest.mark.parametrize(
    ("threads", "sharers", "expected"), [(None, 1, 8), (None, 4, 2), (None, 9, 1), (3, 4, 3)]
)
def test_threads_are_capped_for_the_run_and_restored_after_it(threads, sharers, expected, monkeypatch):
    counts = [64]
    monkeypatch.setattr(hardware, "usable_cores", lambda: 8)
    monkeypatch.setattr(torch, "get_num_threads", lambda: counts[-1])
    monkeypatch.setattr(torch, "set_num_threads", counts.append)
    with Placement("cpu", threads, sharers).applied():
        assert counts[-1] == expected
    assert counts[-1] == 64


def test_gpus_are_those_that_torch_is_allowed_to_see(monkeypatch):
    monkeypatch.setattr(hardware, "_has_gpu_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "3,5")
    assert Hardware().gpus() == ["cuda:0", "cuda:1"]
    assert Hardware().alone().device == "cuda:0"
    assert Hardware(device="cpu").gpus() == []


@pytest.mark.parametrize("command", ["train", "sweep"])
def test_asking_for_a_gpu_without_one_is_refused(command, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "sees no GPU with CUDA_VISIBLE_DEVICES=''" in refusal(command, *QUICK, "hardware=gpu")
    assert not list(Path().iterdir())


def test_asking_for_slurm_without_it_is_refused(monkeypatch):
    monkeypatch.setenv("PATH", "")
    assert "sbatch is not on the PATH" in refusal("sweep", *QUICK, "hardware=slurm")
    assert not list(Path().iterdir())


def test_a_gpu_that_torch_cannot_start_is_passed_over_with_the_reason(monkeypatch, caplog):
    def is_available():
        warnings.warn("CUDA initialization: The driver is too old (found 11040). Please update", stacklevel=1)
        return False

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(hardware, "_has_gpu_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", is_available)
    assert Hardware().alone().device == "cpu"
    assert "on the CPU, since torch cannot use the GPU: The driver is too old (found 11040);" in caplog.text
    with pytest.raises(InputError, match=r"hardware=gpu, but .* too old .* hardware=cpu"):
        Hardware(device="gpu").alone()


@pytest.mark.parametrize("device", ["auto", "gpu"])
def test_a_solver_with_no_use_for_a_gpu_gets_the_cores(device, monkeypatch):
    monkeypatch.setattr(hardware, "visible_gpus", lambda: ["cpu:0"])
    monkeypatch.setattr(hardware, "usable_cores", lambda: 4)
    config = {"model": model("paper"), "policy": {"name": "threshold"}}
    grid, other = (build_task(config | {"solver": {"name": n}}, trust=False) for n in ("grid", "monte_carlo"))
    machine = Hardware(device=device)
    assert machine.side_by_side(machine.gpus(grid, grid), grid, grid) == 4
    assert machine.gpus(grid, other) == ["cpu:0"]


@pytest.mark.parametrize(("allotted", "expected"), [("3", 3), ("200", 64), ("", 64), ("0", 64), ("x", 64)])
def test_a_slurm_job_keeps_to_its_cores_where_they_are_not_bound(allotted, expected, monkeypatch):
    monkeypatch.setattr("joblib.cpu_count", lambda: 64)
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", allotted)
    assert hardware.usable_cores() == expected


def test_a_gpu_is_told_to_add_in_a_fixed_order_for_the_run_only(monkeypatch):
    monkeypatch.setenv("CUBLAS_WORKSPACE_CONFIG", ":16:8")
    monkeypatch.setattr(torch.cuda, "device", nullcontext)
    with Placement("cuda:0").applied():
        assert torch.are_deterministic_algorithms_enabled()
        assert os.environ["CUBLAS_WORKSPACE_CONFIG"] == ":16:8"
    assert not torch.are_deterministic_algorithms_enabled()


@pytest.mark.parametrize(
    ("threads", "runs_at_once", "variable", "expected"),
    [(None, 1, "", 8), (None, 4, "", 2), (None, 1, "3", 3), (None, 4, "3", 2), (5, 4, "3", 5)],
)
def test_a_solver_is_told_how_many_threads_it_may_use(threads, runs_at_once, variable, expected, monkeypatch):
    monkeypatch.setattr(hardware, "usable_cores", lambda: 8)
    monkeypatch.setenv("OMP_NUM_THREADS", variable)
    placement = Placement("cpu", threads, runs_at_once)
    with closing(Recorder(RunFolder(Path()), placement, Training(logger="none"), print)) as recorder:
        assert recorder.threads == recorder.phase(0, 1, "first").part(0, 1).threads == expected


def test_cards_that_are_split_by_mig_count_as_cuda_offers_them(monkeypatch):
    started = []
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(hardware, "_has_gpu_driver", lambda: True)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setattr(torch.cuda, "init", lambda: started.append(True))
    # As in torch: the driver's list of four cards until CUDA starts, and then the one slice that it offers.
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1 if started else 4)
    assert Hardware().gpus() == ["cuda:0"]
    with pytest.raises(InputError, match="finds 1 usable GPU"):
        hardware.usable_device("cuda:1")


@pytest.fixture
def four_gpus(monkeypatch):
    """Four GPUs, of which CUDA_VISIBLE_DEVICES selects. Torch takes their names for the CPU's."""

    def visible_gpus():
        mask = os.environ.get("CUDA_VISIBLE_DEVICES", "0,1,2,3")
        return [f"cpu:{card}" for card in mask.split(",") if card]

    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(hardware, "visible_gpus", visible_gpus)


@pytest.mark.usefixtures("four_gpus")
def test_gpus_are_counted_under_the_jobs_environment():
    mask = "+hydra.job.env_set.CUDA_VISIBLE_DEVICES"
    assert train("none", *QUICK, f"{mask}=''")["device"] == "cpu"
    summary, _ = sweep("s", *QUICK, "A=1,2", f"{mask}='2'")
    assert [point["device"] for point in summary["points"]] == ["cpu:2", "cpu:2"]
    assert "CUDA_VISIBLE_DEVICES" not in os.environ
    assert "differs between jobs" in refusal("sweep", *QUICK, "A=1,2", mask + "=${hydra:job.num}")


@pytest.mark.usefixtures("four_gpus")
def test_a_worker_on_another_machine_uses_that_machines_devices():
    task = build_task(
        {"model": model("paper"), "solver": {"name": "monte_carlo"}, "policy": {"name": "threshold"}},
        trust=False,
    )
    host = Host(["cuda:7"], 16, LOCKS, reuses_workers=False, name="another-machine")
    with Worker(Hardware(), host)._placement(task) as placement:
        assert placement == Placement("cpu:0")
