"""A bid as a table, for an auction in which a capacity or a ramp bounds each bidder.

Lay a bidder's energy blocks along its net output, the cheapest first, and its reserve blocks down from its
capacity. Each MW then has an energy price and a reserve price, and goes to whichever pays it more, as a
paired bid does in Klemperer, "The Product-Mix Auction". The table holds the MW at each pair of prices, so
tables add up as curves do.

    rows      reserve that cannot fit; must sell; at each level, sell and buy; must buy; spare capacity
    columns   what is offered as reserve up to each level; all that fits the capacity; all

Prices are whole ticks above their floors. A tick divides the steps of both grids.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gridbid.core.arrays import BoolArray, IntArray
from gridbid.market.privacy.masking.curves import BUY, SELL, steps
from gridbid.market.privacy.mpc.protocols.shares import Server
from gridbid.market.privacy.mpc.protocols.uploads import Uploads

ENERGY, SPARE = slice(1, -1), -1  # rows
FITS, ALL = -2, -1  # columns
FORCED, QUOTED = range(2)  # the curves of a tail
UNBOUNDED = 2**60  # quanta or ticks


@dataclass(frozen=True)
class BidTable:
    levels: int
    reserve_levels: int  # 0 where no reserve clears with the energy
    energy_step: int  # in ticks
    reserve_step: int
    ramps: bool

    @property
    def products(self) -> int:
        return 2 if self.reserve_levels else 1

    @property
    def shape(self) -> tuple[int, int]:
        return 2 * self.levels + 4, self.reserve_levels + 2

    @property
    def words(self) -> int:
        return self.shape[0] * self.shape[1] + 2 * self.ramps * self.levels

    @property
    def cap(self) -> int:
        return (self.levels - 1) * self.energy_step

    @property
    def reserve_cap(self) -> int:
        return max(self.reserve_levels - 1, 0) * self.reserve_step

    @cached_property
    def cost(self) -> IntArray:
        """[energy row]. What must trade lies so far outside the grid that no reserve price outbids it."""
        beyond = self.ramps * (self.reserve_cap + 1)
        return np.r_[-beyond, np.arange(self.levels).repeat(2) * self.energy_step, self.cap + beyond]

    @cached_property
    def sells(self) -> BoolArray:
        """[energy row]."""
        return np.r_[True, np.tile([True, False], self.levels), False]

    def table(self, words: IntArray) -> IntArray:
        """[..., row, column], from an upload."""
        return words[..., : self.shape[0] * self.shape[1]].reshape(*words.shape[:-1], *self.shape)

    def tail(self, words: IntArray) -> IntArray:
        """[..., 2, level]: with ramps, what must be sold up to each level, and the levels quoted so far."""
        return words[..., self.shape[0] * self.shape[1] :].reshape(*words.shape[:-1], 2, -1)

    def offered(self, margin: IntArray) -> IntArray:
        """How many of the reserve levels lie at or below this many ticks."""
        return (margin // self.reserve_step + 1).clip(0, self.reserve_levels)


def tabulate(
    layout: BidTable,
    energy: IntArray,
    reserve: IntArray,
    capacity: IntArray,
    least: IntArray,
    most: IntArray,
) -> IntArray:
    """[..., word]: the upload for the curves [..., side, level] and [..., level], all in quanta.

    The net award lies from `least` to `most`, and with the reserve it stays within `capacity`.
    """
    sizes = np.abs(steps(energy)).reshape(energy.shape).swapaxes(-1, -2)  # [..., level, side]
    ends = sizes.reshape(*capacity.shape, -1).cumsum(-1).reshape(sizes.shape) - energy[..., BUY:, :1]
    below = (least[..., None, None] - ends + sizes).clip(0, sizes)
    above = (ends - most[..., None, None]).clip(0, sizes)
    free, must_sell = sizes - below - above, below[..., SELL].cumsum(-1)
    must_buy = above[..., BUY].sum(-1, keepdims=True)
    start = -must_buy - free[..., BUY].sum(-1, keepdims=True)
    parts = [start, must_sell[..., -1:], free.reshape(*capacity.shape, -1), must_buy]
    edges, all_reserve = np.concatenate(parts, -1).cumsum(-1), reserve.max(-1, keepdims=True, initial=0)
    top = np.minimum(capacity[..., None], edges[..., -1:] + all_reserve)
    edges = np.concatenate(
        [np.minimum(top - all_reserve, start), edges, np.maximum(top, edges[..., -1:])], -1
    )

    words = np.empty((*capacity.shape, layout.words), np.int64)
    table, fitting = layout.table(words), np.minimum(edges, top)
    table[..., FITS], table[..., ALL] = np.diff(fitting), np.diff(edges)
    held = table[..., :FITS]
    np.subtract(fitting[..., 1:, None], (top - reserve)[..., None, :], held)
    held.clip(0, table[..., FITS, None], held)
    if layout.ramps:
        layout.tail(words)[...] = np.stack([must_sell, sizes.sum(-1).clip(0, 1).cumsum(-1)], -2)
    return words


def table_steps(
    server: Server, third: IntArray, layout: BidTable, member: IntArray, size: IntArray
) -> IntArray:
    """What is not negative in a valid table. `size` is [row, 3]: of all offers, purchases and reserve."""
    table, starts = layout.table(third), np.flatnonzero(np.diff(member, prepend=-1))
    energy, reserve = table[..., ENERGY, :], table[..., :FITS][..., -1:].sum((-2, -1))
    sold, bought = (energy[..., side, ALL].sum(-1) for side in (layout.sells, ~layout.sells))
    totals = np.stack([sold, bought, reserve], -1)
    parts = [
        np.diff(table, prepend=0).reshape(*third.shape[:-1], -1),
        np.diff(layout.tail(third), prepend=0).reshape(*third.shape[:-1], -1),
        table[..., ALL],  # these two keep every sum from overflowing
        totals,
        (energy[..., FITS].sum(-1) - bought)[..., None],  # its capacity lets it buy nothing
        server.known(size[:, None, None]).first - np.add.reduceat(totals, starts)[member - member[0]],
    ]
    return np.concatenate(parts, -1)


def by_auction(uploads: Uploads) -> Iterator[tuple[slice, IntArray, BoolArray]]:
    """Some rows at a time: this server's third [row, auction, word], and what counts [row, auction]."""
    for rows, third in uploads.in_chunks():
        counted = uploads.counted[rows].reshape(len(third), -1)
        yield rows, third.reshape(*counted.shape, -1), counted
