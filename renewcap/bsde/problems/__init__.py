"""The field's standard problems, by the names of conf/problem. Importing them imports no torch."""

from collections.abc import Mapping
from typing import Any

from renewcap._utils.schema import suggest
from renewcap.bsde.problems.base import OwnProblem, Problem
from renewcap.bsde.problems.energy import CallStrip, CirBond, HestonCall, PowerSpikes
from renewcap.bsde.problems.markets import DifferentRates, GeometricPut, MertonBasket, MertonCall, MertonPut
from renewcap.bsde.problems.semilinear import AllenCahn, Burgers, Entropic, Hjb, Oscillating
from renewcap.errors import InputError
from renewcap.training.targets import TARGET, distrusted, locate

__all__ = ["PROBLEMS", "Problem", "parse_problem"]

PROBLEMS: dict[str, type[Problem]] = {
    kind.model_fields["name"].default: kind
    for kind in (
        Hjb,
        AllenCahn,
        DifferentRates,
        Burgers,
        Oscillating,
        MertonCall,
        MertonBasket,
        Entropic,
        GeometricPut,
        MertonPut,
        HestonCall,
        CirBond,
        CallStrip,
        PowerSpikes,
    )
}


def parse_problem(fields: Mapping[str, Any], *, trust: bool) -> Problem:
    """Validate a config's `problem`. Its `_target_` is imported only with `trust`."""
    if fields.get(TARGET) is not None:
        spec = {key: value for key, value in fields.items() if key != "name" or value not in tuple(PROBLEMS)}
        if trust:
            locate("problem", spec[TARGET])
        return OwnProblem.parse({"spec": spec if trust else distrusted(spec)}, "problem")
    name = fields.get("name")
    if not isinstance(name, str) or name not in PROBLEMS:
        raise InputError(f"problem.name = {name} is not known; {suggest(str(name), PROBLEMS)}")
    return PROBLEMS[name].parse({key: value for key, value in fields.items() if key != TARGET}, "problem")
