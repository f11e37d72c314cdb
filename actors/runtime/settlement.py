"""The settlement actor, which bills each bidder of a private market."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from cryptography.exceptions import InvalidTag

from gridbid.actors.runtime.blueprint import MarketBlueprint, open_markets
from gridbid.actors.runtime.loop import blamed
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.records import Block
from gridbid.core.state import Stateful
from gridbid.market.messages import Bid, DayEnd, Message
from gridbid.market.privacy.masking.primitives import KEY_BYTES, KeyPair, as_array, derive, unseal
from gridbid.market.privacy.reports import OVERHEAD_BYTES, context_of

_LARGEST = 1e100  # so that sums of reports stay finite


class Settlement(Stateful):
    """Trusted with every award and meter reading. It sees no bid, and tells a party only its own bill."""

    STATE = ("markets",)
    STORED_AS = {"markets": "books"}

    def __init__(self, markets: tuple[MarketBlueprint, ...]):
        self.markets: Mapping[str, Any] = open_markets(markets)
        self._keys = KeyPair()
        self._channels: dict[bytes, bytes] = {}

    def deliver(self, messages: Sequence[Message]) -> Bid:
        answer = None
        for message in messages:
            with blamed("the settlement actor", message.window.day):
                answer = self._receive(message)
        return {"key": as_array(self._keys.public)[None], **(answer or {})}

    def collect(self) -> list[Block]:
        return [block for market in self.markets.values() for block in market.records.drain()]

    def _receive(self, message: Message) -> Bid | None:
        for market in self.markets.values():
            market.records.day = message.window.day
            if isinstance(message, DayEnd):
                market.close_day(message.window.day)
        if not isinstance(message, DayEnd) and message.public["step"] != "key":
            about = context_of(message)
            reports = [self._opened(row, about) for row in message.public.get("report", ())]
            return self.markets[message.market].post(message.window, message.public, np.array(reports))
        return None

    def _opened(self, report: AnyArray, about: bytes) -> Array:
        """Zeros for a bidder that sent none. What cannot be opened or is no usable number is NaN."""
        try:
            values = self._decrypted(report, about)
        except (ValueError, InvalidTag):
            return np.full((len(report) - OVERHEAD_BYTES) // 8, np.nan if report.any() else 0.0)
        return np.where(np.abs(values) < _LARGEST, values, np.nan)

    def _decrypted(self, report: AnyArray, about: bytes) -> Array:
        theirs = report[:KEY_BYTES].tobytes()
        if theirs not in self._channels:
            self._channels[theirs] = derive(self._keys.agree(theirs), self._keys.public, theirs)
        return np.frombuffer(unseal(self._channels[theirs], report[KEY_BYTES:].tobytes(), about), "<f8")
