"""Benders decomposition: a small linear programme for the investments, and cuts for the running cost.

The total cost is linear in the investments x, plus a convex running cost for each period. The *master* knows
each running cost only through *cuts*, planes that lie below it, so its optimum is a lower bound. The
*subproblem* runs a trial plan through the hours. That gives the plan's true cost, which is an upper bound,
and a new cut for every period. The two take turns until the bounds meet.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from renewcap._utils.arrays import Array, Indices
from renewcap.errors import NumericalError

MAX_ITERATIONS = 2000
# A trial lies this share of the way from the best plan to the master's, which alone swings between extremes.
STEP = 0.5
# Cuts that have been slack for this many rounds are dropped, which keeps the master small.
SLACK_ROUNDS = 12
RESOLUTION = 1e-7  # HiGHS's feasibility tolerance, in units of `Investments.money`


@dataclass(frozen=True)
class Investments:
    """The linear part of the problem: minimise `cost @ x + constant`, plus the periods' running costs."""

    cost: Array  # (columns,)
    constant: float
    lower: Array  # (columns,), bounds on x
    upper: Array
    rows: sparse.sparray  # (rows, columns), with row_lower <= rows @ x <= row_upper
    row_lower: Array
    row_upper: Array
    cut_columns: Indices  # (periods, k): the entries of x on which each period's running cost depends
    # HiGHS has absolute tolerances, so it works in multiples of a typical value of each column, and of money.
    units: Array  # (columns,)
    money: float


@dataclass(frozen=True)
class Cuts:
    """A period's discounted running cost is at least 0, and `intercept + slopes @ x[cut_columns]`."""

    intercept: Array  # (periods,)
    slopes: Array  # (periods, k)
    labels: Array | None = None  # (periods,), such as the cap's price: see `Master.weighted_labels`

    def at(self, x: Array, cut_columns: Indices) -> Array:
        """The cuts' values at `x`, (periods,)."""
        return self.intercept + (self.slopes * x[cut_columns]).sum(1)


# From a plan x to its total cost, and the cuts there. It may overwrite the entries of x that the dispatch
# decides, such as the energy that a store carries over.
Subproblem = Callable[[Array], tuple[float, Cuts]]


@dataclass(frozen=True)
class Bounds:
    """Where the search stands after an iteration."""

    iteration: int
    best: Array  # the cheapest plan so far
    cost: float  # its cost
    bound: float  # no plan costs less
    converged: bool

    @property
    def gap(self) -> float:
        """The distance between the bounds, as a share of the cost."""
        return max(0.0, 1 - self.bound / self.cost) if self.cost > 0 else 0.0


class Master:
    """The master programme. It keeps its simplex basis, so a round with a few new cuts takes a few pivots.

    Its columns are x, and then an estimate of each period's running cost.
    """

    def __init__(self, problem: Investments) -> None:
        self.problem = problem
        self._columns, self._periods = len(problem.cost), len(problem.cut_columns)
        self._lower, self._upper = problem.lower.copy(), problem.upper.copy()
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("presolve", "off")

        estimates = np.ones(self._periods)
        lower, upper = problem.lower / problem.units, problem.upper / problem.units
        size = self._columns + self._periods
        self._highs.addVars(size, np.append(lower, 0 * estimates), np.append(upper, np.inf * estimates))
        cost = np.append(problem.cost * problem.units / problem.money, estimates)
        self._highs.changeColsCost(size, np.arange(size, dtype=np.int32), cost)

        rows = sparse.csr_array(problem.rows * problem.units)
        largest = abs(rows).max(axis=1).toarray().ravel() if rows.shape[0] else np.empty(0)
        self._row_units = np.where(largest > 0, largest, 1.0)
        scaled = sparse.csr_array(rows / self._row_units[:, None])
        self._add_rows(scaled, problem.row_lower / self._row_units, problem.row_upper / self._row_units)

        # These have an entry for each cut in the programme.
        self._cut_period, self._cut_label = np.empty(0, np.intp), np.empty(0)
        self._cut_slack_rounds = np.empty(0, np.intp)
        self._row_duals, self._column_duals = np.empty(0), np.empty(0)

    def add_cuts(self, cuts: Cuts) -> None:
        """Add a cut for each period."""
        self._drop_slack_cuts()
        problem, periods = self.problem, np.arange(self._periods)
        columns = np.column_stack([problem.cut_columns, self._columns + periods])
        slopes = cuts.slopes * problem.units[problem.cut_columns] / problem.money
        values = np.column_stack([-slopes, np.ones(self._periods)])
        places = np.repeat(periods, columns.shape[1]), columns.ravel()
        rows = sparse.csr_array((values.ravel(), places), (self._periods, self._columns + self._periods))
        self._add_rows(rows, cuts.intercept / problem.money, np.full(self._periods, np.inf))

        labels = np.zeros(self._periods) if cuts.labels is None else cuts.labels
        self._cut_period = np.append(self._cut_period, periods)
        self._cut_label = np.append(self._cut_label, labels)
        self._cut_slack_rounds = np.append(self._cut_slack_rounds, np.zeros_like(periods))

    def set_bounds(self, columns: Indices, lower: Array, upper: Array) -> None:
        """Change the bounds on some entries of x."""
        self._lower[columns], self._upper[columns] = lower, upper
        units = self.problem.units[columns]
        self._highs.changeColsBounds(len(columns), columns.astype(np.int32), lower / units, upper / units)

    def solve(self) -> tuple[Array, float]:
        """The plan that the cuts make look cheapest, and its cost by them: a bound on every plan's."""
        self._highs.run()
        if self._highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self._highs.clearSolver()  # an old basis can become too ill-conditioned
            self._highs.run()
        if (status := self._highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise NumericalError(
                f"the investment programme has no answer ({self._highs.modelStatusToString(status)}); "
                "check that the costs and capacities are of a sensible size"
            )
        solution, problem = self._highs.getSolution(), self.problem
        self._row_duals, self._column_duals = np.array(solution.row_dual), np.array(solution.col_dual)
        self._cut_slack_rounds = np.where(self._cut_duals > 0, 0, self._cut_slack_rounds + 1)
        x = (np.array(solution.col_value)[: self._columns] * problem.units).clip(self._lower, self._upper)
        return x, self._highs.getObjectiveValue() * problem.money + problem.constant

    def reduced_costs(self) -> Array:
        """The slope of the last solution's cost in the bound on which each entry of x sits, (columns,)."""
        return self._column_duals[: self._columns] * self.problem.money / self.problem.units

    def weighted_labels(self) -> Array:
        """For each period, the mean of its cuts' labels, weighted by their duals in the last solution."""
        return np.bincount(self._cut_period, self._cut_duals * self._cut_label, self._periods).astype(float)

    @property
    def _cut_duals(self) -> Array:
        return self._row_duals[len(self._row_units) :]

    def _add_rows(self, rows: sparse.csr_array, lower: Array, upper: Array) -> None:
        starts, columns = rows.indptr[:-1].astype(np.int32), rows.indices.astype(np.int32)
        self._highs.addRows(len(lower), lower, upper, rows.nnz, starts, columns, rows.data)

    def _drop_slack_cuts(self) -> None:
        # Dropping costs HiGHS a new factorisation, so it waits until there are many.
        stale = self._cut_slack_rounds >= SLACK_ROUNDS
        if stale.sum() < max(200, len(stale) / 3):
            return
        rows = (np.flatnonzero(stale) + len(self._row_units)).astype(np.int32)
        self._highs.deleteRows(len(rows), rows)
        self._cut_period, self._cut_label = self._cut_period[~stale], self._cut_label[~stale]
        self._cut_slack_rounds = self._cut_slack_rounds[~stale]


def iterate(
    master: Master, subproblem: Subproblem, start: Array, tolerance: float, step: float = STEP
) -> Iterator[Bounds]:
    """Search from the feasible plan `start`, and yield the bounds after each iteration.

    The search has converged when the bound is within the share `tolerance` of the best plan's cost. A
    subproblem's cuts may pass below its cost and never touch it. Then no bound can reach that cost, so the
    plans are judged by their own cuts.
    """
    problem, trial, centre, best = master.problem, start, start, start
    lowest_cost, lowest_by_cuts, bound = np.inf, np.inf, -np.inf
    for iteration in range(1, MAX_ITERATIONS + 1):
        cost, cuts = subproblem(trial)
        by_cuts = problem.cost @ trial + problem.constant + cuts.at(trial, problem.cut_columns).sum()
        if cost < lowest_cost:
            best, lowest_cost = trial, cost
        if by_cuts < lowest_by_cuts:
            centre, lowest_by_cuts = trial, by_cuts
        master.add_cuts(cuts)
        proposal, latest = master.solve()
        bound = max(bound, latest)
        allowed = tolerance * lowest_cost + RESOLUTION * problem.money * len(problem.cut_columns)
        converged = bool(lowest_by_cuts - bound <= allowed)
        yield Bounds(iteration, best, lowest_cost, min(bound, lowest_cost), converged)
        if converged:
            return
        trial = centre + step * (proposal - centre)


def minimise(
    master: Master, subproblem: Subproblem, start: Array, tolerance: float, step: float = STEP
) -> Bounds:
    """The last bounds that `iterate` yields."""
    *_, last = iterate(master, subproblem, start, tolerance, step)
    return last
