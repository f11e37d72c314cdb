"""All that the driver ships to build one party, with no file left to read."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gridbid.actors.markets.base import Market, Venue
from gridbid.actors.participant import Participant, Seat
from gridbid.actors.records import Recorder
from gridbid.core.arrays import AnyArray
from gridbid.market.messages import Bid, Conversation, Message, Step

Hear = Callable[[Message], Conversation[Any]]


class Protocol(ABC):
    """Stands between a participant and the wire in one market. It keeps nothing from call to call."""

    def __init__(self, seat: Seat):
        origin = (seat.indices.start, seat.replicas.start)
        self.records = Recorder(f"private/{seat.group}", seat.detail_from_day, *origin)

    @abstractmethod
    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        """`hear` gives the participant a Call or an Award, and returns its answer."""


@dataclass(frozen=True)
class MarketPrint:
    kind: type[Market]
    venue: Venue
    data: Any


@dataclass(frozen=True)
class SeatPrint:
    kind: type[Participant]
    seat: Seat
    data: Any
    label: str  # how an error names these members
    markets: tuple[MarketPrint, ...] = ()  # those it operates
    weights: dict[str, AnyArray] | None = None  # of its trained policy
    open: bool = False  # its decisions are taken outside
    protocols: dict[str, Callable[[Seat], Protocol]] = field(default_factory=dict)  # by market


def open_markets(prints: tuple[MarketPrint, ...]) -> dict[str, Market]:
    markets = {each.venue.name: each.kind(each.venue, each.data) for each in prints}
    for market in markets.values():
        market.others = markets
    return markets
