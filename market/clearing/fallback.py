"""One at a time, the coupled auctions that are too large for the compiled loop."""

from functools import partial

import numpy as np

from gridbid.core.arrays import AnyArray
from gridbid.core.errors import GridbidError
from gridbid.market.clearing.auctions import Bids, Results
from gridbid.market.clearing.coupled import award, close_auction
from gridbid.market.clearing.dense import DENSE_SLOPES, count_slopes, solve_dense
from gridbid.market.clearing.pools import solve_pooled
from gridbid.market.clearing.programme import (
    PRICE_ERROR,
    CoupledAuction,
    Reserves,
    Rows,
    formulate,
    open_auction,
)
from gridbid.market.network.dc import Limits

MOST_CELLS = 20_000_000  # a larger tableau is not tried at all


def clear_one(
    bids: Bids, reserves: Reserves, limits: Limits, results: Results, space: AnyArray, index: int
) -> None:
    auction = open_auction(bids, reserves, limits, results.award_mw, index, space)
    variables, rows, tie = formulate(auction, reserves, limits)
    solve, tie = partial(_solve, rows=rows), max(tie, PRICE_ERROR)
    many = count_slopes(auction.orders) > DENSE_SLOPES
    if not (
        solve_pooled(auction, variables, rows.capacity_row, solve) if many else solve(auction, variables)
    ):
        raise GridbidError(f"no solver could clear period {auction.period} of replica {auction.replica}.")
    award(auction, variables, rows, tie)
    close_auction(auction, variables, limits, reserves, tie, np.empty(len(limits.island)), results)


def _solve(auction: CoupledAuction, variables: AnyArray, rows: Rows) -> bool:
    orders = auction.orders

    def by_tableau() -> bool:
        fits = len(orders) * (len(variables) - len(orders)) <= MOST_CELLS
        return fits and solve_dense(auction, variables, rows)

    def by_highs() -> bool:
        from gridbid.market.clearing import highs

        return highs.solve(auction, variables, rows)

    # Each stands in for the other. The quadratic solver of HiGHS stalls on hard books, so it comes second.
    sloped = 0 < count_slopes(orders) <= DENSE_SLOPES
    return any(method() for method in ((by_tableau, by_highs) if sloped else (by_highs, by_tableau)))
