"""Damage makes a run do its work again, so nothing else may be taken for it."""

from pathlib import Path

import numpy as np
import pytest
import torch

from renewcap.errors import RenewcapError
from renewcap.runs.checkpoints import Checkpoint, DamagedCheckpoint, read_checkpoint

CPU = torch.device("cpu")


@pytest.fixture
def file(tmp_path):
    Checkpoint({"weights": torch.ones(3)}, {"loss": [(0, 1.0)]}, 2.0).save(tmp_path / "solution.pt")
    return tmp_path / "solution.pt"


def failing(error):
    def fail(*arguments, **options):
        raise error

    return fail


def test_a_device_that_cannot_be_used_is_not_damage(file):
    with pytest.raises(
        RenewcapError, match=r"is whole, but cannot be put on cuda:99: .*hardware=cpu"
    ) as caught:
        read_checkpoint(file, torch.device("cuda:99"))
    assert not isinstance(caught.value, DamagedCheckpoint)
    assert read_checkpoint(file, CPU).state["weights"].tolist() == [1, 1, 1]


def test_a_file_system_that_fails_is_not_damage(file, monkeypatch):
    monkeypatch.setattr(Path, "read_bytes", failing(OSError(116, "Stale file handle")))
    with pytest.raises(RenewcapError, match="Stale file handle") as caught:
        read_checkpoint(file, CPU)
    assert not isinstance(caught.value, DamagedCheckpoint)


def test_running_out_of_memory_is_not_damage(file, monkeypatch):
    monkeypatch.setattr(torch, "load", failing(RuntimeError("DefaultCPUAllocator: can't allocate memory")))
    with pytest.raises(RuntimeError, match="allocate"):
        read_checkpoint(file, CPU)


def test_a_file_that_is_cut_short_is(file):
    file.write_bytes(file.read_bytes()[:-100])
    with pytest.raises(DamagedCheckpoint):
        read_checkpoint(file, CPU)


@pytest.mark.parametrize("suffix", [".pt", ".npz"])
def test_numpy_arrays_and_plain_values_come_back_as_they_were(tmp_path, suffix):
    orders = np.arange(6.0).reshape(2, 3)[:, ::-1]
    state = {"orders": orders, "cuts": [{"year": np.int64(3), "flags": np.array([True])}], "bound": -np.inf}
    Checkpoint(state, {"gap": [(1, 0.5)]}, 2.0).save(tmp_path / f"state{suffix}")

    stored = read_checkpoint(tmp_path / f"state{suffix}")
    np.testing.assert_equal(stored.state, state)
    assert isinstance(stored.state["orders"], np.ndarray) and stored.curves == {"gap": [(1, 0.5)]}


def test_an_archive_that_needs_unpickling_is_not_read(tmp_path):
    text = np.frombuffer(b'{"format": 1, "state": {"__array__": "object"}}', np.uint8)
    np.savez(tmp_path / "state.npz", json=text, object=np.array([{}], dtype=object))
    with pytest.raises(DamagedCheckpoint):
        read_checkpoint(tmp_path / "state.npz")
