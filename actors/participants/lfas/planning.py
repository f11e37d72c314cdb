"""What the VPP remembers of prices, and the day's plan that its policy makes from them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.participants.base import ParticipantSpec
from gridbid.actors.participants.lfas.dispatch import Orders
from gridbid.actors.participants.lfas.settings import LfasRoles, VppSettings
from gridbid.core.arrays import Array
from gridbid.core.state import Stateful
from gridbid.market.load_following.control import chance_of_pay, expected_call
from gridbid.market.load_following.settings import LfasSettings, posted_prices
from gridbid.market.posted import price_series
from gridbid.policies.planning.lfas_plans import DayForecast, Plan, Planner

if TYPE_CHECKING:
    from gridbid.readers.inputs import Inputs

ENERGY, LFAS = 0, slice(1, 3)  # on the last axis of remembered prices


class PriceMemory(Stateful):
    """The last days' prices of energy, up and down: [member, replica, period, 3]."""

    STATE = ("past", "days_seen")

    def __init__(self, shape: tuple[int, int], periods: int, days: int):
        self.past, self.days_seen = np.zeros((*shape, days, periods, 3)), np.zeros(shape[0], np.int64)
        self.today = np.zeros((*shape, periods, 3))  # as far as the day has gone

    def forecast(self) -> Array:
        """Each period's median, which a spike does not move. At first only LFAS is worth anything."""
        if not self.days_seen[0]:
            return np.zeros_like(self.today) + np.array([0.0, 1.0, 1.0])
        return np.median(self.past[:, :, : self.days_seen[0]], 2)

    def yesterday(self) -> Array:
        return self.past[:, :, (self.days_seen[0] - 1) % self.past.shape[2]]

    def close_day(self) -> None:
        self.past[:, :, self.days_seen[0] % self.past.shape[2]] = self.today
        self.days_seen = self.days_seen + 1


class PostedPrices:
    """The prices that no bid moves, which a VPP with foresight knows before their day."""

    def __init__(self, spec: ParticipantSpec, roles: LfasRoles, inputs: Inputs):
        meter, lfas = spec.markets[roles.meter], spec.markets.get(roles.lfas or "")
        self.energy, self.lfas = None, None
        if meter.BID == "quantity" and not roles.ahead:
            self.energy, self.offsets = price_series(meter, inputs), meter.offsets(spec.replicas)
        if lfas and lfas.mode == "posted":
            self.lfas = posted_prices(lfas, inputs)

    def reveal(self, day: int, forecast: Array) -> None:
        if self.energy is not None:
            price = self.energy.on(day + self.offsets)
            forecast[..., ENERGY] = price.repeat(forecast.shape[2] // price.shape[1], 1)
        if self.lfas is not None:
            forecast[..., LFAS] = self.lfas[day % len(self.lfas)]


def export_price(settings: VppSettings, price: Array) -> Array:
    """What a MWh earns at the worst case. The size of the price is used, so it is the worst below 0 too."""
    return price - settings.worst_case.energy_price * np.abs(price) + 1000 * settings.network.feed_in_per_kwh


def import_price(settings: VppSettings, price: Array, network_per_mwh: Array) -> Array:
    """What a MWh costs at the worst case, with every charge. Behi et al., eq 4."""
    wholesale = price + settings.worst_case.energy_price * np.abs(price)
    return (1 + settings.retail_margin) * wholesale + network_per_mwh + settings.fees_per_mwh


def forecast_prices(
    settings: VppSettings, lfas: LfasSettings | None, prices: Array, network_per_mwh: Array
) -> Array:
    """Forecast prices as the VPP feels them: [member, replica, period, (sell, buy, up, down)]."""
    energy, earns = prices[..., ENERGY], np.zeros_like(prices[..., LFAS])
    if lfas:
        paid = chance_of_pay(lfas.enablement, lfas.directions, lfas.pays)
        earns = prices[..., LFAS] * paid * (1 - settings.worst_case.lfas_price)
        if not lfas.metered:
            called_price: Any = (
                energy[..., None] if isinstance(lfas.called_energy, str) else lfas.called_energy
            )
            earns = earns + called_price * expected_call(lfas.enablement, lfas.directions) * [1, -1]
    sides = np.stack([export_price(settings, energy), import_price(settings, energy, network_per_mwh)], -1)
    return np.concatenate([sides, earns], -1)


def plan_rows(
    planner: Planner, orders: Orders, forecast: Array, stored_mwh: Array, site_mw: Array, **shared: Any
) -> None:
    """Write each member's and replica's plan into `orders`. Equal forecasts are planned once."""
    plans: dict[Any, Plan] = {}
    for row in np.ndindex(stored_mwh.shape):
        prices, stored, site = forecast[row], float(stored_mwh[row]), site_mw[row[0], 0]
        key = (prices.tobytes(), stored, site.tobytes())
        if key not in plans:
            own: dict[str, Any] = {
                "sell_price": prices[:, 0],
                "buy_price": prices[:, 1],
                "lfas_price": prices[:, 2:],
            }
            plans[key] = _checked(
                planner.plan(DayForecast(site, stored_mwh=stored, **own, **shared)), len(prices)
            )
        plan = plans[key]
        orders.power_mw[row], orders.most_mw[row] = plan.power_mw, plan.most_mw
        orders.target_mwh[row] = np.nan if plan.target_mwh is None else plan.target_mwh


def _checked(plan: Plan, periods: int) -> Plan:
    if np.shape(plan.power_mw) != (periods,) or np.shape(plan.most_mw) != (periods, 2):
        raise ValueError(f"a plan needs power_mw of the shape ({periods},) and most_mw of ({periods}, 2)")
    if not (np.isfinite(plan.power_mw).all() and (plan.most_mw >= 0).all()):
        raise ValueError("a plan needs finite power_mw, and most_mw of at least 0")
    return plan
