import numpy as np
import pytest
from private_runs import left

from gridbid.analysis.leakage import meters

METERS = "bids", "operator", "reading balancing"
CALLED = {"markets.rt.call_reserve": True}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("privacy", "otherwise"),
    [
        ({"mode": "masked", "search": "bisection"}, "linking steps"),
        ({"mode": "noisy"}, "linking steps"),
        ({"mode": "mpc"}, "relaying: adding shares"),
    ],
)
def test_called_reserve_betrays_reserve_bids(tmp_path, privacy, otherwise):
    found = left(tmp_path, overrides=CALLED | {"days": 4}, markets=["asm"], **privacy)
    assert found[METERS] < found["bids", "operator", otherwise] - 0.1


@pytest.mark.slow
def test_a_shortfall_betrays_an_energy_award_only_if_output_is_uncertain(tmp_path):
    def beyond_prices(name, factors):
        scenario = {
            "markets": {"em": {"price_cap": 63, "demand_mw": [1.0] * 24}, "rt": {"kind": "balancing"}},
            "participants": {
                "farms": {
                    "kind": "alliance",
                    "learner": "random",
                    "quantities": "none",
                    "renewable_factors": factors,
                    "renewable_weights": [1],
                    "members": [{"units": [], "wind_mw": 1}] * 4,
                }
            },
        }
        found = left(tmp_path / name, scenario, mode="mpc", markets=["em"])
        return found["bids", "public", "inverting prices"] - found[METERS]

    assert beyond_prices("calm", [0.1]) > 0.2
    assert beyond_prices("as forecast", [1.0]) == pytest.approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("market", ["em", "asm"])
def test_balancing_on_shares_leaves_the_operator_no_reading(tmp_path, market):
    found = left(tmp_path, overrides=CALLED | {"days": 3}, market=market, mode="mpc")
    assert METERS not in found
    best = min(share for (target, who, _), share in found.items() if (target, who) == ("bids", "operator"))
    assert best >= min(found["bids", "public", "inverting prices"], 1) - 1e-9


def test_a_bidder_that_is_always_short_says_nothing_by_it():
    assert meters.from_shortfalls(-np.ones(3), 0.5).tolist() == [[1, 1, 1]] * 3


def test_more_reserve_than_is_ever_withheld_means_that_energy_went_unsold():
    likelihood = meters.from_spare_capacity(np.array([0.6, 0.7]), [np.array([0.8, 1.4])] * 2)
    assert likelihood.tolist() == [[1, 1, 1], [0, 1, 1]]
