"""The policy: a network from the time and the state to an action within its bounds."""

import math
from typing import Any

import torch
from torch import Generator, Tensor, nn

from renewcap.control.pilot import Pilot
from renewcap.control.settings import ControlProblemSettings
from renewcap.control.validation import ValidatedControlProblem
from renewcap.training.layers import hidden_layers, linear, own_body, standardise

HARMONICS = 32  # cosines of time among the inputs, so that the policy can follow a daily or yearly cycle
STEPS_PER_HARMONIC = 4  # that a time grid needs to resolve them
FIRST_HARMONICS = 4  # that have weights at the start
OUTPUT_GAIN = 4.0  # lets an action switch sharply between its bounds; it is lower in many dimensions
PULL = 0.5  # see `_LeakyClamp`


class PolicyNetwork(nn.Module):
    """Hidden layers plus a feedback that is linear in the state, both in standard units.

    The linear part has gains that are quadratic in time. It carries what hidden layers of a modest width
    cannot, when there are many coordinates and each needs its own feedback. Both parts start at 0, so the
    first policy is the constant action `centre`.
    """

    scaling: Tensor  # (2, dim), the states' means and reciprocal spreads
    centre: Tensor  # (actions,)
    scale: Tensor  # (actions,), the change in an action for an output of 1
    low: Tensor
    high: Tensor
    resolved: Tensor  # (HARMONICS,), 1 for the harmonics in use and 0 for the rest
    frequencies: Tensor

    def __init__(
        self, problem: ValidatedControlProblem, settings: ControlProblemSettings, generator: Generator
    ) -> None:
        super().__init__()
        dim, actions, width = problem.dim, problem.actions, settings.width
        self.horizon, self.gain = problem.horizon, OUTPUT_GAIN * min(1.0, 3 / math.sqrt(dim))
        self.leak = 0.0  # training sets this; see `_LeakyClamp`
        inputs = dim + 1 + HARMONICS
        if settings.network is None:
            self.body: nn.Module = hidden_layers(inputs, width, settings.depth, "silu", generator)
            _start_with_few_harmonics(self.body.get_parameter("0.weight"), dim + 1 + FIRST_HARMONICS)
        else:
            self.body = own_body(settings.network, inputs, width, generator)
        self.head = linear(width, actions, generator, gain=0.0)
        self.feedback = nn.Parameter(problem.x0.new_zeros(actions, 3 * (dim + 1)))

        self.register_buffer("scaling", problem.x0.new_zeros(2, dim))
        for name in ("centre", "scale", "low", "high"):
            self.register_buffer(name, problem.x0.new_zeros(actions))
        self.register_buffer("resolved", problem.x0.new_zeros(HARMONICS))
        harmonics = torch.arange(1, HARMONICS + 1, device=problem.x0.device)
        self.register_buffer("frequencies", math.pi * harmonics, persistent=False)

    def set_scales(self, pilot: Pilot, start_width: Tensor) -> None:
        """Take the pilot's scales. `start_width`, (dim,), is a further spread of the starting states."""
        self.centre, self.scale, self.low, self.high = (tensor.clone() for tensor in pilot.actions)
        mean, reciprocal = pilot.state_scaling
        spread = reciprocal.reciprocal().nan_to_num(posinf=0.0).hypot(start_width / 2)
        self.scaling = torch.stack([mean, spread.reciprocal().where(spread > 0, 0.0)])

    @torch.no_grad()
    def rescale(self, scaling: Tensor) -> None:
        """Standardise the states by `scaling` from now on, and change the weights so that no action changes.

        This needs the first layer, so it is only for the default hidden layers.
        """
        (old_mean, old_reciprocal), (mean, reciprocal) = self.scaling, scaling
        ratio, shift = (old_reciprocal / reciprocal).nan_to_num(1.0), (mean - old_mean) * old_reciprocal
        dim = len(mean)
        feedback = self.feedback.view(-1, dim + 1)
        first_layer = self.body.get_parameter("0.weight")[:, :dim], self.body.get_parameter("0.bias")
        for weight, bias in (first_layer, (feedback[:, :dim], feedback[:, dim])):
            bias += weight @ shift
            weight *= ratio
        self.scaling = scaling

    def resolve_time(self, steps: int) -> None:
        """Use the harmonics that `steps` time steps can pin down. Faster ones are free between steps."""
        self.resolved[: steps // STEPS_PER_HARMONIC] = 1.0

    def forward(self, time: Tensor, state: Tensor) -> Tensor:
        """Return the actions, (n, actions), for `state`, (n, dim), and `time`, (n,) or (1,)."""
        elapsed = time[:, None] / self.horizon
        centred = 2 * elapsed - 1
        clock = torch.cat([math.sqrt(3) * centred, (elapsed * self.frequencies).cos() * self.resolved], 1)
        standard = standardise(state, self.scaling)
        hidden = self.body(torch.cat([standard, clock.expand(len(state), -1)], 1))
        # The first three Legendre polynomials of time, each times the state and a constant.
        affine = nn.functional.pad(standard, (0, 1), value=1.0)
        by_time = torch.cat([affine, affine * centred, affine * (1.5 * centred**2 - 0.5)], 1)
        output = torch.addmm(self.head(hidden), by_time, self.feedback.T, beta=self.gain)
        action = torch.addcmul(self.centre, output, self.scale)
        if self.leak and self.training:
            return _LeakyClamp.apply(action, self.low, self.high, self.scale, self.leak)
        return action.clamp(self.low, self.high)


@torch.no_grad()
def _start_with_few_harmonics(weight: Tensor, used_inputs: int) -> None:
    """Give the later harmonics no weight, so that the policy does not change when they come into use."""
    weight *= math.sqrt(weight.shape[1] / used_inputs)
    weight[:, used_inputs:] = 0.0


class _LeakyClamp(torch.autograd.Function):
    """A clamp through which a share `leak` of the gradient still reaches an action beyond its bound.

    A plain clamp has no gradient there, so an action that is pushed out early in training never comes back.
    The leak alone would push some actions out without end, so it is joined by a pull towards the bound, in
    proportion to the gradient's size. The two balance within 1 / PULL scales of the bound, and beyond it only
    if the mean gradient points outward.
    """

    @staticmethod
    def forward(ctx: Any, action: Tensor, low: Tensor, high: Tensor, scale: Tensor, leak: float) -> Tensor:
        clamped = action.clamp(low, high)
        ctx.save_for_backward((action - clamped) / scale)
        ctx.leak = leak
        return clamped

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None, None, None]:
        (excess,) = ctx.saved_tensors
        leaked = torch.addcmul(gradient, gradient.abs(), excess, value=PULL) * ctx.leak
        return torch.where(excess == 0, gradient, leaked), None, None, None, None
