"""The report of a training: learning curves between the rule and the bound, and each seed's test."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gridbid.analysis.intervals import figure, mean
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Chart, Headlines, Page, Section, table
from gridbid.analysis.report.charts import Axis, Line
from gridbid.training.native_seeds import SeedResult
from gridbid.training.native_storage import StorageTask


def learning_curves(
    title: str, task: StorageTask, results: Mapping[str, Sequence[SeedResult]], figure: str = "arbitrage"
) -> Chart:
    """One line for each label, over its seeds. Arbitrage is drawn between the rule and the bound."""
    series = {
        label: Line(
            [row["updates"] for row in seeds[0].curve],
            np.array([[row[figure] for row in each.curve] for each in seeds]),
        )
        for label, seeds in results.items()
    }
    money, references = task.plan.scenario.currency, task.references["validation"]
    y, levels = Axis("Objective", f"{money} a home a day"), None
    if figure == "arbitrage":
        y = Axis("Arbitrage", f"{money} a member a day")
        levels = {"threshold rule": references["rule"], "perfect foresight": references["bound"]}
    caption = "On the validation episodes, without exploration."
    return charts.lines(title, Axis("Updates", None), y, series, levels=levels, caption=caption)


def training_page(task: StorageTask, results: Sequence[SeedResult], summary: Mapping[str, Any]) -> Page:
    scenario, name, counts = task.plan.scenario, summary["algorithm"].upper(), summary["episodes"]
    figures = {
        name: mean(summary["returns"]).value,
        "Threshold rule": summary["rule"],
        "Perfect foresight": summary["bound"],
    }
    rows = {
        "Seed": list(map(str, summary["seeds"])),
        "Best at update": summary["best_at"],
        "Arbitrage": summary["returns"],
        "Bill reduction, paper's baseline": summary["bill_reduction"],
        "Bill reduction, like for like": summary["like_for_like"],
    }
    curves = [learning_curves("Learning", task, {name: results})]
    if task.provider.setup == "paper":
        curves.append(learning_curves("The paper's objective", task, {name: results}, "objective"))
    caption = (
        f"In {scenario.currency} a member a day. Seed {summary['kept_seed']} is kept, as validation's best."
    )
    blocks = [
        Headlines({label: f"{figure(value)} {scenario.currency}" for label, value in figures.items()}),
        *curves,
        table("On the test episodes", rows, caption),
    ]
    text = (
        f"Arbitrage a member a day on {counts['test']} test episodes of {task.settings.episode_days} days. "
        f"{counts['training']} others were trained on, and {counts['validation']} chose the best policy."
        + ("" if scenario.data.prices else " Prices are synthetic.")
    )
    return Page(
        f"Training: {scenario.name}",
        f"{name}, {summary['updates']:,} updates",
        [Section("Results", blocks, text)],
    )
