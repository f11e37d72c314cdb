"""One server's shares of what the bidders uploaded, and the check that those are valid."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from gridbid.core.arrays import BoolArray, IntArray
from gridbid.core.kernels import njit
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
    sent: IntArray | None  # as `shape`, at the third server
    counted: BoolArray  # [row, replica, period]: all else is taken as 0

    def third(self, rows: slice) -> IntArray:
        """This server's third of these rows, counted or not. Sums of thirds are `reshare`d."""
        if self.sent is not None:
            return self.sent[rows]
        blocks = all_counters(self.number, UPLOAD, words := math.prod(self.shape[1:]))
        ciphers = self.seeds.ciphers[rows]
        return pads(ciphers, [blocks] * len(ciphers))[:, :words].reshape(-1, *self.shape[1:])

    def in_chunks(self) -> Iterator[tuple[slice, IntArray]]:
        return ((rows, self.third(rows)) for rows in chunks(self.shape[0], math.prod(self.shape[1:])))

    def values(self, server: Server) -> Rounds[Shares]:
        return server.reshare(self.third(slice(None)) * self.counted[..., None])

    def totals(self, server: Server, node: IntArray, nodes: int) -> Rounds[Shares]:
        """[node, replica, period, value]."""
        total = np.zeros((nodes, *self.shape[1:]), np.int64)
        for rows, third in self.in_chunks():
            _add(total, third, node[rows], self.counted[rows])
        return server.reshare(total)

    def at(self, server: Server, places: IntArray, node: IntArray) -> Rounds[Shares]:
        """[row, replica, period, place]: each row's values at the places [node, replica, period, place]."""
        words = places + self.shape[3] * np.arange(math.prod(self.shape[1:3])).reshape(*self.shape[1:3], 1)
        words = words.reshape(len(words), -1)
        if self.sent is not None:
            third = _picked(self.sent.reshape(len(node), -1), words, node)
        else:
            by_node = [counters(self.number, UPLOAD, own // 2) for own in words]
            blocks = pads(self.seeds.ciphers, [by_node[each] for each in node.tolist()])
            third = _picked(blocks, words % 2 + 2 * np.arange(words.shape[1]), node)
        return server.reshare(third.reshape(*self.shape[:3], -1) * self.counted[..., None])


def verify(
    server: Server, uploads: Uploads, member: IntArray, checked: Callable[[slice, IntArray], IntArray]
) -> Rounds[BoolArray]:
    """[row, replica, period]: which uploads are invalid. They count no longer, and that alone is opened.

    `checked` gives, for whole members' rows, a third of the numbers that must lie from 0 to the largest bid.
    As in Corrigan-Gibbs and Boneh's "Prio", no server sees one. Here the bidder sends no proof.
    """
    starts = np.flatnonzero(np.diff(member, prepend=-1))
    edges = [*starts[:: max(1, _CHECKED_WORDS // math.prod(uploads.shape[1:]))].tolist(), len(member)]
    valid = np.empty(uploads.shape[:3], bool)
    for rows in (slice(*pair) for pair in pairwise(edges)):
        numbers = checked(rows, uploads.third(rows) * uploads.counted[rows, ..., None])
        table = yield from server.reshare(numbers.reshape(-1, numbers.shape[-1]))
        within = yield from all_within(server, table, BID_BITS)
        valid[rows] = (yield from server.open(within)).reshape(numbers.shape[:3])
    invalid = uploads.counted & ~np.logical_and.reduceat(valid, starts)[member]
    uploads.counted = uploads.counted & ~invalid
    return invalid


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
