"""The paper's model with gamma jumps and a power of the shortfall, as a control problem of your own.

renewcap train problem._target_=examples.own_control.capacity problem.shape=3 problem.power=2
"""

import math

import torch
from torch import Generator, Tensor

import renewcap


def capacity(shape: int = 1, power: float = 1.0) -> renewcap.ControlProblem:
    """The state is (H of the site, H of demand, capacity). A mark is the jump's source and its size."""

    def sample_marks(n: int, generator: Generator) -> Tensor:
        source = torch.randint(2, (n,), generator=generator, device=generator.device)
        draws = torch.empty(n, shape, device=generator.device).exponential_(generator=generator)
        return torch.stack([source, draws.mean(1) * (2 - source)], 1)

    def jump(t: Tensor, x: Tensor, marks: Tensor, a: Tensor) -> Tensor:
        source, size = marks.split(1, 1)
        return torch.cat([0.2 * size, 0.05 * size * source, a.gather(1, source.long())], 1)

    def running_cost(t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        demand, factor = 0.7 * x[:, 1], 1 - torch.exp(-x[:, 0])
        return torch.exp(-0.4 * t) * (demand - factor * x[:, 2]).relu() ** power

    return renewcap.ControlProblem(
        x0=[-math.log(0.6), 1.0, 0.0],
        horizon=1.0,
        low=[0.0, 0.0],
        high=[math.inf, math.inf],
        drift=lambda t, x, a: x * x.new_tensor([-0.2, -0.2, 0.0]),
        intensity=10.0,
        sample_marks=sample_marks,
        jump=jump,
        running_cost=running_cost,
        terminal=lambda x: 0.1 * x[:, 2],
    )
