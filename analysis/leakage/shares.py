"""What the clearing servers and the relaying operator hold of each upload, and what that adds up to."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from gridbid.actors.runtime.tap import Entry
from gridbid.core.arrays import IntArray
from gridbid.core.clock import Window
from gridbid.market.messages import Bid
from gridbid.market.privacy.mpc.session import by_row
from gridbid.market.privacy.settings import SERVERS

Call = tuple[Window, tuple[int, ...]]  # with an upload's [period, value], as a window may have two


class Party(NamedTuple):
    observer: str
    name: str
    servers: tuple[int, ...]  # none for the operator, which relays the uploads


PARTIES = (
    Party("operator", "relaying", ()),
    *(Party("operator", f"server {at + 1}", (at,)) for at in range(3)),
    # Any other pair could open all that the servers compute on, but their rounds are on no transcript.
    Party("coalition", "servers 1 and 2", (0, 1)),
)


class Uploaded(NamedTuple):
    """One call's uploads, in the first replica."""

    relayed: list[IntArray]  # [member, 1, unit, period, value] for each group
    views: list[list[Bid]]  # [server][job]. The first job's has the shares

    def held_by(self, servers: Sequence[int]) -> IntArray:
        """[row, period, value]: the sum of the shares that they hold. All three make the bidder's values.

        The third is the upload itself. It travels through the operator, so every party is given it.
        """
        relayed = np.concatenate([by_row(group) for group in self.relayed]).view(np.int64)
        held = {len(SERVERS) - 1: relayed} | {at: self.views[at][0]["share"] for at in servers}
        return reduce(np.add, held.values())[:, 0]


def views(entries: Sequence[Entry], market: str, job: str) -> dict[Call, list[list[Bid]]]:
    """[server][job] for each upload that all three kept. Of a day that was played twice, the last counts."""
    found: list[dict[Call, list[Bid]]] = [{} for _ in SERVERS]
    for name, own in zip(SERVERS, found, strict=True):
        for entry in entries:
            if (entry.market, entry.group, entry.public.get("job")) == (market, name, job):
                if "share" in entry.answer:
                    jobs = own[entry.window, entry.answer["share"].shape[2:]] = []
                jobs.append(entry.answer)
    return {call: [own[call] for own in found] for call in found[0] if all(call in own for own in found)}
