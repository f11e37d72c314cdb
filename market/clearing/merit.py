"""The merit order of one zone, with priced demand and slopes. Every other method starts from it."""

from typing import Any

import numpy as np

from gridbid.core.arrays import AnyArray, Array
from gridbid.core.kernels import njit

kernel = njit(cache=True, error_model="numpy", no_cfunc_wrapper=True)
# For one that allocates nothing: counting its arrays' references would cost more than its work.
lean_kernel = njit(cache=True, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)

# Among equal prices, supply is drawn on in this order, and turning a buyer away counts as supply.
MUST_SELL, SELL, BACKSTOP, BUY, MUST_BUY = range(5)
# Owners that are not bidders: the unpriced demand, the backstop, and the network itself.
DEMAND, OUTSIDE, NETWORK = -1, -2, -3
CRUMB = 2e-13  # a share of the traded volume that is rounding, and sets no price

# An order trades between 0 and its signed quantity, at the marginal price `price + slope * award`.
ORDER = np.dtype(
    [(name, np.float64) for name in ("price", "slope", "quantity", "award")]
    + [(name, np.int32) for name in ("rank", "node", "owner", "block")]
)


@njit(cache=True, inline="always")
def put(
    order: AnyArray, price: float, slope: float, quantity: float, rank: int, node: int, owner: int, block: int
) -> None:
    order["price"], order["slope"], order["quantity"], order["award"] = price, slope, quantity, 0.0
    order["rank"], order["node"], order["owner"], order["block"] = rank, node, owner, block


@lean_kernel
def _response(order: Any, level: float) -> float:
    """What an order injects when the price is `level`; the most, if it is indifferent."""
    low, high = min(order["quantity"], 0.0), max(order["quantity"], 0.0)
    if order["slope"] == 0:  # compiles to no jump, which prices would make hard to foresee
        return high if level >= order["price"] else low
    if level >= order["price"] + order["slope"] * high:
        return high
    if level <= order["price"] + order["slope"] * low:
        return low
    return min(max((level - order["price"]) / order["slope"], low), high)


@lean_kernel
def _bracket(orders: AnyArray, net_mw: float) -> tuple[float, float]:
    """The neighbouring corners of the supply curve: the last short of `net_mw` and the first to reach it.

    Bisects on a corner picked by a hash of its position, so it takes n log n steps on any book, unsorted.
    """
    short, enough = -np.inf, np.inf
    while True:
        level, best = np.nan, -1
        for i in range(len(orders)):
            start = orders[i]["price"]
            end = start + orders[i]["slope"] * orders[i]["quantity"]
            lot = ((i + 1) * 2654435761) & 0xFFFFFFFF
            if lot > best and short < start < enough:
                level, best = start, lot
            elif lot > best and short < end < enough:
                level, best = end, lot
        if best < 0:
            return short, enough
        net = gross = 0.0
        for i in range(len(orders)):
            injection = _response(orders[i], level)
            net += injection
            gross += abs(injection)
        if net >= net_mw - CRUMB * gross:
            enough = level
        else:
            short = level


@lean_kernel
def _is_marginal(order: AnyArray, level: float) -> bool:
    return order["price"] == level and order["price"] + order["slope"] * order["quantity"] == level


@lean_kernel
def _share_margin(orders: AnyArray, level: float, gap_mw: float, crumb_mw: float, ranks: int) -> None:
    """Close the gap from the orders priced at `level`: rank by rank, and pro rata within a rank."""
    for rank in range(MUST_BUY + 1):
        if not ranks >> rank & 1:
            continue
        offered = later_bought = 0.0
        for i in range(len(orders)):
            if _is_marginal(orders[i], level):
                if orders[i]["rank"] == rank:
                    offered += orders[i]["quantity"]
                elif orders[i]["rank"] > rank:
                    later_bought += min(orders[i]["quantity"], 0.0)
        taken = min(max(gap_mw - later_bought, min(offered, 0.0)), max(offered, 0.0))
        crumb = crumb_mw + CRUMB * abs(taken)
        whole = abs(offered - taken) <= crumb
        taken = 0.0 if abs(taken) <= crumb else offered if whole else taken
        for i in range(len(orders)):
            if _is_marginal(orders[i], level) and orders[i]["rank"] == rank:
                quantity = orders[i]["quantity"]
                orders[i]["award"] = quantity if taken == offered else taken * (quantity / offered) + 0.0
        gap_mw -= taken


@lean_kernel
def fill(orders: AnyArray, net_mw: float) -> float:
    """Award the orders so that they inject `net_mw`, or as near as they can. Returns the lowest price."""
    short, level = _bracket(orders, net_mw)
    net = gross = bought = 0.0
    ranks = 0
    for i in range(len(orders)):
        if _is_marginal(orders[i], level):
            ranks |= 1 << orders[i]["rank"]
            bought += min(orders[i]["quantity"], 0.0)
        else:
            orders[i]["award"] = _response(orders[i], level)
            net += orders[i]["award"]
            gross += abs(orders[i]["award"])
    if net + bought <= net_mw + CRUMB * gross or short == -np.inf:
        _share_margin(orders, level, net_mw - net, CRUMB * gross, ranks)
        return level
    # The curve crosses between two corners, where every order is linear in the price.
    below = 0.0
    for i in range(len(orders)):
        below += _response(orders[i], short)
    share = (net_mw - below) / (net + bought - below)
    for i in range(len(orders)):
        start = _response(orders[i], short)
        end = start if _is_marginal(orders[i], level) else orders[i]["award"]
        orders[i]["award"] = start + share * (end - start)
    return short + share * (level - short)


@kernel
def clear_zone(
    price: Array, quantity_mw: Array, demand_mw: float, price_cap: float, backstop: bool, award_mw: Array
) -> tuple[float, float, float]:
    """One auction of flat blocks, for other compiled code. Writes `award_mw`; all arrays are [block].

    Returns the price (NaN with no trade), the backstop's MW and the unserved MW, as `Uniform` gives them.
    """
    orders = np.empty(len(price) + 2, ORDER)
    count, wanted = 0, max(demand_mw, 0.0)
    for i in range(len(price)):
        award_mw[i] = 0.0
        if quantity_mw[i] != 0:
            put(orders[count], price[i], 0.0, quantity_mw[i], SELL if quantity_mw[i] > 0 else BUY, 0, 0, i)
            count += 1
            wanted -= min(quantity_mw[i], 0.0)
    if demand_mw > 0:
        put(orders[count], price_cap, 0.0, -demand_mw, BUY, 0, DEMAND, 0)
        count += 1
    if backstop and wanted > 0:
        put(orders[count], price_cap, 0.0, 2 * wanted, BACKSTOP, 0, OUTSIDE, 0)
        count += 1
    level = fill(orders[:count], 0.0)
    traded, backstop_mw, unserved_mw = False, 0.0, 0.0
    for i in range(count):
        traded |= orders[i]["award"] != 0
        if orders[i]["owner"] == DEMAND:
            unserved_mw = orders[i]["award"] + demand_mw
        elif orders[i]["owner"] == OUTSIDE:
            backstop_mw = orders[i]["award"]
        else:
            award_mw[orders[i]["block"]] = orders[i]["award"]
    return level if traded else np.nan, backstop_mw, unserved_mw
