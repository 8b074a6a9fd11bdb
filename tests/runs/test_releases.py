"""What earlier releases stored still opens, gives the answers that it gave then, and continues."""

import gzip
import importlib
import pickle
import shlex
import shutil

import numpy as np
import pytest
import stored_code
from commands import call, read
from problems import DATA, ROOT

import renewcap
from renewcap.compat import MOVED_MODULES
from renewcap.runs.checkpoints import read_checkpoint
from renewcap.runs.folder import RunFolder
from renewcap.runs.recorder import Recorder

RELEASES = DATA / "releases"
VERSIONS = sorted(file.parent for file in RELEASES.glob("*/answers.json"))
FOLDERS = sorted(file.parent for file in (*DATA.glob("format_1/*/*.json"), *RELEASES.glob("*/*/result.json")))
INTERRUPTED = [folder for folder in FOLDERS if folder.name.startswith("interrupted")]
FINISHED = [folder for folder in FOLDERS if folder not in INTERRUPTED]


def short_name(path):
    return str(path.relative_to(DATA)).removeprefix("releases/")


def questions(about):
    for version in VERSIONS:
        for asked in read(version, "answers.json")[about]:
            yield pytest.param(version, asked, id=f"{version.name}/{asked['of']}.{asked['method']}")


def assert_same_answer(subject, asked):
    answer = getattr(subject, asked["method"])(**asked["arguments"])
    np.testing.assert_allclose(answer, asked["answer"], rtol=1e-4, atol=1e-5)


def unpickle(version, name):
    return pickle.loads(gzip.decompress((version / "pickles" / f"{name}.pkl.gz").read_bytes()))


def repeat_command(folder):
    """Give a copy of `folder` the command that made it."""
    shutil.copytree(folder, "run")
    stored = read("run", "summary.json" if folder.name == "sweep" else "result.json")
    if stored.get("kind") == "system":  # its files are gone, and the folder stands for them
        return call("plan", "run")
    _, command, *overrides = shlex.split(stored["command"])
    return call(command, *overrides, "hydra.run.dir=run", "hydra.sweep.dir=run")


@pytest.mark.parametrize("folder", FINISHED, ids=short_name)
def test_a_stored_run_opens_whole(folder):
    run = renewcap.load(folder, trust=True)
    assert run.result.items() >= read(run.folder, "result.json").items()
    if run.result["kind"] == "capacity":
        assert run.model.fingerprint == run.result["model_hash"]
        assert run.solution.value == pytest.approx(run.result["value"], rel=1e-5)
    if run.result["kind"] == "system":
        assert run.years["cost"] @ run.years["weight"] == pytest.approx(run.result["cost"]["mean"], rel=1e-5)
        assert run.dispatch(2026)["unmet"].mean() * 8766 == pytest.approx(run.outcome.yearly.unmet_mwh[1])


@pytest.mark.parametrize(
    "asked", read(DATA, "format_1/answers.json"), ids=lambda a: f"{a['run']}.{a['method']}"
)
def test_a_run_of_the_first_release_gives_the_same_answers(asked):
    assert_same_answer(renewcap.load(DATA / "format_1" / asked["run"]), asked)


@pytest.mark.parametrize(("version", "asked"), list(questions("runs")))
def test_a_stored_run_gives_the_same_answers(version, asked):
    assert_same_answer(renewcap.load(version / asked["of"], trust=True), asked)


@pytest.mark.usefixtures("scratch")
@pytest.mark.parametrize("folder", FINISHED, ids=short_name)
def test_its_command_finds_the_work_done(folder):
    outcome = repeat_command(folder)
    assert outcome.code == 0 and "already finished" in outcome.err, outcome.err


@pytest.mark.usefixtures("scratch", "small_pilot")
@pytest.mark.parametrize("folder", INTERRUPTED, ids=short_name)
def test_an_interrupted_run_continues_from_its_checkpoint_in_a_clone(folder, monkeypatch):
    resume, snapshots = Recorder.resume, []
    monkeypatch.setattr(Recorder, "resume", lambda self: snapshots.append(resume(self)) or snapshots[-1])
    shutil.copytree(ROOT / "conf", "conf")
    outcome = repeat_command(folder)
    assert outcome.code == 0 and "damaged" not in outcome.err, outcome.err
    assert snapshots and snapshots[0] is not None

    curves = renewcap.load("run").curves
    for tag, points in read_checkpoint(RunFolder(folder).snapshot_file).curves.items():
        assert np.array_equal(curves[tag][: len(points)], points)


@pytest.mark.parametrize(("version", "asked"), list(questions("pickles")))
def test_a_pickle_gives_the_same_answers(version, asked):
    assert_same_answer(unpickle(version, asked["of"]), asked)


@pytest.mark.parametrize("version", VERSIONS[:2], ids=short_name)
def test_pickled_models_rules_and_problems_can_be_used(version):
    model, rule = unpickle(version, "model"), unpickle(version, "own_rule")
    assert renewcap.Model.load(model.model_dump()) == model
    assert rule == stored_code.Reserve(A=1, decisions_per_year=2)
    assert unpickle(version, "jump_problem") == stored_code.jump_problem()

    run = unpickle(version, "own_rule_run")
    again = renewcap.solve(run.model, "monte_carlo", rule, paths=20)
    assert again.result["model_hash"] == run.result["model_hash"]
    assert again.result["cost"]["mean"] == pytest.approx(run.result["cost"]["mean"], rel=1e-5)


@pytest.mark.parametrize("name", ["bsde", "control", "grid", "own_rule", "problem"])
def test_a_pickled_solution_agrees_with_its_run(name):
    solution, run = (unpickle(RELEASES / "0.2.0", f"{name}_{part}") for part in ("solution", "run"))
    if name == "problem":
        assert solution.y0 == run.result["value"]
        np.testing.assert_allclose(solution.value(0.1, [[95.0]]), run.value(0.1, [[95.0]]), rtol=1e-5)
        return
    stand_in = pickle.loads(pickle.dumps(run))
    stand_in.solution = solution
    state = {"t": [0, 0.4], "v": [0.4, 0.7], "d": [0.7, 0.8], "c": [0, 0.2]}
    if name in ("bsde", "grid"):
        np.testing.assert_allclose(stand_in.value(**state), run.value(**state), rtol=1e-5)
    if name != "bsde":
        state["source"] = None if name == "own_rule" else 0
        np.testing.assert_allclose(stand_in.install(**state), run.install(**state), rtol=1e-5)


def test_the_imports_of_the_released_examples_work():
    assert callable(importlib.import_module("renewcap.history.simulate").simulate)
    assert importlib.import_module("renewcap.simulation.records").simulate_hours is renewcap.simulate_hours


def test_every_moved_module_leads_to_modules_that_exist():
    for old, homes in MOVED_MODULES.items():
        module = importlib.import_module(f"renewcap.{old}")
        assert not hasattr(module, "no_such_name")  # which looks in every home
        assert all(
            home not in MOVED_MODULES or importlib.import_module(f"renewcap.{home}").__file__
            for home in homes
        )
