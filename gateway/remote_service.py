"""What a hosted storage provider holds in place of its market, which stays with the server."""

from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace
from types import GeneratorType
from typing import Any, cast

from gridbid.actors.runtime.blueprint import ParticipantBlueprint
from gridbid.actors.runtime.host import Host
from gridbid.core.arrays import AnyArray, Array, BoolArray
from gridbid.core.clock import Window
from gridbid.gateway import gateway_pb2 as pb
from gridbid.gateway.wire import to_array
from gridbid.market.base import Market
from gridbid.market.messages import Conversation, Message
from gridbid.market.shared_storage.market import Totals

Action = pb.ServiceRequest
Asking = Generator[pb.ServiceRequest, Totals | None, Totals]


class RemoteService:
    """The methods of SharedStorage. Each pauses with its request, and resumes with the server's totals."""

    def run(self, window: Window, coefficients: tuple[Array, Array] | None = None) -> Asking:
        arrays = dict(
            zip(("deposit_coefficient", "withdrawal_coefficient"), coefficients or (), strict=False)
        )
        return _asked(Action.METER, window, **arrays)

    def credit(self, window: Window, deposit: Array, withdrawal: Array) -> Asking:
        return _asked(Action.CREDIT, window, deposit_coefficient=deposit, withdrawal_coefficient=withdrawal)

    def review(
        self, window: Window, match: BoolArray, rejoin: BoolArray, charge: Array, last: bool = False
    ) -> Asking:
        action = Action.SETTLE if last else Action.REVIEW
        return _asked(action, window, match=match, rejoin=rejoin, charge=charge)

    def share(self, window: Window, per_battery: Array) -> Asking:
        return _asked(Action.SHARE, window, per_battery=per_battery)


def _asked(action: pb.ServiceRequest.Action, window: Window, **arrays: AnyArray) -> Asking:
    packed = {name: to_array(values) for name, values in arrays.items()}
    totals = yield pb.ServiceRequest(
        action=action, first_period=window.first_period, periods=window.periods, arrays=packed
    )
    if totals is None:
        raise _UnservedError
    return totals


class SeatHost(Host):
    """A hosted member. A provider that is resumed with no totals abstains from the message at hand."""

    def __init__(self, blueprint: ParticipantBlueprint):
        super().__init__(replace(blueprint, markets=()))
        service = cast(Market, RemoteService())
        self.participant.markets = {each.spec.name: service for each in blueprint.markets}

    def _receive(self, message: Message) -> Any:
        answer = super()._receive(message)
        return _unless_unserved(answer) if isinstance(answer, GeneratorType) else answer


class _UnservedError(Exception):
    """A request came too late, or was refused."""


def _unless_unserved(conversation: Conversation[Any]) -> Conversation[Any]:
    with suppress(_UnservedError):
        return (yield from conversation)
