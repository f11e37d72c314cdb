from datetime import UTC, datetime
from types import SimpleNamespace

import numpy as np
import pytest

from gridbid.core.clock import Clock
from gridbid.core.draws import keys_for
from gridbid.core.errors import InputError
from gridbid.core.settings import validate
from gridbid.market.balancing import Balancing, BalancingSettings, balance
from gridbid.market.base import MarketSpec, Roster

CLOCK = Clock(datetime(2021, 7, 1, tzinfo=UTC), 10)


def market(members=2, replicas=1, **settings):
    rosters = {"vpps": Roster(members, np.zeros(members, int))}
    keys = keys_for(0, "rt", range(1), range(replicas))[0]
    made = Balancing(
        MarketSpec("rt", validate(BalancingSettings, settings), rosters, range(replicas), keys, CLOCK, 0)
    )
    made.others = {"em": SimpleNamespace(demand=lambda window: np.full((replicas, window.periods), 10.0))}
    return made


def hold(rt, day=0, **bid):
    """One day's call and award."""
    exchange = rt.run(rt.windows(day)[0])
    call = next(exchange).messages["vpps"]
    return call, exchange.send({"vpps": bid}).messages["vpps"]


def all_day(*each, periods=24):
    return np.array(each, float)[:, None, None].repeat(periods, 2)


@pytest.mark.parametrize("minutes", [30, 60])
def test_a_shortfall_pays_the_penalty_and_a_surplus_earns_nothing(minutes):
    rt = market(minutes=minutes)
    hold(rt, deviation_mw=all_day(-0.5, 0.2, periods=1440 // minutes))
    lines = rt.accounts["vpps"].lines
    assert lines["cash_rt"][:, 0] == pytest.approx([-0.5 * 400 * 24, 0])
    assert lines["mwh_rt"][:, 0] == pytest.approx([12, -4.8])


def test_the_cost_of_balancing_is_shared_as_worked_by_hand():
    # Short 0.6, long 0.2, load over by 0.4: 0.8 MW are lacking, and 0.5 MW of reserve are held.
    readings = np.array([[-0.6, 0.2], [0.3, 0.2], [0.1, 0.2]])[..., None, None]
    own, system = balance(readings, np.array([[0.4]]), 400.0, 0.0, 200.0, True)
    price = (0.5 * 200 + 0.3 * 400) / (0.6 + 0.4)
    assert own[..., 0, 0] == pytest.approx(np.array([[price, 0], [0.1, 0.2], [0.2, 0]]))
    assert system[:, 0, 0] == pytest.approx([price, 0.5, 0.4 * price, 0])


@pytest.mark.parametrize("penalty", ["fixed", "cost"])
def test_money_and_energy_sum_to_zero(penalty):
    scenarios = [{"probability": 0.5, "load": 1.1}, {"probability": 0.5, "load": 0.95}]
    rt = market(3, 8, penalty=penalty, call_reserve=True, scenarios=scenarios, surplus_per_mwh=30)
    deviation, held, deliverable = np.random.default_rng(0).random((3, 3, 8, 24))
    hold(rt, deviation_mw=deviation - 0.6, reserve_mw=held, deliverable_mw=deliverable * held)
    assert rt.accounts["vpps"].lines["cash_rt_undelivered"].sum() < 0
    for kind in ("cash_", "mwh_"):
        books = (rt.accounts["vpps"].lines, rt.outside.lines)
        total = sum(
            values.sum(0) for lines in books for line, values in lines.items() if line.startswith(kind)
        )
        assert total == pytest.approx(0, abs=1e-8)


def test_scenarios_come_as_often_as_their_probabilities():
    rt = market(1, 4000, minutes=1440, scenarios=[{"probability": p} for p in (0.1, 0.6, 0.3)])
    call, _ = hold(rt)
    assert np.bincount(call.public["scenario"]) / 4000 == pytest.approx([0.1, 0.6, 0.3], abs=0.025)


@pytest.mark.parametrize("reading", [all_day(np.nan, -1), np.ones((2, 3))])
def test_an_invalid_reading_is_recorded_and_charges_nothing(reading):
    rt = market()
    _, award = hold(rt, deviation_mw=reading)
    assert not award.own["award_mw"][0].any()
    assert "public/rejected_readings" in [block.table for block in rt.records.drain()]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scenarios": [{"probability": 0.5}]}, "sum to 0.5"),
        ({"scenarios": [{"probability": 1, "solar": [1, 2]}]}, "scenarios.0.solar"),
        ({"call_reserve": True, "penalty_per_mwh": 100}, "called_per_mwh"),
    ],
)
def test_bad_settings_are_named(settings, words):
    with pytest.raises(InputError, match=words):
        validate(BalancingSettings, settings)
