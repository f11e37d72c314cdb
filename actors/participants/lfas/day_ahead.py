"""The VPP's bid in a day-ahead energy auction."""

import numpy as np

from gridbid.actors.participants.portfolio.bids import within_store
from gridbid.assets.battery import Physics, break_even, worth_buying
from gridbid.assets.curves import NO_STORE
from gridbid.core.arrays import Array
from gridbid.market.messages import Bid
from gridbid.market.storage_limits import CAPACITY, CHARGE_EFFICIENCY, STORED


def day_ahead_offers(
    battery: Physics, power_mw: Array, site_mw: Array, price: Array, floor: float, cap: float
) -> Bid:
    """Two blocks a period: the site, and the battery's planned trade at its break-even price.

    Surplus PV sells at any price from 0 and load buys at any price. The battery sells down to what
    it expects to pay for the energy, and buys up to what it expects the energy to fetch.
    """
    sells_above = break_even(battery, price.min(-1, keepdims=True))
    buys_below = worth_buying(battery, price.max(-1, keepdims=True))
    # A trade planned for another reason, such as room for load following, still clears at the forecast.
    limit = np.where(power_mw > 0, np.minimum(sells_above, price), np.maximum(buys_below, price))
    site_limit = np.where(site_mw > 0, 0.0, cap)
    return {
        "price": np.clip(np.stack(np.broadcast_arrays(site_limit, limit), -1), floor, cap),
        "quantity_mw": np.stack(np.broadcast_arrays(site_mw, power_mw), -1),
    }


def within_charge(bid: Bid, store: Array, floor: float, market_keeps_limits: bool) -> Bid:
    """The battery buys only what it can store.

    A market can keep a store's limits on a member's net award, which is the battery's only where there is
    no site. Any other battery bids a path that its charge allows, and takes any price for the sales that
    make room for a later purchase.
    """
    site_mw, power_mw = np.moveaxis(bid["quantity_mw"], -1, 0)
    linked = market_keeps_limits & ~site_mw.any(2, keepdims=True)
    path_mw = within_store(store, power_mw.copy(), np.full(power_mw.shape, np.nan))
    room_mw = np.maximum(store[..., CAPACITY] - store[..., STORED], 0) / store[..., CHARGE_EFFICIENCY]
    needs_room = (path_mw < 0) & (np.maximum(-path_mw, 0).cumsum(2) > room_mw[..., None] + 1e-9)
    makes_room = (path_mw > 0) & (needs_room[..., ::-1].cumsum(2)[..., ::-1] > 0)
    price = bid["price"].copy()
    price[makes_room & ~linked, 1] = floor
    bid = {"price": price, "quantity_mw": np.stack([site_mw, np.where(linked, power_mw, path_mw)], -1)}
    return bid | {"storage": np.where(linked, store, NO_STORE)} if market_keeps_limits else bid
