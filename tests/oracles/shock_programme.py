"""Dynamic programming for models like `shocks.yaml`, with yearly orders. It shares no code with the solvers.

It takes one site on fast weather, a constant demand of 1, a shock on demand and then one on the price.
"""

import numpy as np
from scipy.stats import gamma

NODES = (np.arange(4) + 0.5) / 4  # of a year


def added(shock, years):
    """What `years` add to the level, as equally likely values."""
    rng, size, samples = np.random.default_rng(0), abs(shock.mean_size), 200_000
    counts = rng.poisson(shock.intensity * years, samples)
    left = rng.exponential(size, counts.sum()) * np.exp(
        -shock.reversion * rng.uniform(0, years, counts.sum())
    )
    sums = np.sort(np.bincount(np.repeat(np.arange(samples), counts), left, samples))
    rate = shock.reversion or 1e-9
    mean = shock.intensity * size * -np.expm1(-rate * years) / rate
    return sums.reshape(1000, -1).mean(1) * mean / sums.mean()


def transition(shock, grid, years):
    """Linear interpolation, which extrapolates past the last node."""
    later = grid[:, None] * np.exp(-shock.reversion * years) + added(shock, years)
    below = np.clip(np.searchsorted(grid, later) - 1, 0, len(grid) - 2)
    share = (later - grid[below]) / np.diff(grid)[below]
    matrix, rows = np.zeros((len(grid), len(grid))), np.arange(len(grid))[:, None]
    np.add.at(matrix, (rows, below), 1 - share)
    np.add.at(matrix, (rows, below + 1), share)
    return matrix / later.shape[1]


def best_costs(model):
    """The costs of the best feedback policy and of the best fixed plan."""
    (site,), (source,), shocks = model.sites.values(), model.sources.values(), list(model.shocks.values())
    reach = [
        abs(s.mean_size) * (3 * s.intensity * min(model.horizon, 1 / (s.reversion or 1e-9)) + 12)
        for s in shocks
    ]
    grids = [top * np.linspace(0, 1, points) ** 2 for top, points in zip(reach, (150, 60), strict=True)]
    demand, price = (1 + g if s.mean_size > 0 else np.exp(-g) for s, g in zip(shocks, grids, strict=True))
    scale = source.mean_size * sum(site.loadings.values())
    factor = 1 - np.exp(-gamma.ppf((np.arange(400) + 0.5) / 400, source.intensity / site.reversion) * scale)
    capacity = site.initial_capacity + 40 * np.linspace(0, 1, 300) ** 2
    if site.build_rate is not None:  # so that every limit is a node
        capacity = site.initial_capacity + site.build_rate / 20 * np.arange(20 * model.horizon + 1)
    unmet = np.array([(level - np.outer(capacity, factor)).clip(0).mean(1) for level in demand])

    def stage(wait, years):
        """The cost of the `years` that begin after `wait`, by (demand's level, the price's, capacity)."""
        total = 0
        for time in wait + years * NODES:
            short, dear = (
                transition(s, g, time) @ v for s, g, v in zip(shocks, grids, (unmet, price), strict=True)
            )
            rate = model.shortfall_price * short[:, None] * dear[:, None] + site.annual_cost * capacity
            total = total + np.exp(-model.discount_rate * time) * rate * years / len(NODES)
        return total

    def cheapest_from(costs, year):
        limit = site.initial_capacity + (site.build_rate or np.inf) * (year + site.lead_time + 1e-9)
        least = np.minimum.accumulate(np.where(capacity <= limit, costs, np.inf)[..., ::-1], -1)[..., ::-1]
        return np.where(capacity <= limit, least, costs)

    yearly, steps = (
        stage(site.lead_time, 1),
        [transition(s, g, 1) for s, g in zip(shocks, grids, strict=True)],
    )
    value, plan = np.zeros_like(yearly), np.zeros_like(capacity)
    for year in reversed(range(round(model.horizon - site.lead_time))):
        own = np.exp(-model.discount_rate * year) * yearly
        value = cheapest_from(own + steps[1] @ np.tensordot(steps[0], value, 1), year)
        first, second = (np.linalg.matrix_power(step, year)[0] for step in steps)
        plan = cheapest_from(second @ np.tensordot(first, own, 1) + plan, year)
    waiting = sum(stage(year, 1)[0, 0, 0] for year in range(round(site.lead_time)))
    return waiting + value[0, 0, 0], waiting + plan[0]
