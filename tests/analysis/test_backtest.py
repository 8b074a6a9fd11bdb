"""Backtests against a replay written out by hand."""

import datetime
import itertools
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from threading import Barrier

import numpy as np
import pandas as pd
import problems
import pytest
from commands import call, read, refusal, train
from histories import made_up, write
from pages import draw_cheaply

import renewcap
from renewcap import backtest
from renewcap.analysis.backtest import choose_period, replay_policy
from renewcap.errors import InputError
from renewcap.policies.rules import DatedThreshold, Rule
from renewcap.runs.assessment import Output

DAYS = made_up("2019-01-01", "2023-12-31").assign(load=lambda days: days.load / 5e4)
RECORD = {
    "first_day": "2019-01-01",
    "last_day": "2020-12-31",
    "sites": {"wind": {"column": "Wind [MW]", "installed": 50}},
    "demand": {"column": "use"},
}
WEEKLY = {"level": 0.8, "harmonics": [{"period": 7 / 365.25, "sin": 0.2}]}
POLICY = DatedThreshold(A=0.9, gain=2.0, decisions_per_year=2)


def model(**changes):
    plain = {"start": "2021-01-01", "calibration": RECORD, "demand.season": {"level": 0.7}}
    return problems.model("seasonal", plain | changes)


def replay(model, days=DAYS, policy=POLICY, earliest=None):
    return replay_policy(model, policy, days, choose_period(model, days.index, earliest))


def cost_by_hand(days, levels, share=1.0):
    """For `model()`, with levels[k] standing from the k-th half year of 2021 on."""
    total = 0.15 * share * levels[-1]
    for date, (wind, load) in zip(days.index, days.to_numpy(), strict=True):
        day = (date - pd.Timestamp("2021-01-01")).days
        capacity = levels[sum(day >= first for first in (182, 365, 547))]
        total += (
            np.exp(-0.4 * (day + 0.5) / 365.25)
            * (1.5 * max(load - wind * capacity, 0) + 0.05 * capacity)
            / 365.25
        )
    return total


def test_costs_and_capacities_are_those_worked_out_by_hand():
    days = DAYS.drop(pd.date_range("2021-03-01", periods=5))
    test, levels = replay(model(), days), [0.2]
    for half, eve in enumerate(["2020-12-31", "2021-07-01", "2021-12-31", "2022-07-01"]):
        levels.append(min(levels[-1] + 2 * max(0.9 - DAYS.wind[eve], 0), 0.2 + 1.5 * half / 2))
    np.testing.assert_allclose(test.policy.capacity[0], levels, rtol=1e-5)
    replayed = days["2021":"2022"]
    assert test.policy.cost == pytest.approx(cost_by_hand(replayed, levels[1:]), rel=1e-5)
    assert test.nothing.cost == pytest.approx(cost_by_hand(replayed, [0.2] * 4), rel=1e-5)

    best = test.hindsight.capacity[0, 1:]
    limits = 0.2 + 0.75 * np.arange(4)
    assert (best <= limits + 1e-6).all()
    assert test.hindsight.cost == pytest.approx(cost_by_hand(replayed, best), rel=1e-5)
    # The cost is convex, so a plan that no neighbour beats is the best.
    for nudge in itertools.product((-0.05, 0, 0.05), repeat=3):
        near = np.maximum.accumulate(np.clip(best + np.array([0, *nudge]), 0.2, limits))
        assert cost_by_hand(replayed, near) >= test.hindsight.cost * (1 - 1e-5)


class FollowDemand(Rule):
    def install(self, now):
        return now.demand[:, None] + now.factor


def test_no_decision_depends_on_its_own_day_or_a_later_one():
    free, policy = model(**{"sites.wind.build_rate": None}), FollowDemand(decisions_per_year=2)
    before = replay(free, policy=policy)
    for index, date in enumerate(before.dates):
        changed = DAYS.copy()
        changed[str(date) :] *= 0.5
        same = replay(free, changed, policy).policy.capacity[0, 1:] == before.policy.capacity[0, 1:]
        assert same.tolist() == [k <= index for k in range(4)]


@pytest.mark.parametrize("year", [2019, 2021, 2022])
def test_the_policy_sees_demand_on_the_models_weekday(year):
    weekly = model(**{"demand.season": WEEKLY, "sites.wind.build_rate": None})
    since_start = (DAYS.index - pd.Timestamp("2021-01-01")).days
    typical = DAYS.assign(wind=0.0, load=0.8 + 0.2 * np.sin(2 * np.pi * since_start / 7))
    test = replay(weekly, typical, FollowDemand(decisions_per_year=2), datetime.date(year, 1, 1))
    expected = 0.8 + 0.2 * np.sin(2 * np.pi * np.arange(4) * 365.25 / 2 / 7)
    np.testing.assert_allclose(np.diff(test.policy.capacity[0])[1:], expected[1:], rtol=1e-4)


@pytest.mark.parametrize(
    ("start", "have", "earliest", "first", "last", "overlap"),
    [
        ("2021-01-01", slice(None), None, "2021-01-01", "2022-12-31", 0),
        ("2030-04-01", slice(None), None, "2019-04-01", "2021-03-30", 641),
        ("2021-01-01", slice(None), "2019-06-01", "2020-01-01", "2021-12-30", 366),
        ("2021-01-01", slice("2022-01-03", "2022-09-30"), None, "2022-01-01", "2022-09-30", 0),
        (None, slice("2020-05-05", None), None, "2020-05-05", "2022-05-04", 241),
    ],
)
def test_the_period_follows_the_models_calendar(start, have, earliest, first, last, overlap):
    earliest = earliest and datetime.date.fromisoformat(earliest)
    period = choose_period(model(start=start), DAYS[have].index, earliest)
    assert (str(period.first), str(period.last), period.overlap) == (first, last, overlap)


def test_a_history_that_never_meets_the_start_is_refused():
    with pytest.raises(InputError, match="seasons start on 1 January"):
        choose_period(model(), DAYS["2021-03":"2021-11"].index, None)


def test_a_short_history_pays_its_share_of_the_unit_cost():
    test = replay(model(), DAYS[:"2021"])
    expected = cost_by_hand(DAYS.loc["2021"], test.policy.capacity[0, 1:], share=365 / 730.5)
    assert test.policy.cost == pytest.approx(expected, rel=1e-5)
    assert "0.999 of the model's 2 years" in test.period.notes[0]


def test_the_command_reads_history_as_the_calibration_did(tmp_path, scratch, monkeypatch):
    draw_cheaply(monkeypatch)
    monkeypatch.setattr("renewcap.reporting.calibration.fit_pictures", lambda done: [])
    file = write(tmp_path, (DAYS * [50, 1]).to_csv(header=["Wind [MW]", "use"]))
    fitting = ("--site=wind", "--demand=use", "--installed=50", "--to=2020-12-31", "--horizon=2")
    assert call("calibrate", file, *fitting, "--initial-capacity=0", "--out=conf/model/m.yaml").code == 0
    train("run", "model=m", "solver=monte_carlo", "policy=dated_threshold", "evaluation.paths=16")

    outcome = call("backtest", "run", file, "--out=later")
    assert "does not overlap the fitting window, 2019-01-01 to 2020-12-31" in outcome.out
    plans = read("later", "backtest.json")["plans"]
    assert plans["hindsight"]["cost"] <= min(plans["policy"]["cost"], plans["build_nothing"]["cost"])
    assert "--overwrite" in refusal("backtest", "run", file, "--out=later")
    assert "in use" in refusal("backtest", "run", file, "--out=run", "--overwrite")
    assert (
        outcome.out.count("overvalues solar")
        == Path("later/report.html").read_text().count("overvalues")
        == 1
    )

    monkeypatch.setattr("renewcap.reporting.backtest.write_report", lambda *_: None)
    # Capacity factors under the site's own name are not divided by the recorded capacity.
    factors = write(tmp_path, DAYS.to_csv(), "factors.csv")
    assert call("backtest", "run", factors, "--out=later", "--overwrite").code == 0
    assert read("later", "backtest.json")["plans"]["policy"]["cost"] == pytest.approx(plans["policy"]["cost"])
    outcome = call("backtest", "run", file, "--from=2020-01-01", "--unit=demand=GW")
    assert "overlaps the fitting window" in outcome.out and "check its column and unit" in outcome.out


def test_a_policy_that_acts_at_jumps_is_refused(tmp_path, scratch):
    train(tmp_path / "run", "solver=monte_carlo", "evaluation.paths=16")
    assert "decisions_per_year" in refusal("backtest", tmp_path / "run", "data.csv")


@pytest.fixture(scope="module")
def run():
    return renewcap.solve(model(calibration=None), "monte_carlo", POLICY, paths=16)


def test_python_backtests_a_run_in_memory_on_a_dataframe_and_writes_nothing(run, scratch):
    with pytest.warns(UserWarning) as caught:
        found = backtest(run, DAYS.rename(columns={"wind": "a"}), sites={"wind": "a"}, from_="2022-01-01")
    expected = replay(run.model, earliest=datetime.date(2022, 1, 1))
    assert found.result["plans"]["policy"]["cost"] == pytest.approx(expected.policy.cost)
    assert [str(warning.message) for warning in caught] == found.warnings
    assert found.folder is None and not any(scratch.iterdir())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"site": "wind"}, "did you mean sites"),
        ({"from_": "2022-01-01", "to": "2021-01-01"}, "swap them"),
        ({"to": "soon"}, "^to\\b"),
        ({"timezone": "Mars"}, "Mars"),
    ],
)
def test_python_refuses_bad_options(run, options, message):
    with pytest.raises(InputError, match=message):
        backtest(run, DAYS, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_of_two_backtests_at_once_into_one_folder_one_is_refused(run, tmp_path, monkeypatch):
    draw_cheaply(monkeypatch)
    both_have_results, writing = Barrier(2, timeout=60), Output.writing
    monkeypatch.setattr(Output, "writing", lambda *given: (both_have_results.wait(), writing(*given))[1])
    with ThreadPoolExecutor(2) as pool:
        jobs = [
            pool.submit(backtest, run, DAYS, out=tmp_path / "b", to=f"{year}-12-31") for year in (2021, 2022)
        ]
    (kept,) = (job.result() for job in jobs if not job.exception())
    (refused,) = (job.exception() for job in jobs if job.exception())
    assert isinstance(refused, InputError) and "folder" in str(refused)
    assert read(tmp_path / "b", "backtest.json") == kept.result
    assert f"to {kept.result['last_day']} the policy costs" in kept.report.read_text(encoding="utf-8")
