import numpy as np
import pytest
from toys import nested_town, town

from gridbid.core.errors import ParticipantError, RunWarning
from gridbid.simulation.running.driver import run
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.check import make_plan

A, B = {"name": "a", "cost": 20}, {"name": "b", "cost": 35, "capacity_mw": 6}


def test_a_day_worked_by_hand(tmp_path):
    result = run(town(A, B), tmp_path, days=1)
    assert set(result.prices.price) == {35}
    assert result.private("sellers").set_index("name").profit.to_dict() == {"a": 24 * 4 * 15, "b": 0}
    assert result.public("system").cash_demand.tolist() == [-24 * 7 * 35]
    assert (result.summary["auctions"], result.summary["bids"]) == (24, 48)


@pytest.mark.parametrize("minutes", [60, 15, 5])
def test_money_does_not_scale_with_the_step(tmp_path, minutes):
    scenario = town({"cost": 50, "capacity_mw": 8}, demand_mw=8)
    result = run(scenario, tmp_path, days=1, overrides={"markets.em.minutes": minutes})
    assert result.private("sellers").cash_em.item() == pytest.approx(24 * 400)


def test_the_backstop_fills_a_gap_at_the_cap_or_at_the_highest_offer(tmp_path):
    assert set(run(town(A), tmp_path / "cap").prices.price) == {300}
    result = run(town(A), tmp_path / "offer", overrides={"markets.em.backstop_price": "highest_offer"})
    assert set(result.prices.price) == {20}
    assert set(result.public("system").cash_backstop) == {24 * 3 * 20}
    assert result.summary["balance"]["money_error"] < 1e-12


def test_a_participant_operates_a_market_of_its_own(tmp_path):
    result = run(nested_town(), tmp_path)
    assert set(result.prices.query("market == 'inside'").price) == {30}
    assert set(result.private("centre", "bids").price) == {30}
    assert set(result.private("owners").query("member == 0").profit) == {24 * 4 * 20}
    assert max(result.summary["balance"].values()) < 1e-12


def test_a_market_of_two_exchanges(tmp_path):
    scenario = town({"cost": 10}, {"cost": 12})
    scenario["markets"]["em"] = {"kind": "toys:SecondChance"}
    scenario["participants"]["sellers"]["kind"] = "toys:Undercutter"
    assert set(run(scenario, tmp_path).prices.price) == {19}  # the second offers undercut the first 20


def test_a_seat_is_stepped_from_outside():
    scenario = town(B)
    scenario["participants"]["me"] = {"kind": "toys:Seller", "cost": 20}
    stepper = Stepper(make_plan(scenario), ["me"])
    decisions, scores = stepper.reset(), []
    for action in (-0.5, 0.2, -1.0):  # prices 25, 60 and 0, against a rival's 6 MW at 35
        scores.append(decisions[0].score.item())
        decisions = stepper.step([np.full((1, 1, 1), action)])
    assert decisions == []
    assert np.diff([*scores, stepper.scores()["me"].item()]).tolist() == [24 * 4 * 15, 24 * 40, 24 * 4 * 15]


def test_an_open_member_inside_a_nested_market():
    stepper = Stepper(make_plan(nested_town()), ["owners"])
    (decision,) = stepper.reset()
    assert (decision.market, decision.observation.shape) == ("inside", (2, 1, 1))


@pytest.mark.parametrize("fault", ["nan", "dear", "shape"])
def test_an_invalid_bid_is_rejected_and_recorded_and_the_auction_goes_on(tmp_path, fault):
    with pytest.warns(RunWarning, match="72 invalid bids"):
        result = run(town(A, B, {"cost": 1, "fault": fault}), tmp_path)
    assert set(result.prices.price) == {35}
    assert result.private("sellers", "rejected").groupby("member").periods.sum().tolist() == [0, 0, 72]


@pytest.mark.filterwarnings("ignore:72 invalid bids")
@pytest.mark.parametrize(("term", "rejected"), [("ramp", 0), ("slope", 0), ("wide slope", 72)])
def test_one_members_term_leaves_its_neighbours_bids_alone(tmp_path, term, rejected):
    scenario = town({"cost": 99, "fault": term}, {**B, "fault": "blocks"}, demand_mw=[2, 9] * 12)
    result = run(scenario, tmp_path, overrides={"participants.sellers.kind": "toys:Fussy"})
    assert (set(result.prices.price), result.summary["rejected_bids"]) == ({35}, rejected)


def test_a_silent_seller_gets_no_award(tmp_path):
    result = run(town(A, B, {"cost": 1, "fault": "silent"}), tmp_path)
    assert set(result.prices.price) == {35}
    assert not result.private("sellers", "bids").query("member == 2").award_mw.any()
    assert result.summary["rejected_bids"] == 0


@pytest.mark.parametrize(("fault", "other"), [("energy", "money"), ("money", "energy")])
def test_a_planted_error_fails_the_balance(tmp_path, fault, other):
    with pytest.warns(RunWarning, match="do not balance.*sellers"):
        balance = run(town({**A, "fault": fault}, B), tmp_path).summary["balance"]
    assert balance[f"{fault}_error"] > 1e-9 > balance[f"{other}_error"]


def test_an_exception_names_the_participant_the_day_and_the_line(tmp_path):
    with pytest.raises(
        ParticipantError, match=r"'b' of group 'sellers' raised KeyError on day 1.*toys.py, line"
    ):
        run(town(A, {**B, "fault": "raise"}), tmp_path)
