"""Load and storage that follow a price by a fixed rule (Gao et al., eq 1-9).

Arrays have the periods of one day as their last axis. Power may be in MW or kW alike.
"""

import numpy as np

from gridbid.assets import battery
from gridbid.core.arrays import Array, ordered_sum

_CHEAPEST = 0.05  # eq 2 has no value at a price of 0 or less, which counts as this share of the mean


def transferred(load: Array, price: Array, rate_in: Array, rate_out: Array, elasticity: float) -> Array:
    """Transferable load after it has moved from dear periods to cheap ones. Eq 1-3.

    A share `rate` of the load responds, by the factor (price / the day's mean price) ** elasticity.
    Eq 4 conserves energy for a flat load only, so the inflow is scaled to equal the outflow.
    """
    threshold = ordered_sum(price, -1)[..., None] / price.shape[-1]
    ratio = np.divide(price, threshold, out=np.ones(price.shape), where=threshold > 0)
    change = load * (np.maximum(ratio, _CHEAPEST) ** elasticity - 1)
    inflow = np.clip(rate_in, 0, 1) * np.maximum(change, 0)
    outflow = np.clip(rate_out, 0, 1) * np.maximum(-change, 0)
    arriving, leaving = ordered_sum(inflow, -1)[..., None], ordered_sum(outflow, -1)[..., None]
    scale = np.divide(leaving, arriving, out=np.zeros(arriving.shape), where=arriving > 0)
    return load + scale * inflow - np.where(arriving > 0, outflow, 0.0)


def run_to_empty(
    store: battery.Physics, wanted: Array, charge_limit: Array | float, hours: float
) -> tuple[Array, Array]:
    """Follow `wanted` from empty, and be empty again by the day's end: (power, stored after each period).

    Eq 8-9 and 26-28. Eq 9 multiplies by the efficiency on discharge, which creates energy; this
    divides. The store never holds more than the periods that remain can deliver.
    """
    periods = wanted.shape[-1]
    power, stored = np.zeros(wanted.shape), np.zeros(wanted.shape)
    level = np.zeros(wanted.shape[:-1])
    for period in range(periods):
        deliverable = (periods - 1 - period) * hours * store.power_mw / store.discharge_efficiency
        excess = (level - deliverable) / hours
        least = np.where(excess > 0, excess * store.discharge_efficiency, excess / store.charge_efficiency)
        asked = np.maximum(wanted[..., period], np.maximum(least, -charge_limit))
        level, power[..., period], _ = battery.step(store, level, asked, hours)
        stored[..., period] = level
    return power, stored
