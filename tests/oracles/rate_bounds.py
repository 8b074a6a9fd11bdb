"""Bounds on Y(0) of `different_rates` that need no solver.

Y(0) is the largest E[exp(-integral of r) g] over rates r between 4% and 6%, with prices that drift at r.
Let v be the price at a fixed 5%, and D = x . grad v - v, which has a closed form. By Ito's formula

    Y(0) = v(0) + the largest E integral of exp(-integral of r) (r - 5%) D(t, X_t) dt.

The rule r = 5% + 1% sign D gives a lower bound. Any rule moves all log prices by at most 1% t from those at
5%, so the largest |D| in that range, discounted at 4%, gives an upper one.
"""

import math

import numpy as np
import torch
from scipy.special import ndtr

HORIZON, SIGMA, RATE, REACH = 0.5, 0.2, 0.05, 0.01


def fixed_rate_price(dim, price):
    level = np.linspace(120, 400, 28_001)[:-1] + 0.005
    above = (
        1 - ndtr((np.log(level / price) - (RATE - SIGMA**2 / 2) * HORIZON) / (SIGMA * HORIZON**0.5)) ** dim
    )
    return math.exp(-RATE * HORIZON) * 0.01 * float(above @ np.where(level < 150, 1, -1))


def borrowed(left, logs):
    """D, from the chances that the largest price ends above each strike."""

    def above(strike):
        gap = math.log(strike / 100) - (RATE - SIGMA**2 / 2) * left - logs
        return 1 - torch.special.ndtr(gap / (SIGMA * left**0.5)).prod(1)

    return math.exp(-RATE * left) * (120 * above(120) - 300 * above(150))


def bounds(dim=100, price=100.0, paths=40_000, steps=25, seed=0):
    """(lower, upper, their standard error), by the midpoint rule in time."""
    generator, dt = torch.Generator().manual_seed(seed), HORIZON / steps
    logs, (shift, lower, upper) = torch.full((paths, dim), math.log(price / 100)), torch.zeros(3, paths)
    for step in range(steps):
        time, move = (step + 0.5) * dt, dt if step else dt / 2
        logs += (RATE - SIGMA**2 / 2) * move + SIGMA * move**0.5 * torch.randn(
            paths, dim, generator=generator
        )
        own = borrowed(HORIZON - time, logs + shift[:, None])
        lower += REACH * dt * (-RATE * time - shift).exp() * own.abs()
        shift += REACH * dt * own.sign()
        sides = torch.stack([borrowed(HORIZON - time, logs + side * REACH * time) for side in (-1, 0, 1)])
        upper += REACH * dt * math.exp((REACH - RATE) * time) * sides.abs().amax(0)
    fixed = fixed_rate_price(dim, price)
    return fixed + float(lower.mean()), fixed + float(upper.mean()), float(upper.std()) / paths**0.5


def one_price(price, cells=600):
    """Y(0) in one dimension, by explicit finite differences on the equation as it is published."""
    x, dx = price * np.exp(np.linspace(-1, 1, 2 * cells + 1)), 1 / cells
    u, steps = np.maximum(x - 120, 0) - 2 * np.maximum(x - 150, 0), round(1.5 * HORIZON * (SIGMA / dx) ** 2)
    for _ in range(steps):
        y, held, bend = u[1:-1], (u[2:] - u[:-2]) / (2 * dx), np.diff(u, 2) / dx**2
        driver = -0.04 * y - 0.02 * held + 0.02 * np.maximum(held - y, 0)
        y += HORIZON / steps * (0.06 * held + SIGMA**2 / 2 * (bend - held) + driver)
    return float(u[cells])
