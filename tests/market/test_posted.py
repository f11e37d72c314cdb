import numpy as np
import pytest
from storage_runs import hourly

import gridbid


class Seller(gridbid.Participant):
    """Sells 8 MW for the first hour; its second member sends no number."""

    told = None

    def bid(self, call):
        Seller.told = call.public
        sold_mw = np.zeros((*self.spec.shape, call.window.periods))
        sold_mw[:, :, : 60 // call.window.minutes] = 8
        sold_mw[1:] = np.nan
        self.ledger.energy("made", np.nan_to_num(sold_mw), call.window.hours)
        return {"quantity_mw": sold_mw}


@pytest.fixture
def sell(tmp_path, monkeypatch):
    monkeypatch.setattr("storage_runs.Seller", Seller, raising=False)

    def run(prices, count=1, start="2021-07-01", **market):
        scenario = {"days": 1, "start": start, "markets": {"em": {"kind": "posted", **market}}}
        scenario["participants"] = {"sellers": {"kind": "storage_runs:Seller", "count": count}}
        overrides = {"data.prices": hourly("price ($/MWh)", prices)}
        return gridbid.run(scenario, tmp_path, overrides=overrides, placement="inline", report=False)

    return run


@pytest.mark.parametrize("minutes", [60, 15, 5])
def test_money_does_not_scale_with_the_step(sell, minutes):
    result = sell([50] * 24, minutes=minutes)
    assert result.profits.profit.item() == pytest.approx(400)
    assert max(result.summary["balance"].values()) < 1e-9


@pytest.mark.filterwarnings("ignore:24 invalid bids")
def test_a_quantity_that_is_no_number_trades_nothing(sell):
    result = sell([50] * 24, count=2)
    assert result.profits.profit.tolist() == [400, 0]
    assert result.summary["rejected_bids"] == 24


def test_the_past_is_what_came_before_the_day_and_never_wraps(sell):
    sell(np.repeat([10, 20, 30, 40], 24), start="2021-07-03")
    np.testing.assert_array_equal(Seller.told["past_price"][0, :, 0], [np.nan] * 5 + [10, 20])
    assert (Seller.told["price"] == 30).all()
