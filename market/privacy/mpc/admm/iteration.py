"""The steps of ADMM that a bidder takes, and that the operator takes on each node's sum.

It solves the sharing problem of Boyd, Parikh, Chu, Peleato and Eckstein ("Distributed Optimization and
Statistical Learning via the Alternating Direction Method of Multipliers", section 7.3), by prices as in
Kraning, Chu, Lavaei and Boyd ("Dynamic Network Energy Management via Proximal Message Passing").

It departs from them twice. The network is one device, so that a round's targets keep every limit and no row
needs scaling. And steps are Halpern's, with restarts (Chen, Sun, Yuan, Zhang and Zhao, "HPR-LP"), since on
flat bids the plain ones circle the answer for hundreds of rounds.
"""

import numpy as np

from gridbid.core.arrays import Array, IntArray
from gridbid.core.kernels import njit
from gridbid.market.privacy.masking.curves import Blocks

_TOLERANCES = 10


class Iterate:
    """Arrays are [row or node, replica, period]. A penalty is money a MWh, for each MW off the target.

    The centre is the target less price / penalty. It is linear in the injections, so the operator can follow
    a node's sum of centres from the node's sum of injections.
    """

    def __init__(self, price: Array, penalty: Array):
        self.penalty, self.centre_mw = penalty, -price / penalty
        self._anchor_mw = self.centre_mw

    def target_mw(self, price: Array) -> Array:
        return self.centre_mw + price / self.penalty

    def aim(self, price: Array, penalty: Array, age: IntArray) -> Array:
        """This round's target. `age` counts the rounds since a restart, which alone changes the penalty."""
        target_mw, self.penalty = self.target_mw(price), penalty
        self.centre_mw = np.where(age == 0, target_mw - price / penalty, self.centre_mw)
        self._anchor_mw = np.where(age == 0, self.centre_mw, self._anchor_mw)
        return target_mw

    def advance(self, gap_mw: Array, age: IntArray) -> None:
        """Into a round of this age, from the last round's injection less its target."""
        anchored_mw = (self._anchor_mw + age * (self.centre_mw + 2 * gap_mw)) / (age + 1)
        self.centre_mw = np.where(age == 0, self.centre_mw + gap_mw, anchored_mw)


def before_the_operator(blocks: Blocks, grid: Array, tolerance: float) -> Blocks:
    """ADMM breaks no tie, but a flat bid at the cap must trade before the backstop sells or load is shed.

    So such a bid gives way by a little more than the stopping rule lets pass.
    """
    at_cap = (blocks.price >= grid[-1]) & (True if blocks.slope is None else blocks.slope == 0)
    margin = _TOLERANCES * tolerance * np.abs(grid).max()
    return blocks._replace(price=blocks.price - at_cap * np.sign(blocks.quantity_mw) * margin)


def respond(blocks: Blocks, price: Array, target_mw: Array, penalty: Array) -> Array:
    """[..., block]: the awards whose sum x minimises cost(x) - price * x + penalty / 2 * (x - target)^2."""
    shape = blocks.price.shape
    slope = np.zeros(shape) if blocks.slope is None else blocks.slope
    bids = (np.array(part, float).reshape(-1, shape[-1]) for part in (*blocks[:2], slope))
    terms = (np.broadcast_to(part, shape[:-1]).flatten() for part in (price, target_mw, penalty))
    return _respond(*bids, *terms).reshape(shape)


@njit(cache=True, error_model="numpy")
def _block_mw(price: float, quantity_mw: float, slope: float, point: tuple[float, int]) -> float:
    """At a point of the supply curve: a marginal cost, and 0 or 1 for just under or over it."""
    low_mw, high_mw = min(quantity_mw, 0.0), max(quantity_mw, 0.0)
    if point <= (price + slope * low_mw, 0):
        return low_mw
    if point >= (price + slope * high_mw, 1):
        return high_mw
    return min(max((point[0] - price) / slope, low_mw), high_mw)


@njit(cache=True, error_model="numpy")
def _respond(
    price: Array, quantity_mw: Array, slope: Array, paid: Array, target_mw: Array, penalty: Array
) -> Array:
    """The curve meets the line x = target + (paid - cost) / penalty. Bracket that between two corners."""
    award_mw, blocks = np.empty(price.shape), price.shape[1]
    for row in range(len(price)):
        low, high, under_mw, over_mw = (-np.inf, 0), (np.inf, 1), -np.inf, np.inf
        for corner in range(4 * blocks):
            block, end, side = corner // 4, corner // 2 % 2, corner % 2
            point = price[row, block] + end * slope[row, block] * quantity_mw[row, block], side
            if quantity_mw[row, block] == 0 or not low < point < high:
                continue
            excess_mw = (point[0] - paid[row]) / penalty[row] - target_mw[row]
            for each in range(blocks):
                excess_mw += _block_mw(price[row, each], quantity_mw[row, each], slope[row, each], point)
            if excess_mw < 0:
                low, under_mw = point, excess_mw
            else:
                high, over_mw = point, excess_mw
        # Beyond its last corner a curve is the same at both ends of the bracket.
        share = under_mw / (under_mw - over_mw) if np.isfinite(under_mw) else 0.0
        for block in range(blocks):
            from_mw = _block_mw(price[row, block], quantity_mw[row, block], slope[row, block], low)
            to_mw = _block_mw(price[row, block], quantity_mw[row, block], slope[row, block], high)
            award_mw[row, block] = from_mw + share * (to_mw - from_mw)
    return award_mw
