"""A run's living parties, as the driver sees them: the same calls whether they are inline or on Ray."""

import warnings
from collections.abc import Collection, Iterator, Sequence
from typing import TYPE_CHECKING, Any, Protocol

from gridbid.actors.host import Host
from gridbid.actors.operator import Operator
from gridbid.actors.records import Block
from gridbid.actors.router import Link
from gridbid.actors.transport import Local, Transport
from gridbid.core.errors import InputWarning
from gridbid.simulation.placement import Layout, Piece
from gridbid.simulation.plan import Plan

if TYPE_CHECKING:
    from gridbid.simulation.disclosure import Disclosure


class Stage(Transport, Protocol):
    """A transport whose parties the driver can create."""

    def install(self, slot: int, make: Any, *arguments: Any) -> None: ...


class Cast:
    def __init__(
        self,
        plan: Plan,
        layout: Layout,
        stage: Stage | None = None,
        seed: int | None = None,
        open: Collection[str] = (),
    ):
        self.pieces, self.stage = layout.pieces, stage or Local()
        self.operators = [slot for slot, piece in enumerate(self.pieces) if piece.group is None]
        self.patience_s: float | None = None
        self.disclosure: Disclosure | None = None  # is told of days before they start, and of what was heard
        self.nodes = 1  # the machines that hold the parties
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InputWarning)  # the plan's check has given them
            for slot, piece in enumerate(self.pieces):
                if piece.group is None:
                    markets = plan.market_prints(None, piece.replicas, seed)
                    links, tap = self._links(plan, piece), plan.tap(piece.replicas)
                    self.stage.install(slot, Operator, plan.clock, markets, links, self.stage, tap)
                elif piece.group in plan.agents:
                    from gridbid.actors.privacy.settlement import Settlement

                    self.stage.install(slot, Settlement, plan.books_prints(piece.replicas, seed))
                else:
                    self.stage.install(
                        slot, Host, plan.seat_print(piece.group, piece.members, piece.replicas, seed, open)
                    )

    def _links(self, plan: Plan, operator: Piece) -> dict[str, list[Link]]:
        links: dict[str, list[Link]] = {name: [] for name in (*plan.groups, *plan.agents)}
        for slot, (group, members, replicas, _) in enumerate(self.pieces):
            if group is not None and replicas == operator.replicas:
                links[group].append(Link(slot, slice(members.start, members.stop), plan.operates(group)))
        return links

    def start(self, days: range) -> Any:
        """On Ray the days run while the driver does other work."""
        if self.disclosure:
            self.disclosure.starting(days)
        return self.stage.start([(slot, "run", (days,)) for slot in self.operators])

    def finish(self, ticket: Any) -> list[Block]:
        """Wait for those days, and collect what they recorded."""
        self.stage.finish(ticket, self.patience_s)
        if self.disclosure and self.disclosure.settings.transcript:
            self.disclosure.heard(self.call(self.operators[:1], "transcript")[0])
        return [block for blocks in self.call(range(len(self.pieces)), "collect") for block in blocks]

    def call(self, slots: Sequence[int], method: str, *arguments: Any) -> list[Any]:
        return self.stage.finish(
            self.stage.start([(slot, method, arguments) for slot in slots]), self.patience_s
        )

    def states(self) -> Iterator[tuple[Piece, Any]]:
        """One slice at a time, so that the driver never holds the whole state."""
        for slot, piece in enumerate(self.pieces):
            yield piece, self.call([slot], "state")[0]
