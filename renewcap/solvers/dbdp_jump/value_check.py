"""The error of the learned value function away from the start, against fresh Monte Carlo.

Each step's level is set by Monte Carlo, so Y(0) agrees with the Monte Carlo cost however rough the networks
are. This check shows how good they are.
"""

from dataclasses import dataclass

import torch

from renewcap._utils.random import jump_counts, stream
from renewcap.bsde.cost_targets import CostData
from renewcap.solvers.dbdp_jump.process import CapacityProcess

SHARES = (0.25, 0.5, 0.75)  # of the time steps, at which states are checked
STATES = 4  # at each of those: half on paths from the initial state, and half on exploration paths
WORK = 1.5e5  # in all, as `Sampler.values_per_path` counts it
MIN_PATHS, MAX_PATHS = 16, 8192  # from each state


@dataclass(frozen=True)
class ValueCheck:
    """The learned value less the Monte Carlo cost, over some states that training paths reached."""

    states: int
    paths: int  # from each state
    rms_error: float
    max_error: float
    stderr: float  # the root mean square of Monte Carlo's own, which the errors include


@torch.no_grad()
def check_value_function(process: CapacityProcess, data: CostData) -> ValueCheck:
    """Simulate the rule to the horizon from a few of the states of `data`, whose networks are trained."""
    steps = sorted({int(share * data.steps) for share in SHARES})
    work_per_path = STATES * sum(process.sampler.values_per_path(1 - step / data.steps) for step in steps)
    paths = max(MIN_PATHS, min(MAX_PATHS, int(WORK / work_per_path)))
    errors, variances = [], []
    for step in steps:
        generator = stream(data.device, data.seed, "value check", step)
        start, horizon = process.times[step], process.times[-1]
        states = data.states[step][:: len(data.states[step]) // STATES][:STATES]
        counts = jump_counts(process.intensity * (horizon - start), STATES * paths, generator)
        end = process.simulate((start, horizon), states.repeat_interleave(paths, 0), counts, generator)
        costs = (end.cost + process.terminal(end.state)).view(STATES, paths).double()
        learned = data.networks.value(step, process.features(states.new_full((STATES,), start), states))
        errors.append(learned - costs.mean(1))
        variances.append(costs.var(1) / paths)
    error = torch.cat(errors)
    return ValueCheck(
        states=len(error),
        paths=paths,
        rms_error=float(error.square().mean().sqrt()),
        max_error=float(error.abs().max()),
        stderr=float(torch.cat(variances).mean().sqrt()),
    )
