"""Exchanges with nothing to compute across bidders, such as a trade at a posted price or a meter reading.

Each bidder seals its answer for the settlement actor, which replays the market's own code on the answers.
The operator runs that code too, on no answers, for what it announces.
"""

from abc import abstractmethod
from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.core.records import Recorder
from gridbid.core.slices import GroupSlice
from gridbid.market.base import Market, MarketSpec
from gridbid.market.messages import Award, Bid, Call, Conversation, Step, Tell
from gridbid.market.posted import PostedPrice
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.mpc.session import Payee, Session
from gridbid.market.privacy.protocol import Hear, Protocol
from gridbid.market.privacy.reports import Reporter


class _Unkept(Recorder):
    """The settlement actor keeps the market's record."""

    def add(self, table: str, *arguments: Any, **named: Any) -> None:
        if table in ("dropouts", "invalid_bids"):
            super().add(table, *arguments, **named)


class Blind(Market):
    """The operator's side. It comes before a market's class among the bases."""

    def __init__(self, spec: MarketSpec, data: tuple[Any, MpcParameters]):
        super().__init__(spec, data[0])
        self.parameters, self.session = data[1], Session(self, data[1])
        self.records = _Unkept("public", spec.detail_from_day, 0, spec.replicas.start)

    def for_settlement(self, window: Window) -> dict[str, Any]:
        """What the settlement actor's replay needs of other markets."""
        return {}

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        yield from self.session.report(window, "report", {"call": public}, self.for_settlement(window))
        return {group: {} for group in self.spec.rosters}

    def tell(self, window: Window, public: dict[str, Any], own: Any) -> Conversation[None]:
        step = Step(self.name, self.settings.product, window, {"step": "award", "award": public})
        yield Tell(dict.fromkeys(self.spec.rosters, step))


class Replayed(Market):
    """The settlement actor's side. The market's conversation pauses until the next message is posted."""

    def __init__(self, spec: MarketSpec, data: tuple[Any, MpcParameters]):
        super().__init__(spec, data[0])
        self.parameters, self.payee = data[1], Payee()
        self.told: dict[str, Any] = {}  # the last message
        self.reply: Bid = {}
        self._paused: Any = None

    def post(self, window: Window, public: dict[str, Any], reports: Array) -> Bid:
        if public["step"] == "enrol":
            return self.payee.enrol(public)
        self.told, self.reply = public, {}
        if self._paused is None:
            self._paused = self.run(window)
            next(self._paused)
        try:
            self._paused.send(reports)
        except StopIteration:
            self._paused = None
        return self.reply

    def posted(self) -> Any:
        return (yield None)

    @abstractmethod
    def fields(self, window: Window) -> dict[str, tuple[int, ...]]:
        """What a report holds, with each array's axes after the replica's."""

    def ask(self, window: Window, public: dict[str, Any]) -> Conversation[dict[str, Bid]]:
        reports, fields = (yield from self.posted()), self.fields(window)
        columns = np.split(reports.reshape(len(reports), self.replicas, -1), len(fields), -1)
        shaped = {
            name: column.reshape(*column.shape[:2], *axes)
            for (name, axes), column in zip(fields.items(), columns, strict=True)
        }
        return {
            group: {name: values[span] for name, values in shaped.items()}
            for group, span in self.parameters.spans.items()
        }

    def tell(self, window: Window, public: dict[str, Any], own: Any) -> Conversation[None]:
        yield from ()


def as_report(bid: Bid | None, names: tuple[str, ...], shape: tuple[int, ...]) -> Array:
    """[member, replica, name, ...]. What is missing is 0, and what is misshapen NaN, to be rejected."""
    given = [(bid or {}).get(name, np.zeros(shape)) for name in names]
    return np.stack([each if np.shape(each) == shape else np.full(shape, np.nan) for each in given], 2)


class BlindPosted(Blind, PostedPrice):
    pass


class PostedAccounts(Replayed, PostedPrice):
    def fields(self, window: Window) -> dict[str, tuple[int, ...]]:
        return {"quantity_mw": (window.periods,)}


class PostedTrading(Protocol):
    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        self.shape, self.reporter = spec.shape, Reporter(len(spec.indices))

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        where = step.market, step.product, step.window
        if step.public["step"] == "report":
            bid = yield from hear(Call(*where, step.public["call"]))
            self._report = as_report(bid, ("quantity_mw",), (*self.shape, step.window.periods))
            return self.reporter.reports(step, self._report)
        sold_mw = np.nan_to_num(self._report[:, :, 0], posinf=0, neginf=0)
        paid = np.broadcast_to(step.public["award"]["price"], sold_mw.shape)
        yield from hear(
            Award(*where, step.public["award"], {"award_mw": sold_mw, "paid_price": paid, "price": paid})
        )
        return {}
