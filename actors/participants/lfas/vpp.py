"""The `lfas-vpp` participant: the planned VPP, with decisions that a deep learner can take.

Each interval the learner chooses three numbers: the battery's trade as a share of its power, on top
of what meets a day-ahead position; and how much of the capacity left to withhold up and down, from
none at 0 or more to all at -1. All zeros is the expert rule. Without an LFAS market there is only
the trade. In a day-ahead auction it chooses the battery's trade for each of that market's periods.
"""

from typing import Any

import numpy as np

from gridbid.actors.participants.base import ParticipantSpec, Registration
from gridbid.actors.participants.lfas.planned import PlannedVpp, VppData
from gridbid.actors.participants.lfas.planning import ENERGY, export_price, import_price
from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.market.messages import Bid, Call, Conversation

FEATURES = 14
LOOK_AHEAD_HOURS = (2, 6)


class LfasVpp(PlannedVpp):
    def __init__(self, spec: ParticipantSpec, data: VppData):
        super().__init__(spec, data)
        self._unmoved = np.zeros(spec.shape)  # only a training episode reads it, and none is ever resumed

    @classmethod
    def registration(cls, spec: ParticipantSpec, data: VppData, market: str) -> Registration:
        site_mw = np.abs(data.sites.pv_mw - data.sites.load_mw).max()
        return Registration(float(site_mw) + spec.members[0].battery.power_kw / 1000)

    def spaces(self) -> dict[str, tuple[int, int]]:
        roles, spaces = self.roles, {}
        if roles.ahead:
            periods = self.spec.markets[roles.ahead].periods
            spaces[roles.ahead] = (2 * periods + 3, periods)
        return spaces | {roles.lfas or roles.meter: (FEATURES, 3 if roles.lfas else 1)}

    def bid(self, call: Call) -> Any:
        if not self.driven:
            return super().bid(call)
        self.begin(call)
        if call.market == self.roles.ahead:
            return self._decide_day(call)
        moves_battery = call.market == (self.roles.lfas or self.roles.meter) and "meter" not in call.public
        return self._decide_intervals(call) if moves_battery else super().bid(call)

    def shaping(self) -> Array:
        """Stored energy at the usual price, less the money so far that no action moves."""
        return self.settings.usual_price * self.dispatch.stored_mwh - self._unmoved

    def read_meter(self, call: Call) -> Bid:
        bid = super().read_meter(call)
        if self.driven and self._posted and not self.roles.ahead:
            span = self.span(call.window)
            site_mw, price = self.site_mw[..., span], self.prices.today[:, :, span, ENERGY]
            buys_at = import_price(self.settings, price, self._network[span])
            with_idle_battery = site_mw * np.where(site_mw > 0, export_price(self.settings, price), buys_at)
            self._unmoved += with_idle_battery.sum(-1) * self.hours
        return bid

    def close_day(self, day: int) -> None:
        before = self.ledger.profit() if self.driven else None
        super().close_day(day)
        if before is not None:
            self._unmoved += self.ledger.profit() - before  # the homes' bills and the yearly sums

    def _decide_day(self, call: Call) -> Conversation[Bid]:
        action = yield from self.decide(call.market, call.window, self._day_features(call.window))
        bid = self.bid_ahead(call, np.clip(action, -1, 1) * self.dispatch.physics.power_mw)
        selling = bid["quantity_mw"][..., 1] > 0  # it takes the price, so that its action is its trade
        bid["price"][..., 1] = np.where(selling, call.public["price_floor"], call.public["price_cap"])
        return bid

    def _decide_intervals(self, call: Call) -> Conversation[Bid]:
        """A block's intervals in turn, so that the learner sees nothing of those still to come."""
        window, whole, bids = call.window, call.public, []
        for at in range(window.periods):
            one = self.spec.clock.window(window.day, window.minutes, window.first_period + at, 1)
            public = {key: each[:, at : at + 1] if np.ndim(each) > 1 else each for key, each in whole.items()}
            part, span = Call(call.market, call.product, one, public), self.span(one)
            for period in range(span.start, span.stop):
                step = self.spec.clock.window(window.day, self.roles.minutes, period, 1)
                self._order(
                    window.day, period, (yield from self.decide(call.market, step, self._features(period)))
                )
                if not self.lfas:
                    self.run(window.day, step.span)
            bids.append(super().bid(part) if self.lfas else self.read_meter(part))
        return {key: np.concatenate([bid[key] for bid in bids], 2) for key in bids[0]}

    def _order(self, day: int, period: int, action: Array) -> None:
        orders, action = self.dispatch.orders, np.clip(np.nan_to_num(action), -1, 1)
        orders.power_mw[:, :, period] += action[..., 0] * self.dispatch.physics.power_mw
        if self.lfas:
            kept = np.minimum(1 + action[..., 1:], 1)
            orders.most_mw[:, :, period] = kept * self.dispatch.offers(day, period)[:, :, 0]

    def _features(self, period: int) -> Array:
        """Charge, time of day, the last known prices, forecast prices, the site and the trade that is due."""
        forecast, power_mw = self.forecast, self.dispatch.physics.power_mw or 1.0
        last = self.prices.today[:, :, period - 1] if period else self.prices.yesterday()[:, :, -1]
        energy = forecast[..., ENERGY]
        if self.roles.ahead:
            energy = self.prices.today[..., ENERGY]  # cleared before the day began
        level = energy.mean(-1)
        known = self.roles.ahead or not period or period <= self.metered_until
        recent = last[..., ENERGY] if known else energy[..., period - 1]
        soon = [
            energy.take(range(period, period + max(int(hours / self.hours), 1)), -1, mode="wrap").mean(-1)
            for hours in LOOK_AHEAD_HOURS
        ]
        spreads = [2 * (price - level) for price in (recent, energy[..., period], *soon)]
        prices = [
            level,
            *spreads,
            last[..., 1],
            last[..., 2],
            forecast[:, :, period, 1],
            forecast[:, :, period, 2],
        ]
        angle = 2 * np.pi * period / self.periods
        features = np.empty((*self.spec.shape, FEATURES))
        features[..., 0], features[..., 1], features[..., 2] = self._charge(), np.sin(angle), np.cos(angle)
        features[..., 3] = np.arcsinh(self.site_mw[..., period] / power_mw)
        features[..., 4] = np.arcsinh(self.dispatch.orders.power_mw[:, :, period] / power_mw)
        features[..., 5:] = np.arcsinh(np.stack(prices, -1) / self.settings.usual_price)
        return features

    def _day_features(self, window: Window) -> Array:
        """Charge, the mean forecast prices of up and down, and each period's forecast price and site."""
        usual, power_mw = self.settings.usual_price, self.dispatch.physics.power_mw or 1.0
        price = self.coarse(self.forecast[..., ENERGY], window) / usual
        site = np.broadcast_to(self.coarse(self.expected_site_mw, window) / power_mw, price.shape)
        scaled = np.arcsinh(np.concatenate([self.forecast[..., 1:].mean(2) / usual, price, site], -1))
        return np.concatenate([self._charge()[..., None], scaled], -1)

    def _charge(self) -> Array:
        return 2 * self.dispatch.stored_mwh / (self.dispatch.physics.energy_mwh or 1.0) - 1
