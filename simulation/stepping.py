"""Drives the loop from outside, one decision at a time: what every environment and trainer stands on."""

from collections.abc import Collection, Sequence

import numpy as np

from gridbid.actors.participant import Participant
from gridbid.actors.router import Routed
from gridbid.actors.transport import Local
from gridbid.core.arrays import Array
from gridbid.core.errors import GridbidError, InputError, suggest
from gridbid.market.messages import Decision
from gridbid.simulation.cast import Cast
from gridbid.simulation.placement import inline_layout
from gridbid.simulation.plan import Plan


class Stepper:
    """An inline run whose open groups' decisions come from the caller. It writes no folder."""

    def __init__(self, plan: Plan, open_groups: Collection[str] = ()):
        for group in open_groups:
            if group not in plan.groups:
                raise InputError(
                    f"there is no group '{group}'", plan.origin, mend=suggest(group, plan.groups)
                )
        self.plan, self.open_groups = plan, tuple(open_groups)
        self.layout = inline_layout(plan)
        self.stage = Local()
        self._playing: Routed[None] | None = None

    def reset(self, seed: int | None = None, first_day: int = 0, days: int | None = None) -> list[Decision]:
        """Build everyone afresh and play up to the first decisions."""
        self.stage = Local()
        self.cast = Cast(self.plan, self.layout, self.stage, seed, self.open_groups)
        return self.play(range(first_day, self.plan.clock.days if days is None else first_day + days))

    def play(self, days: range) -> list[Decision]:
        """After the days before have ended, go on with these, keeping everyone's state."""
        self._playing = self.stage.parties[0].play(days)
        return self._advance(None)

    def step(self, actions: Sequence[Array]) -> list[Decision]:
        """One action for each decision last returned. The answer is empty when the days are over."""
        return self._advance([np.asarray(action, float) for action in actions])

    def participants(self, group: str) -> list[Participant]:
        """The objects that hold the group's slices."""
        pieces = enumerate(self.layout.pieces)
        return [self.stage.parties[slot].participant for slot, piece in pieces if piece.group == group]

    def scores(self) -> dict[str, Array]:
        """[member, replica] for each open group, as in Decision.score."""
        return {
            name: np.concatenate([each.score() for each in self.participants(name)])
            for name in self.open_groups
        }

    def records(self) -> list:
        """The Blocks recorded since the last call. Call it now and then in a long run, to free them."""
        return [block for party in self.stage.parties.values() for block in party.collect()]

    def _advance(self, actions: list[Array] | None) -> list[Decision]:
        if self._playing is None:
            raise GridbidError("no day is being played: call reset() first")
        try:
            return self._playing.send(actions)  # type: ignore[arg-type]
        except StopIteration:
            self._playing = None
            return []
