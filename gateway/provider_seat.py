"""A storage provider's seat. Its market stays with the server, which checks all that the homes are asked."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gridbid.actors.runtime.blueprint import open_markets
from gridbid.core.records import Block
from gridbid.core.state import State, Stateful
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.seats import OpenSeat, Question
from gridbid.gateway.validation import Part, checked_bid
from gridbid.gateway.wire import invalid, to_notice
from gridbid.market.messages import Bid, Conversation, DayEnd, Message

Action = pb.ServiceRequest
_MOST_MONEY = 1e12


class CheckedRequest(NamedTuple):
    """A ServiceRequest that is in turn and fits its form."""

    action: int
    periods: int
    arrays: Bid


class ProviderSeat(OpenSeat, Stateful):
    """Like a Host, it pauses with each request of its market for the router to serve."""

    STATE = ("markets",)

    def begin(self, day: int | None) -> None:
        super().begin(day)
        self._begin_day()

    def install(self) -> None:
        super().install()
        seat = self.mailbox.seat
        self.markets = open_markets(self.plan.market_blueprints(seat.group, range(seat.replicas)))
        self.service: Any = self.markets[seat.service]

    def send(self, messages: Sequence[Message]) -> None:
        if isinstance(messages[-1], DayEnd):
            self.hear(messages)
        else:
            super().send(messages)

    def deliver(self, messages: Sequence[Message]) -> Any:
        self._day = self.service.records.day = messages[-1].window.day
        self._paused = self._close_day() if isinstance(messages[-1], DayEnd) else self._converse()
        return self.resume(None)

    def resume(self, answer: Any) -> Any:
        try:
            return self._paused.send(answer)
        except StopIteration as stop:
            return stop.value

    def collect(self) -> list[Block]:
        return [*super().collect(), *self.service.records.drain()]

    def state(self) -> State:
        return super().state() | Stateful.state(self)

    def restore(self, state: Mapping[str, Any]) -> None:
        Stateful.restore(self, state)

    def _begin_day(self) -> None:
        self._metered, self._uncredited = 0, False
        self._done: set[int] = set()

    def _converse(self) -> Conversation[Any]:
        asked = self._question.message
        while isinstance(answer := self._answer(), CheckedRequest):
            totals = (yield from self._carry_out(answer)) or {}
            notice = to_notice(Message(self.service.name, asked.product, asked.window, totals))
            self._post(pb.Event(totals=notice))
        return answer

    def _close_day(self) -> Conversation[None]:
        """The homes live their day whether or not the provider has asked about it."""
        yield from self._meter_the_rest()
        if self._day == self.plan.clock.days - 1 and Action.SETTLE not in self._done:
            nowhere = np.zeros(self.service.replicas)
            arrays = dict.fromkeys(("match", "rejoin", "charge"), nowhere)
            yield from self._carry_out(CheckedRequest(Action.SETTLE, 0, arrays))
        self.service.close_day(self._day)
        self._begin_day()

    def _meter_the_rest(self) -> Conversation[None]:
        if self._uncredited:
            yield from self._carry_out(CheckedRequest(Action.CREDIT, 1, self._at_par(1)))
        if left := self.service.settings.periods - self._metered:
            yield from self._carry_out(CheckedRequest(Action.METER, left, self._at_par(left)))

    def _at_par(self, periods: int) -> Bid:
        return {part.name: np.ones(part.shape) for part in self._form(Action.METER, periods)}

    def _carry_out(self, request: CheckedRequest) -> Conversation[Any]:
        action, periods, arrays = request
        values, clock, minutes = list(arrays.values()), self.plan.clock, self.service.settings.minutes
        self._done.add(action)
        if action == Action.METER:
            window = clock.window(self._day, minutes, self._metered, periods)
            self._metered, self._uncredited = self._metered + periods, not values
            return (yield from self.service.run(window, tuple(values) or None))
        if action == Action.CREDIT:
            window, self._uncredited = clock.window(self._day, minutes, self._metered - 1, 1), False
            return (yield from self.service.credit(window, *values))
        if action != Action.REVIEW:
            yield from self._meter_the_rest()
        day = clock.window(self._day, minutes)
        if action == Action.SHARE:
            return (yield from self.service.share(day, *values))
        match, rejoin, charge = values
        return (yield from self.service.review(day, match > 0, rejoin > 0, charge, action == Action.SETTLE))

    def _checked(self, question: Question, response: pb.Response) -> Any:
        if not response.HasField("request"):
            return super()._checked(question, response)
        request = response.request
        if problem := self._out_of_turn(request, question.message.window.day):
            raise invalid(problem)
        if not request.arrays and (request.action, request.periods) != (Action.METER, 1):
            raise invalid("a request needs its arrays, unless it meters one period")
        form = self._form(request.action, 1 if request.action == Action.CREDIT else request.periods)
        arrays = {name: values[0] for name, values in checked_bid(form, request.arrays).items()}
        return CheckedRequest(request.action, request.periods, arrays)

    def _out_of_turn(self, request: pb.ServiceRequest, day: int) -> str:
        """No period is metered twice, so no provider can learn more by asking again."""
        action, left = request.action, self.service.settings.periods - self._metered
        if action not in Action.Action.values():
            return f"there is no action {action}"
        if self._uncredited != (action == Action.CREDIT):
            return "CREDIT must follow a METER without coefficients, and nothing else"
        if action == Action.METER and not (
            request.first_period == self._metered and 0 < request.periods <= left
        ):
            return f"the next period to meter is {self._metered}, and {left} are left"
        if action in self._done - {Action.METER, Action.CREDIT}:
            return f"there is one {Action.Action.Name(action)} a day"
        if action == Action.REVIEW and self._metered:
            return "REVIEW comes before the day's first METER"
        if action == Action.SETTLE and day != self.plan.clock.days - 1:
            return "SETTLE is for the run's last day"
        return ""

    def _form(self, action: int, periods: int) -> list[Part]:
        each = (self.service.replicas,)
        if action in (Action.METER, Action.CREDIT):
            return [
                Part(f"{side}_coefficient", (*each, periods), least=0) for side in ("deposit", "withdrawal")
            ]
        if action == Action.SHARE:
            return [Part("per_battery", each, True, -_MOST_MONEY, _MOST_MONEY)]
        return [Part("match", each, True, 0, 1), Part("rejoin", each, True, 0, 1), Part("charge", each)]
