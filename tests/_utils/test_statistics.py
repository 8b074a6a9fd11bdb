"""Cost statistics, against SciPy, NumPy and values worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from renewcap._utils.statistics import (
    RunningMoments,
    apply_control_variates,
    even_quantiles,
    paired_difference,
    risk_figures,
    sample_mean,
    tail_mean,
)

FIRST, SECOND = np.random.default_rng(0).normal(size=(2, 1000))


def test_the_mean_and_the_paired_difference_match_scipy():
    assert sample_mean(FIRST) == pytest.approx((FIRST.mean(), stats.sem(FIRST)))
    mean, stderr = paired_difference(FIRST, SECOND)
    assert mean / stderr == pytest.approx(stats.ttest_rel(FIRST, SECOND).statistic)


@pytest.mark.parametrize(
    ("share", "expected"), [(0.05, 98), (0.07, 97), (0.025, 99), (1e-12, 100), (1, 50.5)]
)
def test_the_tail_is_the_highest_share_rounded_up(share, expected):
    assert tail_mean(np.arange(100, 0, -1), share) == expected


def test_quantiles_of_evenly_spaced_costs():
    assert risk_figures(np.arange(101)) == (5, 95, 97.5)
    assert even_quantiles(np.arange(100)[::-1], 5).tolist() == [10, 30, 50, 70, 90]


def test_running_moments_keep_a_tiny_spread_about_a_large_mean():
    samples = np.array([FIRST, FIRST + SECOND]) + 1e9
    moments = RunningMoments(2)
    for batch in np.split(samples, [1, 300], axis=1):
        moments.add(batch)
    np.testing.assert_allclose(moments.means, samples.mean(axis=1), rtol=1e-14)
    np.testing.assert_allclose(moments.covariance, np.cov(FIRST, FIRST + SECOND), rtol=1e-5)


def test_control_variates_give_the_intercept_of_a_regression():
    costs = 5 + 3 * FIRST + 0.1 * SECOND
    (corrected,) = apply_control_variates(costs[None], np.array([FIRST, 2 * FIRST]))
    assert corrected.mean() == pytest.approx(stats.linregress(FIRST, costs).intercept)


@pytest.mark.parametrize("variate", [FIRST[:40], FIRST + 1], ids=["too few paths", "far from zero"])
def test_a_regression_that_cannot_be_trusted_corrects_nothing(variate):
    assert (apply_control_variates(3 * variate[None], variate[None]) == 3 * variate).all()
