"""Bids as a histogram over prices, and back from the price to each bid's award.

The operator names rising prices, the knots. A histogram has what is bid at each knot, and between each two.
What lies between two knots is taken as a straight line, which is exact if no bid starts or ends there. Where
that matters to the price and one does, the operator asks for a finer histogram of that stretch.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

from gridbid.core.arrays import Array, BoolArray, IntArray, ordered_sum
from gridbid.market.messages import Bid
from gridbid.market.summed import exact

SELL, BUY = range(2)
FAR = 1e300  # the first histogram reaches this far, for sloped blocks that pass the floor or the cap
_FINER = 64  # knots in a stretch that is asked for again
_NEAR = 1e-9  # of a stretch: a price that has been solved for may miss its end by this


def histogram(
    price: Array, quantity_mw: Array, slope: Array, node: IntArray, knots: Array, ends: bool
) -> Bid:
    """Of blocks [row, replica, period, block], over `knots` [node, replica, period, knot].

    Without `ends`, bids at the first and the last knot are left out: they have been counted before.
    """
    mw = np.zeros((*knots.shape[:3], 2, 2 * knots.shape[3] - 1, 2), np.int64)
    corners = np.full((*knots.shape[:3], knots.shape[3] - 1, 2), np.inf)
    _count(price, quantity_mw, slope, node, np.array(knots), ends, mw, corners)
    return {"mw": mw, "least_corners": corners}


@njit(cache=True, error_model="numpy")
def _count(
    price: Any, quantity_mw: Any, slope: Any, node: Any, all_knots: Any, ends: bool, mw: Any, corners: Any
) -> None:
    """`mw` alternates knots and stretches. `corners` are each stretch's lowest, and minus its highest."""
    last = all_knots.shape[3] - 1
    for row, replica, period in np.ndindex(price.shape[:3]):
        at = node[row]
        lowest, highest = all_knots[at, replica, period, 0], all_knots[at, replica, period, last]
        for block in range(price.shape[3]):
            size, start = quantity_mw[row, replica, period, block], price[row, replica, period, block]
            end = start + slope[row, replica, period, block] * size if slope.size else start
            low, high, side = min(start, end), max(start, end), SELL if size > 0 else BUY
            if size == 0 or high < lowest or low > highest or lowest == highest:
                continue
            # All knots but the first and the last are evenly spaced.
            second, span = all_knots[at, replica, period, 1], all_knots[at, replica, period, last - 1]
            guess = (low - second) / (span - second) * (last - 2) if span > second else 0.0
            knot = 1 + int(min(max(guess, 0.0), last - 2))
            while knot < last and all_knots[at, replica, period, knot + 1] <= low:
                knot += 1
            while knot > 0 and all_knots[at, replica, period, knot] > low:
                knot -= 1
            if high == low == all_knots[at, replica, period, knot]:
                if ends or lowest < low < highest:
                    exact.add(mw[at, replica, period, side, 2 * knot], abs(size))
                continue
            while knot < last and all_knots[at, replica, period, knot] < high:
                left, right = all_knots[at, replica, period, knot], all_knots[at, replica, period, knot + 1]
                share = (min(right, high) - max(left, low)) / (high - low) if high > low else 1.0
                exact.add(mw[at, replica, period, side, 2 * knot + 1], abs(size) * share)
                for corner in (low, high):
                    if left < corner < right:
                        seen = corners[at, replica, period, knot]
                        seen[0], seen[1] = min(seen[0], corner), min(seen[1], -corner)
                knot += 1


class Curves(NamedTuple):
    """All histograms so far, as pieces [node, replica, period, piece]. A knot's piece has no width."""

    low: Array
    high: Array
    sell_mw: Array
    buy_mw: Array
    first_corner: Array  # inf where the piece is exact
    last_corner: Array

    @classmethod
    def of(cls, knots: Array, summed: Bid) -> "Curves":
        edges, mw = knots.repeat(2, -1), exact.as_float(summed["mw"])
        corners = np.full((*mw.shape[:3], mw.shape[4], 2), np.inf)
        corners[..., 1::2, :] = summed["least_corners"]
        parts = (
            edges[..., :-1],
            edges[..., 1:],
            mw[..., SELL, :],
            mw[..., BUY, :],
            corners[..., 0],
            -corners[..., 1],
        )
        # Every bid in an outer stretch ends at a corner, so the stretch can end there too.
        edges[..., 1] = np.where(
            edges[..., 1] == -FAR, np.minimum(corners[..., 1, 0], edges[..., 2]), edges[..., 1]
        )
        edges[..., -2] = np.where(
            edges[..., -2] == FAR, np.maximum(-corners[..., -2, 1], edges[..., -3]), edges[..., -2]
        )
        used = mw.any((0, 1, 2, 3)) | (np.arange(mw.shape[4]) == 2)
        return cls(*(part[..., used] for part in parts))

    def blocks(self) -> tuple[Array, Array, Array]:
        """Price, signed quantity and slope: offers, then purchases."""
        size_mw, width = np.concatenate([self.sell_mw, self.buy_mw], -1), np.tile(self.high - self.low, 2)
        slope = np.divide(width, size_mw, out=np.zeros(width.shape), where=size_mw > 0)
        return (
            np.concatenate([self.low, self.high], -1),
            np.concatenate([self.sell_mw, -self.buy_mw], -1),
            slope,
        )

    def doubtful(self, price: Array) -> BoolArray:
        """The one piece, if any, in which each node's `price` lies and which is not exact."""
        near, price = _NEAR * (self.high - self.low), price[..., None]
        within = np.isfinite(self.first_corner) & (self.low < price) & (price <= self.high + near)
        return within & (within.cumsum(-1) == 1)

    def finer_knots(self, doubtful: BoolArray) -> Array:
        """All 0 where no piece is in doubt."""
        ends = self.low, self.high, self.first_corner, self.last_corner
        low, high, first, last = (np.where(doubtful, each, 0.0).sum(-1, keepdims=True) for each in ends)
        inner = np.minimum(first + (last - first) * np.linspace(0, 1, _FINER)[:-1], last)
        return np.concatenate([low, inner, last, high], -1)

    def with_finer(self, doubtful: BoolArray, finer: "Curves") -> "Curves":
        kept = self._replace(
            sell_mw=self.sell_mw * ~doubtful,
            buy_mw=self.buy_mw * ~doubtful,
            first_corner=np.where(doubtful, np.inf, self.first_corner),
        )
        return Curves(*(np.concatenate(pair, -1) for pair in zip(kept, finer, strict=True)))

    def margins(self, award_mw: Array) -> Array:
        """[node, replica, period, side, 2]: the price up to which a side trades, and the share at it."""
        low, high = (each.reshape(-1, each.shape[3]) for each in (self.low, self.high))
        order, sides = np.argsort(low + high, kind="stable"), np.split(np.abs(award_mw), 2, -1)
        margins = [
            _margin(low, high, size_mw.reshape(low.shape), order, ordered_sum(side_mw, 3).ravel(), sign)
            for size_mw, side_mw, sign in zip((self.sell_mw, self.buy_mw), sides, (1, -1), strict=True)
        ]
        return np.stack(margins, 1).reshape(*self.low.shape[:3], 2, 2)


@njit(cache=True, error_model="numpy")
def _margin(low: Any, high: Any, size_mw: Any, order: Any, award_mw: Any, sign: int) -> Any:
    """A side's award goes to its pieces in merit order, so that it adds up whatever a solver left."""
    margin = np.zeros((len(low), 2))
    for row in range(len(low)):
        left_mw, rounding_mw, margin[row, 0] = award_mw[row], 1e-13 * award_mw[row], -sign * np.inf
        for piece in order[row, ::sign]:
            whole_mw = size_mw[row, piece]
            if whole_mw > 0 and left_mw > rounding_mw:
                share = 1.0 if left_mw >= whole_mw - rounding_mw else left_mw / whole_mw
                start = low[row, piece] if sign > 0 else high[row, piece]
                end = high[row, piece] if sign > 0 else low[row, piece]
                margin[row, 0] = end if share == 1 else start + share * (end - start)
                margin[row, 1] = share if start == end else 0.0
                left_mw -= whole_mw
    return margin


@njit(cache=True, error_model="numpy")
def awards(price: Any, quantity_mw: Any, slope: Any, node: Any, margins: Any) -> Any:
    """[row, replica, period, block]."""
    award_mw = np.zeros(price.shape)
    for row, replica, period in np.ndindex(price.shape[:3]):
        for block in range(price.shape[3]):
            size, start = quantity_mw[row, replica, period, block], price[row, replica, period, block]
            end = start + slope[row, replica, period, block] * size if slope.size else start
            side = SELL if size > 0 else BUY
            limit, share = (
                margins[node[row], replica, period, side, 0],
                margins[node[row], replica, period, side, 1],
            )
            if end != start:
                share = min(max((limit - start) / (end - start), 0.0), 1.0)
            elif start != limit:
                share = 1.0 if (start < limit) == (side == SELL) else 0.0
            award_mw[row, replica, period, block] = share * size + 0.0
    return award_mw
