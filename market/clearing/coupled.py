"""Auctions that no merit order can clear: a congested mesh, or energy and reserve together.

The programme's columns are the orders, energy first. Its rows are the energy balance, the limited lines,
each product's need, and the capacity of each bidder that offers more than it has.
"""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.auctions import Bids, Results, gather, settle, store_range
from gridbid.market.clearing.merit import (
    BACKSTOP,
    CRUMB,
    MUST_BUY,
    MUST_SELL,
    OUTSIDE,
    SELL,
    fill,
    kernel,
    put,
)
from gridbid.market.clearing.simplex import VARIABLE, solve
from gridbid.market.clearing.ties import share_ties
from gridbid.market.network.dc import Limits

DENSE_CELLS, DENSE_ORDERS = 400_000, 3000  # beyond either, a sparse solver is faster
TIED_CELLS = 20_000_000  # beyond this, ties stay as the solver left them
PENALTY = 4096.0  # the price of leaving a minimum unmet, in spans of the book's prices
TIE = 2e-13  # prices closer than this share of that span are equal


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
    energy: int  # how many of the orders are for energy
    floor: float
    ceiling: float
    replica: int
    period: int


@kernel
def open_auction(
    bids: Bids, reserves: Reserves, award_mw: Array, index: int, space: AnyArray
) -> CoupledAuction:
    replica, period = divmod(index, bids.demand_mw.shape[1])
    energy, floor, ceiling = gather(bids, award_mw, replica, period, space)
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


@kernel
def _fits(orders: AnyArray, limits: Limits, injection: Array) -> bool:
    slack_mw = 0.0
    for node in range(len(injection)):
        injection[node] = 0.0
    for i in range(len(orders)):
        injection[orders[i]["node"]] += orders[i]["award"]
        slack_mw += 4 * CRUMB * abs(orders[i]["award"])
    for line in range(len(limits.limit_mw)):
        flow = 0.0
        for node in range(len(injection)):
            flow += limits.shift[line, node] * injection[node]
        if abs(flow) > limits.limit_mw[line] + slack_mw:
            return False
    return True


@kernel
def _bound(variable: AnyArray, low: float, high: float, cost: float) -> None:
    variable["low"], variable["high"], variable["cost"] = low, high, cost


@kernel
def formulate(
    auction: CoupledAuction, reserves: Reserves, limit_mw: Array
) -> tuple[AnyArray, IntArray, float]:
    """The variables (columns, then rows), each bidder's capacity row or 0, and the price gap of a tie."""
    orders, products = auction.orders, len(reserves.price_cap)
    bidders, span = len(reserves.capacity_mw), 1.0 + abs(auction.ceiling) + abs(auction.floor)
    variables = np.empty(len(orders) + 1 + len(limit_mw) + products + bidders, VARIABLE)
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
    _bound(rows[0], 0.0, 0.0, 0.0)
    for line in range(len(limit_mw)):
        _bound(rows[1 + line], -limit_mw[line], limit_mw[line], 0.0)
    count = 1 + len(limit_mw)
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
    return variables[: len(orders) + count], capacity_row, TIE * span


@kernel
def _write_column(
    auction: CoupledAuction, i: int, shift: Array, capacity_row: IntArray, matrix: Array, at: int
) -> None:
    order = auction.orders[i]
    if i < auction.energy:
        matrix[0, at] = 1.0
        for line in range(len(shift)):
            matrix[1 + line, at] = shift[line, order["node"]]
    else:
        matrix[1 + len(shift) + order["node"], at] = 1.0
    if 0 <= order["owner"] < len(capacity_row) and capacity_row[order["owner"]]:
        matrix[capacity_row[order["owner"]], at] = 1.0


@kernel
def is_small(columns: int, variables: int) -> bool:
    return columns <= DENSE_ORDERS and (variables - columns) * columns <= DENSE_CELLS


@kernel
def _suits_simplex(orders: AnyArray, variables: AnyArray) -> bool:
    flat = True
    for i in range(len(orders)):
        flat &= orders[i]["slope"] == 0
    return flat and is_small(len(orders), len(variables))


@kernel
def lay_out(
    auction: CoupledAuction, variables: AnyArray, shift: Array, capacity_row: IntArray, products: int
) -> Array:
    """The programme as a dense tableau, with its nudge."""
    columns = len(auction.orders)
    tableau = np.zeros((len(variables) - columns, columns + 1))
    for i in range(columns):
        _write_column(auction, i, shift, capacity_row, tableau, i)
    # A trace of free energy at every node and of each reserve picks the lowest prices on a block's edge.
    tableau[0, columns] = 1.0
    for line in range(len(shift)):
        for node in range(shift.shape[1]):
            tableau[1 + line, columns] += shift[line, node] / shift.shape[1]
    for product in range(products):
        tableau[1 + len(shift) + product, columns] = 1.0
    return tableau


@kernel
def award(
    auction: CoupledAuction, variables: AnyArray, shift: Array, capacity_row: IntArray, tie: float
) -> None:
    """Give the orders their solved values, with ties shared."""
    orders, rows = auction.orders, variables[len(auction.orders) :]
    chosen, count, costless = np.empty(len(orders), np.int64), 0, 0
    for i in range(len(variables)):
        costless += abs(variables[i]["cost"]) <= tie
    for i in range(len(orders)):
        orders[i]["award"] = variables[i]["value"]
        if abs(variables[i]["cost"]) <= tie and orders[i]["slope"] == 0:
            chosen[count] = i
            count += 1
    # A basis has one costless variable a row. With no more than that, the answer is the only one.
    if count < 2 or costless <= len(rows) or count * len(rows) > TIED_CELLS:
        return
    matrix, room = np.zeros((len(rows), count)), np.zeros((len(rows), 3))
    for row in range(len(rows)):
        if abs(rows[row]["cost"]) <= tie:
            room[row, 0], room[row, 1] = (
                rows[row]["low"] - rows[row]["value"],
                rows[row]["high"] - rows[row]["value"],
            )
    for j in range(count):
        _write_column(auction, chosen[j], shift, capacity_row, matrix, j)
    share_ties(orders, chosen[:count], matrix, room)


@kernel
def close_auction(
    auction: CoupledAuction,
    variables: AnyArray,
    shift: Array,
    reserves: Reserves,
    tie: float,
    node_price: Array,
) -> None:
    """Turn the rows' duals into nodal prices, and record the reserve."""
    orders, rows = auction.orders, variables[len(auction.orders) :]
    replica, period = auction.replica, auction.period
    # Where a minimum gives way, its penalty sets a price that nobody named.
    low, high = -np.inf, np.inf
    for i in range(auction.energy):
        forced = orders[i]["rank"] == MUST_SELL or orders[i]["rank"] == MUST_BUY
        if forced and abs(variables[i]["cost"]) < PENALTY / 16 * (1 + auction.ceiling - auction.floor):
            low, high = auction.floor, auction.ceiling
    for node in range(len(node_price)):
        price = rows[0]["cost"]
        for line in range(len(shift)):
            price += rows[1 + line]["cost"] * shift[line, node]
        node_price[node] = price
    # Shed the rounding, so that an order at the margin sees exactly its own price.
    found = exact = 0.0
    for i in range(auction.energy):
        if abs(node_price[orders[i]["node"]] - orders[i]["price"]) <= tie:
            found, exact = node_price[orders[i]["node"]], orders[i]["price"]
    for node in range(len(node_price)):
        node_price[node] = min(max(node_price[node] - found + exact, low), high) + 0.0
    for product in range(len(reserves.price_cap)):
        needed = reserves.need_mw[replica, period, product] > 0
        price = min(rows[1 + len(shift) + product]["cost"], reserves.price_cap[product]) + 0.0
        reserves.cleared_price[replica, period, product] = price if needed else np.nan
    for i in range(auction.energy, len(orders)):
        if orders[i]["owner"] == OUTSIDE:
            reserves.short_mw[replica, period, orders[i]["node"]] = orders[i]["award"]
        else:
            reserves.award_mw[orders[i]["owner"], replica, period, orders[i]["block"]] = orders[i]["award"]


@kernel
def clear_coupled(
    bids: Bids, reserves: Reserves, limits: Limits, results: Results, space: AnyArray, first: int
) -> int:
    """Clear the auctions from the `first` on. Returns the index of one that it passes up, or their count."""
    node_price, products = np.empty(limits.shift.shape[1]), len(reserves.price_cap)
    for index in range(first, bids.demand_mw.size):
        auction = open_auction(bids, reserves, results.award_mw, index, space)
        energy, uncoupled = auction.orders[: auction.energy], False
        if not products:
            level = fill(energy, 0.0)
            uncoupled = _fits(energy, limits, node_price)
            for node in range(len(node_price)):
                node_price[node] = level
        if not uncoupled:
            variables, capacity_row, tie = formulate(auction, reserves, limits.limit_mw)
            if not _suits_simplex(auction.orders, variables):
                return index
            if not solve(lay_out(auction, variables, limits.shift, capacity_row, products), variables)[0]:
                return index
            award(auction, variables, limits.shift, capacity_row, tie)
            close_auction(auction, variables, limits.shift, reserves, tie, node_price)
        settle(energy, node_price, auction.replica, auction.period, results)
    return bids.demand_mw.size
