"""Every message of a run is recorded as it crosses the wire, with each alliance in a slice of its own."""

import pickle

import numpy as np
import pytest
from sliced import Wire, run_sliced

from gridbid.market.messages import Award, Call, DayEnd

ME, RIVAL = 2, 1  # the slots of VPP1 and CDG; 0 is the operator
SECRET = 61.803398875
SPELLINGS = [np.array(SECRET, order).tobytes() for order in ("<f8", ">f8")]  # in an array, and as a float
RIVALS = "participants.alliances.members.CDG"


def record(out, overrides, wire=None):
    wire = wire or Wire()
    run_sliced("alliances", out, {"days": 6, "replicas": 2, **overrides}, wire=wire)
    return wire


def received(wire, slot):
    return [
        message
        for at, method, arguments, _ in wire.seen
        if (at, method) == (slot, "deliver")
        for message in arguments[0]
    ]


def sent(wire, slot):
    return [answer for at, method, _, answer in wire.seen if (at, method) == (slot, "deliver") and answer]


def same(first, second):
    return repr(first) == repr(second)


@pytest.fixture(autouse=True)
def exact_reprs():
    with np.printoptions(threshold=10**9, floatmode="unique"):
        yield


@pytest.mark.parametrize("fidelity", ["recommended", "paper"])
def test_only_calls_bids_and_own_awards_cross_the_wire(tmp_path, fidelity):
    unit = {"capacity_mw": 0.8, "cost_per_mwh": SECRET, "emission_t_per_mwh": 0.5}
    wire = record(tmp_path, {"fidelity": fidelity, f"{RIVALS}.units": [unit, "fc"]})
    public = {
        "demand_mw",
        "price_floor",
        "price_cap",
        "last_price",
        "joint",
        "keeps_limits",
        "price",
        "scenario",
    }
    public |= {"called_per_mwh", "undelivered_per_mwh"}
    bids = {"price", "quantity_mw", "ramp_mw", "capacity_mw", "deviation_mw", "reserve_mw", "deliverable_mw"}
    for slot in range(1, 6):
        assert len(received(wire, slot)) == 6 * 9
        for message in received(wire, slot):
            assert type(message) in (Call, Award, DayEnd)
            assert set(message.public) <= public
            assert all(np.ndim(value) <= 2 for value in message.public.values())  # no axis of bidders
            assert all(len(rows) == 1 for rows in message.own.values())
        assert {name for bid in sent(wire, slot) for name in bid} <= bids
        assert not any(each in pickle.dumps((received(wire, slot), sent(wire, slot))) for each in SPELLINGS)


def scarce(price_level):
    """Demand that takes every offer, so that prices and awards do not depend on the rival's bid price."""
    return {
        "markets.em.demand_mw": 50,
        "markets.ceam.enabled": False,
        f"{RIVALS}.risk": price_level,
        f"{RIVALS}.learner": "truthful",
        f"{RIVALS}.units": [
            {"capacity_mw": 1.4, "cost_per_mwh": 120 + 50 * price_level, "emission_t_per_mwh": price_level}
        ],
    }


def test_a_rivals_secret_changes_nothing_that_an_alliance_receives(tmp_path):
    first, second = (record(tmp_path / str(level), scarce(level)) for level in (0.2, 0.9))
    assert not same(sent(first, RIVAL), sent(second, RIVAL))
    assert same(received(first, ME), received(second, ME))


def test_that_check_fails_where_bids_are_disclosed(tmp_path):
    disclosed = {"markets.em.disclosure": "bids"}
    first, second = (record(tmp_path / str(level), scarce(level) | disclosed) for level in (0.2, 0.9))
    assert not same(received(first, ME), received(second, ME))


def test_an_actor_is_shipped_its_own_secrets_only(tmp_path):
    shipped = {}

    class Customs(Wire):
        def install(self, slot, make, *arguments):
            shipped[slot] = pickle.dumps([each for each in arguments if each is not self])
            super().install(slot, make, *arguments)

    record(tmp_path, {f"{RIVALS}.units": [{"capacity_mw": 0.8, "cost_per_mwh": SECRET}]}, Customs())
    assert [slot for slot, cargo in shipped.items() if any(each in cargo for each in SPELLINGS)] == [RIVAL]
