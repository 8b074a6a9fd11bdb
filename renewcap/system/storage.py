"""Running the store hour by hour, for the rollout.

It takes in what it can of each surplus and gives what it can in each deficit. So an hour maps the charge s
to clip(s + a, 0, hours x power). Such maps compose into maps of the same form, which lets blocks of hours
advance together.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from renewcap.model.parameters import Storage
from renewcap.scenarios.paths import accumulate_

BLOCK = 48
# An empty store's marginal value is that of a very small one, which single precision can still run.
SEED_POWER = 1e-20


@dataclass(frozen=True)
class Dispatch:
    """Each is (hours, rows, n). Energy is in hours of the unit of power."""

    charge: Tensor  # at the end of the hour
    gain: Tensor  # the change in the charge during it
    efficiency: float

    @property
    def output(self) -> Tensor:
        """The power that the store gives; negative while it takes some in."""
        return -self.gain.where(self.gain < 0, self.gain / self.efficiency)


def dispatch(storage: Storage, deficit: Tensor, power: Tensor, start_full: bool = False) -> Dispatch:
    """Through `deficit`, (hours, rows, n), with a capacity `power` that never falls."""
    if power.requires_grad:
        power = power + SEED_POWER
    offered = torch.nn.functional.leaky_relu(deficit.clamp(-power, power), storage.efficiency).neg()
    if start_full:
        offered[0] += power[0] * storage.hours
    charge = _Charge.apply(offered, (power * storage.hours).expand_as(offered))
    gain = charge.clone()
    gain[1:] -= charge[:-1]
    return Dispatch(charge, gain, storage.efficiency)


class _Charge(torch.autograd.Function):
    """s[t] = clip(s[t - 1] + offered[t], 0, room[t]), with a gradient that needs no graph of the hours."""

    @staticmethod
    def forward(context: Any, offered: Tensor, room: Tensor) -> Tensor:
        flat = offered.flatten(1)
        charge = torch.empty_like(offered)
        floor = flat.new_zeros(()).expand_as(flat)
        charge.copy_(_clipped_sums(flat, floor, room.flatten(1)).reshape(offered.shape))
        context.save_for_backward(charge, room)
        return charge

    @staticmethod
    def backward(context: Any, slope: Tensor) -> tuple[Tensor, Tensor]:
        charge, room = context.saved_tensors
        full = charge >= room
        free = ((charge > 0) & ~full).to(slope)
        # A change in the charge is carried on until the store is next full or empty.
        backwards = (part.flatten(1).flip(0).contiguous()[None] for part in (slope, free))
        carried = accumulate_(*backwards)[0].flip(0).view(slope.shape)
        return carried * free, carried * full


def _clipped_sums(steps: Tensor, low: Tensor, high: Tensor) -> Tensor:
    """s[t] = clip(s[t - 1] + steps[t], low[t], high[t]) from 0. All are (length, columns)."""
    length, columns = steps.shape
    if length <= 5 * BLOCK:
        return _walk(steps.new_zeros(columns), steps, low, high)
    steps, low, high = (_folded(part) for part in (steps, low, high))
    # A block's own map is known from its total and from where the two extremes end up.
    ends = steps.new_tensor([-torch.inf, torch.inf])[:, None, None].repeat(1, *steps.shape[1:])
    for step, least, most in zip(steps, low, high, strict=True):
        ends.add_(step).clamp_(least, most)
    starts = _clipped_sums(steps.sum(0).T, ends[0].T, ends[1].T).T.roll(1, 1)
    starts[:, 0] = 0
    return _walk(starts, steps, low, high).permute(1, 2, 0).flatten(1)[:, :length].T


def _folded(values: Tensor) -> Tensor:
    """(length, columns) as (hour of the block, columns, block)."""
    padded = torch.nn.functional.pad(values.T, (0, -len(values) % BLOCK))
    return padded.unflatten(1, (-1, BLOCK)).permute(2, 0, 1).contiguous()


def _walk(level: Tensor, steps: Tensor, low: Tensor, high: Tensor) -> Tensor:
    levels = steps.clone(memory_format=torch.contiguous_format)
    for step, least, most in zip(levels, low, high, strict=True):
        level = step.add_(level).clamp_(least, most)
    return levels
