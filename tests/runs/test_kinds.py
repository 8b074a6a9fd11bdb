"""A new kind of job needs one class, and no change to folders, commands or sweeps."""

import sys
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from commands import call, refusal, sweep

import renewcap
from renewcap._utils.memory import Footprint
from renewcap.reporting.page import Page
from renewcap.reporting.tables import Printout
from renewcap.runs import kinds
from renewcap.runs.config import SharedKeys, build_task
from renewcap.runs.kinds.base import Answer, Job
from renewcap.runs.run import BaseRun
from renewcap.solvers.monte_carlo import MonteCarloSettings
from renewcap.training.settings import Training


class Keys(SharedKeys):
    square: float


@dataclass(frozen=True)
class SquareTask:
    number: float
    seed: int
    training: Training
    solver = MonteCarloSettings()
    warnings = ()


class SquareJob(Job):
    name, noun, subject, keys = "square", "a square", "solver", ("square",)
    task_type, run_type, uses_torch = SquareTask, BaseRun, False

    claims = classmethod(lambda cls, config: "square" in config)
    default_choices = classmethod(lambda cls, config: {"solver": "monte_carlo"})
    summary = classmethod(lambda cls, run: Printout([f"The square is {run.result['value']:g}."]))
    report = classmethod(lambda cls, run, folder: Page("A square", []))
    sweep_summary = classmethod(lambda cls, summary, folder: Printout([f"{len(summary['points'])} squares"]))
    sweep_report = classmethod(lambda cls, summary, folder, trust: Page("Squares", []))

    @classmethod
    def parse(cls, config, context):
        keys = Keys.parse(config)
        return SquareTask(keys.square, keys.seed, context.training)

    def describe(self):
        return {"square": self.task.number, "seed": self.task.seed, "solver": self.task.solver.model_dump()}

    def footprint(self):
        return Footprint(lambda sizes: 1e8, {}, {})

    def stages(self):
        return {"solving": 1}

    def solve(self, monitor):
        monitor.log("square", 0, self.task.number**2)
        return {"square": np.array([self.task.number]) ** 2}

    def check(self, state, monitor):
        return Answer(float(state["square"][0]))


@pytest.fixture
def squares(monkeypatch):
    monkeypatch.setitem(sys.modules, "renewcap.runs.kinds.square", SimpleNamespace(SquareJob=SquareJob))
    monkeypatch.setattr(kinds, "_KINDS", ("square:SquareJob", *kinds._KINDS))
    kinds.kinds.cache_clear()
    yield
    kinds.kinds.cache_clear()


@pytest.mark.usefixtures("scratch", "squares")
def test_a_new_kind_gets_runs_folders_loading_and_sweeps():
    assert "The square is 9." in call("train", "+square=3", "hydra.run.dir=run").out
    assert (
        renewcap.load("run").curves == {"square": [(0, 9)]} and Path("run/checkpoints/solution.npz").exists()
    )
    assert "square is 3.0 there" in refusal("train", "+square=4", "hydra.run.dir=run")
    assert "a square has no use for it" in refusal("train", "+square=3", "A=1")
    assert "this run solves a square" in refusal("compare", "run")

    summary, outcome = sweep("s", "+square=1,2")
    assert [point["value"] for point in summary["points"]] == [1, 4] and "2 squares" in outcome.out


def test_a_longer_final_check_gets_more_of_the_progress_bar():
    def share_of_the_check(model, paths):
        config = {"model": renewcap.Model.load(model), "solver": {"name": "dbdp_jump"}}
        task = build_task(
            config | {"policy": {"name": "threshold"}, "evaluation": {"paths": paths}}, trust=True
        )
        stages = kinds.job_of(task).stages()
        return stages["evaluating"] / sum(stages.values())

    assert share_of_the_check("paper", 1000) < 0.01 < share_of_the_check("paper", None) < 0.5
    assert share_of_the_check("three_sites", None) > 0.5
