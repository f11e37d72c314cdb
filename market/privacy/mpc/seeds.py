"""How values get into shares and out of them: two seeds and one vector.

A bidder gives one seed to the first server and one to the second, and uploads its values less a pad from each
seed. The two pads and the upload, which goes to the third server, add up to the values. Whatever a bidder
sends, they add up to something. A result comes back under two other pads. A pad is AES on a counter, so a
server can make any part of it again and stores none.
"""

import math
import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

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
)

SEED_BYTES = 16
SEEDS = 2
_SEALED_BYTES = SEED_BYTES + TAG_BYTES
BOX_BYTES = KEY_BYTES + SEEDS * _SEALED_BYTES
_CHUNK_WORDS = 2**16  # pads are used while they are in the cache
_BLOCK_BY_BLOCK = modes.ECB()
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
    return Cipher(algorithms.AES(seed), _BLOCK_BY_BLOCK).encryptor()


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


def check_server_keys(public: Mapping[str, Any], pinned: Collection[bytes]) -> None:
    """The operator relays the servers' keys, and with two of its own in their place could read everything."""
    if pinned and sorted(key.tobytes() for key in public["keys"]) != sorted(pinned):
        raise GridbidError("the operator names clearing servers whose keys are not the pinned ones")


class OwnKeys(NamedTuple):
    """What a bidder outside the run keeps."""

    secret: bytes  # from which a new process makes its seeds again
    servers: Collection[bytes] = ()  # the public keys that it accepts, if not any


def _box_cipher(own: KeyPair, theirs: bytes, session: bytes, role: str) -> AESGCM:
    """The sender's key is new for each set of boxes, so the row can be the nonce."""
    return AESGCM(derive(own.agree(theirs), session, f"seeds of {role}".encode()))


def _nonce(row: int) -> bytes:
    return row.to_bytes(NONCE_BYTES, "little")


class Seeds:
    """The seeds of the rows that one object holds. No two rows share any."""

    def __init__(self, role: str, rows: range, key: bytes | None = None):
        """They are random, or follow from `key`."""
        self.role, self.rows = role, rows
        self._seeds = [
            [
                derive(key, _nonce(row), b"%d" % at)[:SEED_BYTES] if key else os.urandom(SEED_BYTES)
                for row in rows
            ]
            for at in range(SEEDS)
        ]
        self._ciphers = [list(map(cipher, seeds)) for seeds in self._seeds]
        self._last = -1

    def boxes(self, public: Mapping[str, Any]) -> AnyArray:
        """[row, byte]: each seed under the public key of its server."""
        own, session = KeyPair(), session_of(public)
        parts = [np.tile(as_array(own.public), (len(self.rows), 1))]
        for key, seeds in zip(public["keys"][:SEEDS], self._seeds, strict=True):
            box = _box_cipher(own, key.tobytes(), session, self.role)
            sealed = (
                box.encrypt(_nonce(row), seed, None) for row, seed in zip(self.rows, seeds, strict=True)
            )
            parts.append(as_array(b"".join(sealed)).reshape(-1, _SEALED_BYTES))
        return np.hstack(parts)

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
    """One server's seed of each row. The third server has none."""

    def __init__(self, role: str, rows: int, index: int):
        self.role, self.index = role, index
        self.ciphers = [cipher(bytes(SEED_BYTES))] * rows if index < SEEDS else []
        self.enrolled: BoolArray = np.zeros(rows, bool)

    def take(self, own: KeyPair, session: bytes, rows: IntArray, boxes: AnyArray) -> BoolArray:
        """[row]: whether each box opened."""
        keys: dict[bytes, AESGCM] = {}
        opened, start = np.ones(len(rows), bool), KEY_BYTES + self.index * _SEALED_BYTES
        for at, row in enumerate(rows.tolist() if self.ciphers else ()):
            box = boxes[at].tobytes()
            try:
                if (theirs := box[:KEY_BYTES]) not in keys:
                    keys[theirs] = _box_cipher(own, theirs, session, self.role)
                self.ciphers[row] = cipher(
                    keys[theirs].decrypt(_nonce(row), box[start : start + _SEALED_BYTES], None)
                )
            except (InvalidTag, ValueError):
                opened[at] = False
        return opened

    def covered(self, number: int, third: IntArray) -> AnyArray:
        """This server's third of a result [row, ...], under its pad. A row that has no seeds gets nothing."""
        if self.ciphers:
            blocks = all_counters(number, RESULT, words := math.prod(third.shape[1:]))
            third = third + pads(self.ciphers, [blocks] * len(third))[:, :words].reshape(third.shape)
        return (third * self.enrolled.reshape(-1, *[1] * (third.ndim - 1))).view(np.uint64)
