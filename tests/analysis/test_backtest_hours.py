"""Backtests on recorded hours, against a replay written out by hand."""

import datetime
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call, read, train
from fits import german_folder
from hours import HOUR, SHOCKS, STORE, SUN, island, plain_store
from pages import draw_cheaply
from problems import ROOT
from problems import model as shipped

from renewcap.analysis.backtest import choose_period, replay_policy
from renewcap.errors import InputError
from renewcap.policies.rules import DatedThreshold, Rule

TIMES = pd.date_range("2025-04-20", "2025-08-10", freq="h")[:-1]
NOISE = np.random.default_rng(0).random((len(TIMES), 3))
HOURS = pd.DataFrame(NOISE * [0.7, 0.6, 0.4] + [0, 0, 0.8], TIMES, ["wind", "sun", "demand"])
HOURS["sun"] *= SUN[TIMES.hour]
REPLAYED = slice("2025-05-01", "2025-07-30")
FLAT = {"sun": {"shape": None}, "demand": {"shape": None}}


class Steady(Rule):
    def install(self, now):
        return now.tensor([0.5, 1.0, 0.2])[: now.capacity.shape[1]].expand_as(now.capacity)


def means(hours):
    return hours.groupby(hours.index.normalize()).mean()


def replay(model, hours=HOURS, policy=None, daily=False, earliest=None):
    period = choose_period(model, means(hours).index, earliest)
    return replay_policy(
        model, policy or Steady(decisions_per_year=10), means(hours), period, None if daily else hours
    )


def cost_by_hand(model, hours, ordered):
    """`ordered` is (assets, decisions + 1), for ten decisions a year."""
    time = ((hours.index - pd.Timestamp(model.start)) / pd.Timedelta(hours=1)).to_numpy() * HOUR + HOUR / 2
    standing = np.array(
        [
            levels[sum(time >= date + asset.lead_time for date in (0, 0.1, 0.2))]
            for asset, levels in zip(model.assets.values(), ordered, strict=True)
        ]
    )
    load = (hours.demand - hours.wind * standing[0] - hours.sun * standing[1]).to_numpy()
    unmet = plain_store(load, standing[2], 4, 0.85) if model.storage else load.clip(0)
    fixed_cost = [asset.annual_cost for asset in model.assets.values()] @ standing
    return HOUR * np.exp(-0.05 * time) @ (unmet + fixed_cost)


def test_a_store_with_lead_times_costs_what_a_plain_loop_says_on_hours_with_a_gap():
    model = island(wind={"lead_time": 0.07}, storage=STORE | {"lead_time": 0.02})
    hours = HOURS.drop(HOURS["2025-06-03":"2025-06-07"].index)
    test = replay(model, hours)
    # Wind's last order would come too late.
    ordered = [[1, 1.5, 2, 2], [2, 3, 4, 5], [0.3, 0.5, 0.7, 0.9]]
    np.testing.assert_allclose(test.policy.capacity, ordered, rtol=1e-6)
    for plan in test.plans.values():
        assert plan.cost == pytest.approx(cost_by_hand(model, hours[REPLAYED], plan.capacity), rel=1e-4)
        assert len(plan.unmet) == 86
    best, rng = test.hindsight.capacity, np.random.default_rng(0)
    for _ in range(10):
        near = np.maximum.accumulate(best + rng.normal(0, 0.1, best.shape) * [0, 1, 1, 1], 1)
        assert cost_by_hand(model, hours[REPLAYED], near) >= test.hindsight.cost * (1 - 1e-4)


def test_a_model_without_shapes_is_replayed_on_the_hours_that_it_is_given():
    model = island(**FLAT)
    hourly, daily = replay(model), replay(model, daily=True)
    assert hourly.policy.cost == pytest.approx(
        cost_by_hand(model, HOURS[REPLAYED], hourly.policy.capacity), 1e-4
    )
    assert hourly.policy.shortfall > 2 * daily.policy.shortfall


def test_a_short_history_notes_that_the_stores_unit_cost_is_prorated():
    for unit_cost in (0, 0.5):
        period = choose_period(island(storage=STORE | {"unit_cost": unit_cost}), TIMES[::24][:40], None)
        assert ("Unit costs are charged in that proportion" in period.notes[0]) == bool(unit_cost)


def test_a_models_shapes_spread_a_daily_history_but_run_no_store():
    model = island(sun={"shape": list(SUN)}, demand={"shape": None})
    test = replay(model, daily=True)
    spread = HOURS.groupby(TIMES.normalize()).transform("mean")
    spread["sun"] *= SUN[TIMES.hour] / SUN.mean()
    assert test.policy.cost == pytest.approx(
        cost_by_hand(model, spread[REPLAYED], test.policy.capacity), 1e-4
    )
    assert test.spread == ["sun"] and not test.recorded_hours
    with pytest.raises(InputError, match="give hourly data"):
        replay(island(storage=STORE), daily=True)


class FollowShocks(Rule):
    def install(self, now):
        return now.shocks[:, :2]


@pytest.mark.parametrize(("ratio", "levels"), [(1.3, [0.3, 0, 0]), (0.8, [0, -np.log(0.8), 0])])
def test_the_policy_sees_the_shocks_that_explain_past_demand(ratio, levels):
    model, policy = island(**FLAT, shocks=SHOCKS, horizon=3), FollowShocks(decisions_per_year=1)
    days = pd.DataFrame(
        {"wind": 0.3, "sun": 0.1, "demand": 0.99375}, pd.date_range("2025-05-01", "2028-05-01")
    )
    days.loc["2026-05-01":, "demand"] *= ratio
    test = replay_policy(model, policy, days, choose_period(model, days.index, None))
    np.testing.assert_allclose(test.shocks.T, [[0, 0, 0], [0, 0, 0], levels], atol=1e-3)
    np.testing.assert_allclose(np.diff(test.policy.capacity), test.shocks[:2], atol=1e-6)
    # The recorded demand has the shocks in it already.
    np.testing.assert_allclose(test.nothing.unmet, days.demand[: len(test.days)] - 0.5, rtol=1e-5)


def test_the_command_puts_a_history_on_the_fits_clock(scratch, monkeypatch):
    draw_cheaply(monkeypatch)
    series = {name: {"column": name} for name in ("wind", "sun")}
    fit = {
        "first_day": "2020-01-01",
        "last_day": "2021-12-31",
        "sites": series,
        "demand": {"column": "demand"},
    }
    model = island(storage=STORE, shocks=SHOCKS, calibration=fit | {"utc_offset": 1})
    model.save("conf/model/m.yaml")
    rule = ("policy=dated_threshold", "policy.decisions_per_year=10")
    train("run", "model=m", "solver=monte_carlo", *rule, "evaluation.paths=16")
    HOURS.tz_localize("+01:00").tz_convert("America/New_York").to_csv("hours.csv", index_label="time")
    outcome = call("backtest", "run", "hours.csv", "--out=test")
    assert outcome.code == 0, outcome.err
    plan = read("test", "backtest.json")["plans"]["policy"]
    ordered = np.array([[a.initial_capacity, *plan["capacity"][name]] for name, a in model.assets.items()])
    assert plan["cost"] == pytest.approx(cost_by_hand(model, HOURS[REPLAYED], ordered), rel=1e-4)
    page = Path("test/report.html").read_text()
    assert all(
        part in page for part in ("Typical weeks", "cycles", "as the policy took them", "recorded hours")
    )
    assert ",storage," in Path("test/capacity.csv").read_text()


@pytest.mark.parametrize(
    "case", json.loads((ROOT / "tests" / "fixtures" / "hourly.json").read_text())["cases"]
)
def test_hindsight_finds_the_best_mix_for_the_german_hours(case):
    hours = pd.read_csv(german_folder() / "germany_hourly.csv", index_col=0, parse_dates=True)
    changes = {"horizon": 6, "discount_rate": 0, "shortfall_price": 8766 * case["shortfall_per_mwh"]}
    changes |= {f"sites.{site}.build_rate": None for site in case["initial_capacity"]}
    if "storage" in case:
        changes["storage"] = case["storage"] | {"annual_cost": case["annual_cost"]["storage"]}
    once, first = DatedThreshold(A=0, decisions_per_year=0.1), datetime.date(2016, 1, 1)
    test = replay(shipped("germany", changes), hours.tz_localize(None)["2016":"2021"], once, earliest=first)
    years = test.period.length / 365.25
    assert test.hindsight.cost / years == pytest.approx(case["best_cost"], rel=1e-3)
    assert test.nothing.cost / years == pytest.approx(case["cost_of_building_nothing"], rel=1e-3)
