"""How values get into shares and out of them. Each bidder has three seeds, and each server two of those.

A bidder uploads its values less three pads, one from each seed. The pads are then its shares, with the upload
added to the first. A result comes back under three other pads, which the bidder alone can take off. A pad is
AES on a counter, so a server can make any part of it again and stores none.
"""

import math
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from gridbid.core.arrays import AnyArray, BoolArray, IntArray
from gridbid.core.errors import GridbidError
from gridbid.market.privacy.masking.primitives import (
    KEY_BYTES,
    NONCE_BYTES,
    TAG_BYTES,
    KeyPair,
    as_array,
    derive,
    digest,
    seal,
    unseal,
)

SEED_BYTES = 16
_SEALED_BYTES = NONCE_BYTES + 2 * SEED_BYTES + TAG_BYTES
BOX_BYTES = KEY_BYTES + 3 * _SEALED_BYTES
_CHUNK_WORDS = 2**16  # pads are used while they are in the cache
UPLOAD, RESULT = range(2)


def counters(number: int, use: int, blocks: IntArray) -> bytes:
    """AES blocks, each good for two words. `number` counts the session's exchanges."""
    return np.stack(np.broadcast_arrays(blocks, 2 * number + use), -1).astype("<i8").tobytes()


def all_counters(number: int, use: int, words: int) -> bytes:
    return counters(number, use, np.arange((words + 1) // 2))


def chunks(rows: int, words: int) -> Iterator[slice]:
    step = max(1, _CHUNK_WORDS // max(words, 1))
    return (slice(at, min(at + step, rows)) for at in range(0, rows, step))


def cipher(seed: bytes) -> Any:
    """The block cipher alone, since it only ever takes `counters`."""
    return Cipher(algorithms.AES(seed), modes.ECB()).encryptor()


def pads(ciphers: Sequence[Any], blocks: Sequence[bytes]) -> IntArray:
    """[row, word]: each row's cipher on that row's blocks."""
    size = len(blocks[0])
    words = np.empty(len(ciphers) * size // 8 + 2, np.int64)  # `update_into` wants a block to spare
    into = words.view(np.uint8).data
    for row, (each, own) in enumerate(zip(ciphers, blocks, strict=True)):
        each.update_into(own, into[row * size :])
    return words[:-2].reshape(len(ciphers), -1)


def session_of(public: Mapping[str, Any]) -> bytes:
    """It differs in every session, as each server puts in a nonce of its own."""
    return digest([public["keys"].tobytes(), public["nonces"].tobytes()])


def _about(role: str, row: int) -> bytes:
    return f"{role} {row}".encode()


class Seeds:
    """The seeds of the rows that one object holds. No two rows share any."""

    def __init__(self, role: str, rows: range):
        self.role, self.rows = role, rows
        self._seeds = [[os.urandom(SEED_BYTES) for _ in range(3)] for _ in rows]
        self._ciphers = [[cipher(own[share]) for own in self._seeds] for share in range(3)]
        self._last = -1

    def boxes(self, public: Mapping[str, Any]) -> AnyArray:
        """[row, byte]: for each server, its two seeds under its public key."""
        own, session = KeyPair(), session_of(public)
        keys = [derive(own.agree(key.tobytes()), session, b"seeds") for key in public["keys"]]
        boxes = bytearray()
        for row, seeds in zip(self.rows, self._seeds, strict=True):
            boxes += own.public
            for at, key in enumerate(keys):
                boxes += seal(key, seeds[at] + seeds[(at + 1) % 3], _about(self.role, row))
        return as_array(bytes(boxes)).reshape(-1, BOX_BYTES)

    def hide(self, number: int, values: IntArray, reuse: bool = False) -> AnyArray:
        """The upload for `values` [row, ...], which it overwrites. `reuse` plants the audit's flaw."""
        if number <= self._last:
            raise GridbidError("the operator asked for a second upload under the same pads")
        self._last = number
        return self._less_pads(0 if reuse else number, UPLOAD, values).view(np.uint64)

    def reveal(self, number: int, result: AnyArray) -> IntArray:
        """From the sum of what the three servers sent."""
        return self._less_pads(number, RESULT, result.astype(np.int64, order="C"))

    def _less_pads(self, number: int, use: int, values: IntArray) -> IntArray:
        values = np.ascontiguousarray(values)
        flat = values.reshape(len(values), -1)
        blocks = all_counters(number, use, words := flat.shape[1])
        for rows in chunks(len(flat), words):
            for ciphers in self._ciphers:
                flat[rows] -= pads(ciphers[rows], [blocks] * (rows.stop - rows.start))[:, :words]
        return values


class HeldSeeds:
    """One server's two seeds of each row."""

    def __init__(self, role: str, rows: int, index: int):
        self.role, self.index = role, index
        self.ciphers = [[cipher(bytes(SEED_BYTES))] * rows for _ in range(2)]
        self.enrolled: BoolArray = np.zeros(rows, bool)

    def take(self, own: KeyPair, session: bytes, rows: IntArray, boxes: AnyArray) -> AnyArray:
        """Open the boxes. Returns hashes [2, row, byte] of the seeds, which are random for a faulty box."""
        keys: dict[bytes, bytes] = {}
        hashes, start = bytearray(), KEY_BYTES + self.index * _SEALED_BYTES
        for row, box in zip(rows.tolist(), map(bytes, boxes), strict=True):
            try:
                if (theirs := box[:KEY_BYTES]) not in keys:
                    keys[theirs] = derive(own.agree(theirs), session, b"seeds")
                seeds = unseal(keys[theirs], box[start : start + _SEALED_BYTES], _about(self.role, row))
            except (InvalidTag, ValueError):
                seeds = os.urandom(2 * SEED_BYTES)
            for ciphers, seed in zip(self.ciphers, (seeds[:SEED_BYTES], seeds[SEED_BYTES:]), strict=True):
                ciphers[row] = cipher(seed)
                hashes += digest([seed])
        return as_array(bytes(hashes)).reshape(len(rows), 2, -1).swapaxes(0, 1)

    def covered(self, number: int, third: IntArray) -> AnyArray:
        """This server's third of a result [row, ...], under the pad of its first seed."""
        blocks = all_counters(number, RESULT, words := math.prod(third.shape[1:]))
        own = pads(self.ciphers[0], [blocks] * len(third))[:, :words]
        return (third + own.reshape(third.shape)).view(np.uint64)
