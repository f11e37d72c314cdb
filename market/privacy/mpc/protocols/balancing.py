"""`market.balancing.balance` on shares. Only the penalty is opened, and only where it follows the cost."""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.market.privacy.mpc.protocols.comparison import as_numbers, negative
from gridbid.market.privacy.mpc.protocols.search import (
    GUARD,
    Feeder,
    digits_of,
    fraction,
    opened_fraction,
    pro_rata,
)
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares, stack

SHORT, SURPLUS, HELD, DELIVERABLE = range(4)  # an upload's values, none of them negative


class Balanced(NamedTuple):
    reserve: Shares  # [row, replica, period, 2]: what each delivered, and failed to
    penalty_share: Array | None  # [replica, period], of the upstream price


def balance(
    server: Server, readings: Shares, load: IntArray, saving: float | None, at_cost: bool
) -> Rounds[Balanced]:
    """`saving` is the share of the upstream price that called reserve saves, or None if none is called."""
    totals = readings.sum(0)[None]
    gap = totals[..., SHORT] - totals[..., SURPLUS] + server.known(load)
    zone, called, reserve = Feeder.one_zone(server), readings[..., HELD] * 0, readings[..., HELD:] * 0
    if saving is not None:
        digits, _ = yield from fraction(server, zone, gap * -GUARD, totals[..., HELD] * GUARD)
        called = yield from pro_rata(server, readings[..., HELD], digits)
        over = called - readings[..., DELIVERABLE]
        failing = yield from as_numbers(server, (yield from negative(server, over * -1)))
        failed = yield from server.multiply(failing, over)
        reserve = stack([called - failed, failed], -1)
    if not at_cost:
        return Balanced(reserve, None)
    if saving:
        known = server.known(digits_of(saving)[:, None, None, None])
        gap -= (yield from pro_rata(server, called, known)).sum(0)
    short = totals[..., SHORT] + server.known(np.maximum(load, 0))
    digits, _ = yield from fraction(server, zone, gap * -GUARD, short * GUARD)
    return Balanced(reserve, (yield from opened_fraction(server, digits))[0])
