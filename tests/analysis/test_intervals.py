import math

import numpy as np
import pytest
from scipy import stats

from gridbid.analysis import intervals
from gridbid.analysis.intervals import Estimate

DRAW = np.random.default_rng(5)
X = DRAW.normal(3, 2, 12)
Y = X + DRAW.normal(1, 1, 12)


def test_mean_and_paired_difference_match_scipy():
    assert intervals.mean(X)[1:] == pytest.approx(tuple(stats.ttest_1samp(X, 0).confidence_interval()))
    paired = stats.ttest_rel(Y, X).confidence_interval(0.9)
    assert intervals.paired_difference(Y, X, 0.9)[1:] == pytest.approx(tuple(paired))


def test_a_pair_with_a_gap_is_left_out_whole():
    assert intervals.paired_difference([5, 9, np.nan, 4], [3, 7, 100, 2]) == (2, 2, 2)


@pytest.mark.parametrize("successes", [0, 3, 10])
def test_proportion_is_wilsons(successes):
    theirs = stats.binomtest(successes, 10).proportion_ci(method="wilson")
    assert intervals.proportion(np.arange(10) < successes) == pytest.approx((successes / 10, *theirs))


def test_correlation_matches_scipy():
    theirs = stats.pearsonr(X, Y)
    assert intervals.correlation(X, Y) == pytest.approx((theirs.statistic, *theirs.confidence_interval()))


def test_correlation_over_replicas_is_the_mean_of_each_one():
    replicas = X + np.random.default_rng(1).normal(0, 2, (6, 12))
    each = [stats.pearsonr(X, row).statistic for row in replicas]
    assert intervals.correlation(X, replicas) == pytest.approx(intervals.mean(each))


def test_bootstrap_agrees_with_scipy():
    def ratio(a, b):
        return a.mean() / b.mean()

    theirs = stats.bootstrap(
        (X, Y), ratio, paired=True, method="percentile", random_state=1, n_resamples=4000
    )
    assert intervals.bootstrap(ratio, X, Y)[1:] == pytest.approx(tuple(theirs.confidence_interval), abs=0.02)


def test_too_little_data_gives_no_interval():
    assert intervals.mean([4.0]) == intervals.bootstrap(np.mean, [4.0]) == (4, -math.inf, math.inf)
    assert math.isnan(intervals.mean([]).value)
    assert math.isnan(intervals.correlation([1, 1, 1, 1], [1, 2, 3, 4]).value)


def test_a_table_of_days_is_refused_as_samples():
    with pytest.raises(ValueError, match="one number a replica"):
        intervals.mean(np.ones((3, 4)))


def test_cvar_by_hand():
    profits = [[10, -4, 2, 8, np.nan], [1, 2, 3, 4, 5]]
    assert intervals.cvar(profits, 0.5) == pytest.approx([(-4 + 2) / 2, (1 + 2 + 0.5 * 3) / 2.5])
    assert intervals.cvar([3, 1, 2], 0.05) == pytest.approx(1)


def test_estimates_read_well():
    assert str(Estimate(1234.5, -0.012345, 2000)) == "1,234 [-0.0123, 2,000]"
    assert str(Estimate(184.57, 184.3, 184.84)) == "184.57 [184.30, 184.84]"
    assert Estimate(0.5, 0.25, 1).scaled(-100) == (-50, -100, -25)
