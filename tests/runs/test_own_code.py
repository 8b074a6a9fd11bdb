"""Runs that hold a user's code: it is imported only on trust, and an edit of it is never passed over."""

import importlib
import multiprocessing
import pickle
import sys
from pathlib import Path

import joblib
import numpy as np
import pytest
from commands import QUICK, SMALL, call, contents, refusal, sweep, train

import renewcap

STATE = (0.5, 0.4, 0.7, 0.2)
SOURCE = """
open("imported", "w").close()
import own_code
from renewcap.policies.rules import Threshold
from torch import nn
from their_numbers import SCALE

class Rule(Threshold):
    def install(self, now):
        return SCALE * 1.0 * super().install(now)

def body(inputs, outputs):
    return nn.Sequential(nn.Linear(inputs, outputs), nn.Tanh())

class Watch(own_code.Watch): pass
class Lines(own_code.Lines): pass
class Adam(__import__("torch").optim.Adam): pass

def problem():
    return own_code.heat(2)

ready = problem()
"""
BSDE = (*SMALL, "solver=small_bsde")
RULE, NETWORK, PROBLEM = (
    "policy._target_=theirs.Rule",
    "solver.network._target_=theirs.body",
    "problem._target_=theirs.problem",
)


def forget():
    """As a new process would find things."""
    for name in ("theirs", "their_numbers"):
        sys.modules.pop(name, None)
    importlib.invalidate_caches()
    Path("imported").unlink(missing_ok=True)


def edit(old, new, file="theirs.py"):
    text = Path(file).read_text()
    assert old in text
    Path(file).write_text(text.replace(old, new))
    forget()


@pytest.fixture(autouse=True)
def theirs(scratch, small_pilot, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    Path("theirs.py").write_text(SOURCE)
    Path("their_numbers.py").write_text("SCALE = 1\nUNUSED = 1\n")
    yield
    forget()


@pytest.mark.parametrize(
    "change", [("1.0 *", "0.5 *"), ("SCALE = 1", "SCALE = 2", "their_numbers.py")], ids=["rule", "import"]
)
def test_a_sweep_gains_no_points_from_an_edited_rule(change):
    sweep("s", *QUICK, RULE, "A=1,2")
    before = contents("s")
    edit(*change)
    assert "theirs.Rule has been edited" in refusal("sweep", *QUICK, RULE, "A=1,2,3", "hydra.sweep.dir=s")
    assert contents("s") == before
    with pytest.warns(UserWarning, match="has been edited"):
        renewcap.load("s", trust=True)


def test_comments_and_code_that_a_rule_does_not_use_may_change():
    sweep("s", *QUICK, RULE, "A=1,2")
    edit("nn.Tanh()", "nn.ReLU()")
    edit("    def install", "    # The paper's.\n\n    def install")
    edit("UNUSED = 1", "UNUSED = 2", "their_numbers.py")
    assert "2 of 3 points have already finished" in sweep("s", *QUICK, RULE, "A=1,2,3")[1].err


@pytest.mark.parametrize(
    ("own", "change"),
    [(NETWORK, ("Tanh", "ReLU")), ("problem._target_=theirs.ready", ("heat(2)", "heat(3)"))],
    ids=["network", "problem"],
)
def test_an_edited_network_or_problem_is_refused(own, change):
    train("run", *BSDE, own)
    edit(*change)
    assert f"{own.partition('=')[2]} has been edited" in refusal("train", *BSDE, own, "hydra.run.dir=run")


def test_a_rule_that_failed_may_be_mended_in_its_folder():
    edit("1.0 *", "float('nan') *")
    assert call("train", *BSDE, RULE, "hydra.run.dir=run").code == 1
    edit("float('nan') *", "1.0 *")
    assert train("run", *BSDE, RULE)["value"] == train("shipped", *BSDE)["value"]


def test_a_rule_from_a_notebook_is_told_from_its_edited_self(monkeypatch):
    monkeypatch.setattr("renewcap.runs.from_python.present_run", lambda run: None)

    def solve(amount):
        cell = {"__name__": "cell", "Rule": renewcap.Rule}
        exec(f"class Mine(Rule):\n def install(self, now): return now.factor * {amount}", cell)
        return renewcap.solve("paper", "monte_carlo", cell["Mine"](), paths=100, folder="run")

    assert solve(0.1).result == solve(0.1).result
    with pytest.raises(ValueError, match="has been edited"):
        solve(0.2)


def test_what_only_training_uses_is_never_imported_on_loading():
    parts = ("+callbacks.mine._target_=theirs.Watch", "solver.optimizer._target_=theirs.Adam")
    result = train("run", *BSDE, *parts, "logger._target_=theirs.Lines", "logger.file=log.jsonl")
    forget()
    for trust in (False, True):
        value = renewcap.load("run", trust=trust).value(0, 0.4, 0.7, 0)
        assert value == pytest.approx([result["value"]], rel=1e-4)
    assert not Path("imported").exists()


@pytest.mark.parametrize(
    ("arguments", "ask"),
    [
        ((*BSDE, NETWORK), lambda run: run.value(*STATE)),
        ((*SMALL, "solver=small_control", "policy=feedback", NETWORK), lambda run: run.install(*STATE, 0)),
        ((*BSDE, PROBLEM), lambda run: run.value(0.5, [[0, 1]])),
    ],
    ids=["value", "policy", "problem"],
)
def test_a_network_or_a_problem_is_imported_only_on_trust(arguments, ask):
    result = train("run", *arguments)
    forget()

    run = renewcap.load("run")
    assert run.result == result and run.curves
    with pytest.raises(ValueError, match=r"theirs\.\w+, which loading does not run.*trust=True"):
        ask(pickle.loads(pickle.dumps(run)))
    assert "--trust" in refusal("report", "run")
    assert call("compare", "run").code == 1
    assert "holds a different run" in refusal("train", *BSDE, "hydra.run.dir=run")
    assert not Path("imported").exists()

    assert np.isfinite(ask(renewcap.load("run", trust=True))).all()
    assert Path("imported").exists()


def test_runs_and_solutions_go_through_pickle_and_joblib_after_use():
    train("run", *BSDE)
    train("control", *SMALL, "solver=small_control", "policy=feedback")
    detached = renewcap.solve(solver={"name": "grid", "points": 8}, model=short(), paths=100)
    for run in (renewcap.load("run"), detached):
        expected = run.value(0.05, *STATE[1:])
        joblib.dump(run, "run.joblib")
        for copy in (pickle.loads(pickle.dumps(run)), joblib.load("run.joblib")):
            np.testing.assert_array_equal(copy.value(0.05, *STATE[1:]), expected)
        assert pickle.loads(pickle.dumps(run.solution)).value == run.solution.value
    control = renewcap.load("control")
    expected = control.install(*STATE, 0)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(control)).install(*STATE, 0), expected)
    assert pickle.loads(pickle.dumps(control.solution)).value == control.solution.value


def short():
    return renewcap.Model.load("paper").model_dump() | {"horizon": 0.1}


@pytest.mark.slow
def test_runs_and_solutions_go_to_other_processes():
    train("run", *BSDE)
    train("problem", *BSDE, "problem=hjb", "problem.dim=2")
    run, solution = renewcap.load("run"), renewcap.load("problem").solution
    calls = [(run.value, STATE), (solution.value, (0.5, [[0.0, 1.0]]))]
    expected = [float(method(*state)[0]) for method, state in calls]
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        assert [float(pool.apply(method, state)[0]) for method, state in calls] == expected
    answers = joblib.Parallel(2)(joblib.delayed(method)(*state) for method, state in calls)
    assert [float(answer[0]) for answer in answers] == expected
