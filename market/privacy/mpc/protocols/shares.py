"""Replicated secret shares among three servers, which follow the protocol and of which no two collude.

Araki, Furukawa, Lindell, Nof and Ohara, "High-Throughput Semi-Honest Secure Three-Party Computation with an
Honest Majority", in the notation of Mohassel and Rindal, "ABY3". A secret is x0 + x1 + x2 modulo 2^64, or
for bits x0 ^ x1 ^ x2. Server i holds x(i) and x(i + 1), which together say nothing of it.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Generator, Iterable
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from gridbid.core.arrays import AnyArray

T = TypeVar("T")
Rounds = Generator[AnyArray, AnyArray, T]
"""In each round a server sends one array to the server before it, and gets one like it from the next."""


@dataclass(slots=True)
class Shares:
    """One server's two shares of an array: int64 for numbers, and unsigned for bits."""

    first: AnyArray
    second: AnyArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.first.shape

    def map(self, linear: Callable[[AnyArray], AnyArray]) -> Shares:
        return Shares(linear(self.first), linear(self.second))

    def __getitem__(self, index: Any) -> Shares:
        return Shares(self.first[index], self.second[index])

    def __setitem__(self, index: Any, other: Shares) -> None:
        self.first[index], self.second[index] = other.first, other.second

    def __add__(self, other: Shares) -> Shares:
        return Shares(self.first + other.first, self.second + other.second)

    def __sub__(self, other: Shares) -> Shares:
        return Shares(self.first - other.first, self.second - other.second)

    def __xor__(self, other: Shares) -> Shares:
        return Shares(self.first ^ other.first, self.second ^ other.second)

    def __mul__(self, public: Any) -> Shares:
        return Shares(self.first * public, self.second * public)

    def sum(self, axis: int) -> Shares:
        return Shares(self.first.sum(axis), self.second.sum(axis))


def stack(parts: Iterable[Shares], axis: int = 0) -> Shares:
    first, second = zip(*((part.first, part.second) for part in parts), strict=True)
    return Shares(np.stack(first, axis), np.stack(second, axis))


def concatenate(parts: Iterable[Shares], axis: int = 0) -> Shares:
    first, second = zip(*((part.first, part.second) for part in parts), strict=True)
    return Shares(np.concatenate(first, axis), np.concatenate(second, axis))


def product(a: Shares, b: Shares) -> AnyArray:
    """This server's third of a * b. Thirds can be added up before one `reshare`."""
    return a.first * (b.first + b.second) + a.second * b.first


def conjunction(a: Shares, b: Shares) -> AnyArray:
    """This server's third of a & b."""
    return a.first & (b.first ^ b.second) ^ a.second & b.first


class Server:
    """One of the three. It shares its first key with the server before it, and its second with the next."""

    def __init__(self, index: int, first_key: bytes, second_key: bytes):
        self.index = index
        self._first, self._second = [
            Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor() for key in (first_key, second_key)
        ]
        self._zeros = memoryview(b"")
        self.opened: list[AnyArray] = []  # all that it has seen in the clear, for the audit

    def random(self, shape: tuple[int, ...], dtype: Any = np.int64) -> Shares:
        """Shares of values that no server knows, with no message."""
        size = math.prod(shape) * np.dtype(dtype).itemsize
        if size > len(self._zeros):
            self._zeros = memoryview(bytes(size))
        zeros, first, second = self._zeros[:size], np.empty(size, np.uint8), np.empty(size, np.uint8)
        self._first.update_into(zeros, first.data)
        self._second.update_into(zeros, second.data)
        return Shares(np.ndarray(shape, dtype, first), np.ndarray(shape, dtype, second))

    def known(self, values: Any, dtype: Any = np.int64) -> Shares:
        """Shares of public values."""
        values = np.asarray(values, dtype)
        nothing = np.zeros_like(values)
        return Shares(values if self.index == 0 else nothing, values if self.index == 2 else nothing)

    def negated(self, bits: Shares) -> Shares:
        return bits ^ self.known(1, np.uint8)

    def blinded(self, third: AnyArray) -> AnyArray:
        """With a share of zero added, so that the three thirds show their sum and no more."""
        zero = self.random(third.shape, third.dtype)
        if third.dtype.kind == "u":
            zero.first ^= zero.second
            zero.first ^= third
        else:
            zero.first -= zero.second
            zero.first += third
        return zero.first

    def reshare(self, third: AnyArray) -> Rounds[Shares]:
        own = self.blinded(third)
        return Shares(own, (yield own))

    def multiply(self, a: Shares, b: Shares) -> Rounds[Shares]:
        return self.reshare(product(a, b))

    def both(self, a: Shares, b: Shares) -> Rounds[Shares]:
        return self.reshare(conjunction(a, b))

    def open(self, secret: Shares) -> Rounds[AnyArray]:
        """The only way by which a server learns anything."""
        last = yield np.ascontiguousarray(secret.second)
        bits = secret.first.dtype.kind == "u"
        values = (secret.first ^ secret.second ^ last) & 1 if bits else secret.first + secret.second + last
        self.opened.append(values)
        return values
