"""A user's code, named by the fixtures in tests/fixtures/releases. They hold its hash, so do not edit it."""

import torch
from torch import nn

import renewcap


class Reserve(renewcap.Rule):
    margin: float = 0.0

    def install(self, now):
        supply = (now.factor * now.capacity).sum(1, keepdim=True)
        lacking = (now.tensor(self.A) * now.demand[:, None] + self.margin - supply).relu()
        return (now.tensor(self.gain) * lacking).expand_as(now.factor)


class Layers(nn.Sequential):
    def __init__(self, inputs, outputs):
        super().__init__(nn.Linear(inputs, outputs), nn.GELU())


def drift(t, x):
    return -0.5 * x


def diffusion(t, x):
    return torch.full_like(x, 0.3)


def sample_marks(n, generator):
    return torch.rand(n, 1, generator=generator)


def jump(t, x, marks):
    return marks


def jump_driver(t, x, y):
    return x[:, 0] - 0.1 * y


def driver(t, x, y, z, u):
    return x[:, 0] - 0.1 * y


def terminal(x):
    return x[:, 0].square()


def jump_problem():
    return renewcap.JumpFBSDE(
        x0=[1.0],
        horizon=1.0,
        intensity=2.0,
        sample_marks=sample_marks,
        drift=drift,
        jump=jump,
        driver=jump_driver,
        terminal=terminal,
    )


def general_problem():
    return renewcap.FBSDE(
        x0=[1.0],
        horizon=1.0,
        intensity=2.0,
        sample_marks=sample_marks,
        drift=drift,
        diffusion=diffusion,
        jump=jump,
        driver=driver,
        terminal=terminal,
    )
