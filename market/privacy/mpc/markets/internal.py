"""A VPP's internal market on shares. Its centre learns the price and totals, and no subagent's part in them.

What the centre can buy outside caps the price. Each subagent applies that cap to its own bid, after which
the outside market is a backstop like any other.
"""

from typing import Any

import numpy as np

from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.slices import GroupSlice
from gridbid.market.book import Book, Outcome
from gridbid.market.internal import Internal, post_deviation, post_totals, within
from gridbid.market.messages import METERING, Bid, Call, Conversation, Step
from gridbid.market.privacy.masking.curves import Blocks
from gridbid.market.privacy.mpc.jobs import OPERATOR
from gridbid.market.privacy.mpc.markets.auction import (
    Awarded,
    SharedAccounts,
    SharedAuction,
    covered,
    price_at,
    record_absent,
    uncovered,
)
from gridbid.market.privacy.mpc.markets.bidding import SharedBidding
from gridbid.market.privacy.mpc.parameters import MpcParameters
from gridbid.market.privacy.protocol import Hear
from gridbid.market.privacy.reports import Reporter, completed


class SharedInternal(SharedAuction, Internal):
    def gather(
        self, window: Window, demand_mw: Array, outside_price: Array, pays: str
    ) -> Conversation[tuple[Array, Array]]:
        self._outside_price, terms = outside_price, {"outside_price": outside_price, "pays": pays}
        yield from self.take_bids(window, self.announcement(window, demand_mw) | terms)
        done = yield from self.clear(window, demand_mw, True, False)
        record_absent(self.records, self.session)
        return done[OPERATOR] / self.parameters.per_mw, self._price(done)

    def award(self, window: Window, demand_mw: Array) -> Conversation[tuple[Array, Array]]:
        done = yield from self.clear(window, demand_mw, True, True)
        price = self._price(done)
        public = {"level": done["level"], "price": price, "outside_price": self._outside_price}
        bills = yield from self.session.bill(window, done, public | {"demand_mw": demand_mw}, wait=True)
        yield from self.announce(window, done, price[..., None], bills)
        bought, pad = np.moveaxis(done[OPERATOR], -1, 0)
        return bought / self.parameters.per_mw, uncovered(bills["payment"], pad)

    def meter(self, call: Call) -> Conversation[list[tuple[Array, Array]]]:
        totals = yield from self.session.total(call.window, {"meter": call.public})
        surplus_mw, short_mw = np.moveaxis(totals / self.parameters.per_mw, -1, 0)
        first_rows = np.unique(self.parameters.member, return_index=True)[1]
        told = {"meter": call.public, "counted": self.session.counted[first_rows, 0, 0]}
        yield from self.session.report(call.window, "report", {}, told, surplus_mw - short_mw)
        return [(surplus_mw - short_mw, -short_mw * call.public["shortfall_price"])]

    def _price(self, done: Bid) -> Array:
        return np.minimum(price_at(self.parameters, done["level"][0]), self._outside_price)


class InternalAccounts(SharedAccounts):
    def post(self, window: Window, public: dict[str, Any], reports: Array) -> Bid:
        if public["step"] == "enrol":
            return self.payee.enrol(public)
        if public["step"] == "award":
            return self._bill(window, public)
        call, reports = Call(self.name, METERING, window, public["meter"]), completed(reports, public)
        for group, span in self.parameters.spans.items():
            deviation_mw = reports[span].reshape(-1, self.replicas, window.periods)
            money = post_deviation(self.accounts[group], call, deviation_mw)
            totals = ordered_sum(deviation_mw, 0), ordered_sum(money, 0)
            post_totals(self.accounts[self.settings.operator], call, *totals)
        return {}

    def _bill(self, window: Window, public: dict[str, Any]) -> Bid:
        awarded = Awarded.of(self.parameters, self.payee.results(public), public["level"])
        net_mw, nothing, price = awarded.net_mw, np.zeros(0), public["price"]
        paid = price
        if awarded.ask is not None:
            book = Book(nothing, nothing, public["demand_mw"], self.settings.price_cap, backstop=True)
            paid = self._outcome(book, awarded, price_at(self.parameters, public["level"])).paid_price
        paid = np.where(net_mw != 0, np.minimum(paid, public["outside_price"]), 0.0)
        payment, none = ordered_sum(net_mw * paid, 0), np.zeros(price.shape)
        outcome = Outcome(net_mw[..., None], price[..., None], paid, payment, none, none, none)
        book = Book(nothing, nothing, ordered_sum(net_mw, 0), self.settings.price_cap)
        list(self.settle(window, book, outcome))
        return awarded.bills(paid) | {"payment": covered(payment, awarded.operators_pad)[None]}


class InternalBidding(SharedBidding):
    def __init__(self, parameters: MpcParameters, seed: int, spec: GroupSlice):
        super().__init__(parameters, seed, spec)
        self.reporter = Reporter(len(spec.indices))
        self._deviation_mw: Array = np.zeros(0)

    def answer(self, step: Step, hear: Hear) -> Conversation[Bid]:
        if step.public["step"] == "report":
            return self.reporter.reports(step, self._deviation_mw)
        if "meter" not in step.public:
            return (yield from super().answer(step, hear))
        reading = (yield from hear(Call(step.market, METERING, step.window, step.public["meter"]))) or {}
        self._deviation_mw = reading.get("deviation_mw", np.zeros((*self.shape, step.window.periods)))
        parts_mw = np.zeros((len(self._deviation_mw) * self.units, *self._deviation_mw.shape[1:], 2))
        parts_mw[:: self.units] = np.stack([self._deviation_mw, -self._deviation_mw], -1).clip(0)
        return self.sharers.upload(step, self.parameters.quanta(parts_mw))

    def _frozen(self, call: Call, bid: Bid | None) -> Blocks:
        """What is left under the outside price, and then what is bought at any price."""
        self._quoted = quoted = super()._frozen(call, bid)
        book = Book(quoted.price, quoted.quantity_mw, np.zeros(1), self.grid[-1], quoted.slope)
        left, firm_mw = within(book, call.public["outside_price"])
        return Blocks(
            np.concatenate([left.price, np.full(firm_mw.shape, self.grid[-1])], -1),
            np.concatenate([left.quantity_mw, -firm_mw], -1),
            None if quoted.slope is None else np.concatenate([quoted.slope, 0 * quoted.slope], -1),
        )

    def _record(self, step: Step, award_mw: Array, paid_price: Array) -> None:
        left_mw, firm_mw = np.split(award_mw, 2, -1)
        self._record_bids(step.window, self._quoted, left_mw + firm_mw, paid_price)
