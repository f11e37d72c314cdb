"""Bidders that learn nothing, to measure the learners against."""

from typing import Any

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import Array
from gridbid.policies.base import Game, Policy, Quote, View
from gridbid.policies.menu import Menu

# Costs under the floor keep their order by this share of the price range. Were they all to tie at
# the floor, they would be dispatched pro rata and truthful bidding would not be efficient.
ORDER_KEEPING = 1e-6


class Truthful(Policy):
    """Offers its whole supply curve at marginal cost, except what costs more than the cap."""

    MARKUPS = True

    def quote(self, view: View) -> Quote:
        if self.game.markups:
            return Quote(np.zeros(view.state.shape))
        cost, quantity_mw = view.costs.steps()
        floor, cap = self.game.prices[0], self.game.prices[-1]
        lowest = floor + ORDER_KEEPING * np.clip(cost, 0, cap - floor)
        price = np.minimum(np.maximum(cost, lowest), cap)
        return Quote(
            price, quantity_mw=np.where((cost > cap) & (quantity_mw > 0), 0.0, quantity_mw), at_cost=True
        )


class Random(Policy):
    """Draws a price level and a quantity option uniformly, every day."""

    MARKUPS = True

    def __init__(self, settings: Any, game: Game):
        super().__init__(settings, game)
        self._menu = Menu(game)
        self._purpose = draws.purpose(f"policy/{game.market}")
        self._mean_price = np.full(self._menu.shape, self._menu.prices.mean())

    def quote(self, view: View) -> Quote:
        menu, levels = self._menu, len(self.game.prices)
        draw = draws.uniform(menu.keys, view.day, range(self.game.periods), self._purpose)
        slot, level = np.divmod((draw * (menu.slots * levels)[:, None, None]).astype(np.int64), levels)
        return Quote(menu.prices[level], menu.option(slot), mean_price=self._mean_price)

    def mixture(self) -> Array:
        options, levels = self.game.options, len(self.game.prices)
        each = options / (self._menu.slots * levels)[:, None]
        return np.broadcast_to(each[:, None, None, :, None], (*self._menu.shape, options.shape[1], levels))
