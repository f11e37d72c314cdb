"""The function behind `gridbid train`."""

import json
import os
import time
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast, get_args

from gridbid.core.errors import InputError, suggest
from gridbid.core.settings import validate
from gridbid.policies.deep.replay import replay_for
from gridbid.policies.deep.settings import Algorithm
from gridbid.simulation.folder import check_unchanged, describe
from gridbid.simulation.output import check_claim, claim, write_json
from gridbid.simulation.plan import Plan, make_plan
from gridbid.simulation.scenario_file import ScenarioSource, with_flags
from gridbid.training.native import TrainingSettings
from gridbid.training.native_seeds import POLICY, SEEDS, SeedResult, device_for, train_seed
from gridbid.training.native_storage import StorageTask, providers_in

if TYPE_CHECKING:
    import pandas as pd

FORMAT = 1
MARKER = "training.json"
CURVES = "curves.csv"
ENTRIES = (POLICY, SEEDS, CURVES, "report.html", "report.json")


@dataclass(frozen=True)
class Trained:
    """`summary` is what --json prints. Give `folder` to a participant as `trained`."""

    folder: Path
    summary: dict[str, Any]

    @property
    def curves(self) -> "pd.DataFrame":
        """Every evaluation on the validation episodes, by seed and update."""
        import pandas as pd

        return pd.read_csv(self.folder / CURVES)


def train(
    scenario: ScenarioSource = "storage",
    out: str | os.PathLike[str] | None = None,
    *,
    algorithm: str = "cnepr-td3",
    seed: int | None = None,
    seeds: int = 1,
    updates: int = 20_000,
    gpus: float = 0,
    overrides: Mapping[str, Any] | None = None,
    resume: bool = False,
    overwrite: bool = False,
    progress: bool = True,
) -> Trained:
    """Train `seeds` policies, from `seed` up, and keep in `out` the one that did best in validation.

    The scenario's own seed draws its households, so that all seeds meet the same task.
    """
    _check_flags(algorithm, seed, seeds, updates, gpus)
    kind, overrides = cast(Algorithm, algorithm), with_flags(overrides)
    check_claim(out, MARKER, ENTRIES, overwrite, resume)
    plan = make_plan(scenario, overrides)
    task = task_for(plan, scenario, overrides)
    replay_for(
        kind, *task.sizes, task.settings.replay.model_copy(update={"capacity": 1})
    )  # checks its labels
    first, device = plan.scenario.seed if seed is None else seed, device_for(gpus)
    described = describe(plan)
    description = {"format": FORMAT, **{key: described[key] for key in ("scenario", "inputs", "versions")}}
    description["scenario"] |= {"algorithm": algorithm, "training": task.settings.model_dump(mode="json")}
    with claim(out, f"{plan.scenario.name}-policy", MARKER, ENTRIES, overwrite, resume) as folder:
        if resume and (folder / MARKER).exists():
            check_unchanged(folder, _stored(folder), json.loads(json.dumps(description)))
        write_json(folder / MARKER, description)
        started = time.perf_counter()
        results = [
            train_seed(task, kind, task.settings, each, updates, folder, device, progress)
            for each in range(first, first + seeds)
        ]
        summary = _summary(task, algorithm, updates, results, time.perf_counter() - started)
        _write_results(folder, task, results, summary)
        write_json(folder / MARKER, {**description, "summary": summary})
    return Trained(folder, summary)


def task_for(plan: Plan, scenario: ScenarioSource, overrides: Mapping[str, Any]) -> StorageTask:
    try:
        settings = validate(TrainingSettings, plan.scenario.training, "training")
    except InputError as error:
        raise error.within(plan.origin) from None
    if len(providers := providers_in(plan)) != 1:
        problem = f"training needs one storage provider, and this scenario has {len(providers)}"
        raise InputError(problem, plan.origin, mend="Start from `gridbid init storage`.")
    return StorageTask(plan, scenario, overrides, settings)


def _check_flags(algorithm: str, seed: int | None, seeds: int, updates: int, gpus: float) -> None:
    if algorithm not in get_args(Algorithm):
        raise InputError(
            f"unknown algorithm '{algorithm}'", "--algorithm", mend=suggest(algorithm, get_args(Algorithm))
        )
    for flag, value, least in (
        ("seed", seed or 0, 0),
        ("seeds", seeds, 1),
        ("updates", updates, 1),
        ("gpus", gpus, 0),
    ):
        if not value >= least:
            raise InputError(f"{value} is too low", f"--{flag}", mend=f"Give at least {least}.")


def _stored(folder: Path) -> dict[str, Any]:
    try:
        stored = json.loads((folder / MARKER).read_text(encoding="utf-8"))
        newer = stored["format"] > FORMAT
        stored = {key: dict(stored[key]) for key in ("scenario", "inputs")}
    except (ValueError, KeyError, TypeError):
        raise InputError("it is damaged", folder / MARKER, mend="Train again with --overwrite.") from None
    if newer:
        raise InputError("a newer gridbid wrote it", folder / MARKER, mend="Upgrade gridbid.")
    return stored


def _summary(
    task: StorageTask, algorithm: str, updates: int, results: list[SeedResult], seconds: float
) -> dict[str, Any]:
    return {
        "returns": [each.test["arbitrage"] for each in results],
        "updates": updates,
        "loop_seconds": seconds,
        **task.references["test"],
        "algorithm": algorithm,
        "seeds": [each.seed for each in results],
        "kept_seed": max(results, key=lambda each: each.validation_score).seed,
        "best_at": [each.weights.about["updates"] for each in results],
        "resumed_from": [each.resumed_from for each in results],
        **{name: [each.test[name] for each in results] for name in ("bill_reduction", "like_for_like")},
        "episodes": {part: len(starts) for part, starts in task.starts.items()},
        "currency": task.plan.scenario.currency,
    }


def _write_results(
    folder: Path, task: StorageTask, results: list[SeedResult], summary: dict[str, Any]
) -> None:
    import pandas as pd

    from gridbid.analysis.report.page import publish
    from gridbid.training.native_page import training_page

    results[summary["seeds"].index(summary["kept_seed"])].weights.save(folder / POLICY)
    rows = [{"seed": each.seed, **row} for each in results for row in each.curve]
    pd.DataFrame(rows).to_csv(folder / CURVES, index=False)
    publish(training_page(task, results, summary), folder)
