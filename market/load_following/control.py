"""Load following's control signal, and the capacity that is paid for.

The last axis of every array is the side: up (inject more), then down.
"""

from typing import Literal

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import Array, Keys
from gridbid.core.draws import four_uniforms
from gridbid.core.kernels import njit

SIDES = ("up", "down")
# How often a command is up alone, down alone or both. The paper rounds U(1, 3), which favours the middle.
DIRECTIONS = {"printed": (0.25, 0.5, 0.25), "thirds": (1 / 3, 1 / 3, 1 / 3)}
Pay = Literal["commanded", "commanded-side", "always"]

_SIGNAL = draws.purpose("load-following signal")


def signal(keys: Keys, day: int, periods: slice, enablement: float, directions: str) -> Array:
    """The share of each period for which each side is called: [replica, period, side].

    Behi et al., eq 13 to 16. A command that comes at one enablement rate comes at any higher one too.
    """
    up, down, _ = DIRECTIONS[directions]
    return _signal(np.array(keys), day, periods.start, periods.stop, _SIGNAL, enablement, up, down)


def commands(enablement: float, directions: str) -> Array:
    """Up, down, both and none, each as its chance and its mean call on either side: [command, 3]."""
    up, down, both = (enablement * share for share in DIRECTIONS[directions])
    return np.array([[up, 0.5, 0], [down, 0, 0.5], [both, 0.25, 0.25], [1 - enablement, 0, 0]])


def expected_call(enablement: float, directions: str) -> Array:
    """The mean of `signal`: [side]."""
    table = commands(enablement, directions)
    return table[:, 0] @ table[:, 1:]


def chance_of_pay(enablement: float, directions: str, pay: Pay) -> Array:
    """The share of periods in which enabled capacity earns its price: [side]."""
    *alone, both = DIRECTIONS[directions]
    if pay == "commanded-side":
        return enablement * (np.array(alone) + both)
    return np.full(2, enablement if pay == "commanded" else 1.0)


def paid_mw(enabled_mw: Array, delivered_mw: Array, called: Array, pay: Pay) -> Array:
    """The capacity that earns its price. A side that was called earns only on what it delivered.

    Behi et al., eq 11 is `always`; their results fall with enablement, as under `commanded`.
    """
    this_side = called > 0
    sold_mw = delivered_mw * this_side
    if pay == "commanded-side":
        return sold_mw
    waiting = ~this_side
    if pay == "commanded":
        for side in range(2):
            waiting[..., side] &= this_side[..., 1 - side]
    return sold_mw + enabled_mw * waiting


@njit(cache=True)
def _signal(
    keys: np.ndarray, day: int, first: int, stop: int, purpose: int, enablement: float, up: float, down: float
) -> np.ndarray:
    called = np.zeros((len(keys), stop - first, 2))
    for replica in range(len(keys)):
        for period in range(stop - first):
            command, direction, up_time, down_time = four_uniforms(
                keys[replica], day, first + period, purpose, 0
            )
            if command > enablement:
                continue
            if direction < up:
                called[replica, period, 0] = up_time
            elif direction < up + down:
                called[replica, period, 1] = down_time
            else:
                called[replica, period, 0], called[replica, period, 1] = up_time / 2, down_time / 2
    return called
