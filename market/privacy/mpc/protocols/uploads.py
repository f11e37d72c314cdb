"""One server's shares of what the bidders uploaded, and the check that those are valid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numba import njit

from gridbid.core.arrays import AnyArray, BoolArray, IntArray
from gridbid.market.privacy.mpc.protocols.comparison import all_within
from gridbid.market.privacy.mpc.protocols.search import BID_BITS
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares
from gridbid.market.privacy.mpc.seeds import UPLOAD, HeldSeeds, all_counters, chunks, counters, pads

_CHECKED_WORDS = 2**17  # at a time: more would leave the cache, and fewer take more rounds


@dataclass
class Uploads:
    seeds: HeldSeeds
    number: int
    shape: tuple[int, ...]  # [row, replica, period, value]
    sent: IntArray | None  # as `shape`. The second server holds no share that it is part of
    counted: BoolArray  # [row, replica, period]: all else is taken as 0

    def whole(self, rows: slice) -> Shares:
        """Counted or not."""
        blocks = all_counters(self.number, UPLOAD, words := math.prod(self.shape[1:]))
        shares = []
        for ciphers in self.seeds.ciphers:
            own = ciphers[rows]
            shares.append(pads(own, [blocks] * len(own))[:, :words].reshape(-1, *self.shape[1:]))
        if self.sent is not None:
            shares[self.seeds.index // 2] += self.sent[rows]
        return Shares(*shares)

    def in_chunks(self) -> Iterator[tuple[slice, Shares]]:
        return ((rows, self.whole(rows)) for rows in chunks(self.shape[0], math.prod(self.shape[1:])))

    def values(self) -> Shares:
        return self.whole(slice(None)) * self.counted[..., None]

    def totals(self, node: IntArray, nodes: int) -> Shares:
        """[node, replica, period, value]."""
        total = Shares(*np.zeros((2, nodes, *self.shape[1:]), np.int64))
        for rows, shares in self.in_chunks():
            _add(total.first, shares.first, node[rows], self.counted[rows])
            _add(total.second, shares.second, node[rows], self.counted[rows])
        return total

    def at(self, places: IntArray, node: IntArray) -> Shares:
        """[row, replica, period, place]: each row's values at the places [node, replica, period, place]."""
        words = places + self.shape[3] * np.arange(math.prod(self.shape[1:3])).reshape(*self.shape[1:3], 1)
        words = words.reshape(len(words), -1)
        by_node = [counters(self.number, UPLOAD, own // 2) for own in words]
        blocks, halves = [by_node[each] for each in node.tolist()], words % 2 + 2 * np.arange(words.shape[1])
        shares = [_picked(pads(ciphers, blocks), halves, node) for ciphers in self.seeds.ciphers]
        if self.sent is not None:
            shares[self.seeds.index // 2] += _picked(self.sent.reshape(len(node), -1), words, node)
        shape = (*self.shape[:3], -1)
        return Shares(*shares).map(lambda share: share.reshape(shape)) * self.counted[..., None]


def verify(
    server: Server, uploads: Uploads, member: IntArray, checked: Callable[[slice, Shares], Shares]
) -> Rounds[BoolArray]:
    """[row, replica, period]: which uploads are invalid. They count no longer, and that alone is opened.

    `checked` gives, for whole members' rows, the numbers that must all lie from 0 to the largest bid.
    As in Corrigan-Gibbs and Boneh's "Prio", no server sees one. Here the bidder sends no proof.
    """
    starts = np.flatnonzero(np.diff(member, prepend=-1))
    edges = [*starts[:: max(1, _CHECKED_WORDS // math.prod(uploads.shape[1:]))].tolist(), len(member)]
    valid = np.empty(uploads.shape[:3], bool)
    for rows in (slice(*pair) for pair in pairwise(edges)):
        numbers = checked(rows, uploads.whole(rows) * uploads.counted[rows, ..., None])
        within = yield from all_within(server, numbers.map(_as_table), BID_BITS)
        valid[rows] = (yield from server.open(within)).reshape(numbers.shape[:3])
    invalid = uploads.counted & ~np.logical_and.reduceat(valid, starts)[member]
    uploads.counted = uploads.counted & ~invalid
    return invalid


def _as_table(share: AnyArray) -> AnyArray:
    return share.reshape(-1, share.shape[-1])


@njit(cache=True)
def _add(total: np.ndarray, rows: np.ndarray, node: np.ndarray, counted: np.ndarray) -> None:
    for row, replica, period in np.ndindex(counted.shape):
        if counted[row, replica, period]:
            into, own = total[node[row], replica, period], rows[row, replica, period]
            for at in range(len(own)):
                into[at] += own[at]


@njit(cache=True)
def _picked(rows: np.ndarray, columns: np.ndarray, node: np.ndarray) -> np.ndarray:
    picked = np.empty((len(rows), columns.shape[1]), np.int64)
    for row in range(len(rows)):
        for at in range(columns.shape[1]):
            picked[row, at] = rows[row, columns[node[row], at]]
    return picked
