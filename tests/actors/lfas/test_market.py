import numpy as np
import pytest
from lfas_scenarios import AUCTION, three_markets

from gridbid.actors.participants.lfas.provider import LfasProvider
from gridbid.core.errors import InputWarning, RunWarning
from gridbid.simulation.running.driver import run as run_scenario


def rivals(**settings):
    members = [{"up_mw": 60, "down_mw": 90, "cost": 20}, {"up_mw": 40, "down_mw": 40, "cost": 50}]
    return {
        "markets": {"lfas": {"kind": "lfas", "mode": "auction", **settings}},
        "participants": {"rivals": {"kind": "lfas-provider", "members": members}},
    }


def test_an_auction_by_hand(play):
    run = play(scenario=rivals(), days=1, replicas=1)
    price = run.prices.set_index(["market", "period"]).price
    assert price["lfas_up"][[10, 11, 38, 39]].tolist() == [50, 300, 300, 50]
    assert price["lfas_down"][[10, 11, 38, 39]].tolist() == [20, 50, 50, 20]
    daily = run.private("rivals")
    assert daily.cash_lfas_up.tolist() == pytest.approx(
        [60 * (10 * 50 + 14 * 300), 10 * 20 * 50 + 14 * 40 * 300]
    )
    assert daily.sold_lfas_down.tolist() == pytest.approx([10 * 80 + 14 * 90, 14 * 15])
    assert run.summary["auctions"] == 96 and run.summary["bids"] == 192


def test_pay_as_bid_leaves_a_truthful_provider_no_profit(play):
    daily = play(scenario=rivals(rule="pay_as_bid"), days=1).private("rivals")
    assert daily.profit.abs().max() < 1e-6 and daily.cash_lfas_up.min() > 0


def test_at_a_posted_price_only_those_it_pays_offer(play):
    run = play(
        scenario=rivals(mode="posted", price_up=30, pay="always", called_energy=70), days=1, replicas=1
    )
    daily = run.private("rivals")
    assert daily.sold_lfas_up.tolist() == [60 * 24, 0] and daily.sold_lfas_down.tolist() == [90 * 24, 40 * 24]
    assert daily.cash_lfas_energy.tolist() == pytest.approx((-70 * daily.mwh_lfas_energy).tolist())


class Failing(LfasProvider):
    """Delivers half of what it offers, and offers nonsense for the first interval."""

    def bid(self, call):
        offered_mw = np.full((*self.spec.shape, 48, 2), 10.0)
        offered_mw[:, :, 0] = np.nan
        return {"quantity_mw": offered_mw, "delivered_mw": np.full(offered_mw.shape, 5.0)}


def test_the_operator_pays_only_for_what_the_meter_shows(tmp_path):
    scenario = rivals(mode="posted", enablement=1, pay="commanded-side")
    scenario["participants"]["rivals"] = {"kind": Failing, "up_mw": 1, "down_mw": 1, "cost": 0}
    with pytest.warns(RunWarning):
        result = run_scenario(scenario, tmp_path, days=1, placement="inline")
    assert set(result.prices.volume_mw) == {0, 5} and result.summary["rejected_bids"] == 1


def test_an_auction_without_rivals_warns(play):
    with pytest.warns(InputWarning, match="one bidder"):
        play({"markets.lfas.mode": "auction"}, days=1)


def test_enablement_follows_from_the_offer_price(play):
    def share_won(asked):
        offers = play(AUCTION, days=2, offer_price=asked).private("vpp", "lfas_offers")
        return offers.award_mw.sum() / offers.quantity_mw.sum()

    assert share_won(0) == 1 > share_won(55) > share_won(100) == 0


def test_capacity_sold_a_day_ahead_is_not_offered_again(play):
    run = play(scenario=three_markets(), days=4)
    battery, bids = run.private("vpp", "battery"), run.private("vpp", "bids")
    assert bids[bids.block == 1].award_mw.abs().max() > 0.5
    assert (battery.trade_mw + battery.up_mw).max() <= 1 + 1e-12 >= (battery.down_mw - battery.trade_mw).max()
    assert battery.up_mw.max() > 1  # a battery that is charging can stop, and then discharge
    assert run.private("vpp").cash_lfas_up.min() > 0


def test_what_is_not_delivered_is_charged(play):
    run = play(scenario=three_markets(), days=4, replicas=1)
    sold = run.private("vpp", "bids").groupby(["day", "period"]).award_mw.sum().to_numpy()
    short = np.maximum(sold - run.private("vpp", "battery").export_mw.to_numpy().reshape(-1, 2).mean(1), 0)
    assert short.sum() > 0.01
    assert run.private("vpp").cash_rt.sum() == pytest.approx(-400 * short.sum())


def test_the_battery_lowers_the_evening_price(play):
    runs = [play(scenario=three_markets(policy=name), days=3) for name in ("expert", "energy-lp")]
    idle, trading = (
        run.prices.query("market == 'em' and day > 0 and 16 <= period < 21").price.mean() for run in runs
    )
    assert trading < idle


def test_pv_that_the_auction_refuses_is_spilled_and_not_sent_to_balancing(play):
    daily = play({"start": "2021-01-01"}, three_markets(pv_kw=20_000, policy="expert"), days=1).private("vpp")
    assert daily.mwh_spilled.max() < -10 and daily.mwh_rt.abs().max() < 0.1 * daily.mwh_spilled.abs().min()
