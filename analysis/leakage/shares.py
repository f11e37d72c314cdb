"""What the clearing servers and the relaying operator hold of each upload, and what that adds up to."""

from collections.abc import Sequence
from functools import reduce
from itertools import combinations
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
    *(Party("coalition", f"servers {a + 1} and {b + 1}", (a, b)) for a, b in combinations(range(3), 2)),
)


class Uploaded(NamedTuple):
    """One call's uploads, in the first replica."""

    relayed: list[IntArray]  # [member, 1, unit, period, value] for each group
    views: list[list[Bid]]  # [server][job]. The first job's has the shares

    def held_by(self, servers: Sequence[int]) -> IntArray:
        """[row, period, value]: the sum of the shares that they hold. All three make the bidder's values."""
        if not servers:
            return np.concatenate([by_row(group) for group in self.relayed])[:, 0].view(np.int64)
        shares = {
            (at + step) % 3: self.views[at][0][name][:, 0]
            for at in servers
            for step, name in enumerate(("first", "second"))
        }
        return reduce(np.add, shares.values())


def views(entries: Sequence[Entry], market: str, job: str) -> dict[Call, list[list[Bid]]]:
    """[server][job] for each upload that all three kept. Of a day that was played twice, the last counts."""
    found: list[dict[Call, list[Bid]]] = [{} for _ in SERVERS]
    for name, own in zip(SERVERS, found, strict=True):
        for entry in entries:
            if (entry.market, entry.group, entry.public.get("job")) == (market, name, job):
                if "first" in entry.answer:
                    jobs = own[entry.window, entry.answer["first"].shape[2:]] = []
                jobs.append(entry.answer)
    return {call: [own[call] for own in found] for call in found[0] if all(call in own for own in found)}
