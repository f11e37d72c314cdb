"""The threshold rule for a battery: buy at prices that are usually low, sell at those usually high."""

import numpy as np

from gridbid.assets.battery import Physics, step
from gridbid.core.arrays import Array

LOW_QUANTILE, HIGH_QUANTILE = 0.2, 0.85


def break_even(battery: Physics, bought_at: Array) -> Array:
    """The selling price that repays a purchase, its losses and its wear."""
    return bought_at / (battery.charge_efficiency * battery.discharge_efficiency) + battery.wear_per_mwh


def rule_trades(battery: Physics, usual: Array, price: Array) -> Array:
    """1 to sell at full power, -1 to buy, else 0, for each price [replica, period] beside the usual day."""
    low, high = np.quantile(usual, [LOW_QUANTILE, HIGH_QUANTILE], axis=-1, keepdims=True)
    return np.where(price <= low, -1.0, price >= np.maximum(high, break_even(battery, low)))


def rule_offers(battery: Physics, stored_mwh: Array, usual: Array, hours: float) -> tuple[Array, Array]:
    """The rule's day at the usual prices as a day-ahead order: price and signed MW, [replica, period].

    A sale asks what its energy usually costs, and a purchase bids what its energy usually earns.
    """
    low, high = np.quantile(usual, [LOW_QUANTILE, HIGH_QUANTILE], axis=-1, keepdims=True)
    power_mw = rule_trades(battery, usual, usual) * battery.power_mw
    for period in range(usual.shape[1]):
        stored_mwh, power_mw[:, period], _ = step(battery, stored_mwh, power_mw[:, period], hours)
    worth = (high - battery.wear_per_mwh) * battery.charge_efficiency * battery.discharge_efficiency
    return np.where(power_mw > 0, break_even(battery, low), worth), power_mw
