"""A bidder's sealed report of its award, which only the settlement actor can open."""

import numpy as np

from gridbid.core.arrays import Array
from gridbid.market.messages import Bid, Message
from gridbid.market.privacy.masking.primitives import KeyPair, as_array, derive, seal


class Reporter:
    """Seals each member's report for the settlement actor. The operator only passes it on."""

    def __init__(self, members: int):
        self._keys = [KeyPair() for _ in range(members)]
        self._channels: dict[bytes, list[bytes]] = {}

    def reports(self, step: Message, values: Array) -> Bid:
        theirs = step.public["settlement_key"].tobytes()
        if theirs not in self._channels:
            self._channels = {
                theirs: [derive(keys.agree(theirs), theirs, keys.public) for keys in self._keys]
            }
        rows = zip(self._keys, self._channels[theirs], values.astype("<f8"), strict=True)
        about = context_of(step)
        return {
            "report": np.array(
                [as_array(keys.public + seal(key, row.tobytes(), about)) for keys, key, row in rows]
            )
        }


def context_of(message: Message) -> bytes:
    return f"{message.market} {tuple(message.window)}".encode()
