"""A programme in a dense tableau that holds only the lines in play.

Few of a mesh's lines are ever full. So it is solved without the rest, and again with those that the answer
fills or overloads, until there are no more. That answer and its prices are those of the whole programme.
"""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.market.clearing.merit import kernel, lean_kernel
from gridbid.market.clearing.programme import CoupledAuction, Rows, lay_out
from gridbid.market.clearing.simplex import SLACK, VARIABLE, solve
from gridbid.market.clearing.slopes import solve_sloped

DENSE_CELLS, DENSE_ORDERS, DENSE_SLOPES = 400_000, 3000, 300  # beyond any, another method is faster
FEW_ROWS = 8  # a network with no more is laid out whole
MANY_ROWS = 24  # more are not added at once
DRIFT = 1e-9  # the share of the volume by which rounding in a large tableau may break a row


@lean_kernel
def is_small(orders: AnyArray, variables: AnyArray) -> bool:
    cells = (len(variables) - len(orders)) * len(orders)
    return len(orders) <= DENSE_ORDERS and cells <= DENSE_CELLS and count_slopes(orders) <= DENSE_SLOPES


@lean_kernel
def count_slopes(orders: AnyArray) -> int:
    count = 0
    for i in range(len(orders)):
        count += orders[i]["slope"] != 0
    return count


@lean_kernel
def sum_rows(orders: AnyArray, shift: Array, sums: Array) -> float:
    """Write what the awards add to each row of the network. Returns the MW awarded, as a scale for rounding.

    The first entries of `sums` are the rows, and the rest is room for each node's injection.
    """
    injection, volume = sums[shift.shape[1] :], 0.0
    for at in range(len(sums)):
        sums[at] = 0.0
    for i in range(len(orders)):
        injection[orders[i]["node"]] += orders[i]["award"]
        volume += abs(orders[i]["award"])
    for node in range(len(shift)):
        mw = injection[node]
        if mw != 0:
            for row in range(shift.shape[1]):
                sums[row] += shift[node, row] * mw
    return volume


@lean_kernel
def _watch(auction: CoupledAuction, variables: AnyArray, rows: Rows, sums: Array, watched: IntArray) -> int:
    """Mark the network's rows that the awards put at a bound or beyond. Returns how many there are.

    Of many it marks only the worst, since relieving those relieves most of the rest.
    """
    slack = 4 * SLACK * sum_rows(auction.orders[: auction.energy], rows.shift, sums)
    first, fresh, worst = len(auction.orders), 0, 0.0
    for row in range(len(rows.nudge)):
        if not watched[first + row] and _excess(variables[first + row], sums[row]) >= -slack:
            fresh, worst = fresh + 1, max(worst, _excess(variables[first + row], sums[row]))
    least = worst / 3 if fresh > MANY_ROWS and worst > slack else -slack
    for row in range(len(rows.nudge) if fresh else 0):
        watched[first + row] |= _excess(variables[first + row], sums[row]) >= least
    return fresh


@lean_kernel
def _excess(variable: AnyArray, value: float) -> float:
    return max(variable["low"] - value, value - variable["high"])


@lean_kernel
def _copy_watched(variables: AnyArray, watched: IntArray, part: AnyArray, source: IntArray) -> int:
    count = 0
    for at in range(len(variables)):
        if watched[at]:
            part[count], source[count] = variables[at], at
            count += 1
    return count


@lean_kernel
def _has_drifted(orders: AnyArray, rows: AnyArray, sums: Array) -> bool:
    volume, worst = 0.0, 0.0
    for order in orders:
        volume += abs(order["award"])
    for row in range(len(rows)):
        worst = max(worst, _excess(rows[row], sums[row]))
    return worst > DRIFT * volume


@kernel
def solve_dense(auction: CoupledAuction, variables: AnyArray, rows: Rows) -> bool:
    """As `simplex.solve`, from the orders' awards as a first guess. A failure leaves `variables` alone."""
    orders, columns, network = auction.orders, len(auction.orders), len(rows.nudge)
    sums, part = np.zeros(network + len(rows.shift)), np.empty(len(variables), VARIABLE)
    watched, source = np.empty(len(variables), np.int64), np.empty(len(variables), np.int64)
    for at in range(len(variables)):
        watched[at] = network <= FEW_ROWS or not rows.islands <= at - columns < network
    if network > FEW_ROWS:
        _watch(auction, variables, rows, sums, watched)
    while True:
        count = _copy_watched(variables, watched, part, source)
        tableau, kept = np.zeros((count - columns, columns + 1)), network - len(variables) + count
        lay_out(auction, rows, source[:columns], source[columns : columns + kept], tableau)
        solved = (
            solve_sloped(tableau, part[:count], orders)
            if count_slopes(orders)
            else solve(tableau, part[:count])[0]
        )
        if not solved:
            return False
        for i in range(columns):
            orders[i]["award"] = part[i]["value"]
        if kept == network or not _watch(auction, variables, rows, sums, watched):
            break
    if kept < network and _has_drifted(orders, variables[columns : columns + network], sums):
        return False
    for row in range(network):
        variables[columns + row]["value"] = sums[row]
    for at in range(count):
        variables[source[at]] = part[at]
    return True
