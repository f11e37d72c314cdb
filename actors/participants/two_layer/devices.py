"""What a subagent owns: what it can offer for a day, what it then delivers, and what that costs.

Costs are eq 18-21 of Gao et al. Arrays are [replica, period].
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gridbid.actors.participants.two_layer.bidder import OWN_BIDS, BidderSettings
from gridbid.actors.participants.two_layer.forecasts import ProfileForecasts, ProfileSettings
from gridbid.assets import demand_response
from gridbid.assets.battery import Physics
from gridbid.core import draws
from gridbid.core.arrays import Array, Keys
from gridbid.core.errors import InputError
from gridbid.core.needs import Needs
from gridbid.core.settings import Settings
from gridbid.market.balancing import SOLAR, WIND

_ACTS = draws.purpose("two-layer/storage acts")


class StorageRule(Settings):
    """Eq 9-11, with the paper's values. Its prices are in money a kWh."""

    efficiency: float = Field(default=0.85, gt=0, le=1)
    """Each way."""
    peak_hours: tuple[float, float] = (8, 22)
    """It discharges from the first hour to the second, and charges outside them."""
    charge_gain: float = Field(default=-0.8327, lt=0)
    """The share of its charging power that it uses is `charge_gain * price + charge_offset`."""
    charge_offset: float = 0.6255
    """See `charge_gain`. The price at which that share reaches 0 is what charging is worth to it."""
    discharge_gain: float = 1.5895
    """The share of its power that it offers is `discharge_gain * price + discharge_offset`."""
    discharge_offset: float = 0.0
    """See `discharge_gain`."""
    threshold: float = 0.8
    """It acts in a period whose draw, normal with mean 0.8 and sigma 0.2, is below this."""


class SubagentSettings(ProfileSettings, BidderSettings):
    learner: Annotated[str, OWN_BIDS] = "swarm"
    """Its policy. The swarm and the genetic algorithm quote lines; a tabular learner quotes flat."""
    asset: Literal["diesel", "wind", "pv", "storage", "demand_response"]
    """What it owns."""
    power_kw: float = Field(gt=0)
    """The most that it generates, discharges or interrupts."""
    cost_per_mwh: float = 0.0
    """Marginal cost at no load. For storage, eq 21's e; for demand response, the contract price."""
    cost_rise_per_mwh: Annotated[float, Needs(asset="diesel")] = Field(0.0, ge=0)
    """Diesel: how much higher its marginal cost is at full load."""
    cost_per_hour: Annotated[float, Needs(asset="diesel")] = Field(0.0, ge=0)
    """Diesel: the fixed cost of an hour in which it runs. Its quotes do not allow for it."""
    ramp_kw_per_hour: Annotated[float | None, Needs(asset="diesel")] = Field(None, gt=0)
    """Diesel: how fast its output can change. By default, without limit."""
    energy_kwh: Annotated[float | None, Needs(asset="storage")] = Field(None, gt=0)
    """Storage: the most that it holds."""
    charge_kw: Annotated[float | None, Needs(asset="storage")] = Field(None, gt=0)
    """Storage: the most that it charges. By default `power_kw`."""
    storage: Annotated[StorageRule, Needs(asset="storage")] = StorageRule()
    """Storage: how it follows the price."""
    standby_per_mwh: Annotated[float, Needs(asset="demand_response")] = Field(0.0, ge=0)
    """Demand response: what its customers are paid for each MW and hour that they stand by."""

    def forecast_kind(self) -> str | None:
        return self.asset if self.asset in ("wind", "pv") else None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.asset == "storage" and self.energy_kwh is None:
            raise InputError("storage needs its capacity", place="energy_kwh", hint="Add it.")
        if self.asset == "storage" and (self.charge_kw or 0) > self.power_kw:
            raise InputError("it is above power_kw", place="charge_kw", hint="Lower it, or raise power_kw.")
        return self


class DeviceOutput(NamedTuple):
    output_mw: Array
    cost: Array  # money an hour
    stored_mwh: Array | float = 0.0


@dataclass
class Device(ABC):
    settings: SubagentSettings
    keys: Keys  # [replica]
    hours: float
    forecasts: ProfileForecasts | None
    same_day: bool  # whether every round bids for one and the same day

    @property
    def power_mw(self) -> float:
        return self.settings.power_kw / 1000

    @abstractmethod
    def offer(
        self, day: int, price: Array, ceiling: Array, last_mw: Array | None
    ) -> tuple[Array | float, ...]:
        """(MW, marginal cost, its slope), from the last round's price and award and the outside price."""

    @abstractmethod
    def deliver(self, day: int, award_mw: Array, factors: Array | None) -> DeviceOutput:
        """`factors` [replica, period, 3] are the realisations that everyone shares, if there are any."""


class Diesel(Device):
    @property
    def slope(self) -> float:
        return self.settings.cost_rise_per_mwh / self.power_mw

    @property
    def ramp_mw(self) -> float:
        return (self.settings.ramp_kw_per_hour or np.inf) / 1000 * self.hours

    def offer(
        self, day: int, price: Array, ceiling: Array, last_mw: Array | None
    ) -> tuple[Array | float, ...]:
        """Eq 24-25: no more than it could reach from its last award in the period before."""
        most_mw = np.full(price.shape, self.power_mw)
        if last_mw is not None:
            most_mw[:, 1:] = np.minimum(self.power_mw, last_mw[:, :-1] + self.ramp_mw)
        return most_mw, self.settings.cost_per_mwh, self.slope

    def deliver(self, day: int, award_mw: Array, factors: Array | None) -> DeviceOutput:
        output_mw = award_mw.copy()
        for period in range(1, award_mw.shape[1] if self.settings.ramp_kw_per_hour else 0):
            before_mw = output_mw[:, period - 1]
            output_mw[:, period] = np.clip(
                award_mw[:, period], before_mw - self.ramp_mw, before_mw + self.ramp_mw
            )
        fuel = (self.settings.cost_per_mwh + self.slope * output_mw / 2) * output_mw
        return DeviceOutput(
            output_mw, fuel + self.settings.cost_per_hour * (output_mw > 1e-9 * self.power_mw)
        )


class Renewable(Device):
    """Offers its forecast, and spills what it has beyond its award."""

    def offer(
        self, day: int, price: Array, ceiling: Array, last_mw: Array | None
    ) -> tuple[Array | float, ...]:
        assert self.forecasts is not None
        return self.power_mw * self.forecasts.forecast(day), self.settings.cost_per_mwh, 0.0

    def deliver(self, day: int, award_mw: Array, factors: Array | None) -> DeviceOutput:
        assert self.forecasts is not None
        factor = None if factors is None else factors[..., WIND if self.settings.asset == "wind" else SOLAR]
        output_mw = np.minimum(award_mw, self.power_mw * self.forecasts.realisation(day, self.keys, factor))
        return DeviceOutput(output_mw, self.settings.cost_per_mwh * output_mw)


class Storage(Device):
    """Plans by eq 10-11 at the last prices. What it has not sold by the day's end, it discharges unpaid."""

    def offer(
        self, day: int, price: Array, ceiling: Array, last_mw: Array | None
    ) -> tuple[Array | float, ...]:
        rule, periods = self.settings.storage, price.shape[1]
        hour = (np.arange(periods) + 0.5) * self.hours
        peak = (rule.peak_hours[0] <= hour) & (hour < rule.peak_hours[1])
        acts = (
            0.8 + 0.2 * draws.normal(self.keys, 0 if self.same_day else day, range(periods), _ACTS)
            < rule.threshold
        )
        selling = demand_response.price_driven_share(price / 1000, rule.discharge_gain, rule.discharge_offset)
        buying = demand_response.price_driven_share(price / 1000, rule.charge_gain, rule.charge_offset)
        sell_mw = self.power_mw * selling * (acts & peak)
        buy_mw = self._charge_mw * buying * (acts & (hour < rule.peak_hours[0]))  # later, it could not sell
        buy_mw = np.maximum(-self._run(sell_mw - buy_mw)[0], 0.0)
        bought_mw = buy_mw if last_mw is None else np.minimum(buy_mw, np.maximum(-last_mw, 0.0))
        plan_mw = np.maximum(self._run(sell_mw - bought_mw)[0], 0.0) - buy_mw
        plan_mw[np.abs(plan_mw) < 1e-9 * self.power_mw] = 0.0
        value = -1000 * rule.charge_offset / rule.charge_gain
        return plan_mw, np.where(plan_mw < 0, value, self.settings.cost_per_mwh / 2), 0.0

    def deliver(self, day: int, award_mw: Array, factors: Array | None) -> DeviceOutput:
        output_mw, stored_mwh = self._run(award_mw)
        return DeviceOutput(output_mw, self.settings.cost_per_mwh / 2 * np.abs(output_mw), stored_mwh)

    @property
    def _charge_mw(self) -> float:
        return (self.settings.charge_kw or self.settings.power_kw) / 1000

    def _run(self, wanted_mw: Array) -> tuple[Array, Array]:
        efficiency = self.settings.storage.efficiency
        store = Physics(self.power_mw, (self.settings.energy_kwh or 0.0) / 1000, efficiency, efficiency)
        return demand_response.run_to_empty(store, wanted_mw, self._charge_mw, self.hours)


class DemandResponse(Device):
    """Sells the interruption of part of its VPP's load, where the outside price allows it (eq 7)."""

    def offer(
        self, day: int, price: Array, ceiling: Array, last_mw: Array | None
    ) -> tuple[Array | float, ...]:
        contract_price = self.settings.cost_per_mwh
        return self.power_mw * demand_response.interrupted(ceiling, contract_price), contract_price, 0.0

    def deliver(self, day: int, award_mw: Array, factors: Array | None) -> DeviceOutput:
        standing_mw, settings = np.full(award_mw.shape, self.power_mw), self.settings
        cost = demand_response.interruption_cost(
            standing_mw, award_mw, settings.standby_per_mwh, settings.cost_per_mwh
        )
        return DeviceOutput(award_mw, cost)


DEVICES: dict[str, type[Device]] = {
    "diesel": Diesel,
    "wind": Renewable,
    "pv": Renewable,
    "storage": Storage,
    "demand_response": DemandResponse,
}
