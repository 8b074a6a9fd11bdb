"""`backtest` and `compare` on the plans for a system."""

from pathlib import Path

import pytest
import yaml
from commands import call, read, refusal
from pages import draw_cheaply, words
from small_system import SYSTEM, hours

import renewcap

pytestmark = [pytest.mark.usefixtures("scratch"), pytest.mark.filterwarnings("ignore::UserWarning")]

OTHER_HOURS = hours(seed=1, start="2022-04-01")


def plan(data=None, folder=None, **changes):
    content = yaml.safe_load(SYSTEM) | {"weather": {"data": hours() if data is None else data}} | changes
    return renewcap.plan(content, folder=folder)


@pytest.fixture(autouse=True)
def no_run_reports(monkeypatch):
    monkeypatch.setattr("renewcap.runs.from_python.present_run", lambda run: None)
    draw_cheaply(monkeypatch)


def test_a_backtest_on_the_plans_own_weather_gives_its_own_cost():
    run = plan()
    plans = renewcap.backtest(run, hours()).result["plans"]
    assert (
        plans["policy"]["cost"] == pytest.approx(run.result["cost"]) and abs(plans["policy"]["excess"]) < 1e-5
    )
    assert plans["policy"]["weather_years"]["2021"]["cost"] == pytest.approx(run.result["value"])


def test_a_backtest_reads_other_columns_units_and_days():
    run, best = plan(folder="run"), plan(OTHER_HOURS[:"2022-04-20"])
    renamed = OTHER_HOURS.assign(wind=100 * OTHER_HOURS["wind"]).set_axis(["gale", "solar", "need"], axis=1)
    renamed.to_csv("other.csv")
    flags = ["--site", "wind=gale", "--unit", "wind=percent", "--demand", "need", "--to", "2022-04-20"]
    outcome = call("backtest", "run", "other.csv", *flags, "--out", "test")
    assert outcome.code == 0, outcome.err

    plans = read("test/backtest.json")["plans"]
    assert plans["policy"]["orders"] == run.result["orders"]
    assert plans["hindsight"]["cost"]["mean"] == pytest.approx(best.result["value"], rel=2e-5)
    assert plans["policy"]["cost"]["mean"] > plans["hindsight"]["cost"]["mean"] and "hindsight" in words(
        "test"
    )
    assert "--site" in refusal("backtest", "run", "other.csv", "--demand", "need")
    assert "holds a backtest" in refusal("backtest", "run", "other.csv", *flags, "--out", "test")


def test_a_comparison_costs_every_plan_in_the_first_runs_system():
    base, other = plan(folder="base"), plan(OTHER_HOURS, "other")
    plan(folder="taxed", carbon_price=400)
    outcome = call("compare", "base", "taxed", "other", "--out", "all")
    assert outcome.code == 0 and "taxed was planned with other carbon_price" in outcome.err

    costs = {entry["name"]: entry["cost"]["mean"] for entry in read("all/comparison.json")["entries"]}
    assert costs["base"] == pytest.approx(base.result["value"]) and costs["base"] < min(
        costs["taxed"], costs["other"]
    )
    assert costs["other"] == pytest.approx(
        renewcap.backtest(other, hours()).result["plans"]["policy"]["cost"]["mean"]
    )
    assert Path("all/comparison.csv").exists() and "other was planned with other weather" in words("all")


def test_plans_that_do_not_fit_the_first_system_are_refused():
    base, sites = plan(), yaml.safe_load(SYSTEM)["sites"]
    with pytest.raises(ValueError, match="other assets or years"):
        renewcap.compare([base, plan(horizon=2)])
    with pytest.raises(ValueError, match="break a limit"):
        renewcap.compare([plan(sites=sites | {"wind": sites["wind"] | {"max_build": 1}}), base])
    with pytest.raises(ValueError, match="compare runs of one kind"):
        renewcap.compare([base, renewcap.solve("paper", "monte_carlo", paths=2)])
