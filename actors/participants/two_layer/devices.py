"""The assets of Gao et al., which bid by the last round's results. Their costs are eq 18-21."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gridbid.assets import demand_response
from gridbid.assets.base import Asset, AssetSpec, Conditions, Curve, Delivery
from gridbid.assets.battery import Physics
from gridbid.assets.curves import ramped
from gridbid.assets.generator import Generator
from gridbid.assets.renewable import Wind
from gridbid.core import draws
from gridbid.core.arrays import Array

_ACTS = draws.purpose("two-layer/storage acts")


@dataclass(slots=True, kw_only=True)
class Round(Conditions):
    """Its `price` is that of the last round."""

    BY_ASSET = ("price", "last_award_mw")

    outside_price: Array  # [replica, period]
    last_award_mw: Array | None  # [asset, replica, period]
    same_day: bool  # whether every round bids for one and the same day


class Diesel(Generator):
    """No internal market keeps a ramp, so it keeps its own. It pays `cost_per_hour` only while it runs."""

    def offer(self, conditions: Round) -> Curve:  # type: ignore[override]
        """Eq 24-25: no more than it could reach from its last award in the period before."""
        curve, most_mw = super().offer(conditions), self.column("capacity_mw") + np.zeros(self.shape)
        if conditions.last_award_mw is not None:
            most_mw[..., 1:] = np.minimum(most_mw[..., 1:], conditions.last_award_mw[..., :-1] + self.ramp_mw)
        return Curve(curve.cost_per_mwh, most_mw, curve.slope)

    def deliver(self, conditions: Conditions, curve: Curve, setpoint_mw: Array) -> Delivery:
        output_mw = ramped(setpoint_mw, self.ramp_mw[..., 0])
        # On its way down it may stay above what it offered.
        fuel = Asset.deliver(
            self, conditions, replace(curve, quantity_mw=output_mw[..., None]), output_mw
        ).cost
        running = output_mw > 1e-9 * self.column("capacity_mw")
        return Delivery(output_mw, fuel + self.column("cost_per_hour") * running)


class InterruptibleLoad(Generator):
    """Sells the interruption of part of its VPP's load, from an outside price of its contract's (eq 7)."""

    def offer(self, conditions: Round) -> Curve:  # type: ignore[override]
        curve, allowed = super().offer(conditions), conditions.outside_price >= self.column("cost_per_mwh")
        return Curve(curve.cost_per_mwh, self.column("capacity_mw") * allowed)


class ForecastRenewable(Wind):
    """Wind or PV that turns out as its owner's `ProfileForecasts` say."""

    def actual_mw(self, conditions: Conditions, forecast_mw: Array) -> Array:
        shared, spec = conditions.factors or {}, self.spec
        shares = [
            data["forecasts"].realisation(conditions.day, keys, shared.get(settings.kind))
            for settings, data, keys in zip(spec.settings, spec.data, spec.keys, strict=True)
        ]
        return self.column("capacity_mw") * shares


class RuleStorage(Asset):
    """Plans by eq 10-11 at the last prices. What it has not sold by the day's end, it discharges unpaid.

    It buys only before its first sale, starting empty, so it has room for whatever it bids for.
    """

    def __init__(self, spec: AssetSpec):
        super().__init__(spec)
        self._power_mw, efficiency = self.column("power_kw") / 1000, self.column("storage.efficiency")[:, 0]
        self._charge_mw = np.fmin(self.column("charge_kw") / 1000, self._power_mw)
        sizes: list[Any] = [
            self._power_mw[:, 0],
            self.column("energy_kwh")[:, 0] / 1000,
            efficiency,
            efficiency,
        ]
        self._store = Physics(*sizes)
        first, last = self.column("storage.peak_hours").reshape(-1, 2, 1, 1).swapaxes(0, 1)
        hour = (np.arange(self.shape[2]) + 0.5) * self.hours
        self._early, self._peak = hour < first, (first <= hour) & (hour < last)

    def offer(self, conditions: Round) -> Curve:  # type: ignore[override]
        tick, last_mw = 0 if conditions.same_day else conditions.day, conditions.last_award_mw
        draw = 0.8 + 0.2 * draws.normal(self.spec.keys, tick, range(self.shape[2]), _ACTS)
        acts = draw < self.column("storage.threshold")
        sell_mw = self._power_mw * self._share("discharge", conditions) * (acts & self._peak)
        buy_mw = self._charge_mw * self._share("charge", conditions) * (acts & self._early)
        buy_mw = np.maximum(-self._run(sell_mw - buy_mw)[0], 0.0)
        bought_mw = buy_mw if last_mw is None else np.minimum(buy_mw, np.maximum(-last_mw, 0.0))
        plan_mw = np.maximum(self._run(sell_mw - bought_mw)[0], 0.0) - buy_mw
        plan_mw[np.abs(plan_mw) < 1e-9 * self._power_mw] = 0.0
        value = -1000 * self.column("storage.charge_offset") / self.column("storage.charge_gain")
        return Curve(np.where(plan_mw < 0, value, self.column("cost_per_mwh") / 2), plan_mw)

    def deliver(self, conditions: Conditions, curve: Curve, setpoint_mw: Array) -> Delivery:
        output_mw, stored_mwh = self._run(setpoint_mw)
        return Delivery(output_mw, self.column("cost_per_mwh") / 2 * np.abs(output_mw), 0.0, stored_mwh)

    def _share(self, side: str, conditions: Round) -> Array:
        """Eq 11, read as the share of its full power at which it runs."""
        assert conditions.price is not None
        gain, offset = self.column(f"storage.{side}_gain"), self.column(f"storage.{side}_offset")
        return np.clip(gain * (conditions.price / 1000) + offset, 0.0, 1.0)

    def _run(self, wanted_mw: Array) -> tuple[Array, Array]:
        return demand_response.run_to_empty(self._store, wanted_mw, self._charge_mw[:, 0], self.hours)


DEVICES: dict[str, type[Asset]] = {
    "generator": Generator,
    "diesel": Diesel,
    "demand_response": InterruptibleLoad,
    "wind": ForecastRenewable,
    "solar": ForecastRenewable,
    "storage": RuleStorage,
}
