"""A firm's supply curve: the sales of all its assets in merit order. It serves a policy as its `Costs`."""

from functools import cached_property

import numpy as np

from gridbid.actors.participants.portfolio.bids import BidBlocks, must_run, sold_before
from gridbid.assets.fleet import Stack
from gridbid.core.arrays import Array, BoolArray, IntArray, ordered_sum
from gridbid.market.units import apart, by_member, side_by_side

_CRUMB = 1e-9  # of a firm's capacity


class FirmSupply:
    def __init__(self, stack: Stack, units: int, shares: Array):
        """`shares` [option] of its capacity may be offered. What must run is in every option."""
        self.stack, self.units = stack, units
        self.sales_mw = np.maximum(stack.quantity_mw, 0.0)
        self.whole_mw = by_member(ordered_sum(self.sales_mw, 3), units)
        self.options_mw = self.whole_mw[..., None] * shares
        self.must_mw = None if stack.min_mw is None else must_run(stack.quantity_mw, stack.min_mw)
        if self.must_mw is not None and len(shares) > 1:
            self.options_mw = np.maximum(self.options_mw, self._least_mw[..., None])

    def of(self, share: Array | float) -> Array:
        cost, slope, size_mw = (each[..., None, :] for each in self.curve())
        mw = np.clip((self.options_mw * share)[..., None] - sold_before(size_mw), 0, size_mw)
        return ordered_sum((cost + slope * mw / 2) * mw, -1)

    def steps(self) -> tuple[Array, Array]:
        cost, slope, size_mw = self.curve()
        return cost + slope * size_mw / 2, size_mw

    def curve(self) -> tuple[Array, Array, Array]:
        return self._sorted

    @cached_property
    def mean_cost(self) -> Array:
        """[member, replica, period], over all its blocks by their MW."""
        stack, mw = self.stack, np.abs(self.stack.quantity_mw)
        money = by_member(
            ordered_sum((stack.cost_per_mwh + stack.slope * stack.quantity_mw / 2) * mw, 3), self.units
        )
        return money / np.maximum(by_member(ordered_sum(mw, 3), self.units), 1e-12)

    def offering(self, offered_mw: Array) -> Array:
        """The blocks' quantities when a member offers `offered_mw` [member, replica, period], the
        cheapest."""
        left_mw = offered_mw.repeat(self.units, 0)[..., None] - self._before_mw
        kept_mw = np.clip(left_mw, 0.0 if self.must_mw is None else self.must_mw, self.sales_mw)
        return kept_mw + np.minimum(self.stack.quantity_mw, 0.0)

    def filled(
        self, price: Array, slope: Array, size_mw: Array, at_cost: BidBlocks, truthful: bool | BoolArray
    ) -> BidBlocks:
        """A policy's own blocks [member, replica, period, quoted], filled in their order from the cheapest
        assets.

        Each asset's block is cut where a quoted one ends. Purchases, and what must run but was left out of
        the quote, stay as in `at_cost`. So does all of a bid where it is `truthful` [member, replica,
        period].
        """
        starts = sold_before(size_mw)
        price, slope, starts, ends = (
            each.repeat(self.units, 0)[..., None, :] for each in (price, slope, starts, starts + size_mw)
        )
        before_mw = self._before_mw[..., None]
        first_mw = np.maximum(before_mw, starts)
        mw = np.minimum(before_mw + self.sales_mw[..., None], ends) - first_mw
        mw = np.where(mw > _CRUMB * self.whole_mw.repeat(self.units, 0)[..., None, None], mw, 0.0)
        left_out_mw = 0.0 if self.must_mw is None else np.maximum(self.must_mw - ordered_sum(mw, -1), 0.0)
        rest_mw = np.where(left_out_mw > 1e-9, left_out_mw, np.minimum(at_cost.quantity_mw, 0.0))
        if truthful is not False:
            by_row = np.repeat(truthful, self.units, 0)[..., None]
            mw, rest_mw = mw * ~by_row[..., None], np.where(by_row, at_cost.quantity_mw, rest_mw)
        quoted = (price + slope * (first_mw - starts), np.broadcast_to(slope, mw.shape), mw)
        joined = (
            np.concatenate([own, rest[..., None]], -1).reshape(*mw.shape[:3], -1)
            for own, rest in zip(quoted, (*at_cost[:2], rest_mw), strict=True)
        )
        price, slope, mw = joined
        return BidBlocks(price, slope * (mw != 0), mw)

    @cached_property
    def _least_mw(self) -> Array:
        assert self.must_mw is not None
        return by_member(ordered_sum(self.must_mw, 3), self.units)

    @cached_property
    def _order(self) -> IntArray:
        """What must run comes first, and what sells nothing last."""
        stack = self.stack
        rank = np.where(self.sales_mw > 0, stack.cost_per_mwh + stack.slope * self.sales_mw / 2, np.inf)
        if self.must_mw is not None:
            rank = np.where(
                (self.must_mw > 0) & (self.must_mw >= self.sales_mw * (1 - _CRUMB)), -np.inf, rank
            )
        return np.argsort(side_by_side(rank, self.units), axis=-1, kind="stable")

    @cached_property
    def _sorted(self) -> tuple[Array, Array, Array]:
        parts = (self.stack.cost_per_mwh, self.stack.slope, self.sales_mw)
        cost, slope, size_mw = (
            np.take_along_axis(side_by_side(each, self.units), self._order, -1) for each in parts
        )
        return cost, slope, size_mw

    @cached_property
    def _before_mw(self) -> Array:
        """Where each block starts on its firm's curve."""
        before_mw = np.empty(self._order.shape)
        np.put_along_axis(before_mw, self._order, sold_before(self._sorted[2]), -1)
        return apart(before_mw, self.units)
