"""All that the driver ships to build one party, with no file left to read."""

from dataclasses import dataclass
from typing import Any

from gridbid.actors.markets.base import Market, Venue
from gridbid.actors.participant import Participant, Seat
from gridbid.core.arrays import AnyArray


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


def open_markets(prints: tuple[MarketPrint, ...]) -> dict[str, Market]:
    markets = {each.venue.name: each.kind(each.venue, each.data) for each in prints}
    for market in markets.values():
        market.others = markets
    return markets
