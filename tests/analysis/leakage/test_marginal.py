from itertools import product

import numpy as np
import pytest
from private_runs import left

from gridbid.analysis.leakage.marginal import AT, Share, chances, marginal_step_mw

DIGITS, PRICES = "digits of the marginal share", "inverting prices"
PRIOR = np.array([0.5, 0.1, 0.4])


def announced(left_mw, step_mw, demand_mw, digits):
    return Share(round(left_mw / step_mw, digits), 0.5 / 10**digits, demand_mw, 0.0, 1e-12)


def test_twelve_digits_give_the_size_of_the_step_and_two_do_not():
    assert marginal_step_mw(announced(0.5, 1.237, 9, 12), 0.001, 100) == pytest.approx(1.237)
    assert marginal_step_mw(announced(0.5, 1.237, 9, 2), 0.001, 100) is None


@pytest.mark.parametrize("digits", [12, 2])
def test_among_fifty_bidders_the_step_names_its_owner_only_with_many_digits(digits):
    sizes = [np.array([1 + 0.003 * each]) for each in range(50)]
    found = chances(announced(0.5, 1.021, 30, digits), sizes, PRIOR)
    assert found[:, AT].tolist() == pytest.approx(
        [1 if (each, digits) == (7, 12) else 0.1 for each in range(50)]
    )


@pytest.mark.parametrize("digits", [12, 2, 1])
def test_the_search_agrees_with_trying_every_case(digits):
    sizes = np.random.default_rng(1).uniform(1, 2, (4, 2))
    share = announced(0.4, sizes[1, 0], sizes[0, 1] + sizes[3, 0] + 0.4, digits)
    expected = np.zeros((4, 3))
    for offered, sides in product(product(*sizes), product(range(3), repeat=4)):
        below_mw, at_mw = np.bincount(sides, offered, 3)[:2]
        if at_mw and round((share.demand_mw - below_mw) / at_mw, digits) == share.value:
            expected[range(4), sides] += PRIOR[list(sides)].prod()
    assert chances(share, list(sizes), PRIOR) == pytest.approx(expected / expected.sum(1, keepdims=True))


@pytest.mark.slow
def test_the_announced_share_betrays_bids_as_far_as_it_has_digits(tmp_path):
    fine, coarse, none = (
        left(tmp_path / str(digits), mode="masked", markets=["em"], fraction_digits=digits)
        for digits in (12, 2, 0)
    )
    for observer in ("public", "rival"):
        assert fine["bids", observer, DIGITS] < 0.75 < 0.8 < coarse["bids", observer, DIGITS]
        assert none["bids", observer, DIGITS] == pytest.approx(none["bids", observer, PRICES])


@pytest.mark.slow
def test_under_mpc_and_sealed_bids_only_a_marginal_rival_has_a_share(tmp_path):
    sealed, shared = left(tmp_path / "a"), left(tmp_path / "b", mode="mpc", markets=["em"])
    assert ("bids", "public", DIGITS) not in sealed | shared
    assert shared["bids", "rival", DIGITS] == pytest.approx(sealed["bids", "rival", DIGITS], abs=1e-3)
    assert 0.8 < shared["bids", "rival", DIGITS] < shared["bids", "rival", PRICES] - 0.02


@pytest.mark.slow
@pytest.mark.parametrize("privacy", [{}, {"mode": "mpc"}])
def test_a_rival_that_is_never_marginal_has_none(tmp_path, privacy):
    def sellers(learner, *sizes_mw):
        members = [{"units": [{"capacity_mw": size, "cost_per_mwh": 0}]} for size in sizes_mw]
        return {"kind": "alliance", "learner": learner, "members": members}

    scenario = {  # all are needed, so only the dearest is marginal
        "markets": {"em": {"price_cap": 63, "minutes": 240, "demand_mw": [3.65] * 6}},
        "participants": {"rival": sellers("truthful", 0.1), "others": sellers("random", 1.1, 1.3, 1.2)},
    }
    found = left(tmp_path, scenario, **privacy)
    assert found["bids", "rival", DIGITS] == pytest.approx(found["bids", "rival", PRICES], abs=1e-9)
