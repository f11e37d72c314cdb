"""The operator's steps: from the opened sums to the next prices, the next penalty, and when to stop.

Arrays are [node, replica, period] or [replica, period]. No auction's figures enter another's.
"""

from dataclasses import replace

import numpy as np

from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray, ordered_sum
from gridbid.market.book import Book, Outcome, Rule
from gridbid.market.privacy.mpc.admm.iteration import Iterate
from gridbid.market.privacy.mpc.admm.parameters import AdmmParameters

TOTALS = ("price", "demand_payment", "backstop_mw", "unserved_mw", "rent", "flow_mw", "dc_flow_mw", "loss_mw")
_REACH = 30  # no price goes beyond this many times the largest valid bid
_LEAST_PRICE = 0.01  # of that bid: the scale of a price near zero
_FIRST_PENALTY = 0.3  # of the price, for a bidder's share of the demand
_PENALTY_RANGE = 1e6  # either way from the first
# HPR-LP's reasons to restart: the residual has fallen far, or a little and rises again, or it has been long.
_FAR, _LITTLE, _LONG = 0.2, 0.8, 0.2


def _times(matrix: AnyArray, values: AnyArray) -> AnyArray:
    """Along the first axis of `values`, in an order that its other axes do not change."""
    total = np.zeros((len(matrix), *values.shape[1:]))
    for column, own in zip(matrix.T, values, strict=True):
        total += column[:, None, None] * own
    return total


def gap_at_nodes(parameters: AdmmParameters, sums: IntArray, target_mw: Array) -> Array:
    """Injections less targets, as far as the opened sums tell. What they do not tell loads no line."""
    return _times(parameters.inverse, sums * parameters.quantum_mw - _times(parameters.factors, target_mw))


class Pricing:
    """One call's auctions. Each is `open` until its own residuals are small, and then keeps its outcome."""

    def __init__(self, parameters: AdmmParameters, rule: Rule, book: Book, last_price: Array):
        """`book` has the demand and no bids."""
        assert parameters.grid is not None
        self.parameters, self._rule, self._book = parameters, rule, book
        floor, cap = parameters.grid[[0, -1]]
        self._widest, shape = max(abs(floor), abs(cap)), book.demand_mw.shape
        self.start_price = np.where(np.isnan(last_price), (floor + cap) / 2, last_price.clip(floor, cap))
        share_mw = np.where(book.demand_mw > 0, book.demand_mw, 1.0) / len(parameters.node)
        self.penalty = self._first_penalty = _FIRST_PENALTY * self._scale(self.start_price) / share_mw
        self._iterate = Iterate(self.start_price, self.penalty / parameters.rows_at)
        self.open: BoolArray = np.ones(shape, bool)
        self.age, self.rounds = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        self.converged = np.zeros(shape, bool)
        self.forced = np.zeros(shape, bool)  # something that must flow could not
        self.residual_mw, self._at_restart_mw = np.zeros(shape), np.zeros(shape)
        self._volume_mw = book.demand_mw  # or with none, the largest residual so far
        self._unseen_mw = np.zeros(shape)  # how far bidders have traded places, with no flow, since a restart
        self.price = np.zeros(self._iterate.centre_mw.shape)
        self.totals: dict[str, Array] = {}  # of the outcome whose awards are the targets
        self._clear()
        self.target_mw = self._iterate.aim(self.price, self._iterate.penalty, self.age)
        self._restarted: AnyArray = np.stack([self.price, self.target_mw])

    def hear(self, sums: IntArray) -> None:
        """From a round's sums [sum, replica, period]. The last is the bidders' distance from target."""
        parameters, was_open = self.parameters, self.open
        gap_mw = gap_at_nodes(parameters, sums[:-1], self.target_mw) * was_open
        # The flows count too, since a bidder that is left out, or lies, sends no true distance.
        residual_mw = np.maximum(sums[-1] * parameters.quantum_mw, np.abs(gap_mw).max(0))
        self._unseen_mw += (residual_mw - ordered_sum(np.abs(gap_mw), 0)).clip(0)
        self.rounds += was_open
        self._volume_mw = np.where(
            self._book.demand_mw > 0, self._volume_mw, np.maximum(self._volume_mw, residual_mw)
        )
        self.converged |= was_open & self._is_small(residual_mw)
        self.open = was_open & ~self.converged & (self.rounds < parameters.privacy.admm_rounds)
        self.age = np.where(self._restarts(residual_mw), 0, self.age + 1)
        self.residual_mw = np.where(was_open, residual_mw, self.residual_mw)
        if self.open.any():
            self._iterate.advance(gap_mw, self.age)
            self._clear()
            self._aim()

    def _scale(self, price: Array) -> Array:
        return np.maximum(np.abs(price), _LEAST_PRICE * self._widest)

    def _is_small(self, residual_mw: Array) -> BoolArray:
        """Boyd et al., section 3.3. Residual x penalty bounds how far a marginal cost is from its price."""
        parameters, tolerance = self.parameters, self.parameters.privacy.admm_tolerance
        beyond_mw = residual_mw - len(parameters.node) * parameters.quantum_mw
        price = self._scale(np.abs(self.price).max(0).clip(0, self._widest))
        small = (beyond_mw <= tolerance * self._volume_mw) & (beyond_mw * self.penalty <= tolerance * price)
        return small & (self.rounds > 1)  # so who falls silent after one upload is out of every auction

    def _restarts(self, residual_mw: Array) -> BoolArray:
        self._at_restart_mw = first_mw = np.where(self.age == 0, residual_mw, self._at_restart_mw)
        stalled = (residual_mw < _LITTLE * first_mw) & (residual_mw > self.residual_mw)
        due = (residual_mw < _FAR * first_mw) | stalled | (self.age >= _LONG * (self.rounds - 1))
        return due & (self.age > 0)

    def _aim(self) -> None:
        """At a restart, the penalty goes half way to how far prices have moved for each MW since the last."""
        rows_at, restarts = self.parameters.rows_at, self.open & (self.age == 0)
        now = self.price, self._iterate.target_mw(self.price)
        moved, moved_mw = (np.abs(new - old) for new, old in zip(now, self._restarted, strict=True))
        by_price_mw = ordered_sum(moved * rows_at, 0) / self.penalty
        by_target_mw = (
            ordered_sum(moved_mw, 0) + self._unseen_mw + self.residual_mw + self.parameters.quantum_mw
        )
        penalty = self.penalty * np.sqrt((by_price_mw / by_target_mw).clip(0.1, 10))
        penalty = penalty.clip(self._first_penalty / _PENALTY_RANGE, self._first_penalty * _PENALTY_RANGE)
        self.penalty = np.where(restarts, penalty, self.penalty)
        self._restarted = np.where(restarts, now, self._restarted)
        self._unseen_mw *= ~restarts
        target_mw = self._iterate.aim(self.price, self.penalty / rows_at, self.age)
        self.target_mw = np.where(self.open, target_mw, self.target_mw)

    def _clear(self) -> None:
        """The network's proximal step is a sealed auction in which each node bids one straight line.

        So the market's own rule deals with the demand, the backstop, shedding, DC lines and phase shifts.
        """
        at, reach = self.open, _REACH * self._widest
        centre_mw, slope = self._iterate.centre_mw[:, at], self._iterate.penalty[:, at]
        outcome = self._rule.clear(_lines(self._book, at, centre_mw, slope, reach))
        self.price = self.price.copy()
        self.price[:, at] = node_price = slope * (ordered_sum(outcome.award_mw, 3)[..., 0] - centre_mw)
        furthest = np.fmax.reduce(np.abs(np.hstack([node_price.T, outcome.price[:, 0]])), 1)
        self.forced[at] = furthest > 0.99 * reach
        # The rule names no price on an island without flows, where bidders may yet trade within a node.
        nearest = self.parameters.nearest_node
        stand_in = np.where(nearest < 0, np.nan, node_price.T[:, None, nearest])
        self._keep(replace(outcome, price=np.where(np.isnan(outcome.price), stand_in, outcome.price)))

    def _keep(self, outcome: Outcome) -> None:
        for name in TOTALS:
            if (values := getattr(outcome, name)) is not None:
                kept = self.totals.setdefault(name, np.zeros((*self.open.shape, *values.shape[2:])))
                kept[self.open] = values[:, 0]


def _lines(book: Book, at: BoolArray, centre_mw: Array, slope: Array, reach: float) -> Book:
    """For each auction `at`, each node's line from -reach to reach, as an offer and a purchase.

    A third block of no weight makes `reach` the highest bid, to which the rule cuts a penalty's price.
    """
    price = [-slope * centre_mw, -slope * centre_mw, np.full(slope.shape, reach)]
    offered_mw, wanted_mw = (centre_mw + reach / slope).clip(min=0), (centre_mw - reach / slope).clip(max=0)
    parts = price, [offered_mw, wanted_mw, np.full(slope.shape, -1e-100)], [slope, slope, 0 * slope]
    prices, quantity_mw, slopes = (np.stack(blocks, -1)[:, :, None] for blocks in parts)
    return replace(
        book, price=prices, quantity_mw=quantity_mw, slope=slopes, demand_mw=book.demand_mw[at, None]
    )
