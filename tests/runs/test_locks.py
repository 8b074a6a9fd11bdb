"""One writer to a folder, on machines with and without `flock`, and on both at once."""

import errno
import fcntl
import os
from contextlib import contextmanager

import pytest

from renewcap.errors import InputError
from renewcap.runs.locks import LOCK, FolderInUse, locked


@contextmanager
def without_flock():
    def flock(*_):
        raise OSError(errno.ENOSYS, os.strerror(errno.ENOSYS))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fcntl, "flock", flock)
        yield


def test_a_second_writer_is_refused_until_the_first_has_left(tmp_path):
    with locked(tmp_path, 0), pytest.raises(FolderInUse), locked(tmp_path, 0):
        pass
    with locked(tmp_path, 0):
        assert str(os.getpid()) in (tmp_path / LOCK).read_text()


@pytest.mark.parametrize("patience", [0, 1, -1])
def test_a_lock_that_was_released_does_not_block_a_machine_without_flock(patience, tmp_path):
    with locked(tmp_path, 0):
        pass
    (tmp_path / LOCK).touch()  # not every version of filelock leaves it
    with without_flock(), locked(tmp_path, patience):
        assert str(os.getpid()) in (tmp_path / LOCK).read_text()
    assert not (tmp_path / LOCK).exists()


def test_a_lock_that_is_held_blocks_a_machine_without_flock(tmp_path):
    with locked(tmp_path, 0), without_flock(), pytest.raises(InputError, match="in use"), locked(tmp_path, 0):
        pass
    with without_flock(), locked(tmp_path, 0), pytest.raises(InputError, match="in use"), locked(tmp_path, 0):
        pass


def test_a_machine_with_flock_takes_over_from_a_holder_that_was_killed(tmp_path):
    (tmp_path / LOCK).write_text("1234567890\nanother-node-with-a-long-name\n")
    with locked(tmp_path, 0):
        assert "another" not in (tmp_path / LOCK).read_text()
