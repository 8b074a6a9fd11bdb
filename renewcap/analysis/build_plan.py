"""The build plan: what a policy orders of each asset in each period, and what then stands, over scenarios."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.arrays import Array
from renewcap.analysis.periods import TOTAL
from renewcap.analysis.policy_sample import PolicySample

STATISTICS = ("mean", "percentile_5", "percentile_95")  # as plan.csv names them


@dataclass(frozen=True)
class Spread:
    """A capacity's mean and the range of its middle 90% over scenarios. Each is (periods, assets)."""

    mean: Array
    low: Array
    high: Array


class BuildPlan:
    """What is ordered in each period and stands as it ends. The last period is the whole horizon."""

    def __init__(self, sample: PolicySample) -> None:
        capacities = sample.capacities
        self.assets = list(sample.model.assets)
        self.periods = [*sample.periods.names, TOTAL]
        self.has_lead_times = sample.dynamics.has_lead_times
        self.scenarios = capacities.built.shape[1]

        # (assets, periods, n)
        added = np.concatenate([np.diff(capacities.ordered, axis=1), capacities.built[:, None]], 1)
        standing = np.concatenate([capacities.standing[:, 1:], capacities.over_time[:, -1:]], 1)
        self.varies = bool(np.ptp(added, axis=2).any())
        shifts = _shifts_to_result(sample, added[:, :-1].astype(float))
        self.orders = _spread(added, np.hstack([shifts, shifts.sum(1, keepdims=True)]))
        self.standing = _spread(standing, _arrived(shifts, sample))

    @property
    def totals(self) -> list[float]:
        """What each asset gains on average, over the whole horizon."""
        return self.orders.mean[-1].tolist()

    def records(self) -> tuple[list[str], list[list[object]]]:
        """The header and rows of plan.csv. Without lead times, what is ordered stands at once."""
        header = ["period", "site", *STATISTICS]
        columns = [self.orders.mean, self.orders.low, self.orders.high]
        if self.has_lead_times:
            header += [f"standing_{name}" for name in STATISTICS]
            columns += [self.standing.mean, self.standing.low, self.standing.high]
        return header, [
            [period, asset, *(float(f"{column[row, index]:.6g}") for column in columns)]
            for row, period in enumerate(self.periods)
            for index, asset in enumerate(self.assets)
        ]


def _shifts_to_result(sample: PolicySample, orders: Array) -> Array:
    """What to add to the mean of `orders`, (assets, periods, n), so that they sum to the result's totals.

    The result's totals come from the run's own evaluation, as a rule on far more paths. With these shifts a
    run has one mean for what it builds, wherever that is shown. The difference is shared among the periods
    in which scenarios differ, by their orders. So an order on which all agree, such as the first, stays.
    """
    cost = sample.run.result["cost"]
    stated = np.array([*cost["built"], cost["storage_built"]] if sample.model.storage else cost["built"])
    difference = stated - sample.capacities.built.mean(1, dtype=float)
    weights = np.where(np.ptp(orders, axis=2) > 0, orders.mean(2), 0.0)
    total = weights.sum(1)
    share = np.divide(difference, total, out=np.zeros_like(total), where=total > 0)
    return weights * share.clip(min=-1)[:, None]


def _arrived(shifts: Array, sample: PolicySample) -> Array:
    """The part of `shifts`, (assets, periods), that stands as each period ends, and then at the horizon."""
    edges = sample.periods.edges
    so_far = np.pad(shifts.cumsum(1), ((0, 0), (1, 0)))
    lead_times = [asset.lead_time for asset in sample.model.assets.values()]
    arrived = [np.interp(edges[1:] - lead, edges, own) for lead, own in zip(lead_times, so_far, strict=True)]
    return np.hstack([np.array(arrived)[:, :-1], so_far[:, -1:], so_far[:, -1:]])


def _spread(amounts: NDArray[np.float32], shifts: Array) -> Spread:
    """Summarise `amounts`, (assets, periods, n), with `shifts`, (assets, periods), added to the mean."""
    precise = amounts.astype(float)
    low, high = np.quantile(precise, (0.05, 0.95), axis=2)
    return Spread((precise.mean(2) + shifts).clip(min=0).T, low.T, high.T)
