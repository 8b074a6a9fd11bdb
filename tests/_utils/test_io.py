"""Files that are open elsewhere, with Windows' denials acted out."""

from pathlib import Path

import pytest

from renewcap._utils import io as atomic
from renewcap.errors import InputError


@pytest.fixture
def deny(monkeypatch):
    def install(method, times):
        real, denials = getattr(Path, method), iter(range(times))

        def guarded(*arguments):
            if next(denials, None) is not None:
                raise PermissionError(13, "Access is denied")
            return real(*arguments)

        monkeypatch.setattr(Path, method, guarded)

    return install


def test_a_file_that_is_open_for_a_moment_is_waited_for(deny, tmp_path):
    for method in ("replace", "read_bytes", "unlink"):
        deny(method, 3)
    file = tmp_path / "result.json"
    atomic.write_text(file, "new")
    assert atomic.read_bytes(file) == b"new"
    deny("unlink", 3)
    atomic.discard(file)
    assert not list(tmp_path.iterdir())


def test_a_file_that_stays_open_is_named_and_kept(deny, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "PATIENCE_SECONDS", 0.01)
    file = tmp_path / "plan.csv"
    file.write_text("old")
    deny("replace", 10**6)
    with pytest.raises(InputError, match=r"plan\.csv: Access is denied; close any program that has it open"):
        atomic.write_text(file, "new")
    assert [found.read_text() for found in tmp_path.iterdir()] == ["old"]
