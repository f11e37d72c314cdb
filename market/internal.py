"""How a VPP's internal market meets the outside price, and how its subagents' deviations are settled."""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.clock import Window
from gridbid.market.auction import Auction
from gridbid.market.book import Book, Outcome, Rule
from gridbid.market.clearing.least_variance import lowest_accepted
from gridbid.market.ledger import Ledger
from gridbid.market.messages import Ask, Call, Conversation


def total(mw: Array) -> Array:
    """Over the bidders and blocks of a book: [replica, period]."""
    return ordered_sum(ordered_sum(mw, 3), 0)


def within(book: Book, outside_price: Array) -> tuple[Book, Array]:
    """The book that is left to clear when the VPP can buy at `outside_price`, and the firm purchases.

    What is offered above that price is dropped. What a buyer wants even at that price is firm: it
    joins the demand.
    """
    slope = np.zeros(book.price.shape) if book.slope is None else book.slope
    ceiling, quantity_mw = outside_price[None, :, :, None], book.quantity_mw
    reach_mw = np.divide(ceiling - book.price, slope, out=np.zeros(slope.shape), where=slope > 0)
    end = book.price + slope * quantity_mw
    sold_mw = np.where(end <= ceiling, quantity_mw, np.maximum(reach_mw, 0.0))
    firm_mw = np.where(end >= ceiling, -quantity_mw, np.maximum(-reach_mw, 0.0)) * (quantity_mw < 0)
    left = replace(
        book,
        price=book.price - slope * firm_mw,
        quantity_mw=np.where(quantity_mw > 0, sold_mw, quantity_mw + firm_mw),
        demand_mw=book.demand_mw + total(firm_mw),
        backstop=False,
    )
    return left, firm_mw


def clear_inside(rule: Rule, book: Book, outside_price: Array, pays_lowest: bool) -> Outcome:
    """Clear by `rule`, with any gap bought at the outside price, which the internal price never exceeds."""
    left, firm_mw = within(book, outside_price)
    outcome = rule.clear(left)
    short = outcome.unserved_mw > 0
    price = np.where(short, outside_price, np.minimum(outcome.price[:, :, 0], outside_price))
    paid = np.where(outcome.award_mw.any(3), np.minimum(outcome.paid_price, outside_price), price)
    if pays_lowest:
        paid = price = np.minimum(price, lowest_accepted(left, outcome.award_mw))
    award_mw = outcome.award_mw - firm_mw
    net_mw, nothing = ordered_sum(award_mw, 3), np.zeros(price.shape)
    paid = np.where(net_mw != 0, np.nan_to_num(paid), 0.0)
    return Outcome(award_mw, price[..., None], paid, ordered_sum(net_mw * paid, 0), nothing, nothing, nothing)


def post_deviation(ledger: Ledger, call: Call, deviation_mw: Array) -> Array:
    """A shortfall pays the call's price, and a surplus earns nothing. Returns that money an hour."""
    money = np.minimum(deviation_mw, 0.0) * call.public["shortfall_price"]
    ledger.trade(f"{call.market}_deviation", "energy", deviation_mw, money, call.window.hours)
    return money


def post_totals(ledger: Ledger, call: Call, deviation_mw: Array, money: Array) -> None:
    """The centre's side of its subagents' deviations."""
    ledger.trade(f"{call.market}_deviation", "energy", -deviation_mw[None], -money[None], call.window.hours)


class Internal(ABC):
    """All that a centre asks of its market. Arrays are [replica, period], and totals over the subagents."""

    @abstractmethod
    def gather(
        self, window: Window, demand_mw: Array, outside_price: Array, pays: str
    ) -> Conversation[tuple[Array, Array]]:
        """Call for quotes. Returns what is offered less what is firmly wanted, and this demand's price."""

    @abstractmethod
    def award(self, window: Window, demand_mw: Array) -> Conversation[tuple[Array, Array]]:
        """Clear the same quotes and settle. Returns what the centre buys, and what it pays an hour."""

    @abstractmethod
    def meter(self, call: Call) -> Conversation[list[tuple[Array, Array]]]:
        """Settle the deviations. Returns them in parts, each with the money that it earns an hour."""


class SealedInternal(Internal):
    def __init__(self, auction: Auction):
        self.auction = auction

    def gather(
        self, window: Window, demand_mw: Array, outside_price: Array, pays: str
    ) -> Conversation[tuple[Array, Array]]:
        terms = {"outside_price": outside_price, "pays": pays}
        self._book = yield from self.auction.collect(window, demand_mw, terms)
        self._terms = outside_price, pays == "lowest"
        left, firm_mw = within(self._book, outside_price)
        price = clear_inside(self.auction.rule, self._book, *self._terms).price[:, :, 0]
        return total(np.maximum(left.quantity_mw, 0.0)) - total(firm_mw), price

    def award(self, window: Window, demand_mw: Array) -> Conversation[tuple[Array, Array]]:
        outcome = clear_inside(self.auction.rule, replace(self._book, demand_mw=demand_mw), *self._terms)
        bought_mw = total(outcome.award_mw)
        yield from self.auction.settle(window, replace(self._book, demand_mw=bought_mw), outcome)
        return bought_mw, outcome.demand_payment

    def meter(self, call: Call) -> Conversation[list[tuple[Array, Array]]]:
        auction, parts = self.auction, []
        for group, reading in (yield Ask(dict.fromkeys(auction.spec.rosters, call))).items():
            if (deviation_mw := reading.get("deviation_mw")) is not None:
                money = post_deviation(auction.accounts[group], call, deviation_mw)
                parts.append((ordered_sum(deviation_mw, 0), ordered_sum(money, 0)))
                post_totals(auction.accounts[auction.settings.operator], call, *parts[-1])
        return parts
