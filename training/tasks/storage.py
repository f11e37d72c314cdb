"""The storage provider's task: the scenario's days cut into episodes for training, validation and testing."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, cast

import numpy as np

from gridbid.actors.participants.storage.cohort import Cohort
from gridbid.actors.participants.storage.provider import Provider
from gridbid.actors.participants.storage.setup import POLICY_KEYS
from gridbid.core.arrays import Array
from gridbid.core.errors import InputError, InputWarning
from gridbid.market.posted import PriceSeries, price_series
from gridbid.policies.deep.agent import Policies
from gridbid.policies.planning.arbitrage import best_schedule
from gridbid.simulation.running.stepping import Stepper
from gridbid.simulation.scenario.file import ScenarioSource
from gridbid.simulation.scenario.plan import RunPlan
from gridbid.training.environments.turns import Act, Turns, play
from gridbid.training.tasks.base import Task, TrainingSettings
from gridbid.training.tasks.storage_reward import ShapedTurns


def providers_in(plan: RunPlan) -> list[str]:
    return [name for name, group in plan.groups.items() if group.kind.OPERATES == "storage_service"]


class StorageTask(Task):
    """Each part is one run of the real loop, whose replicas are that part's episodes."""

    FIGURE, PER = "arbitrage", "a member a day"
    CONTROLS = ("never_trading", "rule")
    LABELS: ClassVar[Mapping[str, str]] = {
        "arbitrage": "Arbitrage",
        "bill_reduction": "Bill reduction, paper's baseline",
        "like_for_like": "Bill reduction, like for like",
        "never_trading": "Never trading",
        "rule": "Threshold rule",
        "bound": "Perfect foresight",
    }

    def __init__(
        self,
        plan: RunPlan,
        scenario: ScenarioSource,
        overrides: Mapping[str, Any],
        settings: TrainingSettings,
    ):
        super().__init__(plan, scenario, overrides, settings)
        self.group = providers_in(plan)[0]
        self.provider = plan.groups[self.group].listed[0]
        self.market = plan.scenario.markets[self.provider.market]
        if self.market.BID != "quantity":
            problem = "a provider learns to trade at a price series, not in an auction"
            raise InputError(problem, plan.origin, f"markets.{self.provider.market}", 'Use kind = "posted".')
        self.about = {"provider": {key: getattr(self.provider, key) for key in POLICY_KEYS}}
        self.shaping = settings.shaping if self.provider.setup == "paper" else ()

    def episode(self, number: int, replicas: range | None = None) -> Turns:
        stepper = Stepper(self.plan_of("training"), [self.group], replicas)
        return ShapedTurns(stepper, self.shaping, self.idle_rewards) if self.shaping else Turns(stepper)

    def prepared(self) -> Task:
        self.episode(0, range(1))  # which plays the baseline of its rewards
        return super().prepared()

    @cached_property
    def idle_rewards(self) -> Array | None:
        if "baseline" not in self.shaping:
            return None
        bypassed = {f"participants.{self.group}.triggers.mode": "all-virtual"}
        plan = self._changed_plan(self._changes(self.starts["training"]) | bypassed)
        (played,) = play(Turns(Stepper(plan, [self.group])), self.never_trading).values()
        return played.rewards

    def never_trading(self, role: str, seen: Array) -> Array:
        """Learned coefficients stand in the middle of their ranges."""
        return np.zeros((len(seen), self.open_members.roles[role].acted))

    def evaluate(self, weights: Policies | None, part: str) -> dict[str, float]:
        """Means a day over a part's episodes. Without weights, the scenario's rule trades."""
        return self.means(weights.act if weights else None, part)

    def means(self, act: Act | None, part: str) -> dict[str, float]:
        figures = {name: float(each.mean()) for name, each in self.by_episode(act, part).items()}
        return figures | {"score": figures["objective" if self.provider.setup == "paper" else "arbitrage"]}

    def by_episode(self, act: Act | None, part: str) -> dict[str, Array]:
        """Money a day [episode]: eq. 27 for each home recruited, and the rest for each member."""
        stepper = Stepper(self.plan_of(part), [] if act is None else [self.group])
        turns = Turns(stepper)
        if act is not None:
            play(turns, act)
        provider = cast(Provider, stepper.participants(self.group)[0])
        figures = {
            name: provider.totals[name] / self.settings.episode_days for name in ("arbitrage", "objective")
        }
        cohorts = [
            cast(Cohort, each)
            for name in provider.market_settings.bidders or ()
            for each in stepper.participants(name)
        ]
        *gains, member_days = np.sum([each.gains() for each in cohorts], 0)
        return figures | dict(zip(("bill_reduction", "like_for_like"), gains / member_days, strict=True))

    @cached_property
    def references(self) -> dict[str, dict[str, float]]:
        """The controls and the ceiling of arbitrage a member a day, for the two unseen parts."""
        return {
            part: {
                "never_trading": self.means(self.never_trading, part)["arbitrage"],
                "rule": self.means(None, part)["arbitrage"],
                "bound": float(self.bounds(part).mean()),
            }
            for part in ("validation", "test")
        }

    def prices(self, part: str) -> PriceSeries:
        plan = self.plan_of(part)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return price_series(plan.scenario.markets[self.provider.market], plan.inputs)

    def bounds(self, part: str) -> Array:
        """[episode]: what one battery earns a day with perfect foresight, from the same first charge."""
        plan, days = self.plan_of(part), self.settings.episode_days
        settings = next(each for each in plan.scenario.markets.values() if each.operator == self.group)
        series, battery, hours = self.prices(part), settings.battery, settings.minutes / 60
        prices = (series.on(start + np.arange(days)).ravel() for start in self.starts[part])
        return (
            np.array(
                [best_schedule(battery.physics, each, hours, battery.initial_mwh).profit for each in prices]
            )
            / days
        )

    def _changes(self, starts: list[int]) -> dict[str, Any]:
        wanted = (self.settings.replicas or 1) if starts == self.starts["training"] else 1
        replicas = math.ceil(wanted / len(starts)) * len(starts)  # every episode as often
        changes: dict[str, Any] = {"days": self.settings.episode_days, "replicas": replicas}
        changes |= {f"markets.{self.provider.market}.replica_offsets_days": starts}
        if self.provider.trained:
            changes[f"participants.{self.group}.trained"] = None
        if self.provider.trading != "rule":
            changes[f"participants.{self.group}.trading"] = "rule"
        for name, group in self.plan.groups.items():
            if "storage_service" in group.kind.ROLES and len(group.listed) == 1:  # one does as well as many
                first = group.listed[0]
                most = max(self.settings.households, first.min_households)
                changes[f"participants.{name}.count"] = 1
                changes["households"] = min(self.plan.scenario.households or first.households, most)
        return changes
