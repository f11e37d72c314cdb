"""The runtime of a served run, some of whose parties are reached over gRPC."""

from collections.abc import Mapping, Sequence
from typing import Any

from gridbid.actors.runtime.transport import Local, Order, Summed
from gridbid.gateway.clearing_client import RemoteServer
from gridbid.gateway.seats import OpenSeat


class Gated:
    """The operator, the open seats and any outside servers are handled here, and all others `inside`."""

    def __init__(
        self, inside: Any, operator: int, seats: Mapping[int, OpenSeat], servers: Mapping[int, RemoteServer]
    ):
        self.inside, self.seats, self.servers = inside, seats, servers
        self._outside: dict[int, OpenSeat | RemoteServer] = {**seats, **servers}
        self.here, self._ours = Local(), {operator, *self._outside}
        self.here.parties |= self._outside
        self._patience_s: float | None = None
        self.own_host = getattr(inside, "own_host", None)  # for clearing servers that are actors

    def install(self, slot: int, make: Any, *arguments: Any) -> None:
        if slot in self.seats:
            self.seats[slot].install()
        elif slot not in self.servers:
            (self.here if slot in self._ours else self.inside).install(slot, make, *arguments)

    def start(self, orders: Sequence[Order]) -> tuple[Sequence[Order], Any]:
        """All hear a call at once, so that seats' deadlines run together, and so do servers' rounds."""
        for slot, method, arguments in orders:
            if slot in self._outside and method == "deliver":
                self._outside[slot].send(*arguments)
        return orders, self.inside.start([order for order in orders if order[0] not in self._ours])

    def finish(self, ticket: tuple[Sequence[Order], Any], patience_s: float | None = None) -> list[Any]:
        # The router names no patience, and here no driver watches it: it takes that of the order it serves.
        self._patience_s = patience_s or self._patience_s
        for server in self.servers.values():
            server.patience_s = self._patience_s
        orders, theirs = ticket
        inside = iter(self.inside.finish(theirs, self._patience_s))
        here = iter(self.here.finish([order for order in orders if order[0] in self._ours]))
        return [next(here if slot in self._ours else inside) for slot, *_ in orders]

    def sums(self, orders: Sequence[Order]) -> list[Summed]:
        return [Summed.of(orders, self.finish(self.start(orders)))]
