"""Deep control, against the grid's optimum, the best fixed level and the reference values."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from problems import REFERENCE, model, restated
from scipy.optimize import minimize
from variety import ONE_SITE, POWER, PRICE, TWO_SITES, costs, solved

from renewcap import Rule
from renewcap._utils.random import stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.feedback import FeedbackNetwork
from renewcap.policies.rules import DatedThreshold, Feedback, Threshold
from renewcap.scenarios.jumps import sample_jumps
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.schemes import exact_paths
from renewcap.solvers.deep_control import ControlSettings
from renewcap.solvers.grid import GridSettings
from renewcap.solvers.task import Evaluation, Task
from renewcap.system.rollout import evaluate_plan, follow_policy, rollout

CPU = torch.device("cpu")
SMALL = ControlSettings(updates=60, batch_size=256, width=32)
FEW = Evaluation(paths=10_000)


class FixedLevel(Rule):
    def install(self, now):
        return now.tensor(self.A) - now.capacity


def trained(chosen, policy=None, settings=SMALL):
    return solved(Task(chosen, settings, policy or Feedback(), evaluation=FEW))


def untrained(dynamics, schedule=None):
    """Random weights, so that every input matters."""
    network = FeedbackNetwork(dynamics, schedule, 16, 2, stream(CPU, "weights")).requires_grad_(False)
    network.level += 2
    network.source_bias.normal_(generator=stream(CPU, "bias"))
    return network


def test_feedback_beats_one_fixed_installation_and_nearly_reaches_the_optimum():
    solution = trained(model())
    fixed = REFERENCE["paper"]["one_fixed_installation_at_first_jump"]["value"]
    gain = costs(model(), FixedLevel(A=1.1), 100_000) - costs(model(), solution.policy, 100_000)
    assert fixed - float(gain.mean()) < 0.1958
    assert solution.details["largest_installation_share"] > 0.95


def test_feedback_on_dates_matches_the_grids_optimum():
    chosen, yearly = ONE_SITE["growing demand"], Feedback(decisions_per_year=1)
    grid = solved(Task(chosen, GridSettings(points=16), yearly))
    ours, best = (costs(chosen, found.policy, 10_000).mean() for found in (trained(chosen, yearly), grid))
    assert ours < 1.005 * best


def test_the_policy_scales_with_the_units():
    quick = SMALL.model_copy(update={"updates": 20})
    plain, large = (trained(chosen, settings=quick) for chosen in (model(), restated(model(), POWER, PRICE)))
    assert large.value == pytest.approx(plain.value * POWER * PRICE, rel=1e-3)


def test_with_two_sites_feedback_beats_the_best_fixed_level():
    def cost(level, paths=4000):
        return costs(TWO_SITES, FixedLevel(A=abs(level)), paths)

    search = minimize(lambda level: cost(level).mean(), [0.5, 0.5], method="Nelder-Mead", tol=1e-2)
    excess = costs(TWO_SITES, trained(TWO_SITES).policy, 20_000) - cost(search.x, 20_000)
    assert excess.mean() < 0


@pytest.mark.parametrize("schedule", [None, 4.0])
def test_the_network_keeps_to_the_build_rate(schedule):
    dynamics = Dynamics(model("seasonal"))
    decisions = Sampler(dynamics, [schedule]).draw(200, stream(CPU, "paths")).decisions[schedule]
    capacity = follow_policy(dynamics, untrained(dynamics, schedule), decisions)[0]
    headroom = 0.2 + 1.5 * decisions.time - capacity[1:]
    assert capacity.diff(dim=0).min() >= 0 and -1e-6 < headroom.min() < 1e-6


@pytest.mark.parametrize("euler_steps", [None, 10])
def test_the_rollout_asks_the_same_network_as_run_install(euler_steps):
    dynamics = Dynamics(TWO_SITES)
    network = untrained(dynamics)

    class OneByOne(Rule):
        def install(self, now):
            return network.install(now)

    decisions = Sampler(dynamics, euler_steps=euler_steps).draw(300, stream(CPU, "paths")).decisions[None]
    torch.testing.assert_close(
        follow_policy(dynamics, network, decisions), follow_policy(dynamics, OneByOne(), decisions)
    )


@pytest.mark.parametrize("kind", ["feedback", "feedback on dates", "threshold", "dated_threshold"])
def test_no_policy_looks_ahead(kind):
    dynamics = Dynamics(TWO_SITES)
    policy = {
        "feedback": untrained(dynamics),
        "feedback on dates": untrained(dynamics, 8.0),
        "threshold": Threshold(),
        "dated_threshold": DatedThreshold(A=0.9, decisions_per_year=8),
    }[kind]
    schedule = policy.decisions_per_year
    jumps = sample_jumps(dynamics, torch.full((100,), 12), 1.0, stream(CPU, "jumps"))

    def capacity_until_jump_5(jumps):
        latent, dates = dynamics.initial_latent[:, None].expand(-1, 100), Sampler(dynamics, [schedule]).dates
        paths = exact_paths(dynamics, (0.0, 1.0), latent, jumps, dates, stream(CPU, "nodes"))
        capacity = rollout(dynamics, policy, paths).capacity[:, 1:]
        past = paths.decisions[schedule].time <= jumps.offset[5]
        return capacity[:, past], capacity[:, ~past]

    def changed(sizes_from):
        other = replace(jumps, **{key: getattr(jumps, key).clone() for key in ("offset", "source", "size")})
        other.size[:, sizes_from:] *= 3
        other.source[6:] = 2 - other.source[6:]
        other.offset[6:] = (other.offset[6:] + 1) / 2
        return other

    before, after = capacity_until_jump_5(jumps)
    # The threshold rule is defined by the size of the jump that it acts on. No other policy may see it.
    same, different = capacity_until_jump_5(changed(6 if kind == "threshold" else 5))
    assert torch.equal(before, same) and not torch.equal(after, different)


@pytest.mark.parametrize("start", [0.2, 0.8, 3.0])
def test_tuning_finds_the_best_threshold_from_any_start(start):
    assert 1.5 <= trained(model(), Threshold(A=start)).policy.A <= 1.62


def test_tuning_gives_each_site_its_own_threshold():
    tuned = trained(TWO_SITES, Threshold(), SMALL.model_copy(update={"updates": 200})).policy
    common = min(costs(TWO_SITES, Threshold(A=A), 10_000).mean() for A in np.arange(0.6, 1.6, 0.1))
    assert len(set(tuned.A)) == 2 and costs(TWO_SITES, tuned, 10_000).mean() < common


@pytest.mark.parametrize(
    "changes",
    [
        {"sources.weather.intensity": 0, "sources.common.intensity": 0},
        {"sites.wind.build_rate": 0},
        {"sites.wind.unit_cost": 5.0},
        {"shortfall_price": 0},
        {"demand.initial": 0, "demand.loadings": {}},
    ],
)
def test_feedback_builds_nothing_where_nothing_can_be_gained(changes):
    edge = model("paper", changes)
    policy = trained(edge, settings=SMALL.model_copy(update={"updates": 10})).policy
    assert (costs(edge, policy, 2000) - costs(edge, Threshold(A=0), 2000)).mean() == pytest.approx(
        0, abs=1e-5
    )


@pytest.mark.parametrize("euler_steps", [None, 20])
def test_leaving_out_idle_decisions_changes_no_cost_under_a_build_rate(euler_steps):
    sampler, policy = Sampler(Dynamics(model("seasonal")), [None], euler_steps), FixedLevel(A=1.3)
    dynamics, paths = sampler.dynamics, sampler.draw(200, stream(CPU, "test"))
    every = paths.decisions[None]
    paths.decisions[None] = replace(
        every, active=every.active & (every.time > 0.5)
    )  # so early ones are idle too
    whole = rollout(dynamics, policy, paths)
    acting = paths.decisions[None].select(whole.installed > 0)
    assert len(acting.time) < len(whole.installed)
    torch.testing.assert_close(
        evaluate_plan(dynamics, paths, acting, follow_policy(dynamics, policy, acting)).cost, whole.cost
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_the_defaults_reach_the_optimum_on_ten_seeds(seed):
    policy = solved(Task(model(), ControlSettings(), Feedback(), seed=seed)).policy
    assert costs(model(), policy, 1_000_000).mean() <= 0.1958


@pytest.mark.slow
@pytest.mark.parametrize("schedule", [None, 4.0])
@pytest.mark.parametrize("name", ONE_SITE)
def test_the_defaults_match_the_grids_optimum(name, schedule):
    tasks = [
        Task(ONE_SITE[name], s, Feedback(decisions_per_year=schedule))
        for s in (ControlSettings(), GridSettings())
    ]
    ours, best = (costs(task.model, solved(task).policy, 50_000).mean() for task in tasks)
    assert ours < 1.0025 * best


@pytest.mark.slow
def test_the_defaults_reach_the_reference_on_three_sites():
    policy = solved(Task(model("three_sites"), ControlSettings(), Feedback())).policy
    assert costs(model("three_sites"), policy, 20_000).mean() <= 0.0540
