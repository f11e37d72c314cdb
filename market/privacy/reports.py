"""A bidder's sealed report of its award, which only the settlement actor can open."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array, ordered_sum
from gridbid.market.messages import Bid, Message
from gridbid.market.privacy.masking.primitives import (
    KEY_BYTES,
    NONCE_BYTES,
    TAG_BYTES,
    KeyPair,
    as_array,
    derive,
    seal,
)

OVERHEAD_BYTES = KEY_BYTES + NONCE_BYTES + TAG_BYTES  # of a report, beside its values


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


def completed(reports: Array, public: dict[str, Any]) -> Array:
    """[bidder, value], from their reports and then the total that their market's operator was given.

    A bidder that was not `counted` in the total has none of it. Those that were, and whose reports are
    missing, share what the others leave. With nobody counted there was no total, and the reports stand.
    """
    own, counted = reports[:-1], public["counted"] > 0
    missing = np.isnan(own).any(1) | ~public["report"][:-1].any(1)
    own[missing | (~counted & counted.any())] = 0
    if (owing := missing & counted).any():
        own[owing] = (reports[-1] - ordered_sum(own, 0)) / owing.sum()
    return own


def context_of(message: Message) -> bytes:
    return f"{message.market} {tuple(message.window)}".encode()
