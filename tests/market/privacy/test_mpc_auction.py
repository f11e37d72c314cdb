"""An auction on shares, against the sealed one and MPyC."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from private_runs import Trader, ordered, play, town
from sliced import Wire, digest_resumed, digest_sliced, run_sliced

import gridbid
from gridbid.actors.participants.base import Registration
from gridbid.core.errors import InputError
from gridbid.market.messages import Award, Call, Step
from gridbid.market.privacy.masking import curves
from gridbid.market.privacy.mpc.markets.bidding import SharedBidding
from gridbid.market.privacy.mpc.seeds import Seeds
from gridbid.market.privacy.settings import SERVERS
from gridbid.simulation.results import transcripts
from gridbid.simulation.scenario.check import make_plan

MPC = {"privacy.mode": "mpc"}
FEEDER = {
    "case": "feeder33",
    "limits": [
        {"between": ends, "limit_mw": mw}
        for ends, mw in (([6, 26], 0.3), ([29, 30], 0.1), ([2, 19], 0.2), ([9, 10], 0.2), ([2, 3], 0.7))
    ],
}


def assert_alike(sealed, shared, quanta=1):
    within = quanta * shared.plan().scenario.privacy.quantum_mw
    np.testing.assert_array_equal(ordered(shared.prices).price, ordered(sealed.prices).price)
    ours, theirs = (ordered(run.private("town", "bids")) for run in (shared, sealed))
    np.testing.assert_allclose(ours.award_mw, theirs.award_mw, rtol=0, atol=within)
    for table in (lambda run: run.private("town", "daily"), lambda run: run.public("system")):
        ours, theirs = table(shared), table(sealed).select_dtypes("number")
        np.testing.assert_allclose(ours[theirs.columns], theirs, rtol=0, atol=1e-7)
    assert max(shared.summary["balance"].values()) < 1e-12


def both(scenario, folder, **privacy):
    return play(scenario, folder / "a"), play(scenario, folder / "b", mode="mpc", **privacy)


@pytest.mark.slow
@pytest.mark.parametrize(
    "market",
    [
        {},
        {"backstop": False},
        {"block": 3},
        {"backstop_price": "highest_offer"},
        {"rule": "pay_as_bid"},
        {"rule": "pay_as_bid", "backstop": False},
    ],
)
@pytest.mark.parametrize("count", [1, 6])
def test_prices_and_awards_are_the_sealed_ones(tmp_path, market, count):
    assert_alike(*both(town(count, **market) | {"replicas": 30}, tmp_path))


@pytest.mark.slow
@pytest.mark.parametrize("market", [{}, {"backstop": False}, {"rule": "pay_as_bid"}])
def test_a_feeder_with_one_bidder_at_a_bus(tmp_path, market):
    scenario = town(8, network=True, **market) | {"grid": FEEDER, "replicas": 20, "days": 2}
    scenario["participants"]["town"]["members"] = [{"bus": bus} for bus in (2, 27, 10, 30, 20, 33, 4, 1)]
    sealed, shared = both(scenario, tmp_path)
    assert_alike(sealed, shared, quanta=5)  # each node's demand is rounded too
    ours, theirs = (ordered(run.public("nodal_prices")) for run in (shared, sealed))
    np.testing.assert_array_equal(ours.price, theirs.price)
    assert theirs.groupby(["day", "replica", "period"]).price.nunique().max() > 3
    np.testing.assert_allclose(
        *(ordered(run.public("flows")).flow_mw for run in (shared, sealed)), atol=1e-10
    )


def test_a_coarse_quantum_is_charged_as_imbalance(tmp_path):
    sealed = play(town(), tmp_path / "a")
    with pytest.warns(gridbid.ResultWarning, match="Lower privacy.quantum_mw$"):
        shared = play(town(), tmp_path / "b", mode="mpc", quantum_mw=0.1)
    ours, theirs = (run.private("town", "daily") for run in (shared, sealed))
    np.testing.assert_array_equal(ordered(shared.prices).price, ordered(sealed.prices).price)
    assert 0 < abs(ours.mwh_em - theirs.mwh_em).max() <= 0.1 * 24


@pytest.mark.slow
def test_mpyc_finds_the_same_prices_and_awards(tmp_path):
    demand_mw = [0.1, 0.3, 0.6, 30]
    scenario = town(demand_mw=demand_mw, minutes=360) | {"days": 1, "replicas": 1}
    run = play(scenario, tmp_path / "run", mode="mpc", price_levels=8)
    bids = ordered(run.private("town", "bids")).sort_values(["member", "period", "block"])
    price, mw, award_mw = (
        bids[name].to_numpy().reshape(6, 4, 2) for name in ("price", "quantity_mw", "award_mw")
    )
    grid = 9.0 * np.arange(8)
    sides = [
        mw.clip(0)[..., None] * (price[..., None] <= grid),
        (-mw).clip(0)[..., None] * (price[..., None] >= grid),
    ]
    np.savez(tmp_path / "case.npz", curves=np.stack(sides, 2).sum(3), demand_mw=demand_mw)
    script = Path(__file__).parents[3] / "benchmarks/peers/mpyc_auction.py"
    theirs = json.loads(subprocess.check_output([sys.executable, script, tmp_path / "case.npz"], timeout=120))
    np.testing.assert_array_equal(ordered(run.prices).price, grid[theirs["level"]])
    np.testing.assert_allclose(award_mw.sum(2), theirs["award_mw"], atol=1e-6)


@pytest.mark.slow
def test_one_digest_in_every_slicing_and_after_a_resume():
    scenario = town(rule="pay_as_bid") | {"days": 5}
    scenario["participants"]["more"] = {"kind": "private_runs:Trader", "count": 2}
    overrides = MPC | {"privacy.verify": True, "privacy.dropout": 0.2}
    digest = digest_sliced(scenario, overrides, "inline")
    assert digest == digest_sliced(scenario, overrides | {"shards": 2, "privacy.transcript": True})
    assert digest == digest_resumed(scenario, overrides)


def test_no_message_holds_a_bid_or_an_award(tmp_path):
    wire = Wire()
    run = run_sliced(town(), tmp_path, MPC, wire=wire)
    delivered = [(arguments[0], answer) for _, method, arguments, answer in wire.seen if method == "deliver"]
    messages = [message for sent, _ in delivered for message in sent]
    assert not any(isinstance(message, Call | Award) for message in messages)
    arrays = [
        (name, values)
        for parts in [*(each.own for each in messages), *(answer or {} for _, answer in delivered)]
        for name, values in parts.items()
    ]
    noise = {name for name, values in arrays if values.dtype == np.uint64}
    assert noise == {"upload", "results", "to_bidders", "to_settlement"}
    assert all(abs(values.view(np.int64)).min() > 2**20 for name, values in arrays if name in noise)
    flags = {"enrolled", "enrolled_bidders", "enrolled_settlement", "sent", "silent", "counted"}
    keys = {"key", "keys", "nonces", "address", "boxes", "round"}
    assert {name for name, _ in arrays} - noise == flags | keys | {"price", "level"}
    assert run.summary["privacy"]["unmasked"] == []


def test_a_server_is_told_the_price_and_nothing_else(tmp_path):
    run = play(town(2), tmp_path, mode="mpc", transcript=True)
    price = ordered(run.prices).query("replica == 0").price.to_numpy().reshape(3, 8)
    views = [entry for entry in transcripts.read(run.folder) if entry.group in SERVERS]
    assert len(views) == 9 and np.isnan(price).any()
    for view in views:
        assert set(view.answer) == {"share", "opened_0"}
        own = price[view.window.day]
        follows = np.vstack([np.arange(63)[:, None] < own, ~np.isnan(own)])
        np.testing.assert_array_equal(view.answer["opened_0"][:, 0, 0], follows)


class Registered(Trader):
    @classmethod
    def registration(cls, spec, data, market):
        return Registration(size_mw=1.0)


class Absent(Registered):
    """The first member abstains from the fifth period."""

    def bid(self, call):
        bid = super().bid(call)
        bid["quantity_mw"][0, :, 4] = 0
        return bid


def falls(curve):
    curve[curves.SELL, :] = 3e10
    curve[curves.SELL, 40:] = 1e10


def wraps_around(curve):
    """Each step is positive, and together they come back to 0."""
    curve[curves.SELL] = np.arange(1, 65) * 2**58


def oversells(curve):
    curve[curves.SELL] = 1e11 + 2  # its size is 1e11 quanta


def overbuys(curve):
    curve[curves.BUY] = 5e11


@pytest.mark.slow
@pytest.mark.parametrize("lie", [falls, wraps_around, oversells, overbuys])
def test_verify_leaves_out_a_lie_and_nothing_else(tmp_path, monkeypatch, lie):
    honest = SharedBidding._curves

    def lying(self):
        quanta = honest(self)
        for curve in quanta[0, :, 4]:
            lie(curve.reshape(2, -1))
        return quanta

    def scenario(kind):
        return town() | {"participants": {"town": {"kind": f"{__name__}:{kind}", "count": 6}}}

    without = play(scenario("Absent"), tmp_path / "a")
    monkeypatch.setattr(SharedBidding, "_curves", lying)
    with pytest.warns(gridbid.ResultWarning, match="6 bids failed"):
        checked = play(scenario("Registered"), tmp_path / "b", mode="mpc", verify=True, quantum_mw=1e-11)
    assert_alike(without, checked)
    unchecked = play(scenario("Registered"), tmp_path / "c", mode="mpc", quantum_mw=1e-11)
    assert not ordered(unchecked.prices).price.equals(ordered(without.prices).price)


def test_a_bidder_whose_seed_does_not_reach_one_server_is_left_out(tmp_path, monkeypatch):
    honest = Seeds.boxes

    def lying(self, public):
        boxes = honest(self, public).copy()
        if self.role == "bidders":
            boxes[0, -1] ^= 1
        return boxes

    monkeypatch.setattr(Seeds, "boxes", lying)
    run = play(town(), tmp_path, mode="mpc")
    traded = run.private("town", "bids").groupby("member").award_mw.any()
    assert traded.tolist() == [False] + [True] * 5 and run.summary["privacy"]["dropped"] == 3


def test_a_bidder_that_overstates_its_award_fails_the_books(tmp_path, monkeypatch):
    honest = SharedBidding._award
    monkeypatch.setattr(SharedBidding, "_award", lambda *given: (2 * honest(*given)[0], *honest(*given)[1:]))
    with pytest.warns(gridbid.RunWarning, match="'town' and the operator differ"):
        play(town(), tmp_path, mode="mpc")


@pytest.mark.slow
def test_drop_outs_need_no_restart(tmp_path):
    scenario, luck = town(12) | {"days": 8}, {"dropout": 0.1}
    masked = play(scenario, tmp_path / "a", mode="masked", tolerated_dropouts=0.49, **luck)
    wire = Wire()
    shared = run_sliced(scenario, tmp_path / "b", MPC | {"privacy.dropout": 0.1}, "inline", wire)
    np.testing.assert_array_equal(ordered(shared.prices).price, ordered(masked.prices).price)
    ours, theirs = (run.summary["privacy"] for run in (shared, masked))
    assert ours["dropped"] == theirs["dropped"] > 0 and theirs["restarts"] > 0
    sent = [each for _, method, arguments, _ in wire.seen if method == "deliver" for each in arguments[0]]
    assert sum(isinstance(each, Step) and each.public["step"] == "upload" for each in sent) == 8


@pytest.mark.parametrize(
    ("scenario", "overrides", "message"),
    [
        (
            "joint",
            {"markets.inside.rule": "least_variance"},
            'cannot be computed on shares.*nearest, "uniform"',
        ),
        ("joint", {"markets.inside.disclosure": "bids"}, 'nearest, "prices"'),
        ("joint", {"participants.two_layer_vpp.pays": "lowest"}, 'nearest, "highest"'),
        ("alliances", {"privacy.quantum_mw": 1e-15}, "Raise it to 1e-12"),
        ("alliances", {"privacy.markets": ["emm"]}, "Did you mean 'em'"),
    ],
)
@pytest.mark.filterwarnings("ignore::gridbid.InputWarning")
def test_what_cannot_be_computed_is_named_with_the_nearest_that_can(scenario, overrides, message):
    with pytest.raises(InputError, match=message):
        make_plan(scenario, MPC | overrides)


def test_the_quantum_grows_with_the_market_and_is_stored(tmp_path):
    run = play(town(demand_mw=9000), tmp_path, mode="mpc")
    assert run.plan().scenario.privacy.quantum_mw == 1e-8
