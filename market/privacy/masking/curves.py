"""Bids as curves on a public grid of prices, and back from a price to each bidder's own award.

A curve is [..., side, level]: what is offered at or below each price, and what is wanted at or above it.
One net curve would not do, since sellers and buyers who tie at the price trade with each other.
"""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray, IntArray, ordered_sum
from gridbid.core.kernels import njit
from gridbid.market.book import Book

SELL, BUY = range(2)
_USUAL_LEVELS = 10  # the learners'
_SAME_LEVEL = 1e-9  # of a step


def price_grid(floor: float, cap: float, levels: int, bidders_levels: Iterable[int] = ()) -> Array:
    grid = floor + (cap - floor) * np.arange(levels) / (levels - 1)
    # Where it meets the learners' levels it takes their very bits.
    for count in (_USUAL_LEVELS, *bidders_levels):
        level, rest = np.divmod(np.arange(levels) * (count - 1), levels - 1)
        grid = np.where(rest == 0, np.linspace(floor, cap, count)[level], grid)
    return grid


def _tolerance(grid: Array) -> float:
    return _SAME_LEVEL * float(grid[1] - grid[0])


class Blocks(NamedTuple):
    """Screened bids, [..., block]."""

    price: Array
    quantity_mw: Array
    slope: Array | None = None

    def map(self, change: Callable[[Array], Array]) -> "Blocks":
        return Blocks(*(None if part is None else change(part) for part in self))  # type: ignore[arg-type]

    def row(self, index: int | tuple) -> "Blocks":
        return self.map(lambda part: part[index])

    def sides_mw(self) -> Array:
        """[..., side]."""
        sides = np.zeros((*self.quantity_mw.shape[:-1], 2))
        for block_mw in np.moveaxis(self.quantity_mw, -1, 0):
            sides[..., SELL] += np.maximum(block_mw, 0.0)
            sides[..., BUY] -= np.minimum(block_mw, 0.0)
        return sides

    def clipped(self, most_mw: float) -> "Blocks":
        scale = most_mw / np.maximum(self.sides_mw(), most_mw)
        by_block = np.where(self.quantity_mw > 0, scale[..., SELL, None], scale[..., BUY, None])
        return self._replace(quantity_mw=self.quantity_mw * by_block)

    def off(self, grid: Array) -> BoolArray:
        """[...]: whether the grid moves any block. It turns a sloped one into steps."""
        place = (self.price - grid[0]) / (grid[1] - grid[0])
        moved = np.abs(place - np.rint(place)) > _SAME_LEVEL
        return ((moved if self.slope is None else moved | (self.slope > 0)) & (self.quantity_mw != 0)).any(-1)

    def at(self, side: int, prices: Array, tolerance: float) -> Array:
        """[..., block, price]: how much of each block is on this side and would trade, as a size."""
        sign = -1 if side == BUY else 1
        size_mw = np.maximum(sign * self.quantity_mw, 0.0)[..., None]
        if not size_mw.any():
            return np.broadcast_to(0.0, np.broadcast_shapes(size_mw.shape, prices.shape))
        margin = sign * prices - sign * self.price[..., None]
        flat_mw = size_mw * (margin >= -tolerance)
        if self.slope is None:
            return flat_mw
        slope = self.slope[..., None]
        return np.where(slope > 0, np.clip(margin / np.where(slope > 0, slope, 1.0), 0.0, size_mw), flat_mw)


def curve(blocks: Blocks, grid: Array, per_mw: float) -> IntArray:
    """In whole quanta."""
    quanta = np.empty((*blocks.price.shape[:-1], 2, len(grid)), np.int64)
    slope = np.zeros(blocks.price.shape) if blocks.slope is None else blocks.slope
    rows = Blocks(*blocks[:2], slope).map(lambda part: np.array(part, float).reshape(-1, slope.shape[-1]))
    _fill_curves(*rows, np.array(grid), _tolerance(grid), per_mw, quanta.reshape(-1, 2, len(grid)))
    return quanta


@njit(cache=True, error_model="numpy")
def _fill_curves(
    price: Array, quantity_mw: Array, slope: Any, grid: Array, tolerance: float, per_mw: float, quanta: Any
) -> None:
    """The sum over blocks of `Blocks.at`."""
    total_mw = np.empty(len(grid))
    for row in range(len(price)):
        for side, sign in ((SELL, 1.0), (BUY, -1.0)):
            total_mw[:] = 0.0
            for block in range(price.shape[1]):
                size_mw, start, rise = sign * quantity_mw[row, block], price[row, block], slope[row, block]
                if size_mw > 0 and rise > 0:
                    for at in range(len(grid)):
                        total_mw[at] += min(max(sign * (grid[at] - start) / rise, 0.0), size_mw)
                elif size_mw > 0:
                    for at in range(len(grid)):
                        total_mw[at] += size_mw if sign * (grid[at] - start) >= -tolerance else 0.0
            for at in range(len(grid)):
                quanta[row, side, at] = np.rint(total_mw[at] * per_mw)


def awards(blocks: Blocks, grid: Array, price: Array, fraction: Array) -> Array:
    """[..., block], from the price [...] and the share [..., side] that bids at that very price get."""
    tolerance, edges = _tolerance(grid), np.concatenate([[-np.inf], grid, [np.inf]])
    below = np.searchsorted(grid, price - tolerance)
    through = np.searchsorted(grid, price + tolerance, "right")
    traded = []
    for side, places in ((SELL, (below, through)), (BUY, (through + 1, below + 1))):
        sizes = blocks.at(side, edges[np.stack(places, -1)][..., None, :], tolerance)
        firm, whole = sizes[..., 0], sizes[..., 1]
        traded.append(firm + fraction[..., side, None] * (whole - firm))
    return np.where(np.isnan(price)[..., None], 0.0, traded[SELL] - traded[BUY])


def filled(blocks: Blocks, grid: Array, net_mw: Array, per_mw: float) -> Array:
    """[..., block]: a net award [...], from the bidder's own blocks in merit order."""
    sizes = np.abs(steps(quanta := curve(blocks, grid, per_mw))).reshape(quanta.shape)
    path = sizes.swapaxes(-1, -2).reshape(*net_mw.shape, -1).cumsum(-1)
    moved = np.rint(net_mw * per_mw).astype(np.int64) + quanta[..., BUY, 0]
    level = (path < moved[..., None]).sum(-1).clip(0, path.shape[-1] - 1) // 2
    at_level = np.take_along_axis(sizes, level[..., None, None], -1)[..., 0]
    left = np.take_along_axis(path, 2 * level[..., None], -1) - moved[..., None]  # to the end of the offers
    shares = (1 - left * [1, -1] / np.maximum(at_level, 1)).clip(0, 1)
    return awards(blocks, grid, grid[level], shares)


def fractions(book: Book, award_mw: Array, price: Array, grid: Array, digits: int) -> Array:
    """[zone, replica, period, side], for a book with one bidder a zone and each zone's price."""
    marginal = np.abs(book.price - price[..., None]) <= _tolerance(grid)
    shares = []
    for sign in (1, -1):
        blocks = marginal & (sign * book.quantity_mw > 0)
        awarded, offered = (ordered_sum(mw * blocks, 3) for mw in (award_mw, book.quantity_mw))
        shares.append(np.divide(awarded, offered, out=np.ones(price.shape), where=offered != 0))
    return np.stack(shares, -1).round(digits).clip(0, 1)


def steps(curves: IntArray) -> IntArray:
    """[..., 2 * level]: the signed quantity at each price, offers first."""
    return np.concatenate(
        [np.diff(curves[..., SELL, :], prepend=0), np.diff(curves[..., BUY, :], append=0)], -1
    )


def are_curves(sums: IntArray) -> bool:
    """False, all but surely, for a sum that a spoilt upload or secret has left masked."""
    return bool((sums >= 0).all() and (steps(sums) * np.repeat([1, -1], sums.shape[-1]) >= 0).all())


def monotone(noisy: IntArray) -> IntArray:
    """The nearest true curves [..., period, side, level], by isotonic regression."""
    from scipy.optimize import isotonic_regression

    rising = np.stack([noisy[..., SELL, :], noisy[..., BUY, ::-1]], -2)
    # One fit for each replica's curves, lifted apart: no replica's rounding then depends on another.
    for rows in rising.reshape(-1, 2 * rising.shape[-3], rising.shape[-1]):
        lift = np.arange(len(rows))[:, None] * (np.ptp(rows) + 1.0)
        rows[:] = np.rint(isotonic_regression((rows + lift).ravel()).x.reshape(rows.shape) - lift).clip(0)
    return np.stack([rising[..., SELL, :], rising[..., BUY, ::-1]], -2)


class Search:
    """Bisection for the lowest level at which net supply meets demand, in all auctions of a call at once.

    Bidders keep their own copy and are told only whether each probe was enough, so the operator can
    neither choose a probe nor add one.
    """

    def __init__(self, levels: int, shape: tuple[int, ...]):
        self.low, self.high = np.zeros(shape, np.int64), np.full(shape, levels - 1)
        self.left = self.probes(levels)

    @staticmethod
    def probes(levels: int) -> int:
        """Those before the last, which asks for the marginal steps."""
        return (levels - 1).bit_length()

    @property
    def level(self) -> IntArray:
        return (self.low + self.high) // 2

    def narrow(self, enough: IntArray) -> None:
        level, self.left = self.level, self.left - 1
        self.low = np.where(enough, self.low, np.minimum(level + 1, self.high))
        self.high = np.where(enough, level, self.high)

    def answer(self, curves: IntArray) -> IntArray:
        """[..., 1]: net supply at the probe. At last [..., 4]: sold below, up to; bought from, above."""
        padded = np.zeros((*curves.shape[:-1], curves.shape[-1] + 2), np.int64)
        padded[..., 1:-1] = curves
        places = self.level[..., None, None] + np.array([[0, 1], [1, 2]])
        points = np.take_along_axis(padded, places, -1).reshape(*curves.shape[:-2], 4)
        return points[..., 1:2] - points[..., 3:] if self.left else points
