"""A thermal plant in the day-ahead market (Gao et al., section 3.3)."""

from typing import Any

import numpy as np
from pydantic import Field

from gridbid.actors.participants.two_layer.bidder import AssetBidder, BidderSettings, LinearSupply
from gridbid.market.messages import Award, Call


class PlantSettings(BidderSettings):
    power_kw: float = Field(gt=0)
    """The most that it generates."""
    cost_per_mwh: float
    """Its marginal cost at no load."""
    cost_rise_per_mwh: float = Field(0.0, ge=0)
    """How much higher its marginal cost is at full load."""

    def ignores(self) -> tuple[str, ...]:
        return ("surplus_per_mwh",)


class Plant(AssetBidder):
    """Offers all its power in every period, and delivers what it sells."""

    Settings = PlantSettings
    SUPPLY_COST = {"cash_fuel": -1}

    def offer(self, call: Call) -> LinearSupply:
        power_mw = self.spec.column("power_kw") / 1000
        columns = power_mw, self.spec.column("cost_per_mwh"), self.spec.column("cost_rise_per_mwh") / power_mw
        return LinearSupply(
            *(np.broadcast_to(column[:, None, None], self.shape).copy() for column in columns)
        )

    def settle(self, award: Award) -> Any:
        super().settle(award)
        if self.in_auction(award):
            fuel = (self.offered.cost + self.offered.cost_slope * self.award_mw / 2) * self.award_mw
            self.profit = self.profit - fuel
            self.ledger.cash("fuel", fuel, -self.hours)
            self.ledger.energy("generation", self.award_mw, self.hours)
