import numpy as np
import pytest

from gridbid.actors.participants.lfas.dispatch import BatteryDispatch
from gridbid.assets.battery import Battery

FLOW = {"power_kw": 350, "energy_kwh": 700, "charge_efficiency": 1, "discharge_efficiency": 0.85}


def dispatch(replicas=1, steering=0.0, **battery):
    made = BatteryDispatch(Battery(**FLOW | battery), (1, replicas), 48, steering)
    made.orders.most_mw[:] = np.inf
    return made


def test_the_expert_rule_by_hand():
    battery = dispatch(initial_charge=1 / 7)
    battery.run(0, slice(0, 2), np.array([[[0.5, 0.0], [0.2, 0.4]]]))
    assert 1000 * battery.flows.held_mw[0, 0, :2] == pytest.approx(np.array([[170, 350], [85, 350]]))
    assert 1000 * battery.flows.stored_mwh[0, 0, :2] == pytest.approx([50, 50 + 70 - 10])
    assert 1000 * battery.throughput_mwh[0, 0] == pytest.approx(42.5 + 8.5)


def test_power_sold_as_energy_is_not_offered_again():
    battery = dispatch(power_kw=5000, energy_kwh=20_000)
    battery.orders.power_mw[:] = 4
    assert battery.offers(0, 0)[0, 0, 0] == pytest.approx([1, 9])
    assert battery.stored_mwh[0, 0] == 10


def test_offers_do_not_depend_on_this_or_any_later_signal():
    called = np.random.default_rng(0).uniform(0, 0.5, (2, 48, 2))
    called[1, :20] = called[0, :20]
    battery = dispatch(2, energy_kwh=200)
    battery.run(0, slice(0, 48), called)
    held = battery.flows.held_mw[0]
    assert np.array_equal(held[0, :21], held[1, :21]) and not np.array_equal(held[0, 21], held[1, 21])


@pytest.mark.parametrize("ageing", [{}, {"standing_loss_per_hour": 0.01, "fade_per_cycle": 0.01}])
def test_any_trade_and_calls_keep_the_charge_in_bounds_and_the_energy_whole(ageing):
    rng, battery = np.random.default_rng(1), dispatch(200, 0.5, charge_efficiency=0.9, **ageing)
    battery.orders.power_mw[:] = rng.uniform(-0.6, 0.6, (1, 200, 48))
    battery.orders.target_mwh[:, :100] = 0.3
    called = rng.dirichlet([0.2, 0.2, 0.2], (200, 48))[..., :2]
    battery.run(0, slice(0, 48), called)
    flows = battery.flows
    assert -1e-15 <= flows.stored_mwh.min() < 1e-3 and 0.68 < flows.stored_mwh.max() <= 0.7 + 1e-15
    given = ((flows.power_mw + flows.called_mw) * 0.5 + flows.loss_mwh).sum(2)
    assert given == pytest.approx(0.35 - battery.stored_mwh, abs=1e-12)
    if not ageing:  # any clipping would show as a loss beyond the two efficiencies
        charged = flows.delivered_mwh - (flows.power_mw + flows.called_mw) * 0.5
        assert flows.loss_mwh == pytest.approx(
            0.1 * charged + flows.delivered_mwh * (1 / 0.85 - 1), abs=1e-14
        )


def test_without_calls_it_runs_as_a_portfolios_battery(play):
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.8, "standing_loss_per_hour": 0.01}
    store = {"kind": "battery", "power_mw": 0.35, "energy_mwh": 0.7, **losses}
    firm = {"kind": "portfolio", "learner": "truthful", "assets": [store]}
    scenario = {"markets": {"energy": {"kind": "posted", "minutes": 30}}, "participants": {"firm": firm}}
    theirs = play(scenario=scenario, replicas=1).private("firm", "assets")
    battery = dispatch(**losses)
    assert theirs.stored_mwh.min() < 0.01 and theirs.stored_mwh.max() > 0.65
    for day, rows in theirs.groupby("day"):
        battery.orders.power_mw[:] = rows.setpoint_mw
        battery.run(day, slice(0, 48))
        assert battery.flows.power_mw[0, 0] == pytest.approx(rows.output_mw.tolist(), abs=1e-12)
        assert battery.flows.stored_mwh[0, 0] == pytest.approx(rows.stored_mwh.tolist(), abs=1e-12)
