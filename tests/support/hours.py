"""Small models with shapes, a store, shocks and lead times, and a plain hour-by-hour simulation of any."""

import numpy as np

from renewcap.model.parameters import Model

HOUR = 1 / 8766
SUN = np.clip(np.sin((np.arange(24) - 5.5) * np.pi / 12), 0, None)
EVENING = 1 + 0.25 * np.cos((np.arange(24) - 18) * np.pi / 12)
STORE = {"hours": 4, "efficiency": 0.85, "initial_capacity": 0.3, "annual_cost": 0.04}
SHOCKS = {
    "industry": {"scales": "demand", "intensity": 4, "mean_size": 0.2},
    "closures": {"scales": "demand", "intensity": 3, "mean_size": -0.15, "reversion": 2},
    "fuel": {"scales": "shortfall_price", "intensity": 3, "mean_size": 0.8, "reversion": 3},
}


def island(wind=None, sun=None, demand=None, **changes):
    """Wind, sun and an evening peak, over three months from 1 May."""
    site = {"initial_factor": 0.25, "unit_cost": 0.0}
    data = {
        "start": "2025-05-01",
        "horizon": 0.25,
        "discount_rate": 0.05,
        "sources": {"storms": {"intensity": 150, "mean_size": 1}, "sky": {"intensity": 300, "mean_size": 1}},
        "sites": {
            "wind": site
            | {"reversion": 150, "loadings": {"storms": 0.4}, "season": {"level": 1}}
            | {"initial_capacity": 1.0, "annual_cost": 0.2}
            | (wind or {}),
            "sun": site
            | {"reversion": 200, "loadings": {"sky": 0.15}, "initial_capacity": 2.0, "annual_cost": 0.06}
            | {"season": {"level": 1, "harmonics": [{"period": 1, "sin": 0.3}]}}
            | {"shape": [list(SUN**2), list(SUN), list(SUN**0.5), list(SUN**3)]}
            | (sun or {}),
        },
        "demand": {"reversion": 80, "loadings": {"storms": 0.05}, "season": {"level": 1}}
        | {"floor": 0.9, "initial": 1.0, "shape": list(EVENING)}
        | (demand or {}),
    }
    return Model.parse(data | changes, "model")


def plain_store(deficit, power, hours, efficiency):
    """Unmet demand in each hour of `deficit`, (hours, ...)."""
    charge, unmet = np.zeros(deficit.shape[1:]), np.zeros(deficit.shape)
    for hour, (gap, size) in enumerate(zip(deficit, np.broadcast_to(power, deficit.shape), strict=True)):
        given = np.minimum(np.minimum(gap.clip(0), size), charge)
        charge = np.minimum(charge - given + efficiency * np.minimum((-gap).clip(0), size), hours * size)
        unmet[hour] = gap.clip(0) - given
    return unmet


def plain_costs(model, paths, orders=0.0, seed=0):
    """Each path's cost when `orders`, one for each asset, are placed at t = 0."""
    rng, hours = np.random.default_rng(seed), round(model.horizon / HOUR)
    time = (np.arange(hours) + 0.5) * HOUR

    def levels(kicks, first, reversion):
        out = np.empty_like(kicks)
        for hour, kick in enumerate(kicks):
            out[hour] = first
            first = first * np.exp(-reversion * HOUR) + kick * np.exp(-reversion * HOUR / 2)
        return out

    def jumps(part):
        return rng.gamma(rng.poisson(part.intensity * HOUR, (hours, paths)), abs(part.mean_size))

    def shape(part):
        table = np.array(part.shape or [[1.0] * 24])
        day = (model.start.timetuple().tm_yday - 0.5 + np.arange(hours) // 24) / 365.25 % 1
        row = (day * len(table)).astype(int)
        return (table[row, np.arange(hours) % 24] / table.mean(1)[row])[:, None]

    drawn, latent = {name: jumps(source) for name, source in model.sources.items()}, []
    for part in model.components:
        kicks = sum(part.loadings.get(name, 0) * sizes for name, sizes in drawn.items())
        latent.append(levels(kicks, part.initial_latent, part.reversion))
    scaled = {"demand": 1.0, "shortfall_price": 1.0}
    for shock in model.shocks.values():
        level = levels(jumps(shock), 0.0, shock.reversion)
        scaled[shock.scales] = scaled[shock.scales] * (1 + level if shock.mean_size > 0 else np.exp(-level))

    assets = list(model.assets.values())
    ordered = zip(assets, np.broadcast_to(orders, len(assets)), strict=True)
    standing = [(a.initial_capacity + order * (time >= a.lead_time))[:, None] for a, order in ordered]
    demand = model.demand
    deficit = demand.season(time)[:, None] * (demand.floor + latent[-1]) * shape(demand) * scaled["demand"]
    for site, own, size in zip(model.sites.values(), latent, standing, strict=False):
        deficit = deficit - (1 - np.exp(-site.season(time)[:, None] * own)) * shape(site) * size
    store = model.storage
    unmet = plain_store(deficit, standing[-1], store.hours, store.efficiency) if store else deficit.clip(0)
    rate = model.shortfall_price * scaled["shortfall_price"] * unmet
    rate = rate + sum(asset.annual_cost * size for asset, size in zip(assets, standing, strict=True))
    return HOUR * np.exp(-model.discount_rate * time) @ rate
