"""The settlement actor, which bills each bidder of a masked market, and the sealed reports that reach it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridbid.actors.blueprint import MarketPrint, open_markets
from gridbid.actors.loop import blamed
from gridbid.actors.records import Block
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.state import Stateful
from gridbid.market.masking.primitives import KEY_BYTES, KeyPair, as_array, derive, seal, unseal
from gridbid.market.messages import Bid, DayEnd, Message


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
        about = _about(step)
        return {
            "report": np.array(
                [as_array(keys.public + seal(key, row.tobytes(), about)) for keys, key, row in rows]
            )
        }


class Settlement(Stateful):
    """Trusted with every award and every cohort's sums. It sees no bid, and tells nobody anything."""

    STATE = ("books",)

    def __init__(self, books: tuple[MarketPrint, ...]):
        self.books: Mapping[str, Any] = open_markets(books)
        self._keys = KeyPair()
        self._channels: dict[bytes, bytes] = {}

    def deliver(self, messages: Sequence[Message]) -> Bid:
        for message in messages:
            with blamed("the settlement actor", message.window.day):
                self._receive(message)
        return {"key": as_array(self._keys.public)[None]}

    def collect(self) -> list[Block]:
        return [block for books in self.books.values() for block in books.records.drain()]

    def _receive(self, message: Message) -> None:
        for books in self.books.values():
            books.records.day = message.window.day
            if isinstance(message, DayEnd):
                books.close_day(message.window.day)
        if not isinstance(message, DayEnd) and message.public["step"] != "key":
            about = _about(message)
            reports = [self._opened(row, about) for row in message.public.get("report", ())]
            self.books[message.market].post(message.window, message.public, np.array(reports))

    def _opened(self, report: AnyArray, about: bytes) -> Array:
        theirs = report[:KEY_BYTES].tobytes()
        if theirs not in self._channels:
            self._channels[theirs] = derive(self._keys.agree(theirs), self._keys.public, theirs)
        return np.frombuffer(unseal(self._channels[theirs], report[KEY_BYTES:].tobytes(), about), "<f8")


def _about(message: Message) -> bytes:
    return f"{message.market} {tuple(message.window)}".encode()
