"""Best responses in a plain energy auction: one zone, one block a bidder, prices on common levels.

A bid at a level then meets just two sums, the rivals' MW below that level and their MW at it.
With few rivals every pair of sums is enumerated. With many, they are drawn.
"""

import math
from functools import reduce

import numpy as np

from gridbid.analysis.equilibrium.gains import Found
from gridbid.analysis.equilibrium.replay import DayReplay, LearnedGame, stacked
from gridbid.core.arrays import Array, BoolArray
from gridbid.market.auction import Auction
from gridbid.market.clearing.rules import PayAsBid, Uniform

_SHORT_MW = 1e-9  # supply within this of demand meets it
_MOST_CASES = 40_000  # for one bidder: six of the paper's alliances, but not seven
_ROWS_AT_ONCE = 256
_BATCHES = 8
_BIDS_A_BATCH = 2000  # bidders x rows


def is_plain(learned_game: LearnedGame) -> bool:
    probe = learned_game.probe
    book, settings, scripts = probe.book, probe.auction.settings, probe.energy
    if learned_game.others.groups or any(
        script.strategy is None or script.strategy.chances is None for script in scripts
    ):
        return False
    options = np.concatenate([script.last.option for script in scripts])
    quoted_mw = np.take_along_axis(probe.quantity_mw(), options[..., None], 3)
    return (
        type(probe.auction) is Auction
        and type(probe.rule) in (Uniform, PayAsBid)
        and not (settings.network or learned_game.ramps or book.reserve or settings.backstop_price != "cap")
        and all(np.array_equal(script.game.prices, scripts[0].game.prices) for script in scripts)
        and scripts[0].game.prices[-1] == book.price_cap
        and np.array_equal(book.quantity_mw, quoted_mw)
        # An option that buys shows as one of 0 MW that has a cost or a saving.
        and not probe.cost(np.zeros(probe.quantity_mw().shape)).any()
    )


def is_enumerable(learned_game: LearnedGame) -> bool:
    """Few enough cases, in a game that is the same in every replica and on every day."""
    cases = np.sort(1 + 2 * learned_game.allowed(learned_game.energy)[..., 0].sum(1))[1:]
    if np.log(cases).sum() > math.log(_MOST_CASES):
        return False
    probe, seen = learned_game.probe, []
    for batch in range(1, 6):
        probe.play(batch)
        quantity_mw = probe.quantity_mw()
        seen.append(
            np.concatenate([quantity_mw.transpose(1, 2, 0, 3).reshape(2, -1), probe.book.demand_mw], 1)
        )
    return bool((np.concatenate(seen) == seen[0][0]).all())


def enumerated(learned_game: LearnedGame) -> Found:
    replay = DayReplay(learned_game, 1, _ROWS_AT_ONCE)
    replay.play(0)
    quantity_mw, demand_mw = replay.quantity_mw()[:, 0], replay.book.demand_mw[0]
    chances, allowed = _chances(learned_game), learned_game.allowed(learned_game.energy)
    bidders = range(len(chances))
    sums = [_sums(quantity_mw[bidder][:, allowed[bidder, :, 0]]) for bidder in bidders]
    odds = [_odds(chances[bidder][:, :, allowed[bidder, :, 0]]) for bidder in bidders]
    fills = []
    for bidder in bidders:
        below, level = reduce(
            _added, sums[:bidder] + sums[bidder + 1 :], np.zeros((2, 1, learned_game.periods))
        )
        fills.append(_fill(quantity_mw[bidder], (demand_mw - below)[..., None], level[..., None]))
    cost = _costs(replay, stacked([share[None] for share, _ in fills]))
    payoff = np.empty(chances.shape)
    for bidder, (share, met) in enumerate(fills):
        outcomes = np.stack([met, share * met, cost[bidder, : len(share)]], -1)
        expected = _expected(outcomes, odds[:bidder] + odds[bidder + 1 :], chances.shape[1:])
        payoff[bidder] = _payoff(replay, quantity_mw[bidder], *np.moveaxis(expected, -1, 0))
    profit = (chances * payoff).sum((3, 4))
    return Found(np.array(bidders), profit, np.maximum(_best(payoff, allowed) - profit, 0)[None])


def drawn(learned_game: LearnedGame, effort: float, replicas: int | None) -> Found:
    """Each batch values the responses that the other batches chose."""
    bidders = len(learned_game.bidders)
    rows = max(1, int(effort * _BIDS_A_BATCH / bidders))
    replicas = min(learned_game.replicas, replicas or max(3, rows // 16))
    replay = DayReplay(learned_game, replicas, max(1, rows // replicas))
    batches = _BATCHES if bidders * replicas <= effort * _BIDS_A_BATCH else _BATCHES // 2
    payoffs = [_drawn_payoff(replay, batch).astype(np.float32) for batch in range(batches)]
    chances, allowed = _chances(learned_game)[:, :replicas], learned_game.allowed(learned_game.energy)
    total = sum(payoffs, np.zeros(chances.shape))
    gain = np.empty((batches, *chances.shape[:3]))
    for batch, payoff in enumerate(payoffs):
        choice = _by_action(total - payoff, allowed).argmax(3, keepdims=True)
        valued = np.take_along_axis(payoff.reshape(*choice.shape[:3], -1), choice, 3)[..., 0]
        gain[batch] = valued - (chances * payoff).sum((3, 4))
    profit = (chances * total).sum((3, 4)) / batches
    return Found(np.arange(bidders), profit, gain, _best(total, allowed) / batches - profit)


def _drawn_payoff(replay: DayReplay, batch: int) -> Array:
    replay.play(batch)
    book, quantity_mw, prices = replay.book, replay.quantity_mw(), replay.energy[0].game.prices
    met, marginal, cost = np.empty((3, len(prices), *quantity_mw.shape))
    for level, price in enumerate(prices):
        below, at = (book.quantity_mw * where for where in (book.price < price, book.price == price))
        left_mw = book.demand_mw[..., None] - (below.sum(0) - below)
        share, met[level] = _fill(quantity_mw, left_mw, at.sum(0) - at)
        marginal[level], cost[level] = share * met[level], replay.cost(share)
    parts = (np.moveaxis(part, 0, -1) for part in (met, marginal, cost))
    return replay.by_replica(_payoff(replay, quantity_mw, *parts))


def _fill(own_mw: Array, left_mw: Array, level_mw: Array) -> tuple[Array, BoolArray]:
    """The share awarded at a level, of the demand that cheaper rivals left, and whether that meets it."""
    offered_mw = level_mw + own_mw
    return np.clip(left_mw / np.maximum(offered_mw, _SHORT_MW), 0, 1), offered_mw >= left_mw - _SHORT_MW


def _payoff(replay: DayReplay, own_mw: Array, met: Array, marginal: Array, cost: Array) -> Array:
    """From the chance that a level meets demand, the share sold when it does, and the cost: [..., level].

    Where it does not, all is sold at the first level above that does, or else at the cap.
    """
    prices = replay.energy[0].game.prices
    revenue = prices * (marginal + 1 - met)
    if type(replay.rule) is Uniform:
        # Every level that falls short raises the price by one step.
        steps = (1 - met) * np.diff(prices, append=prices[-1])
        revenue += steps[..., ::-1].cumsum(-1)[..., ::-1]
    return own_mw[..., None] * revenue - cost


def _sums(quantity_mw: Array) -> Array:
    """A rival is above a level, below it with an option, or at it with one: [(below, at), case, period]."""
    own, none = quantity_mw.T, np.zeros(quantity_mw.T.shape)
    return np.stack([np.concatenate([none[:1], own, none]), np.concatenate([none[:1], none, own])])


def _odds(chances: Array) -> Array:
    """Of the cases of `_sums`: [period, replica and level, case]."""
    upto = chances.cumsum(3)
    cases = np.concatenate([1 - upto.sum(2, keepdims=True), upto - chances, chances], 2)
    return cases.transpose(1, 0, 3, 2).reshape(chances.shape[1], -1, cases.shape[2])


def _added(first: Array, second: Array) -> Array:
    return (first[:, :, None] + second[:, None]).reshape(2, -1, first.shape[2])


def _expected(outcomes: Array, rivals: list[Array], shape: tuple[int, ...]) -> Array:
    """From [case, period, option, outcome] to [replica, period, option, level, outcome].

    The rivals' joint odds are never formed whole, only those of each half of them.
    """
    replicas, periods, options, levels = shape

    def joint(half: list[Array], period: int) -> Array:
        odds = np.ones((replicas * levels, 1))
        for rival in half:
            odds = (odds[:, :, None] * rival[period, :, None]).reshape(len(odds), -1)
        return odds

    expected = []
    for period in range(periods):
        first, second = (
            joint(rivals[: (len(rivals) + 1) // 2], period),
            joint(rivals[(len(rivals) + 1) // 2 :], period),
        )
        partly = (first @ outcomes[:, period].reshape(first.shape[1], -1)).reshape(*second.shape, -1)
        expected.append((second[:, None] @ partly).reshape(replicas, levels, options, -1))
    return np.transpose(expected, (1, 0, 3, 2, 4))


def _costs(replay: DayReplay, share: Array) -> Array:
    """For [bidder, case, period, option], as many cases at once as the replay has rows."""
    starts = range(0, share.shape[1], _ROWS_AT_ONCE)
    parts = [share.take(range(start, start + _ROWS_AT_ONCE), 1, mode="clip") for start in starts]
    return np.concatenate([replay.cost(part) for part in parts], 1)


def _chances(learned_game: LearnedGame) -> Array:
    return stacked([strategies[learned_game.energy].chances for strategies in learned_game.strategies])  # type: ignore[union-attr,misc]


def _by_action(payoff: Array, allowed: BoolArray) -> Array:
    return np.where(allowed[:, None, None], payoff, -np.inf).reshape(*payoff.shape[:3], -1)


def _best(payoff: Array, allowed: BoolArray) -> Array:
    return _by_action(payoff, allowed).max(3)
