"""What a sweep runs, what it concludes, and what it does with a folder that it has seen before."""

import csv
import shutil
from collections import Counter
from pathlib import Path
from statistics import fmean

import pytest
from commands import QUICK, SMALL, answer, call, contents, read, refusal, sweep, train

import renewcap
from renewcap._utils.memory import MemoryLimit
from renewcap.launch.command import Command
from renewcap.launch.points import grid_points
from renewcap.scenarios import reuse
from renewcap.scenarios.sampler import Sampler

pytestmark = pytest.mark.usefixtures("scratch")


def planned(*arguments):
    return grid_points(Command("sweep", arguments))


def thresholds(*arguments):
    return [point.task.policy.A for point in planned(*arguments)]


def test_the_default_is_the_papers_grid():
    assert thresholds() == pytest.approx([3 * i / 19 for i in range(20)])
    assert thresholds("policy.gain=1", "sweep.low=1", "sweep.high=2", "sweep.points=3") == [1, 1.5, 2]


def test_a_float_range_has_no_rounding_noise():
    assert thresholds("A=range(0,3,0.15)") == [15 * i / 100 for i in range(21)]
    summary, outcome = sweep("s", *QUICK, "A=range(1.05,1.4,0.15)")
    assert [point["name"] for point in summary["points"]] == ["A=1.05", "A=1.2", "A=1.35"]
    assert read("s/A=1.35/result.json")["A"] == 1.35
    written = Path("s/summary.csv").read_text() + Path("s/A=1.35/config.yaml").read_text()
    assert "1.3499" not in outcome.out + written


def test_points_that_repeat_another_run_once():
    assert thresholds("A=1,1.0,2") == [1, 2]
    assert len(planned("solver=deep_control", "A=1,2", "seed=0,1")) == 2  # feedback has no A


def test_thresholds_that_print_alike_get_folders_of_their_own():
    summary, _ = sweep("s", *QUICK, "A=1.00000001,1.00000002")
    assert [renewcap.load(point["dir"]).result["A"] for point in summary["points"]] == [
        1.00000001,
        1.00000002,
    ]


def test_the_summary_has_every_result_and_the_best():
    summary, outcome = sweep("s", *SMALL, "solver=small_bsde", "A=0,1.5,3")
    [group], best = summary["groups"], summary["best"]
    assert summary["format"] == 1 and best == group["best"]
    for point in summary["points"]:
        assert read(point["dir"], "result.json").items() <= point.items()
    assert (best["A"], best["cost"]["mean"]) == (1.5, min(p["cost"]["mean"] for p in summary["points"]))
    assert group["lowest_value"]["value"] == min(point["value"] for point in summary["points"])
    assert "A* = 1.5, at a cost of" in outcome.out and "lowest Y(0): A=1.5" in outcome.out
    assert "tied" not in outcome.out and "edge" not in outcome.out
    assert "next to nothing" not in outcome.err  # true of A=0, and no news
    with Path("s/summary.csv").open(newline="") as file:
        rows = [(float(row["A"]), float(row["cost_mean"])) for row in csv.DictReader(file)]
    assert rows == [(point["A"], point["cost"]["mean"]) for point in summary["points"]]
    assert answer(summary["points"][1]) == answer(train("alone", *SMALL, "solver=small_bsde", "A=1.5"))


@pytest.mark.parametrize("other", ["policy.gain=2", "seed=0,1", "model.sites.wind.unit_cost=0.1,0.2"])
def test_a_worker_draws_paths_once_and_no_point_depends_on_those_before_it(other, monkeypatch):
    drawn, draw = [], Sampler.continue_from
    monkeypatch.setattr(Sampler, "continue_from", lambda *given: drawn.append(1) or draw(*given))
    monkeypatch.setattr(reuse, "_store", reuse._Store())
    points = sweep("s", *QUICK, other, "A=1,1.5,2")[0]["points"]
    together = len(drawn)
    for number, point in enumerate(points):
        assert answer(train(f"alone-{number}", *point["overrides"])) == answer(point)
    assert len(drawn) - together == 3 * together


def test_a_worker_keeps_no_paths_where_memory_is_short(monkeypatch):
    monkeypatch.setattr(reuse, "_store", reuse._Store())
    monkeypatch.setattr("renewcap.launch.worker.memory_of", lambda _: MemoryLimit(2**29, "it has"))
    sweep("s", *QUICK, "A=1,2")
    assert reuse._store.used == 0


def test_shared_paths_tell_close_neighbours_apart():
    summary, _ = sweep("s", *QUICK, "A=1,1.01")
    worse = summary["groups"][0]["candidates"][0]
    assert worse["difference"]["stderr"] < worse["cost"]["stderr"] / 10
    assert not worse["tied"]


def test_ties_are_named():
    # Neither rule ever builds, as V starts at 0.4 and hardly falls.
    summary, outcome = sweep("s", *QUICK, "A=0,0.1")
    assert [candidate["tied"] for candidate in summary["groups"][0]["candidates"]] == [False, True]
    assert "tied with the best: A=0.1" in outcome.out
    assert "next to nothing" in outcome.err


@pytest.mark.parametrize(
    ("swept", "edge"),
    [("A=0.5,1", "highest A"), ("A=2,3", "lowest A"), ("policy.gain=0.5,1", "highest policy")],
)
def test_a_best_on_the_edge_is_named(swept, edge):
    assert f"on the grid's edge, at the {edge}" in sweep("s", *QUICK, swept)[1].out


def test_seeds_are_averaged():
    summary, _ = sweep("s", *QUICK, "A=1,1.5", "seed=0,1")
    costs = [point["cost"]["mean"] for point in summary["points"] if point["A"] == 1.5]
    assert len(set(costs)) == 2 and len(summary["groups"][0]["candidates"]) == 2
    assert summary["best"]["seeds"] == [0, 1]
    assert summary["best"]["cost"]["mean"] == pytest.approx(fmean(costs))


def test_a_seed_that_failed_for_one_candidate_counts_for_none():
    Path("s").mkdir()
    Path("s/A=1,seed=1.fail").touch()
    arguments = ("solver=monte_carlo", "policy=scripted", "A=1,1.5", "seed=0,1", "hardware.workers=1")
    assert call("sweep", *SMALL, *arguments, "hydra.sweep.dir=s").code == 1
    assert [candidate["seeds"] for candidate in read("s/summary.json")["groups"][0]["candidates"]] == [
        [0],
        [0],
    ]


def test_each_model_has_its_own_best():
    summary, _ = sweep("s", *QUICK, "A=0,1.5", "model.sites.wind.unit_cost=0.1,10")
    assert summary["best"] is None
    assert [group["best"]["A"] for group in summary["groups"]] == [1.5, 0]
    with pytest.raises(ValueError, match="a best run for each model"):
        renewcap.load("s")


def test_thresholds_per_site_are_swept_as_lists():
    arguments = ("solver=monte_carlo", "model=three_sites", "evaluation.paths=50")
    summary, _ = sweep("s", *arguments, "A=[0.1,0.1,0.1],[0.1,0.2,0.1]")
    assert [point["name"] for point in summary["points"]] == ["A=0.1_0.1_0.1", "A=0.1_0.2_0.1"]
    assert [(edge["key"], edge["site"]) for edge in summary["groups"][0]["edges"]] == [("A", 1)]


def test_a_sweep_gains_points_and_skips_those_that_have_finished():
    sweep("s", *QUICK, "A=1,2")
    before = contents("s/A=1"), contents("s/A=2")
    summary, outcome = sweep("s", *QUICK, "A=2,1.5,1")
    assert "2 of 3 points have already finished" in outcome.err
    assert (contents("s/A=1"), contents("s/A=2")) == before
    assert summary["best"]["A"] == 1.5


@pytest.mark.parametrize(
    ("command", "named"),
    [
        (("sweep", "A=1,2", "seed=1", "hydra.sweep.dir=s"), "in A=1, seed is 0 there and 1 here"),
        (("sweep", "A=1,3", "hydra.sweep.dir=s"), "its point A=2 is not in this one"),
        (("sweep", "A=1,2", "hydra.sweep.dir=s/A=1"), "holds a single run"),
        (("train", "hydra.run.dir=s"), "holds a sweep"),
    ],
)
def test_a_folder_with_another_sweep_is_refused_and_left_as_it_was(command, named):
    sweep("s", *QUICK, "A=1,2")
    before = contents("s")
    assert named in refusal(*command, *QUICK)
    assert contents("s") == before


def test_a_moved_sweep_loads_and_continues():
    summary, _ = sweep("s", *QUICK, "A=1,1.5")
    shutil.move("s", "moved")
    assert answer(renewcap.load("moved").result) == answer(summary["points"][1])
    again, outcome = sweep("moved", *QUICK, "A=1,1.5")
    assert "2 of 2 points have already finished" in outcome.err
    assert Path(again["best"]["dir"]).samefile("moved/A=1.5")


def test_train_with_the_multirun_flag_sweeps_and_hydra_can_name_the_folders():
    folders = ("hydra.sweep.dir=s", "hydra.sweep.subdir=${hydra.job.num}")
    assert call("train", "-m", *QUICK, "A=1,2", "hardware.workers=1", *folders).code == 0
    assert [read("s", number, "result.json")["A"] for number in "01"] == [1, 2]


def test_a_points_command_repeats_it_alone():
    summary, _ = sweep("s", *QUICK, "A=1,2")
    point = summary["points"][1]
    _, arguments = point["command"].split(" train ")
    assert answer(train("alone", *arguments.split())) == answer(point)


def test_a_point_survives_its_files_being_open_as_on_windows(monkeypatch):
    attempts, replace = Counter(), Path.replace

    def denied_twice(source, target):
        attempts[target] += 1
        if attempts[target] % 3:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", denied_twice)
    assert sweep("s", *QUICK, "A=1,1.5")[0]["best"]["A"] == 1.5
    assert attempts[Path("s/A=1/result.json").absolute()] >= 9  # pending, running and ok
