"""What a system's policy orders if one shock comes, beside what it orders if none does.

The future asked about has no shock until one has reached some level at the start of a year. It then fades as
it does on its own, and no other comes. So the orders before that year are the same in every case.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from renewcap._utils.arrays import Array
from renewcap.scenarios.futures import draw_futures
from renewcap.system.schema import Shock, System

Orders = Callable[[Array], Array]  # from levels, (n, years, shocks), to MW, (n, assets, years)

FOLLOWING_YEARS = 5  # over which orders are summed, the shock's own year included
SAMPLE = 20_000  # futures, for the chance of a level
QUANTILES = (0.5, 0.9)  # of a shock's level, among the futures in which it has come


@dataclass(frozen=True)
class Case:
    """One level of a shock, and how the orders then differ from those with no shock."""

    multiplier: float  # on what the shock scales
    chance: float  # of this level or a higher one in that year
    change_now: Array  # (assets,), MW more in that year's order
    change_soon: Array  # (assets,), MW more in all the orders of the `years`


@dataclass(frozen=True)
class WhatIf:
    """How one shock changes the orders."""

    name: str
    years: list[int]  # the calendar year of the shock, and those that follow it
    usual_now: Array  # (assets,), that year's order with no shock
    usual_soon: Array  # (assets,), all the orders of the `years` with no shock
    cases: list[Case]


def what_if(system: System, orders: Orders) -> list[WhatIf]:
    """Ask a policy about each shock.

    A plan of one year has no order that could follow a shock, and gets no answers.
    """
    if system.horizon == 1:
        return []
    usual = orders(np.zeros((1, system.horizon, len(system.shocks))))[0]
    answers = []
    for index, (name, shock) in enumerate(system.shocks.items()):
        date = _choose_date(system, orders, index, usual)
        following = slice(date, date + FOLLOWING_YEARS)
        sample = draw_futures([shock], date + 1, SAMPLE, np.random.default_rng(0)).at_orders[:, date, 0]
        cases = []
        for level in _round_levels(shock, sample):
            change = orders(_future(system, index, date, level)[None])[0] - usual
            chance = float(np.mean(sample >= level))
            cases.append(
                Case(float(shock.multiplier(level)), chance, change[:, date], change[:, following].sum(1))
            )
        years = system.years[following].tolist()
        answers.append(WhatIf(name, years, usual[:, date], usual[:, following].sum(1), cases))
    return answers


def _future(system: System, index: int, date: int, level: float) -> Array:
    """The levels, (years, shocks), if only the shock `index` comes, and is at `level` on `date`."""
    reversion = list(system.shocks.values())[index].reversion
    future = np.zeros((system.horizon, len(system.shocks)))
    future[date:, index] = level * np.exp(-reversion * np.arange(system.horizon - date))
    return future


def _choose_date(system: System, orders: Orders, index: int, usual: Array) -> int:
    """Choose the year to ask about.

    A quarter of the way in, shocks have had time to come and orders have time to pay. But limits may leave no
    choice then, so this is the nearest year after which a large shock changes the orders much.
    """
    large = 2 * abs(list(system.shocks.values())[index].mean_size)
    dates = np.arange(1, system.horizon)
    changes = orders(np.array([_future(system, index, date, large) for date in dates.tolist()])) - usual
    effects = np.array(
        [
            np.abs(own[:, date : date + FOLLOWING_YEARS].sum(1)).sum()
            for date, own in zip(dates, changes, strict=True)
        ]
    )
    responsive = dates[effects >= effects.max() / 4]
    return int(responsive[np.abs(responsive - system.horizon / 4).argmin()])


def _round_levels(shock: Shock, sample: Array) -> list[float]:
    """Choose a middling and a high level, at which the change is a round figure such as 20% or 100%."""
    size = abs(shock.mean_size)
    come = sample[sample > 0.1 * size]
    # Too rare a shock has only the sizes of its single jumps to go by.
    typical = np.quantile(come, QUANTILES) if len(come) >= 20 else -size * np.log1p(-np.array(QUANTILES))
    changes = sorted({float(f"{change:.1g}") for change in np.abs(shock.multiplier(typical) - 1)})
    if shock.mean_size > 0:
        return changes
    return sorted({float(-np.log1p(-min(change, 0.95))) for change in changes})
