"""A cheap estimate of the dispatch's cost and slopes, for training, by stratified sampling of the record.

The record is cut into stretches of about a week, which are sorted into strata by how scarce power is in them.
A *slice* holds one stretch from each stratum, weighted by the stratum's size. The scarcest strata are small,
since those few hours decide how many plants are needed. A case runs through one slice, chosen at random.

A store needs the hours before a stretch to reach its true charge, and those after it to know what that charge
is worth. So each stretch has margins, which are run but not counted. They are widened until the slices agree
with the whole record. For a store with a long memory, the one slice is then the whole record.
"""

import math

import numpy as np

from renewcap._utils.arrays import Array, Indices
from renewcap.system import simd
from renewcap.system.dispatch import Cases, Dispatcher
from renewcap.system.kernels import BLOCK
from renewcap.system.planning import PlanningProblem

COUNTED_MARGINS = 4  # a stretch is this many times as long as one of its margins
SCARCE_STRATA = (2, 4, 8, 16)  # their sizes, in stretches
ORDINARY_STRATA = 4
MAX_BIAS = 0.01  # of the cost and of each slope, for the plan that the slices are made for
LANES = simd.lanes(np.float32)


class SlicedRecord:
    """Each record of `dispatcher` is one slice. The mean over all slices is that over the true record."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher, self.slices = dispatcher, len(dispatcher.demand)

    def estimate(self, cases: Cases, rng: np.random.Generator) -> tuple[Array, Array]:
        """Estimate each case's mean cost of an hour, (cases,), and its slopes, (cases, assets)."""
        # The cases of one vector share a slice. They are shuffled, so that a future's years do not.
        groups = math.ceil(len(cases) / LANES)
        shuffled = np.resize(rng.permutation(len(cases)), groups * LANES)
        estimates = np.empty((len(cases), 1 + cases.capacity.shape[1]))
        slices = np.resize(rng.permutation(self.slices), groups)
        estimates[shuffled] = _cost_and_slopes(self.dispatcher, cases[shuffled], slices)
        return estimates[:, 0], estimates[:, 1:]

    def expectation(self, cases: Cases) -> Array:
        """Return the mean of `estimate` over the slices, as cost and slopes: (cases, 1 + assets)."""
        every = cases[np.tile(np.arange(len(cases)), self.slices)]
        return _cost_and_slopes(self.dispatcher, every).reshape(self.slices, len(cases), -1).mean(0)


def slice_record(problem: PlanningProblem, orders: Array) -> SlicedRecord:
    """Cut the record into slices that suit plans like `orders`, (assets, years)."""
    record, fleet = problem.record, problem.fleet
    cases = problem.cases(fleet.standing(orders), problem.conditions(problem.no_shock))
    some_years = np.unique(np.linspace(0, len(cases) - 1, 8).round().astype(int))
    price = np.mean([problem.dispatcher.hourly_prices(cases[[year]]) for year in some_years], 0)
    residual_load = record.demand - record.factor @ cases.capacity[:, : problem.dispatcher.sites].mean(0)
    # The residual load breaks ties between hours of equal price, which abound when the fleet is large.
    scarcity = price / problem.system.shortfall_per_mwh + 1e-3 * residual_load / problem.peak_demand

    # An optimal plan sits on kinks, where slopes leap. So they are compared for plans around it.
    around = cases[np.tile(np.arange(len(cases)), 4)]
    around.demand_multiplier[:] *= np.repeat([0.97, 0.99, 1.01, 1.03], len(cases))
    weights, matters = np.tile(fleet.weights, 4), np.append(True, fleet.largest_order.any(1))
    true = _cost_and_slopes(problem.dispatcher, around)

    margin = BLOCK
    while (sliced := _sliced(problem, scarcity, residual_load, margin)) is not None:
        bias = weights @ np.abs(sliced.expectation(around) - true)
        if (bias <= MAX_BIAS * weights @ np.abs(true))[matters].all():
            return sliced
        margin *= 2
    return SlicedRecord(problem.dispatcher_on(record.factor, record.demand, np.float32))


def _cost_and_slopes(dispatcher: Dispatcher, cases: Cases, records: Indices | None = None) -> Array:
    found = dispatcher.run(cases, duals=True, records=records)
    assert found.duals is not None
    return np.column_stack([found.cost, found.duals.slopes])


def _sliced(
    problem: PlanningProblem, scarcity: Array, residual_load: Array, margin: int
) -> SlicedRecord | None:
    """Return slices with margins of `margin` hours, or None if they would save too little."""
    record, length = problem.record, COUNTED_MARGINS * margin
    margin = margin if problem.system.storage else 0
    if record.hours < 2 * (1 + len(SCARCE_STRATA) + ORDINARY_STRATA) * (length + 2 * margin):
        return None
    # Hours past the record's end have no demand, so they cost nothing and change nothing before them.
    missing = -record.hours % length
    by_stretch = (np.pad(part, (0, missing)).reshape(-1, length) for part in (scarcity, residual_load))
    factor = np.pad(record.factor, ((0, missing + margin), (0, 0)))
    demand = np.pad(record.demand, (0, missing + margin))

    chosen = _stratified(*by_stretch)
    slices, offsets = len(chosen), np.arange(-margin, length + margin)
    hours = (length * chosen[..., None] + offsets).reshape(slices, -1)
    # Weighted so that every stretch counts once in the mean over the slices.
    stands_for = slices / np.bincount(chosen.ravel())[chosen]
    weights = (stands_for[..., None] * ((offsets >= 0) & (offsets < length))).reshape(slices, -1)
    # The first stretch starts the record, where the store is truly empty, and so has no margin before it.
    hours, weights = hours[:, margin:], weights[:, margin:]
    block_weights = weights[:, ::BLOCK] * hours.shape[1] / record.hours
    return SlicedRecord(problem.dispatcher_on(factor[hours], demand[hours], np.float32, block_weights))


def _stratified(scarcity: Array, residual_load: Array) -> Indices:
    """Return each slice's stretches, (slices, strata). Both arguments are (stretches, hours)."""
    worst_day = np.sort(scarcity)[:, -24:].sum(1)
    ranked = 1 + np.argsort(-worst_day[1:], kind="stable")  # the first stretch is a stratum of its own
    slices = 1
    while sum(min(size, slices) for size in SCARCE_STRATA) + ORDINARY_STRATA * slices < len(ranked):
        slices += 1
    *scarce, rest = np.split(ranked, np.minimum(SCARCE_STRATA, slices).cumsum())

    # Noise in a future's cost would pass for risk. So the other strata are sorted by load, and dealt up and
    # down in turn, which makes all slices cost about the same.
    ordinary = np.array_split(rest[np.argsort(residual_load[rest].sum(1), kind="stable")], ORDINARY_STRATA)
    ordinary = [stratum[::-1] if index % 2 else stratum for index, stratum in enumerate(ordinary)]
    return np.column_stack([np.resize(stratum, slices) for stratum in (np.array([0]), *scarce, *ordinary)])
