"""How a call reaches a party. Only the router and the driver hold a transport."""

from collections.abc import Callable, Sequence
from typing import Any, Protocol

Order = tuple[int, str, tuple]
"""A party's slot, one of its methods, and the arguments."""


class Transport(Protocol):
    def start(self, orders: Sequence[Order]) -> Any:
        """Send the orders off together, and return a ticket."""

    def finish(self, ticket: Any, patience_s: float | None = None) -> list[Any]:
        """Wait for the answers, in the orders' order."""


class Local:
    """Parties in this process: a whole inline run, or one worker's share of a run on Ray."""

    def __init__(self) -> None:
        self.parties: dict[int, Any] = {}

    def install(self, slot: int, make: Callable[..., Any], *arguments: Any) -> None:
        self.parties[slot] = make(*arguments)

    def start(self, orders: Sequence[Order]) -> Sequence[Order]:
        return orders

    def finish(self, ticket: Sequence[Order], patience_s: float | None = None) -> list[Any]:
        return [getattr(self.parties[slot], method)(*arguments) for slot, method, arguments in ticket]
