"""Event-driven paths: H decays in closed form between jumps, so there is no time-stepping error.

The running cost of a row is sampled at the shares u and 1 - u of its length, with u uniform. That is exact
for a linear cost and unbiased for any other, so whatever error remains is inside the Monte Carlo standard
error. Knots keep the rows short against reversion and seasons, which makes that share negligible.
A store needs every hour in turn instead, so with one the same path is read on the hour.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap.model.dynamics import Dynamics
from renewcap.policies.base import Schedule, capacity_changes
from renewcap.scenarios.hourly import hour_starts, on_hours
from renewcap.scenarios.jumps import Jumps
from renewcap.scenarios.paths import Decisions, Paths, accumulate_, pick

MAX_KNOTS = 20_000
SHAPED_KNOTS = 100  # a year; with fewer, the luck of the hours sampled would widen the spread of costs


def knots_per_year(dynamics: Dynamics) -> float:
    model = dynamics.model
    fastest = max(model.discount_rate, model.fastest_reversion)
    wanted = max([fastest / 2, SHAPED_KNOTS * dynamics.shaped, *(4 / period for period in dynamics.periods)])
    return min(wanted, MAX_KNOTS / model.horizon)


def exact_paths(
    dynamics: Dynamics,
    window: tuple[float, float],
    latent: Tensor,
    jumps: Jumps,
    dates: Mapping[Schedule, Sequence[float]],
    generator: Generator,
) -> Paths:
    """Paths over `window` from H = `latent`, (components, n), with decisions for each schedule in `dates`."""
    start, length = window[0], window[1] - window[0]
    regular = np.linspace(*window, max(1, math.ceil(length * knots_per_year(dynamics))), endpoint=False)
    changes = np.concatenate([regular, *(capacity_changes(dynamics.model, days) for days in dates.values())])
    knots = np.unique(changes[changes < window[1]])
    offset, knot_rows, jump_rows = _merge(dynamics.tensor(knots - start), jumps.offset)
    span = torch.diff(offset, dim=0, append=torch.full_like(offset[:1], length))

    rate = -dynamics.reversion[:, None, None]
    decay = (rate * span).exp_()
    first = torch.zeros_like(decay).scatter_(1, jump_rows.expand_as(jumps.kick), jumps.kick)
    first[:, 0] = latent
    accumulate_(first, decay)
    last = decay.mul_(first)

    def taken(rows: Tensor) -> Tensor | None:
        return None if dynamics.delayed or dynamics.model.storage else _running_count(rows, span)

    decisions: dict[Schedule, Decisions] = {}
    for schedule, days in dates.items():
        if schedule is None:
            before, marks = pick(last, jump_rows - 1), (jumps.real, jumps.source, jumps.kick)
            when = jumps.offset + start
            decisions[schedule] = Decisions.at_jumps(dynamics, when, before, marks, taken(jump_rows))
        else:
            rows = knot_rows[torch.as_tensor(np.searchsorted(knots, days), device=dynamics.device)]
            when = dynamics.tensor(days)[:, None].expand_as(rows)
            decisions[schedule] = Decisions.seeing(dynamics, when, pick(first, rows), taken(rows))

    if dynamics.model.storage:
        hours, offsets = hour_starts(dynamics).repeat(offset.shape[1], 1), offset.T.contiguous()
        row = torch.searchsorted(offsets, hours, right=True) - 1
        left = (rate * (hours - offsets.gather(1, row))).exp_()
        return on_hours(dynamics, left.mul_(first.mT.gather(2, row.expand_as(left))), decisions)

    share = uniform(generator, *span.shape).mul_(span)
    elapsed = torch.stack([share, span - share])
    time = elapsed + (offset + start)
    balance = dynamics.balance(time, (rate[:, None] * elapsed).exp_().mul_(first[:, None]))
    return Paths.weighed(dynamics, time, span / 2, balance, decisions, last[:, -1], jumps.kick.sum(1))


def _merge(knots: Tensor, jumps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Merge sorted knots, (k,), into each path's sorted jumps, (j, n): the times, and the rows of both."""
    paths, device = jumps.shape[1], jumps.device
    knots_before = torch.bucketize(jumps, knots, right=True)
    jump_rows = knots_before + torch.arange(len(jumps), device=device)[:, None]
    between = torch.zeros(len(knots) + 1, paths, dtype=torch.long, device=device)
    between.scatter_add_(0, knots_before, torch.ones_like(knots_before))
    knot_rows = between[:-1].cumsum(0) + torch.arange(len(knots), device=device)[:, None]
    merged = jumps.new_empty(len(knots) + len(jumps), paths)
    merged.scatter_(0, jump_rows, jumps).scatter_(0, knot_rows, knots[:, None].expand_as(knot_rows))
    return merged, knot_rows, jump_rows


def _running_count(rows: Tensor, like: Tensor) -> Tensor:
    return torch.zeros_like(like, dtype=torch.long).scatter_(0, rows, 1).cumsum_(0)
