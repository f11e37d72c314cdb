"""The threshold rule for a battery: buy at prices that are usually low, sell at those usually high."""

import numpy as np

from gridbid.assets.battery import Physics, break_even, limits, step, worth_buying
from gridbid.core.arrays import Array

LOW_QUANTILE, HIGH_QUANTILE = 0.2, 0.85


def rule_trades(battery: Physics, usual: Array, price: Array) -> Array:
    """1 to sell at full power, -1 to buy, else 0, for each price [replica, period] beside the usual day."""
    low, high = np.quantile(usual, [LOW_QUANTILE, HIGH_QUANTILE], axis=-1, keepdims=True)
    return np.where(price <= low, -1.0, price >= np.maximum(high, break_even(battery, low)))


def error_margins(errors_mw: Array, hours: float) -> tuple[Array, Array]:
    """The energy to keep in store and the room to keep free, in each [replica, period].

    They are the largest net shortage and surplus from that period to the day's end, among past
    `errors_mw` [replica, day, period] in a flow that the battery makes up. A surplus is positive.
    """
    to_come_mwh = hours * np.cumsum(errors_mw[..., ::-1], -1)[..., ::-1]
    return np.maximum(-to_come_mwh.min(1), 0.0), np.maximum(to_come_mwh.max(1), 0.0)


def rule_offers(
    battery: Physics,
    stored_mwh: Array,
    usual: Array,
    hours: float,
    margins: tuple[Array, Array] | None = None,
) -> tuple[Array, Array]:
    """The rule's day at the usual prices as a day-ahead order: price and signed MW, [replica, period].

    A sale asks what its energy usually costs, and a purchase bids what its energy usually earns. No trade
    reaches into the `margins`, which are those of `error_margins`.
    """
    low, high = np.quantile(usual, [LOW_QUANTILE, HIGH_QUANTILE], axis=-1, keepdims=True)
    power_mw = rule_trades(battery, usual, usual) * battery.power_mw
    kept_mwh, free_mwh = margins or np.zeros((2, *usual.shape))
    for period in range(usual.shape[1]):
        kept, top = kept_mwh[:, period], battery.energy_mwh - free_mwh[:, period]
        wanted_mw = power_mw[:, period].clip(*limits(battery, stored_mwh - kept, top - kept, hours))
        stored_mwh, power_mw[:, period], _ = step(battery, stored_mwh, wanted_mw, hours)
    asks: Array = break_even(battery, low)
    worth: Array = worth_buying(battery, high)
    return np.where(power_mw > 0, asks, worth), power_mw
