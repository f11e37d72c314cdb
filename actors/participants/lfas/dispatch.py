"""The VPP's battery through one day: each interval's offers, and the calls on them.

A call may carry many intervals. They are replayed strictly in order, and an interval's offers are
fixed from the charge that the one before left, before its own signal is read.
"""

from typing import NamedTuple

import numpy as np

from gridbid.assets.battery import Battery, Physics, cycled, faded_capacity, limits, retention
from gridbid.core.arrays import Array
from gridbid.core.clock import Window
from gridbid.core.kernels import njit
from gridbid.core.state import Stateful


class Orders(NamedTuple):
    """What the battery is to do today. Arrays are [member, replica, period], some with a side."""

    power_mw: Array  # its own trade
    target_mwh: Array  # the charge to steer towards, or NaN
    most_mw: Array  # [..., side]: the most to hold for load following


class Flows(NamedTuple):
    """What it did."""

    power_mw: Array
    held_mw: Array  # [..., side]: capacity that it stood ready to deliver
    called_mw: Array  # the mean net injection that calls added to its own trade
    delivered_mwh: Array
    loss_mwh: Array
    stored_mwh: Array  # at the period's end


class BatteryDispatch(Stateful):
    STATE = ("stored_mwh", "throughput_mwh")

    def __init__(self, battery: Battery, shape: tuple[int, int], periods: int, steering: float):
        self.physics, self.hours, self.steering = battery.physics, 24 / periods, steering
        self.stored_mwh, self.throughput_mwh = np.full(shape, battery.initial_mwh), np.zeros(shape)
        plain, sided = (*shape, periods), (*shape, periods, 2)
        self.orders = Orders(np.zeros(plain), np.full(plain, np.nan), np.zeros(sided))
        self.flows = Flows(np.zeros(plain), np.zeros(sided), *(np.zeros(plain) for _ in range(4)))
        self._called = np.zeros((shape[1], periods, 2))
        self._replay(0, slice(0, 0), False)  # loads the kernel now, while the other actors start too

    def offers(self, day: int, period: int) -> Array:
        """What it can hold in the next period, beside its own trade: [member, replica, 1, side]."""
        self._replay(day, slice(period, period + 1), False)
        return self.flows.held_mw[:, :, period : period + 1].copy()

    def store(self, window: Window) -> Array:
        """As `Book.storage` describes it, for a market with the periods of this day: [member, replica, 5]."""
        battery, hours = self.physics, window.hours
        capacity_mwh = faded_capacity(battery, 24.0 * window.day, self.throughput_mwh)
        losses = battery.charge_efficiency, battery.discharge_efficiency, retention(battery, hours)
        return np.stack(np.broadcast_arrays(self.stored_mwh / hours, capacity_mwh / hours, *losses), -1)

    def run(self, day: int, periods: slice, called: Array | float = 0.0) -> None:
        """Follow the orders, each side being called for this share of each period."""
        self._called[:, periods] = called
        self._replay(day, periods, True)

    def _replay(self, day: int, periods: slice, for_real: bool) -> None:
        state, clock = (self.stored_mwh, self.throughput_mwh), (day, periods.start, periods.stop, self.hours)
        _replay(
            self.physics, *state, *self.orders, self._called, *self.flows, *clock, self.steering, for_real
        )


@njit(cache=True)
def _replay(
    battery: Physics,
    stored_now: np.ndarray, throughput_now: np.ndarray,
    wanted: np.ndarray, target: np.ndarray, most: np.ndarray, called: np.ndarray,
    power: np.ndarray, held: np.ndarray, called_mw: np.ndarray,
    delivered_mwh: np.ndarray, loss_mwh: np.ndarray, stored_mwh: np.ndarray,
    day: int, first: int, stop: int, hours: float, steering: float, for_real: bool,
) -> None:  # fmt: skip
    for m in range(wanted.shape[0]):
        for r in range(wanted.shape[1]):
            stored, throughput = stored_now[m, r], throughput_now[m, r]
            for t in range(first, stop):
                capacity = faded_capacity(battery, 24 * day + t * hours, throughput)
                low, high = limits(battery, stored, capacity, hours)
                own = wanted[m, r, t]
                if not np.isnan(target[m, r, t]):
                    own += steering * (stored - target[m, r, t]) / hours
                own = min(max(own, low), high)
                # Behi et al., eq 8 and 9, less the battery's own trade. Any mix of the three
                # powers then lies within the limits, so the charge needs no clipping.
                up, down = min(high - own, most[m, r, t, 0]), min(own - low, most[m, r, t, 1])
                power[m, r, t], held[m, r, t, 0], held[m, r, t, 1] = own, up, down
                if not for_real:
                    continue

                up_share, down_share = called[r, t, 0], called[r, t, 1]
                charged = delivered = 0.0
                for mw, share in (
                    (own + up, up_share),
                    (own - down, down_share),
                    (own, 1 - up_share - down_share),
                ):
                    charged += max(-mw, 0.0) * share * hours
                    delivered += max(mw, 0.0) * share * hours
                # Eq 10, mended: as printed it divides the charge by the efficiency, which creates energy.
                stored, loss_mwh[m, r, t] = cycled(battery, stored, charged, delivered, capacity, hours)
                throughput += delivered
                called_mw[m, r, t] = up * up_share - down * down_share
                delivered_mwh[m, r, t], stored_mwh[m, r, t] = delivered, stored
            stored_now[m, r], throughput_now[m, r] = stored, throughput
