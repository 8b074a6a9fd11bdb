"""Models unlike the paper's, on which the solvers' defaults must still hold, and ways to solve them."""

import torch
from problems import model, restated

from renewcap._utils.random import jump_counts, stream
from renewcap.model.dynamics import Dynamics
from renewcap.scenarios.sampler import Sampler
from renewcap.solvers import runner
from renewcap.system.rollout import rollout
from renewcap.training.monitor import Monitor

POWER, PRICE = 70_000.0, 5e5  # to MW and euros
SOLAR = {
    "reversion": 4.0,
    "loadings": {"sun": 0.15, "common": 0.02},
    "season": {"level": 1.0, "harmonics": [{"period": 1.0, "cos": -0.4}]},
    "initial_factor": 0.2,
    "initial_capacity": 0.1,
    "unit_cost": 0.06,
}
ONE_SITE = {
    "seasonal": model("seasonal"),
    "in MW": restated(model(), POWER, PRICE),
    "rare jumps": model("paper", {"sources.weather.intensity": 0.5, "sources.common.intensity": 0.7}),
    "fast weather": model(
        "paper", {"sites.wind.reversion": 30.0, "sources.weather": {"intensity": 60.0, "mean_size": 1.0}}
    ),
    "dear capacity": model("paper", {"sites.wind.unit_cost": 0.4}),
    "growing demand": model(
        "paper",
        {
            "horizon": 5.0,
            "discount_rate": 0.05,
            "sites.wind.reversion": 2.0,
            "sites.wind.annual_cost": 0.15,
            "sites.wind.unit_cost": 0.0,
            "demand.reversion": 0.5,
            "demand.season.trend": 0.2,
        },
    ),
    "slow building": model(
        "paper",
        {
            "horizon": 4.0,
            "discount_rate": 0.05,
            "sites.wind.reversion": 2.0,
            "sites.wind.annual_cost": 0.25,
            "sites.wind.unit_cost": 0.0,
            "sites.wind.build_rate": 0.4,
            "demand.reversion": 0.5,
            "demand.loadings.common": 0.12,
        },
    ),
    "wild demand": model(
        "paper",
        {
            "horizon": 2.0,
            "sites.wind.reversion": 1.5,
            "sites.wind.unit_cost": 0.3,
            "demand.reversion": 0.5,
            "demand.loadings.common": 0.4,
        },
    ),
}
TWO_SITES = model("paper", {"sources.sun": {"intensity": 12.0, "mean_size": 1.0}, "sites.solar": SOLAR})


def solved(task, monitor=None):
    monitor = monitor or Monitor()
    return runner.restore(task, runner.solve(task, monitor), monitor.device)


@torch.no_grad()
def costs(model, policy, paths):
    """Each path's cost. The paths are the same for every policy with the same decision times."""
    sampler = Sampler(Dynamics(model), [policy.decisions_per_year])
    chunks = sampler.chunks(paths, "test")
    return torch.cat([rollout(sampler.dynamics, policy, chunk).cost for _, chunk in chunks]).double()


def simulated_value(model, rule, time, factor, demand, capacity, paths=20_000):
    """The value at one state by Monte Carlo: `time` is a number, `demand` (), the others (sites,)."""
    dynamics, generator = Dynamics(model), stream(torch.device("cpu"), "test")
    latent = dynamics.latent(torch.tensor([time]), factor[:, None], demand[None]).expand(-1, paths)
    counts = jump_counts(model.intensity * (model.horizon - time), paths, generator)
    sampler = Sampler(dynamics, [rule.decisions_per_year])
    drawn = sampler.continue_from((time, model.horizon), latent, counts, generator)
    return float(rollout(dynamics, rule, drawn, capacity[:, None].expand(-1, paths)).cost.mean())
