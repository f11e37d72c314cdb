"""DC lines as the operator's own orders in every auction, each moving power between two buses."""

from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import Array
from gridbid.core.grid import DcLine, Grid
from gridbid.market.network.costs import cost_of, forced_draw_mw

UNLIMITED_MW = 1e6  # stands for a limit of infinity


class Transfer(NamedTuple):
    """From 0 to `mw` of it may be awarded, at the marginal price `price + slope * award`."""

    line: int
    sent: float  # for each MW awarded: the MW that leave the line's first bus
    received: float  # and those that reach its second
    mw: float
    price: float = 0.0
    slope: float = 0.0
    forced: bool = False  # it is awarded in full wherever that can be done


def transfers(grid: Grid) -> list[Transfer]:
    return [each for at, line in enumerate(grid.dc_lines) for each in _of_line(at, line) if each.mw]


def _of_line(at: int, line: DcLine) -> list[Transfer]:
    """Its fixed loss, the flow that its limits force on it, and each block of its cost beyond that."""
    cost, least_mw = cost_of(line, _name(at), UNLIMITED_MW), forced_draw_mw(line)

    def moving(mw: float, price: float, slope: float, forced: bool) -> Transfer:
        way = float(np.sign(mw))
        return Transfer(at, way, way * (1 - line.loss_share), abs(mw), way * price, slope, forced)

    return [
        Transfer(at, 0.0, -float(np.sign(line.loss_mw)), abs(line.loss_mw), forced=True),
        moving(least_mw, 0.0, 0.0, True),
        *(
            moving(mw, price, line.slope, mw > 0 and first < line.min_mw)
            for first, mw, price in cost.blocks()
        ),
    ]


def dc_line_cost(grid: Grid, flow_mw: Array) -> Array:
    """Money an hour for all DC lines together, from their flows [..., DC line]."""
    total = np.zeros(flow_mw.shape[:-1])
    for at, line in enumerate(grid.dc_lines):
        if line.price or line.slope or line.constant or line.points:
            total += cost_of(line, _name(at), UNLIMITED_MW).cost_at(flow_mw[..., at] - forced_draw_mw(line))
    return total


def _name(at: int) -> str:
    return f"DC line {at + 1}"
