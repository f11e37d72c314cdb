"""Several generators of one owner as one rising curve, so that following it is their least-cost dispatch."""

import numpy as np

from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.kernels import njit

# The columns of a block. It costs LINEAR * x + QUADRATIC * x**2 an hour at x MW. A flat one may have a share
# of its owner's load as its size.
CAPACITY_MW, LOAD_SHARE, LINEAR, QUADRATIC, T_PER_MWH = range(5)


def merit_order(blocks: Array) -> Array:
    """From [owner, block, column] to the same with the cheapest first, and then rows that are empty.

    Where marginal costs overlap, the blocks rise together, each in inverse proportion to its slope.
    """
    capacity_mw, _, first, quadratic, rate = blocks.transpose(2, 0, 1)[:, :, None]
    last = first + 2 * quadratic * capacity_mw
    sloped, edges = last > first, np.sort(np.concatenate([first, last], 2)).swapaxes(1, 2)
    partly_mw = np.maximum(edges - first, 0.0) / np.where(sloped, 2 * quadratic, np.inf)
    # What each sloped block adds between one cost and the next: [owner, stretch, block].
    mw = np.diff(np.where(sloped & (edges >= last), capacity_mw, partly_mw), axis=1)
    total_mw = ordered_sum(mw, 2)
    share = mw / np.where(total_mw > 0, total_mw, 1.0)[..., None]
    columns = (
        total_mw,
        0 * total_mw,
        edges[:, :-1, 0],
        (share * quadratic).max(2),
        ordered_sum(share * rate, 2),
    )
    rows = np.concatenate([blocks * ~sloped.swapaxes(1, 2), np.stack(columns, 2)], 1)
    rank = np.where(rows[..., CAPACITY_MW] + rows[..., LOAD_SHARE] > 0, rows[..., LINEAR], np.inf)
    return np.take_along_axis(rows, np.argsort(rank, kind="stable")[..., None], 1)


@njit(cache=True, inline="always")
def self_dispatch(fleet: np.ndarray, load_mw: float, need_mw: float) -> tuple[float, float, float, float]:
    """Follow one owner's merit order until it meets `need_mw` or ends.

    Returns the output in MW, its cost and its tonnes an hour, and the MW of it that is curtailed load.
    """
    output_mw = cost = tonnes = curtailed_mw = 0.0
    for unit in range(len(fleet)):
        capacity_mw = fleet[unit, CAPACITY_MW] + fleet[unit, LOAD_SHARE] * load_mw
        mw = min(max(need_mw - output_mw, 0.0), capacity_mw)
        output_mw += mw
        cost += (fleet[unit, LINEAR] + fleet[unit, QUADRATIC] * mw) * mw
        tonnes += fleet[unit, T_PER_MWH] * mw
        if fleet[unit, LOAD_SHARE] > 0:
            curtailed_mw += mw
    return output_mw, cost, tonnes, curtailed_mw
