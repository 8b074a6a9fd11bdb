"""Plans under shocks: against a plain replay, against exact optima, and for what no policy may do."""

import numpy as np
import pytest
import torch
from future_replay import draw_levels, replay
from scipy.optimize import minimize
from systems import BASICS, OPTIMA, german_problem, made_up_hours, problem_on

from renewcap._utils.statistics import sample_mean, tail_mean
from renewcap.errors import InputError
from renewcap.scenarios.futures import Futures, draw_futures
from renewcap.solvers.benders.plan import best_orders
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.system_control import evaluation
from renewcap.solvers.system_control.data import FuturesDataModule
from renewcap.solvers.system_control.module import objective_weights, plan_as_policy
from renewcap.solvers.system_control.results import sampling_warnings
from renewcap.solvers.system_control.rollout import Ledger, orders_in
from renewcap.solvers.system_control.slices import slice_record
from renewcap.solvers.system_control.solver import orders_for, solve
from renewcap.system.schema import Risk
from renewcap.training.monitor import Monitor

HOURS = made_up_hours(days=4)
# Every kind of thing that a shock may scale, and every kind of limit.
SHOCKED = BASICS | {
    "horizon": 5,
    "carbon_price": 30,
    "sites": {
        "wind": {"overnight_cost": 2.6e6, "lifetime": 20, "lead_time": 1, "max_capacity": 200},
        "solar": {"overnight_cost": 4e5, "lifetime": 3, "annual_cost": 1e4, "max_build": 40},
    },
    "plants": {
        "coal": {"marginal_cost": 30, "emissions": 1, "initial_capacity": 20, "max_build": 0},
        "gas": {"marginal_cost": 45, "emissions": 0.4, "overnight_cost": 6e5, "lifetime": 25},
    },
    "shocks": {
        "crisis": {
            "scales": ["gas.marginal_cost", "carbon_price"],
            "intensity": 0.3,
            "mean_size": 1.5,
            "reversion": 0.1,
        },
        "growth": {"scales": ["demand", "shortfall_price"], "intensity": 0.5, "mean_size": 0.05},
        "panels": {"scales": "solar.overnight_cost", "intensity": 0.4, "mean_size": -0.3},
    },
}
SETTINGS = ControlSettings(updates=100, batch_size=64)


@pytest.fixture(scope="module")
def trained():
    """A risk-averse policy, so that it also reads what it has spent."""
    problem = problem_on(HOURS, SHOCKED | {"risk": {"weight": 0.3, "share": 0.1}})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(evaluation, "FORESIGHT_FUTURES", 24)
        return problem, solve(problem, SETTINGS, True, 0, 4000, Monitor())


@pytest.fixture(scope="module")
def levels():
    return draw_levels(SHOCKED, 8000, np.random.default_rng(1))


def test_futures_have_the_law_of_their_jumps(levels):
    shocks = list(problem_on(HOURS, SHOCKED).system.shocks.values())
    ours = draw_futures(shocks, 5, 8000, np.random.default_rng(2))
    for drawn, plain in zip((ours.at_orders, ours.at_midyear), levels, strict=True):
        for figure in (lambda x: x, lambda x: x == 0, lambda x: np.sqrt(x[:, 1:] * x[:, :-1])):
            error = np.hypot(figure(drawn).std(0), figure(plain).std(0)) / 8000**0.5
            assert (np.abs(figure(drawn).mean(0) - figure(plain).mean(0)) <= 4 * error).all()


def test_a_futures_cost_and_its_slopes_are_those_of_a_plain_replay(levels):
    futures, rng = Futures(*levels)[:50], np.random.default_rng(0)
    orders, problem = rng.uniform(0, 30, (50, 4, 5)), problem_on(HOURS, SHOCKED)
    sliced = slice_record(problem, orders[0])
    ledger = Ledger(problem, futures, lambda cases: sliced.estimate(cases, rng))

    def plain(orders):
        return replay(SHOCKED, HOURS, orders, futures.at_orders, futures.at_midyear)

    np.testing.assert_allclose(Ledger(problem, futures).total(orders), plain(orders), rtol=1e-10)
    np.testing.assert_allclose(ledger.total(orders), plain(orders), rtol=1e-5)
    step = 1e-6 * rng.uniform(size=orders.shape)
    change = plain(orders + step) - plain(orders)
    np.testing.assert_allclose((ledger.gradient() * step).sum((1, 2)), change, rtol=1e-3, atol=1e-3)


def test_the_stated_costs_agree_with_a_replay_of_the_orders(trained, levels):
    problem, plan = trained
    for name, stated in plan.plans.items():
        fixed = np.broadcast_to(stated.orders, (8000, *stated.orders.shape))
        orders = orders_for(problem, plan, SETTINGS, *levels) if name == plan.chosen else fixed
        costs = replay(SHOCKED, HOURS, orders, *levels)
        mean, stderr = sample_mean(costs)
        assert stated.mean.mean == pytest.approx(mean, abs=4 * np.hypot(stderr, stated.mean.stderr))
        assert stated.tail.mean == pytest.approx(tail_mean(costs, 0.1), abs=6 * stated.tail.stderr)
    assert plan.yearly.cost @ problem.fleet.weights == pytest.approx(plan.cost.mean.mean)


def test_each_plan_beats_the_simpler_one_and_none_beats_foresight(trained):
    _, plan = trained
    ignoring, fixed, feedback = plan.plans.values()
    for better, worse in ((fixed, ignoring), (feedback, fixed)):
        saving = better.saving_over(worse, weight=0.3)
        assert saving.mean > 4 * saving.stderr
    assert plan.bound.regret > 0 and plan.bound.mean < feedback.mean.mean


def test_no_order_depends_on_a_later_shock(trained, levels):
    problem, plan = trained
    at_orders, midyear = (part[:200] for part in levels)
    orders = orders_for(problem, plan, SETTINGS, at_orders, midyear)
    for year in range(5):
        other, other_midyear = at_orders.copy(), midyear.copy()
        other[:, year + 1 :] += 1
        other_midyear[:, year:] += 1
        changed = orders_for(problem, plan, SETTINGS, other, other_midyear)
        np.testing.assert_array_equal(changed[..., : year + 1], orders[..., : year + 1])
        assert year == 4 or (changed != orders).any()


def test_a_risk_averse_policy_reacts_to_what_it_has_spent(trained):
    problem, plan = trained
    calm = np.zeros((1, 5, 3))
    assert (
        orders_for(problem, plan, SETTINGS, calm, calm + 2) != orders_for(problem, plan, SETTINGS, calm)
    ).any()


@pytest.mark.parametrize("seed", range(3))
def test_every_limit_holds_in_every_future_whatever_the_weights(levels, seed):
    problem = problem_on(HOURS, SHOCKED)
    start = best_orders(problem, 1e-3).orders
    policy = plan_as_policy(FuturesDataModule(problem, start, SETTINGS, seed), start, adapts=True).eval()
    torch.nn.init.normal_(policy.head.weight, generator=torch.Generator().manual_seed(seed))
    wind, solar, coal, gas = orders_in(policy, problem, Futures(levels[0] * 10, levels[1])[:500]).transpose(
        1, 0, 2
    )
    assert min(wind.min(), solar.min(), gas.min()) == 0 and not coal.any()
    assert wind.sum(1).max() <= 200 + 1e-9 and not wind[:, -1].any()  # the last could never arrive
    assert solar.max() <= 40
    assert wind.sum(1).max() == pytest.approx(200) or solar.max() == 40


@pytest.mark.parametrize("weight", [0.0, 0.5])
def test_the_fixed_plan_is_the_optimum_of_a_plain_search(weight):
    wind = {"overnight_cost": 2.6e6, "lifetime": 20, "max_build": 120}
    content = SHOCKED | {
        "horizon": 2,
        "sites": {"wind": wind},
        "plants": {"gas": {"marginal_cost": 45, "initial_capacity": 110, "max_build": 0}},
        "shocks": {"crisis": {"scales": "gas.marginal_cost", "intensity": 0.4, "mean_size": 1.5}},
        "risk": {"weight": weight},
    }
    hours = HOURS[:48]
    futures = draw_levels(content, 4000, np.random.default_rng(0))

    def objective(first_and_second):
        orders = np.broadcast_to([first_and_second, [0, 0]], (4000, 2, 2))
        costs = replay(content, hours, orders, *futures)
        return (1 - weight) * costs.mean() + weight * tail_mean(costs)

    best = minimize(
        objective, [60, 30], method="Nelder-Mead", bounds=[(0, 120)] * 2, options={"xatol": 1, "fatol": 1e4}
    )
    plan = solve(problem_on(hours, content), ControlSettings(updates=150), False, 0, 4, Monitor())
    assert objective(plan.cost.orders[0]) == pytest.approx(best.fun, rel=2e-3)
    assert objective(plan.plans["ignoring_shocks"].orders[0]) > 1.01 * best.fun


def test_a_weighted_batch_stands_for_all_futures(levels):
    problem = problem_on(HOURS, SHOCKED | {"risk": {"weight": 1.0}})
    start = best_orders(problem, 1e-3).orders
    batch = FuturesDataModule(problem, start, SETTINGS, 0).draw(4000, "test")
    costs, plain = (Ledger(problem, part).total(start[None]) for part in (batch.futures, Futures(*levels)))
    assert batch.weights @ costs == pytest.approx(plain.mean(), rel=0.02)
    assert objective_weights(costs, batch.weights, Risk(weight=1)) @ costs == pytest.approx(
        tail_mean(plain), rel=0.05
    )
    assert (costs > np.quantile(plain, 0.95)).mean() > 0.25


@pytest.mark.parametrize("store_hours", [4, 300])
def test_slices_estimate_the_whole_records_cost_and_slopes(store_hours):
    content = {
        "horizon": 1,
        "sites": {"wind": {"annual_cost": 3e5}, "solar": {"annual_cost": 5e4}},
        "storage": {"hours": store_hours, "efficiency": 0.8, "annual_cost": 5e4},
        "plants": {"gas": {"marginal_cost": 150, "annual_cost": 6e4}},
    }
    problem = problem_on(made_up_hours(days=800), content)
    orders = best_orders(problem, 1e-3).orders
    case = problem.cases(problem.fleet.standing(orders), problem.conditions(problem.no_shock))
    case.demand_multiplier[:] = 1.005  # off the optimum's kinks, where a slope has two values
    sliced, true = slice_record(problem, orders), problem.dispatcher.run(case, duals=True)
    assert (sliced.slices > 1) == (store_hours == 4)
    cost, slopes = sliced.estimate(case[[0] * 32 * sliced.slices], np.random.default_rng(0))
    total = true.cost[0] + problem.fleet.capital_cost(orders) / problem.fleet.weights[0] / 8766
    assert cost.mean() == pytest.approx(true.cost[0], abs=0.005 * total)
    np.testing.assert_allclose(slopes.mean(0), true.duals.slopes[0], rtol=0.03)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((np.zeros((5, 3)),), r"levels has shape \(5, 3\).*\(n, 5, 3\), for crisis, growth, panels"),
        ((np.zeros((2, 5, 3)), np.zeros((1, 5, 3))), "midyear needs `levels` of the same shape"),
        ((-np.ones((1, 5, 3)),), "levels holds -1"),
        (("high",), "levels must be an array"),
    ],
)
def test_bad_levels_are_named(trained, arguments, words):
    with pytest.raises(InputError, match=words):
        orders_for(*trained, SETTINGS, *arguments)


RARE = BASICS | {
    "horizon": 4,
    "sites": {},
    "plants": {"gas": {"marginal_cost": 45, "annual_cost": 6e4}},
    "shocks": {"boom": {"scales": "demand", "intensity": 0.002, "mean_size": 1.0}},
}


@pytest.mark.parametrize("seed", range(3))
def test_the_bound_sees_a_shock_that_seldom_comes(seed):
    """With one plant and foresight, a year's cost is in proportion to its demand, whose mean is known."""
    problem = problem_on(HOURS[:24], RARE)
    plan = solve(problem, ControlSettings(updates=2), False, seed, 20_000, Monitor())
    per_year = 6e4 * HOURS.load[:24].max() + 45 * 8766 * HOURS.load[:24].mean()
    # An order stands for good, but so does the shock, and no year's demand is below the last one's.
    true = per_year * (1 + 0.002 * (np.arange(4) + 0.5)) @ problem.fleet.weights
    assert plan.bound.mean == pytest.approx(true, abs=4 * plan.bound.stderr)
    assert plan.bound.regret > 3 * plan.bound.regret_stderr


def test_the_error_of_the_dearest_futures_is_small_and_true():
    content = RARE | {"shocks": {"crisis": SHOCKED["shocks"]["crisis"] | {"scales": "gas.marginal_cost"}}}
    hours = HOURS[:24]
    problem = problem_on(hours, content)
    start = best_orders(problem, 1e-3).orders
    futures = draw_levels(content, 400_000, np.random.default_rng(0))
    costs = replay(content, hours, np.broadcast_to(start, (400_000, *start.shape)), *futures)

    tails = []
    for seed in range(40):
        data = FuturesDataModule(problem, start, SETTINGS, seed)
        policies = {"plan": plan_as_policy(data, start, adapts=False).eval()}
        chunks, variates = evaluation._simulate(data, policies, "plan", 4000, Monitor())
        tails.append(evaluation._plan_costs(data, chunks, variates, "plan", start).tail)
    means, errors = np.array(tails).T
    assert means.mean() == pytest.approx(tail_mean(costs), rel=0.006)
    assert means.std() == pytest.approx(errors.mean(), rel=0.35)
    assert errors.mean() < 0.4 * np.std([tail_mean(part) for part in costs.reshape(-1, 4000)])


def test_errors_from_too_few_futures_are_warned_of():
    system = problem_on(HOURS, RARE).system
    assert sampling_warnings(system, 20_000) == []
    assert ["boom comes in only about 14 of" in text for text in sampling_warnings(system, 2000)] == [True]
    assert "among the dearest" in sampling_warnings(system, 100)[-1]


def test_a_tiny_asset_is_built_in_a_large_system():
    hydro = {"marginal_cost": 0, "annual_cost": 1e5, "max_capacity": 5}
    problem = problem_on(
        HOURS.assign(load=800 * HOURS.load), RARE | {"plants": RARE["plants"] | {"hydro": hydro}}
    )
    start = best_orders(problem, 1e-5).orders
    policy = plan_as_policy(FuturesDataModule(problem, start, SETTINGS, 0), start, adapts=False).eval()
    assert start[1, 0] == orders_in(policy, problem, problem.no_shock)[0, 1, 0] == 5


def german_plan(name, seed=0, adapts=True, futures=None, **changes):
    return solve(german_problem(name, changes), ControlSettings(), adapts, seed, futures, Monitor())


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_adaptive_system_reaches_its_optima(seed):
    plan, reference = german_plan("adaptive", seed), OPTIMA["adaptive"]
    assert plan.cost.mean.mean == pytest.approx(reference["optimum"], rel=0.005)
    assert plan.cost.mean.stderr <= 0.003 * plan.cost.mean.mean
    assert plan.plans["fixed_plan"].mean.mean == pytest.approx(reference["fixed_plan"]["mean"], rel=0.002)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(5))
def test_the_adaptive_system_with_aversion_to_risk(seed):
    plan, reference = german_plan("adaptive", seed, risk={"weight": 0.5}), OPTIMA["adaptive"]
    fixed, feedback = (
        plan.plans[name].objective(Risk(weight=0.5)).mean for name in ("fixed_plan", "feedback")
    )
    assert fixed == pytest.approx(reference["fixed_plan_averse"]["objective"], rel=0.005)
    assert feedback <= min(fixed, reference["feedback"]["objective"])


@pytest.mark.slow
def test_the_outlooks_savings():
    ignoring, fixed, feedback = (plan.mean.mean for plan in german_plan("outlook").plans.values())
    assert feedback <= 0.985 * fixed and fixed <= 0.9 * ignoring


@pytest.mark.slow
def test_negligible_shocks_give_the_exact_plan():
    shocks = german_problem("outlook").system.model_dump()["shocks"]
    tiny = {name: shock | {"mean_size": 1e-6 * shock["mean_size"]} for name, shock in shocks.items()}
    plan = german_plan("outlook", futures=50, shocks=tiny)
    assert plan.cost.mean.mean == pytest.approx(OPTIMA["pathway"]["cost"], rel=0.003)
