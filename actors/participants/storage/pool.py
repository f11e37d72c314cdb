"""The pooled batteries, as one standard battery: the three factors, their triggers and a period's dispatch.

Arrays are [replica], in kW and kWh for each standard battery.
"""

from typing import NamedTuple

import numpy as np

from gridbid.actors.participants.storage.settings import ProviderSettings, Triggers
from gridbid.assets.battery import Physics, step_both_ways
from gridbid.core.arrays import Array, BoolArray
from gridbid.core.state import Stateful


class Factors(Stateful):
    """Eq. 2 to 4, each scaled into [0, 1]. The paper does not say how."""

    STATE = ("least", "most")

    def __init__(self, settings: ProviderSettings, replicas: int):
        self.settings = settings
        self.least, self.most = np.full((2, replicas), np.inf), np.full((2, replicas), -np.inf)

    def of(self, supply: Array, charge: Array, price_rise: Array) -> Array:
        """[factor, replica] from net deposits over power, the state of charge and the forecast rise."""
        raw = np.array([supply, price_rise / self.settings.typical_price])
        if self.settings.factor_scaling == "fixed":
            scaled = (0.5 + raw / 2).clip(0, 1)
        else:
            self.least, self.most = np.minimum(self.least, raw), np.maximum(self.most, raw)
            span = self.most - self.least
            scaled = np.divide(raw - self.least, span, out=np.full(raw.shape, 0.5), where=span > 1e-9)
        return np.array([scaled[0], charge, scaled[1]])


def virtual(triggers: Triggers, factors: Array) -> tuple[BoolArray, BoolArray]:
    """Whether deposits, and whether withdrawals, go straight to the market. Any one condition is enough."""
    if triggers.mode in ("all-virtual", "none"):
        always = np.full(factors.shape[1], triggers.mode == "all-virtual")
        return always, always
    marks = np.array([triggers.sdr, triggers.soc, triggers.ao])
    low, high = factors < marks[:, :1], factors > marks[:, 1:]
    if triggers.mode == "ao-reversed":  # keep deposits when the price is about to rise
        low[2], high[2] = high[2].copy(), low[2].copy()
    return high[0] | high[1] | high[2], low[0] | low[1] | low[2]


class PoolFlows(NamedTuple):
    stored_kwh: Array
    power_kw: Array  # positive discharges
    loss_kwh: Array
    wear: Array


def dispatch(
    battery: Physics, stored_kwh: Array, in_kw: Array, out_kw: Array, hours: float, gross: bool
) -> PoolFlows:
    """Eq. 16 to 20: as much of both flows as the battery can take. The market makes up the rest.

    Gross flows each suffer their loss and wear, as when some homes' batteries charge while others discharge.
    """
    if not gross:
        in_kw, out_kw = np.maximum(in_kw - out_kw, 0), np.maximum(out_kw - in_kw, 0)
    *done, delivered_kwh = step_both_ways(battery, stored_kwh, in_kw, out_kw, hours)
    return PoolFlows._make([*done, battery.wear_per_mwh * delivered_kwh])
