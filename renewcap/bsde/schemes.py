"""One step of the forward equation between jumps. `forward` puts the jumps in."""

import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.bsde.validation import ValidatedFBSDE


def times_noise(diffusion: Tensor, noise: Tensor) -> Tensor:
    """sigma dW, (n, dim), for a diagonal or a matrix."""
    if diffusion.dim() == 2:
        return diffusion * noise
    if diffusion.stride(0) == 0:  # one matrix, expanded over the rows
        return noise @ diffusion[0].T
    return (noise[:, None] @ diffusion.mT)[:, 0]


def times_gradient(diffusion: Tensor, gradient: Tensor) -> Tensor:
    """sigma' grad u, (n, noise_dim)."""
    return times_noise(diffusion if diffusion.dim() == 2 else diffusion.mT, gradient)


def runge_kutta(parts: ValidatedFBSDE, start: Tensor, stop: Tensor, state: Tensor) -> Tensor:
    """One classical fourth-order step along the drift."""
    span, middle = (stop - start)[:, None], (start + stop) / 2
    slope = parts.drift(start, state)
    total = slope.clone()
    for time, reach, weight in ((middle, 0.5, 2), (middle, 0.5, 2), (stop, 1.0, 1)):
        slope = parts.drift(time, torch.addcmul(state, span, slope, value=reach))
        total.add_(slope, alpha=weight)
    return torch.addcmul(state, span, total, value=1 / 6)


def weak_second_order(
    parts: ValidatedFBSDE, start: Tensor, length: float, state: Tensor, noise: Tensor, generator: Generator
) -> Tensor:
    """Platen's explicit scheme of weak order 2, at five calls of the diffusion in any dimension.

    His sums over the Brownian coordinates become differences along two directions: the step's own noise,
    and random signs, whose square has the same mean. The order is 2 if the diffusion is free of x, has one
    column, or moves each coordinate by a function of that coordinate with noise of its own. Otherwise the
    step's variance keeps an error of the size of Euler's, while its mean and its skew do not.
    """
    stop, diffusion = start + length, parts.diffusion(start, state)
    drift = None if parts.problem.drift is None else parts.drift(start, state)
    centre = state if drift is None else state.add(drift, alpha=length)
    shock = times_noise(diffusion, noise)
    euler = centre + shock
    moved = euler if drift is None else euler.add(parts.drift(stop, euler) - drift, alpha=length / 2)
    ahead = parts.diffusion(stop, euler)
    rows = len(state) if ahead.stride(0) or diffusion.stride(0) else 1
    if torch.equal(ahead[:rows], diffusion[:rows]):
        return moved
    signs = torch.copysign(noise.new_tensor(length**0.5), uniform(generator, *noise.shape) - 0.5)
    probe = times_noise(diffusion, signs)
    change = times_noise(ahead, noise) - times_noise(parts.diffusion(stop, centre - shock), noise)
    change += times_noise(parts.diffusion(stop, centre + probe), noise - signs)
    change += times_noise(parts.diffusion(stop, centre - probe), noise + signs)
    return moved.add(change.sub_(shock, alpha=2), alpha=1 / 4)
