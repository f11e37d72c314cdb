"""The researcher's record of one auction. It scores guesses, and gives attackers their side knowledge."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbid.analysis.leakage.replay import Heard
from gridbid.analysis.views import dense
from gridbid.core.arrays import Array, IntArray
from gridbid.market.ledger import CASH, ENERGY
from gridbid.market.privacy.masking.curves import Blocks
from gridbid.simulation.results.result import Result

_DUST_MW = 1e-9  # what rounding leaves of a bidder's capacity is no offer


@dataclass
class Truth:
    """Arrays are [bidder, auction, ...], where an auction is one period of one call that was heard."""

    blocks: Blocks
    award_mw: Array
    period: IntArray  # [auction]
    cost: Array  # [bidder]: what its own assets cost for each MWh sold, or NaN

    @cached_property
    def size_mw(self) -> Array:
        return self.blocks.quantity_mw.clip(0).sum(2)

    @cached_property
    def price(self) -> Array:
        return np.where(self.size_mw > _DUST_MW, mean_offer(self.blocks), np.nan)

    @cached_property
    def usual_mw(self) -> Array:
        """Side knowledge: each bidder's mean offer in that period of the day."""
        usual = np.empty(self.size_mw.shape)
        for period in np.unique(self.period):
            usual[:, self.period == period] = self.size_mw[:, self.period == period].mean(1, keepdims=True)
        return usual

    @cached_property
    def net_sizes_mw(self) -> dict[int, list[Array]]:
        """Side knowledge, by period and bidder: the distinct sizes of its bids. A purchase is negative."""
        net_mw = self.blocks.quantity_mw.sum(2)
        return {
            period: [np.unique(own) for own in net_mw[:, self.period == period]]
            for period in np.unique(self.period)
        }

    def sizes(self, bidder: int, auction: int) -> Array:
        """Side knowledge: the sizes that it offers in that period of the day, but not on which day."""
        return self.size_mw[bidder, self.period == self.period[auction]]


def mean_offer(blocks: Blocks) -> Array:
    """The price of what is offered, weighted by quantity; NaN where nothing is."""
    offered_mw = blocks.quantity_mw.clip(0)
    price = blocks.price if blocks.slope is None else blocks.price + blocks.slope * offered_mw / 2
    total_mw = offered_mw.sum(-1, keepdims=True)
    return (price * (offered_mw / np.where(total_mw > 0, total_mw, np.nan))).sum(-1)


def truth_of(run: Result, market: str, spans: dict[str, slice], heard: list[Heard]) -> Truth:
    import pandas as pd

    day = np.concatenate([[call.window.day] * call.window.periods for call in heard])
    period = np.concatenate([call.window.first_period + np.arange(call.window.periods) for call in heard])
    days = range(day.min(), day.max() + 1)
    kept = [("replica", "==", 0), ("day", ">=", days.start), ("day", "<", days.stop)]
    frames = {group: run.private(group, "bids", filters=[*kept, ("market", "==", market)]) for group in spans}
    rows = pd.concat(
        frame.assign(member=frame.member + spans[group].start) for group, frame in frames.items()
    )
    axes = {name: range(rows[name].max() + 1) for name in ("member", "period", "block")}

    def column(name: str) -> Array:
        values = dense(
            rows, name, member=axes["member"], day=days, period=axes["period"], block=axes["block"]
        )
        return np.nan_to_num(values[:, day - days.start, period])

    slope = column("slope")
    blocks = Blocks(column("price"), column("quantity_mw"), slope if slope.any() else None)
    cost = np.concatenate([_cost(run, group, market, kept) for group in spans])
    return Truth(blocks, column("award_mw").sum(2), period, cost)


def _cost(run: Result, group: str, market: str, kept: list) -> Array:
    daily = run.private(group, "daily", filters=kept).select_dtypes("number").groupby("member").sum()
    traded = tuple(CASH + name for name in run.scenario["markets"])
    own = [line for line in daily if line.startswith(CASH) and not line.startswith(traded)]
    if not own or ENERGY + market not in daily:
        return np.full(len(daily), np.nan)
    sold_mwh = -daily[ENERGY + market].to_numpy()
    return -daily[own].to_numpy().sum(1) / np.where(sold_mwh > 0, sold_mwh, np.nan)
