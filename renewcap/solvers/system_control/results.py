"""What is stored of a system's plans under shocks. Nothing here imports torch."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from renewcap._utils.arrays import Array
from renewcap._utils.statistics import SampleMean, paired_difference, sample_mean
from renewcap.scenarios.futures import chance_of_a_jump
from renewcap.system.outcome import Outcome, YearlyFigures
from renewcap.system.schema import Risk, System

IGNORING_SHOCKS, FIXED_PLAN, FEEDBACK = "ignoring_shocks", "fixed_plan", "feedback"
# A standard error can be trusted once this many futures hold a shock, and this many lie in the tail.
ENOUGH_HITS, ENOUGH_IN_TAIL = 100, 20


@dataclass(frozen=True)
class PlanCosts:
    """One plan in the evaluation's futures, which all plans share. Costs are discounted totals.

    `for_mean` and `for_tail` hold a term for each future. Their means are the estimates, and their spread
    gives the standard error. Control variates have taken out the part of it that the shocks' sizes explain.
    """

    orders: Array  # (assets, years), with no shock
    costs: Array  # (futures,)
    for_mean: Array  # (futures,)
    for_tail: Array  # (futures,), for the mean of the dearest `risk.share` of futures

    @property
    def mean(self) -> SampleMean:
        return sample_mean(self.for_mean)

    @property
    def tail(self) -> SampleMean:
        return sample_mean(self.for_tail)

    def objective(self, risk: Risk) -> SampleMean:
        return sample_mean(self._for_objective(risk.weight))

    def saving_over(self, other: "PlanCosts", weight: float = 0.0) -> SampleMean:
        """Return how much less this plan costs than `other`: in the mean, or with `weight` on the tail."""
        return paired_difference(other._for_objective(weight), self._for_objective(weight))

    def _for_objective(self, weight: float) -> Array:
        return (1 - weight) * self.for_mean + weight * self.for_tail


@dataclass(frozen=True)
class ForesightBound:
    """The mean cost of planning each future with its shocks known in advance, which no policy beats."""

    mean: float
    stderr: float
    regret: float  # the chosen plan's mean cost above it
    regret_stderr: float
    futures: int


@dataclass(frozen=True)
class SampleFutures:
    """The chosen plan in the first of the evaluation's futures, for fans."""

    levels: Array  # (futures, years, shocks), at the orders' dates
    orders: Array  # (futures, assets, years)
    standing: Array  # (futures, assets, years)
    cost: Array  # (futures, years), not discounted
    emissions: Array  # (futures, years)


@dataclass(frozen=True)
class AdaptivePlan:
    """What `solver=deep_control` stores for a system. All but `plans` is about the chosen plan."""

    chosen: str  # FEEDBACK or FIXED_PLAN
    plans: dict[str, PlanCosts]  # IGNORING_SHOCKS, FIXED_PLAN, and FEEDBACK if it is chosen
    bound: ForesightBound
    # Means over the futures.
    yearly: YearlyFigures
    mean_price: Array  # (years,)
    mean_orders: Array  # (assets, years)
    mean_standing: Array  # (assets, years)
    sample: SampleFutures
    no_shock: Outcome  # in the future in which no shock comes; its first orders are those to place now
    weights: dict[str, NDArray[np.floating]]  # the policy's state dict

    @property
    def cost(self) -> PlanCosts:
        return self.plans[self.chosen]

    @property
    def futures(self) -> int:
        return len(self.cost.costs)


def sampling_warnings(system: System, futures: int) -> list[str]:
    """Return why the standard errors from so many `futures` may be too small, if they may."""
    warnings = []
    for name, shock in system.shocks.items():
        chance = chance_of_a_jump(shock, system.horizon)
        if 0 < chance * futures < min(ENOUGH_HITS, futures / 2):
            warnings.append(
                f"The shock {name} comes in only about {chance * futures:.2g} of the {futures:,} futures, "
                f"so its cost and the errors are unreliable; raise evaluation.paths to "
                f"{ENOUGH_HITS / chance:,.0f}."
            )
    share = (system.risk or Risk()).share
    if share * futures < ENOUGH_IN_TAIL:
        warnings.append(
            f"Too few of the {futures:,} futures are among the dearest for their mean and its error to be "
            f"reliable; raise evaluation.paths to {ENOUGH_IN_TAIL / share:,.0f}."
        )
    return warnings


def tail_terms(costs: Array, share: float) -> Array:
    """Return a term for each of `costs`, whose mean is the mean of the dearest `share` of them.

    This is Rockafellar and Uryasev's form. An error in the quantile has no effect on it to first order, so
    the terms' spread gives the standard error.
    """
    quantile = np.sort(costs)[-max(1, math.ceil(share * len(costs) - 1e-9))]
    return quantile + (costs - quantile).clip(min=0) / share
