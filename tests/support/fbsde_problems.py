"""FBSDEs whose solutions are known, stated as a user would, and apart from the shipped ones."""

import math

import numpy as np
import torch
from scipy.stats import norm, poisson

from renewcap import FBSDE, JumpFBSDE


def normal_marks(mu, delta, dim=1):
    return lambda n, generator: mu + delta * torch.randn(n, dim, generator=generator, device=generator.device)


def geometric(rate, intensity, mu, delta, terminal):
    """A price that jumps by the factor e^z and grows at `rate` on average, discounted at `rate`."""
    growth = rate - intensity * math.expm1(mu + delta**2 / 2)
    return JumpFBSDE(
        x0=[1.0],
        horizon=1.0,
        intensity=intensity,
        sample_marks=normal_marks(mu, delta),
        drift=lambda t, x: growth * x,
        jump=lambda t, x, z: x * z.expm1(),
        driver=lambda t, x, y: -rate * y,
        terminal=terminal,
    )


def martingale():
    return geometric(0.0, 0.3, 0.4, 0.25, lambda x: x[:, 0])


def merton_call(rate, intensity, mu, delta):
    return geometric(rate, intensity, mu, delta, lambda x: (x[:, 0] - 0.9).relu())


def merton_price(rate, intensity, mu, delta):
    """Given the number of jumps the price is lognormal, so the call is a Poisson mixture."""
    base = rate - intensity * math.expm1(mu + delta**2 / 2)
    total = poisson.pmf(0, intensity) * max(math.exp(base) - 0.9, 0)
    for jumps in range(1, 60):
        mean, spread = base + jumps * mu, delta * math.sqrt(jumps)
        d = (mean - math.log(0.9)) / spread
        call = math.exp(mean + spread**2 / 2) * norm.cdf(d + spread) - 0.9 * norm.cdf(d)
        total += poisson.pmf(jumps, intensity) * call
    return math.exp(-rate) * total


def manufactured(dim, intensity=2.0, mu=0.2, delta=0.4):
    """The problem solved by u(t, x) = 1 + e^(t - 1) cos(s) / 2, where s = sum(x) / sqrt(dim), and that u.

    Every coordinate jumps by its own mark, so s jumps by N(mu, delta^2) in any dimension. The driver is
    -(du/dt + generator u) + h(y) - h(u), with h(y) = sin(2 y) - y^2 / 2.
    """
    root, pull = math.sqrt(dim), 0.5

    def exact(t, x):
        return 1 + (t - 1).exp() * (x.sum(1) / root).cos() / 2

    def h(y):
        return (2 * y).sin() - y.square() / 2

    def driver(t, x, y):
        s = x.sum(1) / root
        after_jump = math.exp(-(delta**2) / 2) * (s + mu).cos()
        change = s.cos() + pull * s * s.sin() + intensity * (after_jump - s.cos())
        return -(t - 1).exp() * change / 2 + h(y) - h(exact(t, x))

    problem = JumpFBSDE(
        x0=[0.3 / root] * dim,
        horizon=1.0,
        intensity=intensity,
        sample_marks=normal_marks(mu / root, delta, dim),
        drift=lambda t, x: -pull * x,
        jump=lambda t, x, z: z,
        driver=driver,
        terminal=lambda x: exact(torch.ones_like(x[:, 0]), x),
    )
    return problem, exact


def start_of(problem, exact):
    return float(exact(torch.zeros(1), torch.tensor([problem.x0])))


def coupled(dim, noise_dim=None, wobble=0.0, steering=2.0):
    """A problem whose driver is nonlinear in y, z and U, with its u, z and U.

    u = 1 + e^(t - 1) cos(a . x) / 2 + |x|^2 / (4 dim). The diffusion is a full matrix times
    1 + wobble sin(x_1), and a jump adds 0.6 or -0.4 times a fixed vector.
    """
    noise_dim, intensity, marks = noise_dim or dim, 1.5, (0.6, -0.4)
    a = torch.linspace(1.5, 0.5, dim) / dim**0.5
    push = torch.linspace(1.0, 0.6, dim) / dim**0.5
    matrix = (
        0.5 * torch.eye(dim, noise_dim) + 0.3 * torch.arange(dim * noise_dim).cos().view(dim, -1) / dim**0.5
    )

    def scale(x):
        return 1 + wobble * x[:, 0].sin()

    def value(t, x):
        return 1 + (t - 1).exp() * (x @ a).cos() / 2 + x.square().mean(1) / 4

    def slope(t, x):
        return x / (2 * dim) - ((t - 1).exp() * (x @ a).sin() / 2)[:, None] * a

    def z_of(t, x):
        return scale(x)[:, None] * (slope(t, x) @ matrix)

    def jump_of(t, x, marks):
        return value(t, x + marks * push) - value(t, x)

    def h(y, z, jumps):
        up, down = jumps
        in_u = up.expm1() + (3 * down).tanh() / 10
        return (2 * y).sin() / 4 + steering * z.square().sum(1) - z[:, 0] / 2 + in_u

    def driver(t, x, y, z, u):
        wave, each = (t - 1).exp() * (x @ a).cos() / 2, [x.new_full((len(x), 1), mark) for mark in marks]
        jumps = [jump_of(t, x, mark) for mark in each]
        curvature = matrix.square().sum() / (2 * dim) - wave * (a @ matrix).square().sum()
        change = (
            wave - (x * slope(t, x)).sum(1) / 2 + scale(x) ** 2 * curvature / 2 + intensity * sum(jumps) / 2
        )
        return h(y, z, map(u, each)) - h(value(t, x), z_of(t, x), jumps) - change

    problem = FBSDE(
        x0=[0.8 / dim**0.5] * dim,
        horizon=1.0,
        drift=lambda t, x: -x / 2,
        diffusion=lambda t, x: scale(x)[:, None, None] * matrix,
        intensity=intensity,
        sample_marks=lambda n, generator: torch.tensor(marks)[torch.randint(2, (n, 1), generator=generator)],
        jump=lambda t, x, marks: marks * push,
        driver=driver,
        terminal=lambda x: value(torch.ones_like(x[:, 0]), x),
    )
    return problem, value, z_of, jump_of


def certainty_equivalent(dim, gamma, sigma, intensity, marks, payoff):
    """A problem, and its Y(0) = -ln E exp(-gamma payoff(s)) / gamma for s = sum(x) / sqrt(dim)."""

    def driver(t, x, y, z, u):
        jumps = torch.stack([gamma * u(x.new_full((len(x), 1), mark)) for mark in marks])
        return -gamma * z.square().sum(1) / 2 - intensity / gamma * ((-jumps).expm1() + jumps).mean(0)

    problem = FBSDE(
        x0=[0.0] * dim,
        horizon=1.0,
        diffusion=lambda t, x: torch.full_like(x, sigma),
        intensity=intensity,
        sample_marks=lambda n, generator: torch.tensor(marks)[torch.randint(2, (n, 1), generator=generator)],
        jump=lambda t, x, marks: (marks / dim**0.5).expand_as(x),
        driver=driver,
        terminal=lambda x: payoff(x.sum(1) / dim**0.5),
    )
    counts, normal = np.arange(25), np.linspace(-8, 8, 3201)
    ends = marks[0] * counts[:, None, None] + marks[1] * counts[:, None] + sigma * normal
    odds, weights = poisson.pmf(counts, intensity / 2), norm.pdf(normal) / 200
    mean = odds @ ((-gamma * payoff(torch.tensor(ends))).exp().numpy() @ weights) @ odds
    return problem, -math.log(mean) / gamma


def american_put(price, strike, horizon, rate, sigma, dividend=0.0):
    """With no `transition`, so the solver's own scheme moves the price."""

    def payoff(x):
        return (strike - x[:, 0]).relu()

    problem = FBSDE(
        x0=[price],
        horizon=horizon,
        drift=lambda t, x: (rate - dividend) * x,
        diffusion=lambda t, x: sigma * x,
        driver=lambda t, x, y, z, u: -rate * y,
        terminal=payoff,
        obstacle=lambda t, x: payoff(x),
    )
    return problem, binomial_put(price, strike, horizon, rate, sigma, dividend)


def binomial_put(price, strike, horizon, rate, sigma, dividend=0.0):
    """Cox, Ross and Rubinstein's tree, averaged over an even and an odd number of steps."""

    def tree(steps):
        dt = horizon / steps
        up = math.exp(sigma * dt**0.5)
        chance = (math.exp((rate - dividend) * dt) - 1 / up) / (up - 1 / up)
        prices = price * up ** np.arange(-steps, steps + 1, 2.0)
        value = np.maximum(strike - prices, 0)
        for _ in range(steps):
            prices = prices[:-1] * up
            value = np.maximum(math.exp(-rate * dt) * (value[:-1] + chance * np.diff(value)), strike - prices)
        return float(value[0])

    return (tree(2000) + tree(2001)) / 2


def correlated_put(dim, correlation, rate=0.06, horizon=1.0):
    """An American put on the geometric mean of correlated prices, which is itself lognormal."""
    sigmas = torch.linspace(0.2, 0.4, dim)
    matrix = sigmas[:, None] * torch.linalg.cholesky(correlation + (1 - correlation) * torch.eye(dim))

    def payoff(x):
        return (100 - x.log().mean(1).exp()).relu()

    problem = FBSDE(
        x0=[100.0] * dim,
        horizon=horizon,
        drift=lambda t, x: rate * x,
        diffusion=lambda t, x: x[:, :, None] * matrix,
        driver=lambda t, x, y, z, u: -rate * y,
        terminal=payoff,
        obstacle=lambda t, x: payoff(x),
    )
    sigma = float(matrix.mean(0).norm())
    return problem, binomial_put(100, 100, horizon, rate, sigma, float(sigmas.square().mean() - sigma**2) / 2)


def regulator(dim):
    """A linear-quadratic regulator that has no one direction: u = sum of p_i x_i^2 + q, by Riccati."""
    weights = torch.linspace(0.1, 1.0, dim) / dim**0.5
    problem = FBSDE(
        x0=[0.5] * dim,
        horizon=1.0,
        diffusion=lambda t, x: torch.ones_like(x),
        driver=lambda t, x, y, z, u: -z.square().sum(1) / 2,
        terminal=lambda x: x.square() @ weights,
    )
    return problem, float((0.25 * weights / (1 + 2 * weights) + (2 * weights).log1p() / 2).sum())


def drifting_sum():
    """A problem that states its own solution: the sum of two coordinates, which jumps by 1 on average."""
    return FBSDE(
        x0=[1.0, 2.0],
        horizon=1.0,
        diffusion=lambda t, x: torch.full_like(x, 0.3),
        intensity=1.0,
        sample_marks=normal_marks(0.5, 0.1),
        jump=lambda t, x, marks: marks.expand_as(x),
        terminal=lambda x: x.sum(1),
        exact=lambda t, x: x.sum(1) + 1 - t,
    )
