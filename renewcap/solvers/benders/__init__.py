"""Benders decomposition: the best plan when all hours are known in advance.

`master` has the method. `plan` applies it to a system, as `solver=benders`.
"""

from typing import Annotated, Literal

from pydantic import Field

from renewcap._utils.schema import Positive, Schema


class BendersSettings(Schema):
    """conf/solver/benders.yaml explains the keys."""

    name: Literal["benders"] = "benders"
    tolerance: Annotated[Positive, Field(ge=1e-8, le=0.1)] = 1e-5
