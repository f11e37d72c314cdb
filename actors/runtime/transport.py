"""How a call reaches a party. Only the router and the driver hold a transport."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from gridbid.market.messages import Bid

Order = tuple[int, str | Callable[..., Any], tuple]
"""A party's slot, one of its methods or a function that takes the party first, and the arguments."""


class Summed(NamedTuple):
    """The answers to a `Sum`, as far as they have been added up."""

    total: Bid
    paused: dict[int, Any]  # by slot: what a party asks for before it can answer

    @classmethod
    def of(cls, orders: Sequence[Order], answers: Sequence[Any]) -> "Summed":
        pairs = zip(orders, answers, strict=True)
        return cls.merged(
            cls({}, {slot: each}) if isinstance(each, tuple) else cls(each, {}) for (slot, *_), each in pairs
        )

    @classmethod
    def merged(cls, parts: Iterable["Summed"]) -> "Summed":
        total: Bid = {}
        paused: dict[int, Any] = {}
        for part in parts:
            paused |= part.paused
            for name, values in part.total.items():
                merge = np.minimum if name.startswith("least_") else np.add
                total[name] = merge(total[name], values) if name in total else values
        return cls(total, paused)


class Transport(Protocol):
    def start(self, orders: Sequence[Order]) -> Any:
        """Send the orders off together, and return a ticket."""

    def finish(self, ticket: Any, patience_s: float | None = None) -> list[Any]:
        """Wait for the answers, in the orders' order."""

    def sums(self, orders: Sequence[Order]) -> list[Summed]:
        """The answers, added up on their way into a few parts."""


class Local:
    """Parties in this process: a whole inline run, or one worker's share of a run on Ray."""

    def __init__(self) -> None:
        self.parties: dict[int, Any] = {}

    def install(self, slot: int, make: Callable[..., Any], *arguments: Any) -> None:
        """Among the arguments, the class `Local` stands for this very object."""
        self.parties[slot] = make(*(self if each is Local else each for each in arguments))

    def start(self, orders: Sequence[Order]) -> Sequence[Order]:
        return orders

    def finish(self, ticket: Sequence[Order], patience_s: float | None = None) -> list[Any]:
        return [
            getattr(self.parties[slot], method)(*arguments)
            if isinstance(method, str)
            else method(self.parties[slot], *arguments)
            for slot, method, arguments in ticket
        ]

    def sums(self, orders: Sequence[Order]) -> list[Summed]:
        """One party at a time, so that no more than two answers are held."""
        return [Summed.merged(Summed.of([order], self.finish(self.start([order]))) for order in orders)]
