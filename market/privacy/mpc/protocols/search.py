"""Where supply meets demand at each node of a radial feeder, on shares. One zone is a feeder of one node.

Every node's injection rises along one path: through the price levels, and within a level first as offers
are accepted and then as purchases are turned away. A node stops where its parent does, unless the line
between them would then be beyond its limit. The servers try many points of the path at once, as Bogetoft et
al. try prices in "Secure Multiparty Computation Goes Live", and then many points of the stretch that is left.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbid.core.arrays import IntArray
from gridbid.market.privacy.mpc.protocols.comparison import as_numbers, as_thirds, negative, shifted
from gridbid.market.privacy.mpc.protocols.shares import (
    Rounds,
    Server,
    Shares,
    concatenate,
    conjunction,
    product,
    stack,
)

BID_BITS = 43  # a bid has fewer quanta than 2 to this power
TOTAL_BITS = 52  # and so have all bids and the demand together
GUARD = 2**9  # the search counts in parts of a quantum, so that its own rounding stays under one
DIGIT_BITS, DIGITS = 5, 9  # of the share that marginal bids get
_BASE = 2**DIGIT_BITS
_AT_ONCE = 2**16  # numbers, to bound a server's memory


@dataclass
class Feeder:
    """Its lines' bounds close in as the search finds which lines are full."""

    parent: IntArray  # [node]: node 0 is the root, and a parent comes before its children
    low: Shares  # [node, ...]: the least that a node and all beyond it may export
    high: Shares

    @classmethod
    def one_zone(cls, server: Server) -> "Feeder":
        return cls(np.zeros(1, np.int64), server.known([0]), server.known([0]))

    @cached_property
    def layers(self) -> list[IntArray]:
        """The nodes at each distance from the root, without the root."""
        depth = np.zeros(len(self.parent), np.int64)
        for node in range(1, len(depth)):
            depth[node] = depth[self.parent[node]] + 1
        return [np.flatnonzero(depth == each) for each in range(1, depth.max() + 1)]


def lacking(server: Server, feeder: Feeder, injection: Shares) -> Rounds[Shares]:
    """[point, node, ...]: whether a node must go beyond each point, given every node's injection there."""
    below = []
    injection = injection.map(np.copy) if feeder.layers else injection
    for nodes in reversed(feeder.layers):
        over = stack([injection[:, nodes] - bound[nodes] for bound in (feeder.low, feeder.high)])
        below.append((yield from negative(server, over)))
        thirds = product((yield from as_numbers(server, below[-1])), over)
        export = feeder.high[nodes] + (yield from server.reshare(thirds[1] - thirds[0]))
        for at, parent in enumerate(feeder.parent[nodes]):
            injection[:, parent] += export[:, at]
    short = yield from negative(server, injection[:, :1])
    short = short.map(lambda share: share.repeat(len(feeder.parent), 1)) if feeder.layers else short
    for nodes, bits in zip(feeder.layers, reversed(below), strict=True):
        follows = yield from server.both(short[:, feeder.parent[nodes]], bits[0] ^ bits[1])
        short[:, nodes] = bits[0] ^ follows
    return short


def points_passed(server: Server, feeder: Feeder, injection: Shares) -> Rounds[Shares]:
    """[node, ...]: how many of the points each node goes beyond. A line whose ends part is full."""
    short = yield from lacking(server, feeder, injection)
    # The bits are 1s and then 0s, so each binary digit of their count is a sum modulo 2.
    places = 2 ** np.arange(short.shape[0].bit_length())
    binary = short.map(lambda share: np.array([np.bitwise_xor.reduce(share[at - 1 :: at]) for at in places]))
    if feeder.layers:
        ends = stack([short[:, feeder.parent], short], 1)
        last = ends ^ concatenate([ends[1:], ends[:1] ^ ends[:1]])
        thirds = np.bitwise_xor.reduce(conjunction(last, server.negated(ends[:, ::-1])))
        binary = concatenate([binary, (yield from server.reshare(thirds))])
    thirds = yield from as_thirds(server, binary)
    count = np.tensordot(places, thirds[: len(places)], 1)
    numbers = yield from server.reshare(np.concatenate([count[None], thirds[len(places) :]]))
    if feeder.layers:
        moves = yield from server.multiply(numbers[1:], feeder.high - feeder.low)
        feeder.low, feeder.high = feeder.low + moves[0], feeder.high - moves[1]
    return numbers[0]


def fraction(server: Server, feeder: Feeder, start: Shares, width: Shares) -> Rounds[tuple[Shares, Shares]]:
    """How far each node goes from `start` to `start + width`, both [node, ...] and times GUARD.

    This is long division, which no server sees. Returns the fraction's digits [digit, node, ...], and the
    injection that they give. Entries beyond the feeder's nodes follow a feeder of one node.
    """
    widths = stack([width] * DIGITS)
    bits = _along_first(DIGIT_BITS * np.arange(1, DIGITS + 1), widths)
    steps = yield from shifted(server, widths + server.known(2 ** (bits - 1)), bits)
    multiples, nodes, digits = _along_first(np.arange(1, _BASE), widths), len(feeder.parent), []
    for place in range(DIGITS):
        points = steps[place, :nodes] * multiples + start[:nodes]
        digits.append((yield from points_passed(server, feeder, points)))
        start += yield from server.multiply(digits[-1], steps[place])
    return stack(digits), start


def pro_rata(server: Server, quanta: Shares, digits: Shares) -> Rounds[Shares]:
    """`quanta` [row, ...] times the fraction [digit, row or 1, ...], to the nearest quantum."""
    parts, step = [], max(1, _AT_ONCE * len(quanta.first) // quanta.first.size)
    for rows in (slice(at, at + step) for at in range(0, len(quanta.first), step)):
        parts.append(
            (yield from _times(server, quanta[rows], digits[:, rows] if digits.shape[1] > 1 else digits))
        )
    return concatenate(parts)


def _times(server: Server, quanta: Shares, digits: Shares) -> Rounds[Shares]:
    """Both factors are split, since their product needs 88 bits."""
    high = yield from shifted(server, quanta, 25)
    low = quanta - high * 2**25
    rest = product(high, _number(digits[5:])) * 2**15 + product(low, _number(digits[:7]))
    parts = yield from server.reshare(np.stack([product(high, _number(digits[:5])), rest]))
    return parts[0] + (yield from shifted(server, parts[1] + server.known(2**34), 35))


def digits_of(share: float) -> IntArray:
    """[digit], for a public fraction."""
    whole = min(round(share * _BASE**DIGITS), _BASE**DIGITS - 1)
    return whole // _BASE ** np.arange(DIGITS)[::-1] % _BASE


def opened_fraction(server: Server, digits: Shares) -> Rounds[np.ndarray]:
    return (yield from server.open(_number(digits))) / _BASE**DIGITS


def _number(digits: Shares) -> Shares:
    return (digits * _along_first(_BASE ** np.arange(digits.shape[0])[::-1], digits)).sum(0)


def _along_first(values: IntArray, like: Shares) -> IntArray:
    return values.reshape(-1, *[1] * (len(like.shape) - 1))
