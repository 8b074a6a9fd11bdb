import os
from pathlib import Path
from types import SimpleNamespace

import pytest

# The tests run two at a time, so more threads would only fight over the cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

FIXED_CONF = Path(__file__).parent / "fixtures" / "conf"
_COMPOSED = {}  # Hydra's compositions and the groups' options, by the conf folders that they came from


def pytest_configure():
    """Start with the settings that the first command in a test would bring anyway. They save time."""
    from renewcap._utils.hardware import tune_process

    tune_process()


@pytest.fixture
def shared_compositions(monkeypatch):
    """Let commands share what Hydra composes from files that no test edits. That is half of a small run."""
    from renewcap.launch.loader import Loader

    create = Loader.__init__

    def create_sharing(loader, config_dirs, config_name, given):
        create(loader, config_dirs, config_name, given)
        uses_hydra_keys = any(each.is_hydras and not each.key.endswith(".dir") for each in given)
        if set(loader._folders) <= {FIXED_CONF.resolve()} and not config_name and not uses_hydra_keys:
            loader._compositions, loader._options = _COMPOSED.setdefault(tuple(loader._folders), ({}, {}))
            for composition in loader._compositions.values():
                composition.config.hydra.runtime.cwd = str(Path.cwd())

    monkeypatch.setattr(Loader, "__init__", create_sharing)


@pytest.fixture
def scratch(tmp_path, monkeypatch, shared_compositions):
    """An empty current folder, in which commands skip their figures: those take longer than a small run."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("renewcap.cli.train.present_run", lambda *_: SimpleNamespace(tables=[]))
    monkeypatch.setattr("renewcap.cli.sweep.present_sweep", lambda *_: None)
    return tmp_path


@pytest.fixture
def small_pilot(monkeypatch):
    """Deep control validates on few paths after each epoch, which otherwise takes most of a small run."""
    monkeypatch.setattr("renewcap.solvers.deep_control.data.PILOT_VALUES", 2e4)
