"""One path of a capacity model as one plain linear programme, with every node's dispatch in it."""

import numpy as np
import torch
from scipy import sparse
from scipy.optimize import linprog


def cheapest_cost(model, paths, schedule, path, orders=None):
    """The least cost of one path: over all plans, or for the given `orders`, (assets, decisions).

    The columns are each asset's orders, and then each node's intake, output, state of charge and shortfall.
    """
    decisions = paths.decisions[schedule]
    dates = decisions.time[:, path][decisions.active[:, path]].double().numpy()
    price = torch.ones_like(paths.weight) if paths.price_multiplier is None else paths.price_multiplier
    time, weight, demand, price, *factors = (
        part[..., path].flatten().double().numpy()
        for part in (paths.time, paths.weight, paths.demand, price, *paths.factor)
    )
    assets, nodes = list(model.assets.values()), len(time)
    stands = [sparse.csr_array(1.0 * (time[:, None] >= dates + asset.lead_time)) for asset in assets]
    one, zero = sparse.eye_array(nodes), sparse.csr_array((nodes, nodes))
    no_orders = [0 * part for part in stands]

    supply = [part * factor[:, None] for part, factor in zip(stands, [*factors, 0 * time], strict=False)]
    initial_supply = np.dot([site.initial_capacity for site in model.sites.values()], factors)
    hours, efficiency = (model.storage.hours, model.storage.efficiency) if model.storage else (0, 1)
    gain = one - sparse.eye_array(nodes, k=-1)
    initial_power = np.full(nodes, assets[-1].initial_capacity)
    ordered_so_far = sparse.block_diag([np.tri(len(dates))] * len(assets))
    build_limits = [
        np.full(len(dates), 1e3) if a.build_rate is None else a.build_rate * (dates + a.lead_time)
        for a in assets
    ]
    constraints = [  # each is (the blocks of its rows, their upper limits)
        ([*(-part for part in supply), one, -one, zero, -one], initial_supply - demand),
        ([*no_orders, -efficiency * one, one, gain, zero], np.zeros(nodes)),
        ([*no_orders[:-1], -stands[-1], one, zero, zero, zero], initial_power),
        ([*no_orders[:-1], -stands[-1], zero, one, zero, zero], initial_power),
        ([*no_orders[:-1], -hours * stands[-1], zero, zero, one, zero], hours * initial_power),
        (
            [ordered_so_far, sparse.csr_array((ordered_so_far.shape[0], 4 * nodes))],
            np.concatenate(build_limits),
        ),
    ]
    matrix = sparse.vstack([sparse.hstack(blocks) for blocks, _ in constraints])
    limits = np.concatenate([limit for _, limit in constraints])

    order_costs = [
        a.annual_cost * (weight @ part) + a.unit_cost for a, part in zip(assets, stands, strict=True)
    ]
    costs = np.concatenate([*order_costs, np.zeros(3 * nodes), model.shortfall_price * price * weight])
    bounds = np.full((len(costs), 2), [0, np.inf])
    if orders is not None:
        bounds[: np.size(orders)] = np.reshape(orders, (-1, 1))
    found = linprog(costs / weight.mean(), matrix, limits, bounds=bounds)
    sunk = sum(a.initial_capacity * (a.annual_cost * weight.sum() + a.unit_cost) for a in assets)
    return found.fun * weight.mean() + sunk
