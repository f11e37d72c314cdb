"""Load following, up and down: offers, enablement, the control signal, metering and settlement.

Arrays end in a side axis. At posted prices there is one exchange a block:

    Call   price [1, period, side], called [replica, period, side], energy_price
    Bid    quantity_mw, delivered_mw [member, replica, period, side]

An auction has one exchange an interval, and reads the meters once a day:

    Call   need_mw, price_cap                     Bid   price, quantity_mw
    Award  price, called, energy_price; own: award_mw, paid_price
    Call   meter = True, for the whole day        Bid   delivered_mw

`called` is the share of an interval for which the signal calls a side's capacity.
"""

from __future__ import annotations

import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.assets.tariffs import within
from gridbid.core import plugins
from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.errors import InputError, InputWarning
from gridbid.core.records import MEMBER_DAY, MEMBER_PERIOD, Recorder
from gridbid.market.base import Market, MarketSpec
from gridbid.market.book import Book, Outcome
from gridbid.market.ledger import Ledger
from gridbid.market.load_following.control import SIDES, paid_mw, signal
from gridbid.market.load_following.settings import LfasSettings, posted_prices
from gridbid.market.messages import Bid, Conversation, Message

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs


def _post_service(
    ledger: Ledger,
    market: str,
    settings: LfasSettings,
    sold_mw: Array,
    price: Array,
    called_mw: Array,
    energy_price: Any,
) -> None:
    """Capacity that was paid for, by side, and the net energy of the calls on it."""
    hours, money = settings.minutes / 60, sold_mw * price
    for at, side in enumerate(SIDES):
        ledger.trade(f"{market}_{side}", settings.product, sold_mw[..., at], money[..., at], hours)
    if not settings.metered:
        ledger.trade(f"{market}_energy", "energy", called_mw, called_mw * energy_price, hours)


def post_held(
    ledger: Ledger, message: Message, settings: LfasSettings, held_mw: Array, paid_price: Array
) -> tuple[Array, Array]:
    """A bidder's side, for capacity that answered every call. Returns the MW paid for, and the calls' MW."""
    called, energy_price = message.public["called"], message.public["energy_price"]
    sold_mw, called_mw = paid_mw(held_mw, held_mw, called, settings.pays), net_call_mw(held_mw, called)
    _post_service(ledger, message.market, settings, sold_mw, paid_price, called_mw, energy_price)
    return sold_mw, called_mw


def net_call_mw(delivered_mw: Array, called: Array) -> Array:
    """The mean injection that the calls add: [member, replica, period]."""
    return delivered_mw[..., 0] * called[..., 0] - delivered_mw[..., 1] * called[..., 1]


def record_offers(records: Recorder, market: str, group: str, window: Window, columns: Bid) -> None:
    for at, side in enumerate(SIDES):
        own = {name: values[..., at] for name, values in columns.items()}
        records.add(
            f"private/{group}/lfas_offers", MEMBER_PERIOD, own, f"{market}_{side}", window.first_period
        )


class LoadFollowing(Market):
    Settings = LfasSettings
    STANDARD = True

    @classmethod
    def prepare(cls, spec: MarketSpec, inputs: Inputs) -> Array | None:
        if spec.settings.operator:
            raise InputError(
                "only the system operator buys load following", place="operator", hint="Remove it."
            )
        if spec.settings.mode == "auction" and sum(roster.size for roster in spec.rosters.values()) < 2:
            problem = f"'{spec.name}' has one bidder, so any shortfall prices at the cap"
            hint = "add lfas-provider members (in the preset, set participants.rivals.enabled = true)"
            warnings.warn(f"{problem}; {hint}", InputWarning, stacklevel=2)
        return posted_prices(spec.settings, inputs) if spec.settings.mode == "posted" else None

    def __init__(self, spec: MarketSpec, data: Array | None):
        super().__init__(spec, data)
        settings, ends = self.settings, np.cumsum([roster.size for roster in spec.rosters.values()]).tolist()
        self.spans = {
            group: slice(*span) for group, *span in zip(spec.rosters, [0, *ends], ends, strict=False)
        }
        self.bidders = ends[-1]
        by_day = within(settings.day_hours, settings.minutes)
        self.need_mw = settings.day_need_mw * by_day + settings.need_mw * (1 - by_day)
        self.rule = plugins.load("rule", settings.rule)() if settings.mode == "auction" else None
        signal(spec.keys, 0, slice(0, 0), 0.0, settings.directions)  # loads the kernel before the first day
        self._today: list[tuple[Array, ...]] = []  # each auction's awards, until the meters are read

    def run(self, window: Window) -> Conversation[None]:
        settings = self.settings
        called = signal(self.spec.keys, window.day, window.span, settings.enablement, settings.directions)
        public = {"called": called, "energy_price": self._energy_price(window)}
        yield from (self._auction if self.rule else self._posted)(window, public)

    def _posted(self, window: Window, public: dict[str, Any]) -> Conversation[None]:
        price = self.data[None, window.day % len(self.data), window.span]
        bids = yield from self.ask(window, public | {"price": price})
        offered_mw = self._gathered(bids, "quantity_mw", window)
        sold_mw = self._settle(window, bids, offered_mw, price, public["called"], public["energy_price"])
        self._publish(window, np.broadcast_to(price, sold_mw.shape[1:]), ordered_sum(sold_mw, 0))

    def _auction(self, window: Window, public: dict[str, Any]) -> Conversation[None]:
        need_mw = self.need_mw[window.first_period]
        outcome = yield from self._clear(window, public, need_mw)
        self._publish(window, outcome.price.swapaxes(1, 2), np.full((self.replicas, 1, 2), need_mw))
        self.outside.note("backup_mw_hours", outcome.backstop_mw[None], window.hours)
        awarded = outcome.award_mw.swapaxes(2, 3), outcome.paid_price[:, :, None]
        self._today.append((*awarded, public["called"], public["energy_price"]))
        if window.span.stop == self.settings.periods:
            yield from self._read_meters(window.day)

    def auction_call(self, need_mw: float) -> dict[str, Any]:
        return {"need_mw": need_mw, "price_cap": self.settings.price_cap}

    def _clear(self, window: Window, public: dict[str, Any], need_mw: float) -> Conversation[Outcome]:
        """Call, clear and award. The two sides clear as two periods of one book."""
        assert self.rule is not None
        cap, bids = self.settings.price_cap, (yield from self.ask(window, self.auction_call(need_mw)))
        asked = self._gathered(bids, "price", window, cap)
        offered_mw, asked = self._gathered(bids, "quantity_mw", window) * (asked >= 0), np.maximum(asked, 0)
        demand_mw = np.full((self.replicas, 2), need_mw)
        book = Book(asked.swapaxes(2, 3), offered_mw.swapaxes(2, 3), demand_mw, cap, backstop=True)
        outcome = self.rule.clear(book)
        award_mw, paid = outcome.award_mw.swapaxes(2, 3), outcome.paid_price[:, :, None]
        own = {
            group: {"award_mw": award_mw[span], "paid_price": paid[span]}
            for group, span in self.spans.items()
        }
        yield from self.tell(window, public | {"price": outcome.price.swapaxes(1, 2)}, own)
        for group, span in self.spans.items() if self.records.detailed else ():
            columns = {"price": asked[span], "quantity_mw": offered_mw[span], "award_mw": award_mw[span]}
            record_offers(self.records, self.name, group, window, columns)
        return outcome

    def _read_meters(self, day: int) -> Conversation[None]:
        whole_day = self.spec.clock.window(day, self.settings.minutes)
        bids = yield from self.ask(whole_day, {"meter": True})
        *sided, energy_prices = zip(*self._today, strict=True)
        self._today = []
        award_mw, paid, called = (np.concatenate(parts, -2) for parts in sided)
        self._settle(whole_day, bids, award_mw, paid, called, np.concatenate(energy_prices, -1))

    def _settle(
        self,
        window: Window,
        bids: dict[str, Bid],
        enabled_mw: Array,
        price: Array,
        called: Array,
        energy_price: Array,
    ) -> Array:
        """Pay for what was enabled, less what failed a call. Returns the capacity paid for."""
        settings = self.settings
        delivered_mw = np.clip(self._gathered(bids, "delivered_mw", window), 0, enabled_mw)
        sold_mw, called_mw = (
            paid_mw(enabled_mw, delivered_mw, called, settings.pays),
            net_call_mw(delivered_mw, called),
        )
        price = np.broadcast_to(price, sold_mw.shape)
        for group, span in self.spans.items():
            if bids[group]:
                parts = sold_mw[span], price[span], called_mw[span]
                _post_service(self.accounts[group], self.name, settings, *parts, energy_price)
        bought_mw, cost = -ordered_sum(sold_mw, 0)[None], -ordered_sum(sold_mw * price, 0)[None]
        for at, side in enumerate(SIDES):
            self.outside.trade(
                f"need_{side}", settings.product, bought_mw[..., at], cost[..., at], window.hours
            )
        if not settings.metered:
            taken_mw = -ordered_sum(called_mw, 0)[None]
            self.outside.trade("frequency", "energy", taken_mw, taken_mw * energy_price, window.hours)
        return sold_mw

    def _gathered(self, bids: dict[str, Bid], key: str, window: Window, most: float = 1e9) -> Array:
        """[bidder, replica, period, side]. A value outside 0 to `most` is void: 0 MW, or a price of -1."""
        void = -1.0 if key == "price" else 0.0
        values = np.full((self.bidders, self.replicas, window.periods, 2), void)
        for group, span in self.spans.items():
            if not bids[group]:
                continue
            given: Any = bids[group].get(key)
            if np.shape(given) != values[span].shape:
                problem = (
                    f"'{group}' must bid `{key}` as [member, replica, period, side] = {values[span].shape}"
                )
                raise InputError(problem, hint="Correct its bid, or leave it out of this market's `bidders`.")
            values[span] = given
            if not (values[span].min() >= 0 and values[span].max() <= most):
                invalid = ~((values[span] >= 0) & (values[span] <= most))
                values[span][invalid] = void
                periods = {"periods": invalid.any(3).sum(2)}
                self.records.add(f"private/{group}/rejected", MEMBER_DAY, periods, self.name)
        return values

    def _energy_price(self, window: Window) -> Array:
        """[replica or 1, period]"""
        source = self.settings.called_energy
        if not isinstance(source, str) or self.settings.metered:
            return np.full((1, window.periods), 0.0 if self.settings.metered else source)
        energy: Any = self.others[source]
        periods = np.arange(window.span.start, window.span.stop) * window.minutes // energy.settings.minutes
        return np.nan_to_num(energy.last_price[:, periods])

    def _publish(self, window: Window, price: Array, volume_mw: Array) -> None:
        for at, side in enumerate(SIDES):
            self.publish(f"{self.name}_{side}", window, price[..., at], volume_mw[..., at], self.bidders)
