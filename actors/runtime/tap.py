"""Copies what passes through the router, for the audit. Nothing in the loop reads it."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from gridbid.core.clock import Window
from gridbid.market.messages import METERING, Bid, DayEnd, Message, Step
from gridbid.market.privacy.settings import SERVERS


class Entry(NamedTuple):
    """One message from a market's operator to a group, and that group's answer."""

    market: str
    group: str
    kind: str  # Call, Award or Step
    window: Window
    public: dict[str, Any]  # which the whole group received
    own: Bid  # of which each member received its row
    answer: Bid  # which the operator received


class Tap:
    """Keeps the first replica of whole days, from `first_day` until it has heard `most_bytes`."""

    def __init__(self, first_day: int, most_bytes: float, by_unit: Collection[tuple[str, str]] = ()):
        """`by_unit` holds each (market, group) whose bids and awards have a unit axis before the
        replica's."""
        self.first_day, self.room, self.by_unit = first_day, most_bytes, by_unit
        self._day = -1
        self._entries: list[Entry] = []

    def wants(self, day: int) -> bool:
        if day >= self.first_day and self.room > 0:
            self._day = day
        return day == self._day

    def hear(self, messages: Mapping[str, Message], answers: Mapping[str, Bid] | None) -> None:
        for group, message in messages.items():
            # A server's messages are encrypted, so it keeps its own view instead.
            encrypted = group in SERVERS and message.public.get("step") != "view"
            if self.wants(message.window.day) and not encrypted and not isinstance(message, DayEnd):
                bidding = not isinstance(message, Step) and message.product != METERING
                axis = 2 if bidding and (message.market, group) in self.by_unit else 1
                parts = (self._first(message.public, 0), self._first(message.own, axis))
                answer = self._first((answers or {}).get(group, {}), axis)
                self._entries.append(
                    Entry(message.market, group, type(message).__name__, message.window, *parts, answer)
                )

    def drain(self) -> list[Entry]:
        entries, self._entries = self._entries, []
        return entries

    def _first(self, parts: Mapping[str, Any], axis: int) -> dict[str, Any]:
        """Bytes (keys, flags, reports) have no replica axis. Disclosed bids have the bidder first."""
        kept = {}
        for name, part in parts.items():
            if isinstance(part, dict):
                part = self._first(part, 1 if name == "bids" else axis)
            elif isinstance(part, np.ndarray) and not part.dtype.hasobject:
                part = part.take([0], axis) if part.dtype != np.uint8 and part.ndim > axis else part.copy()
                self.room -= part.nbytes
            elif not isinstance(part, str | int | float):
                continue
            kept[name] = part
        return kept
