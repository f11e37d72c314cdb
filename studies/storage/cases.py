"""What the storage study's experiments share: trained policies, and runs that use them."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

from gridbid.analysis.storage import storage_summary
from gridbid.core.errors import InputWarning
from gridbid.policies.deep.settings import Algorithm
from gridbid.simulation.results.result import Result
from gridbid.simulation.results.writing import adding, within
from gridbid.simulation.scenario.check import make_plan
from gridbid.studies.framework.study import Context, Overrides, T
from gridbid.training.seeds import train_seed
from gridbid.training.tasks.base import PARTS, SeedResult
from gridbid.training.tasks.storage import StorageTask
from gridbid.training.train import storage_task

if TYPE_CHECKING:
    import pandas as pd

# A changed setting is named by its owner: {"provider.trading": "none"}.
Changes = Mapping[str, Any]


@dataclass(frozen=True)
class Budget:
    paper_updates: int
    extended_updates: int
    seeds: int  # of each learner, threshold and ablation


FULL, QUICK = Budget(3000, 20_000, 10), Budget(400, 1500, 2)


def _quietly() -> warnings.catch_warnings:
    """The study's first plan has given the inputs' warnings, which a hundred more would repeat."""
    return warnings.catch_warnings(action="ignore", category=InputWarning)


class Lab:
    def __init__(self, ctx: Context):
        self.ctx, self.budget = ctx, ctx.size(FULL, QUICK)
        task = self._task(ctx.settings(None, "recommended"))
        scenario = task.plan.scenario
        service = next(name for name, each in scenario.markets.items() if each.operator == task.group)
        self.market_settings, self.provider = scenario.markets[service], task.group
        self.money, self.start, self.days = scenario.currency, scenario.start, scenario.days
        cohorts = [task.plan.groups[name].listed[0] for name in self.market_settings.bidders]
        self.households = sum(scenario.households or each.households for each in cohorts)
        self.threshold = max(cohorts[0].threshold, self.market_settings.matching.threshold)
        self._owners = {
            "provider": [f"participants.{task.group}"],
            "cohorts": [f"participants.{name}" for name in self.market_settings.bidders],
            "service": [f"markets.{service}"],
            "market": [f"markets.{task.provider.market}"],
        }

    @classmethod
    def of(cls, ctx: Context) -> "Lab":
        return ctx.once("lab", lambda: cls(ctx))

    def keys(self, changes: Changes) -> dict[str, Any]:
        """As overrides of this scenario, whatever it calls its groups and markets."""
        found: dict[str, Any] = {}
        for key, value in changes.items():
            owner, _, rest = key.partition(".")
            found |= (
                {f"{path}.{rest}": value for path in self._owners[owner]}
                if owner in self._owners
                else {key: value}
            )
        return found

    def task(self, changes: Changes, fidelity: str = "paper") -> StorageTask:
        settings = self.ctx.settings(self.keys(changes) | {"seed": self.ctx.seed}, fidelity)
        if self.ctx.quick and fidelity == "paper":  # the fewest days that give every part an episode
            settings |= {"days": min(self.days, 21 * len(PARTS)), "training.updates_per_episode": 200}
            settings |= {"training.evaluate_every": 1}
        with _quietly():
            return self.ctx.once(f"task {sorted(settings.items())}", lambda: self._task(settings))

    def trained(
        self, changes: Changes, seeds: int, algorithm: Algorithm = "cnepr-td3", fidelity: str = "paper"
    ) -> list[SeedResult]:
        task = self.task(changes, fidelity)
        updates = self.budget.paper_updates if fidelity == "paper" else self.budget.extended_updates

        def train(seed: int) -> SeedResult:
            self.ctx.say(f"training {algorithm}, seed {seed}")
            return train_seed(task, algorithm, task.settings, seed, updates)

        numbers = range(self.ctx.seed, self.ctx.seed + seeds)
        return [self.ctx.once(f"policy {id(task)} {algorithm} {n}", partial(train, n)) for n in numbers]

    def runs(
        self,
        policies: Sequence[SeedResult],
        changes: Changes,
        days: int,
        starts: Sequence[int] = (0,),
        fidelity: str = "paper",
    ) -> list[Result]:
        """All the households under each policy, with one replica for each of the days in `starts`."""
        shared = {**changes, "market.replica_offsets_days": list(starts), "record.detail_days": 7}
        variants = {
            each.seed: self.keys(shared | {"provider.trained": self._saved(each)}) for each in policies
        }
        return list(self.run_each(variants, fidelity=fidelity, days=days, replicas=len(starts)).values())

    def run_each(self, variants: Mapping[T, Overrides], **shared: Any) -> dict[T, Result]:
        with _quietly():
            return self.ctx.run_each(variants, **shared)

    def summaries(
        self, runs: Sequence[Result], days: range | None = None, replica: int | None = None
    ) -> "pd.DataFrame":
        """One row a run: one replica's figures, or the mean over all."""
        import pandas as pd

        tables = [storage_summary(each, self.provider, days) for each in runs]
        return pd.DataFrame([each.mean() if replica is None else each.loc[replica] for each in tables])

    def _task(self, settings: Overrides) -> StorageTask:
        return storage_task(make_plan(self.ctx.source, settings), self.ctx.source, settings)

    def _saved(self, policy: SeedResult) -> str:
        folder = self.ctx.folder.absolute()

        def save() -> str:
            number = len(list(folder.glob("runs/policies/*")))
            name = f"runs/policies/{number:03d}-{policy.weights.about['algorithm']}-{policy.seed}.npz"
            with adding(folder) as draft:
                policy.weights.save(within(draft, name))
            return str(folder / name)

        return self.ctx.once(f"file {id(policy)}", save)
