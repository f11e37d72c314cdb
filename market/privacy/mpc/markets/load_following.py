"""Load following on shares: the two sides clear as two periods, and meters go to the settlement actor."""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.core.records import MEMBER_DAY
from gridbid.core.slices import GroupSlice
from gridbid.market.book import Book, Outcome
from gridbid.market.load_following.market import LoadFollowing, record_offers
from gridbid.market.messages import Award, Bid, Call, Conversation, Step
from gridbid.market.privacy.masking.curves import Blocks
from gridbid.market.privacy.mpc.markets.auction import (
    Awarded,
    outcome_of,
    price_at,
    record_absent,
    tell_awards,
    terms_of,
)
from gridbid.market.privacy.mpc.markets.bidding import SharedBidding
from gridbid.market.privacy.mpc.markets.reported import Blind, Replayed, as_report
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.protocol import Hear, Protocol
from gridbid.market.privacy.reports import Reporter

_POSTED, _METERS = ("quantity_mw", "delivered_mw"), ("delivered_mw",)


class SharedLoadFollowing(Blind, LoadFollowing):
    def for_settlement(self, window: Window) -> dict[str, Any]:
        return {"energy_price": self._energy_price(window)}

    def _clear(self, window: Window, public: dict[str, Any], need_mw: float) -> Conversation[Outcome]:
        session, parameters, call = self.session, self.parameters, self.auction_call(need_mw)
        assert parameters.grid is not None
        yield from session.upload(window, {"call": call}, (2, 2 * len(parameters.grid)))
        session.verify(curves=True)
        terms = terms_of(parameters, np.full((1, self.replicas, 2), need_mw), True, False)
        done = yield from session.compute(
            window, "auction", terms=terms, awards=True, asks=parameters.pays_as_bid
        )
        record_absent(self.records, session)
        told = self.for_settlement(window) | {"level": done["level"]}
        bills = yield from session.bill(window, done, told, wait=parameters.pays_as_bid)
        price = price_at(parameters, done["level"])
        own_price = price.repeat(self.bidders, 0)
        yield from tell_awards(
            session, window, done, public | {"price": price.swapaxes(0, 1)}, own_price, bills
        )
        nothing = np.zeros((self.bidders, self.replicas, 2))
        return Outcome(nothing[..., None], price.transpose(1, 2, 0), nothing, *[nothing[0]] * 4)


class LoadFollowingAccounts(Replayed, LoadFollowing):
    def fields(self, window: Window) -> dict[str, tuple[int, ...]]:
        return dict.fromkeys(_METERS if self.rule else _POSTED, (window.periods, 2))

    def _energy_price(self, window: Window) -> Array:
        return self.told["energy_price"]

    def _clear(self, window: Window, public: dict[str, Any], need_mw: float) -> Conversation[Outcome]:
        yield from self.posted()
        level, nothing = self.told["level"], np.zeros(0)
        awarded = Awarded.of(self.parameters, self.payee.results(self.told), level)
        book = Book(
            nothing, nothing, np.full(level.shape[1:], need_mw), self.settings.price_cap, backstop=True
        )
        outcome, _ = outcome_of(self.parameters, book, awarded, price_at(self.parameters, level), np.ones(1))
        self.reply = awarded.bills(outcome.paid_price)
        return outcome


class ReportedSides(Protocol):
    """At posted prices, and for the meters of an auction."""

    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(spec)
        self.shape, self.reporter = spec.shape, Reporter(len(spec.indices))

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        bid = yield from hear(Call(step.market, step.product, step.window, step.public["call"]))
        names = _METERS if "meter" in step.public["call"] else _POSTED
        return self.reporter.reports(step, as_report(bid, names, (*self.shape, step.window.periods, 2)))


class SharedSides(SharedBidding):
    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(parameters, seed, spec)
        self.group, self.meters = spec.group, ReportedSides(parameters, seed, spec)

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        reports = step.public["step"] == "report"
        return self.meters.answer(step, hear) if reports else super().answer(step, hear)

    def _frozen(self, call: Call, bid: Bid | None) -> Blocks:
        offers = as_report(bid, ("price", "quantity_mw"), (*self.shape, 1, 2)).swapaxes(3, 4)
        price, quantity_mw = offers[:, :, 0], offers[:, :, 1]
        valid = (price >= 0) & (price <= self.grid[-1]) & (quantity_mw >= 0) & (quantity_mw <= 1e9)
        if not valid.all():
            self.records.add("rejected", MEMBER_DAY, {"periods": (~valid).any(2).sum(2)}, call.market)
        blocks = Blocks(np.where(valid, price, 0.0), np.where(valid, quantity_mw, 0.0))
        self._count("rounded", blocks.off(self.grid).max(2, keepdims=True))
        return blocks

    def _settle(self, step: Step, hear: Hear) -> Conversation[None]:
        award_mw, paid_price, _ = (each[:, :, None] for each in self._award(step))
        if self.records.detailed:
            price, quantity_mw = (
                each.swapaxes(2, 3) for each in (self._blocks.price, self._blocks.quantity_mw)
            )
            columns = {"price": price, "quantity_mw": quantity_mw, "award_mw": award_mw}
            record_offers(self.records, step.market, self.group, step.window, columns)
        own = {"award_mw": award_mw, "paid_price": paid_price}
        yield from hear(Award(step.market, step.product, step.window, step.public["award"], own))
