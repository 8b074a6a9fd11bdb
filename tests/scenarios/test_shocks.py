"""Shocks against their closed forms, and what lead times allow."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from hours import SHOCKS, STORE, island
from problems import REFERENCE, model
from scipy.integrate import quad

from renewcap import Rule
from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.feedback import FeedbackNetwork
from renewcap.policies.rules import DatedThreshold, DemandThreshold, Threshold
from renewcap.scenarios.jumps import sample_hourly_states, sample_jumps, sample_transition
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.schemes import exact_paths
from renewcap.solvers.evaluation import evaluate
from renewcap.system.rollout import follow_policy, orders_in_states, rollout

CPU = torch.device("cpu")
SHOCKED = model("paper", {"shocks": SHOCKS, "horizon": 0.5})


def assert_mean(samples, expected):
    assert abs(float(samples.mean()) - expected) < 4 * float(samples.std()) / math.sqrt(len(samples))


def levels_at_the_horizon(sampler):
    dynamics, generator = Dynamics(SHOCKED), stream(CPU, "levels")
    start = dynamics.initial_latent[:, None]
    if sampler == "exact":
        return Sampler(dynamics).draw(20_000, generator).final_latent[2:]
    if sampler == "at once":
        return sample_transition(dynamics, start.expand(-1, 20_000), torch.full((20_000,), 0.5), generator)[
            2:
        ]
    return sample_hourly_states(dynamics, start.expand(-1, 1500), 4384, generator)[2:, :, -1]


@pytest.mark.parametrize("sampler", ["exact", "at once", "hourly"])
def test_shock_levels_and_multipliers_have_the_closed_form_moments(sampler):
    for shock, level in zip(SHOCKED.shocks.values(), levels_at_the_horizon(sampler).double(), strict=True):
        size = abs(shock.mean_size)

        def integral(of, shock=shock, size=size):
            return shock.intensity * quad(lambda age: of(size * math.exp(-shock.reversion * age)), 0, 0.5)[0]

        mean, laplace = integral(lambda left: left), math.exp(-integral(lambda left: left / (1 + left)))
        assert_mean(level, mean)
        assert_mean((level - mean) ** 2, integral(lambda left: 2 * left**2))
        assert_mean((-level).exp(), laplace)
        assert shock.mean_multiplier(0.5) == pytest.approx(1 + mean if shock.mean_size > 0 else laplace)


def test_building_nothing_costs_the_reference_value():
    cost = evaluate(
        Sampler(Dynamics(model("shocks")), [1.0]), DatedThreshold(A=0, decisions_per_year=1), 2000, ("n",)
    )
    assert cost.mean == pytest.approx(REFERENCE["shocks"]["building_nothing"], abs=4 * cost.stderr)
    assert (
        cost.stderr
        < 0.002 * cost.mean
        < cost.quantile_5
        < cost.mean
        < cost.quantile_95
        < cost.worst_5_percent
    )


def test_control_variates_keep_the_mean_and_state_their_error_truly():
    sampler, rule = Sampler(Dynamics(SHOCKED)), DemandThreshold(A=0.5)
    plain = torch.cat(
        [rollout(sampler.dynamics, rule, paths).cost for _, paths in sampler.chunks(200_000, "plain")]
    )
    runs = [evaluate(sampler, rule, 2000, ("variates", seed)) for seed in range(40)]
    means, stated = np.array([(run.mean, run.stderr) for run in runs]).T
    assert means.mean() == pytest.approx(float(plain.mean()), abs=4 * float(plain.std()) / math.sqrt(60_000))
    assert means.std(ddof=1) == pytest.approx(stated.mean(), rel=0.35)
    assert stated.mean() < 0.8 * float(plain.std()) / math.sqrt(2000)
    assert np.mean(runs[0].blocks) == pytest.approx(runs[0].mean) == runs[0].shortfall + runs[0].investment


def test_a_shock_too_rare_to_come_corrects_nothing():
    rare = {"crash": {"scales": "shortfall_price", "intensity": 2e-4, "mean_size": 50}}
    calm = {"sources.weather.intensity": 0.2, "sources.common.intensity": 0.5}  # so the variate is noisy
    samplers = [Sampler(Dynamics(model("paper", calm | {"shocks": shocks}))) for shocks in (rare, {})]
    for seed in range(5):
        cost, without = (evaluate(sampler, Threshold(A=0), 500, (seed,)) for sampler in samplers)
        assert cost.mean == pytest.approx(without.mean, abs=4 * math.hypot(cost.stderr, without.stderr))


def test_risk_is_that_of_the_paths_costs():
    sampler = Sampler(Dynamics(SHOCKED))
    costs = torch.cat(
        [rollout(sampler.dynamics, Threshold(), paths).cost for _, paths in sampler.chunks(2000, "r")]
    )
    cost, ordered = evaluate(sampler, Threshold(), 2000, ("r",)), costs.sort().values
    assert (
        ordered[99] <= cost.quantile_5 <= ordered[100] and ordered[1899] <= cost.quantile_95 <= ordered[1900]
    )
    assert cost.worst_5_percent == pytest.approx(float(ordered[1900:].mean()))


def test_a_rule_sees_shocks_as_further_sources_and_in_demand():
    chosen = model("paper", {"shocks": SHOCKS, "demand.loadings": {}, "demand.reversion": 0})
    seen = Sampler(Dynamics(chosen)).draw(50, stream(CPU, "seen")).decisions[None]
    moments = []

    class Watch(Rule):
        def install(self, now):
            moments.append(now)
            return torch.zeros_like(now.capacity)

    follow_policy(Dynamics(chosen), Watch(), seen)
    for now, after, real in zip(moments, moments[1:], seen.active, strict=False):
        assert now.demand == pytest.approx(0.7 * (1 + now.shocks[:, 0]) * (-now.shocks[:, 1]).exp(), rel=1e-5)
        assert torch.equal(after.shocks[:, 0] > now.shocks[:, 0], real & (now.source == 2))
        assert torch.equal(now.demand_jump < 0, real & (now.source == 3))


@pytest.mark.parametrize("schedule", [None, 8.0])
def test_no_order_depends_on_a_later_shock(schedule):
    dynamics = Dynamics(model("paper", {"shocks": SHOCKS, "sites.wind.lead_time": 0.2}))
    network = FeedbackNetwork(dynamics, schedule, 16, 2, stream(CPU, "weights")).requires_grad_(False)
    network.level += 2
    jumps = sample_jumps(dynamics, torch.full((200,), 12), 1.0, stream(CPU, "jumps"))
    larger = replace(jumps, size=jumps.size.clone())
    larger.size[2:, 5:] *= 5

    def orders(jumps):
        latent, dates = dynamics.initial_latent[:, None].expand(-1, 200), Sampler(dynamics, [schedule]).dates
        decisions = exact_paths(dynamics, (0.0, 1.0), latent, jumps, dates, stream(CPU, "n")).decisions[
            schedule
        ]
        capacity, past = follow_policy(dynamics, network, decisions)[0, 1:], decisions.time <= jumps.offset[5]
        return capacity[past], capacity[~past]

    (before, after), (same, different) = orders(jumps), orders(larger)
    assert torch.equal(before, same) and not torch.equal(after, different)


class Greedy(Rule):
    def install(self, now):
        return torch.ones_like(now.capacity)


@pytest.mark.parametrize(
    ("store", "euler_steps"), [(None, None), (None, 100), (STORE | {"lead_time": 0.05}, None)]
)
@pytest.mark.parametrize("schedule", [None, 20.0])
def test_nothing_produces_or_costs_before_it_stands(schedule, store, euler_steps):
    chosen = island({"lead_time": 0.11, "build_rate": 8}, {"lead_time": 0.07}, storage=store)
    dynamics, assets = Dynamics(chosen), list(chosen.assets.values())
    paths = Sampler(dynamics, [schedule], euler_steps).draw(3, stream(CPU, "lead"))
    outcome = rollout(dynamics, Greedy(decisions_per_year=schedule), paths)
    ordered, orders = paths.decisions[schedule].time, outcome.capacity.diff(dim=1)
    time = paths.time.flatten(0, 1)
    standing = []
    for asset, own in zip(assets, orders, strict=True):
        arrived = ordered[:, None] + asset.lead_time <= time + 1e-7
        standing.append(asset.initial_capacity + (own[:, None] * arrived).sum(0))
        assert own.sum() > 0 and not own[ordered + asset.lead_time >= 0.25].any()
    standing = torch.stack(standing).unflatten(1, paths.time.shape[:2])
    torch.testing.assert_close(outcome.residual_load, paths.demand - (paths.factor * standing[:2]).sum(0))
    torch.testing.assert_close(
        outcome.fixed_cost, dynamics.annual_cost @ (standing * paths.weight).sum((1, 2))
    )
    # The build rate limits what stands, so even the first order may be large.
    assert (standing[0] <= 1 + 8 * paths.time + 1e-5).all() and (orders[0, 0] >= 0.88 - 1e-5).all()


def test_a_query_obeys_the_lead_time():
    dynamics = Dynamics(island({"lead_time": 0.1, "build_rate": 2}))
    time, factor = torch.tensor([0.0, 0.1, 0.15]), torch.full((3, 2), 0.3)
    state = factor, torch.ones(3), dynamics.initial_capacity.expand(3, -1), torch.zeros(3)
    amounts = orders_in_states(dynamics, Greedy(decisions_per_year=20), time, *state)
    torch.testing.assert_close(amounts, torch.tensor([[0.2, 1], [0.4, 1], [0, 1]]))


def test_a_lead_time_of_zero_changes_nothing_and_a_tiny_one_next_to_nothing():
    plain, zero, tiny = (
        evaluate(Sampler(Dynamics(model("seasonal", changes))), Threshold(), 500, ("zero",))
        for changes in ({}, {"sites.wind.lead_time": 0}, {"sites.wind.lead_time": 1e-6})
    )
    assert zero == plain and tiny.mean == pytest.approx(plain.mean, rel=1e-4)
