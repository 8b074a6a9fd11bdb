"""How a policy's orders on one date change with each shock's level, for a table and `figures.outlook`.

The future asked about is a calm one, with average weather and no shock, until a single shock has reached
some level on that date. So the orders before it are the same in every case, and the cases compare. A shock
that changes nothing there, as a fall cannot when nothing is ordered, is put on top of the strongest one.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap._utils.random import stream
from renewcap.model.shocks import Shock
from renewcap.policies.base import decision_dates
from renewcap.policies.rules import Rule
from renewcap.reporting.energy import Array
from renewcap.reporting.plan import Plan
from renewcap.reporting.scenarios import Scenarios
from renewcap.reporting.tables import Table
from renewcap.scenarios.paths import Decisions
from renewcap.scenarios.transitions import later
from renewcap.system.rollout import build, installation

POINTS = 21
STATED = (POINTS // 2, POINTS - 1)  # the points that the table has
SAMPLE = 2000
MOST_SHOCKS = 6
MOST_ASSETS = 5


@dataclass(frozen=True)
class Curve:
    name: str
    shock: Shock
    change: NDArray[np.float64]  # (points,), from 0: the share by which what it scales has risen or fallen
    chance: Array  # (points,), of at least that change on the date
    levels: Tensor  # (points, shocks)
    orders: Array  # (assets, points)
    beside: str = ""  # the other shock that has come too, in words

    @property
    def scaled(self) -> str:
        return "demand" if self.shock.scales == "demand" else "the shortfall price"

    @property
    def direction(self) -> str:
        return "up" if self.shock.mean_size > 0 else "down"

    def stated(self, point: int) -> str:
        return f"{self.name}: {self.scaled} is {self.direction} {100 * self.change[point]:.3g}%"


@dataclass(frozen=True)
class Response:
    when: str
    time: float
    curves: list[Curve]  # the strongest first
    assets: list[int]  # those shown
    note: str

    def table(self, plan: Plan) -> Table:
        others = np.delete(np.arange(len(plan.assets)), self.assets)

        def amounts(orders: Array) -> list[str]:
            return [*map(plan.amount, [*orders[self.assets], *[orders[others].sum()] * bool(len(others))])]

        def row(curve: Curve, point: int, given: float = 1.0) -> list[str]:
            chance = given * curve.chance[point]
            case = "... and " * bool(curve.beside) + curve.stated(point)
            return [
                case,
                f"{chance:.0%}" if chance >= 0.005 else "under 1%",
                *amounts(curve.orders[:, point]),
            ]

        alone = [row(curve, point) for curve in self.curves if not curve.beside for point in STATED]
        given = self.curves[0].chance[STATED[0]]
        on_top = [row(curve, point, given) for curve in self.curves if curve.beside for point in STATED]
        rows = [
            ["no shock has come", "", *amounts(self.curves[0].orders[:, 0])],
            alone[0],
            *on_top,
            *alone[1:],
        ]
        names = [*(plan.assets[index] for index in self.assets), *["all others"] * bool(len(others))]
        header = [f"if by {self.when}", "chance of this or more", *names]
        return Table(
            plan.titled(f"What to order {'at' if '=' in self.when else 'in'} {self.when}"),
            header,
            rows,
            note=self.note,
        )


@torch.no_grad()
def shock_response(scenarios: Scenarios) -> Response | None:
    """None if shocks change no order, or if a state does not decide one, as with a rule at jumps."""
    model, dynamics = scenarios.model, scenarios.dynamics
    if not model.shocks or (scenarios.schedule is None and isinstance(scenarios.policy, Rule)):
        return None
    calm, shocks = _Calm(scenarios), list(model.shocks.values())
    # A third of the way in, shocks have had time to come and orders have time to pay. But build rates or
    # lead times may leave no choice on that date.
    large = torch.diag(dynamics.tensor([2 * abs(shock.mean_size) for shock in shocks]))
    dates = range(1, len(calm.time), 1 + len(calm.time) // 60)
    reach = {date: _spread(calm.orders(date, torch.cat([0 * large[:1], large]))) for date in dates}
    if max(reach.values(), default=0) <= 1e-4 * float(calm.capacity.max()):
        return None
    open_dates = [date for date in dates if reach[date] >= max(reach.values()) / 3]
    date = min(open_dates, key=lambda date: abs(calm.time[date] - model.horizon / 3))

    curves = sorted(_curves(scenarios, calm, date), key=lambda curve: -_spread(curve.orders))
    strongest, note = curves[0], "Until then there has been no shock, and the weather is average."
    base = strongest.levels[STATED[0]]
    for index, curve in enumerate(curves[1:], 1):
        if not _spread(curve.orders):
            orders = calm.orders(date, curve.levels + base)
            curves[index] = replace(curve, orders=orders, beside=strongest.stated(STATED[0]))
    if scenarios.schedule is None:
        note += " The order is placed at the next jump."
    if len(curves) > MOST_SHOCKS:
        note += f" Of {len(curves)} shocks, these {MOST_SHOCKS} change the order most."
    curves, time = curves[:MOST_SHOCKS], float(calm.time[date])
    if any(curve.beside for curve in curves):
        note += f" A shock that changes nothing alone is shown on top of {strongest.name}."
    most = np.max([curve.orders.max(1) for curve in curves], 0)
    assets = sorted(np.argsort(-most, kind="stable")[:MOST_ASSETS].tolist())
    return Response(scenarios.periods.moment(time), time, curves, assets, note)


def _curves(scenarios: Scenarios, calm: "_Calm", date: int) -> Iterator[Curve]:
    """Each runs to a round figure near the level that one future in twenty exceeds."""
    dynamics = scenarios.dynamics
    state, generator = dynamics.initial_latent[:, None], stream(dynamics.device, scenarios.seed, "levels")
    later_state = later(dynamics, state.expand(-1, SAMPLE), calm.time[date].expand(SAMPLE), generator)
    sampled = dynamics.levels(later_state).numpy()
    for index, (name, shock) in enumerate(scenarios.model.shocks.items()):
        high = abs(shock.multiplier(max(np.quantile(sampled[index], 0.95), abs(shock.mean_size))) - 1)
        change = np.linspace(0, min(float(f"{high:.1g}"), np.inf if shock.mean_size > 0 else 0.9), POINTS)
        levels = torch.zeros(POINTS, dynamics.shocks)
        levels[:, index] = dynamics.tensor(change if shock.mean_size > 0 else -np.log1p(-change))
        chance = (sampled[index] >= levels[:, index, None].numpy()).mean(1)
        yield Curve(name, shock, change, chance, levels, calm.orders(date, levels))


def _spread(orders: Array) -> float:
    """How far `orders`, (assets, cases), move from the first case."""
    return float(abs(orders - orders[:, :1]).sum(0).max())


class _Calm:
    """The future with average weather and no shocks. A policy at jumps is asked as each period starts."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.dynamics, self.policy = dynamics, _ = scenarios.dynamics, scenarios.policy
        dates = decision_dates(scenarios.schedule, scenarios.model.horizon)
        self.time = dynamics.tensor(dates or scenarios.periods.edges[:-1])
        self.source = 0 if dates else int(dynamics.intensities.argmax())
        rate = dynamics.reversion[:, None].clamp(min=1e-12)
        inflow = dynamics.mean_kicks @ dynamics.intensities
        self.latent = dynamics.initial_latent[:, None] * (-rate * self.time).exp()
        self.latent -= inflow[:, None] * (-rate * self.time).expm1() / rate
        dynamics.levels(self.latent).zero_()
        decisions = Decisions.seeing(dynamics, self.time[:, None], self.latent[..., None], None)
        decisions.source.fill_(self.source)
        self.capacity = build(dynamics, self.policy, decisions)[..., 0]

    def orders(self, date: int, levels: Tensor) -> Array:
        """(assets, n), for `levels` (n, shocks)."""
        count, latent = len(levels), self.latent[:, date, None].repeat(1, len(levels))
        self.dynamics.levels(latent).copy_(levels.T)
        time, source = self.time[date].expand(count), torch.full((count,), self.source)
        factor, demand = self.dynamics.observe(time, latent)
        capacity = self.capacity[:, date].expand(count, -1)
        state = time, factor.T, demand, capacity, source, levels
        return installation(self.dynamics, self.policy, *state).T.numpy()
