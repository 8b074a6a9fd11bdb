"""Statistics of sampled costs: means with their errors, paired differences, and the tails.

Everything here is NumPy, and takes one value for each independent path or future.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from renewcap._utils.arrays import Array

TAIL_SHARE = 0.05
MIN_PATHS_PER_VARIATE = 50  # with fewer, the regression's own error is no longer negligible
MAX_VARIATE_DISTANCE = 6  # of the control variates' sample mean from 0, in standard errors


class SampleMean(NamedTuple):
    mean: float
    stderr: float


class Risk(NamedTuple):
    """The spread of a cost. The field names are those of a run's stored result."""

    quantile_5: float
    quantile_95: float
    worst_5_percent: float  # the mean of the highest 5% of costs


def sample_mean(values: ArrayLike) -> SampleMean:
    """Return the mean of independent `values`, (n,), and its standard error. It needs n >= 2."""
    sample = np.asarray(values, dtype=float)
    return SampleMean(float(sample.mean()), float(sample.std(ddof=1)) / math.sqrt(len(sample)))


def paired_difference(first: ArrayLike, second: ArrayLike) -> SampleMean:
    """Return the mean of `first - second` and its standard error, for two costs on the same paths."""
    return sample_mean(np.asarray(first, dtype=float) - np.asarray(second, dtype=float))


def tail_mean(costs: ArrayLike, share: float = TAIL_SHARE) -> float:
    """Return the mean of the highest `share` of `costs`, (n,): the conditional value at risk.

    The number of costs in the tail is rounded up.
    """
    ordered = np.sort(np.asarray(costs, dtype=float))
    count = max(1, math.ceil(share * len(ordered) - 1e-9))  # 0.07 * 100 is just above 7
    return float(ordered[-count:].mean())


def risk_figures(costs: ArrayLike) -> Risk:
    """Return the 5% and 95% quantiles of `costs`, (n,), and the mean of the worst 5%."""
    sample = np.asarray(costs, dtype=float)
    low, high = np.quantile(sample, [TAIL_SHARE, 1 - TAIL_SHARE]).tolist()
    return Risk(low, high, tail_mean(sample))


def even_quantiles(costs: ArrayLike, count: int) -> Array:
    """Return the values of `costs`, (n,), at `count` evenly spaced probabilities."""
    ordered = np.sort(np.asarray(costs, dtype=float))
    probabilities = (np.arange(count, dtype=np.float32) + 0.5) / count
    return ordered[(probabilities * len(ordered)).astype(int)]


class RunningMoments:
    """The means and the covariance of several quantities, updated one batch of samples at a time."""

    def __init__(self, quantities: int) -> None:
        self.count = 0
        self.means = np.zeros(quantities)
        self._products = np.zeros((quantities, quantities))  # sums of products of deviations from the means

    def add(self, samples: Array) -> None:
        """Include `samples`, (quantities, n)."""
        # Chan's update: centring each batch on its own mean loses no digits when the spread is tiny.
        batch_means = samples.mean(axis=1)
        deviations = samples - batch_means[:, None]
        shift = batch_means - self.means
        batch_share = samples.shape[1] / (self.count + samples.shape[1])
        # einsum stays off BLAS, whose threads would compete with torch's for the cores.
        self._products += np.einsum("in,jn->ij", deviations, deviations)
        self._products += np.outer(shift, shift) * (self.count * batch_share)
        self.means += shift * batch_share
        self.count += samples.shape[1]

    @property
    def covariance(self) -> Array:
        return self._products / (self.count - 1)


def control_variate_slopes(covariance: Array, variate_means: Array, paths: int) -> Array:
    """Regress some quantities on control variates whose true means are 0.

    `covariance` is that of the quantities and then the variates, over `paths` samples. The result is
    (quantities, variates). It is all zeros, which corrects nothing, where the regression cannot be trusted.
    """
    variates = len(variate_means)
    quantities = len(covariance) - variates
    no_correction = np.zeros((quantities, variates))
    if not variates or paths < MIN_PATHS_PER_VARIATE * variates:
        return no_correction
    variances, directions = np.linalg.eigh(covariance[quantities:, quantities:])
    kept = variances > max(1e-8, 1e-6 * variances.max())  # the other directions are constant but for rounding
    inverse = (directions[:, kept] / variances[kept]) @ directions[:, kept].T
    # A rare shock that hardly occurred leaves its variate far from 0, with a slope that is only noise.
    if paths * (variate_means @ inverse @ variate_means) > MAX_VARIATE_DISTANCE**2:
        return no_correction
    return covariance[:quantities, quantities:] @ inverse


def apply_control_variates(samples: Array, variates: Array) -> Array:
    """Subtract from `samples`, (quantities, n), the part that `variates`, (variates, n), explain.

    The variates have a true mean of 0, so the expectation stays as it is and the spread shrinks.
    """
    if not len(variates):
        return samples
    covariance = np.cov(np.vstack([samples, variates]))
    return samples - control_variate_slopes(covariance, variates.mean(axis=1), samples.shape[1]) @ variates
