"""`renewcap plan` and `renewcap.plan`: overrides, sweeps, the folder's hours, resuming and refusals."""

import pickle
import shlex
import shutil
import signal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from commands import SUPPORT, answer, call, contents, python, read, refusal, train
from pages import draw_cheaply
from small_system import SYSTEM, hours, write_system

import renewcap
from renewcap.launch.command import Command
from renewcap.runs.presentation import present_sweep
from renewcap.runs.recorder import Recorder
from renewcap.system.planning import PlanningProblem

pytestmark = [pytest.mark.usefixtures("system"), pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture
def system(scratch):
    return write_system()


def plan(folder, *arguments, file="system.yaml"):
    """Return the result of a plan that must succeed."""
    outcome = call("plan", file, *arguments, f"hydra.run.dir={folder}")
    assert outcome.code == 0, outcome.err
    return read(folder, "result.json")


def as_dict(**changes):
    return yaml.safe_load(SYSTEM) | changes


def test_a_plan_runs_from_start_to_exit_without_torch():
    program = (
        "import sys, renewcap; from renewcap.cli.main import main;"
        "assert main(['plan', 'system.yaml', 'hydra.run.dir=run']) == 0;"
        "renewcap.plan('system.yaml');"
        "run = renewcap.load('run'); run.years, run.orders(), run.dispatch(2026), run.curves;"
        "assert not {'torch', 'pytorch_lightning'} & set(sys.modules)"
    )
    outcome = python("-c", program)
    assert outcome.code == 0, outcome.err
    names = {file.name for file in Path("run").rglob("*")}
    assert names >= {"report.html", "years.csv", "hours.npz", "solution.npz", "result.json", "config.yaml"}
    assert any(name.startswith("events.out.tfevents") for name in names)

    run = renewcap.load("run")
    pd.testing.assert_frame_equal(pd.read_csv("run/years.csv"), run.years, check_dtype=False)
    assert run.result["cost"]["mean"] == pytest.approx(run.years["cost"] @ run.years["weight"])
    assert 0 <= 1 - run.result["bound"] / run.result["cost"]["mean"] <= 1e-5
    assert run.curves["benders/lower_bound"][-1][1] == pytest.approx(run.result["bound"])


def test_the_command_train_and_python_give_one_plan():
    result = plan("run")
    assert (result["solver"], result["command"]) == ("benders", "renewcap plan system.yaml")
    assert answer(train("other", "system=system.yaml")) == answer(result)

    from_file, from_frame = renewcap.plan("system.yaml"), renewcap.plan(as_dict(weather={"data": hours()}))
    for run in (from_file, from_frame, pickle.loads(pickle.dumps(from_frame))):
        assert run.folder is None and run.result["cost"] == pytest.approx(result["cost"])
        assert run.orders().shape == (1, 4, 3) and len(run.dispatch(2025)) == 28 * 24
    assert dict(zip(from_file.system.assets, from_file.orders()[0].tolist(), strict=True)) == result["orders"]


@pytest.mark.parametrize(
    ("override", "key", "value"),
    [
        ("system.carbon_price=200", "carbon_price", 200),
        ("system.carbon_price={2026:80,2045:300}", "carbon_price", {"2026": 80, "2045": 300}),
        ("system.carbon_price.2030=0", "carbon_price", {"2025": 50, "2030": 0, "2035": 150}),
        ("system.max_emissions=1e5", "max_emissions", 1e5),
        ("system.demand.multiplier=1.5", "demand.multiplier", 1.5),
        ("system.sites.solar.max_capacity=10", "sites.solar.max_capacity", 10),
        ("system.plants.gas.additions.2026=5", "plants.gas.additions", {"2026": 5}),
        ("system.plants.oil={marginal_cost:200,annual_cost:9000}", "plants.oil.marginal_cost", 200),
        ("system.storage={hours:2}", "storage.efficiency", 0.9),
        ("system.weather.to=2021-04-14", "weather.to", "2021-04-14"),
        ("~system.storage", "storage", None),
        ("system.storage=null", "storage", None),
    ],
)
def test_any_key_can_be_overridden(override, key, value):
    command = Command("plan", ["system.yaml", override], file_key="system")
    found = command.request(command.overrides).task.system.model_dump(mode="json")
    for part in key.split("."):
        found = found[part]
    assert found == value


def test_a_sweep_gives_each_point_the_plan_of_its_own_run(monkeypatch):
    monkeypatch.setattr("renewcap.cli.sweep.present_sweep", present_sweep)
    draw_cheaply(monkeypatch)
    command = ("plan", "system.yaml", "-m", "hardware.workers=1", "hydra.sweep.dir=s")
    outcome = call(*command, "system.carbon_price=0,400")
    assert outcome.code == 0, outcome.err
    table = pd.read_csv("s/summary.csv")
    assert table["system.carbon_price"].tolist() == [0, 400] and Path("s/report.html").exists()
    assert table["cost_mean"][1] == pytest.approx(renewcap.plan(as_dict(carbon_price=400)).result["value"])
    assert table["cost_emissions"][1] < table["cost_emissions"][0]

    Path("hours.csv").unlink()
    outcome = call(*command, "system.carbon_price=0,400,{2025:0,2027:400}")
    assert outcome.code == 0 and "2 of 3 points have already finished" in outcome.err, outcome.err


def test_data_are_found_beside_the_file_or_where_they_were_typed():
    file = write_system("my systems (2025)")
    hours(seed=1).to_csv("other.csv")
    Path("hours.csv").unlink()
    assert shlex.split(plan("a", file=file)["command"]) == ["renewcap", "plan", str(file)]
    assert plan("b", "system.weather.data=other.csv", file=file)["value"] != read("a/result.json")["value"]


def test_text_in_a_system_stays_text():
    hours().rename(columns={"load_mw": "load ${oc.env:HOME}"}).to_csv("hours.csv")
    text = SYSTEM.replace("  wind: {", "  NO: {column: wind, ").replace("  gas:", "  2030:")
    Path("system.yaml").write_text(f"{text}demand: {{column: 'load ${{oc.env:HOME}}'}}\n")
    result = plan("run", "system.plants.2030.marginal_cost=60", "system.sites.NO.max_build=50")
    assert result["assets"] == ["NO", "solar", "storage", "2030"] and max(result["orders"]["NO"]) == 50
    assert renewcap.load("run").system.demand.column == "load ${oc.env:HOME}"


def test_an_interrupted_plan_continues_elsewhere_without_its_files(monkeypatch):
    dispatches, dispatch = [], PlanningProblem.running_cost
    monkeypatch.setattr(
        PlanningProblem, "running_cost", lambda *given: dispatches.append(1) or dispatch(*given)
    )
    whole, needed = plan("whole", "solver.tolerance=1e-6"), len(dispatches)

    def stop_at_the_fifth(recorder, snapshot):
        if len(dispatches) == needed + 5:
            recorder.checkpoint_now(snapshot)
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "checkpoint", stop_at_the_fifth)
        outcome = call("plan", "system.yaml", "solver.tolerance=1e-6", "hydra.run.dir=run")
    assert outcome.code == 130 and read("run/result.json")["status"] == "interrupted"
    assert "renewcap plan system.yaml solver.tolerance=1e-6 hydra.run.dir=run\n" in outcome.err

    shutil.copytree("run", "elsewhere")
    Path("hours.csv").unlink()
    assert answer(plan("run", "solver.tolerance=1e-6")) == answer(whole) and len(dispatches) == 2 * needed
    Path("system.yaml").unlink()
    assert call("plan", "elsewhere").code == 0 and answer(read("elsewhere/result.json")) == answer(whole)
    assert plan("dearer", "system.carbon_price=500", file="elsewhere")["value"] > whole["value"]


def test_a_killed_plan_continues_to_the_same_cost():
    assert python(SUPPORT / "scripted.py", "plan", "system.yaml", "hydra.run.dir=run").code == -signal.SIGKILL
    assert Path("run/checkpoints/resume.npz").exists()
    assert plan("run")["cost"] == renewcap.plan("system.yaml").result["cost"]


def test_the_command_continues_a_run_from_python(monkeypatch):
    monkeypatch.setattr("renewcap.runs.from_python.present_run", lambda run: None)
    renewcap.plan(as_dict(weather={"data": hours()}), {"tolerance": 1e-3}, folder="run")
    assert "already finished" in call("plan", "run").err


def test_changed_data_are_noticed_and_moved_data_are_not():
    plan("run")
    before = contents("run")
    Path("hours.csv").rename("moved.csv")
    assert (
        "already finished"
        in call("plan", "system.yaml", "system.weather.data=moved.csv", "hydra.run.dir=run").err
    )
    hours(seed=1).to_csv("hours.csv")
    assert "the hash of the weather and demand data is" in refusal("plan", "system.yaml", "hydra.run.dir=run")
    assert contents("run")[Path("run/hours.npz")] == before[Path("run/hours.npz")]


def test_a_folder_keeps_its_hours_whatever_a_file_of_that_name_or_a_shipped_model_gives_now(monkeypatch):
    before = plan("run")
    hours(seed=1).to_csv("hours.csv")
    assert answer(plan("again", file="run")) == answer(before)

    Path("simulated.yaml").write_text(SYSTEM.replace("data: hours.csv", "model: germany, years: 1"))
    arguments = ("system.sites.wind.column=wind_onshore", "solver.tolerance=0.1")
    before = plan("simulated", *arguments, file="simulated.yaml")
    monkeypatch.setattr("renewcap.system.weather.read_record", None)
    assert plan("simulated", *arguments, file="simulated.yaml") == before


def test_damaged_hours_are_named_and_then_stored_again():
    plan("run")
    Path("run/hours.npz").write_bytes(Path("run/hours.npz").read_bytes()[:500])
    with pytest.raises(ValueError, match=r"hours\.npz is missing, damaged"):
        renewcap.load("run").dispatch(2025)
    plan("run")
    assert len(renewcap.load("run").dispatch(2025)) == 28 * 24


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a system file first"),
        ("absent.yaml", "there is no file absent.yaml"),
        (". seed=1", "no run of a system"),
        ("system.yaml system.carbon_prise=1", "did you mean carbon_price?"),
        ("system.yaml system.plants.gaz.marginal_cost=1", "did you mean gas?"),
        ("system.yaml system.discount_rate=5", "error: discount_rate: 5 is a rate of 500%"),
        ("system.yaml system.risk.weight=0.5", "without shocks"),
        ("system.yaml system.carbon_price=1,2", "sweep over them with -m"),
        ("system.yaml system.sites.wind.column=gale", "gale"),
        ("system.yaml A=1", "a power system has no use for it"),
        ("system.yaml model=germany", "a power system has no use for it"),
        ("system.yaml problem=hjb", "a power system has no use for it"),
        ("system.yaml solver=grid", "solver=grid cannot plan a system"),
        ("system.yaml solver.updates=5", "solver.updates: unknown key"),
        ("system.yaml policy=threshold", "a system takes feedback or fixed_plan"),
        ("system.yaml policy=feedback", "policy=feedback adapts"),
        ("system.yaml policy.decisions_per_year=4", "orders once a year"),
        ("--example shock", "or --example shocks"),
        ("system.yaml --example", "only prints a file"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(arguments, message):
    assert message in refusal("plan", *arguments.split(), *(["seed=0"] if not arguments else []))
    assert not Path("outputs").exists()


def test_a_fault_in_the_file_is_named_with_its_line():
    Path("system.yaml").write_text(SYSTEM.replace("max_build", "max_built"))
    assert "system.yaml, line 8: sites.wind.max_built: unknown key" in refusal("plan", "system.yaml")
    with pytest.raises(ValueError, match=r"system\.yaml, line 8"):
        renewcap.plan("system.yaml")


def test_the_system_keys_are_refused_without_a_system():
    assert "add system=FILE" in refusal("train", "system.carbon_price=1")
    assert "renewcap plan" in refusal("train", "solver=benders")


def test_settings_that_have_no_effect_are_warned_of():
    warnings = " ".join(plan("run", "seed=3", "evaluation.paths=10", "logger=csv")["warnings"])
    assert all(f"{key} had no effect" in warnings for key in ("seed", "evaluation.paths", "logger"))
    with pytest.warns(UserWarning, match="seed had no effect"):
        renewcap.plan("system.yaml", seed=3)


@pytest.mark.parametrize("levels", [np.zeros((2, 3, 1)), np.zeros(3), "high"])
def test_levels_of_the_wrong_shape_are_refused(levels):
    with pytest.raises(ValueError, match=r"\(n, 3, 0\)"):
        renewcap.plan("system.yaml").orders(levels)


def test_the_example_runs_as_it_is_and_says_that_it_is_simulated():
    Path("example.yaml").write_text(
        call("plan", "--example").out, encoding="utf-16"
    )  # as PowerShell writes it
    outcome = call("plan", "example.yaml", "system.horizon=2", "system.weather.years=1")
    assert outcome.code == 0 and "simulated" in outcome.out, outcome.err
