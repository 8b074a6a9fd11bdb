"""The interface of a capacity model's solvers. Nothing here imports torch.

A solver is a package in this folder, with a config of the same name in conf/solver. Its `__init__` says what
it accepts, as `SOLVER = Solver(...)`, and imports no torch. Its module `solver` has two functions:

    solve(task, monitor) -> State               does the work
    restore(task, state, device) -> Solution    turns what was stored into something to use
"""

from __future__ import annotations

import functools
import importlib
import pkgutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from renewcap._utils.schema import Schema, choose
from renewcap.errors import InputError
from renewcap.model.parameters import Model
from renewcap.policies.base import Policy

if TYPE_CHECKING:
    from torch import Tensor

# (t, v, d, c, shocks=None) -> value, shaped as in `Run.value`, in the model's units.
ValueFunction = Callable[..., "Tensor"]

# What `Model.features` may hold, and how a refusal words each.
FEATURES = {"shapes": "daily shapes", "storage": "a store", "shocks": "shocks", "lead_times": "lead times"}
EVERY_FEATURE = tuple(FEATURES)


@dataclass(frozen=True)
class Solver:
    """What a solver declares about itself, so that a task can be checked before the solver is imported."""

    settings: type[Schema]  # the keys of its config, `name` among them
    policies: tuple[str, ...]  # "rule", or the name of a policy that it finds; the first is its default
    value_name: str = "Value"  # what summaries and reports call its own answer
    features: tuple[str, ...] = ()  # those of `FEATURES` that it can take
    one_site: bool = False  # whether it is limited to models with one site
    # Where its value comes from: a value function, the cost of what it has trained, or the evaluation itself.
    method: Literal["equation", "descent", "simulation"] = "equation"
    uses_trainer: bool = False
    uses_gpu: bool = True

    def objection(self, model: Model, policy: str) -> str | None:
        """Return why it cannot take `model` with that policy, as the rest of a sentence. None if it can."""
        if policy not in self.policies:
            if self.policies == ("rule",):
                return f"values a given rule, and policy={policy} has to be found"
            return "cannot take a rule" if policy == "rule" else f"cannot find policy={policy}"
        if self.one_site and len(model.sites) > 1:
            return f"handles one site, and this model has {len(model.sites)}"
        unsupported = model.features - set(self.features)
        if lacking := [words for feature, words in FEATURES.items() if feature in unsupported]:
            return f"cannot take a model with {' or '.join(lacking)}"
        return None


@dataclass(frozen=True)
class Solution:
    """What a solver has found, ready to use."""

    value: float  # the solver's own answer
    policy: Policy  # what to simulate: the given rule, the tuned rule, or the feedback policy found
    error: float | None = None  # the solver's own estimate of its error in `value`
    value_function: ValueFunction | None = None
    details: dict[str, Any] = field(default_factory=dict)  # JSON values, for result.json


@functools.cache
def solvers() -> dict[str, Solver]:
    """Return every solver of capacity models, by name. Packages with no `SOLVER` serve other kinds of job."""
    packages = [found.name for found in pkgutil.iter_modules([str(Path(__file__).parent)]) if found.ispkg]
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in packages}
    return {name: module.SOLVER for name, module in modules.items() if hasattr(module, "SOLVER")}


def solver_named(name: object) -> Solver:
    """Return the solver that a config's `solver.name` names, or raise `InputError`."""
    if name == "benders":
        raise InputError("solver=benders plans a power system; give its file, as in `renewcap plan FILE`")
    return choose("solver.name", name, solvers())
