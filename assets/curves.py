"""Arithmetic on curves of blocks, [asset, replica, period, block]."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.kernels import njit

NO_STORE = (np.inf, np.inf, 1.0, 1.0, 1.0)  # in place of a store's limits: always enough, and always room


@njit(cache=True)
def follow(price: Any, slope: Any, quantity_mw: Any, wanted_mw: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fill the blocks in order, as far towards `wanted_mw` as they go: the MW, and the area under them."""
    output_mw, area = np.zeros(wanted_mw.shape), np.zeros(wanted_mw.shape)
    for asset in range(price.shape[0]):
        for replica in range(price.shape[1]):
            for period in range(price.shape[2]):
                wanted = left = wanted_mw[asset, replica, period]
                money = 0.0
                for block in range(price.shape[3]):
                    at = asset, replica, period, block
                    mw = min(max(left, min(quantity_mw[at], 0.0)), max(quantity_mw[at], 0.0))
                    if mw != 0:
                        money += (price[at] + slope[at] * mw / 2) * mw
                        left -= mw
                output_mw[asset, replica, period], area[asset, replica, period] = wanted - left, money
    return output_mw, area


def ramped(wanted_mw: Array, ramp_mw: Array, most_mw: Array | None = None) -> Array:
    """As near to `wanted_mw` [asset, replica, period] as a ramp [asset, replica] and then `most_mw` allow."""
    output_mw = wanted_mw.copy()
    for period in range(1, output_mw.shape[2]):
        before_mw = output_mw[..., period - 1]
        reached_mw = output_mw[..., period].clip(before_mw - ramp_mw, before_mw + ramp_mw)
        output_mw[..., period] = (
            reached_mw if most_mw is None else np.minimum(reached_mw, most_mw[..., period])
        )
    return output_mw
