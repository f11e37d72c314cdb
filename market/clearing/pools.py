"""Thousands of sloped orders, cleared as a few pieces of each node's supply and demand curves.

Orders that enter the same rows form a pool, whose curve has a corner wherever one of them starts or ends.
Chords between a few corners stand in for it. Each round cuts the chords that the answer touches, until
all those are pieces of the curve itself. The answer is then that of the orders, and not near it.
"""

from collections.abc import Callable

import numpy as np

from gridbid.core.arrays import AnyArray, IntArray
from gridbid.market.clearing.merit import ORDER, fill
from gridbid.market.clearing.programme import CoupledAuction

CUTS = 4  # a chord is cut into so many
LEAST_ORDERS = 8  # fewer are not worth pooling
TOUCH = 1e-7  # MW

Solver = Callable[[CoupledAuction, AnyArray], bool]


class Pool:
    """Sellers only or buyers only. Buyers are mirrored, so that the curve rises from no trade."""

    def __init__(self, orders: AnyArray, members: IntArray):
        self.members, self.orders = members, orders[members]
        self.side = float(np.sign(self.orders["quantity"][0]))
        self.mw, self.start = self.side * self.orders["quantity"], self.side * self.orders["price"]
        self.end = self.start + self.orders["slope"] * self.mw
        self.corners = np.unique([self.start, self.end])
        self.knots = _cuts(0, len(self.corners) - 1)

    def pieces(self) -> AnyArray:
        """Orders for the flat stretch at each knot and the chord after it."""
        level = self.corners[self.knots, None]
        share = np.clip(
            (level - self.start) / np.where(self.end > self.start, self.end - self.start, 1), 0, 1
        )
        shares = [np.where(level <= self.start, 0, np.where(level >= self.end, 1, share))]
        shares.append(np.where(level >= self.end, 1, shares[0]))
        mw = (np.diff(np.stack(shares, 1).reshape(-1, len(self.mw)), axis=0) * self.mw).sum(1)
        prices, kept = level.repeat(2), np.flatnonzero(mw > 0)
        self.knot_of, self.reach_mw = kept // 2, np.append(0, mw[kept].cumsum())
        self.is_chord = (kept % 2 == 1) & (np.diff(self.knots, append=0)[self.knot_of] > 1)
        pieces = np.full(len(kept), self.orders[0], ORDER)
        pieces["price"], pieces["quantity"] = self.side * prices[kept], self.side * mw[kept]
        pieces["slope"] = np.diff(prices)[kept] / mw[kept]
        return pieces

    def refine(self, net_mw: float) -> bool:
        """Cut the chords that this trade lies on or beside. Says whether there were any."""
        near = (self.reach_mw[:-1] <= abs(net_mw) + TOUCH) & (self.reach_mw[1:] >= abs(net_mw) - TOUCH)
        cuts = [_cuts(*self.knots[at : at + 2]) for at in self.knot_of[near & self.is_chord]]
        self.knots = np.unique(np.concatenate([self.knots, *cuts]))
        return bool(cuts)


def _cuts(first: int, last: int) -> IntArray:
    return np.unique(np.linspace(first, last, CUTS + 1).round().astype(np.int64))


def solve_pooled(auction: CoupledAuction, variables: AnyArray, capacity_row: IntArray, solve: Solver) -> bool:
    """As `solve`, which it calls on smaller auctions with the same rows."""
    orders, count = auction.orders.copy(), len(auction.orders)
    orders["price"] = variables["cost"][:count]  # with any penalty
    shared_row = np.append(capacity_row, 0)[orders["owner"].clip(-1, len(capacity_row))]
    keys = np.column_stack(
        [np.arange(count) >= auction.energy, orders["node"], shared_row, orders["quantity"] > 0]
    )
    _, pool_of, sizes = np.unique(keys, axis=0, return_inverse=True, return_counts=True)
    members = np.split(np.argsort(pool_of, kind="stable"), sizes.cumsum()[:-1])
    pools = [Pool(orders, each) for each in members if len(each) >= LEAST_ORDERS]
    single = np.flatnonzero(sizes[pool_of] < LEAST_ORDERS)
    while True:
        parts = [pool.pieces() for pool in pools]
        stands_for = np.concatenate(
            [single, *(np.full(len(part), pool.members[0]) for pool, part in zip(pools, parts, strict=True))]
        )
        order = np.argsort(stands_for, kind="stable")  # energy stays first
        columns, stands_for = np.concatenate([orders[single], *parts])[order], stands_for[order]
        small = np.concatenate([np.zeros(len(columns), variables.dtype), variables[count:]])
        small["low"][: len(columns)], small["high"][: len(columns)] = (
            columns["quantity"].clip(max=0),
            columns["quantity"].clip(0),
        )
        small["cost"][: len(columns)] = columns["price"]
        if not solve(
            auction._replace(orders=columns, energy=int((stands_for < auction.energy).sum())), small
        ):
            return False
        solved = small[: len(columns)]
        award_mw = np.bincount(stands_for, solved["value"], count).astype(float)
        if not sum(pool.refine(award_mw[pool.members[0]]) for pool in pools):
            break
    earns = np.zeros(count)
    earns[stands_for] = columns["price"] + columns["slope"] * solved["value"] - solved["cost"]
    for pool in pools:
        fill(pool.orders, award_mw[pool.members[0]])
        award_mw[pool.members], earns[pool.members] = pool.orders["award"], earns[pool.members[0]]
    variables["value"][:count], variables["cost"][:count] = (
        award_mw,
        orders["price"] + orders["slope"] * award_mw - earns,
    )
    variables[count:] = small[len(columns) :]
    return True
