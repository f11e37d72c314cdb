"""All that the driver ships to build one party, with no file left to read."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from gridbid.actors.participants.base import Participant, ParticipantSpec
from gridbid.core.arrays import AnyArray
from gridbid.market.base import Market, MarketSpec
from gridbid.market.privacy.protocol import Protocol


@dataclass(frozen=True)
class MarketBlueprint:
    kind: type[Market]
    spec: MarketSpec
    data: Any


@dataclass(frozen=True)
class ParticipantBlueprint:
    kind: type[Participant]
    spec: ParticipantSpec
    data: Any
    label: str  # how an error names these members
    markets: tuple[MarketBlueprint, ...] = ()  # those it operates
    weights: dict[str, AnyArray] | None = None  # of its trained policy
    open: bool = False  # its decisions are taken outside
    protocols: dict[str, Callable[[ParticipantSpec], Protocol]] = field(default_factory=dict)  # by market


def open_markets(prints: tuple[MarketBlueprint, ...]) -> dict[str, Market]:
    markets = {each.spec.name: each.kind(each.spec, each.data) for each in prints}
    for market in markets.values():
        market.others = markets
    return markets
