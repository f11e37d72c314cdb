"""A gRPC server, on an event loop in its own thread, so that an idle connection holds nothing up."""

import asyncio
import hashlib
import os
import secrets
import ssl
import threading
from collections.abc import AsyncIterator, Callable, Coroutine, Iterable, Iterator
from contextlib import asynccontextmanager, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridbid.core.errors import InputError
from gridbid.gateway.wire import MESSAGE_BYTES, RefusedError, is_loopback

_GRACE_S = 2.0
_OPTIONS = (
    ("grpc.max_receive_message_length", MESSAGE_BYTES),
    ("grpc.max_concurrent_streams", 32),
    ("grpc.so_reuseport", 0),  # or a second server would silently share the port
)
File = str | os.PathLike[str] | None
Register = Callable[[grpc.aio.Server], Any]


@dataclass(frozen=True)
class Endpoint:
    """Where to listen. Making one checks it, and binds nothing."""

    host: str = "127.0.0.1"
    port: int = 0
    certificate: File = None
    key: File = None

    def __post_init__(self) -> None:
        if not 0 <= self.port <= 65535:
            raise InputError(f"there is no port {self.port}", place="--port", hint="Choose 0 to 65535.")
        if (self.certificate is None) != (self.key is None):
            raise InputError("TLS needs a certificate and its key", hint="Give both --cert and --key.")
        if self.certificate is not None:
            self._check_pair(self.certificate)
        elif not is_loopback(self.host):
            problem = f"'{self.host}' is not loopback, so tokens and messages would travel in the clear"
            raise InputError(problem, place="--host", hint="Add --cert and --key, or leave --host out.")

    def _check_pair(self, certificate: str | os.PathLike[str]) -> None:
        try:
            ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER).load_cert_chain(certificate, self.key, password="")
        except OSError as error:
            problem = f"it and {self.key} cannot be used for TLS ({error.strerror})"
            hint = "Give a PEM certificate chain and its PEM key, with no password."
            raise InputError(problem, certificate, hint=hint) from None

    def address(self, port: int) -> str:
        host = self.host.strip("[]")
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    def bind(self, server: grpc.aio.Server) -> int:
        address = self.address(self.port)
        try:
            if self.certificate is None or self.key is None:
                return server.add_insecure_port(address)
            pair = Path(self.key).read_bytes(), Path(self.certificate).read_bytes()
            return server.add_secure_port(address, grpc.ssl_server_credentials([pair]))
        except RuntimeError:
            hint = "Choose a free --port, and a --host of this machine."
            raise InputError(f"cannot listen on {address}", hint=hint) from None


def new_token() -> str:
    return secrets.token_hex(32)


@asynccontextmanager
async def refusing(context: grpc.aio.ServicerContext) -> AsyncIterator[None]:
    """Turns a refusal into its status."""
    try:
        yield
    except RefusedError as refusal:
        await context.abort(refusal.code, refusal.reason)


def hashed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


def bearer(metadata: Iterable[Any] | None) -> bytes:
    """The hash of a request's `authorization`, to compare in constant time."""
    return hashed(str(dict(metadata or ()).get("authorization", "")).encode(errors="replace"))


@contextmanager
def offering(endpoint: Endpoint, service: str, register: Register) -> Iterator[str]:
    """Run the service that `register` adds. Gives the address, with the port that was bound."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="gateway", daemon=True)
    thread.start()

    def on_loop(work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    try:
        server, checks, port = on_loop(_start(endpoint, service, register))
        try:
            yield endpoint.address(port)
        finally:
            on_loop(checks.enter_graceful_shutdown())
            on_loop(server.stop(_GRACE_S))
    finally:
        on_loop(_drain())
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def _start(endpoint: Endpoint, service: str, register: Register) -> tuple[grpc.aio.Server, Any, int]:
    server, checks = grpc.aio.server(options=_OPTIONS), health.aio.HealthServicer()
    register(server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection((service, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
    await checks.set(service, health_pb2.HealthCheckResponse.SERVING)
    port = endpoint.bind(server)
    await server.start()
    return server, checks, port


async def _drain() -> None:
    pending = asyncio.all_tasks() - {asyncio.current_task()}
    for task in pending:
        task.cancel()
    await asyncio.gather(*pending, return_exceptions=True)
