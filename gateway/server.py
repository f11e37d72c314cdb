"""The gRPC server. It runs on an event loop in its own thread, so an idle connection holds nothing up."""

import asyncio
import hashlib
import hmac
import os
import secrets
import ssl
import threading
from collections.abc import AsyncIterable, AsyncIterator, Coroutine, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any

import grpc
from google.protobuf.message import DecodeError
from grpc import StatusCode
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from gridbid.core.errors import InputError
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway import gateway_pb2_grpc
from gridbid.gateway.mailbox import Allowance, Mailbox, most_bytes
from gridbid.gateway.wire import MESSAGE_BYTES, RefusedError, invalid, is_loopback

SERVICE = pb.DESCRIPTOR.services_by_name["Gateway"].full_name
MOST_POLLS = 4  # of one seat at once
_LONGEST_POLL_S, _GRACE_S = 30.0, 2.0
_OPTIONS = (
    ("grpc.max_receive_message_length", MESSAGE_BYTES),
    ("grpc.max_concurrent_streams", 32),
    ("grpc.so_reuseport", 0),  # or a second server would silently share the port
)
File = str | os.PathLike[str] | None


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
            problem = f"'{self.host}' is not loopback, so tokens and bids would travel in the clear"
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


def _guarded(handler: Any) -> Any:
    """Hands the handler its caller's mailbox."""

    @wraps(handler)
    async def guarded(self: "_Service", request: Any, context: grpc.aio.ServicerContext) -> Any:
        async with refusing(context):
            return await handler(self, self.mailbox_of(request.seat, context.invocation_metadata()), request)

    return guarded


class _Service:
    def __init__(self, seats: Sequence[tuple[str, Mailbox]]):
        self._seats = [(_hashed(f"Bearer {token}".encode()), mailbox) for token, mailbox in seats]
        self._strangers = Allowance()
        self._posted = {mailbox: asyncio.Event() for _, mailbox in seats}
        for mailbox, posted in self._posted.items():
            mailbox.on_post = partial(asyncio.get_running_loop().call_soon_threadsafe, posted.set)

    def mailbox_of(self, seat: str, metadata: Iterable[Any] | None) -> Mailbox:
        given = _hashed(str(dict(metadata or ()).get("authorization", "")).encode(errors="replace"))
        opened = [mailbox for token, mailbox in self._seats if hmac.compare_digest(token, given)]
        if not opened:
            self._strangers.spend()
            raise RefusedError(StatusCode.UNAUTHENTICATED, "send a seat's token as 'authorization: Bearer'")
        mailbox = opened[0]
        mailbox.allowance.spend()
        _check_seat(mailbox, seat)
        return mailbox

    @_guarded
    async def Describe(self, mailbox: Mailbox, request: pb.DescribeRequest) -> pb.Seat:
        return mailbox.seat

    @_guarded
    async def Next(self, mailbox: Mailbox, request: pb.NextRequest) -> pb.Events:
        if mailbox.polls >= MOST_POLLS:
            raise RefusedError(StatusCode.RESOURCE_EXHAUSTED, f"{MOST_POLLS} requests are waiting already")
        mailbox.keeps_books, posted = request.keeps_books, self._posted[mailbox]
        mailbox.polls += 1
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(min(max(0.0, request.wait_seconds), _LONGEST_POLL_S)):
                    while not (events := mailbox.events(request.after)):
                        await posted.wait()
                        posted.clear()
                    return pb.Events(events=events)
            return pb.Events(events=mailbox.events(request.after))
        finally:
            mailbox.polls -= 1

    @_guarded
    async def Submit(self, mailbox: Mailbox, request: pb.Bid) -> pb.Receipt:
        return _accepted(mailbox, ["call"], pb.Response(sequence=request.sequence, arrays=request.arrays))

    async def Respond(self, chunks: AsyncIterable[pb.Chunk], context: grpc.aio.ServicerContext) -> pb.Receipt:
        async with refusing(context):
            mailbox = self.mailbox_of("", context.invocation_metadata())
            response = await joined(chunks, pb.Response, most_bytes(mailbox.seat.replicas))
            _check_seat(mailbox, response.seat)
            return _accepted(mailbox, ["call", "step", "award", "totals"], response)

    @_guarded
    async def HandIn(self, mailbox: Mailbox, request: pb.Books) -> pb.Receipt:
        books = mailbox.parts.add(request.sequence, request.part) if request.HasField("part") else request
        if books is None:
            return pb.Receipt()
        fingerprint = _hashed(pb.Books(tables=books.tables).SerializeToString(deterministic=True))
        return pb.Receipt(
            duplicate=mailbox.accept(request.sequence, ["books_due"], books.tables, fingerprint)
        )


def _check_seat(mailbox: Mailbox, seat: str) -> None:
    if seat not in ("", mailbox.seat.name):
        raise RefusedError(StatusCode.PERMISSION_DENIED, "this token opens another seat")


def _accepted(mailbox: Mailbox, kinds: Sequence[str], response: pb.Response) -> pb.Receipt:
    response.ClearField("seat")
    fingerprint = _hashed(response.SerializeToString(deterministic=True))
    return pb.Receipt(duplicate=mailbox.accept(response.sequence, kinds, response, fingerprint))


async def joined(chunks: AsyncIterable[pb.Chunk], kind: Any, limit_bytes: int) -> Any:
    """The protocol buffer that a stream holds."""
    content = bytearray()
    async for chunk in chunks:
        content += chunk.content
        if len(content) > limit_bytes:
            raise RefusedError(
                StatusCode.RESOURCE_EXHAUSTED, f"it passes the limit of {limit_bytes >> 20} MiB"
            )
    try:
        return kind.FromString(bytes(content))
    except DecodeError:
        raise invalid(f"the chunks together are no {kind.__name__}") from None


def _hashed(content: bytes) -> bytes:
    return hashlib.sha256(content).digest()


@contextmanager
def listening(endpoint: Endpoint, seats: Sequence[tuple[str, Mailbox]]) -> Iterator[str]:
    """Serve each mailbox to the bearer of its token. Gives the address, with the port that was bound."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, name="gateway", daemon=True)
    thread.start()

    def on_loop(work: Coroutine[Any, Any, Any]) -> Any:
        return asyncio.run_coroutine_threadsafe(work, loop).result()

    try:
        server, checks, port = on_loop(_start(endpoint, seats))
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


async def _start(
    endpoint: Endpoint, seats: Sequence[tuple[str, Mailbox]]
) -> tuple[grpc.aio.Server, Any, int]:
    server, checks = grpc.aio.server(options=_OPTIONS), health.aio.HealthServicer()
    gateway_pb2_grpc.add_GatewayServicer_to_server(_Service(seats), server)
    health_pb2_grpc.add_HealthServicer_to_server(checks, server)
    reflection.enable_server_reflection((SERVICE, health.SERVICE_NAME, reflection.SERVICE_NAME), server)
    await checks.set(SERVICE, health_pb2.HealthCheckResponse.SERVING)
    port = endpoint.bind(server)
    await server.start()
    return server, checks, port


async def _drain() -> None:
    pending = asyncio.all_tasks() - {asyncio.current_task()}
    for task in pending:
        task.cancel()
    await asyncio.gather(*pending, return_exceptions=True)
