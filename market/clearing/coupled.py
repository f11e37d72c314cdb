"""Auctions that no merit order can clear: a congested mesh, islands, DC lines, or energy with reserve."""

import numpy as np

from gridbid.core.arrays import AnyArray, Array
from gridbid.market.clearing.auctions import Bids, Results, settle
from gridbid.market.clearing.dense import count_slopes, is_small, solve_dense, sum_rows
from gridbid.market.clearing.merit import CRUMB, MUST_BUY, MUST_SELL, OUTSIDE, fill, kernel, lean_kernel
from gridbid.market.clearing.programme import (
    PENALTY,
    PRICE_ERROR,
    CoupledAuction,
    Reserves,
    Rows,
    formulate,
    lay_out,
    open_auction,
)
from gridbid.market.clearing.ties import share_ties
from gridbid.market.network.dc import Limits

TIED_CELLS = 20_000_000  # beyond this, ties stay as the solver left them


@lean_kernel
def _fits(orders: AnyArray, limits: Limits, sums: Array) -> bool:
    slack_mw = 4 * CRUMB * sum_rows(orders, limits.shift, sums)
    for row in range(limits.islands, len(limits.low_mw)):
        if not limits.low_mw[row] - slack_mw <= sums[row] <= limits.high_mw[row] + slack_mw:
            return False
    return True


@kernel
def award(auction: CoupledAuction, variables: AnyArray, rows: Rows, tie: float) -> None:
    """Give the orders their solved values, with ties shared."""
    orders, sums = auction.orders, variables[len(auction.orders) :]
    chosen, count, costless = np.empty(len(orders), np.int64), 0, 0
    for i in range(len(variables)):
        costless += abs(variables[i]["cost"]) <= tie
    for i in range(len(orders)):
        orders[i]["award"] = variables[i]["value"]
        if abs(variables[i]["cost"]) <= tie and orders[i]["slope"] == 0:
            chosen[count] = i
            count += 1
    # A basis has one costless variable a row. With no more than that, the answer is the only one.
    if count < 2 or costless <= len(sums) or count * len(sums) > TIED_CELLS:
        return
    room, network = np.zeros((len(sums), 3)), np.empty(len(rows.nudge), np.int64)
    for row in range(len(network)):
        network[row] = len(orders) + row
    for row, each in enumerate(sums):
        if abs(each["cost"]) <= tie:
            room[row, 0], room[row, 1] = each["low"] - each["value"], each["high"] - each["value"]
    matrix = np.zeros((len(sums), count + 1))
    lay_out(auction, rows, chosen[:count], network, matrix)
    share_ties(orders, chosen[:count], matrix, room)


@lean_kernel
def _price_nodes(
    auction: CoupledAuction, variables: AnyArray, limits: Limits, tie: float, node_price: Array
) -> None:
    """Turn the duals of the network's rows into nodal prices."""
    orders, rows = auction.orders, variables[len(auction.orders) :]
    # Where a minimum gives way, its penalty sets a price that nobody named.
    low, high = -np.inf, np.inf
    for i in range(auction.energy):
        forced = orders[i]["rank"] == MUST_SELL or orders[i]["rank"] == MUST_BUY
        if forced and abs(variables[i]["cost"]) < PENALTY / 16 * (1 + auction.ceiling - auction.floor):
            low, high = auction.floor, auction.ceiling
    for node in range(len(node_price)):
        node_price[node] = 0.0
    for row in range(len(limits.low_mw)):
        dual = rows[row]["cost"]
        if dual != 0:
            for node in range(len(node_price)):
                node_price[node] += dual * limits.shift[node, row]
    # Shed the rounding, so that an order at the margin sees exactly its own price.
    for island in range(limits.islands):
        found = exact = 0.0
        for order in orders[: auction.energy - len(limits.own)]:
            if (
                limits.island[order["node"]] == island
                and abs(node_price[order["node"]] - order["price"]) <= tie
            ):
                found, exact = node_price[order["node"]], order["price"]
        for node in range(len(node_price)):
            if limits.island[node] == island:
                node_price[node] = min(max(node_price[node] - found + exact, low), high) + 0.0


@lean_kernel
def _record_reserve(auction: CoupledAuction, needs: AnyArray, reserves: Reserves) -> None:
    replica, period = auction.replica, auction.period
    for product in range(len(reserves.price_cap)):
        needed = reserves.need_mw[replica, period, product] > 0
        price = min(needs[product]["cost"], reserves.price_cap[product]) + 0.0
        reserves.cleared_price[replica, period, product] = price if needed else np.nan
    for order in auction.orders[auction.energy :]:
        if order["owner"] == OUTSIDE:
            reserves.short_mw[replica, period, order["node"]] = order["award"]
        else:
            reserves.award_mw[order["owner"], replica, period, order["block"]] = order["award"]


@lean_kernel
def _record_network(auction: CoupledAuction, limits: Limits, node_price: Array, results: Results) -> None:
    """The own orders' awards, the losses' part in the rent, and no price on an island where nothing moves."""
    orders, replica, period = auction.orders[: auction.energy], auction.replica, auction.period
    for order in orders[auction.energy - len(limits.own) :]:
        results.own_mw[replica, period, order["block"]] = order["award"]
        for island in range(limits.islands):
            results.totals[3, replica, period] += (
                node_price[0] * order["award"] * limits.shift[order["node"], island]
            )
    for island in range(limits.islands):
        traded = False
        for order in orders:
            traded |= order["award"] != 0 and limits.shift[order["node"], island] != 0
        for node in range(len(node_price)):
            if limits.island[node] == island:
                results.price[replica, period, node] = node_price[node] if traded else np.nan


@lean_kernel
def close_auction(
    auction: CoupledAuction,
    variables: AnyArray,
    limits: Limits,
    reserves: Reserves,
    tie: float,
    node_price: Array,
    results: Results,
) -> None:
    """Price and record an auction whose orders have their awards."""
    _price_nodes(auction, variables, limits, tie, node_price)
    _record_reserve(auction, variables[len(auction.orders) + len(limits.low_mw) :], reserves)
    settle(
        auction.orders[: auction.energy - len(limits.own)],
        node_price,
        auction.replica,
        auction.period,
        results,
    )
    if limits.islands > 1 or len(limits.own):
        _record_network(auction, limits, node_price, results)


@kernel
def clear_coupled(
    bids: Bids, reserves: Reserves, limits: Limits, results: Results, space: AnyArray, first: int
) -> int:
    """Clear the auctions from the `first` on. Returns the index of one that it passes up, or their count."""
    node_price, sums = np.empty(len(limits.island)), np.empty(len(limits.shift) + len(limits.low_mw))
    may_be_one_zone = not len(reserves.price_cap) and limits.islands == 1 and not len(limits.own)
    for index in range(first, bids.demand_mw.size):
        auction = open_auction(bids, reserves, limits, results.award_mw, index, space)
        if may_be_one_zone:
            level = fill(auction.orders, 0.0)
            if _fits(auction.orders, limits, sums):
                for node in range(len(node_price)):
                    node_price[node] = level
                settle(auction.orders, node_price, auction.replica, auction.period, results)
                continue
        variables, rows, tie = formulate(auction, reserves, limits)
        if not (is_small(auction.orders, variables) and solve_dense(auction, variables, rows)):
            return index
        if count_slopes(auction.orders):
            tie = max(tie, PRICE_ERROR)
        award(auction, variables, rows, tie)
        close_auction(auction, variables, limits, reserves, tie, node_price, results)
    return bids.demand_mw.size
