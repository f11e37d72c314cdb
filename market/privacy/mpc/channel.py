"""How a round's array gets from one server to the one before it: encrypted, by the operator or directly."""

import socket
from itertools import count
from multiprocessing.connection import Connection

import numpy as np
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from gridbid.core.arrays import AnyArray
from gridbid.market.privacy.masking.primitives import NONCE_BYTES

_CONNECT_SECONDS = 60
_BUFFERED_BYTES = 2**15  # any system takes this much without waiting for the reader


class Channel:
    """Whoever saw all three servers' messages of a round could add them up, so no carrier may read them."""

    def __init__(self, to_previous: bytes, from_next: bytes):
        self._sending, self._receiving = AESGCM(to_previous), AESGCM(from_next)
        self._rounds = count()

    def seal(self, array: AnyArray) -> bytes:
        self._like, self._nonce = array, next(self._rounds).to_bytes(NONCE_BYTES, "little")
        return self._sending.encrypt(self._nonce, array.reshape(-1).view(np.uint8).data, None)

    def unseal(self, sealed: bytes | memoryview) -> AnyArray:
        """The next server's array of the same round."""
        plain = self._receiving.decrypt(self._nonce, sealed, None)
        return np.ndarray(self._like.shape, self._like.dtype, plain)


class Ring:
    """Sockets to the other servers. A clearing has over 100 rounds, too many for calls through Ray."""

    def __init__(self, index: int, host: str):
        self.index, self._listener = index, socket.create_server((host, 0))
        self.address = "{}:{}".format(*self._listener.getsockname())

    def connect(self, previous: str) -> None:
        host, port = previous.rsplit(":", 1)
        with self._listener:
            self._listener.settimeout(_CONNECT_SECONDS)
            self._previous = _framed(socket.create_connection((host, int(port)), _CONNECT_SECONDS))
            self._next = _framed(self._listener.accept()[0])

    def pass_on(self, sealed: bytes) -> bytes:
        if self.index == 0 and len(sealed) > _BUFFERED_BYTES:  # or all three would wait to be read
            heard = self._next.recv_bytes()
            self._previous.send_bytes(sealed)
            return heard
        self._previous.send_bytes(sealed)
        return self._next.recv_bytes()


def _framed(link: socket.socket) -> Connection:
    link.setblocking(True)
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return Connection(link.detach())
