"""What the hybrid and Exp3-IX share: one mixed strategy for each period, and a reading of the day."""

from typing import Any, Literal, NamedTuple

import numpy as np

from gridbid.core import draws, settings
from gridbid.core.arrays import Array
from gridbid.core.draws import four_uniforms
from gridbid.core.kernels import njit
from gridbid.policies.base import Feedback, Forgone, Game, Policy, Quote, View
from gridbid.policies.menu import Menu


class HedgingSettings(settings.Settings):
    profit: Literal["market", "total"] = "market"
    """Whether a bid is judged by its own market's profit, or by the profit of all markets together."""


class Day(NamedTuple):
    """A member's own knowledge of one day, a row for each member, replica and period."""

    quantity_mw: Array  # [row, slot]
    full_cost: Array  # [row, slot], of the whole quantity
    share: Array  # [row], of the quantity offered that was awarded
    price: Array  # [row]
    paid_price: Array  # [row]
    award_mw: Array  # [row]
    own: Array  # [row]: this market's revenue less expected cost
    rest: Array  # [row]: the rest of the profit, where that counts
    scale: Array  # [row]: the most that the market could pay, less its cost


class Hedging(Policy):
    """A policy without states. `chances` is [member, replica, period, action], by slot and then level."""

    MARKUPS = True
    USES = ("levels", "options")

    def __init__(self, settings: Any, game: Game):
        super().__init__(settings, game)
        self._menu = menu = Menu(game)
        self._actions = menu.slots * len(game.prices)
        self._purpose = draws.purpose(f"policy/{game.market}")
        self._price_of = np.tile(menu.prices, game.options.shape[1])
        self.chances = self._table()
        self.most_profit: Array | None = None  # the most at stake so far, where the member says what was
        uniform = (np.arange(len(self._price_of)) < self._actions[:, None]) / self._actions[:, None]
        self.chances[...] = uniform[:, None, None]

    def quote(self, view: View) -> Quote:
        menu = self._menu
        self._view, self._action, mean_price = view, np.empty(menu.rows, np.int64), np.empty(menu.rows)
        held = (self._rows(self.chances), menu.keys, self._actions, self._price_of)
        _draw(*held, view.day, self._purpose, self._action, mean_price)
        self._slot, level = np.divmod(self._action.reshape(menu.shape), len(menu.prices))
        return Quote(menu.prices[level], menu.option(self._slot), mean_price=mean_price.reshape(menu.shape))

    def mixture(self) -> Array:
        return self._menu.by_option(self.chances.reshape(*self._menu.shape, -1, len(self.game.prices)))

    def _table(self, value: float = 0.0) -> Array:
        return np.full((*self._menu.shape, len(self._price_of)), value, np.float32)

    def _rows(self, table: Array) -> Array:
        return table.reshape(self._menu.rows, -1)

    def _by_slot(self, by_option: Array) -> Array:
        """[row, slot], as the kernels take it."""
        values = np.empty((*self._menu.shape, self.game.options.shape[1]))
        values[...] = by_option
        return self._rows(self._menu.by_slot(values))

    def _cost(self, share: Array | float) -> Array:
        """[row, slot], of a share [row] of each quantity."""
        each = share if isinstance(share, float) else share.reshape(*self._menu.shape, 1)
        return self._by_slot(self._view.costs.of(each))

    def _forgone(self, feedback: Feedback) -> tuple[Forgone, Array, Array]:
        """What each action would have come to [row, action]; the profit that counts, and its scale [row]."""
        assert feedback.forgone is not None and feedback.market_profit is not None
        by_option: Any = feedback.forgone()
        forgone = Forgone._make(self._rows(self._menu.by_slot(each)) for each in by_option)
        most = np.maximum(
            np.abs(forgone.profit).max(1).reshape(self._menu.shape), np.abs(feedback.market_profit)
        )
        self.most_profit = most if self.most_profit is None else np.maximum(self.most_profit, most)
        profit = feedback.profit if self.settings.profit == "total" else feedback.market_profit
        return forgone, self._menu.flat(profit), self.most_profit.reshape(-1)

    def _read(self, feedback: Feedback) -> Day:
        played = np.arange(self._menu.rows), self._slot.reshape(-1)
        quantity_mw, full_cost = self._by_slot(self._view.quantity_mw), self._cost(1.0)
        flat = self._menu.flat
        award_mw, price = flat(feedback.award_mw), flat(feedback.price)
        paid_price = price if feedback.paid_price is None else flat(feedback.paid_price)
        offered = quantity_mw[played]
        share = np.clip(award_mw / np.where(offered == 0, np.inf, offered), 0, 1)
        own = feedback.revenue().reshape(-1) - self._cost(share)[played]
        rest = flat(feedback.profit) - own if self.settings.profit == "total" else np.zeros(len(own))
        scale = _scale(quantity_mw, full_cost, self._menu.slots, self._menu.prices[-1])
        return Day(quantity_mw, full_cost, share, price, paid_price, award_mw, own, rest, scale)


@njit(cache=True)
def softmax(score: np.ndarray, rate: float, out: np.ndarray) -> None:
    top, total = score.max(), 0.0
    for action in range(len(score)):
        out[action] = np.exp(max(rate * (score[action] - top), -60.0))
        total += out[action]
    for action in range(len(score)):
        out[action] /= total


@njit(cache=True)
def _scale(quantity_mw: np.ndarray, full_cost: np.ndarray, slots: np.ndarray, cap: float) -> np.ndarray:
    scale = np.zeros(len(quantity_mw))
    for row in range(len(scale)):
        for slot in range(slots[row // (len(scale) // len(slots))]):
            scale[row] = max(scale[row], abs(cap * quantity_mw[row, slot] - full_cost[row, slot]))
    return scale


@njit(cache=True)
def _draw(
    chances: np.ndarray,
    keys: np.ndarray,
    actions: np.ndarray,
    price_of: np.ndarray,
    day: int,
    purpose: int,
    chosen: np.ndarray,
    mean_price: np.ndarray,
) -> None:
    periods = len(chosen) // keys.size
    for row in range(len(chosen)):
        member, replica = divmod(row // periods, keys.shape[1])
        draw = four_uniforms(keys[member, replica], day, row % periods, purpose, 0)[0]
        total, mean, below = 0.0, 0.0, 0
        for action in range(actions[member]):
            total += chances[row, action]
            mean += chances[row, action] * price_of[action]
            below += total <= draw
        chosen[row] = below if below < actions[member] else np.argmax(chances[row])
        mean_price[row] = mean
