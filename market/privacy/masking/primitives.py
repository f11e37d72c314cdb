"""The cryptography, all of it from the `cryptography` package. Secrets come from the operating system."""

import os
from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.ciphers.algorithms import ChaCha20
from cryptography.hazmat.primitives.hashes import SHA256, Hash
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from gridbid.core.arrays import AnyArray

KEY_BYTES, NONCE_BYTES, TAG_BYTES = 32, 12, 16
_SHA256 = SHA256()
_parsed = lru_cache(maxsize=2**13)(X25519PublicKey.from_public_bytes)  # each has many peers


def secret() -> bytes:
    return os.urandom(KEY_BYTES)


class KeyPair:
    def __init__(self, private: bytes | None = None):
        self.private = private or secret()
        self._key = X25519PrivateKey.from_private_bytes(self.private)
        self.public = self._key.public_key().public_bytes_raw()

    def agree(self, public: bytes) -> bytes:
        return self._key.exchange(_parsed(public))


def digest(parts: Iterable[bytes]) -> bytes:
    state = Hash(_SHA256)
    for part in parts:
        state.update(len(part).to_bytes(8, "little") + part)
    return state.finalize()


def derive(shared: bytes, context: bytes, use: bytes) -> bytes:
    return HKDF(_SHA256, KEY_BYTES, context, use).derive(shared)


def stream(key: bytes, words: int) -> AnyArray:
    """Uniform 64-bit words. The nonce is fixed, since each key feeds one stream."""
    return np.frombuffer(Cipher(ChaCha20(key, bytes(16)), None).encryptor().update(_zeros(words)), "<u8")


def seal(key: bytes, plain: bytes, about: bytes = b"") -> bytes:
    nonce = os.urandom(NONCE_BYTES)
    return nonce + ChaCha20Poly1305(key).encrypt(nonce, plain, about)


def unseal(key: bytes, sealed: bytes, about: bytes = b"") -> bytes:
    return ChaCha20Poly1305(key).decrypt(sealed[:NONCE_BYTES], sealed[NONCE_BYTES:], about)


def as_array(data: bytes) -> AnyArray:
    """Messages carry arrays only."""
    return np.frombuffer(data, np.uint8)


@lru_cache(maxsize=4)
def _zeros(words: int) -> bytes:
    return bytes(8 * words)
