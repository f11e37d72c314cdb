"""The expected profit of a quoted line over scenarios of its rivals (Gao et al., eq 12-14).

A search moves in the unit square. A position's first coordinate places the line's start between
the market's floor and cap. Its second is how far the line then runs towards the cap, for a seller,
or towards the floor, for a buyer.
"""

from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from gridbid.core.arrays import Array, IntArray
from gridbid.core.kernels import njit
from gridbid.market.clearing import least_variance
from gridbid.market.clearing.least_variance import AWARD, FIELDS

MERIT_ORDER, LEAST_VARIANCE, WEIGHTED_MARGINS = range(3)  # how the market clears
PRICE, LOWEST_QUOTE, OWN_QUOTE = range(3)  # what an award is taken to be paid
# The last axis of `Problems.rivals`: a mean line, its limit and cost, and the factor of eq 13's covariance.
START, SLOPE, QUANTITY, COST, START_SIGMA, SLOPE_SIGMA = range(6)

kernel = njit(cache=True, error_model="numpy")
_ZERO, _ONE, _HALF, _TINY = np.float32(0), np.float32(1), np.float32(0.5), np.float32(1e-20)


class Problems(NamedTuple):
    """Many bidding problems, one for each member, replica and period."""

    quantity_mw: Array  # [problem], negative to buy
    costs: Array  # [problem, block, 3]: marginal cost, its slope and MW. A buyer's cost is its value
    demand_mw: Array  # [problem]
    ceiling: Array  # [problem]: the price at which an outside seller fills any gap
    rivals: Array  # [problem, rival, 6]
    normals: Array  # [row, scenario, rival + 1]: consecutive problems share a row. The last moves demand
    demand_sigma: float
    floor: float
    cap: float
    rule: int
    paid: int


class Scene(NamedTuple):
    """One problem's scenarios, worked out once for all the lines that a search will try."""

    corners: Array  # [scenario, corner, 2]: the demand that rivals leave, as falling MW at rising prices
    counts: IntArray  # [scenario], of corners
    lowest: Array  # [scenario]: the lowest quote at which a rival is sold out
    orders: Array  # [scenario, field, rival + 1], for the rules that need the whole book
    demand_mw: Array  # [scenario]


@register_jitable
def line_at(
    start_share: Array, rise_share: Array, selling: Array, floor: float, cap: float
) -> tuple[Array, Array]:
    """A position as (the price at 0 MW, the rise to the full quantity). It takes floats or arrays."""
    start = floor + start_share * (cap - floor)
    return start, rise_share * (selling * (cap - start) + (1 - selling) * (start - floor))


@kernel
def scene_of(problems: Problems, index: int) -> Scene:
    believed = problems.rivals[index]
    normals = problems.normals[index * len(problems.normals) // len(problems.rivals)]
    present = np.flatnonzero(believed[:, QUANTITY])
    scenarios, count, ceiling = len(normals), len(present), problems.ceiling[index]
    scene = Scene(
        np.empty((scenarios, 4 * count + 6, 2), np.float32),
        np.zeros(scenarios, np.int64),
        np.empty(scenarios, np.float32),
        np.zeros((scenarios if problems.rule != MERIT_ORDER else 0, FIELDS, count + 1)),
        np.empty(scenarios),
    )
    lines, levels = np.empty((count, 3)), np.empty(2 * count + 2)
    for scenario in range(scenarios):
        demand_mw = problems.demand_mw[index] * max(1 + problems.demand_sigma * normals[scenario, -1], 0.0)
        lowest = ceiling
        for order in range(count):
            rival, draw = present[order], normals[scenario, present[order]]
            start = believed[rival, START] + believed[rival, START_SIGMA] * draw
            slope = max(believed[rival, SLOPE] + believed[rival, SLOPE_SIGMA] * draw, 0.0)
            quantity_mw = believed[rival, QUANTITY]
            lines[order, 0], lines[order, 1], lines[order, 2] = start, slope, quantity_mw
            if quantity_mw > 0:
                lowest = min(lowest, start + slope * quantity_mw)
            if problems.rule != MERIT_ORDER:
                cost = believed[rival, COST]
                demand_mw += _enter(scene.orders[scenario], order, start, slope, quantity_mw, cost, ceiling)
        scene.lowest[scenario], scene.demand_mw[scenario] = lowest, demand_mw
        if problems.rule == MERIT_ORDER:
            _sort_levels(lines, min(problems.floor, ceiling), ceiling, levels)
            own_mw = problems.quantity_mw[index]
            scene.counts[scenario] = _trace(lines, levels, demand_mw, own_mw, scene.corners[scenario])
    return scene


@kernel
def profits(problems: Problems, index: int, scene: Scene, positions: Array) -> Array:
    """The mean profit an hour of each of `positions` [candidate, 2]."""
    quantity_mw = problems.quantity_mw[index]
    # Whole vectors of candidates: a remainder would run one at a time.
    count = len(positions)
    start, slope = np.zeros(-(-count // 8) * 8), np.zeros(-(-count // 8) * 8)
    for each in range(count):
        selling = 1.0 if quantity_mw > 0 else 0.0
        start[each], rise = line_at(
            positions[each, 0], positions[each, 1], selling, problems.floor, problems.cap
        )
        slope[each] = rise / abs(quantity_mw)
    if problems.rule == MERIT_ORDER:
        total = _by_merit_order(problems, index, scene, start.astype(np.float32), slope.astype(np.float32))
    else:
        total = _by_margins(problems, index, scene, start[:count], slope[:count])
    return total[:count] / len(scene.counts)


@kernel
def _by_merit_order(problems: Problems, index: int, scene: Scene, start: Array, slope: Array) -> Array:
    """Where each line meets each scenario's curve. The inner loops have no branch, so they vectorise."""
    count, corners, costs = len(start), scene.corners, problems.costs[index].astype(np.float32)
    side = _ONE if problems.quantity_mw[index] > 0 else -_ONE
    total, mw, price = np.zeros(count, np.float32), np.empty(count, np.float32), np.empty(count, np.float32)
    for scenario in range(len(corners)):
        first_mw, first_price = corners[scenario, 0, 0], corners[scenario, 0, 1]
        for each in range(count):
            mw[each], price[each] = first_mw, first_price
        for corner in range(scene.counts[scenario] - 1):
            at_mw, level = corners[scenario, corner, 0], corners[scenario, corner, 1]
            fall, rise = at_mw - corners[scenario, corner + 1, 0], corners[scenario, corner + 1, 1] - level
            for each in range(count):
                along = (start[each] + slope[each] * at_mw - level) / (slope[each] * fall + rise + _TINY)
                along = min(max(along, _ZERO), _ONE)
                mw[each] -= along * fall
                price[each] += along * rise
        if problems.paid == OWN_QUOTE:
            for each in range(count):
                price[each] = start[each] + slope[each] * mw[each]
        elif problems.paid == LOWEST_QUOTE:
            lowest = scene.lowest[scenario]
            for each in range(count):
                price[each] = min(price[each], lowest, start[each] + slope[each] * mw[each])
        before = _ZERO
        for block in range(len(costs)):
            cost, curve, size = side * costs[block, 0], _HALF * costs[block, 1], costs[block, 2]
            for each in range(count):
                used = min(max(side * mw[each] - before, _ZERO), size)
                total[each] += (side * price[each] - cost - curve * used) * used
            before += size
    return total.astype(np.float64)


@kernel
def _by_margins(problems: Problems, index: int, scene: Scene, start: Array, slope: Array) -> Array:
    """Clear each scenario's whole book for each line, starting from the solution for the line before."""
    quantity_mw, ceiling = problems.quantity_mw[index], problems.ceiling[index]
    cost, curve = problems.costs[index, 0, 0], problems.costs[index, 0, 1] / 2
    weighted, total = problems.rule == WEIGHTED_MARGINS, np.zeros(len(start))
    for scenario in range(len(scene.orders)):
        orders = scene.orders[scenario]
        own = orders.shape[1] - 1
        for each in range(len(start)):
            if quantity_mw > 0 and start[each] > ceiling:
                continue
            firm_mw = _enter(orders, own, start[each], slope[each], quantity_mw, cost, ceiling)
            demand_mw = scene.demand_mw[scenario] + firm_mw
            lowest, price, _ = least_variance.clear_one(orders, demand_mw, ceiling, weighted)
            mw = orders[AWARD, own] - firm_mw
            if problems.paid != PRICE:
                price = lowest if problems.paid == LOWEST_QUOTE else start[each] + slope[each] * mw
            if price == price:
                total[each] += (price - cost - curve * mw) * mw
    return total


@njit(cache=True, error_model="numpy", inline="always")
def _enter(
    orders: Array, order: int, start: float, slope: float, quantity_mw: float, cost: float, ceiling: float
) -> float:
    """Enter a line. What a buyer wants even at the ceiling is firm demand: it is left out, and returned."""
    firm_mw = 0.0
    if quantity_mw < 0 and start >= ceiling:
        firm_mw = -quantity_mw if start + slope * quantity_mw >= ceiling else (start - ceiling) / slope
    least_variance.describe(
        orders, order, start - slope * firm_mw, slope, quantity_mw + firm_mw, cost, ceiling
    )
    return firm_mw


@njit(cache=True, inline="always")
def _sort_levels(lines: Array, floor: float, ceiling: float, levels: Array) -> None:
    """The prices at which the rivals' supply bends, by insertion: there are few."""
    levels[0], levels[-1] = floor, ceiling
    for count in range(2 * len(lines)):
        line = count // 2
        level = min(max(lines[line, 0] + (count % 2) * lines[line, 1] * lines[line, 2], floor), ceiling)
        place = count + 1
        while levels[place - 1] > level:
            levels[place] = levels[place - 1]
            place -= 1
        levels[place] = level


@njit(cache=True, error_model="numpy", inline="always")
def _left_at(lines: Array, level: float, demand_mw: float) -> tuple[float, float]:
    """The demand that rivals leave just below and just above a price."""
    below = above = demand_mw
    for line in range(len(lines)):
        start, slope, quantity_mw = lines[line, 0], lines[line, 1], lines[line, 2]
        low, high = min(quantity_mw, 0.0), max(quantity_mw, 0.0)
        if start + slope * quantity_mw == start:
            below -= high if level > start else low
            above -= high if level >= start else low
        else:
            injected = min(max((level - start) / slope, low), high)
            below, above = below - injected, above - injected
    return below, above


@kernel
def _trace(lines: Array, levels: Array, demand_mw: float, own_mw: float, corners: Array) -> int:
    """Write the corners of the residual demand that lie within one's own limits. Returns their count."""
    low, high = min(own_mw, 0.0), max(own_mw, 0.0)
    count, last_mw, last_level = 0, np.nan, np.nan
    for step in range(2 * len(levels) + 1):
        level = levels[min(step // 2, len(levels) - 1)]
        if step == 2 * len(levels):
            mw = low  # the outside seller takes the rest
        elif step % 2 == 0:
            if level == last_level:
                continue
            mw, above = _left_at(lines, level, demand_mw)
        else:
            mw = above
        if mw == last_mw and level == last_level:
            continue
        if mw <= high:
            per_mw = (level - last_level) / (last_mw - mw)
            if last_mw > high > mw:
                corners[0, 0], corners[0, 1], count = high, level - per_mw * (high - mw), 1
            if mw <= low:
                corners[count, 0] = low
                corners[count, 1] = level - per_mw * (low - mw) if last_mw > mw else level
                return count + 1
            corners[count, 0], corners[count, 1], count = mw, level, count + 1
        last_mw, last_level = mw, level
    return count
