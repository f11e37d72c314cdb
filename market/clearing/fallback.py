"""One at a time, the coupled auctions that the compiled loop passes up: those with slopes, and large ones."""

from functools import partial

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.core.errors import GridbidError
from gridbid.market.clearing import coupled
from gridbid.market.clearing.auctions import Bids, Results, settle
from gridbid.market.clearing.pools import solve_pooled
from gridbid.market.clearing.slopes import solve_sloped
from gridbid.market.network.dc import Limits

DENSE_SLOPES = 300  # with more sloped orders than this they are pooled, and then HiGHS goes first
MOST_CELLS = 20_000_000  # a larger tableau is not tried at all
PRICE_ERROR = 1e-7  # the tolerance of HiGHS, and the gap within which prices tie here


def clear_one(
    bids: Bids, reserves: coupled.Reserves, limits: Limits, results: Results, space: AnyArray, index: int
) -> None:
    auction = coupled.open_auction(bids, reserves, results.award_mw, index, space)
    variables, capacity_row, tie = coupled.formulate(auction, reserves, limits.limit_mw)
    orders, shift, tie = auction.orders, limits.shift, max(tie, PRICE_ERROR)
    solve = partial(_solve, shift=shift, capacity_row=capacity_row, products=len(reserves.price_cap))
    many = np.count_nonzero(orders["slope"]) > DENSE_SLOPES
    if not (solve_pooled(auction, variables, capacity_row, solve) if many else solve(auction, variables)):
        raise GridbidError(f"no solver could clear period {auction.period} of replica {auction.replica}.")
    node_price = np.empty(shift.shape[1])
    coupled.award(auction, variables, shift, capacity_row, tie)
    coupled.close_auction(auction, variables, shift, reserves, tie, node_price)
    settle(orders[: auction.energy], node_price, auction.replica, auction.period, results)


def _solve(
    auction: coupled.CoupledAuction, variables: AnyArray, shift: Array, capacity_row: IntArray, products: int
) -> bool:
    orders = auction.orders

    def by_tableau() -> bool:
        if len(orders) * (len(variables) - len(orders)) > MOST_CELLS:
            return False
        return solve_sloped(
            coupled.lay_out(auction, variables, shift, capacity_row, products), variables, orders
        )

    def by_highs() -> bool:
        from gridbid.market.clearing import highs

        return highs.solve(auction, variables, shift, capacity_row, products)

    # Each stands in for the other, since the quadratic solver of HiGHS gives up on some hard books.
    small = (
        coupled.is_small(len(orders), len(variables))
        and 0 < np.count_nonzero(orders["slope"]) <= DENSE_SLOPES
    )
    return any(method() for method in ((by_tableau, by_highs) if small else (by_highs, by_tableau)))
