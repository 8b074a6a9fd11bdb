"""Hydra's own extension points: sweeper plugins, callbacks, the search path, globs and completion."""

import os
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from commands import QUICK, SMALL, call, contents, read, refusal, sweep, train
from own_code import notes
from problems import ROOT

import renewcap
from renewcap.launch.command import Command
from renewcap.launch.overrides import Override
from renewcap.launch.search import values_to_check

pytestmark = pytest.mark.usefixtures("scratch")

JOURNAL = "+hydra.callbacks.journal._target_=own_code.Journal"
OPTUNA = ("hydra/sweeper=optuna", "A=interval(0,3)")


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def experiment(name, params):
    write(f"conf/experiment/{name}.yaml", f"# @package _global_\nhydra: {{sweeper: {{params: {params}}}}}\n")


def test_optuna_finds_the_best_threshold_and_a_repeat_runs_nothing():
    summary, outcome = sweep("s", *QUICK, *OPTUNA, "hydra.sweeper.n_trials=12")
    best, costs = summary["best"], [point["cost"]["mean"] for point in summary["points"]]
    assert len(costs) == 12 and best["cost"]["mean"] == min(costs)
    assert min(costs) == pytest.approx(train("known", *QUICK, "A=1.58")["cost"]["mean"], rel=0.01)
    tried = [candidate["A"] for candidate in summary["groups"][0]["candidates"]]
    assert tried == sorted(tried)
    assert f"A* = {best['A']:.6g}" in outcome.out and renewcap.load("s").result["A"] == best["A"]
    assert str(best["cost"]["mean"]) in Path("s/optimization_results.yaml").read_text()

    before = [contents(point["dir"]) for point in summary["points"]]
    again, _ = sweep("s", *QUICK, *OPTUNA, "hydra.sweeper.n_trials=14")
    assert len(again["points"]) == 14
    assert [contents(point["dir"]) for point in summary["points"]] == before


def test_optuna_takes_choices_of_files_and_a_space_from_an_experiment():
    write(
        "conf/experiment/search.yaml",
        "# @package _global_\ndefaults: [{override /hydra/sweeper: optuna}]\n"
        "hydra: {sweeper: {n_trials: 4, params: {policy.gain: 'interval(1,2)', simulation: 'exact,euler'}}}",
    )
    summary, _ = sweep("s", *QUICK, "experiment=search")
    assert len({point["gain"] for point in summary["points"]}) == 4
    assert all(p["simulation"] == p["settings"]["simulation"] and p["A"] == 1.58 for p in summary["points"])


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (("hydra/sweeper=optuna", "A=interval(-1,3)"), "A = -1.0 is not allowed"),
        (("hydra/sweeper=optuna", "solver.depth=range(15,17)"), "solver.depth = 17 is not allowed"),
        (("hydra/sweeper=optuna", "A=range(3,0,-1)"), "must ascend"),
        (("A=interval(0,3)",), "search the interval with hydra/sweeper=optuna"),
    ],
)
def test_a_search_is_checked_before_any_work(arguments, named):
    assert named in refusal("sweep", *arguments)
    assert not list(Path().iterdir())


@pytest.mark.filterwarnings("ignore:The distribution is specified")
@pytest.mark.parametrize(
    ("text", "sampler"),
    [("range(0,2)", "tpe"), ("range(0,5,2)", "tpe"), ("range(0,1,0.25)", "tpe"), ("range(0,3)", "grid")],
)
def test_the_check_before_a_search_has_the_ends_of_what_optuna_tries(text, sampler):
    from hydra_plugins.hydra_optuna_sweeper import _impl as plugin

    distribution = plugin.create_params_from_overrides([f"A={text}"])[0]["A"]
    tried = [distribution.low, distribution.high]
    if sampler == "grid":
        tried = plugin.OptunaSweeperImpl._to_grid_sampler_choices(None, distribution)
    command = Command("sweep", ["hydra/sweeper=optuna", f"hydra/sweeper/sampler={sampler}"])
    values = values_to_check(Override("A", text), command.loader.compose(command.overrides), list)
    assert (values[0].value, values[-1].value) == (tried[0], tried[-1])


def test_each_swept_experiment_runs_its_own_grid():
    experiment("a", "{A: '1,2'}")
    experiment("b", "{A: '0.5,1.5,2.5', policy.gain: 1}")
    summary, _ = sweep("s", *QUICK, "experiment=a,b")
    ran = [(point["settings"]["experiment"], point["A"], point["gain"]) for point in summary["points"]]
    assert ran == [("a", 1, 2), ("a", 2, 2), ("b", 0.5, 1), ("b", 1.5, 1), ("b", 2.5, 1)]


def test_the_printed_config_leaves_out_what_only_other_kinds_of_job_read():
    printed = yaml.safe_load(call("train", "problem=hjb", "--cfg", "job").out)
    assert {"problem", "solver", "seed"} <= printed.keys() and not {"model", "policy", "A"} & printed.keys()


def test_a_single_run_does_not_pass_over_an_experiments_grid():
    experiment("a", "{A: '1,2'}")
    assert "hydra.sweeper.params" in call("train", *QUICK, "experiment=a").err


def test_a_callback_is_told_each_jobs_metric_or_its_failure():
    write("s/A=2.fail", "")
    points = ("policy=scripted", "solver=monte_carlo", "A=1,2", "hardware.workers=1")
    assert call("sweep", *SMALL, *points, JOURNAL, "hydra.sweep.dir=s").code == 1
    single = train("run", *QUICK, JOURNAL)
    assert notes("journal.jsonl") == [
        {"A": 1, "ok": True, "value": read("s/A=1/result.json")["cost"]["mean"]},
        {"A": 2, "ok": False, "value": "RuntimeError: told to fail"},
        {"A": 1.58, "ok": True, "value": single["cost"]["mean"]},
    ]


@pytest.mark.parametrize("path", ["[file://else]", "else"])
def test_the_search_path_finds_files(path):
    write("else/policy/gentle.yaml", "name: threshold\ngain: 0.5\n")
    result = train("run", *QUICK, f"hydra.searchpath={path}", "policy=gentle")
    assert result["gain"] == 0.5
    words = shlex.split(result["command"])
    assert call(*words[words.index("train") :]).code == 0


def test_a_glob_chooses_files_and_the_job_id_names_folders():
    globs = ("solver=glob(mon*)", "policy=glob(*threshold,exclude=dated*)", "evaluation.paths=100")
    summary, _ = sweep("s", *globs, "hydra.sweep.subdir=${hydra.job.id}")
    ran = [(Path(point["dir"]).name, point["solver"], point["policy"]) for point in summary["points"]]
    assert ran == [("0", "monte_carlo", "demand_threshold"), ("1", "monte_carlo", "threshold")]


@pytest.mark.parametrize(
    "command", [("train",), ("sweep", "A=1,2", "hardware.workers=1")], ids=lambda c: c[0]
)
def test_a_job_may_change_folder_and_keep_hydras_own_files(command):
    hydras = ("hydra.job.chdir=true", "hydra.output_subdir=.hydra", "hydra.run.dir=a", "hydra.sweep.dir=a")
    assert call(*command, *QUICK, *hydras).code == 0
    assert (renewcap.load("a").folder / ".hydra" / "overrides.yaml").exists()


@pytest.mark.parametrize(
    ("installer", "typed", "offered"),
    [
        ("renewcap train", "renewcap train solver=de", ["solver=deep_control"]),
        pytest.param("renewcap", "renewcap sw", ["sweep"], marks=pytest.mark.slow),
        pytest.param(
            "python train.py", "python train.py logg", ["logger.", "logger="], marks=pytest.mark.slow
        ),
    ],
)
def test_the_completion_that_is_installed_answers(installer, typed, offered):
    write("train.py", (ROOT / "train.py").read_text())
    script = f"""
        eval "$({installer} -sc install=bash)"
        COMP_LINE={shlex.quote(typed)} COMP_POINT={len(typed)} COMP_WORDS=({typed})
        COMP_CWORD=$(( ${{#COMP_WORDS[@]}} - 1 ))
        hydra_bash_completion
        echo "${{COMPREPLY[@]}}"
    """
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["bash", "-c", script], capture_output=True, text=True, env=os.environ | {"PATH": path}
    )
    assert (done.stdout.split(), done.stderr) == (offered, "")
