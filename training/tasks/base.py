"""What is to be learned: open members, and the scenario's days cut into training and test episodes."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import BeforeValidator, PositiveInt

from gridbid.core.arrays import Array
from gridbid.core.errors import InputError, InputWarning
from gridbid.policies.deep.agent import Policies
from gridbid.policies.deep.settings import Td3Settings
from gridbid.simulation.running.placement import check_fits_here
from gridbid.simulation.scenario.check import make_plan
from gridbid.simulation.scenario.file import ScenarioSource
from gridbid.simulation.scenario.plan import RunPlan
from gridbid.training.environments.turns import UNRECORDED, OpenMembers, Turns

# Episodes take these parts in turn, so that each part sees every season.
PARTS = ("training", "validation", "training", "test")
Names = Annotated[
    tuple[str, ...], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)
]


class TrainingSettings(Td3Settings):
    """The scenario's [training] table."""

    open: Names = ()
    """The groups or members that learn. By default a storage provider at a posted price, else the first."""
    updates: PositiveInt = 20_000
    """Updates for each seed, unless --updates or --episodes is given."""
    episode_days: PositiveInt = 7
    """The length of an episode. The scenario's days are cut into episodes."""
    updates_per_episode: PositiveInt = 500
    """Updates after each playing of the training episodes."""
    evaluate_every: PositiveInt = 2
    """Playings between two evaluations on the validation episodes."""
    households: PositiveInt = 300
    """The most households that a storage provider's training and its evaluations simulate."""
    replicas: PositiveInt | None = None
    """Replicas of an episode, by default the scenario's up to 32. A provider's repeat its episodes."""
    evaluation_episodes: PositiveInt = 4
    """The most episodes of a validation or a test, spread over the days. A storage provider takes all."""
    shaping: tuple[Literal["stock", "baseline", "scale"], ...] = ()
    """For eq. 27: book stored energy; subtract idle batteries' reward; divide by the price level."""
    epochs: PositiveInt = 10
    """PPO: passes over an episode's transitions before the next is played."""


@dataclass(frozen=True)
class SeedResult:
    seed: int
    weights: Policies  # the best in validation
    curve: list[dict[str, float]]
    test: dict[str, float]
    resumed_from: int = 0  # updates

    @property
    def validation_score(self) -> float:
        return max(row["score"] for row in self.curve)


class Task(ABC):
    """Every trainer learns from one. An episode follows from its number alone, so any worker can play it."""

    FIGURE: ClassVar[str]  # the figure of an evaluation that is reported as the return
    LABELS: ClassVar[Mapping[str, str]]  # of that figure, of a test's others, and of the references
    PER: ClassVar[str]  # what the figures are money for
    CONTROLS: ClassVar[tuple[str, ...]]  # the references and test figures that a policy has to beat
    shaping: tuple[str, ...] = ()  # the part of `settings.shaping` that it applies

    def __init__(
        self,
        plan: RunPlan,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any],
        settings: TrainingSettings,
    ):
        self.plan, self.scenario, self.overrides, self.settings = plan, scenario, overrides, settings
        self.about: Mapping[str, Any] = {}  # stored with the policy
        self.starts = episode_starts(plan, settings.episode_days)
        self._plans: dict[str, RunPlan] = {}
        self._open_members: OpenMembers | None = None

    @abstractmethod
    def episode(self, number: int, replicas: range | None = None) -> Turns:
        """A training episode, ready for its first decisions."""

    @abstractmethod
    def evaluate(self, weights: Policies | None, part: str) -> dict[str, float]:
        """On "validation" or "test". Its `score` picks the best policy. Without weights no member is open."""

    @property
    @abstractmethod
    def references(self) -> dict[str, dict[str, float]]:
        """What the return is to be compared with, for each unseen part."""

    @abstractmethod
    def _changes(self, starts: list[int]) -> dict[str, Any]:
        """Overrides that turn the scenario into the one in which these episodes are played."""

    def scaled(self, role: str, rewards: Array) -> Array:
        """Rewards of a size that a critic can learn."""
        return rewards

    def lost_to(self, test: Mapping[str, float]) -> list[str]:
        """The controls that earned more than a policy in its test, by more than rounding."""
        figures = {**self.references["test"], **test}
        return [name for name in self.CONTROLS if figures[name] > test[self.FIGURE] + 1e-9]

    @property
    def open_members(self) -> OpenMembers:
        self._open_members = self._open_members or OpenMembers(self.plan_of("training"), self.settings.open)
        return self._open_members

    @property
    def replicas(self) -> int:
        return self.plan_of("training").scenario.replicas

    def plan_of(self, part: str) -> RunPlan:
        if part not in self._plans:
            self._plans[part] = self._changed_plan(self._changes(self.starts[part]))
        return self._plans[part]

    def _changed_plan(self, changes: Mapping[str, Any]) -> RunPlan:
        with warnings.catch_warnings(action="ignore", category=InputWarning):  # the whole plan gave them
            overrides = {**self.overrides, **changes, **UNRECORDED, "gpus": 0}
            return make_plan(self.scenario, overrides, fits=check_fits_here)

    def prepared(self) -> "Task":
        """With every input read, so that a copy on another machine needs no file."""
        for part in PARTS:
            self.plan_of(part)
        self.scaled(next(iter(self.open_members.roles)), np.zeros(1))
        return self


def episode_starts(plan: RunPlan, days: int) -> dict[str, list[int]]:
    """Each part's first days."""
    distinct = _distinct_days(plan)
    starts: Sequence[int] = range(0, distinct - days + 1, days)
    if len(starts) < len(PARTS):
        of_prices = "" if plan.scenario.data.prices is None else " of prices"
        problem = f"{distinct} days{of_prices} are too few to leave some unseen"
        hint = f"Give {len(PARTS) * days} `days`{of_prices}, or lower training.episode_days."
        raise InputError(problem, plan.origin, "days", hint)
    return {part: [day for at, day in enumerate(starts) if PARTS[at % len(PARTS)] == part] for part in PARTS}


def _distinct_days(plan: RunPlan) -> int:
    """Prices that are too short repeat, and a repeated day would not be unseen."""
    clock = plan.clock
    posted = [each for each in plan.scenario.markets.values() if each.BID == "quantity"]
    if not posted or (table := plan.inputs.days("prices", "price", posted[0].minutes)) is None:
        return clock.days
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        rows = table.positions([clock.date_of(day) for day in range(clock.days)])
    # A hole in the data repeats the day before it, which is no reason to stop.
    again = np.isin(np.arange(len(rows)), np.unique(rows, return_index=True)[1], invert=True)
    again[1:] &= np.diff(rows) != 0
    return int(again.argmax()) if again.any() else clock.days
