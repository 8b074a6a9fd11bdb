"""The backward solver's settings, which conf/solver/dbdp_jump.yaml explains. Nothing here imports torch."""

from typing import Annotated, Literal

from pydantic import Field, field_validator

from renewcap._utils.schema import Integer, NonNegative, Positive
from renewcap.training.settings import Count, Depth, NeuralSettings, Steps, Width

MAX_JUMPS = 50_000  # on a path, on average
MAX_PATHS = 2**20

Paths = Annotated[Integer, Field(ge=16, le=MAX_PATHS)]
# How far from x0 the exploration paths may start: one number, or one for each coordinate.
StartSpread = NonNegative | tuple[NonNegative, ...] | None


class BackwardSettings(NeuralSettings):
    """What the backward pass reads, for any process."""

    name: Literal["dbdp_jump"] = "dbdp_jump"
    steps: Steps | None = None
    paths: Paths = 8192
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

    @field_validator("compensator_samples")
    @classmethod
    def _fits_in_memory(cls, samples: int) -> int:
        if samples > MAX_PATHS:
            raise ValueError(
                f"{samples:,} samples in every update would take gigabytes of memory, and gain nothing; "
                f"lower it to {MAX_PATHS:,} or less"
            )
        return samples


class BsdeSettings(BackwardSettings):
    """For the capacity model, whose paths are exact on any time grid."""

    steps: Steps = 50


class FbsdeSettings(BackwardSettings):
    """For an `FBSDE`. With None, the solver chooses `steps` and `substeps`.

    The defaults do more work, since a payoff's standard deviation is often several times its mean.
    """

    paths: Paths = 16384
    first_updates: Count = 300
    updates: Count = 20
    tolerance: NonNegative = 4e-4
    substeps: Steps | None = None
    start_spread: StartSpread = None
