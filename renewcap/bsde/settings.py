"""The settings of the backward solver. Nothing here imports torch."""

from typing import Annotated, Literal

from pydantic import Field

from renewcap._utils.schema import Integer, NonNegative, Positive
from renewcap.training.settings import Count, Depth, NeuralSettings, Steps, Width

MAX_JUMPS = 50_000  # on a path, on average
# For a user's own FBSDE. A payoff's spread is often several times its mean, as the capacity model's never is.
FBSDE_DEFAULTS = {"paths": 16384, "tolerance": 4e-4, "first_updates": 300, "updates": 20}
# The defaults that the first release wrote into its runs' configs, where today's differ.
FORMER_DEFAULTS = {"first_updates": 300, "updates": 20}

# How far from x0 the exploration paths may start: one number, or one for each coordinate.
StartSpread = NonNegative | tuple[NonNegative, ...] | None


class BsdeSettings(NeuralSettings):
    name: Literal["dbdp_jump"] = "dbdp_jump"
    steps: Steps = 50
    paths: Annotated[Integer, Field(ge=16, le=2**20)] = 8192
    jump_budget: Positive = 5e7
    width: Width = 64
    depth: Depth = 2
    jump_width: Width = 32
    activation: Literal["silu", "tanh"] = "silu"
    batch_size: Count = 512
    first_updates: Count = 150
    updates: Count = 5
    anneal: bool = True
    compensator_samples: Count = 256
    refit: bool = True
    tolerance: NonNegative = 1e-3
