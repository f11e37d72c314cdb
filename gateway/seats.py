"""A seat's place in the loop: where a Host would answer, its bidder is asked over gRPC."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from gridbid.actors.runtime.transport import Local, Order
from gridbid.core.records import Block, Recorder
from gridbid.core.state import State
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.ledgers import MISSED, Auditor
from gridbid.gateway.mailbox import Mailbox, Posted
from gridbid.gateway.validation import checked_bid, default_bid, form_of
from gridbid.gateway.wire import to_notice
from gridbid.market.messages import Award, Bid, Call, Message

OUTSIDE = "outside"  # all of a seat's state in a checkpoint: the rest is its bidder's


class OpenSeat:
    def __init__(self, mailbox: Mailbox, markets: Mapping[str, Any]):
        self.mailbox, self.markets, seat = mailbox, markets, mailbox.seat
        self._auditor = Auditor(seat)
        self.begin(None)

    def begin(self, day: int | None) -> None:
        seat = self.mailbox.seat
        self._records = Recorder(f"private/{seat.group}", 0, seat.member)
        self._asked: tuple[Posted, Call, Bid] | None = None
        if day is not None:
            self.mailbox.close_all()
            self.mailbox.post(pb.Event(start=pb.Start(day=day)))

    def send(self, messages: Sequence[Message]) -> None:
        for message in messages:
            notice = to_notice(message)
            if isinstance(message, Call):
                form = form_of(message, self.markets[message.market], self.mailbox.seat)
                call = pb.Call(notice=notice, form=[pb.Part(**part._asdict()) for part in form])
                posted = self.mailbox.post(pb.Event(call=call), partial(checked_bid, form))
                self._asked = posted, message, default_bid(form)
            else:
                self.mailbox.post(
                    pb.Event(award=notice) if type(message) is Award else pb.Event(day_end=notice)
                )

    def deliver(self, _: Sequence[Message]) -> Bid | None:
        """The answer to what `send` has posted."""
        if self._asked is None:
            return None
        (posted, call, default), self._asked = self._asked, None
        if (bid := self.mailbox.answer_to(posted)) is not None:
            return bid
        self._records.day = call.window.day
        self._records.add(MISSED, ("member",), {"calls": np.ones(1, int)}, call.market)
        return default

    def ask_for_books(self, days: range) -> Posted | None:
        if not self.mailbox.keeps_books:
            return None
        due = pb.BooksDue(first_day=days.start, days=len(days))
        return self.mailbox.post(pb.Event(books_due=due), partial(self._auditor.checked, days))

    def collect(self) -> list[Block]:
        return self._records.drain()

    def state(self) -> State:
        return {OUTSIDE: np.ones(1, bool)}

    def restore(self, state: State) -> None:
        """Its bidder does so, on the Start event."""


class Gated:
    """A runtime with the operator and the open seats in this process, and everyone else on `inside`."""

    def __init__(self, inside: Any, operator: int, seats: Mapping[int, OpenSeat]):
        self.inside, self.seats = inside, seats
        self.here, self._ours = Local(), {operator, *seats}
        self.here.parties |= seats
        self._patience_s: float | None = None

    def install(self, slot: int, make: Any, *arguments: Any) -> None:
        if slot not in self.seats:
            (self.here if slot in self._ours else self.inside).install(slot, make, *arguments)

    def start(self, orders: Sequence[Order]) -> tuple[Sequence[Order], Any]:
        """Every seat hears a call at once, so that their deadlines run together."""
        for slot, method, arguments in orders:
            if slot in self.seats and method == "deliver":
                self.seats[slot].send(*arguments)
        return orders, self.inside.start([order for order in orders if order[0] not in self._ours])

    def finish(self, ticket: tuple[Sequence[Order], Any], patience_s: float | None = None) -> list[Any]:
        # The router names no patience, and here no driver watches it: it takes that of the order it serves.
        self._patience_s = patience_s or self._patience_s
        orders, theirs = ticket
        inside = iter(self.inside.finish(theirs, self._patience_s))
        here = iter(self.here.finish([order for order in orders if order[0] in self._ours]))
        return [next(here if slot in self._ours else inside) for slot, *_ in orders]
