"""Delivers a conversation's messages, giving each slice of a group its own rows only."""

import time
from collections.abc import Generator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gridbid.actors.runtime.tap import Tap
from gridbid.actors.runtime.transport import Local, Order, Summed, Transport
from gridbid.core.arrays import AnyArray, Array
from gridbid.market.messages import Ask, Bid, Conversation, Decision, Message, Sum, T, Tell
from gridbid.market.screening import levelled

Routed = Generator[list[Decision], Sequence[Array], T]
"""Pauses only for open members: it yields their decisions together, and resumes with an action for each."""


@dataclass(slots=True)
class Link:
    """The way to one slice of a group."""

    slot: int
    members: slice
    operates: bool  # it may answer an award with messages of its own, so nothing sent to it can wait
    hears: str = "deliver"  # its method for messages whose answer nobody waits for
    outbox: list[Message] = field(default_factory=list)


class Router:
    def __init__(self, links: Mapping[str, Sequence[Link]], transport: Transport, tap: Tap | None = None):
        self.links, self.transport, self.tap = links, transport, tap
        self._serve = self._tapped if tap else self._send
        self.bytes_received, self.others_seconds = 0, 0.0  # the CPU time of parties in this very process
        self._clock = time.process_time if isinstance(transport, Local) else float

    def route(self, conversation: Conversation[T]) -> Routed[T]:
        answer = None
        while True:
            try:
                request = conversation.send(answer)
            except StopIteration as stop:
                return stop.value
            assert not isinstance(request, Decision)
            answer = yield from (self._summed(request) if isinstance(request, Sum) else self._serve(request))

    def flush(self) -> Routed[None]:
        """Deliver all that waits for a next call."""
        waiting = [link for links in self.links.values() for link in links if link.outbox]
        yield from self._deliver(waiting, told=True)

    def _tapped(self, request: Ask | Tell) -> Routed[dict[str, Bid] | None]:
        assert self.tap is not None
        answers = yield from self._send(request)
        self.tap.hear(request.messages, answers)
        return answers

    def _send(self, request: Ask | Tell) -> Routed[dict[str, Bid] | None]:
        asking, due = type(request) is Ask, []
        for group, message in request.messages.items():
            links = self.links[group]
            whole = len(links) == 1 or not message.own
            for link in links:
                link.outbox.append(message if whole else message.rows(link.members))
                if asking or link.operates:
                    due.append(link)
        if not due:
            return {}
        answers = iter((yield from self._deliver(due)))
        if not asking:
            return None
        return {group: _joined(self.links[group], answers) for group in request.messages}

    def _summed(self, request: Sum) -> Routed[Bid]:
        for group, message in request.messages.items():
            for link in self.links[group]:
                link.outbox.append(message.rows(link.members) if message.own else message)
        orders = _emptied([link for group in request.messages for link in self.links[group]])
        so_far = Summed({}, {})
        while orders:
            started = self._clock()
            parts = self.transport.sums(orders)
            self._count(started, [part.total for part in parts])
            so_far = Summed.merged([so_far, *parts])
            replies = (yield from self._serve_paused(so_far.paused)) if so_far.paused else {}
            orders = [(slot, "resume", (reply,)) for slot, reply in replies.items()]
            for slot in replies:
                del so_far.paused[slot]
        return so_far.total

    def _deliver(self, links: Sequence[Link], told: bool = False) -> Routed[list[Any]]:
        answers = self._called(_emptied(links, told))
        while paused := [index for index, answer in enumerate(answers) if isinstance(answer, tuple)]:
            replies = yield from self._serve_paused({index: answers[index] for index in paused})
            resumed = [(links[index].slot, "resume", (reply,)) for index, reply in replies.items()]
            for index, answer in zip(replies, self._called(resumed), strict=True):
                answers[index] = answer
        return answers

    def _called(self, orders: Sequence[Order]) -> list[Any]:
        started = self._clock()
        answers = self.transport.finish(self.transport.start(orders))
        self._count(started, answers)
        return answers

    def _count(self, started: float, answers: list[Any]) -> None:
        self.others_seconds += self._clock() - started
        for answer in answers:
            for values in answer.values() if type(answer) is dict else ():
                self.bytes_received += getattr(values, "nbytes", 0)

    def _serve_paused(self, requests: dict[int, Any]) -> Routed[dict[int, Any]]:
        """Messages first, so that open members which decide at the same moment are shown together."""
        replies = {}
        for index, request in requests.items():
            if not isinstance(request, Decision):
                replies[index] = yield from self._serve(request)
        return replies or dict(zip(requests, (yield list(requests.values())), strict=True))


def _emptied(links: Sequence[Link], told: bool = False) -> list[Order]:
    orders: list[Order] = [(link.slot, link.hears if told else "deliver", (link.outbox,)) for link in links]
    for link in links:
        link.outbox = []
    return orders


def _joined(links: Sequence[Link], answers: Any) -> Bid:
    """One bid for a group. What a slice left out is 0, and what fits no shape is NaN, to be rejected."""
    if len(links) == 1:
        return next(answers) or {}
    bids = levelled([next(answers) or {} for _ in links])
    names = dict.fromkeys(name for bid in bids for name in bid)
    return {name: _stacked(links, [bid.get(name) for bid in bids]) for name in names}


def _stacked(links: Sequence[Link], parts: Sequence[AnyArray | None]) -> AnyArray:
    given = {
        index: part
        for index, (link, part) in enumerate(zip(links, parts, strict=True))
        if isinstance(part, np.ndarray) and part.shape[:1] == (link.members.stop - link.members.start,)
    }
    shapes = [part.shape[1:] for part in given.values()]
    if len(shapes) == len(parts) and len(set(shapes)) == 1:
        return np.concatenate(list(given.values()))
    if not shapes:
        return np.full(links[-1].members.stop, np.nan)
    layouts = [(len(shape), shape[:2]) for shape in shapes]
    usual = max(layouts, key=layouts.count)
    fitting = {
        index: part for (index, part), layout in zip(given.items(), layouts, strict=True) if layout == usual
    }
    widest = np.max([part.shape for part in fitting.values()], axis=0)[1:]
    faulty = sum(part is not None for part in parts) > len(fitting)
    stacked = np.zeros(
        (links[-1].members.stop, *widest), float if faulty else np.result_type(*fitting.values())
    )
    for index, link in enumerate(links):
        if index in fitting:
            stacked[(link.members, *map(slice, fitting[index].shape[1:]))] = fitting[index]
        elif parts[index] is not None:
            stacked[link.members] = np.nan
    return stacked
