"""What alliances know of a day before they bid: their offers, and what filling them would cost."""

from functools import cached_property

import numpy as np

from gridbid.actors.participants.alliances import kernels
from gridbid.actors.participants.alliances.holdings import (
    CURTAIL_SHARE,
    LOAD,
    QUOTA,
    SOLAR,
    UNITS_MW,
    WIND,
    Holdings,
)
from gridbid.assets.merit_order import CAPACITY_MW, LOAD_SHARE, QUADRATIC
from gridbid.core.arrays import Array


class DaySupply:
    """One day of the profiles. It serves an energy policy as its `Costs`."""

    def __init__(self, holdings: Holdings, day: int, replicas: int, options: int, penalty_per_mwh: float):
        self.day, self._replicas = day, replicas
        self._fleet = holdings.fleet
        self._own = own = holdings.own
        self._penalties = holdings.odds * penalty_per_mwh
        self.profile = np.array(holdings.profiles[day])
        self.actual = holdings.factors * self.profile
        self._offers = kernels.energy_offers(own, self.profile)[:, None, :, :options]
        self.offers_mw = self._offers.repeat(replicas, 1)  # [member, replica, period, option]
        self.sales_mw = np.maximum(self.offers_mw, 0.0)
        self._load_mw = own[:, LOAD, None] * self.profile[:, LOAD]
        self._renewable_shares = kernels.ENERGY_OPTIONS[:options, 1].copy()
        self.full_mw = {  # [member, period]: the most that an award of each product can be
            "energy": self.sales_mw[:, 0, :, 0].copy(),
            "reserve": own[:, UNITS_MW, None] + own[:, CURTAIL_SHARE, None] * self._load_mw,
            "carbon": own[:, QUOTA, None].repeat(len(self.profile), 1),
        }

    def of(self, share: Array | float) -> Array:
        """A purchase is made whole, and its cost here is the fuel that it saves."""
        offers_mw = self._offers if np.ndim(share) == 0 else self.offers_mw
        sold_mw = np.where(offers_mw < 0, offers_mw, offers_mw * share)
        costs = self._costs(sold_mw, self._renewable_shares) - self._idle
        return costs if costs.shape == self.offers_mw.shape else costs.repeat(self._replicas, 1)

    def steps(self) -> tuple[Array, Array]:
        return self._steps

    def curve(self) -> tuple[Array, Array, Array]:
        mean, block_mw = self._steps
        slope = 2 * np.pad(self._fleet[:, None, None, :, QUADRATIC], [(0, 0)] * 3 + [(1, 0)]) * (block_mw > 0)
        return mean - slope * block_mw / 2, slope, block_mw

    @cached_property
    def _idle(self) -> Array:
        """What own load costs with nothing sold."""
        return self._costs(np.zeros((*self._offers.shape[:3], 1)), np.ones(1))

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """Renewables and then the units' merit order, each block at its mean cost, less what own load
        takes."""
        own, load_mw = self._own[:, None], self._load_mw[..., None]
        renewables_mw = own[..., SOLAR] * self.profile[:, SOLAR] + own[..., WIND] * self.profile[:, WIND]
        units_mw = self._fleet[:, None, :, CAPACITY_MW] + self._fleet[:, None, :, LOAD_SHARE] * load_mw
        ends_mw = np.concatenate([renewables_mw[..., None], units_mw], -1).cumsum(-1) - load_mw
        ends_mw = np.clip(ends_mw[:, None], 0, self.sales_mw[:, :1, :, :1])
        costs = self._costs(ends_mw, np.ones(ends_mw.shape[-1])) - self._idle
        block_mw, block_cost = np.diff(ends_mw, prepend=0), np.diff(costs, prepend=0)
        price = block_cost / np.where(block_mw > 1e-12, block_mw, np.inf)
        return price.repeat(self._replicas, 1), block_mw.repeat(self._replicas, 1)

    def _costs(self, sold_mw: Array, renewable_shares: Array) -> Array:
        assets = (self._fleet, self._own, self.profile, self.actual, self._penalties)
        return kernels.expected_costs(*assets, np.ascontiguousarray(sold_mw), renewable_shares)
