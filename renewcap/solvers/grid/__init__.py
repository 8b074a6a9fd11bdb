"""`solver=grid`: a classical solver of one site's integro-differential equation, for any policy."""

from typing import Annotated, Literal

from pydantic import Field

from renewcap._utils.schema import Integer, Schema
from renewcap.solvers.contract import Solver


class GridSettings(Schema):
    name: Literal["grid"] = "grid"
    points: Annotated[Integer, Field(ge=8, le=80)] = 32


SOLVER = Solver(
    GridSettings,
    policies=("rule", "feedback"),
    value_name="Grid value",
    features=("shapes",),
    one_site=True,
    uses_gpu=False,
)
