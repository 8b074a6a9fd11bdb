"""Every shipped config runs, and a user's own are found."""

import math
from pathlib import Path

import pandas as pd
import pytest
import yaml
from commands import QUICK, refusal, sweep, train
from omegaconf import OmegaConf
from problems import ROOT, model, model_data

import renewcap
from renewcap.launch.command import Command
from renewcap.policies.rules import POLICIES
from renewcap.runs.presentation import present_sweep
from renewcap.solvers.contract import solvers
from renewcap.solvers.task import Task

pytestmark = pytest.mark.usefixtures("scratch", "small_pilot")

SHORT_BSDE = ("solver.steps=2", "solver.paths=128", "solver.first_updates=3", "solver.updates=2")
SHORTENED = {
    "solver=dbdp_jump": (*SHORT_BSDE, "solver.tolerance=1"),
    "solver=deep_control": ("solver.updates=2", "solver.batch_size=16"),
    "solver=monte_carlo": (),
    "solver=grid": ("model.horizon=0.1", "solver.points=8"),
    "policy=feedback": ("solver=deep_control", "solver.updates=2", "solver.batch_size=16"),
    "policy=fixed_plan": ("solver=deep_control", "solver.updates=2", "policy.decisions_per_year=2"),
    "experiment=paper_bsde": SHORT_BSDE,
    "experiment=paper_control": ("solver.updates=2", "solver.batch_size=16"),
}
# Three cannot run alone: the tests of hardware, of sweeps and of plans cover them.
SHIPPED = sorted(
    {
        f"{file.parent.name}={file.stem}"
        for file in ROOT.glob("conf/*/*.yaml")
        if file.parent.name != "problem"
    }
    - {"hardware=gpu", "hardware=slurm", "solver=benders"}
)


def task(*arguments):
    command = Command("train", arguments)
    return command.request(command.overrides).task


def write_model(path, changes, encoding="utf-8"):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(yaml.safe_dump(model_data("paper", changes), sort_keys=False), encoding)


@pytest.mark.parametrize("choice", SHIPPED)
def test_every_shipped_config_runs(choice):
    shortened = SHORTENED.get(choice, ("solver=monte_carlo", "model.horizon=0.25"))
    result = train("run", choice, *shortened, "evaluation.paths=50")
    assert math.isfinite(result["value"]) and result["cost"]["mean"] > 0


@pytest.mark.parametrize("name", solvers())
def test_a_solvers_file_states_every_default(name):
    stated = OmegaConf.to_container(OmegaConf.load(ROOT / "conf" / "solver" / f"{name}.yaml"))
    stated.pop("defaults", None)
    assert stated == solvers()[name].settings().model_dump()


def test_the_command_line_and_python_have_the_same_defaults():
    assert task() == Task(model(), solvers()["dbdp_jump"].settings(), POLICIES["threshold"]())
    for name, kind in POLICIES.items():
        dates = {"decisions_per_year": 2} if name == "fixed_plan" else {}  # it has no default
        given = [f"policy.{key}={value}" for key, value in dates.items()]
        assert task("solver=deep_control", f"policy={name}", *given).policy == kind(**dates)


@pytest.mark.parametrize("choice", ["solver=deep_control", "experiment=paper_control"])
def test_deep_control_looks_for_feedback_unless_given_a_rule(choice):
    assert task(choice).policy == POLICIES["feedback"]()
    assert task(choice, "policy=threshold").policy == POLICIES["threshold"]()


def test_an_optional_key_needs_no_plus():
    for prefix in ("", "+", "++"):
        assert task(f"{prefix}model.sites.wind.build_rate=2").model.sites["wind"].build_rate == 2
    assert task("+experiment=paper_bsde") == task("experiment=paper_bsde")


@pytest.mark.parametrize("name", ["mine", "paper", "Süd 2030"])
def test_a_users_model_is_found_and_wins_over_a_shipped_one(name):
    write_model(f"conf/model/{name}.yaml", {"horizon": 2})
    write_model(f"else where/model/{name}.yaml", {"horizon": 3}, "utf-16")
    assert task(f"model={name}").model.horizon == renewcap.Model.load(name).horizon == 2
    assert task("--config-dir", "else where", f"model={name}").model.horizon == 3


@pytest.mark.parametrize("top", ["", "---\n", "# Für Süd\n# @author A. N. Other\n"])
def test_the_package_line_may_follow_others(top):
    Path("conf/experiment").mkdir(parents=True)
    Path("conf/experiment/mine.yaml").write_text(f"{top}# @package _global_\nseed: 7\n", "utf-8-sig")
    assert task("experiment=mine").seed == 7


def test_a_users_model_reaches_the_points_of_a_sweep():
    write_model("own/model/mine.yaml", {"horizon": 2})
    summary, _ = sweep("s", "--config-dir", "own", *QUICK, "model=paper,mine")
    assert [renewcap.load(point["dir"]).model.horizon for point in summary["points"]] == [1, 2]


def test_sites_keep_names_that_yaml_or_hydra_would_misread():
    site = model_data()["sites"]["wind"]
    write_model("conf/model/mine.yaml", {"sites": {"NO": site, "2030": site, "St. Ägyd": site}})
    train("run", *QUICK, "model=mine", "model.sites.St. Ägyd.unit_cost=0.5")
    costs = {name: site.unit_cost for name, site in renewcap.load("run").model.sites.items()}
    assert list(costs.items()) == [("NO", 0.1), ("2030", 0.1), ("St. Ägyd", 0.5)]


def test_another_projects_primary_config_is_ignored():
    expected = task()
    Path("conf").mkdir()
    Path("conf/config.yaml").write_text("database: postgres\n")
    assert task() == expected


def test_a_run_folder_is_not_taken_for_a_conf_folder():
    train("run", *QUICK)
    assert "is a run, not a conf folder" in refusal("train", "--config-dir", "run")


@pytest.mark.parametrize(
    ("file", "text", "named"),
    [
        ("model/bad", "horizon: 1\n\tsites: 2\n", "bad.yaml, line 2"),
        ("model/bad", "horizon: 1\nhorizon: 2\n", "appears twice"),
        ("model/bad", "", "holds no model"),
        ("solver/bad", "name: [", "bad.yaml, line 1"),
        ("solver/bad", "steps: 3", "solver.name"),
    ],
)
def test_a_users_broken_file_is_named(file, text, named):
    path = Path("conf", f"{file}.yaml")
    path.parent.mkdir(parents=True)
    path.write_text(text)
    assert named in refusal("train", file.replace("/", "="))


def test_a_sweep_of_models_states_their_caveats_and_each_choices_risk(monkeypatch):
    monkeypatch.setattr("renewcap.cli.sweep.present_sweep", present_sweep)
    points = ("model=paper,germany_daily", "model.horizon=0.1", "A=1,2", "evaluation.paths=40")
    summary, outcome = sweep("s", "solver=monte_carlo", *points)
    cost = summary["points"][0]["cost"]
    for text in (outcome.out, Path("s/report.html").read_text()):
        assert text.count("fitted to daily means") == 1
        assert f"{cost['quantile_5']:.4g}" in text and "5% to 95%" in text and "worst 5%" in text
    assert pd.read_csv("s/summary.csv")["cost_worst_5_percent"][0] == pytest.approx(cost["worst_5_percent"])


@pytest.mark.parametrize("header", ["load ${oc.env:HOME}", "load ${price}", "load \\${a} ${"])
def test_what_a_model_quotes_from_data_is_never_interpolated(header):
    fitted = renewcap.Model.load("germany_daily").model_dump(mode="json")
    fitted["calibration"]["demand"]["column"] = header
    Path("conf/model").mkdir(parents=True)
    Path("conf/model/mine.yaml").write_text(yaml.safe_dump(fitted))
    assert task("model=mine", "solver=monte_carlo").model.calibration.demand.column == header
