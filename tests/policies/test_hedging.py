"""The hybrid and Exp3-IX. Prices are 10, 20 and 30, a MWh costs 5, and the options are 2 MW and 1 MW."""

import numpy as np
from numpy.testing import assert_allclose, assert_array_equal
from small_games import game, learn, play

from gridbid.policies.bandits.exp3 import Exp3Ix
from gridbid.policies.bandits.hybrid import Hybrid

OWN = {"quantity_mw": (2.0, 1.0), "cost": 5.0}


def build(learner, **settings):
    return learner(learner.Settings(**settings), game(options=[[1, 1]]))


def day(policy, number, action, award_mw, price, profit=0.0, **more):
    play(policy, number, action, **OWN)
    learn(policy, number, profit, award_mw=award_mw, price=price, **more)


def softmax(values):
    return np.exp(values) / np.exp(values).sum()


def test_exp3_by_hand():
    policy = build(Exp3Ix)
    day(policy, 0, action=0, award_mw=2.0, price=20.0)
    # It earned 30 of at most 50.
    rate = 4 * np.sqrt(np.log(6) / 6)
    estimate = (1 - 30 / 50) / 1.5 / (1 / 6 + 0.05 * rate)
    assert_allclose(policy.chances.ravel(), softmax(-rate * estimate * np.eye(6)[0]), rtol=1e-5)


def test_the_price_taker_by_hand():
    policy = build(Hybrid)
    day(policy, 0, action=1, award_mw=0.2, price=20.0)
    tie_share = 0.5 + 0.05 * (0.1 - 0.5)
    profit = np.array([30, 30 * tie_share, 0, 15, 15 * tie_share, 0])
    assert_allclose(policy.mean.ravel(), profit, rtol=1e-6)
    assert_allclose(policy.chances.ravel(), softmax(8 * np.sqrt(np.log(6)) * profit / 50), rtol=1e-5)


def test_a_bid_below_the_price_speaks_for_all_such_bids_of_its_quantity():
    policy = build(Hybrid, taker_days=0, bonus=0, delta=0.5)
    day(policy, 0, action=3, award_mw=1.0, price=30.0)
    assert_allclose(policy.mean.ravel(), [0, 0, 0, 25, 25, 0], rtol=1e-4)
    chance = policy.chances.ravel()[4]
    day(policy, 1, action=4, award_mw=0.2, price=20.0)  # at the price: only for itself
    # The first outcome had a chance of 2 / 6 of being seen, and the second that of its one action.
    first, second = 1.05 / (2 / 6 + 0.05), 1.05 / (chance + 0.05)
    mean = (25 * first + 3 * second) / (first + second)
    assert_allclose(policy.mean.ravel(), [0, 0, 0, 25, mean, 0], rtol=1e-4)
    assert policy.chances.argmax() == 3


def test_a_bid_above_the_price_speaks_for_all_such_bids():
    policy = build(Hybrid, taker_days=0)
    policy.mean[:] = 9
    day(policy, 0, action=2, award_mw=0.0, price=10.0, paid_price=0.0)
    assert_allclose(policy.mean.ravel(), [9, 0, 0, 9, 0, 0], atol=1e-3)


def test_it_notices_that_it_is_paid_as_bid():
    policy = build(Hybrid, taker_days=0)
    day(policy, 0, action=0, award_mw=2.0, price=30.0, paid_price=10.0)
    assert_allclose(policy.mean.ravel(), [10, 30, 0, 0, 0, 0], rtol=1e-4)


def test_other_markets_count_only_when_asked():
    for profit, mean in [("market", 25), ("total", -7)]:
        policy = build(Hybrid, taker_days=0, profit=profit)
        day(policy, 0, action=3, award_mw=1.0, price=30.0, profit=-7.0)
        assert_allclose(policy.mean.ravel()[3], mean, rtol=1e-4)


def test_a_day_with_nothing_to_offer_teaches_nothing():
    for policy in build(Hybrid), build(Hybrid, taker_days=0), build(Exp3Ix):
        before = policy.chances.copy()
        play(policy, 0, 0, quantity_mw=(0.0, 0.0))
        learn(policy, 0, 0.0, award_mw=0.0, price=np.nan)
        assert_array_equal(policy.chances, before)
