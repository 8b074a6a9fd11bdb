"""Systems under shocks, simulated and solved the plain way. It shares no code with renewcap.

The systems have no store, so plants simply run in merit order.
"""

import numpy as np


def draw_levels(content, count, rng):
    """Each shock's level at the orders' dates and in the middle of each year, from its jumps one by one."""
    years = content["horizon"]
    times = np.arange(2 * years) / 2
    levels = np.zeros((count, len(times), len(content["shocks"])))
    for index, shock in enumerate(content["shocks"].values()):
        when = np.zeros(count)
        while (when < years).any():
            when = when + rng.exponential(1 / shock["intensity"], count)
            age, size = times - when[:, None], rng.exponential(abs(shock["mean_size"]), (count, 1))
            levels[..., index] += np.where(
                age > 0, size * np.exp(-shock.get("reversion", 0) * np.abs(age)), 0
            )
    return levels[:, 0::2], levels[:, 1::2]


def multiplier(content, target, levels):
    product = np.ones(levels.shape[:-1])
    for index, shock in enumerate(content["shocks"].values()):
        if target in np.atleast_1d(shock["scales"]):
            product *= 1 + levels[..., index] if shock["mean_size"] > 0 else np.exp(-levels[..., index])
    return product


def replay(content, hours, orders, levels, midyear):
    """Each future's discounted cost. `orders` is (futures, assets, years), and no key is a path."""
    rate, total = content["discount_rate"], np.zeros(len(levels))
    assets = content["sites"] | content["plants"]
    for year in range(content["horizon"]):
        cost, capacity, now = 0.0, {}, midyear[:, year]
        for index, (name, asset) in enumerate(assets.items()):
            life = asset.get("lifetime", np.inf)
            capacity[name] = np.full(len(levels), float(asset.get("initial_capacity", 0)))
            for date in range(year + 1):
                if 0 <= year - date - asset.get("lead_time", 0) < life:
                    price = asset.get("overnight_cost", 0) * multiplier(
                        content, f"{name}.overnight_cost", levels[:, date]
                    )
                    cost = cost + orders[:, index, date] * price * rate / (1 - np.exp(-rate * life))
                    capacity[name] += orders[:, index, date]
            cost = cost + asset.get("annual_cost", 0) * capacity[name]

        left = np.outer(multiplier(content, "demand", now), hours["load"])
        left = (left - sum(np.outer(capacity[name], hours[name]) for name in content["sites"])).clip(min=0)
        carbon = content.get("carbon_price", 0) * multiplier(content, "carbon_price", now)
        offers = [
            (
                plant["marginal_cost"] * multiplier(content, f"{name}.marginal_cost", now)
                + plant.get("emissions", 0) * carbon,
                capacity[name],
            )
            for name, plant in content["plants"].items()
        ]
        offers.append(
            (
                content["shortfall_per_mwh"] * multiplier(content, "shortfall_price", now),
                np.full(len(levels), np.inf),
            )
        )
        prices, sizes = (np.array(part).T for part in zip(*offers, strict=True))
        for choice in prices.argsort(1).T:
            rows = np.arange(len(levels))
            made = np.minimum(left, sizes[rows, choice, None])
            cost, left = cost + 8766 * made.mean(1) * prices[rows, choice], left - made
        total += cost * (np.exp(-rate * year) - np.exp(-rate * (year + 1))) / rate
    return total
