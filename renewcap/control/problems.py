"""The standard control problems, by the names of conf/problem. Importing them imports no torch."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import TYPE_CHECKING, Annotated, Any, Literal

import numpy as np
from pydantic import Field

from renewcap._utils.schema import NonNegative, Number, Positive, choose
from renewcap.bsde.problems import parse_problem
from renewcap.bsde.problems.base import Dimension, OwnProblem, Problem
from renewcap.control.problem import ControlProblem
from renewcap.errors import InputError
from renewcap.training.targets import TARGET, instantiate

if TYPE_CHECKING:
    from torch import Generator, Tensor


class StandardProblem(Problem):
    """A subclass has its parameters as fields, and a method for each callable of its `ControlProblem`."""

    def bounds(self) -> list[tuple[float, float]]:
        """The least and the greatest value of each action."""
        raise NotImplementedError

    def build(self) -> ControlProblem:  # type: ignore[override]
        parts: dict[str, Any] = {each.name: getattr(self, each.name, None) for each in fields(ControlProblem)}
        low, high = zip(*self.bounds(), strict=True)
        parts.update(x0=self.initial_state(), low=low, high=high, reference=self.reference())
        return ControlProblem(**parts)


class Regulator(StandardProblem):
    """Steer every coordinate towards 0, at a quadratic cost. They all jump at the same times."""

    name: Literal["regulator"] = "regulator"
    dim: Dimension = 10
    x0: Number = 1.0
    horizon: Positive = 1.0
    reversion: Number = 0.5
    sigma: NonNegative = 0.5
    intensity: NonNegative = 3.0
    jump_mean: Number = 0.3
    jump_spread: NonNegative = 0.4
    action_weight: Positive = 1.0
    terminal_weight: NonNegative = 2.0

    def bounds(self) -> list[tuple[float, float]]:
        return [(-math.inf, math.inf)] * self.dim

    def drift(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return a.sub(x, alpha=self.reversion)

    def diffusion(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return x.new_full((1, self.dim), self.sigma).expand_as(x)

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        return _normal(self.jump_mean, self.jump_spread, (count, self.dim), generator)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor, a: Tensor) -> Tensor:
        return marks

    def running_cost(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return (x * x).addcmul(a, a, value=self.action_weight).mean(1)

    def terminal(self, x: Tensor) -> Tensor:
        return self.terminal_weight * x.square().mean(1)

    def reference(self) -> float:
        """Each coordinate's value is p x^2 + q x + r, and these solve Riccati equations in the time left."""
        from scipy.integrate import solve_ivp

        mean_push = self.intensity * self.jump_mean
        variance = self.sigma**2 + self.intensity * (self.jump_mean**2 + self.jump_spread**2)

        def slopes(time_left: float, coefficients: list[float]) -> list[float]:
            p, q, _ = coefficients
            gain = p / self.action_weight
            return [
                1 - (2 * self.reversion + gain) * p,
                2 * mean_push * p - (self.reversion + gain) * q,
                variance * p + mean_push * q - q**2 / (4 * self.action_weight),
            ]

        start = [self.terminal_weight, 0.0, 0.0]
        p, q, r = solve_ivp(slopes, (0, self.horizon), start, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
        return float(p * self.x0**2 + q * self.x0 + r)


class Portfolio(StandardProblem):
    """Merton's problem with crashes. The state is log wealth, and the action is the share of it at risk."""

    name: Literal["portfolio"] = "portfolio"
    x0: Number = 0.0
    horizon: Positive = 10.0
    rate: Number = 0.02
    premium: Number = 0.12
    sigma: NonNegative = 0.2
    intensity: NonNegative = 0.5
    jump_mean: Number = -0.1
    jump_spread: NonNegative = 0.15
    aversion: Positive = 2.0

    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)]

    def drift(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return self._growth(a)

    def diffusion(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return self.sigma * a

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        return _normal(self.jump_mean, self.jump_spread, (count, 1), generator)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor, a: Tensor) -> Tensor:
        return (a * marks.expm1()).log1p()

    def terminal(self, x: Tensor) -> Tensor:
        return (-self.aversion * x[:, 0]).exp()

    def reference(self) -> float:
        """The best share is constant. It is the one under which the expected cost grows the most slowly."""
        nodes, weights = np.polynomial.hermite_e.hermegauss(40)
        share = np.linspace(0, 1, 10_001)
        wealth_after_jump = 1 + np.outer(share, np.expm1(self.jump_mean + self.jump_spread * nodes))
        by_jumps = self.intensity * (np.average(wealth_after_jump**-self.aversion, 1, weights) - 1)
        between_jumps = (self.aversion * self.sigma * share) ** 2 / 2 - self.aversion * self._growth(share)
        return float(np.exp(self.horizon * (by_jumps + between_jumps).min() - self.aversion * self.x0))

    def _growth(self, share: Any) -> Any:
        return self.rate + share * (self.premium - self.sigma**2 / 2 * share)


class Battery(StandardProblem):
    """Trade on a price with a cycle and spikes. The state is the price's deviation, and the state of charge.

    The actions are how hard to buy and to sell. Each slows as the battery fills or empties.
    """

    name: Literal["battery"] = "battery"
    horizon: Positive = 2.0
    level: Number = 1.0
    swing: Number = 0.4
    reversion: NonNegative = 3.0
    sigma: NonNegative = 0.5
    intensity: NonNegative = 1.0
    jump_mean: Number = 1.0
    rate: Positive = 4.0
    efficiency: Annotated[Positive, Field(le=1)] = 0.85

    def initial_state(self) -> list[float]:
        return [0.0, 0.0]

    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, 1.0)] * 2

    def drift(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        import torch

        (deviation, charge), (buy, sell) = x.unbind(1), a.unbind(1)
        charging = self.rate * (self.efficiency * buy * (1 - charge) - sell * charge)
        return torch.stack([-self.reversion * deviation, charging], 1)

    def diffusion(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return x.new_tensor([[self.sigma, 0.0]]).expand_as(x)

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        from renewcap._utils.random import exponential

        return self.jump_mean * exponential(generator, count, 1)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor, a: Tensor) -> Tensor:
        return marks * marks.new_tensor([1.0, 0.0])

    def running_cost(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        (deviation, charge), (buy, sell) = x.unbind(1), a.unbind(1)
        price = self.level + self.swing * (2 * math.pi * t).sin() + deviation
        return self.rate * price * (buy * (1 - charge) - sell * charge)

    def reference(self) -> float | None:
        """By finite differences in the price, as the value is linear in the charge."""
        return -0.4361 if self.has_defaults() else None


class Capacity(StandardProblem):
    """The paper's model. The state is the site's H, the demand's H and the capacity.

    There is one action for each source of jumps: what to install if the next jump comes from it. A mark is
    the source, 0 for the weather and 1 for the common one, and the jump's size. Sizes are gamma distributed,
    which is exponential for a `shape` of 1. The shortfall is raised to a `power`.
    """

    name: Literal["capacity"] = "capacity"
    horizon: Positive = 1.0
    intensity: Positive = 10.0  # of both sources together
    shape: Positive = 1.0
    power: Annotated[Number, Field(ge=1)] = 1.0
    discount_rate: Number = 0.4
    demand: Positive = 0.7
    unit_cost: Positive = 0.1

    def initial_state(self) -> list[float]:
        return [-math.log(1 - 0.4), 1.0, 0.0]  # a capacity factor of 0.4, and demand at its usual level

    def bounds(self) -> list[tuple[float, float]]:
        return [(0.0, math.inf)] * 2

    def drift(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        return x * x.new_tensor([-0.2, -0.2, 0.0])

    def sample_marks(self, count: int, generator: Generator) -> Tensor:
        import torch

        # torch's own gamma sampler takes no generator.
        seed = torch.randint(2**62, (), generator=generator, device=generator.device)
        rng = np.random.default_rng(int(seed))
        source = rng.integers(2, size=count)
        size = rng.gamma(self.shape, np.where(source, 1.0, 2.0) / self.shape)
        return torch.tensor(np.stack([source, size], 1), dtype=torch.float32, device=generator.device)

    def jump(self, t: Tensor, x: Tensor, marks: Tensor, a: Tensor) -> Tensor:
        import torch

        source, size = marks.split(1, 1)
        return torch.cat([0.2 * size, 0.05 * size * source, a.gather(1, source.long())], 1)

    def running_cost(self, t: Tensor, x: Tensor, a: Tensor) -> Tensor:
        site, demand, capacity = x.unbind(1)
        shortfall = (self.demand * demand + (-site).expm1() * capacity).relu()
        return (-self.discount_rate * t).exp() * shortfall**self.power

    def terminal(self, x: Tensor) -> Tensor:
        return self.unit_cost * x[:, 2]

    def reference(self) -> float | None:
        """By dynamic programming."""
        known = {Capacity(): 0.19534, Capacity(shape=3, power=2): 0.13940}
        return next((cost for problem, cost in known.items() if problem.describe() == self.describe()), None)


class OwnControlProblem(OwnProblem):
    """`problem._target_`: a `ControlProblem`, or what makes one from the other keys."""

    def build(self) -> ControlProblem:  # type: ignore[override]
        assert self.spec is not None
        made = instantiate("problem", self.spec)
        if not isinstance(made, ControlProblem):
            raise InputError(
                f"problem.{TARGET} = {self.label} gave a {type(made).__name__}; solver=deep_control needs a "
                "renewcap.ControlProblem, and an FBSDE needs solver=dbdp_jump"
            )
        return made


CONTROL_PROBLEMS: dict[str, type[StandardProblem]] = {
    "regulator": Regulator,
    "portfolio": Portfolio,
    "battery": Battery,
    "capacity": Capacity,
}


def parse_control_problem(keys: Mapping[str, Any], *, trust: bool) -> StandardProblem | OwnControlProblem:
    """Validate a config's `problem`. Its `_target_` is imported only with `trust`."""
    if keys.get(TARGET) is None:
        standard = choose("problem.name", keys.get("name"), CONTROL_PROBLEMS)
        return standard.parse({key: value for key, value in keys.items() if key != TARGET}, "problem")
    own = {key: value for key, value in keys.items() if key != "name" or value not in tuple(CONTROL_PROBLEMS)}
    return OwnControlProblem.parse(dict(parse_problem(own, trust=trust)), "problem")


def _normal(mean: float, spread: float, shape: tuple[int, int], generator: Generator) -> Tensor:
    import torch

    return mean + spread * torch.randn(
        shape, generator=generator, device=generator.device, dtype=torch.float32
    )
