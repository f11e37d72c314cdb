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

from gridbid.actors.markets.auction import Auction
from gridbid.actors.markets.auction_terms import AuctionSettings
from gridbid.actors.records import Recorder
from gridbid.analysis.equilibrium.learned import DoesNotApply, Habit, Habits
from gridbid.analysis.equilibrium.others import Others, StandIn, examined, with_stand_ins
from gridbid.core.arrays import AnyArray, Array, BoolArray, IntArray
from gridbid.core.state import Stateful
from gridbid.market.book import Book, Outcome, Rule
from gridbid.policies.base import Feedback, Game, Quote, View
from gridbid.policies.controls import Random, Truthful
from gridbid.simulation.scenario import RecordSettings
from gridbid.simulation.stepping import Stepper

if TYPE_CHECKING:
    from gridbid.simulation.plan import Plan
    from gridbid.simulation.result import Result

USUAL = -1  # in place of an action: as the learned policy does
_LATER_DAYS = 100_000


def energy_market(plan: Plan) -> str:
    """The system operator's energy auction."""
    for name, terms in plan.scenario.markets.items():
        if isinstance(terms, AuctionSettings) and terms.product == "energy" and terms.operator is None:
            return name
    raise DoesNotApply("the system operator holds no energy auction")


def restaged(plan: Plan, replicas: int, learner: type) -> Plan:
    """The same scenario with one learner for all, sealed bids, and no detailed record."""
    plain = {"record": RecordSettings(detail_days=0), "privacy": plan.scenario.privacy.model_validate({})}
    scenario = plan.scenario.model_copy(update={"replicas": replicas, **plain})
    return replace(plan, scenario=scenario, learners=dict.fromkeys(plan.learners, (learner, None)), masked={})


class Field:
    """The learners of a finished run, along one axis, with their habits and the other groups' bids."""

    def __init__(self, result: Result, plan: Plan):
        self.energy, self.replicas = energy_market(plan), plan.scenario.replicas
        groups = examined(result, plan, self.energy)
        self.left_out = tuple(name for name in plan.groups if name not in groups)
        self.plan = with_stand_ins(plan, groups)
        self.others = Others(result, self.plan, self.energy)
        self.bidders = [(name, member) for name in groups for member in range(plan.groups[name].size)]
        habits, holders = Habits(result), _stage(self.plan, 1)[1]
        self.games = [{name: learner.game for name, learner in each.learners.items()} for each in holders]
        self.markets = list(self.games[0])
        self.periods = self.games[0][self.energy].periods
        self.habits = [
            {
                name: None if _truthful(plan, each.seat) else habits.of(each.seat, game)
                for name, game in games.items()
            }
            for each, games in zip(holders, self.games, strict=True)
        ]

    def allowed(self, market: str) -> BoolArray:
        """[bidder, option, level]. An action is a position in the last two axes, flattened."""
        games = [each[market] for each in self.games]
        return stacked([game.options[..., None].repeat(len(game.prices), 2) for game in games])

    @cached_property
    def probe(self) -> Replay:
        """A day as it was learned, to see what kind of auction it is."""
        replay = Replay(self, 1, 2)
        replay.play(0)
        return replay

    @property
    def ramps(self) -> bool:
        ramp_mw = self.probe.book.ramp_mw
        return ramp_mw is not None and bool(np.isfinite(ramp_mw).any())


class Script(Stateful):
    """Stands in for a Learner. It bids by habit, or truthfully if it has none, except where it is forced."""

    view: View
    feedback: Feedback
    last: Quote

    def __init__(self, game: Game, habit: Habit | None, replicas: int, levels: int, seed: tuple[int, ...]):
        self.game, self.habit, self._replicas, self._levels, self._seed = game, habit, replicas, levels, seed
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
        if self.habit is None or self.truthful:
            return Truthful(None, self.game).quote(view)
        if self.batch not in self._drawn:
            self._drawn[self.batch] = self._draw(self.habit, np.random.default_rng([*self._seed, self.batch]))
        drawn = self._drawn[self.batch]
        if "share" not in drawn:
            return Quote(drawn["price"], drawn["option"])
        option, slope = drawn["option"][..., 0], drawn["slope"] if drawn["slope"].any() else None
        whole = np.take_along_axis(view.quantity_mw, option[..., None], 3)
        return Quote(drawn["price"], option, drawn["share"] * whole, slope)

    def _draw(self, habit: Habit, rng: np.random.Generator) -> dict[str, AnyArray]:
        members, rows = self.game.keys.shape
        member, replica = np.arange(members)[:, None], np.arange(rows) % self._replicas
        if habit.quotes is not None:
            day = rng.integers(len(habit.quotes["price"]), size=(members, rows))
            return {name: values[day, member, replica] for name, values in habit.quotes.items()}
        assert habit.chances is not None
        chances = habit.chances[:, None, : self._replicas]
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


class Replay:
    """The first `replicas` of a run. Days of one batch share all their draws, so only deviations differ."""

    def __init__(self, field: Field, replicas: int, copies: int):
        self.field, self.replicas, self.copies = field, replicas, copies
        self._stepper, holders = _stage(field.plan, replicas * copies)
        self.scripts: dict[str, list[Script]] = {market: [] for market in field.markets}
        for turn, market in enumerate(field.markets):
            levels = field.allowed(market).shape[2]
            for piece, (holder, habits) in enumerate(zip(holders, field.habits, strict=True)):
                seed = (field.plan.scenario.seed, turn, piece)
                script = Script(holder.learners[market].game, habits[market], replicas, levels, seed)
                holder.learners[market] = script
                self.scripts[market].append(script)
        self._edges = np.cumsum([len(each.seat.indices) for each in holders])[:-1]
        self._parties = list(self._stepper.stage.parties.values())
        self._start = [
            {name: np.array(held) for name, held in each.state().items()} for each in self._parties
        ]
        self.auction: Auction = self._parties[0].markets[field.energy]
        self._stand_ins: list[Any] = [
            each for group in field.others.groups for each in self._stepper.participants(group)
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
        plan, others, rng = self.field.plan, self.field.others, np.random.default_rng(batch)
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
        return self.scripts[self.field.energy]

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


def _stage(plan: Plan, rows: int) -> tuple[Stepper, list[Any]]:
    stepper = Stepper(restaged(plan, rows, Random))
    stepper.reset(days=0)
    groups = (name for name, group in plan.groups.items() if group.kind is not StandIn)
    return stepper, [holder for group in groups for holder in stepper.participants(group)]


def _truthful(plan: Plan, seat: Any) -> bool:
    return plan.learners[seat.members[0].learner][0] is Truthful
