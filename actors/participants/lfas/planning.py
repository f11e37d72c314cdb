"""What the VPP remembers of prices, and the day's plan that its policy makes from them."""

from typing import Any

import numpy as np

from gridbid.actors.participants.lfas.dispatch import Orders
from gridbid.actors.participants.lfas.settings import VppSettings
from gridbid.core.arrays import Array
from gridbid.core.state import Stateful
from gridbid.market.load_following.control import chance_of_pay, expected_call
from gridbid.market.load_following.settings import LfasSettings
from gridbid.policies.planning.lfas_plans import DayForecast, Plan, Planner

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
            called_price = energy[..., None] if isinstance(lfas.called_energy, str) else lfas.called_energy
            earns = earns + called_price * expected_call(lfas.enablement, lfas.directions) * [1, -1]
    sides = np.stack([export_price(settings, energy), import_price(settings, energy, network_per_mwh)], -1)
    return np.concatenate([sides, earns], -1)


def plan_rows(planner: Planner, orders: Orders, settings: Array, stored_mwh: Array, **shared: Any) -> None:
    """Write each member's and replica's plan into `orders`. Equal forecasts are planned once."""
    plans: dict[Any, Plan] = {}
    for row in np.ndindex(stored_mwh.shape):
        prices, stored = settings[row], float(stored_mwh[row])
        key = (prices.tobytes(), stored)
        if key not in plans:
            own: dict[str, Any] = {
                "sell_price": prices[:, 0],
                "buy_price": prices[:, 1],
                "lfas_price": prices[:, 2:],
            }
            plans[key] = _checked(planner.plan(DayForecast(stored_mwh=stored, **own, **shared)), len(prices))
        plan = plans[key]
        orders.power_mw[row], orders.most_mw[row] = plan.power_mw, plan.most_mw
        orders.target_mwh[row] = np.nan if plan.target_mwh is None else plan.target_mwh


def _checked(plan: Plan, periods: int) -> Plan:
    if np.shape(plan.power_mw) != (periods,) or np.shape(plan.most_mw) != (periods, 2):
        raise ValueError(f"a plan needs power_mw of the shape ({periods},) and most_mw of ({periods}, 2)")
    if not (np.isfinite(plan.power_mw).all() and (plan.most_mw >= 0).all()):
        raise ValueError("a plan needs finite power_mw, and most_mw of at least 0")
    return plan


def day_ahead_offers(
    settings: VppSettings, power_mw: Array, site_mw: Array, price: Array, floor: float, cap: float
) -> dict[str, Array]:
    """Two blocks a period: the site, and the battery's planned trade at its break-even price.

    Surplus PV sells at any price from 0 and load buys at any price. The battery sells down to what
    it expects to pay for the energy, and buys up to what it expects the energy to fetch.
    """
    battery = settings.battery
    round_trip = battery.charge_efficiency * battery.discharge_efficiency
    sells_above = price.min(-1, keepdims=True) / round_trip + battery.wear_per_mwh
    buys_below = (price.max(-1, keepdims=True) - battery.wear_per_mwh) * round_trip
    # A trade planned for another reason, such as room for load following, still clears at the forecast.
    limit = np.where(power_mw > 0, np.minimum(sells_above, price), np.maximum(buys_below, price))
    site_limit = np.where(site_mw > 0, 0.0, cap)
    return {
        "price": np.clip(np.stack(np.broadcast_arrays(site_limit, limit), -1), floor, cap),
        "quantity_mw": np.stack(np.broadcast_arrays(site_mw, power_mw), -1),
    }
