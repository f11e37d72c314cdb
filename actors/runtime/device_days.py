"""Plays whole days of one auction on a torch device, in place of the loop's messages."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from gridbid.actors.participants.portfolio.on_device import MONEY, SOLD, DevicePortfolio
from gridbid.actors.participants.portfolio.portfolio import Portfolio
from gridbid.core.arrays import Array
from gridbid.market.auction import Auction
from gridbid.market.book import Book, Outcome
from gridbid.market.clearing.torch_merit import clear_sellers
from gridbid.policies.tabular.torch_tables import available


class DeviceDays:
    def __init__(self, auction: Auction, bidders: Sequence[Portfolio], device: str):
        self.auction, self.device = auction, available(device)
        self.bidders = [DevicePortfolio(each, self.device) for each in bidders]
        self.demand_mw = torch.tensor(auction.data.demand_mw, device=self.device)
        self.sloped = any(each.true.slope.any() for each in self.bidders)

    def run(self, days: range) -> None:
        for each in self.bidders:
            each.begin()
        totals = torch.stack([self.play(day) for day in days]).cpu().numpy()
        sums: dict[str, list[Array]] = {}
        for each in self.bidders:
            sums.setdefault(each.firms.spec.group, []).append(each.end(days))
        for at, day in enumerate(days):
            by_group = {
                group: np.concatenate([part[at] for part in parts], 1) for group, parts in sums.items()
            }
            self._post(day, totals[at], by_group)

    def play(self, day: int) -> Tensor:
        """Bid, clear, settle and learn, with no transfer. Returns [total, replica, period]."""
        settings, bids = self.auction.settings, [each.bid(day) for each in self.bidders]
        asked, slope, quantity_mw = torch.cat(bids, 1)
        demand_mw = self.demand_mw[day % len(self.demand_mw)].expand_as(asked[0])
        award_mw, price, short_mw = clear_sellers(
            asked, slope, quantity_mw, demand_mw, settings.price_cap, self.sloped
        )
        as_bid = self.auction.rule.PAYS_AS_BID
        money = award_mw * (asked + slope * award_mw / 2 if as_bid else price)
        sizes = [bid.shape[1] for bid in bids]
        for each, *own in zip(self.bidders, award_mw.split(sizes), money.split(sizes), strict=True):
            each.settle(day, *own)
        backstop_mw = short_mw * settings.backstop
        served_mw, volume_mw = demand_mw - short_mw + backstop_mw, award_mw.sum(0) + backstop_mw
        payment = money.sum(0) + backstop_mw * settings.price_cap if as_bid else served_mw * price
        price = price.masked_fill(volume_mw == 0, torch.nan)
        return torch.stack([price, volume_mw, payment, backstop_mw, short_mw - backstop_mw])

    def _post(self, day: int, totals: Array, by_group: dict[str, Array]) -> None:
        auction, (price, volume_mw, payment, backstop_mw, unserved_mw) = self.auction, totals
        auction.records.day, (window,), no_bids = day, auction.windows(day), np.zeros((0, *price.shape, 0))
        for group, sums in by_group.items():
            auction.accounts[group].trade(auction.name, "energy", sums[SOLD], sums[MONEY], window.hours)
        book = Book(no_bids, no_bids, auction.demand(window), auction.settings.price_cap)
        rent = np.zeros(price.shape)
        outcome = Outcome(no_bids, price[..., None], no_bids.sum(3), payment, backstop_mw, unserved_mw, rent)
        auction.post_totals(window, book, outcome, price, volume_mw)
        auction.close_day(day)
