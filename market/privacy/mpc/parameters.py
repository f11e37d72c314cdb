"""The public parameters of one market on shares. A row is one unit of one member, with a bus of its own."""

from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.slices import GroupSlice
from gridbid.market.privacy.mpc.protocols.search import BID_BITS, TOTAL_BITS
from gridbid.market.privacy.mpc.seeds import OwnKeys
from gridbid.market.privacy.parameters import Parameters


def largest_bid(rows: int) -> int:
    """In quanta. Half of the total is left to the demand."""
    return min(2**BID_BITS, 2 ** (TOTAL_BITS - 1) // rows) - 1


@dataclass(frozen=True, kw_only=True)
class MpcParameters(Parameters):
    node: IntArray  # [row]: buses that no line limit parts are one node
    bus_node: IntArray  # [bus]
    parent: IntArray  # [node]
    limit_mw: Array  # [node]: of the line to its parent
    size_mw: Array  # [bidder]: as registered, or inf
    pays_as_bid: bool = False
    own_keys: OwnKeys | None = None  # not public, and only in an outside bidder's own copy

    @cached_property
    def rows(self) -> dict[str, slice]:
        sizes = ((span.stop - span.start) * self.units[group] for group, span in self.spans.items())
        edges = pairwise(accumulate(sizes, initial=0))
        return {group: slice(*span) for group, span in zip(self.spans, edges, strict=True)}

    @cached_property
    def member(self) -> IntArray:
        """[row]."""
        own = (np.arange(span.start, span.stop).repeat(self.units[name]) for name, span in self.spans.items())
        return np.concatenate(list(own))

    @property
    def largest(self) -> int:
        return largest_bid(len(self.node))

    @property
    def size(self) -> IntArray:
        """[row]: its member's, in quanta. Each unit's curve may have been rounded up."""
        size = np.ceil(self.size_mw * self.per_mw) + np.bincount(self.member)
        return np.minimum(size, self.largest).astype(np.int64)[self.member]

    def rows_of(self, spec: GroupSlice) -> range:
        first, units = self.rows[spec.group].start, self.units[spec.group]
        return range(first + units * spec.indices.start, first + units * spec.indices.stop)

    def quanta(self, mw: Array) -> IntArray:
        return np.rint(np.multiply(mw, self.per_mw)).astype(np.int64)
