"""The gRPC service through which bidders take their seats."""

import asyncio
import hmac
from collections.abc import AsyncIterator, Iterable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import partial, wraps
from typing import Any

import grpc
from grpc import StatusCode

from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway import gateway_pb2_grpc
from gridbid.gateway.listener import Endpoint, bearer, hashed, offering, refusing
from gridbid.gateway.mailbox import Allowance, Mailbox, most_bytes
from gridbid.gateway.wire import RefusedError, invalid, joined

SERVICE = pb.DESCRIPTOR.services_by_name["Gateway"].full_name
MOST_POLLS = 4  # of one seat at once
_LONGEST_POLL_S = 30.0


def _guarded(handler: Any) -> Any:
    """Hands the handler its caller's mailbox."""

    @wraps(handler)
    async def guarded(self: "_Service", request: Any, context: grpc.aio.ServicerContext) -> Any:
        async with refusing(context):
            return await handler(self, self.mailbox_of(request.seat, context.invocation_metadata()), request)

    return guarded


class _Service:
    def __init__(self, seats: Sequence[tuple[str, Mailbox]]):
        self._seats = [(hashed(f"Bearer {token}".encode()), mailbox) for token, mailbox in seats]
        self._strangers = Allowance()
        self._posted = {mailbox: asyncio.Event() for _, mailbox in seats}
        for mailbox, posted in self._posted.items():
            mailbox.on_post = partial(asyncio.get_running_loop().call_soon_threadsafe, posted.set)

    def mailbox_of(self, seat: str, metadata: Iterable[Any] | None) -> Mailbox:
        given = bearer(metadata)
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

    async def Respond(self, chunks: AsyncIterator[pb.Chunk], context: grpc.aio.ServicerContext) -> pb.Receipt:
        async with refusing(context):
            mailbox = self.mailbox_of("", context.invocation_metadata())
            response = await joined(chunks, pb.Response, most_bytes(mailbox.seat.replicas))
            if response is None:
                raise invalid("the final chunk needs `last`")
            _check_seat(mailbox, response.seat)
            return _accepted(mailbox, ["call", "step", "award", "totals"], response)

    @_guarded
    async def HandIn(self, mailbox: Mailbox, request: pb.Books) -> pb.Receipt:
        books = mailbox.parts.add(request.sequence, request.part) if request.HasField("part") else request
        if books is None:
            return pb.Receipt()
        fingerprint = hashed(pb.Books(tables=books.tables).SerializeToString(deterministic=True))
        return pb.Receipt(
            duplicate=mailbox.accept(request.sequence, ["books_due"], books.tables, fingerprint)
        )


def _check_seat(mailbox: Mailbox, seat: str) -> None:
    if seat not in ("", mailbox.seat.name):
        raise RefusedError(StatusCode.PERMISSION_DENIED, "this token opens another seat")


def _accepted(mailbox: Mailbox, kinds: Sequence[str], response: pb.Response) -> pb.Receipt:
    response.ClearField("seat")
    fingerprint = hashed(response.SerializeToString(deterministic=True))
    return pb.Receipt(duplicate=mailbox.accept(response.sequence, kinds, response, fingerprint))


def listening(endpoint: Endpoint, seats: Sequence[tuple[str, Mailbox]]) -> AbstractContextManager[str]:
    """Serve each mailbox to the bearer of its token."""
    return offering(
        endpoint,
        SERVICE,
        lambda server: gateway_pb2_grpc.add_GatewayServicer_to_server(_Service(seats), server),
    )
