"""The spare team that stops OpenMP's spinning. What it saves is measured in benchmarks/."""

import itertools
import threading
from pathlib import Path

import pytest
import torch
from commands import python, wait_until

from renewcap._utils import hardware

linux = pytest.mark.skipif(
    not Path("/proc/self/schedstat").exists(), reason="needs Linux's scheduler figures"
)


def running():
    return {task.name for task in Path("/proc/self/task").iterdir()}


@pytest.fixture
def crowded(monkeypatch):
    for name in hardware.WAIT_POLICY_VARIABLES:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(hardware, "_seconds_queued", itertools.count(step=1000).__next__)


@linux
def test_on_a_crowded_machine_a_spare_team_comes_and_goes_and_the_working_threads_stay(crowded):
    before, working = running(), torch.get_num_threads()
    with hardware.sharing_cores(), hardware.sharing_cores():
        wait_until(lambda: len(running() - before) > 2)  # beside the watcher and the team's leader
        assert torch.get_num_threads() == working
    wait_until(lambda: running() <= before)


@linux
@pytest.mark.parametrize("name", hardware.WAIT_POLICY_VARIABLES)
def test_a_users_own_way_of_waiting_stands(crowded, name, monkeypatch):
    monkeypatch.setenv(name, "any")
    before = set(threading.enumerate())
    with hardware.sharing_cores():
        assert set(threading.enumerate()) <= before


def test_scipys_signal_module_is_imported_when_it_is_used_and_not_before():
    code = """
import sys
from renewcap._utils.hardware import tune_process
tune_process()
import scipy.signal
assert hasattr(scipy.signal, "hamming") and "scipy.signal.windows" not in sys.modules
from scipy.signal import lfilter
print(lfilter([1], [1, -0.5], [1, 0])[1], scipy.signal.windows.hamming(1)[0])
"""
    assert python("-c", code).out == "0.5 1.0\n"
