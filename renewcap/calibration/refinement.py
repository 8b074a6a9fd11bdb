"""The simulated method of moments: of the models that `hourly` offers, the one most like the record.

Means, variances and correlations say little about calm, dark spells, on which a plan's cost turns. So the
main moments are the demand that mixes of capacity leave unmet, and how it falls when a part of a mix grows.
The mixes follow from the series' means alone: no price enters, and none of them is a plan.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from renewcap._utils.time import HOURS_A_YEAR, Array
from renewcap.calibration.mixes import Mixes, Values

# Simulated years: many for the misses, and few for their slopes, which only steer the search.
YEARS, SLOPE_YEARS = 60, 8
MOST_VALUES = 4_000_000  # simulated at once, unless the record has more
EVALUATIONS, JACOBIANS, DIFFERENCE = 5, 3, 0.01

MIXES = 48
GENERATION = (0.6, 3.0)  # over demand, in the mean
WITH_STORE, STORE_POWER, STORE_HOURS, EFFICIENCY = 0.6, 4.0, (3.0, 10.0), 0.88  # power is over mean demand
EVENNESS = 4.5  # of the sites' shares: the sum of a Dirichlet distribution's parameters
GROWTH = 1.6  # of one part of a mix

# Weights, against 1 for a relative error in cost.
SLOPES, MOMENTS, PRIOR = 2.0, 0.03, 0.006
FLOOR = 0.003  # of mean demand, in the scale of a miss: the rarest spells are too few to fit


def refine(
    record: Array, expected: Array, draw: Callable[[Array, int], Values], size: int
) -> tuple[Array, Values]:
    """The best `size` steps from the first guess, and hours that are simulated with them.

    `record` and its seasonal means, `expected`, are (hours, series). `draw(steps, hours)` simulates the
    record's hours over and over.
    """
    mixes = _mixes(record.mean(0))
    unmet, moments = mixes.unmet(record), _moments(record, expected)
    # At prices that make a mix's size the best, the mix costs as much as a tenth of it saves, ten times
    # over. So a miss in unmet demand, over this scale, is the relative error in the cost of such a plan.
    scale = (unmet + 10 * (mixes.scaled(0.9).unmet(record) - unmet))[:MIXES] + FLOOR * record[:, -1].mean()

    def misses(steps: Array, hours: int) -> Array:
        sample = draw(steps, hours)
        errors = (mixes.unmet(sample) - unmet).reshape(-1, MIXES) / scale / math.sqrt(MIXES)
        others = _moments(sample, expected) - moments
        return np.r_[errors[0], SLOPES * (errors[1:] - errors[0]).ravel(), MOMENTS * others, PRIOR * steps]

    found: list[Array] = []

    def jacobian(steps: Array) -> Array:
        if len(found) < JACOBIANS:
            hours = round(SLOPE_YEARS * HOURS_A_YEAR / 24) * 24
            here, *near = (misses(steps + move, hours) for move in DIFFERENCE * np.eye(size + 1, size, -1))
            found.append((np.array(near) - here).T / DIFFERENCE)
        return found[-1]

    repeats = max(1, min(round(YEARS * HOURS_A_YEAR / len(record)), MOST_VALUES // record.size))
    hours = repeats * len(record)
    best = least_squares(lambda steps: misses(steps, hours), np.zeros(size), jacobian, max_nfev=EVALUATIONS)
    return best.x, draw(best.x, hours)


def _mixes(means: Array) -> Mixes:
    """`MIXES` mixes, then each with more of one site, then each with more storage."""
    rng, sites, demand = np.random.default_rng(0), len(means) - 1, means[-1]
    size, store, lasting = (rng.permuted(np.tile(np.arange(MIXES), (3, 1)), axis=1) + 0.5) / MIXES
    generation = GENERATION[0] * (GENERATION[1] / GENERATION[0]) ** size
    capacity = (
        rng.dirichlet(np.full(sites, EVENNESS / sites), MIXES) * generation[:, None] * demand / means[:-1]
    )
    power = (1 - store / WITH_STORE).clip(0) * STORE_POWER * demand
    hours = STORE_HOURS[0] * (STORE_HOURS[1] / STORE_HOURS[0]) ** lasting
    grown = capacity * np.where(np.arange(MIXES)[:, None] % sites == np.arange(sites), GROWTH, 1)
    return Mixes(
        np.vstack([capacity, grown, capacity]),
        np.r_[power, power, GROWTH * power],
        np.tile(hours, 3),
        EFFICIENCY,
    )


def _moments(values: Values, expected: Array) -> Array:
    """Seasons apart: the log spread of hours, and the autocorrelation and correlations of daily means."""
    noise = [series - np.resize(mean, len(series)) for series, mean in zip(values.T, expected.T, strict=True)]
    days = np.array([series.reshape(-1, 24).mean(1) for series in noise])
    spread = [np.log(series @ series / len(series)) / 2 for series in noise]
    persistence = (days[:, 1:] * days[:, :-1]).sum(1) / (days**2).sum(1)
    correlation = np.corrcoef(days)[np.triu_indices(len(days), 1)]
    # However many series there are, they weigh as much as four.
    return np.r_[spread, persistence, correlation * 2 / math.sqrt(len(days))] * 2 / math.sqrt(len(days))
