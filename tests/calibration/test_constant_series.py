"""A flat demand and a must-run plant are fitted as constants, and planned with."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import call
from fits import calibrate, hasty
from histories import finer, made_up

import renewcap
from renewcap.model.parameters import Model
from renewcap.scenarios.synthetic import simulate_hours

DAYS = made_up("2021-01-01", "2021-12-31")
HOURS = finer(DAYS) * np.random.default_rng(0).uniform(0.9, 1.1, (8760, 2))

pytestmark = pytest.mark.usefixtures("scratch")


def simulated(model):
    return simulate_hours(model, pd.date_range(model.start, periods=400), np.random.default_rng(0))


@pytest.mark.parametrize("table", [DAYS, HOURS], ids=["days", "hours"])
@pytest.mark.parametrize("factor", [0.9, 1.0])
def test_constant_series_stay_constant_beside_one_that_varies(table, factor):
    with hasty():
        model, _ = calibrate(
            table.assign(load=60.0, nuclear=factor), sites=["nuclear", "wind"], demand="load"
        )
    hours = simulated(model)
    np.testing.assert_allclose(hours[["nuclear", "demand"]], [[factor, 60]] * len(hours), rtol=2e-5)
    assert hours.wind.mean() == pytest.approx(table.wind.mean(), rel=0.1)
    assert list(model.sources) == ["wind_own"]


def test_a_constant_leaves_the_daily_fit_of_the_others_as_it_is():
    days = DAYS.assign(coast=(DAYS.wind + np.roll(DAYS.wind, 100)) / 2, nuclear=0.9)
    plain, with_constant = (
        calibrate(days, sites=sites, demand="load")[0]
        for sites in (["wind", "coast"], ["wind", "nuclear", "coast"])
    )
    assert "common_1" in plain.sources and with_constant.sources == plain.sources
    assert with_constant.sites["coast"] == plain.sites["coast"]


def test_a_demand_that_repeats_one_day_keeps_its_shape():
    profile = 50 + 10 * np.sin((np.arange(24) - 9) * np.pi / 12)
    with hasty():
        model, _ = calibrate(HOURS.assign(load=np.tile(profile, 365)), sites="wind", demand="load")
    np.testing.assert_allclose(simulated(model).demand, np.tile(profile, 400), rtol=1e-3)


def test_data_that_are_all_constant_give_a_file_a_report_and_the_exact_cost():
    HOURS.assign(wind=0.5, load=60.0).to_csv("flat.csv")
    costs = ("--initial-capacity=100", "--annual-cost=1000", "--shortfall-per-mwh=1", "--discount-rate=0")
    outcome = call(
        "calibrate", "flat.csv", "--site=wind", "--demand=load", "--out=m.yaml", "--horizon=1", *costs
    )
    assert outcome.code == 0, outcome.err
    assert "nan" not in outcome.out.split() and "<img" in Path("m.html").read_text()
    rule = {"name": "dated_threshold", "decisions_per_year": 1}
    run = renewcap.solve(Model.load("m.yaml"), "monte_carlo", rule, A=0, paths=100)
    assert run.result["cost"]["mean"] == pytest.approx(100 * 1000 + 10 * 8766, rel=1e-4)
