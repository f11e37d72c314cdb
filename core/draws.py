"""Counter-based random numbers: a draw depends on who asks and when, never on what ran before.

Every member has one key a replica. A draw is Philox4x32-10 (Salmon et al., "Parallel Random
Numbers: As Easy as 1, 2, 3") of that key and the counter (tick, period, purpose, index), so there
is no state to checkpoint and no placement can change a result.
"""

import hashlib
import zlib

import numpy as np

from gridbid.core.arrays import Array, Keys
from gridbid.core.kernels import njit

_LOW = np.uint64(0xFFFFFFFF)
_HALF = np.uint64(32)


def purpose(name: str) -> int:
    """The counter word that keeps one use of a key apart from all others."""
    return zlib.crc32(name.encode())


def keys_for(seed: int, group: str, indices: range, replicas: range) -> Keys:
    """The keys [member, replica] of a group's members, from the run's seed and the group's name."""
    digest = hashlib.sha256(f"{seed}/{group}".encode()).digest()
    group_key = np.uint64(int.from_bytes(digest[:8], "little"))
    return _derive(group_key, np.array(indices, np.int64), np.array(replicas, np.int64))


def subkeys(keys: Keys, count: int) -> Keys:
    """`count` keys of their own for each of a member's parts: [member, part, replica]."""
    return _subkeys(np.array(keys), count, purpose("parts"))


@njit(cache=True, inline="always")
def philox(key: np.uint64, word0: int, word1: int, word2: int, word3: int) -> tuple[np.uint64, ...]:
    """Four 32-bit words from a 64-bit key and a counter of four."""
    k0, k1 = np.uint64(key) & _LOW, np.uint64(key) >> _HALF
    c0, c1 = np.uint64(word0) & _LOW, np.uint64(word1) & _LOW
    c2, c3 = np.uint64(word2) & _LOW, np.uint64(word3) & _LOW
    for _ in range(10):
        p0, p1 = np.uint64(0xD2511F53) * c0, np.uint64(0xCD9E8D57) * c2
        c0, c1, c2, c3 = (p1 >> _HALF) ^ c1 ^ k0, p1 & _LOW, (p0 >> _HALF) ^ c3 ^ k1, p0 & _LOW
        k0, k1 = (k0 + np.uint64(0x9E3779B9)) & _LOW, (k1 + np.uint64(0xBB67AE85)) & _LOW
    return c0, c1, c2, c3


@njit(cache=True)
def four_uniforms(key: np.uint64, tick: int, period: int, purpose: int, index: int) -> tuple[float, ...]:
    """Four draws strictly inside (0, 1), for use in other kernels."""
    a, b, c, d = philox(key, tick, period, purpose, index)
    scale = 2.0**-32
    return (a + 0.5) * scale, (b + 0.5) * scale, (c + 0.5) * scale, (d + 0.5) * scale


@njit(cache=True, inline="always")
def two_uniforms(key: np.uint64, tick: int, purpose: int, index: int, first: Array, second: Array) -> None:
    """The first two of `four_uniforms` for every period, in a loop that the compiler vectorises."""
    for period in range(len(first)):
        a, b, _, _ = philox(key, tick, period, purpose, index)
        first[period], second[period] = (a + 0.5) * 2.0**-32, (b + 0.5) * 2.0**-32


def uniform(keys: Keys, tick: int, periods: range, purpose: int, index: int = 0) -> Array:
    """One draw in (0, 1) for each key and period: [*keys.shape, period]."""
    flat = _uniform(keys.flatten(), tick, periods.start, len(periods), purpose, index)
    return flat.reshape(*keys.shape, len(periods))


def normal(keys: Keys, tick: int, periods: range, purpose: int, index: int = 0) -> Array:
    """One standard normal draw for each key and period: [*keys.shape, period]."""
    flat = _normal(keys.flatten(), tick, periods.start, len(periods), purpose, index)
    return flat.reshape(*keys.shape, len(periods))


def generator(key: int | np.uint64, tick: int, purpose: int) -> np.random.Generator:
    """A fresh NumPy generator for one key and tick, where many draws of many kinds are needed."""
    return np.random.Generator(np.random.Philox(key=int(key), counter=[0, 0, tick, purpose]))


@njit(cache=True)
def _derive(group_key: np.uint64, indices: np.ndarray, replicas: np.ndarray) -> np.ndarray:
    keys = np.empty((len(indices), len(replicas)), np.uint64)
    for member in range(len(indices)):
        for replica in range(len(replicas)):
            low, high, _, _ = philox(group_key, indices[member], replicas[replica], 0, 0)
            keys[member, replica] = high << _HALF | low
    return keys


@njit(cache=True)
def _subkeys(keys: np.ndarray, count: int, purpose: int) -> np.ndarray:
    parts = np.empty((keys.shape[0], count, keys.shape[1]), np.uint64)
    for member, part, replica in np.ndindex(parts.shape):
        low, high, _, _ = philox(keys[member, replica], part, 0, purpose, 0)
        parts[member, part, replica] = high << _HALF | low
    return parts


@njit(cache=True)
def _uniform(keys: np.ndarray, tick: int, first: int, periods: int, purpose: int, index: int) -> np.ndarray:
    draws = np.empty((len(keys), periods))
    for row in range(len(keys)):
        for period in range(periods):
            draws[row, period] = four_uniforms(keys[row], tick, first + period, purpose, index)[0]
    return draws


@njit(cache=True)
def _normal(keys: np.ndarray, tick: int, first: int, periods: int, purpose: int, index: int) -> np.ndarray:
    draws = np.empty((len(keys), periods))
    for row in range(len(keys)):
        for period in range(periods):
            radius, angle, _, _ = four_uniforms(keys[row], tick, first + period, purpose, index)
            draws[row, period] = np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)
    return draws
