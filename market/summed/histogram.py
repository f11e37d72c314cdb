"""Bids as a histogram over prices, and back from the price to each bid's award.

The operator names rising prices, the knots. A histogram has what is bid at each knot, and between each two.
What lies between two knots is taken as a straight line, which is exact if no bid starts or ends there. Where
that matters to the price and one does, the operator asks for a finer histogram of that stretch.
"""

from typing import Any, NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray, ordered_sum
from gridbid.core.kernels import njit
from gridbid.market.clearing.merit import lean_kernel
from gridbid.market.messages import Bid
from gridbid.market.summed import exact

SELL, BUY = range(2)
FAR = 1e300  # the first histogram reaches this far, for sloped blocks that pass the floor or the cap
_FINER = 64  # knots in a stretch that is asked for again
_NEAR = 1e-9  # of a stretch: a price that has been solved for may miss its end by this


def histogram(price: Array, quantity_mw: Array, slope: Array, node: IntArray, knots: Array) -> Bid:
    """Of blocks [row, replica, period, block], over `knots` [node, replica, period, knot].

    Bids at the first and the last knot are left out, since a coarser histogram has them.
    """
    auctions, count = knots.size // knots.shape[3], knots.shape[3]
    mw, seen = np.zeros((auctions, 2, 2 * count - 1, 2), np.int64), np.full((auctions, count - 1, 3), np.inf)
    blocks = map(_by_auction, (price, quantity_mw, slope))
    _count(*blocks, node, np.array(knots).reshape(auctions, count), mw, seen)
    return {"mw": mw, "least_seen": seen}


@lean_kernel
def _count(price: Any, quantity_mw: Any, slope: Any, node: Any, knots: Any, mw: Any, seen: Any) -> None:
    """`mw` alternates knots and stretches. `seen` is the lowest corner in each stretch, minus its highest,
    and 0 if a sloped block reaches into it.
    """
    last = knots.shape[1] - 1
    for row in range(price.shape[0]):
        for own in range(price.shape[1]):
            at = node[row] * price.shape[1] + own
            for block in range(price.shape[2]):
                size, start = quantity_mw[row, own, block], price[row, own, block]
                end = start + slope[row, own, block] * size if len(slope) else start
                low, high, side = min(start, end), max(start, end), SELL if size > 0 else BUY
                if (size == 0) | (high <= knots[at, 0]) | (low >= knots[at, last]):
                    continue
                # All knots but the first and the last are evenly spaced.
                span = knots[at, last - 1] - knots[at, 1]
                knot = 1 + int(
                    min(max((low - knots[at, 1]) / span * (last - 2) if span else 0.0, 0.0), last - 2)
                )
                while knots[at, knot + 1] <= low:
                    knot += 1
                while knot > 0 and knots[at, knot] > low:
                    knot -= 1
                if high == low == knots[at, knot]:
                    exact.add(mw[at, side, 2 * knot], abs(size))
                    continue
                while knot < last and knots[at, knot] < high:
                    left, right, share = knots[at, knot], knots[at, knot + 1], 1.0
                    if high > low:
                        share, seen[at, knot, 2] = (min(right, high) - max(left, low)) / (high - low), 0.0
                    exact.add(mw[at, side, 2 * knot + 1], abs(size) * share)
                    for corner in (low, high):
                        if left < corner < right:
                            seen[at, knot, 0] = min(seen[at, knot, 0], corner)
                            seen[at, knot, 1] = min(seen[at, knot, 1], -corner)
                    knot += 1


class Curves(NamedTuple):
    """All histograms so far, as pieces [node, replica, period, piece]. A knot's piece has no width."""

    low: Array  # the prices between which its bids lie
    high: Array
    sell_mw: Array
    buy_mw: Array
    left: Array  # its knots
    right: Array
    first_corner: Array  # inf where the piece is exact
    last_corner: Array

    @classmethod
    def of(cls, knots: Array, summed: Bid) -> "Curves":
        edges, mw = knots.repeat(2, -1), exact.as_float(summed["mw"]).reshape(*knots.shape[:3], 2, -1)
        seen = np.full((*mw.shape[:3], mw.shape[4], 3), np.inf)
        seen[..., 1::2, :] = summed["least_seen"].reshape(*knots.shape[:3], -1, 3)
        left, right, first, last = edges[..., :-1], edges[..., 1:], seen[..., 0], -seen[..., 1]
        steps = np.isfinite(first) & (seen[..., 2] > 0)  # its bids are all flat, so they lie at its corners
        low = np.where(steps | (left == -FAR), np.minimum(first, right), left)
        high = np.where(steps | (right == FAR), np.maximum(last, low), right)
        first = np.where(low == high, np.inf, first)
        used = mw.any((0, 1, 2, 3)) | (np.arange(mw.shape[4]) == 2)
        parts = low, high, mw[..., SELL, :], mw[..., BUY, :], left, right, first, last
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
        within = np.isfinite(self.first_corner) & (self.low - near <= price) & (price <= self.high + near)
        return within & (within.cumsum(-1) == 1)

    def finer_knots(self, doubtful: BoolArray) -> Array:
        """All 0 where no piece is in doubt."""
        ends = self.left, self.right, self.first_corner, self.last_corner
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
        low, high, sell_mw, buy_mw, left, right = (each.reshape(-1, each.shape[3]) for each in self[:6])
        sold_mw, bought_mw = (ordered_sum(each, 3).ravel() for each in np.split(np.abs(award_mw), 2, -1))
        order = np.argsort(low + high, kind="stable")
        sell = _margin(low, high, right, sell_mw, order, sold_mw, -np.inf)
        buy = _margin(high, low, left, buy_mw, order[:, ::-1].copy(), bought_mw, np.inf)
        return np.stack([sell, buy], 1).reshape(*self.low.shape[:3], 2, 2)


@njit(cache=True, error_model="numpy")
def _margin(start: Any, end: Any, knot: Any, size_mw: Any, order: Any, award_mw: Any, none: float) -> Any:
    """A side's award goes to its pieces in merit order, so that it adds up whatever a solver left.

    What is bid at the `knot` beyond a piece is another piece.
    """
    margin = np.zeros((len(start), 2))
    for row in range(len(start)):
        left_mw, rounding_mw, margin[row, 0] = award_mw[row], 1e-13 * award_mw[row], none
        for piece in order[row]:
            whole_mw, first, last = size_mw[row, piece], start[row, piece], end[row, piece]
            if whole_mw > 0 and left_mw > rounding_mw:
                share = 1.0 if left_mw >= whole_mw - rounding_mw else left_mw / whole_mw
                margin[row, 0] = last if share == 1 else first + share * (last - first)
                margin[row, 1] = share if first == last or last != knot[row, piece] else 0.0
                left_mw -= whole_mw
    return margin


def awards(price: Array, quantity_mw: Array, slope: Array, node: IntArray, margins: Array) -> Array:
    """[row, replica, period, block]."""
    award_mw = np.empty(price.shape)
    _award(
        *map(_by_auction, (price, quantity_mw, slope, award_mw)), node, np.array(margins).reshape(-1, 2, 2)
    )
    return award_mw


@lean_kernel
def _award(price: Any, quantity_mw: Any, slope: Any, award_mw: Any, node: Any, margins: Any) -> None:
    for row in range(price.shape[0]):
        for own in range(price.shape[1]):
            at = node[row] * price.shape[1] + own
            for block in range(price.shape[2]):
                size, start = quantity_mw[row, own, block], price[row, own, block]
                end = start + slope[row, own, block] * size if len(slope) else start
                side = SELL if size > 0 else BUY
                limit = margins[at, side, 0]
                share = margins[at, side, 1] if start == limit else 1.0 * ((start < limit) == (size > 0))
                if end != start:
                    share = min(max((limit - start) / (end - start), 0.0), 1.0)
                award_mw[row, own, block] = share * size + 0.0


def _by_auction(blocks: Array) -> Array:
    """[row, auction, block]."""
    return blocks.reshape(len(blocks), blocks.shape[1] * blocks.shape[2], blocks.shape[3])
