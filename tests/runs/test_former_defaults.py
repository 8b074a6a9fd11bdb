"""A folder keeps the defaults that it was made with, whatever the shipped configs say today."""

import json
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml
from commands import call, contents, read, refusal, sweep, train
from problems import ROOT

import renewcap
from renewcap.compat import FormerDefaults

pytestmark = pytest.mark.usefixtures("scratch")

NOTICE = "This folder keeps the defaults that it was made with: "
QUICK = ("solver=monte_carlo", "evaluation.paths=20")


@pytest.fixture
def clone(scratch, monkeypatch):
    """Make the current folder a clone: its conf/ holds the shipped configs, which a test may then change."""
    conf = Path(shutil.copytree(ROOT / "conf", "conf")).absolute()
    for module in ("model.files", "runs.shipped", "launch.loader"):
        monkeypatch.setattr(f"renewcap.{module}.SHIPPED_CONF", conf)


def edit(file, **changes):
    Path(file).write_text(yaml.safe_dump(yaml.safe_load(Path(file).read_text()) | changes, sort_keys=False))


def pretend_an_older_version_made(folder):
    for file in Path(folder).rglob("result.json"):
        file.write_text(json.dumps(read(file) | {"version": "0.0.1"}))


@pytest.mark.usefixtures("clone")
def test_a_changed_default_is_kept_unless_the_user_gives_the_value():
    before = train("run", *QUICK)
    edit("conf/policy/threshold.yaml", gain=0.25)

    outcome = call("train", *QUICK, "hydra.run.dir=run")
    assert f"{NOTICE}policy.gain={before['gain']}." in outcome.err and read("run/result.json") == before
    assert "policy.gain is" in refusal("train", *QUICK, "policy.gain=0.25", "hydra.run.dir=run")
    assert train("new", *QUICK)["gain"] == 0.25


@pytest.mark.parametrize(
    "then", ["policy.gain=0.25", "model=three_sites", "policy=demand_threshold", "seed=1"]
)
def test_what_the_folders_command_gave_is_no_default(then):
    train("run", *QUICK, then)
    pretend_an_older_version_made("run")
    before = contents("run")
    assert "holds a different run" in refusal("train", *QUICK, "hydra.run.dir=run")
    assert contents("run") == before


@pytest.mark.usefixtures("clone")
@pytest.mark.parametrize(
    ("group", "original", "change"),
    [("model", "paper", {"horizon": 2}), ("policy", "threshold", {"gain": 0.25})],
)
def test_an_edit_to_the_users_own_file_in_a_clone_is_refused(group, original, change):
    shutil.copy(f"conf/{group}/{original}.yaml", f"conf/{group}/mine.yaml")
    train("run", *QUICK, f"{group}=mine")
    pretend_an_older_version_made("run")
    edit(f"conf/{group}/mine.yaml", **change)
    assert "holds a different run" in refusal("train", *QUICK, f"{group}=mine", "hydra.run.dir=run")


@pytest.mark.usefixtures("clone")
def test_a_sweep_gains_points_on_the_model_that_an_older_version_shipped():
    before, _ = sweep("s", *QUICK, "A=0.5,0.7")
    edit("conf/model/paper.yaml", horizon=2)
    # The same version made the folder, so it is the user who has changed the model.
    assert "model.horizon is" in refusal("sweep", *QUICK, "A=0.5,0.7,1", "hydra.sweep.dir=s")

    pretend_an_older_version_made("s")
    after, outcome = sweep("s", *QUICK, "A=0.5,0.7,1")
    assert outcome.err.count(f"{NOTICE}the model as it was shipped then.") == 1
    assert [point["model_hash"] for point in after["points"]] == [before["points"][0]["model_hash"]] * 3


@pytest.mark.usefixtures("clone")
def test_a_clones_solver_file_does_not_hide_the_defaults_of_a_problem():
    arguments = ("train", "problem=hjb", "--cfg", "job", "--package", "solver")
    inside = call(*arguments).out
    edit("conf/solver/dbdp_jump.yaml", depth=7)
    assert call(*arguments).out == inside


def test_solve_continues_on_the_model_that_the_first_release_shipped(monkeypatch):
    monkeypatch.setattr("renewcap.runs.from_python.present_run", lambda run: None)
    before = renewcap.solve("germany_daily", "monte_carlo", paths=2, folder="run")  # then called germany
    with pytest.raises(ValueError, match="holds a different run"):
        renewcap.solve("germany", "monte_carlo", paths=2, folder="run")
    pretend_an_older_version_made("run")
    with pytest.warns(UserWarning, match="the model as it was shipped then"):
        assert renewcap.solve("germany", "monte_carlo", paths=2, folder="run").model == before.model


def test_what_a_call_from_python_gave_is_no_default(monkeypatch):
    monkeypatch.setattr("renewcap.runs.from_python.present_run", lambda run: None)
    renewcap.solve("paper", "monte_carlo", A=2.5, paths=20, folder="run")
    pretend_an_older_version_made("run")
    assert "A is 2.5 there" in refusal("train", *QUICK, "hydra.run.dir=run")


def test_a_stored_config_cannot_bring_code_as_a_former_default():
    today = {"solver": {"name": "dbdp_jump", "network": None, "updates": 5}}
    stored = {"solver": {"name": "dbdp_jump", "network": {"_target_": "mine.Layers"}, "updates": 20}}
    assert FormerDefaults(stored, today).apply(today, ()) == {"solver": today["solver"] | {"updates": 20}}


@pytest.mark.skipif(not (ROOT / ".git").exists(), reason="only git knows which files are shipped")
def test_every_shipped_config_is_listed():
    tracked = subprocess.check_output(["git", "ls-files", "*.yaml"], cwd=ROOT / "conf", text=True).split()
    assert (ROOT / "conf" / "shipped.txt").read_text().splitlines()[1:] == sorted(tracked)
