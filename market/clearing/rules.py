"""The uniform-price and pay-as-bid rules. Each picks the fastest exact method for its book."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray, Array, ordered_sum
from gridbid.market.book import Book, Outcome, Rule
from gridbid.market.clearing.auctions import Bids, Results, clear_zones


def _input(values: Any, shape: tuple[int, ...], dtype: type = np.float64) -> AnyArray:
    """A read-only, contiguous view of a checked shape: kernels compile for one type and check no index."""
    array: AnyArray = np.asarray(values, dtype)
    if array.shape != shape:
        array = np.broadcast_to(array, shape)
    view = np.ascontiguousarray(array).view()
    view.setflags(write=False)
    return view


_ABSENT = {axes: _input(0, (0,) * axes) for axes in (2, 3, 4)}
_WHOLE = _input(1, (1,))


def _optional(values: Array | None, shape: tuple[int, ...]) -> Array:
    return _ABSENT[len(shape)] if values is None else _input(values, shape)


class Uniform(Rule):
    """Everyone trades at the marginal price, which on a network is that of their own bus."""

    def clear(self, book: Book) -> Outcome:
        shape = book.quantity_mw.shape
        bids = Bids(
            _input(book.price, shape),
            _input(book.quantity_mw, shape),
            _optional(book.slope, shape),
            _optional(book.ramp_mw, shape[:2]),
            _optional(book.min_mw, shape[:3]),
            np.zeros(shape[0], np.int64),
            _input(book.demand_mw, shape[1:3]),
            _WHOLE,
            float(book.price_cap),
            bool(book.backstop),
        )
        by_node = (*shape[1:3], 1)
        results = Results(
            np.zeros(shape),
            np.zeros(shape[:3]),
            np.zeros(by_node),
            np.zeros(by_node),
            np.zeros((4, *shape[1:3])),
        )
        clear_zones(bids, results)
        totals = results.totals
        return Outcome(
            results.award_mw, results.price, results.paid_price, totals[0], totals[1], totals[2], totals[3]
        )


class PayAsBid(Uniform):
    """The same awards and marginal prices, but a seller is paid what it asked and buyers pay the average."""

    def clear(self, book: Book) -> Outcome:
        outcome = super().clear(book)
        sold = np.maximum(outcome.award_mw, 0)
        asked = book.price if book.slope is None else book.price + book.slope * sold / 2
        ask = _mean(ordered_sum(np.where(sold > 0, asked, 0) * sold, 3), ordered_sum(sold, 3))
        net = ordered_sum(outcome.award_mw, 3)
        served = book.demand_mw - outcome.unserved_mw
        # Negative demand is supply that asks nothing, and it settles at the buyers' average too.
        volume = ordered_sum(np.maximum(net, 0), 0) + outcome.backstop_mw
        bill = ordered_sum(ask * np.maximum(net, 0), 0) + outcome.backstop_mw * book.price_cap
        average = _mean(bill, volume)
        return replace(
            outcome,
            paid_price=np.where(net > 0, ask, np.where(net < 0, average, 0.0)),
            demand_payment=average * served,
            rent=np.zeros_like(average),
            reserve_paid_price=_reserve_asks(book, outcome),
        )


def _mean(money: Array, mw: Array) -> Array:
    return np.divide(money, mw, out=np.zeros_like(money), where=mw > 0)


def _reserve_asks(book: Book, outcome: Outcome) -> Array | None:
    if book.reserve is None or outcome.reserve_mw is None:
        return None
    return np.where(outcome.reserve_mw > 0, book.reserve.price, 0.0)
