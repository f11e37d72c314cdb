"""From a book's arrays to one auction's orders, and from its awards and prices back to arrays."""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import (
    BACKSTOP,
    BUY,
    CRUMB,
    DEMAND,
    MUST_BUY,
    MUST_SELL,
    ORDER,
    OUTSIDE,
    SELL,
    fill,
    kernel,
    lean_kernel,
    put,
)
from gridbid.market.storage_limits import STORED, net_range, stored_next


class Bids(NamedTuple):
    """A book as the kernels read it. An array that the book leaves out is empty. Node 0 is the root."""

    price: Array  # [bidder, replica, period, block]
    quantity_mw: Array
    slope: Array
    ramp_mw: Array  # [bidder, replica]
    min_mw: Array  # [bidder, replica, period]
    storage: Array  # [bidder, replica, 5]
    node: IntArray  # [bidder]
    demand_mw: Array  # [replica, period]
    demand_share: Array  # [node]
    price_cap: float
    backstop: bool


class Results(NamedTuple):
    """What the kernels write. Each starts at zero."""

    award_mw: Array  # [bidder, replica, period, block]
    paid_price: Array  # [bidder, replica, period]
    price: Array  # [replica, period, node]
    shed_mw: Array  # [replica, period, node]
    totals: Array  # [4, replica, period]: the demand's payment, the backstop's MW, unserved MW, rent
    own_mw: Array  # [replica, period, own order]: the awards of the network's own orders


@kernel
def order_space(bids: Bids) -> AnyArray:
    """Room for any one auction: a limit can split each block in two."""
    return np.empty(2 * bids.price.shape[0] * bids.price.shape[3] + len(bids.demand_share) + 1, ORDER)


@lean_kernel
def _narrow(orders: AnyArray, first: int, end: int, least_mw: float, most_mw: float) -> int:
    """Hold one bidder's orders to a net award between two limits. Returns their new end.

    What lies beyond a limit is cut off, and what must trade becomes an order of its own.
    """
    count = end - first
    if count == 1:
        low, high = min(orders[first]["quantity"], 0.0), max(orders[first]["quantity"], 0.0)
        orders[end] = orders[first]
        orders[first]["award"] = min(max(least_mw, low), high)
        orders[end]["award"] = min(max(most_mw, low), high)
    else:
        for i in range(first, end):
            orders[i + count] = orders[i]
        fill(orders[first:end], least_mw)
        fill(orders[end : end + count], most_mw)
    for i in range(first, end):
        free, forced = orders[i], orders[i + count]
        low, high, crumb = free["award"], forced["award"], CRUMB * abs(free["quantity"])
        selling = free["quantity"] > 0
        must = low if selling else high
        must = must if abs(must) > crumb else 0.0
        rest = (high if selling else low) - must
        forced["quantity"], forced["slope"], forced["rank"] = must, 0.0, MUST_SELL if selling else MUST_BUY
        free["quantity"] = rest if abs(rest) > crumb else 0.0
        free["price"] += free["slope"] * must
    kept = first
    for i in range(first, end + count):
        if orders[i]["quantity"] != 0:
            orders[kept] = orders[i]
            kept += 1
    return kept


@lean_kernel
def store_range(bids: Bids, award_mw: Array, bidder: int, replica: int, period: int) -> tuple[float, float]:
    """The net MW that a bidder's store allows, after its awards in the periods before."""
    store = bids.storage[bidder, replica]
    stored = store[STORED]
    for earlier in range(period if stored < np.inf else 0):
        net_mw = 0.0
        for block in range(award_mw.shape[3]):
            net_mw += award_mw[bidder, replica, earlier, block]
        stored = stored_next(store, stored, net_mw)
    return net_range(store, stored)


@lean_kernel
def gather(
    bids: Bids, award_mw: Array, replica: int, period: int, orders: AnyArray
) -> tuple[int, float, float]:
    """Write one auction's orders. Returns their count, and the lowest and the highest price in play.

    What must be sold is offered at that lowest price, and what must be bought is bid at the highest.
    """
    count, floor, ceiling = 0, bids.price_cap, bids.price_cap
    for bidder in range(bids.price.shape[0]):
        first, sold, bought, before = count, 0.0, 0.0, 0.0
        for block in range(bids.price.shape[3]):
            before += award_mw[bidder, replica, period - 1, block] if period else 0.0
            quantity = bids.quantity_mw[bidder, replica, period, block]
            if quantity != 0:
                price = bids.price[bidder, replica, period, block]
                slope = bids.slope[bidder, replica, period, block] if len(bids.slope) else 0.0
                rank = SELL if quantity > 0 else BUY
                put(orders[count], price, slope, quantity, rank, bids.node[bidder], bidder, block)
                count += 1
                sold, bought = sold + max(quantity, 0.0), bought + min(quantity, 0.0)
                floor = min(floor, price + slope * min(quantity, 0.0))
                ceiling = max(ceiling, price) if quantity < 0 else ceiling
        least, most = bought, sold
        if len(bids.ramp_mw) and period:
            least, most = before - bids.ramp_mw[bidder, replica], before + bids.ramp_mw[bidder, replica]
        if len(bids.min_mw):
            least = min(max(least, bids.min_mw[bidder, replica, period]), most)
        if len(bids.storage):
            low, high = store_range(bids, award_mw, bidder, replica, period)
            least, most = min(max(least, low), high), min(max(most, low), high)
        if count > first and (least > bought or most < sold):
            count = _narrow(orders, first, count, least, most)
    for node in range(len(bids.demand_share)):
        demand = bids.demand_mw[replica, period] * bids.demand_share[node]
        if demand != 0:
            put(
                orders[count], bids.price_cap, 0.0, -demand, BUY if demand > 0 else MUST_SELL, node, DEMAND, 0
            )
            count += 1
    wanted = 0.0
    for i in range(count):
        wanted -= min(orders[i]["quantity"], 0.0)
        if orders[i]["rank"] == MUST_SELL:
            orders[i]["price"] = floor
        elif orders[i]["rank"] == MUST_BUY:
            orders[i]["price"] = ceiling
    if bids.backstop and wanted > 0:
        put(orders[count], bids.price_cap, 0.0, 2 * wanted, BACKSTOP, 0, OUTSIDE, 0)
        count += 1
    return count, floor, ceiling


@lean_kernel
def settle(orders: AnyArray, node_price: Array, replica: int, period: int, results: Results) -> None:
    """Record one auction, with everyone paying or paid the price at their own node."""
    award_mw, paid_price, price, shed_mw, totals, _ = results
    traded, rent, net = False, 0.0, 0.0
    for i in range(len(orders)):
        order = orders[i]
        award, owner, local = order["award"], order["owner"], node_price[order["node"]]
        if owner == DEMAND:
            shed_mw[replica, period, order["node"]] = award - order["quantity"]
            totals[2, replica, period] += award - order["quantity"]
        if award != 0:
            traded = True
            rent += award * (node_price[0] - local)
            if owner == DEMAND:
                totals[0, replica, period] -= award * local
            elif owner == OUTSIDE:
                totals[1, replica, period] += award
            else:
                award_mw[owner, replica, period, order["block"]] += award
                net += award
        if owner >= 0 and (i + 1 == len(orders) or orders[i + 1]["owner"] != owner):
            paid_price[owner, replica, period] = local if net != 0 else 0.0
            net = 0.0
    totals[3, replica, period] = rent
    for node in range(len(node_price)):
        price[replica, period, node] = node_price[node] if traded else np.nan


@kernel
def clear_zones(bids: Bids, results: Results) -> None:
    """Every auction of a book with no line limits."""
    _clear_each(bids, results, order_space(bids), np.empty(1))


@lean_kernel
def _clear_each(bids: Bids, results: Results, space: AnyArray, node_price: Array) -> None:
    for replica in range(bids.demand_mw.shape[0]):
        for period in range(bids.demand_mw.shape[1]):
            orders = space[: gather(bids, results.award_mw, replica, period, space)[0]]
            node_price[0] = fill(orders, 0.0)
            settle(orders, node_price, replica, period, results)
