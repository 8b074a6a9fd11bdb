"""The samplers against closed forms, and the rollout against a plain loop."""

import math

import numpy as np
import pytest
import torch
from problems import model
from scipy.integrate import quad
from scipy.stats import kstest
from variety import TWO_SITES, costs

from renewcap._utils.random import arrival_shares, stream
from renewcap.model.dynamics import Dynamics
from renewcap.policies.rules import BUILD_NOTHING, DatedThreshold, DemandThreshold, Threshold
from renewcap.scenarios.jumps import sample_jumps
from renewcap.scenarios.sampler import Sampler
from renewcap.scenarios.schemes import exact_paths
from renewcap.solvers.evaluation import evaluate
from renewcap.system.rollout import rollout

CPU = torch.device("cpu")
MODELS = {"paper": 100_000, "seasonal": 50_000, "three_sites": 4_000}


def final_latent(chosen, paths, euler_steps=None):
    chunks = Sampler(Dynamics(chosen), euler_steps=euler_steps).chunks(paths, "laws")
    return torch.cat([chunk.final_latent for _, chunk in chunks], 1).double().numpy()


def parameters(chosen):
    """H(0), the reversions, the intensities, and the mean jumps of H, (components, sources)."""
    parts, sources = chosen.components, chosen.sources
    sizes = [[part.loadings.get(name, 0) * sources[name].mean_size for name in sources] for part in parts]
    start, reversion = np.array([(part.initial_latent, part.reversion) for part in parts]).T
    return start, reversion, np.array([source.intensity for source in sources.values()]), np.array(sizes)


def assert_mean(samples, expected):
    assert abs(samples.mean() - expected) < 4 * samples.std() / math.sqrt(len(samples))


@pytest.mark.parametrize("name", MODELS)
def test_the_latent_process_has_the_closed_form_moments(name):
    chosen = model(name)
    start, reversion, rates, sizes = parameters(chosen)
    latent, horizon = final_latent(chosen, MODELS[name]), chosen.horizon
    mean = start * np.exp(-reversion * horizon) - sizes @ rates * np.expm1(-reversion * horizon) / reversion
    joint = reversion[:, None] + reversion
    covariance = -2 * (sizes * rates) @ sizes.T * np.expm1(-joint * horizon) / joint
    for i, j in np.ndindex(covariance.shape):
        assert_mean(latent[i], mean[i])
        assert_mean((latent[i] - mean[i]) * (latent[j] - mean[j]), covariance[i, j])


@pytest.mark.parametrize("name", MODELS)
def test_the_latent_process_has_the_closed_form_laplace_transform(name):
    chosen = model(name)
    start, reversion, rates, sizes = parameters(chosen)
    latent, horizon = final_latent(chosen, MODELS[name]), chosen.horizon
    for weights in np.random.default_rng(0).uniform(0, 1.5, (3, len(start))):

        def lost(age, weights=weights):
            left = (weights * np.exp(-reversion * age)) @ sizes
            return rates @ (left / (1 + left))

        jumps = quad(lost, 0, horizon, points=[0.01, 0.1])[0]
        assert_mean(
            np.exp(-weights @ latent), np.exp(-weights @ (start * np.exp(-reversion * horizon)) - jumps)
        )


def test_jump_times_are_uniform():
    counts = torch.arange(2000) % 7
    shares = arrival_shares(counts, stream(CPU, "times"))
    assert kstest(shares[torch.arange(6)[:, None] < counts].numpy(), "uniform").pvalue > 0.001


def test_jumps_in_one_euler_step_have_independent_sizes():
    chosen = model()
    _, _, rates, sizes = parameters(chosen)
    latent = final_latent(chosen, 100_000, euler_steps=1)[0]
    assert_mean((latent - latent.mean()) ** 2, 2 * rates @ sizes[0] ** 2)


def test_euler_converges_to_exact_at_first_order():
    dynamics, rule = Dynamics(model()), Threshold()
    exact, *euler = (
        evaluate(Sampler(dynamics, euler_steps=steps), rule, 200_000, ("order",)).mean
        for steps in (None, 8, 16, 32, 64)
    )
    slope = np.polyfit(np.log([8, 16, 32, 64]), np.log(np.subtract(euler, exact)), 1)[0]
    assert slope == pytest.approx(-1, abs=0.15)


def test_the_running_cost_is_unbiased_under_fast_reversion_and_a_short_season():
    changes = {"demand.reversion": 400.0, "demand.season.harmonics": [{"period": 0.01, "sin": 0.5}]}
    chosen = model("paper", changes)

    def rate(time):  # with no capacity, all of the mean demand goes unmet
        latent = math.exp(-400 * time) - 5 * 0.05 * math.expm1(-400 * time) / 400
        return math.exp(-0.4 * time) * (0.7 + 0.5 * math.sin(200 * math.pi * time)) * latent

    assert_mean(costs(chosen, BUILD_NOTHING, 10_000).numpy(), quad(rate, 0, 1, limit=2000)[0])


def by_hand(chosen, amount, dates, times, sizes):
    """One path's cost from event to event, with each stretch integrated by quadrature."""
    sites = list(chosen.sites.values())
    latent, reversion, _, _ = parameters(chosen)
    capacity, unit, annual, build = (
        np.array([getattr(site, key) for site in sites], dtype=float)
        for key in ("initial_capacity", "unit_cost", "annual_cost", "build_rate")
    )
    first, now, cost = capacity, 0.0, 0.0

    def seen(time, latent):
        seasons = np.array([part.season(time) for part in chosen.components])
        return 1 - np.exp(-seasons[:-1] * latent[:-1]), seasons[-1] * (chosen.demand.floor + latent[-1])

    def rate(time, now, latent, capacity):
        factor, demand = seen(time, latent * np.exp(-reversion * (time - now)))
        unmet = max(demand - factor @ capacity, 0)
        return math.exp(-chosen.discount_rate * time) * (chosen.shortfall_price * unmet + annual @ capacity)

    events = [*zip(times, sizes, strict=True), *((date, None) for date in dates)]
    for time, size in sorted(events, key=lambda event: event[0]):
        cost += quad(rate, now, time, (now, latent, capacity), epsabs=1e-6)[0]
        now, before = time, latent * np.exp(-reversion * (time - now))
        latent = before if size is None else before + size
        if (size is None) == bool(dates):
            wanted = capacity + amount(*seen(time, before), *seen(time, latent))
            capacity = np.fmin(wanted, first + build * time)
    return cost + quad(rate, now, chosen.horizon, (now, latent, capacity), epsabs=1e-6)[0] + unit @ capacity


@pytest.mark.parametrize("chosen", [model("seasonal"), TWO_SITES], ids=["seasonal", "two sites"])
@pytest.mark.parametrize(
    ("rule", "amount"),
    [
        (Threshold(A=0.8, gain=3), lambda v, d, v2, d2: 3 * (0.8 - v).clip(0) * (v2 - v)),
        (DemandThreshold(A=0.5, gain=20), lambda v, d, v2, d2: 20 * max(d - 0.5, 0) * (d2 - d)),
        (DatedThreshold(A=0.7, gain=1, decisions_per_year=3), lambda v, d, v2, d2: (0.7 - v).clip(0)),
    ],
    ids=["threshold", "demand", "dated"],
)
def test_the_rollout_gives_the_cost_of_a_plain_loop(chosen, rule, amount):
    dynamics, copies = Dynamics(chosen), 2000
    dates = Sampler(dynamics, [rule.decisions_per_year]).dates
    for path in range(3):
        one = sample_jumps(dynamics, torch.tensor([9]), chosen.horizon, stream(CPU, "jumps", path))
        # The same jumps many times over, so that the random nodes of the integral average out.
        jumps = type(one)(*(part.repeat_interleave(copies, -1) for part in vars(one).values()))
        start = dynamics.initial_latent[:, None].expand(-1, copies)
        paths = exact_paths(dynamics, (0.0, chosen.horizon), start, jumps, dates, stream(CPU, "nodes"))
        events = one.offset[:, 0].tolist(), one.size[..., 0].T.numpy()
        expected = by_hand(chosen, amount, dates[rule.decisions_per_year], *events)
        assert float(rollout(dynamics, rule, paths).cost.mean()) == pytest.approx(expected, rel=5e-4)
