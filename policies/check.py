"""Checks a policy against the contract of `gridbid.policies.base`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gridbid.core import draws
from gridbid.core.arrays import AnyArray, Array
from gridbid.core.errors import InputError
from gridbid.policies.base import Feedback, Game, Policy, Quote, View

_ROUNDING = 1e-6  # of an offer, as float32 blocks may add up


def check_quote(quote: Any, policy: Policy, view: View) -> Quote:
    """The quote with every array at its full shape, or an InputError that says what is wrong with it."""
    name, games = f"{type(policy).__name__}.quote", view.quantity_mw.shape[:3]
    if not isinstance(quote, Quote) or quote.price is None:
        returned = "no price" if isinstance(quote, Quote) else type(quote).__name__
        raise InputError(f"it returned {returned}", place=name, hint="Return Quote(price).")
    if quote.quantity_mw is not None and np.ndim(quote.quantity_mw) not in (1, 4):
        hint = "Give it the axes [member, replica, period, block], or [block] alone."
        raise InputError(f"quantity_mw has the shape {np.shape(quote.quantity_mw)}", place=name, hint=hint)
    blocks = () if quote.quantity_mw is None else np.shape(quote.quantity_mw)[-1:]

    def full(field: str, shape: tuple[int, ...]) -> Any:
        values = getattr(quote, field)
        try:
            return None if values is None else np.broadcast_to(values, shape).copy()
        except ValueError:
            hint = f"Give it the shape {shape}: [member, replica, period{', block' * (len(shape) > 3)}]."
            raise InputError(f"{field} has the shape {np.shape(values)}", place=name, hint=hint) from None

    price, quantity_mw, slope = (full(field, games + blocks) for field in ("price", "quantity_mw", "slope"))
    option = full("option", games)
    if option is not None and not _allowed(option, policy.game):
        hint = "Give integers for which game.options[member, option] is true."
        raise InputError("it chose an option that the member does not have", place=name, hint=hint)
    if quantity_mw is not None:
        chosen = np.zeros(games, int) if option is None else option
        _check_blocks(quantity_mw, np.take_along_axis(view.quantity_mw, chosen[..., None], -1)[..., 0], name)
    return Quote(np.asarray(price, float), option, quantity_mw, slope, full("mean_price", games))


def _check_blocks(quantity_mw: Array, whole_mw: Array, name: str) -> None:
    """No market knows what a member has, so it would pay for reserve or permits that do not exist."""
    for side, verb in ((1, "sell"), (-1, "buy")):
        bid_mw, most_mw = np.maximum(side * quantity_mw, 0).sum(-1), np.maximum(side * whole_mw, 0)
        if (over := bid_mw > most_mw * (1 + _ROUNDING) + 1e-9).any():
            problem = f"its blocks {verb} {bid_mw[over][0]:g} MW where it may {verb} {most_mw[over][0]:g}"
            hint = "Keep their sum between 0 and view.quantity_mw[..., option], where option is 0 by default."
            raise InputError(problem, place=name, hint=hint)


def _allowed(option: AnyArray, game: Game) -> bool:
    if option.dtype.kind not in "iu" or option.min() < 0 or option.max() >= game.options.shape[1]:
        return False
    return bool(game.options[np.arange(len(option))[:, None, None], option].all())


def check_policy(policy: type[Policy], settings: Any = None, days: int = 30) -> None:
    """Play a small game, and raise InputError if a run's results would depend on placement or on resuming."""
    settings = policy.Settings() if settings is None else settings
    everyone, name = slice(0, 3), policy.__name__
    together = _play(policy(settings, _game(everyone)), everyone, range(days))
    for member in range(3):
        alone = slice(member, member + 1)
        if not np.array_equal(_play(policy(settings, _game(alone)), alone, range(days)), together[:, alone]):
            hint = "Keep members' rows apart, and draw with gridbid.core.draws from game.keys."
            raise InputError("a member bids differently alone and beside others", place=name, hint=hint)
    first, resumed = policy(settings, _game(everyone)), policy(settings, _game(everyone))
    _play(first, everyone, range(days // 2))
    resumed.restore(first.state())
    if not np.array_equal(_play(resumed, everyone, range(days // 2, days)), together[days // 2 :]):
        hint = "Name all that it learns in STATE."
        raise InputError("it bids differently after a checkpoint", place=name, hint=hint)


@dataclass(frozen=True)
class FlatCosts:
    """One marginal cost for all that a member offers."""

    quantity_mw: Array  # [member, replica, period, option]
    cost_per_mwh: float

    def of(self, share: Array | float) -> Array:
        return self.cost_per_mwh * self.quantity_mw * share

    def steps(self) -> tuple[Array, Array]:
        everything = self.quantity_mw[..., :1]
        return np.full(everything.shape, self.cost_per_mwh), everything

    def curve(self) -> tuple[Array, Array, Array]:
        cost, quantity_mw = self.steps()
        return cost, np.zeros(cost.shape), quantity_mw


def _game(members: slice) -> Game:
    options = np.array([[True, True, True], [True, False, True], [True, False, False]])
    keys, risk = draws.keys_for(0, "check", range(3), range(2)), np.array([0.2, 0.5, 0.9])
    return Game("em", keys[members], 4, np.linspace(20, 60, 5), options[members], 2, risk[members])


def _play(policy: Policy, members: slice, days: range) -> Array:
    """Price takers at random prices. Returns each bid's MW, and price times MW: [day, member, ...]."""
    game, bids = policy.game, []
    games = (*game.keys.shape, game.periods)
    quantity_mw = np.broadcast_to(np.outer([1.0, 2, 3], [1, 0.75, 0.5])[members, None, None], (*games, 3))
    for day in days:
        state = np.full(games, day % 2)
        view = View(day, state, quantity_mw, np.full(games[1:], 4.0), FlatCosts(quantity_mw, 25.0))
        quote = check_quote(policy.quote(view), policy, view)
        bid, offered = quote.price, quote.quantity_mw
        if offered is None:
            option = np.zeros(games, int) if quote.option is None else quote.option
            bid, offered = bid[..., None], np.take_along_axis(quantity_mw, option[..., None], -1)
        price = game.prices[(5 * draws.uniform(game.keys, day, range(game.periods), 0)).astype(int)]
        award_mw = (offered * (1 + np.sign(price[..., None] - bid)) / 2).sum(-1)
        policy.learn(Feedback(day, (price - 25) * award_mw, award_mw, price, 1 - state))
        bids.append(np.stack([offered.sum(-1), (bid * offered).sum(-1)], -1))
    return np.array(bids)
