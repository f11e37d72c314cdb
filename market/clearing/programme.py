"""The programme of an auction that no merit order can clear.

Its columns are the orders: energy, the network's own, and reserve. Its rows are those of the network, each
product's need, and the capacity of each bidder that offers more than it has.
"""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.auctions import Bids, gather, store_range
from gridbid.market.clearing.merit import (
    BACKSTOP,
    MUST_BUY,
    MUST_SELL,
    NETWORK,
    OUTSIDE,
    SELL,
    kernel,
    lean_kernel,
    put,
)
from gridbid.market.clearing.simplex import VARIABLE
from gridbid.market.network.dc import FORCED, MW, PRICE, SLOPE, Limits

PENALTY = 4096.0  # the price of leaving a minimum unmet, in spans of the book's prices
TIE = 2e-13  # prices closer than this share of that span are equal
PRICE_ERROR = 1e-7  # the tolerance of HiGHS, and the gap within which prices tie there and among slopes


class Reserves(NamedTuple):
    """`book.Reserve`, and the arrays for its outcome. Without reserve there are no products."""

    price: Array  # [bidder, replica, period, block]
    quantity_mw: Array
    slope: Array
    holder: IntArray  # [bidder]
    product: IntArray  # [block]
    capacity_mw: Array  # [bidder, replica, period]
    need_mw: Array  # [replica, period, product]
    price_cap: Array  # [product]
    award_mw: Array  # [bidder, replica, period, block]
    cleared_price: Array  # [replica, period, product]
    short_mw: Array  # [replica, period, product]


class CoupledAuction(NamedTuple):
    """One auction, ready to solve."""

    orders: AnyArray  # a reserve order's `node` is its product
    energy: int  # how many of the orders are for energy, with the network's own
    floor: float
    ceiling: float
    replica: int
    period: int


class Rows(NamedTuple):
    """What says which rows an order enters."""

    shift: Array  # these four as in `Limits`
    nudge: Array
    island: IntArray
    islands: int
    capacity_row: IntArray  # [bidder], or 0 where it has none
    products: int


@lean_kernel
def _join_network(bids: Bids, limits: Limits, space: AnyArray, count: int, floor: float) -> int:
    """Put a backstop at every root, and then the network's own orders. Returns the new count."""
    wanted = 0.0
    if count and space[count - 1]["owner"] == OUTSIDE:
        count -= 1
        wanted = space[count]["quantity"]
    for own in limits.own:
        wanted += 2 * own[MW] * own[FORCED]
    for root in limits.roots:
        if bids.backstop and wanted > 0:
            put(space[count], bids.price_cap, 0.0, wanted, BACKSTOP, root, OUTSIDE, 0)
            count += 1
    for at, own in enumerate(limits.own):
        price, slope, rank = (floor, 0.0, MUST_SELL) if own[FORCED] else (own[PRICE], own[SLOPE], SELL)
        put(space[count], price, slope, own[MW], rank, len(limits.island) + at, NETWORK, at)
        count += 1
    return count


@kernel
def open_auction(
    bids: Bids, reserves: Reserves, limits: Limits, award_mw: Array, index: int, space: AnyArray
) -> CoupledAuction:
    replica, period = divmod(index, bids.demand_mw.shape[1])
    energy, floor, ceiling = gather(bids, award_mw, replica, period, space)
    if len(limits.own) or len(limits.roots) > 1:
        energy = _join_network(bids, limits, space, energy, floor)
    count = energy
    for bidder in range(min(len(bids.storage), len(reserves.capacity_mw))):
        at = bidder, replica, period
        reserves.capacity_mw[at] = min(reserves.capacity_mw[at], store_range(bids, award_mw, *at)[1])
    for product in range(len(reserves.price_cap)):
        need = reserves.need_mw[replica, period, product]
        if need > 0:
            for bidder in range(len(reserves.price)):
                for block in range(len(reserves.product)):
                    quantity = reserves.quantity_mw[bidder, replica, period, block]
                    if quantity > 0 and reserves.product[block] == product:
                        price = reserves.price[bidder, replica, period, block]
                        slope = reserves.slope[bidder, replica, period, block] if len(reserves.slope) else 0.0
                        put(space[count], price, slope, quantity, SELL, product, bidder, block)
                        count += 1
            put(space[count], reserves.price_cap[product], 0.0, need, BACKSTOP, product, OUTSIDE, 0)
            count += 1
    return CoupledAuction(space[:count], energy, floor, ceiling, replica, period)


@lean_kernel
def _bound(variable: AnyArray, low: float, high: float, cost: float) -> None:
    variable["low"], variable["high"], variable["cost"] = low, high, cost


@kernel
def formulate(auction: CoupledAuction, reserves: Reserves, limits: Limits) -> tuple[AnyArray, Rows, float]:
    """The variables (columns, then rows), what ties the two together, and the price gap of a tie."""
    orders, products, count = auction.orders, len(reserves.price_cap), len(limits.low_mw)
    bidders, span = len(reserves.capacity_mw), 1.0 + abs(auction.ceiling) + abs(auction.floor)
    variables = np.empty(len(orders) + count + products + bidders, VARIABLE)
    offered, capacity_row = np.zeros(bidders), np.zeros(bidders, np.int64)
    for product in range(products):
        span += abs(reserves.price_cap[product])
    for i in range(len(orders)):
        order = orders[i]
        penalty = -PENALTY if order["rank"] == MUST_SELL else PENALTY if order["rank"] == MUST_BUY else 0.0
        low, high = min(order["quantity"], 0.0), max(order["quantity"], 0.0)
        _bound(variables[i], low, high, order["price"] + penalty * span)
        if 0 <= order["owner"] < bidders:
            offered[reserves.holder[order["owner"]]] += high
    rows = variables[len(orders) :]
    for row in range(count):
        _bound(rows[row], limits.low_mw[row], limits.high_mw[row], 0.0)
    for product in range(products):
        need = max(reserves.need_mw[auction.replica, auction.period, product], 0.0)
        _bound(rows[count], need, need, 0.0)
        count += 1
    for bidder in range(bidders):
        capacity = max(reserves.capacity_mw[bidder, auction.replica, auction.period], 0.0)
        if offered[bidder] > capacity:
            _bound(rows[count], -np.inf, capacity, 0.0)
            capacity_row[bidder] = count
            count += 1
    for bidder in range(bidders):
        capacity_row[bidder] = capacity_row[reserves.holder[bidder]]
    return (
        variables[: len(orders) + count],
        Rows(limits.shift, limits.nudge, limits.island, limits.islands, capacity_row, products),
        TIE * span,
    )


@lean_kernel
def lay_out(auction: CoupledAuction, rows: Rows, columns: IntArray, kept: IntArray, matrix: Array) -> None:
    """Write these columns into a matrix of zeros, whose rows are some of the network's and all the rest.

    `columns` and `kept`, the network's rows, are positions among the variables. The matrix's extra, last
    column is the simplex's nudge. A trace of free energy at every node, and of each reserve, picks the lowest
    prices on a block's edge.
    """
    shift, capacity_row = rows.shift, rows.capacity_row
    first, left_out = len(auction.orders), shift.shape[1] - len(kept)
    for at in range(len(columns)):
        order = auction.orders[columns[at]]
        if columns[at] < auction.energy:
            for row in range(len(kept)):
                matrix[row, at] = shift[order["node"], kept[row] - first]
        else:
            matrix[len(kept) + order["node"], at] = 1.0
        if 0 <= order["owner"] < len(capacity_row) and capacity_row[order["owner"]]:
            matrix[capacity_row[order["owner"]] - left_out, at] = 1.0
    for row in range(len(kept) + rows.products):
        matrix[row, len(columns)] = rows.nudge[kept[row] - first] if row < len(kept) else 1.0
