"""A whole plan as one linear programme, from a system file's keys. It shares no code with renewcap."""

import math
from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def at(path, year):
    return (
        np.interp(year, sorted(path), [path[key] for key in sorted(path)]) if isinstance(path, dict) else path
    )


class Programme:
    """Columns and rows are added one at a time. A row is a dict of column: coefficient."""

    def __init__(self):
        self.costs, self.bounds, self.rows, self.constant = [], [], defaultdict(list), 0.0

    def column(self, cost=0.0, most=None):
        self.costs.append(cost)
        self.bounds.append((0, most))
        return len(self.costs) - 1

    def require(self, terms, relation, value):
        self.rows[relation].append((terms, value))

    def minimum(self):
        matrices = {}
        for relation, name in (("<=", "ub"), ("==", "eq")):
            matrix = sparse.dok_array((len(self.rows[relation]), len(self.costs)))
            for row, (terms, _) in enumerate(self.rows[relation]):
                for column, coefficient in terms.items():
                    matrix[row, column] = coefficient
            matrices |= {f"A_{name}": matrix, f"b_{name}": [value for _, value in self.rows[relation]]}
        found = linprog(self.costs, bounds=self.bounds, **matrices)
        assert found.success, found.message
        return found.fun + self.constant


def cheapest_plan(content, hours):
    """The least discounted cost of a plan from 1 January. `hours` has the sites' columns and `load`."""
    first, rate, lp = int(content["start"][:4]), content["discount_rate"], Programme()
    years = range(content["horizon"])
    weights = [(math.exp(-rate * y) - math.exp(-rate * (y + 1))) / rate if rate else 1 for y in years]
    store = {"storage": content["storage"]} if "storage" in content else {}
    assets = {**content.get("sites", {}), **store, **content.get("plants", {})}

    capacity = {}
    for name, asset in assets.items():
        life, r = asset.get("lifetime", math.inf), asset.get("cost_of_capital", rate)
        annuity = r / (1 - math.exp(-r * life)) if r else 1 / life
        orders = [lp.column(most=at(asset.get("max_build"), first + t)) for t in years]
        for y in years:
            capacity[name, y] = lp.column(weights[y] * asset.get("annual_cost", 0), asset.get("max_capacity"))
            standing = [t for t in years if 0 <= y - t - asset.get("lead_time", 0) < life]
            for t in standing:
                lp.costs[orders[t]] += weights[y] * annuity * at(asset.get("overnight_cost", 0), first + t)
            existing = asset.get("initial_capacity", 0)
            existing += sum(mw for year, mw in asset.get("additions", {}).items() if year <= first + y)
            existing -= sum(mw for year, mw in asset.get("retirements", {}).items() if year <= first + y)
            lp.require({capacity[name, y]: 1} | {orders[t]: -1 for t in standing}, "==", existing)

    for y in years:
        middle, scale, emitted, state = first + y + 0.5, 8766 / len(hours), {}, None
        for hour in hours.to_dict("records"):
            supply = {lp.column(weights[y] * scale * content["shortfall_per_mwh"]): -1}
            supply |= {capacity[name, y]: -hour[name] for name in content.get("sites", {})}
            for name, plant in content.get("plants", {}).items():
                carbon = plant.get("emissions", 0) * at(content.get("carbon_price", 0), middle)
                output = lp.column(weights[y] * scale * (at(plant["marginal_cost"], middle) + carbon))
                lp.require({output: 1, capacity[name, y]: -plant.get("availability", 1)}, "<=", 0)
                supply[output], emitted[output] = -1, scale * plant.get("emissions", 0)
            if store:
                given, taken, before, state = lp.column(), lp.column(), state, lp.column()
                for column, size in ((given, 1), (taken, 1), (state, store["storage"]["hours"])):
                    lp.require({column: 1, capacity["storage", y]: -size}, "<=", 0)
                carried = {} if before is None else {before: -1}
                lp.require({state: 1, given: 1, taken: -store["storage"]["efficiency"]} | carried, "==", 0)
                supply |= {given: -1, taken: 1}
            lp.require(
                supply, "<=", -hour["load"] * at(content.get("demand", {}).get("multiplier", 1), middle)
            )
        if "max_emissions" in content:
            lp.require(emitted, "<=", at(content["max_emissions"], middle))
    return lp.minimum()
