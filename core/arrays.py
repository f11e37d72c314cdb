"""Names for the kinds of array that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.floating[Any]]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]
Keys = NDArray[np.uint64]
AnyArray = NDArray[Any]


def ordered_sum(values: AnyArray, axis: int) -> AnyArray:
    """Sum strictly in index order.

    `np.sum` chooses its order by the array's shape, so a member's total would
    depend on how many members share its array, and so on the placement.
    """
    if values.shape[axis] <= 1:
        return values.sum(axis)
    return np.add.accumulate(values, axis).take(-1, axis)
