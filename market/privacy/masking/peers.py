"""Who takes part in one aggregation, and who masks with whom. All of it is public."""

import math

import numpy as np

from gridbid.core.arrays import AnyArray, BoolArray, IntArray
from gridbid.market.privacy.masking.primitives import KEY_BYTES, digest, stream

COMPLETE_UP_TO = 100


def reach(members: int) -> int:
    """In a large zone, a bidder's peers on each side of a ring (after Bell et al.)."""
    return math.ceil(math.log2(members))


class Peers:
    """Each party builds it from the same keys. The ring follows from their hash, so no operator picks it."""

    def __init__(self, label: bytes, keys: AnyArray, zone: IntArray, present: BoolArray):
        self.zone, self.present = zone, present
        self.context = digest([label, keys[:, :KEY_BYTES].tobytes(), zone.tobytes(), present.tobytes()])
        self.mask_keys = [row.tobytes() for row in keys[:, :KEY_BYTES]]
        self.share_keys = [row.tobytes() for row in keys[:, KEY_BYTES:]]
        order = np.argsort(stream(self.context, len(zone)))
        self._rings = [order[present[order] & (zone[order] == each)] for each in range(zone.max() + 1)]
        self.peers: list[list[int]] = [[] for _ in zone]
        for ring in self._rings:
            for member, peers in zip(ring.tolist(), _neighbours(ring).tolist(), strict=True):
                self.peers[member] = peers
        self.slots = 1 + max(map(len, self.peers))

    def holders(self, member: int) -> list[int]:
        """Those who hold its shares, and whose shares it holds."""
        return [member, *self.peers[member]]

    def threshold(self, member: int) -> int:
        return len(self.holders(member)) // 2 + 1

    def hides(self, included: BoolArray, least: IntArray) -> bool:
        """Whether every zone keeps enough members, still joined by masks, for its sum to be opened."""
        return all(
            included[ring].sum() >= fewest and _joined(included[ring])
            for ring, fewest in zip(self._rings, least, strict=True)
        )


def _neighbours(ring: IntArray) -> IntArray:
    size = len(ring)
    steps = np.arange(1, size)
    if size > COMPLETE_UP_TO:
        steps = np.concatenate([steps[: reach(size)], steps[-reach(size) :]])
    return ring[(np.arange(size)[:, None] + steps) % max(size, 1)]


def _joined(included: BoolArray) -> bool:
    """A ring falls apart only at two gaps that no peer spans."""
    size = len(included)
    if size <= COMPLETE_UP_TO:
        return True
    places = np.flatnonzero(included)
    return int((np.diff(places, append=places[0] + size) > reach(size)).sum()) < 2
