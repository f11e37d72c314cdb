"""What a seat's answer to a step must look like, for any protocol."""

from dataclasses import replace
from typing import Any

import numpy as np

from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.validation import default_bid, form_of
from gridbid.market.messages import Bid, Call, Conversation, Message, Step
from gridbid.simulation.scenario.plan import RunPlan


class Shadow:
    """Follows the seat's protocols as a member that never bids. Only the shapes of its answers are used."""

    def __init__(self, plan: RunPlan, seat: pb.Seat):
        self.markets, self.seat = plan.scenario.markets, seat
        members, replicas = range(seat.member, seat.member + 1), range(seat.replicas)
        blueprint = plan.blueprint(seat.group, members, replicas)
        spec = replace(blueprint.spec, detail_from_day=seat.days)
        self._protocols = {name: make(spec) for name, make in blueprint.protocols.items()}

    def no_answer(self, step: Step) -> Bid:
        """Zeros, which every protocol takes as a drop-out's answer."""
        protocol = self._protocols[step.market]
        step = replace(step, own=_zeros(step.own))  # it could read none of the seat's own results
        try:
            next(protocol.answer(step, self._hear))
        except StopIteration as stop:
            return _zeros(stop.value)
        finally:
            protocol.records.drain()
        raise AssertionError("only a participant makes requests")

    def _hear(self, message: Message) -> Conversation[Any]:
        yield from ()
        if isinstance(message, Call):
            return default_bid(form_of(message, self.markets[message.market], self.seat))
        return None


def _zeros(arrays: Bid) -> Bid:
    return {name: np.zeros_like(values) for name, values in arrays.items()}
