"""What the share that marginal bids get says of who is marginal, to one who knows the bidders' sizes.

With B MW offered below the price and M at it, the share is (demand - B) / M. Given to many digits, it fits
only one choice of who is in B and who in M. Chances are [..., 3]: of a bid below, at and above the price.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array, BoolArray

BELOW, AT, ABOVE, NO_OFFER = range(4)
_MOST_LISTED = 100_000  # choices for half of the bidders, or choices that fit
_UNITS_MW = 10.0 ** -np.arange(5)


class Share(NamedTuple):
    """One auction, as an observer knows it."""

    value: float
    error: float  # the most by which it is rounded
    demand_mw: float  # less what the observer itself offers below the price
    own_mw: float  # what it offers at the price
    slack_mw: float  # the rounding of all quantities


def chances(share: Share, sizes_mw: list[Array], prior: Array) -> Array:
    """[bidder, 3], from the distinct sizes that each may have bid. A purchase is negative."""
    choices = np.cumsum([math.log(2 * len(sizes) + 1) for sizes in sizes_mw])
    half = int(np.abs(choices - choices[-1] / 2).argmin())
    if max(choices[half], choices[-1] - choices[half]) > math.log(_MOST_LISTED):
        return _by_denominator(share, sizes_mw, prior)
    return _by_search(share, [_choices(sizes, prior) for sizes in sizes_mw], half + 1, prior)


def marginal_step_mw(share: Share, unit_mw: float, total_mw: float) -> float | None:
    """Rational reconstruction: where all quantities are whole units, M is this or a multiple of it."""
    found = Fraction(share.value).limit_denominator(max(1, round(total_mw / unit_mw)))
    by_chance = found.denominator**2 * share.error > 0.01  # every number is that near to some such fraction
    return None if by_chance or abs(found - share.value) > share.error else found.denominator * unit_mw


def _by_denominator(share: Share, sizes_mw: list[Array], prior: Array) -> Array:
    """For a market too large to search. It finds a marginal bidder that stands alone."""
    found, every_mw = np.tile(prior, (len(sizes_mw), 1)), np.concatenate(sizes_mw)
    known_mw = np.append(every_mw, [share.demand_mw, share.own_mw])
    unit_mw = next((unit for unit in _UNITS_MW if _whole(known_mw / unit).all()), None)
    step_mw = unit_mw and marginal_step_mw(share, unit_mw, np.abs(every_mw).sum() + share.own_mw)
    if step_mw:
        fits = np.array([((own > 0) & _whole((own + share.own_mw) / step_mw)).any() for own in sizes_mw])
        found[fits] += (np.eye(3)[AT] - prior) / max(fits.sum(), 1)
    return found


def _whole(values: Array) -> BoolArray:
    return np.abs(values - np.rint(values)) < 1e-6


def _choices(sizes_mw: Array, prior: Array) -> Array:
    """[choice, 4]: what a bidder adds to B and to M, the logarithm of its chance, and where its bid lies."""
    offers, (below, at, above) = sizes_mw[sizes_mw > 0], np.log(prior)
    rows = [(size, 0, below, BELOW) for size in offers] + [(0, size, at, AT) for size in offers]
    rows += [(0, 0, above + math.log(len(offers)), ABOVE)] if len(offers) else []
    return np.array(rows + [(size, 0, 0, NO_OFFER) for size in sizes_mw[sizes_mw <= 0]], float)


def _by_search(share: Share, choices: list[Array], half: int, prior: Array) -> Array:
    """Meets in the middle, after Horowitz and Sahni, "Computing Partitions with Applications to the Knapsack
    Problem"."""
    found = np.tile(prior, (len(choices), 1))
    left, right = _totals(choices[:half]), _totals(choices[half:])
    right[:, 1] += share.own_mw
    left_mw, right_mw = (each[:, 0] + share.value * each[:, 1] for each in (left, right))
    order, reach_mw = right_mw.argsort(), share.slack_mw + share.error * (left + right.max(0))[:, 1]
    first, end = (
        np.searchsorted(right_mw[order], share.demand_mw - left_mw + sign * reach_mw) for sign in (-1, 1)
    )
    if (counts := end - first).sum() > _MOST_LISTED:
        return found
    lefts = np.arange(len(left)).repeat(counts)
    rights = order[np.arange(len(lefts)) + (end - counts.cumsum()).repeat(counts)]
    below_mw, at_mw, log_chance = (left[lefts] + right[rights]).T
    miss_mw = np.abs(below_mw + share.value * at_mw - share.demand_mw)
    weight = np.exp(log_chance) * (at_mw > 0) * (miss_mw <= share.slack_mw + share.error * at_mw)
    picks = np.unravel_index(lefts * len(right) + rights, [len(each) for each in choices])
    for into, own, pick in zip(found, choices, picks, strict=True):
        if (mass := np.bincount(own[pick, 3].astype(int), weight, 4)[:NO_OFFER]).any():
            into[:] = mass / mass.sum()
    return found


def _totals(choices: list[Array]) -> Array:
    """[combination, 3], with the last bidder's choice changing fastest."""
    total = np.zeros((1, 3))
    for own in choices:
        total = (total[:, None] + own[:, :3]).reshape(-1, 3)
    return total
