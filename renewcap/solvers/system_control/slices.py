"""A cheap, nearly unbiased estimate of the dispatch's cost and slopes, for training.

The record is cut into weeks. The few in which power is scarcest decide how many plants are needed, so every
case runs through them. The other weeks are dealt into slices of about equal cost, and a case runs through
only one slice, which stands for them all.

The store's charge passes from one week to whichever comes next in the slice, and that is a bias. So the cuts
are made at the hour of the day at which it is least, and a store with a long memory gets longer stretches.
"""

import math

import numpy as np

from renewcap._utils.time import HOURS_A_YEAR
from renewcap.system import simd
from renewcap.system.dispatch import Array, Cases, Dispatcher, Indices
from renewcap.system.planning import PlanningProblem

WEEK = 168  # hours
SLICE_HOURS = 6 * WEEK
FEWEST_SLICES = 4  # with fewer, the whole record is about as cheap
# Of the total cost of the plan that the slices are made for. A plan is worse only by about its square.
MAX_BIAS = 0.005
LANES = simd.lanes(np.float32)


class SlicedRecord:
    """Record 0 of `dispatcher` holds the scarce hours, and the others hold one slice each."""

    def __init__(self, dispatcher: Dispatcher, hours: int) -> None:
        """`hours` is the true record's length. The dispatcher's are filled up with hours of no demand."""
        self.dispatcher, self.slices = dispatcher, len(dispatcher.demand) - 1
        self._share = dispatcher.demand.shape[1] / hours

    def estimate(self, cases: Cases, rng: np.random.Generator) -> tuple[Array, Array]:
        """Estimate each case's mean cost of an hour, (cases,), and its slopes, (cases, assets)."""
        if not self.slices:
            whole = self.dispatcher.run(cases, duals=True)
            assert whole.duals is not None
            return whole.cost, whole.duals.slopes
        # The cases of one vector share a slice. They are shuffled, so that a future's years do not.
        groups = math.ceil(len(cases) / LANES)
        shuffled = np.resize(rng.permutation(len(cases)), groups * LANES)
        slices = 1 + np.resize(rng.permutation(self.slices), groups)
        records = np.append(np.zeros_like(slices), slices)
        found = self.dispatcher.run(cases[np.tile(shuffled, 2)], duals=True, records=records)
        assert found.duals is not None
        scarce, ordinary = np.column_stack([found.cost, found.duals.slopes]).reshape(2, len(shuffled), -1)
        estimates = np.empty((len(cases), scarce.shape[1]))
        estimates[shuffled] = self._share * (scarce + self.slices * ordinary)
        return estimates[:, 0], estimates[:, 1:]

    def expected_cost(self, cases: Cases) -> Array:
        """Return the expectation of `estimate`'s cost, (cases,)."""
        every = cases[np.tile(np.arange(len(cases)), self.slices + 1)]
        return self._share * self.dispatcher.run(every).cost.reshape(-1, len(cases)).sum(0)


def slice_record(problem: PlanningProblem, orders: Array) -> SlicedRecord:
    """Cut the record into slices that suit plans like `orders`, (assets, years)."""
    record, weights = problem.record, problem.fleet.weights
    cases = problem.cases(problem.fleet.standing(orders), problem.conditions(problem.no_shock))
    true_cost = problem.dispatcher.run(cases).cost
    total_cost = true_cost @ weights + problem.fleet.capital_cost(orders) / HOURS_A_YEAR
    some_years = np.unique(np.linspace(0, len(cases) - 1, 8).round().astype(int))
    prices = np.array([problem.dispatcher.hourly_prices(cases[[year]]) for year in some_years])
    # The residual load breaks ties between weeks that have the same prices, as all have with a large fleet.
    residual_load = record.demand - record.factor @ cases.capacity[:, : problem.dispatcher.sites].mean(0)
    strain = prices.mean(0) / problem.system.shortfall_per_mwh + 1e-3 * residual_load / problem.peak_demand

    def bias(sliced: SlicedRecord) -> float:
        return float(np.abs(sliced.expected_cost(cases) - true_cost) @ weights)

    stretch = WEEK
    while record.hours >= (FEWEST_SLICES + 1) * max(stretch, SLICE_HOURS):
        first_hours = range(0, 24, 3) if problem.system.storage else [0]
        dealt = (_deal(strain, residual_load, stretch, first) for first in first_hours)
        best = min((_sliced(problem, hours) for hours in dealt), key=bias)
        if bias(best) <= MAX_BIAS * total_cost:
            return best
        stretch *= 2
    return _sliced(problem, np.arange(record.hours)[None])


def _deal(strain: Array, residual_load: Array, stretch: int, first_hour: int) -> Indices:
    """Return the hours of each slice, (1 + slices, hours), with the scarcest first and -1 for no hour."""
    hours, each = len(strain), max(1, SLICE_HOURS // stretch)
    whole = hours // stretch
    rotated = np.roll(np.arange(hours), -first_hour)
    stretches, rest = rotated[: whole * stretch].reshape(whole, stretch), rotated[whole * stretch :]

    by_strain = np.argsort(-np.sort(strain[stretches])[:, -24:].sum(1), kind="stable")  # of the worst hours
    scarce, ordinary = by_strain[:each], by_strain[each:]
    # Dealt back and forth in order of load, as fair teams are picked.
    ordinary = ordinary[np.argsort(-residual_load[stretches[ordinary]].sum(1), kind="stable")]
    slices = len(ordinary) // each + 1  # which leaves room for the rest
    rounds = np.append(ordinary, np.full(slices * each - len(ordinary), -1)).reshape(each, slices)
    rounds[1::2] = rounds[1::2, ::-1]

    dealt = [stretches[np.sort(chosen[chosen >= 0])].ravel() for chosen in (scarce, *rounds.T)]
    shortest = int(np.argmin([len(own) for own in dealt]))
    dealt[shortest] = np.append(dealt[shortest], rest)
    return np.array([np.append(own, np.full(each * stretch - len(own), -1)) for own in dealt])


def _sliced(problem: PlanningProblem, hours: Indices) -> SlicedRecord:
    record, exists = problem.record, hours >= 0
    factor, demand = record.factor[hours] * exists[..., None], record.demand[hours] * exists
    return SlicedRecord(problem.dispatcher_on(factor, demand, np.float32), record.hours)
