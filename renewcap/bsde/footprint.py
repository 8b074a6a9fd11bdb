"""The backward solver's peak memory, estimated before it starts. Nothing here imports torch.

The factors count the tensors that are alive together; `python -m benchmarks memory` checks them.
"""

from renewcap._utils.memory import Footprint, Sizes
from renewcap.bsde.settings import BackwardSettings

LIBRARIES = 550 * 2**20  # bytes, of Python, torch and Lightning
SIZES = ("paths", "steps", "width", "jump_width", "depth", "batch_size", "compensator_samples")
USUAL_STEPS = 50  # where the solver has yet to choose them


def backward_footprint(
    settings: BackwardSettings, state: int, features: int, prefix: str = "", *, brownian: bool = True
) -> Footprint:
    """Estimate the memory for paths that keep `state` numbers a step, and networks with `features` inputs.

    `prefix` starts each setting's name in messages. A `brownian` problem also regresses on its noise.
    """

    def estimate(sizes: Sizes) -> float:
        paths, steps, width, jump_width, depth, batch, samples = (sizes[prefix + key] for key in SIZES)
        weights = (width + 2 * jump_width) * features + (depth - 1) * (width**2 + 2 * jump_width**2)
        stored = (steps + 1) * (paths * state + 3 * weights) + 4 * paths * features
        jump_layers = (2 * depth + 3) * jump_width
        update = batch * ((2 * depth + 2) * width + 2 * jump_layers + 4 * features) + samples * jump_layers
        columns = gram_size = width + features
        if brownian:
            columns += 3 * width // 4
            gram_size = columns + 2 * width
        refit = paths * (4 * columns + jump_width) + 6 * gram_size**2
        return LIBRARIES + 4 * (stored + max(update, refit))

    def sizes_of(chosen: BackwardSettings) -> Sizes:
        return {prefix + key: getattr(chosen, key) or USUAL_STEPS for key in SIZES}

    return Footprint(estimate, sizes_of(settings), sizes_of(BackwardSettings()))
