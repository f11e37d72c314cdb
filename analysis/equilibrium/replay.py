"""Plays single days through a run's own loop, with every learner replaced by a script.

So whatever the scenario does, with lines, ramps, real time or a rule of the user's, the analysis
does too. A row of a replay is one of the run's replicas, in one of several copies with their own draws.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.analysis.equilibrium.learned import DoesNotApply, LearnedStrategies, MixedStrategy
from gridbid.analysis.equilibrium.others import Others, StandIn, examined, with_stand_ins
from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray
from gridbid.core.records import Recorder
from gridbid.core.state import Stateful
from gridbid.market.auction import Auction
from gridbid.market.auction_settings import AuctionSettings
from gridbid.market.book import Book, Outcome, Rule
from gridbid.policies.base import Feedback, Game, Quote, View
from gridbid.policies.controls import Random, Truthful
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.settings import RecordSettings

if TYPE_CHECKING:
    from gridbid.simulation.results.result import Result
    from gridbid.simulation.scenario.plan import RunPlan

USUAL = -1  # in place of an action: as the learned policy does
_LATER_DAYS = 100_000


def energy_market(plan: RunPlan) -> str:
    """The system operator's energy auction."""
    for name, settings in plan.scenario.markets.items():
        if (
            isinstance(settings, AuctionSettings)
            and settings.product == "energy"
            and settings.operator is None
        ):
            return name
    raise DoesNotApply("the system operator holds no energy auction")


def with_learner(plan: RunPlan, replicas: int, learner: type) -> RunPlan:
    """The same scenario with one learner for all, sealed bids, and no detailed record."""
    plain = {"record": RecordSettings(detail_days=0), "privacy": plan.scenario.privacy.model_validate({})}
    scenario = plan.scenario.model_copy(update={"replicas": replicas, **plain})
    return replace(plan, scenario=scenario, learners=dict.fromkeys(plan.learners, (learner, None)), masked={})


class LearnedGame:
    """The learners of a finished run, along one axis, with their strategies and the other groups' bids."""

    def __init__(self, result: Result, plan: RunPlan):
        self.energy, self.replicas = energy_market(plan), plan.scenario.replicas
        groups = examined(result, plan, self.energy)
        self.left_out = tuple(name for name in plan.groups if name not in groups)
        self.plan = with_stand_ins(plan, groups)
        self.others = Others(result, self.plan, self.energy)
        self.bidders = [(name, member) for name in groups for member in range(plan.groups[name].size)]
        strategies, holders = LearnedStrategies(result), _stepper_with(self.plan, 1)[1]
        self.games = [{name: learner.game for name, learner in each.learners.items()} for each in holders]
        self.markets = list(self.games[0])
        self.periods = self.games[0][self.energy].periods
        self.strategies = [
            {
                name: None if _truthful(plan, each.spec) else strategies.of(each.spec, game)
                for name, game in games.items()
            }
            for each, games in zip(holders, self.games, strict=True)
        ]

    def allowed(self, market: str) -> BoolArray:
        """[bidder, option, level]. An action is a position in the last two axes, flattened."""
        games = [each[market] for each in self.games]
        return stacked([game.options[..., None].repeat(len(game.prices), 2) for game in games])

    @cached_property
    def probe(self) -> DayReplay:
        """A day as it was learned, to see what kind of auction it is."""
        replay = DayReplay(self, 1, 2)
        replay.play(0)
        return replay

    @property
    def ramps(self) -> bool:
        ramp_mw = self.probe.book.ramp_mw
        return ramp_mw is not None and bool(np.isfinite(ramp_mw).any())


class Script(Stateful):
    """Stands in for a Learner. Unless forced, it bids by its strategy, or truthfully if it has none."""

    view: View
    feedback: Feedback
    last: Quote

    def __init__(
        self, game: Game, strategy: MixedStrategy | None, replicas: int, levels: int, seed: tuple[int, ...]
    ):
        self.game, self.strategy, self._replicas, self._levels, self._seed = (
            game,
            strategy,
            replicas,
            levels,
            seed,
        )
        self.batch, self.truthful = 0, False
        self.forced: IntArray | None = None  # [member, row, period]
        self._drawn: dict[int, dict[str, AnyArray]] = {}

    def quote(self, view: View) -> Quote:
        self.view, self.last = view, self._usual(view)
        if self.forced is not None:
            self.last = self._deviating(self.last, self.forced)
        return self.last

    def learn(self, feedback: Feedback) -> None:
        self.feedback = feedback

    def own_profit(self) -> tuple[Array, Array]:
        """This market's revenue, and the expected cost of its award: each [member, row, period]."""
        option = np.zeros((1, 1, 1, 1), int) if self.last.option is None else self.last.option[..., None]
        whole = np.take_along_axis(self.view.quantity_mw, option, 3)
        share = np.clip(self.feedback.award_mw[..., None] / np.where(whole == 0, np.inf, whole), 0, 1)
        return self.feedback.revenue(), np.take_along_axis(self.view.costs.of(share), option, 3)[..., 0]

    def _usual(self, view: View) -> Quote:
        if self.strategy is None or self.truthful:
            return Truthful(None, self.game).quote(view)
        if self.batch not in self._drawn:
            self._drawn[self.batch] = self._draw(
                self.strategy, np.random.default_rng([*self._seed, self.batch])
            )
        drawn = self._drawn[self.batch]
        if "share" not in drawn:
            return Quote(drawn["price"], drawn["option"])
        option, slope = drawn["option"][..., 0], drawn["slope"] if drawn["slope"].any() else None
        whole = np.take_along_axis(view.quantity_mw, option[..., None], 3)
        return Quote(drawn["price"], option, drawn["share"] * whole, slope)

    def _draw(self, strategy: MixedStrategy, rng: np.random.Generator) -> dict[str, AnyArray]:
        members, rows = self.game.keys.shape
        member, replica = np.arange(members)[:, None], np.arange(rows) % self._replicas
        if strategy.quotes is not None:
            day = rng.integers(len(strategy.quotes["price"]), size=(members, rows))
            return {name: values[day, member, replica] for name, values in strategy.quotes.items()}
        assert strategy.chances is not None
        chances = strategy.chances[:, None, : self._replicas]
        edges = chances.reshape(*chances.shape[:4], -1).cumsum(-1)
        draw = rng.random((members, rows // self._replicas, *edges.shape[2:4], 1)) * edges[..., -1:]
        option, level = np.divmod((edges <= draw).sum(-1).reshape(members, rows, -1), len(self.game.prices))
        return {"price": self.game.prices[level], "option": option}

    def _deviating(self, usual: Quote, action: IntArray) -> Quote:
        forced = action != USUAL
        option, level = np.divmod(np.maximum(action, 0), self._levels)
        option, price = (
            np.where(forced, option, 0 if usual.option is None else usual.option),
            self.game.prices[level],
        )
        if usual.quantity_mw is None:
            return Quote(np.where(forced, price, usual.price), option)
        forced, first = forced[..., None], np.arange(usual.price.shape[-1]) == 0
        whole = np.take_along_axis(self.view.quantity_mw, option[..., None], 3) * first
        slope = None if usual.slope is None else np.where(forced, 0.0, usual.slope)
        price = np.where(forced, price[..., None], usual.price)
        return Quote(price, option, np.where(forced, whole, usual.quantity_mw), slope)


class DayReplay:
    """The first `replicas` of a run. Days of one batch share all their draws, so only deviations differ."""

    def __init__(self, learned_game: LearnedGame, replicas: int, copies: int):
        self.learned_game, self.replicas, self.copies = learned_game, replicas, copies
        self._stepper, holders = _stepper_with(learned_game.plan, replicas * copies)
        self.scripts: dict[str, list[Script]] = {market: [] for market in learned_game.markets}
        for turn, market in enumerate(learned_game.markets):
            levels = learned_game.allowed(market).shape[2]
            for piece, (holder, strategies) in enumerate(zip(holders, learned_game.strategies, strict=True)):
                seed = (learned_game.plan.scenario.seed, turn, piece)
                script = Script(holder.learners[market].game, strategies[market], replicas, levels, seed)
                holder.learners[market] = script
                self.scripts[market].append(script)
        self._edges = np.cumsum([len(each.spec.indices) for each in holders])[:-1]
        self._parties = list(self._stepper.runtime.parties.values())
        self._start = [
            {name: np.array(held) for name, held in each.state().items()} for each in self._parties
        ]
        self.auction: Auction = self._parties[0].markets[learned_game.energy]
        self._stand_ins: list[Any] = [
            each for group in learned_game.others.groups for each in self._stepper.participants(group)
        ]
        for writer in (*holders, *self._stand_ins, *self._parties[0].markets.values()):
            writer.records = _Unrecorded("", 0)
        self.rule = self.auction.rule
        self.auction.rule = self._witness = _Witness(self.rule)

    def play(self, batch: int, forced: Mapping[str, IntArray] | None = None, truthful: bool = False) -> None:
        """`forced` gives a market's actions, [bidder, row, period]."""
        for market, scripts in self.scripts.items():
            actions = np.split(forced[market], self._edges) if forced and market in forced else None
            for piece, script in enumerate(scripts):
                script.batch, script.truthful = batch, truthful
                script.forced = None if actions is None else actions[piece]
        for party, state in zip(self._parties, self._start, strict=True):
            party.restore(state)
        # A day after the run's last has new weather, and where data cycle, one of their days at random.
        plan, others, rng = self.learned_game.plan, self.learned_game.others, np.random.default_rng(batch)
        day = plan.clock.days + int(rng.integers(_LATER_DAYS))
        if self._stand_ins:
            recorded, rows = int(rng.choice(others.days)), np.arange(self.replicas * self.copies)
            for stand_in in self._stand_ins:
                others.cue(stand_in, recorded, rows % self.replicas)
            if plan.scenario.data.days == "cycle":  # their bids belong with that day's demand
                day = recorded
        self._stepper.play(range(day, day + 1))

    @property
    def book(self) -> Book:
        return self._witness.book

    @property
    def energy(self) -> list[Script]:
        return self.scripts[self.learned_game.energy]

    def profit(self, scope: str) -> Array:
        """[bidder, row, period] of the day just played: in `energy` alone, or in `all` markets."""
        if scope == "all":
            return np.concatenate([script.feedback.profit for script in self.energy])
        return np.concatenate([np.subtract(*script.own_profit()) for script in self.energy])

    def quantity_mw(self) -> Array:
        """The energy options: [bidder, row, period, option]."""
        return stacked([script.view.quantity_mw for script in self.energy])

    def cost(self, share: Array) -> Array:
        """Of a share of each energy option, [bidder, row, period, option]."""
        shares = zip(self.energy, np.split(share, self._edges), strict=True)
        return stacked([each.view.costs.of(own[..., : each.game.options.shape[1]]) for each, own in shares])

    def by_replica(self, values: Array) -> Array:
        """The mean over copies, from [bidder, row, ...] to [bidder, replica, ...]."""
        return values.reshape(len(values), self.copies, self.replicas, *values.shape[2:]).mean(1)


class _Unrecorded(Recorder):
    @property
    def detailed(self) -> bool:
        return False

    def add(self, *_: Any, **__: Any) -> None:
        """Nothing reads a replay's record, and keeping one would take a third of the time."""


class _Witness(Rule):
    """Keeps the book that a rule last cleared."""

    def __init__(self, rule: Rule):
        self._rule = rule

    def clear(self, book: Book) -> Outcome:
        self.book = book
        return self._rule.clear(book)


def stacked(parts: list[AnyArray]) -> AnyArray:
    """Join slices along their first axis, filling the other axes out with zeros."""
    if len(parts) == 1:
        return parts[0]
    whole = np.zeros((sum(map(len, parts)), *np.max([part.shape for part in parts], 0)[1:]), parts[0].dtype)
    for part, end in zip(parts, np.cumsum([len(part) for part in parts]), strict=True):
        whole[(slice(end - len(part), end), *map(slice, part.shape[1:]))] = part
    return whole


def _stepper_with(plan: RunPlan, rows: int) -> tuple[Stepper, list[Any]]:
    stepper = Stepper(with_learner(plan, rows, Random))
    stepper.reset(days=0)
    groups = (name for name, group in plan.groups.items() if group.kind is not StandIn)
    return stepper, [holder for group in groups for holder in stepper.participants(group)]


def _truthful(plan: RunPlan, spec: Any) -> bool:
    return plan.learners[spec.members[0].learner][0] is Truthful
