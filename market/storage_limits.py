"""The store behind a bidder's blocks, as `Book.storage` describes it. Energy is in MW for one period."""

import numpy as np

from gridbid.assets.battery import Physics, limits, stored_after
from gridbid.core.kernels import njit

STORED, CAPACITY, CHARGE_EFFICIENCY, DISCHARGE_EFFICIENCY, RETENTION = range(5)


@njit(cache=True, inline="always")
def _battery(store: np.ndarray) -> Physics:
    """Its blocks limit its power."""
    losses = store[CHARGE_EFFICIENCY], store[DISCHARGE_EFFICIENCY]
    return Physics(np.inf, store[CAPACITY], losses[0], losses[1], 0.0, 0.0, 0.0, 0.0)


@njit(cache=True, inline="always")
def net_range(store: np.ndarray, stored: float) -> tuple[float, float]:
    """The least and the most net MW that it can trade in a period that begins with `stored`."""
    if stored == np.inf:
        return -np.inf, np.inf
    return limits(_battery(store), stored, store[CAPACITY], 1.0)


@njit(cache=True, inline="always")
def stored_next(store: np.ndarray, stored: float, net_mw: float) -> float:
    """It moves, and then stands."""
    return stored_after(_battery(store), stored, max(-net_mw, 0.0), max(net_mw, 0.0)) * store[RETENTION]


@njit(cache=True)
def charge_gained(storage: np.ndarray, net_mw: np.ndarray) -> np.ndarray:
    """[row, replica], over a day's `net_mw` [row, replica, period]. It is 0 where there is no store."""
    gained = np.zeros(net_mw.shape[:2])
    for at in np.ndindex(gained.shape):
        stored = first = storage[at][STORED]
        if first < np.inf:
            for period in range(net_mw.shape[2]):
                stored = stored_next(storage[at], stored, net_mw[at][period])
            gained[at] = stored - first
    return gained
