"""Lu et al.'s case study: thresholds, triggers, ablations and coefficients. See also storage_learning."""

from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from gridbid.analysis.intervals import Estimate, correlation, mean, paired_difference
from gridbid.analysis.report import charts
from gridbid.analysis.report.blocks import Block, table
from gridbid.analysis.report.charts import Axis
from gridbid.analysis.storage import storage_summary
from gridbid.studies.framework.claims import Claim, above, below, between, near
from gridbid.studies.framework.study import Context, Experiment, Findings, Study
from gridbid.studies.storage.cases import Changes, Lab
from gridbid.studies.storage.learning import MONTH_DAYS, extended, forecasters, learners, profits

if TYPE_CHECKING:
    import pandas as pd

FIXED_AT_ONE = {
    "provider.coefficients": "fixed",
    "provider.deposit_coefficient": 1,
    "provider.withdrawal_coefficient": 1,
}
# Table VI: what each case leaves out, and the paper's loss in per cent.
CASES: dict[str, tuple[Changes, float]] = {
    "virtual storage and extraction": ({"provider.triggers.mode": "none"}, 15.06),
    "rebuilding": ({"service.matching.rebuild": False}, 32.35),
    "dynamic coefficients and matching": (FIXED_AT_ONE | {"service.matching.enabled": False}, 42.87),
}
TABLE_V = ((0.0, 0.0), (0.1, 0.0), (0.0, 0.15), (0.1, 0.15), (0.3, 0.3))  # low marks of SDR and AO


def _columns(figures: "pd.DataFrame") -> dict[str, Estimate]:
    labels = {"objective": "Objective", "members": "Members", "bill_reduction": "Bill reduction"}
    labels |= {"like_for_like": "Like for like", "profit_share": "A member's share"}
    labels |= {"provider_profit": "Provider's profit", "gain": "Gain"}
    return {label: mean(figures[name]) for name, label in labels.items()}


def _change(new: "pd.DataFrame", old: "pd.DataFrame") -> Estimate:
    """Of the objective, in per cent."""
    return mean(100 * (new.objective - old.objective) / old.objective.abs())


def thresholds(ctx: Context) -> Findings:
    lab, found = Lab.of(ctx), {}
    task, trial = lab.task({}), lab.market_settings.matching.trial_days
    days = task.settings.episode_days
    for percent in ctx.size(range(0, 100, 10), (0, 30, 90)):
        changes = {"cohorts.threshold": percent / 100, "service.matching.threshold": 0}
        changes = {} if percent / 100 == lab.threshold else changes
        runs = lab.runs(lab.trained(changes, lab.budget.seeds), changes, days, task.starts["test"])
        found[percent] = lab.summaries(runs, range(trial, days) if trial < days else None)
    best = np.array(list(found))[np.argmax([each.objective for each in found.values()], 0)]
    chosen = max(found, key=lambda percent: found[percent].objective.mean())
    staying = mean(found[30].members).scaled(100 / lab.households)
    claims = [
        Claim(
            "The objective peaks at a threshold of 30%",
            30,
            mean(best),
            between(20, 40),
            "each seed's best threshold",
            "%",
            "Table IV",
        ),
        Claim(
            "A threshold of 30% gives a higher objective than one of 0",
            4695.30 - 1855.47,
            paired_difference(found[30].objective, found[0].objective),
            above(0),
            "difference in eq. 27",
            f"{lab.money} a day",
            "Table IV",
        ),
        Claim(
            "Three in four households stay at 30%",
            75.45,
            staying,
            near(75.45, 0.1),
            "members after the trial",
            "%",
            "Table IV",
        ),
        Claim(
            "A higher threshold teaches more generous coefficients",
            2.11 - 1.03,
            paired_difference(found[90].gain, found[0].gain),
            above(0),
            "mean of deposit over withdrawal coefficient, at 90% less at 0",
            source="Table IV",
        ),
    ]
    rows = [{"Threshold (%)": percent, **_columns(each)} for percent, each in found.items()]
    text = (
        f"CNEPR-TD3 is trained anew for each threshold, with {lab.budget.seeds} seeds, and "
        f"scored on the test episodes after their first trial. The provider's best threshold is {chosen}%."
    )
    return Findings(claims, [table("Table IV: thresholds", rows, f"Money is in {lab.money} a day.")], text)


def triggers(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    policies, days = lab.trained({}, lab.budget.seeds), min(lab.days, ctx.size(MONTH_DAYS, 10))

    def figures(sdr: float, ao: float, seeds: int) -> "pd.DataFrame":
        marks = {"provider.triggers.sdr": [sdr, 1 - sdr], "provider.triggers.ao": [ao, 1 - ao]}
        return lab.summaries(lab.runs(policies[:seeds], marks, days))

    found = {pair: figures(*pair, len(policies)) for pair in TABLE_V}
    # In money, since a percentage of an objective near zero says nothing.
    gain = {pair: paired_difference(each.objective, found[0, 0].objective) for pair, each in found.items()}
    unit = f"{lab.money} a day"
    rate = {pair: mean(100 * each.virtual_share) for pair, each in found.items()}
    lows = ctx.size([step / 20 for step in range(7)], [0.0, 0.15, 0.3])
    sweep = np.reshape([figures(sdr, ao, 1).objective[0] for sdr, ao in product(lows, lows)], (len(lows), -1))
    measure = "change of eq. 27 from the state-of-charge trigger alone"
    claims = [
        Claim(
            "The three triggers raise the profit", 428.9, gain[0.1, 0.15], above(0), measure, unit, "Table V"
        ),
        Claim("Marks of 0.3 lower it", -277.68, gain[0.3, 0.3], below(0), measure, unit, "Table V"),
        Claim(
            "The triggers seldom fire",
            7.87,
            rate[0.1, 0.15],
            near(7.87, 0.5),
            "periods with a trigger",
            "%",
            "Table V",
        ),
    ]
    rows = [
        {
            "SDR mark": pair[0],
            "AO mark": pair[1],
            f"Objective ({unit})": mean(each.objective),
            f"Gain ({unit})": gain[pair],
            "Trigger rate (%)": rate[pair],
        }
        for pair, each in found.items()
    ]
    axes = Axis("Low mark of AO", None), Axis("Low mark of SDR", None), Axis("Objective", unit)
    blocks: list[Block] = [
        table(
            "Table V: triggers", rows, "A mark of 0 never fires. The state-of-charge marks stay as they are."
        ),
        charts.heatmap(
            "Fig. 4: the trigger sweep", *axes, sweep, columns=lows, rows=lows, caption="The first seed."
        ),
    ]
    return Findings(
        claims, blocks, f"The first {days} days, under the policies trained at the paper's marks."
    )


def ablation(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    days = min(lab.days, ctx.size(lab.days, 28))

    def figures(changes: Changes) -> "pd.DataFrame":
        return lab.summaries(lab.runs(lab.trained(changes, lab.budget.seeds), changes, days))

    whole = figures({})
    claims, rows = [], [{"Left out": "nothing", **_columns(whole)}]
    for part, (changes, paper) in CASES.items():
        without = figures(changes)
        loss = _change(without, whole).scaled(-1)
        claims.append(
            Claim(
                f"Profit falls by {paper:.0f}% without {part}",
                paper,
                loss,
                near(paper, 0.5),
                "loss in eq. 27",
                "%",
                "Table VI",
            )
        )
        rows.append({"Left out": part, **_columns(without), "Loss (%)": loss})
    text = (
        f"Each case is trained anew with {lab.budget.seeds} seeds and run for {days} days, "
        "which include those trained on."
    )
    return Findings(claims, [table("Table VI: ablations", rows, f"Money is in {lab.money} a day.")], text)


def coefficients(ctx: Context) -> Findings:
    lab = Lab.of(ctx)
    policies = lab.trained({}, lab.budget.seeds)
    days = min(lab.days, ctx.size(MONTH_DAYS - 1, 10))  # the paper shows the 30th
    weeks = [each.private(lab.provider, "periods") for each in lab.runs(policies, {}, days)]

    def follows(factor: str) -> Estimate:
        return correlation([week.deposit_coefficient for week in weeks], [week[factor] for week in weeks])

    claims = [
        Claim(
            f"The deposit coefficient is high when {words}",
            sign,
            follows(factor),
            test,
            "correlation over a week",
            source="Fig. 5",
        )
        for words, factor, sign, test in (
            ("supply is short", "sdr", "negative", below(0)),
            ("the charge is low", "soc", "negative", below(0)),
            ("the price is to rise", "ao", "positive", above(0)),
        )
    ]
    day = weeks[0][weeks[0].day == weeks[0].day.max()]
    hour, at = Axis("Hour of the day", None), day.period * 24 / len(day)
    series = {"Deposit": day.deposit_coefficient, "Withdrawal": day.withdrawal_coefficient}
    factors = {"Supply-demand ratio": day.sdr, "State of charge": day.soc, "Arbitrage opportunity": day.ao}
    blocks: list[Block] = [
        charts.lines(
            "Fig. 5: a day's coefficients", hour, Axis("Coefficient", None), series, at=at, steps=True
        ),
        charts.lines("Fig. 5: that day's factors", hour, Axis("Factor", None), factors, at=at, steps=True),
    ]
    return Findings(
        claims,
        blocks,
        f"Day {day.day.max() + 1} under the first seed; correlations are over {len(policies)} seeds.",
    )


def mutual_gain(ctx: Context) -> Findings:
    """A one-dimensional search: a coarse grid, then halving steps around its best."""
    lab, found = Lab.of(ctx), {}
    days = min(lab.days, ctx.size(lab.days, 14))
    matching = {"enabled": True, "test": "like-for-like", "trial_days": days, "rebuild": False}
    shared = {f"service.matching.{key}": value for key, value in matching.items()} | {"record.detail_days": 0}

    def best_of(values: list[float]) -> float:
        variants = {
            value: lab.keys(
                shared | {"provider.deposit_coefficient": value, "provider.withdrawal_coefficient": 1}
            )
            for value in (round(each, 4) for each in values if each >= 1)
        }
        for value, run in lab.run_each(variants, fidelity="recommended", days=2 * days, replicas=1).items():
            found[value] = storage_summary(run, lab.provider, range(days, 2 * days)).iloc[0]
        return max(found, key=lambda value: found[value].provider_profit)

    best = best_of(np.linspace(1, 1.8, 5).tolist())
    for step in ctx.size((0.1, 0.05, 0.025), (0.1,)):
        best = best_of([best - step, best + step])
    values, there = sorted(found), found[best]
    labels = {"members": "Members", "provider_profit": "Provider's profit", "like_for_like": "Like for like"}
    labels |= {"bill_reduction": "Bill reduction", "profit_share": "A member's share"}
    rows = {"Deposit coefficient": [f"{value:g}" for value in values]}
    rows |= {label: [found[value][name] for value in values] for name, label in labels.items()}
    axes = Axis("Deposit coefficient", None), Axis("Provider's profit", f"{lab.money} a day")
    blocks: list[Block] = [
        charts.lines("The provider's profit", *axes, {"Profit": rows["Provider's profit"]}, at=values),
        table("The search for the deposit coefficient", rows, f"Money is in {lab.money} a day."),
    ]
    verdict = "No coefficient lets both sides gain."
    if there.provider_profit > 0 and there.like_for_like > 0:
        verdict = (
            f"Both sides gain at {best:g}: the provider earns {there.provider_profit:,.0f} {lab.money} "
            f"a day, and {there.members:,.0f} homes save {there.like_for_like:.2f} each, before their share."
        )
    text = (
        f"The rule trades at a fixed deposit coefficient. After a trial of {days} days only the homes "
        f"whose bill is no worse, like for like, stay for {days} more, which are scored. Data that ends "
        f"sooner repeats. {verdict}"
    )
    return Findings((), blocks, text)


STUDY = Study(
    "Shared storage among price-tolerant prosumers",
    "Lu, Qiu, Zhang, Lei and Zhu, Promoting Shared Energy Storage Aggregation among High "
    "Price-Tolerance Prosumer",
    [
        Experiment("learners", "Does CNEPR learn best?", learners),
        Experiment("profits", "What do the provider and the members earn?", profits),
        Experiment("thresholds", "Which matching threshold is best?", thresholds),
        Experiment("triggers", "Do the triggers pay?", triggers),
        Experiment("ablation", "What is each mechanism worth?", ablation),
        Experiment("coefficients", "Do the coefficients follow the factors?", coefficients),
        Experiment("extended", "How near to perfect foresight does a learner come?", extended),
        Experiment("forecasters", "Does CTSGAN forecast better than the median?", forecasters),
        Experiment("mutual-gain", "At which coefficient do both sides gain?", mutual_gain),
    ],
    [
        "Signs and sums that create energy or money are mended (eq. 5, 6, 8, 15, 17, 25 and 26).",
        "Training is thousands of updates, not the paper's 10,000 episodes, so a later gap is not seen.",
        "The verdicts describe the policies that this training finds, which mostly keep the batteries empty.",
        "The paper gives no tariff, wear cost, factor scaling or bounds on the coefficients; ours stand in.",
        "CTSGAN, MEPR and MLEPR follow their names and the paper's few words, not their authors' code.",
        "Eq. 28's distance is divided by the number of bins, and withdrawals are capped at 7.5 kW.",
        "The trigger sweep does not train anew at each point.",
        "Prices and homes are synthetic unless the scenario names files.",
    ],
)
