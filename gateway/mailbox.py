"""One seat's events and answers. The market's thread posts and waits; the server's reads and answers."""

import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from google.protobuf.message import DecodeError
from grpc import StatusCode

from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.wire import RefusedError, invalid

BACKLOG_BYTES = 64 * 2**20
_EVENT_BYTES = 500  # what keeping one costs beside its content
_BATCH_BYTES = 2**20


class Allowance:
    """A token bucket. Each event adds to it, so keeping pace with a fast market is never refused."""

    BURST, A_SECOND, AN_EVENT = 200.0, 50.0, 4.0

    def __init__(self) -> None:
        self._left, self._at, self._lock = self.BURST, time.monotonic(), threading.Lock()

    def earn(self) -> None:
        with self._lock:
            self._left = min(self.BURST, self._left + self.AN_EVENT)

    def spend(self) -> None:
        with self._lock:
            now = time.monotonic()
            self._left, self._at = min(self.BURST, self._left + (now - self._at) * self.A_SECOND), now
            if self._left < 1:
                raise RefusedError(StatusCode.RESOURCE_EXHAUSTED, "too many requests; wait a moment")
            self._left -= 1


def most_bytes(replicas: int) -> int:
    """Of one answer that comes in several parts."""
    return min(max(64, 4 * replicas), 1024) * 2**20


class BooksInParts:
    """The parts of a seat's latest books. They are kept until the next, so the last can be sent again."""

    def __init__(self, replicas: int):
        self.most_bytes = most_bytes(replicas)
        self._sequence, self._content = 0, bytearray()

    def add(self, sequence: int, part: pb.BooksPart) -> pb.Books | None:
        """The whole, if this is its last part."""
        if part.size > self.most_bytes:
            reason = f"the books take {part.size >> 20} MiB, and the limit is {self.most_bytes >> 20}"
            raise RefusedError(StatusCode.RESOURCE_EXHAUSTED, reason)
        held = len(self._content) if sequence == self._sequence else 0
        if part.offset > held or part.offset + len(part.content) > part.size:
            raise invalid("send the parts in order, and no more than their `size`")
        self._sequence, self._content[part.offset :] = sequence, part.content
        try:
            return pb.Books.FromString(bytes(self._content)) if len(self._content) == part.size else None
        except DecodeError:
            raise invalid("the parts together are no Books") from None


@dataclass(slots=True)
class Posted:
    sequence: int
    kind: str
    packed: bytes
    due: float  # on time.monotonic
    check: Callable[[Any], Any] | None  # while it is open: turns a request into the answer, or refuses it
    asks: bool  # whether it was ever open
    answer: Any = None
    fingerprint: bytes | None = None  # of the request that was accepted


class Mailbox:
    def __init__(self, seat: pb.Seat, wait_s: float):
        """A bidder that has been silent for `wait_s` is absent, and is not waited for until it is back."""
        self.seat, self.wait_s = seat, wait_s
        self.allowance, self.parts = Allowance(), BooksInParts(seat.replicas)
        self.keeps_books = False
        self.polls = 0  # the Next requests that wait now
        self.on_post: Callable[[], Any] = lambda: None
        self._changed = threading.Condition()
        self._backlog: deque[Posted] = deque()
        self._backlog_bytes = self._read = 0
        self._heard_at: float | None = None
        # Above any of an earlier server's, so that a bidder carries on across a restart.
        self._last = time.time_ns() // 1000

    # The market's side.

    def post(self, event: pb.Event, check: Callable[[Any], Any] | None = None) -> Posted:
        with self._changed:
            event.sequence = self._last = self._last + 1
            due = time.monotonic() + self.seat.deadline_seconds
            kind, packed = str(event.WhichOneof("kind")), event.SerializeToString()
            posted = Posted(self._last, kind, packed, due, check, asks=check is not None)
            self._backlog.append(posted)
            self._backlog_bytes += len(posted.packed) + _EVENT_BYTES
            while self._backlog_bytes > BACKLOG_BYTES and len(self._backlog) > 1:
                self._backlog_bytes -= len(self._backlog.popleft().packed) + _EVENT_BYTES
        self.allowance.earn()
        if self.polls:
            self.on_post()
        return posted

    def answer_to(self, posted: Posted) -> Any:
        """Wait for it, and close the event. None if none came in time."""
        with self._changed:
            self._wait(lambda: posted.check is None, posted.due)
            answer, posted.answer, posted.check = posted.answer, None, None
            return answer

    def wait_until_read(self, posted: Posted) -> None:
        with self._changed:
            self._wait(lambda: self._read >= posted.sequence, posted.due)

    def wait_until_taken(self, until: float) -> bool:
        with self._changed:
            return self._changed.wait_for(lambda: self._heard_at is not None, until - time.monotonic())

    def close_all(self) -> None:
        with self._changed:
            for posted in self._backlog:
                posted.answer = posted.check = None

    def _wait(self, done: Callable[[], bool], due: float) -> None:
        while not done() and self._heard_at is not None:
            now = time.monotonic()
            absent_at = (now if self.polls else self._heard_at) + self.wait_s
            if (left_s := min(due, absent_at) - now) <= 0:
                return
            self._changed.wait(left_s)

    # The bidder's side.

    def events(self, after: int) -> list[pb.Event]:
        with self._changed:
            if after > self._last:
                raise RefusedError(StatusCode.OUT_OF_RANGE, f"there has been no event {after}; start from 0")
            self._heard_at, self._read = time.monotonic(), max(self._read, after)
            events, size = [], 0
            for posted in self._after(after):
                event = pb.Event.FromString(posted.packed)
                event.closed = (posted.asks or posted.kind == "step") and posted.check is None
                events.append(event)
                if posted.kind == "end":  # nothing follows, so nothing will confirm it
                    self._read = posted.sequence
                if (size := size + len(posted.packed)) > _BATCH_BYTES:
                    break
            self._changed.notify_all()
            return events

    def accept(self, sequence: int, kinds: Sequence[str], request: Any, fingerprint: bytes) -> bool:
        """Returns whether the same answer had been accepted before."""
        with self._changed:
            self._heard_at = time.monotonic()
            back = self._last - sequence
            posted = self._backlog[-1 - back] if 0 <= back < len(self._backlog) else None
            if posted is None or posted.kind not in kinds or not posted.asks:
                raise RefusedError(StatusCode.NOT_FOUND, f"the seat has no {' or '.join(kinds)} {sequence}")
            if posted.fingerprint == fingerprint:
                return True
            if posted.fingerprint:
                raise RefusedError(StatusCode.ALREADY_EXISTS, "another answer has been accepted, and stands")
            if posted.check is None or time.monotonic() > posted.due:
                raise RefusedError(StatusCode.DEADLINE_EXCEEDED, "it has closed, and the default stood in")
            posted.answer, posted.fingerprint, posted.check = posted.check(request), fingerprint, None
            self._changed.notify_all()
            return False

    def _after(self, sequence: int) -> list[Posted]:
        """From the newest end, where a bidder that keeps up reads."""
        return list(islice(reversed(self._backlog), min(self._last - sequence, len(self._backlog))))[::-1]
