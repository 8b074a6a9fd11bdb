"""Bounds on Y(0) of `different_rates` that need no solver.

Y(0) is the largest E[exp(-integral of r) g] over rates r between 4% and 6%, with prices that drift at r.
Let v be the price at a fixed 5%, and D = x . grad v - v, which has a closed form. By Ito's formula

    Y(0) = v(0) + the largest E integral of exp(-integral of r) (r - 5%) D(t, X_t) dt.

The rule r = 5% + 1% sign D gives a lower bound. Choosing the rates with each path's Brownian motion known in
advance gives an upper one. The rates move all log prices by one shift, so that is a small dynamic programme.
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


def bounds(dim=100, price=100.0, paths=100_000, steps=25, seed=0):
    """(lower, upper, their standard error), by the midpoint rule in time."""
    generator, dt = torch.Generator().manual_seed(seed), HORIZON / steps
    logs, (shift, lower) = torch.full((paths, dim), math.log(price / 100)), torch.zeros(2, paths)
    few = paths // 50  # are enough for the gap between the bounds, which hardly varies
    best = torch.zeros(1, few)  # the most that can be gained so far, by the number of steps at the high rate

    def gain(time, logs, shift, side):
        """Over one step at the rate 5% + 1% side, which starts at `shift`."""
        middle = shift + side * REACH * dt / 2
        held = borrowed(HORIZON - time, logs + middle[:, None])
        return side * REACH * dt * (-RATE * time - middle).exp() * held

    for step in range(steps):
        time, move = (step + 0.5) * dt, dt if step else dt / 2
        logs += (RATE - SIGMA**2 / 2) * move + SIGMA * move**0.5 * torch.randn(
            paths, dim, generator=generator
        )
        side = borrowed(HORIZON - time, logs + shift[:, None]).sign()
        lower += gain(time, logs, shift, side)
        shift += REACH * dt * side

        shifts = REACH * dt * torch.arange(-step, step + 1, 2.0)[:, None].expand(-1, few)
        low, high = (
            best + torch.stack([gain(time, logs[:few], s, side) for s in shifts]) for side in (-1, 1)
        )
        best = torch.cat([low[:1], low[1:].maximum(high[:-1]), high[-1:]])
    value, gap = (
        fixed_rate_price(dim, price) + float(lower.mean()),
        float((best.amax(0) - lower[:few]).mean()),
    )
    return value, value + gap, float(lower.std()) / paths**0.5


def one_price(price, cells=600):
    """Y(0) in one dimension, by explicit finite differences on the equation as it is published."""
    x, dx = price * np.exp(np.linspace(-1, 1, 2 * cells + 1)), 1 / cells
    u, steps = np.maximum(x - 120, 0) - 2 * np.maximum(x - 150, 0), round(1.5 * HORIZON * (SIGMA / dx) ** 2)
    for _ in range(steps):
        y, held, bend = u[1:-1], (u[2:] - u[:-2]) / (2 * dx), np.diff(u, 2) / dx**2
        driver = -0.04 * y - 0.02 * held + 0.02 * np.maximum(held - y, 0)
        y += HORIZON / steps * (0.06 * held + SIGMA**2 / 2 * (bend - held) + driver)
    return float(u[cells])
