"""Splitting each series' jumps among sources, so that correlated series have some in common.

A series keeps its total intensity and its jump size, so the split changes no series' own law.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.optimize import linprog
from scipy.sparse import csc_array, eye_array, hstack

from renewcap._utils.time import Array
from renewcap.calibration.marginals import root
from renewcap.calibration.moments import Marginal, Pair

WEAKEST = 0.1  # a smaller correlation, seasons apart, is within the noise of a few years' data

Group = tuple[int, ...]  # the series that a source moves


def fit_sources(laws: Sequence[Marginal], time: Array, values: Array) -> dict[Group, float]:
    """Jumps a year for each group of series. `values` is (series, days)."""
    totals = np.array([law.intensity for law in laws])
    noise = values - [law.mean(time) for law in laws]
    wanted = np.zeros((len(laws), len(laws)))
    for i, j in combinations(range(len(laws)), 2):
        covariance = np.mean(noise[i] * noise[j])
        if covariance > WEAKEST * noise[i].std() * noise[j].std():
            most = min(totals[i], totals[j])
            wanted[i, j] = wanted[j, i] = _in_common(Pair(laws[i], laws[j], time), covariance, most)
    common = _share_out(wanted, totals) if wanted.any() else {}
    own = {
        (i,): total - sum(rate for group, rate in common.items() if i in group)
        for i, total in enumerate(totals)
    }
    return {g: float(rate) for g, rate in (own | common).items() if rate > 1e-6 * totals[list(g)].min()}


def _in_common(pair: Pair, covariance: float, most: float) -> float:
    return root(lambda intensity: pair.covariance(intensity) - covariance, 0.0, most)


def _share_out(wanted: Array, totals: Array) -> dict[Group, float]:
    """The intensities, within each series' total, that come closest to the `wanted` ones of every pair."""
    strength = wanted / np.sqrt(np.outer(totals, totals))
    pairs = {pair: row for row, pair in enumerate(combinations(range(len(totals)), 2))}
    # All subsets would be too many: a group is a pair, or a series with its closest neighbours.
    candidates: set[Group] = {pair for pair in pairs if wanted[pair]}
    for i, row in enumerate(strength):
        closest = np.argsort(-row, kind="stable")[: np.count_nonzero(row)].tolist()
        candidates |= {tuple(sorted([i, *closest[:size]])) for size in range(2, len(closest) + 1)}
    groups = sorted(candidates)
    covers = _incidence([[pairs[pair] for pair in combinations(group, 2)] for group in groups], len(pairs))
    slack = eye_array(len(pairs))
    # A miss counts in units of correlation. Among equal fits, the one with fewest jumps in all wins.
    miss = [1 / np.sqrt(totals[i] * totals[j]) for i, j in pairs]
    saving = [1e-3 * (1 - len(group)) / totals.max() for group in groups]
    best = linprog(
        np.concatenate([saving, miss, miss]) * totals.max(),
        A_ub=hstack([_incidence(groups, len(totals)), csc_array((len(totals), 2 * len(pairs)))]),
        b_ub=totals,
        A_eq=hstack([covers, slack, -slack]),
        b_eq=[wanted[pair] for pair in pairs],
    )
    return dict(zip(groups, best.x, strict=False))


def _incidence(columns: Sequence[Sequence[int]], rows: int) -> csc_array:
    starts = np.cumsum([0, *map(len, columns)])
    return csc_array((np.ones(starts[-1]), np.concatenate(columns), starts), shape=(rows, len(columns)))
