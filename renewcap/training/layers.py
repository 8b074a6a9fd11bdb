"""The building blocks of every network."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import torch
from torch import Generator, Tensor, nn

from renewcap.errors import InputError
from renewcap.training.targets import TARGET, instantiate, name_of

KAIMING = 2**0.5  # the gain of the initial weights, before an activation that is zero on one side
ACTIVATIONS = {"silu": (nn.SiLU, KAIMING), "tanh": (nn.Tanh, 1.0)}


def linear(inputs: int, outputs: int, generator: Generator, gain: float = 1.0) -> nn.Linear:
    """Build a linear layer on the generator's device, with normal weights of variance gain^2 / inputs."""
    with torch.random.fork_rng([]):  # torch's own initialisation would advance the caller's random numbers
        layer = nn.Linear(inputs, outputs, device="cpu", dtype=torch.float32).to(generator.device)
    nn.init.normal_(layer.weight, std=gain / inputs**0.5, generator=generator)
    nn.init.normal_(layer.bias, std=0.2 * gain, generator=generator)
    return layer


def hidden_layers(
    inputs: int, width: int, depth: int, activation: str, generator: Generator
) -> nn.Sequential:
    """Build the solvers' own hidden layers, (n, inputs) -> (n, width)."""
    activation_class, gain = ACTIVATIONS[activation]
    layers = nn.Sequential()
    for fan_in, fan_out in pairwise([inputs] + [width] * depth):
        layers.extend([linear(fan_in, fan_out, generator, gain), activation_class()])
    return layers


def own_body(network: Mapping[str, Any], inputs: int, outputs: int, generator: Generator) -> nn.Module:
    """Build the hidden layers that `solver.network` names, (n, inputs) -> (n, outputs), in eval mode.

    Their initial weights follow from `generator`, and they are on its device.
    """
    name = f"solver.network: {name_of(network[TARGET])}"
    with torch.random.fork_rng([]), torch.no_grad():
        seed = torch.randint(2**31, (), generator=generator, device=generator.device)
        torch.default_generator.manual_seed(int(seed))
        body = instantiate("solver.network", network, inputs=inputs, outputs=outputs)
        if not isinstance(body, nn.Module):
            raise InputError(f"{name} gave a {type(body).__name__}; it must give a torch.nn.Module")
        wanted = f"it must map float32 (n, inputs) to (n, outputs), here (3, {inputs}) to (3, {outputs})"
        try:
            result = body.eval()(torch.randn(3, inputs, device="cpu"))  # lazy layers get their weights here
        except Exception as error:
            raise InputError(f"{name} raised {type(error).__name__}: {error}; {wanted}") from error
    if not isinstance(result, Tensor):
        raise InputError(f"{name} returned a {type(result).__name__}; {wanted}")
    if result.shape != (3, outputs) or result.dtype != torch.float32:
        raise InputError(f"{name} returned {result.dtype} of shape {tuple(result.shape)}; {wanted}")
    return body.to(generator.device)


def standardisation(samples: Tensor) -> Tensor:
    """Return each column's mean and 1 / standard deviation, (2, columns). A constant column gets 0."""
    spread, mean = torch.std_mean(samples.double(), 0, correction=0)
    varies = spread > 1e-5 * mean.abs() + 1e-30
    return torch.stack([mean, spread.reciprocal().where(varies, 0.0)]).float()


def standardise(values: Tensor, scaling: Tensor) -> Tensor:
    """Centre and scale the columns of `values` by a `standardisation`."""
    return (values - scaling[0]) * scaling[1]
