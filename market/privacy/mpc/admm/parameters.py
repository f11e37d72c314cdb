"""What is public of an auction that clears by ADMM. Here a node is one that has a bidder."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.market.network.dc import Limits
from gridbid.market.privacy.mpc.parameters import MpcParameters

INJECTION_BITS = 38  # all injections together have fewer quanta than 2 to this power
FACTOR_BITS = 24  # so that a flow in fixed point fits a word
_DEPENDENT = 1e-6  # a row that is this near to a sum of others is not opened


@dataclass(frozen=True, kw_only=True)
class AdmmParameters(MpcParameters):
    node_bus: IntArray  # [node]: one of its buses
    nearest_node: IntArray  # [bus]: its own, or else any on its island, or else -1
    factors: IntArray  # [sum, node]: what one quantum adds to each opened sum
    inverse: Array  # [node, sum]: the least injections that give those sums
    quantum_mw: float

    @property
    def per_mw(self) -> float:
        return 1 / self.quantum_mw

    @property
    def largest(self) -> int:
        return 2**INJECTION_BITS // len(self.node)

    @cached_property
    def rows_at(self) -> IntArray:
        """[node, 1, 1]."""
        return np.bincount(self.node)[:, None, None]


def quantum_for(total_mw: float) -> float:
    """The finest power of ten in which injections of this total fit."""
    return float(f"1e{math.ceil(math.log10(total_mw / 2**INJECTION_BITS))}")


def opened_factors(limits: Limits, nodes: IntArray) -> IntArray:
    """[sum, node], in fixed point: each island's balance, and the limited lines that say anything more.

    A flow that follows from the others is left out. Its factors' rounding would open a further equation.
    """
    from scipy.linalg import qr

    balances, lines = np.split(limits.shift[nodes].T, [limits.islands])
    balances = balances[balances.any(1)]
    if len(lines):
        unexplained = lines - (lines @ balances.T / balances.sum(1)) @ balances
        triangle, order = qr(unexplained.T, mode="r", pivoting=True)
        lines = lines[np.sort(order[: (np.abs(triangle.diagonal()) > _DEPENDENT).sum()])]
    rows = np.vstack([balances, lines])
    return np.rint(rows / np.abs(rows).max(1, keepdims=True) * 2**FACTOR_BITS).astype(np.int64)
