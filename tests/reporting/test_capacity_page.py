"""Event files, figures and reports, read back and held to result.json."""

import csv
import re
from itertools import pairwise
from pathlib import Path

import pytest
import yaml
from commands import QUICK, SMALL, call, contents, read, sweep, train
from pages import draw_cheaply, words
from problems import model_data
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams import metadata

import renewcap

NAMES = ["<script>alert(1)</script>", "$\\bad{ & $", "=SUM(A1)"]
EVERY_RUN = {"capacity_fan", "cost_distribution", "paths"}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def sketch(monkeypatch):
    """Few scenarios and no PDF, for tests of a report's words."""
    monkeypatch.setattr("renewcap.analysis.policy_sample._sample_size", lambda *_, least: 20)
    draw_cheaply(monkeypatch)


def events(folder):
    """A folder's events, once it is known that TensorBoard would drop none for a step that falls."""
    log = EventAccumulator(str(folder)).Reload()
    for tag in log.Tags()["scalars"]:
        assert all(a.step < b.step for a, b in pairwise(log.Scalars(tag))), tag
    return log


def assert_figures(folder, names):
    assert {file.name for file in Path(folder, "figures").iterdir()} == {
        f"{name}.{kind}" for name in names for kind in ("png", "pdf", "csv")
    }
    assert set(events(folder).Tags()["images"]) == {f"figures/{name}" for name in names}


def test_a_bsde_runs_events_figures_and_page_agree_with_its_result():
    result = train("run", *SMALL, "solver=small_bsde", "A=1.25")
    log, text = events("run"), words("run")
    assert log.Scalars("result/value")[-1].value == pytest.approx(result["value"])
    assert log.Scalars("result/cost")[-1].value == pytest.approx(result["cost"]["mean"])
    assert [point.step for point in log.Scalars("bsde/final_loss")] == [1, 2, 3, 4, 5, 6]
    assert log.Scalars("bsde/mean_Y")[-1].value == pytest.approx(result["value"], rel=1e-4)
    assert [len(log.Scalars(f"step_loss/00{step}")) for step in (5, 4)] == [30, 5]
    session = log.PluginTagToContent("hparams")[metadata.SESSION_START_INFO_TAG]
    assert metadata.parse_session_start_info_plugin_data(session).hparams["A"].number_value == 1.25
    assert log.PluginTagToContent("custom_scalars")
    assert_figures("run", EVERY_RUN | {"losses"})
    assert f"The expected cost is {result['cost']['mean']:.5f}" in text
    assert f"Y(0), is {result['value']:.5f}" in text and result["command"] in text

    stored = contents("run/checkpoints"), read("run/result.json")
    Path("run/report.html").unlink()
    assert call("report", "run").code == 0
    assert words("run") == text and (contents("run/checkpoints"), read("run/result.json")) == stored


def test_a_feedback_run_whose_names_stay_text():
    site = model_data()["sites"]["wind"]
    Path("conf/model").mkdir(parents=True)
    mine = model_data("paper", {"sites": dict.fromkeys(NAMES, site)})
    Path("conf/model/mine.yaml").write_text(yaml.safe_dump(mine, sort_keys=False))
    result = train("run", *SMALL, "solver=small_control", "policy=feedback", "model=mine")
    log, text = events("run"), words("run")
    assert len(log.Scalars("control/training_cost")) == 20
    assert log.Scalars("control/validation_cost")[-1].value == pytest.approx(result["value"], rel=0.05)
    assert_figures("run", EVERY_RUN | {"control_loss", "control_surfaces", "realisations"})
    assert all(name in text for name in NAMES)
    with Path("run/plan.csv").open(newline="", encoding="utf-8") as file:
        totals = [row for row in csv.DictReader(file) if row["period"] == "in all"]
    assert [row["site"] for row in totals] == [*NAMES[:2], f"'{NAMES[2]}"]
    assert [float(row["mean"]) for row in totals] == pytest.approx(result["cost"]["built"], rel=1e-5)
    assert "V and D are held at their medians over 20 scenarios" in text


@pytest.mark.usefixtures("sketch")
def test_a_fitted_models_plan_is_in_megawatts_and_its_cost_in_words():
    dated = {"name": "dated_threshold", "gain": 1e6, "decisions_per_year": 1}
    run = renewcap.solve(model_data("germany", {"horizon": 2}), "monte_carlo", dated, paths=20, folder="run")
    assert "15,000 MW at solar" in words("run") and "which all build this" in words("run")
    assert "Unmet demand costs 120 per MWh" in words("run")
    assert f"The expected cost is {run.result['cost']['mean'] / 1e9:.3f} billion" in words("run")


@pytest.mark.usefixtures("sketch")
def test_of_many_sites_those_that_gain_nothing_are_left_out():
    sites = {f"site_{index}": model_data()["sites"]["wind"] for index in range(8)}
    renewcap.solve(
        model_data("paper", {"sites": sites}), "monte_carlo", A=[0] * 7 + [1], paths=20, folder="r"
    )
    shown = words("r").partition("Assumptions")[0]
    assert re.findall(r"site_\d", shown) == ["site_7"] * 2 and "7 other sites gain nothing" in shown


@pytest.mark.usefixtures("sketch")
def test_a_sweep_has_its_curve_and_the_figures_of_its_best_point_only():
    summary, _ = sweep("s", *QUICK, "A=1,1.5,2")
    curve, costs = (
        events("s").Scalars("sweep/cost by 1000 x A"),
        [p["cost"]["mean"] for p in summary["points"]],
    )
    assert [point.step for point in curve] == [1000, 1500, 2000]
    assert [point.value for point in curve] == pytest.approx(costs)
    assert "A* = 1.5," in words("s") and all(f"{cost:.5f}" in words("s") for cost in costs)
    assert_figures("s", {"cost_curve"})
    assert [folder.parent.name for folder in Path("s").glob("*/figures")] == ["A=1.5"]


@pytest.mark.parametrize(
    "changes",
    [
        {"sources": {}, "sites.wind.loadings": {}, "demand.loadings": {}},
        {"sites.wind.unit_cost": 0, "shortfall_price": 0, "horizon": 1e-3},
    ],
    ids=["no jumps", "no costs"],
)
@pytest.mark.usefixtures("sketch")
def test_a_run_in_which_nothing_happens_still_has_a_report(changes):
    solver = {"name": "deep_control", "updates": 2, "batch_size": 8}
    renewcap.solve(model_data("paper", changes), solver, paths=100, folder="run")
    assert "The expected cost is" in words("run") and "nan" not in words("run").split()
