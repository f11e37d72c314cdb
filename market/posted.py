"""Trading at a price series: any quantity is bought or sold, and no bid moves the price."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import timedelta
from functools import lru_cache
from typing import TYPE_CHECKING, Annotated, Self

import numpy as np
from pydantic import Field, NonNegativeInt

from gridbid.assets.synthetic import SYNTHETIC_MEAN_PRICE, synthetic_prices
from gridbid.core.arrays import Array, BoolArray, IntArray, ordered_sum
from gridbid.core.clock import Window
from gridbid.core.errors import InputError
from gridbid.core.needs import Needs, needs_bidder
from gridbid.core.records import MEMBER_DAY
from gridbid.market.base import Market, MarketSettings, MarketSpec
from gridbid.market.messages import Bid, Conversation

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

SYNTHETIC_PAST_DAYS = 91
_synthetic = lru_cache(maxsize=4)(synthetic_prices)  # training prepares every episode anew
_SYNTHETIC = Needs("a scenario without data.prices", lambda _, scope: scope.scenario.data.prices is None)


class PostedSettings(MarketSettings):
    BID = "quantity"

    mean_price: Annotated[float, _SYNTHETIC] = Field(SYNTHETIC_MEAN_PRICE, gt=0)
    """The level, a MWh, of the synthetic prices that stand in where `data.prices` is not set."""
    price_factor: float = Field(1.0, ge=0)
    """Multiplies every price, as an exchange rate or a sensitivity."""
    past_days: Annotated[int, needs_bidder("past_days", "that forecasts from them")] = Field(7, ge=0, le=366)
    """The days of earlier prices that a call carries."""
    replica_offsets_days: tuple[NonNegativeInt, ...] = Field((0,), min_length=1)
    """Replica r lives this many days later, so that replicas cover different weeks. The list repeats."""

    @property
    def independent(self) -> bool:
        return True

    def repeating(self, replicas: int) -> Self:
        return self.model_copy(update={"replica_offsets_days": tuple(self.offsets(range(replicas)).tolist())})

    def offsets(self, replicas: range) -> IntArray:
        return np.array([self.replica_offsets_days[r % len(self.replica_offsets_days)] for r in replicas])


@dataclass(frozen=True)
class PriceSeries:
    """The run's days, after those before it that the data has."""

    price: Array  # [day, period]
    past_days: int

    def on(self, days: IntArray) -> Array:
        return self.price[self.past_days + days]

    def before(self, days: IntArray, count: int) -> Array:
        """[len(days), count, period]: the days before each, NaN before the first that is known."""
        rows = self.past_days + days[:, None] + np.arange(-count, 0)
        return np.where(rows[:, :, None] >= 0, self.price[rows.clip(0)], np.nan)


def price_series(settings: PostedSettings, inputs: Inputs) -> PriceSeries:
    dates = inputs.clock.dates(max(settings.replica_offsets_days))
    table = inputs.days("prices", "price", settings.minutes)
    if table is None:
        first = dates[0] - timedelta(days=SYNTHETIC_PAST_DAYS)
        price = _synthetic(first, SYNTHETIC_PAST_DAYS + len(dates), settings.minutes)
        level = settings.mean_price / SYNTHETIC_MEAN_PRICE
        return PriceSeries(price * level * settings.price_factor, SYNTHETIC_PAST_DAYS)
    rows = table.positions(dates)
    # Only the unbroken stretch that leads up to the first day is its past.
    past = int(rows[0])
    while past and (table.dates[past] - table.dates[past - 1]).days == 1:
        past -= 1
    price = np.concatenate([table.values[past : rows[0], :, 0], table.values[rows, :, 0]])
    return PriceSeries(price * settings.price_factor, int(rows[0]) - past)


class PostedPrice(Market):
    """A call tells `price` [replica, period] and `past_price` [replica, day, period], the last days'.

    A bid is `quantity_mw` [member, replica, period], positive to sell. Where a call carries several
    periods, a bidder replays them in turn, so that its policy sees no price before its time.
    """

    Settings = PostedSettings
    STANDARD = True

    @classmethod
    def prepare(cls, spec: MarketSpec, inputs: Inputs) -> PriceSeries:
        if spec.settings.operator:
            raise InputError("no participant can operate a posted price", place="operator", hint="Remove it.")
        return price_series(spec.settings, inputs)

    def __init__(self, spec: MarketSpec, data: PriceSeries):
        super().__init__(spec, data)
        self.offsets = self.settings.offsets(spec.replicas)

    def run(self, window: Window) -> Conversation[None]:
        days, product = window.day + self.offsets, self.settings.product
        self.last_price = self.data.on(days)  # of the whole day, at which a later market may settle
        price = self.last_price[:, window.span]
        bids = yield from self.ask(
            window, {"price": price, "past_price": self.data.before(days, self.settings.past_days)}
        )
        own, net_mw, volume_mw = {}, np.zeros(price.shape), np.zeros(price.shape)
        for group, roster in self.spec.rosters.items():
            sold_mw = self._accepted(group, bids[group], (roster.size, *price.shape))
            paid = np.broadcast_to(price, sold_mw.shape)
            self.accounts[group].trade(self.name, product, sold_mw, sold_mw * paid, window.hours)
            own[group] = {"award_mw": sold_mw, "paid_price": paid, "price": paid}
            net_mw += ordered_sum(sold_mw, 0)
            volume_mw += ordered_sum(np.abs(sold_mw), 0)
        self.outside.trade("grid", product, -net_mw[None], -(net_mw * price)[None], window.hours)
        self.publish(
            self.name, window, price, volume_mw, sum(each.size for each in self.spec.rosters.values())
        )
        yield from self.tell(window, {"price": price}, own)

    def _accepted(self, group: str, bid: Bid, shape: tuple[int, ...]) -> Array:
        """A quantity that is not finite or has the wrong shape trades nothing, and is recorded."""
        sold_mw = np.asarray(bid.get("quantity_mw", np.zeros(shape)), float)
        rejected: BoolArray = ~np.isfinite(sold_mw) if sold_mw.shape == shape else np.ones(shape, bool)
        if rejected.any():
            self.records.add(f"private/{group}/rejected", MEMBER_DAY, {"periods": rejected.sum(2)}, self.name)
            return np.where(rejected, 0.0, sold_mw if sold_mw.shape == shape else 0.0)
        return sold_mw
