"""The optima of the standard control problems, and what a policy costs, in NumPy and double precision.

Nothing here uses renewcap. A policy is a function (t, x) -> actions, on arrays.

Where the value function V is known, a policy's excess over the optimum is the expected integral, along the
policy's own paths, of how far its action is from minimising the Hamiltonian. That integrand is small and
never negative, so a few thousand paths measure the excess far better than a difference of two costs could.
"""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.optimize import minimize_scalar


class Regulator:
    """Each coordinate has the value P x^2 + Q x + R, from the Riccati equations."""

    def __init__(
        self, dim=10, x0=1.0, horizon=1.0, reversion=0.5, sigma=0.5, intensity=3.0, jump_mean=0.3,
        jump_spread=0.4, action_weight=1.0, terminal_weight=2.0,
    ):  # fmt: skip
        self.__dict__.update({key: value for key, value in locals().items() if key != "self"})
        push, noise = intensity * jump_mean, sigma**2 + intensity * (jump_mean**2 + jump_spread**2)

        def slopes(_, coefficients):
            p, q, _ = coefficients
            return [
                1 - 2 * reversion * p - p**2 / action_weight,
                2 * push * p - reversion * q - p * q / action_weight,
                noise * p + push * q - q**2 / (4 * action_weight),
            ]

        solved = solve_ivp(slopes, (0, horizon), [terminal_weight, 0, 0], rtol=1e-10, dense_output=True)
        self.by_time_left = solved.sol
        self.optimum = float(solved.sol(horizon) @ [x0**2, x0, 1])

    def best_action(self, t, x):
        p, q, _ = self.by_time_left(self.horizon - t)
        return -(p * x + q / 2) / self.action_weight

    def excess(self, policy, paths=500, steps=200):
        rng, dt = np.random.default_rng(0), self.horizon / steps
        x, total = np.full((paths, self.dim), self.x0), 0.0
        for t in dt * (np.arange(steps) + 0.5):
            action = policy(t, x)
            total += self.action_weight * np.mean((action - self.best_action(t, x)) ** 2) * dt
            jumps = rng.poisson(self.intensity * dt, (paths, 1))
            variance = self.sigma**2 * dt + jumps * self.jump_spread**2
            x = x + (action - self.reversion * x) * dt + jumps * self.jump_mean
            x = x + np.sqrt(variance) * rng.standard_normal(x.shape)
        return total


class Portfolio:
    """The best share is constant, and V = exp(-aversion x + growth (T - t))."""

    def __init__(
        self, horizon=10.0, rate=0.02, premium=0.12, sigma=0.2, intensity=0.5, jump_mean=-0.1,
        jump_spread=0.15, aversion=2.0,
    ):  # fmt: skip
        self.__dict__.update({key: value for key, value in locals().items() if key != "self"})
        best = minimize_scalar(self.growth, bounds=(0, 1), method="bounded", options={"xatol": 1e-9})
        self.best_share, self.least_growth = best.x, best.fun
        self.optimum = float(np.exp(best.fun * horizon))

    def drift(self, share):
        return self.rate + self.premium * share - (self.sigma * share) ** 2 / 2

    def growth(self, share):
        """The rate at which E[exp(-aversion X)] grows under a share."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(24)
        returns = np.expm1(self.jump_mean + self.jump_spread * nodes)
        after_jump = (1 + np.multiply.outer(share, returns)) ** -self.aversion @ weights / weights.sum()
        diffusive = (self.aversion * self.sigma * share) ** 2 / 2 - self.aversion * self.drift(share)
        return diffusive + self.intensity * (after_jump - 1)

    def excess(self, policy, paths=4000, steps=100):
        rng, dt = np.random.default_rng(0), self.horizon / steps
        x, total = np.zeros(paths), 0.0
        for t in dt * (np.arange(steps) + 0.5):
            share = policy(t, x[:, None])[:, 0]
            value = np.exp(-self.aversion * x + self.least_growth * (self.horizon - t))
            total += np.mean(value * (self.growth(share) - self.least_growth)) * dt
            jumps = rng.poisson(self.intensity * dt, paths)
            size = jumps * self.jump_mean + np.sqrt(jumps) * self.jump_spread * rng.standard_normal(paths)
            x = x + self.drift(share) * dt + self.sigma * share * np.sqrt(dt) * rng.standard_normal(paths)
            x = x + np.log1p(share * np.expm1(size))
        return total


class Battery:
    """V = v(t, y) + s w(t, y), by finite differences in the price's deviation y. The state is (y, s)."""

    def __init__(
        self, horizon=2.0, level=1.0, swing=0.4, reversion=3.0, sigma=0.5, intensity=1.0, jump_mean=1.0,
        rate=4.0, efficiency=0.85,
    ):  # fmt: skip
        self.__dict__.update({key: value for key, value in locals().items() if key != "self"})
        self.steps = round(250 * horizon)
        dt, dy = horizon / self.steps, 0.02
        self.y = dy * np.arange(-round(6 * sigma / np.sqrt(2 * reversion) / dy), round(11 * jump_mean / dy))
        propagator = expm(dt * self._generator(dy))
        values = np.zeros((len(self.y), 2))  # the columns are v and w
        self.w = [values[:, 1]]
        for t in dt * np.arange(self.steps, 0, -1):  # Heun's method, with the linear part exact
            gains = self._gains(t, values)
            guess = propagator @ (values + dt * gains)
            values = propagator @ (values + dt / 2 * gains) + dt / 2 * self._gains(t - dt, guess)
            self.w.insert(0, values[:, 1])
        self.optimum = float(np.interp(0, self.y, values[:, 0]))

    def _generator(self, dy):
        count = len(self.y)
        up, down, stay = np.eye(count, k=1), np.eye(count, k=-1), np.eye(count)
        slope, curvature = (up - down) / (2 * dy), (up - 2 * stay + down) / dy**2
        slope[0], slope[-1], curvature[[0, -1]] = (up - stay)[0] / dy, (stay - down)[-1] / dy, 0
        sizes = self.y - self.y[:, None]
        landing = np.triu(np.exp(-np.abs(sizes) / self.jump_mean)) - stay / 2  # trapezoid weights
        landing *= dy / self.jump_mean
        landing[:, -1] += 1 - landing.sum(1)
        diffusive = self.sigma**2 / 2 * curvature - self.reversion * self.y[:, None] * slope
        return diffusive + self.intensity * (landing - stay)

    def _margins(self, t, y, w):
        """What a unit bought, and a unit sold, adds to the cost."""
        price = self.level + self.swing * np.sin(2 * np.pi * t) + y
        return price + self.efficiency * w, -price - w

    def _gains(self, t, values):
        buying, selling = self.rate * np.minimum(self._margins(t, self.y, values[:, 1]), 0)
        return np.stack([buying, selling - buying], 1)

    def excess(self, policy, paths=2000):
        rng, dt = np.random.default_rng(0), self.horizon / self.steps
        y, charge, total = np.zeros(paths), np.zeros(paths), 0.0
        for step in range(self.steps):
            buy, sell = policy(step * dt, np.stack([y, charge], 1)).T
            buying, selling = self._margins(step * dt, y, np.interp(y, self.y, self.w[step]))
            regret = (1 - charge) * (buy * buying - np.minimum(buying, 0))
            regret += charge * (sell * selling - np.minimum(selling, 0))
            total += self.rate * regret.mean() * dt
            charge = charge + self.rate * (self.efficiency * buy * (1 - charge) - sell * charge) * dt
            y = y * np.exp(-self.reversion * dt) + self.sigma * np.sqrt(dt) * rng.standard_normal(paths)
            y = y + rng.gamma(rng.poisson(self.intensity * dt, paths), self.jump_mean)
        return total


def capacity_cost(policy, paths=400_000, shape=1.0, power=1.0):
    """The mean cost of a policy in the paper's model, and its standard error, from jump to jump.

    The state is (H of the site, H of demand, C). Sums over the jumps, whose means are known, are control
    variates.
    """
    rng, (nodes, weights) = np.random.default_rng(0), np.polynomial.legendre.leggauss(6)
    x = np.tile([-np.log(0.6), 1.0, 0.0], (paths, 1))
    time, cost, variates, live = np.zeros(paths), np.zeros(paths), np.zeros((paths, 9)), np.arange(paths)
    while len(live):
        wait = rng.exponential(1 / 10, paths)[live]
        common = (rng.random(paths) < 0.5)[live]
        size = rng.gamma(shape, 1 / shape, paths)[live] * np.where(common, 1, 2)
        span = np.minimum(wait, 1 - time[live])
        for node, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
            site, demand = x[live, :2].T * np.exp(-0.2 * node * span)
            shortfall = np.maximum(0.7 * demand + np.expm1(-site) * x[live, 2], 0)
            cost[live] += weight * span * np.exp(-0.4 * (time[live] + node * span)) * shortfall**power
        x[live, :2] *= np.exp(-0.2 * span)[:, None]
        surprises = np.stack([wait - 0.1, size - 1.5, common * size - 0.5], 1)
        early = np.exp(-np.outer(time[live], [1, 4, 16]))
        variates[live] += (surprises[:, :, None] * early[:, None]).reshape(-1, 9)
        time[live] += wait
        jumps = time[live] < 1
        live, common, size = live[jumps], common[jumps], size[jumps]
        if len(live):
            built = np.where(common, *policy(time[live], x[live]).T[::-1])
            x[live] += np.stack([0.2 * size, 0.05 * size * common, built], 1)
    cost += 0.1 * x[:, 2]
    cost -= variates @ np.linalg.lstsq(variates, cost - cost.mean(), rcond=None)[0]
    return cost.mean(), cost.std() / np.sqrt(paths)


def true_cost(problem, policy, paths):
    """The cost of a policy on a standard problem, and the standard error of that where it matters."""
    parameters = problem.model_dump(exclude={"name"}, exclude_defaults=True)
    if problem.name == "capacity":  # with no value function, it takes far more paths
        return capacity_cost(policy, 100 * paths, **parameters)
    oracle = {"regulator": Regulator, "portfolio": Portfolio, "battery": Battery}[problem.name](**parameters)
    return oracle.optimum + oracle.excess(policy, paths), 0.0
