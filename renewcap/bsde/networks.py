"""The value network Y_n(x), the jump network U_n(x, j), and the store of every time step's weights.

The networks work in standardised units. `Scales` converts them to the problem's own.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, fields

import torch
from pytorch_lightning import LightningModule
from torch import Generator, Tensor, nn

from renewcap.bsde.settings import BackwardSettings
from renewcap.training.layers import hidden_layers, linear, own_body, standardise
from renewcap.training.monitor import State


class StateNetwork(LightningModule):
    """A perceptron whose last layer also sees the input, so that it extrapolates along straight lines."""

    def __init__(self, hidden: nn.Module, basis: int, outputs: int, generator: Generator) -> None:
        super().__init__()
        self.hidden = hidden
        self.head = linear(basis, outputs, generator, gain=0.1)

    def basis(self, inputs: Tensor) -> Tensor:
        """What the last layer sees: the hidden units, and then the inputs."""
        return torch.cat([self.hidden(inputs.clone()), inputs], 1)  # a user's layers may work in place

    def forward(self, inputs: Tensor) -> Tensor:
        return self.head(self.basis(inputs))


class ValueNetwork(StateNetwork):
    """The value Y_n as a function of the state: (n, features) -> (n,)."""

    def __init__(self, features: int, settings: BackwardSettings, generator: Generator) -> None:
        hidden: nn.Module
        if settings.network is None:
            hidden = hidden_layers(features, settings.width, settings.depth, settings.activation, generator)
        else:
            hidden = own_body(settings.network, features, settings.width, generator)
        super().__init__(hidden, settings.width + features, 1, generator)

    def forward(self, inputs: Tensor) -> Tensor:
        return super().forward(inputs)[:, 0]


class JumpNetwork(LightningModule):
    """What a step's jumps j add to the value: U_n(x, j) = phi(x) . (psi(j) - psi(0)).

    The distribution of j does not depend on the state. So the compensator E[U_n | x] is phi(x) times one
    mean over sampled jumps, which all states share.
    """

    def __init__(self, features: int, jumps: int, settings: BackwardSettings, generator: Generator) -> None:
        super().__init__()
        width = settings.jump_width

        def factor(inputs: int) -> StateNetwork:
            hidden = hidden_layers(inputs, width, settings.depth, settings.activation, generator)
            return StateNetwork(hidden, width + inputs, width // 2 + 1, generator)

        self.phi, self.psi = factor(features), factor(jumps)

    def jump_factor(self, jumps: Tensor) -> Tensor:
        """psi(j) - psi(0), which is 0 for no jump."""
        psi = self.psi(prepend_zero_row(jumps))
        return psi[1:] - psi[0]

    def forward(self, inputs: Tensor, jumps: Tensor) -> Tensor:
        return (self.phi(inputs) * self.jump_factor(jumps)).sum(1)


@dataclass(frozen=True)
class Scales:
    """The units of the networks. All steps share them, so that each can start from the next one's weights."""

    features: Tensor  # (2, features): the mean of each, and one over its standard deviation
    jump: Tensor  # (jump_dim,): one over the typical size of a step's jumps
    level: float  # a rough Y(0)
    spread: float  # the standard deviation of a path's total cost

    def build_networks(
        self, settings: BackwardSettings, generator: Generator
    ) -> tuple[ValueNetwork, JumpNetwork]:
        features, jumps = self.features.shape[1], len(self.jump)
        return ValueNetwork(features, settings, generator), JumpNetwork(features, jumps, settings, generator)

    def to_value(self, output: Tensor) -> Tensor:
        """Convert a network's output to the problem's units."""
        return output * self.spread + self.level

    def to_output(self, value: Tensor) -> Tensor:
        """Convert a value to the networks' units."""
        return (value - self.level) / self.spread


class StepNetworks:
    """The trained value and jump networks of every time step.

    The weights are stored as one row a step, and loaded into one pair of modules when a step is evaluated.
    """

    def __init__(self, times: list[float], scales: Scales, settings: BackwardSettings) -> None:
        self.times, self.scales = times, scales
        value, jump = scales.build_networks(settings, Generator(scales.jump.device))
        self._pair = value.eval().requires_grad_(False), jump.eval().requires_grad_(False)
        self._loaded: list[int | None] = [None, None]  # the step whose weights each of the pair holds
        steps = len(times) - 1
        self.weights = [scales.jump.new_zeros(steps, len(flatten(network))) for network in self._pair]
        # The variance that each step's sample adds to Y(0), in the networks' units.
        self.variances = scales.jump.new_zeros(steps)
        # For an FBSDE, (steps, width + 1, k): a last layer for the coefficients of k control variates.
        self.controls: Tensor | None = None

    @property
    def stderr(self) -> float:
        """The sampling error of Y(0). Each step has its own noise, so their variances add up."""
        return float(self.variances.sum().sqrt()) * self.scales.spread

    def store(self, step: int, value: ValueNetwork, jump: JumpNetwork, head: Tensor | None = None) -> None:
        """Keep the two networks as those of `step`. `head` replaces the value's last weights and bias."""
        stored = self._pair[0]
        unflatten(flatten(value), stored)
        if head is not None:
            unflatten(head, stored.head)
        self.weights[0][step], self.weights[1][step] = flatten(stored), flatten(jump)
        self._loaded = [step, None]

    @torch.no_grad()
    def output(self, step: int, inputs: Tensor) -> Tensor:
        """The value at `step`, from standardised features and in the networks' units."""
        return self._value_network(step)(inputs)

    def value(self, step: int, features: Tensor) -> Tensor:
        """The value at `step`, in the problem's units."""
        return self.scales.to_value(self.output(step, standardise(features, self.scales.features)))

    def value_and_controls(self, step: int, features: Tensor) -> tuple[Tensor, Tensor]:
        """The value at `step`, which autograd can differentiate, and the control variates' coefficients."""
        assert self.controls is not None
        network, width = self._value_network(step), self.controls.shape[1] - 1
        inputs, weight = standardise(features, self.scales.features), network.head.weight[0]
        hidden = network.hidden(inputs.clone())
        output = hidden @ weight[:width] + inputs @ weight[width:] + network.head.bias
        controls = torch.addmm(self.controls[step, -1], hidden.detach(), self.controls[step, :-1])
        return self.scales.to_value(output), controls * self.scales.spread

    @torch.no_grad()
    def jump(self, step: int, features: Tensor, jumps: Tensor) -> Tensor:
        """What `jumps` add to the value during `step`, in the problem's units."""
        self._load(1, step)
        inputs = standardise(features, self.scales.features)
        return self._pair[1](inputs, jumps * self.scales.jump) * self.scales.spread

    def interpolation_weights(self, time: Tensor) -> Iterator[tuple[int, Tensor, Tensor]]:
        """Interpolate linearly in time: yield a step, a mask of the rows next to it, and their weights."""
        times = time.new_tensor(self.times)
        after = torch.bucketize(time.contiguous(), times).clamp(1, len(times) - 1)
        share = ((time - times[after - 1]) / (times[after] - times[after - 1])).clamp(0, 1)
        for step in torch.cat([after - 1, after]).unique().tolist():
            weight = share * (after == step) + (1 - share) * (after == step + 1)
            if (rows := weight > 0).any():
                yield step, rows, weight[rows]

    def interpolate(self, time: Tensor, features: Tensor, terminal: Callable[[], Tensor]) -> Tensor:
        """The value at any times. `terminal` gives all rows' value at the horizon."""
        value = features.new_zeros(len(time))
        for step, rows, weight in self.interpolation_weights(time):
            at_horizon = step == len(self.times) - 1
            value[rows] += weight * (terminal()[rows] if at_horizon else self.value(step, features[rows]))
        return value

    def state(self) -> State:
        scales = {field.name: getattr(self.scales, field.name) for field in fields(self.scales)}
        state = {"times": self.times, "scales": scales, "weights": self.weights, "variances": self.variances}
        return state if self.controls is None else state | {"controls": self.controls}

    @classmethod
    def from_state(cls, state: State, settings: BackwardSettings, device: torch.device) -> "StepNetworks":
        networks = cls(state["times"], Scales(**on_device(state["scales"], device)), settings)
        networks.weights = [weights.to(device) for weights in state["weights"]]
        networks.variances = state["variances"].to(device)
        networks.controls = state["controls"].to(device) if "controls" in state else None
        return networks

    def _value_network(self, step: int) -> ValueNetwork:
        self._load(0, step)
        return self._pair[0]

    def _load(self, index: int, step: int) -> None:
        if self._loaded[index] != step:
            unflatten(self.weights[index][step], self._pair[index])
            self._loaded[index] = step


def on_device(state: State, device: torch.device) -> State:
    """Move the tensors among a stored dataclass's fields to `device`."""
    return {key: value.to(device) if isinstance(value, Tensor) else value for key, value in state.items()}


def prepend_zero_row(rows: Tensor) -> Tensor:
    return nn.functional.pad(rows, (0, 0, 1, 0))


def flatten(network: nn.Module) -> Tensor:
    """A network's parameters and then its buffers, such as a batch norm's, as one vector."""
    return torch.cat([tensor.detach().flatten().float() for tensor in _tensors(network)])


@torch.no_grad()
def unflatten(vector: Tensor, network: nn.Module) -> None:
    """Load a vector from `flatten` into `network`."""
    tensors = _tensors(network)
    for tensor, values in zip(tensors, vector.split([tensor.numel() for tensor in tensors]), strict=True):
        tensor.copy_(values.view(tensor.shape))


def _tensors(network: nn.Module) -> list[Tensor]:
    return [*network.parameters(), *network.buffers()]
