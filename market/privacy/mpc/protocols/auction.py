"""An auction on shares: the price is opened, and every award stays shared.

An upload is a bidder's curve (`masking.curves`) with its two sides end to end. Arrays are
[row or node, replica, period, ...], in quanta.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from gridbid.core.arrays import IntArray
from gridbid.market.privacy.mpc.protocols.comparison import as_numbers, every, negative
from gridbid.market.privacy.mpc.protocols.search import (
    GUARD,
    TOTAL_BITS,
    Feeder,
    fraction,
    lacking,
    points_passed,
    pro_rata,
)
from gridbid.market.privacy.mpc.protocols.shares import Rounds, Server, Shares, concatenate, stack
from gridbid.market.privacy.mpc.protocols.uploads import Uploads

NO_TRADE = -1  # in place of a price level


@dataclass(frozen=True)
class Terms:
    """What is public of one call."""

    node: IntArray  # [row]
    parent: IntArray  # [node]
    limit: IntArray  # [node]: of the line to its parent, and 0 at the root
    demand: IntArray  # [node, replica, period]: bought at any price up to the cap
    slack: IntArray  # [replica, period]: a shortfall so small is rounding, and moves no price
    backstop: bool
    highest_offer: bool  # whether that sets the price when the backstop sells


class Price(NamedTuple):
    level: IntArray  # [node, replica, period]
    short: Shares | None  # [replica, period]: whether the backstop sells, where that moves the price


class Awards(NamedTuple):
    net: Shares  # [row, replica, period]
    injection: Shares  # [node, replica, period], with the demand that is served, times GUARD
    sold: Shares | None  # as `net`, before purchases are taken off


def curve_steps(server: Server, curves: Shares, member: IntArray, size: IntArray) -> Shares:
    """What is not negative in a valid curve: every step, and what its member leaves of its size [row]."""
    levels, starts = curves.shape[-1] // 2, np.flatnonzero(np.diff(member, prepend=-1))

    def linear(share: IntArray) -> IntArray:
        steps = np.empty((*share.shape[:-1], 2 * levels + 2), np.int64)
        steps[..., 0], steps[..., -3] = share[..., 0], share[..., -1]
        np.subtract(share[..., 1:levels], share[..., : levels - 1], steps[..., 1:levels])
        np.subtract(share[..., levels:-1], share[..., levels + 1 :], steps[..., levels:-3])
        steps[..., -2:] = -np.add.reduceat(share[..., levels - 1 : levels + 1], starts)[member - member[0]]
        return steps

    steps = curves.map(linear)
    steps[..., -2:] += server.known(size[:, None, None, None])
    return steps


def find_price(server: Server, totals: Shares, terms: Terms) -> Rounds[Price]:
    """The lowest level at which each node's market clears, from the summed curves of its bidders."""
    by_level = totals.map(lambda share: np.moveaxis(share, -1, 0))
    levels = by_level.shape[0] // 2
    offered, wanted = by_level[:levels], by_level[levels:] + server.known(terms.demand)
    bounds = terms.limit[:, None, None]
    feeder = Feeder(terms.parent, server.known(-bounds), server.known(bounds))
    slack = server.known(terms.slack)
    passed, short = (yield from lacking(server, feeder, offered[:-1] - wanted[1:] + slack)), None
    if terms.highest_offer:
        # Whether the backstop sells, whether anyone offers, and at which levels more is yet to come.
        tests = [offered[-1:] - wanted[-1:] + slack, offered[-1:] * -1, offered[:-1] - offered[-1:]]
        bits = yield from negative(server, concatenate(tests))
        short, moved = bits[0, 0], (yield from server.both(bits[0], bits[1]))
        passed ^= yield from server.both(moved, server.negated(bits[2:]))
    if terms.backstop and terms.demand.any(0).all():
        return Price((yield from server.open(passed)).sum(0, dtype=np.int64), short)
    # With no trade there is no price, and the level would be that of the highest bid to buy.
    sides = stack([offered.sum(1), wanted.sum(1)])
    sides[0, -1] += server.known(int(terms.backstop))
    some = yield from negative(server, sides * -1)
    none = yield from every(server, server.negated((yield from server.both(some[0], some[1]))))
    traded = server.negated(none)
    told = concatenate([passed, traded.map(lambda share: np.broadcast_to(share, (1, *passed.shape[1:])))])
    opened = yield from server.open((yield from server.both(told, traded)))
    return Price(opened.sum(0, dtype=np.int64) + NO_TRADE, short)


def find_awards(server: Server, uploads: Uploads, terms: Terms, price: Price, gross: bool) -> Rounds[Awards]:
    """Bids at the price share what is left pro rata, offers before purchases, as under sealed bids."""
    top, node, level = uploads.shape[3] // 2 - 1, terms.node, price.level.clip(0)
    traded = price.level != NO_TRADE
    places = [(level - 1).clip(0), level, top + 1 + level, top + 1 + (level + 1).clip(0, top)]
    places += [np.full_like(level, 2 * top + 1)] * terms.highest_offer
    points = uploads.at(np.stack(places, -1), node) * traded[node][..., None]
    sold_below, bought = points[..., 0] * (level > 0)[node], points[..., 2]
    offers, purchases = points[..., 1] - sold_below, bought - points[..., 3] * (level < top)[node]
    rows = stack([sold_below - bought, offers, purchases])

    nodes = rows.map(lambda share: _by_node(share, node, len(terms.parent)))
    demand = terms.demand * traded
    nodes += server.known([-demand, 0 * demand, demand * (level == top)])
    nodes *= GUARD
    feeder = _feeder_at(server, terms, level)
    all_offers = nodes[0] + nodes[1]
    all_offers[0] += server.known((terms.backstop & (level[0] == top)) * GUARD * 2**TOTAL_BITS)
    buyers_give_way = yield from points_passed(server, feeder, all_offers[None])

    # Nodes and rows take the same turn, in one round.
    turn = concatenate([buyers_give_way, buyers_give_way[node]])
    start, first, second = (concatenate([nodes[part], rows[part]]) for part in range(3))
    moves = yield from server.multiply(turn, stack([first, second - first]))
    start, width, count = start + moves[0], first + moves[1], len(terms.parent)
    digits, injection = yield from fraction(server, feeder, start[:count], width[:count])
    moved = yield from pro_rata(server, width[count:], digits if count == 1 else digits[:, node])
    net, sold = start[count:] + moved, None
    if gross:
        sold = sold_below + moved + (yield from server.multiply(turn[count:], offers - moved))
    if price.short is not None:  # the price fell, but only bids at the cap are served
        short = yield from as_numbers(server, price.short)
        net += yield from server.multiply(short, points[..., 3] - points[..., 4])
    return Awards(net, injection, sold)


def levels_asked(uploads: Uploads, terms: Terms, level: IntArray, sold: Shares) -> Shares:
    """[row, replica, period]: the sum over the quanta sold of the level at which each was offered."""
    levels = uploads.shape[3] // 2
    asked = sold * level[terms.node]
    for rows, curves in uploads.in_chunks():
        cheaper = np.arange(levels) < (level[terms.node[rows]] * uploads.counted[rows])[..., None]
        asked[rows] -= (curves[..., :levels] * cheaper).sum(-1)
    return asked


def _by_node(rows: IntArray, node: IntArray, nodes: int) -> IntArray:
    return np.stack([rows[:, node == each].sum(1) for each in range(nodes)], 1)


def _feeder_at(server: Server, terms: Terms, level: IntArray) -> Feeder:
    """A line between two prices is full, towards the higher."""
    limit, rise = GUARD * terms.limit[:, None, None], level[terms.parent] - level
    bounds = np.where(rise > 0, limit, -limit), np.where(rise < 0, -limit, limit)
    return Feeder(terms.parent, *map(server.known, bounds))
