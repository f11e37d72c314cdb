"""From a true marginal cost curve to a valid bid. Arrays are [row, replica, period, block]."""

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.kernels import njit

# Costs under the floor keep their order by this share of the price range. Were they all to tie at
# the floor, they would be dispatched pro rata and truthful bidding would not be efficient.
ORDER_KEEPING = 1e-6


def marked_up(
    cost: Array, slope: Array, quantity_mw: Array, markup: Array, floor: float, cap: float, split: bool
) -> tuple[Array, Array, Array]:
    """Sales at cost * (1 + markup) and purchases at value / (1 + markup): their prices, slopes and MW.

    `markup` is [member, replica, period]. A negative cost moves the same way as a positive one. What costs
    more than the cap is not offered, and what is worth the cap is bought at any price. With `split`, each
    block becomes two: a flat one for what is under the floor or worth more than the cap, and the rest.
    """
    if split:
        more = markup.repeat(len(cost) // len(markup), 0)[..., None] * (quantity_mw > 0)
        first, last = (each + more * np.abs(each) for each in (cost, cost + slope * quantity_mw))
        beyond = np.where(quantity_mw > 0, floor, cap) - first
        flat_mw = quantity_mw * np.clip(beyond / np.where(last == first, np.inf, last - first), 0, 1)
        parts = (
            (cost + slope * flat_mw / 2, cost + slope * flat_mw),
            (0 * slope, slope),
            (flat_mw, quantity_mw - flat_mw),
        )
        cost, slope, quantity_mw = (np.stack(pair, -1).reshape(*cost.shape[:3], -1) for pair in parts)
    return _within_limits(cost, slope, quantity_mw, markup, floor, cap)


def at_cost(
    cost: Array, slope: Array | float, quantity_mw: Array, floor: float, cap: float, split: bool
) -> tuple[Array, Array, Array]:
    """With no markup, for arrays that broadcast and have the block last."""
    *games, blocks = np.broadcast_shapes(np.shape(cost), np.shape(quantity_mw))
    full = np.empty((3, *games, blocks))
    full[0], full[1], full[2] = cost, slope, quantity_mw
    cost, slope, quantity_mw = full.reshape(3, 1, 1, -1, blocks)
    bid = marked_up(cost, slope, quantity_mw, np.zeros(cost.shape[:3]), float(floor), float(cap), split)
    return bid[0].reshape(*games, -1), bid[1].reshape(*games, -1), bid[2].reshape(*games, -1)


@njit(cache=True)
def _within_limits(
    cost: np.ndarray, slope: np.ndarray, quantity_mw: np.ndarray, markup: np.ndarray, floor: float, cap: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    price, rise, size_mw = (
        np.minimum(np.maximum(cost, floor), cap),
        np.zeros(cost.shape),
        np.zeros(cost.shape),
    )
    units = len(cost) // len(markup)
    for row in range(cost.shape[0]):
        for replica in range(cost.shape[1]):
            for period in range(cost.shape[2]):
                more, cheapest = markup[row // units, replica, period], np.inf
                for side in (1.0, -1.0):
                    for block in range(cost.shape[3]):
                        at = row, replica, period, block
                        mw, first = quantity_mw[at], cost[at]
                        if side * mw <= 0 or (first > cap if side > 0 else first < floor):
                            continue
                        last, share = first + slope[at] * mw, more if side > 0 else -more / (1 + more)
                        if side > 0:
                            start = min(first + share * abs(first), cap)
                            start = max(start, floor + ORDER_KEEPING * min(max(first, 0.0), cap - floor))
                            end = max(min(last + share * abs(last), max(cap, last)), start)
                            cheapest = min(cheapest, start)
                        else:  # never above its own sales, which negative prices and losses could bring about
                            start = cap if first >= cap else max(first + share * abs(first), floor)
                            start = min(start, cheapest)
                            end = min(last if last >= cap else last + share * abs(last), start)
                        price[at], size_mw[at] = start + 0 * more, mw
                        rise[at] = slope[at] if start == first and end == last else (end - start) / mw + 0.0
    return price, rise, size_mw
