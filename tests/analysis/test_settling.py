import numpy as np
from numpy.testing import assert_array_equal

from gridbid.analysis.settling import settled_day


def two_bidders(moving):
    """Blocks of 20 days. The other bidder never moves."""
    return np.stack([np.full(len(moving), 150.0), moving], 1)[:, :, None, None]


def test_a_steady_bid_is_settled_once_its_first_mean_is_known():
    assert_array_equal(settled_day(two_bidders(np.full(20, 120.0)), 10), [[100]])


def test_a_jump_settles_when_the_mean_comes_within_the_band():
    # After day 200 the bid is 50 higher, so the 100-day mean lacks only 10 on day 280.
    bids = two_bidders(np.repeat([110.0, 160.0], [10, 90]))
    assert_array_equal(settled_day(bids, 10), [[280]])
    assert_array_equal(settled_day(bids, 10, hold_days=120), [[100]])
    assert_array_equal(settled_day(bids, 10, hold_days=140), [[280]])


def test_a_drifting_bid_never_settles_and_a_short_run_cannot_tell():
    assert np.isnan(settled_day(two_bidders(2.0 * np.arange(40)), 10)).all()
    assert settled_day(two_bidders(np.zeros(5)), 10) is None
    assert settled_day(two_bidders(np.zeros(40)), 10, hold_days=2000) is None


def test_a_slow_drift_is_not_taken_for_rest_in_a_short_run():
    for days in (200, 500, 2000):
        assert np.isnan(settled_day(two_bidders(0.3 * np.arange(days // 20)), 10)).all()
