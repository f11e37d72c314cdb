"""The attackers' estimators. A supply curve is [auction, level]: the MW offered at or below each price."""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray
from gridbid.market.privacy.masking.curves import SELL, Search, monotone

_COSTS_TRIED, _BIDS_TRIED = 201, 10
_UNMASKED_BELOW = 2**52  # a masked word is this small once in 2,000, and a whole curve never
_UNLIKELY = 1e-6  # in place of impossible, so that evidence which conflicts still leaves a guess


def through_prices(grid: Array, price: Array, sold_mw: Array, capacity_mw: Array) -> Array:
    """Straight from 0 below the floor, through what was sold at the price, to all capacity at the cap.

    `price` and `sold_mw` are [auction], or [auction, clearing] where the same bids were cleared again.
    """
    step = grid[1] - grid[0]
    curves = np.empty((len(price), len(grid)))
    for row, (at, sold, most) in enumerate(zip(price, sold_mw, capacity_mw, strict=True)):
        known = sorted(zip(at[at < grid[-1]], np.clip(sold, 0, most)[at < grid[-1]], strict=True))
        prices, mw = zip((grid[0] - step, 0.0), *known, (grid[-1], most), strict=True)
        curves[row] = np.interp(grid, prices, np.maximum.accumulate(mw))
    return curves


def from_sums(sums: list[tuple[Search | None, IntArray]], levels: int, capacity: Array, noisy: bool) -> Array:
    """From one zone's sums [1, period, ...], in quanta. Between the probes of a search it goes straight."""
    if sums and sums[0][0] is None:
        return (monotone(sums[0][1]) if noisy else sums[0][1])[0, :, SELL].astype(float)
    curves = np.empty((len(capacity), levels))
    for period, most in enumerate(capacity):
        known = {levels - 1: most}
        for search, answer in sums:
            assert search is not None
            level, values = int(search.level[0, period]), answer[0, period]
            known |= {level: values[0]} if search.left else {level - 1: values[0], level: values[1]}
        at, quanta = zip(*sorted((known | {-1: 0}).items()), strict=True)
        curves[period] = np.interp(np.arange(levels), at, np.maximum.accumulate(quanta))
    return curves


def median_price(grid: Array, weights: Array) -> Array:
    """The guess with the least absolute error. Where two halves tie, it is between them."""
    total = np.cumsum(weights + 1e-15, -1)
    half = total[..., -1:] / 2
    return (grid[(total < half * (1 - 1e-9)).sum(-1)] + grid[(total < half * (1 + 1e-9)).sum(-1)]) / 2


def steps_of(curve: Array, noise_mw: float) -> Array:
    """The more noise, the more weight goes to the prior, which is flat."""
    return np.diff(curve, prepend=0).clip(0) + 4 * noise_mw / curve.shape[-1]


def mean_price(grid: Array, curve: Array, noise_mw: float = 0.0) -> Array:
    """For a curve that is one bidder's alone."""
    weights = steps_of(curve, noise_mw) + 1e-18
    return weights @ grid / weights.sum(-1)


def linked_steps(curve: Array, sizes_mw: list[Array], noise_mw: float, quantum_mw: float) -> Array:
    """Weights on the steps of a size that the victim is known to offer. With none, on them all."""
    weights, tolerance = steps_of(curve, noise_mw), 4 * noise_mw + 2 * quantum_mw + 1e-9
    for row, (steps, sizes) in enumerate(zip(np.diff(curve, prepend=0), sizes_mw, strict=True)):
        matches = (np.abs(steps[:, None] - sizes[sizes > 10 * tolerance]) <= tolerance).sum(1)
        if matches.any():
            weights[row] = matches
    return weights


def sides_of(grid: Array, price: Array) -> Array:
    """[auction, level, 3]: whether each level is below, at or above the price. With no price, none is."""
    level = np.rint((price - grid[0]) / (grid[1] - grid[0]))
    return (np.sign(np.arange(len(grid)) - level[:, None])[..., None] == [-1, 0, 1]).astype(float)


def by_side(weights: Array, sides: Array) -> Array:
    """[auction, 3]: the chance of each side."""
    mass = np.einsum("al,als->as", weights / weights.sum(1, keepdims=True).clip(1e-300), sides) + _UNLIKELY
    return mass / mass.sum(1, keepdims=True)


def updated(weights: Array, sides: Array, likelihood: Array) -> Array:
    """Bayes' rule, for evidence [auction, 3] on which side of the price a bid lies."""
    return weights * (np.einsum("as,als->al", likelihood, sides) + _UNLIKELY)


def unmasked(words: IntArray, axis: int | tuple[int, ...]) -> BoolArray:
    """Whether no mask or pad is left on them."""
    return (np.abs(words.astype(float)) < _UNMASKED_BELOW).all(axis)


def under_reused_masks(uploads: AnyArray) -> Array:
    """Curves [day, period, level], from one bidder's uploads less their self-masks; 0 if masks differ.

    Taking the first day away cancels a reused mask. A level's least step over the days counts as none.
    """
    changes = (uploads - uploads[0]).view(np.int64)
    opened = unmasked(changes, (1, 2, 3))
    steps = np.diff(changes[opened][:, :, SELL], prepend=0)
    curves = np.zeros(changes[:, :, SELL].shape)
    curves[opened] = np.cumsum(steps - steps.min(0), -1)
    return curves


def cost_from_regret(
    grid: Array, others_mw: Array, demand_mw: Array, period: IntArray, bid: Array, size_mw: Array
) -> float:
    """Weighs each cost by how little the bidder would then regret its bids, beside the best fixed bid.

    After Nisan and Noti's quantal regret. Each period is its own game. The cost is at most the median offer,
    and not the least, since a learner explores prices below its cost.
    """
    fixed = np.unique(np.linspace(0, len(grid) - 1, _BIDS_TRIED).round().astype(int))
    own = np.abs(bid[:, None] - grid).argmin(1)
    level = np.vstack([own, fixed[:, None].repeat(len(own), 1)])  # [bid, auction]
    supply = others_mw + size_mw[:, None] * (np.arange(len(grid)) >= level[..., None])
    cleared = np.minimum((supply < demand_mw[:, None]).sum(-1), len(grid) - 1)
    padded = np.concatenate([np.zeros((*level.shape, 1)), supply], -1)
    below, through = (np.take_along_axis(padded, cleared[..., None] + up, -1)[..., 0] for up in (0, 1))
    share = ((demand_mw - below) / np.maximum(through - below, 1e-12)).clip(0, 1)
    sold_mw = size_mw * np.where(level == cleared, share, level < cleared)
    by_period = period[:, None] == np.unique(period)
    offers = bid[size_mw > 0] if size_mw.any() else bid
    costs = np.linspace(min(grid[0], 0.0), np.median(offers), _COSTS_TRIED)
    profit = (sold_mw * grid[cleared]) @ by_period - costs[:, None, None] * (sold_mw @ by_period)
    regret = (profit[:, 1:].max(1) - profit[:, 0]).clip(0).sum(1)
    return float(median_price(costs, np.exp(-regret / (regret.min() + 1e-9))))
