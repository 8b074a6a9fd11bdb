"""The dispatch of one fleet as a plain linear programme. It shares no code with renewcap."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def cheapest_dispatch(
    residual_load, plants, costs, shortfall, store=(0.0, 0.0, 1.0), emissions=None, cap=None
):
    """The least mean cost of an hour.

    `plants` are usable capacities, and `store` is (power, hours, efficiency). `cap` limits the mean
    emissions.
    """
    hours, (power, duration, efficiency) = len(residual_load), store
    one, none = sparse.eye_array(hours), sparse.csr_array((hours, hours))
    # The columns are, for every hour: each plant, unmet, curtailed, discharge, charge and the state of
    # charge.
    balance = [*[one] * len(plants), one, -one, one, -one, none]
    carried = [*[none] * len(plants), none, none, one, -efficiency * one, one - sparse.eye_array(hours, k=-1)]
    upper = np.repeat([*plants, np.inf, np.inf, power, power, power * duration], hours)
    limit = {}
    if cap is not None:
        limit = {"A_ub": np.repeat([*emissions, 0, 0, 0, 0, 0], hours)[None], "b_ub": [cap * hours]}
    found = linprog(
        np.repeat([*costs, shortfall, 0, 0, 0, 0], hours),
        A_eq=sparse.block_array([balance, carried]),
        b_eq=np.append(residual_load, np.zeros(hours)),
        bounds=np.column_stack([np.zeros_like(upper), upper]),
        **limit,
    )
    assert found.success, found.message
    return found.fun / hours
