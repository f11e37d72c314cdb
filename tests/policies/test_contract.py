import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from small_games import game, quote

from gridbid.core import plugins
from gridbid.core.errors import InputError
from gridbid.policies.base import Policy, Quote, View
from gridbid.policies.check import check_policy
from gridbid.policies.controls import Random, Truthful
from gridbid.policies.hybrid import Hybrid


@pytest.mark.parametrize("name", ["mlwolf", "wolf", "tuned-wolf", "q", "exp3", "truthful", "random"])
def test_no_learner_depends_on_slicing_or_checkpoints(name):
    check_policy(plugins.load("learner", name))


@pytest.mark.parametrize("taker_days", [5, 20])
def test_nor_does_the_hybrid_in_either_phase(taker_days):
    check_policy(Hybrid, Hybrid.Settings(taker_days=taker_days, profit="total"))


class MixesRows(Policy):
    def quote(self, view):
        return Quote(20 + view.quantity_mw.mean())


class Forgets(Policy):
    price = 20.0

    def quote(self, view):
        self.price += 1
        return Quote(self.price)


def answering(answer):
    return type("Mine", (Policy,), {"quote": lambda self, view: answer})


@pytest.mark.parametrize(
    ("policy", "message"),
    [
        (MixesRows, "alone and beside others"),
        (Forgets, "after a checkpoint"),
        (answering(30.0), "Mine.quote: it returned float"),
        (answering(Quote(np.zeros(7))), r"price has the shape \(7,\)"),
        (answering(Quote(30.0, option=1)), "an option that the member does not have"),
    ],
)
def test_the_check_names_a_broken_promise(policy, message):
    with pytest.raises(InputError, match=message):
        check_policy(policy)


def test_truthful_bids_cost_within_the_limits_and_keeps_the_merit_order():
    class Costs:
        def steps(self):
            return np.array([0.0, 4, 15, 31]), np.array([1.0, 2, 3, 4])

    made = Truthful(None, game()).quote(View(0, None, None, None, Costs()))
    assert_allclose(made.price, [10, 10, 15, 30], atol=1e-4)
    assert made.price[0] < made.price[1]
    assert_array_equal(made.quantity_mw, [1, 2, 3, 0])


def test_random_is_uniform_over_a_members_own_actions():
    policy = Random(None, game(options=[[1, 0, 1]], replicas=6000))
    made = quote(policy, 0)
    pairs, counts = np.unique(100 * made.option + made.price, return_counts=True)
    assert_array_equal(pairs, [10, 20, 30, 210, 220, 230])
    assert_allclose(counts / 6000, 1 / 6, atol=0.02)
    assert_allclose(policy.mixture()[0, 0, 0], np.outer([1, 0, 1], [1, 1, 1]) / 6)
