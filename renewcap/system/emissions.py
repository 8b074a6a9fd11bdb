"""A cap on emissions, met by raising the carbon price within the dispatch.

By duality, the cheapest dispatch under a cap costs the largest value of cost(x) - x cap over extra carbon
prices x >= 0. Emissions fall in steps as x rises, since they change only where two of the dispatch's price
layers swap places. The best x is the step at which they pass the cap. A mix of the dispatches just below and
just above it meets the cap exactly.
"""

from dataclasses import dataclass, replace

import numpy as np

from renewcap._utils.arrays import Array
from renewcap.system.dispatch import Cases, Dispatcher

PROBES = 16  # cases that cost no more to dispatch than one does


@dataclass(frozen=True)
class CapPrice:
    """Extra carbon prices, each (cases,). Under a slack cap, `price` is 0 and the others are equal."""

    price: Array  # the cap's price
    below: Array  # one that gives the dispatch just below it, which emits too much
    above: Array  # one that gives the dispatch just above it, which meets the cap


def with_carbon_price(cases: Cases, emissions: Array, price: Array) -> Cases:
    """Add `price` per tonne, (cases,), to the cost of plants that emit `emissions` per MWh, (plants,)."""
    return replace(cases, plant_cost=cases.plant_cost + price[:, None] * emissions)


def find_cap_price(dispatcher: Dispatcher, cases: Cases, emissions: Array, cap: Array) -> CapPrice:
    """Find the extra carbon price at which each case emits no more than `cap` tonnes an hour, (cases,)."""
    steps = _steps(cases, emissions, dispatcher.store.efficiency if dispatcher.store else 1.0)
    inside = (steps[:, :-1] + steps[:, 1:]) / 2  # a price within each stretch of constant emissions

    # Search for the first stretch that meets the cap. In the last one, no plant that emits is worth running.
    rows = np.arange(len(cases))
    first, last = np.zeros_like(rows), np.full_like(rows, inside.shape[1] - 1)
    probes = max(1, PROBES // len(cases))
    while (first < last).any():
        tried = first[:, None] + (last - first)[:, None] * np.arange(1, probes + 1) // (probes + 1)
        prices = np.take_along_axis(inside, tried, 1).ravel()
        found = dispatcher.run(with_carbon_price(cases[rows.repeat(probes)], emissions, prices))
        meets = (found.plant_output @ emissions).reshape(tried.shape) <= cap[:, None] * (1 + 1e-12)
        last = np.where(meets, tried, last[:, None]).min(1)
        first = np.minimum(np.where(meets, first[:, None], tried + 1).max(1), last)
    return CapPrice(steps[rows, first], inside[rows, np.maximum(first - 1, 0)], inside[rows, first])


def share_above(emitted_below: Array, emitted_above: Array, cap: Array) -> Array:
    """Return the weight of the cleaner dispatch in the mix that emits just `cap`, or less if both do."""
    saved = emitted_below - emitted_above
    return np.divide(emitted_below - cap, saved, np.ones_like(saved), where=saved > 0).clip(0, 1)


def _steps(cases: Cases, emissions: Array, efficiency: float) -> Array:
    """Return 0, each price at which two layers swap places, and a higher one: (cases, steps), ascending."""
    # The layers' edges are straight lines in the carbon price.
    slopes = np.concatenate([emissions, emissions / efficiency, [0.0]])
    left, right = np.nonzero(slopes[:, None] > slopes)
    found = []
    for cost, shortfall in zip(cases.plant_cost, cases.shortfall_price, strict=True):
        edges = np.concatenate([cost, cost / efficiency, [shortfall]])
        crossings = (edges[right] - edges[left]) / (slopes[left] - slopes[right])
        matters = (crossings > 0) & (edges[left] + slopes[left] * crossings <= shortfall * (1 + 1e-9))
        prices = np.append(0.0, np.sort(crossings[matters]))
        found.append(prices[np.diff(prices, prepend=-np.inf) > 1e-9 * shortfall])
    # Rows are filled up with ever higher prices, at which nothing changes any more.
    longest = max(map(len, found)) + 1
    return np.array([np.append(row, (row[-1] + 1) * np.arange(2, 2 + longest - len(row))) for row in found])
