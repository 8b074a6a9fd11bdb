"""Plans, energy balances, weeks and responses to shocks, held to rules whose answers are known."""

import datetime
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from commands import QUICK, call, read
from hours import SHOCKS, STORE, SUN, island, plain_store
from pages import draw_cheaply, words
from problems import model

import renewcap
from renewcap.analysis.energy_balance import HourlyBalance, energy_balance, typical_weeks
from renewcap.analysis.periods import Periods
from renewcap.analysis.policy_sample import PolicySample
from renewcap.analysis.shock_response import shock_response
from renewcap.reporting.assumptions import caveats
from renewcap.reporting.capacity import PlanTables
from renewcap.reporting.energy import energy_table
from renewcap.runs.results import write_json

ODD = "_$wind <b>"
LASTING = {
    "industry": {"scales": "demand", "intensity": 0.5, "mean_size": 0.2},
    "closures": {"scales": "demand", "intensity": 0.3, "mean_size": -0.1},
}


class Steady(renewcap.Rule):
    """One more of everything each year."""

    def install(self, now):
        return torch.ones_like(now.capacity)


class FollowDemand(renewcap.Rule):
    def install(self, now):
        return 3 * now.demand[:, None] - now.capacity


def solve(problem, rule=Steady, **options):
    return renewcap.solve(problem, "monte_carlo", rule(decisions_per_year=1), paths=20, **options)


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """A run with every feature, and its report."""
    data = island({"lead_time": 1}, {"build_rate": 0.5}, horizon=2, shocks=SHOCKS).model_dump()
    data["sites"] = {ODD: data["sites"]["wind"], "sun": data["sites"]["sun"]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("renewcap.analysis.policy_sample._sample_size", lambda *_, least: 12)
        run = solve(data | {"storage": STORE | {"lead_time": 0.5}}, folder=tmp_path_factory.mktemp("run"))
        _ = run.plan
    return run


def test_the_plan_has_what_is_ordered_and_what_stands(reported):
    plan = reported.plan
    pd.testing.assert_frame_equal(plan, pd.read_csv(reported.folder / "plan.csv"))
    assert list(plan["period"].unique()) == ["2025/2026", "2026/2027", "in all"]
    ordered, standing = (plan.groupby("site")[key].agg(list).to_dict() for key in ("mean", "standing_mean"))
    # Wind ordered in the second year would come too late, and the sun's build rate allows nothing at first.
    assert ordered == {ODD: [1, 0, 1], "sun": [0, 0.5, 0.5], "storage": [1, 1, 2]}
    assert standing == {ODD: [1, 2, 2], "sun": [2, 2.5, 2.5], "storage": [1.3, 2.3, 2.3]}


def test_the_report_says_what_to_do_and_what_it_assumes(reported):
    text, cost = words(reported.folder), reported.result["cost"]
    assert f"Order now: 1.00 at {ODD}; 1.00 of storage." in text and "May 2026" in text
    assert f"the worst 5% average {cost['worst_5_percent']:.4g}" in text
    for part in ("store's cycles", "Capacity standing", "keeps 85%", "lead time", "4 daily shapes", *SHOCKS):
        assert part in text
    assert "overvalues" not in text and "nan" not in text.split()
    assert {file.stem for file in (reported.folder / "figures").iterdir()} >= {"outlook", "weeks"}


def test_a_plan_without_lead_times_keeps_the_released_columns_and_needs_no_folder():
    run = solve(model("paper", {"horizon": 2}))
    assert run.folder is None
    assert list(run.plan) == ["period", "site", "mean", "percentile_5", "percentile_95"]
    assert run.plan["mean"].tolist() == [1, 1, 2]


def test_the_plan_has_the_results_totals_and_keeps_orders_on_which_all_scenarios_agree():
    run = solve(model("shocks", {"horizon": 4, "shocks": LASTING, "sites.wind.lead_time": 1}), FollowDemand)
    *periods, total = run.plan.to_dict("records")
    (built,) = run.result["cost"]["built"]
    assert total["mean"] == pytest.approx(built, rel=1e-5) != PolicySample(run).capacities.built.mean()
    assert sum(period["mean"] for period in periods) == pytest.approx(built, rel=1e-5)
    assert periods[0]["mean"] == periods[0]["percentile_5"] == periods[0]["percentile_95"] > 0
    initial = run.model.sites["wind"].initial_capacity
    arrived = initial + np.cumsum([0, *(period["mean"] for period in periods[:-1])])
    assert [period["standing_mean"] for period in periods] == pytest.approx(arrived, rel=1e-5)


def test_the_energy_balance_is_that_of_a_plain_store():
    problem = island(storage=STORE, horizon=0.04)
    paths, outcome = PolicySample(solve(problem)).hours()
    periods = Periods(problem.horizon, problem.start)
    energy = energy_balance(problem, paths, outcome, periods)

    factor, demand, duration = (
        part[..., 0, :].double().numpy() for part in (paths.factor, paths.demand, paths.duration)
    )
    deficit = demand - 2 * factor[0] - 3 * factor[1]
    unmet = plain_store(deficit, 1.3, 4, 0.85)
    quarter = (paths.time[:, 0, 0].numpy() // 0.01 == np.arange(4)[:, None]) * duration[:, 0]
    given = quarter @ (deficit.clip(0) - unmet)
    assert energy.unmet == pytest.approx(quarter @ unmet, abs=1e-7)
    assert energy.cycles == pytest.approx(given * 8766 / (4 * 1.3), abs=1e-3) and given.sum() > 0
    # All surplus is curtailed, lost in the store, given back, or left in it.
    stored = given.sum(0) + outcome.store.state_of_charge[-1, 0].numpy() / 8766
    surplus = duration[:, 0] @ (-deficit).clip(0)
    assert energy.curtailed.sum(0) + stored / 0.85 == pytest.approx(surplus, abs=1e-4)
    share = 1 - (quarter @ unmet).sum() / (quarter @ demand).sum()
    assert energy_table(problem, energy, periods).rows[-1][3] == f"{share:.1%}"


@pytest.mark.parametrize(("january", "seasons"), [(8, ["winter", "summer"]), (16, ["summer", "winter"])])
def test_weeks_are_whole_typical_and_named_for_their_hemisphere(january, seasons):
    hour = np.arange(2 * 8766)
    daylight = 12 + (january - 12) * np.cos(2 * np.pi * hour / 8766)
    factor = 1.0 * (np.abs(hour % 24 - 11.5) < daylight / 2)[None]
    balance, known = np.ones((2, len(hour))), hour // 24 % 9 != 0
    balance[0, hour // 24 % 18 < 9] = 0
    balance[0, hour // 24 % 54 < 9] = 50
    zeros = np.zeros(len(hour))
    weeks = typical_weeks(
        HourlyBalance(datetime.date(2020, 1, 1), factor, factor, zeros, zeros, *balance, known)
    )
    assert [week.season for week in weeks] == seasons
    first_day = datetime.date(2020, 1, 1) + datetime.timedelta(hours=weeks[0].hours.start)
    assert first_day.year == 2021 and first_day.month in (1, 2, 12)
    assert all(known[week.hours].sum() == 168 and balance[0, week.hours].mean() == 1 for week in weeks)


def test_a_policy_at_jumps_has_weeks_without_a_store():
    run = renewcap.solve(island(horizon=0.01), "monte_carlo", {"name": "threshold", "gain": 1}, paths=20)
    paths, outcome = PolicySample(run).hours()
    assert outcome.store is None and (outcome.standing[:, -1] > outcome.standing[:, 0]).any()
    assert (paths.factor[1, :24, 0, 0] > 0).tolist() == (SUN > 0).tolist()


def test_the_response_to_shocks_is_the_rules_own():
    sample = PolicySample(solve(model("shocks", {"horizon": 6, "shocks": LASTING}), FollowDemand))
    response = shock_response(sample)
    industry, closures = response.curves
    assert response.time == 2 and industry.orders[0] == pytest.approx(3 * industry.change, abs=1e-5)
    # Closures alone leave nothing to order, so they come on top of the industry.
    demand = (1 + industry.change[10]) * (1 - closures.change)
    assert closures.orders[0] == pytest.approx(3 * (demand - 1).clip(0), abs=1e-5)
    rng = np.random.default_rng(0)
    chance = np.mean(rng.gamma(rng.poisson(0.5 * 2, 10**5), 0.2) >= industry.change[10])
    assert industry.chance[10] == pytest.approx(chance, abs=0.03)
    calm, risen, closed, *_ = PlanTables(sample).response(response).rows
    assert float(calm[2]) == 0 and closed[0].startswith("... and closures: demand is down")
    assert risen[0] == f"industry: demand is up {industry.change[10]:.0%}"
    assert float(risen[2]) == pytest.approx(3 * industry.change[10], abs=0.01)
    assert shock_response(PolicySample(solve(model("shocks", {"horizon": 3})))) is None


def test_a_daily_fit_is_flagged_once_and_a_run_stored_without_risk_still_reports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    draw_cheaply(monkeypatch)
    series = {"column": "x"}
    fit = {"first_day": "2020-01-01", "last_day": "2021-01-01", "sites": {"wind": series}, "demand": series}
    model("paper", {"calibration": fit}).save("conf/model/daily.yaml")
    assert not caveats(model()) and not caveats(model("paper", {"calibration": fit, "sites.wind.shape": SUN}))
    with monkeypatch.context() as patch:
        patch.setattr("renewcap.cli.train.present_run", lambda run: renewcap.reporting.page.Page("", []))
        printed = call("train", "model=daily", *QUICK, "hydra.run.dir=run").out
    result = read("run/result.json")
    assert printed.count("overvalues solar") == 1 and f"{result['cost']['quantile_95']:.4f}" in printed

    worst = result["cost"].pop("worst_5_percent")
    del result["cost"]["quantile_5"], result["cost"]["quantile_95"], result["cost"]["storage_built"]
    write_json(Path("run/result.json"), result)
    assert call("report", "run").code == 0 and words("run").count("overvalues solar") == 1
    assert float(re.search(r"worst 5% average (0\.\d+)", words("run"))[1]) == pytest.approx(worst, rel=0.05)
