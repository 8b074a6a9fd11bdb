"""`renewcap plan` on a system with shocks: its result, orders, report, comparison and resuming."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from commands import answer, call, read, refusal
from pages import draw_cheaply, words
from small_system import SHOCKS, SYSTEM, hours, write_system

import renewcap
from renewcap.runs.recorder import Recorder

pytestmark = [pytest.mark.usefixtures("system"), pytest.mark.filterwarnings("ignore::UserWarning")]

SMALL = ("solver.updates=3", "solver.batch_size=8", "solver.width=8", "evaluation.paths=8")


@pytest.fixture
def system(scratch):
    return write_system(text=SYSTEM + SHOCKS)


@pytest.fixture(scope="module")
def feedback(tmp_path_factory):
    """The folder of a finished run with its report, whose data are gone."""
    folder = tmp_path_factory.mktemp("shocks")
    file = write_system(folder, SYSTEM + SHOCKS)
    with pytest.MonkeyPatch.context() as patch:
        draw_cheaply(patch)
        outcome = call("plan", file, *SMALL, "system.risk.weight=0.25", f"hydra.run.dir={folder / 'run'}")
    assert outcome.code == 0, outcome.err
    (folder / "hours.csv").unlink()
    return folder / "run"


def test_the_result_has_three_plans_and_its_figures_add_up(feedback):
    run = renewcap.load(feedback)
    result, cost, plans = run.result, run.result["cost"], run.result["details"]["plans"]
    assert (result["solver"], result["policy"], cost["paths"]) == ("deep_control", "feedback", 8)
    assert (
        list(plans) == ["ignoring_shocks", "fixed_plan", "feedback"]
        and plans["feedback"].items() < cost.items()
    )
    assert result["value"] == pytest.approx(0.75 * cost["mean"] + 0.25 * cost["tail"])
    saving = result["details"]["savings"]["feedback_over_ignoring_shocks"]["mean"]
    assert saving == pytest.approx(plans["ignoring_shocks"]["mean"] - cost["mean"], abs=1e-6 * cost["mean"])
    assert result["bound"] < cost["mean"] == pytest.approx(run.years["cost"] @ run.years["weight"], rel=1e-5)
    pd.testing.assert_frame_equal(pd.read_csv(feedback / "years.csv"), run.years, check_dtype=False)
    assert "gas_crisis" in words(feedback) and len(run.dispatch(2026)) == 28 * 24


def test_orders_follow_the_levels_that_are_given(feedback):
    run = renewcap.load(feedback)
    sample = run.solution.sample
    np.testing.assert_allclose(run.orders(np.zeros((1, 3, 1))), run.orders(), atol=1e-3)
    np.testing.assert_allclose(run.orders(sample.levels)[..., 0], sample.orders[..., 0], atol=1e-3)
    with pytest.raises(ValueError, match=r"\(n, 3, 1\), for gas_crisis"):
        run.orders(np.zeros((2, 3)))


def test_a_comparison_puts_policies_on_the_same_futures(feedback, monkeypatch):
    draw_cheaply(monkeypatch)
    assert call("plan", "system.yaml", "~system.shocks", "hydra.run.dir=calm").code == 0
    outcome = call("compare", feedback, "calm", "--paths", "600", "--out", "both")
    assert outcome.code == 0 and "calm was planned with other shocks" in outcome.err, outcome.err

    entries = {entry["name"]: entry for entry in read("both/comparison.json")["entries"]}
    calm = entries["calm"]
    assert calm["difference"]["stderr"] < calm["cost"]["stderr"] / 3
    # The one plant runs about as much at any price, and its fuel's price rises by 0.6 a year on average.
    years = renewcap.load("calm").years
    rise = (years["fuel_cost"] * 0.6 * (np.arange(3) + 0.5)) @ years["weight"]
    assert calm["cost"]["mean"] == pytest.approx(
        read("calm/result.json")["value"] + rise, abs=4 * calm["cost"]["stderr"]
    )


def test_a_backtest_runs_the_orders_of_the_future_with_no_shock(feedback):
    with pytest.warns(UserWarning, match="future with no shock"):
        replayed = renewcap.backtest(feedback, hours()).result["plans"]["policy"]
    assert replayed["cost"]["mean"] == pytest.approx(renewcap.load(feedback).outcome.cost)


def test_an_interrupted_run_continues_to_the_same_result(feedback, monkeypatch):
    def stop_while_evaluating(recorder, stage, fraction, note=""):
        if stage == "evaluating":
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Recorder, "progress", stop_while_evaluating)
        assert call("plan", "system.yaml", *SMALL, "system.risk.weight=0.25", "hydra.run.dir=run").code == 130
    Path("hours.csv").unlink()
    assert Path("run/checkpoints/resume.pt").exists() and call("plan", "run").code == 0
    assert answer(read("run/result.json")) == answer(read(feedback, "result.json"))


def test_a_fixed_plan_orders_the_same_in_every_future():
    run = renewcap.plan("system.yaml", {"updates": 3, "batch_size": 8}, "fixed_plan", paths=8)
    assert list(run.result["details"]["plans"]) == ["ignoring_shocks", "fixed_plan"]
    assert np.array_equal(run.orders(np.full((2, 3, 1), 3.0)), run.orders().repeat(2, 0))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solver=benders", "use solver=deep_control"),
        ("solver=benders policy=feedback", "a policy that adapts"),
        ("solver=deep_control ~system.shocks", "solver=benders is exact"),
        ("policy=fixed_plan solver.network._target_=stored_code.Layers", "a fixed plan has no network"),
        ("system.risk.weight=2", "risk.weight"),
        ("system.max_emissions=1e5", "max_emissions"),
        ("system.shocks.gas_crisis.scales=gaz.marginal_cost", "did you mean gas.marginal_cost?"),
    ],
)
def test_bad_input_is_named(arguments, message):
    assert message in refusal("plan", "system.yaml", *arguments.split())
