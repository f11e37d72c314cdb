"""Skellam noise and its accountant (Agarwal, Kairouz and Liu, "The Skellam Mechanism")."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array, IntArray

# The bound is proved for whole orders.
ORDERS = np.unique(np.concatenate([np.arange(2, 257), np.geomspace(256, 2**16, 200).round()]))


class Release(NamedTuple):
    """One noisy answer, in quanta: how far one bidder can move it, and the variance sure to be added."""

    l1: float
    l2: float
    variance: float

    def renyi(self) -> Array:
        """The bound on the Renyi divergence at each of ORDERS. It adds up over releases."""
        l1, l2, variance = self
        discrete = np.minimum(
            ((2 * ORDERS - 1) * l2**2 + 6 * l1) / (4 * variance**2), 3 * l1 / (2 * variance)
        )
        return ORDERS * l2**2 / (2 * variance) + discrete


def epsilon(releases: Iterable[tuple[Release, int]], delta: float) -> float:
    """What so many of each release spend together, by the conversion of Canonne, Kamath and Steinke."""
    spent = sum((count * release.renyi() for release, count in releases), np.zeros(len(ORDERS)))
    if not spent.any():
        return 0.0
    return max(0.0, float((spent + np.log1p(-1 / ORDERS) - np.log(delta * ORDERS) / (ORDERS - 1)).min()))


def calibrated(l1: float, l2: float, target: float, delta: float) -> Release:
    """The release with the least variance that spends at most `target`."""
    low, high = 1e-9 * l2**2, 1e9 * l2**2
    for _ in range(50):
        middle = math.sqrt(low * high)
        low, high = (
            (low, middle) if epsilon([(Release(l1, l2, middle), 1)], delta) <= target else (middle, high)
        )
    return Release(l1, l2, high)


def skellam(generator: np.random.Generator, variance: float, shape: tuple[int, ...]) -> IntArray:
    """A sum of these is Skellam again, so each bidder can add a share of the noise."""
    counts = generator.poisson(variance / 2, (2, *shape))
    return counts[0] - counts[1]
