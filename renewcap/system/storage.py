"""A capacity model's store on tensors, with gradients, and the marginal values of its dispatch.

The store is greedy: it takes in what it can of each surplus, and gives what it can in each deficit. So each
hour maps the state of charge s to clip(s + offered, 0, energy capacity). The compiled kernels run that scan.
Unlike in `dispatch`, the store's power may grow from one hour to the next.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from renewcap.model.parameters import Storage

Hourly = NDArray[np.float32]

# A store of no size still has a marginal value. It is that of a very small one.
SMALLEST_POWER = 1e-20


@dataclass(frozen=True)
class StoreOperation:
    """What the store does in each hour, (hours, rows, n). Energy is in hours of the unit of power."""

    state_of_charge: Tensor  # at the end of the hour
    change: Tensor  # in the state of charge, during the hour
    efficiency: float

    @property
    def output(self) -> Tensor:
        """The power that the store gives. It is negative while the store charges."""
        return -self.change.where(self.change < 0, self.change / self.efficiency)


class MarginalValues(NamedTuple):
    """The dual values of a dispatch in each hour, in money."""

    power: Hourly  # of one more unit of power during the hour
    stored_energy: Hourly  # of one more unit in the store
    store_profit: Hourly  # what one unit of the store's power earns by charging or discharging


def run_store(
    storage: Storage, residual_load: Tensor, power: Tensor, start_full: bool = False
) -> StoreOperation:
    """Run the store through `residual_load`, (hours, rows, n), with a capacity `power` that never falls."""
    if power.requires_grad:
        power = power + SMALLEST_POWER
    # A deficit draws on the store in full, and a surplus adds to it after the losses.
    offered = torch.nn.functional.leaky_relu(residual_load.clamp(-power, power), storage.efficiency).neg()
    if start_full:
        offered[0] += power[0] * storage.hours
    state_of_charge = _StateOfCharge.apply(offered, (power * storage.hours).expand_as(offered))
    change = state_of_charge.clone()
    change[1:] -= state_of_charge[:-1]
    return StoreOperation(state_of_charge, change, storage.efficiency)


def marginal_values(
    storage: Storage, residual_load: Hourly, power: Hourly, state_of_charge: Hourly, price: Hourly
) -> MarginalValues:
    """Read the dual values off a greedy dispatch of one path. `price` is that of unmet demand.

    They are always feasible: power is worth between 0 and `price`, and stored energy at least 0. They are
    also optimal, unless the price rises while the store holds energy.
    """
    in_deficit = residual_load > 0
    runs_empty = in_deficit & (state_of_charge <= 0)
    runs_full = ~in_deficit & (state_of_charge >= power * storage.hours)
    # One more unit in store is used when the store next runs empty, and is lost if it first runs full.
    at_bound = np.flatnonzero(runs_empty | runs_full)
    hours_until = np.diff(at_bound, prepend=-1, append=len(price) - 1)
    stored_energy = np.append(price[at_bound] * runs_empty[at_bound], np.float32(0)).repeat(hours_until)
    # Before a steep rise in price, a higher value would pay for charging in every hour.
    stored_energy = np.minimum(stored_energy, price / storage.efficiency)

    # The store sets the value of power for as long as it has power to spare.
    bid = stored_energy * storage.efficiency
    set_by_store = np.minimum(np.where(in_deficit, stored_energy, bid), price)
    power_value = np.where(np.abs(residual_load) < power, set_by_store, price * in_deficit)
    profit = np.maximum(power_value - stored_energy, bid - power_value).clip(0)
    return MarginalValues(power_value, stored_energy, profit)


class _StateOfCharge(torch.autograd.Function):
    """The compiled scan and its adjoint, as one differentiable operation.

    The kernels run on the CPU, so tensors on a GPU are copied there and back. They are imported on first
    use, so that a model without a store never loads Numba.
    """

    @staticmethod
    def forward(context: Any, offered: Tensor, energy_capacity: Tensor) -> Tensor:
        from renewcap.system.kernels import scan_state_of_charge

        state_of_charge = _run_kernel(scan_state_of_charge, offered, energy_capacity)
        context.save_for_backward(state_of_charge, energy_capacity)
        return state_of_charge

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor, Tensor]:
        from renewcap.system.kernels import scan_gradient

        state_of_charge, energy_capacity = context.saved_tensors
        full = state_of_charge >= energy_capacity
        unbounded = (state_of_charge > 0) & ~full
        total = _run_kernel(scan_gradient, gradient, unbounded)
        return total * unbounded, total * full


def _run_kernel(kernel: Any, first: Tensor, second: Tensor) -> Tensor:
    """Call `kernel(first, second, out)` on (hours, stores) arrays, and return `out` like `first`."""
    inputs = [part.detach().flatten(1).cpu().numpy() for part in (first, second)]
    out = np.empty_like(inputs[0])
    kernel(*inputs, out)
    return torch.from_numpy(out).to(first.device).unflatten(1, first.shape[1:])
