"""A portfolio's day in load following: it prices both sides once, and offers what is spare in each
interval."""

from typing import Any

import numpy as np

from gridbid.actors.participants.portfolio.bids import BidBlocks
from gridbid.actors.participants.portfolio.commitments import DOWN, UP, Commitments
from gridbid.actors.participants.portfolio.strategy import one_block
from gridbid.assets.curves import follow
from gridbid.assets.fleet import Stack
from gridbid.core.arrays import Array, ordered_sum
from gridbid.market.ledger import Ledger
from gridbid.market.load_following.control import expected_call
from gridbid.market.load_following.market import net_call_mw, post_held
from gridbid.market.messages import Award, Bid, Call, Message
from gridbid.market.units import by_member

_STEP_MW = 1e-6


class FollowingDay:
    """Arrays are [member, replica, interval, side]. A period of the energy market holds `steps` intervals."""

    def __init__(self, market: str, settings: Any, sold: Commitments, units: int, ledger: Ledger):
        self.market, self.settings, self.sold, self.units, self.ledger = market, settings, sold, units, ledger
        self.steps = settings.periods // sold.shape[2]
        shape = (*ledger.shape, settings.periods, 2)
        self.asked, self.share, self.held_mw, self.price, self.earned = np.zeros((5, *shape))
        self.called_mw, self.energy_money = np.zeros((2, *shape[:3]))
        self._power_mw = np.stack([sold.spare_power_mw(side) for side in (UP, DOWN)], -1)
        self.most_mw = by_member(self._power_mw, units).repeat(self.steps, 2)

    def curve(self, side: int, energy_price: Array) -> Stack:
        """What it expects the calls to cost, beyond what their energy earns. `energy_price` is by row."""
        settings, true, sign = self.settings, self.sold.stack, 1 if side == UP else -1
        blocks, flow_mw = (true.cost_per_mwh, true.slope, true.quantity_mw), self.sold.setpoint_mw
        power_mw = self._power_mw[..., side]
        cost = follow(*blocks, flow_mw + sign * power_mw)[1] - follow(*blocks, flow_mw)[1]
        paid = (
            np.nan_to_num(energy_price) if isinstance(settings.called_energy, str) else settings.called_energy
        )
        lost = by_member(np.maximum(cost - sign * paid * power_mw, 0.0), self.units).repeat(self.steps, 2)
        called, most_mw = (
            expected_call(settings.enablement, settings.directions)[side],
            self.most_mw[..., side],
        )
        return one_block(called * lost / np.maximum(most_mw, _STEP_MW), most_mw)

    def ask(self, side: int, blocks: BidBlocks) -> None:
        """The market takes one price for each side, so several blocks are asked at their mean."""
        price, slope, quantity_mw = blocks
        offered_mw = ordered_sum(quantity_mw, 3)
        money = ordered_sum((price + slope * quantity_mw / 2) * quantity_mw, 3)
        self.asked[..., side] = np.minimum(
            money / np.where(offered_mw > 0, offered_mw, 1.0), self.settings.price_cap
        )
        self.share[..., side] = np.minimum(offered_mw / np.maximum(self.most_mw[..., side], _STEP_MW), 1.0)

    def bid(self, call: Call) -> Bid:
        span, public = call.window.span, call.public
        if "meter" in public:
            return {"delivered_mw": self.held_mw.copy()}
        if "called" not in public:
            return {"price": self.asked[:, :, span], "quantity_mw": self._offer(span.start)[:, :, None]}
        for at, interval in enumerate(
            range(span.start, span.stop)
        ):  # a posted price takes whatever is offered
            wanted = self.asked[:, :, interval] <= public["price"][:, at]
            self._hold(interval, self._offer(interval) * wanted, public["called"][:, at])
        self._post(call, public["price"])
        return dict.fromkeys(("quantity_mw", "delivered_mw"), self.held_mw[:, :, span].copy())

    def settle(self, award: Award) -> None:
        self._hold(award.window.first_period, award.own["award_mw"][:, :, 0], award.public["called"][:, 0])
        self._post(award, award.own["paid_price"])

    def mean(self, by_interval: Array) -> Array:
        """By period of the energy market."""
        return ordered_sum(by_interval.reshape(*by_interval.shape[:2], -1, self.steps), 3) / self.steps

    def _offer(self, interval: int) -> Array:
        period = interval // self.steps
        self._offered_mw = self._power_mw[:, :, period].copy()
        if self.sold.stack.storage is not None:
            spare_mw = np.stack([self.sold.spare_store(side, True)[:, :, period] for side in (UP, DOWN)], -1)
            self._offered_mw = np.minimum(self._offered_mw, self.steps * spare_mw)
        return by_member(self._offered_mw, self.units) * self.share[:, :, interval]

    def _hold(self, interval: int, held_mw: Array, called: Array) -> None:
        """A member's assets share its award, and the calls on it, by what each offered."""
        self.held_mw[:, :, interval], period = held_mw, interval // self.steps
        offered_mw = by_member(self._offered_mw, self.units)
        by_row = self._offered_mw * (held_mw / np.where(offered_mw > 0, offered_mw, 1.0)).repeat(
            self.units, 0
        )
        self.sold.call(net_call_mw(by_row, called)[..., None] / self.steps, slice(period, period + 1))

    def _post(self, message: Message, paid_price: Array) -> None:
        span, public, settings = message.window.span, message.public, self.settings
        sold_mw, called_mw = post_held(self.ledger, message, settings, self.held_mw[:, :, span], paid_price)
        self.price[:, :, span], self.earned[:, :, span] = public["price"], sold_mw * paid_price
        if not settings.metered:
            self.called_mw[:, :, span], self.energy_money[:, :, span] = (
                called_mw,
                called_mw * public["energy_price"],
            )
