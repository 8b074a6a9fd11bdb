"""The cheapest capacities for known paths without a store, as one linear programme. `foresight` sets it up.

Let x[i, k] be the capacity added at site i up to decision k, and R a node's residual load under the initial
capacity. Then each path is

    minimise  sum of capacity_price[i, k] x[i, k]  +  sum over nodes of price (R - sum of V[i] x[i, k])^+
    with      0 <= x[i, k - 1] <= x[i, k] <= max_build[i, k],

where a node's k is the last decision whose order has arrived. HiGHS gets the dual, in which a node is a
bounded variable and not a row. There are then only sites x decisions rows, and x is their multipliers.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import linprog

from renewcap._utils.arrays import Array, Indices
from renewcap.errors import NumericalError


@dataclass(frozen=True)
class PathProgramme:
    """The data of several paths. Their decisions are numbered through, path after path."""

    capacity_price: Array  # (sites, decisions), the cost of a unit of capacity until the next decision
    max_build: Array  # (sites, decisions), infinite with no build rate
    has_predecessor: NDArray[np.bool_]  # (decisions,), False for the first of a path
    decision: Indices  # (sites, nodes), the last one whose order has arrived
    factor: Array  # (sites, nodes), 0 where no order has arrived yet
    residual_load: Array  # (nodes,)
    price: Array  # (nodes,), of a unit of unmet demand

    def solve(self) -> Array:
        """Return x, (sites, decisions)."""
        sites, decisions = self.capacity_price.shape
        nodes = len(self.price)
        # HiGHS has absolute tolerances, so its units are a typical load, price and capacity factor.
        power, money = np.average(self.residual_load, weights=self.price), self.price.mean()
        output = np.average(self.factor, axis=1, weights=self.price).clip(min=1e-12)[:, None]

        # The dual has a column for each node, for each x[k - 1] <= x[k], and for each build limit.
        rows = np.arange(sites * decisions).reshape(sites, decisions)
        node_rows = np.take_along_axis(rows, self.decision, 1).ravel()
        node_columns = np.tile(np.arange(nodes), sites)
        supply = sparse.csc_array(
            ((self.factor / output).ravel(), (node_rows, node_columns)), (rows.size, nodes)
        )
        identity = sparse.eye_array(rows.size, format="csc")
        later, limited = rows[:, self.has_predecessor].ravel(), np.isfinite(self.max_build)
        matrix = sparse.hstack(
            [supply, identity[:, later] - identity[:, later - 1], -identity[:, rows[limited]]]
        )
        objective = np.concatenate(
            [-self.residual_load, np.zeros(len(later)), (self.max_build * output)[limited]]
        )
        bounds = np.full((len(objective), 2), [0, np.inf])
        bounds[:nodes, 1] = self.price / money
        # Free capacity would grow without end where a capacity factor decays to nothing.
        prices = (self.capacity_price / output / money).ravel().clip(min=1e-6)

        options = {"presolve": False}
        found = linprog(objective / power, matrix, prices, bounds=bounds, method="highs-ds", options=options)
        if not found.success:
            raise NumericalError(
                f"the perfect-foresight programme has no answer ({found.message}); "
                "check that the model's costs and capacity factors are of a sensible size"
            )
        return -found.ineqlin.marginals.reshape(sites, decisions) * power / output
