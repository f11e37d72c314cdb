import numpy as np
from numpy.testing import assert_allclose

from gridbid.assets.battery import Physics
from gridbid.policies.planning.storage_rule import error_margins, rule_offers, rule_trades

BATTERY = Physics(1.0, 2.0, 0.8, 1.0, wear_per_mwh=5.0)
USUAL = np.array([[40.0] * 6 + [70] * 13 + [120] * 5])


def test_it_buys_low_and_sells_high():
    assert rule_trades(BATTERY, USUAL, np.array([[40, 41, 119, 120]])).tolist() == [[-1, 0, 0, 1]]


def test_it_does_not_sell_below_what_losses_and_wear_cost():
    assert rule_trades(BATTERY, np.full((1, 24), 40.0), np.array([[54, 55]])).tolist() == [[0, 1]]


def test_its_orders_fit_the_battery_and_carry_prices():
    price, power = rule_offers(BATTERY, np.zeros(1), USUAL, 1)
    assert_allclose(power[0], [-1, -1, -0.5] + [0] * 16 + [1, 1, 0, 0, 0], atol=1e-12)
    assert_allclose(price[0, [0, 19]], [(120 - 5) * 0.8, 40 / 0.8 + 5])


def test_margins_are_the_largest_shortage_and_surplus_still_to_come():
    kept, free = error_margins(np.array([[[1.0, -3, 1], [2, 2, -1]]]), 0.5)
    assert_allclose([kept[0], free[0]], [[0.5, 1, 0.5], [1.5, 0.5, 0.5]])


def test_its_orders_leave_the_margins_alone():
    _, power = rule_offers(BATTERY, np.zeros(1), USUAL, 1, (np.full((1, 24), 0.3), np.full((1, 24), 0.8)))
    assert_allclose(power[0], [-1, -0.5] + [0] * 17 + [0.9, 0, 0, 0, 0], atol=1e-12)
