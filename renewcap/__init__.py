"""Decide when and how much generating capacity to build, when weather, demand and prices are uncertain.

`plan` finds the best orders for a power system, `solve` values or finds a policy for a capacity model, and
`load` opens a stored run. Only the names in `__all__` are public.
"""

import importlib
from typing import TYPE_CHECKING, Any

from renewcap import compat

__version__ = "0.3.0"

compat.serve_moved_modules()

if TYPE_CHECKING:
    from renewcap.api import backtest as backtest
    from renewcap.api import calibrate as calibrate
    from renewcap.api import compare as compare
    from renewcap.api import plan as plan
    from renewcap.api import solve as solve
    from renewcap.bsde.backward import BsdeModule as BsdeModule
    from renewcap.bsde.problem import FBSDE as FBSDE
    from renewcap.bsde.problem import JumpFBSDE as JumpFBSDE
    from renewcap.bsde.solve import BsdeDataModule as BsdeDataModule
    from renewcap.bsde.solve import solve_bsde as solve_bsde
    from renewcap.control.problem import ControlProblem as ControlProblem
    from renewcap.control.solve import solve_control as solve_control
    from renewcap.control.training import ControlProblemDataModule as ControlProblemDataModule
    from renewcap.control.training import ControlProblemModule as ControlProblemModule
    from renewcap.model.parameters import Model as Model
    from renewcap.policies.base import Moment as Moment
    from renewcap.policies.rules import Rule as Rule
    from renewcap.runs.run import load as load
    from renewcap.scenarios.synthetic import simulate_hours as simulate_hours
    from renewcap.solvers.dbdp_jump.data import RuleDataModule as RuleDataModule
    from renewcap.solvers.deep_control.data import ControlDataModule as ControlDataModule
    from renewcap.solvers.deep_control.module import ControlModule as ControlModule

# The module of each public name. It is imported on first use, because some bring in torch and Lightning.
_HOMES = {
    "BsdeDataModule": "bsde.solve",
    "BsdeModule": "bsde.backward",
    "ControlDataModule": "solvers.deep_control.data",
    "ControlModule": "solvers.deep_control.module",
    "ControlProblem": "control.problem",
    "ControlProblemDataModule": "control.training",
    "ControlProblemModule": "control.training",
    "FBSDE": "bsde.problem",
    "JumpFBSDE": "bsde.problem",
    "Model": "model.parameters",
    "Moment": "policies.base",
    "Rule": "policies.rules",
    "RuleDataModule": "solvers.dbdp_jump.data",
    "backtest": "api",
    "calibrate": "api",
    "compare": "api",
    "load": "runs.run",
    "plan": "api",
    "simulate_hours": "scenarios.synthetic",
    "solve": "api",
    "solve_bsde": "bsde.solve",
    "solve_control": "control.solve",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'renewcap' has no attribute {name!r}")
    return getattr(importlib.import_module(f"renewcap.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
