"""Sharing cores and devices. The devices are made up: no test needs a GPU."""

import os
import threading
import warnings
from contextlib import ExitStack, nullcontext
from pathlib import Path

import pytest
import torch
from commands import QUICK, SMALL, Process, call, read, refusal, wait_until
from problems import model

from renewcap._utils import hardware
from renewcap.errors import InputError
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware, Placement

pytestmark = pytest.mark.usefixtures("scratch")

# Takes a device, writes its name to the file NAME, and holds it until that file is deleted.
HOLDER = """
import pathlib, sys, time
from renewcap._utils.io import write_text
from renewcap.launch.hardware import free_device

file = pathlib.Path(sys.argv[1])
file.with_suffix(".asked").touch()
with free_device(["a", "b"], int(sys.argv[2]), pathlib.Path("locks")) as device:
    write_text(file, device)
    while file.exists():
        time.sleep(0.02)
"""


@pytest.fixture
def ask():
    with ExitStack() as stack:

        def start(name, jobs_each=1):
            process = stack.enter_context(Process("-c", HOLDER, name, jobs_each))
            process.until(Path(f"{name}.asked").exists)
            return process

        yield start


def held(name):
    wait_until(Path(name).exists)
    return Path(name).read_text()


def test_a_job_takes_the_device_that_is_free_whatever_its_number(ask):
    ask("0")
    assert held("0") == "a"
    ask("1")
    assert held("1") == "b"
    ask("2")
    Path("1").unlink()  # job 1 ends first, so job 2 modulo 2 would collide with job 0
    assert held("2") == "b"


def test_a_killed_job_frees_its_device(ask):
    first = ask("0")
    held("0")
    ask("1")
    held("1")
    ask("2")
    first.kill()
    assert held("2") == "a"


def test_jobs_that_start_together_never_overfill_a_device():
    names = list(map(str, range(5)))
    with ExitStack() as stack:
        for name in names:
            stack.enter_context(Process("-c", HOLDER, name, 2))
        wait_until(lambda: len(list(Path().glob("*.asked"))) == 5 and len(list(Path().glob("?"))) >= 4)
        [waiting] = [name for name in names if not Path(name).exists()]
        names.remove(waiting)
        assert sorted(map(held, names)) == ["a", "a", "b", "b"]
        freed = held(names[0])
        Path(names[0]).unlink()
        assert held(waiting) == freed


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
