"""Time the dispatch of a system's years on one thread, and write dispatch.json.

Usage: python dispatch_kernel.py SYSTEM DATA_FOLDER. A plain Numba loop over the same layers is timed too.
"""

import json
import sys
import timeit
from functools import partial
from pathlib import Path

import numba
import numpy as np

from renewcap._utils.arrays import Array
from renewcap.solvers.benders.plan import best_orders
from renewcap.system.file import read_system_file
from renewcap.system.planning import PlanningProblem
from renewcap.system.schema import System
from renewcap.system.weather import read_record

CASES = 256


@numba.njit
def plain_layer(residual_load: Array, supply: float, charging: float, power: float) -> float:
    """Return the energy that one layer of one case leaves unmet, with a four-hour store."""
    state = unmet = 0.0
    for residual in residual_load:
        deficit = max(residual - supply, 0.0)
        discharge = min(deficit, power, state)
        state = min(state - discharge + 0.9 * min(max(charging - residual, 0.0), power), 4 * power)
        unmet += deficit - discharge
    return unmet


system = System.parse(read_system_file(Path(sys.argv[1])))
record = read_record(system, Path(sys.argv[2]))
problem = PlanningProblem(system, record)
standing = problem.fleet.standing(best_orders(problem, 1e-3).orders)
cases = problem.cases(standing, problem.conditions(problem.no_shock))[np.arange(CASES) % system.horizon]

milliseconds = {}
for precision in (np.float64, np.float32):
    dispatcher = PlanningProblem(system, record, precision=precision).dispatcher
    for duals in (False, True):
        seconds = min(timeit.repeat(partial(dispatcher.run, cases, duals), number=1, repeat=10))
        milliseconds[f"{precision.__name__}, {'with slopes' if duals else 'cost alone'}"] = (
            1e3 * seconds / CASES
        )

residual_load = record.demand - record.factor @ standing[: len(system.sites), -1]
seconds = min(timeit.repeat(partial(plain_layer, residual_load, 3e4, 1e4, 5e4), number=1, repeat=20))
milliseconds["a plain Numba loop, cost alone"] = 1e3 * seconds * problem.dispatcher.layers
Path("dispatch.json").write_text(json.dumps(milliseconds))
