"""`solver=monte_carlo`: the mean cost of a rule over simulated paths."""

from typing import Literal

from renewcap._utils.schema import Schema
from renewcap.solvers.contract import EVERY_FEATURE, Solver


class MonteCarloSettings(Schema):
    name: Literal["monte_carlo"] = "monte_carlo"


SOLVER = Solver(
    MonteCarloSettings,
    policies=("rule",),
    value_name="Euler cost",
    features=EVERY_FEATURE,
    method="simulation",
)
