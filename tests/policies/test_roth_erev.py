import numpy as np
import pytest

from gridbid.core.draws import keys_for
from gridbid.policies.bandits.roth_erev import RothErev, RothErevSettings
from gridbid.policies.base import Feedback, Game, View


def played(days, profit_of, members=1, **settings):
    """2 MW at a market price of 5, in one period with three price levels. Returns the policy and its bids."""
    keys, shape = keys_for(0, "crowd", range(members), range(1)), (members, 1, 1)
    game = Game("em", keys, 1, np.array([1.0, 2.0, 3.0]), np.ones((members, 1), bool), 1, np.zeros(members))
    policy, state, bids = RothErev(RothErevSettings(**settings), game), np.zeros(shape, np.int64), []
    for day in range(days):
        bids.append(policy.quote(View(day, state, np.full((*shape, 1), 2.0), np.ones((1, 1)), None)).price)
        policy.learn(Feedback(day, profit_of(bids[-1]), np.full(shape, 2.0), np.full(shape, 5.0), state))
    return policy, np.array(bids)


@pytest.mark.parametrize(("profit", "gain"), [(4.0, 0.8 * 4 / 10), (-4.0, 0.0)])
def test_one_day_by_hand(profit, gain):
    policy, bids = played(1, lambda price: np.full(price.shape, profit), recency=0.25)
    expected = np.where(np.array([1, 2, 3]) == bids.item(), 0.75 + gain, 0.75 + 0.2 / 2)
    np.testing.assert_allclose(policy.propensities.ravel(), expected, rtol=1e-6)


def test_a_crowd_starts_evenly_and_comes_to_the_bid_that_pays():
    _, bids = played(200, lambda price: 10.0 * (price == 2), members=3000, experimentation=0.05)
    np.testing.assert_allclose(np.bincount(bids[0].ravel().astype(int))[1:] / 3000, 1 / 3, atol=0.03)
    assert (bids[-1] == 2).mean() > 0.99
