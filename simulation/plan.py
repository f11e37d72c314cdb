"""A checked scenario with its inputs read, from which each party's blueprint is drawn."""

import sys
import warnings
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import invalidate_caches
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gridbid.actors.blueprint import MarketPrint, SeatPrint
from gridbid.actors.markets.base import Market, Roster, Venue
from gridbid.actors.participant import Seat
from gridbid.actors.privacy.settings import SETTLEMENT
from gridbid.actors.privacy.tap import Tap
from gridbid.core.clock import Clock
from gridbid.core.draws import keys_for
from gridbid.core.errors import InputError, InputWarning
from gridbid.core.grid import Grid
from gridbid.core.settings import validate
from gridbid.policies.base import Policy
from gridbid.policies.deep.agent import Agent, own_arrays
from gridbid.simulation.inputs import Files
from gridbid.simulation.resolve import Group, at, resolve_groups, resolve_learners, resolve_markets
from gridbid.simulation.scenario import Scenario
from gridbid.simulation.scenario_file import ScenarioSource, read_scenario

if TYPE_CHECKING:
    from gridbid.simulation.privacy import Masking

_DETAIL_DAYS, _DETAIL_ROWS = 100, 500_000


@dataclass
class Plan:
    """It pickles. Once `check` has run, a copy needs no file."""

    scenario: Scenario  # its `markets` hold each market's checked settings
    origin: str
    groups: dict[str, Group]
    markets: dict[str, tuple[str, type[Market], Any]]
    learners: dict[str, tuple[type[Policy], Any]]
    inputs: Files
    overridden: tuple[str, ...] = ()
    masked: "dict[str, Masking]" = field(default_factory=dict)  # by market; `check` fills it in
    _rosters: dict[str, Roster] = field(default_factory=dict)

    @property
    def clock(self) -> Clock:
        return self.inputs.clock

    @property
    def grid(self) -> Grid | None:
        return self.inputs.grid

    @property
    def participants(self) -> int:
        return sum(group.size for group in self.groups.values())

    @property
    def agents(self) -> tuple[str, ...]:
        """The parties that neither bid nor operate a market."""
        return (SETTLEMENT,) if self.masked else ()

    @property
    def detail_from_day(self) -> int:
        scenario, days = self.scenario, self.scenario.record.detail_days
        if days is None:
            periods = max(settings.periods for settings in scenario.markets.values())
            days = min(
                _DETAIL_DAYS, max(1, _DETAIL_ROWS // (self.participants * scenario.replicas * periods))
            )
        return max(0, scenario.days - days)

    def operates(self, group: str) -> bool:
        return any(settings.operator == group for settings in self.scenario.markets.values())

    def roster(self, name: str) -> Roster:
        if name not in self._rosters:
            group = self.groups[name]
            with self._checking(f"participants.{name}"):
                buses = group.kind.buses(group.members(range(group.size)), self.inputs)
            self._rosters[name] = Roster(group.size, np.array(buses, np.int64))
        return self._rosters[name]

    def seat(self, name: str, indices: range, replicas: range, seed: int | None = None) -> Seat:
        group, seed = self.groups[name], self.scenario.seed if seed is None else seed
        members = group.members(indices)
        learner, learner_settings = self.learners.get(getattr(members[0], "learner", ""), (None, None))
        if self.scenario.gpus and learner_settings and getattr(learner_settings, "device", "") is None:
            learner_settings = learner_settings.model_copy(update={"device": "cuda"})
        return Seat(
            group=name,
            indices=indices,
            members=members,
            listed=len(group.listed),
            group_size=group.size,
            replicas=replicas,
            keys=keys_for(seed, name, indices, replicas),
            clock=self.clock,
            markets={key: terms for key, terms in self.scenario.markets.items() if name in terms.bidders},
            learner=learner,
            learner_settings=learner_settings,
            detail_from_day=self.detail_from_day,
        )

    def seat_print(
        self, name: str, indices: range, replicas: range, seed: int | None = None, open: Collection[str] = ()
    ) -> SeatPrint:
        group, seat = self.groups[name], self.seat(name, indices, replicas, seed)
        markets = self.market_prints(name, replicas, seed)
        with self._checking(f"participants.{name}"):
            data = group.kind.prepare(seat, self.inputs)
            trained = seat.members[0].trained
            weights = None if trained is None else own_arrays(self.inputs.weights(trained), name, indices)
        shown = ", ".join(f"'{group.member_name(index)}'" for index in indices[:5])
        label = f"participant {shown}{', ...' if len(indices) > 5 else ''} of group '{name}'"
        protocols: dict[str, Any] = {
            key: partial(each.protocol, each.terms, self.scenario.seed if seed is None else seed)
            for key, each in self.masked.items()
            if key in seat.markets
        }
        return SeatPrint(group.kind, seat, data, label, markets, weights, name in open, protocols)

    def market_prints(
        self, operator: str | None, replicas: range, seed: int | None = None
    ) -> tuple[MarketPrint, ...]:
        own = (name for name, (*_, settings) in self.markets.items() if settings.operator == operator)
        return tuple(self._market_print(name, replicas, seed) for name in own)

    def books_prints(self, replicas: range, seed: int | None = None) -> tuple[MarketPrint, ...]:
        """The settlement actor's side of each masked market."""
        return tuple(
            replace(self._market_print(name, replicas, seed), kind=masking.books)
            for name, masking in self.masked.items()
        )

    def _market_print(self, name: str, replicas: range, seed: int | None) -> MarketPrint:
        _, kind, settings = self.markets[name]
        rosters = {group: self.roster(group) for group in settings.bidders}
        keys = keys_for(self.scenario.seed if seed is None else seed, f"markets/{name}", range(1), replicas)[
            0
        ]
        venue = Venue(name, settings, rosters, replicas, keys, self.clock, self.detail_from_day)
        with self._checking(f"markets.{name}"):
            data = kind.prepare(venue, self.inputs)
        if masking := self.masked.get(name):
            kind, data = masking.operator, (data, masking.terms)
        return MarketPrint(kind, venue, data)

    def tap(self, replicas: range) -> Tap | None:
        """For the router of the first replica, if a transcript is kept."""
        privacy = self.scenario.privacy
        if not privacy.transcript or replicas.start:
            return None
        first_day = max(self.detail_from_day, self.clock.days - privacy.transcript_days)
        return Tap(first_day, privacy.transcript_mb * 1e6)

    def check(self) -> "Plan":
        """Read every input and let each kind check each listed member, so that no error waits for later."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            self.market_prints(None, range(1))
            for name, group in self.groups.items():
                for index in range(min(group.size, len(group.listed))):
                    self._check_member(name, index)
            with _naming(self.origin, self.overridden):
                self._check_privacy()
        for message, category in dict.fromkeys((str(each.message), each.category) for each in caught):
            warnings.warn(message, category, stacklevel=2)
        for idle in self._idle():
            warnings.warn(f"{self.origin}: nothing in it uses {idle}", InputWarning, stacklevel=2)
        return self

    def _check_member(self, name: str, index: int) -> None:
        made = self.seat_print(name, range(index, index + 1), range(1))
        if made.weights is not None:
            with self._checking(f"participants.{name}"):
                Agent(made.weights).check(made.kind(made.seat, made.data).spaces())

    def _idle(self) -> Iterator[str]:
        """Settings that change nothing, though whoever gave them expects them to."""
        scenario, groups = self.scenario, self.groups.values()
        for key, source in scenario.data:
            if key != "days" and source is not None and key not in self.inputs.used:
                yield f"data.{key}"
        networked = any(getattr(terms, "network", False) for terms in scenario.markets.values())
        if not networked and (scenario.grid.limits or "grid.case" in self.overridden) and self.grid:
            yield "the grid's lines, since no market has network = true"
        learning = {getattr(member, "learner", None) for group in groups for member in group.listed} - {None}
        if scenario.learner is not None and not learning:
            yield "`learner`"
        if scenario.bidders and all(
            each.kind.count(each.listed, scenario) != scenario.bidders for each in groups
        ):
            yield "`bidders`"
        for name in self.learners.keys() - learning:
            if any(key.replace('"', "").startswith(f"learners.{name}.") for key in self.overridden):
                yield f"learners.{name}, since nobody has that `learner`"

    def _check_privacy(self) -> None:
        privacy = self.scenario.privacy
        if privacy.transcript and self.scenario.record.detail_days == 0:
            problem = "an audit scores its guesses against the days kept in detail, and there are none"
            raise InputError(problem, place="record.detail_days", mend="Keep at least one.")
        if privacy.mode == "sealed":
            return
        from gridbid.simulation.disclosure import epsilon_of
        from gridbid.simulation.privacy import masked_markets

        self.masked = masked_markets(self)
        if privacy.max_epsilon and (epsilon := epsilon_of(self, self.clock.days)) > privacy.max_epsilon:
            mend = "Raise it, lower privacy.epsilon, or run fewer days."
            raise InputError(f"the run would spend {epsilon:,.4g}", place="privacy.max_epsilon", mend=mend)

    def resolved(self) -> dict[str, Any]:
        """The scenario with every default filled in, as JSON. It is a scenario itself."""
        table = self.scenario.model_dump(mode="json", exclude={"markets", "participants", "learners"})
        table["learners"] = {name: each.model_dump(mode="json") for name, (_, each) in self.learners.items()}
        table["markets"] = {
            name: {"kind": kind, **settings.model_dump(mode="json")}
            for name, (kind, _, settings) in self.markets.items()
        }
        table["participants"] = {
            name: {
                "kind": group.kind_name,
                "count": group.size,
                "members": [m.model_dump(mode="json") for m in group.listed],
            }
            for name, group in self.groups.items()
        }
        return table

    @contextmanager
    def _checking(self, place: str) -> Iterator[None]:
        with _naming(self.origin, self.overridden), at(place):
            yield


def make_plan(
    scenario: ScenarioSource = "alliances",
    overrides: Mapping[str, Any] | None = None,
    base: Path | None = None,
) -> Plan:
    """Check a preset, a file or a dict, and read its inputs. `overrides` has dotted keys, as under --set."""
    table, origin, own_base = read_scenario(scenario, overrides)
    base, overridden = base or own_base, tuple(overrides or ())
    _importable(base)
    with _naming(origin, overridden):
        checked = validate(Scenario, table)
        groups = resolve_groups(checked)
        markets = resolve_markets(checked, groups)
        learners = resolve_learners(checked, groups)
        checked = checked.model_copy(update={"markets": {name: each[2] for name, each in markets.items()}})
        inputs = Files(checked, base, _demand_scale(checked, groups))
    return Plan(checked, origin, groups, markets, learners, inputs, overridden).check()


def _demand_scale(scenario: Scenario, groups: Mapping[str, Group]) -> float:
    for group in groups.values():
        if scenario.bidders is not None and group.kind.count(group.listed, scenario) == scenario.bidders:
            return group.size / len(group.listed)
    return 1.0


def _importable(base: Path) -> None:
    """A user's classes may sit beside the scenario, or in the working folder. They never shadow a package."""
    sys.path.extend(
        folder for folder in dict.fromkeys((str(base), str(Path.cwd()))) if folder not in sys.path
    )
    invalidate_caches()


@contextmanager
def _naming(origin: str, overridden: Collection[str]) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        place = f"{error.place}."
        ours = any(place.startswith(f"{key}.") or key.startswith(place) for key in overridden)
        raise error.within(f"{origin} (as set)" if ours else origin) from None
