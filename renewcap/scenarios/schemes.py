"""The three schemes that turn the latent process into `Paths`: exact, hourly and Euler."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import torch
from torch import Generator, Tensor

from renewcap._utils.random import uniform
from renewcap._utils.time import HOURS_A_YEAR
from renewcap.model.dynamics import Conditions, Dynamics
from renewcap.model.parameters import Model
from renewcap.policies.base import Schedule, capacity_changes
from renewcap.scenarios.jumps import accumulate_, sample_hourly_states
from renewcap.scenarios.paths import Decisions, Jumps, Paths, count_arrivals, gather_rows

# The decision dates of each schedule. The schedule None, which acts at jumps, has none.
Dates = Mapping[Schedule, Sequence[float]]

MAX_KNOTS = 20_000
KNOTS_FOR_SHAPES = 100  # a year; with fewer, the random choice of hours would widen the spread of costs


def knots_per_year(dynamics: Dynamics) -> float:
    """Return how often the exact scheme starts a new row, even if nothing happens."""
    model = dynamics.model
    rates = [model.discount_rate / 2, model.fastest_reversion / 2]
    rates += [4 / period for period in dynamics.periods]
    if dynamics.has_shapes:
        rates.append(KNOTS_FOR_SHAPES)
    return min(max(rates), MAX_KNOTS / model.horizon)


def hour_count(model: Model) -> int:
    """Return the number of hours in the horizon. The last may be a part of an hour."""
    return max(1, math.ceil(model.horizon * HOURS_A_YEAR - 1e-6))


def exact_paths(
    dynamics: Dynamics,
    window: tuple[float, float],
    latent: Tensor,
    jumps: Jumps,
    dates: Dates,
    generator: Generator,
) -> Paths:
    """Follow `jumps` over `window`, from the state `latent`, (components, n), with no time-stepping error.

    H decays in closed form between jumps. A row starts at each jump, date, arrival and regular knot. Its
    running cost is sampled at the shares u and 1 - u of its length, with u uniform. That is exact for a
    linear cost and unbiased for any other, so the remaining error is part of the Monte Carlo standard error.
    The knots keep rows short against reversion and seasons, which makes that part negligible.

    A store needs every hour in turn, so with one the same path is read at the start of each hour.
    """
    model = dynamics.model
    start, stop = window
    length = stop - start
    regular = np.linspace(start, stop, max(1, math.ceil(length * knots_per_year(dynamics))), endpoint=False)
    changes = np.concatenate([regular, *(capacity_changes(model, days) for days in dates.values())])
    knots = np.unique(changes[changes < stop])
    row_offset, knot_rows, jump_rows = _merge_times(dynamics.tensor(knots - start), jumps.offset)
    row_length = torch.diff(row_offset, dim=0, append=torch.full_like(row_offset[:1], length))

    # The state at the start and at the end of each row, (components, rows, n).
    rate = -dynamics.reversion[:, None, None]
    decay = (rate * row_length).exp_()
    at_start = torch.zeros_like(decay).scatter_(1, jump_rows.expand_as(jumps.size), jumps.size)
    at_start[:, 0] = latent
    accumulate_(at_start, decay)
    at_end = decay.mul_(at_start)

    def arrivals(decision_rows: Tensor) -> Tensor | None:
        if dynamics.has_lead_times or model.storage:
            return None
        return torch.zeros_like(row_length, dtype=torch.long).scatter_(0, decision_rows, 1).cumsum_(0)

    decisions: dict[Schedule, Decisions] = {}
    for schedule, days in dates.items():
        if schedule is None:
            time, state = jumps.offset + start, gather_rows(at_end, jump_rows - 1)
            decisions[schedule] = Decisions.at_jumps(dynamics, time, state, jumps, arrivals(jump_rows))
        else:
            rows = knot_rows[torch.as_tensor(np.searchsorted(knots, days), device=dynamics.device)]
            time, state = dynamics.tensor(days)[:, None].expand_as(rows), gather_rows(at_start, rows)
            decisions[schedule] = Decisions.from_latent(dynamics, time, state, arrivals(rows))

    if model.storage:
        return _paths_from_hours(dynamics, _states_on_the_hour(dynamics, row_offset, at_start), decisions)

    first_node = uniform(generator, *row_length.shape).mul_(row_length)
    elapsed = torch.stack([first_node, row_length - first_node])
    time = elapsed + (row_offset + start)
    conditions = dynamics.conditions(time, (rate[:, None] * elapsed).exp_().mul_(at_start[:, None]))
    return Paths.from_conditions(
        dynamics, time, row_length / 2, conditions, decisions, at_end[:, -1], jumps.size.sum(1)
    )


def hourly_paths(dynamics: Dynamics, paths: int, dates: Dates, generator: Generator) -> Paths:
    """Draw every hour of the horizon, as a store needs. A decision sees the start of its hour."""
    hours = hour_count(dynamics.model)
    initial = dynamics.initial_latent[:, None].expand(-1, paths)
    latent = sample_hourly_states(dynamics, initial, hours, generator)
    decisions = {}
    for schedule, days in dates.items():
        hour = np.minimum(np.asarray(days) * HOURS_A_YEAR + 1e-6, hours - 1).astype(np.int64)
        state = latent[..., torch.as_tensor(hour, device=dynamics.device)].mT
        time = dynamics.tensor(days)[:, None].expand(-1, paths)
        decisions[schedule] = Decisions.from_latent(dynamics, time, state)
    return _paths_from_hours(dynamics, latent, decisions)


def euler_paths(
    dynamics: Dynamics,
    window: tuple[float, float],
    latent: Tensor,
    jumps: Jumps,
    dates: Dates,
    step_length: float,
    generator: Generator,
) -> Paths:
    """Follow `jumps` by the paper's Euler scheme, applied to H, over a `window` of whole steps.

    The running cost is taken at the start of each step. A policy sees the state at the start of the step,
    and installs once for each jump in it. A date is moved to the start of its step.
    """
    start, paths = window[0], latent.shape[1]
    steps = round((window[1] - start) / step_length)
    step_times = dynamics.tensor(start + step_length * np.arange(steps))
    jump_step = (jumps.offset / step_length).long().clamp_(max=steps - 1)

    states = latent.new_zeros(len(latent), steps + 1, paths)
    states.scatter_add_(1, (jump_step + 1).expand_as(jumps.size), jumps.size)
    states[:, 0] = latent
    accumulate_(states, (1 - dynamics.reversion * step_length)[:, None, None].expand_as(states))
    node_time = step_times[None, :, None].expand(1, steps, paths)
    shape_time = None
    if dynamics.has_shapes:  # a random time of the step, since steps of whole days all start at midnight
        shape_time = node_time + step_length * uniform(generator, *node_time.shape)
    conditions = dynamics.conditions(node_time, states[:, None, :-1], shape_time)

    def arrivals(order_time: Tensor, first_step: Tensor) -> Tensor:
        """Count the orders that stand in each step. With no lead time, each stands from its `first_step`."""
        new = first_step.new_zeros(steps + 1, paths).scatter_add_(0, first_step, torch.ones_like(first_step))
        count = new.cumsum(0)[:-1]
        if dynamics.has_lead_times:
            return count.minimum(count_arrivals(dynamics, order_time, node_time[0]))
        return count

    decisions: dict[Schedule, Decisions] = {}
    for schedule, days in dates.items():
        if schedule is None:
            time, state = step_times[jump_step], gather_rows(states, jump_step)
            same_step = torch.diff(jump_step, dim=0, prepend=jump_step[:1] - 1) == 0
            decisions[schedule] = Decisions.at_jumps(
                dynamics, time, state, jumps, arrivals(time, jump_step + 1), same_step
            )
        else:
            index = np.clip((np.asarray(days) - start) / step_length + 1e-6, 0, steps - 1).astype(np.int64)
            date_step = torch.as_tensor(index, device=dynamics.device)[:, None].expand(-1, paths)
            time, state = step_times[date_step], gather_rows(states, date_step)
            decisions[schedule] = Decisions.from_latent(dynamics, time, state, arrivals(time, date_step))
    duration = torch.full_like(node_time[0], step_length)
    return Paths.from_conditions(
        dynamics, node_time, duration, conditions, decisions, states[:, -1], jumps.size.sum(1)
    )


def _merge_times(knots: Tensor, jumps: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Merge sorted `knots`, (k,), into each path's sorted `jumps`, (j, n).

    Return the merged times, (k + j, n), the knots' rows in them, (k, n), and the jumps' rows, (j, n).
    """
    paths, device = jumps.shape[1], jumps.device
    knots_before = torch.bucketize(jumps, knots, right=True)
    jump_rows = knots_before + torch.arange(len(jumps), device=device)[:, None]
    jumps_between = torch.zeros(len(knots) + 1, paths, dtype=torch.long, device=device)
    jumps_between.scatter_add_(0, knots_before, torch.ones_like(knots_before))
    knot_rows = jumps_between[:-1].cumsum(0) + torch.arange(len(knots), device=device)[:, None]
    merged = jumps.new_empty(len(knots) + len(jumps), paths)
    merged.scatter_(0, jump_rows, jumps).scatter_(0, knot_rows, knots[:, None].expand_as(knot_rows))
    return merged, knot_rows, jump_rows


def _states_on_the_hour(dynamics: Dynamics, row_start: Tensor, at_start: Tensor) -> Tensor:
    """Decay the state at the start of each row to the start of each hour: (components, n, hours)."""
    hours = dynamics.tensor(np.arange(hour_count(dynamics.model)) / HOURS_A_YEAR)
    hours, row_start = hours.repeat(row_start.shape[1], 1), row_start.T.contiguous()
    row = torch.searchsorted(row_start, hours, right=True) - 1
    decay = (-dynamics.reversion[:, None, None] * (hours - row_start.gather(1, row))).exp_()
    return decay.mul_(at_start.mT.gather(2, row.expand_as(decay)))


def _paths_from_hours(dynamics: Dynamics, latent: Tensor, decisions: dict[Schedule, Decisions]) -> Paths:
    """Make paths of one row from the state at the start of each hour, (components, n, hours).

    Seasons are read in the middle of the hour. Each path's hours stay together in memory, since they are
    many and the paths of a chunk are few.
    """
    hour = np.arange(latent.shape[2])
    share = np.minimum(dynamics.model.horizon * HOURS_A_YEAR - hour, 1)
    time, duration = dynamics.tensor(np.array([hour + share / 2, share]) / HOURS_A_YEAR)
    factor, demand, *multipliers = dynamics.conditions(time[None], latent)
    by_node = (None if multiplier is None else multiplier.T[:, None] for multiplier in multipliers)
    conditions = Conditions(factor.mT[:, :, None], demand.T[:, None], *by_node)
    return Paths.from_conditions(
        dynamics, time[:, None, None], duration[:, None, None], conditions, decisions
    )
