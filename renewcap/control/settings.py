"""The settings of deep control for a `ControlProblem`, and the memory that they need. No torch here."""

from typing import Annotated, Literal

from pydantic import Field

from renewcap._utils.memory import Footprint, Sizes
from renewcap._utils.schema import Integer, Positive
from renewcap.bsde.footprint import LIBRARIES
from renewcap.bsde.settings import StartSpread
from renewcap.training.settings import Count, Depth, NeuralSettings, Steps, Width

USUAL_STEPS, USUAL_BATCH = 64, 512  # for the memory estimate, where the solver chooses them


class ControlProblemSettings(NeuralSettings):
    """docs/reference/control-problems.md explains each. None lets the solver choose."""

    name: Literal["deep_control"] = "deep_control"
    steps: Steps | None = None
    updates: Count = 2000
    batch_size: Annotated[Integer, Field(ge=4, le=10**7)] | None = None
    learning_rate: Positive = 0.02
    width: Width = 64
    depth: Depth = 2
    tolerance: Positive = 3e-3
    start_spread: StartSpread = None


def control_footprint(settings: ControlProblemSettings, size: int, prefix: str = "") -> Footprint:
    """Estimate the peak memory, if a state and its diffusion take `size` numbers. `prefix` starts each key.

    Autograd keeps every layer and every intermediate state of every step of a batch.
    """
    usual = {"steps": USUAL_STEPS, "batch_size": USUAL_BATCH, "width": 64, "depth": 2}

    def estimate(sizes: Sizes) -> float:
        steps, batch, width, depth = (sizes[prefix + key] for key in usual)
        kept = steps * batch * (2 * depth * width + 24 * size + 64)
        weights = width * (depth * width + 2 * size)
        return LIBRARIES + 4 * (kept + 8 * weights)

    chosen = {prefix + key: getattr(settings, key) or default for key, default in usual.items()}
    return Footprint(estimate, chosen, {prefix + key: default for key, default in usual.items()})
