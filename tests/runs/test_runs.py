"""A run's folder and result, and `renewcap.load` and `renewcap.solve`."""

import errno
import json
import os
import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml
from commands import QUICK, SMALL, TEST_CONF, answer, call, contents, python, read, refusal, sweep, train
from problems import ROOT, model, model_data

import renewcap

pytestmark = pytest.mark.usefixtures("scratch")

BSDE, CONTROL = (
    yaml.safe_load((TEST_CONF / "solver" / f"small_{name}.yaml").read_text()) for name in ("bsde", "control")
)
STATE = (0.5, 0.4, 0.7, 0.2)


@pytest.fixture(scope="module")
def valued():
    return renewcap.solve(solver=BSDE, paths=2000)


@pytest.fixture(scope="module")
def feedback():
    return renewcap.solve(solver=CONTROL, paths=2000)


def edit(path, change):
    Path(path).write_text(json.dumps(read(path) | change))


def test_a_run_stores_and_prints_its_result(valued):
    outcome = call("train", *SMALL, "solver=small_bsde", "A=1.58", "hydra.run.dir=run")
    result = read("run/result.json")
    expected = {
        "format": 1,
        "status": "ok",
        "solver": "dbdp_jump",
        "policy": "threshold",
        "A": 1.58,
        "gain": 2,
    }
    assert (expected | {"seed": 0, "model_hash": model().fingerprint}).items() <= result.items()
    assert "A=1.58" in result["overrides"] and result["seconds"] > 0
    cost = result["cost"]
    assert cost["paths"] == 2000 and cost["stderr"] > 0
    assert cost["mean"] == pytest.approx(cost["shortfall"] + cost["investment"])
    for shown in (f"{result['value']:.5f}", f"{cost['mean']:.5f} (95% interval", "gain = 2", "Run folder"):
        assert shown in outcome.out
    assert answer(result) == answer(valued.result)  # the same seed, from Python

    run = renewcap.load("run")
    assert run.result == result and run.model == model()
    assert run.value(0, 0.4, 0.7, 0) == pytest.approx([result["value"]], rel=1e-4)


def test_a_run_is_named_by_its_overrides():
    assert call("train", *QUICK, "A=[1.25]").code == 0
    [folder] = Path("outputs").iterdir()
    assert folder.name.endswith("_A=1.25,evaluation.paths=2000,solver=monte_carlo")


def test_a_feedback_policy_has_no_threshold_and_a_tuned_rule_reports_its_own(feedback):
    assert (feedback.result["policy"], feedback.result["A"]) == ("feedback", None)
    tuned = renewcap.solve(solver=CONTROL, policy="threshold", A=0.5, paths=2000)
    assert tuned.result["A"] == tuned.solution.policy.A != 0.5


def test_value_broadcasts_its_arguments(valued):
    t, c = np.array([0.0, 0.5, 1.0]), np.array([[0.0], [0.2], [0.5]])
    values = valued.value(t, np.full((3, 1), 0.4), [0.7] * 3, c)
    assert isinstance(values, np.ndarray) and values.shape == (3,)
    np.testing.assert_array_equal(valued.value(t, 0.4, 0.7, c[:, 0]), values)
    assert values[-1] == pytest.approx(0.1 * 0.5)  # at the horizon, only the capacity is left to pay for
    assert valued.value([], [], [], []).shape == (0,)


@pytest.mark.parametrize(
    ("state", "named"),
    [
        ((2, 0.4, 0.7, 0), "t = 2 is not allowed: it must be between 0 and 1"),
        ((0, 40, 0.7, 0), "v = 40 is not allowed"),
        ((0, 0.4, np.nan, 0), "d = nan is not allowed"),
        ((0, 0.4, 0.7, [[0, 0]]), "a column per site"),
        (([0, 1], 0.4, [1, 2, 3], 0), "t has 2, d has 3"),
    ],
)
def test_a_state_outside_the_model_is_named(valued, state, named):
    with pytest.raises(ValueError, match=named):
        valued.value(*state)


def test_install_takes_the_source_by_index_or_by_name(feedback):
    amounts = feedback.install(0.1, 0.4, 0.7, [0, 0, 100], source=[0, 1, 0])
    assert amounts.shape == (3, 1) and (amounts[:2] > 0).all() and amounts[2] == 0
    by_name = feedback.install(0.1, 0.4, 0.7, [0, 0, 100], source=["weather", "common", "weather"])
    np.testing.assert_array_equal(by_name, amounts)


def test_install_on_dates_keeps_to_the_build_rate():
    slow = model(changes={"sites.wind.build_rate": 1.0})
    run = renewcap.solve(slow, "monte_carlo", {"name": "dated_threshold", "gain": 1}, A=0.9, paths=100)
    assert run.install(0.75, 0.4, 0.7, [0, 0.5])[:, 0] == pytest.approx([0.5, 0.25])


def test_a_question_that_a_run_cannot_answer_says_why(valued, feedback):
    with pytest.raises(ValueError, match="use solver=dbdp_jump"):
        feedback.value(*STATE)
    with pytest.raises(ValueError, match="give source"):
        feedback.install(*STATE)
    with pytest.raises(ValueError, match="depends on the size of the jump"):
        valued.install(*STATE, source=0)


def test_solve_takes_a_model_in_any_form_and_leaves_no_files():
    forms = ("paper", model(), model_data(), ROOT / "conf" / "model" / "paper.yaml")
    results = [renewcap.solve(form, "monte_carlo", A=np.float64(1), paths=100).result for form in forms]
    assert len({result["value"] for result in results}) == 1
    assert renewcap.solve(solver="monte_carlo", A=1, paths=100, seed=1).result["value"] != results[0]["value"]
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("solver", "named"), [("small_bsde", "by time step 5"), ("small_control", "at update")]
)
def test_a_loss_that_is_not_finite_fails_the_run(solver, named):
    arguments = (f"solver={solver}", "policy=scripted", "hydra.run.dir=run")
    Path("run.nan").touch()
    assert f"not finite {named}" in refusal("train", *SMALL, *arguments)
    run = renewcap.load("run")
    assert run.result["status"] == "failed" and named in run.result["failure"]
    with pytest.raises(ValueError, match="its status is failed"):
        run.value(*STATE)


@pytest.mark.parametrize("name", ["my runs/prévision (1), [v2]", "l'été=2030"])
def test_a_folder_may_have_any_name_and_may_move(name, valued):
    train(name, *SMALL, "solver=small_bsde")
    shutil.copytree(name, "copy")
    shutil.rmtree(name)
    np.testing.assert_array_equal(renewcap.load("copy").value(*STATE), valued.value(*STATE))
    sweep(name, *QUICK, "A=1,1.5")
    assert renewcap.load(name).result["A"] == 1.5


def test_a_newer_format_is_refused_and_left_as_it_was():
    sweep("s", *QUICK, "A=1,2")
    edit("s/summary.json", {"format": 2})
    edit("s/A=1/result.json", {"format": 2})
    before = contents("s")
    for folder in ("s", "s/A=1"):
        with pytest.raises(ValueError, match=r"has format 2.*upgrade"):
            renewcap.load(folder)
    assert "has format 2" in refusal("train", *QUICK, "A=1", "hydra.run.dir=s/A=1")
    assert "has format 2" in refusal("sweep", *QUICK, "A=1,2", "hydra.sweep.dir=s")
    assert contents("s") == before


def test_a_folder_without_a_run_is_named():
    with pytest.raises(ValueError, match=r"nowhere holds no result\.json"):
        renewcap.load("nowhere")


# Permissions do not bind root, so it becomes nobody, after a first command has imported all that it needs.
UNPRIVILEGED = """
import os, sys
from commands import call

call(*sys.argv[2:], "hydra.run.dir=/dev/null/a", "hydra.sweep.dir=/dev/null/a")
os.chdir(sys.argv[1])
if os.geteuid() == 0:
    os.seteuid(65534)
outcome = call(*sys.argv[2:])
print(outcome.code, outcome.err)
"""


@pytest.mark.parametrize("command", [("train",), ("sweep", "A=1,2", "hydra.sweep.dir=.")])
def test_a_read_only_folder_is_named(command):
    with tempfile.TemporaryDirectory() as folder:
        Path(folder).chmod(0o555)
        outcome = python("-c", UNPRIVILEGED, folder, *command)
        assert outcome.out.startswith("1 error: cannot"), outcome
        assert "Permission denied; choose a writable folder" in outcome.out


def test_a_full_disk_is_named_and_leaves_no_half_written_file(monkeypatch):
    def fill_up(descriptor):
        if Path("run/checkpoints").exists():
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        assert "No space left" in refusal("train", *QUICK, "hydra.run.dir=run")
    assert not list(Path("run/checkpoints").iterdir())
    assert train("run", *QUICK)["status"] == "ok"


class Payload:
    def __reduce__(self):
        return Path.touch, (Path("executed"),)


def test_loading_imports_a_rule_only_on_trust(monkeypatch):
    train("run", *SMALL, "solver=small_bsde", "policy=dated_threshold")
    Path("theirs.py").write_text(
        "open('executed', 'w').close()\n"
        "from renewcap.policies.rules import DatedThreshold\n"
        "class Theirs(DatedThreshold): pass\n"
    )
    config = Path("run/config.yaml")
    config.write_text(config.read_text().replace("name: dated_threshold", "_target_: theirs.Theirs"))
    monkeypatch.syspath_prepend(Path.cwd())

    run = renewcap.load("run")
    assert run.value(*STATE).shape == (1,)
    with pytest.raises(ValueError, match="trust=True"):
        run.install(*STATE)
    assert not Path("executed").exists()

    assert renewcap.load("run", trust=True).install(*STATE) > 0
    assert Path("executed").exists()
    del sys.modules["theirs"]


def test_loading_runs_nothing_from_a_checkpoint_or_a_config():
    train("run", *QUICK)
    torch.save({"format": 1, "state": Payload()}, "run/checkpoints/solution.pt")
    with pytest.raises(ValueError, match="holds more than tensors"):
        renewcap.load("run").value(*STATE)
    config = Path("run/config.yaml")
    honest = config.read_text()
    for seed in ("!!python/object/apply:os.mkdir [executed]", "${oc.env:HOME}", "{_target_: os.mkdir}"):
        config.write_text(honest.replace("seed: 0", f"seed: {seed}"))
        with pytest.raises(ValueError, match=r"damaged|seed = '\$\{oc|seed = \{"):
            renewcap.load("run")
    assert not Path("executed").exists()
