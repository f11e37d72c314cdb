"""The bidders' side of a private market, which stands between their policies and the wire."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from gridbid.core.records import Recorder
from gridbid.core.slices import GroupSlice
from gridbid.market.messages import Bid, Conversation, Message, Step

Hear = Callable[[Message], Conversation[Any]]


class Protocol(ABC):
    """Stands between a participant and the wire in one market. It keeps nothing from call to call.

    For an outside bidder that does not answer, the gateway sends arrays of zeros. So a market must take
    those as a drop-out, and an answer's names, shapes and types may not depend on the bid.
    """

    def __init__(self, spec: GroupSlice):
        self.records = Recorder.of(spec)

    @abstractmethod
    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        """`hear` gives the participant a Call or an Award, and returns its answer."""

    def close_day(self) -> None:  # noqa: B027
        """Every award of the day has been told."""
