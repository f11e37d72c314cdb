"""Numbers each member's own choices from 0, so that a kernel loops over those alone."""

import numpy as np

from gridbid.core.arrays import AnyArray, Array, IntArray
from gridbid.policies.base import Game


class Menu:
    """A member's k-th allowed option is its slot k. A row is one member, replica and period.

    The kernels check no index, so the shapes that they rely on are checked here.
    """

    def __init__(self, game: Game):
        members, replicas = game.keys.shape
        if game.options.shape[:-1] != (members,) or np.shape(game.risk) != (members,):
            raise ValueError(f"'{game.market}' needs options and a risk for each of {members} members")
        if game.options.dtype != bool or not game.options.any(1).all() or not len(game.prices):
            raise ValueError(f"in '{game.market}' each member needs a price and an option that is True")
        self.shape = (members, replicas, game.periods)
        self.rows = members * replicas * game.periods
        self.keys = np.array(game.keys, np.uint64)
        self.prices = np.array(game.prices, float)
        self.slots = game.options.sum(1).astype(np.int64)  # [member]
        self.option_of = np.argsort(~game.options, axis=1, kind="stable")  # [member, slot]
        self._in_order = bool((self.option_of == np.arange(game.options.shape[1])).all())
        self._member = np.arange(members)[:, None, None]

    def flat(self, values: AnyArray, dtype: type = float) -> AnyArray:
        """A copy of [member, replica, period] as [row]."""
        if np.shape(values) != self.shape:
            raise ValueError(f"expected [member, replica, period] {self.shape}, not {np.shape(values)}")
        return np.array(values, dtype, order="C").reshape(-1)

    def option(self, slot: IntArray) -> IntArray:
        """The options in these slots, [member, replica, period]."""
        return slot if self._in_order else self.option_of[self._member, slot]

    def by_slot(self, by_option: Array) -> Array:
        """Reorder the fourth axis, from options to slots."""
        return self._take(by_option, self.option_of)

    def by_option(self, by_slot: Array) -> Array:
        """Reorder the fourth axis, from slots to options."""
        return self._take(by_slot, np.argsort(self.option_of, axis=1))

    def _take(self, values: Array, order: IntArray) -> Array:
        if self._in_order:
            return values
        members, replicas, periods, slots = values.shape[:4]
        first = slots * np.arange(members * replicas * periods).reshape(members, -1, 1)
        # Whole rows at once, which is several times faster than take_along_axis.
        rows = values.reshape(first.size * slots, -1).take(first + order[:, None], 0)
        return rows.reshape(values.shape)
