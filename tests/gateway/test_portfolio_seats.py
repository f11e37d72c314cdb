"""A seat that bids for several units, with a least output and a store's limits."""

import numpy as np
import pytest
from portfolios import EVERY_ASSET, EVERY_MARKET, battery, generator, scenario
from served import Served

from gridbid import InputError, RefusedError, RunWarning, host_seat
from gridbid.simulation.running.driver import run

FIRMS = {"Base": [generator(200, 20)], "Mixed": [generator(30, 50, min_mw=5), battery()]}


@pytest.mark.slow
def test_a_hosted_portfolio_gives_the_inside_digest_in_every_market(tmp_path):
    everything = scenario(EVERY_ASSET, EVERY_MARKET, group={"learner": "hybrid"}, days=3, replicas=2)
    served = Served(everything, tmp_path / "served", "Store")
    with served.client("Store") as client:
        host_seat(client, everything, books=True)
    inside = run(everything, tmp_path / "inside")
    assert served.result().digest == inside.digest
    assert served.result().summary["supply_cost"] == inside.summary["supply_cost"]


def test_each_unit_is_held_to_its_own_limits(tmp_path):
    served, sold_mw = Served(scenario(FIRMS, days=1), tmp_path / "run", "Mixed"), []
    each = np.ones((2, 1, 24))  # [unit, replica, period]
    bid = {
        "price": each[..., None] * np.array([90.0, 0.0])[:, None, None, None],
        "quantity_mw": 10 * each[..., None],
        "min_mw": each * np.array([4.0, -np.inf])[:, None, None],
        "storage": np.array([[[np.inf, np.inf, 1, 1, 1]], [[25, 30, 1, 1, 1]]]),
    }
    with served.client("Mixed") as client:
        assert client.seat.units == 2
        for wrong in ({"storage": bid["storage"] * [1, 1, 0, 1, 1]}, {"min_mw": each[0]}):
            with pytest.raises(RefusedError, match=next(iter(wrong))):
                client.play(lambda call, wrong=wrong: bid | wrong)
        client.play(lambda call: bid, lambda award: sold_mw.append(award.own["award_mw"][:, 0]))
    # The dear unit runs at its least output, and the free one until its 25 MWh are gone.
    assert sold_mw[0].tolist() == [[4] * 24, [10, 10, 5] + [0] * 21]
    assert served.result().summary["supply_cost"] is None  # it handed in no books


def test_a_least_output_beyond_all_demand_clears(tmp_path):
    served, each = Served(scenario(FIRMS, days=1), tmp_path / "run", "Mixed"), np.ones((2, 1, 24, 1))
    served.play(
        "Mixed", lambda call: {"price": each, "quantity_mw": 1e6 * each, "min_mw": 1e6 * each[..., 0]}
    )
    assert max(served.result().summary["balance"].values()) < 1e-9


def test_an_absent_seat_beside_a_store_is_no_invalid_bid(tmp_path):
    with pytest.warns(RunWarning, match="missed"):
        result = Served(scenario(FIRMS, days=2), tmp_path / "run", "Base", wait_seconds=0.05).result()
    assert result.summary["rejected_bids"] == 0


def test_a_host_with_other_units_is_told_so(tmp_path):
    served = Served(scenario(FIRMS, days=1), tmp_path / "run", "Base")
    with served.client("Base") as client:
        with pytest.raises(InputError, match="bids for 2 units"):
            host_seat(client, scenario({"Base": FIRMS["Base"]}))
        host_seat(client, scenario(FIRMS))
    assert served.result().summary["seats"]["Base"]["missed"] == 0
