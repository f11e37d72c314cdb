"""Best responses in any scenario, found by trying deviations in replayed days.

A bidder improves its action in one market after another, in all periods at once. Its actions race:
all are tried on a few draws and the leaders on more. The response is then valued on fresh draws.
"""

import math

import numpy as np

from gridbid.analysis.equilibrium.gains import Found
from gridbid.analysis.equilibrium.replay import USUAL, DayReplay, LearnedGame
from gridbid.core.arrays import Array, BoolArray, IntArray

Response = dict[str, IntArray]
"""By market, a team's actions: [member, replica, period]."""

_BIDS_A_DAY = 240  # bidders x rows
_COPIES = 12
_SAMPLED = 10  # bidders
_ONE_IN = 100  # so few of many bidders deviate together that they hardly feel each other
_ROUNDS = ((1.0, range(1)), (0.25, range(1, 3)), (0.075, range(3, 7)))  # the share kept, and its batches
_FRESH = range(7, 15)


def searched(learned_game: LearnedGame, scope: str, effort: float, replicas: int | None) -> Found:
    rows = effort * _BIDS_A_DAY / len(learned_game.bidders) / (2 if learned_game.ramps else 1)
    wanted = replicas or max(3, round(rows / _COPIES / math.sqrt(effort)))
    replicas = min(learned_game.replicas, wanted)
    replay = DayReplay(learned_game, replicas, max(round(rows / replicas), _least_copies(learned_game)))
    teams = _teams(len(learned_game.bidders), effort)
    usual = []
    for batch in _FRESH:
        replay.play(batch)
        usual.append(replay.by_replica(replay.profit(scope)))
    gain, hoped = [], []
    for team in teams:
        search = _Search(replay, scope, team)
        hoped.append(search.run())
        after = [search.profit(batch, search.response) for batch in _FRESH]
        gain.append(np.array(after) - np.array(usual)[:, team])
    bidders = np.concatenate(teams)
    return Found(bidders, np.mean(usual, 0)[bidders], np.concatenate(gain, 1), np.concatenate(hoped))


def _least_copies(learned_game: LearnedGame) -> int:
    return min(_COPIES // 2, math.ceil(_BIDS_A_DAY / len(learned_game.bidders)))


def _teams(bidders: int, effort: float) -> list[IntArray]:
    """Everyone, or a run of neighbours, which holds each listed kind of member about equally often."""
    size = math.ceil(bidders / _ONE_IN)
    chosen = min(bidders, size * math.ceil(max(effort, 0.5) * _SAMPLED / size))
    first = (bidders - chosen) // 2
    return [np.arange(start, min(start + size, bidders)) for start in range(first, first + chosen, size)]


class _Search:
    def __init__(self, replay: DayReplay, scope: str, team: IntArray):
        self.replay, self.scope, self.team = replay, scope, team
        learned_game = replay.learned_game
        self.shape = (len(team), replay.replicas, learned_game.periods)
        markets = learned_game.markets if scope == "all" else [learned_game.energy]
        self.response: Response = {market: np.full(self.shape, USUAL) for market in markets}

    def run(self) -> Array:
        """Find the response, and return its gain on the draws that chose it."""
        learned_game = self.replay.learned_game
        hoped, period = np.zeros(self.shape), np.arange(learned_game.periods)
        for market in self.response:
            # A ramp ties a period to the next, so then only every other one changes at a time.
            stride = 2 if learned_game.ramps and market == learned_game.energy else 1
            for first in range(min(stride, learned_game.periods)):
                hoped += self._improve(market, period % stride == first, stride)
        return hoped

    def profit(self, batch: int, response: Response) -> Array:
        replay, forced = self.replay, {}
        for market, action in response.items():
            if (action == USUAL).all():
                continue
            forced[market] = np.full(
                (len(replay.learned_game.bidders), replay.copies, *self.shape[1:]), USUAL
            )
            forced[market][self.team] = action[:, None]
        replay.play(
            batch, {market: each.reshape(len(each), -1, self.shape[2]) for market, each in forced.items()}
        )
        return replay.by_replica(replay.profit(self.scope)[self.team])

    def _improve(self, market: str, changing: BoolArray, stride: int) -> Array:
        actions, present = self._actions(market), self.response[market]
        count, lead = len(actions), np.zeros(actions.shape)
        for share, batches in _ROUNDS:
            kept = np.argsort(-lead, 0, kind="stable")[: max(2, math.ceil(share * count))]
            actions, lead = np.take_along_axis(actions, kept, 0), np.take_along_axis(lead, kept, 0)
            for batch in batches:
                before = self.profit(batch, self.response)
                for turn, action in enumerate(actions):
                    change = (
                        self.profit(batch, self.response | {market: np.where(changing, action, present)})
                        - before
                    )
                    lead[turn] += change
                    if stride > 1:
                        lead[turn, ..., :-1] += change[..., 1:]
        best = np.take_along_axis(actions, lead.argmax(0)[None], 0)[0]
        better = changing & (lead.max(0) > 0)
        self.response[market] = np.where(better, best, present)
        return np.where(better, lead.max(0), 0.0) / _ROUNDS[-1][1].stop

    def _actions(self, market: str) -> IntArray:
        """[turn, member, replica, period]. A member with fewer actions than its team keeps to its policy."""
        allowed = self.replay.learned_game.allowed(market)[self.team].reshape(len(self.team), -1)
        tried = np.flatnonzero(allowed.any(0))
        actions = np.where(allowed[:, tried], tried, USUAL).T
        return np.broadcast_to(actions[..., None, None], (len(tried), *self.shape))
