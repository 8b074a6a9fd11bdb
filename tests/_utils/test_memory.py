"""Refusing what cannot fit, and running out all the same. benchmarks/ checks the estimates themselves."""

import re
import sys
from pathlib import Path

import pytest
import torch
from commands import refusal
from fbsde_problems import martingale
from hours import STORE, island
from problems import model

import renewcap
from renewcap._utils import hardware, memory
from renewcap._utils.memory import GB, MemoryLimit, OutOfMemory
from renewcap.errors import InputError
from renewcap.runs import devices
from renewcap.runs.config import build_task
from renewcap.runs.devices import Hardware
from renewcap.runs.kinds import kinds


@pytest.fixture(autouse=True)
def laptop(monkeypatch):
    monkeypatch.setattr(devices, "memory_of", lambda _: MemoryLimit(16 * GB, "this machine has"))
    monkeypatch.setattr(hardware, "usable_cores", lambda: 8)
    monkeypatch.setattr(hardware, "visible_gpus", list)


def task(name="dbdp_jump", on=None, **settings):
    policy = {"name": "feedback" if name == "deep_control" else "threshold"}
    config = {"model": on or model("paper"), "solver": {"name": name} | settings, "policy": policy}
    return build_task(config, trust=False)


@pytest.mark.parametrize(
    ("name", "settings", "named"),
    [
        ("dbdp_jump", {"paths": 2**20, "width": 4096}, "paths|width"),
        ("dbdp_jump", {"batch_size": 10**7, "paths": 20_000}, "batch_size"),
        ("dbdp_jump", {"compensator_samples": 10**6, "jump_width": 128, "depth": 16}, "compensator_samples"),
        ("dbdp_jump", {"steps": 10_000, "width": 2048}, "steps|width"),
        ("deep_control", {"batch_size": 10**7}, "batch_size"),
        ("deep_control", {"batch_size": 10**5, "on": island(storage=STORE)}, "batch_size"),
    ],
)
def test_what_cannot_fit_is_refused_with_a_value_that_can(name, settings, named):
    with pytest.raises(
        InputError, match=r"need about [\d,.]+ GB of memory, and this machine has 16"
    ) as caught:
        Hardware().alone(task(name, **settings))
    key, value = re.search(rf"lower solver\.({named}) to (\d+) or less", str(caught.value)).groups()
    assert Hardware().alone(task(name, **settings | {key: int(value)})).device == "cpu"


def test_when_no_one_setting_is_enough_all_are_named():
    with pytest.raises(InputError, match=r"lower solver\.\w+ and solver\.\w+ and "):
        Hardware().alone(task(paths=2**20, steps=10_000, batch_size=10**7))


def test_a_sweep_runs_as_many_points_at_a_time_as_fit():
    large = [task(batch_size=2 * 10**6)] * 8  # between a third and a half of the machine
    assert Hardware().side_by_side([], *[task()] * 8) == 8
    assert Hardware().side_by_side([], *large) == 2
    with pytest.raises(InputError, match=r"lower hardware\.workers from 4 to 2"):
        Hardware(workers=4).side_by_side([], *large)


def test_fine_grids_run_fewer_at_a_time():
    config = {"model": model("paper"), "policy": {"name": "feedback"}}
    usual, fine = (
        build_task(config | {"solver": {"name": "grid", "points": n}}, trust=False) for n in (32, 80)
    )
    assert Hardware().side_by_side([], *[usual] * 8) == 8
    assert Hardware().side_by_side([], *[fine] * 8) == 4  # each holds matrices of 9,216 x 9,216


def test_a_containers_limit_and_a_slurm_jobs_count(tmp_path, monkeypatch):
    if sys.platform != "linux":
        pytest.skip("needs Linux")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    (tmp_path / "memory").mkdir()
    for file in ("memory.max", "memory/memory.limit_in_bytes"):
        (tmp_path / file).write_text(f"{2**29}\n")
    assert memory.host_memory().size == 2**29
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "100")
    assert memory.host_memory().size == 100 * 2**20


def on_a_full_gpu():
    raise torch.OutOfMemoryError("CUDA out of memory. Tried to allocate 2.00 GiB. GPU 0 has a total of ...")


@pytest.mark.parametrize(
    ("allocate", "expected"),
    [
        (lambda: torch.empty(2**58), "the machine ran out of memory; lower it, or close other programs"),
        (lambda: bytearray(2**60), "the machine ran out of memory; lower it, or close other programs"),
        (on_a_full_gpu, "the GPU ran out of memory; lower it, or use hardware=cpu"),
    ],
)
def test_running_out_gets_a_short_message(allocate, expected):
    with pytest.raises(OutOfMemory, match=f"^{expected}$"), memory.short_message(lambda: "lower it"):
        allocate()


def test_other_errors_pass():
    with pytest.raises(RuntimeError, match="size"), memory.short_message():
        torch.ones(2) + torch.ones(3)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize(
    "arguments",
    [
        ("train", "solver.paths=1048576", "solver.width=4096"),
        ("train", "problem=hjb", "problem.dim=5000", "solver.paths=1048576"),
        ("sweep", "problem=hjb", "solver.batch_size=512,10000000"),
        ("sweep", "solver=deep_control", "model=germany_outlook", "solver.batch_size=8,1000000"),
    ],
)
def test_a_command_is_refused_before_it_makes_a_folder(arguments):
    assert re.search(r"need about .* GB of memory.*; lower solver\.", refusal(*arguments))
    assert not list(Path().iterdir())


def test_the_python_interface_refuses_too():
    with pytest.raises(InputError, match=r"lower solver\.batch_size to"):
        renewcap.solve(solver={"name": "dbdp_jump", "batch_size": 10**7})
    with pytest.raises(InputError, match=r"need about .* GB of memory.*; lower .*paths"):
        renewcap.solve_bsde(martingale(), paths=2**20, steps=10_000, width=4096, depth=8)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("chosen", ["A=1", "problem=hjb"])
def test_a_run_that_runs_out_is_told_which_setting_to_lower(chosen, monkeypatch):
    for kind in kinds():
        monkeypatch.setattr(kind, "solve", lambda *_: on_a_full_gpu())
    message = refusal("train", chosen, "solver.batch_size=100000")
    assert "the GPU ran out of memory; lower solver.batch_size" in message
