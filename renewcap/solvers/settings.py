"""Each solver's settings. The files in conf/solver explain the keys; nothing here imports torch."""

from typing import Annotated, Literal

from pydantic import Field

from renewcap.schema import Integer, NonNegative, Positive, Schema

MAX_STEPS = 10_000
Steps = Annotated[Integer, Field(ge=1, le=MAX_STEPS)]
Count = Annotated[Integer, Field(ge=1, le=10**7)]
Width = Annotated[Integer, Field(ge=1, le=4096)]
Depth = Annotated[Integer, Field(ge=1, le=16)]


class MonteCarloSettings(Schema):
    name: Literal["monte_carlo"] = "monte_carlo"


class BsdeSettings(Schema):
    name: Literal["dbdp_jump"] = "dbdp_jump"
    steps: Steps = 50
    paths: Annotated[Integer, Field(ge=16, le=2**20)] = 8192
    width: Width = 64
    depth: Depth = 2
    jump_width: Width = 32
    activation: Literal["silu", "tanh"] = "silu"
    batch_size: Count = 512
    first_updates: Count = 300
    updates: Count = 20
    learning_rate: Positive = 1e-2
    anneal: bool = True
    compensator_samples: Count = 256
    refit: bool = True
    tolerance: NonNegative = 1e-3


class ControlSettings(Schema):
    name: Literal["deep_control"] = "deep_control"
    width: Width = 64
    depth: Depth = 2
    batch_size: Count | None = None
    updates: Count = 600
    learning_rate: Positive = 1e-2
    anneal: bool = True
    guided: bool = True


class GridSettings(Schema):
    name: Literal["grid"] = "grid"
    points: Annotated[Integer, Field(ge=8, le=80)] = 32


SolverSettings = BsdeSettings | ControlSettings | MonteCarloSettings | GridSettings

SOLVERS: dict[str, type[SolverSettings]] = {
    "dbdp_jump": BsdeSettings,
    "deep_control": ControlSettings,
    "monte_carlo": MonteCarloSettings,
    "grid": GridSettings,
}
