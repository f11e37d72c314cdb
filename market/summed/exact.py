"""Sums that do not depend on their order, and so not on which worker holds which member.

A number is kept as two whole ones, on a last axis: so many 2^-24, and so many 2^-60 more.
"""

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.errors import InputError
from gridbid.core.kernels import njit

_COARSE, _FINE = 2.0**24, 2.0**36
LARGEST = 1e9  # of one slice's sum, so that hundreds of slices do not overflow


@njit(cache=True, inline="always")
def add(total: np.ndarray, value: float) -> None:
    coarse = np.rint(value * _COARSE)
    total[0] += np.int64(coarse)
    total[1] += np.int64(np.rint((value * _COARSE - coarse) * _FINE))


def as_float(total: IntArray) -> Array:
    return (total[..., 0] + total[..., 1] / _FINE) / _COARSE


def check_size(values: Array) -> None:
    if len(values) * max(values.max(), -values.min()) <= LARGEST:
        return
    if not (size := np.abs(values).sum(0).max()) <= LARGEST:
        raise InputError(
            f"its members' {size:g} are too much to sum", hint="Set the market's summed = false."
        )


def by_place(values: Array, place: IntArray | None = None, places: int = 1) -> IntArray:
    """[place, replica, period, 2], from `values` [row, replica, period] and each row's place."""
    check_size(values)
    total = np.zeros((places, *values.shape[1:], 2), np.int64)
    _add_rows(total, np.array(values, float), np.zeros(len(values), np.int64) if place is None else place)
    return total


@njit(cache=True)
def _add_rows(total: np.ndarray, values: np.ndarray, place: np.ndarray) -> None:
    for row, replica, period in np.ndindex(values.shape):
        add(total[place[row], replica, period], values[row, replica, period])
