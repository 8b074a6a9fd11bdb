"""The backward solver's peak memory, estimated before it starts. Nothing here imports torch.

The factors count the tensors that are alive together; `python -m benchmarks memory` checks them.
"""

from renewcap._utils.memory import Footprint, Sizes
from renewcap.bsde.settings import BsdeSettings

LIBRARIES = 550 * 2**20  # Python, torch and Lightning
SIZES = ("paths", "steps", "width", "jump_width", "depth", "batch_size", "compensator_samples")


def backward_footprint(
    settings: BsdeSettings, state: int, features: int, prefix: str = "", *, brownian: bool = True
) -> Footprint:
    """For paths that keep `state` numbers a step, and networks with `features` inputs.

    `prefix` starts each setting's name. Only a `brownian` problem regresses on its noise as well.
    """

    def estimate(sizes: Sizes) -> float:
        paths, steps, width, jump_width, depth, batch, spares = (sizes[prefix + key] for key in SIZES)
        weights = (width + 2 * jump_width) * features + (depth - 1) * (width**2 + 2 * jump_width**2)
        kept = (steps + 1) * (paths * state + 3 * weights) + 4 * paths * features
        jump_layers = (2 * depth + 3) * jump_width
        update = batch * ((2 * depth + 2) * width + 2 * jump_layers + 4 * features) + spares * jump_layers
        columns = width + features + brownian * 3 * width / 4
        refit = paths * (4 * columns + jump_width) + 6 * (columns + brownian * 2 * width) ** 2
        return LIBRARIES + 4 * (kept + max(update, refit))

    sizes, usual = ({prefix + key: getattr(of, key) for key in SIZES} for of in (settings, BsdeSettings()))
    return Footprint(estimate, sizes, usual)
