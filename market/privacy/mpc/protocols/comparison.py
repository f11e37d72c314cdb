"""Comparison, truncation and range checks on shares, all exact, so that no result depends on a random mask.

Each adds a number's three shares in a Boolean circuit: a full adder, then a tree of carries (Mohassel and
Rindal, "ABY3", section 5.3). One machine word carries the same bit of 64 numbers. A result is a shared bit,
the lowest of a byte.
"""

import math
from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray
from gridbid.core.kernels import njit
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares, concatenate, stack

_BLOCK = 64  # columns that stay in the cache together


def negative(server: Server, x: Shares) -> Rounds[Shares]:
    """Whether x < 0, in 8 rounds."""
    planes = x.map(_planes)
    majority = yield from server.reshare(planes.first[:63] & planes.second[:63])
    carry = yield from _carry(server, planes[1:63], majority[:62])
    return _unpacked(planes[63] ^ majority[62] ^ carry, x.shape)


def all_within(server: Server, x: Shares, bits: int) -> Rounds[Shares]:
    """[row]: whether 0 <= x < 2^bits all along the row."""
    rows, width = x.shape
    planes = x.map(lambda share: _planes(share, width))
    majority = yield from server.reshare(planes.first[:63] & planes.second[:63])
    carry = yield from _carry(server, planes[1:bits], majority[: bits - 1])
    # Above a zero bit of the sum, the carry is 1 if either addend's bit was: no ripple is needed.
    a, b = planes[bits:], majority[bits - 1 :]
    either = a[:-1] ^ b[:-1] ^ (yield from server.both(a[:-1], b[:-1]))
    zero = a ^ b ^ concatenate([carry[None], either]) ^ server.known(2**64 - 1, np.uint64)
    by_row = (yield from every(server, zero)).map(lambda share: share.reshape(-1, width).T)
    return _unpacked((yield from every(server, by_row)), (rows,))


def every(server: Server, bits: Shares) -> Rounds[Shares]:
    """The conjunction along the first axis."""
    while (count := bits.shape[0]) > 1:
        half = count // 2
        pairs = yield from server.both(bits[:half], bits[half : 2 * half])
        bits = concatenate([pairs, bits[-1:]]) if count % 2 else pairs
    return bits[0]


def as_numbers(server: Server, bits: Shares) -> Rounds[Shares]:
    """From shared bits to shared 0s and 1s, in 2 rounds."""
    return (yield from server.reshare((yield from as_thirds(server, bits))))


def as_thirds(server: Server, bits: Shares) -> Rounds[AnyArray]:
    """This server's third of each bit as a number, by a ^ b = a + b - 2ab.

    The first server knows a, which is the first two shares together. The other two know b, the last share.
    """
    own = bits.first ^ bits.second if server.index == 0 else np.zeros_like(bits.first)
    a = yield from server.reshare((own & 1).astype(np.int64))
    if server.index == 0:
        return a.first
    b = (bits.second if server.index == 1 else bits.first) & 1
    # The second server holds two of a's shares, and the third server the one that is left.
    return a.first - 2 * b * (a.first + a.second) if server.index == 1 else a.first + b * (1 - 2 * a.second)


def shifted(server: Server, x: Shares, bits: Any) -> Rounds[Shares]:
    """x // 2^bits for x >= 0, in up to 11 rounds. `bits` lies from 1 to 63, and may be an array.

    Each share is shifted. What that misses is how often the shares' low parts, and the whole shares,
    overflow.
    """
    down = np.asarray(bits, np.uint64)
    up, lowest = np.uint64(64) - down, 64 - max(int(down.max()), 2)
    unsigned = x.map(lambda share: share.view(np.uint64))
    planes = unsigned.map(lambda share: np.concatenate([_planes(share << up)[lowest:], _planes(share)[62:]]))
    majority = yield from server.reshare(planes.first & planes.second)
    carry = yield from _carry(server, planes[1:-2], majority[:-3])
    # The sum's top bit is 0, so it carries if either addend's top bit is 1.
    top = planes[-1] ^ majority[-2] ^ (yield from server.both(planes[-1], majority[-2]))
    overflows = stack(_unpacked(each, x.shape) for each in (majority[-3], carry, majority[-1], top))
    low, more, whole, again = yield from as_thirds(server, overflows)
    third = (unsigned.first >> down).view(np.int64) + low + more
    return (yield from server.reshare(third - (whole + again) * (np.uint64(1) << up).view(np.int64)))


def _carry(server: Server, a: Shares, b: Shares) -> Rounds[Shares]:
    """The carry out of a + b, for bit planes from the lowest up."""
    zero = server.random(a.shape, np.uint64)
    own = _generated(a.first, a.second, b.first, b.second, zero.first, zero.second)
    generates, passes = Shares(own, (yield own)), a ^ b
    while (count := generates.shape[0]) > 1:
        zero = server.random((2, (count + 1) // 2, generates.shape[1]), np.uint64)
        own = _merged(generates.first, generates.second, passes.first, passes.second, zero.first, zero.second)
        theirs = yield own
        generates, passes = Shares(own[0], theirs[0]), Shares(own[1], theirs[1])
    return generates[0]


def _planes(share: AnyArray, multiple: int = 1) -> AnyArray:
    """[bit, word]. Number n lies in word n % words, in lane n // words."""
    words = math.ceil(share.size / (64 * multiple)) * multiple
    planes = np.empty(64 * words, np.uint64)
    planes[: share.size].reshape(share.shape)[...] = share.view(np.uint64)
    planes[share.size :] = 0
    return _transposed(planes.reshape(64, words))


def _unpacked(plane: Shares, shape: tuple[int, ...]) -> Shares:
    size = math.prod(shape)
    return plane.map(lambda share: _lanes(share)[:size].reshape(shape))


@njit(cache=True)
def _lanes(words: np.ndarray) -> np.ndarray:
    bits = np.empty((64, len(words)), np.uint8)
    for lane in range(64):
        for at in range(len(words)):
            bits[lane, at] = words[at] >> np.uint64(lane) & np.uint64(1)
    return bits.ravel()


@njit(cache=True)
def _transposed(rows: np.ndarray) -> np.ndarray:
    """Each column as a matrix of 64 x 64 bits, in place (Warren, "Hacker's Delight", section 7-3)."""
    for start in range(0, rows.shape[1], _BLOCK):
        width, mask = 32, np.uint64(0xFFFFFFFF)
        while width:
            shift = np.uint64(width)
            for row in range(64):
                if not row & width:
                    low, high = rows[row, start : start + _BLOCK], rows[row + width, start : start + _BLOCK]
                    for at in range(len(low)):
                        swapped = (low[at] >> shift ^ high[at]) & mask
                        high[at] ^= swapped
                        low[at] ^= swapped << shift
            width >>= 1
            mask ^= mask << np.uint64(width)
    return rows


@njit(cache=True)
def _generated(
    a0: np.ndarray, a1: np.ndarray, b0: np.ndarray, b1: np.ndarray, zero0: np.ndarray, zero1: np.ndarray
) -> np.ndarray:
    """`Server.blinded(conjunction(a, b))` in one pass, into `zero0`."""
    for bit in range(a0.shape[0]):
        for at in range(a0.shape[1]):
            third = a0[bit, at] & (b0[bit, at] ^ b1[bit, at]) ^ a1[bit, at] & b0[bit, at]
            zero0[bit, at] ^= zero1[bit, at] ^ third
    return zero0


@njit(cache=True)
def _merged(
    g0: np.ndarray, g1: np.ndarray, p0: np.ndarray, p1: np.ndarray, zero0: np.ndarray, zero1: np.ndarray
) -> np.ndarray:
    """Blinded thirds of whether each pair of neighbouring spans generates a carry, and passes one on."""
    for pair in range(zero0.shape[1]):
        low, high = 2 * pair, 2 * pair + 1
        if high == len(g0):
            for at in range(g0.shape[1]):
                zero0[0, pair, at] ^= zero1[0, pair, at] ^ g0[low, at]
                zero0[1, pair, at] ^= zero1[1, pair, at] ^ p0[low, at]
            continue
        for at in range(g0.shape[1]):
            passed = p0[high, at] & (g0[low, at] ^ g1[low, at]) ^ p1[high, at] & g0[low, at]
            zero0[0, pair, at] ^= zero1[0, pair, at] ^ g0[high, at] ^ passed
        for at in range(g0.shape[1]):
            passed = p0[high, at] & (p0[low, at] ^ p1[low, at]) ^ p1[high, at] & p0[low, at]
            zero0[1, pair, at] ^= zero1[1, pair, at] ^ passed
    return zero0
