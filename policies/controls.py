"""Bidders that learn nothing, to measure the learners against."""

from typing import Any

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import Array
from gridbid.policies.base import Game, Policy, Quote, View
from gridbid.policies.markups import at_cost
from gridbid.policies.menu import Menu


class Truthful(Policy):
    """Offers its whole supply curve at marginal cost, except what costs more than the cap."""

    MARKUPS = True
    USES = ()

    def quote(self, view: View) -> Quote:
        if self.game.markups:
            return Quote(np.zeros(view.state.shape))
        floor, cap = self.game.prices[[0, -1]]
        if self.game.sloped:
            price, slope, quantity_mw = at_cost(*view.costs.curve(), floor, cap, True)
            return Quote(price, None, quantity_mw, slope, at_cost=True)
        cost, quantity_mw = view.costs.steps()
        price, _, quantity_mw = at_cost(cost, 0.0, quantity_mw, floor, cap, False)
        return Quote(price, None, quantity_mw, at_cost=True)


class Random(Policy):
    """Draws a price level and a quantity option uniformly, every day."""

    MARKUPS = True
    USES = ("levels", "options")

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
