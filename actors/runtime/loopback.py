"""Calls between two actors on one node, over a loopback socket: a Ray call costs several times as much."""

import pickle
import secrets
import socket
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Connection, Listener, wait
from threading import Thread
from typing import Any

from gridbid.core.errors import ActorLostError, GridbidError

Invitation = tuple[Any, bytes]
"""An address, and the key that a caller must prove to have before anything of its is unpickled."""


def listen(answer: Callable[[Any], Any]) -> Invitation:
    """Answers one caller, in a thread. Nobody else can connect after it."""
    key = secrets.token_bytes(32)
    listener = Listener(("127.0.0.1", 0), authkey=key)
    Thread(target=_serve, args=(listener, answer), daemon=True).start()
    return listener.address, key


def connect(invitation: Invitation) -> Connection:
    with _lost_as_such():
        return _undelayed(Client(invitation[0], authkey=invitation[1]))


def send(connection: Connection, request: Any) -> None:
    with _lost_as_such():
        connection.send_bytes(pickle.dumps(request, pickle.HIGHEST_PROTOCOL))


def answers(connections: Sequence[Connection]) -> list[Any]:
    """Read as they come, so that one's error is raised even while another waits for it."""
    found: dict[Any, Any] = {}
    while waiting := [each for each in connections if each not in found]:
        ready: list[Any] = wait(waiting) if len(waiting) > 1 else list(waiting)
        for each in ready:
            with _lost_as_such():
                found[each] = each.recv()
            if isinstance(found[each], Exception):
                raise found[each]
    return [found[each] for each in connections]


def _serve(listener: Listener, answer: Callable[[Any], Any]) -> None:
    connection = None
    with listener:
        while connection is None:
            with suppress(AuthenticationError, EOFError, OSError):
                connection = _undelayed(listener.accept())
    with connection, suppress(EOFError, ConnectionError):
        while True:
            request = connection.recv()
            try:
                connection.send_bytes(pickle.dumps(answer(request), pickle.HIGHEST_PROTOCOL))
            except GridbidError as error:
                connection.send(error)
            except Exception:
                connection.send(RuntimeError(traceback.format_exc()))


def _undelayed(connection: Connection) -> Connection:
    with socket.fromfd(connection.fileno(), socket.AF_INET, socket.SOCK_STREAM) as same:
        same.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return connection


@contextmanager
def _lost_as_such() -> Iterator[None]:
    try:
        yield
    except (EOFError, OSError) as error:
        raise ActorLostError(f"an actor was lost ({type(error).__name__})") from None
