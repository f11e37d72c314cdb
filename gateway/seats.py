"""A seat's place in the loop: where a Host would answer, its bidder is asked over gRPC."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from gridbid.core.clock import Window
from gridbid.core.records import Block, Recorder
from gridbid.core.state import State
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.ledgers import MISSED, Auditor
from gridbid.gateway.mailbox import Mailbox, Posted
from gridbid.gateway.shadow import Shadow
from gridbid.gateway.validation import Part, checked_answer, checked_bid, default_bid, form_of
from gridbid.gateway.wire import invalid, to_notice
from gridbid.market.messages import Award, Bid, Call, Message, Step
from gridbid.simulation.scenario.plan import RunPlan

OUTSIDE = "outside"  # all of a seat's state in a checkpoint: the rest is its bidder's


class Question(NamedTuple):
    """A message that needs an answer."""

    message: Message
    check: Callable[[Mapping[str, pb.Array]], Bid]
    default: Bid


class OpenSeat:
    def __init__(self, mailbox: Mailbox, plan: RunPlan):
        self.mailbox, self.plan, seat = mailbox, plan, mailbox.seat
        self._auditor = Auditor(seat, plan.masked)
        self.has_missed = False  # if so, its own ledger may differ from what was posted
        self.begin(None)

    def begin(self, day: int | None) -> None:
        seat = self.mailbox.seat
        self._records = Recorder(f"private/{seat.group}", 0, seat.member)
        self._last_missed: tuple[str, Window] | None = None
        if day is not None:
            self.mailbox.close_all()
            self.mailbox.post(pb.Event(start=pb.Start(day=day)))

    def install(self) -> None:
        """At each launch, when every other party is built anew."""
        self._shadow = Shadow(self.plan, self.mailbox.seat) if self.mailbox.seat.privacy else None

    def hear(self, messages: Sequence[Message]) -> None:
        """Post messages that need no answer."""
        for message in messages:
            if self._shadow and isinstance(message, Step):
                self._shadow.no_answer(message)
            self.mailbox.post(_event(message))

    def send(self, messages: Sequence[Message]) -> None:
        """The last one needs an answer."""
        *told, message = messages
        self.hear(told)
        form: list[Part] = []
        if self._shadow and isinstance(message, Step):
            absent = self._shadow.no_answer(message)
            self._question = Question(message, partial(checked_answer, absent), absent)
        else:
            if isinstance(message, Call):
                form = form_of(message, self.plan.scenario.markets[message.market], self.mailbox.seat)
            self._question = Question(message, partial(checked_bid, form), default_bid(form))
        self._post(_event(message, form))

    def deliver(self, _: Sequence[Message]) -> Any:
        """The answer to what `send` has posted."""
        return self._answer()

    def _post(self, event: pb.Event) -> None:
        self._posted = self.mailbox.post(event, partial(self._checked, self._question))

    def _checked(self, question: Question, response: pb.Response) -> Any:
        if response.HasField("request"):
            raise invalid("only a storage provider's seat makes requests")
        self.has_missed |= not response.arrays and not isinstance(question.message, Award)
        return question.check(response.arrays)

    def _answer(self) -> Any:
        message, _, default = self._question
        answer = self.mailbox.answer_to(self._posted)
        self.has_missed |= answer is None
        if answer is not None:
            return answer
        call = (message.market, message.window)
        if isinstance(message, Call) or call != self._last_missed:  # the steps of one call count once
            self._records.day, self._last_missed = message.window.day, call
            self._records.add(MISSED, ("member",), {"calls": np.ones(1, int)}, message.market)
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


def _event(message: Message, form: Sequence[Part] = ()) -> pb.Event:
    notice = to_notice(message)
    if isinstance(message, Call):
        return pb.Event(call=pb.Call(notice=notice, form=[pb.Part(**part._asdict()) for part in form]))
    if isinstance(message, Step):
        return pb.Event(step=notice)
    return pb.Event(award=notice) if isinstance(message, Award) else pb.Event(day_end=notice)
