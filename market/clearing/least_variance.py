"""Clearing by the least variance of unit margins (Gao et al., eq 15-17).

A seller's margin is its quote at its award less its declared cost; a buyer's is its declared value
less its quote. The rule evens out margins where merit order would buy cheapest, so it needs every
bidder's cost. The part of an offer that is dearer than the cap is never taken.
"""

from typing import Any, Literal

import numpy as np

from gridbid.core import settings
from gridbid.core.arrays import Array, ordered_sum
from gridbid.core.errors import InputError
from gridbid.core.grid import Grid
from gridbid.core.kernels import njit
from gridbid.market.book import Book, Outcome, Rule

# The rows of a kernel's `orders` [field, order]. `describe` fills the first five; AWARD and FREE
# (0 at a limit, 1 between its limits) hold the last solution, from which the next one starts.
PRICE, SLOPE, LIMIT, MARGIN, GRADIENT, AWARD, FREE = range(7)
FIELDS = 7

_FLATTEST = 1e-6  # a flat quote gets this much slope, as a share of the cap, so that the least is unique
_DUST = 1e-9  # an award below this share of its order sets no price


class LeastVariance(Rule):
    NEEDS_COSTS, COUPLES = True, False

    class Settings(settings.Settings):
        objective: Literal["variance", "weighted"] = "variance"
        """Minimise the variance of margins (eq 15-16), or their squares weighted by quantity (eq 17)."""

    def __init__(self, settings: Any = None, grid: Grid | None = None):
        if grid is not None:
            raise InputError(
                "the least-variance rule clears one zone", place="network", hint="Set it to false."
            )
        super().__init__(settings)
        self.weighted = settings is not None and settings.objective == "weighted"

    def clear(self, book: Book) -> Outcome:
        if book.declared_cost is None:
            raise InputError(
                "the least-variance rule needs every bidder's declared cost",
                hint="Use it for a market of subagents, or choose another rule.",
            )
        if book.reserve is not None or book.ramp_mw is not None:
            raise InputError(
                "the least-variance rule takes neither reserve nor ramp limits",
                hint="Take them off this market, or choose another rule.",
            )
        slope = np.zeros_like(book.price) if book.slope is None else book.slope
        lines = np.stack(np.broadcast_arrays(book.price, slope, book.quantity_mw, book.declared_cost))
        _, bidders, replicas, periods, blocks = lines.shape
        by_auction = lines.transpose(2, 3, 1, 4, 0).reshape(replicas * periods, bidders * blocks, 4)
        award_mw, price, short_mw = _clear_all(
            np.ascontiguousarray(by_auction, float),
            np.array(book.demand_mw, float).ravel(),
            float(book.price_cap),
            self.weighted,
        )
        award_mw = award_mw.reshape(replicas, periods, bidders, blocks).transpose(2, 0, 1, 3)
        return _outcome(book, award_mw, price.reshape(replicas, periods), short_mw.reshape(replicas, periods))


def lowest_accepted(book: Book, award_mw: Array) -> Array:
    """The lowest quote at which a seller won, which table 2 pays everyone: [replica, period], or inf."""
    quote = book.price if book.slope is None else book.price + book.slope * award_mw
    return np.where(award_mw > _DUST * np.abs(book.quantity_mw), quote, np.inf).min(axis=(0, 3))


def _outcome(book: Book, award_mw: Array, price: Array, short_mw: Array) -> Outcome:
    nothing = np.zeros_like(short_mw)
    backstop_mw, unserved_mw = (short_mw, nothing) if book.backstop else (nothing, short_mw)
    paid = np.nan_to_num(price)
    sold_mw = ordered_sum(ordered_sum(award_mw, 3), 0)
    return Outcome(
        award_mw=award_mw,
        price=price[..., None],
        paid_price=np.where(ordered_sum(award_mw, 3) != 0, paid, 0.0),
        demand_payment=paid * sold_mw + book.price_cap * backstop_mw,
        backstop_mw=backstop_mw,
        unserved_mw=unserved_mw,
        rent=nothing,
    )


@njit(cache=True)
def _clear_all(lines: Array, demand_mw: Array, cap: float, weighted: bool) -> tuple[Array, Array, Array]:
    auctions, count, _ = lines.shape
    award_mw, price, short_mw = np.zeros((auctions, count)), np.empty(auctions), np.zeros(auctions)
    for auction in range(auctions):
        present = np.flatnonzero(lines[auction, :, 2])
        orders = np.zeros((FIELDS, len(present)))
        for order, place in enumerate(present):
            line = lines[auction, place]
            describe(orders, order, line[0], line[1], line[2], line[3], cap)
        _, price[auction], short_mw[auction] = clear_one(orders, demand_mw[auction], cap, weighted)
        for order, place in enumerate(present):
            award_mw[auction, place] = orders[AWARD, order]
    return award_mw, price, short_mw


@njit(cache=True, error_model="numpy", inline="always")
def describe(
    orders: Array, order: int, price: float, slope: float, quantity_mw: float, cost: float, cap: float
) -> None:
    """Enter the quote `price + slope * q`, for q from 0 to a signed quantity that is not 0."""
    side = 1.0 if quantity_mw > 0 else -1.0
    limit_mw = quantity_mw
    if side > 0 and price + slope * quantity_mw > cap:
        limit_mw = (cap - price) / slope if price < cap else 0.0
    orders[PRICE, order], orders[SLOPE, order], orders[LIMIT, order] = price, slope, limit_mw
    orders[MARGIN, order] = side * (price - cost)
    orders[GRADIENT, order] = side * max(slope, _FLATTEST * (abs(cap) + 1.0) / abs(quantity_mw))


@njit(cache=True, error_model="numpy")
def clear_one(orders: Array, demand_mw: float, cap: float, weighted: bool) -> tuple[float, float, float]:
    """Fill the AWARD row of one auction: (lowest and highest accepted quote or NaN, demand left unmet)."""
    short_mw = _make_feasible(orders, demand_mw)
    if weighted:
        _least_weighted_squares(orders, demand_mw - short_mw)
    elif short_mw == 0:
        _least_variance(orders)
    low, high = np.inf, -np.inf
    for order in range(orders.shape[1]):
        if orders[AWARD, order] > _DUST * abs(orders[LIMIT, order]):
            quote = orders[PRICE, order] + orders[SLOPE, order] * orders[AWARD, order]
            low, high = min(low, quote), max(high, quote)
    if short_mw > 0:
        low, high = min(low, cap), cap
    if high < low:
        return np.nan, np.nan, short_mw
    return min(low, cap), min(high, cap), short_mw


@njit(cache=True, error_model="numpy", inline="always")
def _make_feasible(orders: Array, demand_mw: float) -> float:
    """Move the last solution inside the limits and on to the demand. Returns what cannot be met."""
    gap_mw, free = demand_mw, 0.0
    for order in range(orders.shape[1]):
        limit_mw, award_mw = orders[LIMIT, order], orders[AWARD, order]
        if limit_mw == 0:
            orders[FREE, order] = 0.0
        if orders[FREE, order] == 0 and award_mw != 0:
            award_mw = limit_mw
        orders[AWARD, order] = min(max(award_mw, min(limit_mw, 0.0)), max(limit_mw, 0.0))
        gap_mw -= orders[AWARD, order]
        free += orders[FREE, order]
    for order in range(orders.shape[1]):
        if free > 0 and abs(gap_mw) <= 1e-13 * abs(demand_mw):
            break
        limit_mw, before_mw = orders[LIMIT, order], orders[AWARD, order]
        orders[AWARD, order] = min(max(before_mw + gap_mw, min(limit_mw, 0.0)), max(limit_mw, 0.0))
        if orders[AWARD, order] != before_mw or (free == 0 and gap_mw == 0 and limit_mw != 0):
            gap_mw -= orders[AWARD, order] - before_mw
            orders[FREE, order], free = 1.0, free + 1
    return gap_mw if gap_mw > 1e-12 * abs(demand_mw) else 0.0


@njit(cache=True, error_model="numpy", inline="always")
def _least_variance(orders: Array) -> None:
    """Eq 15-16 by a primal active-set method, which is exact for this convex programme.

    At the least, an order between its limits has the margin `mean + multiplier / gradient`.
    """
    count = orders.shape[1]
    for _ in range(20 + 10 * count):
        mean, multiplier, free = _stationary(orders)
        if free > 1 and _move(orders, mean, multiplier):
            continue
        worst, release = 0.0, -1
        for order in range(count):
            if orders[FREE, order] == 0 and orders[LIMIT, order] != 0:
                gradient, award_mw = orders[GRADIENT, order], orders[AWARD, order]
                rise = gradient * (orders[MARGIN, order] + gradient * award_mw - mean) - multiplier
                gain = -rise if award_mw == min(orders[LIMIT, order], 0.0) else rise
                if gain > max(worst, 1e-12 * abs(gradient) * (abs(mean) + 1)):
                    worst, release = gain, order
        if release < 0:
            return
        orders[FREE, release] = 1.0


@njit(cache=True, error_model="numpy", inline="always")
def _stationary(orders: Array) -> tuple[float, float, int]:
    """The mean margin and the balance's multiplier if the orders at a limit stay there; how many do not."""
    count = free = 0
    first = second = weighted = held = total = 0.0
    for order in range(orders.shape[1]):
        if orders[LIMIT, order] == 0:
            continue
        count += 1
        margin = orders[MARGIN, order] + orders[GRADIENT, order] * orders[AWARD, order]
        total += margin
        if orders[FREE, order] == 0:
            held += margin
        else:
            weight = 1 / orders[GRADIENT, order]
            first, second, weighted = first + weight, second + weight * weight, weighted + weight * margin
            free += 1
    determinant = first * first + (count - free) * second
    if determinant <= 1e-20 * second:  # every margin can move together, and the variance stays
        return total / max(count, 1), (weighted - first * total / max(count, 1)) / second, free
    mean = (first * weighted + held * second) / determinant
    return mean, ((count - free) * weighted - held * first) / determinant, free


@njit(cache=True, error_model="numpy", inline="always")
def _move(orders: Array, mean: float, multiplier: float) -> bool:
    """Step towards the stationary point. True if an order reached a limit first, and is now held there."""
    share, blocked, blocked_mw = 1.0, -1, 0.0
    for order in range(orders.shape[1]):
        if orders[FREE, order] != 0:
            wanted_mw, limit_mw = _wanted(orders, order, mean, multiplier), orders[LIMIT, order]
            allowed_mw = min(max(wanted_mw, min(limit_mw, 0.0)), max(limit_mw, 0.0))
            if allowed_mw != wanted_mw:
                reach = (allowed_mw - orders[AWARD, order]) / (wanted_mw - orders[AWARD, order])
                if reach < share:
                    share, blocked, blocked_mw = max(reach, 0.0), order, allowed_mw
    # The flattest order's step is the least accurate, so it takes up what the others leave.
    flattest, moved_mw = -1, 0.0
    if blocked >= 0:
        moved_mw = blocked_mw - orders[AWARD, blocked]
        orders[AWARD, blocked], orders[FREE, blocked] = blocked_mw, 0.0
    for order in range(orders.shape[1]):
        if orders[FREE, order] != 0:
            step_mw = share * (_wanted(orders, order, mean, multiplier) - orders[AWARD, order])
            orders[AWARD, order] += step_mw
            moved_mw += step_mw
            if flattest < 0 or abs(orders[GRADIENT, order]) < abs(orders[GRADIENT, flattest]):
                flattest = order
    limit_mw = orders[LIMIT, flattest]
    orders[AWARD, flattest] = min(
        max(orders[AWARD, flattest] - moved_mw, min(limit_mw, 0.0)), max(limit_mw, 0.0)
    )
    return blocked >= 0


@njit(cache=True, error_model="numpy", inline="always")
def _wanted(orders: Array, order: int, mean: float, multiplier: float) -> float:
    weight = 1 / orders[GRADIENT, order]
    return (mean + multiplier * weight - orders[MARGIN, order]) * weight


@njit(cache=True, error_model="numpy")
def _least_weighted_squares(orders: Array, demand_mw: float) -> None:
    """Eq 17, as the least sum of `margin**2 * q` over the sellers, after the buyers are served.

    A quote that starts below cost counts as starting at cost, which keeps the sum convex.
    """
    offered_mw = wanted_mw = high = 0.0
    for order in range(orders.shape[1]):
        offered_mw += max(orders[LIMIT, order], 0.0)
        wanted_mw -= min(orders[LIMIT, order], 0.0)
        high = max(high, abs(orders[MARGIN, order]) + 3 * orders[GRADIENT, order] * orders[LIMIT, order])
    bought_mw = min(wanted_mw, max(offered_mw - demand_mw, 0.0))
    low, low_mw, high_mw, target_mw = 0.0, 0.0, offered_mw, demand_mw + bought_mw
    for _ in range(48):
        level, sold_mw = (low + high) / 2, 0.0
        for order in range(orders.shape[1]):
            sold_mw += _sold_at(orders, order, level)
        if sold_mw < target_mw:
            low, low_mw = level, sold_mw
        else:
            high, high_mw = level, sold_mw
    mix = min(max((target_mw - low_mw) / (high_mw - low_mw), 0.0), 1.0) if high_mw > low_mw else 0.0
    for order in range(orders.shape[1]):
        if orders[LIMIT, order] < 0:
            orders[AWARD, order] = orders[LIMIT, order] * bought_mw / wanted_mw
        else:
            orders[AWARD, order] = (1 - mix) * _sold_at(orders, order, low) + mix * _sold_at(
                orders, order, high
            )


@njit(cache=True, error_model="numpy", inline="always")
def _sold_at(orders: Array, order: int, level: float) -> float:
    """The q at which d(margin**2 * q)/dq is level**2."""
    start = max(orders[MARGIN, order], 0.0)
    if orders[LIMIT, order] <= 0 or level <= start:
        return 0.0
    sold_mw = (np.sqrt(start * start + 3 * level * level) - 2 * start) / (3 * orders[GRADIENT, order])
    return min(max(sold_mw, 0.0), orders[LIMIT, order])
