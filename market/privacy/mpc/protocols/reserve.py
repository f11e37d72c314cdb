"""The prices of energy and reserve that clear together, from the summed tables of each node.

Energy and reserve are substitutes to every bidder, so among the prices that clear both there is a lowest pair
(Kelso and Crawford, "Job Matching, Coalition Formation, and Gross Substitutes"). The sealed rule gives that.

1. Half a tick above a reserve price, each cell of a table sells energy from a public threshold on.
2. The servers clear that energy curve, and open nothing of it.
3. They open whether the reserve that is left meets the need, and bisect. The final price decides each answer.
4. At the final reserve price they clear the energy once more, and open its price.

Arrays are [..., node, auction], where an auction is one period of one replica.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import BoolArray, IntArray
from gridbid.core.kernels import njit
from gridbid.market.privacy.masking.curves import BUY, SELL
from gridbid.market.privacy.mpc.protocols.auction import Terms, one_price_unless_congested
from gridbid.market.privacy.mpc.protocols.comparison import as_numbers, negative
from gridbid.market.privacy.mpc.protocols.search import TOTAL_BITS, Feeder, lacking, points_passed
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares, product, stack
from gridbid.market.privacy.mpc.protocols.tables import ALL, ENERGY, FITS, QUOTED, BidTable, by_auction
from gridbid.market.privacy.mpc.protocols.uploads import Uploads

NO_NEED = -1  # in place of a reserve price
_MOST_POINTS = 24  # tried at once


class Prices(NamedTuple):
    """In ticks."""

    energy: IntArray  # [node, auction], and 0 where nothing is traded
    traded: BoolArray  # [auction]
    reserve: IntArray  # [auction]


class _Supply(NamedTuple):
    """Energy at one reserve price, by [..., threshold, node, auction]. All but the first are thirds."""

    half_ticks: IntArray  # rising
    injection: IntArray
    plain: IntArray  # [side, ...]: what is sold, or turned away, and would else be idle
    displacing: IntArray  # [side, ...]: and what would else be held as reserve
    willing: IntArray  # [node, auction]: all that may be held


def find_prices(
    server: Server, uploads: Uploads, terms: Terms, layout: BidTable, need: IntArray
) -> Rounds[Prices]:
    tables = _summed(uploads, terms, layout)
    low, high = np.where(need > 0, 0, NO_NEED), np.where(need > 0, layout.reserve_cap, NO_NEED)
    while (searching := low < high).any():
        probe = (low + high) // 2
        held = yield from _held(server, tables, terms, layout, probe)
        short = yield from negative(server, (held + server.known(terms.slack - need))[searching])
        rises = np.zeros_like(searching)
        rises[searching] = yield from server.open(short)
        low, high = np.where(rises, probe + 1, low), np.where(searching & ~rises, probe, high)

    ticks, traded = yield from _energy_price(server, tables, terms, layout, need, low)
    return Prices(ticks, traded, low)


def lowest_level(server: Server, uploads: Uploads, layout: BidTable, prices: Prices) -> Rounds[IntArray]:
    """[auction]: the lowest level in the book, where minimums give way and so it is the price. Else 0."""
    level, giving_way = np.zeros_like(prices.reserve), (prices.energy < 0).any(0)
    if giving_way.any():
        thirds = (
            (layout.tail(third)[..., QUOTED, :-1] * counted[..., None]).sum(0)
            for _, third, counted in by_auction(uploads)
        )
        quoted = yield from server.reshare(np.sum(list(thirds), 0)[giving_way])
        none_yet = yield from negative(server, quoted.map(np.ravel) - server.known(1))
        level[giving_way] = (yield from server.open(none_yet)).reshape(quoted.shape).sum(-1)
    return level


def stop_at(server: Server, feeder: Feeder, injection: Shares) -> Rounds[Shares]:
    """[point, node, ...]: 1 for each point that a node goes beyond, and else 0."""
    count = yield from points_passed(server, feeder, injection)
    points = np.arange(injection.shape[0]).reshape(-1, *[1] * len(count.shape))
    return (yield from as_numbers(server, (yield from negative(server, server.known(points) - count))))


def chosen(server: Server, passed: Shares, options: Shares) -> Rounds[Shares]:
    """The first of the options that is not `passed`, or else the last."""
    return options[0] + (yield from server.reshare(product(passed, options[1:] - options[:-1]).sum(0)))


def _summed(uploads: Uploads, terms: Terms, layout: BidTable) -> IntArray:
    """This server's third of each node's table: [node, auction, row, column]."""
    total = np.zeros((*terms.demand.shape, *layout.shape), np.int64)
    for rows, third, counted in by_auction(uploads):
        for node, table, counts in zip(terms.node[rows], layout.table(third), counted, strict=True):
            total[node] += table if counts.all() else table * counts[:, None, None]
    return total


def _held(
    server: Server, tables: IntArray, terms: Terms, layout: BidTable, probe: IntArray
) -> Rounds[Shares]:
    """[auction]: the reserve that bidders hold at half a tick above the probe, once energy has cleared."""
    supply, feeder = _supply(server, tables, terms, layout, 2 * probe + 1), _feeder(server, terms)
    # Only what displaces reserve has an odd threshold. There, the surplus of energy goes back to reserve.
    odd, lines = supply.half_ticks % 2, len(terms.parent) > 1
    curves = [supply.injection, supply.willing - supply.displacing.sum(0) + supply.injection * odd]
    stop = yield from _cleared(server, feeder, curves + [server.known(odd).first] * lines)
    if lines:  # one between two prices is full, and what it carries is no surplus
        stop[1] -= yield from server.multiply(stop[2] - stop[2][terms.parent], feeder.low)
    return stop[1].sum(0)


def _energy_price(
    server: Server, tables: IntArray, terms: Terms, layout: BidTable, need: IntArray, reserve: IntArray
) -> Rounds[tuple[IntArray, BoolArray]]:
    """With no trade there is no price, and the threshold would be that of the highest bid to buy."""
    supply = _supply(server, tables, terms, layout, 2 * reserve)
    most_held = supply.willing - np.concatenate([0 * supply.willing[None], supply.displacing[BUY, :-1]])
    ticks = server.known(supply.half_ticks // 2).first
    curves = [supply.injection, ticks, supply.plain[SELL], supply.displacing[SELL], most_held]
    stop = yield from _cleared(server, _feeder(server, terms), curves)
    wanted = (yield from server.reshare(_bought(tables, layout))) + server.known(terms.demand)
    # An offer that displaces reserve sells only if some can be spared, or may fall short.
    kept = np.where(reserve < layout.reserve_cap, need + terms.slack, -1)
    tests = stack([wanted.sum(0), stop[2].sum(0), stop[3].sum(0), stop[4].sum(0) - server.known(kept)])
    some = yield from negative(server, tests * -1)
    buys, plain, displacing, spared = (some[at] for at in range(4))
    spare = yield from server.both(displacing, spared)
    sells = plain ^ spare ^ (yield from server.both(plain, spare))
    traded = (yield from server.open((yield from server.both(buys, sells)))) > 0
    if len(terms.parent) > 1 and not layout.reserve_levels:
        stop[1] = yield from _feeder_price(server, tables, terms, layout)
    opened = yield from server.open((stop[1] * traded).map(np.ravel))
    return opened.reshape(stop[1].shape), traded


def _feeder_price(server: Server, tables: IntArray, terms: Terms, layout: BidTable) -> Rounds[Shares]:
    """With ramps alone, the sealed rule is that of curves, which does not always take the lowest prices.

    The curves gain a level at each end for what must trade. The backstop and purchases at the cap get one of
    their own, as they come after the offers there.
    """
    cells, cap = np.moveaxis(tables[..., ENERGY, FITS], -1, 0), layout.levels + 1
    offers, purchases = np.zeros((2, cap + 2, *cells.shape[1:]), np.int64)
    offers[:cap], purchases[np.r_[1 : cap - 1, cap, cap + 1]] = cells[layout.sells], cells[~layout.sells]
    offers[cap, 0] = server.known(terms.backstop * 2**TOTAL_BITS).first
    demand = server.known(terms.demand).first
    purchases[cap] += demand
    thirds = offers.cumsum(0), _bought(tables, layout) + demand - purchases.cumsum(0) + purchases
    curves = yield from server.reshare(np.stack(thirds))
    injection = curves[0, :-1] - curves[1, 1:] + server.known(terms.slack)
    passed = (yield from lacking(server, _feeder(server, terms), injection))[:, :, None]
    sides, plain = (curves[0, :, :, None], curves[1, :, :, None]), replace(terms, backstop=False)
    passed = yield from one_price_unless_congested(server, *sides, plain, passed)
    rises = yield from as_numbers(server, passed[np.r_[: cap - 1, cap], :, 0])
    return rises.sum(0) + server.known(layout.cost[0])


def _cleared(server: Server, feeder: Feeder, thirds: list[IntArray]) -> Rounds[Shares]:
    """[curve, node, auction]: each curve where the node stops. The first is its injection."""
    curves = yield from server.reshare(np.stack(thirds, 1))
    points = _search_shape(curves.shape[0])[0]
    while curves.shape[0] > 1:
        stretches = curves.map(lambda share: share.reshape(points, -1, *share.shape[1:]))
        passed = yield from stop_at(server, feeder, stretches[:-1, -1, 0])
        curves = yield from chosen(server, passed[:, None, None], stretches)
    return curves[0]


def _search_shape(thresholds: int) -> tuple[int, int]:
    """The points of each stage, and the stages."""
    stages = math.ceil(math.log(thresholds, _MOST_POINTS))
    return next(points for points in range(2, 2 * _MOST_POINTS) if points**stages >= thresholds), stages


def _feeder(server: Server, terms: Terms) -> Feeder:
    limit = terms.limit[:, None] + np.zeros_like(terms.demand)
    return Feeder(terms.parent, server.known(-limit), server.known(limit))


def _bought(tables: IntArray, layout: BidTable) -> IntArray:
    return tables[..., ENERGY, ALL][..., ~layout.sells].sum(-1)


def _supply(server: Server, tables: IntArray, terms: Terms, layout: BidTable, reserve: IntArray) -> _Supply:
    """`reserve` [auction] is the reserve price in half ticks."""
    distinct, which = np.unique(reserve, return_inverse=True)
    found = [_thresholds(layout, each) for each in distinct.tolist()]
    count = pow(*_search_shape(max(len(own) for own, _ in found)))
    half_ticks = np.stack([own[np.arange(count).clip(0, len(own) - 1)] for own, _ in found], 1)[
        :, None, which
    ]
    offered = layout.offered(reserve // 2)
    public = np.stack([places for _, places in found]), which, offered, np.where(layout.sells, SELL, BUY)
    plain, displacing = _cumulated(tables, *public, count).transpose(2, 3, 4, 0, 1)
    at_cap = half_ticks >= 2 * layout.cap
    backstop = at_cap * (np.arange(len(terms.parent)) == 0)[:, None] * terms.backstop
    plain[SELL] += server.known(backstop * 2**TOTAL_BITS).first
    injection = (plain + displacing).sum(0) - _bought(tables, layout)
    injection += server.known(terms.slack - terms.demand * ~at_cap).first
    willing = np.take_along_axis(tables[:, :, 1:], (offered - 1).clip(0)[None, :, None, None], 3).sum((2, 3))
    half_ticks = np.broadcast_to(half_ticks, injection.shape)
    return _Supply(half_ticks, injection, plain, displacing, willing * (offered > 0))


@lru_cache(maxsize=256)
def _thresholds(layout: BidTable, reserve: int) -> tuple[IntArray, IntArray]:
    """The prices, in half ticks, from which cells sell energy, and each cell's place among them."""
    forgone = (reserve - 2 * layout.reserve_step * np.arange(layout.reserve_levels)).clip(0)
    by_cell = 2 * layout.cost[:, None] + np.r_[forgone, 0]
    thresholds, places = np.unique(by_cell, return_inverse=True)
    return thresholds, places.reshape(by_cell.shape)


@njit(cache=True)
def _cumulated(
    tables: np.ndarray,
    places: np.ndarray,
    which: np.ndarray,
    offered: np.ndarray,
    side: np.ndarray,
    count: int,
) -> np.ndarray:
    """[node, auction, displacing, side, threshold]: the cells that inject by then."""
    sums = np.zeros((*tables.shape[:2], 2, 2, count), np.int64)
    for node, auction in np.ndindex(tables.shape[:2]):
        for row in range(len(side)):
            cells, own, before = tables[node, auction, row + 1], places[which[auction], row], 0
            into = sums[node, auction, :, side[row]]
            for column in range(offered[auction]):
                into[1, own[column]] += cells[column] - before
                before = cells[column]
            into[0, own[-1]] += cells[FITS] - before
    for curve in sums.reshape(-1, count):
        for at in range(1, count):
            curve[at] += curve[at - 1]
    return sums
