"""Deep control with shapes, a store, shocks and lead times, against other methods and reference values."""

from functools import cache

import numpy as np
import pytest
import torch
from hours import EVENING, SHOCKS, STORE, SUN, island
from problems import REFERENCE, model
from pytorch_lightning import Trainer
from pytorch_lightning.callbacks import ModelCheckpoint
from scipy.optimize import minimize
from shock_programme import best_costs
from variety import ONE_SITE, costs, solved

import renewcap
from renewcap._utils.random import stream
from renewcap.errors import InputError
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import DatedThreshold, Feedback, FixedPlan, Threshold
from renewcap.policies.schedule import OrderSchedule
from renewcap.scenarios.sampler import Sampler, WindowSampler
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.evaluation import evaluate
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.task import Evaluation, Task
from renewcap.system.rollout import rollout

SMALL = ControlSettings(updates=80, batch_size=256, width=32)
TINY = ControlSettings(updates=4, batch_size=4, width=8)
EVERYTHING = island({"lead_time": 0.1, "build_rate": 5}, storage=STORE | {"lead_time": 0.04}, shocks=SHOCKS)
SHOCK_VALUES = REFERENCE["shocks"]


@pytest.fixture(autouse=True)
def small_pilots(monkeypatch, request):
    if "slow" not in request.keywords:
        monkeypatch.setattr("renewcap.solvers.deep_control.data.PILOT_VALUES", 5e4)


def trained(chosen, policy, settings=SMALL, paths=3000):
    return solved(Task(chosen, settings, policy, evaluation=Evaluation(paths=paths)))


@cache
def on_shocks(kind):
    return trained(model("shocks"), kind(decisions_per_year=1))


@pytest.mark.parametrize(("kind", "name"), [(Feedback, "best_feedback"), (FixedPlan, "best_fixed_plan")])
def test_training_matches_dynamic_programming_under_shocks_and_a_lead_time(kind, name):
    cost = evaluate(WindowSampler(Dynamics(model("shocks")), 1.0), on_shocks(kind).policy, 30_000, ("test",))
    assert cost.mean == pytest.approx(SHOCK_VALUES[name], rel=0.003)


def test_feedback_corrects_the_same_plan_that_fixed_plan_finds():
    torch.testing.assert_close(on_shocks(Feedback).policy.level, on_shocks(FixedPlan).policy.levels)


def test_a_fixed_plan_orders_the_same_on_every_path_within_the_limits():
    dynamics, policy = (
        Dynamics(EVERYTHING),
        trained(EVERYTHING, FixedPlan(decisions_per_year=20), TINY, 8).policy,
    )
    capacity = rollout(
        dynamics, policy, Sampler(dynamics, [20.0]).draw(4, stream(dynamics.device, 0))
    ).capacity
    torch.testing.assert_close(capacity[:, 1:], policy.levels.T[..., None].expand(-1, -1, 4))
    assert (policy.levels[:, 0] <= 1.5 + 0.25 * torch.arange(5) + 1e-6).all()
    assert policy.levels[2, 0] == policy.levels[-1, 0]  # later orders would arrive too late


def test_a_fixed_plan_is_the_grids_optimum_when_nothing_is_uncertain():
    calm = {"sources": {}, "sites.wind.loadings": {}, "demand.loadings": {}, "sites.wind.reversion": 0}
    costly = {"sites.wind.annual_cost": 0.15, "sites.wind.unit_cost": 0, "sites.wind.build_rate": 1.2}
    chosen = model("paper", calm | costly | {"horizon": 4, "demand.reversion": 0, "demand.season.trend": 0.2})
    plan = trained(chosen, FixedPlan(decisions_per_year=2), SMALL.model_copy(update={"batch_size": 32}))
    best = solved(Task(chosen, GridSettings(points=12), Feedback(decisions_per_year=2)))
    assert costs(chosen, plan.policy, 2000).mean() < 1.001 * costs(chosen, best.policy, 2000).mean()


def test_the_mix_with_a_store_is_that_of_a_direct_search_on_whole_paths():
    chosen = island(storage=STORE | {"initial_capacity": 0.0}, horizon=0.1)
    dynamics = Dynamics(chosen)
    paths = Sampler(dynamics, [1.0]).draw(48, stream(dynamics.device, "search"))

    def cost(level):
        plan = OrderSchedule(torch.tensor(level, dtype=torch.float32)[None], 1.0)
        return float(rollout(dynamics, plan, paths).cost.mean())

    best = minimize(cost, [1.5, 3, 0.5], method="Nelder-Mead", options={"xatol": 0.02, "fatol": 1e-5})
    settings = SMALL.model_copy(update={"updates": 40, "batch_size": 32})
    (ours,) = trained(chosen, Feedback(decisions_per_year=1), settings, 100).policy.level.tolist()
    assert ours[2] > 0.3 and cost(ours) < 1.003 * best.fun


def test_a_cheap_store_is_trained_on_windows_long_enough_to_fill_it():
    chosen = island(storage={"hours": 4, "efficiency": 0.85, "annual_cost": 0.004}, horizon=1)
    sampler = renewcap.ControlDataModule(chosen, "fixed_plan", 1).sampler
    plan = OrderSchedule(torch.tensor([[1.5, 4.0, 11.0]]), 1.0)
    whole = evaluate(Sampler(sampler.dynamics, [1.0]), plan, 200, ("cheap",))
    assert evaluate(sampler, plan, 2000, ("cheap",)).mean == pytest.approx(whole.mean, rel=0.015)


@pytest.mark.parametrize("policy", [Feedback(), Threshold(), DatedThreshold(decisions_per_year=12)], ids=str)
def test_every_kind_of_policy_is_trained_with_every_feature(policy):
    short = island({"lead_time": 0.02}, storage=STORE, shocks=SHOCKS, horizon=0.06, shortfall_price=3)
    found = trained(short, policy, TINY, 20).policy
    nothing = DatedThreshold(A=0, decisions_per_year=12) if policy.decisions_per_year else Threshold(A=0)
    assert costs(short, found, 50).mean() < 0.9 * costs(short, nothing, 50).mean()


def test_constant_series_with_no_sources_get_the_plan_that_just_meets_demand():
    constant = {"reversion": 0, "loadings": {}, "shape": None, "season": {"level": 1}}
    chosen = island(constant, constant | {"annual_cost": 1}, constant | {"floor": 1}, sources={})
    (levels,) = trained(chosen, FixedPlan(decisions_per_year=1), TINY, 8).policy.levels.tolist()
    assert levels == pytest.approx([2, 2], abs=0.05)  # at factors of 0.25, against a demand of 1


def test_the_grid_takes_daily_shapes():
    shapes = {"sites.wind.shape": [list(SUN), list(np.roll(SUN, 5))], "demand.shape": list(EVENING)}
    shaped = model("paper", shapes)
    value = solved(Task(shaped, GridSettings(points=12), Threshold())).value
    assert value == pytest.approx(float(costs(shaped, Threshold(), 10_000).mean()), rel=0.01) and value > 0.4


def plain_trainer(**arguments):
    quiet = {"logger": False, "enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(
        **{"max_epochs": -1, "accelerator": "cpu", "enable_checkpointing": False} | quiet | arguments
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_plain_trainer_gives_the_solvers_answer_also_from_its_own_checkpoint(tmp_path):
    def fitted(checkpoint=None, **arguments):
        data = renewcap.ControlDataModule(EVERYTHING, "feedback", 12, updates=4, batch_size=4, width=8)
        module = renewcap.ControlModule(data)
        with pytest.raises(InputError, match="has not been trained"):
            module.evaluate()
        plain_trainer(**arguments).fit(module, datamodule=data, ckpt_path=checkpoint)
        return module.learner.state_dict()

    ours = trained(EVERYTHING, Feedback(decisions_per_year=12), TINY, 8).policy.state_dict()
    saving = ModelCheckpoint(tmp_path, "{epoch}", save_top_k=-1)
    whole = fitted(callbacks=[saving], enable_checkpointing=True)
    resumed = fitted(tmp_path / "epoch=1.ckpt")
    torch.testing.assert_close(whole, resumed, rtol=0, atol=0)
    for key in ("level", "hidden.0.weight"):
        assert torch.equal(whole[f"network.{key}"], ours[key])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(
    ("policy", "name", "error"),
    [("feedback", "best_feedback", 0.003), ("fixed_plan", "best_fixed_plan", 0.002)],
)
def test_the_defaults_match_the_shock_models_reference(policy, name, error, seed):
    kind = {"feedback": Feedback, "fixed_plan": FixedPlan}[policy]
    found = solved(Task(model("shocks"), ControlSettings(), kind(decisions_per_year=1), seed=seed)).policy
    cost = evaluate(Sampler(Dynamics(model("shocks")), [1.0]), found, None, (seed, "evaluation"))
    assert cost.mean == pytest.approx(SHOCK_VALUES[name], rel=error) and cost.stderr < 0.0015 * cost.mean


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", ["paper", "three_sites", "germany", "germany_daily", "germany_outlook", *ONE_SITE]
)
def test_feedback_is_never_worse_than_the_fixed_plan(name):
    chosen = ONE_SITE.get(name) or model(name)
    found = (
        solved(Task(chosen, ControlSettings(), kind(decisions_per_year=1))) for kind in (Feedback, FixedPlan)
    )
    feedback, fixed = (costs(chosen, solution.policy, 1000) for solution in found)
    assert (feedback - fixed).mean() < 3 * (feedback - fixed).std() / 1000**0.5 + 1e-4 * fixed.mean()


OTHER_SHOCKS = {
    "dear capacity, wild price": {
        "sites.wind.annual_cost": 0.42,
        "shocks.fuel_crisis": {"scales": "shortfall_price", "intensity": 0.1, "mean_size": 3.0},
    },
    "closures": {
        "horizon": 20,
        "sites.wind.lead_time": 3,
        "sites.wind.annual_cost": 0.15,
        "shocks.new_industry": {"scales": "demand", "intensity": 0.2, "mean_size": -0.4},
    },
    "slow building": {
        "sites.wind.build_rate": 0.6,
        "sites.wind.lead_time": 1,
        "sites.wind.annual_cost": 0.22,
    },
    "rare and large": {
        "sites.wind.lead_time": 0,
        "shocks.new_industry": {"scales": "demand", "intensity": 0.05, "mean_size": 2.0, "reversion": 0.1},
        "shocks.fuel_crisis.mean_size": -0.5,
    },
}


@pytest.mark.slow
def test_the_dynamic_programme_gives_the_reference_values():
    expected = SHOCK_VALUES["best_feedback"], SHOCK_VALUES["best_fixed_plan"]
    assert best_costs(model("shocks")) == pytest.approx(expected, rel=7e-4)


@pytest.mark.slow
@pytest.mark.parametrize("name", OTHER_SHOCKS)
def test_the_defaults_match_dynamic_programming_on_other_shocks(name):
    chosen = model("shocks", OTHER_SHOCKS[name])
    network = solved(Task(chosen, ControlSettings(), Feedback(decisions_per_year=1))).policy
    policies, sampler = (network, OrderSchedule(network.level, 1.0)), Sampler(Dynamics(chosen), [1.0])
    for policy, best, error in zip(policies, best_costs(chosen), (0.003, 0.002), strict=True):
        assert evaluate(sampler, policy, None, ("other",)).mean == pytest.approx(best, rel=error)
