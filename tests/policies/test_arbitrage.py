import itertools

import highspy
import numpy as np
import pytest

from gridbid.assets.battery import Physics, step
from gridbid.core.errors import InputError
from gridbid.policies.planning.arbitrage import best_schedule


def test_it_never_burns_energy_at_a_negative_price():
    schedule = best_schedule(Physics(10, 10, 0.9, 0.9), np.array([-100.0]), 1.0, 10.0)
    assert schedule.power_mw.tolist() == [0] and schedule.profit == 0


@pytest.mark.parametrize("steps", [1, 4, 12])
def test_money_is_the_same_at_any_step(steps):
    assert best_schedule(Physics(8, 8), np.full(steps, 50.0), 1 / steps, 8.0).profit == pytest.approx(400)


def test_a_cycle_by_hand():
    battery = Physics(10, 20, 0.9, 0.9, wear_per_mwh=5)
    schedule = best_schedule(battery, np.array([20.0, 100.0]), 1.0, 0.0)
    assert schedule.power_mw == pytest.approx([-10, 8.1])
    assert schedule.profit == pytest.approx(8.1 * 95 - 200)


def test_behind_a_meter_it_stores_surplus_for_the_evening():
    sell, buy, site = np.full(2, 50.0), np.full(2, 300.0), np.array([0.003, -0.002])
    schedule = best_schedule(Physics(0.005, 0.01), sell, 1.0, 0.0, buy_price=buy, site_mw=site)
    assert schedule.power_mw == pytest.approx([-0.002, 0.002])
    assert schedule.profit == pytest.approx(0.5)


def test_export_dearer_than_import_is_refused():
    with pytest.raises(ValueError, match="export pays more"):
        best_schedule(Physics(1, 1), np.array([90.0]), 1.0, 1.0, buy_price=np.array([10.0]))


def test_it_ends_as_full_as_asked_or_as_it_can():
    for final, reached in [(1.5, 1.5), (9, 2)]:
        schedule = best_schedule(Physics(1, 9), np.array([5.0, 9.0]), 1.0, 0.0, final_mwh=final)
        assert schedule.stored_mwh[-1] == pytest.approx(reached)


@pytest.mark.parametrize("seed", range(6))
def test_the_battery_can_follow_it_and_no_tried_schedule_earns_more(seed):
    battery, price = (
        Physics(1, 1.5, 0.9, 0.8, 0.02, wear_per_mwh=3),
        np.random.default_rng(seed).normal(0, 60, 5),
    )
    schedule = best_schedule(battery, price, 1.0, 1.0)
    tried = np.array([schedule.power_mw, *itertools.product([-1, -0.5, 0, 0.5, 1], repeat=5)])
    stored, profit = np.ones(len(tried)), np.zeros(len(tried))
    for period in range(5):
        stored, power, _ = step(battery, stored, tried[:, period], 1.0)
        profit += price[period] * power - 3 * np.maximum(power, 0)
        assert stored[0] == pytest.approx(schedule.stored_mwh[period], abs=1e-5)
    assert profit[0] == pytest.approx(schedule.profit, abs=1e-3)
    assert profit.max() <= schedule.profit + 1e-3


def test_a_missing_price_is_refused():
    with pytest.raises(InputError, match="finite price"):
        best_schedule(Physics(1, 1), np.array([1.0, np.nan]), 1.0, 0.0)


def test_it_solves_after_another_solver_has_fixed_highs_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 2)
    other.run()
    try:
        assert best_schedule(Physics(1, 1), [10, 30], 1, 0).profit == pytest.approx(20)
    finally:
        highspy.Highs.resetGlobalScheduler(True)
